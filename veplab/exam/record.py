"""An exam's folder: exam.json, which is rewritten at every step, and the runs that it lists."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, field_serializer

from daq.errors import InputError
from daq.refusals import validated
from veplab.exam.norms import Norms
from veplab.exam.plan import Plan, Step
from veplab.live.entries import Entries
from veplab.live.rig import StimulusKind
from veplab.results.changes import standing
from veplab.results.names import EXAM, RAW, REPORT, REVIEWED, SUPERSEDED, TAKEN_FOR_A_RUN
from veplab.results.run import open_run
from veplab.results.visit import Visit
from veplab.settings import Settings
from veplab.storage import (
    atomically,
    locked,
    new_folder,
    prepare_folder,
    read_json,
    write_json,
    write_text,
)

FORMAT_VERSION = 1
#: A folder that holds any of these gets no new exam.
TAKEN_FOR_AN_EXAM = (*TAKEN_FOR_A_RUN, f"*/{RAW}")
_UNUSED = "The exam does not use this run: it is unfinished, or was repeated.\n"


class Take(BaseModel):
    """One try at a step."""

    step: str
    folder: Annotated[str, Field(pattern=r"^\w[\w.+-]*$")]
    stimulus: StimulusKind
    #: An `Ending`'s, or "missing". It is noted before the run, so it begins as the worst case.
    status: str = "interrupted"
    #: It is the last completed take of its step that the operator has not rejected.
    used: bool = False
    rejected: bool = False
    #: False from whatever changes its raw files until the exam is closed in good order.
    stored: bool = True

    @property
    def why_unused(self) -> str:
        return "" if self.used else "repeated" if self.status == "completed" else self.status


class Record(BaseModel):
    format_version: int = FORMAT_VERSION
    started: str = Field(
        default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds")
    )
    #: Every step is recorded, and the report is written.
    finished: bool = False
    simulated: bool = False
    plan: Plan
    runs: list[Take] = []
    comparisons: dict[str, Any] | None = None
    norms: Norms | None = None
    #: Each step lays its eye, check size and changes over these.
    settings: Settings
    #: But for the label and the details, which are in `settings`, and the runs.
    visit: Visit = Visit()
    #: What the operator has set, for the whole exam and for the steps of each name. It goes before
    #: the command line.
    changes: dict[str, Any] = {}
    step_changes: dict[str, dict[str, Any]] = {}
    #: The steps that --repeat has named since the exam was last finished.
    repeated: list[str] = []

    @field_serializer("visit")
    def _without_what_is_elsewhere(self, visit: Visit) -> dict[str, Any]:
        return visit.model_dump(mode="json", exclude={"subject", "person", "runs"})

    @property
    def whole_visit(self) -> Visit:
        return self.visit.replace(subject=self.settings.subject, person=self.settings.person)

    def reject(self, step: str, but: Take | None = None) -> None:
        """Reject each take that the step has."""
        for take in (take for take in self.runs if take.step == step):
            take.rejected = take is not but and take.status == "completed"

    def describe(self, visit: Visit) -> None:
        """The runs are outdated by another label, or by other details."""
        who = {"subject": visit.subject, "person": visit.person}
        settings = self.settings.model_copy(update=who)
        for take in self.runs if settings != self.settings else ():
            take.stored = False
        self.settings, self.visit = settings, visit


def read_record(folder: Path) -> Record | None:
    path = folder / EXAM
    try:
        return validated(Record, read_json(path, FORMAT_VERSION), str(path))
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} cannot be read. Restore it, or begin a new exam with another --out. "
            "The runs beside it can still be used."
        ) from error


class Exam:
    """Nothing is written before something is entered, and no run is ever moved or deleted.

    `stored` is what the folder's exam.json held when `record` was made from it. With `may_move`,
    a new exam takes the next free name if its folder has been taken by the time that it begins.
    """

    def __init__(
        self, folder: Path, record: Record, stored: Record | None = None, may_move: bool = False
    ) -> None:
        self.folder = folder
        self.record = record
        self._stored = stored and stored.model_copy(deep=True)
        self._may_move = may_move
        self._lock: ExitStack | None = None
        self._recover()

    @property
    def pending(self) -> list[Step]:
        return [step for step in self.record.plan.steps if not self.used(step)]

    @property
    def visit(self) -> Visit:
        return self.record.whole_visit.replace(
            runs=tuple(self.folder / take.folder for take in self.record.runs)
        )

    @property
    def last_recorded(self) -> Step | None:
        """The step of the newest take, unless that is to be recorded again anyway."""
        newest = (self.step(take.step) for take in self.record.runs[-1:])
        return next(filter(self.used, newest), None)

    @property
    def last_repeated(self) -> Step | None:
        """The step whose repeat is still to come, or has just been recorded."""
        newest = (self.step(take.step) for take in self.record.runs[-1:] if take.used)
        return next(filter(self.other_take, (*self.pending, *newest)), None)

    def step(self, name: str) -> Step:
        steps = {step.name: step for step in self.record.plan.steps}
        if name not in steps:
            raise InputError(f"This exam has no run '{name}'. Choose from: {', '.join(steps)}.")
        return steps[name]

    def used(self, step: Step) -> Take | None:
        return next((t for t in self.record.runs if t.step == step.name and t.used), None)

    def other_take(self, step: Step) -> Take | None:
        """The completed take before the one in use. Before the first comes the last again."""
        done = [t for t in self.record.runs if t.step == step.name and t.status == "completed"]
        place = next((number for number, take in enumerate(done) if take.used), 0)
        return done[place - 1] if done and not done[place - 1].used else None

    def claim(self) -> None:
        """Become the folder's only writer until `release`, unless another has written there."""
        if self._lock:
            return
        if self._may_move:
            self.folder, self._may_move = new_folder(self.folder), False
        with ExitStack() as stack:
            stack.enter_context(locked(prepare_folder(self.folder), patience_s=0))
            if read_record(self.folder) != self._stored:
                raise InputError(
                    f"Another veplab has recorded in {self.folder} since this exam was opened, and "
                    "that is never overwritten. Quit, and start again: with the same --out to go "
                    "on with that exam, or with another for a new one."
                )
            if not self._stored:
                prepare_folder(self.folder, *TAKEN_FOR_AN_EXAM)
            self._lock = stack.pop_all()

    def release(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None

    def keep(self, entries: Entries, step_changes: Mapping[str, dict[str, Any]]) -> None:
        """Store what the operator has entered."""
        record, visit = self.record, entries.visit
        if visit.person != record.settings.person and any(c.person for c in standing(self.folder)):
            raise InputError(
                "The subject's details were changed in review, and that goes before all else. "
                "Change them there."
            )
        self._reopen()
        record.describe(visit)
        record.settings, record.changes = entries.settings, dict(entries.changes)
        record.step_changes |= step_changes
        self._save()

    def choose(self, step: Step, take: Take | None) -> None:
        """Use that take. With none, the step is to be recorded again."""
        self._reopen()
        self.record.reject(step.name, but=take)
        self._choose_takes()
        self._save()

    def ask_again(self, steps: Sequence[Step]) -> None:
        """For --repeat, which counts once although a resuming command gives it again."""
        for step in (step for step in steps if step.name not in self.record.repeated):
            self.record.repeated.append(step.name)
            self.record.reject(step.name)
        self._choose_takes()

    def update_unstored(self) -> list[Take]:
        """The takes whose results are to be made, now with the person as the exam has them."""
        takes = [t for t in self.record.runs if not t.stored and t.status != "missing"]
        if takes:
            self._reopen()
            self._save()
        for take in takes:
            self.visit.correct(self.folder / take.folder)
        return takes

    def begin(self, step: Step, stimulus: StimulusKind) -> Path:
        """The folder for a new take."""
        self._reopen()
        taken, name, number = {take.folder for take in self.record.runs}, step.name, 1
        while name in taken or (self.folder / name).exists():
            number += 1
            name = f"{step.name}-take{number}"
        self.record.runs.append(Take(step=step.name, folder=name, stimulus=stimulus, stored=False))
        self._save()
        return self.folder / name

    def end(self, status: str) -> None:
        """Note how the newest take ended."""
        self.record.runs[-1].status = status
        self._choose_takes()
        self._save()

    def conclude(self, comparisons: Mapping[str, Any]) -> None:
        """Once every run and the report have been stored."""
        record = self.record
        record.comparisons, record.finished = dict(comparisons), not self.pending
        record.repeated = [] if record.finished else record.repeated
        for take in record.runs:
            take.stored = True
        self._save()

    def _recover(self) -> None:
        """The raw files know how a run ended, even if the exam was killed before it noted that."""
        for take in self.record.runs:
            run = open_run(self.folder / take.folder, automatic=True)
            if take.status in ("interrupted", "missing") or not run.has_result:
                try:
                    journal = run.journal(run.raw())
                except InputError:
                    journal = None
                take.status = journal.ending.status if journal else "missing"
        self._choose_takes()

    def _choose_takes(self) -> None:
        last = {t.step: t for t in self.record.runs if t.status == "completed" and not t.rejected}
        for take in self.record.runs:
            take.used = last.get(take.step) is take

    def _reopen(self) -> None:
        """Before any change, which outdates the report. A finished exam's is kept aside."""
        self.claim()
        discard_reviewed_report(self.folder)
        if self.record.finished:
            earlier = new_folder(self.folder / "earlier")
            for name in (name for name in (EXAM, REPORT) if (self.folder / name).exists()):
                with atomically(earlier / name) as scratch:
                    shutil.copyfile(self.folder / name, scratch)
        self.record.finished, self.record.comparisons = False, None
        (self.folder / REPORT).unlink(missing_ok=True)

    def _save(self) -> None:
        write_json(self.folder / EXAM, self.record.model_dump(mode="json"))
        self._stored = read_record(self.folder)
        for take in self.record.runs:
            mark = self.folder / take.folder / SUPERSEDED
            if take.used:
                mark.unlink(missing_ok=True)
            elif mark.parent.is_dir() and not mark.exists():
                write_text(mark, _UNUSED)


def discard_reviewed_report(folder: Path) -> None:
    """It no longer holds once a run or a change is added."""
    for name in (EXAM, REPORT):
        (folder / REVIEWED / name).unlink(missing_ok=True)
