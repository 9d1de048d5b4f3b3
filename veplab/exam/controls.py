"""The lab's limits, from its controls' exams.

A limit is that of the 95% prediction interval for one more healthy person. Times are taken to be
normal, and amplitudes and thresholds log-normal. The two eyes of a person are not two
controls.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from daq.errors import InputError
from veplab.exam.circumstances import basis_of_limits, circumstances, differences, stated, varying
from veplab.exam.comparisons import grouped
from veplab.exam.norms import BETWEEN_EYES, Norm
from veplab.exam.plan import describe_size
from veplab.exam.result import ExamResult
from veplab.flags import Flag
from veplab.settings import Person

FEWEST, FEWEST_IN_A_GROUP = 10, 20
_AGES = (0, 1, 5, 18, 40, 60, 121)
_Z = float(stats.norm.ppf(0.975))
# Of the 90% interval of a limit.
_ENDS = np.array([0.05, 0.95])
# In robust standard deviations.
_FAR = 4.0


@dataclass(frozen=True)
class ControlLimits:
    norms: list[Norm]
    protocol: dict[str, str]
    controls: int
    warnings: list[str]
    #: What qualifies the controls' numbers, each code once.
    flags: list[Flag]


#: By exam, the time and the logarithm of the amplitude of each eye that has them. Where a
#: protocol has a key metric instead, both are its logarithm.
_Controls = Mapping[Path, NDArray[np.float64]]


def make_limits(exams: Mapping[Path, ExamResult]) -> ControlLimits:
    warnings: list[str] = []
    chosen = _one_each(exams, warnings)
    shared = _shared_protocol(chosen)
    people = {folder: exam.record.settings.person for folder, exam in chosen.items()}
    if len(people) < FEWEST:
        raise InputError(
            f"Limits need the exams of {FEWEST} or more people, and these are of {len(people)}. "
            "Exams with one --subject label count as one person."
        )
    norms: list[Norm] = []
    key = next(iter(chosen.values())).measures[0].key_metric
    for size, tested in _by_size(chosen).items():
        found = {folder: eyes for folder, eyes in tested.items() if len(eyes)}
        warnings += _warnings(size, shared["peak"], key, tested, found)
        for group, members in _groups({folder: people[folder] for folder in found}):
            own = list(
                _norms([found[folder] for folder in members], size, shared["peak"], key, group)
            )
            if group and not key and not any(norm.measure in BETWEEN_EYES for norm in own):
                warnings.append(
                    f"{describe_size(size)}, {own[0].group}: fewer than {FEWEST_IN_A_GROUP} have "
                    f"a {shared['peak']} from each eye, so they get no limits between the eyes of "
                    "their own."
                )
            norms += own
    if not norms:
        raise InputError(f"No check size has {FEWEST} controls with a result. {' '.join(warnings)}")
    ages = [each.age_years for each in people.values() if each.age_years is not None]
    if ages:
        shared["ages"] = f"{min(ages):g} to {max(ages):g}"
    if len(ages) < len(people):
        warnings.append(f"{len(people) - len(ages)} controls have no age. Give it in review.")
    runs = [run for exam in chosen.values() for run in exam.standard]
    for name, values in varying(runs, circumstances).items():
        if name != "their timing":
            warnings.append(f"The controls differ in {name} ({', '.join(values[:6])}).")
    return ControlLimits(norms, shared, len(people), warnings, list(_flags(chosen)))


def _flags(exams: Mapping[Path, ExamResult]) -> Iterator[Flag]:
    found: dict[str, dict[Path, str]] = {}
    for folder, exam in exams.items():
        for flag in (flag for run in exam.standard for flag in run.flags):
            found.setdefault(flag.code, {}).setdefault(folder, flag.text)
    for code, texts in found.items():
        folder, text = next(iter(texts.items()))
        yield Flag(code, f"In {len(texts)} of {len(exams)} controls, such as {folder}: {text}")


def _one_each(exams: Mapping[Path, ExamResult], warnings: list[str]) -> dict[Path, ExamResult]:
    """A person's first exam. Nameless ones are told apart by their samples."""
    first: dict[object, Path] = {}
    for folder, exam in sorted(exams.items(), key=lambda item: item[1].started):
        if not exam.standard or not (exam.measures[0].main_peak or exam.measures[0].key_metric):
            raise InputError(f"{folder} has no run with peaks or a threshold. Leave it out.")
        label = exam.record.settings.subject.strip().casefold()
        kept = first.setdefault(label or exam.standard[0].wave[1].tobytes(), folder)
        if kept != folder:
            warnings.append(f"{folder} is left out, being of the same person as {kept}.")
    return {folder: exams[folder] for folder in first.values()}


def _shared_protocol(exams: Mapping[Path, ExamResult]) -> dict[str, str]:
    protocols = {folder: stated(exam.standard, basis_of_limits) for folder, exam in exams.items()}
    usual = max(protocols.values(), key=list(protocols.values()).count)
    for folder, exam in exams.items():
        within = varying(exam.standard, basis_of_limits)
        mixed = [f"{name} ({', '.join(values)})" for name, values in within.items()]
        if unlike := mixed or differences(protocols[folder], usual):
            what = f"The runs of {folder} differ" if mixed else f"{folder} and most others differ"
            raise InputError(
                f"{what} in {'; '.join(unlike)}. Limits hold for one protocol and one kind of "
                "timing: leave it out, or make limits for each."
            )
    return usual


