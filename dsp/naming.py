"""Which wave is which, by their order and spacing, in the average and in each replicate."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.components import ComponentSet
from dsp.extrema import Extrema, highest, local_maxima
from dsp.smoothing import Curves

Array = NDArray[np.float64]

#: The spacing of neighbouring peaks varies by this factor's logarithm from person to person. It is
#: sought up to so many times that far from the usual.
_SPREAD, _FURTHEST = 0.35, 2.3
#: A delayed response is somewhat broader: its spacings grow with this power of the delay.
_BROADENING = 0.3
#: What one spread from the usual spacing costs a maximum, as a share of the wave's height.
_COST = 0.1
#: A maximum is judged by its height above this share of the curve where its neighbours belong.
_FLANKS = 0.7
#: A maximum at the usual time is the main peak although a later one is larger, if it has this
#: share of that one's size, and stands so many standard errors high.
_FIRST_SHARE, _FIRST_ERRORS = 0.4, 3.5


def name_peaks(
    curves: Curves,
    kind: ComponentSet,
    windows: Mapping[str, tuple[float, float]],
    placed: Mapping[str, Extrema],
) -> dict[str, Extrema]:
    """The main peak first, then each neighbour beyond the one before it.

    In one of `windows`, which the user has set, a peak is simply the highest local maximum.
    """
    found = dict(placed)
    centre = kind.names.index(kind.main)
    # Closer than this, two peaks are one point of the curve.
    apart = 1.5 * (curves.times[1] - curves.times[0])

    def search(
        place: int, first: Any, last: Any, merit: Callable[[slice], Array]
    ) -> Extrema | None:
        """A peak keeps to its own side of each that is known, however its window was set."""
        if window := windows.get(kind.names[place]):
            first, last = window
        for name, known in found.items():
            if kind.names.index(name) < place:
                first = np.maximum(first, known.times + apart)
            else:
                last = np.minimum(last, known.times - apart)
        return highest(curves, kind.components[place].sign, first, last, None if window else merit)

    if kind.main not in found:
        if (main := search(centre, *kind.main_window_s, partial(_as_main, curves, kind))) is None:
            return found
        found[kind.main] = main
    delay = found[kind.main].times.clip(0.02) / kind.components[centre].at_s
    for side, places in ((-1, range(centre)[::-1]), (1, range(centre + 1, len(kind.names)))):
        inner = found[kind.main]
        for place in places:
            own, name = kind.components[place], kind.names[place]
            usual = abs(own.at_s - kind.components[place - side].at_s) * delay**_BROADENING
            far = inner.times + side * usual * np.exp(_SPREAD * _FURTHEST)
            first, last = (inner.times, far)[::side]
            merit = partial(_as_neighbour, curves, own.sign, inner, side * usual)
            peak = found.get(name) or search(place, first, last, merit)
            # Where the curve only runs on from the last peak, there is no further wave.
            if peak is None or (peak.at_edge and abs(peak.times[0] - inner.times[0]) < 2 * apart):
                break
            found[name] = inner = peak
    return found


def _as_neighbour(curves: Curves, sign: int, inner: Extrema, usual: Array, near: slice) -> Array:
    """How much each point looks like the peak that is usually so much later than `inner`."""

    def seen(rows: slice, columns: slice) -> tuple[Array, Array]:
        spacing = np.sign(usual[0]) * (curves.times[columns] - inner.times[rows, None])
        off = np.log(spacing.clip(1e-3) / np.abs(usual[rows, None])) / _SPREAD
        return sign * (curves.volts[rows, columns] - inner.volts[rows, None]), off

    heights, off = seen(slice(1), slice(None))
    tallest = heights[np.abs(off) < _FURTHEST].max(initial=0)
    heights, off = seen(slice(None), near)
    return heights - _COST * tallest * off**2


def _as_main(curves: Curves, kind: ComponentSet, near: slice) -> Array:
    """How much each point looks like the main peak. Slow noise lifts its flanks along with it."""
    main, times = kind.main_component, curves.times[near]
    heights = main.sign * curves.volts[:, near]
    flanks = (curves.at(times + spacing_s) for spacing_s in kind.spacings_s)
    merit = heights - _FLANKS * main.sign * sum(flanks) / 2
    first, last = kind.main_window_s
    maxima = local_maxima(heights) & (times >= first) & (times <= last)
    best = np.where(maxima, merit, -np.inf).argmax(axis=1)
    largest = merit[np.arange(len(best)), best][:, None]
    is_usual = (times >= kind.usual_s[0]) & (times <= kind.usual_s[1] + 0.015)
    # Judged on the average alone, since a replicate has twice its noise.
    stands_out = (merit[0] > _FIRST_ERRORS * merit.std(axis=0))[maxima[0] & is_usual].any()
    is_first = (
        is_usual
        & (times < times[best][:, None] - 1.2 * kind.spacings_s[1])
        & (merit > _FIRST_SHARE * largest)
        & stands_out
    )
    return merit + is_first * np.abs(largest)
