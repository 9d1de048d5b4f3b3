"""Numbers that are read off a fixed window of an average, whether it holds a response or not.

Each function takes curves as rows, so that one call measures all replicates of an average.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Window(NamedTuple):
    #: Of each column of the curves. They may begin before the window.
    times: Array
    inside: slice
    #: Of the area or the peak, for a latency.
    fraction: float = 1.0


def nearest_samples(times: Array, first: float, last: float) -> slice:
    """From the sample nearest to each end, both included, as MNE crops."""
    start, stop = (int(np.abs(times - end).argmin()) for end in (first, last))
    return slice(start, stop + 1)


def mean(curves: Array, window: Window) -> Array:
    return curves[:, window.inside].mean(axis=1)


def area(curves: Array, window: Window) -> Array:
    """What lies below zero counts as negative."""
    return np.asarray(np.trapezoid(curves[:, window.inside], window.times[window.inside]))


def peak(curves: Array, window: Window) -> Array:
    return curves[:, window.inside].max(axis=1)


def peak_to_peak(curves: Array, window: Window) -> Array:
    return np.ptp(curves[:, window.inside], axis=1)


def area_latency(curves: Array, window: Window) -> Array:
    """When the fraction of the area above zero has passed. NaN if there is none."""
    times, above = window.times[window.inside], curves[:, window.inside].clip(0)
    passed = np.cumsum(above[:, 1:] + above[:, :-1], axis=1)
    passed = np.column_stack([np.zeros(len(curves)), passed])
    level = window.fraction * passed[:, -1]
    before = (passed >= level[:, None]).argmax(axis=1) - 1
    return np.where(level > 0, _crossing(passed, times, before, level), np.nan)


def peak_latency(curves: Array, window: Window) -> Array:
    """When the curve last rose through the fraction of its peak, even before the window.

    NaN if it did not. A fraction of 1 gives the peak's own time, which every curve has.
    """
    top = window.inside.start + curves[:, window.inside].argmax(axis=1)
    if window.fraction == 1:
        return _vertex(curves, window.times, top).clip(*window.times[window.inside][[0, -1]])
    level = window.fraction * peak(curves, window)
    columns = np.arange(curves.shape[1])
    is_below = (curves < level[:, None]) & (columns < top[:, None])
    before = np.where(is_below, columns, -1).max(axis=1)
    has_one = (level > 0) & (before >= 0)
    return np.where(has_one, _crossing(curves, window.times, before, level), np.nan)


def _crossing(curves: Array, times: Array, before: NDArray[np.intp], level: Array) -> Array:
    """Where each curve reaches its level, between the sample `before` and the next."""
    rows = np.arange(len(curves))
    low, high = curves[rows, before], curves[rows, before + 1]
    with np.errstate(all="ignore"):
        return times[before] + (times[1] - times[0]) * (level - low) / (high - low)


def _vertex(curves: Array, times: Array, top: NDArray[np.intp]) -> Array:
    """The time of the top of a parabola through each highest sample and its neighbours."""
    around = (top[:, None] + [-1, 0, 1]).clip(0, len(times) - 1)
    left, middle, right = np.take_along_axis(curves, around, axis=1).T
    bend = left - 2 * middle + right
    shift = np.divide(left - right, 2 * bend, out=np.zeros(len(top)), where=bend < 0)
    return times[top] + shift.clip(-0.5, 0.5) * (times[1] - times[0])
