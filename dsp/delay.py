"""How much later one response is than another, by aligning the whole of both."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dsp.matched_filter import Waves, envelope

Array = NDArray[np.float64]

#: No longer delay is sought.
LONGEST_S = 0.1
#: A slope is taken over so much to each side, and no step of Newton's method is longer.
_AROUND_S, _NEWTON_STEPS = 0.004, 5


@dataclass(frozen=True)
class Alignment:
    #: Positive if the second is later.
    delay_s: float
    #: Half its 95% interval. Infinite if the best match lies at the end of the search.
    reach_s: float
    #: The correlation of the aligned responses, without their noise, and its standard error.
    likeness: float
    likeness_error: float
    #: For each response, its projection on the other, in its own standard errors.
    matches: tuple[float, float]
    #: By how many standard errors the next best match is worse, and one that is upside down.
    over_rival: float
    over_inverse: float


def align(first: Waves, second: Waves) -> Alignment:
    times = first.times
    step, window = times[1] - times[0], first.window(times)
    reach = min(round(LONGEST_S / step), len(times) // 2)
    lags = np.arange(-reach, reach + 1)
    ours, theirs = window * first.mean, window * second.mean
    # For each lag, what either mean is projected on.
    on_first = window * _shifted(theirs, lags)
    on_second = window * _shifted(ours, -lags)
    fits = np.tensordot(on_first, first.mean, 2)
    best = int(fits.argmax())

    def over(other: int, sign: int) -> float:
        variance = first.variance(on_first[best] - sign * on_first[other])
        variance += second.variance(on_second[best] - sign * on_second[other])
        return float((fits[best] - sign * fits[other]) / np.sqrt(variance + 1e-300))

    padded = np.pad(fits, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((fits >= padded[:-2]) & (fits >= padded[2:]))
    rival = int(max(peaks[peaks != best], key=fits.__getitem__, default=fits.argmin()))
    variances = first.variance(on_first[best]), second.variance(on_second[best])
    one, other = (float(fits[best] / np.sqrt(each + 1e-300)) for each in variances)
    delay_s, reach_s = _refined(first, second, lags[best] * step)
    likeness = _likeness(first, second, int(lags[best]))
    return Alignment(
        delay_s,
        reach_s if 0 < best < len(lags) - 1 else np.inf,
        *likeness,
        (one, other),
        over(rival, 1),
        over(int(fits.argmin()), -1),
    )


def own_error_s(waves: Waves) -> float:
    """The standard error that a response's noise gives to any delay, or infinity."""
    weights = waves.window(waves.times) * envelope(waves.window(waves.times) * waves.mean)
    variance = waves.variance(_template(weights, waves.with_slope, waves.times))
    steepness = 2 * waves.slopes.power(weights)
    return float(np.sqrt(variance)) / steepness if steepness > 0 else np.inf


def _shifted(waves: Array, lags: NDArray[np.int64]) -> Array:
    """For each lag, the waves so many samples earlier, with zeros beyond their ends."""
    padded = np.pad(waves, ((len(waves), len(waves)), (0, 0)))
    return padded[len(waves) + lags[:, None] + np.arange(len(waves))]


def _refined(first: Waves, second: Waves, near_s: float) -> tuple[float, float]:
    """The delay at which neither wave's slope has a part in the other, and half its interval.

    That holds at the true delay under any window and for any sizes. The peak of a correlation
    would be drawn towards 0 by the window.
    """
    times, inside = first.times, first.window(first.times)
    ours, theirs = first.with_slope, second.with_slope

    def at(waves: Array, shift_s: float) -> Array:
        """Shaped (..., times, fields), and read so much later."""
        return np.apply_along_axis(lambda own: np.interp(times + shift_s, times, own), -2, waves)

    def score(delay_s: float) -> float:
        (early, its_slope), (late, slope) = at(ours, -delay_s / 2), at(theirs, delay_s / 2)
        return float(np.sum(weights * (its_slope * late - early * slope)))

    inside = at(inside, -near_s / 2) * at(inside, near_s / 2)
    weights = inside * envelope(*(inside * [at(ours[0], -near_s / 2), at(theirs[0], near_s / 2)]))
    slope = (score(near_s + _AROUND_S) - score(near_s - _AROUND_S)) / (2 * _AROUND_S)
    if slope <= 0:
        return near_s, np.inf
    delay_s = near_s
    for _ in range(_NEWTON_STEPS):
        delay_s -= float(np.clip(score(delay_s) / slope, -_AROUND_S, _AROUND_S))
    variances = np.array(
        [
            waves.variance(_template(at(weights, shift_s / 2), at(other, shift_s), times))
            for waves, other, shift_s in ((first, theirs, delay_s), (second, ours, -delay_s))
        ]
    )
    shares = (variances + 1e-300) / (variances + 1e-300).sum()
    freedom = 1 / np.sum(shares**2 / [len(first.shares) - 1, len(second.shares) - 1])
    return float(delay_s), float(stdtrit(freedom, 0.975) * np.sqrt(variances.sum()) / slope)


def _template(weights: Array, waves: Array, times: Array) -> Array:
    """The score is one mean's projection on this, once its own slope is integrated by parts.

    `waves` has the other's mean and its slope.
    """
    return 2 * weights * waves[1] + np.gradient(weights, times, axis=0) * waves[0]


def _likeness(first: Waves, second: Waves, lag: int) -> tuple[float, float]:
    def moved(waves: Array, by: int) -> Array:
        return _shifted(waves, np.array([by]))[0]

    window = first.window(first.times)
    ours, theirs = window * moved(window, lag), window * moved(window, -lag)
    on_first, on_second = ours * moved(second.mean, lag), theirs * moved(first.mean, -lag)
    shared = float(np.sum(on_first * first.mean))
    powers = first.power(ours), second.power(theirs)
    if min(shared, *powers) <= 0:
        return 0.0, np.inf
    likeness = shared / np.sqrt(np.prod(powers))
    variance = first.variance(on_first / shared - ours * first.mean / powers[0])
    variance += second.variance(on_second / shared - theirs * second.mean / powers[1])
    return float(likeness), float(likeness * np.sqrt(variance))
