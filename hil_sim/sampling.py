"""When samples are taken."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SampleTimes:
    """The true times of the samples of a board whose crystal is not exact."""

    rate_hz: float
    start_s: float = 0.0
    crystal_ppm: float = 0.0

    @property
    def true_rate_hz(self) -> float:
        return self.rate_hz * (1 + self.crystal_ppm * 1e-6)

    def time_at(self, index: float) -> float:
        return self.start_s + index / self.true_rate_hz

    def times(self, start: int, stop: int) -> NDArray[np.float64]:
        return self.start_s + np.arange(start, stop) / self.true_rate_hz

    def index_at(self, time_s: float) -> float:
        return (time_s - self.start_s) * self.true_rate_hz

    def within(self, start: int, stop: int, from_s: float, until_s: float) -> slice:
        """Which of the samples from `start` to `stop` fall in that span, counted from `start`."""
        first, last = (math.ceil(self.index_at(time_s)) - start for time_s in (from_s, until_s))
        return slice(min(max(first, 0), stop - start), min(max(last, 0), stop - start))
