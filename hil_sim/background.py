"""What the electrodes pick up besides the response: EEG, drift, mains hum and blinks.

Noise is made from its spectrum in overlapping pieces, each with a seed of its own. So it is
stationary from the first sample, and does not depend on how it is read.
"""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from analysis.sphere_fit import direction
from hil_sim.chance import generator
from hil_sim.head import Dipole, referenced, sites, topography
from hil_sim.sampling import SampleTimes
from hil_sim.scenario import NoiseSettings

Array = NDArray[np.float64]

_HOP_S = 8
_FREQUENCIES = np.arange(1, 250 * 2 * _HOP_S) / (2 * _HOP_S)
_CORRELATION_RAD = 1.2  # The angle over which the 1/f noise's correlation falls to 1/e.
_WAXING = 0.3  # The standard deviation of the logarithm of alpha's slow envelope.
_BLINK_S = 0.4
_ELECTRODE_VOLTS = 1e-6  # Below 125 Hz.
_POOR_CONTACT_VOLTS = 5e-6  # The standard deviation of the 1/f noise that 10 kΩ adds.


class Background:
    def __init__(
        self,
        noise: NoiseSettings,
        seed: int,
        channels: tuple[str, ...],
        grid: SampleTimes,
        poorness: Array,
    ) -> None:
        """`poorness` is that of each channel's electrode, and last of the reference."""
        self._poorness = poorness
        self._noise, self._seed, self._channels, self._grid = noise, seed, channels, grid
        self._hop = round(_HOP_S * grid.rate_hz)
        # A board that starts again must not get the same noise again.
        self._skipped = round(grid.start_s * grid.rate_hz)
        #: The number of the latest hop, its volts, and the half piece that reaches into the next.
        self._latest = (-2, np.empty(0), np.empty(0))
        if noise.recording:
            self._real(noise.recording, 0)  # A file that does not suit is refused before the start.

    def volts(self, start: int, stop: int) -> Array:
        """A new array, shaped (samples, channels)."""
        start, stop = start + self._skipped, stop + self._skipped
        parts = [
            self._stretch(hop)[max(start - hop * self._hop, 0) : stop - hop * self._hop]
            for hop in range(start // self._hop, (stop - 1) // self._hop + 1)
        ]
        return np.concatenate(parts)

    def _stretch(self, hop: int) -> Array:
        latest, volts, overlap = self._latest
        if hop != latest:
            if hop != latest + 1:
                overlap = self._piece(hop - 1)[self._hop :]
            piece, first = self._piece(hop), hop * self._hop - self._skipped
            hum = self._hum(self._grid.times(first, first + self._hop))
            volts = overlap + piece[: self._hop] + hum
            if self._noise.recording:
                volts += self._real(self._noise.recording, hop)
            self._latest = (hop, volts, piece[self._hop :])
        return volts

    def _real(self, path: Path, hop: int) -> Array:
        from hil_sim.real_background import real_eeg

        span, place = (hop * self._hop, (hop + 1) * self._hop), generator(self._seed, "real")
        volts = real_eeg(path, self._channels, self._grid.rate_hz, *span, place.uniform())
        # Interpolated electrodes, and cleaned recordings, lack noise of their own, and would
        # flatter any method that combines channels.
        own = generator(self._seed, "electrodes", hop).standard_normal(volts.shape)
        return volts + own * _ELECTRODE_VOLTS * np.sqrt(self._grid.rate_hz / 250)

    def _piece(self, number: int) -> Array:
        """Two hops of signal, which fade in and out so that overlapping pieces keep the power."""
        noise, size = self._noise, 2 * self._hop
        rng = generator(self._seed, "background", number)
        deviation = 0 if noise.recording else noise.background_uv * 1e-6 / 3

        mixing = _pink_mixing(self._channels) * deviation * np.sqrt(1 - noise.alpha_share)
        spectrum = _draw(rng, _pink_power(), len(mixing)) @ mixing
        drift = _draw(rng, _drift_power(), len(mixing)) * noise.drift_uv * 1e-6
        spectrum[: len(drift)] += drift
        if self._poorness.any():
            contacts = generator(self._seed, "contacts", number)
            own = _draw(contacts, _pink_power(), len(self._poorness)) * np.sqrt(self._poorness)
            spectrum += referenced(own.T).T * _POOR_CONTACT_VOLTS

        rhythms = _wave(_draw(rng, _alpha_power(noise.alpha_hz), 2), size)
        envelope = np.exp(_WAXING * _wave(_draw(rng, _drift_power(), 1), size) - _WAXING**2)
        mixing = _alpha_mixing(self._channels) * deviation * np.sqrt(noise.alpha_share)

        volts = (_wave(spectrum, size) + (rhythms * envelope) @ mixing) * _fade(size)
        self._add_blinks(volts, generator(self._seed, "blinks", number))
        return volts

    def _add_blinks(self, volts: Array, rng: np.random.Generator) -> None:
        for _ in range(rng.poisson(self._noise.blinks_per_minute * _HOP_S / 60)):
            start = int(rng.uniform() * self._hop)
            length = int(rng.uniform(0.7, 1.3) * _BLINK_S * self._grid.rate_hz)
            height = rng.uniform(0.7, 1.3) * self._noise.blink_uv * 1e-6
            volts[start : start + length] += blink(
                np.linspace(0, 1, length), height, self._channels
            )

    def _hum(self, times: Array) -> Array:
        rng = generator(self._seed, "hum")
        phase = 2 * np.pi * (self._noise.hum_hz * times + rng.uniform())
        # The mains stray by some hundredths of a hertz, and wander within minutes.
        stray_hz, wander = rng.choice([-1, 1]) * rng.uniform(0.01, 0.04), rng.uniform(0, 2 * np.pi)
        if not self._noise.hum_locked:
            phase += 2 * np.pi * stray_hz * times + 2 * np.sin(2 * np.pi * times / 150 + wander)
        # Each electrode picks up its own amount, as its impedance differs.
        pickup = [
            1.0 if name == "Oz" else generator(self._seed, name).uniform(0.5, 1.5)
            for name in self._channels
        ]
        poorness = self._poorness[:-1] + self._poorness[-1]
        return np.outer(np.sin(phase), (poorness + pickup) * (self._noise.hum_uv * 1e-6))


def blink(progress: Array, height: float, channels: tuple[str, ...]) -> Array:
    """Volts, while `progress` goes from 0 to 1. The lid closes faster than it opens."""
    return np.outer(np.sin(np.pi * progress.clip(0, 1) ** 0.7) ** 2, height * _blink_map(channels))


def _draw(rng: np.random.Generator, power: Array, columns: int) -> NDArray[np.complex128]:
    """Random spectra whose waves have a variance of 1."""
    normal = rng.standard_normal((columns, len(power), 2))
    return (normal.view(np.complex128)[..., 0] * np.sqrt(power / power.sum() / 4)).T


def _wave(spectrum: NDArray[np.complex128], size: int) -> Array:
    with_mean = np.vstack([np.zeros(spectrum.shape[1]), spectrum])
    return fft.irfft(with_mean, size, axis=0, norm="forward")


@lru_cache(maxsize=4)
def _fade(size: int) -> Array:
    return np.sin(np.linspace(0, np.pi, size, endpoint=False))[:, None]


@lru_cache(maxsize=1)
def _pink_power() -> Array:
    """1/f through the band of the response, level below 0.5 Hz, and steeper above 40 Hz."""
    return 1 / np.hypot(_FREQUENCIES, 0.5) / np.hypot(1, _FREQUENCIES / 40)


@lru_cache(maxsize=1)
def _drift_power() -> Array:
    return 1 / (1 + (_FREQUENCIES[_FREQUENCIES < 3] / 0.12) ** 4)


@lru_cache(maxsize=4)
def _alpha_power(centre_hz: float) -> Array:
    return 1 / (1 + ((_FREQUENCIES[_FREQUENCIES < 30] - centre_hz) / 0.7) ** 4)


def _unit_at_oz(mixing_of: Callable[[tuple[str, ...]], Array], channels: tuple[str, ...]) -> Array:
    return mixing_of(channels) / np.linalg.norm(mixing_of(("Oz",)))


@lru_cache(maxsize=8)
def _pink_mixing(channels: tuple[str, ...]) -> Array:
    def mixing_of(names: tuple[str, ...]) -> Array:
        places = sites(names)
        angles = np.arccos(np.clip(places @ places.T, -1, 1))
        covariance = referenced(referenced(np.exp(-angles / _CORRELATION_RAD)).T)
        return np.linalg.cholesky(covariance).T.astype(np.float64)

    return _unit_at_oz(mixing_of, channels)


@lru_cache(maxsize=8)
def _alpha_mixing(channels: tuple[str, ...]) -> Array:
    """One generator in each hemisphere, between the parietal and occipital lobes."""
    outwards = [direction(60, -25), direction(60, 25)]
    dipoles = [Dipole((0.05 * x, 0.05 * y, 0.05 * z), (x, y, z)) for x, y, z in outwards]
    return _unit_at_oz(lambda names: topography(dipoles, names), channels)


@lru_cache(maxsize=8)
def _blink_map(channels: tuple[str, ...]) -> Array:
    """Falls off with distance from the eyes. Fz sees some, so every channel does."""
    angles = np.arccos(sites(("Fpz", *channels)) @ direction(100, 180))
    weights = referenced(np.exp(-angles / 0.4))
    return weights[1:] / weights[0]
