"""Where a source may lie, given the data, their noise, and the errors of the head model.

Every scanned place is tried as one dipole and, with its mirror image, as a pair. A moment has a
normal prior and is integrated out, so that a pair pays for its freedom and a deep source for the
size that it needs. The result is a cloud of places, drawn in proportion to their evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from analysis.inverse.components import principal_components
from analysis.inverse.noise import correlation_length
from analysis.inverse.search import Search

_DRAWS, _CANDIDATES = 1000, 250
_HELD = 0.95
# A model that moves a source by this much, in metres, gets its field wholly wrong.
_FIELD_SCALE = 0.06
_PAIR_CORRELATION = 0.7  # Between one moment and the other's mirror image.
_PAIR_ODDS = 20.0  # A pair is chosen where it is this much likelier than one dipole.
_NEAR_OTHER = 0.015  # Another dipole may lie this far from where it was fitted.


@dataclass(frozen=True)
class Cloud:
    """`draws` are (n, 2, 3): the places of a pair, or the place of one dipole twice."""

    draws: np.ndarray
    is_pair: bool

    def places(self, position: np.ndarray) -> np.ndarray:
        """Where the source that was found at `position` may lie."""
        return self.around(position) if self.is_pair else self.draws.reshape(-1, 3)

    def around(self, position: np.ndarray) -> np.ndarray:
        """Of each draw, the place that is nearer to `position`."""
        nearer = np.linalg.norm(self.draws - position, axis=2).argmin(axis=1)
        return self.draws[np.arange(len(nearer)), nearer]

    def radius(self, position: np.ndarray) -> float:
        """A source lies so near to `position` 19 times in 20."""
        return float(np.quantile(np.linalg.norm(self.around(position) - position, axis=1), _HELD))


@dataclass(frozen=True)
class Posterior:
    """`single` and `paired` are the logarithms of the evidence for each of the search's own."""

    search: Search
    single: np.ndarray
    paired: np.ndarray

    @property
    def pair_probability(self) -> float:
        return float(softmax([logsumexp(self.paired), logsumexp(self.single)])[0])

    @property
    def favours_pair(self) -> bool:
        return self.pair_probability > _PAIR_ODDS / (1 + _PAIR_ODDS)

    def central(self, pair: bool) -> np.ndarray:
        """The likely place, or pair of them, that is nearest to the other likely ones."""
        members = self.search.pairs if pair else np.arange(len(self.single))[:, None]
        drawn = members[_drawn(self.paired if pair else self.single, _CANDIDATES)]
        places = self.search.positions[drawn]
        return places[cdist(places[:, 0], places[:, 0]).sum(axis=1).argmin()]

    def cloud(self) -> Cloud:
        """Each draw is moved as the head model's error, and the scan's spacing, may move it."""
        search = self.search
        members = np.r_[np.arange(len(self.single)).repeat(2).reshape(-1, 2), search.pairs]
        drawn = members[_drawn(np.r_[self.single, self.paired], _DRAWS)]
        moves = np.random.default_rng(0).standard_normal((_DRAWS, 1, 3))
        moves *= np.hypot(search.error, search.spacing / 2)
        return Cloud(search.positions[drawn] + moves, self.favours_pair)


class Hypotheses:
    """Prepared for any data up to the largest column of `data`, which sets the model's error.

    With `others`, the positions and moments of dipoles that act as well, it is the hypotheses for
    one more dipole: what may come from near those counts as noise.
    """

    def __init__(
        self,
        search: Search,
        data: np.ndarray,
        others: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self._search = search
        share = search.error / _FIELD_SCALE
        covariance = np.eye(len(data))
        covariance += share**2 * np.sum(data**2, axis=0).max() * _typical_field(search.gain[::20])
        for position, size in zip(*others, strict=True) if others else ():
            distances = np.linalg.norm(search.positions - position, axis=1)
            near = search.gain[distances <= max(_NEAR_OTHER, 1.5 * search.spacing)]
            covariance += size**2 * _field_covariance(near)
        self._weights = np.linalg.inv(np.linalg.cholesky(covariance))
        shape = search.gain.shape
        self._gain = (search.gain.reshape(-1, shape[2]) @ self._weights.T).reshape(shape)
        self._typical_power = np.median(np.einsum("sce,sce->s", search.gain, search.gain))
        self._pairs = search.pairs[: 0 if others else None]
        self._single = np.linalg.eigh(self._gain @ self._gain.mT)
        root = _pair_prior(shape[1])
        both = self._gain[self._pairs].reshape(-1, len(root), shape[2])
        powers, axes = np.linalg.eigh(root.T @ (both @ both.mT) @ root)
        self._paired = powers, root @ axes

    def given(self, data: np.ndarray) -> Posterior:
        """For whitened `data` (electrodes, n), whose columns have independent noise."""
        variances = np.sum(data**2, axis=0) / self._typical_power
        data = self._weights @ data
        parts = (self._gain.reshape(-1, len(data)) @ data).reshape(*self._gain.shape[:2], -1)
        both = parts[self._pairs].reshape(-1, 2 * parts.shape[1], parts.shape[2])
        fits = [_fit(*self._single, parts, variances), _fit(*self._paired, both, variances)]
        # Where nothing fits within the noise, the noise is larger than was thought.
        left = np.sum(data**2) - max(explained.max(initial=0) for explained, _ in fits)
        excess = max(1, left / ((len(data) - 1) * data.shape[1]))
        single, paired = (
            (explained / excess - price) / 2 - np.log(max(len(price), 1))
            for explained, price in fits
        )
        return Posterior(self._search, single, paired)


def posterior(
    search: Search, data: np.ndarray, others: tuple[np.ndarray, np.ndarray] | None = None
) -> Posterior:
    """For one instant, or for sources that keep their places throughout a window."""
    if data.shape[1] > 1:
        components = principal_components(data)
        patterns = components.patterns[:, : max(components.count, 1)]
        courses = patterns.T @ data
        sizes = np.linalg.norm(courses, axis=1)
        data = patterns * sizes / np.sqrt(correlation_length(data - patterns @ courses))
    return Hypotheses(search, data, others).given(data)


def _fit(
    powers: np.ndarray, axes: np.ndarray, parts: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each hypothesis, the power that it explains and the price of its freedom."""
    spread = 1 + powers.clip(0)[..., None] * variances
    explained = (axes.mT @ parts) ** 2 * variances / spread
    return explained.sum(axis=(1, 2)), np.log(spread).sum(axis=(1, 2))


def _pair_prior(components: int) -> np.ndarray:
    """The root of the two moments' covariance. Moments along normals are mirrored as they are."""
    mirror = _PAIR_CORRELATION * np.diag([-1, 1, 1][-components:])
    same = np.eye(components)
    return np.linalg.cholesky(np.block([[same, mirror], [mirror, same]]) / 2)


def _field_covariance(gain: np.ndarray) -> np.ndarray:
    fields = gain.reshape(-1, gain.shape[2])
    return fields.T @ fields / len(gain)


def _typical_field(gain: np.ndarray) -> np.ndarray:
    """The covariance of a field of length 1 that comes from anywhere in the brain."""
    covariance = _field_covariance(gain)
    return covariance / np.trace(covariance)


def _drawn(evidence: np.ndarray, count: int) -> np.ndarray:
    """Indices in proportion to their evidence, at even steps so that the same data agree."""
    steps = (np.arange(count) + 0.5) / count
    return np.searchsorted(np.cumsum(softmax(evidence)), steps)
