"""An exam's stored runs, read back and compared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from daq.files.toml import validated
from stimulus.settings import StimulusSettings
from veplab.exam.circumstances import circumstances, differences, protocol, stated, values_in
from veplab.exam.comparisons import AgainstNorm, Comparison, Recorded, against_norms, compare
from veplab.exam.estimates import ASSUMED_MS, ASSUMED_SHARE
from veplab.exam.iscev import StandardCheck, against_iscev
from veplab.exam.lateral import Lateral, Sides, laterals
from veplab.exam.norms import Norms
from veplab.exam.plan import Step, describe_eye, describe_stimulus
from veplab.exam.record import Exam, Record, Take
from veplab.measures.retina import eye_of
from veplab.results.changes import Change, standing
from veplab.results.names import CHANGES
from veplab.results.summary import Summary, read_reviewed, read_summary, read_traces
from veplab.settings import Eye, Person, Settings


@dataclass(frozen=True)
class ExamResult:
    """The limits and the standard's figures go by the first measure."""

    #: With the limits and the person that a reviewer has given.
    record: Record
    #: Each condition of each run, with its first measure.
    runs: list[Recorded]
    main_peak: str
    measures: list[Comparison]
    lateral: list[tuple[Lateral, dict[Eye, Sides]]]
    norms: list[AgainstNorm]
    iscev: list[StandardCheck]
    warnings: list[str]
    #: What was changed in review, and comments.
    changes: list[str]

    @property
    def started(self) -> datetime:
        return datetime.fromisoformat(self.record.started)

    @property
    def standard(self) -> list[Recorded]:
        """The runs of the exam's own stimulus, with the first measure."""
        return [run for run in self.measures[0].runs if not run.variant]

    def values(self) -> dict[str, Any]:
        """For exam.json, which repeats the first measure's."""
        each = [
            {"name": m.name, "main_peak": m.main_peak, "replicates": m.replicates, "eyes": m.eyes}
            for m in self.measures
        ]
        lateral = [numbers for numbers, _ in self.lateral]
        values = {**each[0], **vars(self), "measures": each, "lateral": lateral}
        del values["record"], values["runs"], values["name"]
        return to_jsonable_python(values)


def exam_result(exam: Exam, amended: bool = False) -> ExamResult:
    """As it was recorded, or `amended` by the changes that were made in review."""
    own = standing(exam.folder) if amended else []
    record, changes = _amended(exam.record, own), list(map(str, own))
    runs: list[Recorded] = []
    left_out = []
    for step, take in ((step, take) for step in record.plan.steps if (take := exam.used(step))):
        folder = exam.folder / take.folder
        folder, result = read_reviewed(folder) if amended else (folder, read_summary(folder))
        changes += [f"{take.folder}: {change}" for change in result.review]
        if result.left_out:
            left_out.append(take.folder)
        else:
            runs += _read(record, step, take, folder, result)
    alike: dict[tuple[str, str], list[Recorded]] = {}
    for name, each in (named for run in runs for named in _measures(run)):
        alike.setdefault((name, each.measure.main_peak), []).append(each)
    first, *_ = measures = [compare(each) for each in alike.values() or [[]]]
    weak = (text for each in measures for text in _weak(each, len(measures) > 1))
    warnings = list(dict.fromkeys([*_unlike(runs), *weak, *_of_runs(runs)]))
    if missing := [step.name for step in record.plan.steps if not exam.used(step)]:
        warnings.insert(0, f"The exam is not finished. It lacks: {', '.join(missing)}.")
    if left_out:
        warnings.insert(0, f"Left out in review: {', '.join(left_out)}.")
    lateral = list(laterals(runs))
    if record.settings.peaks.lateral and not lateral:
        warnings.append("The channels of peaks.lateral were not both recorded, or one was bad.")
    if record.norms and (variants := dict.fromkeys(r.variant for r in first.runs if r.variant)):
        warnings.append(f"The lab's limits were not applied to: {'; '.join(variants)}.")
    norms, person, own_stimulus = (
        record.norms,
        record.settings.person,
        [r for r in first.runs if not r.variant],
    )
    standard = [run for run in own_stimulus if run.is_transient_vep]
    standard = standard if record.settings.stimulus.field == "full" else []
    return ExamResult(
        record,
        runs,
        first.main_peak if runs else record.settings.peak_set.main,
        measures,
        lateral,
        list(against_norms(first, norms.limits_for(person) if norms else ())),
        against_iscev(standard, [g for g in first.replicates if not g.variant]) if standard else [],
        [*warnings, *(_of_norms(norms, person, own_stimulus) if norms else ())],
        changes,
    )


def _amended(record: Record, changes: Sequence[Change]) -> Record:
    for change in changes:
        if change.action == "norms":
            norms = change.norms and validated(Norms, change.norms, CHANGES)
            record = record.model_copy(update={"norms": norms})
        elif change.person:
            settings = record.settings.model_copy(update={"person": change.person})
            record = record.model_copy(update={"settings": settings})
    return record


