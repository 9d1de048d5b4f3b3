"""An exam's stored runs, read back and compared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from daq.refusals import validated
from stimulus.settings import StimulusSettings
from veplab.exam.against_norms import AgainstNorm, against_norms
from veplab.exam.circumstances import basis_of_limits, circumstances, differences, stated, varying
from veplab.exam.comparisons import (
    Comparison,
    Recorded,
    compare,
    grouped,
)
from veplab.exam.delays import ExamDelay, exam_delays
from veplab.exam.estimates import ASSUMED_MS, ASSUMED_SHARE
from veplab.exam.fields import FieldComparison, compare_fields
from veplab.exam.iscev import StandardCheck, against_iscev
from veplab.exam.lateral import Lateral, laterals
from veplab.exam.norms import Norms
from veplab.exam.plan import Step, describe_eye, describe_stimulus
from veplab.exam.record import Exam, Record, Take
from veplab.flags import REVIEWED, Flag, merged, to_list
from veplab.measures.measure import detectable_text
from veplab.measures.retina import eye_of
from veplab.protocols import protocol_of
from veplab.results.changes import standing, with_person
from veplab.results.names import CHANGES
from veplab.results.run import Run, open_run
from veplab.settings import Settings


@dataclass(frozen=True)
class ExamResult:
    """The limits and the standard's figures go by the first measure."""

    folder: Path
    #: With the limits and the person that a reviewer has given.
    record: Record
    #: Each condition of each run, with its first measure.
    runs: list[Recorded]
    #: The folders of the runs that a reviewer has left out.
    left_out: list[str]
    #: What was changed in review, and comments.
    changes: list[str]

    @property
    def started(self) -> datetime:
        return datetime.fromisoformat(self.record.started)

    @property
    def notes(self) -> list[tuple[str, str]]:
        """Each with the take in which it was made, whether or not that is used."""
        found = [
            (take.folder + ("" if take.used else " (not used)"), note["text"])
            for take in self.record.runs
            for note in open_run(self.folder / take.folder, automatic=True).notes
        ]
        return [*found, *(("Between runs", text) for text in self.record.visit.notes)]

    @cached_property
    def measures(self) -> list[Comparison]:
        alike: dict[tuple[str, str], list[Recorded]] = {}
        for name, each in (named for run in self.runs for named in _measures(run)):
            alike.setdefault((name, each.measure.main_peak), []).append(each)
        return [compare(each) for each in alike.values() or [[]]]

    @property
    def standard(self) -> list[Recorded]:
        """The runs of the exam's own stimulus, with the first measure."""
        return [run for run in self.measures[0].runs if not run.variant]

    @cached_property
    def lateral(self) -> list[Lateral]:
        return list(laterals(self.runs))

    @cached_property
    def delays(self) -> list[ExamDelay]:
        return exam_delays(self.measures[0])

    @cached_property
    def fields(self) -> FieldComparison | None:
        return compare_fields(self.runs)

    @cached_property
    def norms(self) -> list[AgainstNorm]:
        norms, person = self.record.norms, self.record.settings.person
        return list(against_norms(self.measures[0], norms.limits_for(person) if norms else ()))

    @cached_property
    def iscev(self) -> list[StandardCheck]:
        runs = [run for run in self.standard if run.protocol.standard]
        shown = self.record.settings.stimulus
        if not runs or shown.field != "full" or shown.has_pattern != shown.has_checks:
            return []
        return against_iscev(runs, self.measures[0].standard)

    @cached_property
    def flags(self) -> list[Flag]:
        measures = self.measures
        weak = (flag for each in measures for flag in _weak(each, len(measures) > 1))
        of_runs = _of_runs([run for each in measures for run in each.runs])
        return list(
            dict.fromkeys([*self._lacks(), *_unlike(self.runs), *weak, *of_runs, *self._limits()])
        )

    def _lacks(self) -> Iterator[Flag]:
        record = self.record
        if self.changes:
            yield REVIEWED
        if self.left_out:
            yield Flag("left-out", f"Left out in review: {', '.join(self.left_out)}.")
        used = {take.step for take in record.runs if take.used}
        if missing := [step.name for step in record.plan.steps if step.name not in used]:
            yield Flag("incomplete", f"The exam is not finished. It lacks: {', '.join(missing)}.")
        if record.settings.peaks.lateral and not self.lateral:
            text = "The channels of peaks.lateral were not both recorded, or one was bad."
            yield Flag("bad-channel", text)

    def _limits(self) -> Iterator[Flag]:
        if not (norms := self.record.norms):
            return
        texts = [*norms.warnings, *norms.warnings_for(self.record.settings.person)]
        if variants := dict.fromkeys(run.variant for run in self.measures[0].runs if run.variant):
            texts.append(f"The lab's limits were not applied to: {'; '.join(variants)}.")
        if unlike := "; ".join(differences(stated(self.standard, basis_of_limits), norms.protocol)):
            texts.append(
                f"The limits may not hold: this exam and their controls differ in {unlike}."
            )
        yield from (Flag("limits", text) for text in texts)

    def values(self) -> dict[str, Any]:
        """For exam.json, which repeats the first measure's."""
        values = {
            **self.measures[0].model_dump(exclude={"name"}),
            "norms": self.norms,
            "iscev": self.iscev,
            "flags": self.flags,
            "changes": self.changes,
            "measures": self.measures,
            "lateral": self.lateral,
            "delays": self.delays,
            "sectors_between_eyes": self.fields.sectors if self.fields else [],
            "warnings": [flag.text for flag in to_list(self.flags)],
        }
        return to_jsonable_python(values)


