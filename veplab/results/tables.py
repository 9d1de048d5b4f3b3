"""A result as the rows of two tables, whatever the protocol."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from veplab.averaging.traces import Condition
from veplab.flags import codes
from veplab.measures.estimate import Estimate
from veplab.measures.measure import Measure
from veplab.results.summary import Summary

if TYPE_CHECKING:
    import pandas

#: Each column of the long table, and what it holds.
METRIC_COLUMNS = {
    "subject": "The subject's label.",
    "run": "The run's folder.",
    "condition": "A marker's code, or the codes that were pooled.",
    "measure": "The channel or derivation.",
    "metric": "What was measured.",
    "value": "Its value. Without one, the flags give the reason.",
    "low": "The lower end of its 95% interval.",
    "high": "The upper end.",
    "unit": "uV, uV*ms, ms or deg. A ratio has none.",
    "flags": "The codes of all that qualifies the row, as veplab's manual lists them.",
    "sme": "The standardised measurement error of a metric in a window.",
}
#: The same for the wide table, in which a peak's latency and amplitude share a row.
PEAK_COLUMNS = {
    "run": METRIC_COLUMNS["run"],
    "subject": METRIC_COLUMNS["subject"],
    "eye": "The eye that was stimulated.",
    "condition": METRIC_COLUMNS["condition"],
    "accepted": "The condition's accepted sweeps.",
    "rejected": "Its rejected sweeps.",
    "p_value": "Of the test for a response. It allows for a look after every sweep.",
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
    "unit": METRIC_COLUMNS["unit"],
    "flags": METRIC_COLUMNS["flags"],
}
UNITS = {"µV": "uV", "µV·ms": "uV*ms", "°": "deg", "": None}
_NUMBERS = ("value", "low", "high", "sme")

Cells = dict[str, object]


def metrics_of(result: Summary) -> Iterator[tuple[str, str, Estimate]]:
    """Every metric with its condition and measure, then those of differences, and the delays."""
    for each in result.waveforms:
        for measure in each.measures:
            yield from ((each.name, measure.name, row) for row in measure.metrics.values())
    for each in result.differences:
        yield from ((each.name, *placed) for placed in (each.delay.rows if each.delay else ()))


def metric_rows(run: str, result: Summary) -> Iterator[Cells]:
    """With a value or without."""
    flags, subject = result.flags, result.settings.subject or None
    for condition, measure, row in metrics_of(result):
        own = codes(flag for flag in flags if flag.covers(condition, measure, row.label))
        yield metric_cells((subject, run, condition, measure), row, own)


def metric_cells(place: Sequence[str | None], row: Estimate, flags: str) -> Cells:
    """`place` has the subject, the run, the condition and the measure."""
    cells = (*place, row.label, *_numbers(row), flags, row.sme)
    return dict(zip(METRIC_COLUMNS, cells, strict=True))


def as_data_frame(rows: Iterable[Cells], columns: Iterable[str]) -> "pandas.DataFrame":
    """A number that is missing is NaN."""
    import pandas

    frame = pandas.DataFrame(rows, columns=list(columns))
    return frame.astype(dict.fromkeys(frame.columns.intersection(_NUMBERS), float))


def peak_rows(run: str, result: Summary) -> Iterator[Cells]:
    """A measure without a number has a row too, so that no run drops out of a study unseen."""
    flags = result.flags
    for condition in result.conditions:
        for measure in condition.measures:
            about = {"run": run, **_of_condition(result, condition), **_of_measure(measure)}
            for cells, labels in list(_found(measure)) or [({}, list(measure.metrics))]:
                place = condition.name, measure.name
                own = (f for f in flags if any(f.covers(*place, label) for label in labels))
                row = about | cells | {"flags": codes(own)}
                yield {name: row.get(name) for name in PEAK_COLUMNS}


def _numbers(row: Estimate) -> tuple[object, ...]:
    return row.value, *(row.interval or (None, None)), UNITS.get(row.unit, row.unit)


def _of_condition(result: Summary, condition: Condition) -> Cells:
    settings, budget, scalp = result.settings, result.timing.budget, condition.scalp
    cells: Cells = {"subject": settings.subject or None, "eye": condition.eye or settings.eye}
    cells |= {"condition": condition.name, "accepted": condition.accepted}
    cells["rejected"] = sum(condition.rejected.values())
    if budget and budget.range_text:
        cells |= {"timing_earlier_ms": budget.earlier_ms, "timing_later_ms": budget.later_ms}
    if scalp:
        cells |= {"scalp_outcome": scalp.outcome, "scalp_p_value": scalp.p_value}
    is_known = result.own_stimulus or settings.stimulus.conditions
    if is_known and (shown := settings.stimulus.by_code.get(condition.name)):
        cells |= {"field": shown.field, "contrast": shown.contrast}
        cells["check_deg"] = shown.check_deg if shown.has_checks else None
    return cells


def _of_measure(measure: Measure) -> Cells:
    return {
        **vars(measure),
        "channel": measure.name,
        "reason": measure.reason and measure.reason.text,
        "unclear": " ".join(measure.unclear) or None,
    }


def _found(measure: Measure) -> Iterator[tuple[Cells, Sequence[str]]]:
    """The cells of each peak and each other metric that has a value, and the metrics in them."""
    for name in measure.peaks:
        time, size = measure.of_peak(name)
        cells: Cells = {"peak": name, "amplitude_from": size.measured_from}
        cells |= _cells(time, "time_ms", "time_low_ms", "time_high_ms")
        cells |= _cells(size, "amplitude_uv", "amplitude_low_uv", "amplitude_high_uv")
        yield cells, (time.label, size.label)
    for row in (row for row in measure.quantities.values() if row.value is not None):
        cells = {"quantity": row.label, **_cells(row, "value", "value_low", "value_high", "unit")}
        if row.outcome:
            cells |= {"outcome": row.outcome, "p_value": row.p_value}
        yield cells, (row.label,)


def _cells(row: Estimate, *columns: str) -> Cells:
    return dict(zip(columns, _numbers(row), strict=False))
