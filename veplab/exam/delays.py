"""The delays of an exam by the whole waveform: between replicates, and between the eyes."""

import math
from typing import Any, Literal

from pydantic import BaseModel, model_serializer

from veplab.averaging.delays import Delay, Observed, delay_between
from veplab.exam import estimates
from veplab.exam.comparisons import Comparison, Replicates, later_eye
from veplab.measures.estimate import Z95, Estimate
from veplab.settings import Eye


class ExamDelay(BaseModel, frozen=True):
    """Of the left eye after the right or, with an `eye`, of a replicate after its first."""

    check_deg: float | None
    variant: str
    eye: Eye | None = None
    replicate: int | None = None
    first_replicate: int | None = None
    delay: Delay
    #: The standard error by the noise within the runs alone.
    noise_ms: float | None

    @property
    def time_ms(self) -> Estimate:
        return self.delay.time_ms

    @property
    def later_eye(self) -> Literal["left", "right"] | None:
        return None if self.eye else later_eye(self.time_ms)

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        return {**self.delay.in_brief, "later_eye": self.later_eye, **dump(self)}


def pooled(group: Replicates, name: str) -> list[Observed]:
    return [run.observed._replace(name=name) for run in group.recorded]


def exam_delays(comparison: Comparison) -> list[ExamDelay]:
    """Between the eyes first. Their intervals allow for the scatter of all replicates."""
    groups = [each for each in comparison.replicates if each.recorded[0].protocol.has_scalp_peaks]
    within = [_of_replicates(group) for group in groups]
    pairs = [
        (right, left)
        for right, one in enumerate(groups)
        for left, other in enumerate(groups)
        if (one.eye, other.eye) == ("right", "left")
        and one.recorded[0].stimulus == other.recorded[0].stimulus
    ]
    means = estimates.means(list(map(_times, within)), lambda _: estimates.ASSUMED_MS)
    between = []
    for first, second in pairs:
        right, left = groups[first], groups[second]
        delay = delay_between(pooled(right, "the right eye"), pooled(left, "the left eye"))
        noise_ms = delay.time_ms.error
        for peaks in comparison.main_eyes:
            if (peaks.check_deg, peaks.variant) == left.recorded[0].stimulus:
                delay = delay.beside(peaks.time_ms, comparison.name)
        if noise_ms is not None:
            time = estimates.with_scatter(delay.time_ms, means[first], means[second], len(pairs))
            delay = delay.model_copy(update={"time_ms": time})
        between.append(
            ExamDelay(
                check_deg=left.check_deg, variant=left.variant, delay=delay, noise_ms=noise_ms
            )
        )
    return [*between, *(each for found in within for each in found)]


def _of_replicates(group: Replicates) -> list[ExamDelay]:
    first, *later = group.recorded
    delays = (delay_between([first.observed], [run.observed]) for run in later)
    return [
        ExamDelay(
            check_deg=group.check_deg,
            variant=group.variant,
            eye=group.eye,
            replicate=run.step.replicate,
            first_replicate=first.step.replicate,
            delay=delay,
            noise_ms=delay.time_ms.error,
        )
        for run, delay in zip(later, delays, strict=True)
    ]


def _times(delays: list[ExamDelay]) -> list[Estimate]:
    """Of a group's runs, counted from the first, each with its half of a delay's variance."""
    known = [(each.time_ms.number, each.noise_ms) for each in delays if each.noise_ms is not None]
    rows = [(0.0, known[0][1] if known else 0.0), *known]
    reaches = ((value, Z95 * error / math.sqrt(2)) for value, error in rows)
    return [Estimate(value=value, interval=(value - by, value + by)) for value, by in reaches]
