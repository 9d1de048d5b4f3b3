"""Evidence for a response, gathered by betting on the sign of each new sweep.

Without a response a sweep is as likely as its negative. The earlier sweeps suggest a waveform and
a field; s is how well the new sweep matches them, and the evidence is multiplied by 1 + tanh(s).
That is a fair bet whatever the noise's size, spectrum or tails, and however wrong the suggestion,
provided that the new sweep's sign had no part in it. A good model only makes the bets pay sooner.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.hum import HumRemover, sinusoids

Array = NDArray[np.float64]
Turns = NDArray[np.int64]

#: What lies around a response tells of the noise under it.
_SPAN_S = (-0.1, 0.4)
_HIGHEST_HZ = 36.0
#: These keep their phase from sweep to sweep at two stimuli a second, and between them they span
#: the alpha band.
_ALPHA_HZ = [8.0, 10.0, 12.0]
#: A response may be any smooth wave: its envelope's middle and spread, and its narrowest peak.
_SMOOTH_S = ((0.18, 0.1, 0.013), (0.11, 0.035, 0.008), (0.18, 0.035, 0.01))
#: Or nearly the textbook's, of either sign: each peak's height, time from the main one, and spread.
_TEXTBOOK = ((-0.4, -0.027, 0.009), (1.0, 0.0, 0.013), (-0.5, 0.047, 0.019))
_MAIN_PEAKS_S = (0.1, 0.12, 0.14, 0.16)
#: How strong it may be: its whole power, in one sweep's noise.
_POWERS = np.array([0.3, 1.2, 5.0, 30.0])[:, None, None]
_MOST_WAVES, _MOST_FIELDS = 12, 10
#: So many waves span a shape to a thousandth of its power, and are thrice as quick to decompose.
_SPANNING_WAVES = 20
#: A mean below this share of one sweep's noise earns nothing. Rejection alone leaves a slight
#: shape in the average, which hours of sweeps would otherwise make significant.
_NEGLIGIBLE = 0.01
#: The noise model is made again when the count of sweeps has grown by this factor.
_REFIT = 1.2
#: So many sweeps enter the sums of products together, which is far quicker than one by one.
_MOST_WAITING = 64
#: Keeps rounding errors from being taken for a response where there is no noise.
NOISE_FLOOR_VOLTS = 1e-9
#: Once the logarithm of the evidence is this high, more would change nothing.
SETTLED = 30.0
#: A sweep's turn is its number among the markers. A response may lie in every turn, or in every
#: second or third from some first one: each row has the turns of a cycle that it would lie in.
_CYCLE, _PERIODS, _FIRSTS = 6, np.array([1, 2, 2, 3, 3, 3]), np.array([0, 0, 1, 0, 1, 2])
_IN_STEP = (np.arange(_CYCLE) % _PERIODS[:, None] == _FIRSTS[:, None]).astype(float)
#: The logarithm of how much better a response in only some turns must fit.
_UNLIKELY = 2.5
#: A response is found nine times in ten once its power is so many times the average's noise. A bet
#: can only double the evidence, so short runs need more.
_NEEDED, _SHORTEST_RUN, _FEWEST_TO_FIND = 32.0, 13, 20


class Cosines:
    """A sweep's features, and what is expected of noise and response in those features."""

    def __init__(self, times: Array) -> None:
        step = times[1] - times[0]
        start, stop = np.searchsorted(times, [_SPAN_S[0] - step / 2, _SPAN_S[1] + step / 2])
        self.kept = slice(start, stop) if stop - start >= 4 else slice(4)
        self.times = times = times[self.kept]
        size = len(times)
        halves = np.arange(1, min(size, math.ceil(2 * size * step * _HIGHEST_HZ)))
        self.hz = halves / (2 * size * step)
        self.hum = HumRemover(times)
        self._cosines = np.cos(np.pi * np.outer(halves, np.arange(size) + 0.5) / size)
        #: (features, kept samples)
        self.rows = rows = self.hum.blinded(self._cosines / size)
        #: (features, any): drift and alpha, on which nothing is ever bet.
        self.unseen = rows @ np.column_stack([times, sinusoids(times, _ALPHA_HZ)])
        #: The spectrum of most EEG, and the matrix that makes it flat.
        self.usual = 1 / (1 + (self.hz / 8) ** 1.5)
        self.flatten = _whitener(self.usual, self.unseen)
        knots = np.linspace(0.05, _SPAN_S[1], 45, dtype=np.float64)[:, None]
        waves = [self._bell(knots, fine) * self._bell(at, wide) for at, wide, fine in _SMOOTH_S]
        for at in _MAIN_PEAKS_S:
            early, usual, late = (self._peaks(at + shift) for shift in (-0.008, 0, 0.008))
            waves.append(np.vstack([early.sum(0), usual.sum(0), late.sum(0), 0.5 * usual]))
        #: (shapes, features, waves): a response of each shape is a random mixture of its waves.
        self.shapes = np.array([self._spanning(rows @ each.T) for each in waves])
        #: The textbook's response with a main peak of 1 V, a little late.
        self.typical = rows @ self._peaks(0.11).sum(axis=0)

    def of(self, sweep: Array) -> Array:
        """From (..., samples, channels) to (..., features, channels)."""
        features = np.tensordot(sweep.mT[..., self.kept], self.rows, (-1, 1))
        return features.mT.astype(float, copy=False)

    def slow(self, traces: Array) -> Array:
        """The part of (any, kept samples) that is no faster than the features."""
        sizes = traces @ self._cosines.T * (2 / len(self.times))
        return sizes @ self._cosines + traces.mean(axis=1, keepdims=True)

    def shared(self, one: Array, other: Array) -> Array:
        """For each channel, the power of the response that two independent averages share."""
        onto_waves = (self.flatten @ self.shapes[0]).T @ self.flatten
        return np.sum((onto_waves @ self.of(one)) * (onto_waves @ self.of(other)), axis=0)

    def _spanning(self, waves: Array) -> Array:
        waves = np.pad(waves, ((0, 0), (0, _SPANNING_WAVES)))
        return waves @ np.linalg.svd(self.flatten @ waves)[2][:_SPANNING_WAVES].T

    def _bell(self, middle_s: float | Array, spread_s: float) -> Array:
        return np.exp(-0.5 * ((self.times - middle_s) / spread_s) ** 2)

    def _peaks(self, main_s: float) -> Array:
        return np.array([high * self._bell(main_s + at, wide) for high, at, wide in _TEXTBOOK])


