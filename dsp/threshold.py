"""Where a response that fades over a series of steps would reach zero.

Steps lie on a logarithmic axis, along which the stimulus gets harder to see. The response has a
plateau, then falls along a straight line to zero, and stays there. Every such line on a grid is
weighted by how likely it makes the amplitudes. The length of a noisy vector has Rice's
distribution, which is the correction for noise: a step that does not stand out of its noise
cannot tilt the line, and only tells that little is left there. A step may lie in a notch, far
below its line, so one silent step does not end the response.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e, logsumexp

from dsp.steady import Periods

Array = NDArray[np.float64]

_GRID = 0.02
#: The line may end so far beyond the last step, and is trusted for so much of that.
_BEYOND, _TRUSTED = 0.6, 0.25
#: The share by which a step's true amplitude scatters about the line, and about the plateau.
_ON_THE_LINE, _ON_THE_PLATEAU = 0.12, 0.3
#: How often a step lies in a notch, and the share of its amplitude that it typically keeps there.
_NOTCH_CHANCE, _NOTCH_SHARE = 0.08, 0.35
#: A real limb is not straight, which moves its end by this standard deviation.
_BENDING = 0.035
#: The plateaus that are tried, over one sweep's noise.
_OVER_NOISE = np.geomspace(0.6, 40, 14)
#: Where the noise is unknown: the plateaus and noises that are tried, over the largest amplitude.
_OVER_LARGEST, _NOISE_SHARES = np.geomspace(0.45, 1.2, 5), np.geomspace(0.01, 0.7, 16)
#: The neighbouring frequencies tell the noise as well as the scatter of so many sweeps does.
_NEIGHBOURS_WORTH = 6


@dataclass(frozen=True)
class Steps:
    """`places` rise. `amplitudes` are lengths of mean vectors, each of `counts` sweeps."""

    places: Array
    amplitudes: Array
    counts: Array
    #: The RMS length of one sweep's noise. Without it, the steps with no response must tell.
    noise: float | None


@dataclass(frozen=True)
class Limb:
    """The likely line. It leaves the plateau at `start`, and reaches zero at `end`."""

    #: For a response against noise alone.
    log_evidence: float
    start: float
    end: float
    interval: tuple[float, float]
    plateau: float
    noise: float
    #: The steps stop before the response has fallen far enough to tell where it ends.
    is_open: bool
    #: The step at which one more sweep would tell most about the end.
    best_step: int

    @property
    def precision(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2


class StepSums:
    """Each step's mean vector, and the noise, from sweeps in any order and in constant memory."""

    def __init__(self, periods: Periods, steps: int) -> None:
        self.periods = periods
        self.count = 0
        self._counts, self._sums = np.zeros(steps), np.zeros(steps, complex)
        self._power = self._beside = 0.0

    def add(self, step: int, trace: Array) -> None:
        vectors, spectra = self.periods.of(trace)
        self.count += 1
        self._counts[step] += 1
        self._sums[step] += vectors[0]
        self._power += abs(vectors[0]) ** 2
        self._beside += self.periods.powers(spectra)[1][0, 0]

    @property
    def noise(self) -> float:
        """By the scatter within the steps and, while there is little of that, by the neighbours."""
        scatter = self._power - np.sum(np.abs(self._sums) ** 2 / self._counts.clip(1))
        freedom = self.count - np.count_nonzero(self._counts)
        total = max(scatter, 0) + _NEIGHBOURS_WORTH * self._beside / self.count
        return math.sqrt(total / (freedom + _NEIGHBOURS_WORTH)) or 1e-9

    def steps(self, places: Array) -> Steps:
        amplitudes = np.abs(self._sums) / self._counts.clip(1)
        return Steps(places, amplitudes, self._counts.copy(), self.noise)


