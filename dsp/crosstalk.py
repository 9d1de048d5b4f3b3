"""Whether an average holds a copy of a light sensor's or a trigger's own signal.

That signal is locked to the stimulus just as a response is, so a plain regression would take part
of a true response for it. The copy is therefore sized by what no brain can follow: the sensor's
sharp edges, and its first change, which comes before any response.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal, stats

from dsp.hum import hum_frequencies, sinusoids, trends

Array = NDArray[np.float64]

_RATE_HZ = 500.0
#: On its way into the EEG a copy may pass a low-pass, a capacitor and a delay.
_LOWPASSES_HZ = (None, 100.0, 40.0)
_HIGHPASSES_HZ = (None, 1.0, 6.0, 30.0)
_DELAYS_S = (-0.004, 0.0, 0.004, 0.008)
#: A response is any sum of bumps so far apart. A steady one has higher harmonics.
_BUMPS_S, _STEADY_BUMPS_S = 0.009, 0.006
#: The cortex is silent from so long before the light until so long after it.
_SILENT_S = (-0.1, 0.035)
#: A copy can be told from a response only if this share of it is unlike any.
_LEAST_TELLING = 0.02
#: In standard errors: of the telling part, of the whole copy, and between the two.
_TELLING_Z, _WHOLE_Z, _ALIKE_Z = 5.0, 4.0, 3.0
_RESPONSE_LEVEL = 1e-3
#: A copy below this share of a response's swing is within the error of its peaks.
_HARMLESS = 0.15
_NOISE_MEMORY = 4


class Averages(NamedTuple):
    """Each shaped (samples, columns). `noise` has several draws of the error of `mean`."""

    mean: Array
    noise: Array

    def mixed(self, weights: Array) -> "Averages":
        return Averages(self.mean @ weights, self.noise @ weights)


class Copies(NamedTuple):
    """For each column."""

    found: NDArray[np.bool_]
    #: A response shows beside the copy, if there is one, and is far larger.
    harmless: NDArray[np.bool_]
    volts: Array


def find_copies(
    times: Array, eeg: Averages, sensor: Array, light_s: float | None, is_steady: bool = False
) -> Copies:
    """`light_s` is when the light comes. None is for a response that may come at any time."""
    rate_hz = 1 / (times[1] - times[0])
    size = max(int(rate_hz / _RATE_HZ + 1e-6), 1)
    shapes = _binned(_shapes(sensor - sensor[0], rate_hz), size)
    times, mean, noise = _binned(times[:, None], size)[:, 0], *(_binned(x, size) for x in eeg)
    bumps = _bumps(times, _STEADY_BUMPS_S if is_steady else _BUMPS_S, light_s)
    drift = drift_and_hum(times)
    whiten = _whitening(without(drift, noise))
    white_drift = whiten(drift)
    white, white_noise, copies, waves = (
        without(white_drift, whiten(each)) for each in (mean, noise, shapes, bumps)
    )
    telling = without(waves, copies)
    usable = np.sum(telling**2, axis=0) > _LEAST_TELLING * np.sum(copies**2, axis=0)
    if not usable.any():
        nowhere = np.zeros(mean.shape[1], bool)
        return Copies(nowhere, ~nowhere, np.zeros(mean.shape[1]))
    shapes, copies, telling = shapes[:, usable], copies[:, usable], telling[:, usable]
    columns = np.arange(mean.shape[1])

    sizes, errors = _regress(telling, white, white_noise)
    sharpest = np.abs(sizes / errors).argmax(axis=0)
    is_telling = np.abs(sizes / errors)[sharpest, columns] > _TELLING_Z

    whole_sizes, whole_errors = _regress(copies, white, white_noise)
    best = (np.abs(whole_sizes / whole_errors).argmax(axis=0), columns)
    whole_z = np.abs(whole_sizes / whole_errors)[best]
    space = linalg.orth(waves, rcond=1e-6)
    rest = np.mean((space.T @ (white - copies[:, best[0]] * whole_sizes[best])) ** 2, axis=0)
    rest /= np.mean((space.T @ white_noise) ** 2, axis=(0, 1)) + np.finfo(float).tiny ** 0.5
    count = space.shape[1]
    is_mere_copy = (
        (whole_z > _WHOLE_Z)
        & (whole_z**2 > (rest - 1) * count)
        & (np.abs(whole_sizes - sizes)[best] < _ALIKE_Z * errors[best])
        & (not is_steady)
    )
    has_more = rest > stats.f.isf(_RESPONSE_LEVEL, count, count * (len(noise) - 1))

    copy = np.where(
        is_telling,
        shapes[:, sharpest] * sizes[sharpest, columns],
        shapes[:, best[0]] * whole_sizes[best],
    )
    # What is over before the first peak can come does it no harm.
    late = times >= (-np.inf if light_s is None else min(light_s + _SILENT_S[1], times[-1]))
    response = without(drift, mean - copy)
    swing = np.ptp((response - without(bumps, response))[late], axis=0)
    is_small = np.abs(copy[late]).max(axis=0) < _HARMLESS * swing
    return Copies(is_telling | is_mere_copy, has_more & is_small, np.ptp(copy, axis=0))


def drift_and_hum(times: Array) -> Array:
    """What an average of raw sweeps holds beside a response, shaped (samples, terms)."""
    mains_hz = hum_frequencies((50.0, 60.0), min(1 / (times[1] - times[0]), _RATE_HZ))
    return np.hstack([trends(len(times), 1), sinusoids(times, mains_hz)])


def without(terms: Array, values: Array) -> Array:
    """What is left of each column of `values` when the columns of `terms` are fitted to it."""
    space = linalg.orth(terms, rcond=1e-6)
    return values - space @ (space.T @ values)


def _shapes(sensor: Array, rate_hz: float) -> Array:
    """The forms that a copy may take, shaped (samples, forms)."""

    def passed(traces: Array, order: int, hz: float | None, kind: str) -> Array:
        if hz is None or hz > 0.4 * rate_hz:
            return traces
        return signal.lfilter(*signal.butter(order, hz, kind, fs=rate_hz), traces)

    traces = np.array([passed(sensor, 2, hz, "lowpass") for hz in _LOWPASSES_HZ])
    traces = np.vstack([passed(traces, 1, hz, "highpass") for hz in _HIGHPASSES_HZ])
    samples = np.arange(len(sensor))
    delays = sorted({round(delay_s * rate_hz) for delay_s in _DELAYS_S})
    return np.vstack([traces.take(samples - by, axis=1, mode="clip") for by in delays]).T


def _binned(values: Array, size: int) -> Array:
    *draws, samples, columns = values.shape
    whole = values[..., : samples // size * size, :]
    return whole.reshape(*draws, -1, size, columns).mean(axis=-2)


def _bumps(times: Array, spacing_s: float, light_s: float | None) -> Array:
    spacing_s = max(spacing_s, 1.3 * (times[1] - times[0]))
    centres = np.arange(times[0], times[-1] + spacing_s, spacing_s)
    if light_s is not None:
        is_silent = (centres > light_s + _SILENT_S[0]) & (centres < light_s + _SILENT_S[1])
        centres = np.append(centres[~is_silent], times[-1] + spacing_s)
    return np.exp(-0.5 * ((times[:, None] - centres) / (0.8 * spacing_s)) ** 2)


def _whitening(noise: Array) -> Callable[[Array], Array]:
    """A filter that takes the slow waves' excess out of this noise."""
    samples, tiny = noise.shape[1], np.finfo(float).tiny
    noise = noise / np.sqrt(np.sum(noise**2, axis=(0, 1)) + tiny)
    lags = range(_NOISE_MEMORY + 1)
    products = np.array([np.sum(noise[:, lag:] * noise[:, : samples - lag]) for lag in lags])
    # A floor, or whatever a low-pass has left near half the rate would count for most.
    products[0] = 1.01 * products[0] + tiny
    taps = np.r_[1, -linalg.solve_toeplitz(products[:-1], products[1:])]
    return lambda values: signal.lfilter(taps, 1, values, axis=-2)[..., _NOISE_MEMORY:, :]


def _regress(shapes: Array, values: Array, noise: Array) -> tuple[Array, Array]:
    """The size of each shape in each column, and its standard error, shaped (shapes, columns)."""
    weights = shapes / np.sum(shapes**2, axis=0)
    spectra = np.mean(np.abs(np.fft.fft(noise, axis=1, norm="ortho")) ** 2, axis=0)
    gains = np.abs(np.fft.fft(weights, axis=0, norm="ortho").T) ** 2
    # Few draws tell a spectrum only roughly, so it may raise the error and not lower it.
    variances = np.maximum(gains @ spectra, np.outer(gains.sum(axis=1), spectra.mean(axis=0)))
    return weights.T @ values, np.sqrt(variances) + np.finfo(float).tiny ** 0.25
