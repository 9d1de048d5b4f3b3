"""Where a dipole may be sought, and a scan of all those places."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from analysis.head_models.conductors import Conductor
from analysis.inverse.noise import Whitener

_RIDGE = 1e-10


@dataclass(frozen=True)
class Search:
    """A scan tries `positions`. With a `head`, dipoles then move freely; without, they stay.

    `pairs` (n, 2) are the positions that mirror each other, left first. `error` is how far the
    head model misplaces a source, as a standard deviation along each axis.
    """

    positions: np.ndarray
    gain: np.ndarray
    whitener: Whitener
    head: Conductor | None = None
    pairs: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))
    error: float = 0.0

    @cached_property
    def spacing(self) -> float:
        return float(np.median(self._tree.query(self.positions[::20], [2])[0]))

    def thinned(self, step: int) -> "Search":
        """With one position in every `step`, and no pairs."""
        few = slice(None, None, step)
        return replace(
            self, positions=self.positions[few], gain=self.gain[few], pairs=self.pairs[:0]
        )

    def gain_at(self, points: np.ndarray) -> np.ndarray:
        """For points (..., 3), the gain (..., components, electrodes)."""
        flat = points.reshape(-1, 3)
        if self.head is None:
            gain = self.gain[self.nearest(flat)]
        else:
            gain = self.whitener.gain(self.head.lead_field(flat))
        return gain.reshape(*points.shape[:-1], *gain.shape[1:])

    def confine(self, points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, 3)
        inside = self.head.confine(flat) if self.head else self.positions[self.nearest(flat)]
        return inside.reshape(points.shape)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return self._tree.query(points)[1]

    def scan(self, data: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """The part of each column of `data` that a dipole at each position could explain.

        It is (sources, components, columns), in an orthonormal basis of that dipole's fields.
        The fields `known` (n, electrodes) are first removed from both.
        """
        flat, shape = self.gain.reshape(-1, len(data)), (*self.gain.shape[:2], -1)
        if known is None or not len(known):
            return self._orthonormaliser @ (flat @ data).reshape(shape)
        basis = span(known)
        overlap = (flat @ basis).reshape(shape)
        parts = (flat @ (data - basis @ (basis.T @ data))).reshape(shape)
        return self._inverse_factor(self._gram - overlap @ overlap.mT) @ parts

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions)

    @cached_property
    def _gram(self) -> np.ndarray:
        return self.gain @ self.gain.mT

    @cached_property
    def _orthonormaliser(self) -> np.ndarray:
        return self._inverse_factor(self._gram)

    def _inverse_factor(self, gram: np.ndarray) -> np.ndarray:
        ridge = _RIDGE * np.einsum("sii->s", self._gram) + 1e-100
        return np.linalg.inv(
            np.linalg.cholesky(gram + ridge[:, None, None] * np.eye(gram.shape[1]))
        )


def span(fields: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the rows of `fields`."""
    vectors, values, _ = np.linalg.svd(fields.T, full_matrices=False)
    return vectors[:, values > 1e-9 * values[0]]


def loadings(fields: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Least-squares weights (..., n, times) of fields (..., n, electrodes), even if two agree."""
    gram = fields @ fields.mT
    ridge = 0.01 * _RIDGE * np.einsum("...ii->...", gram) + 1e-100
    return np.linalg.solve(gram + ridge[..., None, None] * np.eye(gram.shape[-1]), fields @ data)


def unexplained(fields: np.ndarray, data: np.ndarray) -> np.ndarray:
    return data - fields.mT @ loadings(fields, data)
