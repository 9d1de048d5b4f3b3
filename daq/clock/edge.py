"""The line that runs just under times which delays have made late, in pieces where they step.

It is the line nearest to the points that has none below it (Moon, Skelly and Towsley, INFOCOM
1999). All pieces share one slope, since one crystal paces them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]

#: Points, about four a second, that show a level; and that must all keep to a new one.
_NEAR, _FAR = 8, 128
#: Crystals drift as they warm up, so one piece has at most so many points.
_LONGEST_PIECE = 240
_FEWEST_FOR_A_SLOPE = 5
_LEAST_STEP_S = 0.0025
#: A slope replaces the one expected if it brings the points nearer by so many typical delays.
_EVIDENCE = 4.0


class ClockStep(NamedTuple):
    """A lasting change of level, somewhere between two indices."""

    before: float
    after: float
    size_s: float


@dataclass(frozen=True)
class LowerEnvelope:
    period: float
    #: For each piece: its first index, its time at index 0, and how many points it rests on.
    starts: Floats
    offsets: Floats
    counts: Whole
    steps: tuple[ClockStep, ...]
    #: How late each point is.
    delays: Floats

    def time_at(self, index: ArrayLike) -> Floats:
        piece = np.maximum(np.searchsorted(self.starts, index, "right") - 1, 0)
        return self.offsets[piece] + np.multiply(index, self.period)

    def index_at(self, time: ArrayLike) -> Floats:
        """A time that lies between two pieces lands where they meet."""
        begins = np.maximum.accumulate(self.time_at(self.starts))
        piece = np.maximum(np.searchsorted(begins, time, "right") - 1, 0)
        ends = np.append(self.starts[1:], np.inf)
        return np.minimum((time - self.offsets[piece]) / self.period, ends[piece])

    @property
    def margin_s(self) -> float:
        """How far off the edge may be. It is sharp where many points lie on it."""
        usual = float(np.median(self.delays))
        return 2 * float(np.quantile(self.delays, 0.25)) + 2 * usual / float(self.counts.mean())


def lower_edge(
    indices: Floats,
    times: Floats,
    breaks: Sequence[float],
    period: float,
    *,
    rises: bool = False,
    falls: bool = False,
) -> LowerEnvelope:
    """Of points in order of index. A new piece begins at each of `breaks`, and at each step of the
    kinds that are asked for. `period` is the slope that is expected.
    """
    part = np.searchsorted(breaks, indices, "right")
    rough = _rough_slope(indices, times, part, period)
    late = times - times[0] - (indices - indices[0]) * rough
    floor = np.minimum(_lowest(late, part, -_NEAR), _lowest(late, part, _NEAR))
    noise = float(np.median(np.maximum(late - floor, 0)))
    least = _LEAST_STEP_S + 2 * noise
    # No delay makes a point early. One that is, alone, has a wrong stamp, unless its few
    # neighbours are all late.
    doubt = np.maximum(2 * _NEAR / np.bincount(part)[part], 1)
    kept = ~np.isfinite(_lowest(late, part, 1)) | (late >= floor - 2 * least * doubt)
    indices, times, late, part = indices[kept], times[kept], late[kept], part[kept]
    stepped = _steps(late, part, least, rises, falls)
    bounds = np.union1d(np.flatnonzero(np.diff(part, prepend=-1)), stepped)
    spans = zip(bounds, np.diff(bounds, append=len(late)), strict=True)
    first = np.concatenate(
        [np.linspace(at, at + n, -(-n // _LONGEST_PIECE), False, dtype=int) for at, n in spans]
    )
    counts = np.diff(first, append=len(late))
    period = _best_slope(indices - indices[0], times - times[0], first, period, rough, noise)
    at_zero = times - indices * period
    offsets = np.minimum.reduceat(at_zero, first)
    starts = indices[first].astype(float)
    for piece in np.flatnonzero(np.diff(part[first])) + 1:
        starts[piece] = breaks[part[first[piece]] - 1]
    steps = (
        ClockStep(indices[at - 1], indices[at], offsets[piece] - offsets[piece - 1])
        for at, piece in zip(stepped, np.searchsorted(first, stepped), strict=True)
    )
    return LowerEnvelope(
        period, starts, offsets, counts, tuple(steps), at_zero - np.repeat(offsets, counts)
    )


def _lowest(values: Floats, part: Whole, reach: int) -> Floats:
    """The least of so many values after each, or before it, within its part. `reach` is ±2ⁿ."""
    if reach < 0:
        return _lowest(values[::-1], part[::-1], -reach)[::-1]

    def later(each: Floats, by: int) -> Floats:
        moved = np.full(len(each), np.inf)
        moved[:-by] = np.where(part[by:] == part[:-by], each[by:], np.inf)
        return moved

    lowest, covered = later(values, 1), 1
    while covered < min(reach, len(values)):
        lowest, covered = np.minimum(lowest, later(lowest, covered)), 2 * covered
    return lowest


def _steps(late: Floats, part: Whole, least: float, rises: bool, falls: bool) -> Whole:
    """The points at which a new level begins. Times that are late and then return make none."""
    rank = np.arange(len(late))
    before = rank - np.searchsorted(part, part, "left")
    after = np.searchsorted(part, part, "right") - rank

    def floor(reach: int) -> Floats:
        return np.minimum(late, _lowest(late, part, reach))

    # The least of a few points may be far above their edge.
    ahead, behind = floor(_FAR), floor(-_FAR)
    most_up, most_down = least * np.maximum(_NEAR / after, 1), least * _NEAR / before.clip(1, _NEAR)
    up = rises & (after > 2) & (ahead - _lowest(late, part, -_NEAR) > most_up)
    down = falls & (before > 0) & (_lowest(late, part, -_FAR) - floor(_NEAR) > most_down)
    # Each shows for as long as the lower level is in view, and the next may come in that time.
    up &= ~np.append(False, up[:-1]) | (np.diff(ahead, prepend=0) > most_up)
    down &= ~np.append(down[1:], False) | (-np.diff(behind, prepend=0) > most_down)
    return np.flatnonzero(up | down)


def _rough_slope(indices: Floats, times: Floats, part: Whole, expected: float) -> float:
    """One that a few steps and stalls do not bend."""
    if len(indices) < _FEWEST_FOR_A_SLOPE:
        return expected
    lag = int(np.clip(len(indices) / (part[-1] - part[0] + 1) // 4, 1, _NEAR))
    apart = indices[lag:] - indices[:-lag]
    usable = (part[lag:] == part[:-lag]) & (apart > 0)
    slopes = (times[lag:] - times[:-lag])[usable] / apart[usable]
    return float(np.median(slopes)) if len(slopes) else expected


def _best_slope(
    indices: Floats, times: Floats, first: Whole, expected: float, rough: float, noise: float
) -> float:
    counts = np.diff(first, append=len(times))
    if counts.max() < _FEWEST_FOR_A_SLOPE:
        return expected

    def distances(slopes: Floats) -> Floats:
        late = times - slopes[:, None] * indices
        return late.sum(axis=1) - np.minimum.reduceat(late, first, axis=1) @ counts

    longest = float((indices[first + counts - 1] - indices[first]).max())
    best, reach = rough, abs(rough - expected) + (0.02 + 10 * noise) / max(longest, 1)
    for _ in range(10):  # The distance is convex, so the least lies beside the best that is tried.
        tried = best + reach * np.linspace(-1, 1, 9)
        best, reach = float(tried[distances(tried).argmin()]), reach / 4
    gain = -np.diff(distances(np.array([expected, best])))[0]
    # Samples that all came at once show no rate.
    is_possible = not expected or 0.5 < best / expected < 2
    return best if is_possible and gain > _EVIDENCE * noise + 1e-7 else expected
