"""Hum that lies off 50 or 60 Hz, because the grid or the amplifier's clock does.

`dsp.hum` fits the nominal frequencies. At 59.86 Hz that leaves a fifth of the hum at a sweep's
ends. Where so much is left that it matters, the real frequency is found in the sweep itself.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.hum import TREND_DEGREE, hum_frequencies, sinusoids, tapered_fit, trends

Array = NDArray[np.float64]

#: Less than this at a sweep's ends is small beside the EEG, and averages out.
_MATTERS_VOLTS = 8e-6
#: The real frequency is sought within this share of the nominal one,
_FURTHEST = 0.015
#: in a spectrum that is so many times finer than a sweep's own.
_PADDING = 12
#: Hum has at least this share of the power in a trace's steps from sample to sample.
_LEAST_SHARE = 0.3
_HARMONICS = 9
#: In a shorter sweep, hum that changes cannot be told from a sharp peak.
_SHORTEST_SWEEP_S = 0.14


class OffNominalHum:
    def __init__(self, times: Array, mains_hz: tuple[float, ...]) -> None:
        self._samples, self._rate_hz = len(times), float(1 / (times[1] - times[0]))
        is_long = times[-1] - times[0] >= _SHORTEST_SWEEP_S
        self._mains_hz = [hz for hz in mains_hz if is_long and 2.1 * hz < self._rate_hz]
        #: Hum that is off its frequency looks like nominal hum that changes through the sweep.
        self._changes = np.vsplit(_fit(self._samples, self._rate_hz, *self._mains_hz)[1], 2)[1]

    def is_in(self, sweep: Array) -> bool:
        """Whether the nominal fit would leave too much of it. Sweeps may lie side by side."""
        return self.matters(self.changes(sweep))

    @np.errstate(invalid="ignore")
    def changes(self, sweep: Array) -> Array:
        """How the nominal sines and cosines change through each channel. This is linear."""
        return self._changes @ sweep

    def matters(self, changes: Array) -> bool:
        return bool((self._sizes(changes) > _MATTERS_VOLTS).any())

    def remove(self, sweep: Array) -> Array:
        """The sweep, shaped (samples, channels), without it."""
        sizes = self._sizes(self.changes(sweep))
        mains, channel = np.unravel_index(sizes.argmax(), sizes.shape)
        hz = self._real_hz(trace := sweep[:, channel], self._mains_hz[mains])
        harmonics = hum_frequencies((hz,), self._rate_hz)[:_HARMONICS]
        waves, fit = _fit(self._samples, self._rate_hz, *harmonics)
        with np.errstate(invalid="ignore"):
            hum = ((fit @ sweep).T @ waves.T).T
            # Muscle has power at every frequency, and is no hum.
            is_hum = np.diff(hum[:, channel]).var() > _LEAST_SHARE * np.diff(trace).var()
            return sweep - hum if is_hum else sweep

    def _sizes(self, changes: Array) -> Array:
        """Shaped (nominal frequencies, channels), and 0 for a channel that is not finite."""
        sizes = np.hypot(changes[: len(self._mains_hz)], changes[len(self._mains_hz) :])
        return np.where(np.isfinite(sizes), sizes, 0)

    def _real_hz(self, trace: Array, nominal_hz: float) -> float:
        size = fft.next_fast_len(_PADDING * len(trace), real=True)
        step_hz = self._rate_hz / size
        first, last = (round(nominal_hz * (1 + off) / step_hz) for off in (-_FURTHEST, _FURTHEST))
        spectrum = np.abs(fft.rfft(np.diff(trace) * np.hanning(len(trace) - 1), size))
        top = first + spectrum[first : last + 1].argmax()
        left, middle, right = spectrum[top - 1 : top + 2]
        shift = np.clip((left - right) / (2 * (left - 2 * middle + right)), -0.5, 0.5)
        # Rounded, so that one fit serves many sweeps.
        return float((top + round(shift, 1)) * step_hz)


@lru_cache(maxsize=8)
def _fit(samples: int, rate_hz: float, *frequencies_hz: float) -> tuple[Array, Array]:
    """Sinusoids, the same rising steadily, and the matrix that gives their sizes in a sweep."""
    steady = sinusoids(np.arange(samples) / rate_hz, list(frequencies_hz))
    waves = np.hstack([steady, steady * np.linspace(-1, 1, samples)[:, None]])
    return waves, tapered_fit(np.hstack([waves, trends(samples, TREND_DEGREE)]))[: waves.shape[1]]
