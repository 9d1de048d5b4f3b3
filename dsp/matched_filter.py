"""From all channels to the few waves in which a response stands out most from the noise.

At each frequency the channels are whitened by the noise's covariance, and projected on the
response's strongest fields. The filter has zero phase, so it keeps a delay as it is. One that is
fitted to a sweep finds a response in that sweep's noise, so each is filtered by the others' fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from dsp.betting import NOISE_FLOOR_VOLTS
from dsp.blocks import HIGHEST_HZ, STEP_S, Blocks, cosines

Array = NDArray[np.float64]

#: With fewer blocks the noise is hardly known, and with less time there is no whole response.
FEWEST_BLOCKS, _SHORTEST_S = 10, 0.19
_FOLDS, _FIELDS = 8, 3
_LOWEST_HZ = 2.4
#: The spectrum that is expected of a response rises up to the first, and falls from the second.
_BAND_HZ = (4.0, 12.0)
#: Neighbouring frequencies share their covariance: so near in the alpha band, and wider above it.
_NEAR_HZ, _ALPHA_ENDS_HZ = 1.3, 12.0
#: Each channel is taken to have this share of its noise to itself.
_OWN_NOISE = 0.001
#: Of the power that a field has in the averages, this share is expected at any one frequency.
_TRUST = 0.5
_FINE_S = 0.002
#: A response is sought between these times, and fades out over so long beyond them.
_WINDOW_S, _FADE_S = (0.04, 0.37), 0.03
#: A block with more than so many times the usual power counts less.
_LOUD = 1.5
_ENVELOPE_S = 0.02


@dataclass(frozen=True)
class Waves:
    """One response, after the filter."""

    times: Array
    #: (blocks, times, fields)
    blocks: Array
    #: They add up to 1.
    shares: Array

    @cached_property
    def mean(self) -> Array:
        return np.einsum("b,btf->tf", self.shares, self.blocks)

    @cached_property
    def errors(self) -> Array:
        """One for each block. Their projections' squares add up to the mean's variance."""
        scale = self.shares / np.sqrt(1 - self.shares)
        return scale[:, None, None] * (self.blocks - self.mean)

    @cached_property
    def slopes(self) -> "Waves":
        return Waves(self.times, np.gradient(self.blocks, self.times, axis=1), self.shares)

    @property
    def with_slope(self) -> Array:
        """The mean, and its slope."""
        return np.stack([self.mean, self.slopes.mean])

    def variance(self, template: Array) -> float:
        """Of the mean's projection on it."""
        return float(np.sum(np.tensordot(self.errors, template, 2) ** 2))

    def power(self, weights: Array) -> float:
        """The response's, without the noise's. `weights` has a row for each time."""
        return float(np.sum(weights * (self.mean**2 - np.sum(self.errors**2, axis=0))))

    def window(self, times: Array) -> Array:
        """A column that is 1 where a response is sought, and fades to 0."""
        first = max(self.times[0], _WINDOW_S[0] - _FADE_S)
        last = min(self.times[-1], _WINDOW_S[1] + _FADE_S)
        return (np.minimum(times - first, last - times) / _FADE_S).clip(0, 1)[:, None]


def envelope(*means: Array) -> Array:
    """A column that is large at the times when these responses are."""
    power = np.sum(np.square(means), axis=(0, 2))
    return gaussian_filter1d(power, _ENVELOPE_S / _FINE_S)[:, None]


def is_enough(blocks: Blocks) -> bool:
    is_long = np.count_nonzero(blocks.times >= 0) * STEP_S > _SHORTEST_S
    return bool(is_long) and len(blocks) >= FEWEST_BLOCKS and bool(blocks.channels)


def filtered(responses: Sequence[Blocks], highest_hz: float = HIGHEST_HZ) -> list[Waves]:
    """All by one filter. They need the same channels and times, and no NaN."""
    own = responses[0].times
    times = np.arange(own[0], own[-1] + _FINE_S / 2, _FINE_S)
    hz, to_sizes, to_waves = cosines(own, times)
    kept = (hz > _LOWEST_HZ) & (hz < highest_hz)
    hz, to_sizes, to_waves = hz[kept], to_sizes[kept], to_waves[:, kept]
    sizes = [to_sizes @ each.means / NOISE_FLOOR_VOLTS for each in responses]
    weights = [each.weights for each in responses]
    folds = [np.arange(len(each)) % _FOLDS for each in responses]
    outputs = [np.empty((len(each), len(hz), min(_FIELDS, each.shape[2]))) for each in sizes]
    first = None
    for fold in range(_FOLDS):
        others = [each != fold for each in folds]
        means, noise = _moments(sizes, weights, others)
        matrices = _fit(hz, means, _precisions(hz, *noise))
        # Each fit may give its fields in another order, or with other signs.
        first = matrices if first is None else first
        own_way, first_way = (np.einsum("rfc,fck->krf", means, m) for m in (matrices, first))
        left, _, right = np.linalg.svd(np.tensordot(own_way, first_way, ((1, 2), (1, 2))))
        matrices = matrices @ (left @ right)
        for output, each, rows in zip(outputs, sizes, others, strict=True):
            output[~rows] = (each[~rows].swapaxes(0, 1) @ matrices).swapaxes(0, 1)
    return [
        Waves(times, to_waves @ output, _shares(output, each))
        for output, each in zip(outputs, weights, strict=True)
    ]


