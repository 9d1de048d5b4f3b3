"""A metric: a function from a response to one row of the table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.average import RunningAverage
from veplab.measures.estimate import Estimate
from veplab.measures.measure import Estimator, Measure


@dataclass(frozen=True)
class Response:
    """One condition's waveforms on one channel or derivation, and what has been found on them."""

    measure: Measure
    #: All of the condition's measures.
    measures: Sequence[Measure]
    estimator: Estimator
    times_ms: NDArray[np.float64]
    average: RunningAverage
    column: int

    @property
    def mean_uv(self) -> NDArray[np.float64]:
        return self.average.mean[:, self.column] * 1e6


#: It gives None where it does not apply, and an `Estimate` without a value where the data fail it.
Metric = Callable[[Response], Estimate | None]
