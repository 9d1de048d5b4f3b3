"""A response that repeats at a known frequency: whether it is there, its size and its phase.

Each sweep gives one vector at that frequency and at each harmonic, from a whole number of periods
with no taper. Where markers are locked to the flicker the vectors share a phase, and Hotelling's T²
tests their mean. Where they are not, each vector's power is compared with the neighbouring
frequencies'. Both are likelihood ratios, so that, as in `dsp.detection`, they may be looked at
after every sweep.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import eval_laguerre, fdtri, stdtrit

from dsp.betting import NOISE_FLOOR_VOLTS
from dsp.detection import SequentialHotelling
from dsp.hum import hum_frequencies, sinusoids, trends

Array = NDArray[np.float64]
Interval = tuple[float, float]

FEWEST_PERIODS = 4
ALPHA_HZ = (6.0, 13.5)

#: A frequency is lost to hum within so many steps of the spectrum.
_HUM_STEPS = 1.5
#: The background is not smooth, and power must exceed what a peak of its own would give. In the
#: alpha band and elsewhere: how far the neighbours reach, and that peak's half-width.
_IN_ALPHA_HZ, _ELSEWHERE_HZ = (1.2, 0.2), (3.0, 2.5)
#: The fewest and the most neighbours on each side.
_EACH_SIDE = (2, 30)
#: A broad peak takes many sweeps to mislead. Half of it is allowed for after so many.
_PATIENCE = 20
#: The responses' powers that are looked for, over the most that the background explains.
_POWERS = np.array([0.5, 1.2, 2.5, 5.0, 15.0, 300.0])
#: The share of sweeps in which a response is taken to wax and wane.
_VARYING = 0.3
#: An unlocked flicker has a clock of its own, so its power is sought this part of a step off, too.
_FINER = 4
#: How likely a response is to show at its own frequency, at twice that, and at each one above.
_SHOWS = (0.9, 0.5, 0.3)
#: The phase wanders if this share of the mean's power, or more, is scattered about it.
_WANDERING = 0.5
_MOST_PATH = 64


@dataclass(frozen=True)
class Vector:
    """The response at one frequency, as amplitude × cos(2π f t + phase). Intervals are of 95%."""

    frequency_hz: float
    amplitude_volts: float
    amplitude_ci_volts: Interval | None
    #: What the noise alone would give.
    noise_volts: float | None
    #: None for power, and where the region holds 0.
    phase_rad: float | None = None
    phase_ci_rad: Interval | None = None
    #: The mean, and the ellipse about it: its two half-axes and the direction of the first.
    mean_volts: complex | None = None
    region: tuple[float, float, float] | None = None


class Periods:
    """How a sweep is turned into vectors and a spectrum."""

    def __init__(
        self, times: Array, frequency_hz: float, harmonics: int, mains_hz: Sequence[float]
    ) -> None:
        rate_hz, start = 1 / (times[1] - times[0]), int(np.searchsorted(times, -1e-9))
        #: A window that ends with the last period's last sample holds that period.
        self.count = math.floor((len(times) - start + 0.5) * frequency_hz / rate_hz)
        if self.count < FEWEST_PERIODS:
            raise ValueError(
                f"The window holds fewer than {FEWEST_PERIODS} periods of {frequency_hz:g} Hz "
                f"after the marker. Try --window 0 {max(1000, 8e3 / frequency_hz):.0f}."
            )
        self._kept = slice(start, start + round(self.count * rate_hz / frequency_hz))
        times = times[self._kept]
        self.step_hz = step_hz = rate_hz / len(times)
        beyond = max(self.count / 2, _ELSEWHERE_HZ[0] / step_hz, 2) + 1
        hz = np.arange(min((len(times) + 1) // 2, round(harmonics * self.count + beyond)))
        hz = hz * step_hz
        hum = np.array(hum_frequencies(tuple(mains_hz), rate_hz))
        is_hum = (np.abs(hz[:, None] - hum) < _HUM_STEPS * step_hz).any(axis=1)
        bins = range(self.count, len(hz) - 1, self.count)[:harmonics]
        if not bins:
            raise ValueError(
                f"{frequency_hz:g} Hz is too high for {rate_hz:g} samples a second. Record faster."
            )
        #: Nothing can be said of the response's own frequency.
        self.is_hum = bool(is_hum[bins[0]])
        #: Which harmonics are measured, from 1.
        self.orders = [at // self.count for at in bins if at == bins[0] or not is_hum[at]]
        self.frequencies_hz = [order * frequency_hz for order in self.orders]
        steps = np.abs(np.arange(len(hz)) - self.count * np.array(self.orders)[:, None])
        is_other = (np.arange(len(hz)) % self.count > 0) & ~is_hum
        self._in_alpha = np.array([ALPHA_HZ[0] <= f <= ALPHA_HZ[1] for f in self.frequencies_hz])
        reach_hz, width_hz = np.where(self._in_alpha[:, None], _IN_ALPHA_HZ, _ELSEWHERE_HZ).T
        beside = is_other & (steps <= np.clip(reach_hz / step_hz + 0.01, *_EACH_SIDE)[:, None])
        #: For each harmonic, how many neighbours it has, and the weights of their mean.
        self.neighbours = beside.sum(axis=1).clip(1)
        self._beside = beside / self.neighbours[:, None]
        # A short sweep broadens any peak.
        peak = 1 / (1 + (steps * step_hz / (width_hz[:, None] + 0.3 * step_hz)) ** 2)
        self._peaked = 1 / np.sum(self._beside * peak, axis=1).clip(1e-6)
        # A drift would leak into every frequency, so it is fitted beside the harmonics.
        self._drift = trends(len(times), 1)
        self._fit = np.linalg.pinv(np.hstack([self._drift, sinusoids(times, self.frequencies_hz)]))
        self.size = len(hz)

    def of(self, trace: Array) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """The vectors, and three spectra: at the whole steps, and a little below and above."""
        trace = trace[self._kept]
        drift, cosines, sines = np.split(self._fit @ trace, [2, 2 + len(self.orders)])
        fine = np.fft.rfft(trace - self._drift @ drift, _FINER * len(trace)) * 2 / len(trace)
        return cosines - 1j * sines, fine[_FINER * np.arange(self.size)[:, None] + [0, -1, 1]]

    def powers(self, spectra: NDArray[np.complex128]) -> tuple[Array, Array]:
        """Each harmonic's, and its neighbours' mean, shaped (harmonics, spectra)."""
        powers = np.abs(spectra) ** 2
        return powers[self.count * np.array(self.orders)], self._beside @ powers

    def peaked(self, sweeps: int) -> Array:
        """The most that the background's own power is taken to be, over its neighbours'."""
        share = np.where(self._in_alpha, 1, sweeps / (sweeps + _PATIENCE))
        return 1 + (self._peaked - 1) * share


class Evidence:
    """In logarithms: for each harmonic and, last, for the response as a whole."""

    def __init__(self, harmonics: int) -> None:
        self.now, self.highest = np.zeros((2, harmonics + 1))
        self._shows = np.take(_SHOWS, range(harmonics), mode="clip")

    def update(self, each: Array) -> None:
        whole = np.logaddexp(np.log(1 - self._shows), np.log(self._shows) + each).sum()
        self.now = np.append(each, whole)
        self.highest = np.maximum(self.highest, self.now)


class SteadyTracker:
    """Follows one channel's sweeps, in their order and in constant memory."""

    def __init__(self, periods: Periods) -> None:
        size = len(periods.orders)
        self.count = 0
        self.by_phase, self.by_power = Evidence(size), Evidence(size)
        #: The mean vector at the response's own frequency, after more and more sweeps.
        self._path: dict[int, complex] = {}
        self._periods = periods
        self._tests = [SequentialHotelling(2) for _ in range(size)]
        self._power_logs = np.zeros((size, len(_POWERS)))
        self._sum, self._last = np.zeros((2, size), complex)
        #: Sums of z², |z|², the squared steps between sweeps, the neighbours' power, and the
        #: squared excess over that.
        self._squares = np.zeros(size, complex)
        self._power, self._steps, self._noise, self._excess = np.zeros((4, size))
        self._spectrum, self._powers = np.zeros(periods.size, complex), np.zeros(periods.size)

    def add(self, trace: Array) -> None:
        vectors, spectra = self._periods.of(trace)
        own, beside = self._periods.powers(spectra)
        spectrum, power, noise = spectra[:, 0], np.abs(vectors) ** 2, beside[:, 0]
        self._steps += np.abs(vectors - self._last) ** 2 if self.count else 0
        self.count, self._last = self.count + 1, vectors
        self._sum += vectors
        self._squares += vectors**2
        self._power += power
        self._noise += noise
        self._excess += (power - noise) ** 2
        self._spectrum += spectrum
        self._powers += np.abs(spectrum) ** 2
        stride = 1 << (self.count // _MOST_PATH).bit_length()
        self._path = {count: at for count, at in self._path.items() if count % stride == 0}
        self._path[self.count] = complex(self._sum[0] / self.count)

        ratios = [
            test.add(np.array([[each.real, each.imag]]))[1]
            for test, each in zip(self._tests, vectors, strict=True)
        ]
        if len(ratios[0]):
            self.by_phase.update(np.concatenate(ratios))
        found = own / (beside + NOISE_FLOOR_VOLTS**2) / self._periods.peaked(self.count)[:, None]
        self._power_logs += _log_mean(_power_ratios(found[..., None], self._periods.neighbours))
        self.by_power.update(_log_mean(self._power_logs))

    @property
    def path_volts(self) -> list[complex]:
        return list(self._path.values())

    def spectrum_volts(self, by_phase: bool) -> Array:
        """Of the average, or the root of the sweeps' mean power."""
        count = max(self.count, 1)
        return np.abs(self._spectrum) / count if by_phase else np.sqrt(self._powers / count)

    def phase_wanders(self) -> bool:
        """Whether the vectors scatter so far beyond their noise that their mean is too short."""
        if (n := self.count) < 3:
            return False
        locked = np.abs(self._sum / n) ** 2
        scatter, noise = (self._power - n * locked) / (n - 1), self._noise / n
        chance = fdtri(2 * n - 2, 2 * n * self._periods.neighbours, 0.999)
        excess = (scatter - noise)[scatter > chance * self._periods.peaked(n) * noise]
        return bool(excess.sum() > _WANDERING * locked.sum())

    def vectors(self, by_phase: bool) -> list[Vector]:
        each = self._locked if by_phase else self._unlocked
        return [each(at) for at in range(len(self._sum))] if self.count else []

    def _locked(self, at: int) -> Vector:
        n, mean = self.count, complex(self._sum[at] / self.count)
        known = self._periods.frequencies_hz[at], abs(mean)
        if n < 4:
            return Vector(*known, None, None, mean_volts=mean)
        scatter = max(self._power[at] - n * abs(mean) ** 2, NOISE_FLOOR_VOLTS**2)
        oval = complex(self._squares[at] - n * mean**2)
        # A rhythm outlasts a sweep, so neighbouring sweeps count for less than two.
        alike = min(max(1 - self._steps[at] / (2 * scatter), 0), 0.8)
        scale = (1 + alike) / (1 - alike) / (n * (n - 1))
        reach = 2 * (n - 1) / (n - 2) * fdtri(2, n - 2, 0.95)
        long, short = (
            math.sqrt(reach * scale * max(scatter + sign * abs(oval), 0) / 2) for sign in (1, -1)
        )
        turn, around = np.exp(0.5j * np.angle(oval)), np.linspace(0, 2 * np.pi, 360)
        rim = mean + turn * (long * np.cos(around) + 1j * short * np.sin(around))
        along = mean / turn
        holds_zero = math.hypot(along.real * short, along.imag * long) <= long * short
        phase, turns = float(np.angle(mean)), np.angle(rim * mean.conjugate())
        return Vector(
            *known,
            (0.0 if holds_zero else float(np.abs(rim).min()), float(np.abs(rim).max())),
            math.sqrt(scale * scatter),
            None if holds_zero else phase,
            None if holds_zero else (phase + float(turns.min()), phase + float(turns.max())),
            mean,
            (long, short, float(np.angle(turn))),
        )

    def _unlocked(self, at: int) -> Vector:
        n, noise = self.count, self._noise[at] / self.count
        excess, interval = self._power[at] / n - noise, None
        if n >= 3:
            half = stdtrit(n - 1, 0.975) * _root((self._excess[at] / n - excess**2) / (n - 1))
            interval = _root(excess - half), _root(excess + half)
        return Vector(self._periods.frequencies_hz[at], _root(excess), interval, _root(noise))


def _power_ratios(found: Array, neighbours: NDArray[np.int_]) -> Array:
    """The logarithms of the likelihood ratios, for each of `_POWERS` along the last axis.

    Over the mean of M neighbours, a bin's power follows F(2, 2M) without a response. One of
    constant size makes that F noncentral, and one that waxes and wanes scales it.
    """
    many = neighbours[:, None, None]
    share = found / (many + found)
    constant = _POWERS * (share - 1) + np.log(eval_laguerre(many, -_POWERS * share))
    varying = -(many + 1) * np.log1p(-share * _POWERS / (1 + _POWERS)) - np.log1p(_POWERS)
    return np.logaddexp(constant + math.log(1 - _VARYING), varying + math.log(_VARYING))


def _log_mean(logs: Array) -> Array:
    return np.logaddexp.reduce(logs, axis=1) - math.log(logs.shape[1])


def _root(power: float) -> float:
    return math.sqrt(max(power, 0))


def oscillation(times: Array, average: Array) -> tuple[float, float, float]:
    """The sinusoid that fills most of a whole sweep: its frequency, share of the power, and RMS."""
    line = trends(len(times), 1)
    rest = average - line @ np.linalg.lstsq(line, average, rcond=None)[0]
    size = 8 * len(times)
    hz = np.fft.rfftfreq(size, times[1] - times[0])
    powers = 2 * np.abs(np.fft.rfft(rest, size) / len(times)) ** 2
    best = int(np.where(hz * np.ptp(times) >= FEWEST_PERIODS - 0.5, powers, 0).argmax())
    return float(hz[best]), float(powers[best] / (rest.var() + 1e-30)), math.sqrt(powers[best])
