"""The response to each of many sectors that reverse at random, and whether each has one.

The waveforms are those of `dsp.overlap`. The test is on each sector's sum of the signal after every
frame, counted as + where it reversed and − where it did not. Without a response those signs are
tosses of a coin, so the sum is normal with a known covariance, whatever else is in the signal.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dsp.betting import NOISE_FLOOR_VOLTS
from dsp.overlap import Regression, responses

Array = NDArray[np.float64]

#: From a reversal.
KNOTS_S: Array = np.arange(2, 27) / 100.0
#: Samples are averaged down to no less than this rate.
_RATE_HZ = 150
#: A response is expected about this time, within this spread.
_ENVELOPE = np.exp(-(((KNOTS_S - 0.115) / 0.075) ** 2))
#: The share of a sector's expected response that may be like no other sector's.
_UNLIKE = 0.1
#: The least power that is expected of one, in its noise's.
_LEAST_POWER = 15.0


class SectorSums:
    """Takes consecutive stretches of signal, in constant memory."""

    def __init__(self, sectors: int, electrodes: int) -> None:
        self.count = 0
        self._halves = [Regression(KNOTS_S, sectors, electrodes) for _ in range(2)]
        self._seconds = 0.0
        self._sums = np.zeros((sectors, len(KNOTS_S) * electrodes))
        self._covariance = np.zeros((self._sums.shape[1],) * 2)
        self._covered_s = -np.inf
        self._usual_log_power = 0.0

    def add(self, times_s: Array, volts: Array, onsets_s: Array, signs: Array, own: slice) -> None:
        """`signs` is (frames, sectors), for all the frames that bear on these samples.

        Its `own` are those that are tested here, and in no other stretch.
        """
        step = max(int(1 / (times_s[1] - times_s[0]) / _RATE_HZ), 1)
        times_s, volts = (
            each[: len(each) // step * step].reshape(-1, step, *each.shape[1:]).mean(axis=1)
            for each in (times_s, volts)
        )
        self.count += 1
        new = times_s > self._covered_s
        self._halves[self.count % 2].add(times_s[new], volts[new], onsets_s, signs / 2)
        self._seconds += new.sum() * (times_s[1] - times_s[0])
        self._covered_s = times_s[-1] + (times_s[1] - times_s[0]) / 2

        onsets_s, signs = onsets_s[own], signs[own]
        fits = onsets_s + KNOTS_S[-1] <= times_s[-1]
        reading = responses(times_s, onsets_s[fits], KNOTS_S).T
        after = (reading @ volts) / reading.sum(axis=1).clip(1e-9)[:, None]
        after = self._weight(volts) * after.reshape(fits.sum(), self._sums.shape[1])
        self._sums += signs[fits].T @ after
        self._covariance += after.T @ after

    def _weight(self, volts: Array) -> float:
        """A stretch with more muscle in it counts for less. The signs have no part in this."""
        log_power = np.log(np.mean(np.diff(volts, axis=0) ** 2) + NOISE_FLOOR_VOLTS**2)
        self._usual_log_power += (log_power - self._usual_log_power) / self.count
        return float(1 / (0.3 + 0.7 * np.exp(log_power - self._usual_log_power)))

    def waves(self) -> Array:
        """The responses and samples of their noise, as (2, sectors, knots, electrodes)."""
        waves, noise = self._halves[0].solve_with(self._halves[1])
        # The fit has taken up this share of the noise.
        fitted = len(waves) * np.ptp(KNOTS_S) / self._seconds
        return np.array([waves, noise / np.sqrt(max(1 - fitted, 0.25))])

    def p_values(self) -> Array:
        """Each sector is weighed by the waveforms and fields that the others have shown.

        So no choice of electrodes depends on its own noise, and none can raise its false alarms.
        """
        white = (self._sums @ whitener(self._covariance)).reshape(len(self._sums), len(KNOTS_S), -1)
        return np.array([_p_value(own, np.delete(white, n, 0)) for n, own in enumerate(white)])


def whitener(covariance: Array) -> Array:
    """Symmetric, so that each value keeps its place. It is blind to what the data lack."""
    powers, directions = np.linalg.eigh(covariance)
    floor = 1e-11 * powers[-1] + 1e-60
    return directions * (np.sqrt(powers.clip(0)) / (powers + floor)) @ directions.T


def expected(white: Array) -> tuple[tuple[Array, Array], tuple[Array, Array], float]:
    """What these sectors' responses are like, where noise has a variance of 1 in each value.

    Gives the shares and directions of their waveforms, those of their fields, and their power.
    """
    in_time = np.diag(_ENVELOPE / _ENVELOPE.sum())
    for _ in range(2):
        in_space, _ = _beyond_noise(white.mT, in_time, np.ones(white.shape[2]))
        in_time, power = _beyond_noise(white, in_space, _ENVELOPE)
    return np.linalg.eigh(in_time), np.linalg.eigh(in_space), max(power, _LEAST_POWER)


def _beyond_noise(white: Array, other_axis: Array, usual: Array) -> tuple[Array, float]:
    """The covariance of the responses along the middle axis with a trace of 1, and their power."""
    count, size, focus = len(white), white.shape[1], np.sum(other_axis**2)
    products = np.tensordot(white @ other_axis, white, ((0, 2), (0, 2))) / count
    powers, directions = np.linalg.eigh(products)
    # Noise alone gives eigenvalues up to this (Marchenko and Pastur).
    edge = (1 + np.sqrt(size * focus / count)) ** 2
    powers = np.where(powers > edge, powers - 1, 0) / focus
    unlike = _UNLIKE * max(powers.sum(), _LEAST_POWER)
    covariance = directions * powers @ directions.T + np.diag(unlike * usual / usual.sum())
    return covariance / covariance.trace(), float(powers.sum())


def _p_value(own: Array, others: Array) -> float:
    (of_waves, waves), (of_fields, fields), power = expected(others)
    # The sectors that are in doubt are the weak ones.
    powers = min(power, 2 * _LEAST_POWER) * np.outer(of_waves, of_fields)
    weights = powers / (1 + powers)
    found = np.sum(weights * (waves.T @ own @ fields) ** 2)
    # A weighted sum of squares is nearly the χ² that has its first three moments (Pearson).
    first, second, third = (np.sum(weights**n) for n in (1, 2, 3))
    freedom = second**3 / third**2
    return float(special.chdtrc(freedom, max((found - first) * second / third + freedom, 0)))
