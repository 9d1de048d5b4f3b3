"""The runs to export, found in run and exam folders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from daq.errors import InputError
from daq.files import open_recording
from daq.files.channels import unique_names
from daq.files.recording import Recording
from daq.files.toml import validated
from veplab.export.relabelling import Relabelling
from veplab.results.names import EXAM, RAW, SUPERSEDED, SWEEPS
from veplab.results.summary import Summary, read_reviewed
from veplab.settings import Settings

_DEEPEST = 3


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    #: For file names: the folder's name, after the exam's if it is part of one.
    name: str
    #: With any changes made in review, which then has its files in a folder of their own.
    result: Summary
    files: Path
    #: If there is one, `name` and `result` have been through it, and the files have not.
    relabelling: Relabelling | None = None

    def code(self, stored: str) -> str:
        """An event's code as it is exported. Another program's may name the subject."""
        if self.relabelling and not self.result.own_stimulus:
            return self.relabelling.within(stored)
        return stored

    def raw(self) -> Recording:
        if not (self.folder / RAW).is_file():
            raise InputError(
                f"{self.folder} holds an average of another recording, and no raw data. "
                "It can be exported with --csv only."
            )
        return open_recording(self.folder / RAW)


def find_runs(folders: Sequence[Path]) -> list[StoredRun]:
    """Each run once. Those of one exam are in the order in which they were recorded."""
    found: dict[Path, tuple[Path, str, Summary, Path]] = {}
    for top in folders:
        if not top.is_dir():
            raise InputError(f"{top} is not a folder. Give the folder of a run or of an exam.")
        inside = [(folder, *read_reviewed(folder)) for folder in _run_folders(top, _DEEPEST)]
        inside = [each for each in inside if each[0] == top or not each[2].left_out]
        if not inside:
            raise InputError(f"{top} holds no run. Give the folder of a run or of an exam.")
        for folder, files, result in sorted(inside, key=lambda each: each[2].started or ""):
            name = "_".join((top.resolve().name, *folder.relative_to(top).parts))
            found.setdefault(folder.resolve(), (folder, name, result, files))
    names = unique_names([name for _, name, *_ in found.values()])
    return [
        StoredRun(folder, name, result, files)
        for (folder, _, result, files), name in zip(found.values(), names, strict=True)
    ]


def relabelled(runs: Sequence[StoredRun], subject: str) -> list[StoredRun]:
    """The runs as those of `subject`, named by that and their start: a folder's name may tell."""
    if not (subject := subject.strip()):
        raise InputError("--subject is empty. Give the label that the exports are to have.")
    changed = [_relabelled(run, Relabelling(run.result.settings.subject, subject)) for run in runs]
    names = unique_names([run.name for run in changed])
    return [replace(run, name=name) for run, name in zip(changed, names, strict=True)]


def _relabelled(run: StoredRun, relabelling: Relabelling) -> StoredRun:
    run, result = replace(run, relabelling=relabelling), run.result
    settings = relabelling.settings(result.settings.model_dump(mode="json"), result.own_stimulus)
    changes = {
        "settings": validated(Settings, settings, "--subject"),
        "device": relabelling.within(result.device),
        "conditions": [c.model_copy(update={"name": run.code(c.name)}) for c in result.conditions],
    }
    started = datetime.fromisoformat(result.started or result.created)
    name = f"{relabelling.for_names}_{started:%Y-%m-%d_%H%M%S}"
    return replace(run, name=name, result=result.model_copy(update=changes))


def _run_folders(folder: Path, depth: int) -> Iterator[Path]:
    """Of an exam, only what it recorded and uses, whatever else has been put there."""
    inside = [inner for inner in sorted(folder.glob("*/")) if not (inner / SUPERSEDED).exists()]
    if (folder / EXAM).is_file():
        yield from (inner for inner in inside if (inner / RAW).is_file())
    elif (folder / RAW).is_file() or (folder / SWEEPS).is_file():
        yield folder
    elif depth:
        for inner in inside:
            yield from _run_folders(inner, depth - 1)
