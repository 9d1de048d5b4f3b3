"""Which sweeps come so close together that they share their noise."""

import math
import statistics
from collections import deque

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Origin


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
