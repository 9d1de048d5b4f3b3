"""An average that comes without its sweeps: its noise is guessed, and its peaks must stand out."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsp.bootstrap import REPLICATES, Resampled
from dsp.components import ComponentSet
from dsp.hum import HumRemover
from dsp.peaks import FoundPeak, Peaks
from dsp.smoothing import Curves, Smoother

Array = NDArray[np.float64]

_RIPPLE_HZ, _KNEE_HZ, _SHORTEST_BASELINE_S = 45.0, 30.0, 0.04
#: The curve must fall so many times its noise to each side of the main peak; below the second
#: figure the peak is given with a warning.
_STANDS_OUT, _FAINT = 4.0, 8.0
#: Hum may have made the peak if it swings by more than this share of that fall.
_MOST_HUM = 0.8


def guessed_noise(smoother: Smoother, average: Array, times: Array) -> Resampled:
    """Replicates with noise like the average's own.

    That shows in its fast ripple and before the stimulus, and is taken to rise as 1/f below. Hum
    says nothing of other frequencies, so it is counted apart. It stays in the average.
    """
    hz, rest = smoother.hz, HumRemover(times).apply(average)
    colour = np.sqrt(1 + _KNEE_HZ / hz.clip(5))
    random = np.random.default_rng(0)
    errors = random.standard_normal((REPLICATES, smoother.size)) * colour
    lowest_hz = min(_RIPPLE_HZ, 0.6 * hz[-1])
    is_ripple = (hz >= lowest_hz) & (hz <= 2.2 * lowest_hz)
    size = np.sqrt(np.mean((smoother.coefficients(rest) / colour)[is_ripple] ** 2))
    if len(before := rest[times < 0]) * (times[1] - times[0]) >= _SHORTEST_BASELINE_S:
        size = max(size, before.std() / np.sqrt(2 * np.sum(colour**2)))
    hum = np.outer(random.standard_normal(REPLICATES), smoother.coefficients(average - rest))
    return Resampled(smoother.coefficients(average), errors * size + hum, math.inf)


def checked(
    peaks: Peaks, kind: ComponentSet, curves: Curves, average: Array, times: Array
) -> Peaks:
    """No test has shown a response, so no peak is clear unless the main one stands out."""
    by_name = {
        name: replace(peak, time_ci_s=None, amplitude_ci_volts=None)
        for name, peak in peaks.by_name.items()
    }
    ratio = peaks.ratio and (peaks.ratio[0], None)
    peaks, name = replace(peaks, by_name=by_name, ratio=ratio), kind.main
    if not (main := peaks.main_peak) or main.manual:
        return peaks
    fall = _prominence(curves, kind.main_component.sign, main)
    hum = math.sqrt(8) * np.std(average - HumRemover(times).apply(average))
    height = fall / (float(np.std(curves.volts - curves.volts[0])) + 1e-12)
    is_lost = hum > _MOST_HUM * fall or height <= _STANDS_OUT
    # Beside a large wave elsewhere, that wave is the better explanation.
    if is_lost and (main.is_clear or hum > np.ptp(curves.volts[0]) / 2):
        hint = f"{name} is unclear: it does not stand out of the trace's noise and hum."
        return peaks.without(name, {"faint": hint})
    if main.is_clear and height < _FAINT:
        faint = f"{name} is little larger than the trace's ripple, and may be noise."
        return replace(peaks, hints={**peaks.hints, "faint": faint})
    return peaks


def _prominence(curves: Curves, sign: int, peak: FoundPeak) -> float:
    """How far the average falls on both sides of a peak, within half and twice its time.

    Unlike a height, this does not move with the baseline, which slow noise shifts.
    """
    time_s, heights = peak.time_s, sign * (curves.volts[0] - peak.value_volts)
    before = (curves.times >= time_s / 2) & (curves.times <= time_s)
    after = (curves.times >= time_s) & (curves.times <= 2 * time_s)
    return -float(max(heights[side].min(initial=0) for side in (before, after)))
