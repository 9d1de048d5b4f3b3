"""Averages that the same run might as well have given, kept in constant memory.

This is the dependent wild bootstrap: each replicate adds to the average every sweep's residual
times a random multiplier. Neighbouring sweeps get similar multipliers, because alpha and drift
outlast a sweep and drawing sweeps independently would hide that.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

REPLICATES = 400
#: Sweeps are folded in so many at a time, as one matrix product.
_BATCH = 32
#: The correlation between the multipliers of neighbouring sweeps.
_MEMORY = 0.7
#: From the last multiplier before a batch, and a fresh draw for each sweep, to their multipliers.
_CARRIED = np.tril(_MEMORY ** np.subtract.outer(*[np.arange(_BATCH + 1)] * 2))[1:]
_CARRIED[:, 1:] *= math.sqrt(1 - _MEMORY**2)


@dataclass(frozen=True)
class Resampled:
    mean: NDArray[np.float64]
    #: Each replicate less the mean, shaped (replicates, values).
    errors: NDArray[np.float64]
    #: How many independent sweeps the spread of `errors` is worth.
    degrees_of_freedom: float


class RunningBootstrap:
    """The result depends on the sweeps and their order alone, not on when it is asked for."""

    def __init__(self, size: int):
        self.count = 0
        self._random = np.random.default_rng(0)
        # Row 0 is the average itself. The last column sums the weights.
        self._sums = np.zeros((1 + REPLICATES, size + 1))
        self._squared_weight = 0.0
        self._waiting = np.zeros((_BATCH, size + 1))
        self._multipliers = np.ones((_BATCH, 1 + REPLICATES))
        self._multipliers[-1, 1:] = self._random.standard_normal(REPLICATES)

    def add(self, values: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each has a row for each sweep. So has the result: 1, and the replicates' multipliers."""
        used = np.empty((len(values), 1 + REPLICATES))
        self._squared_weight += float(weights @ weights)
        rows = weights[:, None] * np.column_stack([values, np.ones(len(values))])
        while len(rows):
            if not (at := self.count % _BATCH):
                fresh = self._random.standard_normal((_BATCH, REPLICATES))
                self._multipliers[:, 1:] = _CARRIED @ np.vstack([self._multipliers[-1, 1:], fresh])
            done = len(values) - len(rows)
            some, rows = rows[: _BATCH - at], rows[_BATCH - at :]
            used[done : done + len(some)] = self._multipliers[at : at + len(some)]
            self._waiting[at : at + len(some)] = some
            self.count += len(some)
            if not self.count % _BATCH:
                self._sums += self._multipliers.T @ self._waiting
        return used

    def result(self) -> Resampled:
        """Needs one sweep or more."""
        rows = self.count % _BATCH
        sums = self._sums + self._multipliers[:rows].T @ self._waiting[:rows]
        effective_count = sums[0, -1] ** 2 / self._squared_weight
        sums /= sums[0, -1]
        mean, shares = sums[0, :-1], sums[1:, -1:]
        errors = sums[1:, :-1] - shares * mean
        # Residuals about their own mean are too small by the share that all multipliers have in
        # common: the (n − 1)/n of a sample variance.
        errors /= math.sqrt(max(1 - float(np.mean(shares**2)), 0.05))
        independent = (1 - _MEMORY**2) / (1 + _MEMORY**2)
        return Resampled(mean, errors, (effective_count - 1) * independent)
