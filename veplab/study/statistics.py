"""The few statistics of a group: a mean, the difference of two, and a test of two waveforms."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import special

from dsp.window_intervals import students_95

Array = NDArray[np.float64]

#: Of people in each set that is compared.
FEWEST = 3
PERMUTATIONS = 2000


class Tested(NamedTuple):
    """The first less the second."""

    difference: float
    interval: tuple[float, float]
    t: float
    freedom: float
    p_value: float
    #: Hedges's g, and the interval of the true standardised difference.
    effect_size: float
    effect_interval: tuple[float, float]


class Cluster(NamedTuple):
    first: int
    last: int
    p_value: float


def reach_of_mean(values: NDArray[np.floating]) -> Array | None:
    """To each end of the 95% interval of the mean over the first axis."""
    if (count := len(values)) < 2:
        return None
    return students_95(count - 1) * np.std(values, axis=0, ddof=1, dtype=float) / np.sqrt(count)


def paired(differences: Array) -> Tested | None:
    """Student's t. The effect is in standard deviations of the differences. None if none vary."""
    count, spread = len(differences), differences.std(ddof=1)
    return _tested(differences.mean(), spread / np.sqrt(count), count - 1, spread)


def between(one: Array, other: Array) -> Tested | None:
    """Welch's t. The effect is in the root of the two groups' mean variance."""
    counts = np.array([len(one), len(other)])
    variances = np.array([one.var(ddof=1), other.var(ddof=1)])
    if not (of_means := variances / counts).any():
        return None
    freedom = of_means.sum() ** 2 / np.sum(of_means**2 / (counts - 1))
    difference = one.mean() - other.mean()
    return _tested(difference, np.sqrt(of_means.sum()), freedom, np.sqrt(variances.mean()))


def _tested(difference: float, error: float, freedom: float, spread: float) -> Tested | None:
    if not error > 1e-9 * abs(difference):
        return None
    t, reach = difference / error, students_95(freedom) * error
    low, high = special.nctdtrinc(freedom, [0.975, 0.025], t) * error / spread
    return Tested(
        difference,
        (difference - reach, difference + reach),
        t,
        freedom,
        2 * special.stdtr(freedom, -abs(t)),
        difference / spread * (1 - 3 / (4 * freedom - 1)),
        (low, high),
    )


def clusters(one: Array, other: Array | None = None) -> list[Cluster]:
    """Of people's difference waves or, with `other`, between two groups' waves. Strongest first.

    A cluster is a stretch in which t is beyond its 5% limit, and its size is the sum of t.
    """
    sets = [one] if other is None else [one, other]
    threshold = students_95(sum(len(each) - 1 for each in sets))
    options: dict[str, object] = {
        "threshold": threshold,
        "n_permutations": PERMUTATIONS,
        "rng": 0,
    }
    options |= {"out_type": "indices", "verbose": "error"}
    if other is None:
        found = mne.stats.permutation_cluster_1samp_test(one, stat_fun=_t, tail=0, **options)
    else:
        # Between groups MNE keeps each permutation's highest sum, and not its largest in size. So
        # a t with its sign would be significant far too often.
        options["stat_fun"] = lambda *groups: np.abs(_t(*groups))
        found = mne.stats.permutation_cluster_test(sets, tail=1, **options)
    _, places, p_values, _ = found
    spans = (
        Cluster(int(at[0]), int(at[-1]), float(p))
        for (at,), p in zip(places, p_values, strict=True)
    )
    return sorted(spans, key=lambda each: each.p_value)


def _t(one: Array, other: Array | None = None) -> Array:
    """Student's or Welch's. It is 0 where nobody varies, as at a trace's fixed start."""
    mean, variance = one.mean(axis=0), one.var(axis=0, ddof=1) / len(one)
    if other is not None:
        mean, variance = (
            mean - other.mean(axis=0),
            variance + other.var(axis=0, ddof=1) / len(other),
        )
    return np.divide(mean, np.sqrt(variance), out=np.zeros(len(mean)), where=variance > 1e-12)
