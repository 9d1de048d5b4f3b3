"""Whether there is a response, by a test that may be looked at after every sweep.

Hotelling's T² on a few smooth features of each sweep is turned into a likelihood ratio against
"no response". It finds any shape, and a strong one at once. The bets of `dsp.betting` weigh by the
noise's spectrum, and find a weak one sooner. With no response each is a martingale, and so is their
mean: the chance that it ever reaches 1/p is at most p (Ville's inequality), however long the run.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.average import Weight, as_rows
from dsp.betting import NOISE_FLOOR_VOLTS, SETTLED, Aim, Bets, Turns, cosines
from dsp.hum import MAINS_HZ, sinusoids, tapered_fit, trends

Array = NDArray[np.float64]

#: With fewer sweeps, even a response without noise may be missed.
FEWEST_SWEEPS = 8

_ALPHA_HZ = (7.9, 13.1)
#: The slowest so many features are each tested. Few need few sweeps; many see any shape.
_FEATURE_COUNTS = (2, 4, 8, 12, 17)
#: The squared sizes of response that are looked for, in each feature's noise power for one sweep.
_EFFECTS = np.array([0.004, 0.03, 0.2, 1.5, 30.0, 1000.0])[:, None]
#: A mean below this share of one sweep's noise is never a response. Rejection alone leaves a
#: slight shape in the average, which hours of sweeps would otherwise make significant.
_NEGLIGIBLE = 0.04
#: A sweep this many times the usual size is scaled down to it, lest one artefact hide a response.
_OUTLIER = 2.0
_LOOKS_PER_DOUBLING = 100
_MOST_AT_ONCE = 64


@dataclass(frozen=True)
class Origin:
    """Where a response comes from, and so when and how it is looked for."""

    window_s: tuple[float, float]
    #: With less of the window, even a response without noise may be missed.
    shortest_s: float
    highest_hz: float


#: The retina answers sooner and faster, and an electrode at the eye sees no alpha.
CORTEX, RETINA = Origin((0.03, 0.35), 0.15, 32.0), Origin((0.015, 0.16), 0.08, 42.0)


@dataclass(frozen=True)
class Detection:
    detected: bool
    #: The lowest level at which the response has been detected so far. It never rises.
    p_value: float
    #: The standard error of the average, as an RMS over the window. None below two sweeps.
    noise_volts: float | None
    #: The RMS of the response, its noise taken out, over `noise_volts`. None without noise.
    snr: float | None
    #: The main peak of a typical response that is found nine times in ten. None once one is
    #: detected, and with too few sweeps.
    detectable_volts: float | None = None
    #: One sweep in how many has what was detected.
    period: int = 1


class Detector:
    """Tests one channel's sweeps, in the order of their recording, for any repeating shape."""

    def __init__(self, times: Array, level: float = 0.01, origin: Origin = CORTEX):
        inside = np.flatnonzero((times >= origin.window_s[0]) & (times <= origin.window_s[1]))
        #: The logarithms of the evidence now, and of the highest so far.
        self.log_evidence = self.evidence = 0.0
        #: Of the sweeps that were tested.
        self.count = 0
        self._level = level
        self._bets = Bets(cosines(times), Aim(np.ones((1, 1)))) if origin is CORTEX else None
        self._window = (
            slice(inside[0], inside[-1] + 1) if len(inside) >= 4 else slice(0, len(times))
        )
        self._features = _features(times, self._window, origin)
        self._test = SequentialHotelling(len(self._features))
        self._average = _WeightedAverage(len(times[self._window]))

    def add(
        self,
        traces: Array,
        weights: Weight = 1.0,
        turns: Turns | None = None,
    ) -> None:
        """Take a sweep, or several as rows. Weights bear on the noise and SNR, not on the test.

        Those whose turn is 0 are not tested. By default all are, and none is missing.
        """
        traces, weights = as_rows(traces, weights)
        self._average.add(traces[:, self._window], weights)
        turns = self.count + 1 + np.arange(len(traces)) if turns is None else turns
        self.count += int(np.count_nonzero(turns))
        traces, turns = traces[turns > 0], turns[turns > 0]
        while len(traces) and self.evidence < SETTLED:
            count = (self._bets and self._bets.room) or _MOST_AT_ONCE
            self._test_some(traces[:count], turns[:count])
            traces, turns = traces[count:], turns[count:]

    def _test_some(self, traces: Array, turns: Turns) -> None:
        looks, log_ratios = self._test.add(traces @ self._features.T)
        if self._bets:
            of_bets = np.array(self._bets.add(traces[..., None], turns))[looks]
            log_ratios = np.logaddexp(log_ratios, of_bets) - math.log(2)
        for log_ratio in log_ratios.tolist():
            if self.evidence < SETTLED:
                self.log_evidence, self.evidence = log_ratio, max(self.evidence, log_ratio)

    def result(self) -> Detection:
        p_value = math.exp(-min(self.evidence, 700.0))
        detected = p_value <= self._level
        size = None if detected or not self._bets else self._bets.detectable(np.ones(1))
        period = self._bets.period() if detected and self._bets else 1
        return Detection(detected, p_value, *self._average.noise_and_snr(), size, period)


