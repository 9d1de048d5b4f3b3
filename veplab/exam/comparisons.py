"""What an exam's runs say together: replicates, and the two eyes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from veplab.averaging.delays import Observed
from veplab.averaging.traces import Condition, Traces
from veplab.exam import estimates
from veplab.exam.estimates import ASSUMED_MS, ASSUMED_SHARE, Mean
from veplab.exam.plan import Step
from veplab.exam.record import Take
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, Outcome, mean_within_noise
from veplab.measures.measure import Measure
from veplab.protocols import protocol_for
from veplab.protocols.protocol import Protocol
from veplab.results.run import Run, open_run
from veplab.results.summary import Summary
from veplab.settings import Eye

_AGREEMENT_LEVEL = 0.05

#: A check size, and what else sets it apart from the exam's own.
Stimulus = tuple[float | None, str]
_Item = TypeVar("_Item")
_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Recorded:
    """One measure of one condition of a run that the exam uses."""

    step: Step
    take: Take
    run: Run
    condition: Condition
    measure: Measure
    check_deg: float | None = None
    #: What else sets its stimulus apart from the exam's own, in words.
    variant: str = ""

    @property
    def stimulus(self) -> Stimulus:
        return self.check_deg, self.variant

    @property
    def result(self) -> Summary:
        return self.run.summary

    @property
    def protocol(self) -> Protocol:
        return protocol_for(self.measure)(self.result.settings)

    @property
    def flags(self) -> list[Flag]:
        """All that qualify its main metrics."""
        place, rows = (self.condition.name, self.measure.name), self.measure.main_metrics
        return [f for f in self.result.flags if any(f.covers(*place, row.label) for row in rows)]

    def traces(self) -> Traces:
        """Read anew each time, so that many exams need little memory."""
        return next(
            each for each in self.run.traces() if each.condition.name == self.condition.name
        )

    @cached_property
    def wave(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Its times in ms, and its average in µV."""
        traces = self.traces()
        return traces.times * 1e3, traces.mean_uv(self.measure.name)

    @cached_property
    def observed(self) -> Observed:
        """For a delay."""
        return Observed(self.take.folder, self.condition, self.run.blocks(self.condition.name))

    def peak(self, name: str) -> "PeakEstimate | None":
        return PeakEstimate(*self.measure.of_peak(name)) if name in self.measure.peaks else None

    @cached_property
    def searched(self) -> "Recorded":
        """Without the operator's cursors."""
        if not any(peak.is_by_hand for peak in self.measure.peaks.values()):
            return self
        if (peaks := self.measure.automatic_peaks) is None:  # An earlier release stored it.
            automatic = open_run(self.run.folder, automatic=True).summary.conditions
            (condition,) = (each for each in automatic if each.name == self.condition.name)
            own = (each for each in condition.measures if each.name == self.measure.name)
            peaks = {n: p for each in own for n, p in each.peaks.items() if not p.is_by_hand}
        return replace(self, measure=self.measure.model_copy(update={"peaks": peaks}))


@dataclass(frozen=True)
class PeakEstimate:
    time_ms: Estimate
    amplitude_uv: Estimate


class Replicates(BaseModel, frozen=True):
    """The runs of one eye with one stimulus. Agreement is that of the main peak."""

    recorded: list[Recorded] = Field(exclude=True)
    eye: Eye
    check_deg: float | None
    #: "not measured" if no run was, or else the best of theirs.
    outcome: Outcome
    #: Whether the test on the scalp found a response in any run.
    on_scalp: bool
    #: With no response: the amplitude that its most sensitive run would find nine times in ten.
    detectable_uv: float | None
    runs: int
    runs_measured: int
    runs_with_peak: int
    #: The mean over the runs that have the peak.
    peaks: dict[str, PeakEstimate]
    time_range_ms: float | None
    amplitude_range_uv: float | None
    correlation: float | None
    #: The times differ by no more than their intervals explain. None where that is unknown.
    times_agree: bool | None
    variant: str
    #: The mean over the runs that have each.
    quantities: dict[str, Estimate]
    #: The codes of all that qualifies its runs' main metrics.
    flags: list[str]

    @property
    def main(self) -> PeakEstimate | None:
        return self.peaks.get(self.recorded[0].measure.main_peak)

    @property
    def key(self) -> Estimate | None:
        """The protocol's key metric, if it has one and that was measured."""
        return self.quantities.get(self.recorded[0].protocol.key_metric or "")

    @property
    def has_no_response(self) -> bool:
        """One was looked for and found nowhere, and the operator has placed no peak either."""
        return self.outcome == "not detected" and not (self.on_scalp or self.main)

    @property
    def absence(self) -> str:
        """Why it would have no main peak."""
        if self.outcome == "not detected":
            return "not measurable" if self.on_scalp else f"no response{self._bound}"
        if self.outcome == "detected" and self.recorded[0].protocol.key_metric:
            return "beyond the steps"
        return "unclear" if self.outcome == "detected" else self.outcome

    @property
    def _bound(self) -> str:
        """How large a response is ruled out. A steady one has an amplitude even so."""
        if self.detectable_uv:
            return f" (would find {self.detectable_uv:.1f} µV)"
        sizes = (row.interval for row in self.quantities.values() if row.unit == "µV")
        return f" (at most {interval[1]:.1f} µV)" if (interval := next(sizes, None)) else ""


@dataclass(frozen=True)
class EyeDifference:
    """Left less right, and left over right."""

    check_deg: float | None
    peak: str
    time_ms: Estimate
    amplitude_uv: Estimate
    amplitude_ratio: Estimate | None
    #: Named only if the interval of the difference leaves out 0.
    later_eye: Literal["left", "right"] | None
    variant: str


