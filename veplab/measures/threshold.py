"""A threshold as results state it, from a run's sweeps or from another system's amplitudes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from dsp.threshold import Array, Limb, Steps, corrected, fit_limb, stands_out
from veplab.flags import Flag
from veplab.measures.acuity import logmar
from veplab.measures.estimate import Estimate, scaled
from veplab.measures.plot import Axis, Plot, Series
from veplab.setting_types import Conversion

#: A limit that is known less well than this, in log units to each side, is flagged.
_IMPRECISE = 0.3


@dataclass(frozen=True)
class Scale:
    """What is stepped."""

    key: str
    label: str
    axis: str
    unit: str
    #: 1 if larger values are harder to see, and -1 if smaller ones are.
    sign: int
    #: The shortest and the longest fall of the response, in log units.
    falls: tuple[float, float]

    @property
    def unknown(self) -> Estimate:
        return Estimate(label=self.label, unit=self.unit)

    def place(self, values: ArrayLike) -> Array:
        return self.sign * np.log10(values)

    def value(self, places: ArrayLike) -> Array:
        return 10 ** (self.sign * np.asarray(places))


FREQUENCY = Scale(
    "limit_cpd", "Spatial frequency limit", "Spatial frequency (cpd)", "cpd", 1, (0.15, 0.9)
)
CONTRAST = Scale("threshold_percent", "Contrast threshold", "Contrast (%)", "%", -1, (0.4, 2.0))


class Step(BaseModel, frozen=True):
    at: float
    sweeps: int
    #: Corrected for the `noise` that is left in it.
    amplitude: float
    noise: float
    significant: bool


class Curve(BaseModel, frozen=True):
    """The steps that were shown, from the easiest on, and what they say."""

    steps: list[Step]
    threshold: Estimate
    #: In place of a value, the side of `bound` on which the threshold lies.
    bounded: Literal["above", "below"] | None = None
    bound: float | None = None
    #: Where the fitted line leaves the plateau, and the plateau's amplitude.
    line: tuple[float, float] | None = None

    @property
    def reason(self) -> str | None:
        return self.threshold.flags[0].text if self.threshold.value is None else None


def fit_curve(scale: Scale, steps: Steps) -> Limb:
    return fit_limb(steps, np.geomspace(*scale.falls, 6))


def curve_of(scale: Scale, steps: Steps, limb: Limb, has_response: bool) -> Curve:
    shown = steps.counts > 0
    values, amplitudes = scale.value(steps.places[shown]), steps.amplitudes[shown]
    noises = limb.noise / np.sqrt(steps.counts[shown])
    columns = values, steps.counts[shown], corrected(amplitudes, noises), noises
    significant = stands_out(amplitudes, noises) & has_response
    points = [
        Step(at=at, sweeps=sweeps, amplitude=size, noise=noise, significant=is_significant)
        for (at, sweeps, size, noise), is_significant in zip(
            scaled(np.transpose(columns), 1), significant.tolist(), strict=True
        )
    ]
    if not has_response or limb.is_open:
        return _bounded(scale, points, limb, has_response, is_noise_known=bool(steps.noise))
    rough = Flag(
        "imprecise",
        f"The {scale.label.lower()} is known only within a factor of {10**limb.precision:.1f}. "
        "More sweeps, or more steps near it, would narrow that.",
    )
    threshold = Estimate(
        label=scale.label,
        value=scaled(scale.value(limb.end), 1),
        interval=scaled(np.sort(scale.value(limb.interval)), 1),
        unit=scale.unit,
        flags=(rough,) if limb.precision > _IMPRECISE else (),
    )
    line = scaled((float(scale.value(limb.start)), limb.plateau), 1)
    return Curve(steps=points, threshold=threshold, line=line)


def _bounded(
    scale: Scale, points: list[Step], limb: Limb, has_response: bool, is_noise_known: bool
) -> Curve:
    """A response that never falls lasts at least to the last step at which it was seen."""
    seen = [each.at for each in points if each.significant]
    bound = (seen or [points[0].at])[-1]
    side: Literal["above", "below"] = "above" if has_response == (scale.sign > 0) else "below"
    lies = f"the {scale.label.lower()} lies {side} {bound:.3g} {scale.unit}"
    if has_response:
        flag = Flag("bound", f"The response does not fall to zero within the steps, so {lies}.")
    elif is_noise_known:
        flag = Flag("bound", f"No response appeared: either {lies}, or the noise hides it.")
    else:
        text = (
            "No amplitude stands out of the others, so the response never appears or never falls."
        )
        flag = Flag("bound", f"{text} Give the column 'noise' to tell which.")
    threshold = scale.unknown.model_copy(update={"flags": (flag,)})
    if not (has_response or is_noise_known):
        return Curve(steps=points, threshold=threshold)
    return Curve(steps=points, threshold=threshold, bounded=side, bound=bound)


def threshold_rows(
    scale: Scale, threshold: Estimate, conversion: Conversion | None
) -> dict[str, Estimate]:
    rows = {scale.key: threshold}
    if conversion and scale is FREQUENCY:
        rows["logmar"] = logmar(threshold.value, conversion)
    return rows


def curve_plot(scale: Scale, curve: Curve, unit: str = "µV") -> Plot:
    """A ring is a step that does not stand out of its noise."""
    steps, found = sorted(curve.steps, key=lambda step: step.at), curve.threshold
    at = [step.at for step in steps]
    top = 1.25 * max(max(step.amplitude, step.noise) for step in steps) or 1
    series = [Series("line", at, [step.noise for step in steps], None, "Noise")]
    if curve.line and found.interval:
        (low, high), (start, plateau) = found.interval, curve.line
        series.append(Series("area", [low, high, high, low], [0, 0, top, top], 1))
        series.append(Series("line", [start, found.number], [plateau, 0], 1))
    series.append(Series("dots", at, [s.amplitude if s.significant else None for s in steps], 0))
    series.append(Series("rings", at, [None if s.significant else s.amplitude for s in steps], 0))
    first, last = min(at[0], *found.interval or at), max(at[-1], *found.interval or at)
    ticks = [
        tick for tick in (2.0**power for power in range(-4, 8)) if first / 1.3 < tick < 1.3 * last
    ]
    said = found.value_text or (f"{curve.bounded} {curve.bound:.3g}" if curve.bounded else "none")
    x = Axis(scale.axis, (first / 1.3, last * 1.3), log=True, ticks=ticks)
    return Plot(f"{scale.label}: {said}", x, Axis(unit, (0, top)), series)
