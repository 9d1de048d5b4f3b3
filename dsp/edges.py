"""The moment at which a photodiode or trigger input shows each stimulus.

An edge is where the share of time spent above a threshold changes. That one measure finds the
start of a steady light, a flickering one or a short pulse, and the end of a light that toggles,
and it ranks a glitch far below any of them.
"""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.hum import MAINS_HZ

USUAL_SEARCH_S = (-0.02, 0.12)
#: No display scatters more. Markers may, and then nearly each must have one clear edge.
MOST_JITTER_S, _CLEAR_SHARE = 0.015, 0.85

#: Stretches compared on either side of a crossing. The longest holds two frames of a slow screen.
_SIDES_S = (0.008, 0.016, 0.04)
_FEWEST_SIDE_SAMPLES = (2, 4, 12)
#: On its quiet side an edge may spend this share of the time across the threshold,
_QUIET_SHARE = 0.2
#: and must stand this many standard deviations out of the noise.
_NOISE_MARGIN = 6.0
#: Until the usual edge is known, one this nearly the strongest might as well be the stimulus.
_COMPARABLE = 0.6
#: An edge at the usual time must have this share of the usual strength,
_WEAKEST = 0.3
#: and one at another time, as after a dropped frame, must be within this factor of it
_LIKENESS = 1.4
#: and no further off than three frames.
_FURTHEST_S = 0.052
#: Within a frame of the usual time it may have any height, given this share of the usual score.
_FRAME_S, _AS_CLEAN = 0.018, 0.85
#: The usual time is known to no better than this.
_LEAST_SPREAD_S = 0.004
_REMEMBERED = 15
_MOST_EDGES = 8
#: A trace hums if three samples in ten lie further than this share of its swing from their mean.
_HUMMING = 0.04


@dataclass(frozen=True)
class Edge:
    #: The first sample past the threshold.
    index: int
    rising: bool
    threshold: float
    #: The distance between its levels, and how cleanly and for how long it keeps them.
    jump: float
    score: float

    @property
    def strength(self) -> float:
        return self.jump * self.score


@dataclass(frozen=True)
class _Usual:
    """What the edges of recent markers were like."""

    index: float
    #: How many samples from `index` an edge is still on time.
    spread: float
    strength: float
    score: float
    #: They scatter more than a display does.
    is_scattered: bool
    #: None if they rise and fall in turn.
    rising: bool | None

    def oddness(self, edge: Edge) -> float:
        strength = abs(math.log(edge.strength / self.strength)) / math.log(_LIKENESS)
        return strength + math.log1p(abs(edge.index - self.index) / self.spread)


