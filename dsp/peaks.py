"""The times and sizes of a response's peaks, with bootstrap intervals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from dsp.average import Weight, as_rows
from dsp.bootstrap import RunningBootstrap
from dsp.components import COMPONENTS, ComponentSet
from dsp.extrema import Extrema, has_rival, highest, prominence
from dsp.naming import name_peaks
from dsp.smoothing import Curves, Smoother

Interval = tuple[float, float]

#: Below this many sweeps the spread is too poorly known to give an interval.
_FEWEST_FOR_INTERVAL = 5
_FEWEST_SAMPLES = 3
#: The main peak is unclear if more than this share of the replicates take another wave for it.
_ANOTHER_WAVE_S, _MOST_ASTRAY = 0.02, 0.15
#: Any other is if its interval reaches further from it: before the main peak, and after, where
#: waves are broader.
_FURTHEST_OFF_S = (0.011, 0.025)
#: A wave of the wrong sign looks inverted if it is so many times as prominent as the main peak:
#: where the main peak belongs, and anywhere else in its window.
_INVERTED_IN_PLACE = 1.1
_INVERTED_ELSEWHERE = 1.5
#: In an average without sweeps, the curve must fall so many times its noise to each side of it;
#: below the second figure it is given with a warning.
_STANDS_OUT, _FAINT = 5.0, 8.0


@dataclass(frozen=True)
class FoundPeak:
    time_s: float
    #: The 95% interval. None with too few sweeps, and under a cursor.
    time_ci_s: Interval | None
    #: From the baseline, with its sign.
    value_volts: float
    #: From `measured_from`, in the peak's own direction: a trough's depth is positive too.
    amplitude_volts: float
    amplitude_ci_volts: Interval | None
    #: The preceding peak's name, "trough" or "crest" if it is unclear, or "baseline".
    measured_from: str
    #: A second, separate peak in the window is nearly as large.
    double: bool = False
    #: The curve goes on rising beyond the search window, so the true peak may lie outside.
    at_edge: bool = False
    #: The operator placed it.
    manual: bool = False
    #: False if its time would mean nothing.
    is_clear: bool = True


@dataclass(frozen=True)
class Peaks:
    #: In order of time. A peak whose window lies outside the sweep is left out.
    by_name: Mapping[str, FoundPeak]
    main: str
    looks_inverted: bool = False
    #: That of `ComponentSet.ratio` and its interval, if both peaks are clear.
    ratio: tuple[float, Interval | None] | None = None
    #: In an average without sweeps, the main peak barely stands out.
    is_faint: bool = False

    @property
    def clear(self) -> dict[str, FoundPeak]:
        return {name: peak for name, peak in self.by_name.items() if peak.is_clear}

    @property
    def main_peak(self) -> FoundPeak | None:
        return self.by_name.get(self.main)

    def is_precise(self, width_s: float) -> bool:
        """A peak at its window's edge never is: the edge pins its time, however noisy it is."""
        peak = self.main_peak
        return bool(
            peak and peak.time_ci_s and not peak.at_edge and np.ptp(peak.time_ci_s) <= width_s
        )

    def hints(self) -> list[str]:
        """What the operator should know before trusting these peaks."""
        hints = []
        if self.looks_inverted:
            hints.append(
                f"The response looks inverted: its largest wave has the wrong sign for {self.main}."
                " Check the leads, or switch the polarity."
            )
        if self.is_faint and self.main in self.clear:
            hints.append(f"{self.main} is little larger than the trace's ripple, and may be noise.")
        for name, peak in self.clear.items():
            if peak.double:
                hints.append(f"{name} has two peaks of like size. Check which one was taken.")
            if peak.at_edge and name == self.main:
                hints.append(f"{name} may lie beyond the edge of its search window. Widen it.")
        return hints