def _read(
    record: Record, step: Step, take: Take, folder: Path, result: Summary
) -> Iterator[Recorded]:
    """Each condition of the stimulus or, of someone else's codes, the commonest."""
    conditions, stimulus = read_traces(folder, result), result.settings.stimulus
    if not result.settings.quotas:
        conditions = (max(conditions, key=lambda each: each.condition.accepted),)
    usual = _words(record.settings.stimulus, record.settings)
    for traces in conditions:
        shown = stimulus.by_code.get(traces.condition.name, stimulus)
        size = shown.check_deg if shown.has_checks else None
        variant = ", ".join(word for word in _words(shown, result.settings) if word not in usual)
        yield Recorded(step, take, result, traces, traces.condition.measures[0], size, variant)


def _measures(run: Recorded) -> Iterator[tuple[str, Recorded]]:
    """Each under the name by which it is compared.

    The first goes without its own, which a bad electrode may have changed. A pattern ERG goes by
    the eye that its channel is at, and is left out if that was covered.
    """
    for place, measure in enumerate(run.traces.condition.measures):
        each, is_retinal = replace(run, measure=measure), measure.name in run.result.perg_channels
        if not (is_retinal and (eye := eye_of(measure.name))):
            yield measure.name if place or is_retinal else "", each
        elif run.step.eye in (eye, "both"):
            yield "each eye's own", replace(each, step=replace(run.step, eye=eye))


def _words(stimulus: StimulusSettings, settings: Settings) -> list[str]:
    words = [word for name, word in stimulus.words.items() if name != "check_deg"]
    hz = settings.steady.frequency_hz or stimulus.rate_hz
    return [*words, f"{round(2 * hz) / 2 if hz > 5 else hz:.3g} a second"]


def _unlike(runs: Sequence[Recorded]) -> Iterator[str]:
    """A difference between runs that were not made alike need not be the subject's."""
    alike: dict[tuple[str, str], list[Recorded]] = {}
    for run in runs:
        alike.setdefault((run.variant, run.measure.main_peak), []).append(run)
    for group in alike.values():
        for name, values in values_in(group, circumstances).items():
            if len(values) > 1:
                listed = ", ".join(values)
                yield f"The runs differ in {name} ({listed}), which may bias comparisons."


def _of_norms(norms: Norms, person: Person, runs: Sequence[Recorded]) -> Iterator[str]:
    yield from (*norms.warnings, *norms.doubts_for(person))
    if unlike := "; ".join(differences(stated(runs, protocol), norms.protocol)):
        yield f"The limits may not hold: this exam and their controls differ in {unlike}."


def _weak(comparison: Comparison, is_one_of_several: bool) -> Iterator[str]:
    on, main = f", on {comparison.name}" * is_one_of_several, comparison.main_peak
    for group in comparison.replicates:
        stimulus = describe_stimulus(group.check_deg, group.variant) or "no checks"
        where = f"{describe_eye(group.eye)}, {stimulus}{on}"
        if group.outcome == "not measured":
            yield f"{where}: not measured, so whether there is a response is unknown."
        elif group.outcome == "detected" and not main:
            continue
        elif group.outcome == "detected" and not group.runs_with_peak:
            yield f"{where}: there is a response, but its {main} is unclear."
        elif group.on_scalp and not group.runs_with_peak:
            yield f"{where}: there is a response on the scalp, but none that could be measured."
        elif not group.runs_with_peak:
            yield f"{where}: no response was detected."
        elif group.runs_with_peak < group.runs_measured:
            yield f"{where}: only {group.runs_with_peak} of {group.runs} runs gave a {main}."
        if group.times_agree is False:
            yield f"{where}: the replicates' times differ by more than their intervals explain."
    if comparison.eyes and all(group.runs_with_peak < 2 for group in comparison.replicates):
        yield (
            "No replicates show how much runs vary, so the intervals between the eyes assume a "
            f"standard deviation of {ASSUMED_MS:g} ms and {ASSUMED_SHARE:.0%}."
        )


def _of_runs(runs: Sequence[Recorded]) -> Iterator[str]:
    """Each warning once, with the runs that have it."""
    holders: dict[str, dict[str, None]] = {}
    for run in runs:
        timing, condition, texts = run.result.timing, run.traces.condition, [*run.result.warnings]
        for measure in condition.measures:
            on = f"On {measure.name}: " * (len(condition.measures) > 1)
            on = f"'{condition.name}': {on}" if run.result.settings.quotas else on
            texts += [on + hint for hint in measure.hints]
            texts += [measure.statement] * (measure.outcome == "not measured")
        texts += condition.scalp.hints if condition.scalp else ()
        if timing.method == "uncorrected":
            texts.append(timing.statement)
        if len(run.result.conditions) > 1 and not run.result.settings.quotas:
            texts.append(f"Of several conditions, '{condition.name}' is shown: see --event.")
        for text in texts:
            holders.setdefault(text, {})[run.take.folder] = None
    folders = {run.take.folder for run in runs}
    for text, names in holders.items():
        yield f"{'Every run' if len(names) == len(folders) else ', '.join(names)}: {text}"
