"""Takes the operator through an exam's runs, on one session."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from daq.errors import BrokeOff, InputError
from stimulus.settings import ESCAPED
from veplab.averaging.journal import Ending
from veplab.averaging.traces import Traces
from veplab.exam.plan import Step, describe_eye
from veplab.exam.record import Exam
from veplab.live.orders import PROTOCOL_KEYWORDS
from veplab.live.rig import StimulusKind
from veplab.live.session import Earlier, Session
from veplab.presets import load_settings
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
        for step in exam.pending:
            session.check(step.settings(self._base))
        self._session = session
        self._exam = exam
        self._stimulus = stimulus
        self._unattended = unattended
        #: What became of the last run.
        self._news = ""
        #: By folder, the last live averages of this session's runs.
        self._live: dict[str, Sequence[Traces]] = {}

    def conduct(self) -> str:
        """Returns why the exam was left before its end, or nothing."""
        session, exam = self._session, self._exam
        self._offer()
        try:
            while exam.pending and "quit" not in session.wishes:
                if self._unattended and session.escaped:
                    return ESCAPED
                step = exam.pending[0]
                if ending := self._record(step):
                    exam.end(ending.status)
                    self._live[exam.record.runs[-1].folder] = session.averages
                    self._show_plan(None)
                    self._news = self._outcome(step, ending)
                    self._offer()
                    # After Escape or a fault, nobody is to be flashed at unasked.
                    if self._unattended and ending.status != "completed":
                        return ending.message
                    self._rest()
                elif self._unattended and "repeat" not in session.wishes:
                    break
                self._take_repeat()
        except (BrokeOff, InputError) as error:
            if not exam.record.runs:
                raise
            return str(error)
        finally:
            exam.release()
            session.prompt = ""
            self._show_plan(None)
            session.offered.discard("repeat")
        return "Stopped by the operator." if exam.pending else ""

    def _record(self, step: Step) -> Ending | None:
        session, exam = self._session, self._exam

        def begin() -> Path:
            folder = exam.begin(
                step, self._stimulus, load_settings(None, session.changes, self._base)
            )
            session.prompt = self._title(step)
            return folder

        self._show_plan(step)
        session.earlier = tuple(self._earlier(step))
        settings = step.settings(self._base)
        return session.record(begin, settings, wait=not self._unattended, prompt=self._ask(step))

    def _show_plan(self, now: Step | None) -> None:
        pending = self._exam.pending
        self._session.plan = [
            {
                "name": step.name,
                "description": step.description,
                "state": "now" if step == now else "to do" if step in pending else "done",
            }
            for step in self._exam.record.plan.steps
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
        session, pending, rest_s = self._session, self._exam.pending, self._exam.record.plan.rest_s
        if pending:
            session.prompt = f"{self._news} REST for {rest_s:g} s. {self._ahead(pending[0])}"
            session.await_next(rest_s, or_escape=self._unattended)
            session.prompt = self._ask(pending[0])
        elif not self._unattended:
            session.prompt = f"{self._news} That was the last. Next run (or Enter) ends the exam."
        if not self._unattended:
            session.await_next()

    def _offer(self) -> None:
        offered = self._session.offered
        (offered.add if self._exam.repeatable else offered.discard)("repeat")
        planned = ("eye", "field", *PROTOCOL_KEYWORDS)
        self._session.locked = (*planned, "subject") if self._exam.record.runs else planned

    def _take_repeat(self) -> None:
        if "repeat" in self._session.wishes and (step := self._exam.repeatable):
            self._exam.again.insert(0, step)
            self._news = "Repeating."
        self._session.wishes.discard("repeat")

    def _title(self, step: Step) -> str:
        steps = self._exam.record.plan.steps
        return f"Run {steps.index(step) + 1} of {len(steps)}: {step.description}."

    def _ahead(self, step: Step) -> str:
        return f"{self._title(step)} {step.preparation}"

    def _ask(self, step: Step) -> str:
        start = "" if self._unattended else " Then press Start (or Enter)."
        return f"{self._news} {self._ahead(step)}{start}".strip()

    def _outcome(self, step: Step, ending: Ending) -> str:
        if ending.status != "completed":
            return f"{step.name} is not complete, and is offered again. {ending.message}"
        fullest = max(self._session.averages, key=lambda traces: traces.condition.accepted)
        if (measure := fullest.condition.measures[0]).outcome == "not measured":
            return f"{step.name} is done, and should be repeated. {measure.statement}"
        if not measure.detected and fullest.condition.is_on_scalp:
            return f"{step.name} is done. {fullest.condition.scalp_statement}"
        return f"{step.name} is done{'' if measure.detected else ', with no response detected'}."