class Comparison(BaseModel, frozen=True):
    """Of one measure."""

    runs: list[Recorded] = Field(exclude=True)
    name: str
    #: Empty for a protocol without peaks.
    main_peak: str
    replicates: list[Replicates]
    eyes: list[EyeDifference]

    @property
    def main_eyes(self) -> list[EyeDifference]:
        """The differences that are reported: those of the main peak."""
        return [each for each in self.eyes if each.peak == self.main_peak]

    @property
    def key_metric(self) -> str | None:
        return self.runs[0].protocol.key_metric if self.runs else None

    @property
    def standard(self) -> list[Replicates]:
        """Those of the exam's own stimulus, at any check size."""
        return [group for group in self.replicates if not group.variant]

    @property
    def by_stimulus(self) -> dict[Stimulus, list[Replicates]]:
        return grouped(self.replicates, lambda group: (group.check_deg, group.variant))


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """The items that share each key, in the order in which they came."""
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def compare(runs: Sequence[Recorded]) -> Comparison:
    groups = grouped(runs, lambda run: (run.step.eye, run.stimulus))
    means = {name: _means(groups, name) for name in (runs[0].measure.polarities if runs else ())}
    sizes = [size for eye, size in groups if eye == "left" and ("right", size) in groups]
    return Comparison(
        runs=list(runs),
        name=" or ".join(dict.fromkeys(run.measure.where for run in runs)),
        main_peak=runs[0].measure.main_peak if runs else "",
        replicates=[
            _pooled(group, {name: each[key] for name, each in means.items() if key in each})
            for key, group in groups.items()
        ],
        eyes=[
            _between(size, name, each["left", size], each["right", size], len(sizes))
            for size in sizes
            for name, each in means.items()
            if ("left", size) in each and ("right", size) in each
        ],
    )


def _means(groups: dict[_Key, list[Recorded]], name: str) -> dict[_Key, tuple[Mean, Mean]]:
    """The time and the amplitude of a peak, in each group that has it."""
    found = {
        key: [peak for run in runs if (peak := run.peak(name))] for key, runs in groups.items()
    }
    found = {key: peaks for key, peaks in found.items() if peaks}
    searched = [[peak for run in groups[key] if (peak := run.searched.peak(name))] for key in found]

    def means(metric: str, variation: Callable[[float], float]) -> list[Mean]:
        own, automatic = (
            [[getattr(peak, metric) for peak in peaks] for peaks in each]
            for each in (found.values(), searched)
        )
        return estimates.means(own, variation, automatic)

    time_means = means("time_ms", lambda _: ASSUMED_MS)
    size_means = means("amplitude_uv", lambda size: ASSUMED_SHARE * size)
    return dict(zip(found, zip(time_means, size_means, strict=True), strict=True))


def _between(
    stimulus: Stimulus, peak: str, left: tuple[Mean, Mean], right: tuple[Mean, Mean], sizes: int
) -> EyeDifference:
    time = estimates.difference(left[0], right[0], sizes)
    return EyeDifference(
        stimulus[0],
        peak,
        time,
        estimates.difference(left[1], right[1], sizes),
        estimates.ratio(left[1], right[1], sizes),
        later_eye(time),
        stimulus[1],
    )


def later_eye(left_less_right: Estimate) -> Literal["left", "right"] | None:
    low, high = left_less_right.interval or (0, 0)
    return "left" if low > 0 else "right" if high < 0 else None


def _pooled(runs: list[Recorded], means: dict[str, tuple[Mean, Mean]]) -> Replicates:
    main = [peak for run in runs if (peak := run.peak(run.measure.main_peak))]
    measured = [run for run in runs if run.measure.outcome != "not measured"]
    best = max(measured or runs, key=lambda run: run.measure.detected)
    chance = estimates.chance_of_scatter([peak.time_ms for peak in main])
    sizes = [run.measure.detectable_uv for run in measured]
    return Replicates(
        recorded=runs,
        eye=runs[0].step.eye,
        check_deg=runs[0].check_deg,
        outcome=best.measure.outcome,
        on_scalp=any(run.condition.is_on_scalp and run.protocol.has_scalp_peaks for run in runs),
        detectable_uv=None if best.measure.detected else min(filter(None, sizes), default=None),
        runs=len(runs),
        runs_measured=len(measured),
        runs_with_peak=len(main),
        peaks={name: PeakEstimate(t.estimate, a.estimate) for name, (t, a) in means.items()},
        time_range_ms=_range([peak.time_ms for peak in main]),
        amplitude_range_uv=_range([peak.amplitude_uv for peak in main]),
        correlation=estimates.correlation([run.wave for run in measured]),
        times_agree=None if chance is None else chance >= _AGREEMENT_LEVEL,
        variant=runs[0].variant,
        quantities=_quantities(runs),
        flags=list(dict.fromkeys(flag.code for run in runs for flag in run.flags)),
    )


def _quantities(runs: Sequence[Recorded]) -> dict[str, Estimate]:
    found: dict[str, list[Estimate]] = {}
    for key, row in (each for run in runs for each in run.measure.quantities.items()):
        if row.value is not None:
            found.setdefault(key, []).append(row)
    return {key: mean_within_noise(rows) for key, rows in found.items()}


def _range(rows: Sequence[Estimate]) -> float | None:
    return float(np.ptp([row.number for row in rows])) if len(rows) > 1 else None
