"""Sweeps filtered with zero phase, so that the filter moves no peak."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from dsp.drift import true_stretches

_MARGIN = 2  # samples that cubic interpolation needs on each side
_SHORTEST_PIECE, _BATCH_VALUES = 2**15, 2**19
#: So many channels are transformed twice as fast as one by one. More would leave the cache.
_TOGETHER = 4
#: A trace that spans less than this share of a jump is never taken to be stuck.
_LEAST_STUCK = 0.1


def band_kernel(
    rate_hz: float, highpass_hz: float | None, lowpass_hz: float | None
) -> NDArray[np.float64]:
    """A Hamming-windowed FIR that passes the band whole and falls off outside it.

    The transition widths are those that MNE chooses, so a band means the same in both.
    """
    kernel = np.ones(1)
    if lowpass_hz:
        width = min(max(lowpass_hz / 4, 2.0), rate_hz / 2 - lowpass_hz)
        kernel = _windowed_sinc(rate_hz, lowpass_hz + width / 2, width)
    if highpass_hz:
        width = min(max(highpass_hz / 4, 2.0), highpass_hz)
        slow = _windowed_sinc(rate_hz, highpass_hz - width / 2, width)
        length = max(len(kernel), len(slow))
        kernel = np.pad(kernel, (length - len(kernel)) // 2) - np.pad(
            slow, (length - len(slow)) // 2
        )
    return kernel


def _windowed_sinc(rate_hz: float, cutoff_hz: float, width_hz: float) -> NDArray[np.float64]:
    half = round(3.3 * rate_hz / width_hz) // 2
    taps = np.sinc(2 * cutoff_hz / rate_hz * np.arange(-half, half + 1)) * np.hamming(2 * half + 1)
    return taps / taps.sum()


class ZeroPhaseSweeps:
    """Cuts filtered sweeps of `length` samples from a long recording, a piece at a time.

    A zero-phase high-pass spreads an electrode pop over seconds, backwards too, into sweeps
    that were rightly accepted. So the filter stops at a step larger than `jump`, and where a
    channel sticks at one value, as it does at a gap or a value that is not finite. `skew` is how
    many samples later each channel is sampled than the one before it.
    """

    def __init__(
        self, kernel: NDArray[np.float64], length: int, jump: float | None = None, skew: float = 0.0
    ) -> None:
        self._kernel = kernel
        self._reach = len(kernel) // 2
        self._length = length
        self._jump = jump
        self._skew = skew
        self._spectrum = (0, np.empty(0, complex))

    def cut(
        self,
        read: Callable[[int, int], NDArray[np.float64]],
        segment: tuple[int, int],
        starts: Sequence[int],
        fractions: Sequence[float],
    ) -> Iterator[NDArray[np.float64]]:
        """Yield batches, shaped (sweeps, channels, samples), from each start plus its fraction.

        The sweeps lie within `segment`, in order of time.
        """
        piece = max(_SHORTEST_PIECE, 3 * len(self._kernel))
        pairs = zip(starts, fractions, strict=True)
        for _, group in itertools.groupby(pairs, lambda pair: pair[0] // piece):
            whole, shifts = map(np.array, zip(*group, strict=True))
            first = max(segment[0], whole.min() - _MARGIN - self._reach)
            stop = min(segment[1], whole.max() + self._length + _MARGIN + self._reach)
            filtered = self._filter(read(first, stop), whole - first)
            windows = sliding_window_view(filtered, self._length + 2 * _MARGIN, axis=0)
            shifts = shifts[:, None] - self._skew * np.arange(filtered.shape[1])
            count = 1 + _BATCH_VALUES // windows[0].size
            for some in (slice(at, at + count) for at in range(0, len(whole), count)):
                yield _resample(windows[whole[some] - first], shifts[some, :, None])

    def _filter(self, data: NDArray[np.float64], starts: NDArray[np.int_]) -> NDArray[np.float64]:
        """The filtered data, with a margin at each end."""
        in_sweep = np.zeros(len(data), bool)
        for start in starts:
            in_sweep[start + 1 : start + self._length] = True
        wanted = slice(starts.min() - _MARGIN, starts.max() + self._length + _MARGIN)
        inner = slice(wanted.start - self._reach, wanted.stop + self._reach)
        wide = np.zeros((len(data) + 2 * _MARGIN, data.shape[1]), order="F")
        filtered = wide[_MARGIN:-_MARGIN]
        traces, unbroken = np.ascontiguousarray(data.T), []
        is_finite = np.isfinite(traces).all()
        for channel, (trace, result) in enumerate(zip(traces, filtered.T, strict=True)):
            stretches = [[0, len(trace)]] if is_finite else true_stretches(np.isfinite(trace))
            for start, stop in stretches:
                steps = self._steps(trace[start:stop]) + start
                for begin, end in itertools.pairwise([start, *steps[~in_sweep[steps]], stop]):
                    if begin <= inner.start and inner.stop <= end:
                        unbroken.append(channel)
                    elif in_sweep[begin:end].any():
                        result[begin:end] = self._convolve(
                            _continued(trace[begin:end], self._reach)
                        )
        for at in range(0, len(unbroken), _TOGETHER):
            some = unbroken[at : at + _TOGETHER]
            filtered.T[some, wanted] = self._convolve(traces[some, inner])
        wide[:_MARGIN], wide[-_MARGIN:] = filtered[0], filtered[-1]
        return wide

    def _steps(self, trace: NDArray[np.float64]) -> NDArray[np.intp]:
        if self._jump is None or np.ptp(trace) <= self._jump * _LEAST_STUCK:
            return np.empty(0, np.intp)
        sizes = np.abs(np.diff(trace))
        moves = np.concatenate([[0], np.flatnonzero(sizes) + 1, [len(trace)]])
        stuck = np.flatnonzero(np.diff(moves) > max(self._length // 5, 8))
        steps = np.concatenate([moves[stuck], moves[stuck + 1]])
        if sizes.max() > self._jump:
            # Strong hum takes large steps all the time, and must not shred the trace.
            pops = sizes > max(self._jump, 10 * float(np.median(sizes)))
            steps = np.append(steps, np.flatnonzero(pops) + 1)
        return np.unique(steps[(steps > 0) & (steps < len(trace))])

    def _convolve(self, padded: NDArray[np.float64]) -> NDArray[np.float64]:
        """Shorter by the kernel's reach at each end."""
        if not self._reach:
            return padded
        size = fft.next_fast_len(padded.shape[-1], real=True)
        if self._spectrum[0] != size:
            self._spectrum = (size, fft.rfft(self._kernel, size))
        spectrum = fft.rfft(padded, size)
        spectrum *= self._spectrum[1]
        return fft.irfft(spectrum, size)[..., 2 * self._reach : padded.shape[-1]]


