"""Takes the operator through an exam's runs, on one session."""

import contextlib
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from daq.errors import BrokeOff, InputError
from stimulus.settings import ESCAPED
from veplab.averaging.journal import Ending
from veplab.averaging.traces import Traces
from veplab.exam.plan import Step, describe_eye
from veplab.exam.record import Exam
from veplab.live.entries import Entries
from veplab.live.orders import PROTOCOL_KEYWORDS, Order
from veplab.live.rig import StimulusKind
from veplab.live.session import Earlier, Session
from veplab.measures.measure import detectable_text
from veplab.protocols import protocol_of
from veplab.results.run import open_run


class ExamRunner:
    """Unattended, each run starts after its rest. Otherwise the operator starts it."""

    def __init__(
        self, session: Session, exam: Exam, stimulus: StimulusKind, unattended: bool
    ) -> None:
        if exam.record.runs and exam.record.simulated != session.feed.info.simulated:
            raise InputError(
                f"The exam in {exam.folder} would mix simulated and real recordings. Resume it "
                "with the same kind of --source, or choose another --out."
            )
        exam.record.simulated = session.feed.info.simulated
        self._base = session.settings
        self._session = session
        self._exam = exam
        self._stimulus = stimulus
        self._unattended = unattended
        #: The one that the session is set up for.
        self._step = exam.record.plan.steps[-1]
        #: What became of the last run.
        self._news = ""
        #: By folder, the last live averages of this session's runs.
        self._live: dict[str, Sequence[Traces]] = {}
        for step in exam.pending:
            session.setup.check(self._entries(step))
        session.setup.keep_in_exam = self._keep
        session.locked = ("eye", "field", "perg", *PROTOCOL_KEYWORDS)
        session.exam_orders = {"repeat": self._repeat, "undo": self._undo}

    def conduct(self) -> str:
        """Returns why the exam was left before its end, or nothing."""
        session, exam = self._session, self._exam
        try:
            self._look_ahead()
            self._catch_up()
            while "quit" not in session.wishes:
                session.wishes.discard("repeat")
                if not exam.pending:
                    if self._is_ended():
                        break
                elif self._unattended and session.escaped:
                    return ESCAPED
                elif ending := self._record(self._step):
                    # After Escape or a fault, nobody is to be flashed at unasked.
                    if self._unattended and ending.status != "completed":
                        return ending.message
                    self._rest()
                elif self._unattended and "repeat" not in session.wishes:
                    break
        except (BrokeOff, InputError) as error:
            if not exam.record.runs:
                raise
            return str(error)
        finally:
            exam.release()
            session.prompt = ""
            self._show_plan(None)
            session.offered -= {"repeat", "undo"}
        return "Stopped by the operator." if exam.pending else ""

    def _entries(self, step: Step) -> Entries:
        record = self._exam.record
        changes = record.changes | record.step_changes.get(step.label, {})
        return Entries(step.settings(self._base), self._exam.visit, changes)

    def _keep(self, entries: Entries) -> None:
        of_the_exam = replace(entries, base=self._base, changes=entries.lasting_for("visit", "rig"))
        self._exam.keep(of_the_exam, {self._step.label: entries.lasting_for("protocol")})

    def _catch_up(self) -> None:
        """Store the runs that a kill has left without their result, or with an outdated one."""
        for take in self._exam.update_unstored():
            self._session.store(self._exam.folder / take.folder)

    def _look_ahead(self) -> None:
        """What is set from now on is for the next step."""
        session, exam = self._session, self._exam
        self._step = next(iter(exam.pending), self._step)
        session.setup.prepare(self._entries(self._step))
        self._show_plan(None)
        session.offered -= {"repeat", "undo"}
        if any(map(exam.used, exam.record.plan.steps)):
            session.offered.add("repeat")
        if any(map(exam.other_take, exam.record.plan.steps)):
            session.offered.add("undo")
        session.exam_folder = exam.folder if "repeat" in session.offered else None

    def _record(self, step: Step) -> Ending | None:
        session, exam = self._session, self._exam

        def begin() -> Path:
            folder = exam.begin(step, self._stimulus)
            session.prompt, session.exam_folder = self._title(step), None
            return folder

        self._show_plan(step)
        session.earlier = tuple(self._earlier(step))
        if ending := session.record(begin, wait=not self._unattended, prompt=self._ask(step)):
            exam.end(ending.status)
            self._live[exam.record.runs[-1].folder] = session.averages
            self._news = self._outcome(step, ending)
            self._look_ahead()
        return ending

    def _show_plan(self, now: Step | None) -> None:
        exam = self._exam
        self._session.plan = [
            {
                "name": step.name,
                "description": step.description,
                "state": "now" if step == now else "done" if exam.used(step) else "to do",
                "take": (take := exam.used(step)) and take.folder,
                "other_take": (other := exam.other_take(step)) and other.folder,
                "is_last": step == exam.last_recorded,
                "is_repeated": step == exam.last_repeated,
            }
            for step in exam.record.plan.steps
        ]

    def _earlier(self, now: Step) -> Iterator[Earlier]:
        """The last replicate of this eye, and of each other, with the same stimulus."""
        last = {
            step.eye: (step, take)
            for step in self._exam.record.plan.steps
            if step != now and (step.check_deg, step.label) == (now.check_deg, now.label)
            if (take := self._exam.used(step))
        }
        for step, take in last.values():
            label = f"{describe_eye(step.eye).lower()}, replicate {step.replicate}"
            folder, averages = self._exam.folder / take.folder, self._live.get(take.folder, ())
            with contextlib.suppress(InputError):  # It has not been stored yet.
                averages = open_run(folder).traces()
            yield Earlier(label, step.eye != now.eye, averages)

    def _rest(self) -> None:
        """The last average stays in sight. Start or Next run cuts the rest short."""
        session, rest_s = self._session, self._exam.record.plan.rest_s
        if self._exam.pending:
            session.prompt = f"{self._news} REST for {rest_s:g} s. {self._ahead(self._step)}"
            session.await_next(rest_s, or_escape=self._unattended)
            if not (self._unattended or session.wishes):
                session.prompt = self._ask(self._step)
                session.await_next()

    def _is_ended(self) -> bool:
        """With every run done, the operator may still repeat one."""
        session = self._session
        if self._unattended or not self._news:
            return True
        session.prompt = f"{self._news} That was the last. Press End exam (or Enter)."
        session.await_next()
        return "repeat" not in session.wishes

    def _repeat(self, order: Order) -> None:
        exam = self._exam
        if not (step := exam.step(order.step) if order.step else exam.last_recorded):
            raise InputError("The last run is to be recorded again as it is. Name another step.")
        if not exam.used(step):
            raise InputError(f"{step.name} is still to be recorded.")
        exam.choose(step, None)
        self._news = "Repeating."
        self._look_ahead()

    def _undo(self, order: Order) -> None:
        exam = self._exam
        step = exam.step(order.step) if order.step else exam.last_repeated
        if not (step and (take := exam.other_take(step))):
            raise InputError("There is no other take to go back to. Name a step that was repeated.")
        exam.choose(step, take)
        self._news = f"{take.folder} is used."
        self._look_ahead()

    def _title(self, step: Step) -> str:
        steps = self._exam.record.plan.steps
        return f"Run {steps.index(step) + 1} of {len(steps)}: {step.description}."

    def _ahead(self, step: Step) -> str:
        return f"{self._title(step)} {step.preparation}{self._time_left()}"

    def _time_left(self) -> str:
        """Where runs end at a precision, those to come should take as long as those so far."""
        settings = self._session.settings
        counts = [sum(each.condition.accepted for each in run) for run in self._live.values()]
        if not (settings.stop.precision_ms and counts):
            return ""
        sweeps = statistics.fmean(counts) * len(self._exam.pending)
        return f" About {sweeps * protocol_of(settings).interval_s:.0f} s of stimulation are left."

    def _ask(self, step: Step) -> str:
        start = "" if self._unattended else " Then press Start (or Enter)."
        return f"{self._news} {self._ahead(step)}{start}".strip()

    def _outcome(self, step: Step, ending: Ending) -> str:
        if ending.status != "completed":
            return f"{step.name} is not complete, and is offered again. {ending.message}"
        fullest = max(self._session.averages, key=lambda traces: traces.condition.accepted)
        if (measure := fullest.condition.measures[0]).outcome == "not measured":
            return f"{step.name} is done, and should be repeated. {measure.statement}"
        if (course := fullest.condition.course) and course.lapse:
            return f"{step.name} is done, and should be repeated: the response faded for a time."
        if measure.detected:
            return f"{step.name} is done."
        if fullest.condition.is_on_scalp:
            return f"{step.name} is done. {fullest.condition.scalp_statement}"
        size = detectable_text(measure.main_peak, measure.detectable_uv)
        return f"{step.name} is done, with no response detected.{size}"
