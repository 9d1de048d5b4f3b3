"""Someone's real EEG, as the virtual subject's background."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from analysis.sites import standard_positions
from daq.errors import InputError
from daq.files import open_recording
from hil_sim.head import referenced, sites

_FEWEST_ELECTRODES = 8
_SHORTEST_S, _LONGEST_S = 20, 300
#: Of each lap, beyond whole seconds, so that regular stimuli do not meet the same EEG again.
_ODD_S = 0.382
#: The chord over which the EEG's correlation falls by about half, on a head of radius 1.
_SMOOTHNESS = 0.6


def real_eeg(
    path: Path, channels: tuple[str, ...], rate_hz: float, start: int, stop: int, place: float
) -> NDArray[np.float64]:
    """Against Fz. It plays from `place` (0 to 1) to its end, then backwards, and so on."""
    volts = _at_sites(path, channels, rate_hz)
    samples = (np.arange(start, stop) + int(place * len(volts))) % (2 * len(volts))
    return volts[np.minimum(samples, 2 * len(volts) - 1 - samples)].astype(np.float64)


@lru_cache(maxsize=1)
def _at_sites(path: Path, channels: tuple[str, ...], rate_hz: float) -> NDArray[np.float32]:
    recording = open_recording(path)
    info = recording.info
    located = {**recording.positions, **standard_positions(info.channels)}
    start, stop = max(recording.segments(), key=lambda each: each[1] - each[0], default=(0, 0))
    seconds = min((stop - start) // info.rate_hz, _LONGEST_S) - 1 + _ODD_S / 2
    if stop - start < _SHORTEST_S * info.rate_hz:
        raise InputError(
            f"{path.name} cannot be a background: it needs {_SHORTEST_S} s without a gap. "
            "Choose a continuous recording."
        )
    data = recording.read(start, start + round(seconds * info.rate_hz))
    columns = [
        column
        for column in info.columns("eeg")
        if info.channels[column] in located.keys() - set(recording.bad_channels)
        and 0 < np.ptp(data[:, column]) < np.inf
    ]
    if len(columns) < _FEWEST_ELECTRODES:
        raise InputError(
            f"{path.name} cannot be a background: it has {len(columns)} sound electrodes at known "
            f"places, and needs {_FEWEST_ELECTRODES}. Choose one with 10-20 names."
        )
    places = np.array([located[info.channels[column]] for column in columns])
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    # Kriging, which leaves an electrode that the recording has as it is.
    weights = _alike(sites(channels), places) @ np.linalg.pinv(_alike(places, places))
    weights += (1 - weights.sum(axis=1, keepdims=True)) / len(columns)
    cosines = fft.dct(data[:, columns] @ referenced(weights).T, axis=0, norm="forward")
    cosines[0] = 0
    size = round(len(data) * rate_hz / info.rate_hz)
    return fft.idct(cosines.astype(np.float32), n=size, axis=0, norm="forward")


def _alike(these: NDArray[np.float64], those: NDArray[np.float64]) -> NDArray[np.float64]:
    apart = np.linalg.norm(these[:, None] - those, axis=2) / _SMOOTHNESS
    return (1 + 1.7 * apart) * np.exp(-1.7 * apart)
