"""Result files: written whole or not at all, and never over an earlier result."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from daq import system
from daq.errors import BrokeOff, InputError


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


def prepare_folder(folder: Path, *results: str, flag: str = "--out") -> Path:
    """Create `folder` if need be, unless it holds one of `results`."""
    refuse_results(folder, *results, flag=flag)
    try:
        folder.mkdir(parents=True, exist_ok=True)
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
    while candidate.exists():
        number += 1
        candidate = folder.with_name(f"{folder.name}-{number}")
    return candidate


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a scratch path, with the same ending, that becomes `path` when the block ends."""
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        system.replace(scratch, path)
    except OSError as error:
        is_held = isinstance(error, PermissionError) and path.exists()
        remedy = "Close any program that has it open," if is_held else "Free some space"
        raise BrokeOff(
            f"Cannot write {path}: {error.strerror}. {remedy} or choose another folder."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