def _by_size(exams: Mapping[Path, ExamResult]) -> Mapping[float | None, _Controls]:
    found: dict[float | None, dict[Path, NDArray[np.float64]]] = {}
    for folder, exam in exams.items():
        groups = exam.measures[0].standard
        groups = [group for group in groups if group.eye != "both"] or groups
        for size, eyes in grouped(groups, lambda group: group.check_deg).items():
            peaks = [eye.main for eye in eyes if eye.main and eye.main.amplitude_uv.number > 0]
            rows = [(peak.time_ms.number, math.log(peak.amplitude_uv.number)) for peak in peaks]
            rows += [(math.log(eye.key.number),) * 2 for eye in eyes if eye.key]
            found.setdefault(size, {})[folder] = np.array(rows)
    return found


def _warnings(
    size: float | None, peak: str, key: str | None, tested: _Controls, found: _Controls
) -> Iterator[str]:
    title = describe_size(size)
    if without := [str(folder) for folder in tested if folder not in found]:
        biased = "limits are too narrow" if key else "lowest amplitude is too high"
        yield f"{title}: no {key or peak} in {', '.join(without)}, so the {biased}."
    if len(found) < FEWEST:
        yield f"{title}: {len(found)} controls are too few, so there are no limits."
        return
    if len(found) < FEWEST_IN_A_GROUP:
        yield f"{title}: {len(found)} controls are few, so the limits are wide and uncertain."
    if not key and (pairs := sum(len(eyes) == 2 for eyes in found.values())) < FEWEST:
        yield (
            f"{title}: there are no limits between the eyes. Those need {FEWEST} controls with a "
            f"{peak} from each eye, and {pairs} have that."
        )
    values = np.concatenate(list(found.values()))
    middle, spread = np.median(values, 0), stats.median_abs_deviation(values, scale="normal")
    if far := [str(f) for f, eyes in found.items() if (abs(eyes - middle) > _FAR * spread).any()]:
        yield f"{title}: far from the others, and worth a review: {', '.join(far)}."


def _groups(controls: Mapping[Path, Person]) -> Iterator[tuple[dict[str, Any], list[Path]]]:
    """All of them, and each part by sex, age or both that is large enough."""
    if len(controls) >= FEWEST:
        yield {}, list(controls)
    for ages in ({}, *({"age_from": low, "age_below": high} for low, high in pairwise(_AGES))):
        for sex in (None, "female", "male"):
            group = {**ages, "sex": sex}
            probe = Norm(check_deg=None, peak="", measure="time_ms", low=None, high=None, **group)
            members = [folder for folder, person in controls.items() if probe.is_for(person)]
            if FEWEST_IN_A_GROUP <= len(members) < len(controls):
                yield group, members


def _norms(
    people: Sequence[NDArray[np.float64]],
    size: float | None,
    peak: str,
    key: str | None,
    group: dict[str, Any],
) -> Iterator[Norm]:
    def norm(measure: str, count: int, **sides: NDArray[np.float64]) -> Norm:
        values: dict[str, Any] = {"low": None, "high": None, "controls": count, **group}
        for side, limits in sides.items():
            limit, *interval = limits.round(1 if measure.endswith("_ms") else 2).tolist()
            values |= {side: limit, f"{side}_interval": sorted(interval)}
        return Norm(check_deg=size, peak=peak, measure=measure, **values)

    count, own = len(people), np.array([eyes.mean(0) for eyes in people])
    apart = np.array([eyes[0] - eyes[1] for eyes in people if len(eyes) == 2]).reshape(-1, 2)
    between = np.sqrt((apart**2).sum(0) / max(len(apart), 1))
    # One eye varies by as much as people's means do, and by half of the difference between eyes.
    mean, spread = own.mean(0), np.sqrt(own.var(0, ddof=1) + between**2 / 4 * len(apart) / count)
    predicted = stats.t.ppf(0.975, count - 1) * math.sqrt(1 + 1 / count)
    sure = stats.nct.ppf(_ENDS, count - 1, _Z * math.sqrt(count)) / math.sqrt(count)
    time, size_log = np.outer(spread, [predicted, *sure])
    if key:
        yield norm(key, count, low=np.exp(mean[1] - size_log), high=np.exp(mean[1] + size_log))
        return
    yield norm("time_ms", count, low=mean[0] - time, high=mean[0] + time)
    yield norm("amplitude_uv", count, low=np.exp(mean[1] - size_log))
    if (pairs := len(apart)) >= (FEWEST_IN_A_GROUP if group else FEWEST):
        sure = _Z * np.sqrt(pairs / stats.chi2.ppf(_ENDS, pairs))
        time, size_log = np.outer(between, [stats.t.ppf(0.975, pairs), *sure])
        yield norm("eye_difference_ms", pairs, high=np.maximum(time, 0.1))
        yield norm("amplitude_ratio", pairs, high=np.exp(size_log))
