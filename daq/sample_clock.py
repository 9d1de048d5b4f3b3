"""Which sample was taken when, from the times at which samples arrive.

Every delay on the way makes a sample late and none makes it early, so the line wanted is the one
that runs just under the arrivals (Moon, Skelly and Towsley, INFOCOM 1999), not through them.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median

import numpy as np

from daq.clock.fit import BIN_S
from daq.clock.watch import ClockWatch

_BINS = 120  # Half a minute: long enough for the slope, short enough to follow temperature.
_BINS_FOR_OFFSET = 3
_BINS_FOR_SLOPE = 5
_BINS_TO_SETTLE = 9
_KNOT_EVERY_S = 10.0
#: A bound that misses the settled line by this much means that one of the clocks jumped.
_JUMP_S = 0.05
#: More room than this between the bounds is a slow command path, not the delay of samples.
_MOST_HIDDEN_DELAY_S = 0.002
_TIGHT_S = 0.0005

_Point = tuple[float, float]  # Index and time.


@dataclass(frozen=True)
class _Line:
    index: float
    time: float
    period: float

    def time_at(self, index: float) -> float:
        return self.time + (index - self.index) * self.period

    def index_at(self, time: float) -> float:
        return self.index + (time - self.time) / self.period


class _Envelope:
    """The tightest recent bounds on one side: upper ones for `side` 1, lower ones for -1."""

    def __init__(self, side: int) -> None:
        self.points: deque[_Point] = deque(maxlen=_BINS)
        self._side = side
        self._bin_ends = -np.inf

    def add(self, index: float, time: float, period: float) -> None:
        if self.points and index <= self.points[-1][0]:
            return
        # Bins go by the host's time, so that the backlog after a stall fills only one of them.
        if time >= self._bin_ends:
            self.points.append((index, time))
            self._bin_ends = time + BIN_S
        elif self._side * (time - _Line(*self.points[-1], period).time_at(index)) < 0:
            self.points[-1] = (index, time)

    def touch(self, period: float) -> _Line:
        """The line of that slope which touches the points."""
        index, time = min(self.points, key=lambda p: self._side * (p[1] - period * p[0]))
        return _Line(index, time, period)

    def period(self, before: float) -> float:
        """The slope of the points. It stays as `before` unless another suits most better."""
        if len(self.points) < _BINS_FOR_SLOPE:
            return before
        edge = _lowest_edge([(index, self._side * time) for index, time in self.points])
        return min(before, self._side * edge.period, key=self._scatter)

    def tight_line(self, period_before: float) -> _Line | None:
        """The line that touches the points, if there are enough and most lie close to it."""
        if len(self.points) < _BINS_FOR_SLOPE:
            return None
        period = self.period(period_before)
        return self.touch(period) if self._scatter(period) < _TIGHT_S else None

    def drop_strays(self, floor: _Line) -> None:
        """Forget a few points that cannot be true. Just one would tilt the line for seconds."""
        kept = [(i, time) for i, time in self.points if time > floor.time_at(i) - _TIGHT_S / 2]
        if len(kept) >= 0.75 * len(self.points):
            self.points = deque(kept, maxlen=_BINS)

    def _scatter(self, period: float) -> float:
        """How far the typical point lies from the line of that slope."""
        line = self.touch(period)
        return median(abs(time - line.time_at(index)) for index, time in self.points)


def _lowest_edge(points: Sequence[_Point]) -> _Line:
    """Of all lines under the points, the nearest on average: the hull's edge at their middle."""
    hull: list[_Point] = []
    for point in points:
        while len(hull) > 1 and _through(hull[-2], point).time_at(hull[-1][0]) <= hull[-1][1]:
            hull.pop()
        hull.append(point)
    middle = fmean(index for index, _ in points)
    return next(_through(a, b) for a, b in pairwise(hull) if b[0] >= middle)


def _through(a: _Point, b: _Point) -> _Line:
    return _Line(*a, (b[1] - a[1]) / (b[0] - a[0]))


