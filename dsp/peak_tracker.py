"""Follows one channel's sweeps, and reads the peaks of those that hold the same response."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsp.average import Weight, as_rows
from dsp.bootstrap import Resampled, RunningBootstrap
from dsp.components import ComponentSet
from dsp.extrema import Extrema
from dsp.finished import checked, guessed_noise
from dsp.naming import name_peaks
from dsp.peaks import Interval, Peaks, describe_peaks
from dsp.smoothing import Curves, Smoother
from dsp.stretches import Part, Stretches

Array = NDArray[np.float64]

#: Below this many sweeps the spread is too poorly known to give an interval.
_FEWEST_FOR_INTERVAL = 5
_FEWEST_SAMPLES = 3
#: A response has changed if it falls below this share of its size, or moves by this share of the
#: main peak's usual time. Healthy ones vary by less.
_SMALLER, _MOVED = 0.6, 0.08
#: A part of a run has a main peak of its own if that is so many standard errors high.
_OWN_ERRORS = 4.0
#: The main peak's width, as a share of its usual time.
_WIDTH = 0.09


class PeakTracker:
    """`windows` sets the search windows of the peaks it names.

    With `is_average` it gets one trace, which is an average already, and gives no intervals.
    """

    def __init__(
        self,
        times: Array,
        components: ComponentSet,
        windows: Mapping[str, Interval] | None = None,
        is_average: bool = False,
    ):
        self._is_average = is_average
        self._set = components
        self._times = times
        for name, window in (windows or {}).items():
            self._check_window(name, window)
        self._windows = windows or {}
        self._sum = np.zeros(len(times))
        self._weight = 0.0
        self._smoother = self._smoother_for_windows()
        self._bootstrap = RunningBootstrap(self._smoother.size)
        self._stretches = Stretches(self._smoother.size)

    def add(self, traces: Array, weights: Weight = 1.0, worths: Sequence[int] = ()) -> None:
        """Take a baseline-corrected sweep, or several as rows, with weights in the average.

        `worths` says how many sweeps each stands for, if not for one.
        """
        traces, weights = as_rows(traces, weights)
        self._sum += weights @ traces
        self._weight += weights.sum()
        values = self._smoother.coefficients(traces)
        multipliers = self._bootstrap.add(values, weights)
        self._stretches.add(values, weights, multipliers, np.array(worths or [1] * len(values)))

    @property
    def average(self) -> Array:
        return self._sum / self._weight

    def result(self, cursors: Mapping[str, float] | None = None) -> Peaks:
        """The peaks so far. `cursors` gives the times at which the operator has put some."""
        cursors = cursors or {}
        if self._bootstrap.count == 0:
            return Peaks({}, self._set.main)
        if self._is_average:
            guessed = guessed_noise(self._smoother, self.average, self._times)
            peaks, curves = self._read(guessed, cursors)
            return checked(peaks, self._set, curves, self.average, self._times)
        whole = self._bootstrap.result()
        peaks, _ = self._read(whole, cursors)
        main = peaks.main_peak
        if main and (parts := self._stretches.split(whole, self._features(main.time_s))):
            return self._of_changed(peaks, parts, cursors)
        return peaks

    def _read(
        self, resampled: Resampled, cursors: Mapping[str, float], is_part: bool = False
    ) -> tuple[Peaks, Curves]:
        curves = self._smoother.curves(resampled)
        placed = {name: self._at_cursor(curves, at_s, is_part) for name, at_s in cursors.items()}
        found = name_peaks(curves, self._set, self._windows, placed)
        has_intervals = self._bootstrap.count >= _FEWEST_FOR_INTERVAL or self._is_average
        freedom = resampled.degrees_of_freedom if has_intervals else None
        window_s = self._windows.get(self._set.main)
        return describe_peaks(curves, self._set, found, freedom, window_s), curves

    def _features(self, time_s: float) -> Array:
        """What to weigh the coefficients by, for the size of a main peak there and its shift."""
        width_s, (before_s, after_s) = _WIDTH * self._set.main_component.at_s, self._set.spacings_s
        offsets_s = np.array([0, before_s, after_s, -1.3 * width_s, 1.3 * width_s])
        bells = np.exp(-0.5 * ((self._times - time_s - offsets_s[:, None]) / width_s) ** 2)
        bells /= bells.sum(axis=1, keepdims=True).clip(1e-12)
        shares = np.array([[1, -0.5, -0.5, 0, 0], [0, 0, 0, -1, 1]])
        shapes = self._set.main_component.sign * shares @ bells
        return self._stretches.whitened(self._smoother.coefficients(shapes))

    def _size(self, part: Part, time_s: float) -> tuple[float, float]:
        """Of a main peak at that time, with its standard error."""
        weights = self._features(time_s)[0]
        return float(part.resampled.mean @ weights), float(np.std(part.resampled.errors @ weights))

    def _of_changed(
        self, whole: Peaks, parts: tuple[Part, Part], cursors: Mapping[str, float]
    ) -> Peaks:
        """A response that moved has no one time, and one that shrank is read where it is large."""
        name = self._set.main
        read = [self._read(part.resampled, cursors, is_part=True)[0] for part in parts]
        times_s = [peaks.by_name[name].time_s for peaks in read]
        sizes, errors = np.transpose(list(map(self._size, parts, times_s)))
        has_own = all(name in peaks.clear for peaks in read) and all(sizes > _OWN_ERRORS * errors)
        if has_own and np.ptp(times_s) > _MOVED * self._set.main_component.at_s:
            moved = (
                f"{name} is unclear: the response moved during the run, from "
                f"{times_s[0] * 1e3:.0f} ms in accepted {parts[0]} to {times_s[1] * 1e3:.0f} ms in "
                f"{parts[1]}. Check the timing and the subject's alertness, and record again, or "
                "leave one part out in review."
            )
            return whole.without(name, {"response-changed": moved})
        large = int(sizes.argmax())
        # The change itself passes for noise in the whole run. A second reading is another matter.
        has_two_readings = name not in whole.clear and "noisy" not in whole.hints
        if has_two_readings or sizes[large] <= 0:
            return whole
        share = self._size(parts[1 - large], times_s[large])[0] / sizes[large]
        if max(share, sizes.min() / sizes.max() if has_own else 0) > _SMALLER:
            return whole
        hint = (
            f"The response changed during the run. The peaks are those of accepted {parts[large]}; "
            f"in {parts[1 - large]} it has {max(share, 0):.0%} of that size, so the whole run's "
            "average shows it smaller. Check fixation, the stimulus and the electrodes, and record "
            "again, or leave those sweeps out in review."
        )
        return replace(read[large], hints={"response-changed": hint, **read[large].hints})

    def _smoother_for_windows(self) -> Smoother:
        first, last = self._windows.get(self._set.main, self._set.main_window_s)
        limits = [first / 2, 2 * last]
        limits += [limit for window in self._windows.values() for limit in window]
        return Smoother(self._times, min(limits), max(limits))

    def _at_cursor(self, curves: Curves, time_s: float, is_part: bool) -> Extrema:
        """Of the whole run, the value is that which the operator sees, without smoothing."""
        column = curves.volts[:, np.abs(curves.times - time_s).argmin()]
        # Beyond the stretch that is searched there are no replicates, and so no interval.
        beyond = not curves.times[0] <= time_s <= curves.times[-1]
        seen = np.interp(time_s, self._times, self.average)
        errors = np.full(len(column), np.nan) if beyond else column - column[0]
        errors[0] = 0.0
        value = column[0] if is_part and not beyond else seen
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
