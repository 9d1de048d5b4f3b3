"""A run's sweeps in few numbers: the slow part of each, with neighbours summed as the run grows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: Every run has these times, whatever its rate, so that any two can be compared.
STEP_S = 0.008
_GRID_S = np.arange(-12, 51) * STEP_S
HIGHEST_HZ = 46.0
_MOST_BLOCKS = 64
#: Channels that failed for a time are given up until this share of the blocks has all the others.
_WHOLE_SHARE = 0.8


@dataclass(frozen=True)
class Blocks:
    """Consecutive sweeps, in their order."""

    channels: tuple[str, ...]
    times: Array
    #: (blocks, times, channels), in volts. NaN where a channel was bad.
    means: NDArray[np.float32]
    #: How many sweeps each is worth.
    weights: Array
    #: (blocks, 2): the numbers of its first and its last sweep.
    spans: NDArray[np.int64]
    #: The electrodes reach well past the visual cortex, so what they all share is not its response.
    is_wide: bool

    def __len__(self) -> int:
        return len(self.weights)

    def on(self, channels: Sequence[str], times: Array) -> Self:
        columns = [self.channels.index(name) for name in channels]
        means = self.means[:, np.isin(self.times, times)][:, :, columns]
        return replace(self, channels=tuple(channels), times=times, means=means)

    def whole(self) -> Self:
        """Without NaN, at the cost of a few blocks or else of the channels that have most."""
        is_bad, kept = np.isnan(self.means.sum(axis=1)), list(range(len(self.channels)))
        while is_bad[:, kept].any(axis=1).sum() > (1 - _WHOLE_SHARE) * len(self):
            del kept[is_bad[:, kept].sum(axis=0).argmax()]
        rows, good = ~is_bad[:, kept].any(axis=1), [self.channels[each] for each in kept]
        own = self.on(good, self.times)
        return replace(own, means=own.means[rows], weights=own.weights[rows], spans=own.spans[rows])


def in_common(runs: Sequence[Blocks]) -> list[Blocks]:
    """Each on the channels and times that all of them have."""
    runs = [run.whole() for run in runs]
    channels = [name for name in runs[0].channels if all(name in run.channels for run in runs)]
    times = _GRID_S[np.all([np.isin(_GRID_S, run.times) for run in runs], axis=0)]
    return [run.on(channels, times) for run in runs]


def joined(runs: Sequence[Blocks]) -> Blocks:
    """As one run. They need the same channels and times."""
    parts = zip(*((run.means, run.weights, run.spans) for run in runs), strict=True)
    means, weights, spans = map(np.concatenate, parts)
    return replace(runs[0], means=means, weights=weights, spans=spans)


def cosines(times: Array, at: Array) -> tuple[Array, Array, Array]:
    """The slow cosines of a stretch: their frequencies, the rows that give their sizes from its
    samples, and the columns that give their sum `at` other times.
    """
    step = times[1] - times[0]
    hz = np.arange(len(times)) / (2 * len(times) * step)
    hz = hz[hz < HIGHEST_HZ]
    own, other = (np.cos(2 * np.pi * np.outer(t - times[0] + step / 2, hz)) for t in (times, at))
    return hz, (own / np.sum(own**2, axis=0)).T, other


class BlockSums:
    """Takes constant memory, and depends on the sweeps and their order alone."""

    def __init__(self, times: Array, channels: Sequence[str], is_wide: bool) -> None:
        self.count, self._length = 0, 1
        self._channels, self._is_wide = tuple(channels), is_wide
        self._times = _GRID_S[(times[0] - 1e-9 <= _GRID_S) & (times[-1] + 1e-9 >= _GRID_S)]
        near = np.flatnonzero((times > _GRID_S[0] - STEP_S) & (times < _GRID_S[-1] + STEP_S))
        #: The samples that `add` takes.
        self.kept = slice(near[0], near[-1] + 1) if len(near) > 1 else slice(2)
        _, sizes, sums = cosines(times[self.kept], self._times)
        self._resampling = sums @ sizes
        self._sums = np.zeros((_MOST_BLOCKS, len(self._times), len(channels)))
        #: The block under way, which is resampled once it is full.
        self._open = np.zeros((len(times[self.kept]), len(channels)), order="F")
        self._weights, self._spans = np.zeros(_MOST_BLOCKS), np.zeros((_MOST_BLOCKS, 2), int)

    def add(self, sweep: Array, weight: float, number: int) -> None:
        """Shaped (kept samples, channels), with NaN on a channel that is bad."""
        if self.count == _MOST_BLOCKS * self._length:
            self._length, half = 2 * self._length, _MOST_BLOCKS // 2
            for sums in (self._sums, self._weights):
                sums[:half], sums[half:] = sums[::2] + sums[1::2], 0
            self._spans[:half] = np.column_stack([self._spans[::2, 0], self._spans[1::2, 1]])
        block, filled = divmod(self.count, self._length)
        self._open += weight * sweep
        if filled + 1 == self._length:
            self._sums[block], self._open[:] = self._resampling @ self._open, 0
        self._weights[block] += weight
        self._spans[block] = self._spans[block, 0] if filled else number, number
        self.count += 1

    def blocks(self) -> Blocks:
        used = slice(-(-self.count // self._length))
        weights = self._weights[used]
        if self.count % self._length:
            self._sums[used][-1] = self._resampling @ self._open
        means = (self._sums[used] / weights[:, None, None]).astype(np.float32)
        worth = weights * self.count / (weights.sum() or 1)
        spans = self._spans[used].copy()
        return Blocks(self._channels, self._times, means, worth, spans, self._is_wide)
