"""What an exam's runs say together: replicates, the two eyes, and the lab's limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from veplab.averaging.traces import Traces
from veplab.exam import estimates
from veplab.exam.estimates import ASSUMED_MS, ASSUMED_SHARE, Estimate, Mean
from veplab.exam.norms import Norm
from veplab.exam.plan import Step
from veplab.exam.record import Take
from veplab.measures.measure import Measure, Outcome
from veplab.results.summary import Summary
from veplab.settings import Eye

_AGREEMENT_LEVEL = 0.05


@dataclass(frozen=True)
class Recorded:
    """One measure of a run that the exam uses."""

    step: Step
    take: Take
    result: Summary
    traces: Traces
    measure: Measure

    @property
    def wave_uv(self) -> NDArray[np.float64]:
        return self.traces.mean_uv(self.measure.name)

    def peak(self, name: str) -> "PeakEstimate | None":
        if not (peak := self.measure.clear_peaks.get(name)):
            return None
        time_ms = Estimate(peak.time_ms, peak.time_ci_ms)
        return PeakEstimate(time_ms, Estimate(peak.amplitude_uv, peak.amplitude_ci_uv))


@dataclass(frozen=True)
class PeakEstimate:
    time_ms: Estimate
    amplitude_uv: Estimate


@dataclass(frozen=True)
class Replicates:
    """One eye at one check size. Agreement is that of the main peak."""

    eye: Eye
    check_deg: float | None
    #: "not measured" if no run was, or else the best of theirs.
    outcome: Outcome
    #: Whether the test on the scalp found a response in any run.
    on_scalp: bool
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


@dataclass(frozen=True)
class AgainstNorm:
    check_deg: float | None
    #: None for a measure between the eyes.
    eye: Eye | None
    norm: Norm
    found: Estimate | None
    verdict: Literal["within", "outside", "not measured"]
    #: The interval reaches across a limit.
    uncertain: bool = False


@dataclass(frozen=True)
class Comparison:
    """Of one measure."""

    name: str
    runs: Sequence[Recorded]
    replicates: list[Replicates]
    eyes: list[EyeDifference]


_Key = tuple[Eye, float | None]


def compare(runs: Sequence[Recorded], peaks: Sequence[str]) -> Comparison:
    groups: dict[_Key, list[Recorded]] = {}
    for run in runs:
        groups.setdefault((run.step.eye, run.step.check_deg), []).append(run)
    means = {name: _means(groups, name) for name in peaks}
    sizes = [size for eye, size in groups if eye == "left" and ("right", size) in groups]
    return Comparison(
        " or ".join(dict.fromkeys(run.measure.name for run in runs)),
        runs,
        [
            _pooled(group, {name: each[key] for name, each in means.items() if key in each})
            for key, group in groups.items()
        ],
        [
            _between(size, name, each["left", size], each["right", size], len(sizes))
            for size in sizes
            for name, each in means.items()
            if ("left", size) in each and ("right", size) in each
        ],
    )


def against_norms(comparison: Comparison, norms: Sequence[Norm]) -> Iterator[AgainstNorm]:
    groups = comparison.replicates
    differences = {(each.check_deg, each.peak): each for each in comparison.eyes}
    for size in dict.fromkeys(group.check_deg for group in groups):
        for norm in (norm for norm in norms if norm.applies_to(size)):
            if norm.measure in ("time_ms", "amplitude_uv"):
                for group in (group for group in groups if group.check_deg == size):
                    peak = group.peaks.get(norm.peak)
                    found = getattr(peak, norm.measure) if peak else None
                    yield _judged(size, group.eye, norm, found)
            else:
                between = differences.get((size, norm.peak))
                yield _judged(size, None, norm, _without_side(between, norm) if between else None)


def _means(groups: dict[_Key, list[Recorded]], name: str) -> dict[_Key, tuple[Mean, Mean]]:
    """The time and the amplitude of a peak, in each group that has it."""
    found = {
        key: [peak for run in runs if (peak := run.peak(name))] for key, runs in groups.items()
    }
    found = {key: peaks for key, peaks in found.items() if peaks}
    times = [[peak.time_ms for peak in peaks] for peaks in found.values()]
    sizes = [[peak.amplitude_uv for peak in peaks] for peaks in found.values()]
    time_means = estimates.means(times, lambda _: ASSUMED_MS)
    size_means = estimates.means(sizes, lambda size: ASSUMED_SHARE * size)
    return dict(zip(found, zip(time_means, size_means, strict=True), strict=True))


def _between(
    size: float | None, peak: str, left: tuple[Mean, Mean], right: tuple[Mean, Mean], sizes: int
) -> EyeDifference:
    time = estimates.difference(left[0], right[0], sizes)
    low, high = time.interval or (0, 0)
    return EyeDifference(
        size,
        peak,
        time,
        estimates.difference(left[1], right[1], sizes),
        estimates.ratio(left[1], right[1], sizes),
        "left" if low > 0 else "right" if high < 0 else None,
    )


def _pooled(runs: Sequence[Recorded], means: dict[str, tuple[Mean, Mean]]) -> Replicates:
    main = [peak for run in runs if (peak := run.peak(run.measure.main_peak))]
    measured = [run for run in runs if run.measure.outcome != "not measured"]
    best = max(measured or runs, key=lambda run: run.measure.detected)
    chance = estimates.chance_of_scatter([peak.time_ms for peak in main])
    return Replicates(
        runs[0].step.eye,
        runs[0].step.check_deg,
        best.measure.outcome,
        on_scalp=any((scalp := run.traces.condition.scalp) and scalp.detected for run in runs),
        runs=len(runs),
        runs_measured=len(measured),
        runs_with_peak=len(main),
        peaks={name: PeakEstimate(t.estimate, a.estimate) for name, (t, a) in means.items()},
        time_range_ms=_range([peak.time_ms.value for peak in main]),
        amplitude_range_uv=_range([peak.amplitude_uv.value for peak in main]),
        correlation=estimates.correlation([(run.traces.times, run.wave_uv) for run in measured]),
        times_agree=None if chance is None else chance >= _AGREEMENT_LEVEL,
    )


def _range(values: Sequence[float]) -> float | None:
    return max(values) - min(values) if len(values) > 1 else None


def _without_side(between: EyeDifference, norm: Norm) -> Estimate | None:
    """The later less the earlier, or the larger over the smaller."""
    in_time = norm.measure == "eye_difference_ms"
    if not (signed := between.time_ms if in_time else between.amplitude_ratio):
        return None

    def unsigned(value: float) -> float:
        return abs(value) if in_time else max(value, 1 / value)

    if not signed.interval:
        return Estimate(unsigned(signed.value), None)
    equal = 0.0 if in_time else 1.0
    low, high = sorted(map(unsigned, signed.interval))
    holds_equal = signed.interval[0] <= equal <= signed.interval[1]
    return Estimate(unsigned(signed.value), (equal if holds_equal else low, high))


def _judged(size: float | None, eye: Eye | None, norm: Norm, found: Estimate | None) -> AgainstNorm:
    if not found:
        return AgainstNorm(size, eye, norm, None, "not measured")
    low, high = found.interval or (found.value, found.value)
    uncertain = any(limit is not None and low < limit < high for limit in (norm.low, norm.high))
    verdict: Literal["within", "outside"] = "within" if norm.holds(found.value) else "outside"
    return AgainstNorm(size, eye, norm, found, verdict, uncertain)
