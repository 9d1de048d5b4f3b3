"""Responses and noise whose truth is known in closed form."""

import numpy as np
from scipy import signal

REVERSAL = ((0.075, -4, 0.008), (0.1, 10, 0.011), (0.145, -6, 0.018))


def sweep_times(rate_hz=1000, window_s=(-0.1, 0.4)):
    return np.arange(round(window_s[0] * rate_hz), round(window_s[1] * rate_hz) + 1) / rate_hz


def wave(times, bumps=REVERSAL, delay_s=0.0):
    """A sum of Gaussians, each (seconds, µV, width), in volts."""
    return 1e-6 * sum(uv * np.exp(-0.5 * ((times - delay_s - at) / s) ** 2) for at, uv, s in bumps)


def summit(bumps, sign, first_s, last_s, delay_s=0.0):
    """The wave's extreme between two times, to a microsecond: (seconds, volts)."""
    times = np.arange(first_s, last_s, 1e-6) + delay_s
    volts = wave(times, bumps, delay_s)
    at = np.argmax(sign * volts)
    return times[at], volts[at]


def noise(times, count, uv=10.0, seed=0):
    """Abutting sweeps of noise that falls off above 8 Hz, shaped (count, samples)."""
    keep = np.exp(-2 * np.pi * 8 * (times[1] - times[0]))
    white = np.random.default_rng(seed).standard_normal(count * len(times))
    coloured = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], white)
    return uv * 1e-6 * coloured.reshape(count, len(times))


def fed(meter, traces):
    for trace in traces:
        meter.add(trace)
    return meter
