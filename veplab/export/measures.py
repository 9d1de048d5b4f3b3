"""Every peak and every other number of a run, one to a row, whatever the protocol."""

from collections.abc import Iterator, Sequence

from veplab.averaging.traces import Condition
from veplab.export.runs import StoredRun
from veplab.measures.measure import DETECTED, Measure

#: Each column, and what it holds.
COLUMNS = {
    "run": "The run's folder.",
    "subject": "The subject's label.",
    "eye": "The eye that was stimulated.",
    "condition": "A marker's code, or the codes that were pooled.",
    "accepted": "The condition's accepted sweeps.",
    "rejected": "Its rejected sweeps.",
    "detected": "Whether a response was detected, if that was tested.",
    "p_value": "Of that test. It allows for a look after every sweep.",
    "peak": "The peak that the row gives, if any.",
    "channel": "The channel or derivation.",
    "time_ms": "The peak's time.",
    "time_low_ms": "The lower end of its 95% interval.",
    "time_high_ms": "The upper end.",
    "amplitude_uv": "The peak's amplitude.",
    "amplitude_low_uv": "The lower end of its 95% interval.",
    "amplitude_high_uv": "The upper end.",
    "amplitude_from": "What the amplitude is measured from.",
    "outcome": "detected, not detected, or not measured. A harmonic has its own.",
    "reason": "Why it was not measured or tested.",
    "sweeps": "How many the measure rests on.",
    "timing_earlier_ms": "How much earlier the timing may make a peak.",
    "timing_later_ms": "How much later.",
    "unclear": "The peaks that are not given.",
    "detectable_uv": "Without a detection, the response that is found nine times in ten.",
    "scalp_outcome": "The outcome of the test on all electrodes.",
    "scalp_p_value": "Its p-value.",
    "field": "The part of the visual field that was stimulated.",
    "check_deg": "The side of a check as set, in degrees.",
    "contrast": "The contrast as set, from 0 to 1.",
    "kind": "transient or steady.",
    "basis": "Whether a steady response was tested by phase or by power.",
    "quantity": "What the row gives in place of a peak, if anything.",
    "value": "Its value.",
    "value_low": "The lower end of its 95% interval.",
    "value_high": "The upper end.",
    "unit": "uV, ms or deg. A ratio has none.",
}
_UNITS = {"µV": "uV", "ms": "ms", "°": "deg", "": None}

_Cells = dict[str, object]


def measure_rows(run: StoredRun) -> Iterator[tuple[object, ...]]:
    """A measure without a number has a row too, so that no run drops out of a study unseen."""
    for condition in run.result.conditions:
        for measure in condition.measures:
            about = _of_condition(run, condition) | _of_measure(measure)
            for number in list(_numbers(measure)) or [{}]:
                yield tuple(map((about | number).get, COLUMNS))


def _of_condition(run: StoredRun, condition: Condition) -> _Cells:
    settings, budget, scalp = run.result.settings, run.result.timing.budget, condition.scalp
    cells: _Cells = {"run": run.name, "subject": settings.subject or None, "eye": settings.eye}
    cells |= {"condition": condition.name, "accepted": condition.accepted}
    cells["rejected"] = sum(condition.rejected.values())
    if budget and budget.range_text:
        cells |= {"timing_earlier_ms": budget.earlier_ms, "timing_later_ms": budget.later_ms}
    if scalp:
        cells["scalp_outcome"] = scalp.outcome
        cells["scalp_p_value"] = scalp.p_value
    is_known = run.result.own_stimulus or settings.stimulus.conditions
    if is_known and (shown := settings.stimulus.by_code.get(condition.name)):
        cells |= {"field": shown.field, "contrast": shown.contrast}
        cells["check_deg"] = shown.check_deg if shown.has_checks else None
    return cells


def _of_measure(measure: Measure) -> _Cells:
    return {
        **vars(measure),
        "channel": measure.name,
        "detected": DETECTED[measure.outcome],
        "unclear": " ".join(measure.unclear) or None,
        "basis": measure.steady and measure.steady.basis,
    }


def _numbers(measure: Measure) -> Iterator[_Cells]:
    for name, peak in measure.peaks.items():
        yield {
            "peak": name,
            **vars(peak),
            **_ends("time_{}_ms", peak.time_ci_ms),
            **_ends("amplitude_{}_uv", peak.amplitude_ci_uv),
        }
    for each in measure.quantities.values():
        number = {"quantity": each.label, "value": each.value, "unit": _UNITS[each.unit]}
        if each.outcome:
            number |= {"outcome": each.outcome, "p_value": each.p_value}
            number["detected"] = DETECTED[each.outcome]
        yield {**number, **_ends("value_{}", each.interval)}


def _ends(column: str, interval: Sequence[float] | None) -> _Cells:
    return dict(zip(map(column.format, ("low", "high")), interval or (), strict=False))
