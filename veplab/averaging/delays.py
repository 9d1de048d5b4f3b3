"""The delay between two responses, or the reason why the data do not fix one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, model_serializer

from dsp.betting import complement
from dsp.blocks import Blocks, in_common, joined
from dsp.delay import LONGEST_S, Alignment, align
from dsp.matched_filter import FEWEST_BLOCKS, filtered, is_enough
from veplab.averaging.traces import Condition
from veplab.flags import Flag
from veplab.measures.estimate import Z95, Estimate, derived, scaled
from veplab.measures.transient import AN_AVERAGE

#: What tables give as the measure of a delay.
WHOLE = "whole waveform"
#: In its own standard errors, a response must match the other by so much: if a test has detected
#: it, and if none has. Noise reaches the second in about one run of 200, at one delay or another.
_MATCH, _MATCH_TO_DETECT = 3.0, 3.9
#: Another cycle must fit worse by so many standard errors.
_OVER_RIVAL = 1.3
#: Shapes are too unlike if their likeness is below the first, or surely below the second.
_UNLIKE, _SURELY_UNLIKE = 0.6, 0.8
#: The check on a delay has only waves below this frequency, and with so many electrodes or more
#: only their differences. All else makes the cortex's response at most so many times more exact.
_SLOW_HZ, _FEWEST_TO_SHARE, _MOST_GAIN = 24.0, 5, 3.0
#: The delay and the peaks are never said to disagree by less.
_LEAST_DISAGREEMENT_MS = 2.0
_NO_WAVE = Flag("not-compared", "A delay needs the sweeps of a transient response of the cortex.")
_TOO_LITTLE = Flag(
    "too-few-sweeps",
    f"A delay needs {FEWEST_BLOCKS} sweeps or more of each response, with good electrodes in "
    "common and a window from 0 to 200 ms or more.",
)


class Observed(NamedTuple):
    """One condition of one run."""

    #: As a sentence would name it.
    name: str
    condition: Condition
    blocks: Blocks | None


class Delay(BaseModel, frozen=True):
    #: Positive if the second is later. Without a value, its flag gives the reason.
    time_ms: Estimate
    #: The correlation of the two shapes once they are aligned, without their noise.
    likeness: Estimate
    channels: tuple[str, ...] = ()
    #: The same by the main peak's times, which is the standard measure, and where they were read.
    peaks_ms: Estimate | None = None
    peaks_on: str | None = None

    @property
    def in_brief(self) -> dict[str, Any]:
        return {"delay_ms": self.time_ms.value, "delay_ci_ms": self.time_ms.interval}

    @property
    def rows(self) -> Iterator[tuple[str, Estimate]]:
        """Its metrics, each with its measure."""
        yield from ((WHOLE, self.time_ms), (WHOLE, self.likeness))
        if self.peaks_ms and self.peaks_on:
            yield self.peaks_on, self.peaks_ms

    @property
    def remarks(self) -> str:
        return " ".join(flag.text for flag in self.time_ms.flags)

    @property
    def statement(self) -> str:
        """To follow a colon."""
        said = f"no delay by the whole waveform. {self.remarks}"
        if self.time_ms.value is not None:
            count = len(self.channels)
            on = f"{count} channels" if count > 1 else self.channels[0]
            said = (
                f"delay {signed(self.time_ms)} by the whole waveform on {on}, with a likeness of "
                f"{self.likeness.value_text}. {self.remarks}"
            )
        return said.strip()

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        return {**dump(self), "statement": self.statement}

    def beside(self, peaks_ms: Estimate, measure: str) -> Self:
        """With the difference of the main peak's times, and a flag if the two disagree."""
        time, peak = self.time_ms, peaks_ms.label.split()[0]
        limit = Z95 * math.hypot(time.error or 0, peaks_ms.error or 0)
        apart = 0 if time.value is None else abs(time.value - peaks_ms.number)
        if apart > max(limit, _LEAST_DISAGREEMENT_MS):
            text = (
                f"The delay and the {peak} times disagree by {apart:.1f} ms, which is more than "
                f"their noise. The shape may have changed, or another wave been taken for {peak}. "
                f"Look at the waveforms; {peak} is the standard measure."
            )
            time = time.model_copy(update={"flags": (*time.flags, Flag("disagrees", text))})
        peaks_ms = peaks_ms.model_copy(update={"label": f"{peak} delay"})
        return self.model_copy(update={"time_ms": time, "peaks_ms": peaks_ms, "peaks_on": measure})


def signed(row: Estimate) -> str:
    interval = " (95%: {:+z.1f} to {:+z.1f})".format(*row.interval) if row.interval else ""
    return f"{row.value:+z.1f} ms{interval}"


def later_by(first: Estimate, second: Estimate) -> Estimate:
    """The second time less the first, with their own noise."""
    value, interval = second.number - first.number, None
    if first.error is not None and second.error is not None:
        interval = scaled(
            value + Z95 * math.hypot(first.error, second.error) * np.array([-1, 1]), 1
        )
    return derived([first, second], scaled(value, 1), interval)


