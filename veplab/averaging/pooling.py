"""Several recordings of one person as one, with a break between each and the next."""

import bisect
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, combinations
from typing import cast

import numpy as np
from numpy.typing import NDArray

from daq.clock.budget import AS_STORED
from daq.code_patterns import parts_of
from daq.errors import InputError
from daq.files.channels import find_channel
from daq.files.codes import bare_code, count_codes, match_events
from daq.files.recording import Recording
from daq.stream import NEXT_EPOCH, VOLTAGE_KINDS, Event, Gap
from dsp.rejection import REASONS
from veplab.averaging.journal import Journal
from veplab.averaging.stored import average_recording
from veplab.ledger import BUILD_UP
from veplab.protocols import protocol_of
from veplab.settings import MarkerSettings, Settings, TimingSettings

NEXT_FILE = "next file"
_SAME_RATE = 1e-3
#: Two files hold one recording if so many samples differ by no more than another format rounds.
_COMPARED, _ROUNDING_VOLTS = 500, 0.2e-6


def pooled(
    parts: Sequence[tuple[Recording, Journal | None]], settings: Settings
) -> tuple[Recording, Settings]:
    """Channels are matched by name. Each of veplab's own runs keeps the timing that it had, so
    the settings that are returned correct nothing a second time.
    """
    _check_alike(parts)
    recordings = _spelled_alike([_timed(*part, settings) for part in parts])
    first, names = recordings[0], _names(recordings)
    columns = [_columns(each, first, name) for each, name in zip(recordings, names, strict=True)]
    _check_together(recordings, names, columns)
    starts = [0, *accumulate(each.samples for each in recordings)]

    def read(start: int, stop: int) -> NDArray[np.float64]:
        own = range(max(bisect.bisect(starts, start) - 1, 0), bisect.bisect_left(starts, stop))
        pieces = [
            recordings[n].read(start - starts[n], stop - starts[n])[:, columns[n]]
            for n in own
            if n < len(recordings)
        ]
        return np.concatenate([np.empty((0, len(columns[0]))), *pieces])

    events, gaps, reason = [], list[Gap](), NEXT_EPOCH if first.is_cut else NEXT_FILE
    for each, start in zip(recordings, starts, strict=False):
        own = (event for event in each.events if 0 <= event.sample < each.samples)
        events += [replace(event, sample=event.sample + start) for event in own]
        gaps += [Gap(start, 0, reason)] if start else []
        gaps += [replace(gap, start=gap.start + start) for gap in each.gaps]
    info = first.info
    if parts[0][1]:
        spent = {"timing": TimingSettings(source="marker"), "markers": MarkerSettings()}
        settings = settings.model_copy(update=spent)
    return replace(
        first,
        path=first.path.with_name(f"{first.path.stem} and {len(parts) - 1} more"),
        info=replace(
            info,
            channels=tuple(info.channels[column] for column in columns[0]),
            kinds=tuple(info.kinds[column] for column in columns[0]),
            simulated=any(each.info.simulated for each in recordings),
        ),
        samples=starts[-1],
        read=read,
        events=tuple(events),
        gaps=tuple(gaps),
        bad_channels=tuple(dict.fromkeys(n for each in recordings for n in each.bad_channels)),
        warnings=(
            f"Averaged together: {', '.join(names)}.",
            *_warnings(recordings, names, settings.average.events),
        ),
        timed_by=first.timed_by if len({each.timed_by for each in recordings}) == 1 else None,
        code_aliases=_aliases(recordings),
        clock=AS_STORED,
        exam=first.exam and replace(first.exam, cursors=()),
        has_baseline=all(each.has_baseline for each in recordings),
    ), settings


def _check_alike(parts: Sequence[tuple[Recording, Journal | None]]) -> None:
    for each in (each for each, _ in parts if each.is_average):
        raise InputError(
            f"{each.path.name} is an average, which has no sweeps to add to others. Measure it "
            "alone, or with 'veplab batch'."
        )
    own = [journal.settings for _, journal in parts if journal]
    for what, values in (
        ("subject", {each.subject for each in own}),
        ("eye", {each.eye for each in own}),
        ("polarity", {each.average.invert for each in own}),
        ("stimulus", {each.stimulus.model_copy(update={"seed": 0}) for each in own}),
        ("stimulus rate", {round(protocol_of(each).rate_hz, 1) for each in own}),
        ("origin: only some are veplab's runs", {journal is None for _, journal in parts}),
        ("gain", {journal.info.range_volts for _, journal in parts if journal}),
        ("reference", {each.info.reference for each, _ in parts} - {None}),
    ):
        if len(values) > 1:
            raise InputError(f"These recordings differ in their {what}. Average each by itself.")


