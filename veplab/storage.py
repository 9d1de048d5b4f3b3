"""Result files: written whole or not at all, and never over an earlier result."""

import errno
import hashlib
import json
import os
import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from daq import system
from daq.errors import BrokeOff, InputError

_PATIENCE_S = 120.0
#: A person's data are for the owner and, if the umask allows, the owner's group.
_NOT_FOR_OTHERS = 0o770


def refuse_results(folder: Path, *results: str, flag: str = "--out") -> None:
    """Refuse a folder that holds a file matching one of the patterns."""
    try:
        found = next((path for pattern in results for path in folder.glob(pattern)), None)
    except OSError as error:
        raise InputError(
            f"Cannot use {folder}: {error.strerror}. Choose another {flag}."
        ) from error
    if found:
        raise InputError(
            f"{folder} already holds a result ({found.name}), which is never overwritten. "
            f"Choose another folder with {flag}."
        )


def prepare_folder(
    folder: Path, *results: str, flag: str = "--out", is_personal: bool = True
) -> Path:
    """Create `folder` if need be, unless it holds one of `results`."""
    refuse_results(folder, *results, flag=flag)
    try:
        folder.mkdir(_NOT_FOR_OTHERS if is_personal else 0o777, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the folder {folder}: {error.strerror}. Choose another with {flag}."
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"You may not write to {folder}. Choose another folder with {flag}.")
    return folder


def unused_name(folder: Path) -> Path:
    """`folder` itself or, if that exists, the first free one of `folder-2`, `folder-3`, ..."""
    folder = folder if folder.name not in ("", "..") else folder.resolve()
    candidate, number = folder, 1
    while os.path.lexists(candidate):
        number += 1
        candidate = folder.with_name(f"{folder.name}-{number}")
    return candidate


def new_folder(wanted: Path) -> Path:
    """Create `unused_name(wanted)`. Two programs that want the same name get a folder each."""
    while True:
        folder = unused_name(wanted)
        prepare_folder(folder.parent, is_personal=False)
        with suppress(FileExistsError):
            folder.mkdir(_NOT_FOR_OTHERS)
            return folder


@contextmanager
def locked(folder: Path, name: str = "veplab", patience_s: float = _PATIENCE_S) -> Iterator[None]:
    """Wait for the folder's lock of this name, which one thread of one process has at a time.

    Hold it from reading what is stored until the change is written. Readers need none.
    """
    deadline = time.monotonic() + patience_s
    while True:
        with ExitStack() as stack:
            try:
                is_ours = stack.enter_context(system.try_lock(folder / f".{name}.lock"))
            except OSError as error:
                raise InputError(
                    f"Cannot write to {folder}: {error.strerror}. Check that you may, or work on "
                    "a copy."
                ) from error
            if is_ours:
                yield
                return
        if time.monotonic() >= deadline:
            raise InputError(
                f"Another veplab is writing to {folder}. Let it finish, or choose another folder."
            )
        time.sleep(0.02)


@contextmanager
def claimed(folder: Path, *results: str, flag: str = "--out") -> Iterator[Path]:
    """As `prepare_folder`, and keeps others from putting those results there during the block."""
    with locked(prepare_folder(folder, *results, flag=flag)):
        refuse_results(folder, *results, flag=flag)
        yield folder


def unfinished_mark(job: object) -> str:
    """The name of the hidden file that lies in a job's folders until it is done."""
    return f".unfinished-{hashlib.sha256(ascii(job).encode()).hexdigest()[:16]}"


@contextmanager
def until_finished(marks: Sequence[Path]) -> Iterator[None]:
    """A job that is cut off leaves its marks, by which the same job knows what it has written."""
    try:
        for mark in marks:
            write_text(mark, "")
        yield
    except InputError as error:
        for mark in () if is_disk_full(error) else marks:
            mark.unlink(missing_ok=True)
        raise
    for mark in marks:
        mark.unlink(missing_ok=True)


def is_disk_full(error: BaseException) -> bool:
    return getattr(error.__cause__ or error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a scratch path, with the same ending, that becomes `path` when the block ends."""
    scratch = path.with_name(f".{os.getpid()}-{threading.get_native_id()}.{path.name}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            system.sync(file.fileno())
        system.replace(scratch, path)
        system.sync_folder(path.parent)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def staged(folder: Path, root: Path, first: str, last: str) -> Iterator[Path]:
    """Yield a stand-in for `root`, for a library that would leave files half written.

    The files that it gets in `folder`'s place are then moved there, in order of their endings.
    The caller holds `root`.
    """
    scratch = root / ".staged"
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        yield prepare_folder(scratch)
        written = list((scratch / folder.relative_to(root)).iterdir())
        prepare_folder(folder)
        for path in sorted(written, key=lambda p: p.name.endswith(last) - p.name.endswith(first)):
            with atomically(folder / path.name) as target:
                path.rename(target)
    except OSError as error:
        raise _cannot_write(folder, error) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _cannot_write(path: Path, error: OSError) -> BrokeOff:
    is_held = isinstance(error, PermissionError) and path.is_file()
    remedy = "Close any program that has it open," if is_held else "Free some space"
    cause = error.strerror or error
    return BrokeOff(f"Cannot write {path}: {cause}. {remedy} or choose another folder.")


def write_text(path: Path, text: str) -> None:
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_bytes(path: Path, content: bytes) -> None:
    with atomically(path) as scratch:
        scratch.write_bytes(content)


def read_json(path: Path, newest_version: int) -> dict[str, Any]:
    """Of a file with a `format_version`. The caller says what to do about a damaged one."""
    values = json.loads(path.read_text(encoding="utf-8-sig"))
    if (version := int(values["format_version"])) > newest_version:
        raise InputError(f"{path} has format version {version}, which is too new. Upgrade veplab.")
    return values


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
