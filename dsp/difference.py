"""Whether two sets of sweeps differ at any time, by permuting their labels.

Each permutation gives Welch's t at every sample, and keeps the largest. A time whose own t is
beyond 95% of those differs, however many times were looked at.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

PERMUTATIONS = 2000
#: With fewer in a set, few permutations differ, and the set's spread is hardly known.
FEWEST_SWEEPS = 5
_AT_ONCE = 200


class Sweeps(NamedTuple):
    #: (sweeps, samples)
    traces: Array
    weights: Array


def p_values(one: Sweeps, other: Sweeps) -> Array:
    """One for each sample. The smallest is that of the whole."""
    traces, weights = (np.concatenate(both) for both in zip(one, other, strict=True))
    traces = traces - traces.mean(axis=0)
    moments = weights[:, None] * np.hstack([np.ones((len(traces), 1)), traces, traces**2])
    is_first, total = np.arange(len(traces)) < len(one.traces), moments.sum(axis=0)
    # A sample that is the whole baseline varies only by rounding.
    floor = 1e-12 * traces.var() + 1e-60

    def welch(labels: NDArray[np.bool_]) -> Array:
        sums = labels.astype(float) @ moments
        mean, variance = _mean_and_variance(sums, len(one.traces))
        other_mean, other_variance = _mean_and_variance(total - sums, len(other.traces))
        return np.abs(mean - other_mean) / np.sqrt((variance + other_variance).clip(floor))

    random, labels = np.random.default_rng(0), np.tile(is_first, (_AT_ONCE, 1))
    rounds = range(PERMUTATIONS // _AT_ONCE)
    largest = np.concatenate([welch(random.permuted(labels, axis=1)).max(axis=1) for _ in rounds])
    return _share_as_large(largest, welch(is_first[None]))


def by_block(one: Sweeps, ones_blocks: Array, other: Sweeps, others_blocks: Array) -> Array:
    """For estimates that share their noise with the other set's in the same block of time.

    Gives an estimate of the difference for each block. They count alike, and have the right mean.
    """
    blocks = np.union1d(ones_blocks, others_blocks)
    differences = np.zeros((len(blocks), one.traces.shape[1]))
    for sign, (traces, weights), own in ((1, one, ones_blocks), (-1, other, others_blocks)):
        mean, shares = np.average(traces, 0, weights), weights * len(blocks) / weights.sum()
        differences += sign * mean
        differences[blocks.searchsorted(own)] += sign * shares[:, None] * (traces - mean)
    return differences


def paired_p_values(differences: Array) -> Array:
    """One for each sample, by turning the signs of whole rows."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (PERMUTATIONS, len(differences)))
    # The sum over its root sum of squares rises with t.
    rows = differences / np.linalg.norm(differences, axis=0).clip(1e-6 * differences.std() + 1e-30)
    return _share_as_large(np.abs(signs @ rows).max(axis=1), np.abs(rows.sum(axis=0)))


def _share_as_large(largest: Array, found: Array) -> Array:
    as_large = largest[:, None] >= found * (1 - 1e-9)
    return (1 + as_large.sum(axis=0)) / (1 + PERMUTATIONS)


def _mean_and_variance(sums: Array, count: int) -> tuple[Array, Array]:
    """The variance is that of the mean."""
    mean, square = np.hsplit(sums[:, 1:] / sums[:, :1], 2)
    return mean, (square - mean**2) / (count - 1)
