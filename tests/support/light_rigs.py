"""Whole recordings of light sensors as people build them, with the true moments of the light."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal
from waves import wave

from daq.files.recording import Recording
from daq.stream import Event, StreamInfo

_FINE = 4


@dataclass(frozen=True)
class LightRig:
    rate_hz: float = 250
    lag_s: float = 0.03
    jitter_s: float = 0.002
    #: The shortest and the longest.
    lit_s: tuple[float, float] = (0.1, 0.1)
    interval_s: tuple[float, float] = (0.7, 0.7)
    gain: float = 0.05
    slow_s: float = 0.001
    coupled_hz: float = 0
    flicker_hz: float = 0
    #: These are shares of the light's height.
    hum: float = 0
    dark_hum: float = 0
    drift: float = 0
    noise: float = 0.005
    saturation: float = np.inf
    mains_hz: float = 50.02
    #: The stimuli that the sensor does not see.
    missed: tuple[int, ...] = ()

    def record(self, count=24, seed=0, response=1.0, leak_uv=0.0, noise_uv=3.0):
        """Oz and the sensor, as EEG channels, and the light's times in samples."""
        rng, fine_hz = np.random.default_rng(seed), self.rate_hz * _FINE
        markers_s = 0.8 + np.cumsum(rng.uniform(*self.interval_s, count))
        lights_s = markers_s + rng.normal(self.lag_s, self.jitter_s, count)
        times = np.arange(round((markers_s[-1] + 2) * self.rate_hz) * _FINE) / fine_hz
        light = np.zeros(len(times))
        for start in np.delete(lights_s, self.missed) - 0.5 / fine_hz:
            light[slice(*times.searchsorted([start, start + rng.uniform(*self.lit_s)]))] = 1
        if self.flicker_hz:
            light *= times * self.flicker_hz % 1 < 0.5
        keep = np.exp(-1 / (fine_hz * self.slow_s))
        light = signal.lfilter([1 - keep], [1, -keep], light)
        light += (self.hum + self.dark_hum * (1 - light)) * np.sin(
            2 * np.pi * self.mains_hz * times
        )
        light += self.drift * np.sin(2 * np.pi * 0.13 * times)
        if self.coupled_hz:
            light = signal.lfilter(*signal.butter(1, self.coupled_hz, "high", fs=fine_hz), light)
        times, light = times[::_FINE], light[::_FINE]
        light = light + rng.normal(0, self.noise, len(light))
        light = light.clip(-self.saturation, self.saturation)
        eeg = 1e-6 * (rng.normal(0, noise_uv, len(times)) + leak_uv * light)
        for start in lights_s:
            own = slice(*times.searchsorted([start, start + 0.3]))
            eeg[own] += response * wave(times[own] - start)
        data = np.c_[eeg, 0.2 + self.gain * light]
        info = StreamInfo(("Oz", "Light"), ("eeg", "eeg"), self.rate_hz)
        events = tuple(Event(round(at * self.rate_hz, 3), "go") for at in markers_s)
        recording = Recording(Path("rig"), info, len(data), lambda a, b: data[a:b].copy(), events)
        return recording, lights_s * self.rate_hz
