"""Sample indices and gaps from timestamps that jitter, stall, step and run backwards.

A loss makes every later stamp late for good, and every later arrival too. Jitter and a stalled
sender make some stamps late, and then they return. So samples are passed on up to the last whose
stamp is on time, and the rest are held back until it is clear which it was.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.clock.edge import Floats
from daq.clock.watch import ClockWatch
from daq.stream import Block, Gap

#: A bin is this long at least, and holds a packet. A step must last for three to be a gap.
_BIN_S, _LONGEST_BIN_S = 0.25, 1.0
_LONGEST_HOLD_S = 10.0
#: The first samples are held too, to learn how much this stream jitters.
_WARM_UP_S = 1.0
_HISTORY_S = 3.0
#: A step that comes more often than this in a second is the sender's habit, not a loss.
_RARE_STEPS = 8
#: Beyond these, a step says more about the sender's clock than about samples.
_LONGEST_GAP_S = 60.0
_LONGEST_STEP_BACK_S = 0.25
#: Stamps that jitter at all may do so by this much, and so may arrivals.
_LEAST_JITTER_S = 0.003
#: Fewer show too little of the jitter.
_ENOUGH_PACKETS = 30
_SHARP_S = 0.0005
_SHORT_BLOCK_S = 0.03


@dataclass(frozen=True)
class _Habit:
    """How the stream's stamps behave while nothing is lost."""

    bin: int
    #: The samples that come together, and so are lost together, where the stamps show that.
    packet: int
    tolerance_s: float
    #: How late a packet's best stamp has been of late, if they jitter at all.
    jitter_s: float = 0.0


