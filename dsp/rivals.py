"""Whether the waveform has a second reading, in which another wave is the main peak.

Every peak and every trough is a reading: the response may be delayed, even past its window, or
upside down. A reading counts by its wave's size, times a weight for how often a main peak has
that time and sign. If another counts nearly as much as the one taken, the waveform cannot say
which is right. The weights were set on the waveforms of benchmarks/wrong_waves.py.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.components import ComponentSet
from dsp.extrema import Extrema, local_maxima
from dsp.smoothing import Curves

Array = NDArray[np.float64]
Columns = NDArray[np.intp]

LOOKS_INVERTED = (
    "The response looks inverted. Check the leads, and change --invert only if they are swapped."
)
#: Weights by a wave's time, as a multiple of the main peak's usual one. Later waves of either
#: sign belong to a normal response, so they must be larger to count.
_UPRIGHT = {0.7: 0.4, 0.85: 1.0, 1.25: 1.0, 1.5: 0.85, 1.8: 0.35}
_UPSIDE_DOWN = {0.7: 0.2, 0.85: 1.0, 1.1: 1.0, 1.2: 0.6, 1.5: 0.45, 1.8: 0.4, 2.2: 0.17}
_EARLIEST, _LATEST, _SAME_WAVE = 0.7, 3.6, 0.15
#: A wave's size is its height above the curve where its neighbours belong, in these shares. A
#: main peak rises steeply from the one before, which the broad waves after it do not.
_BEFORE, _AFTER = 0.8, 0.2
#: A rival counts for this share of the main peak, with each moved so many standard errors in the
#: main peak's favour.
_SHARE, _ERRORS = 0.7, 0.8
#: Whatever the waves' widths, a neighbouring trough is a rival if it is deeper than
#: `ComponentSet.deepest` allows, by so many standard errors: before the main peak, and after.
_DEPTH_ERRORS = (1.3, 0.3)
#: A neighbour lies within so many times the usual spacing of the next trough.
_NEAR = 1.3


@dataclass(frozen=True)
class Rival:
    time_s: float
    is_upright: bool
    #: It is larger than the peak that was taken.
    is_larger: bool
    #: No normal response has such a wave, and turned over it would be a plain main peak.
    looks_inverted: bool


def rival_of(
    curves: Curves, kind: ComponentSet, main: Extrema, window_s: tuple[float, float] | None
) -> Rival | None:
    """The largest rival. A window that the user has set leaves only the sign in question."""
    usual_s, taken = kind.main_component.at_s, int(np.abs(curves.times - main.times[0]).argmin())
    first_s, last_s = window_s or (_EARLIEST * usual_s, _LATEST * usual_s)
    inside = (curves.times >= first_s) & (curves.times <= last_s)
    is_another = np.abs(curves.times - main.times[0]) > _SAME_WAVE * usual_s
    heights = kind.main_component.sign * curves.volts[:1]
    peaks = local_maxima(heights)[0] & inside & is_another & (window_s is None)
    troughs = local_maxima(-heights)[0] & inside
    troughs[taken] = False
    # The peak that was taken comes first.
    columns = np.r_[taken, np.flatnonzero(peaks | troughs)]
    is_upright, times = ~troughs[columns], curves.times[columns]
    signs = np.where(is_upright, 1, -1) * kind.main_component.sign

    sizes, swings = signs * _sizes(curves, kind, columns), signs * curves.volts[:, columns]
    delays = times / usual_s
    weights = np.where(is_upright, _weights(_UPRIGHT, delays), _weights(_UPSIDE_DOWN, delays))
    is_rival = _exceeds(weights * sizes, _SHARE, weights[0] * sizes[:, :1], _ERRORS)
    is_rival |= ~is_upright & _is_too_deep(curves, kind, columns)
    is_rival[0] = False
    if not is_rival.any():
        return None
    best = np.where(is_rival, sizes[0], -np.inf).argmax()
    is_larger = any(each[0, best] > each[0, 0] for each in (sizes, swings))
    looks_inverted = (
        kind.has_fixed_polarity
        and is_larger
        and kind.usual_s[0] <= times[best] <= kind.usual_s[1]
        and _is_dominant(curves.times, heights[0], columns[best])
    )
    return Rival(float(times[best]), bool(is_upright[best]), is_larger, bool(looks_inverted))


def _is_too_deep(curves: Curves, kind: ComponentSet, columns: Columns) -> NDArray[np.bool_]:
    """Which of the columns lie beside the first, and are deeper than its neighbours ever are."""
    if not kind.deepest:
        return np.zeros(len(columns), bool)
    heights, times = kind.main_component.sign * curves.volts, curves.times[columns]
    starts = np.searchsorted(curves.times, times + _NEAR * kind.spacings_s[0])
    maxima = [a + heights[0, a : b + 1].argmax() for a, b in zip(starts, columns, strict=True)]
    peak, troughs = heights[:, columns[:1]], heights[:, columns]
    before = _exceeds(
        heights[:, maxima] - troughs, kind.deepest[0], peak - troughs, _DEPTH_ERRORS[0]
    )
    after = _exceeds(-troughs, kind.deepest[1], peak, _DEPTH_ERRORS[1])
    is_near = (times >= kind.usual_s[0]) & (np.abs(times - times[0]) < _NEAR * kind.spacings_s[1])
    return is_near & np.where(times < times[0], before, after)


def _is_dominant(times: Array, heights: Array, at: int) -> bool:
    """Whether, by twice a trough's time, the curve has overshot its start and gone no deeper."""
    after = heights[(times >= times[at]) & (times <= 2 * times[at])]
    start = heights[times <= times[at] / 2].mean() if times[0] < times[at] / 2 else heights[0]
    return bool(after.min() >= heights[at] and after.max() > start)


