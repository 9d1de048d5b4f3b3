"""How long a slow light sensor takes to show the light.

Such a sensor, a photoresistor for one, creeps towards its level from the moment of the light. An
amplifier's low-pass blurs an edge to both sides, and the EEG with it, so that is fitted apart.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

#: The times of a rise, from its middle.
RISE_MS = np.arange(-80, 81)
#: A quicker rise is the screen's own, whose time zero is half way up.
_LEAST_MS, _MOST_MS = 4, 40
_BLURS_MS, _CREEPS_MS = (0.5, 2, 4, 8), np.geomspace(1, 100, 40)
#: Rise and model are both averaged over a period of the mains.
_PERIOD_MS = 20
_WORST_MISFIT = 0.06


def creep_ms(rise: NDArray[np.float64]) -> float:
    """How long before its middle this rise was set off, or 0 if it is quick."""
    if not np.isfinite(rise).all():
        return 0.0
    period = np.ones(_PERIOD_MS) / _PERIOD_MS
    smooth = np.convolve(rise, period, "valid")
    # Where it stops rising, the light may have ended or a capacitor may have taken over.
    heights = smooth - smooth[: len(smooth) // 2].min()
    top = int(np.argmax(heights >= 0.97 * heights.max())) - _PERIOD_MS // 2
    if top + _PERIOD_MS // 2 < _LEAST_MS - RISE_MS[0]:
        return 0.0
    wanted = smooth[:top] - smooth[:top].mean()
    since_ms, fits = np.arange(RISE_MS[0], RISE_MS[-1] + _MOST_MS + 1), []
    for blur_ms, time_constant_ms in itertools.product(_BLURS_MS, _CREEPS_MS):
        blur = np.exp(-0.5 * (np.arange(-24, 25) / blur_ms) ** 2)
        step = np.convolve(-np.expm1(-since_ms.clip(0) / time_constant_ms), blur, "same")
        models = sliding_window_view(np.convolve(step, period, "valid"), top)[:_MOST_MS]
        models = models - models.mean(axis=1, keepdims=True)
        fits.append((models @ wanted) ** 2 / np.sum(models**2, axis=1))
    lead_ms = int(np.max(fits, axis=0).argmax())
    misfit = np.sqrt(abs(wanted @ wanted - np.max(fits)) / top) / np.ptp(wanted)
    return float(lead_ms) if lead_ms > _LEAST_MS and misfit < _WORST_MISFIT else 0.0