class Timeline:
    """Feed it samples with their stamps; it returns them with their indices, and the gaps."""

    def __init__(self, rate_hz: float, clock: ClockWatch) -> None:
        """`clock` is shown the stamps and arrivals of the samples that are passed on."""
        self._rate_hz = rate_hz
        self._clock = clock
        self._period = 1 / rate_hz
        self._next = self._unlearned = 0
        self._held_data: list[Floats] = []
        #: Stamps and arrivals, shaped (2, samples). Those of the past are moved up over each gap.
        self._held = self._past = np.empty((2, 0))
        self._habit: _Habit | None = None
        #: The stamp that the next sample has if it is on time.
        self._due = 0.0
        self._excesses: deque[float] = deque(maxlen=48)

    def feed(self, data: Floats, stamps: Floats, arrival: float) -> list[Block | Gap]:
        if len(stamps):
            self._held_data.append(data)
            times = np.where(np.isfinite(stamps), stamps, 0.0), np.full(len(stamps), arrival)
            self._held = np.concatenate([self._held, times], axis=1)
        return self._settle(is_final=False)

    def flush(self) -> list[Block | Gap]:
        """Judge what is held back on the evidence so far, because no more is coming."""
        return self._settle(is_final=True)

    def _samples(self, seconds: float) -> int:
        return max(round(seconds * self._rate_hz), 4)

    def _lateness(self, times: Floats, first: int = 0) -> Floats:
        """Times less the steady advance of the samples: level while none is lost."""
        return times - np.arange(first, first + times.shape[-1]) * self._period

    def _settle(self, *, is_final: bool) -> list[Block | Gap]:
        items: list[Block | Gap] = []
        while self._held.size and (habit := self._habit or self._warm_up(is_final)):
            if not (step := self._judge(habit, is_final)):
                break
            items += step
        return items

    def _warm_up(self, is_final: bool) -> _Habit | None:
        if self._held.shape[1] < self._samples(_WARM_UP_S) and not is_final:
            return None
        habit = self._find_habit(stamps := self._held[0, : self._samples(_HISTORY_S)], 0)
        late = self._lateness(stamps)
        # A few steps forward may be losses, or jitter that has yet to step back.
        is_unclear = not habit.jitter_s and np.count_nonzero(np.diff(late) > habit.tolerance_s) > 2
        needed = self._samples(2 * _WARM_UP_S) if is_unclear else 3 * habit.bin
        if len(late) < min(needed, self._samples(_HISTORY_S)) and not is_final:
            return None
        first = late[: habit.bin]
        sane = np.abs(first - np.median(first)) <= _LONGEST_BIN_S
        self._due = float(first[sane].min(initial=first[0]))
        self._habit = habit
        return habit

    def _judge(self, habit: _Habit, is_final: bool) -> list[Block | Gap]:
        """Release the samples up to the last that is on time, or decide on a step before them."""
        hold, tolerance_s = 3 * habit.bin, habit.tolerance_s
        late = self._lateness(self._held[0, : self._samples(_LONGEST_HOLD_S)]) - self._due
        is_punctual = late.min() >= -_LONGEST_STEP_BACK_S and late[-1] <= tolerance_s
        if is_punctual and len(late) <= habit.bin:
            return [self._release(len(late))]  # The usual case, in few steps.
        on_time = np.flatnonzero((late <= tolerance_s) & (late >= -_LONGEST_STEP_BACK_S))
        # A clock that was set back and a loss after it must not cancel each other.
        if len(on_time) and (late[0] > 0 or on_time[0] < hold):
            # A bin at a time, so that what is due is always known from recent stamps.
            return [self._release(int(on_time[on_time < on_time[0] + habit.bin][-1]) + 1)]
        if not is_final and len(late) < self._samples(_LONGEST_HOLD_S):
            earlier, later = np.array_split(late[-hold:], 2)
            if len(late) < hold or earlier.min() - later.min() > tolerance_s:
                return []  # They may yet catch up.
        usual_s = 2 * habit.jitter_s + habit.packet * self._period * (habit.packet > 1)
        if len(late) < hold and 0 < late.min() < usual_s:
            return [self._release(len(late))]  # So might these have.
        return self._cross_step(habit, late)

    def _cross_step(self, habit: _Habit, late: Floats) -> list[Block | Gap]:
        tolerance_s, packet_s = habit.tolerance_s, habit.packet * self._period
        if late[0] < 0:
            count = min(len(late), 3 * habit.bin)
            step_s = float(late[:count].min())
        else:
            # Up to the next step, if there is another.
            step_s, floor = float(late.min()), np.minimum.accumulate(late[::-1])[::-1]
            count = int(np.searchsorted(floor, step_s + tolerance_s, "right"))
            last = self._lateness(self._past[0, -1:], -1) - self._due
            jump_s = np.diff(late[:count], prepend=last if len(last) else 0).max()
            # A slope that is not known yet is no loss, nor is what jitter may do just before one.
            is_clear = step_s > 0.8 * packet_s if habit.packet > 1 else count >= habit.bin
            is_sudden = jump_s > max(step_s / 2, tolerance_s * (not habit.jitter_s))
            if not (is_sudden and (is_clear or step_s > 2 * habit.jitter_s)):
                return [self._release(count)]
        if self._samples_kept_coming(habit, step_s, count):
            self._past, self._due = self._past + np.array([[step_s], [0]]), self._due + step_s
            return [self._release(count)]
        if 0 < step_s <= _LONGEST_GAP_S:
            lost = max(round(step_s / self._period), 1)
            packets = int(step_s / packet_s + 0.2)
            slack_s = max(tolerance_s, packet_s * (count < habit.bin))
            if habit.packet > 1 and packets and step_s - packets * packet_s < slack_s:
                lost = packets * habit.packet
            gap, step_s = Gap(self._next, lost, "missing from the stream"), lost * self._period
        else:
            gap = Gap(self._next, 0, f"the stream's timestamps jumped by {step_s:+.3g} s")
        self._next = gap.stop
        self._past, self._due = self._past + step_s, self._due + step_s
        self._clock.note_break(self._next)
        return [gap, self._release(count)]

    def _samples_kept_coming(self, habit: _Habit, step_s: float, count: int) -> bool:
        """Whether the arrivals show that only the stamps have stepped."""
        if (bins := self._past.shape[1] // habit.bin) < 2:
            return False
        past = self._lateness(self._past[1, -bins * habit.bin :], -bins * habit.bin)
        lows = past.reshape(bins, -1).min(axis=1)
        noise_s = max(_LEAST_JITTER_S, 3 * float(np.median(lows) - lows.min()))
        held = self._lateness(self._held[1, : max(count, 3 * habit.bin)])
        moved_s = float(held.min() - lows.min())
        return abs(step_s) > 1.5 * noise_s and abs(moved_s) < min(abs(step_s) / 2, 0.1 + noise_s)

    def _release(self, count: int) -> Block:
        assert self._habit
        held, size = self._held_data, self._habit.bin
        data = held[0] if len(held) == 1 else np.concatenate(held)
        self._held_data = [data[count:]] if count < len(data) else []
        times, self._held = self._held[:, :count], self._held[:, count:]
        block = Block(self._next, data[:count])
        self._clock.note_all("stamp", block.start, times[0], size)
        self._clock.note_all("arrival", block.start, times[1], size)
        self._next, self._due = block.stop, self._due + count * self._period
        self._past = np.concatenate([self._past, times], axis=1)
        self._unlearned += count
        # Learning is slow, and a reader who takes a short block is in a hurry for it.
        if self._unlearned >= (size if count >= self._samples(_SHORT_BLOCK_S) else 2 * size):
            self._learn(size)
        return block

    def _learn(self, size: int) -> None:
        if fit := self._clock.fit:
            self._period = fit.stamp_period
        self._past = self._past[:, -max(self._samples(_HISTORY_S), 4 * size) :]
        stamps, fresh, self._unlearned = self._past[0], self._unlearned, 0
        wild = self._lateness(stamps, -len(stamps)) - self._due
        stamps = np.where(wild < -_LONGEST_STEP_BACK_S, stamps - wild, stamps)
        if len(stamps) >= self._samples(_WARM_UP_S):
            self._habit = self._find_habit(stamps, fresh)
        self._due = float(self._lateness(stamps, -len(stamps))[-4 * size :].min())

    def _find_habit(self, stamps: Floats, fresh: int) -> _Habit:
        """From the last stamps, of which so many are new."""
        steps, least_s = np.diff(stamps) - self._period, self._period / 2
        size = self._samples(_BIN_S)
        if np.count_nonzero(steps < -least_s / 4) < 3:
            habitual = np.sort(steps)[: -round(_RARE_STEPS * len(stamps) / self._rate_hz) or None]
            return _Habit(size, 1, max(least_s, 1.5 * habitual.max(initial=0)))
        odd = np.flatnonzero(np.abs(steps - np.median(steps)) > least_s / 4)
        longest = np.quantile(np.diff([-1, *odd, len(steps)]), 0.9, method="higher")
        size = int(np.clip(longest, size, self._samples(_LONGEST_BIN_S)))
        spacings = np.diff(odd)
        packet = int(np.bincount(spacings).argmax()) if len(spacings) > 1 else 1
        packet = packet if len(spacings) > 1 and np.mean(spacings % packet == 0) > 0.8 else 1
        # Losses that went unseen make the period seem longer, which would hide the next ones.
        period = self._sharp_period(stamps, packet) or min(self._period, 1 / self._rate_hz)
        late = stamps - np.arange(len(stamps)) * period
        # How far stamps fall back again shows their jitter, and no loss adds to that.
        lows = late[len(late) % size :].reshape(-1, size).min(axis=1)
        if len(lows) > 3:
            excesses = lows[:-3] - sliding_window_view(lows, 4).min(axis=1)
            self._excesses.extend(excesses[-max(fresh // size, 1) :])
        falls = late - np.minimum.accumulate(late[::-1])[::-1]
        ends = falls[odd] if packet > 1 else falls
        usual_s = (
            np.quantile(self._excesses, 0.7) if len(self._excesses) > 8 else np.median(ends) / 3
        )
        least_s = max(least_s, min(_LEAST_JITTER_S, 1.5 * np.quantile(falls, 0.99)))
        jitter_s = max(float(ends.max()), 1e-4) * max(_ENOUGH_PACKETS / len(ends), 1)
        return _Habit(size, packet, max(least_s, 4 * float(usual_s)), jitter_s)

    def _sharp_period(self, stamps: Floats, packet: int) -> float | None:
        """That of stamps which scatter so little that short stretches show it. It is adopted."""
        lag = -(-self._samples(_BIN_S / 3) // packet) * packet
        spans = stamps[lag:] - stamps[:-lag]
        if len(spans) < 4 * lag or np.ptp(np.quantile(spans, [0.25, 0.75])) > _SHARP_S:
            return None
        period = float(np.median(spans)) / lag
        if abs(period * self._rate_hz - 1) > 0.015:
            return None
        if abs(period / self._period - 1) > 0.0003:
            self._period = period
        return min(period, self._period)
