"""When, and at just what frequency, a response shows in blocks of flicker whose ends are unknown.

This is the most likely sinusoid that is switched on and off once in each block. A search finds
something in any noise, so none is given unless it stands far above its neighbouring frequencies.
The tests that follow then raise next to no more false alarms for having been shown where to look.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from dsp.betting import NOISE_FLOOR_VOLTS
from dsp.steady import ALPHA_HZ

Steps = NDArray[np.complex128]

_STEP_S, _FEWEST_STEPS = 0.125, 6
#: A screen's or a lamp's rate may be off by this share, or by so many hertz if that is more.
_OFF_SHARE, _OFF_HZ = 0.005, 0.1
#: The chance that noise passes for a response, with the search allowed for.
_LEVEL = 1e-3
#: In the alpha band and elsewhere: how far the neighbours reach, in Hz, and how many times their
#: power the background itself may have.
_IN_ALPHA, _ELSEWHERE = (0.75, 3.0), (2.5, 1.3)
#: What was assumed stands, unless the fit is better by so many times the noise and by this share.
_GAIN, _SHARE = 2.0, 0.02
#: The same, for a block to have other ends than the rest of its kind.
_OWN_GAIN, _OWN_SHARE = 5.0, 0.1
#: Blocks share a phase if their sum keeps this much of their power.
_LOCKED_SHARE = 0.85


@dataclass(frozen=True)
class Tone:
    """A sinusoid that lasts from step `start` to step `stop` of each block."""

    start: int
    stop: int
    #: From the frequency that was asked for, in cycles a step.
    offset: float = 0.0


@dataclass(frozen=True)
class Found:
    frequency_hz: float
    #: For each block, from and until how many seconds after its start the response shows.
    spans_s: list[tuple[float, float]]
    #: Whether it has one phase in all blocks, counted from their markers.
    is_locked: bool
    p_value: float


class FlickerSearch:
    def __init__(self, hz: float, rate_hz: float) -> None:
        self._hz, self._rate_hz = hz, rate_hz
        self._step = max(round(_STEP_S * rate_hz), 1)
        self._step_s = self._step / rate_hz
        self._most_off = max(_OFF_SHARE * hz, _OFF_HZ) * self._step_s
        reach_hz, self._peaked = _IN_ALPHA if ALPHA_HZ[0] <= hz <= ALPHA_HZ[1] else _ELSEWHERE
        self._reach = reach_hz * self._step_s

    def steps(self, trace: NDArray[np.float64], first_s: float) -> Steps:
        """The vector at the frequency, step by step. `trace` begins `first_s` after its marker."""
        slope = np.nan_to_num(np.diff(trace), posinf=0, neginf=0)  # It is rid of any offset.
        times = first_s + np.arange(len(slope)) / self._rate_hz
        # Imported here, since that takes half a second and 50 MB, and only flicker needs it.
        from scipy.signal import resample_poly

        return resample_poly(slope * np.exp(-2j * np.pi * self._hz * times), 1, self._step)

    def find(self, blocks: Sequence[Steps]) -> Found | None:
        """None where no response stands out."""
        steps = np.zeros((len(blocks), max(map(len, blocks))), complex)
        if steps.shape[1] < _FEWEST_STEPS:
            return None
        for row, block in zip(steps, blocks, strict=True):
            row[: len(block)] = block
        # One electrode's pop must not outweigh all the rest.
        most = 2 * np.quantile(np.abs(np.concatenate(blocks)), 0.9)
        steps *= np.minimum(most / np.abs(steps).clip(1e-30), 1)
        counts = (np.arange(steps.shape[1]) < np.c_[[len(block) for block in blocks]]).astype(int)
        apart = _Rows(steps, counts, self._most_off, self._reach)
        summed = replace(apart, steps=steps.sum(axis=0)[None], counts=counts.sum(axis=0)[None])
        free, locked = apart.best(), summed.best()
        p_value = min(apart.p_value(free, self._peaked), summed.p_value(locked, self._peaked))
        if p_value > _LEVEL:
            return None
        others = len(blocks) - 1
        by_chance = (others + 3 * math.sqrt(others)) * apart.noise(free)[0]
        is_locked = summed.power(locked) >= _LOCKED_SHARE * (apart.power(free) - by_chance)
        tone = summed.plainest(locked) if is_locked else apart.plainest(free)
        spans_s = [self._span_s(apart.row(n, len(block)), tone) for n, block in enumerate(blocks)]
        return Found(self._hz + tone.offset / self._step_s, spans_s, bool(is_locked), p_value)

    def _span_s(self, block: "_Rows", tone: Tone) -> tuple[float, float]:
        """That of all blocks, unless this one clearly has a length of its own."""
        if block.size - tone.start >= _FEWEST_STEPS:
            own = replace(tone, stop=block.best_stop(tone))
            needed = max(_OWN_GAIN * block.noise(own)[0], _OWN_SHARE * block.power(own))
            tone = own if block.power(own) - block.power(tone) > needed else tone
        # The last step of a response that ends holds some of the rest.
        stop = tone.stop - 1 if tone.stop < block.size else tone.stop
        return tone.start * self._step_s, stop * self._step_s


@dataclass(frozen=True)
class _Rows:
    """Blocks, or their sum, shaped (rows, steps). Each row has a phase of its own."""

    steps: Steps
    #: How many blocks have gone into each value.
    counts: NDArray[np.int_]
    #: In cycles a step: how far the frequency is sought, and how far its neighbours reach.
    most_off: float
    reach: float

    @property
    def size(self) -> int:
        return self.steps.shape[1]

    def row(self, number: int, size: int) -> "_Rows":
        own = np.s_[number : number + 1, :size]
        return replace(self, steps=self.steps[own], counts=self.counts[own])

    def power(self, tone: Tone) -> float:
        """What the tone explains. Its difference from another's, over the noise, is a log ratio
        of likelihoods.
        """
        own = np.s_[:, tone.start : tone.stop]
        sums, counts = self._turned(tone)[own].sum(axis=1), self.counts[own].sum(axis=1)
        return float(np.sum(np.abs(sums) ** 2 / counts.clip(1)))

    def noise(self, tone: Tone) -> tuple[float, int]:
        """One row's power at the neighbouring frequencies, and how many values that rests on."""
        own = np.s_[:, tone.start : tone.stop]
        steps, counts = self._turned(tone)[own], self.counts[own]
        totals = counts.sum(axis=1, keepdims=True).clip(1)
        rest = steps - counts * steps.sum(axis=1, keepdims=True) / totals
        each_side = max(int(self.reach * steps.shape[1]), 2)
        powers = np.abs(np.fft.fft(rest, max(steps.shape[1], _FEWEST_STEPS))) ** 2 / totals
        beside = powers[counts.any(axis=1)][:, np.r_[-each_side:0, 1 : each_side + 1]]
        return float(beside.sum() / max(beside.size, 1)) + NOISE_FLOOR_VOLTS**2 / 1e6, beside.size

    def p_value(self, tone: Tone, peaked: float) -> float:
        rows, (noise, values) = len(self.steps), self.noise(tone)
        length = tone.stop - tone.start
        frequencies, starts = 1 + 4 * self.most_off * length, 4 * self.size / length
        tried = frequencies * (starts if tone.start else 1) * math.log(self.size) ** 2
        return float(tried * fdtrc(2 * rows, 2 * values, self.power(tone) / rows / noise / peaked))

    def best(self) -> Tone:
        stops = np.unique(np.geomspace(_FEWEST_STEPS, self.size, 12).round().astype(int))
        tone = max((self._tuned(Tone(0, int(stop))) for stop in stops), key=self.power)
        for _ in range(2):
            tone = replace(tone, stop=self.best_stop(tone))
            tone = self._tuned(replace(tone, start=self._best_start(tone)))
        return tone

    def plainest(self, tone: Tone) -> Tone:
        """The tone, without each departure from what was assumed that explains too little."""
        by_chance = (_GAIN + math.sqrt(len(self.steps))) * self.noise(tone)[0]
        needed = max(by_chance, _SHARE * self.power(tone))

        def unless_worse(plainer: Tone, fitted: Tone) -> Tone:
            return plainer if self.power(fitted) - self.power(plainer) < needed else fitted

        tone = unless_worse(self._tuned(replace(tone, start=0)), tone)
        tone = unless_worse(self._tuned(replace(tone, stop=self.size)), tone)
        return unless_worse(replace(tone, offset=0.0), tone)

    def best_stop(self, tone: Tone) -> int:
        own = np.s_[:, tone.start :]
        return tone.start + _best_length(self._turned(tone)[own], self.counts[own])

    def _best_start(self, tone: Tone) -> int:
        backwards = np.s_[:, tone.stop - 1 :: -1]
        return tone.stop - _best_length(self._turned(tone)[backwards], self.counts[backwards])

    def _tuned(self, tone: Tone) -> Tone:
        own, size = np.s_[:, tone.start : tone.stop], max(16 * (tone.stop - tone.start), 1024)
        powers = np.abs(np.fft.fft(self.steps[own], size)) ** 2
        powers = np.sum(powers / self.counts[own].sum(axis=1, keepdims=True).clip(1), axis=0)
        offsets = np.fft.fftfreq(size)
        best = np.where(np.abs(offsets) <= self.most_off, powers, -1).argmax()
        return replace(tone, offset=float(offsets[best]))

    def _turned(self, tone: Tone) -> Steps:
        return self.steps * np.exp(-2j * np.pi * tone.offset * np.arange(self.size))


def _best_length(steps: Steps, counts: NDArray[np.int_]) -> int:
    powers = np.sum(np.abs(steps.cumsum(axis=1)) ** 2 / counts.cumsum(axis=1).clip(1), axis=0)
    return _FEWEST_STEPS + int(powers[_FEWEST_STEPS - 1 :].argmax())
