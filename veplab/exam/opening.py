"""Beginning an exam or taking one up again, with all that can be checked before a recording."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.refusals import validated
from veplab.exam.norms import Norms, read_norms
from veplab.exam.plan import Plan
from veplab.exam.record import TAKEN_FOR_AN_EXAM, Exam, Record, read_record
from veplab.live.entries import Entries
from veplab.live.orders import SETTABLE
from veplab.protocols import protocol_of
from veplab.protocols.reversal import Reversal
from veplab.results.names import EXAM
from veplab.settings import Settings
from veplab.storage import prepare_folder, unused_name
from veplab.terminal import say

#: Lays what the user gave over the settings of the exam so far, if there is one.
_Chosen = Callable[[Settings | None], Settings]


def open_exam(
    out: Path | None,
    chosen: _Chosen,
    plan: Mapping[str, Any],
    norms: Path | None = None,
    repeat: Sequence[str] = (),
) -> Exam:
    """`plan` has the fields of `Plan` that the user gave."""
    if plan.get("steps") and plan.get("checks_deg"):
        raise InputError("A plan that lists steps gives each its own stimulus.check_deg.")
    folder = out or unused_name(Path("exams") / f"{datetime.now():%Y-%m-%d_%H%M%S}")
    earlier = read_record(folder)
    if repeat and not earlier:
        raise InputError("There is no exam to repeat a run of. Give its folder with --out.")
    if earlier and earlier.finished and not repeat:
        raise InputError(
            f"{folder} holds a finished exam, which is never overwritten. Choose another folder "
            "with --out, or record one of its runs again with --repeat."
        )
    record = _resumed(earlier, chosen, plan, folder) if earlier else _new(chosen(None), dict(plan))
    for step in record.plan.steps:
        try:
            step.settings(record.settings)
        except InputError as error:
            raise InputError(f"For the run {step.name}: {error}") from None
    if norms:
        record.norms = norms_for(record, norms)
    if out:
        prepare_folder(folder, *(() if earlier else TAKEN_FOR_AN_EXAM))
    exam = Exam(folder, record, earlier, may_move=not out)
    exam.ask_again([exam.step(name) for name in repeat])
    return exam


def stored_exam(folder: Path) -> Exam:
    if not (record := read_record(folder)):
        raise InputError(f"{folder} holds no {EXAM}. Give the folder that 'veplab exam' made.")
    return Exam(folder, record, record)


def norms_for(record: Record, path: Path) -> Norms:
    steps = [step.settings(record.settings) for step in record.plan.steps]
    shown = (each for settings in steps for each in settings.stimulus.by_code.values())
    sizes = dict.fromkeys(each.check_deg if each.has_checks else None for each in shown)
    first = protocol_of(steps[0])
    keys = [*first.metric_keys, *first.settings.metrics]
    return read_norms(path, list(sizes), first.peaks or Reversal.peaks, keys)


def _new(settings: Settings, plan: dict[str, Any]) -> Record:
    if not settings.stimulus.has_checks and plan.setdefault("checks_deg", ()):
        raise InputError(f"'{settings.preset}' has no checks to size. Leave out --checks.")
    if protocol_of(settings).is_map:
        plan.setdefault("replicates", 1)
    if plan.get("steps") or any(each.check_deg for each in settings.stimulus.conditions):
        plan.setdefault("checks_deg", ())
    elif settings.stop.precision_ms or not protocol_of(settings).standard:
        plan.setdefault("checks_deg", (settings.stimulus.check_deg,))
    return Record(plan=validated(Plan, plan, "the exam's plan"), settings=settings)


def _resumed(record: Record, chosen: _Chosen, given: Mapping[str, Any], folder: Path) -> Record:
    # The raw stream is asked for anew each time. Earlier releases stored it as on, unasked.
    settings = chosen(record.settings.model_copy(update={"lsl_out": False}))
    visit = record.whole_visit
    # The same command line still has a label that was corrected since.
    is_same = visit.is_of(settings.subject) or settings.subject in visit.former_labels
    if visit.subject and not is_same:
        raise InputError(
            f"The exam in {folder} is of the subject '{visit.subject}', not '{settings.subject}'. "
            "Give that label or none, or begin another exam with another --out."
        )
    plan = validated(Plan, {**record.plan.model_dump(), **given}, "the exam's plan")
    then, now = _fixed(record.settings, record.plan), _fixed(settings, plan)
    for name in then:
        if then[name] != now[name]:
            raise InputError(
                f"The exam in {folder} was begun with the {name} {_shown(then[name])}, not "
                f"{_shown(now[name])}. Resume it as it was, or begin another with another --out."
            )
    visit = visit.filled_from(settings).as_of_today()
    resumed = record.model_copy(update={"plan": plan}, deep=True)
    resumed.describe(visit)
    resumed.settings = Entries(settings, visit, record.changes).settings
    for warning in (*visit.overruled(settings), *_overruled(settings, record)):
        say(f"Warning: {warning}")
    return resumed


def _overruled(given: Settings, record: Record) -> Iterator[str]:
    entered = (
        each for changes in (record.changes, *record.step_changes.values()) for each in changes
    )
    asked_anew = {path for path in entered if given.value(path) != record.settings.value(path)}
    for each in (each for each in SETTABLE.values() if each.path in asked_anew):
        yield f"'{each.label}' stays as it was set on the page. Change it there."


def _fixed(settings: Settings, plan: Plan) -> dict[str, object]:
    """What cannot change once an exam has begun."""
    protocol = protocol_of(settings)
    value = f" {settings.value(protocol.switch):g}" if protocol.switch else ""
    return {
        "pattern": settings.stimulus.pattern,
        "protocol": protocol.name + value,
        "steps": tuple(step.name for step in plan.steps if plan.listed),
        "eyes": plan.eyes,
        "checks": plan.checks_deg,
        "replicates": plan.replicates,
    }


def _shown(value: object) -> str:
    return f"'{','.join(map(str, value)) if isinstance(value, tuple) else value}'"