class SampleClock:
    """Maps sample indices to the host's time and back, for the whole of a recording."""

    def __init__(self, rate_hz: float) -> None:
        self._nominal = 1 / rate_hz
        self._period = self._nominal
        self._past: list[_Point] = []
        #: Keeps the same bounds for the run's record and its timing budget.
        self.watch = ClockWatch(rate_hz)
        self._begin()

    def _begin(self) -> None:
        self._upper, self._lower = _Envelope(1), _Envelope(-1)
        self._line: _Line | None = None
        self._next_fit = -np.inf

    def arrived(self, index: float, time: float) -> None:
        """Note that this sample had been taken by `time`. Give the newest one of each read."""
        if self._line and self._settled() and time < self._line.time_at(index) - _JUMP_S:
            self.restart(index)
        self.watch.note("arrival", index, time)
        self._upper.add(index, time, self._period)
        bins = len(self._upper.points)
        if bins >= _BINS_FOR_OFFSET and time >= self._next_fit:
            self._next_fit = time + min(1.0, bins * BIN_S / 16)
            self._line = self._fit()
            if bins == _BINS:
                self._remember(self._line, self._upper.points[0][0], _KNOT_EVERY_S)

    def awaited(self, index: float, time: float) -> None:
        """Note that this sample had not been taken before `time`, if the source can tell."""
        if self._line and self._settled() and time > self._line.time_at(index) + _JUMP_S:
            self.restart(index)
        self.watch.note("awaited", index, time)
        self._lower.add(index, time, self._period)

    def restart(self, index: float) -> None:
        """Fit afresh from this sample on, after a reset. Earlier samples keep their times."""
        self.watch.note_break(index)
        if points := self._upper.points:
            line = self._fit()
            self._remember(line, points[0][0], 0)
            self._remember(line, points[-1][0], 0)
        self._begin()

    def index_at(self, time: float) -> float | None:
        """The fractional index taken at `time`; None until enough samples have arrived."""
        line = self._line
        if line and (not self._past or time >= line.time_at(self._upper.points[0][0])):
            return line.index_at(time)
        return self._look_back(time, 1, 1 / self._period)

    def time_at(self, index: float) -> float | None:
        line = self._line
        if line and (not self._past or index >= self._upper.points[0][0]):
            return line.time_at(index)
        return self._look_back(index, 0, self._period)

    @property
    def error_ppm(self) -> float | None:
        """How fast the source's clock runs against the host's."""
        return (self._nominal / self._period - 1) * 1e6 if self._settled() else None

    def _settled(self) -> bool:
        return len(self._upper.points) >= _BINS_TO_SETTLE

    def _fit(self) -> _Line:
        floor = self._lower.tight_line(self._period)
        if floor:
            self._upper.drop_strays(floor)
        # For seconds on end, arrivals can follow the USB clock rather than the board's. Lower
        # bounds do not, so their slope is the better one.
        if floor and self._room(floor.period) >= 0:
            self._period = floor.period
        else:
            self._period = self._upper.period(self._period)
        upper = self._upper.touch(self._period)
        return _Line(upper.index, upper.time - self._hidden_delay(bool(floor)), self._period)

    def _hidden_delay(self, tight: bool) -> float:
        """How late even the fastest arrival was. The truth lies between the two bounds."""
        if not self._lower.points:
            return 0.0
        room = max(self._room(self._period), 0)
        # At low rates, a whole period may pass between every frame's end and its USB batch.
        waited = min(room - _TIGHT_S, self._period) if tight else 0
        return max(min(room / 2, _MOST_HIDDEN_DELAY_S), waited)

    def _room(self, period: float) -> float:
        upper = self._upper.touch(period)
        return upper.time - self._lower.touch(period).time_at(upper.index)

    def _remember(self, line: _Line, index: float, apart_s: float) -> None:
        time = line.time_at(index)
        if not self._past or (index > self._past[-1][0] and time > self._past[-1][1] + apart_s):
            self._past.append((index, time))

    def _look_back(self, value: float, axis: int, slope: float) -> float | None:
        """Interpolate between earlier fits, from an index (`axis` 0) or from a time (1)."""
        knots = list(self._past)
        if self._line:
            start = self._upper.points[0][0]
            knots.append((start, self._line.time_at(start)))
            knots[:-1] = [k for k in knots[:-1] if k[0] < start and k[1] < knots[-1][1]]
        if not knots or value > knots[-1][axis]:
            return None
        known, wanted = np.transpose(knots)[[axis, 1 - axis]]
        return float(np.interp(value, known, wanted) + min(value - known[0], 0) * slope)
