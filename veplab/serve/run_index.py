"""The runs and exams within one folder, as the page lists them. Nothing outside it is opened."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from daq.errors import InputError
from veplab.exam.opening import stored_exam
from veplab.results.run import Run, find_runs, open_run


@dataclass(frozen=True)
class IndexEntry:
    folder: Path
    title: str
    is_exam: bool = False
    #: The folder of the exam that a run belongs to, and what its replicates there have in common.
    exam: Path | None = None
    stimulus: str = ""
    remark: str = ""
    #: Whose it is and when, and with that its whole name for a legend.
    about: str = ""
    label: str = ""


def index_runs(top: Path) -> list[IndexEntry]:
    root, entries = open_run(top).folder.resolve(), list[IndexEntry]()
    for exam, runs in groupby(
        find_runs([root], automatic=True, follow_links=False), key=lambda run: run.exam
    ):
        own: Iterable[IndexEntry] = (_of_run(root, run) for run in runs)
        if exam and exam.is_relative_to(root):
            with contextlib.suppress(InputError):  # Its runs can then be seen one by one.
                require_inside(root, exam)
                own = list(_of_exam(exam, _title(root, exam)))
        entries += own
    return entries


def require_inside(root: Path, folder: Path) -> None:
    for path in (folder, *folder.rglob("*")):
        if path.is_symlink() and not path.resolve().is_relative_to(root):
            raise InputError(
                f"{path.relative_to(root)} is a link to outside the folder under review. Put the "
                "file itself there, or review a folder that holds both."
            )


def _title(root: Path, folder: Path) -> str:
    return folder.relative_to(root).as_posix() if folder != root else root.name


def _about(subject: str, started: str) -> str:
    return f"{subject or 'no label'}, {started[:10]}"


def _of_run(root: Path, run: Run) -> IndexEntry:
    title = _title(root, run.folder)
    try:
        require_inside(root, run.folder)
        result = run.summary
    except InputError:  # Opening it will say why.
        return IndexEntry(run.folder, title, label=title)
    about = _about(result.settings.subject, result.started or result.created)
    return IndexEntry(run.folder, title, about=about, label=f"{about}: {title}")


def _of_exam(folder: Path, title: str) -> Iterator[IndexEntry]:
    exam = stored_exam(folder)
    about = _about(exam.record.settings.subject, exam.record.started)
    yield IndexEntry(folder, title, True, about=about)
    for take in (take for take in exam.record.runs if take.status != "missing"):
        step = exam.step(take.step)
        yield IndexEntry(
            folder / take.folder,
            take.folder,
            exam=folder,
            stimulus=f"{step.label} {step.check_deg}" if take.used else "",
            remark=take.why_unused,
            label=f"{about}: {title}/{take.folder}",
        )
