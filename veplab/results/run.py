"""A stored run, with its review applied. Whatever reads one does so through `open_run`."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
from pydantic import ValidationError

from daq.errors import InputError
from daq.files import open_recording
from daq.files.codes import as_sent
from daq.files.options import ReadOptions
from daq.files.recording import Recording
from daq.recorder import read_journal
from dsp.blocks import Blocks
from veplab.averaging.journal import FORMAT_VERSION, Journal, open_journal
from veplab.averaging.stored import average_recording
from veplab.averaging.traces import Traces
from veplab.protocols import protocol_of
from veplab.results import names
from veplab.results.changes import Change, as_journal_entries, standing, with_person
from veplab.results.migration import summary_of
from veplab.results.summary import Summary
from veplab.storage import read_json
from veplab.tables import cell_text

if TYPE_CHECKING:
    import mne

_DEEPEST = 6


class SweepEvent(NamedTuple):
    """A marker's row of sweeps.tsv, with its time zero as the whole run has placed it."""

    onset_s: float
    sample: int
    code: str
    status: str
    reason: str


@dataclass(frozen=True)
class Run:
    """Read-only. Each file is read when it is asked for, and no array is kept."""

    folder: Path
    #: Without the changes that were made in review.
    automatic: bool = False

    @cached_property
    def exam(self) -> Path | None:
        """The folder of the exam that recorded it."""
        folder = self.folder.resolve()
        if not is_exam(folder.parent):
            return None
        if not self.has_raw:  # It may be an average that was put there, or have lost its raw files.
            takes = []
            with suppress(OSError, ValueError, LookupError, TypeError):
                record = read_json(folder.parent / names.EXAM, FORMAT_VERSION)
                takes = [take["folder"] for take in record["runs"]]
            if folder.name not in takes:
                return None
        return (
            self.folder.parent if self.folder.parent.resolve() == folder.parent else folder.parent
        )

    @property
    def has_raw(self) -> bool:
        return (self.folder / names.RAW).is_file()

    @property
    def has_result(self) -> bool:
        """A run that was cut off has none until it is averaged."""
        return (self.folder / names.SUMMARY).exists()

    @property
    def why_unused(self) -> str | None:
        """Why it has no place in a study, if it has none."""
        if (self.folder / names.SUPERSEDED).exists():
            return "its exam does not use it"
        return "it was left out in review" if self.is_left_out else None

    @property
    def is_left_out(self) -> bool:
        return any(each.action == "leave out run" for each in self.changes)

    @cached_property
    def changes(self) -> list[Change]:
        """Those in force: its own, and those of its exam that concern the person."""
        of_exam = standing(self.exam) if self.exam and not self.automatic else []
        return [*self._own_changes, *(each for each in of_exam if each.person)]

    @cached_property
    def _own_changes(self) -> list[Change]:
        return [] if self.automatic else standing(self.folder)

    @property
    def files(self) -> Path:
        """The folder that holds its result."""
        return self.folder / names.REVIEWED if self._own_changes else self.folder

    @cached_property
    def summary(self) -> Summary:
        own, path = self._own_changes, self.files / names.SUMMARY
        stored = self._read_summary(path) if path.exists() or not own else None
        if not stored or (own and stored.review != own):
            raise InputError(
                f"The changes made to {self.folder} in review are not all in its reviewed result. "
                "'veplab review' makes that again when it opens the folder."
            )
        settings = stored.settings
        if own and self.has_result:  # The label or the details may have been corrected since.
            now = self._read_summary(self.folder / names.SUMMARY).settings
            settings = settings.model_copy(update={"subject": now.subject, "person": now.person})
        settings = with_person(settings, self.changes)
        review = [*stored.review, *self.changes[len(own) :]]
        return stored.model_copy(update={"review": review, "settings": settings})

    def _read_summary(self, path: Path) -> Summary:
        with self._reading(path, AttributeError):
            try:
                return summary_of(read_json(path, FORMAT_VERSION))
            except ValidationError as error:
                where = ".".join(map(str, error.errors()[0]["loc"]))
                raise InputError(f"{path} is damaged at '{where}'. {self._remedy}") from error

    @property
    def notes(self) -> list[dict[str, Any]]:
        """Those of a run that was cut off too."""
        if self.has_result:
            return self.summary.notes
        with suppress(OSError, ValueError):
            return [
                entry["note"] for entry in read_journal(self.folder / names.RAW) if "note" in entry
            ]
        return []

    def traces(self) -> tuple[Traces, ...]:
        summary, path = self.summary, self.files / names.TRACES
        with self._reading(path, EOFError, BadZipFile), np.load(path) as arrays:
            return tuple(
                Traces(
                    list(dict.fromkeys([*summary.channels, *(m.name for m in condition.measures)])),
                    arrays["times"],
                    arrays[f"mean_{number}"],
                    arrays.get(f"standard_error_{number}"),
                    arrays.get(f"halves_{number}"),
                    condition,
                    arrays.get(f"sectors_{number}"),
                )
                for number, condition in enumerate(summary.conditions)
            )

    def blocks(self, condition: str) -> Blocks | None:
        """What a delay is measured on. Where the result has none, the raw data may give them."""
        number = [each.name for each in self.summary.conditions].index(condition)
        path = self.files / names.TRACES
        with self._reading(path, EOFError, BadZipFile), np.load(path) as arrays:
            if f"blocks_means_{number}" in arrays:
                own = {f.name: arrays[f"blocks_{f.name}_{number}"] for f in fields(Blocks)}
                own["channels"] = tuple(own["channels"].tolist())
                return Blocks(**own)
        if not (self.has_raw and protocol_of(self.summary.settings).has_scalp_peaks):
            return None
        raw = self.raw()
        averaged = average_recording(raw, self.summary.settings, self.journal(raw))
        return averaged.tallies[condition].blocks()

    def evokeds(self) -> dict[str, "mne.Evoked"]:
        """One for each condition that has a sweep, by its true name, which FIF may not hold."""
        import mne

        conditions = [each.name for each in self.summary.conditions if each.accepted]
        # A damaged file makes MNE raise nearly any type.
        with self._reading(path := self.files / names.AVERAGES, Exception):
            evokeds = mne.read_evokeds(path, verbose="error") if conditions else []
            return dict(zip(conditions, evokeds, strict=True))

    def events(self) -> list[SweepEvent]:
        """Each marker that has a time zero within the recording, in order of time."""
        samples, path = self.summary.link["samples"], self.files / names.SWEEPS
        with self._reading(path, csv.Error), path.open(encoding="utf-8", newline="") as file:
            events = [
                SweepEvent(
                    float(row["onset_s"]),
                    int(row["sample"]),
                    as_sent(cell_text(row["code"])),
                    row["status"],
                    row["reason"],
                )
                for row in csv.DictReader(file, delimiter="\t")
                if "n/a" not in (row["marker"], row["sample"])
            ]
        return sorted(event for event in events if 0 <= event.sample < samples)

    def raw(self) -> Recording:
        if not self.has_raw:
            raise InputError(
                f"{self.folder} holds an average of another recording, and no raw data. Use that "
                "recording, or export this folder with --csv only."
            )
        return open_recording(self.folder / names.RAW)

    def journal(self, raw: Recording, reading: ReadOptions | None = None) -> Journal | None:
        """What it noted beside its samples. Averaged by this, they give its result again."""
        journal = open_journal(raw, reading, as_journal_entries(self.changes))
        if journal:
            journal.settings = with_person(journal.settings, self.changes)
        return journal

    @property
    def _remedy(self) -> str:
        return (
            f"If the folder holds raw files, remove any {names.SUMMARY} from it; then 'veplab "
            f"average {self.folder}' makes the result again."
        )

    @contextmanager
    def _reading(self, path: Path, *further: Any) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, *further) as error:
            raise InputError(f"{path} is missing or damaged. {self._remedy}") from error


