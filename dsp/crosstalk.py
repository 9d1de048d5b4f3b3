"""Whether an average holds a copy of a light sensor's or a trigger's own signal.

That signal is locked to the stimulus just as a response is, so a plain regression would take part
of a true response for it. The copy is therefore sized by its telling part, which no brain can
follow: the sensor's sharp edges, and its first change, which comes before any response.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, linalg

from dsp.hum import MAINS_HZ, hum_frequencies, sinusoids, trends

Array = NDArray[np.float64]

_RATE_HZ = 500.0
#: A response is any sum of bumps so far apart. A steady one has higher harmonics.
_BUMPS_S, _STEADY_BUMPS_S = 0.009, 0.006
#: There is none from so long before the light until so long after it, and then it sets in slowly.
_SILENT_S, _WAKING_S = (-0.1, 0.03), 0.02
#: A copy can be told from a response only if this share of its power is unlike any.
_LEAST_TELLING = 0.02
#: In standard errors. A copy is certain by its telling part, or likely if that bears out the whole.
_CERTAIN_Z, _WHOLE_Z, _BEARS_OUT_Z = 6.0, 4.0, 2.0
#: Beside a copy, a response must have so many times the power of the noise.
_RESPONSE_OVER_NOISE = 3.0
#: A copy below this share of a response's swing is within the error of its peaks.
_HARMLESS = 0.3
#: A large and clean response is never quite a sum of bumps, and leaves up to this share of itself.
_SLIGHT = 0.05
#: Subtracting a copy may leave this share of it.
_LEFT_OVER = 0.25
_LEAST_IN_HALF = 0.15
_NOISE_MEMORY = 4
_RINGING_S = 1.5
_TINY = 1e-60


class Averages(NamedTuple):
    """`mean` is shaped (samples, columns), and `noise` has several draws of its error."""

    mean: Array
    noise: Array

    def mixed(self, weights: Array) -> "Averages":
        return Averages(self.mean @ weights, self.noise @ weights)


class Path(NamedTuple):
    """On its way into the EEG a signal may pass a low-pass, a capacitor and a delay."""

    lowpass_hz: float | None
    highpass_hz: float | None
    delay_s: float

    def apply(self, trace: Array, rate_hz: float) -> Array:
        (filtered,) = _filtered(trace, rate_hz, [(self.lowpass_hz, self.highpass_hz)])
        return _delayed(filtered, np.array([self.delay_s * rate_hz]))[:, 0]


_FILTERS = list(itertools.product((None, 100, 40), (None, 0.5, 1.5, 4, 10, 30)))
_DELAYS_S = np.array([0, 1, -1, 2, -2, 3, 4.5, -4, 6, 8, 11]) / 1e3
_PATHS = [Path(*filters, float(delay_s)) for filters in _FILTERS for delay_s in _DELAYS_S]


class Copies:
    """A sensor's average, fitted to each column of the EEG's by each path.

    The EEG is `binned`, and the sensor is not, since a path can delay it by less than a bin.
    `light_s` is when the light comes. It is None for a response that may come at any time.
    """

    def __init__(
        self, times: Array, eeg: Averages, sensor: Array, light_s: float | None, is_steady: bool
    ) -> None:
        rate_hz = 1 / (times[1] - times[0])
        self._is_steady = is_steady
        times = binned(times, rate_hz)
        self._mean, noise = eeg
        filtered = _filtered(sensor - sensor[0], rate_hz, _FILTERS)
        delayed = [_delayed(each, _DELAYS_S * rate_hz) for each in filtered]
        self._shapes = binned(np.hstack(delayed), rate_hz)
        self._drift = drift_and_hum(times)
        self._bumps = _bumps(times, _STEADY_BUMPS_S if is_steady else _BUMPS_S, light_s)
        # What is over before the first peak can come does it no harm.
        self._late = times >= (-np.inf if light_s is None else light_s + _SILENT_S[1])

        whiten = _whitening(without(self._drift, noise))
        drift = _space(whiten(self._drift))
        self._white, self._noise, self._copies, waves = (
            _outside(drift, whiten(each)) for each in (self._mean, noise, self._shapes, self._bumps)
        )
        self._waves = _space(waves)
        telling = _outside(self._waves, self._copies)
        usable = np.sum(telling**2, axis=0) > _LEAST_TELLING * np.sum(self._copies**2, axis=0)
        #: Shaped (paths, columns).
        self._sizes, self._z = self._regress(telling, usable)
        self._whole_sizes, self._whole_z = self._regress(self._copies, usable)
        self._z[~_is_throughout(telling, _outside(self._waves, self._white))] = 0
        self._variances = np.mean(self._noise**2, axis=(0, 1)) + _TINY
        fits = self._sizes**2 * np.outer(np.sum(telling**2, axis=0), 1 / self._variances)
        self._fits = np.where(self._z == 0, 0, fits)

    @property
    def is_certain(self) -> bool:
        """Whether any column holds a copy beyond doubt."""
        return bool(np.abs(self._z).max() > _CERTAIN_Z)

    @property
    def is_slight(self) -> bool:
        """Whether it is so small beside the average that a large response could mimic it."""
        return self.volts() < _SLIGHT * float(
            np.ptp(without(self._drift, self._mean), axis=0).max()
        )

    @functools.cached_property
    def _path(self) -> int:
        """Of the paths that suit the telling parts, the one that leaves least to a response."""
        paths = _plausible(self._fits.sum(axis=1))
        powers = np.outer(np.sum(self._copies**2, axis=0), 1 / self._variances)
        explained = powers * self._sizes * (2 * self._whole_sizes - self._sizes)
        return int(paths[explained.sum(axis=1)[paths].argmax()])

    def likeliest(self) -> tuple[Path, Array]:
        """The one path that suits all columns best, and the copy's size in each."""
        return _PATHS[self._path], self._sizes[self._path]

    def volts(self) -> float:
        """The height of the largest copy."""
        return float(np.abs(np.outer(self._shapes[:, self._path], self._sizes[self._path])).max())

    def spoil(self, subtracted: tuple[Path, float] | None = None) -> bool:
        """Whether a copy may be all there is in the first column, or may bend its peaks."""
        z, sizes, best = self._z[:, 0], self._sizes[:, 0], np.abs(self._whole_z[:, 0]).argmax()
        whole_z, whole_size = self._whole_z[best, 0], self._whole_sizes[best, 0]
        rest = (self._white[:, 0] - self._copies[:, best] * whole_size) @ self._waves
        rest_over_noise = np.mean(rest**2) / (
            np.mean((self._noise[..., 0] @ self._waves) ** 2) + _TINY
        )
        if not (self.is_certain or subtracted):
            is_most = whole_z**2 > max(_WHOLE_Z**2, (rest_over_noise - 1) * len(rest))
            is_borne_out = abs(z[best]) > _BEARS_OUT_Z and sizes[best] / whole_size > 0.6
            return bool(is_most and is_borne_out and not self._is_steady)
        gone = np.zeros((len(self._shapes), 1))
        if subtracted:
            gone = self._shapes[:, [_PATHS.index(subtracted[0])]] * subtracted[1]
        paths = (
            _plausible(self._fits[:, 0]) if np.abs(z).max() > _CERTAIN_Z else np.array([self._path])
        )
        left = np.abs(self._shapes[:, paths] * sizes[paths] - gone) + _LEFT_OVER * np.abs(gone)
        # The least that the response can be: a wrong path would add to it.
        response = without(self._drift, self._mean[:, 0] - self._shapes[:, best] * whole_size)
        swing = np.ptp((response - without(self._bumps, response)) * self._late)
        is_large = (left.max(axis=1) * self._late).max() > _HARMLESS * swing
        return bool(is_large or rest_over_noise < _RESPONSE_OVER_NOISE)

    def _regress(self, shapes: Array, usable: NDArray[np.bool_]) -> tuple[Array, Array]:
        """The size of each shape in each column, and that size in standard errors."""
        weights = np.where(usable, shapes / (np.sum(shapes**2, axis=0) + _TINY), 0)
        spectra = np.mean(np.abs(fft.fft(self._noise, axis=1, norm="ortho")) ** 2, axis=0)
        gains = np.abs(fft.fft(weights.T, norm="ortho")) ** 2
        # Few draws tell a spectrum only roughly, so it may raise the error and not lower it.
        variances = np.maximum(gains @ spectra, np.outer(gains.sum(axis=1), spectra.mean(axis=0)))
        sizes = weights.T @ self._white
        return sizes, sizes / np.sqrt(variances + _TINY)


