"""One number that was measured: a row of the table that every output draws."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, computed_field

from veplab.flags import Flag

Outcome = Literal["detected", "not detected", "not measured"]

Z95 = 1.96


class Estimate(BaseModel, frozen=True):
    #: The metric's name, as in "P100 latency".
    label: str = ""
    #: Without one, a flag gives the reason.
    value: float | None = None
    #: Of 95%. None where that is unknown, as under the operator's cursor.
    interval: tuple[float, float] | None = None
    #: The standardised measurement error: the standard error of this very number.
    sme: float | None = None
    unit: str = ""
    #: What an amplitude is measured from.
    measured_from: str | None = None
    #: Of a number with a test of its own, as a harmonic has. Others go by their measure's.
    outcome: Outcome | None = None
    p_value: float | None = None
    flags: tuple[Flag, ...] = ()

    @property
    def number(self) -> float:
        """The value of a row that is known to have one."""
        assert self.value is not None, self.label
        return self.value

    @property
    def error(self) -> float | None:
        """The standard error that the interval implies."""
        return self.interval and (self.interval[1] - self.interval[0]) / (2 * Z95)

    @property
    def remarks(self) -> list[str]:
        origin = [f"from {self.measured_from}"] if self.measured_from else []
        sme = [] if self.sme is None else [f"SME {self.written(self.sme)}"]
        return [*origin, *sme, *(flag.code.replace("-", " ") for flag in self.flags)]

    def written(self, number: float) -> str:
        digits = {"°": 0, "sectors": 0, "ms": 1, "µV·ms": 1}.get(self.unit, 2)
        return f"{number:z.{digits}f}"

    @property
    def value_text(self) -> str:
        unit = f" {self.unit}" if self.unit[:1].isalpha() else self.unit
        return "" if self.value is None else self.written(self.value) + unit

    @property
    def interval_text(self) -> str:
        return " to ".join(map(self.written, self.interval or ()))

    @computed_field  # type: ignore[prop-decorator]
    @property
    def text(self) -> str:
        interval = f" (95%: {self.interval_text})" if self.interval else ""
        return ", ".join(filter(None, [self.value_text + interval, *self.remarks])) or "no value"

    def without_value(self) -> Self:
        return type(self)(label=self.label, unit=self.unit)


def scaled(value: ArrayLike | None, factor: float) -> Any:
    """A number or several, in the units and to the precision in which results are stored."""
    if value is None or not np.isfinite(value).all():
        return None
    return np.round(np.multiply(value, factor), 4).tolist()


def mean_within_noise(runs: Sequence[Estimate], weights: Sequence[float] | None = None) -> Estimate:
    """Its interval holds the noise within the runs, and not how much runs vary."""
    values = np.array([run.number for run in runs])
    shares = np.divide(weights, sum(weights)) if weights else np.full(len(runs), 1 / len(runs))
    value = shares @ (np.unwrap(values, period=360) if runs[0].unit == "°" else values)
    intervals, interval, sme = [run.interval for run in runs if run.interval], None, None
    if len(intervals) == len(runs):
        errors = shares[:, None] * (np.array(intervals) - values[:, None])
        interval = scaled(value + np.linalg.norm(errors, axis=0) * [-1, 1], 1)
        # Noise gives every run some amplitude, and their mean must not make a response of that.
        if any(low == 0 for low, _ in intervals):
            interval[0] = 0.0
    if all(run.sme is not None for run in runs):
        sme = scaled(np.linalg.norm(shares * [run.sme for run in runs]), 1)
    mean = derived(runs, scaled(value, 1), interval, sme=sme, outcome=runs[0].outcome)
    if any(run.outcome == "detected" for run in runs):
        flags = tuple(flag for flag in mean.flags if flag.code != "not-detected")
        return mean.model_copy(update={"outcome": "detected", "flags": flags})
    return mean


def derived(
    sources: Sequence[Estimate], value: float, interval: tuple[float, float] | None, **more: Any
) -> Estimate:
    """A number that is worked out from others keeps their label, unit, origins and flags."""
    flags = {flag.code: flag for each in sources for flag in each.flags}
    origins = dict.fromkeys(each.measured_from for each in sources if each.measured_from)
    about: dict[str, Any] = {
        "label": sources[0].label,
        "unit": sources[0].unit,
        "flags": tuple(flags.values()),
    }
    about["measured_from"] = " or ".join(origins) or None
    return Estimate(value=value, interval=interval, **about | more)
