"""Whether a waveform is more than an echo of a code that repeats.

Blocks of time that hold the same code are not independent: whatever keeps step with the code leaves
the same ripple in each, at any lag. So the waveform is weighed against those of earlier lags, where
there can be ripple but no response.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

Array = NDArray[np.float64]

#: How much earlier those waveforms lie, in their own length.
EARLIER = np.arange(1, 3.2, 0.3)
_STEP_S, _BLUR_S = 0.004, 0.006
#: The correlation of the stimuli with themselves, one period later.
_ALIKE = 0.5
_HIGHEST_HZ = 36.0
#: The noise of each frequency is the mean of so many.
_NEIGHBOURS = 5


def period_s(onsets_s: Array, shortest_s: float) -> float | None:
    """The time after which these stimuli repeat, if they do."""
    train = np.bincount(((onsets_s - onsets_s[0]) / _STEP_S).round().astype(int)).astype(float)
    train = ndimage.gaussian_filter1d(train - train.mean(), _BLUR_S / _STEP_S)
    size = fft.next_fast_len(2 * len(train), real=True)
    alike = fft.irfft(np.abs(fft.rfft(train, size)) ** 2, size)[: len(train) // 2]
    first = round(shortest_s / _STEP_S)
    found = np.flatnonzero(alike[first:] > _ALIKE * alike[:1].sum())
    return float((first + found[0]) * _STEP_S) if len(found) else None


def p_values(waves: Array, length_s: float, period_s: float) -> Array | None:
    """One for each column, from (knots, the waveform and then the earlier ones, columns).

    None if the period is so short that the earlier ones hold the response too.
    """
    is_clear = (EARLIER + 0.8) * length_s <= period_s
    if is_clear.sum() < 3:
        return None
    count = round(2 * length_s * _HIGHEST_HZ)
    powers = fft.dct(waves, axis=0)[1 : count + 1] ** 2
    noise = powers[:, 1:][:, is_clear].mean(axis=1)
    noise = ndimage.uniform_filter1d(noise, _NEIGHBOURS, axis=0)
    windows = np.ptp(EARLIER[is_clear]) + 1
    # The mean of a ratio is raised by the scatter of its divisor.
    ratio = np.mean(powers[:, 0] / noise.clip(1e-40), axis=0) * (1 - 2 / (_NEIGHBOURS * windows))
    return special.fdtrc(len(powers) / 2, len(powers) * windows / 2, ratio)