def explain(rival: Rival, kind: ComponentSet, main: Extrema) -> str:
    """A sentence that names both readings, and one on how to choose."""
    name, time_s = kind.main, rival.time_s
    right, wrong = ("positive", "negative")[:: kind.main_component.sign]
    taken, other = f"{main.times[0] * 1e3:.0f} ms", f"{time_s * 1e3:.0f} ms"
    if rival.is_upright and time_s > kind.main_window_s[1]:
        size = "larger" if rival.is_larger else "second"
        return (
            f"{name} is unclear: a {size} {right} wave lies past its window, at {other}, and may "
            f"be {name} in place of the one at {taken}. If so, put the cursor there, or widen "
            "peaks.windows_ms."
        )
    if rival.is_upright:
        return (
            f"{name} is unclear: it may be the wave at {taken} or the one at {other}. Compare "
            "with another run or the other eye, and choose with the cursor or peaks.windows_ms."
        )
    size = "larger" if rival.is_larger else "nearly as large"
    return (
        f"{name} is unclear: it may be the {right} wave at {taken}, but the {wrong} one at "
        f"{other} is {size}. Check the montage and the kind of stimulus, and choose with the "
        "cursor or peaks.windows_ms."
    )


def _sizes(curves: Curves, kind: ComponentSet, columns: Columns) -> Array:
    """Of the waves at these columns, in the average and in each replicate."""
    before, after = (curves.at(curves.times[columns] + spacing_s) for spacing_s in kind.spacings_s)
    return curves.volts[:, columns] - _BEFORE * before - _AFTER * after


def _exceeds(values: Array, share: float, others: Array, errors: float) -> NDArray[np.bool_]:
    """For each column, with both moved so many standard errors in favour of `others`."""
    needed = share * (others[0] + errors * others.std(axis=0)).clip(0)
    return values[0] - errors * values.std(axis=0) > needed


def _weights(table: dict[float, float], delays: Array) -> Array:
    return np.interp(delays, list(table), list(table.values()))
