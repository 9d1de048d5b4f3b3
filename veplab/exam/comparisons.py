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
from veplab.measures.measure import Measure, Outcome, Quantity, scaled
from veplab.results.summary import Summary
from veplab.settings import Eye

_AGREEMENT_LEVEL = 0.05


@dataclass(frozen=True)
class Recorded:
    """One measure of one condition of a run that the exam uses."""

    step: Step
    take: Take
    result: Summary
    traces: Traces
    measure: Measure
    check_deg: float | None = None
    #: What else sets its stimulus apart from the exam's own, in words.
    variant: str = ""

    @property
    def stimulus(self) -> "Stimulus":
        return self.check_deg, self.variant

    @property
    def is_transient_vep(self) -> bool:
        return self.measure.main_peak not in ("", "P50")

    @property
    def wave_uv(self) -> NDArray[np.float64]:
        return self.traces.mean_uv(self.measure.name)

    def peak(self, name: str) -> "PeakEstimate | None":
        if not (peak := self.measure.peaks.get(name)):
            return None
        time_ms = Estimate(peak.time_ms, peak.time_ci_ms)
        return PeakEstimate(time_ms, Estimate(peak.amplitude_uv, peak.amplitude_ci_uv))


@dataclass(frozen=True)
class PeakEstimate:
    time_ms: Estimate
    amplitude_uv: Estimate


@dataclass(frozen=True)
class Replicates:
    """One eye with one stimulus. Agreement is that of the main peak."""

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
    variant: str
    #: The mean over the runs that have each.
    quantities: dict[str, Quantity]

    @property
    def absence(self) -> str:
        """Why it would have no main peak."""
        if self.outcome == "not detected":
            return "not measurable" if self.on_scalp else "no response"
        return "unclear" if self.outcome == "detected" else self.outcome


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
    variant: str = ""


@dataclass(frozen=True)
class AgainstNorm:
    check_deg: float | None
    #: None for a measure between the eyes.
    eye: Eye | None
    norm: Norm
    found: Estimate | None
    verdict: Literal["within", "outside", "not measured"]
    #: The interval reaches across a limit, or into the limit's own interval.
    uncertain: bool = False


@dataclass(frozen=True)
class Comparison:
    """Of one measure."""

    name: str
    runs: Sequence[Recorded]
    replicates: list[Replicates]
    eyes: list[EyeDifference]

    @property
    def main_peak(self) -> str:
        """Empty for a steady response."""
        return self.runs[0].measure.main_peak if self.runs else ""

    @property
    def main_eyes(self) -> list[EyeDifference]:
        """The differences that are reported: those of the main peak."""
        return [each for each in self.eyes if each.peak == self.main_peak]

    @property
    def stimuli(self) -> list["Stimulus"]:
        return list(dict.fromkeys(run.stimulus for run in self.runs))


Stimulus = tuple[float | None, str]
_Key = tuple[Eye, Stimulus]


def compare(runs: Sequence[Recorded]) -> Comparison:
    groups: dict[_Key, list[Recorded]] = {}
    for run in runs:
        groups.setdefault((run.step.eye, run.stimulus), []).append(run)
    means = {name: _means(groups, name) for name in (runs[0].measure.peak_names if runs else ())}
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
    """Limits name no stimulus but its check size, and so hold only for the exam's own."""
    groups = [group for group in comparison.replicates if not group.variant]
    differences = {(e.check_deg, e.peak): e for e in comparison.eyes if not e.variant}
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
    stimulus: Stimulus, peak: str, left: tuple[Mean, Mean], right: tuple[Mean, Mean], sizes: int
) -> EyeDifference:
    time = estimates.difference(left[0], right[0], sizes)
    low, high = time.interval or (0, 0)
    return EyeDifference(
        stimulus[0],
        peak,
        time,
        estimates.difference(left[1], right[1], sizes),
        estimates.ratio(left[1], right[1], sizes),
        "left" if low > 0 else "right" if high < 0 else None,
        stimulus[1],
    )


def _pooled(runs: Sequence[Recorded], means: dict[str, tuple[Mean, Mean]]) -> Replicates:
    main = [peak for run in runs if (peak := run.peak(run.measure.main_peak))]
    measured = [run for run in runs if run.measure.outcome != "not measured"]
    best = max(measured or runs, key=lambda run: run.measure.detected)
    chance = estimates.chance_of_scatter([peak.time_ms for peak in main])
    return Replicates(
        runs[0].step.eye,
        runs[0].check_deg,
        best.measure.outcome,
        on_scalp=any(run.traces.condition.is_on_scalp and run.is_transient_vep for run in runs),
        runs=len(runs),
        runs_measured=len(measured),
        runs_with_peak=len(main),
        peaks={name: PeakEstimate(t.estimate, a.estimate) for name, (t, a) in means.items()},
        time_range_ms=_range([peak.time_ms.value for peak in main]),
        amplitude_range_uv=_range([peak.amplitude_uv.value for peak in main]),
        correlation=estimates.correlation([(run.traces.times, run.wave_uv) for run in measured]),
        times_agree=None if chance is None else chance >= _AGREEMENT_LEVEL,
        variant=runs[0].variant,
        quantities=_quantities(runs),
    )


def _quantities(runs: Sequence[Recorded]) -> dict[str, Quantity]:
    found: dict[str, list[Quantity]] = {}
    for name, quantity in (each for run in runs for each in run.measure.quantities.items()):
        found.setdefault(name, []).append(quantity)
    return {name: _mean_quantity(each) for name, each in found.items()}


def _mean_quantity(replicates: Sequence[Quantity]) -> Quantity:
    """Its interval holds the noise within the runs, and not how much runs vary."""
    first, values = replicates[0], np.array([each.value for each in replicates])
    value = np.mean(np.unwrap(values, period=360) if first.unit == "°" else values)
    interval = None
    if all(each.interval for each in replicates):
        errors = np.array([each.interval for each in replicates]) - values[:, None]
        interval = scaled(value + np.linalg.norm(errors, axis=0) / len(values) * [-1, 1], 1)
        # Noise gives every run some amplitude, and their mean must not make a response of that.
        if first.unit == "µV" and not all(
            each.interval and each.interval[0] for each in replicates
        ):
            interval[0] = 0.0
    outcomes = {each.outcome for each in replicates}
    outcome = "detected" if "detected" in outcomes else first.outcome
    mean = {"value": scaled(value, 1), "interval": interval and tuple(interval), "p_value": None}
    return first.model_copy(update={**mean, "outcome": outcome})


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
    uncertain = any(low < last and first < high for first, last in norm.borders)
    verdict: Literal["within", "outside"] = "within" if norm.holds(found.value) else "outside"
    return AgainstNorm(size, eye, norm, found, verdict, uncertain)
