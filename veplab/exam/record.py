"""An exam's folder: exam.json, which is rewritten at every step, and the runs that it lists."""

import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field

from daq.errors import InputError
from daq.files.toml import validated
from veplab.exam.norms import Norms
from veplab.exam.plan import Plan, Step
from veplab.live.rig import StimulusKind
from veplab.results.names import EXAM, RAW, REPORT, REVIEWED, SUPERSEDED, TAKEN_FOR_A_RUN
from veplab.results.run import open_run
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
    #: It is the last completed take of its step.
    used: bool = False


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
    """Nothing is written before the first run begins, and no run is ever moved or deleted.

    `stored` is what the folder's exam.json held when `record` was made from it. With `may_move`,
    a new exam takes the next free name if its folder has been taken by the time that it begins.
    """

    def __init__(
        self, folder: Path, record: Record, stored: Record | None = None, may_move: bool = False
    ) -> None:
        self.folder = folder
        self.record = record
        #: Steps that are to be recorded although they have been.
        self.again: list[Step] = []
        self._stored = stored and stored.model_copy(deep=True)
        self._may_move = may_move
        self._lock: ExitStack | None = None
        self._recover()

    @property
    def pending(self) -> list[Step]:
        missing = (step for step in self.record.plan.steps if not self.used(step))
        return list(dict.fromkeys([*self.again, *missing]))

    @property
    def repeatable(self) -> Step | None:
        """The step of the newest take, unless that is to be recorded again anyway."""
        runs = self.record.runs
        return self.step(runs[-1].step) if runs and runs[-1].used else None

    def step(self, name: str) -> Step:
        steps = {step.name: step for step in self.record.plan.steps}
        if name not in steps:
            raise InputError(f"This exam has no run '{name}'. Choose from: {', '.join(steps)}.")
        return steps[name]

    def used(self, step: Step) -> Take | None:
        return next((t for t in self.record.runs if t.step == step.name and t.used), None)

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

    def begin(self, step: Step, stimulus: StimulusKind, settings: Settings) -> Path:
        """The folder for a new take. `settings` are the exam's, with the operator's changes."""
        self.claim()
        if self.record.finished:
            self._keep_earlier_report()
        discard_reviewed_report(self.folder)
        self.record.settings = settings
        taken, name, number = {take.folder for take in self.record.runs}, step.name, 1
        while name in taken or (self.folder / name).exists():
            number += 1
            name = f"{step.name}-take{number}"
        self.record.runs.append(Take(step=step.name, folder=name, stimulus=stimulus))
        self._save()
        return self.folder / name

    def end(self, status: str) -> None:
        """Note how the newest take ended."""
        take = self.record.runs[-1]
        take.status = status
        if status == "completed":
            self.again = [step for step in self.again if step.name != take.step]
        self._choose_takes()
        self._save()

    def conclude(self, comparisons: Mapping[str, Any], finished: bool) -> None:
        self.record.comparisons, self.record.finished = dict(comparisons), finished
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
        last = {take.step: take for take in self.record.runs if take.status == "completed"}
        for take in self.record.runs:
            take.used = last.get(take.step) is take

    def _keep_earlier_report(self) -> None:
        earlier = new_folder(self.folder / "earlier")
        for name in (EXAM, REPORT):
            if (self.folder / name).exists():
                with atomically(earlier / name) as scratch:
                    shutil.copyfile(self.folder / name, scratch)
        self.record.finished, self.record.comparisons = False, None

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
