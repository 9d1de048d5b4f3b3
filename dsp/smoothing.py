"""An average and its bootstrap replicates as smooth curves, on which peaks can be read.

The highest sample of a noisy average is mostly a peak of the noise, while a fixed low-pass moves
the peaks of a clean one. So the cut-off follows the noise: it lies well above the highest
frequency at which the response can be seen.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct, next_fast_len

from dsp.bootstrap import Resampled

_BAND_LIMITS_HZ = (30.0, 36.0, 44.0, 54.0, 68.0, 90.0, 130.0, 200.0)
#: What is too faint to be seen above the noise still moves a peak by more than its interval allows.
_HEADROOM = 1.5
_HIGHEST_HZ = 500.0
_GRID_S = 0.001
#: Samples kept on either side of the stretch that is searched, for the low-pass to settle in.
_MARGIN_S = 0.06
#: How much more power than its noise a band must hold to count as part of the response.
_SIGNAL_RATIO = 3.0


@dataclass(frozen=True)
class Curves:
    times: NDArray[np.float64]
    #: Row 0 is the average, and the others are its replicates.
    volts: NDArray[np.float64]

    def at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each curve at its first point from each of these times on, or at its last."""
        return self.volts[:, np.searchsorted(self.times[:-1], times)]


class Smoother:
    """Works on cosine coefficients, which also interpolate between samples far apart."""

    def __init__(self, times: NDArray[np.float64], first_s: float, last_s: float):
        start, stop = np.searchsorted(times, [first_s - _MARGIN_S, last_s + _MARGIN_S])
        self._kept = slice(start, stop) if stop - start >= 3 else slice(None)
        self._times = times[self._kept]
        step = times[1] - times[0]
        duration = len(self._times) * step
        hz = np.arange(len(self._times)) / (2 * duration)
        self.hz = hz[hz < _HIGHEST_HZ]
        self.size = len(self.hz)
        points = next_fast_len(max(math.ceil(duration / _GRID_S), self.size), real=True)
        self._grid = self._times[0] - step / 2 + (np.arange(points) + 0.5) * duration / points

    def coefficients(self, traces: NDArray[np.float64]) -> NDArray[np.float64]:
        return dct(traces[..., self._kept], norm="forward")[..., : self.size]

    def curves(self, resampled: Resampled) -> Curves:
        cutoff = self._cutoff(resampled)
        rows = np.vstack([resampled.mean, resampled.mean + resampled.errors])
        if cutoff is not None:
            rows *= self._gain(cutoff)
        volts = idct(rows, n=len(self._grid), norm="forward")
        recorded = (self._grid >= self._times[0]) & (self._grid <= self._times[-1])
        return Curves(self._grid[recorded], volts[:, recorded])

    def _gain(self, cutoff_hz: float) -> NDArray[np.float64]:
        return 1 / (1 + (self.hz / cutoff_hz) ** 8)

    def _cutoff(self, resampled: Resampled) -> float | None:
        if resampled.degrees_of_freedom <= 0:
            return None
        power = resampled.mean**2
        noise = np.mean(resampled.errors**2, axis=0)
        for limit in _BAND_LIMITS_HZ:
            # The band just above the limit is judged alone too: noise far above would dilute it.
            above = 1 - self._gain(limit)
            bands = np.array([above, above * self._gain(1.5 * limit)]) ** 2
            if np.all(bands @ power <= _SIGNAL_RATIO * (bands @ noise)):
                return _HEADROOM * limit
        return None
