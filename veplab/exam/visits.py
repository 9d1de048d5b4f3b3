"""One person's exams over time.

A run's interval says nothing of how much a healthy person varies from one visit to the next. On
one commercial system the least detectable change was 8 to 15 ms, and amplitudes varied by 21 to
33% (Trevino and others, 2018).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

from daq.errors import InputError
from veplab.exam.circumstances import circumstances, differences, kind_of_timing, stated
from veplab.exam.comparisons import PeakEstimate, Recorded, Replicates
from veplab.exam.estimates import ASSUMED_MS
from veplab.exam.plan import describe_eye, describe_stimulus
from veplab.exam.result import ExamResult
from veplab.flags import Flag, merged
from veplab.measures.estimate import Z95
from veplab.settings import Eye

LEAST_CHANGE_MS, AMPLITUDE_SHARE = 10.0, 0.27
Verdict = Literal["change", "within variation", "not comparable"]


@dataclass(frozen=True)
class Difference:
    #: Later less earlier for a time, and later over earlier for an amplitude.
    value: float
    #: What it must pass, in either direction, to be called a change.
    limit: float
    verdict: Verdict


@dataclass(frozen=True)
class VisitChange:
    """Between two visits, which count from 1."""

    earlier: int
    later: int
    time_ms: Difference | None
    amplitude_ratio: Difference | None
    settings_that_differ: list[str]
    statement: str

    @property
    def is_change(self) -> bool:
        return any(d and d.verdict == "change" for d in (self.time_ms, self.amplitude_ratio))


@dataclass(frozen=True)
class Course:
    """One eye with one stimulus, on one measure."""

    title: str
    eye: Eye
    check_deg: float | None
    peak: str
    #: By visit.
    visits: dict[int, Replicates]
    runs: dict[int, list[Recorded]]
    steps: list[VisitChange]


@dataclass(frozen=True)
class Visits:
    exams: dict[Path, ExamResult]
    courses: list[Course]
    least_change_ms: float
    flags: list[Flag]


def follow(exams: Mapping[Path, ExamResult], least_change_ms: float, same_person: bool) -> Visits:
    """Each visit is set against the one before it, and against the first."""
    exams = dict(sorted(exams.items(), key=lambda item: item[1].started))
    warnings = list(_check(exams, same_person))
    found: dict[tuple[object, ...], Course] = {}
    for number, exam in enumerate(exams.values(), 1):
        for place, measure in enumerate(exam.measures):
            for group in measure.replicates if measure.main_peak else ():
                stimulus, on = (group.check_deg, group.variant), measure.name if place else ""
                parts = describe_eye(group.eye), describe_stimulus(*stimulus), on and f"on {on}"
                new = Course(
                    ", ".join(filter(None, parts)),
                    group.eye,
                    group.check_deg,
                    measure.main_peak,
                    {},
                    {},
                    [],
                )
                course = found.setdefault((on, measure.main_peak, *stimulus, group.eye), new)
                course.visits[number] = group
                course.runs[number] = [
                    run
                    for run in measure.runs
                    if (run.step.eye, run.stimulus) == (group.eye, stimulus)
                ]
    if not (courses := [course for course in found.values() if len(course.visits) > 1]):
        raise InputError("No two of these exams measured peaks for the same eye and stimulus.")
    for course in courses:
        first, *later = course.visits
        pairs = {*pairwise(course.visits), *((first, number) for number in later)}
        course.steps.extend(
            _step(course, *pair, least_change_ms) for pair in sorted(pairs, key=lambda p: p[::-1])
        )
    if alone := [course.title for course in found.values() if len(course.visits) == 1]:
        warnings.append(f"Recorded at one visit only, and not compared: {'; '.join(alone)}.")
    if any(not m.main_peak for exam in exams.values() for m in exam.measures):
        warnings.append("Responses without peaks, such as steady ones, are not compared.")
    for step in (step for course in courses for step in course.steps if step.settings_that_differ):
        unlike = "; ".join(step.settings_that_differ)
        warnings.append(f"Visits {step.earlier} and {step.later} differ in {unlike}.")
    placed = [
        (f"Visit {n}", flag) for n, each in enumerate(exams.values(), 1) for flag in each.flags
    ]
    flags = [
        *(Flag("unlike", text) for text in dict.fromkeys(warnings)),
        *merged(placed, len(exams)),
    ]
    return Visits(exams, courses, least_change_ms, flags)


def _check(exams: Mapping[Path, ExamResult], same_person: bool) -> Iterator[str]:
    if len(exams) < 2:
        raise InputError("Give the folders of two or more exams of one person.")
    if len({exam.record.simulated for exam in exams.values()}) > 1:
        raise InputError("Some of these exams are simulated and some are real. Give one kind.")
    labels = {f: exam.record.settings.subject.strip() for f, exam in exams.items()}
    if len({label.casefold() for label in labels.values()}) > 1 and not same_person:
        listed = ", ".join(f"'{label}' in {folder}" for folder, label in labels.items())
        raise InputError(f"The subjects differ: {listed}. If they are one, give --same-person.")
    if not any(labels.values()):
        yield "No exam names its subject, so nothing shows that they are of one person."
    if len({exam.record.settings.person.sex for exam in exams.values()} - {None}) > 1:
        yield "The subject's sex differs between the exams. Are they of one person?"


def _step(course: Course, earlier: int, later: int, least_change_ms: float) -> VisitChange:
    runs = course.runs[earlier], course.runs[later]
    unlike = differences(*(stated(each, circumstances) for each in runs))
    then, now = (course.visits[number].peaks.get(course.peak) for number in (earlier, later))
    if not (then and now):
        states = (_state(course.visits[number], course.peak) for number in (earlier, later))
        return VisitChange(
            earlier, later, None, None, unlike, "{}, then {}: not compared".format(*states)
        )
    time = _in_time(then, now, [*runs[0], *runs[1]], least_change_ms)
    size = _in_size(then, now)
    said = [f"{course.peak} {abs(time.value):.1f} ms {'later' if time.value > 0 else 'earlier'}"]
    said[0] += _verdict_text(time, f"{time.limit:.1f} ms")
    if size:
        said.append(
            f"amplitude × {size.value:.2f}{_verdict_text(size, f'a factor of {size.limit:.1f}')}"
        )
    if unlike and "change" in (time.verdict, size and size.verdict):
        said.append("settings differ, and may be the cause")
    return VisitChange(earlier, later, time, size, unlike, "; ".join(said))


def _in_time(
    then: PeakEstimate, now: PeakEstimate, runs: Sequence[Recorded], least_change_ms: float
) -> Difference:
    errors = (each.time_ms.error for each in (then, now))
    # A peak that was placed by hand has none.
    noise = Z95 * math.hypot(*(ASSUMED_MS if error is None else error for error in errors))
    budgets = [budget for run in runs if (budget := run.result.timing.budget)]
    clock = max((each.earlier_ms + each.later_ms for each in budgets), default=0)
    value, limit = (
        now.time_ms.number - then.time_ms.number,
        math.hypot(least_change_ms, noise) + clock,
    )
    kinds = set(map(kind_of_timing, runs))
    if len(kinds) > 1 and any(kind.startswith("uncorrected") for kind in kinds):
        return Difference(value, limit, "not comparable")
    return Difference(value, limit, "change" if abs(value) > limit else "within variation")


def _in_size(then: PeakEstimate, now: PeakEstimate) -> Difference | None:
    sizes = then.amplitude_uv, now.amplitude_uv
    if min(each.number for each in sizes) <= 0:
        return None
    shares = ((each.error or 0) / each.number for each in sizes)
    limit = math.exp(min(Z95 * math.hypot(AMPLITUDE_SHARE, AMPLITUDE_SHARE, *shares), 20))
    value = sizes[1].number / sizes[0].number
    return Difference(
        value, limit, "change" if max(value, 1 / value) > limit else "within variation"
    )


def _verdict_text(difference: Difference, limit: str) -> str:
    if difference.verdict == "not comparable":
        return ", but not comparable, as the display's lag is in one and not in the other"
    return f", {'a CHANGE beyond' if difference.verdict == 'change' else 'within'} {limit}"


def _state(group: Replicates, peak: str) -> str:
    return f"a {peak}" if peak in group.peaks else group.absence