class PeakTracker:
    """Follows one channel's average. `windows` sets the search windows of the peaks it names.

    With `is_average` it gets one trace, which is an average already, and gives no intervals.
    """

    def __init__(
        self,
        times: NDArray[np.float64],
        components: str = "reversal",
        windows: Mapping[str, Interval] | None = None,
        is_average: bool = False,
    ):
        self._is_average = is_average
        self._set = COMPONENTS[components]
        self._times = times
        for name, window in (windows or {}).items():
            self._check_window(name, window)
        self._windows = windows or {}
        self._sum = np.zeros(len(times))
        self._weight = 0.0
        self._smoother = self._smoother_for_windows()
        self._bootstrap = RunningBootstrap(self._smoother.size)

    def add(self, traces: NDArray[np.float64], weights: Weight = 1.0) -> None:
        """Take a baseline-corrected sweep, or several as rows, with weights in the average."""
        traces, weights = as_rows(traces, weights)
        self._sum += weights @ traces
        self._weight += weights.sum()
        self._bootstrap.add(self._smoother.coefficients(traces), weights)

    @property
    def average(self) -> NDArray[np.float64]:
        return self._sum / self._weight

    def result(self, cursors: Mapping[str, float] | None = None) -> Peaks:
        """The peaks so far. `cursors` gives the times at which the operator has put some."""
        cursors = cursors or {}
        if self._bootstrap.count == 0:
            return Peaks({}, self._set.main)
        if self._is_average:
            resampled = self._smoother.guessed_noise(self.average, self._times)
        else:
            resampled = self._bootstrap.result()
        curves = self._smoother.curves(resampled)
        placed = {name: self._at_cursor(curves, time_s) for name, time_s in cursors.items()}
        found = name_peaks(curves, self._set, self._windows, placed)
        widening = None
        if self._bootstrap.count >= _FEWEST_FOR_INTERVAL or self._is_average:
            widening = stdtrit(max(resampled.degrees_of_freedom, 1), 0.975) / ndtri(0.975)
        by_name: dict[str, FoundPeak] = {}
        for name in (name for name in self._set.names if name in found):
            peak = _describe(curves, self._set, found, name, widening, by_name)
            by_name[name] = replace(peak, is_clear=_is_clear(peak, found[name], self._set, name))
        height = math.inf
        if self._is_average and self._set.main in found:
            height = _over_noise(curves, self._set, by_name[self._set.main], found[self._set.main])
            by_name = {name: _untested(peak, height) for name, peak in by_name.items()}
            widening = None
        inverted = self._set.main in found and _looks_inverted(
            curves, self._set, found[self._set.main]
        )
        ratio = _ratio(self._set, found, by_name, widening)
        return Peaks(by_name, self._set.main, inverted, ratio, height < _FAINT)

    def _smoother_for_windows(self) -> Smoother:
        first, last = self._windows.get(self._set.main, self._set.main_window_s)
        limits = [first / 2, 2 * last]
        limits += [limit for window in self._windows.values() for limit in window]
        return Smoother(self._times, min(limits), max(limits))

    def _at_cursor(self, curves: Curves, time_s: float) -> Extrema:
        """The value is that of the average as the operator sees it, without smoothing."""
        value = np.interp(time_s, self._times, self.average)
        column = curves.volts[:, np.abs(curves.times - time_s).argmin()]
        # Beyond the stretch that is searched there are no replicates, and so no interval.
        beyond = not curves.times[0] <= time_s <= curves.times[-1]
        errors = np.full(len(column), np.nan) if beyond else column - column[0]
        errors[0] = 0.0
        return Extrema(np.full(len(column), time_s), value + errors)

    def _check_window(self, name: str, window: Interval) -> None:
        if name not in self._set.names:
            raise ValueError(f"No peak '{name}'. Choose from {', '.join(self._set.names)}.")
        (first, last), (start, stop) = window, self._times[[0, -1]] * 1e3
        if np.count_nonzero((self._times >= first) & (self._times <= last)) < _FEWEST_SAMPLES:
            raise ValueError(
                f"The window for {name}, {first * 1e3:g} to {last * 1e3:g} ms, holds fewer than "
                f"{_FEWEST_SAMPLES} samples. Choose one within the sweep, {start:g} to {stop:g} ms."
            )