def exam_result(exam: Exam, automatic: bool = False) -> ExamResult:
    """With the changes that were made in review, unless it is to be `automatic`."""
    own = [] if automatic else standing(exam.folder)
    record = exam.record.model_copy(update={"settings": with_person(exam.record.settings, own)})
    for change in (each for each in own if each.action == "norms"):
        record.norms = validated(Norms, change.norms, CHANGES) if change.norms else None
    result = ExamResult(exam.folder, record, [], [], list(map(str, own)))
    for step, take in ((step, take) for step in record.plan.steps if (take := exam.used(step))):
        run = open_run(exam.folder / take.folder, automatic)
        result.changes.extend(f"{take.folder}: {each}" for each in run.changes if each not in own)
        if run.summary.left_out:
            result.left_out.append(take.folder)
        else:
            result.runs.extend(_conditions(record, step, take, run))
    return result


def _conditions(record: Record, step: Step, take: Take, run: Run) -> Iterator[Recorded]:
    """Each condition of the stimulus or, of someone else's codes, the commonest."""
    conditions, settings = run.summary.conditions, run.summary.settings
    if not settings.quotas:
        conditions = [max(conditions, key=lambda each: each.accepted)]
    usual = _words(record.settings.stimulus, record.settings)
    for condition in conditions:
        shown = settings.stimulus.by_code.get(condition.name, settings.stimulus)
        size = shown.check_deg if shown.has_checks else None
        variant = ", ".join(word for word in _words(shown, settings) if word not in usual)
        yield Recorded(step, take, run, condition, condition.measures[0], size, variant)


def _measures(run: Recorded) -> Iterator[tuple[str, Recorded]]:
    """Each under the name by which it is compared.

    The first goes without its own, which a bad electrode may have changed. A pattern ERG goes by
    the eye that its channel is at, and is left out if that was covered.
    """
    for place, measure in enumerate(run.condition.measures):
        each, is_retinal = replace(run, measure=measure), measure.name in run.result.perg_channels
        if not (is_retinal and (eye := eye_of(measure.name))):
            yield measure.name if place or is_retinal else "", each
        elif run.step.eye in (eye, "both"):
            yield "each eye's own", replace(each, step=replace(run.step, eye=eye))


def _words(stimulus: StimulusSettings, settings: Settings) -> list[str]:
    words = [word for name, word in stimulus.words.items() if name != "check_deg"]
    hz = protocol_of(settings).rate_hz
    return [*words, f"{round(2 * hz) / 2 if hz > 5 else hz:.3g} a second"]


def _unlike(runs: Sequence[Recorded]) -> Iterator[Flag]:
    """A difference between runs that were not made alike need not be the subject's."""
    for group in grouped(runs, lambda run: (run.variant, run.measure.main_peak)).values():
        for name, values in varying(group, circumstances).items():
            text = f"The runs differ in {name} ({', '.join(values)}), which may bias comparisons."
            yield Flag("unlike", text)


def _weak(comparison: Comparison, is_one_of_several: bool) -> Iterator[Flag]:
    on, main = f", on {comparison.name}" if is_one_of_several else "", comparison.main_peak
    for group in comparison.replicates:
        stimulus = describe_stimulus(group.check_deg, group.variant) or "no checks"
        where = f"{describe_eye(group.eye)}, {stimulus}{on}"
        size = detectable_text(main, group.detectable_uv)
        if group.outcome == "not measured":
            yield Flag("not-measured", f"{where}: not measured, so there may yet be a response.")
        elif group.outcome == "detected" and not main:
            continue
        elif group.outcome == "detected" and not group.runs_with_peak:
            yield Flag("unclear", f"{where}: there is a response, but its {main} is unclear.")
        elif group.on_scalp and not group.runs_with_peak:
            yield Flag("no-peak", f"{where}: a response on the scalp, but none to measure here.")
        elif not group.runs_with_peak:
            yield Flag("no-peak", f"{where}: no response was detected.{size}")
        elif group.runs_with_peak < group.runs_measured:
            found = f"{group.runs_with_peak} of {group.runs}"
            yield Flag("replicates", f"{where}: only {found} runs gave a {main}.")
        if group.times_agree is False:
            yield Flag("replicates", f"{where}: the times differ more than their noise explains.")
    if comparison.eyes and all(group.runs_with_peak < 2 for group in comparison.replicates):
        yield Flag(
            "replicates",
            "No replicates show how much runs vary, so the intervals between the eyes assume a "
            f"standard deviation of {ASSUMED_MS:g} ms and {ASSUMED_SHARE:.0%}.",
        )


def _of_runs(runs: Sequence[Recorded]) -> list[Flag]:
    """Each once, with the runs that have it. `_weak` has said what a run's outcome means."""
    placed = []
    for run in runs:
        name = run.condition.name
        flags = [flag for flag in run.flags if flag.code not in ("not-detected", "reviewed")]
        if len(run.result.conditions) > 1 and not run.result.settings.quotas:
            flags.append(Flag("events", f"Of several conditions, '{name}' is shown: see --event."))
        for flag in flags:
            where = [f"'{name}': "] if flag.condition and run.result.settings.quotas else []
            if flag.measure and len(run.condition.measures) > 1:
                where.append(f"On {flag.measure}: ")
            placed.append((run.take.folder, Flag(flag.code, "".join([*where, flag.text]))))
    return merged(placed, len({run.take.folder for run in runs}))
