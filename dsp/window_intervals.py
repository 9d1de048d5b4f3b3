"""The 95% intervals of numbers that are read off a window, from an average's replicates."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from dsp.bootstrap import Resampled

Array = NDArray[np.float64]
#: From curves, as rows, to a number for each.
Reading = Callable[[Array], Array]

_Z95 = 1.96
#: A frequency is all noise until it has so many times the noise's power.
_NOISE_MARGIN = 1.5


def students_95(freedom: float) -> float:
    """How many standard errors a 95% interval reaches to each side."""
    return float(special.stdtrit(freedom, 0.975))


def of_time(read: Reading, average: Resampled) -> tuple[float, float] | None:
    """None if half the replicates have no such time."""
    times = read(average.mean + _widened(average))
    if np.isnan(times).mean() > 0.5:
        return None
    low, high = np.nanquantile(times, [0.025, 0.975])
    return float(low), float(high)


def of_extreme(read: Reading, average: Resampled) -> tuple[float, float]:
    """Of a maximum, or a sum of them. Noise raises one, and most where there is no peak.

    So the lower end allows for what the noise would add to the average with its own noise taken
    out. The upper end cannot rest on that, since a weak response goes out with the noise.
    """
    errors, value = _widened(average), read(average.mean[None])[0]
    clean = _denoised(average)
    added = read(clean + errors) - read(clean[None])
    replicates = read(average.mean + errors)
    high = value + _Z95 * replicates.std() - (replicates.mean() - value) / 2
    return float(value - np.quantile(added, 0.975)), float(high)


def _widened(average: Resampled) -> Array:
    """The errors' size is itself only estimated."""
    return average.errors * students_95(average.degrees_of_freedom) / _Z95


def _denoised(average: Resampled) -> Array:
    spectrum = fft.dct(average.mean)
    noise = np.mean(fft.dct(average.errors) ** 2, axis=0)
    power = ndimage.gaussian_filter1d(spectrum**2 / noise.clip(1e-60), 2)
    return fft.idct(spectrum * np.sqrt(1 - _NOISE_MARGIN / power.clip(_NOISE_MARGIN)))