def _features(times: Array, window: slice, origin: Origin) -> Array:
    """Orthogonal rows, slowest first, that see the window and are blind to drift, alpha and hum."""
    if len(times) < 4:
        return np.zeros((0, len(times)))
    step = times[1] - times[0]
    size = window.stop - window.start
    halves = np.arange(1, size + 1)
    hz = halves / (2 * size * step)
    is_alpha = (hz >= _ALPHA_HZ[0]) & (hz <= _ALPHA_HZ[1]) & (origin is CORTEX)
    halves = halves[(hz <= origin.highest_hz) & ~is_alpha][: _FEATURE_COUNTS[-1]]
    waves = np.zeros((len(halves), len(times)))
    waves[:, window] = np.sin(np.pi * np.outer(halves, np.arange(size) + 0.5) / size)

    # Rhythms keep their phase from sweep to sweep at multiples of the stimulus rate, and such a
    # rhythm is its own average. These are the multiples of two a second, and of one for sweeps
    # long enough to tell them apart.
    alpha = [8.0, 9.0, 10.0, 11.0, 12.0, 13.0] if len(times) * step > 0.9 else [8.0, 10.0, 12.0]
    hum = [k * mains for mains in MAINS_HZ for k in (1, 2, 3) if k * mains * step < 0.5]
    unseen = np.hstack(
        [trends(len(times), 2), sinusoids(times, alpha + hum if origin is CORTEX else hum)]
    )
    waves -= (waves @ unseen) @ tapered_fit(unseen)

    rows: list[Array] = []
    for wave in waves / math.sqrt(size / 2):
        for row in rows:
            wave = wave - (wave @ row) * row
        # What little is left of a wave that the others span would be leakage, magnified.
        if (length := np.linalg.norm(wave)) > 0.1:
            rows.append(wave / length)
    return np.reshape(rows, (len(rows), len(times))) / math.sqrt(size)


