"""Which sweeps are fit to average, and which electrodes have failed."""

from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# In order of precedence: a clipped sweep is too large as well, but clipping is the cause.
REASONS = ("non-finite", "clipping", "flat", "amplitude", "blink")
NON_FINITE, CLIPPING, FLAT, AMPLITUDE, BLINK = REASONS

Array = NDArray[np.float64]

#: A dead electrode rejects at most this many sweeps in a row, whatever the limits say.
_DEAD_SWEEPS = 10
#: A failed electrode has recovered once it has been good for so many sweeps.
_RECOVERY_SWEEPS = 3
#: Blinks and movements lie below this, and hum and a loose lead's noise mostly above.
_SLOW_HZ = 15.0
#: An electrode is noisy if it swings by more than so many volts, or the second figure beside the
#: eyes, and by so many times the median one. No limit of the user's enters this, or a stricter
#: one could have an electrode left out, and so accept more sweeps.
_NOISY_VOLTS, _NOISY_EYE_VOLTS, _NOISY_OVER_MEDIAN = 200e-6, 100e-6, 2.0
#: Faults follow the stimulus if their average keeps this share of their size.
_LOCKED_SHARE = 0.4
_REMEMBERED = 30
#: So many samples nearly always show that a channel is not flat.
_GLANCE = 16


@dataclass(frozen=True)
class Limits:
    """In volts. None switches a test off."""

    peak_to_peak: float | None
    flat: float | None
    rails: tuple[float, float] | None
    #: An electrode that spoils this many sweeps in a row, while most others do not, has failed.
    bad_after: int | None = None
    #: A lower peak-to-peak limit for the channels beside the `eyes`, watched or not.
    blink: float | None = None
    eyes: tuple[int, ...] = ()


@dataclass(frozen=True)
class Verdict:
    reason: str | None = None
    channels: tuple[int, ...] = ()
    #: The failed electrodes whose averages go without this accepted sweep, with their faults.
    left_out: tuple[tuple[int, str], ...] = ()


