"""A linear operation that is begun on a sweep before its last samples have come."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dgemm

Array = NDArray[np.float64]

#: The effect of more samples than this takes longer to add than the whole operation does.
_MOST_LATE = 64


class HeadStart:
    """The operation is done with zeros for the samples to come, and their effect is added later.

    It must be linear, and treat each column of a (samples, channels) sweep alike and by itself.
    """

    def __init__(self, operation: Callable[[Array], Array], samples: int, most: int) -> None:
        """A sweep may be begun when it lacks no more than `most` samples."""
        self.operation, self._samples = operation, samples
        self.most = min(most, _MOST_LATE, samples - 1)
        self._begun: tuple[int, int, Array] | None = None

    def has_begun(self, start: int) -> bool:
        return bool(self._begun and self._begun[0] == start)

    def begin(self, start: int, known: Array) -> None:
        """`start` is the index of the sweep's first sample, by which `finish` knows it."""
        padded = np.empty((self._samples, known.shape[1]), order="F")
        padded[: len(known)], padded[len(known) :] = known, 0
        self._begun = start, len(known), self.operation(padded)

    def finish(self, start: int, sweep: Array) -> Array:
        """The operation's result, whether this sweep was begun or not."""
        if not (self._begun and self.has_begun(start)):
            return self.operation(sweep)
        (_, known, result), self._begun = self._begun, None
        if not ((late := self._samples - known) and result.size):
            return result
        return dgemm(1.0, self._effects[:, -late:], sweep[known:], 1.0, result, overwrite_c=True)

    @cached_property
    def _effects(self) -> Array:
        """Each column is the result of one of the last samples alone."""
        impulses = np.eye(self._samples, self.most, self.most - self._samples, order="F")
        return np.asfortranarray(self.operation(impulses))
