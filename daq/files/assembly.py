"""The one way from what any format stores to a Recording."""

from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from daq.clock.budget import AS_STORED
from daq.errors import InputError
from daq.files import limits
from daq.files.assumed import Assumed
from daq.files.channels import find_channel, unique_names
from daq.files.codes import bare_code
from daq.files.epoch_history import has_baseline
from daq.files.event_file import read_event_file
from daq.files.gaps import spread, tidy
from daq.files.kinds import decide_kinds, declared_kinds
from daq.files.options import ReadOptions
from daq.files.recording import Recording
from daq.files.scaling import find_scales
from daq.files.sidecars import events_beside, filters_beside, typed_by_sidecar, with_column_beside
from daq.files.stored import Stored
from daq.files.triggers import trigger_events
from daq.filters import with_filters
from daq.stream import VOLTAGE_KINDS, Event, StreamInfo


def assemble(stored: Stored, options: ReadOptions) -> Recording:
    stored = typed_by_sidecar(stored)
    options = with_column_beside(stored, options)
    samples = stored.rows + sum(gap.count for gap in stored.skipped)
    limits.check_channels(stored.path, len(stored.channels))
    limits.check_samples(stored.path, samples)
    rate_hz, rate_warnings = _rate(stored, options)
    labels = _labels(stored, options)
    names = unique_names(labels)
    kinds, kind_warnings = decide_kinds(stored, labels, names, options)
    triggers = [at for at, kind in enumerate(kinds) if kind == "trigger" and stored.scan_triggers]
    if options.event_column and not options.events and not stored.event_column_used:
        triggers = [find_channel(names, options.event_column)]
        kinds[triggers[0]] = "trigger"
        stored = replace(stored, events=())
    scales, unit_warnings = find_scales(stored, kinds, rate_hz, options.unit)
    unscaled = spread(stored.read, stored.skipped, len(names))

    def read(start: int, stop: int) -> NDArray[np.float64]:
        start = min(max(start, 0), samples)
        data = unscaled(start, min(max(stop, start), samples))
        data *= scales
        return data

    # Going backwards lets the first of two equal labels keep what the file says about it.
    renamed = {old.name: new for old, new in zip(stored.channels[::-1], names[::-1], strict=True)}
    recording = Recording(
        stored.path,
        StreamInfo(names, tuple(kinds), rate_hz, stored.reference, simulated=stored.simulated),
        samples,
        read,
        gaps=tidy((*stored.skipped, *stored.gaps), samples),
        positions={renamed[name]: place for name, place in stored.positions.items()},
        bad_channels=tuple(renamed[name] for name in stored.bad_channels),
        warnings=(
            *stored.warnings,
            *rate_warnings,
            *_repeats(labels),
            *kind_warnings,
            *unit_warnings,
        ),
        comment=stored.comment,
        first_sample=stored.first_sample,
        is_average=stored.is_average,
        axis=stored.axis,
        first_count=stored.first_count,
        exam=stored.exam,
        timed_by=None if options.event_column else stored.timed_by,
        clock=stored.clock if options.events is None and stored.events else AS_STORED,
    )
    recording = _with_events(recording, stored, {at: names[at] for at in triggers}, options)
    limits.check_events(stored.path, len(recording.events))
    said = recording.warnings
    return replace(
        recording,
        info=_with_filters(recording, stored),
        has_baseline=stored.has_baseline or (recording.is_cut and has_baseline(recording)),
        warnings=tuple(str(e) for e in said if not (isinstance(e, Assumed) and e.quiet)),
        assumptions=tuple(each for each in said if isinstance(each, Assumed)),
    )


def _with_filters(recording: Recording, stored: Stored) -> StreamInfo:
    beside = filters_beside(stored)
    declared = [(*channel.filters, *beside) for channel in stored.channels]
    if recording.is_cut:  # An epoch has no samples to spare for a shift.
        declared = [tuple(replace(each, is_causal=False) for each in own) for own in declared]
    return with_filters(recording.info, declared)