class Screen:
    """Checks sweeps in order, and goes on without an electrode for as long as it has failed.

    A brief fault rejects its sweeps. An electrode that stays dead or noisy would reject them all,
    so it is left out of them instead, until it recovers. What the subject does is no failure of
    an electrode, however often it happens: a slow wave beside the eyes, or one that follows the
    stimulus anywhere, always rejects. Only `watched` channels can reject a sweep, except for a
    value that is not finite. The `ignored` are never looked at. A filtered sweep may begin up to
    `delay` samples later than the raw one.
    """

    def __init__(
        self,
        channels: int,
        rate_hz: float,
        limits: Limits,
        watched: Sequence[int],
        ignored: Collection[int] = (),
        delay: int = 0,
    ) -> None:
        # Without rails, all that can be wrong with the later raw samples shows in the filtered.
        self._telling = slice(None if limits.rails else delay + _GLANCE)
        self._limits = limits
        self._rate_hz = rate_hz
        low, high = limits.rails or (-np.inf, np.inf)
        slack = 1e-7 * (high - low) if limits.rails else 0  # Samples are stored as float32.
        self._rails = low + slack, high - slack
        self._noisy = np.full(channels, _NOISY_VOLTS)
        self._noisy[list(limits.eyes)] = _NOISY_EYE_VOLTS
        #: Below this, nothing is wrong with a swing.
        self._largest = self._noisy.clip(max=limits.peak_to_peak or np.inf)
        for eye in limits.eyes:
            self._largest[eye] = min(self._largest[eye], limits.blink or np.inf)
        self._watched = np.isin(np.arange(channels), watched)
        self._heeded = ~np.isin(np.arange(channels), list(ignored))
        self._has_lived = np.zeros(channels, bool)
        self._strikes = np.zeros(channels, int)
        #: The slow part and the swing of each noisy electrode's last faulty sweeps.
        self._noise: dict[int, deque[tuple[Array, float]]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED)
        )
        #: The electrodes that have failed, each with the count of its good sweeps since.
        self.failed: dict[int, int] = {}

    def check(self, raw: Array, sweep: Array, measured: Collection[int]) -> Verdict:
        """`raw` is as recorded and `sweep` is filtered. Noise never excuses the `measured`."""
        with np.errstate(invalid="ignore"):
            swing = sweep.max(axis=0) - sweep.min(axis=0)
            if not self.failed and self._is_plainly_clean(raw[self._telling], swing):
                self._has_lived[:], self._strikes[:] = True, 0
                self._noise.clear()
                return Verdict()
            faults, dead = (found & self._heeded for found in self._faults(raw, swing))
            usual = np.quantile(np.nan_to_num(swing, posinf=0), 0.5, method="lower")
            noisy_volts = self._noisy.clip(_NOISY_OVER_MEDIAN * usual)
            faulty = faults[:3].any(axis=0) | dead | ((swing > noisy_volts) & self._heeded)
        self._count_strikes(faulty, dead)
        alive = self._heeded & ~dead
        patience = min(self._limits.bad_after or _DEAD_SWEEPS, _DEAD_SWEEPS)
        # When most electrodes fail at once, the fault is not any one electrode's.
        out = dead & alive.any() & (~self._has_lived | (self._strikes >= patience))
        if len(noisy := np.flatnonzero(faulty & alive).tolist()) <= max(1, alive.sum() // 4):
            for channel in set(noisy) - set(measured):
                traces = raw[:, channel], sweep[:, channel]
                out[channel] = self._is_loose(channel, *traces, noisy_volts[channel])
        self.failed |= dict.fromkeys(np.flatnonzero(out).tolist(), 0)
        for reason, channels in zip(REASONS, faults & ~out, strict=True):
            if reason not in (NON_FINITE, BLINK):
                channels = channels & self._watched
            if channels.any():
                return Verdict(reason, tuple(np.flatnonzero(channels).tolist()))
        left_out = tuple(
            (channel, REASONS[faults[:, channel].argmax()] if faults[:, channel].any() else FLAT)
            for channel in np.flatnonzero((out & faults.any(axis=0)) | dead).tolist()
        )
        return Verdict(left_out=left_out)

    def _is_plainly_clean(self, raw: Array, swing: Array) -> bool:
        """The usual case, in few steps. A NaN fails every comparison."""
        low, high = raw.min(axis=0), raw.max(axis=0)
        return bool(
            (swing < self._largest).all()
            and (high - low).min() > (self._limits.flat or 0)
            and self._rails[0] < low.min()
            and high.max() < self._rails[1]
        )

    def _faults(self, raw: Array, swing: Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Faults as (reason, channel), and which channels carry no signal at all."""
        limits, low, high = self._limits, raw.min(axis=0), raw.max(axis=0)
        raw_swing = high - low
        faults = np.zeros((len(REASONS), raw.shape[1]), bool)
        faults[0] = ~np.isfinite(swing + raw_swing)
        if limits.rails:
            faults[1] = (low <= self._rails[0]) | (high >= self._rails[1])
        if limits.flat is not None:
            faults[2] = raw_swing <= limits.flat
        if limits.peak_to_peak is not None:
            faults[3] = swing > limits.peak_to_peak
        if limits.blink is not None:
            faults[4, list(limits.eyes)] = swing[list(limits.eyes)] > limits.blink
        dead = faults[2] | (raw_swing == 0)
        if faults[0].any():
            dead |= ~np.isfinite(raw).any(axis=0)
        return faults, dead

    def _count_strikes(self, faulty: NDArray[np.bool_], dead: NDArray[np.bool_]) -> None:
        self._has_lived |= ~dead
        self._strikes += faulty
        for channel in np.flatnonzero(~faulty & (self._strikes > 0)).tolist():
            self.failed[channel] = self.failed.get(channel, _RECOVERY_SWEEPS) + 1
            if self.failed[channel] >= _RECOVERY_SWEEPS:
                self._strikes[channel] = 0
                self._noise.pop(channel, None)
                del self.failed[channel]

    def _is_loose(self, channel: int, raw: Array, sweep: Array, noisy_volts: float) -> bool:
        """Whether an electrode's noise has lasted, and cannot be the subject's doing."""
        if not self._limits.bad_after:
            return False
        if not np.isfinite(sweep).all():
            return bool(self._strikes[channel] >= self._limits.bad_after)
        self._noise[channel].append((self._slow(sweep), float(np.ptp(sweep))))
        slow, swings = zip(*self._noise[channel], strict=True)
        is_fast = np.ptp(raw - self._slow(raw)) > noisy_volts
        return bool(
            self._strikes[channel] >= self._limits.bad_after
            and np.ptp(np.mean(slow, axis=0)) < _LOCKED_SHARE * np.mean(swings)
            and (is_fast or channel not in self._limits.eyes)
        )

    def _slow(self, trace: Array) -> Array:
        spectrum = np.fft.rfft(np.concatenate([trace, trace[::-1]]))
        spectrum[round(2 * len(trace) * _SLOW_HZ / self._rate_hz) + 1 :] = 0
        return np.fft.irfft(spectrum)[: len(trace)]
