"""The highest point of many curves at once, each within a window of its own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.smoothing import Curves

#: A second peak of this share of the first's height makes a double peak,
_TWIN_HEIGHT = 0.6
#: if the dip between them is this share of that height, and this many times its own noise.
_TWIN_DIP = 0.05
_TWIN_DIP_ERRORS = 2.0
#: Closer than this share of their time, they are ripple on one peak.
_TWIN_APART = 0.12


@dataclass(frozen=True)
class Extrema:
    """One peak, in the average (element 0) and in each replicate."""

    times: NDArray[np.float64]
    volts: NDArray[np.float64]
    #: Where the average was searched; None for a peak that was placed by hand.
    window_s: tuple[float, float] | None = None
    at_edge: bool = False
    #: False where the average only rises towards an end of the window.
    is_maximum: bool = True


def highest(
    curves: Curves,
    sign: int,
    first_s: float | NDArray[np.float64],
    last_s: float | NDArray[np.float64],
    merit: Callable[[slice], NDArray[np.float64]] | None = None,
) -> Extrema | None:
    """The highest local maximum in the window, or its higher end where it has none.

    None if the average has no point in the window. `merit` rates some columns of the curves. It
    chooses among the maxima in place of their height, and moves none.
    """
    rows = np.arange(len(curves.volts))
    first, last = np.broadcast_to(first_s, rows.shape), np.broadcast_to(last_s, rows.shape)
    last = np.maximum(first, last)
    start, stop = np.searchsorted(curves.times, [first.min(), last.max()])
    kept = slice(max(start - 1, 0), stop + 2)
    times, heights = curves.times[kept], sign * curves.volts[:, kept]
    inside = (times >= first[:, None]) & (times <= last[:, None])
    if not inside[0].any():
        return None
    maxima = inside & local_maxima(heights)
    has_maximum = np.count_nonzero(maxima, axis=1) > 0
    best = np.where(maxima, heights if merit is None else merit(kept), -np.inf).argmax(axis=1)
    at = np.where(has_maximum, best, np.where(inside, heights, -np.inf).argmax(axis=1))

    left, top, right = (heights[rows, np.clip(at + k, 0, len(times) - 1)] for k in (-1, 0, 1))
    shift = np.divide(
        left - right, 2 * (left - 2 * top + right), out=np.zeros(len(rows)), where=has_maximum
    )
    return Extrema(
        times=times[at] + shift * (curves.times[1] - curves.times[0]),
        volts=sign * (top - (left - right) * shift / 4),
        window_s=(float(first[0]), float(last[0])),
        at_edge=bool(heights[0, inside[0]].max() > heights[0, maxima[0]].max(initial=-np.inf)),
        is_maximum=bool(has_maximum[0]),
    )


def twin_of(curves: Curves, sign: int, peak: Extrema) -> float | None:
    """The time of the nearest maximum that is nearly as high, beyond a dip that is not noise."""
    if peak.window_s is None:
        return None
    heights = sign * curves.volts
    average = heights[0]
    at = int(np.abs(curves.times - peak.times[0]).argmin())
    # From the baseline, unless the whole wave rides below it.
    inside = (curves.times >= peak.window_s[0]) & (curves.times <= peak.window_s[1])
    floor = 0.0 if average[at] > 0 else average[inside].min()
    height = average[at] - floor
    is_apart = np.abs(curves.times - peak.times[0]) > _TWIN_APART * peak.times[0]
    twins = (
        inside
        & is_apart
        & local_maxima(heights[:1])[0]
        & (average - floor >= _TWIN_HEIGHT * height)
    )
    for twin in sorted(np.flatnonzero(twins), key=lambda column: abs(column - at)):
        start, stop = sorted((at, int(twin)))
        dips = heights[:, twin] - heights[:, start + average[start : stop + 1].argmin()]
        if dips[0] > max(_TWIN_DIP * height, _TWIN_DIP_ERRORS * dips.std()):
            return float(curves.times[twin])
    return None


def local_maxima(heights: NDArray[np.float64]) -> NDArray[np.bool_]:
    maxima = np.zeros(heights.shape, dtype=bool)
    maxima[:, 1:-1] = (heights[:, 1:-1] > heights[:, :-2]) & (heights[:, 1:-1] >= heights[:, 2:])
    return maxima