def _with_events(
    recording: Recording, stored: Stored, triggers: dict[int, str], options: ReadOptions
) -> Recording:
    """Those of --events, else its own, else those of a table beside it."""
    table, said = options.events, list[str]()
    events, doubts = (
        ((), [])
        if table and not stored.is_average
        else _events(stored, triggers, options.event_mask)
    )
    if table and stored.is_average:
        doubts.append(f"{stored.path.name} has its own time zero, so {table.name} was not used.")
    elif not table and (options.events_beside or not events) and (table := events_beside(stored)):
        said.append(Assumed(f"Events come from {table.name}.", "--events", quiet=True))
    if stored.is_average or not table:
        return replace(recording, events=events, warnings=(*recording.warnings, *doubts))
    recording = replace(recording, warnings=(*recording.warnings, *said))
    return read_event_file(recording, stored.skipped, replace(options, events=table))


def _rate(stored: Stored, options: ReadOptions) -> tuple[float, list[str]]:
    rate_hz = stored.rate_hz if options.rate_hz is None else options.rate_hz
    if rate_hz is None:
        raise InputError(
            f"{stored.path.name} states no sampling rate and has no times to tell it from. "
            "Give it with --rate HZ."
        )
    limits.check_rate(stored.path, rate_hz)
    if stored.rate_hz is None or abs(stored.rate_hz / rate_hz - 1) < 0.005:
        return float(rate_hz), []
    return float(rate_hz), [
        f"{stored.path.name} shows a rate of {stored.rate_hz:g} Hz, but {rate_hz:g} Hz was used "
        "as --rate says."
    ]


def _labels(stored: Stored, options: ReadOptions) -> list[str]:
    labels = [channel.name for channel in stored.channels]
    given = options.channel_names
    if given is None or stored.channel_names_used:
        return labels
    if len(given) == len(labels):
        return list(given)
    voltage = [
        at
        for at, kind in enumerate(declared_kinds(stored.channels, labels))
        if kind in VOLTAGE_KINDS
    ]
    if len(given) != len(voltage):
        raise InputError(
            f"--channel-names gives {len(given)} names, but {stored.path.name} has "
            f"{len(labels)} channels. Give one name for each, in the file's order."
        )
    for at, name in zip(voltage, given, strict=True):
        labels[at] = name
    return labels


def _repeats(labels: list[str]) -> list[str]:
    counts = Counter(label.strip() for label in labels)
    return [
        f"{count} channels are named '{label}'. The first keeps the name; the next is '{label}#2'."
        for label, count in counts.items()
        if count > 1 and label
    ]


def _events(
    stored: Stored, triggers: dict[int, str], mask: int | None
) -> tuple[tuple[Event, ...], list[str]]:
    lines, warnings = dict[str, list[Event]](), []
    # Many programs write a trigger both as a pulse and as an annotation, up to a sample apart.
    noted = stored.events if triggers else ()
    known = {(round(old.sample) + by, bare_code(old.code)) for old in noted for by in (-1, 0, 1)}
    for column, name in triggers.items():
        pulses, doubts = trigger_events(stored, column, mask)
        warnings += doubts
        fresh = [pulse for pulse in pulses if (pulse.sample, pulse.code) not in known]
        # One line may be recorded twice.
        if fresh and not any(_are_one(fresh, other) for other in lines.values()):
            lines[name] = fresh
    codes = [{pulse.code for pulse in pulses} for pulses in lines.values()]
    if sum(map(len, codes)) > len(set().union(*codes)):
        said = f"The trigger channels {', '.join(lines)} share codes, so events bear their names."
        warnings.append(Assumed(said, "--event-column"))
        for (name, pulses), own in zip(lines.items(), codes, strict=True):
            pulses[:] = [
                Event(p.sample, name if len(own) == 1 else f"{name}/{p.code}") for p in pulses
            ]
    events = chain(stored.events, *lines.values())
    return tuple(sorted(events, key=lambda event: event.sample)), warnings


def _are_one(pulses: list[Event], others: list[Event]) -> bool:
    return len(pulses) == len(others) and all(
        one.code == other.code and abs(one.sample - other.sample) <= 1
        for one, other in zip(pulses, others, strict=True)
    )
