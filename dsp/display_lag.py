"""Which of an input's edges is each marker's own, and whether the input works at all.

Within a long lag lie the flash's end and the neighbouring flashes too, and all keep step with
the markers. The first markers are therefore looked at together, over all that the lag might be.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.edges import USUAL_SEARCH_S, Edge, EdgeFinder
from dsp.slow_sensor import RISE_MS, creep_ms

Array = NDArray[np.float64]

#: Where a light is sought, unless the user says where.
LONGEST_SEARCH_S = (-0.2, 0.6)
#: `edges_agree` has always decided by this many markers.
MARKERS_TO_DECIDE = 8
_MOST_MARKERS = 20
#: An input that has failed is tried about so many more times in a run.
_LATER_TRIES = 200
#: Edges that scatter by more count as so many tries, since those of noise are not quite random.
_LOOSE_S, _LOOSE_TRIES = 0.01, 50
#: An edge with so long a quiet before it surely begins something.
_QUIET_S = 0.4
#: Edges of different markers within this time of one another may be the same one.
_SAME_S = 0.04
#: Of the strength of a usual strongest edge, and of the height of a usual change.
_FAINTEST = 0.3
#: The search for each marker's edge, about a lag that the usual search does not hold well.
_AROUND_S = (-0.07, 0.06)
#: The weight of each sign that an edge is a flash's start, and of each second of lag against it.
_FIRST, _OPPOSITE, _QUIET, _EARLIEST, _RISING, _EXPECTED = 1.2, 1.1, 1.0, 0.7, 0.6, 3.0
_BEFORE_MARKER, _EACH_SECOND, _CLOSE_CALL = 0.3, 1.2, 0.3


@dataclass(frozen=True)
class _SensorTrace:
    marker: float
    trace: Array
    #: In order of time, counted from the marker.
    edges: list[Edge]


@dataclass(frozen=True)
class _Series:
    """An edge that recurs: for each sweep its own, or None."""

    members: tuple[Edge | None, ...]

    @property
    def edges(self) -> list[Edge]:
        return [edge for edge in self.members if edge]

    @property
    def offsets(self) -> list[float | None]:
        return [edge.index if edge else None for edge in self.members]

    @property
    def lag(self) -> float:
        return statistics.median(edge.index for edge in self.edges)

    @property
    def rising(self) -> bool | None:
        """None if they rise and fall in turn."""
        share = statistics.fmean(edge.rising for edge in self.edges)
        return None if 0.2 < share < 0.8 else share > 0.5


@dataclass(frozen=True)
class Lag:
    #: It knows the usual edge.
    finder: EdgeFinder
    #: How long a slow sensor takes from the light to where its edge is found.
    rise_s: float
    #: The lag of another edge that might nearly as well be the stimulus's.
    rival_s: float | None


class LagSurvey:
    """Takes the first markers' traces. `search_s` of None allows any lag that a display has."""

    def __init__(
        self,
        rate_hz: float,
        search_s: tuple[float, float] | None = None,
        period_s: float = math.inf,
        expected_s: float | None = None,
    ) -> None:
        self._rate_hz, self._period_s, self._expected_s = rate_hz, period_s, expected_s
        self._search_s = search_s
        self.search_s = search_s or LONGEST_SEARCH_S
        #: A trace that lacks part of this one's span says nothing about the input.
        self.usual = EdgeFinder(rate_hz, search_s or USUAL_SEARCH_S, period_s, expected_s)
        self._shifts = [0]
        if search_s is None:
            step_s, (first_s, last_s) = 0.9 * np.ptp(USUAL_SEARCH_S), LONGEST_SEARCH_S
            steps = range(math.floor((first_s - _QUIET_S) / step_s), math.ceil(last_s / step_s))
            self._shifts = [round(step * step_s * rate_hz) for step in steps]
        spare = 0 if search_s else round(_AROUND_S[1] * rate_hz) + 2
        #: `add` takes the samples `[marker + span[0] : marker + span[1]]`.
        self.span = (
            self.usual.span[0] + self._shifts[0],
            self.usual.span[1] + self._shifts[-1] + spare,
        )
        self._sweeps: list[_SensorTrace] = []
        self._has_failed = False

    def add(self, marker: float, trace: Array) -> None:
        """`marker` is its sample. Samples that were not recorded are NaN."""
        length, edges = self.usual.span[1] - self.usual.span[0], []
        for shift in self._shifts:
            found = self.usual.edges(trace[shift - self._shifts[0] :][:length])
            edges += [replace(e, index=e.index + self.usual.span[0] + shift) for e in found]
        edges = sorted(self.usual.distinct(edges), key=lambda edge: edge.index)
        self._sweeps.append(_SensorTrace(marker, trace, edges))

    def forget_oldest(self) -> None:
        """For an input that has failed so far, and is tried again with each marker."""
        del self._sweeps[0]
        self._has_failed = True

    def works(self) -> bool | None:
        """Whether the input shows the stimuli. None while it is too early to say."""
        if ranked := self._ranked():
            works = self._agrees(ranked[0][1])
            # If another edge is steady, stray light may have spoiled this one, and more will tell.
            if works is False and any(self._agrees(series) for _, series in ranked):
                return None
            return works
        has_few = sum(not each.edges for each in self._sweeps) > MARKERS_TO_DECIDE / 2
        return False if has_few or len(self._sweeps) >= MARKERS_TO_DECIDE else None

    def share_with_edge(self) -> float:
        ranked = self._ranked()
        return len(ranked[0][1].edges) / len(self._sweeps) if ranked else 0.0

    def lag(self) -> Lag:
        """The likeliest, of which there must be one."""
        (score, best), *others = self._ranked()
        lag_s, search_s = best.lag / self._rate_hz, self._search_s or USUAL_SEARCH_S
        if not (self._search_s or -0.005 <= lag_s <= USUAL_SEARCH_S[1] - _AROUND_S[1]):
            search_s = lag_s + _AROUND_S[0], lag_s + _AROUND_S[1]
        finder = EdgeFinder(self._rate_hz, search_s, self._period_s, self._expected_s)
        if finder.may_repeat:  # It picks one of each period's edges by itself.
            return Lag(finder, 0.0, None)
        rivals = [
            other.lag / self._rate_hz
            for its_score, other in others
            if its_score > score - _CLOSE_CALL and abs(other.lag / self._rate_hz - lag_s) > _SAME_S
        ]
        finder.expect(best.edges)
        return Lag(finder, self._rise_s(best), rivals[0] if rivals else None)

    def _strong(self) -> list[list[Edge]]:
        """Each sweep's, by a measure that one jolt of the sensor does not spoil."""
        tops = [max(edge.strength for edge in each.edges) for each in self._sweeps if each.edges]
        least = _FAINTEST * statistics.median(tops) if tops else 0
        return [[edge for edge in each.edges if edge.strength >= least] for each in self._sweeps]

    def _agrees(self, series: _Series) -> bool | None:
        """The more edges there are, the more easily some would line up by chance."""
        alike = [e for edges in self._strong() for e in edges if series.rising in (None, e.rising)]
        count = max(len(alike) / len(self._sweeps), 1)
        view_s = (self._shifts[-1] - self._shifts[0]) / self._rate_hz
        view_s += np.ptp(self._search_s or USUAL_SEARCH_S)
        tries = count * (_LATER_TRIES if self._has_failed else 1)
        if _scatter(np.array(series.offsets, float)) > _LOOSE_S * self._rate_hz:
            tries *= _LOOSE_TRIES
        return edges_agree(series.offsets, self._rate_hz, view_s / count, tries)

    def _series(self) -> list[_Series]:
        """Those that at least half the sweeps have, in order of time."""
        strong, reach = self._strong(), _SAME_S * self._rate_hz

        def nearest(index: float, rising: bool | None) -> _Series:
            near = ([e for e in edges if abs(e.index - index) <= reach] for edges in strong)
            return _Series(
                tuple(
                    min(own, key=lambda e: (rising == (not e.rising), abs(e.index - index)))
                    if own
                    else None
                    for own in near
                )
            )

        seeds = {nearest(edge.index, edge.rising) for edges in strong for edge in edges}
        centred = {nearest(each.lag, each.rising) for each in seeds}
        common = (each for each in centred if 2 * len(each.edges) >= len(strong))
        return sorted(common, key=lambda each: (each.lag, -len(each.edges), str(each.offsets)))

    def _ranked(self) -> list[tuple[float, _Series]]:
        """The series that may be the stimulus's, best first, each with its score."""
        every = self._series()
        if len(self._sweeps) >= _MOST_MARKERS:
            every = [each for each in every if self._agrees(each)]
        every = [each for each in every if not self._is_a_neighbours(each)]
        first_s, last_s = self.search_s
        first, last = math.floor(first_s * self._rate_hz), math.ceil(last_s * self._rate_hz)
        ours = [each for each in every if first <= each.lag <= last]
        if not ours:
            return []
        on_time = min(first_s, USUAL_SEARCH_S[0]) if self._search_s else USUAL_SEARCH_S[0]
        earliest = next((each for each in ours if each.lag >= on_time * self._rate_hz), ours[0])
        # The first marker has no flash before it, so the first edge that it shows is its own.
        opening = next((each for each in every if self._shows_at_first(each)), None)
        quiet_s = {each: self._quiet_s(each, every) for each in ours}
        scored = []
        for each in ours:
            lag_s = each.lag / self._rate_hz
            is_first = each is opening and (lag_s >= on_time or each is not every[0])
            is_expected = self._expected_s is not None and abs(lag_s - self._expected_s) < 0.01
            signs = (
                (_FIRST, is_first),
                (_OPPOSITE, is_first and {each.rising, earliest.rising} == {True, False}),
                (_QUIET, quiet_s[each] >= 0.6 * max(quiet_s.values())),
                (_EARLIEST, each is earliest),
                (_RISING, each.rising is not False),
                (_EXPECTED, is_expected),
                (-_BEFORE_MARKER, lag_s < on_time),
            )
            score = sum(weight for weight, holds in signs if holds) - _EACH_SECOND * abs(lag_s)
            scored.append((score, each))
        return sorted(scored, key=lambda each: -each[0])

    def _is_a_neighbours(self, series: _Series) -> bool:
        """Where the markers' intervals vary, such edges keep better step with other markers."""
        intervals = np.diff([each.marker for each in self._sweeps])
        lags = np.array(series.offsets, float)
        for own, theirs in ((lags[1:], lags[1:] + intervals), (lags[:-1], lags[:-1] - intervals)):
            if np.isfinite(own).sum() >= 3:
                resolution = max(1, 1e-3 * self._rate_hz)
                if np.nanstd(own) > 2 * np.nanstd(theirs) + resolution:
                    return True
        return False

    def _shows_at_first(self, series: _Series) -> bool:
        """By the trace itself, in which stray light may have hidden the edge."""
        at, side = round(series.lag) - self.span[0], max(round(0.02 * self._rate_hz), 2)
        traces = np.array([each.trace[max(at - side, 0) : at + side] for each in self._sweeps])
        changes = np.abs(traces[:, side:].mean(axis=1) - traces[:, :side].mean(axis=1))
        usual = np.median(np.nan_to_num(changes))
        return bool(series.members[0] or changes[0] > _FAINTEST * usual)

    def _quiet_s(self, series: _Series, every: list[_Series]) -> float:
        """The time since the last edge that recurs."""
        others = (each for each in every if set(each.edges).isdisjoint(series.edges))
        gaps = ((series.lag - each.lag) / self._rate_hz for each in others)
        return min([_QUIET_S, *(gap for gap in gaps if gap > 0)])

    def _rise_s(self, series: _Series) -> float:
        """From the light to the time that the finder gives, if the sensor is slow."""
        length, rises = self.usual.span[1] - self.usual.span[0], []
        for sweep, edge in zip(self._sweeps, series.members, strict=True):
            if edge is None:
                continue
            at, samples = edge.index - self.span[0], np.arange(len(sweep.trace))
            start = min(max(at - length // 2, 0), len(samples) - length)
            window = sweep.trace[start : start + length]
            if np.isfinite(window).all():
                middle = start + self.usual.half_way(window, replace(edge, index=at - start))
                rise = np.interp(middle + RISE_MS / 1e3 * self._rate_hz, samples, sweep.trace)
                rises.append(rise if edge.rising else -rise)
        return creep_ms(np.mean(rises, axis=0)) / 1e3 if rises else 0.0


def _scatter(values: Array) -> float:
    """A standard deviation that one stray edge does not raise."""
    return float(1.48 * np.nanmedian(np.abs(values - np.nanmedian(values))))


def edges_agree(
    offsets: Sequence[float | None], rate_hz: float, spacing_s: float = 0.14, tries: float = 1
) -> bool | None:
    """Whether the first markers' results show a working photodiode; None while it is too early.

    It works if at least half the markers have edges, and these lie closer together than edges at
    random times, `spacing_s` apart on average, plausibly would in so many `tries`. The last look is
    more lenient, since there is no further one.
    """
    found = sorted(offset / rate_hz for offset in offsets if offset is not None)
    last_look = len(offsets) >= MARKERS_TO_DECIDE
    if len(found) >= max(3, len(offsets) / 2):
        chance = tries * _chance_of_cluster(found, len(offsets), 1 / rate_hz, spacing_s)
        if chance < (0.004 if last_look else 0.0002):
            return True
    if last_look or len(offsets) - len(found) > MARKERS_TO_DECIDE / 2:
        return False
    return None


def _chance_of_cluster(
    ordered_s: list[float], markers: int, step_s: float, spacing_s: float
) -> float:
    """A bound on the chance that edges at random times would cluster as tightly."""
    count = len(ordered_s)
    chances = []
    for size in range(max(3, count // 2 + 1), count + 1):
        width = step_s + min(b - a for a, b in zip(ordered_s, ordered_s[size - 1 :], strict=False))
        share = min(width / spacing_s, 1.0)
        log_ways = math.log(math.comb(markers, size) * size)
        chances.append(math.exp(min(log_ways + (size - 1) * math.log(share), 0.0)))
    return min(chances)