def no_delay(reason: Flag, likeness: Estimate | None = None) -> Delay:
    time = Estimate(label="Delay", unit="ms", flags=(reason,))
    return Delay(time_ms=time, likeness=likeness or Estimate(label="Likeness", flags=(reason,)))


def obstacle_to_delay(condition: Condition) -> Flag | None:
    """Why what follows the stimulus may not be the cortex's transient response, if it may not."""
    first = condition.measures[0]
    if first.from_average:
        return AN_AVERAGE
    periodic = next((hint for hint in first.hints if hint.code == "periodic"), None)
    is_stopped = first.reason and first.reason.code != "bad-channel" and not condition.is_on_scalp
    return first.spoiled_by or periodic or (first.reason if is_stopped else None)


def delay_between(first: Sequence[Observed], second: Sequence[Observed]) -> Delay:
    """Each side pools its runs, apart from those that could not be measured."""
    sides = []
    for side in (first, second):
        if not (usable := [each for each in side if not obstacle_to_delay(each.condition)]):
            return no_delay(obstacle_to_delay(side[0].condition) or _NO_WAVE)
        sides.append(usable)
    runs = [*sides[0], *sides[1]]
    if len(blocks := [each.blocks for each in runs if each.blocks is not None]) < len(runs):
        return no_delay(_NO_WAVE)
    blocks = in_common(blocks)
    pooled = [joined(blocks[: len(sides[0])]), joined(blocks[len(sides[0]) :])]
    if not all(map(is_enough, pooled)):
        return no_delay(_TOO_LITTLE)
    channels = pooled[0].channels
    found = _aligned(pooled)
    undetected = [side[0].name for side in sides if not _is_detected(side)]
    if reason := _reason(found, sides):
        is_known = Z95 * found.likeness_error < 1 and not undetected
        return no_delay(reason, _likeness(found) if is_known else None)
    text = f"The response of {' and '.join(undetected)} was found only by its match with the other."
    time = Estimate(
        label="Delay",
        value=scaled(found.delay_s, 1e3),
        interval=scaled(found.delay_s + np.array([-1, 1]) * found.reach_s, 1e3),
        unit="ms",
        flags=(Flag("by-match", text),) if undetected else (),
    )
    return Delay(time_ms=time, likeness=_likeness(found), channels=channels)


def _is_detected(side: Sequence[Observed]) -> bool:
    return any(each.condition.has_response for each in side)


def _aligned(pair: Sequence[Blocks]) -> Alignment:
    """Fast waves, and what all electrodes share, count only if the rest says the same.

    They may be a muscle's, or an ERG at the reference, and those have one time in both responses.
    """
    whole, count = align(*filtered(pair)), len(pair[0].channels)
    if count >= _FEWEST_TO_SHARE and all(each.is_wide for each in pair):
        contrasts = complement(np.ones((count, 1))).T.astype(np.float32)
        pair = [replace(each, means=each.means @ contrasts) for each in pair]
    rest = align(*filtered(pair, _SLOW_HZ))
    if not rest.reach_s < _MOST_GAIN * whole.reach_s or min(rest.matches) < _MATCH:
        return rest
    by_chance = math.sqrt(max(rest.reach_s**2 - whole.reach_s**2, (rest.reach_s / 2) ** 2))
    return whole if abs(whole.delay_s - rest.delay_s) <= by_chance else rest


def _likeness(found: Alignment) -> Estimate:
    """Noise can take the estimate past 1."""
    values = min(found.likeness, 1) + Z95 * found.likeness_error * np.array([0, -1, 1])
    value, low, high = scaled(values.clip(-1, 1), 1)
    return Estimate(label="Likeness", value=value, interval=(low, high))


def _reason(found: Alignment, sides: Sequence[Sequence[Observed]]) -> Flag | None:
    for side, match in zip(sides, found.matches, strict=True):
        if match < _MATCH_TO_DETECT and not _is_detected(side):
            return Flag("not-detected", f"No response was detected for {side[0].name}.")
    at_most = found.likeness + Z95 * found.likeness_error
    if found.over_inverse < -Z95:
        return Flag("unlike-shapes", "One response fits the other better upside down.")
    if at_most < _SURELY_UNLIKE or (found.likeness < _UNLIKE and at_most < math.inf):
        return Flag("unlike-shapes", "The two responses differ too much in shape to be aligned.")
    if min(found.matches) < _MATCH or not Z95 * found.likeness_error < 1:
        return Flag("noisy", "The responses are too noisy to be aligned. Record more sweeps.")
    if found.over_rival < _OVER_RIVAL or found.over_inverse < 0:
        return Flag("other-cycle", "Another cycle of the wave fits as well. Record more sweeps.")
    if not found.reach_s < LONGEST_S / 2:
        return Flag("noisy", f"No delay within {LONGEST_S * 1e3:g} ms aligns the two responses.")
    return None
