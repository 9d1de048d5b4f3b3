"""Drift removal as the samples arrive, and the per-sweep method of Bae et al."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

# The damping of each second-order section of a Butterworth filter. A second-order high-pass takes
# out a steady ramp as well as an offset; more would only bend the waves.
_SECOND_ORDER = (np.sqrt(2),)
_FOURTH_ORDER = (2 * np.cos(np.pi / 8), 2 * np.cos(3 * np.pi / 8))


class CausalFilter:
    """A Butterworth high-pass, low-pass, both or neither, for a stream of (samples, channels).

    Each channel is measured from its own first sample, so that it starts settled on any offset.
    Values that are not finite come out as NaN, and that channel starts afresh after them.

    This is `scipy.signal.sosfilt`'s job, but importing that takes half a second and 50 MB, and
    each call costs more than filtering a small block does.
    """

    def __init__(
        self, channels: int, rate_hz: float, highpass_hz: float | None, lowpass_hz: float | None
    ) -> None:
        high = (
            [_Biquad(highpass_hz / rate_hz, d, True) for d in _SECOND_ORDER] if highpass_hz else []
        )
        low = [_Biquad(lowpass_hz / rate_hz, d, False) for d in _FOURTH_ORDER] if lowpass_hz else []
        #: The whole samples by which the low-pass delays a slow wave.
        self.delay = round(sum(section.delay for section in low))
        self._sections = high + low
        self._keeps_offset = not highpass_hz
        # The last two values of the input, and of each section's output.
        self._state = np.zeros((len(self._sections) + 1, 2, channels))
        self._offset = np.full(channels, np.nan)  # NaN: waiting for a first sample

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._offset[:] = np.nan

    def filter(self, data: NDArray[np.float64]) -> NDArray[np.float64]:
        finite = np.isfinite(data)
        if finite.all():
            return self._advance(data, slice(None))
        filtered = np.full(data.shape, np.nan, order="F")
        for column in range(data.shape[1]):
            own = slice(column, column + 1)
            for start, stop in true_stretches(finite[:, column]):
                if start > 0:
                    self._offset[own] = np.nan
                filtered[start:stop, own] = self._advance(data[start:stop, own], own)
            if not finite[-1, column]:
                self._offset[own] = np.nan
        return filtered

    def _advance(self, data: NDArray[np.float64], columns: slice) -> NDArray[np.float64]:
        if not self._sections or not len(data):
            return data.copy("K")
        offset, state = self._offset[columns], self._state[..., columns]
        fresh = np.isnan(offset)
        if fresh.any():
            offset[fresh] = data[0, fresh]
            state[..., fresh] = 0.0
        signal = np.empty((len(data) + 2, data.shape[1]), order="F")
        signal[:2] = state[0]
        np.subtract(data, offset, out=signal[2:])
        state[0] = signal[-2:]
        for section, past in zip(self._sections, state[1:], strict=True):
            signal = section.respond(signal, past)
            past[:] = signal[-2:]
        return signal[2:] + offset if self._keeps_offset else signal[2:]


class _Biquad:
    """One second-order section, by the bilinear transform. `cutoff` is in cycles a sample."""

    def __init__(self, cutoff: float, damping: float, is_highpass: bool) -> None:
        k = np.tan(np.pi * cutoff)
        scale = 1 + damping * k + k * k
        self._gain = (1 if is_highpass else k * k) / scale
        self._combine = np.subtract if is_highpass else np.add
        self._feedback = np.array([scale - 2 * damping * k, 2 * (k * k - 1), scale]) / scale
        self.delay = float(damping / (2 * k))

    def respond(
        self, signal: NDArray[np.float64], past: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Input and output both begin with their two `past` samples."""
        output = np.empty_like(signal)
        once = self._combine(signal[1:], signal[:-1])
        self._combine(once[1:], once[:-1], out=output[2:])
        output[2:] *= self._gain
        output[:2] = past
        # The recursion is a banded triangular system, whose first two rows are already solved.
        band = np.empty((len(signal), 3))
        band[:] = self._feedback
        band[1, 1] = 0.0
        return dtbtrs(band.T, output, uplo="U", trans="T", diag="U", overwrite_b=True)[0]


def remove_low_bins(
    sweep: NDArray[np.float64], rate_hz: float, cutoff_hz: float
) -> NDArray[np.float64]:
    """Zero the Fourier bins of one sweep that lie below the cutoff (Bae et al.).

    A sweep of T seconds has bins 1/T apart, so at 0.5 Hz this only subtracts the mean from any
    sweep of up to two seconds.
    """
    spectrum = np.fft.rfft(sweep, axis=0)
    spectrum[np.fft.rfftfreq(len(sweep), 1 / rate_hz) < cutoff_hz] = 0
    return np.fft.irfft(spectrum, len(sweep), axis=0)


def true_stretches(mask: NDArray[np.bool_]) -> list[list[int]]:
    """The [start, stop] of each unbroken stretch of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