def _moments(
    sizes: Sequence[Array], weights: Sequence[Array], chosen: Sequence[NDArray[np.bool_]]
) -> tuple[Array, tuple[Array, int]]:
    """Each response's mean, scaled to have one sweep's noise, and that noise with its freedom."""
    means, residuals = [], []
    for each, weight, rows in zip(sizes, weights, chosen, strict=True):
        mean = np.average(each[rows], axis=0, weights=weight[rows])
        means.append(mean * np.sqrt(weight[rows].sum()))
        residuals.append((each[rows] - mean) * np.sqrt(weight[rows])[:, None, None])
    by_frequency = np.concatenate(residuals).swapaxes(0, 1)
    freedom = by_frequency.shape[1] - len(means)
    covariances = by_frequency.mT @ by_frequency / freedom + np.eye(by_frequency.shape[2])
    return np.array(means), (covariances, freedom)


def _precisions(hz: Array, covariances: Array, freedom: int) -> Array:
    """Their inverses, once each has borrowed from its neighbours and from the mean of all."""
    channels = covariances.shape[1]
    powers = np.trace(covariances, axis1=1, axis2=2)
    shapes = covariances / powers[:, None, None]
    usual = shapes.mean(axis=0)
    own = _OWN_NOISE * np.diag(np.diag(usual))
    reach_hz = _NEAR_HZ * (1 + (hz - _ALPHA_ENDS_HZ).clip(0) / 8)
    near = np.exp(-0.5 * ((hz[:, None] - hz) / reach_hz[:, None]) ** 2)
    near /= near.sum(axis=1, keepdims=True)
    doubt = (channels / (channels + freedom / np.sum(near**2, axis=1)))[:, None, None]
    shapes = (
        (1 - doubt) * np.tensordot(near, shapes, 1) + doubt * (usual + channels * own / 3) + own
    )
    powers = np.exp(gaussian_filter1d(np.log(powers), 0.7, mode="nearest"))
    return np.linalg.inv(shapes * powers[:, None, None])


def _fit(hz: Array, means: Array, precisions: Array) -> Array:
    """(frequencies, channels, fields). Only each response's own power counts, and no delay."""
    band = hz**2 / (hz**2 + _BAND_HZ[0] ** 2) / (1 + (hz / _BAND_HZ[1]) ** 4)
    whitener = np.linalg.inv(np.linalg.cholesky(np.tensordot(band, precisions, 1)))
    seen = np.einsum("fij,rfj->rfi", precisions, means) * np.sqrt(band)[:, None]
    seen = seen.reshape(-1, len(whitener)) @ whitener.T
    powers, fields = np.linalg.eigh(seen.T @ seen / len(means))
    powers, fields = powers[: -_FIELDS - 1 : -1], fields[:, : -_FIELDS - 1 : -1]
    expected = whitener.T @ fields * np.sqrt(band)[:, None, None]
    gains = np.sum(expected * (precisions @ expected), axis=1)
    # Noise alone has a power of 1 in each direction.
    expected *= np.sqrt(_TRUST * (powers - 1).clip(1e-3) / np.sum(gains**2, axis=0))
    matched = precisions @ expected
    # Wiener's weights: where the response is far above the noise, more of it adds no more trust.
    strengths, turns = np.linalg.eigh(np.eye(len(powers)) + 2 * expected.mT @ matched)
    return matched @ (turns / np.sqrt(strengths)[:, None]) @ turns.mT


def _shares(sizes: Array, weights: Array) -> Array:
    residuals = sizes - np.average(sizes, axis=0, weights=weights)
    powers = weights * np.sum(residuals**2, axis=(1, 2)) + 1e-30
    shares = weights / (powers / (_LOUD * np.median(powers))).clip(1)
    return shares / shares.sum()
