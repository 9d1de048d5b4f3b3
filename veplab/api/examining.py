"""Conducting an exam."""

from dataclasses import replace
from typing import Annotated

from daq.errors import InputError
from daq.files.toml import read_toml
from veplab.api.answer import Answer, Unfinished
from veplab.api.choices import AveragingOptions, SessionSettings
from veplab.api.recording import OutputOptions, RigOptions
from veplab.exam.opening import open_exam, stored_exam
from veplab.exam.plan import QUICK_MS
from veplab.exam.record import Exam
from veplab.exam.runner import ExamRunner
from veplab.exam.wording import describe_exam
from veplab.flags import banner
from veplab.options import COMMAS, ONE_OR_MORE, File, job, option
from veplab.protocols import protocol_of
from veplab.results.names import REPORT
from veplab.results.run import is_exam
from veplab.serve.outputs import open_in_browser
from veplab.serve.service import open_service
from veplab.terminal import say, working

_Listed = Annotated[tuple[str, ...] | None, ONE_OR_MORE, COMMAS]


class ExamOptions(OutputOptions, AveragingOptions, SessionSettings, RigOptions):
    eyes: _Listed = option(None, "--eyes EYE[,EYE]", "Right, left, both [default: right,left].")
    checks_deg: _Listed = option(None, "--checks DEG[,DEG]", "Check sizes [default: 1,0.25].")
    quick: bool = option(
        False,
        "--quick",
        "One check size, and runs that end at --precision {:g} {:g}.".format(*QUICK_MS),
    )
    plan: File | None = option(None, "--plan FILE.toml", "A list of steps, each with its settings.")
    replicates: int | None = option(
        None, "--replicates N", "Runs of each kind [default: 2, and 1 of a map]."
    )
    rest_s: float | None = option(None, "--rest SECONDS", "Between runs [default: 30].")
    norms: File | None = option(None, "--norms FILE", "The lab's limits.")
    repeat: Annotated[tuple[str, ...], ONE_OR_MORE] = option(
        (), "--repeat RUN...", "Record again, as in left-15min-2."
    )
    unattended: bool = option(False, "--yes", "Start each run after its rest, without asking.")


@job
def examine(options: ExamOptions) -> Answer:
    """Record each eye at two check sizes, twice, or follow a --plan, and write one report.

    Guide it from the terminal or from the live page. To resume after an interruption, give the
    same --out.
    """
    plan = options.model_dump(
        include={"eyes", "checks_deg", "replicates", "rest_s"}, exclude_none=True
    )
    for name in {"eyes", "checks_deg"} & set(plan):
        plan[name] = [part.strip(" °").lower() for part in plan[name]]
    if options.plan:
        if not (written := read_toml(options.plan)):
            raise InputError(f"{options.plan} is empty. Begin each of its steps with [[steps]].")
        plan = written | plan
    if options.quick and not vars(options)["precision_ms"]:
        options = options.model_copy(update={"precision_ms": QUICK_MS})
    outputs = replace(options.outputs, typed_orders=not options.unattended)
    exam = open_exam(options.out, options.chosen, plan, options.norms, options.repeat)
    _introduce(exam)
    steps = (step.settings(exam.record.settings) for step in exam.record.plan.steps)
    rig = replace(options.rig_choice, perg=any(protocol_of(s).needs_eye_electrodes for s in steps))
    with open_service(rig, outputs, exam.record.settings, exam.folder) as service:
        problem = ExamRunner(service.session, exam, options.stimulus, options.unattended).conduct()
        service.session.wind_up()
    lines, record = ["Nothing was recorded."], exam.record
    if record.runs:
        with working("Writing the exam's report", options.progress):
            from veplab.exam.closing import close_exam

            result = close_exam(exam)
        record = stored_exam(exam.folder).record
        lines = [*banner(record.simulated), *describe_exam(result)]
        lines += [f"Report: {exam.folder / REPORT}"] if result.runs else []
    if is_exam(exam.folder) and problem and not record.finished:
        problem += f" To resume, give the same command with --out {exam.folder}"
    values = {**record.model_dump(mode="json"), "folder": str(exam.folder)}
    if problem:
        answer = Answer({**values, "error": problem}, "\n".join(lines))
        raise Unfinished(f"The exam was left before its end. {problem}", answer)
    if service.attended and options.linger:
        open_in_browser((exam.folder / REPORT).resolve().as_uri())
    return Answer(values, "\n".join(lines))


def _introduce(exam: Exam) -> None:
    record = exam.record
    if record.runs:
        subject = f" of '{record.settings.subject}'" if record.settings.subject else ""
        say(f"Resuming the exam{subject} that began {record.started[:16].replace('T', ' ')}.")
    say(f"To record in {exam.folder}: {', '.join(step.name for step in exam.pending) or 'nothing'}")
    norms, person = record.norms, record.settings.person
    for warning in (*norms.warnings, *norms.warnings_for(person)) if norms else ():
        say(f"Warning: {warning}")
