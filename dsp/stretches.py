"""Whether a response stayed the same throughout a run, which its average assumes.

The sweeps are summed in consecutive stretches, which double in length when they run out. The
series of stretches that differs most from the rest is tested against the noise of each.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from dsp.bootstrap import REPLICATES, Resampled

Array = NDArray[np.float64]

_STRETCHES = 32
#: Each part has at least this share of the sweeps, and so many.
_LEAST_SHARE, _FEWEST_SWEEPS = 0.15, 10
#: The largest of some hundred differences is tested. In resting people's EEG, about one run in 500
#: has one of so many standard errors.
_ERRORS = 4.1
#: No value is taken to have less noise than this share of those that matter.
_LEAST_NOISE = 0.05
_STARTS, _STOPS = np.triu_indices(_STRETCHES + 1, 1)


@dataclass(frozen=True)
class Part:
    #: The first and last sweep of each of its pieces, counted from 1.
    sweeps: tuple[tuple[int, int], ...]
    resampled: Resampled

    def __str__(self) -> str:
        return "sweeps " + " and ".join(f"{first} to {last}" for first, last in self.sweeps)


class Stretches:
    """Takes constant memory, and depends on the sweeps and their order alone."""

    def __init__(self, size: int) -> None:
        self._count, self._length = 0, 1
        #: How many accepted sweeps each stretch stands for.
        self._worths = np.zeros(_STRETCHES, int)
        self._sums = np.zeros((_STRETCHES, size))
        self._squares = np.zeros((_STRETCHES, size))
        # Column 0 sums the weights, and the others the weights times a replicate's multipliers.
        self._weights = np.zeros((_STRETCHES, 1 + REPLICATES))

    def add(self, values: Array, weights: Array, multipliers: Array, worths: Array) -> None:
        """Each has a row for each sweep. The multipliers are those that the bootstrap gave it."""
        while len(values):
            if self._count == _STRETCHES * self._length:
                self._length *= 2
                for sums in (self._sums, self._squares, self._weights, self._worths):
                    sums[: _STRETCHES // 2] = sums[::2] + sums[1::2]
                    sums[_STRETCHES // 2 :] = 0
            stretch, filled = divmod(self._count, self._length)
            room = min(self._length - filled, len(values))
            self._sums[stretch] += weights[:room] @ values[:room]
            self._squares[stretch] += weights[:room] @ values[:room] ** 2
            self._weights[stretch] += weights[:room] @ multipliers[:room]
            self._worths[stretch] += worths[:room].sum()
            self._count += room
            values, weights, multipliers = values[room:], weights[room:], multipliers[room:]
            worths = worths[room:]

    def whitened(self, features: Array) -> Array:
        """Rows that weigh the values, changed to rely less on noisy ones, such as alpha's."""
        noise = uniform_filter1d(self._variances(np.ones(_STRETCHES, bool)), 3)
        usual = np.sum(features**2 @ noise) / (np.sum(features**2) + 1e-300)
        return features * usual / (noise + _LEAST_NOISE * usual + 1e-300)

    def split(self, whole: Resampled, features: Array) -> tuple[Part, Part] | None:
        """Two parts that differ beyond doubt in one of `features`, rows that weigh the values."""
        edges = (np.arange(_STRETCHES + 1) * self._length).clip(max=self._count)
        counts = edges[_STOPS] - edges[_STARTS]
        fewest = max(_FEWEST_SWEEPS, _LEAST_SHARE * self._count)
        is_allowed = np.minimum(counts, self._count - counts) >= fewest
        if not is_allowed.any():
            return None
        starts, stops = _STARTS[is_allowed], _STOPS[is_allowed]
        weights = self._weights[:, 0]
        surplus = (self._sums @ features.T) - np.outer(weights, features @ whole.mean)
        running = np.cumsum(np.column_stack([weights, surplus]), axis=0) / weights.sum()
        running = np.vstack([np.zeros(running.shape[1]), running])
        shares, surplus = np.hsplit(running[stops] - running[starts], [1])
        # In the units of the whole average's standard error.
        contrasts = np.abs(surplus) / np.sqrt(shares * (1 - shares))
        for feature, contrast in zip(features, contrasts.T, strict=True):
            best = contrast.argmax()
            inside = np.zeros(_STRETCHES, bool)
            inside[starts[best] : stops[best]] = True
            if contrast[best] > _ERRORS * self._error(whole, feature, inside):
                ends = (starts[best], stops[best], _STRETCHES)
                first, last, count = (int(self._worths[:end].sum()) for end in ends)
                around = tuple((a + 1, b) for a, b in ((0, first), (last, count)) if b > a)
                inner = Part(((first + 1, last),), self._resampled(whole, inside))
                outer = Part(around, self._resampled(whole, ~inside))
                return (outer, inner) if first else (inner, outer)
        return None

    def _error(self, whole: Resampled, feature: Array, inside: NDArray[np.bool_]) -> float:
        """The larger of two estimates.

        The bootstrap allows for noise that outlasts a sweep, but is itself noisy, and takes the
        parts to be equally quiet. The values' own variances do neither.
        """
        share = self._weights[inside, 0].sum() / self._weights[:, 0].sum()
        variances = (1 - share) * self._variances(inside) + share * self._variances(~inside)
        apart = np.sqrt(feature**2 @ variances / (self._count - 2))
        return float(max(apart, self._within(whole.errors @ feature, inside).std()))

    def _variances(self, inside: NDArray[np.bool_]) -> Array:
        weight = self._weights[inside, 0].sum()
        mean = self._sums[inside].sum(axis=0) / weight
        return (self._squares[inside].sum(axis=0) / weight - mean**2).clip(0)

    def _within(self, errors: Array, inside: NDArray[np.bool_]) -> Array:
        """The replicates' errors, without what the difference between the two parts adds."""
        own, total = self._weights[inside].sum(axis=0), self._weights.sum(axis=0)
        tilt = own[1:] - own[0] / total[0] * total[1:]
        return errors - np.multiply.outer(tilt, tilt @ errors / (tilt @ tilt))

    def _resampled(self, whole: Resampled, inside: NDArray[np.bool_]) -> Resampled:
        weight = self._weights[inside, 0].sum()
        errors = self._within(whole.errors, inside) * np.sqrt(self._weights[:, 0].sum() / weight)
        return Resampled(self._sums[inside].sum(axis=0) / weight, errors, whole.degrees_of_freedom)
