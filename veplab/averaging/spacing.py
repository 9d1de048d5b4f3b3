"""Which sweeps come so close together that they share their noise, or their responses."""

import math
import statistics
from collections import defaultdict, deque

import numpy as np
from numpy.typing import NDArray

from dsp.components import ComponentSet
from dsp.detection import Origin
from veplab.flags import Flag
from veplab.ledger import REPEATED, Row

#: A stimulus this far from another adds nothing to its peaks.
_REACH_MS = 300
#: Markers within this time are those of one stimulus.
SAME_MS = 15
#: Markers are one train, whatever their codes, if so many of them follow another within this time.
_TRAIN_SHARE, _TRAIN_MS = 2 / 3, 200
#: The neighbours may change a typical response by this share of its size.
_MOST_DISTORTION = 0.2
_FEWEST_TO_JUDGE = 5


class Independence:
    """Chooses the sweeps that a test may take as independent evidence.

    Those that share samples share their noise, which a test would take for a response.
    """

    def __init__(self, times: NDArray[np.float64], origin: Origin) -> None:
        #: Only the part of a sweep in which a response is sought must be its own.
        self._length_s = min(np.ptp(origin.window_s), np.ptp(times))
        self._last_s, self._turn = -math.inf, 0
        self._intervals_s: deque[float] = deque(maxlen=9)

    def turn(self, onset_s: float) -> int:
        """The sweep's number among them, from 1 and counting missing ones, or 0 if it is none."""
        if (interval_s := abs(onset_s - self._last_s)) < self._length_s:
            return 0
        steps = 1
        if self._turn:
            self._intervals_s.append(interval_s)
            steps = max(round(interval_s / statistics.median_low(self._intervals_s)), 1)
        self._last_s = onset_s
        self._turn += steps
        return self._turn


class Crowding:
    """How far apart the stimuli came, and what that does to a plain mean."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._recent: deque[tuple[float, tuple[str, ...]]] = deque(maxlen=64)
        self._count = self._in_trains = 0
        #: For each condition, its neighbours in each millisecond: those of any condition, and its
        #: own. In the middle lie its stimuli themselves.
        self._neighbours: dict[str, NDArray[np.float64]] = defaultdict(
            lambda: np.zeros((2, 2 * _REACH_MS + 1))
        )

    def note(self, row: Row, onset: float | None) -> None:
        if onset is None or row.reason == REPEATED or not (names := row.stamp.conditions):
            return
        at_ms = (onset - row.stamp.copied) * 1e3 / self._rate_hz
        for name in names:
            self._neighbours[name][:, _REACH_MS] += 1
        follows = False
        for earlier_ms, others in reversed(self._recent):
            if abs(apart := round(at_ms - earlier_ms)) > _REACH_MS:
                break
            if abs(apart) > SAME_MS:
                follows |= abs(apart) < _TRAIN_MS
                for ours, theirs, lag in ((names, others, -apart), (others, names, apart)):
                    for name in ours:
                        self._neighbours[name][:, _REACH_MS + lag] += 1, name in theirs
        self._count, self._in_trains = self._count + 1, self._in_trains + follows
        self._recent.append((at_ms, names))

    def distortion(self, name: str, peaks: ComponentSet) -> Flag | None:
        """Why the mean has no peaks to read, if overlap would have bent a typical response.

        Outside a train, another code may be no stimulus, or a part of this one.
        """
        of_any, own = self._neighbours[name]
        neighbours = of_any if self._in_trains > _TRAIN_SHARE * self._count else own
        if (count := own[_REACH_MS]) < _FEWEST_TO_JUDGE or neighbours.sum() == count:
            return None
        times_s = np.arange(_REACH_MS) / 1e3
        typical = np.zeros(_REACH_MS)
        for each in peaks.components:
            height = each.sign * (1 if each.name == peaks.main else 0.5)
            typical += height * np.exp(-0.5 * ((times_s / each.at_s - 1) / 0.13) ** 2)
        mean = np.convolve(neighbours / count, typical)[_REACH_MS : 2 * _REACH_MS]
        inside = (times_s > peaks.components[0].at_s * 0.7) & (times_s < peaks.main_window_s[1])
        if np.std((mean - typical)[inside]) <= _MOST_DISTORTION * np.std(typical[inside]):
            return None
        return Flag(
            "overlap",
            "The stimuli come so fast that their responses run into one another, and the plain "
            "mean is not the response. Give --overlap to separate them.",
        )