def open_run(path: Path, automatic: bool = False) -> Run:
    """`path` is a run's folder or its folder `reviewed`."""
    if path.resolve().name == names.REVIEWED and is_run(path.resolve().parent):
        path = path.parent if path.name == names.REVIEWED else path.resolve().parent
    return Run(path, automatic)


def is_run(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (names.RAW, names.SWEEPS, names.SUMMARY))


def is_exam(folder: Path) -> bool:
    return (folder / names.EXAM).is_file()


def find_runs(
    tops: Sequence[Path], automatic: bool = False, follow_links: bool = True
) -> list[Run]:
    """Each run in these folders or below them, once. Of an exam, only what it has recorded."""

    def within(folder: Path, depth: int) -> Iterator[Run]:
        inside = (f for f in sorted(folder.glob("[!.]*/")) if follow_links or not f.is_symlink())
        if is_exam(folder):
            yield from (
                run for inner in filter(is_run, inside) if (run := Run(inner, automatic)).exam
            )
        elif is_run(folder):
            yield open_run(folder, automatic)
        elif depth:
            yield from (run for inner in inside for run in within(inner, depth - 1))

    found: dict[Path, Run] = {}
    for top in tops:
        if not (runs := list(within(top, _DEEPEST))):
            problem = "holds no run" if top.is_dir() else "is not a folder"
            raise InputError(f"{top} {problem}. Give the folder of a run, an exam or several.")
        for run in runs:
            found.setdefault(run.folder.resolve(), run)
    return list(found.values())
