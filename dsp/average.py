"""Running statistics of sweeps, in constant memory."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy

Array = NDArray[np.float64]


class RunningAverage:
    """The weighted mean and its standard error, by West's update of Welford's method.

    Weights are taken as inverse noise variances. Each channel has its own, so that it can go
    without a sweep; one that has had none stays at 0. `mean` changes in place.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.count = 0
        self.weights, self._first_weights, self._counts = np.zeros((3, shape[1]))
        self.mean = np.zeros(shape, order="F")
        self._squares = np.zeros(shape, order="F")
        self._first_half = np.zeros(shape, order="F")
        self._last: tuple[Array, Array] | None = None

    def add(self, sweep: Array, weight: float | Array = 1.0) -> None:
        """Only the mean is updated at once, so `sweep` must not be changed afterwards."""
        self._catch_up()
        self.count += 1
        weights = weight * np.ones(len(self.weights))
        self.weights += weights
        shares = _ratio(weights, self.weights)
        if shares.min() < shares.max():
            self.mean += shares * (sweep - self.mean)
        else:
            total = self.mean.reshape(-1, order="F")
            total *= 1 - shares[0]
            daxpy(sweep.reshape(-1, order="F"), total, a=shares[0])  # In place, with no temporary.
        self._last = sweep, weights

    def standard_error(self) -> Array | None:
        """None until there are two sweeps."""
        self._catch_up()
        scale = _ratio(1.0, (self._counts - 1) * self.weights)
        return np.sqrt(self._squares * scale) if self.count > 1 else None

    def halves(self) -> tuple[Array, Array] | None:
        """Two independent averages, or None until each has a sweep.

        Sweeps are dealt to them in pairs, since odd and even sweeps are the two phases of a
        checkerboard.
        """
        self._catch_up()
        if self.count < 3:
            return None
        second = self.mean * self.weights
        second -= self._first_half
        second *= _ratio(1.0, self.weights - self._first_weights)
        return self._first_half * _ratio(1.0, self._first_weights), second

    def _catch_up(self) -> None:
        if self._last:
            (sweep, weights), self._last = self._last, None
            self._counts += weights > 0
            rest = sweep - self.mean
            rest *= rest
            rest *= _ratio(weights * self.weights, self.weights - weights)
            self._squares += rest
            if self.count % 4 in (1, 2):
                self._first_half += weights * sweep
                self._first_weights += weights


class NoiseCovariance:
    """The covariance between channels of single sweeps about their condition's mean."""

    def __init__(self, channels: int) -> None:
        self._products = np.zeros((channels, channels))
        self._weights, self._counts = np.zeros((2, channels))
        self._sweeps = 0
        self.degrees_of_freedom = 0

    def add(self, sweep: Array, weight: float | Array, before: RunningAverage) -> None:
        """Take in a sweep that is about to join `before`. Columns past ours are left aside."""
        ours = slice(len(self._products))
        weights, earlier = (weight * np.ones(sweep.shape[1]))[ours], before.weights[ours]
        self._weights += weights
        self._sweeps += 1
        if before.count:
            surprise = sweep[:, ours] - before.mean[:, ours]
            scale = np.sqrt(_ratio(weights * earlier, weights + earlier))
            self._products += np.outer(scale, scale) * (surprise.T @ surprise)
            self._counts += len(sweep) * (scale > 0)
            self.degrees_of_freedom += len(sweep)

    def matrix(self) -> Array | None:
        """Divided by a sweep count, this is the noise of that average. None until known."""
        if not self.degrees_of_freedom:
            return None
        scale = np.sqrt(_ratio(self._sweeps, self._weights * self._counts))
        return self._products * np.outer(scale, scale)


def _ratio(above: float | Array, below: Array) -> Array:
    """0 for a channel that has nothing to divide by."""
    return np.divide(above, below, out=np.zeros(len(below)), where=below > 0)