def binned(values: Array, rate_hz: float) -> Array:
    """The means of neighbouring rows, at the lowest rate that still shows a sensor's edges."""
    size = max(int(rate_hz / _RATE_HZ + 1e-6), 1)
    whole = len(values) // size * size
    return np.divide(sum(values[first:whole:size] for first in range(size)), size)


def drift_and_hum(times: Array) -> Array:
    """What an average of raw sweeps holds beside a response, shaped (samples, terms)."""
    mains_hz = hum_frequencies(MAINS_HZ, min(1 / (times[1] - times[0]), _RATE_HZ))
    return np.hstack([trends(len(times), 1), sinusoids(times, mains_hz)])


def without(terms: Array, values: Array) -> Array:
    """What is left of each column of `values` when the columns of `terms` are fitted to it."""
    return _outside(_space(terms), values)


def _space(terms: Array) -> Array:
    """An orthonormal basis. This way takes a fifth of the time of `linalg.orth`."""
    powers, mixes = np.linalg.eigh(terms.T @ terms)
    kept = powers > 1e-10 * powers[-1]
    return terms @ (mixes[:, kept] / np.sqrt(powers[kept]))


def _outside(space: Array, values: Array) -> Array:
    return values - space @ (space.T @ values)


def _bumps(times: Array, spacing_s: float, light_s: float | None) -> Array:
    spacing_s = max(spacing_s, 1.3 * (times[1] - times[0]))
    centres = np.arange(times[0], times[-1] + spacing_s, spacing_s)
    bumps = np.exp(-0.5 * ((times[:, None] - centres) / (0.8 * spacing_s)) ** 2)
    if light_s is None:
        return bumps
    beyond_s = np.maximum(light_s + _SILENT_S[0] - times, times - light_s - _SILENT_S[1])
    return bumps * np.sin(np.pi / 2 * np.clip(beyond_s / _WAKING_S, 0, 1))[:, None] ** 2


