"""The highest point of many curves at once, each within a window of its own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.smoothing import Curves

#: A second peak of this share of the first's height makes a double peak,
_RIVAL_HEIGHT = 0.6
#: if the dip between them is this share of that height, and this many times its own noise.
_RIVAL_DIP = 0.05
_RIVAL_DIP_ERRORS = 2.0


@dataclass(frozen=True)
class Extrema:
    """One peak, in the average (element 0) and in each replicate."""

    times: NDArray[np.float64]
    volts: NDArray[np.float64]
    #: Where the average was searched; None for a peak that was placed by hand.
    window_s: tuple[float, float] | None = None
    at_edge: bool = False
    #: False where the average only rises towards an end of the window.
    is_summit: bool = True


def highest(
    curves: Curves,
    sign: int,
    first_s: float | NDArray[np.float64],
    last_s: float | NDArray[np.float64],
    merit: Callable[[slice], NDArray[np.float64]] | None = None,
) -> Extrema | None:
    """The highest summit in the window, or its higher end where it has none.

    None if the average has no point in the window. `merit` rates some columns of the curves. It
    chooses among the summits in place of their height, and moves none.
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
    summits = inside & summits_of(heights)
    has_summit = np.count_nonzero(summits, axis=1) > 0
    best = np.where(summits, heights if merit is None else merit(kept), -np.inf).argmax(axis=1)
    at = np.where(has_summit, best, np.where(inside, heights, -np.inf).argmax(axis=1))

    left, top, right = (heights[rows, np.clip(at + k, 0, len(times) - 1)] for k in (-1, 0, 1))
    shift = np.divide(
        left - right, 2 * (left - 2 * top + right), out=np.zeros(len(rows)), where=has_summit
    )
    return Extrema(
        times=times[at] + shift * (curves.times[1] - curves.times[0]),
        volts=sign * (top - (left - right) * shift / 4),
        window_s=(float(first[0]), float(last[0])),
        at_edge=bool(heights[0, inside[0]].max() > heights[0, summits[0]].max(initial=-np.inf)),
        is_summit=bool(has_summit[0]),
    )


def has_rival(curves: Curves, sign: int, peak: Extrema) -> bool:
    """Whether the window holds a second summit nearly as high, beyond a dip that is not noise."""
    if peak.window_s is None:
        return False
    heights = sign * curves.volts
    average = heights[0]
    at = int(np.abs(curves.times - peak.times[0]).argmin())
    # From the baseline, unless the whole wave rides below it.
    inside = (curves.times >= peak.window_s[0]) & (curves.times <= peak.window_s[1])
    floor = 0.0 if average[at] > 0 else average[inside].min()
    height = average[at] - floor
    rivals = inside & summits_of(heights[:1])[0] & (average - floor >= _RIVAL_HEIGHT * height)
    for rival in np.flatnonzero(rivals):
        start, stop = sorted((at, int(rival)))
        dips = heights[:, rival] - heights[:, start + average[start : stop + 1].argmin()]
        if dips[0] > max(_RIVAL_DIP * height, _RIVAL_DIP_ERRORS * dips.std()):
            return True
    return False


def prominence(curves: Curves, sign: int, peak: Extrema) -> float:
    """How far the average falls on both sides of a peak, within half and twice its time.

    Unlike a height, this does not move with the baseline, which slow noise shifts.
    """
    time_s, heights = peak.times[0], sign * (curves.volts[0] - peak.volts[0])
    before = (curves.times >= time_s / 2) & (curves.times <= time_s)
    after = (curves.times >= time_s) & (curves.times <= 2 * time_s)
    return -float(max(heights[side].min(initial=0) for side in (before, after)))


def summits_of(heights: NDArray[np.float64]) -> NDArray[np.bool_]:
    summits = np.zeros(heights.shape, dtype=bool)
    summits[:, 1:-1] = (heights[:, 1:-1] > heights[:, :-2]) & (heights[:, 1:-1] >= heights[:, 2:])
    return summits
