"""Mains hum, fitted to each sweep and subtracted.

A notch filter rings after every sharp wave. A sinusoid of one amplitude and phase for the whole
sweep cannot follow a wave, so subtracting it leaves the wave where it was.
"""

import math

import numpy as np
from numpy.typing import NDArray

#: In less time than this, 50 Hz cannot be told from 60 Hz, nor either from a sharp peak.
_SHORTEST_SWEEP_S = 0.1
MAINS_HZ = (50.0, 60.0)
#: Drift and slow waves are fitted beside the hum, so that they do not leak into it, and kept.
TREND_DEGREE = 6
#: Beyond so many harmonics, a Fourier transform is quicker than a product with each.
_FEW_HARMONICS = 24


def sinusoids(times: NDArray[np.float64], frequencies_hz: list[float]) -> NDArray[np.float64]:
    """A cosine and a sine for each frequency, shaped (samples, 2 × frequencies)."""
    phase = 2 * np.pi * np.outer(times, frequencies_hz)
    return np.hstack([np.cos(phase), np.sin(phase)])


def trends(samples: int, degree: int) -> NDArray[np.float64]:
    """Polynomials up to `degree`, shaped (samples, degree + 1)."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), degree).astype(float)


def tapered_fit(model: NDArray[np.float64]) -> NDArray[np.float64]:
    """The matrix that turns a sweep into the least-squares sizes of the columns of `model`."""
    return _unmixing(model) @ (model.T * _taper(len(model)))


def _taper(samples: int) -> NDArray[np.float64]:
    """A sweep's ends count for little: cutting a signal off spreads it over all frequencies."""
    return np.sin(np.pi * (np.arange(samples) + 0.5) / samples)


def _unmixing(model: NDArray[np.float64]) -> NDArray[np.float64]:
    products = model.T * _taper(len(model)) @ model
    return np.linalg.pinv(products, rcond=1e-10, hermitian=True).astype(float)


def hum_frequencies(mains_hz: tuple[float, ...], rate_hz: float) -> list[float]:
    below = rate_hz / 2 * (1 - 1e-9)
    return sorted({k * mains for mains in mains_hz for k in range(1, int(below / mains) + 1)})


class HumRemover:
    """Removes each mains frequency and its harmonics below half the sampling rate."""

    def __init__(self, times: NDArray[np.float64], mains_hz: tuple[float, ...] = MAINS_HZ):
        for mains in mains_hz:
            if not (math.isfinite(mains) and mains >= 10):
                raise ValueError(f"Mains of {mains:g} Hz is not possible. Give 50, 60 or both.")
        frequencies = []
        if len(times) > 1 and times[-1] - times[0] >= _SHORTEST_SWEEP_S:
            frequencies = hum_frequencies(mains_hz, 1 / (times[1] - times[0]))
        self._hum = sinusoids(times, frequencies)
        model = np.hstack([self._hum, trends(len(times), TREND_DEGREE)])
        self._fit = tapered_fit(model)[: self._hum.shape[1]]
        self._periodic = None
        if len(frequencies) > _FEW_HARMONICS:
            cycles = np.multiply(frequencies, times[1] - times[0])
            periods = np.arange(1, 4 * len(times))
            ends = np.outer(periods, np.multiply(mains_hz, times[1] - times[0]))
            if len(whole := periods[(np.abs(ends - ends.round()) < 1e-9).all(axis=1)]):
                self._periodic = _Periodic(len(times), int(whole[0]), cycles)

    def blinded(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """Rows that see in a sweep what `rows` see once its hum is removed."""
        return rows - (rows @ self._hum) @ self._fit

    def apply(self, sweep: NDArray[np.float64]) -> NDArray[np.float64]:
        """The sweep, shaped (samples,) or (samples, channels), without its hum."""
        if not len(self._fit):
            return sweep
        with np.errstate(invalid="ignore"):
            if self._periodic and sweep.ndim == 2:
                return self._periodic.remove(sweep.T).T
            # Transposed, to keep each channel together in memory as the pipeline has it.
            hum = ((self._fit @ sweep).T @ self._hum.T).T
            return np.subtract(sweep, hum, out=hum)


class _Periodic:
    """The same fit where all harmonics repeat after `period` samples, so one period is enough."""

    def __init__(self, samples: int, period: int, cycles: NDArray[np.float64]) -> None:
        """`cycles` are the harmonics' in one sample."""
        self._period, self._taper = period, _taper(samples)
        self._bins = np.rint(cycles * period).astype(int)
        waves = np.exp(-2j * np.pi * np.outer(np.arange(samples), cycles)).view(float)
        slow = trends(samples, TREND_DEGREE)
        self._trends = slow * self._taper[:, None]
        self._unmix = _unmixing(np.hstack([waves, slow]))[:, : waves.shape[1]] * period / 2
        self._turns = [slice(at, min(at + period, samples)) for at in range(0, samples, period)]

    def remove(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """Shaped (channels, samples)."""
        folded, clean = np.zeros((len(rows), self._period)), np.empty(rows.shape)
        for turn in self._turns:
            folded[:, : turn.stop - turn.start] += rows[:, turn] * self._taper[turn]
        spectrum = np.fft.rfft(folded)
        seen = np.hstack([spectrum.take(self._bins, axis=1).view(float), rows @ self._trends])
        spectrum[:] = 0
        spectrum[:, self._bins] = (seen @ self._unmix).view(complex)
        hum = np.fft.irfft(spectrum, self._period)
        for turn in self._turns:
            np.subtract(rows[:, turn], hum[:, : turn.stop - turn.start], out=clean[:, turn])
        return clean
