"""An exam's stored runs, read back and compared."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic_core import to_jsonable_python

from veplab.exam.comparisons import AgainstNorm, Comparison, Recorded, against_norms, compare
from veplab.exam.estimates import ASSUMED_MS, ASSUMED_SHARE
from veplab.exam.iscev import Item, against_iscev
from veplab.exam.plan import Step, describe_eye, describe_size
from veplab.exam.record import Exam, Take
from veplab.results.summary import read_summary, read_traces

# Sections of the settings that shape a waveform, or its timing.
_SHAPING = ("stimulus", "screen", "filter", "average", "reject", "timing")


@dataclass(frozen=True)
class Review:
    """The runs, the limits and the standard's figures go by the first measure."""

    runs: list[Recorded]
    main_peak: str
    measures: list[Comparison]
    norms: list[AgainstNorm]
    iscev: list[Item]
    warnings: list[str]

    def values(self) -> dict[str, Any]:
        """For exam.json, which repeats the first measure's."""
        each = [{"name": m.name, "replicates": m.replicates, "eyes": m.eyes} for m in self.measures]
        values = {**vars(self), **each[0], "measures": each}
        del values["runs"], values["name"]
        return to_jsonable_python(values)


def review_exam(exam: Exam) -> Review:
    record, peaks = exam.record, exam.record.settings.peak_set
    runs = [_read(exam, step, take) for step in record.plan.steps if (take := exam.used(step))]
    further: dict[str, list[Recorded]] = {}
    for run in runs:
        for measure in run.traces.condition.measures[1:]:
            further.setdefault(measure.name, []).append(replace(run, measure=measure))
    first, *_ = measures = [compare(each, peaks.names) for each in (runs, *further.values())]
    weak = (text for each in measures for text in _weak(each, peaks.main, len(measures) > 1))
    warnings = list(dict.fromkeys([*_unlike(runs), *weak, *_of_runs(runs)]))
    if missing := [step.name for step in record.plan.steps if not exam.used(step)]:
        warnings.insert(0, f"The exam is not finished. It lacks: {', '.join(missing)}.")
    return Review(
        runs,
        peaks.main,
        measures,
        list(against_norms(first, record.norms.limits if record.norms else ())),
        against_iscev(runs, first.replicates) if runs else [],
        [*warnings, *(record.norms.warnings if record.norms else ())],
    )


def _read(exam: Exam, step: Step, take: Take) -> Recorded:
    result = read_summary(folder := exam.folder / take.folder)
    traces = max(read_traces(folder, result), key=lambda each: each.condition.accepted)
    return Recorded(step, take, result, traces, traces.condition.measures[0])


def _unlike(runs: Sequence[Recorded]) -> Iterator[str]:
    """A difference between runs that were not made alike need not be the subject's."""
    described = [_conditions_of(run) for run in runs]
    for name in described[0] if runs else ():
        values = list(dict.fromkeys(str(each.get(name)) for each in described))
        if len(values) > 1:
            yield f"The runs differ in {name} ({', '.join(values)}), which may bias comparisons."


def _conditions_of(run: Recorded) -> Mapping[str, Any]:
    result, timing = run.result, run.result.timing
    lag = f" by {timing.display_lag_ms:.1f} ms" if timing.method == "calibrated" else ""
    settings = {
        f"{section}.{name}": value
        for section in _SHAPING
        for name, value in getattr(result.settings, section).model_dump().items()
        if name != "check_deg"
    }
    return {
        "their timing": timing.method + lag,
        "the measured channel": run.measure.name,
        "the condition": run.traces.condition.name,
        "the reference": result.reference,
        "the sampling rate": result.rate_hz,
        "the amplifier's low-pass": result.device.get("lowpass_hz"),
        "the amplifier's notch": result.device.get("notch_hz"),
        **settings,
    }


def _weak(comparison: Comparison, main: str, is_one_of_several: bool) -> Iterator[str]:
    on = f", on {comparison.name}" * is_one_of_several
    for group in comparison.replicates:
        where = f"{describe_eye(group.eye)}, {describe_size(group.check_deg).lower()}{on}"
        if group.outcome == "not measured":
            yield f"{where}: not measured, so whether there is a response is unknown."
        elif group.outcome == "detected" and not group.runs_with_peak:
            yield f"{where}: there is a response, but its {main} is unclear."
        elif group.on_scalp and not group.runs_with_peak:
            yield f"{where}: there is a response on the scalp, but none that could be measured."
        elif not group.runs_with_peak:
            yield f"{where}: no response was detected."
        elif group.runs_with_peak < group.runs_measured:
            yield f"{where}: only {group.runs_with_peak} of {group.runs} runs gave a {main}."
        if group.times_agree is False:
            yield f"{where}: the replicates' times differ by more than their intervals explain."
    if comparison.eyes and all(group.runs_with_peak < 2 for group in comparison.replicates):
        yield (
            "No replicates show how much runs vary, so the intervals between the eyes assume a "
            f"standard deviation of {ASSUMED_MS:g} ms and {ASSUMED_SHARE:.0%}."
        )


def _of_runs(runs: Sequence[Recorded]) -> Iterator[str]:
    """Each warning once, with the runs that have it."""
    holders: dict[str, list[str]] = {}
    for run in runs:
        timing, condition, texts = run.result.timing, run.traces.condition, [*run.result.warnings]
        for measure in condition.measures:
            on = f"On {measure.name}: " * (len(condition.measures) > 1)
            texts += [on + hint for hint in measure.hints]
            texts += [measure.statement] * (measure.outcome == "not measured")
        texts += condition.scalp.hints if condition.scalp else ()
        if timing.method == "uncorrected":
            texts.append(timing.statement)
        if len(run.result.conditions) > 1:
            texts.append(f"Of several conditions, '{condition.name}' is shown: see --event.")
        for text in texts:
            holders.setdefault(text, []).append(run.take.folder)
    for text, names in holders.items():
        yield f"{'Every run' if len(names) == len(runs) else ', '.join(names)}: {text}"
