"""One person's exams over time.

A run's interval says nothing of how much a healthy person varies from one visit to the next. On
one commercial system the least detectable change was 8 to 15 ms, and amplitudes varied by 21 to
33% (Trevino and others, 2018).
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

from daq.errors import InputError
from veplab.exam.circumstances import circumstances, differences, kind_of_timing, stated
from veplab.exam.comparisons import PeakEstimate, Recorded, Replicates
from veplab.exam.estimates import ASSUMED_MS
from veplab.exam.plan import describe_group
from veplab.exam.result import ExamResult
from veplab.flags import Flag, merged
from veplab.measures.estimate import Z95
from veplab.settings import Eye

LEAST_CHANGE_MS, AMPLITUDE_SHARE = 10.0, 0.27
#: A limit so many times the least change is explained.
_WIDE = 1.5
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
    #: Set if only one of the two visits has a response.
    response: Literal["lost", "gained"] | None = None

    @property
    def is_change(self) -> bool:
        verdicts = [each.verdict for each in (self.time_ms, self.amplitude_ratio) if each]
        return bool(self.response) or "change" in verdicts


@dataclass(frozen=True)
class Course:
    """One eye with one stimulus, on one measure."""

    title: str
    eye: Eye
    check_deg: float | None
    peak: str
    #: By visit.
    visits: dict[int, Replicates]
    steps: list[VisitChange]


@dataclass(frozen=True)
class Visits:
    exams: dict[Path, ExamResult]
    courses: list[Course]
    least_change_ms: float
    flags: list[Flag]

    @property
    def headline(self) -> list[str]:
        """Responses that were lost or gained, then changes, then what could not be tested."""
        steps = [
            (f"{course.title}, visit {step.earlier} to {step.later}", step)
            for course in self.courses
            for step in course.steps
        ]
        steps.sort(key=lambda each: not each[1].response)
        lines = [f"{where}: {step.statement}." for where, step in steps if step.is_change]
        lines = lines or ["No difference that could be tested passes the variation between visits."]
        untested = [
            where
            for where, step in steps
            if not step.response and (not step.time_ms or step.time_ms.verdict == "not comparable")
        ]
        return [*lines, f"Times not compared: {'; '.join(untested)}."] if untested else lines


def follow(exams: Mapping[Path, ExamResult], least_change_ms: float, same_person: bool) -> Visits:
    """The exams in order of time, with each course that two or more of them have."""
    exams = dict(sorted(exams.items(), key=lambda item: item[1].started))
    flags = [Flag("subject", text) for text in _check(exams, same_person)]
    found = list(_courses(exams.values(), least_change_ms))
    if not (courses := [course for course in found if course.steps]):
        raise InputError("No two of these exams measured peaks for the same eye and stimulus.")
    if alone := [course.title for course in found if not course.steps]:
        flags.append(Flag("not-compared", f"Recorded at one visit only: {'; '.join(alone)}."))
    if any(not m.main_peak for exam in exams.values() for m in exam.measures):
        flags.append(Flag("not-compared", "Responses without peaks are not compared."))
    for step in (step for course in courses for step in course.steps if step.settings_that_differ):
        unlike = "; ".join(step.settings_that_differ)
        flags.append(Flag("unlike", f"Visits {step.earlier} and {step.later} differ in {unlike}."))
    placed = [
        (f"Visit {n}", flag) for n, each in enumerate(exams.values(), 1) for flag in each.flags
    ]
    flags = [*dict.fromkeys(flags), *merged(placed, len(exams))]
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


def _courses(exams: Iterable[ExamResult], least_change_ms: float) -> Iterator[Course]:
    """Each visit is set against the one before it, and against the first."""
    found: dict[tuple[str, Eye, float | None, str], dict[int, Replicates]] = {}
    for number, exam in enumerate(exams, 1):
        for place, measure in enumerate(exam.measures):
            on = f", on {measure.name}" if place else ""
            for group in measure.replicates if measure.main_peak else ():
                title = describe_group(group.eye, group.check_deg, group.variant) + on
                key = title, group.eye, group.check_deg, measure.main_peak
                found.setdefault(key, {})[number] = group
    for key, visits in found.items():
        first, *later = visits
        pairs = {*pairwise(visits), *((first, number) for number in later)}
        in_order = sorted(pairs, key=lambda pair: pair[::-1])
        yield Course(*key, visits, [_step(visits, *pair, least_change_ms) for pair in in_order])


def _step(
    visits: Mapping[int, Replicates], earlier: int, later: int, least_change_ms: float
) -> VisitChange:
    then, now = visits[earlier], visits[later]
    peak = now.recorded[0].measure.main_peak
    unlike = differences(stated(then.recorded, circumstances), stated(now.recorded, circumstances))
    if not (then.main and now.main):
        return VisitChange(earlier, later, None, None, unlike, *_without_a_peak(then, now, unlike))
    time = _in_time(then.main, now.main, [*then.recorded, *now.recorded], least_change_ms)
    size = _in_size(then.main, now.main)
    shift = f"{abs(time.value):.1f} ms {'later' if time.value > 0 else 'earlier'}"
    said = [f"{peak} {shift}, {_verdict_text(time, f'{time.limit:.1f} ms')}"]
    if time.verdict == "within variation" and time.limit > _WIDE * least_change_ms:
        said[0] += (
            ", which is wide because of the exams' noise, scatter between replicates or timing"
        )
    if size:
        verdict = _verdict_text(size, f"a factor of {size.limit:.1f}")
        said.append(f"amplitude × {size.value:.2f}, {verdict}")
    if unlike and "change" in (time.verdict, size and size.verdict):
        said.append("settings differ, and may be the cause")
    return VisitChange(earlier, later, time, size, unlike, "; ".join(said))


def _without_a_peak(
    then: Replicates, now: Replicates, unlike: Sequence[str]
) -> tuple[str, Literal["lost", "gained"] | None]:
    def described(group: Replicates) -> str:
        size = group.main and group.main.amplitude_uv
        return f"{size.label} {size.value_text}" if size else group.absence

    both = f"{described(then)}, then {described(now)}"
    present, absent = (now, then) if then.has_no_response else (then, now)
    if not (absent.has_no_response and (present.main or present.outcome == "detected")):
        return f"{both}: not compared", None
    response: Literal["lost", "gained"] = "lost" if absent is now else "gained"
    said = [f"the response was {response.upper()}: {both}"]
    if present.main and present.main.amplitude_uv.number < (absent.detectable_uv or 0):
        said.append("noise alone may have hidden it")
    if unlike:
        said.append("settings differ, and may be the cause")
    return "; ".join(said), response


def _in_time(
    then: PeakEstimate, now: PeakEstimate, runs: Sequence[Recorded], least_change_ms: float
) -> Difference:
    errors = (each.time_ms.error for each in (then, now))
    # A peak that was placed by hand has none.
    noise = Z95 * math.hypot(*(ASSUMED_MS if error is None else error for error in errors))
    budgets = [budget for run in runs if (budget := run.result.timing.budget)]
    clock = max((each.earlier_ms + each.later_ms for each in budgets), default=0)
    value = now.time_ms.number - then.time_ms.number
    limit = math.hypot(least_change_ms, noise) + clock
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
        return "but not comparable, as their display lags are not corrected alike"
    return f"{'a CHANGE beyond' if difference.verdict == 'change' else 'within'} {limit}"
