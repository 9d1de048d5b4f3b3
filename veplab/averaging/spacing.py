"""Markers that come close together: which are one stimulus, and which sweeps share their noise."""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Origin

#: A marker repeats another if it lies within this time, and within this share of the interval
#: between the two stimuli before. So a fast train keeps its markers.
_REPEAT_S, _REPEAT_SHARE = 0.1, 0.25


class Repeats:
    """Finds the second marker of a stimulus: one sent twice, a bounce, or another pooled code."""

    def __init__(self) -> None:
        #: Each condition's last stimuli. A late marker may repeat any of them.
        self._stimuli: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=16))

    def new_to(self, conditions: Iterable[str], onset_s: float) -> tuple[str, ...]:
        """The conditions that have not had this stimulus yet. They have it from now on."""
        return tuple(name for name in conditions if _is_new(self._stimuli[name], onset_s))


def _is_new(stimuli: deque[float], onset_s: float) -> bool:
    interval_s = abs(stimuli[-1] - stimuli[-2]) if len(stimuli) > 1 else math.inf
    reach_s = min(_REPEAT_S, _REPEAT_SHARE * interval_s)
    if any(abs(onset_s - earlier) <= reach_s for earlier in stimuli):
        return False
    stimuli.append(onset_s)
    return True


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
