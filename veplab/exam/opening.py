"""Beginning an exam or taking one up again, with all that can be checked before a recording."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.files.toml import validated
from veplab.exam.norms import read_norms
from veplab.exam.plan import Plan
from veplab.exam.record import Exam, Record, read_record
from veplab.results.names import RAW, TAKEN_FOR_A_RUN
from veplab.settings import Settings
from veplab.storage import prepare_folder, unused_name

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
        step.settings(record.settings)
    if norms:
        record.norms = read_norms(norms, record.plan, record.settings.peak_set)
    if out:
        prepare_folder(folder, *(() if earlier else (*TAKEN_FOR_A_RUN, f"*/{RAW}")))
    exam = Exam(folder, record)
    exam.again = [exam.step(name) for name in repeat]
    return exam


def _new(settings: Settings, plan: dict[str, Any]) -> Record:
    if not settings.stimulus.has_checks and plan.setdefault("checks_deg", ()):
        raise InputError(f"'{settings.stimulus.pattern}' has no checks. Leave out --checks.")
    return Record(plan=validated(Plan, plan, "the exam's plan"), settings=settings)


def _resumed(record: Record, chosen: _Chosen, given: Mapping[str, Any], folder: Path) -> Record:
    settings = chosen(record.settings)
    plan = validated(Plan, {**record.plan.model_dump(), **given}, "the exam's plan")
    fixed = {
        "subject": (record.settings.subject, settings.subject),
        "pattern": (record.settings.stimulus.pattern, settings.stimulus.pattern),
        "peaks": (record.settings.components, settings.components),
        "eyes": (record.plan.eyes, plan.eyes),
        "checks": (record.plan.checks_deg, plan.checks_deg),
        "replicates": (record.plan.replicates, plan.replicates),
    }
    for name, (then, now) in fixed.items():
        if then != now:
            raise InputError(
                f"The exam in {folder} was begun with the {name} {_shown(then)}, not "
                f"{_shown(now)}. Resume it as it was, or begin another with another --out."
            )
    return record.model_copy(update={"plan": plan, "settings": settings})


def _shown(value: object) -> str:
    return f"'{','.join(map(str, value)) if isinstance(value, tuple) else value}'"
