"""The runs of a study: whose each is, what it is of, and why any cannot be used."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.files.channels import unique_names
from daq.files.codes import as_sent
from daq.files.formats import is_recording
from veplab.averaging.traces import Condition
from veplab.flags import Flag
from veplab.protocols import protocol_of
from veplab.results.run import Run, find_runs
from veplab.results.summary import Summary
from veplab.study.batch_folder import bids_subject, listed_in
from veplab.study.participants import Participants

#: A condition of the study: its name, and then what tells its kinds apart, as "left eye" does.
Label = tuple[str, ...]


@dataclass(frozen=True)
class Member:
    name: str
    person: str
    #: None, with a `problem`, if it cannot be used.
    run: Run | None
    problem: Flag | None = None
    #: Nothing but its own name says whose it is.
    is_nameless: bool = False
    #: What the participants' table says.
    details: Mapping[str, str] = field(default_factory=dict)
    occasion: str = ""
    is_listed: bool = False

    @property
    def result(self) -> Summary:
        assert self.run, self.name
        return self.run.summary

    def unused(self, code: str, why: str) -> "Member":
        return replace(self, run=None, problem=Flag(code, f"{self.name} is not used: {why}"))


def find_members(
    tops: Sequence[Path], automatic: bool, participants: Participants | None
) -> list[Member]:
    members = [_named(each, participants) for each in _found(tops, automatic)]
    if participants and not any(each.is_listed for each in members):
        raise InputError(
            f"{participants.path.name} lists {next(iter(participants.rows.values())).label} and so "
            f"on, and none of the recordings, such as {members[0].name}. Give it a column "
            "'participant_id' with the subjects' labels, or with how their files' names begin."
        )
    return _made_alike(_each_once(members))


def _found(tops: Sequence[Path], automatic: bool) -> Iterator[Member]:
    for top in tops:
        if not top.is_dir():
            raise InputError(f"{top} is not a folder. Give a batch's output, or a folder of runs.")
    folders = (each for top in tops for each in (top, *sorted(top.glob("[!.]*/"))))
    batches = {folder: found for folder in folders if (found := listed_in(folder))}
    # Two batches may each have a 01.edf, of different people.
    prefixes = unique_names([folder.resolve().name for folder in batches])
    listed = {
        each.folder.resolve(): each._replace(name=f"{prefix}/{each.name}") if prefixes[1:] else each
        for batch, prefix in zip(batches.values(), prefixes, strict=True)
        for each in batch
    }
    for each in (each for each in listed.values() if each.error or not each.folder.is_dir()):
        why = each.error or f"its result is no longer in {each.folder}."
        yield Member(each.name, "", None).unused("not-measured", why)
    try:
        runs = find_runs(tops, automatic)
    except InputError as error:
        if any(is_recording(path) for top in tops for path in top.iterdir()):
            raise InputError(
                f"{error} Average its recordings first, with 'veplab batch'."
            ) from None
        raise
    titles = dict(zip(tops, unique_names([top.resolve().name for top in tops]), strict=True))
    for run in runs:
        top = next((top for top in tops if run.folder.is_relative_to(top)), run.folder)
        within = run.folder.relative_to(top).parts
        if len(tops) > 1 or not within:
            within = (titles.get(top, top.resolve().name), *within)
        name = "/".join(within)
        known = listed.get(run.folder.resolve())
        member = Member(known.name if known else name, "", run)
        try:
            person = run.summary.settings.subject.strip()
        except InputError as error:
            yield member.unused("not-measured", str(error))
            continue
        if run.exam and not person:  # Its runs are of one person, whether or not it names them.
            person = name.rpartition("/")[0] or run.exam.resolve().name
        member = replace(member, person=person)
        yield member.unused("left-out", f"{run.why_unused}.") if run.why_unused else member


def _named(member: Member, participants: Participants | None) -> Member:
    subject = member.person or bids_subject(member.name)
    if found := participants and participants.find(subject, member.name):
        member = replace(member, details=found.details, occasion=found.occasion)
        return replace(member, person=found.label, is_listed=True)
    stem = re.sub(
        r"([-_](epo|raw|ave|eeg))?\.\w+(\.gz)?( step [\d+]+)?$|[-_]average$", "", member.name
    )
    return replace(member, person=subject or stem, is_nameless=not subject)


def _each_once(members: Sequence[Member]) -> list[Member]:
    """A copy of a run, or an average that was made of it again, has the very same waveforms."""
    seen: dict[bytes, Member] = {}
    kept = []
    for member in members:
        try:
            waves = [each.mean for each in member.run.traces()] if member.run else []
        except InputError as error:
            member, waves = member.unused("not-measured", str(error)), []
        if any(each.any() for each in waves):
            digest = hashlib.sha256(b"".join(each.tobytes() for each in waves)).digest()
            if (first := seen.setdefault(digest, member)) is not member:
                member = member.unused("left-out", f"it has the same data as {first.name}.")
                member = replace(member, person=first.person) if member.is_nameless else member
        elif member.run:
            member = member.unused("not-measured", "it has no accepted sweep.")
        kept.append(member)
    return kept


def _processing(result: Summary) -> dict[str, Any]:
    """What changes a waveform or its times. None is not known, and so fits all."""
    settings, band = result.settings, result.settings.filter
    return {
        "origin": "simulated" if result.simulated else "a person",
        "high-pass": "none" if band.drift == "none" else f"{band.highpass_hz:g} Hz",
        "low-pass": f"{band.lowpass_hz:g} Hz" if band.lowpass_hz else "none",
        "baseline": settings.average.baseline_ms,
        "reference": result.reference and result.reference.upper(),
        "display's lag": "uncorrected" if result.timing.method == "uncorrected" else "corrected",
        **{f"metric {name}": tuple(metric) for name, metric in settings.metrics.items()},
    }


def _made_alike(members: Sequence[Member]) -> list[Member]:
    """Runs that were made otherwise than most would bring their difference into every result."""
    made = [_processing(each.result) if each.run else {} for each in members]
    counts = Counter(item for own in made for item in own.items() if item[1] is not None)
    usual: dict[str, Any] = {}
    for (name, value), _ in counts.most_common():
        usual.setdefault(name, value)
    kept = []
    for member, own in zip(members, made, strict=True):
        unlike = (name for name, value in own.items() if value not in (None, usual.get(name)))
        if odd := next(unlike, None):
            why = f"its {odd} is {own[odd]}, and that of most is {usual[odd]}."
            member = member.unused("unlike", f"{why} Average all with the same options.")
        kept.append(member)
    return kept


def labelling(members: Sequence[Member]) -> Callable[[Member, Condition], Label]:
    """Conditions of one name are kept apart by whatever else differs among them."""
    seen: dict[tuple[str, str], set[str]] = {}
    for member in members:
        for condition in member.result.conditions:
            for what, value in _circumstances(member, condition).items():
                seen.setdefault((plain_name(condition.name), what), set()).add(value)

    def label(member: Member, condition: Condition) -> Label:
        name, own = plain_name(condition.name), _circumstances(member, condition).items()
        return name, *(value for what, value in own if value and len(seen[name, what]) > 1)

    return label


def plain_name(name: str) -> str:
    """Without BrainVision's prefix, and a clinical system's number for a replicate."""
    return re.sub(r" #\d+$", "", as_sent(name))


def _circumstances(member: Member, condition: Condition) -> dict[str, str]:
    result, first = member.result, condition.measures[0]
    settings = result.settings
    entities = dict(re.findall(r"(?:^|[_/])([a-z]+)-([^\W_]+)", member.name))
    eye = settings.eye and f"{settings.eye} eye{'s' if settings.eye == 'both' else ''}"
    shown = settings.stimulus.by_code.get(condition.name, settings.stimulus)
    is_bids = bids_subject(member.name) and not member.occasion
    is_known = bool(result.started) and shown.has_checks
    return {
        "occasion": member.occasion,
        **{name: entities.get(name, "") for name in ("ses", "task", "acq") if is_bids},
        "protocol": protocol_of(settings).title,
        "frequency": f"{first.frequency_hz:.0f} Hz" if first.frequency_hz else "",
        "eye": eye or "",
        "checks": f"{shown.check_deg:g}°" if is_known else "",
        "contrast": f"{shown.contrast:.0%} contrast" if is_known else "",
        "field": f"{shown.field} field" if is_known else "",
    }
