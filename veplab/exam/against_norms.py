"""An exam's values, set against the lab's limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from veplab.exam.comparisons import Comparison, EyeDifference, Replicates, grouped
from veplab.exam.norms import BETWEEN_EYES, Norm
from veplab.measures.estimate import Estimate, derived
from veplab.settings import Eye


@dataclass(frozen=True)
class AgainstNorm:
    check_deg: float | None
    #: None for a measure between the eyes.
    eye: Eye | None
    norm: Norm
    found: Estimate | None
    verdict: Literal["within", "outside", "not measured"]
    #: The interval reaches across a limit, or into the limit's own interval.
    #: With no response: one within the limits may have been missed.
    uncertain: bool = False
    #: Why nothing was found, if that is what puts it outside.
    absence: str = ""


def against_norms(comparison: Comparison, norms: Sequence[Norm]) -> Iterator[AgainstNorm]:
    """Limits name no stimulus but its check size, and so hold only for the exam's own."""
    differences = {(e.check_deg, e.peak): e for e in comparison.eyes if not e.variant}
    for size, groups in grouped(comparison.standard, lambda group: group.check_deg).items():
        own = [norm for norm in norms if norm.applies_to(size)]
        for norm in own:
            if norm.measure in BETWEEN_EYES:
                if between := differences.get((size, norm.peak)):
                    yield _against(size, None, norm, _without_side(between, norm))
                else:
                    yield _one_eye_against(size, groups, norm)
                continue
            for group in groups:
                peak = group.peaks.get(norm.peak)
                found = getattr(peak, norm.measure) if peak else group.quantities.get(norm.measure)
                if not found and group.has_no_response:
                    yield _absence_against(group, norm, own)
                else:
                    yield _against(size, group.eye, norm, found)


def _absence_against(group: Replicates, norm: Norm, norms: Sequence[Norm]) -> AgainstNorm:
    """It is sure only if the smallest response that the limits allow would have been found."""
    main = group.recorded[0].measure.main_peak
    lows = (each.low for each in norms if (each.peak, each.measure) == (main, "amplitude_uv"))
    is_sure = any((low or 0) >= (group.detectable_uv or math.inf) for low in lows)
    if norm.measure == "amplitude_uv" and not norm.low:  # Nothing is too small for it.
        return _against(group.check_deg, group.eye, norm, None)
    return AgainstNorm(
        group.check_deg, group.eye, norm, None, "outside", not is_sure, group.absence
    )


def _one_eye_against(size: float | None, groups: Sequence[Replicates], norm: Norm) -> AgainstNorm:
    """With a response from one eye and none from the other, their ratio is known to be large."""
    eyes = [group for group in groups if group.eye != "both"]
    seeing = next((group.peaks[norm.peak] for group in eyes if norm.peak in group.peaks), None)
    blind = next((group for group in eyes if group.has_no_response), None)
    if not (seeing and blind and norm.high and norm.measure == "amplitude_ratio"):
        return _against(size, None, norm, None)
    is_sure = seeing.amplitude_uv.number > norm.high * (blind.detectable_uv or math.inf)
    absence = f"{blind.eye} eye: {blind.absence}"
    return AgainstNorm(size, None, norm, None, "outside", not is_sure, absence)


def _without_side(between: EyeDifference, norm: Norm) -> Estimate | None:
    """The later less the earlier, or the larger over the smaller."""
    in_time = norm.measure == "eye_difference_ms"
    if not (signed := between.time_ms if in_time else between.amplitude_ratio):
        return None

    def unsigned(value: float) -> float:
        return abs(value) if in_time else max(value, 1 / value)

    interval = None
    if signed.interval:
        equal = 0.0 if in_time else 1.0
        low, high = sorted(map(unsigned, signed.interval))
        interval = (equal if signed.interval[0] <= equal <= signed.interval[1] else low, high)
    return derived([signed], unsigned(signed.number), interval)


def _against(
    size: float | None, eye: Eye | None, norm: Norm, found: Estimate | None
) -> AgainstNorm:
    if not found:
        return AgainstNorm(size, eye, norm, None, "not measured")
    low, high = found.interval or (found.number, found.number)
    uncertain = any(low < last and first < high for first, last in norm.borders)
    verdict: Literal["within", "outside"] = "within" if norm.holds(found.number) else "outside"
    return AgainstNorm(size, eye, norm, found, verdict, uncertain)