def _continued(trace: NDArray[np.float64], reach: int) -> NDArray[np.float64]:
    """Mirror the trace at both ends, but let its drift run on.

    The usual odd reflection pivots on the last sample alone, and so turns whatever noise that
    sample holds into a step, which the high-pass spreads over the nearest sweeps.
    """
    padded = np.pad(trace, reach, "reflect")
    if reach and len(trace) > 1:
        inward = np.pad(np.arange(min(reach + 1, len(trace))), reach, "reflect")[reach - 1 :: -1]
        steps = np.arange(min(reach + 1, len(trace)))
        weights = (steps - steps.mean()) / (len(steps) * steps.var())
        for end, inside in ((padded, trace), (padded[::-1], trace[::-1])):
            slope = weights @ inside[: len(steps)]
            end[reach - 1 :: -1] -= slope * (inward + np.arange(1, reach + 1))
    return padded


def _resample(wide: NDArray[np.float64], shifts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Drop the margins, reading each channel a fraction of a sample later (Lagrange)."""
    length = wide.shape[-1] - 2 * _MARGIN
    if not shifts.any():
        return wide[..., _MARGIN : _MARGIN + length]
    nodes = range(-_MARGIN, _MARGIN + 1)
    sweeps = np.zeros((*wide.shape[:-1], length))
    for node in nodes:
        weights = np.prod(
            [(shifts - other) / (node - other) for other in nodes if other != node], 0
        )
        sweeps += weights * wide[..., _MARGIN + node : _MARGIN + node + length]
    return sweeps