def cosines(times: Array) -> Cosines:
    """Shared by all conditions and measures."""
    return _cosines(times.tobytes())


@lru_cache(maxsize=4)
def _cosines(times: bytes) -> Cosines:
    return Cosines(np.frombuffer(times))


@dataclass(frozen=True)
class Aim:
    """Where to look."""

    #: (directions, channels), with orthonormal rows. All else on the scalp is not seen.
    seen: Array
    #: Each is a family of fields, shaped (channels, fields), of which the response may be any
    #: mixture. None stands for fields like those of the background.
    families: Sequence[Array | None] = (None,)
    #: The features of waveforms that are not seen.
    artefacts: Sequence[Array] = ()


class Bets:
    """`log_evidence` is the logarithm of a martingale that starts at 1, if there is no response.

    The noise is learnt from the sweeps' squares and products, which are blind to their signs.
    """

    def __init__(self, features: Cosines, aim: Aim) -> None:
        self.log_evidence = 0.0
        self._features, self._aim = features, aim
        self._count, self._due, self._weight, self._usual_log_power = 0, 0.0, 0.0, 0.0
        self._logs: Array | float = 0.0
        channels = aim.seen.shape[1]
        #: The weighted sweeps and their weights, summed by turn.
        self._sums, self._weights = np.zeros((_CYCLE, len(features.hz), channels)), np.zeros(_CYCLE)
        #: Between channels, for each feature.
        self._products = np.zeros((len(features.hz), channels, channels))
        #: Weighted sweeps that have yet to enter those products, and their count.
        self._waiting, self._waits = np.zeros((len(features.hz), _MOST_WAITING, channels)), 0
        #: How much of each feature is left beside drift and alpha.
        self._left = features.flatten**2 @ features.usual

    @property
    def is_settled(self) -> bool:
        return self.log_evidence >= SETTLED

    @property
    def is_due(self) -> bool:
        """Whether the next sweep has the model made again, so that a new aim costs nothing."""
        return self._count + 1 >= self._due and not self.is_settled

    def aim_at(self, aim: Aim) -> None:
        """It may follow from the sweeps so far, but not from the next one's values."""
        self._aim, self._due = aim, 0

    @property
    def room(self) -> int | None:
        """How many sweeps can be added together. One that has the model made again comes alone."""
        before_due = max(math.ceil(self._due) - self._count - 1, 1)
        return None if self.is_settled else min(before_due, _MOST_WAITING - self._waits)

    def add(self, sweeps: Array, turns: Turns | None = None) -> list[float]:
        """From up to `room` sweeps, as (sweeps, samples, channels), the evidence after each.

        Without their `turns`, no sweep is taken to be missing.
        """
        if self.is_settled or self._left.sum() < 1:
            return [self.log_evidence] * len(sweeps)
        turns = self._count + np.arange(len(sweeps)) if turns is None else turns
        is_due, features = self.is_due, self._features.of(sweeps)
        flat = self._features.flatten @ features
        weights = np.array([self._weigh(seen.ravel()) for seen in flat @ self._aim.seen.T])
        own, self._waits = self._waits, self._waits + len(sweeps)
        self._waiting[:, own : self._waits] = flat.swapaxes(0, 1) * np.sqrt(weights)[:, None]
        if is_due or self._waits == _MOST_WAITING:
            waiting, self._waits = self._waiting[:, : self._waits], 0
            self._products += waiting.mT.copy() @ waiting
        if is_due:
            self._due = self._count * _REFIT
            self._fit_noise()
            self._fit_response()
        for turn, weight, own_features in zip(turns % _CYCLE, weights, features, strict=True):
            self._sums[turn] += weight * own_features
            self._weights[turn] += weight
        return self._bet(self._parts(features), weights)

    def period(self) -> int:
        """One sweep in how many has the response.

        What repeats at a half or a third of the rate of evenly spaced markers keeps step with them,
        and stays in their average. So a response in all sweeps is weighed against one in only some.
        """
        if not self._weight:
            return 1
        totals = self._parts(np.tensordot(_IN_STEP, self._sums, 1))[:, None]
        precision = self._doubt + (_IN_STEP @ self._weights)[:, None, None, None]
        logs = np.sum(totals**2 / precision + np.log(self._doubt / precision), axis=-1) / 2
        # The likelihood of each row of turns, over all the bets' kinds of response.
        fits = np.logaddexp.reduce(logs.reshape(len(logs), -1), axis=1)
        return int(_PERIODS[np.argmax(fits - _UNLIKELY * (_PERIODS > 1))])

    def detectable(self, field: Array) -> float | None:
        """The height of a typical response with this field that would have been found by now."""
        if self._count < _FEWEST_TO_FIND or not self._weight:
            return None
        white = np.outer(self._in_time @ self._features.typical, self._in_space @ field)
        power = float(np.einsum("fi,fij,fj", white, self._in_band, white))
        needed = _NEEDED / (self._weight * (1 - _SHORTEST_RUN / self._count))
        # Not where the field is unseen, nor on a flat line.
        is_known = 0 < power < needed / (10 * NOISE_FLOOR_VOLTS) ** 2
        return math.sqrt(needed / power) if is_known else None

    def _weigh(self, seen: Array) -> float:
        """A noisy sweep counts for less, so that one artefact cannot hide a response."""
        self._count += 1
        log_power = math.log(seen @ seen / seen.size + NOISE_FLOOR_VOLTS**2)
        self._usual_log_power += (log_power - self._usual_log_power) / min(self._count, 30)
        return 1 / (0.3 + 0.7 * math.exp(log_power - self._usual_log_power))

    def _fit_noise(self) -> None:
        """First one covariance between channels, then one spectrum, and then what each band's
        covariance adds: a rhythm has a field of its own. Each is drawn towards the one before.
        """
        features, seen, count = self._features, self._aim.seen, self._count
        samples = count * self._left.sum()
        powers, directions = np.linalg.eigh(seen @ self._products.sum(axis=0) @ seen.T / samples)
        powers = powers.clip(0)
        # Directions that the data lack, as after ICA or between bridged electrodes, would seem free
        # of noise, so those below a floor fade out. One wild electrode must not raise it.
        floor = np.mean(np.minimum(powers, 100 * np.median(powers)))
        floor *= 0.002 + 0.1 * len(seen) / (len(seen) + samples)
        floor += 1e-6 * powers[-1] + NOISE_FLOOR_VOLTS**2
        self._in_space = space = (directions * np.sqrt(powers) / (powers + floor)).T @ seen

        near = np.exp(-0.5 * (features.hz[:, None] - features.hz) ** 2)
        own = np.tensordot(near, space @ np.tensordot(self._products, space, (2, 1)), 1)
        in_band = (count * near @ self._left)[:, None, None]
        # The 5 and the doubt are samples' worth of belief in the simpler model.
        excess = (np.einsum("fii->f", own)[:, None, None] + 5) / (in_band * len(seen) + 5)
        unseen = np.column_stack([features.unseen, *self._aim.artefacts])
        self._in_time = _whitener(features.usual * excess.ravel(), unseen)

        doubt = 20 + 2 * len(seen)
        self._in_band = np.linalg.inv(own / excess + doubt * np.eye(len(seen))) * (in_band + doubt)

    def _fit_response(self) -> None:
        """Finds coordinates in which the noise is white and a response's parts are independent."""
        white, families = self._in_time, []
        for family in self._aim.families:
            if family is None:
                fields = np.diag(1 / (1 + np.arange(len(self._in_space))[::-1] / 4))
            else:
                fields = self._in_space @ family
            families.append(fields @ fields.T)
        in_space, self._fields = _principal(np.array(families), _MOST_FIELDS)
        in_time, self._waves = _principal_of_mixtures(white @ self._features.shapes, _MOST_WAVES)
        self._shape = (*in_space.shape, *in_time.shape)
        #: The noise of one sweep over the power expected of each part.
        self._doubt = 1 / (_POWERS * self._by_bet(in_space[..., None, None] * in_time)[0] + 1e-300)
        self._total = self._parts(self._sums.sum(axis=0, keepdims=True))[0]

    def _parts(self, features: Array) -> Array:
        white = self._in_time @ features @ self._in_space.T
        weighed = (self._in_band @ white.transpose(1, 2, 0)).T
        return self._by_bet(self._fields @ np.ascontiguousarray(weighed) @ self._waves.T)

    def _by_bet(self, parts: Array) -> Array:
        """From (sweeps, fields, waves) to (sweeps, families × shapes, the parts of each)."""
        families, fields, shapes, waves = self._shape
        parts = parts.reshape(-1, *self._shape).swapaxes(2, 3)
        return parts.reshape(-1, families * shapes, fields * waves)

    def _bet(self, parts: Array, weights: Array) -> list[float]:
        """One bet for each power, family of fields and shape. Their winnings are averaged."""
        guess = np.empty_like(self._doubt)
        matches, powers = np.empty((2, len(parts), *guess.shape[:-1]))
        for own, weight, match, power in zip(parts, weights.tolist(), matches, powers, strict=True):
            self._weight += weight
            np.divide(self._total, np.add(self._doubt, self._weight, out=guess), out=guess)
            np.vecdot(guess, own, out=match)
            np.vecdot(guess, guess, out=power)
            self._total += weight * own
        matches -= _NEGLIGIBLE * np.sqrt(powers)
        scores = weights[:, None] * matches.reshape(len(parts), -1)
        logs = self._logs + np.cumsum(math.log(2) - np.logaddexp(0, -2 * scores), axis=0)
        course = np.logaddexp.reduce(logs, axis=1) - math.log(logs.shape[1])
        if len(settled := np.flatnonzero(course >= SETTLED)):
            course[settled[0] :] = course[settled[0]]
        self._logs, self.log_evidence = logs[-1], float(course[-1])
        return course.tolist()