def fit_limb(steps: Steps, widths: Array) -> Limb:
    """`widths` are the lengths of the fall that are tried, all as likely."""
    ends = np.arange(steps.places[0] + _GRID, steps.places[-1] + _BEYOND, _GRID)
    largest = float(steps.amplitudes.max())
    noises, plateaus = (largest or 1) * _NOISE_SHARES, (largest or 1) * _OVER_LARGEST
    if steps.noise:
        noises, plateaus = np.array([steps.noise]), max(steps.noise, largest / 30) * _OVER_NOISE
    # The axes are end, width, plateau, noise and step.
    shapes = ((ends[:, None, None] - steps.places) / widths[:, None]).clip(0, 1)[:, :, None, None]
    expected = shapes * plateaus[:, None, None]
    scatter = (expected * np.where(shapes < 1, _ON_THE_LINE, _ON_THE_PLATEAU)) ** 2
    known = steps.counts > 0
    amplitudes, variances = steps.amplitudes[known], noises[:, None] ** 2 / 2 / steps.counts[known]
    own = expected[..., known]
    on_line = _rice(amplitudes, own, variances + scatter[..., known])
    in_notch = _rice(amplitudes, 0, variances + (_NOTCH_SHARE * own) ** 2)
    likelihoods = (1 - _NOTCH_CHANCE) * on_line + _NOTCH_CHANCE * in_notch
    logs = np.log(likelihoods + 1e-300).sum(axis=-1)
    silence = np.sum(-np.log(variances) - amplitudes**2 / (2 * variances), axis=-1)
    weights = np.exp(logs - logsumexp(logs))
    low, end, high = _quantiles(ends, weights.sum(axis=(1, 2, 3)))
    noise = float(weights.sum(axis=(0, 1, 2)) @ noises)
    near = weights[np.abs(ends - end) <= 2 * _GRID].sum(axis=(0, 3)) + 1e-300
    return Limb(
        float(logsumexp(logs, b=1 / logs.size) - logsumexp(silence, b=1 / silence.size)),
        end - float(np.average(widths, weights=near.sum(axis=1))),
        end,
        (low, high),
        float(np.average(plateaus, weights=near.sum(axis=0))),
        noise,
        bool(end > steps.places[-1] + _TRUSTED),
        _best_step(
            steps, noise, weights.sum(axis=3), ends, expected[:, :, :, 0], scatter[:, :, :, 0]
        ),
    )


def _rice(amplitudes: Array, true: Array | float, variances: Array) -> Array:
    """The density, but for a factor that depends on the amplitudes alone."""
    gauss = np.exp(-((amplitudes - true) ** 2) / (2 * variances)) / variances
    return gauss * i0e(amplitudes * true / variances) if np.ndim(true) else gauss


def _quantiles(ends: Array, weights: Array) -> list[float]:
    """The ends of the 95% interval, and between them the median."""
    places = np.arange(ends[0] - 0.2, ends[-1] + 0.2, _GRID / 4)
    held = np.cumsum(np.exp(-0.5 * ((places[:, None] - ends) / _BENDING) ** 2) @ weights)
    return np.interp([0.025, 0.5, 0.975], held / held[-1], places).tolist()


def _best_step(
    steps: Steps, noise: float, weights: Array, ends: Array, expected: Array, scatter: Array
) -> int:
    """By the fall in the end's variance, were the end and the amplitudes jointly normal."""

    def mean(values: Array) -> Array:
        return np.asarray(np.tensordot(weights, values, 3), float)

    offsets = expected - mean(expected)
    covariances = mean(offsets * ends[:, None, None, None])
    # More sweeps at one step tell ever less, as its own departure from the line remains.
    own, sweep = mean(scatter), noise**2 / 2
    before, after = (count / (sweep + count * own) for count in (steps.counts, steps.counts + 1))
    gains = covariances**2 / (1 / (after - before) + mean(offsets**2))
    # They are far from normal, and by the gain alone a run would stay at one step.
    return int(np.argmax(gains / (steps.counts + 1)))


def corrected(amplitudes: Array, noises: Array) -> Array:
    """Each without the power that its noise adds on average."""
    excess: Array = amplitudes**2 - noises**2
    return np.sqrt(excess.clip(0))


def stands_out(amplitudes: Array, noises: Array) -> NDArray[np.bool_]:
    """Whether each exceeds what its noise gives 19 times in 20."""
    return amplitudes > math.sqrt(-math.log(0.05)) * noises
