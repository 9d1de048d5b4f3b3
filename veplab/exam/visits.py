"""One person's exams over time.

A run's interval says nothing of how much a healthy person varies from one visit to the next. On
one commercial system the least detectable change was 8 to 15 ms, and amplitudes varied by 21 to
33% (Trevino and others, 2018).
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

from daq.errors import InputError
from veplab.averaging.delays import Delay, delay_between, later_by
from veplab.exam.circumstances import circumstances, differences, kind_of_timing, stated
from veplab.exam.comparisons import PeakEstimate, Replicates
from veplab.exam.delays import pooled
from veplab.exam.estimates import ASSUMED_MS
from veplab.exam.plan import describe_group
from veplab.exam.result import ExamResult
from veplab.flags import Flag, merged
from veplab.measures.estimate import Z95, Estimate
from veplab.settings import Eye

LEAST_CHANGE_MS, AMPLITUDE_SHARE = 10.0, 0.27
#: By how much a threshold is assumed to vary, which makes a least change of 0.2 log units.
KEY_SHARE = 0.166
#: A limit so many times the least change is explained.
_WIDE = 1.5
_MAY_BE_SETTINGS = "settings differ, and may be the cause"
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
    #: By the whole waveform, of the first measure's courses, and its verdict if it has a value.
    delay: Delay | None = None
    delay_ms: Difference | None = None
    #: Of the key metric, for a protocol that has one in place of peaks.
    ratio: Difference | None = None

    @property
    def is_change(self) -> bool:
        found = (self.time_ms, self.amplitude_ratio, self.delay_ms, self.ratio)
        return bool(self.response) or any(each and each.verdict == "change" for each in found)

    @property
    def has_times(self) -> bool:
        """Or has what stands for them."""
        found = (self.time_ms, self.delay_ms, self.ratio)
        return any(each and each.verdict != "not comparable" for each in found)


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
        untested = [where for where, step in steps if not (step.response or step.has_times)]
        return [*lines, f"Times not compared: {'; '.join(untested)}."] if untested else lines


def follow(exams: Mapping[Path, ExamResult], least_change_ms: float, same_person: bool) -> Visits:
    """The exams in order of time, with each course that two or more of them have."""
    exams = dict(sorted(exams.items(), key=lambda item: item[1].started))
    flags = [Flag("subject", text) for text in _check(exams, same_person)]
    found = list(_courses(exams.values(), least_change_ms))
    if not (courses := [course for course in found if course.steps]):
        raise InputError(
            "No two of these exams measured peaks, or a threshold, for the same eye and stimulus."
        )
    if alone := [course.title for course in found if not course.steps]:
        flags.append(Flag("not-compared", f"Recorded at one visit only: {'; '.join(alone)}."))
    if any(not (m.main_peak or m.key_metric) for exam in exams.values() for m in exam.measures):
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
    of_first_measure = set()
    for number, exam in enumerate(exams, 1):
        for place, measure in enumerate(exam.measures):
            on = f", on {measure.name}" if place else ""
            for group in measure.replicates if measure.main_peak or measure.key_metric else ():
                title = describe_group(group.eye, group.check_deg, group.variant) + on
                key = title, group.eye, group.check_deg, measure.key_metric or measure.main_peak
                found.setdefault(key, {})[number] = group
                if not place and group.recorded[0].protocol.has_scalp_peaks:
                    of_first_measure.add(key)
    for key, visits in found.items():
        first, *later = visits
        pairs = {*pairwise(visits), *((first, number) for number in later)}
        in_order = sorted(pairs, key=lambda pair: pair[::-1])
        steps = [_step(visits, *pair, least_change_ms) for pair in in_order]
        if key in of_first_measure:
            steps = [_with_delay(step, visits, least_change_ms) for step in steps]
        yield Course(*key, visits, steps)


def _step(
    visits: Mapping[int, Replicates], earlier: int, later: int, least_change_ms: float
) -> VisitChange:
    then, now = visits[earlier], visits[later]
    peak = now.recorded[0].measure.main_peak
    unlike = differences(stated(then.recorded, circumstances), stated(now.recorded, circumstances))
    if then.key and now.key:
        ratio = _as_ratio(then.key, now.key, KEY_SHARE)
        verdict = _verdict_text(ratio, f"a factor of {ratio.limit:.1f}")
        said = [f"{now.key.label} × {ratio.value:.2f}, {verdict}"]
        said += [_MAY_BE_SETTINGS] if unlike and ratio.verdict == "change" else []
        return VisitChange(earlier, later, None, None, unlike, "; ".join(said), ratio=ratio)
    if not (then.main and now.main):
        return VisitChange(earlier, later, None, None, unlike, *_without_a_peak(then, now, unlike))
    errors = (each.time_ms.error for each in (then.main, now.main))
    # A peak that was placed by hand has none.
    error = math.hypot(*(ASSUMED_MS if each is None else each for each in errors))
    time = _in_time(
        now.main.time_ms.number - then.main.time_ms.number, error, then, now, least_change_ms
    )
    size = _in_size(then.main, now.main)
    said = [f"{peak} {_shift_text(time)}"]
    if time.verdict == "within variation" and time.limit > _WIDE * least_change_ms:
        said[0] += (
            ", which is wide because of the exams' noise, scatter between replicates or timing"
        )
    if size:
        verdict = _verdict_text(size, f"a factor of {size.limit:.1f}")
        said.append(f"amplitude × {size.value:.2f}, {verdict}")
    if unlike and "change" in (time.verdict, size and size.verdict):
        said.append(_MAY_BE_SETTINGS)
    return VisitChange(earlier, later, time, size, unlike, "; ".join(said))


def _with_delay(
    step: VisitChange, visits: Mapping[int, Replicates], least_change_ms: float
) -> VisitChange:
    then, now = visits[step.earlier], visits[step.later]
    delay = delay_between(*(pooled(visits[n], f"visit {n}") for n in (step.earlier, step.later)))
    if delay.time_ms.value is None:
        said = "" if step.response else f"; {delay.statement.removesuffix('.')}"
        return replace(step, delay=delay, statement=step.statement + said)
    if then.main and now.main:
        delay = delay.beside(
            later_by(then.main.time_ms, now.main.time_ms), now.recorded[0].measure.name
        )
    time = _in_time(delay.time_ms.number, delay.time_ms.error or 0, then, now, least_change_ms)
    about = f"± {Z95 * (delay.time_ms.error or 0):.1f} ms, likeness {delay.likeness.value_text}"
    said = f"; the whole waveform ({about}) {_shift_text(time)}"
    if time.verdict == "change" and step.settings_that_differ and not step.is_change:
        said += f"; {_MAY_BE_SETTINGS}"
    said += delay.remarks and f". {delay.remarks.removesuffix('.')}"
    return replace(step, delay=delay, delay_ms=time, statement=step.statement + said)


def _without_a_peak(
    then: Replicates, now: Replicates, unlike: Sequence[str]
) -> tuple[str, Literal["lost", "gained"] | None]:
    def described(group: Replicates) -> str:
        size = group.main.amplitude_uv if group.main else group.key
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
        said.append(_MAY_BE_SETTINGS)
    return "; ".join(said), response


def _in_time(
    value: float, error: float, then: Replicates, now: Replicates, least_change_ms: float
) -> Difference:
    runs = [*then.recorded, *now.recorded]
    budgets = [budget for run in runs if (budget := run.result.timing.budget)]
    clock = max((each.earlier_ms + each.later_ms for each in budgets), default=0)
    limit = math.hypot(least_change_ms, Z95 * error) + clock
    kinds = set(map(kind_of_timing, runs))
    if len(kinds) > 1 and any(kind.startswith("uncorrected") for kind in kinds):
        return Difference(value, limit, "not comparable")
    return Difference(value, limit, "change" if abs(value) > limit else "within variation")


def _in_size(then: PeakEstimate, now: PeakEstimate) -> Difference | None:
    sizes = then.amplitude_uv, now.amplitude_uv
    if min(each.number for each in sizes) <= 0:
        return None
    return _as_ratio(*sizes, AMPLITUDE_SHARE)


def _as_ratio(then: Estimate, now: Estimate, usual_share: float) -> Difference:
    shares = ((each.error or 0) / each.number for each in (then, now))
    limit = math.exp(min(Z95 * math.hypot(usual_share, usual_share, *shares), 20))
    value = now.number / then.number
    return Difference(
        value, limit, "change" if max(value, 1 / value) > limit else "within variation"
    )


def _shift_text(time: Difference) -> str:
    shift = f"{abs(time.value):.1f} ms {'later' if time.value > 0 else 'earlier'}"
    return f"{shift}, {_verdict_text(time, f'{time.limit:.1f} ms')}"


def _verdict_text(difference: Difference, limit: str) -> str:
    if difference.verdict == "not comparable":
        return "but not comparable, as their display lags are not corrected alike"
    return f"{'a CHANGE beyond' if difference.verdict == 'change' else 'within'} {limit}"