def _describe(
    curves: Curves,
    kind: ComponentSet,
    found: Mapping[str, Extrema],
    name: str,
    widening: float | None,
    earlier: Mapping[str, FoundPeak],
) -> FoundPeak:
    place = kind.names.index(name)
    peak, sign = found[name], kind.components[place].sign
    before = kind.names[place - 1] if place and kind.names[place - 1] in found else None
    amplitudes = _amplitudes(kind, found, name)
    manual = peak.window_s is None
    # A flat trough has no time to speak of, but it has a depth.
    if before and not earlier[before].is_clear:
        before = "trough" if sign > 0 else "crest"
    return FoundPeak(
        time_s=float(peak.times[0]),
        time_ci_s=None if manual else _interval(peak.times, widening),
        value_volts=float(peak.volts[0]),
        amplitude_volts=float(amplitudes[0]),
        amplitude_ci_volts=_interval(amplitudes, widening),
        measured_from=before or "baseline",
        double=name == kind.main and has_rival(curves, sign, peak),
        at_edge=peak.at_edge,
        manual=manual,
    )


def _amplitudes(kind: ComponentSet, found: Mapping[str, Extrema], name: str) -> NDArray[np.float64]:
    place = kind.names.index(name)
    before = found.get(kind.names[place - 1]) if place else None
    return kind.components[place].sign * (found[name].volts - (before.volts if before else 0.0))


def _ratio(
    kind: ComponentSet,
    found: Mapping[str, Extrema],
    peaks: Mapping[str, FoundPeak],
    widening: float | None,
) -> tuple[float, Interval | None] | None:
    if not (kind.ratio and all(name in peaks and peaks[name].is_clear for name in kind.ratio)):
        return None
    above, below = (_amplitudes(kind, found, name) for name in kind.ratio)
    if below[0] <= 0:
        return None
    ratios = above / below.clip(1e-3 * below[0])
    return float(ratios[0]), _interval(ratios, widening)


def _over_noise(curves: Curves, kind: ComponentSet, main: FoundPeak, extrema: Extrema) -> float:
    """How far the curve falls to both sides of the main peak, in its noise."""
    if main.manual or not (main.is_clear and extrema.is_summit):
        return math.inf if main.manual else 0.0
    fall = prominence(curves, kind.components[kind.names.index(kind.main)].sign, extrema)
    return fall / (float(np.std(curves.volts - curves.volts[0])) + 1e-12)


def _untested(peak: FoundPeak, height: float) -> FoundPeak:
    """No test has shown a response, so no peak is clear unless the main one stands out."""
    is_clear = peak.manual or (peak.is_clear and height > _STANDS_OUT)
    return replace(peak, time_ci_s=None, amplitude_ci_volts=None, is_clear=is_clear)


def _is_clear(peak: FoundPeak, extrema: Extrema, kind: ComponentSet, name: str) -> bool:
    """The main peak has hints of its own for a wide interval and for its window's edge."""
    if peak.manual:
        return True
    if name == kind.main:
        astray = np.abs(extrema.times - peak.time_s) > _ANOTHER_WAVE_S
        return peak.time_ci_s is None or bool(astray.mean() <= _MOST_ASTRAY)
    reach_s = np.abs(np.subtract(peak.time_ci_s or peak.time_s, peak.time_s)).max()
    is_early = kind.names.index(name) < kind.names.index(kind.main)
    return extrema.is_summit and bool(reach_s <= _FURTHEST_OFF_S[not is_early])


def _interval(values: NDArray[np.float64], widening: float | None) -> Interval | None:
    """Percentiles of the replicates, widened as Student's t widens a normal interval."""
    if widening is None or np.isnan(values).any():
        return None
    below, above = widening * (
        np.quantile(values[1:], [0.025, 0.975], method="weibull") - values[0]
    )
    return float(values[0] + min(below, 0)), float(values[0] + max(above, 0))


def _looks_inverted(curves: Curves, kind: ComponentSet, main: Extrema) -> bool:
    """Upside down, a neighbour is taken for the main peak, which shows with the wrong sign."""
    if main.window_s is None:
        return False
    sign = kind.components[kind.names.index(kind.main)].sign
    opposite = highest(curves, -sign, *main.window_s)
    if opposite is None:
        return False
    in_place = kind.usual_s[0] <= opposite.times[0] <= max(kind.usual_s[1], main.times[0])
    ratio = _INVERTED_IN_PLACE if in_place else _INVERTED_ELSEWHERE
    wrong, right = prominence(curves, -sign, opposite), prominence(curves, sign, main)
    return wrong > ratio * right