def _whitener(spectrum: Array, unseen: Array) -> Array:
    """Makes this noise white, each feature in its place. Blind to the columns of `unseen`."""
    scale = 1 / np.sqrt(spectrum)
    rest = complement(unseen * scale[:, None])
    return rest.T @ rest * scale


def complement(columns: Array) -> Array:
    """Orthonormal rows that span all that is at right angles to the columns."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    directions, sizes, _ = np.linalg.svd(columns)
    return directions[:, np.count_nonzero(sizes > 1e-8) :].T


def _principal(covariances: Array, most: int) -> tuple[Array, Array]:
    """The shares of each matrix's strongest directions, and all those directions as rows."""
    powers, directions = np.linalg.eigh(covariances)
    powers = powers[:, -most:].clip(0)
    rows = directions[:, :, -most:].swapaxes(1, 2).reshape(-1, covariances.shape[1])
    return powers / (powers.sum(axis=1, keepdims=True) + 1e-300), rows


def _principal_of_mixtures(waves: Array, most: int) -> tuple[Array, Array]:
    """The same for random mixtures of each matrix's columns, which may be fewer than its rows."""
    count, size, columns = waves.shape
    shares, mixtures = _principal(waves.mT @ waves, most)
    rows = (mixtures.reshape(count, -1, columns) @ waves.mT).reshape(-1, size)
    return shares, rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
