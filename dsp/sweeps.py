"""Cutting the data around each marker out of a stream."""

import heapq
import itertools
from collections import deque
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

GAP = "gap"
OUTSIDE = "outside the recording"
TOO_LATE = "late marker"

Tag = TypeVar("Tag")


@dataclass(frozen=True)
class Cut(Generic[Tag]):
    """The unbroken data around one marker: all that was asked for, or as much as there is."""

    tag: Tag
    start: int
    data: NDArray[np.float64]
    #: Why there is no more on each side, if more should be wanted.
    before: str
    after: str

    @property
    def stop(self) -> int:
        return self.start + len(self.data)

    def keep(self) -> "Cut[Tag]":
        return replace(self, data=self.data.copy("K"))

    def lacks(self, start: int, stop: int) -> str | None:
        """Why the samples from `start` to `stop` are not all here, or None if they are."""
        if start < self.start:
            return self.before
        return self.after if stop > self.stop else None

    def window(self, start: int, stop: int) -> NDArray[np.float64]:
        return self.data[start - self.start : stop - self.start]


class SweepCutter(Generic[Tag]):
    """Gives exactly one `Cut` for each marker, in order of time, and splices nothing.

    `span` is the (start, stop) wanted around a marker's sample, and must include that sample.
    Cuts may overlap. A marker may come at any time before its data, or up to `patience` samples
    after them.
    """

    def __init__(self, channels: int, span: tuple[int, int], patience: int) -> None:
        self._span = span
        self._patience = patience
        # Each channel lies together in memory, where NumPy finds its extremes and means faster.
        self._ring = np.zeros((span[1] - span[0] + patience, channels), order="F")
        self._gaps: deque[tuple[int, int]] = deque()
        self._waiting: list[tuple[int, int, Tag]] = []
        self._arrivals = itertools.count()
        #: The index of the next sample.
        self.head = 0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def due(self) -> float:
        """The head at which the next cut is complete."""
        return self._waiting[0][0] + self._span[1] if self._waiting else float("inf")

    def _has_forgotten(self, sample: int) -> bool:
        return max(sample + self._span[0], 0) < self.head - len(self._ring)

    def mark(self, sample: int, tag: Tag) -> list[Cut[Tag]]:
        heapq.heappush(self._waiting, (sample, next(self._arrivals), tag))
        return self._release(self.head)

    def feed(self, data: NDArray[np.float64]) -> list[Cut[Tag]]:
        """These cuts may lie in the cutter's memory: use or `keep` them before the next feed."""
        cuts = []
        while len(data):
            # Stop where a cut is complete, before the ring can overwrite its beginning.
            position = self.head % len(self._ring)
            count = int(min(len(data), len(self._ring) - position, self.due - self.head))
            self._ring[position : position + count] = data[:count]
            self.head += count
            data = data[count:]
            cuts += self._release(self.head, borrow=len(data) <= self._patience)
        return cuts

    def shorten(self, stop: int) -> list[Cut[Tag]]:
        """From now on a cut ends at `stop`, if that is sooner. Gives those that it completes."""
        self._span = self._span[0], min(stop, self._span[1])
        return self._release(self.head)

    def peek(self) -> Cut[Tag]:
        """What there is so far of the cut that is due next. Use it before the next feed."""
        sample, _, tag = self._waiting[0]
        return self._cut(sample, tag, borrow=True)

    def skip(self, count: int) -> list[Cut[Tag]]:
        """Pass a gap of `count` samples; 0 is a break of unknown length."""
        self._gaps.append((self.head, self.head + count))
        cuts = self._release(self.head + count + self._span[1] - 1)
        self.head += count
        while self._gaps and self._gaps[0][1] < self.head - len(self._ring):
            self._gaps.popleft()
        return cuts

    def finish(self) -> list[Cut[Tag]]:
        return self._release(float("inf"))

    def _release(self, until: float, borrow: bool = False) -> list[Cut[Tag]]:
        cuts = []
        while self._waiting and self.due <= until:
            sample, _, tag = heapq.heappop(self._waiting)
            cuts.append(self._cut(sample, tag, borrow))
        return cuts

    def _cut(self, sample: int, tag: Tag, borrow: bool) -> Cut[Tag]:
        if missing := self._why_missing(sample):
            return Cut(tag, sample, self._ring[:0].copy(), missing, missing)
        start, before = max(sample + self._span[0], 0), OUTSIDE
        stop, after = min(sample + self._span[1], self.head), OUTSIDE
        for gap_start, gap_stop in self._gaps:
            if start <= gap_stop <= sample:
                start, before = gap_stop, GAP
            elif sample < gap_start <= stop:
                stop, after = gap_start, GAP
        first = self._ring[start % len(self._ring) :][: stop - start]
        if borrow and len(first) == stop - start:
            return Cut(tag, start, first, before, after)
        data = np.empty((stop - start, first.shape[1]), order="F")
        data[: len(first)], data[len(first) :] = first, self._ring[: len(data) - len(first)]
        return Cut(tag, start, data, before, after)

    def _why_missing(self, sample: int) -> str | None:
        if any(start <= sample < stop for start, stop in self._gaps):
            return GAP
        if not 0 <= sample < self.head:
            return OUTSIDE
        return TOO_LATE if self._has_forgotten(sample) else None


def usual_baseline(times: NDArray[np.float64]) -> slice:
    """The samples up to the stimulus or, with nothing before it, all."""
    return slice(0, int(times.searchsorted(0, "right")) if times[0] < 0 else len(times))


def subtract_baseline(
    sweep: NDArray[np.float64], times: NDArray[np.float64], baseline: slice | None = None
) -> NDArray[np.float64]:
    """Subtract each channel's mean over those samples, or else over the usual ones."""
    before = sweep[baseline or usual_baseline(times)]
    with np.errstate(invalid="ignore"):
        np.setbufsize(16)  # For this block alone. With its buffer, NumPy takes twice as long here.
        return sweep - before.sum(axis=0) / len(before)
