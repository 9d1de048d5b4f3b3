"""Responses that run into one another, separated by least squares.

The signal is taken to be the sum of one waveform for each kind of stimulus, at each of its onsets
(the regression ERP of Smith and Kutas). The normal equations are sums over samples, so they are
kept in constant memory, and any stretch of time can be left out.

A waveform runs straight between its knots, so that a stimulus need not lie on a sample.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, sparse

Array = NDArray[np.float64]

#: A design must tell apart all waves up to this frequency. It may be blind to faster ones, as to
#: the rate of the screen on whose frames it lies. A small penalty on curvature settles those.
_SMOOTH_HZ, _PENALTY = 45.0, 0.002
#: The mixture of waves that a design knows worst must be known as if from so many sweeps, and from
#: this share of them. Evenly spaced stimuli give less than one sweep, however many there are.
_FEWEST_SWEEPS, _LEAST_SHARE = 2.0, 0.002
#: Takes what no sample tells of for zero.
_RIDGE = 1e-6


def responses(times_s: Array, onsets_s: Array, knots_s: Array) -> sparse.csr_array:
    """How each knot of each stimulus's response enters each sample: (samples, stimuli × knots).

    The samples' times are in order, and the knots are evenly spaced.
    """
    step_s, count = knots_s[1] - knots_s[0], len(knots_s)
    starts = times_s.searchsorted(onsets_s + knots_s[0] - 1e-9)
    lengths = times_s.searchsorted(onsets_s + knots_s[-1] + 1e-9) - starts
    stimuli = np.repeat(np.arange(len(onsets_s)), lengths)
    samples = np.arange(lengths.sum()) + np.repeat(starts - lengths.cumsum() + lengths, lengths)
    places = ((times_s[samples] - onsets_s[stimuli] - knots_s[0]) / step_s).round(5)
    before = places.astype(int).clip(max=count - 2)
    columns, shares = stimuli * count + before, places - before
    matrix = sparse.csr_array(
        (np.r_[1 - shares, shares], (np.r_[samples, samples], np.r_[columns, columns + 1])),
        shape=(len(times_s), len(onsets_s) * count),
    )
    matrix.eliminate_zeros()
    return matrix


class Regression:
    def __init__(self, knots_s: Array, kinds: int, columns: int) -> None:
        self.knots_s = knots_s
        count = len(knots_s)
        #: It is symmetric, and only its lower triangle is kept up.
        self._products = np.zeros((kinds * count, kinds * count))
        self._sums = np.zeros((kinds * count, columns))
        bends = np.diff(np.eye(count), 2, axis=0)
        self._curvature = bends.T @ bends
        smooth = min(round(2 * np.ptp(knots_s) * _SMOOTH_HZ) + 1, count)
        self._smooth = fft.idct(np.eye(smooth, count), norm="ortho")

    def widen(self) -> None:
        """Make room for one more kind of stimulus."""
        self._products = np.pad(self._products, (0, len(self.knots_s)))
        self._sums = np.pad(self._sums, ((0, len(self.knots_s)), (0, 0)))

    def add(self, times_s: Array, volts: Array, onsets_s: Array, sizes: Array) -> None:
        """Take samples, as rows, and all the stimuli that bear on them.

        `sizes` is (stimuli, kinds): how much of each kind's response a stimulus evokes.
        """
        of_kinds = sparse.kron(sparse.coo_array(sizes), sparse.eye_array(len(self.knots_s)), "csr")
        design = responses(times_s, onsets_s, self.knots_s) @ of_kinds
        if design.nnz > 0.1 * np.prod(design.shape):
            design = design.toarray()
            self._products = linalg.blas.dsyrk(1, design.T, 1, self._products.T, overwrite_c=True).T
        else:
            self._products += (design.T @ design).toarray()
        self._sums += design.T @ volts

    def separates(self, counts: NDArray[np.int64], beside: Sequence[int] = ()) -> bool:
        """Whether the stimuli so far, of which each kind has `counts`, tell the waveforms apart.

        The kinds `beside` them have waveforms too, which need not be known.
        """
        kinds, knots = len(counts), len(self.knots_s)
        wanted = np.flatnonzero(counts)
        used = [*wanted, *beside]
        blocks = self._whole().reshape(kinds, knots, kinds, knots).swapaxes(1, 2)[used][:, used]
        smooth = np.block([list(row) for row in self._smooth @ blocks @ self._smooth.T])
        shares = np.maximum(_FEWEST_SWEEPS / counts[wanted], _LEAST_SHARE).clip(max=0.25)
        shares = np.pad(shares, (0, len(beside)), constant_values=-_RIDGE)
        own = smooth.diagonal().reshape(len(used), -1).mean(axis=1)
        needed = np.diag((shares * own).repeat(len(self._smooth)))
        return not linalg.lapack.dpotrf(smooth - needed)[1]

    def solve(self, known: Array | None = None, without: Sequence[int] = ()) -> Array:
        """The waveforms, as (kinds, knots, columns). The kinds to go `without` are given none.

        A column that was given NaN keeps the waveforms that are `known`, and goes on from those.
        """
        knots, columns = len(self.knots_s), self._sums.shape[1]
        matrix = self._penalised(self._whole())
        if known is not None and (lost := np.isnan(self._sums).any(axis=0)).any():
            self._sums[:, lost] = matrix @ known.reshape(-1, columns)[:, lost]
        is_used = ~np.isin(np.arange(len(matrix)) // knots, without)
        waves = np.zeros_like(self._sums)
        waves[is_used] = _solver(matrix[np.ix_(is_used, is_used)])(self._sums[is_used])
        return waves.reshape(-1, knots, columns)

    def solve_with(self, other: "Regression") -> tuple[Array, Array]:
        """The waveforms of two halves of a signal together, and a sample of their noise.

        That is what the residuals give once one half's sign is turned.
        """
        solve = _solver(self._penalised(self._products + other._products))
        waves = solve(self._sums + other._sums)
        ours, theirs = (
            each._sums - linalg.blas.dsymm(1, each._products.T, waves) for each in (self, other)
        )
        shape = -1, len(self.knots_s), self._sums.shape[1]
        return waves.reshape(shape), solve(ours - theirs).reshape(shape)

    def _whole(self) -> Array:
        return np.tril(self._products) + np.tril(self._products, -1).T

    def _penalised(self, matrix: Array) -> Array:
        knots = len(self.knots_s)
        for start in range(0, len(matrix), knots):
            own = matrix[start : start + knots, start : start + knots]
            size = own.diagonal().mean() or 1
            own += size * (_PENALTY * self._curvature + _RIDGE * np.eye(knots))
        return matrix


def _solver(matrix: Array) -> Callable[[Array], Array]:
    factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    return partial(linalg.cho_solve, factor, check_finite=False)
