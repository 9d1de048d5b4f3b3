"""The runs to export, under the names and with the label that they are to have."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from daq.errors import InputError
from daq.files.channels import find_channel, unique_names
from daq.files.recording import Recording
from daq.refusals import validated
from daq.stream import VOLTAGE_KINDS
from veplab.export.relabelling import Relabelling, as_name
from veplab.results.run import Run, SweepEvent, find_runs, open_run
from veplab.results.summary import Summary
from veplab.settings import Settings

_TIME_OR_COUNT = re.compile(r"\d{4}-\d\d-\d\d_\d{6}|-\d+(?=_|$)")


class PlannedExport(NamedTuple):
    """All has been checked, and nothing is written yet."""

    warnings: Sequence[str]
    write: Callable[[], list[Path]]


@dataclass(frozen=True)
class Exported:
    run: Run
    #: For file names: the folder's name, after the exam's if it is part of one.
    name: str
    result: Summary
    #: If there is one, `name` and `result` have been through it, and the run's files have not.
    relabelling: Relabelling | None = None

    def code(self, stored: str) -> str:
        """An event's code as it is exported. Another program's may name the subject."""
        if self.relabelling and not self.result.own_stimulus:
            return self.relabelling.within(stored)
        return stored

    def events(self) -> list[SweepEvent]:
        return [event._replace(code=self.code(event.code)) for event in self.run.events()]

    def inverted(self, raw: Recording) -> list[int]:
        """The columns to negate, so that other programs see the polarity of the result."""
        settings = self.result.settings
        inputs = filter(None, (settings.timing.channel, settings.markers.channel))
        kept = {find_channel(raw.info.channels, name) for name in inputs}
        columns = raw.info.columns(*VOLTAGE_KINDS) if settings.average.invert else ()
        return [column for column in columns if column not in kept]


def to_export(folders: Sequence[Path], automatic: bool = False) -> list[Exported]:
    """Each run once, in the order of recording. One that is not used must be named itself."""
    found: dict[Path, Exported] = {}
    for top in (open_run(folder).folder for folder in folders):
        runs = [r for r in find_runs([top], automatic) if r.folder == top or not r.why_unused]
        if not runs:
            raise InputError(f"{top} holds no run that is used. To export one, name its folder.")
        for run in sorted(runs, key=lambda run: run.summary.started or ""):
            name = "_".join((top.resolve().name, *run.folder.relative_to(top).parts))
            found.setdefault(run.folder.resolve(), Exported(run, name, run.summary))
    return _named_apart(_with_folders(_with_subjects(list(found.values()))))


def _with_subjects(runs: Sequence[Exported]) -> list[Exported]:
    """A name begins with the subject's label if only a folder above has that, or if another
    person's differs by no more than what veplab itself adds to a folder's name.
    """
    labels = [as_name(run.result.settings.subject.strip()) for run in runs]
    stems = [_TIME_OR_COUNT.sub("", run.name).casefold() for run in runs]
    people = Counter(stem for stem, _ in set(zip(stems, labels, strict=True)))
    named = []
    for run, label, stem in zip(runs, labels, stems, strict=True):
        is_needed = people[stem] > 1 or label in map(as_name, run.run.folder.resolve().parts)
        has_it = re.search(rf"(?i)(?<![^\W_]){re.escape(label)}(?![^\W_])", run.name)
        is_lacking = label and is_needed and not has_it
        named.append(replace(run, name=f"{label}_{run.name}") if is_lacking else run)
    return named


def _with_folders(runs: Sequence[Exported]) -> list[Exported]:
    """Namesakes begin with the first folder in which their paths differ."""
    namesakes: dict[str, list[tuple[str, ...]]] = {}
    for run in runs:
        namesakes.setdefault(run.name.casefold(), []).append(run.run.folder.resolve().parts)
    named = []
    for run in runs:
        levels = zip(run.run.folder.resolve().parts, *namesakes[run.name.casefold()], strict=False)
        own = next((parts[0] for parts in levels if len(set(parts)) > 1), None)
        named.append(replace(run, name=f"{as_name(own)}_{run.name}") if own else run)
    return named


def relabelled(runs: Sequence[Exported], subject: str) -> list[Exported]:
    """The runs as those of `subject`, named by that and their start: a folder's name may tell."""
    if not (subject := subject.strip()):
        raise InputError("--subject is empty. Give the label that the exports are to have.")
    return _named_apart(
        [_relabelled(run, Relabelling(run.result.settings.subject, subject)) for run in runs]
    )


def _named_apart(runs: Sequence[Exported]) -> list[Exported]:
    names = unique_names([run.name for run in runs])
    return [replace(run, name=name) for run, name in zip(runs, names, strict=True)]


def _relabelled(run: Exported, relabelling: Relabelling) -> Exported:
    run, result = replace(run, relabelling=relabelling), run.result
    settings = relabelling.settings(result.settings.model_dump(mode="json"), result.own_stimulus)
    changes = {
        "settings": validated(Settings, settings, "--subject"),
        "device": relabelling.within(result.device),
        "conditions": [c.model_copy(update={"name": run.code(c.name)}) for c in result.conditions],
        "differences": [
            each.model_copy(update={"conditions": tuple(map(run.code, each.conditions))})
            for each in result.differences
        ],
    }
    started = datetime.fromisoformat(result.started or result.created)
    name = f"{as_name(relabelling.new)}_{started:%Y-%m-%d_%H%M%S}"
    return replace(run, name=name, result=result.model_copy(update=changes))
