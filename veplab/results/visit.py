"""One person on one day, and visit.json, which holds that from the first thing that is entered."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from daq.errors import InputError
from daq.recorder import amend_journal
from veplab.averaging.impedance import Impedance
from veplab.results.names import RAW, REPORT, REVIEWED, VISIT
from veplab.results.run import open_run
from veplab.settings import Person, Settings
from veplab.storage import new_folder, read_json, write_json

FORMAT_VERSION = 1


class Visit(BaseModel, frozen=True):
    subject: str = ""
    person: Person = Person()
    #: Labels that were corrected. One may well be another person's.
    former_labels: tuple[str, ...] = ()
    #: The values of details that were cleared, which the same command line is not to bring back.
    taken_back: dict[str, float | str] = {}
    #: Those that wait for a run, which then takes them.
    notes: tuple[str, ...] = ()
    #: The latest readings, which each further run gets.
    impedances: dict[str, Impedance] = {}
    runs: tuple[Path, ...] = ()

    @property
    def is_empty(self) -> bool:
        """Nothing is known but, perhaps, a label."""
        return not (self.person.text or self.notes or self.impedances or self.runs)

    @property
    def readable_runs(self) -> list[Path]:
        """Without any that was thrown away, or cut off before it had a sample."""
        found = []
        for run in self.runs:
            with suppress(InputError):
                open_run(run).raw()
                found.append(run)
        return found

    def replace(self, **changes: object) -> Self:
        return self.model_copy(update=changes)

    def is_of(self, label: str) -> bool:
        return label.strip().casefold() == self.subject.strip().casefold()

    def filled_from(self, settings: Settings) -> Self:
        """What is stored stands, and the settings give only what is missing."""
        given = {n: value for n, value in settings.person if value != self.taken_back.get(n)}
        person = Person(**given | self.person.model_dump(exclude_none=True))
        return self.replace(subject=self.subject or settings.subject, person=person)

    def joined(self, later: "Visit") -> Self:
        """With what was entered for the same person as if they were another, and has no run."""
        person = self.person.model_copy(update=later.person.model_dump(exclude_none=True))
        return self.labelled(later.subject or self.subject).replace(
            person=person,
            notes=(*self.notes, *later.notes),
            impedances=self.impedances | later.impedances,
        )

    def labelled(self, label: str) -> Self:
        former = (each for each in (*self.former_labels, self.subject) if each not in ("", label))
        return self.replace(subject=label, former_labels=tuple(dict.fromkeys(former)))

    def as_of_today(self) -> Self:
        """The electrodes of another day have come off."""
        today = date.today().isoformat()
        taken = {name: z for name, z in self.impedances.items() if z.measured.startswith(today)}
        return self.replace(impedances=taken)

    def overruled(self, settings: Settings) -> Iterator[str]:
        """Says where the settings differ, and so are not followed."""
        given, own = settings.person.model_dump(exclude_none=True), self.person
        if any(getattr(own, name) != value for name, value in given.items()):
            stored = own.text or "none"
            yield f"The subject's details stay as stored ({stored}). Correct them on the page."
        if settings.subject not in ("", self.subject):
            yield f"The subject's label stays as stored: '{self.subject}'."

    def correct(self, run: Path) -> bool:
        """Give one of its runs the label and the details as they now stand, if it has others."""
        stored = open_run(run, automatic=True)
        journal = stored.journal(stored.raw())
        who = self.model_dump(mode="json", include={"subject", "person"})
        if not journal or who == journal.settings.model_dump(mode="json", include=set(who)):
            return False
        amend_journal(run / RAW, {"corrected": who})
        (run / REVIEWED / REPORT).unlink(missing_ok=True)
        return True

    def leave_notes(self, run: Path) -> Self:
        """Put the waiting notes at the end of one of its runs."""
        raw = open_run(run).raw()
        time_s = round(raw.samples / raw.info.rate_hz, 3)
        for text in self.notes:
            amend_journal(run / RAW, {"note": {"time_s": time_s, "text": text}})
        return self.replace(notes=())


class _Stored(Visit, frozen=True):
    format_version: int = FORMAT_VERSION
    day: date
    rig: str
    simulated: bool
    #: False while it lasts, and so too if veplab was cut off.
    ended: bool


class VisitFile:
    """Stores a session's visits, one after the other.

    Each lies in the folder of its first run. Until it has one, it has its own, `beside` the runs.
    """

    def __init__(self, beside: Path, rig: str, simulated: bool) -> None:
        #: The files of the visits that have ended without a run.
        self.without_a_run: list[Path] = []
        beside = beside if beside.name not in ("", "..") else beside.resolve()
        self._spare = beside.with_name(f"{beside.name}-visit")
        self._rig = {"rig": rig, "simulated": simulated}
        self._paths: list[Path] = []
        self._last_ended: Path | None = None

    def keep(self, visit: Visit, ended: bool = False) -> None:
        runs = [run for run in visit.runs if run.is_dir()]  # A bad one may have been thrown away.
        paths = [*(run / VISIT for run in runs[:1]), *filter(Path.exists, self._paths)]
        path = None
        if not visit.is_empty and (paths or not ended):
            path = paths[0] if paths else new_folder(self._spare) / VISIT
            values = {**dict(visit), "runs": [run.name for run in runs], **self._rig}
            stored = _Stored.model_validate({**values, "day": date.today(), "ended": ended})
            write_json(path, stored.model_dump(mode="json"))
        for outdated in set(paths) - {path}:
            outdated.unlink(missing_ok=True)
            with suppress(OSError):  # Only a folder that held nothing else goes.
                outdated.parent.rmdir()
        self._paths = [path] if path and not ended else []
        self._last_ended = path if ended else self._last_ended
        if path and ended and not runs:
            self.without_a_run.append(path)

    def reopen(self) -> None:
        """The visit that ended last goes on."""
        if path := self._last_ended:
            self._paths.insert(0, path)
            self.without_a_run = [each for each in self.without_a_run if each != path]

    def take_up(self, subject: str) -> Visit | None:
        """That person's visit of today on this rig, if veplab was cut off in it."""
        wanted = {**self._rig, "day": date.today(), "ended": False}
        for path in sorted(set(self._spare.parent.glob(f"*/{VISIT}")) - set(self._paths)):
            with suppress(InputError, OSError, ValueError, LookupError, TypeError):
                stored = _Stored.model_validate(read_json(path, FORMAT_VERSION))
                if stored.model_dump(include=set(wanted)) == wanted and stored.is_of(subject):
                    self._paths.append(path)
                    runs = tuple(path.parent.with_name(run.name) for run in stored.runs)
                    return Visit.model_validate({**dict(stored), "runs": runs})
        return None
