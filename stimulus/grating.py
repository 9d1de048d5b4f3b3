"""Patterns of any frequency and orientation, as each pixel's share of the contrast."""

import numpy as np
from numpy.typing import NDArray

from daq.markers import Texture

Array = NDArray[np.float64]

#: Fewer pixels to a cycle lose its contrast, and add coarser patterns that the eye would answer.
FEWEST_PIXELS = 4


def wave(texture: Texture, period_px: float, turn_deg: float, down: Array, right: Array) -> Array:
    """From -1 to 1, at these distances from fixation. Unturned bars are upright."""
    cosine, sine = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    across, along = right * cosine - down * sine, right * sine + down * cosine
    if texture == "sine":
        return np.sin(2 * np.pi * across / period_px)
    if texture == "square":
        return _bars(across, period_px)
    return _bars(across, np.sqrt(2) * period_px) * _bars(along, np.sqrt(2) * period_px)


def _bars(places: Array, period_px: float) -> Array:
    """A pixel on an edge has its share of each bar, so that bars need not be whole pixels."""

    def integral(until: Array) -> Array:
        return -np.abs(until % period_px - period_px / 2)

    return integral(places + 0.5) - integral(places - 0.5)
