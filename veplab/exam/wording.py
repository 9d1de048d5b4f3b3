"""An exam's comparisons in words, for the terminal and the report alike."""

from collections.abc import Iterator, Sequence

from veplab.exam.comparisons import Comparison, EyeDifference, Replicates, grouped
from veplab.exam.delays import ExamDelay
from veplab.exam.lateral import Lateral
from veplab.exam.norms import Norm
from veplab.exam.plan import describe_eye, describe_group, describe_size, describe_stimulus
from veplab.exam.result import ExamResult
from veplab.flags import warning_lines
from veplab.measures.estimate import Z95, Estimate, mean_within_noise

_QUANTITIES = {
    "time_ms": "time (ms)",
    "amplitude_uv": "amplitude (µV)",
    "eye_difference_ms": "time difference (ms)",
    "amplitude_ratio": "amplitude, larger over smaller",
}


def describe_exam(exam: ExamResult) -> Iterator[str]:
    yield from describe_findings(exam)
    yield from warning_lines(exam.flags)


def describe_findings(exam: ExamResult) -> Iterator[str]:
    for measure in exam.measures:
        if (lines := list(_of_measure(measure))) and len(exam.measures) > 1:
            yield f"On {measure.name}:"
        yield from lines
        for each in exam.delays if measure is exam.measures[0] else ():
            if not each.eye:
                yield f"{_title(each)}, left after right: {each.delay.statement}"
    yield from [exam.fields.statement] if exam.fields else []
    yield from describe_precision(exam)
    yield from describe_against_norms(exam)
    if within := sum(each.verdict == "within" for each in exam.norms):
        yield f"Within the lab's limits: {within} of {len(exam.norms)} measures."
    for sides in exam.lateral:
        left, _, right = sides.channels
        found = [
            f"{left}/{right} {describe_estimate(ratio, 'z.2f')} for {describe_eye(eye).lower()}"
            for eye, ratio in sides.amplitude_ratio.items()
            if ratio
        ]
        if sides.correlation:
            correlation = describe_estimate(sides.correlation, "+z.2f")
            found.append(f"{left} less {right} correlates by {correlation} between the eyes")
        yield from [f"{_title(sides)}: {'; '.join(found)}"] if found else ()
    if exam.iscev:
        count = sum(item.verdict == "deviates" for item in exam.iscev)
        yield f"Deviations from the ISCEV figures: {count}, listed in the report."


def describe_precision(exam: ExamResult) -> Iterator[str]:
    """What an exam that stops when it knows has asked for, and what its stored runs have."""
    if not (wanted := exam.record.settings.stop.precision_ms) or not exam.runs:
        return
    first = exam.measures[0]
    times = (
        [p.time_ms for run in g.recorded if (p := run.peak(first.main_peak))]
        for g in first.replicates
    )
    peaks = [mean_within_noise(each).error if each else None for each in times]
    delays = [each.noise_ms for each in exam.delays if not each.eye]

    def worst(errors: Sequence[float | None]) -> str:
        known = [each for each in errors if each is not None]
        return f"±{Z95 * max(known):.1f} ms" if len(known) == len(errors) else "not always known"

    delay = f", and the delay {worst(delays)} (aim ±{wanted[1]:g})" if delays else ""
    yield (
        f"Each run was to end at a precision. By their noise alone, {first.main_peak} is "
        f"{worst(peaks)} (aim ±{wanted[0]:g}){delay}. The intervals also allow for the replicates' "
        "scatter."
    )


def describe_against_norms(exam: ExamResult) -> Iterator[str]:
    """An eye with no response is outside every limit, which takes one line to say."""
    outside = (each for each in exam.norms if each.verdict == "outside")
    alike = grouped(outside, lambda each: (each.check_deg, each.eye, each.absence or each.norm))
    for each, *_ in alike.values():
        eyes = describe_eye(each.eye).lower() if each.eye else "between the eyes"
        what = f"{describe_quantity(each.norm)} is outside the lab's limits"
        if each.eye and each.absence:
            what = f"{each.absence}, which is outside the lab's limits"
        else:
            what += f" ({describe_limits(each.norm)})"
        what += ", though not surely" if each.uncertain else ""
        yield f"{describe_size(each.check_deg)}, {eyes}: {what}."


def _of_measure(measure: Comparison) -> Iterator[str]:
    for group in measure.replicates:
        peak = group.main
        rows = [peak.time_ms, peak.amplitude_uv] if peak else []
        found = [f"{row.label} {row.text}" for row in [*rows, *group.quantities.values()][:4]]
        where = f"{_title(group)}, {describe_eye(group.eye).lower()}"
        if measure.key_metric or group.recorded[0].protocol.is_map:
            where = describe_group(group.eye, None, group.variant)
        if found and (peak or group.outcome == "detected"):
            yield f"{where}: {'; '.join(found)}"
        elif group.has_no_response or measure.key_metric:
            yield f"{where}: {group.absence}"
    for between in measure.main_eyes:
        time = [f"{describe_estimate(between.time_ms, '+z.1f')} ms", *between.time_ms.remarks]
        yield (
            f"{_title(between)}, left less right: {', '.join(time)}. {describe_later_eye(between)}."
        )


def _title(about: Replicates | EyeDifference | Lateral | ExamDelay) -> str:
    return describe_stimulus(about.check_deg, about.variant) or describe_size(None)


def describe_estimate(estimate: Estimate | None, form: str = "z.1f") -> str:
    if not estimate:
        return "–"
    interval = " ({:{f}} to {:{f}})".format(*estimate.interval, f=form) if estimate.interval else ""
    return f"{estimate.value:{form}}{interval}"


def describe_later_eye(between: EyeDifference | ExamDelay) -> str:
    if between.later_eye:
        return f"The {between.later_eye} eye is later"
    return "The interval includes 0" if between.time_ms.interval else "The uncertainty is unknown"


def describe_quantity(norm: Norm) -> str:
    return f"{norm.peak} {_QUANTITIES[norm.measure]}" if norm.peak else norm.measure


def describe_limits(norm: Norm) -> str:
    low, high = norm.low, norm.high
    if low is None or high is None:
        return f"at most {high:g}" if low is None else f"at least {low:g}"
    return f"{low:g} to {high:g}"


def describe_basis(norm: Norm) -> str:
    """Whom the limits rest on, and where they may truly lie."""
    intervals = filter(None, (norm.low_interval, norm.high_interval))
    ends = " and ".join("{:g} to {:g}".format(*each) for each in intervals)
    who = norm.group + (f" ({norm.controls})" if norm.controls else "")
    return f"{who}; 90%: {ends}" if ends else who
