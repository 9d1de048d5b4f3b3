"""Beginning an exam or taking one up again, with all that can be checked before a recording."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class Request:
    out: Path | None
    #: Lays what the user gave over the settings of the exam so far, if there is one.
    settings: Callable[[Settings | None], Settings]
    #: The fields of `Plan` that the user gave.
    plan: Mapping[str, Any] = field(default_factory=dict)
    norms: Path | None = None
    repeat: Sequence[str] = ()


def open_exam(request: Request) -> Exam:
    folder = request.out or unused_name(Path("exams") / f"{datetime.now():%Y-%m-%d_%H%M%S}")
    earlier = read_record(folder)
    record = _resumed(earlier, request, folder) if earlier else _new(request)
    for step in record.plan.steps:
        step.settings(record.settings)
    if request.norms:
        record.norms = read_norms(request.norms, record.plan, record.settings.peak_set)
    if request.out:
        prepare_folder(folder, *(() if earlier else (*TAKEN_FOR_A_RUN, f"*/{RAW}")))
    exam = Exam(folder, record)
    exam.again = [exam.step(name) for name in request.repeat]
    return exam


def _new(request: Request) -> Record:
    if request.repeat:
        raise InputError("There is no exam to repeat a run of. Give its folder with --out.")
    settings, plan = request.settings(None), dict(request.plan)
    if not settings.stimulus.has_checks and plan.setdefault("checks_deg", ()):
        raise InputError(f"'{settings.stimulus.pattern}' has no checks. Leave out --checks.")
    return Record(plan=validated(Plan, plan, "the exam's plan"), settings=settings)


def _resumed(record: Record, request: Request, folder: Path) -> Record:
    if record.finished and not request.repeat:
        raise InputError(
            f"{folder} holds a finished exam, which is never overwritten. Choose another folder "
            "with --out, or record one of its runs again with --repeat."
        )
    settings = request.settings(record.settings)
    plan = validated(Plan, {**record.plan.model_dump(), **request.plan}, "the exam's plan")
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
