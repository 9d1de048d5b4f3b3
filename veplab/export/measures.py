"""Every number of every measure, one to a row, whatever the protocol."""

from collections.abc import Iterator

from veplab.measures.measure import Measure, Quantity
from veplab.results.summary import Summary

#: Each column, and what it holds.
COLUMNS = {
    "condition": "The condition, which is a marker's code unless codes were pooled.",
    "field": "The part of the visual field that was stimulated, where veplab knows it.",
    "check_deg": "The side of a check as set, in degrees.",
    "contrast": "The contrast as set, from 0 to 1.",
    "measure": "The channel or derivation.",
    "kind": "transient, steady, or scalp for the test on all electrodes.",
    "outcome": "detected, not detected, or not measured.",
    "reason": "Why it was not measured or tested.",
    "sweeps": "How many it rests on.",
    "p_value": "Of the test of a response. It allows for a look after every sweep.",
    "basis": "Whether a steady response was tested by phase or by power.",
    "unclear": "The peaks that are not given.",
    "hints": "What to doubt.",
    "quantity": "What the row gives.",
    "value": "Its value.",
    "low": "The lower end of its 95% interval.",
    "high": "The upper end of its 95% interval.",
    "unit": "uV, ms or deg. A ratio has none.",
}
_UNITS = {"µV": "uV", "ms": "ms", "°": "deg", "": None}
_NO_NUMBER = (None,) * 5


def measure_rows(result: Summary) -> Iterator[tuple[object, ...]]:
    """A measure without a number has a row too, so that none drops out of a study unseen."""
    stimulus = result.settings.stimulus
    for condition in result.conditions:
        shown = (
            stimulus.by_code.get(condition.name)
            if result.own_stimulus or stimulus.conditions
            else None
        )
        size = shown.check_deg if shown and shown.has_checks else None
        start = (condition.name, shown and shown.field, size, shown and shown.contrast)
        for measure in condition.measures:
            about = (
                *(measure.name, measure.kind, measure.outcome, measure.reason, measure.sweeps),
                *(measure.p_value, measure.steady and measure.steady.basis),
                *(" ".join(measure.unclear) or None, " ".join(measure.hints) or None),
            )
            numbers = [
                (each.label, each.value, *(each.interval or (None, None)), _UNITS[each.unit])
                for each in _quantities(measure)
            ]
            yield from ((*start, *about, *number) for number in numbers or [_NO_NUMBER])
        if scalp := condition.scalp:
            p_value = None if scalp.outcome == "not measured" else scalp.p_value
            test = (None, "scalp", scalp.outcome, scalp.reason, condition.accepted, p_value)
            yield (*start, *test, None, None, " ".join(scalp.hints) or None, *_NO_NUMBER)


def _quantities(measure: Measure) -> Iterator[Quantity]:
    for name, peak in measure.clear_peaks.items():
        yield Quantity(
            label=f"{name} time", value=peak.time_ms, interval=peak.time_ci_ms, unit="ms"
        )
        size, interval = peak.amplitude_uv, peak.amplitude_ci_uv
        yield Quantity(label=f"{name} amplitude", value=size, interval=interval, unit="µV")
    yield from measure.quantities.values()
