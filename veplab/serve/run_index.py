"""The runs and exams within one folder, as the page lists them. Nothing outside it is opened."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from veplab.exam.opening import stored_exam
from veplab.results.names import EXAM, RAW, SUMMARY

_DEEPEST = 4


@dataclass(frozen=True)
class IndexEntry:
    folder: Path
    title: str
    is_exam: bool = False
    #: The folder of the exam that a run belongs to, and what its replicates there have in common.
    exam: Path | None = None
    stimulus: str = ""
    remark: str = ""


def find_items(top: Path) -> list[IndexEntry]:
    if not top.is_dir():
        raise InputError(f"{top} is not a folder. Give that of a run, of an exam, or of several.")
    root = top.resolve()
    items = list(_within(root, root, _DEEPEST))
    if all(item.is_exam for item in items):
        raise InputError(
            f"{top} holds no run. Give the folder of a run, of an exam, or of several."
        )
    return items


def require_inside(root: Path, folder: Path) -> None:
    for path in (folder, *folder.rglob("*")):
        if path.is_symlink() and not path.resolve().is_relative_to(root):
            raise InputError(
                f"{path.relative_to(root)} is a link to outside the folder under review. Put the "
                "file itself there, or review a folder that holds both."
            )


def _within(root: Path, folder: Path, depth: int) -> Iterator[IndexEntry]:
    title = folder.relative_to(root).as_posix() if folder != root else root.name
    if (folder / EXAM).exists():
        with contextlib.suppress(InputError):  # Its runs can then be seen one by one.
            require_inside(root, folder)
            yield from list(_of_exam(folder, title))
            return
    elif (folder / SUMMARY).exists() or (folder / RAW).exists():
        yield IndexEntry(folder, title)
        return
    for inner in sorted(folder.glob("[!.]*/")) if depth else ():
        if not inner.is_symlink():
            yield from _within(root, inner, depth - 1)


def _of_exam(folder: Path, title: str) -> Iterator[IndexEntry]:
    exam = stored_exam(folder)
    record = exam.record
    about = [record.settings.subject, record.started[:10]]
    yield IndexEntry(folder, title, True, remark=", ".join(filter(None, about)))
    for take in (take for take in record.runs if take.status != "missing"):
        step = exam.step(take.step)
        remark = "" if take.used else "repeated" if take.status == "completed" else take.status
        stimulus = f"{step.label} {step.check_deg}" * take.used
        yield IndexEntry(folder / take.folder, take.folder, False, folder, stimulus, remark)