class EdgeFinder:
    """Finds each marker's edge, and learns the usual edge so as to tell it from spurious ones.

    With a `period_s` that is shorter than the search, several stimuli may show within it. The one
    is taken that lies nearest to `expected_s` or, without that, within the first period.
    """

    def __init__(
        self,
        rate_hz: float,
        search_s: tuple[float, float] = USUAL_SEARCH_S,
        period_s: float = math.inf,
        expected_s: float | None = None,
    ):
        first, last = search_s
        if not -math.inf < first < last < math.inf:
            raise ValueError(
                f"Cannot search for edges from {first * 1e3:g} to {last * 1e3:g} ms. "
                "Give the earlier time first."
            )
        self._period = period_s * rate_hz if period_s < last - first else math.inf
        self.may_repeat = self._period < math.inf
        #: More than one stimulus has shown within a search.
        self.repeats = False
        self._sides = [
            round(min(max(seconds * rate_hz, fewest), max(0.4 * self._period, 2)))
            for seconds, fewest in zip(_SIDES_S, _FEWEST_SIDE_SAMPLES, strict=True)
        ]
        self._side = self._sides[-1]
        self._rate_hz = rate_hz
        #: `find` takes the samples `[marker + span[0] : marker + span[1]]`.
        self.span = (
            math.floor(first * rate_hz) - self._side,
            math.ceil(last * rate_hz) + self._side,
        )
        self._recent: deque[Edge] = deque(maxlen=_REMEMBERED)
        self._were_clear: deque[bool] = deque(maxlen=_REMEMBERED)
        expected = 0.4 * self._period if expected_s is None else expected_s * rate_hz
        self._expected = expected - self.span[0]
        self._most = _MOST_EDGES + math.ceil(2 * (last - first) * rate_hz / self._period)

    def expect(self, edges: Sequence[Edge]) -> None:
        """Begin with these as the usual ones. Their indices count from their markers."""
        self._recent.extend(replace(e, index=e.index - self.span[0]) for e in [*edges, *edges])
        self._were_clear.extend([True] * len(edges))

    def edges(self, trace: NDArray[np.float64]) -> list[Edge]:
        """All that a trace of the length of `span` has."""
        if len(trace) != self.span[1] - self.span[0] or not np.isfinite(trace).all():
            return []
        smooth = self._without_hum(trace)
        least = float(np.std(trace - smooth))
        smooth = smooth - self._drift(smooth)
        found = (edge for level in _thresholds(smooth) for edge in self._crossings(smooth, level))
        return self.distinct([edge for edge in found if edge.jump > least])

    def find(self, trace: NDArray[np.float64]) -> float | None:
        """The edge's offset from the marker, in samples. Call it for each marker in turn."""
        trace = np.asarray(trace, dtype=float)
        if not (edges := self.edges(trace)):
            self._were_clear.append(False)
            return None
        usual = self._usual()
        if self.may_repeat:
            edges = self._own_period(edges, usual)
        edge = _first_strong(edges) if usual is None else _least_odd(edges, usual)
        # Refused edges are remembered too, so that a lasting change becomes the usual.
        self._recent.append(edge)
        self._were_clear.append(not _is_ambiguous(edge, edges))
        if usual is not None and not self._is_credible(edge, usual):
            return None
        return self.span[0] + self.half_way(trace, edge)

    def _without_hum(self, trace: NDArray[np.float64]) -> NDArray[np.float64]:
        """The trace or, if it hums, flickers or hisses, its mean over each period of the mains.

        A sensor may hum in the dark alone, so no one sinusoid could be subtracted.
        """
        if self.may_repeat or self._rate_hz < 2 * MAINS_HZ[0] or _is_digital(trace):
            return trace
        means = (_running_mean(trace, self._rate_hz / hz) for hz in MAINS_HZ)
        smooth = min(means, key=lambda mean: np.median(np.abs(np.diff(mean))))
        hums = np.percentile(np.abs(trace - smooth), 70) > _HUMMING * np.ptp(smooth)
        return smooth if hums else trace

    def _drift(self, trace: NDArray[np.float64]) -> NDArray[np.float64]:
        """A line with the least slope that the trace keeps for most of its length."""
        rises = np.sort(trace[self._sides[0] :] - trace[: -self._sides[0]])
        least = min(max(0, rises[len(rises) // 4]), rises[-1 - len(rises) // 4])
        return least / self._sides[0] * np.arange(len(trace))

    def _crossings(self, trace: NDArray[np.float64], threshold: float) -> list[Edge]:
        """The strongest crossings of one threshold that have a quiet side."""
        above = trace > threshold
        at = np.flatnonzero(above[1:] != above[:-1]) + 1
        at = at[(at >= self._side) & (at <= len(trace) - self._side)]
        counts = np.concatenate([[0], np.cumsum(above)])
        sides = np.array(self._sides)[:, None]
        before = (counts[at] - counts[at - sides]) / sides
        after = (counts[at + sides] - counts[at]) / sides
        change = 2 * _entropy((before + after) / 2) - _entropy(before) - _entropy(after)
        scores = (sides * change).sum(axis=0)

        # From here on, the shares of time spent at the level that the crossing leads to.
        before = np.where(above[at], before[-1], 1 - before[-1])
        after = np.where(above[at], after[-1], 1 - after[-1])
        starts = (before <= _QUIET_SHARE) & (after > 2.5 * before)
        ends = (1 - after <= _QUIET_SHARE) & (1 - before > 2.5 * (1 - after))
        scores[~(starts | ends)] = 0
        edges = []
        for k in np.argsort(-scores, kind="stable")[: min(np.count_nonzero(scores), self._most)]:
            index = int(at[k])
            jump = self._jump(trace, index, threshold, quiet_before=before[k] <= 1 - after[k])
            if jump > 0:
                edges.append(Edge(index, bool(above[index]), threshold, jump, float(scores[k])))
        return edges

    def _jump(
        self, trace: NDArray[np.float64], index: int, threshold: float, quiet_before: bool
    ) -> float:
        """The distance between the two levels, or 0 if noise or drift could account for it."""
        near = trace[index - self._side : index + self._side]
        above = near > threshold
        jump = float(near[above].mean() - near[~above].mean())
        # The samples next to the crossing may hold the slope of a slow screen.
        slope, reach = self._side // 4, 2 * self._side
        if quiet_before:
            quiet, side = trace[max(index - reach, 0) : index - slope], above[self._side - 1]
        else:
            quiet, side = trace[index + slope : index + reach], above[self._side]
        noise = quiet[(quiet > threshold) == side].std()
        return jump if jump > _NOISE_MARGIN * noise else 0.0

    def distinct(self, edges: list[Edge]) -> list[Edge]:
        """Without those that are a stronger one's flicker, or the same at another threshold."""
        kept: list[Edge] = []
        for edge in sorted(edges, key=lambda edge: (-edge.strength, edge.index)):
            alike = (other for other in kept if other.rising == edge.rising)
            if all(abs(other.index - edge.index) > self._sides[1] * 1.1 for other in alike):
                kept.append(edge)
        return kept

    def _own_period(self, edges: list[Edge], usual: _Usual | None) -> list[Edge]:
        """Of edges that repeat, the marker's own. Others are left as they are."""
        strong = sorted(_strong(edges), key=lambda edge: edge.index)
        states = [(a, (b.index - a.index) / self._period) for a, b in itertools.pairwise(strong)]
        if not any(share < 1.2 for _, share in states):
            return edges
        self.repeats = True
        # A pulse in each period begins with its shorter state or, if the two are alike, by rising.
        if any(share < 0.8 for _, share in states):
            is_dark = [share < 0.4 for edge, share in states if not edge.rising]
            rises = not (is_dark and all(is_dark))
            strong = [edge for edge in strong if edge.rising == rises] or strong
        aim = usual.index if usual else self._expected
        return [min(strong, key=lambda edge: abs(edge.index - aim))]

    def _usual(self) -> _Usual | None:
        recent = self._recent
        if len(recent) < 3:
            return None
        index = statistics.median(edge.index for edge in recent)
        scatter = statistics.median(abs(edge.index - index) for edge in recent)
        rising = statistics.fmean(edge.rising for edge in recent)
        return _Usual(
            index=index,
            spread=max(4 * scatter, _LEAST_SPREAD_S * self._rate_hz, 1.0),
            strength=statistics.median(edge.strength for edge in recent),
            score=statistics.median(edge.score for edge in recent),
            is_scattered=1.48 * scatter > MOST_JITTER_S * self._rate_hz,
            rising=None if len(recent) < 6 or 0.2 < rising < 0.8 else rising > 0.5,
        )

    def _is_credible(self, edge: Edge, usual: _Usual) -> bool:
        if usual.rising not in (None, edge.rising):
            return False
        if usual.is_scattered and statistics.fmean(self._were_clear) < _CLEAR_SHARE:
            return False
        distance = abs(edge.index - usual.index)
        if distance <= _FRAME_S * self._rate_hz and edge.score >= _AS_CLEAN * usual.score:
            return True
        if distance <= usual.spread:
            return edge.strength >= _WEAKEST * usual.strength
        return distance <= _FURTHEST_S * self._rate_hz and _is_like(edge.strength / usual.strength)

    def half_way(self, trace: NDArray[np.float64], edge: Edge) -> float:
        """Where the trace passes midway between its two levels.

        For an input of 0 or 1 that is half a sample before the first changed one, which is the
        mean of the moments at which the change can have happened.
        """
        start, smooth = edge.index - self._side, self._without_hum(trace)
        drift = self._drift(smooth)
        trace, near = trace - drift, (smooth - drift)[start : edge.index + self._side]
        past = (near > edge.threshold) == edge.rising
        sign = 1 if edge.rising else -1
        near, raw = sign * near, sign * trace[start : edge.index + self._side]
        old = np.median(near[: self._side][~past[: self._side]])
        new = np.median(near[self._side :][past[self._side :]])
        middle = min((old + new) / 2, np.nextafter(new, old))
        # The trace itself is the sharper, unless its hum crosses the middle too.
        near = raw if len(_rises_through(raw, middle)) == 1 else near
        crossings = _rises_through(near, middle)
        k = crossings[np.abs(crossings - (self._side - 1)).argmin()]
        return float(start + k + (middle - near[k]) / (near[k + 1] - near[k]))


def _rises_through(trace: NDArray[np.float64], level: float) -> NDArray[np.intp]:
    return np.flatnonzero((trace[:-1] <= level) & (trace[1:] > level))


def _running_mean(trace: NDArray[np.float64], samples: float) -> NDArray[np.float64]:
    """Centred, over a length that need not be whole."""
    reach = math.ceil(samples / 2)
    weights = np.clip(samples / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
    return np.pad(np.convolve(trace, weights / weights.sum(), "valid"), reach, "edge")


def _is_digital(trace: NDArray[np.float64]) -> bool:
    return bool(np.all((trace == trace.min()) | (trace == trace.max())))


def _is_like(ratio: float) -> bool:
    return 1 / _LIKENESS <= ratio <= _LIKENESS


def _strong(edges: list[Edge]) -> list[Edge]:
    strongest = max(edge.strength for edge in edges)
    return [edge for edge in edges if edge.strength >= _COMPARABLE * strongest]


def _first_strong(edges: list[Edge]) -> Edge:
    """A pulse's end is as strong as its start, so of comparable edges the first one counts."""
    return min(_strong(edges), key=lambda edge: edge.index)


def _is_ambiguous(edge: Edge, edges: list[Edge]) -> bool:
    others = (other for other in edges if other is not edge and other.rising == edge.rising)
    return any(other.strength >= _COMPARABLE * edge.strength for other in others)


def _least_odd(edges: list[Edge], usual: _Usual) -> Edge:
    if usual.rising is None:
        likeliest = min(edges, key=usual.oddness)
        # That may be the end of a pulse which began early.
        alike = [e for e in edges if _is_like(e.strength / likeliest.strength)]
        starts = [e for e in alike if e.index < likeliest.index and e.rising != likeliest.rising]
        return max(starts, key=lambda edge: edge.index, default=likeliest)
    return min(edges, key=lambda edge: (edge.rising != usual.rising, usual.oddness(edge)))


def _thresholds(trace: NDArray[np.float64]) -> set[float]:
    """Midpoints that suit a step, a step beside a larger spike, and a pulse of either sign."""
    ordered = np.sort(trace)
    lowest, low, middle, high, highest = (
        float(ordered[round(share * (len(trace) - 1))]) for share in (0, 0.04, 0.5, 0.96, 1)
    )
    pairs = ((lowest, highest), (low, high), (lowest, middle), (middle, highest))
    return {(a + b) / 2 for a, b in pairs if a < b}


def _entropy(share: NDArray[np.float64]) -> NDArray[np.float64]:
    share = np.clip(share, 1e-12, 1 - 1e-12)
    return -share * np.log(share) - (1 - share) * np.log(1 - share)
