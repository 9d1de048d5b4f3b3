"""A response's size over a series of contrasts, check sizes or spatial frequencies."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, computed_field

from stimulus.settings import StimulusSettings
from veplab.averaging.traces import Condition
from veplab.measures.estimate import Estimate, Outcome
from veplab.measures.plot import Axis, Plot, Series

_Varied = Literal["contrast", "check_deg", "cycles_per_degree"]
_AXES: dict[_Varied, str] = {
    "contrast": "Contrast (%)",
    "check_deg": "Check size (°)",
    "cycles_per_degree": "Spatial frequency (cpd)",
}


class Point(BaseModel, frozen=True):
    condition: str
    #: In the unit of the curve's axis.
    at: float
    outcome: Outcome
    #: None without a clear main peak.
    amplitude: Estimate | None

    @property
    def text(self) -> str:
        if self.amplitude and self.amplitude.outcome:
            return self.amplitude.text
        remark = {"detected": "" if self.amplitude else "unclear"}.get(self.outcome, self.outcome)
        return ", ".join(filter(None, [self.amplitude.text if self.amplitude else None, remark]))


class TuningCurve(BaseModel, frozen=True):
    measure: str
    varies: _Varied
    #: What its conditions have in common, where others differ in that.
    among: str
    points: list[Point]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def axis(self) -> str:
        return _AXES[self.varies]

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [f"{self.measure} by {self.axis.lower()}", self.among]))


def tuning_of_run(
    stimulus: StimulusSettings, facts: Mapping[str, Any], conditions: Sequence[Condition]
) -> list[TuningCurve]:
    """Of the first measure, at the contrasts and sizes that the screen really gave, if known."""
    shown, real = stimulus.by_code, facts.get("conditions", {})
    known = [each for each in conditions if each.name in shown]
    curves = []
    for varies in _AXES:
        series: dict[str, list[Point]] = {}
        for each, among in zip(known, _others((shown[c.name] for c in known), varies), strict=True):
            at = real.get(each.name, {}).get(varies) or getattr(shown[each.name], varies) or 0
            at, measure = at * (100 if varies == "contrast" else 1), each.measures[0]
            point = Point(
                condition=each.name,
                at=round(at, 4),
                outcome=(measure.amplitude and measure.amplitude.outcome) or measure.outcome,
                amplitude=measure.amplitude,
            )
            series.setdefault(among, []).append(point)
        curves += [
            TuningCurve(
                measure=known[0].measures[0].name,
                varies=varies,
                among=among,
                points=sorted(_by_one_estimate(points), key=lambda point: point.at),
            )
            for among, points in series.items()
            if len({point.at for point in points}) > 1 and all(point.at for point in points)
        ]
    return curves


def tuning_plots(curves: Sequence[TuningCurve]) -> Iterator[Plot]:
    """One for each quantity that varies. A ring is no detected response."""
    for axis in dict.fromkeys(curve.axis for curve in curves):
        own = [curve for curve in curves if curve.axis == axis]
        series = [each for colour, curve in enumerate(own) for each in _series(curve, colour)]
        ticks = sorted({point.at for curve in own for point in curve.points})
        top = 1.1 * max(y or 0 for each in series for y in each.y) or 1
        label = next((p.amplitude.label for p in own[0].points if p.amplitude), "Amplitude")
        x = Axis(axis, (ticks[0] / 1.3, ticks[-1] * 1.3), log=True, ticks=ticks)
        yield Plot(f"{label} on {own[0].measure}", x, Axis("µV", (0, top)), series)


def _series(curve: TuningCurve, colour: int) -> Iterator[Series]:
    sizes = [point.amplitude.value if point.amplitude else None for point in curve.points]
    yield Series("line", [point.at for point in curve.points], sizes, colour, curve.among)
    for point, size in zip(curve.points, sizes, strict=True):
        if point.amplitude and point.amplitude.interval:
            yield Series(
                "line", [point.at] * 2, [max(y, 0) for y in point.amplitude.interval], colour
            )
        yield Series("dots" if point.outcome == "detected" else "rings", [point.at], [size], colour)


def _by_one_estimate(points: Sequence[Point]) -> Iterator[Point]:
    """A curve has amplitudes by phase or by power, whichever its largest is, and never both."""
    sizes = [(p.outcome == "detected", a.value, a.label) for p in points if (a := p.amplitude)]
    for point in points:
        is_alike = not point.amplitude or point.amplitude.label == max(sizes)[-1]
        yield point if is_alike else point.model_copy(update={"amplitude": None})


def _others(stimuli: Iterable[StimulusSettings], varies: str) -> list[str]:
    """For each, the other things in which they differ."""
    words = [each.words for each in stimuli]
    names = [n for n in ("field", *_AXES) if n != varies and len({w[n] for w in words}) > 1]
    return [", ".join(each[name] for name in names) for each in words]