class SequentialHotelling:
    """Tests whether the mean of so many features is 0."""

    def __init__(self, size: int):
        self._sizes = np.array(sorted({min(count, size) for count in _FEATURE_COUNTS} - {0}))
        self._count = 0
        self._usual_size = 0.0
        # Sums are taken about the first sweep, so that a strong response costs no precision.
        self._origin = np.zeros(size)
        self._last = np.zeros(size)
        self._sum = np.zeros(size)
        self._squares = np.zeros((size, size))
        self._squared_steps = np.zeros((size, size))

    def add(self, features: Array) -> tuple[list[int], Array]:
        """From a row for each sweep: those at which a look is due, and its log likelihood ratio."""
        looks, moments = [], []
        for number, own in enumerate(features):
            self._count += 1
            own = self._limited(own)
            if self._count == 1:
                self._origin = own
            own = own - self._origin
            step, self._last = own - self._last, own
            self._sum = self._sum + own
            self._squares = self._squares + own[:, None] * own
            self._squared_steps = self._squared_steps + step[:, None] * step
            # Fewer looks are as valid as more, and in a long run one sweep changes little.
            is_due = self._count % max(1, self._count // _LOOKS_PER_DOUBLING) == 0
            if is_due and len(self._sizes) and self._count > self._sizes[0] + 1:
                looks.append(number)
                moments.append((self._count, self._sum, self._squares, self._squared_steps))
        if not looks:
            return looks, np.empty(0)
        return looks, self._log_ratios(*map(np.array, zip(*moments, strict=True)))

    def _limited(self, features: Array) -> Array:
        size = math.sqrt(features @ features)
        limit = _OUTLIER * self._usual_size
        if size > limit > NOISE_FLOOR_VOLTS:
            features, size = features * (limit / size), limit
        self._usual_size += (size - self._usual_size) / min(self._count, 30)
        return features

    def _log_ratios(self, counts: Array, *sums: Array) -> Array:
        """Averaged over feature counts and effects; a count with too few sweeps stays at 1."""
        n = counts[:, None, None]
        t_squared = self._t_squared(counts[:, None], *sums)[:, None] / (n - 1)
        spread = 1 + n * _EFFECTS
        logs = n / 2 * np.log((1 + t_squared) / (1 + t_squared / spread))
        logs = np.where(self._sizes < n - 1, logs - self._sizes / 2 * np.log(spread), 0)
        logs = logs.reshape(len(logs), -1)
        return np.logaddexp.reduce(logs, axis=1) - math.log(logs.shape[1])

    def _t_squared(self, n: Array, sums: Array, squares: Array, squared_steps: Array) -> Array:
        """T² of the first so many features, discounted where neighbouring sweeps are alike.

        Each argument, and the result, has a row for each look.
        """
        shift, last = sums / n, self._sizes - 1
        covariance = (squares - sums[:, :, None] * shift[:, None]) / (n[:, None] - 1)
        floor = NOISE_FLOOR_VOLTS**2 + 1e-12 * np.trace(covariance, axis1=1, axis2=2)
        covariance += floor[:, None, None] * np.eye(shift.shape[1])
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        white = whiten @ (self._origin + shift)[..., None]
        effect = np.cumsum(white[..., 0] ** 2, axis=1)[:, last]

        # Von Neumann's ratio gives the correlation of neighbours along the shape that was found.
        shapes = np.cumsum(whiten * white, axis=1)[:, last]
        steps = np.vecdot(shapes @ squared_steps, shapes) / (n - 1)
        alike = np.clip(1 - steps / (2 * effect + 1e-300), 0, 0.99)
        independent = n * (1 - alike) / (1 + alike)
        return independent * np.maximum(np.sqrt(effect) - _NEGLIGIBLE, 0) ** 2


class _WeightedAverage:
    """An average and its standard error, for weights that need not be inverse variances."""

    def __init__(self, samples: int):
        self._count = 0
        self._weight = 0.0
        self._sum = np.zeros(samples)
        self._squared_weight = 0.0
        self._sum_by_squared_weight = np.zeros(samples)
        self._power_by_squared_weight = 0.0

    def add(self, traces: Array, weights: Array) -> None:
        self._count += len(traces)
        self._weight += float(weights.sum())
        self._sum += weights @ traces
        self._squared_weight += float(weights @ weights)
        self._sum_by_squared_weight += weights**2 @ traces
        self._power_by_squared_weight += float(weights**2 @ np.vecdot(traces, traces))

    def noise_and_snr(self) -> tuple[float | None, float | None]:
        if self._count < 2:
            return None, None
        mean = self._sum / self._weight
        power = float(mean @ mean)
        scatter = (
            self._power_by_squared_weight
            - 2 * float(mean @ self._sum_by_squared_weight)
            + self._squared_weight * power
        )
        noise = max(scatter, 0.0) / max(self._weight**2 - self._squared_weight, 1e-300)
        noise_volts = math.sqrt(noise / len(mean))
        if noise_volts < 1e-3 * NOISE_FLOOR_VOLTS:
            return noise_volts, None
        return noise_volts, math.sqrt(max(power / noise - 1, 0.0))
