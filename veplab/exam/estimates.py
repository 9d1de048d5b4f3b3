"""The statistics of an exam: means of replicates, their agreement, and differences."""

import itertools
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, stdtrit

from veplab.measures.estimate import Estimate, derived

#: Where waveforms are compared: it holds the peaks of each protocol, delayed ones too.
COMPARED_MS = (50.0, 250.0)
#: How far one eye's runs are taken to vary, where an exam has no replicates to tell.
ASSUMED_MS, ASSUMED_SHARE = 3.0, 0.2
_WILD = 0.001


@dataclass(frozen=True)
class Mean:
    """Of replicates, with two standard errors. Intervals go by the one that makes them wider."""

    runs: Sequence[Estimate]
    #: By the noise within the runs, which is known well. None if a run has no interval.
    noise: float | None
    #: By the scatter between runs, which has only `freedom` degrees of freedom.
    scatter: float
    freedom: float

    @property
    def value(self) -> float:
        return float(_values(self.runs).mean())

    @property
    def estimate(self) -> Estimate:
        if self.freedom == math.inf:
            return self.runs[0]
        return _around(self.value, _half_width([(self, 1.0)], 1), self.runs)


def means(
    groups: Sequence[Sequence[Estimate]],
    variation: Callable[[float], float],
    searched: Sequence[Sequence[Estimate]] | None = None,
) -> list[Mean]:
    """Of each group of replicates. Two runs say little of their scatter, so all groups pool theirs.

    Each group's counts in proportion to what is expected of it: its noise, and the `variation`
    between runs that is assumed at its value. `searched` has each group as the search had found
    it. Those are pooled, so that a cursor on one eye leaves the other's interval alone.
    """
    own = [_Scatter.of(runs, variation) for runs in groups]
    pool = []
    for placed, runs in zip(own, searched or groups, strict=True):
        found = _Scatter.of(runs, variation) if runs else _Scatter(0, 0, 0, 0)
        is_mended = found.is_wild and placed.squares < found.squares
        pool.append(placed if is_mended else found)
    freedom = sum(each.freedom for each in pool)
    factor = sum(each.squares for each in pool) / freedom if freedom else 1.0
    found_means = []
    for runs, scatter, pooled in zip(groups, own, pool, strict=True):
        # Peaks that were placed far apart widen their own eye's interval.
        unpooled = 0 if scatter == pooled else scatter.squares / max(scatter.freedom, 1)
        noise = math.sqrt(scatter.noise / len(runs)) if _errors(runs) else None
        between = math.sqrt(max(factor, unpooled) * scatter.expected / len(runs))
        found_means.append(Mean(runs, noise, between, freedom or math.inf))
    return found_means


class _Scatter(NamedTuple):
    """Of one group of replicates."""

    #: The variance of a run: by its noise, and with the variation between runs.
    noise: float
    expected: float
    #: The squared deviations from the mean, over what is expected.
    squares: float
    freedom: int

    @classmethod
    def of(cls, runs: Sequence[Estimate], variation: Callable[[float], float]) -> "_Scatter":
        values = _values(runs)
        noise = statistics.fmean((run.error or 0) ** 2 for run in runs)
        expected = noise + variation(values.mean()) ** 2 + 1e-12
        return cls(noise, expected, len(values) * values.var() / expected, len(runs) - 1)

    @property
    def is_wild(self) -> bool:
        """The search can hardly have found the same peak in each."""
        return bool(self.freedom and chdtrc(self.freedom, self.squares) < _WILD)


def difference(first: Mean, second: Mean, comparisons: int) -> Estimate:
    """The intervals of so many `comparisons` all hold together in 95% of exams."""
    half = _half_width([(first, 1), (second, 1)], comparisons)
    return _around(first.value - second.value, half, [*first.runs, *second.runs])


def with_scatter(found: Estimate, first: Mean, second: Mean, comparisons: int) -> Estimate:
    """A difference that has its own noise, with the interval that `difference` would give it."""
    each = (found.error or 0) / math.sqrt(2)
    half = _half_width([(replace(mean, noise=each), 1) for mean in (first, second)], comparisons)
    return _around(found.number, half, [found])


def ratio(first: Mean, second: Mean, comparisons: int) -> Estimate | None:
    """None unless both are above 0. The interval is symmetric in the logarithm."""
    if min(first.value, second.value) <= 0:
        return None
    value = first.value / second.value
    half = _half_width([(first, 1 / first.value), (second, 1 / second.value)], comparisons)
    factor = math.exp(min(half or 0, 20))
    interval = None if half is None else (value / factor, value * factor)
    return derived([*first.runs, *second.runs], value, interval, unit="")


def chance_of_scatter(replicates: Sequence[Estimate]) -> float | None:
    """The p-value of their scatter, if all measure one thing (Cochran's Q)."""
    errors = _errors(replicates)
    if len(errors) < 2:
        return None
    values = _values(replicates)
    weights = 1 / np.maximum(errors, 1e-6) ** 2
    q = weights @ (values - np.average(values, weights=weights)) ** 2
    return float(chdtrc(len(values) - 1, q))


def correlation(waves: Sequence[tuple[NDArray[np.float64], NDArray[np.float64]]]) -> float | None:
    """Over `COMPARED_MS`, as the mean over all pairs. A wave is its times in ms and its values."""
    found = []
    for pair in itertools.combinations(waves, 2):
        first_ms = max(COMPARED_MS[0], *(times[0] for times, _ in pair))
        last_ms = min(COMPARED_MS[1], *(times[-1] for times, _ in pair))
        parts = [np.interp(np.arange(first_ms, last_ms), *wave) for wave in pair]
        if len(parts[0]) > 2 and all(part.std() > 0 for part in parts):
            found.append(float(np.corrcoef(parts)[0, 1]))
    return statistics.fmean(found) if found else None


def _half_width(terms: Sequence[tuple[Mean, float]], comparisons: int) -> float | None:
    """Of the interval of a sum of means, each with its factor."""
    if any(mean.noise is None for mean, _ in terms):
        return None
    level = 1 - 0.025 / comparisons
    noise = math.hypot(*((mean.noise or 0) * factor for mean, factor in terms))
    scatter = math.hypot(*(mean.scatter * factor for mean, factor in terms))
    return float(
        max(stdtrit(math.inf, level) * noise, stdtrit(terms[0][0].freedom, level) * scatter)
    )


def _errors(estimates: Sequence[Estimate]) -> list[float]:
    """Empty unless each has one."""
    errors = [each.error for each in estimates if each.error is not None]
    return errors if len(errors) == len(estimates) else []


def _values(estimates: Sequence[Estimate]) -> NDArray[np.float64]:
    return np.array([each.value for each in estimates], float)


def _around(value: float, half: float | None, sources: Sequence[Estimate]) -> Estimate:
    return derived(sources, value, None if half is None else (value - half, value + half))
