"""The user's own metrics, each in a fixed window. They need no response and no peak."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from dsp import window_intervals, windows
from dsp.average import RunningAverage
from dsp.bootstrap import Resampled, RunningBootstrap
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, scaled
from veplab.setting_types import WindowMetric

Array = NDArray[np.float64]

#: Below this many sweeps the spread is too poorly known to give an interval.
_FEWEST_FOR_INTERVAL = 5
_FEWEST_SAMPLES = 3


class _Kind(NamedTuple):
    read: Callable[[Array, windows.Window], Array]
    unit: str
    #: For a methods paragraph.
    words: str
    #: The percentage, where none is given.
    percent: float = 100


#: Without the "positive-" or "negative-" that some begin with.
_KINDS = {
    "mean": _Kind(windows.mean, "µV", "mean amplitude"),
    "area": _Kind(windows.area, "µV·ms", "signed area"),
    "peak": _Kind(windows.peak, "µV", "most {} value"),
    "peak-to-peak": _Kind(windows.peak_to_peak, "µV", "highest less the lowest value"),
    "peak-latency": _Kind(windows.peak_latency, "ms", "latency of {1:g}% of the {0} peak"),
    "area-latency": _Kind(windows.area_latency, "ms", "latency of {1:g}% of the {0} area", 50),
}
#: Of these, the average's is the mean of the single sweeps'.
_LINEAR = (windows.mean, windows.area)


def describe_metric(metric: WindowMetric) -> str:
    kind = _KINDS[metric.plain_kind]
    words = kind.words.format(metric.polarity, metric.percent or kind.percent)
    return f"the {words.replace('100% of ', '')} from {metric.from_ms:g} to {metric.to_ms:g} ms"


def check_windows(metrics: Mapping[str, WindowMetric], times_ms: Array) -> None:
    for name, metric in metrics.items():
        if problem := _misfit(name, metric, times_ms):
            raise InputError(problem)


def _misfit(name: str, metric: WindowMetric, times_ms: Array) -> str | None:
    (first, last), step = times_ms[[0, -1]], times_ms[1] - times_ms[0]
    window = f"The metric {name} runs from {metric.from_ms:g} to {metric.to_ms:g} ms"
    if metric.from_ms < first - step or metric.to_ms > last + step:
        return f"{window}, and the sweep from {first:z.0f} to {last:.0f}. Widen --window."
    inside = windows.nearest_samples(times_ms, metric.from_ms, metric.to_ms)
    if len(times_ms[inside]) < _FEWEST_SAMPLES:
        return f"{window}, which holds fewer than {_FEWEST_SAMPLES} samples. Give it in ms."
    return None


class _Error(NamedTuple):
    """Of a linear metric, from the scatter of single sweeps."""

    variance: float
    freedom: float

    def plus(self, other: "_Error") -> "_Error":
        """By Welch and Satterthwaite."""
        variance = self.variance + other.variance
        parts = sum(each.variance**2 / each.freedom for each in (self, other))
        return _Error(variance, variance**2 / parts if parts else self.freedom)


@dataclass(frozen=True)
class NoisyAverage:
    """A waveform in µV, and what is known of its noise."""

    times_ms: Array
    mean_uv: Array
    #: None without enough sweeps.
    replicates: Resampled | None = None
    errors: Mapping[str, _Error] | None = None

    def without_noise(self) -> Self:
        return type(self)(self.times_ms, self.mean_uv)

    def minus(self, other: Self) -> Self:
        mean, ours, theirs = self.mean_uv - other.mean_uv, self.replicates, other.replicates
        if not (ours and theirs and self.errors and other.errors):
            return type(self)(self.times_ms, mean)
        sizes = (_Error(each.errors.var(), each.degrees_of_freedom) for each in (ours, theirs))
        # Replicates of the same number were drawn alike.
        errors = ours.errors - np.roll(theirs.errors, 1, axis=0)
        replicates = Resampled(mean, errors, _Error.plus(*sizes).freedom)
        both = {name: error.plus(other.errors[name]) for name, error in self.errors.items()}
        return type(self)(self.times_ms, mean, replicates, both)

    def estimates(self, metrics: Mapping[str, WindowMetric]) -> dict[str, Estimate]:
        return {name: self._estimate(name, metric) for name, metric in metrics.items()}

    def _estimate(self, name: str, metric: WindowMetric) -> Estimate:
        kind, read = _KINDS[metric.plain_kind], _reading(metric, self.times_ms)
        blank = Estimate(label=name, unit=kind.unit)
        if problem := _misfit(name, metric, self.times_ms):
            return blank.model_copy(update={"flags": (Flag("window", problem),)})
        if np.isnan(value := read(self.mean_uv[None])[0]):
            text = f"{name} has no value, since no {metric.polarity} wave rises in its window."
            return blank.model_copy(update={"flags": (Flag("no-wave", text),)})
        interval, sme = self._interval(name, kind, read, value)
        sign = -1 if metric.polarity == "negative" and kind.unit != "ms" else 1
        numbers = {"value": scaled(value, sign), "sme": scaled(sme, 1)}
        return blank.model_copy(
            update=numbers | {"interval": interval and tuple(sorted(scaled(interval, sign)))}
        )

    def _interval(
        self, name: str, kind: _Kind, read: window_intervals.Reading, value: float
    ) -> tuple[tuple[float, float] | None, float | None]:
        """With the standardised measurement error."""
        if not (self.replicates and self.errors):
            return None, None
        if kind.read in _LINEAR:
            sme = float(np.sqrt(self.errors[name].variance))
            reach = window_intervals.students_95(self.errors[name].freedom) * sme
            return (value - reach, value + reach), sme
        find = window_intervals.of_time if kind.unit == "ms" else window_intervals.of_extreme
        if not (found := find(read, self.replicates)):
            return None, None
        least = 0 if kind.read is windows.peak_to_peak else -np.inf
        sme = float(np.nanstd(read(self.mean_uv + self.replicates.errors)))
        return (max(min(found[0], value), least), max(found[1], value)), sme


def _reading(metric: WindowMetric, times_ms: Array) -> window_intervals.Reading:
    """A negative wave is read with its sign turned."""
    kind = _KINDS[metric.plain_kind]
    inside = windows.nearest_samples(times_ms, metric.from_ms, metric.to_ms)
    window = windows.Window(times_ms, inside, (metric.percent or kind.percent) / 100)
    sign = -1 if metric.polarity == "negative" else 1
    return lambda curves: kind.read(sign * curves, window)


class WindowTracker:
    """Follows one derivation's sweeps for these metrics, in constant memory."""

    def __init__(self, metrics: Mapping[str, WindowMetric], times_ms: Array) -> None:
        self._times_ms = times_ms
        self._bootstrap = RunningBootstrap(len(times_ms))
        self._names = list(metrics)
        self._readings = [
            _reading(each, times_ms) if _KINDS[each.plain_kind].read in _LINEAR else None
            for each in metrics.values()
        ]
        self._values = RunningAverage((1, len(metrics)))

    def add(self, traces: Array, weights: Array) -> None:
        """In volts, as rows."""
        self._bootstrap.add(traces_uv := traces * 1e6, weights)
        columns = [read(traces_uv) if read else np.zeros(len(traces)) for read in self._readings]
        for values, weight in zip(np.column_stack(columns), weights, strict=True):
            self._values.add(values[None], float(weight))

    def average(self) -> NoisyAverage | None:
        """None until there is a sweep."""
        if not (count := self._bootstrap.count):
            return None
        replicates, spread = self._bootstrap.result(), self._values.standard_error()
        average = NoisyAverage(self._times_ms, replicates.mean)
        if count < _FEWEST_FOR_INTERVAL or spread is None:
            return average
        errors = {n: _Error(e**2, count - 1) for n, e in zip(self._names, spread[0], strict=True)}
        return replace(average, replicates=replicates, errors=errors)


def window_rows(
    metrics: Mapping[str, WindowMetric], average: NoisyAverage | None
) -> dict[str, Estimate]:
    """Without an average, the rows have no value."""
    if average:
        return average.estimates(metrics)
    return {n: Estimate(label=n, unit=_KINDS[m.plain_kind].unit) for n, m in metrics.items()}