def _check_together(
    recordings: Sequence[Recording], names: Sequence[str], columns: Sequence[list[int]]
) -> None:
    if len({each.timed_by in (None, "uncorrected") for each in recordings}) > 1:
        raise InputError(
            "Only some of these recordings are corrected for the display's lag, so their sweeps "
            "would not line up. Give --display-lag for runs, or average each by itself."
        )
    shortest = min(each.samples for each in recordings)
    excerpts = [
        each.read(shortest // 2, min(shortest // 2 + _COMPARED, shortest))[:, own]
        for each, own in zip(recordings, columns, strict=True)
    ]
    for one, other in combinations(range(len(recordings)), 2):
        varies = excerpts[one].std(axis=0) > 5 * _ROUNDING_VOLTS
        is_same = (excerpts[one] - excerpts[other]).std(axis=0) < _ROUNDING_VOLTS
        if varies.any() and is_same[varies].all():
            raise InputError(
                f"One recording is given twice, as {names[one]} and as {names[other]}, which would "
                "count its sweeps twice. Leave one out."
            )


def _timed(recording: Recording, journal: Journal | None, settings: Settings) -> Recording:
    """A run's events become its sweeps' onsets, and its inputs have no more to add to those."""
    if not journal:
        return recording
    averaged = average_recording(recording, settings, journal)
    kept = (None, BUILD_UP, *REASONS)
    rows = (row for row in averaged.rows if row.stamp.number and row.onset and row.reason in kept)
    info = averaged.recipe.info
    of_timing = (flag.text for flag in averaged.onsets.flags())
    kinds = tuple(kind if kind in VOLTAGE_KINDS else "misc" for kind in info.kinds)
    return replace(
        recording,
        info=replace(info, kinds=kinds, delay_s=0.0),
        events=tuple(Event(cast(int, row.onset), row.stamp.code) for row in rows),
        warnings=(*recording.warnings, *journal.warnings, *of_timing),
        timed_by=averaged.onsets.summary().method,
    )


def _spelled_alike(recordings: Sequence[Recording]) -> list[Recording]:
    """One format's event "1" is another's "Stimulus/S  1". The first spelling stands for both."""
    spellings: dict[str, str] = {}
    renamed = []
    for recording in recordings:
        stimuli = [c for c in count_codes(recording.events) if re.fullmatch("(Stimulus/)?[^/]*", c)]
        uses = Counter(map(bare_code, stimuli))
        alike = {c: spellings.setdefault(key, c) for c in stimuli if uses[key := bare_code(c)] == 1}
        events = (replace(e, code=alike.get(e.code, e.code)) for e in recording.events)
        aliases: dict[str, tuple[str, ...]]
        aliases = {old: (new,) for old, new in alike.items() if old != new}
        for alias, codes in recording.code_aliases.items():
            aliases[alias] = tuple(alike.get(code, code) for code in codes)
        renamed.append(replace(recording, events=tuple(events), code_aliases=aliases))
    return renamed


def _aliases(recordings: Sequence[Recording]) -> dict[str, tuple[str, ...]]:
    aliases: dict[str, tuple[str, ...]] = {}
    for alias, codes in (item for each in recordings for item in each.code_aliases.items()):
        aliases[alias] = tuple(dict.fromkeys((*aliases.get(alias, ()), *codes)))
    return aliases


def _names(recordings: Sequence[Recording]) -> list[str]:
    """With their folders, where their own names do not tell them apart."""
    are_distinct = len({each.path.name for each in recordings}) == len(recordings)
    return [
        e.path.name if are_distinct else f"{e.path.parent.name}/{e.path.name}" for e in recordings
    ]


def _columns(recording: Recording, first: Recording, name: str) -> list[int]:
    """Where it has the first's electrodes and photodiode."""
    if abs(recording.info.rate_hz / first.info.rate_hz - 1) > _SAME_RATE:
        raise InputError(
            f"{name} has {recording.info.rate_hz:g} samples a second, and {first.path.name} has "
            f"{first.info.rate_hz:g}. Average each by itself, or resample one."
        )
    wanted = (first.info.channels[at] for at in first.info.columns(*VOLTAGE_KINDS, "photodiode"))
    try:
        return [find_channel(recording.info.channels, each, False) for each in wanted]
    except InputError as error:
        raise InputError(f"{name} lacks a channel of {first.path.name}. {error}") from None


def _warnings(
    recordings: Sequence[Recording], names: Sequence[str], events: Sequence[str]
) -> Iterator[str]:
    aliases = _aliases(recordings)
    for each, name in zip(recordings, names, strict=True):
        yield from each.warnings
        own = replace(each, code_aliases=aliases)
        if not each.events:
            yield f"{name} has no events, and adds nothing."
        elif events and not any(_has(own, part) for event in events for part in parts_of(event)):
            yield f"{name} has no event {' or '.join(events)}, and adds nothing."


def _has(recording: Recording, event: str) -> bool:
    try:
        return not match_events(recording, event).isdisjoint(count_codes(recording.events))
    except InputError:
        return False