def _is_throughout(shapes: Array, values: Array) -> NDArray[np.bool_]:
    """A copy shows in both halves of a shape. A twitch that meets one of its edges does not."""
    powers = np.cumsum(shapes**2, axis=0)
    early = np.where(powers - shapes**2 / 2 < powers[-1] / 2, shapes, 0)
    sizes = [
        (half / (np.sum(half**2, axis=0) + _TINY)).T @ values for half in (early, shapes - early)
    ]
    return sizes[0] * sizes[1] >= _LEAST_IN_HALF * np.maximum(*np.square(sizes))


def _plausible(fits: Array) -> NDArray[np.intp]:
    """The paths that fit as well as the best, for the noise and for the paths' steps."""
    return np.flatnonzero(fits >= 0.97 * fits.max() - 3)


def _filtered(trace: Array, rate_hz: float, filters: Sequence[tuple[float | None, ...]]) -> Array:
    """A row for each pair of Butterworth filters, a low-pass of order 2 and a high-pass of 1."""
    size = fft.next_fast_len(len(trace) + round(_RINGING_S * rate_hz), real=True)
    warped = 1j * np.tan(np.pi * fft.rfftfreq(size))
    gains = np.ones((len(filters), len(warped)), complex)
    for gain, (lowpass_hz, highpass_hz) in zip(gains, filters, strict=True):
        if lowpass_hz and lowpass_hz <= 0.4 * rate_hz:
            s = warped / np.tan(np.pi * lowpass_hz / rate_hz)
            gain /= s * s + 2**0.5 * s + 1
        if highpass_hz and highpass_hz <= 0.4 * rate_hz:
            gain *= warped / (warped + np.tan(np.pi * highpass_hz / rate_hz))
    return fft.irfft(fft.rfft(trace, size) * gains, size)[:, : len(trace)]


def _delayed(trace: Array, delays: Array) -> Array:
    samples = np.arange(len(trace))
    return np.interp(samples - delays[:, None], samples, trace).T


def _whitening(noise: Array) -> Callable[[Array], Array]:
    """A filter that takes the slow waves' excess out of this noise."""
    samples, lags = noise.shape[1], range(_NOISE_MEMORY + 1)
    noise = noise / np.sqrt(np.sum(noise**2, axis=(0, 1)) + _TINY)
    products = np.array([np.sum(noise[:, lag:] * noise[:, : samples - lag]) for lag in lags])
    # A floor, or whatever a low-pass has left near half the rate would count for most.
    products[0] = 1.01 * products[0] + _TINY
    taps = np.r_[1, -linalg.solve_toeplitz(products[:-1], products[1:])]
    return lambda values: sliding_window_view(values, len(taps), axis=-2) @ taps[::-1]
