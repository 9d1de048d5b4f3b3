"""Running statistics of sweeps, in constant memory."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy

Array = NDArray[np.float64]
#: One for each or, which is quicker, one for all.
Weight = float | Array


class RunningAverage:
    """The weighted mean and its standard error, by West's update of Welford's method.

    Weights are taken as inverse noise variances. Each channel may have its own, so that it can go
    without a sweep; one that has had none stays at 0. `mean` changes in place.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.count = 0
        self.weights: Weight = 0.0
        self.mean = np.zeros(shape, order="F")
        self._counts: Weight = 0.0
        self._squares = np.zeros(shape, order="F")
        self._first_weights: Weight = 0.0
        self._first_half = np.zeros(shape, order="F")
        self._last: tuple[Array, Weight] | None = None

    def add(self, sweep: Array, weight: Weight = 1.0) -> None:
        """Only the mean is updated at once, so `sweep` must not be changed afterwards."""
        self._catch_up()
        self.count += 1
        self.weights = self.weights + weight
        share = _ratio(weight, self.weights)
        self.mean *= 1 - share
        _add_to(self.mean, sweep, share)
        self._last = sweep, weight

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
            (sweep, weight), self._last = self._last, None
            self._counts = self._counts + np.sign(weight)
            rest = sweep - self.mean
            rest *= rest
            _add_to(self._squares, rest, _ratio(weight * self.weights, self.weights - weight))
            if self.count % 4 in (1, 2):
                _add_to(self._first_half, sweep, weight)
                self._first_weights = self._first_weights + weight


class NoiseCovariance:
    """The covariance between channels of single sweeps about their condition's mean."""

    def __init__(self, channels: int) -> None:
        self._products = np.zeros((channels, channels))
        self._weights, self._counts = np.zeros((2, channels))
        self._sweeps = 0
        self.degrees_of_freedom = 0

    def add(self, sweep: Array, weight: Weight, before: RunningAverage, worth: int = 1) -> None:
        """Take in a sweep that is about to join `before`. Columns past ours are left aside.

        It may be `worth` several, as its weight then says too.
        """
        ours, each = slice(len(self._products)), np.ones(sweep.shape[1])
        self._weights += (weight * each)[ours]
        self._sweeps += worth
        if before.count:
            surprise = sweep[:, ours] - before.mean[:, ours]
            scale = (_ratio(weight * before.weights, weight + before.weights) ** 0.5 * each)[ours]
            self._products += scale[:, None] * scale * (surprise.T @ surprise)
            self._counts += len(sweep) * (scale > 0)
            self.degrees_of_freedom += len(sweep)

    def matrix(self) -> Array | None:
        """Divided by a sweep count, this is the noise of that average. None until known."""
        if not self.degrees_of_freedom:
            return None
        scale = np.sqrt(_ratio(self._sweeps, self._weights * self._counts))
        return self._products * np.outer(scale, scale)


def as_rows(traces: Array, weights: Weight) -> tuple[Array, Array]:
    """One channel's sweep, or several, as rows with a weight for each."""
    traces = np.atleast_2d(traces)
    weights = weights * np.ones(len(traces))
    if not (np.isfinite(traces).all() and weights.min() > 0 and weights.max() < np.inf):
        raise ValueError("A sweep must be finite and have a positive weight. Reject it.")
    return traces, weights


def _add_to(total: Array, values: Array, scale: Weight) -> None:
    if isinstance(scale, np.ndarray):
        total += scale * values
    else:  # With no temporary.
        daxpy(values.ravel("F"), total.ravel("F"), a=scale)


def _ratio(above: Weight, below: Weight) -> Weight:
    """0 for a channel that has nothing to divide by."""
    if isinstance(below, np.ndarray):
        return np.divide(above, below, out=np.zeros(len(below)), where=below > 0)
    return above / below if below > 0 else 0.0
