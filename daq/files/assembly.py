"""The one way from what any format stores to a Recording."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daq.clock.budget import AS_STORED
from daq.errors import InputError
from daq.files import limits
from daq.files.channels import find_channel, kind_of, unique_names
from daq.files.codes import bare_code
from daq.files.dialect import folded
from daq.files.event_file import read_event_file
from daq.files.gaps import spread, tidy
from daq.files.options import ReadOptions
from daq.files.recording import Recording
from daq.files.scaling import find_scales
from daq.files.stored import Channel, Stored, from_array
from daq.files.triggers import trigger_events
from daq.files.units import volts_per
from daq.stream import VOLTAGE_KINDS, Event, Kind, StreamInfo

_NO_UNITS = ("", "na", "none", "unknown")


def assemble(stored: Stored, options: ReadOptions) -> Recording:
    samples = stored.rows + sum(gap.count for gap in stored.skipped)
    limits.check_channels(stored.path, len(stored.channels))
    limits.check_samples(stored.path, samples)
    rate_hz, rate_warnings = _rate(stored, options)
    labels = _labels(stored, options)
    names = unique_names(labels)
    kinds = _kinds(stored.channels, labels)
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
        warnings=(*stored.warnings, *rate_warnings, *_repeats(labels), *unit_warnings),
        comment=stored.comment,
        first_sample=stored.first_sample,
        timed_by=None if options.event_column else stored.timed_by,
        clock=stored.clock if options.events is None and stored.events else AS_STORED,
    )
    if options.events is not None:
        recording = read_event_file(recording, stored.skipped, options)
    else:
        events, doubts = _events(stored, triggers)
        recording = replace(recording, events=events, warnings=(*recording.warnings, *doubts))
    if stored.zero is not None and not (recording.events or recording.gaps or triggers):
        recording = _as_average(recording, stored.zero)
    limits.check_events(stored.path, len(recording.events))
    return recording


def _as_average(recording: Recording, zero: int) -> Recording:
    """One that begins after its stimulus holds its first value back to that."""
    lead = max(-zero, 0)
    start = f"its first row {-zero * 1e3 / recording.info.rate_hz:z.0f} ms from the stimulus"
    taken = f"{recording.path.name} is short and has no events. It was read as an average, {start}."
    data = np.pad(recording.read(0, recording.samples), ((lead, 0), (0, 0)), "edge")
    return replace(
        recording,
        samples=len(data),
        read=from_array(data),
        events=(Event(zero + lead, "average"),),
        is_average=True,
        warnings=(*recording.warnings, taken),
    )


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
        at for at, kind in enumerate(_kinds(stored.channels, labels)) if kind in VOLTAGE_KINDS
    ]
    if len(given) != len(voltage):
        raise InputError(
            f"--channel-names gives {len(given)} names, but {stored.path.name} has "
            f"{len(labels)} channels. Give one name for each, in the file's order."
        )
    for at, name in zip(voltage, given, strict=True):
        labels[at] = name
    return labels


def _kinds(channels: tuple[Channel, ...], labels: list[str]) -> list[Kind]:
    """Beside channels in volts, one in another unit is not EEG, whatever its name."""
    any_volts = any(volts_per(channel.unit) for channel in channels)
    kinds: list[Kind] = []
    for channel, label in zip(channels, labels, strict=True):
        kind = channel.kind or kind_of(label, channel.declared_type)
        other_unit = folded(channel.unit) not in _NO_UNITS and not volts_per(channel.unit)
        kinds.append("misc" if kind in VOLTAGE_KINDS and any_volts and other_unit else kind)
    return kinds


def _repeats(labels: list[str]) -> list[str]:
    counts = Counter(label.strip() for label in labels)
    return [
        f"{count} channels are named '{label}'. The first keeps the name; the next is '{label}#2'."
        for label, count in counts.items()
        if count > 1 and label
    ]


def _events(stored: Stored, triggers: list[int]) -> tuple[tuple[Event, ...], list[str]]:
    events, warnings = list(stored.events), []
    for column in triggers:
        # Many programs write a trigger both as a pulse and as an annotation, up to a sample apart.
        known = {(old.sample + by, bare_code(old.code)) for old in events for by in (-1, 0, 1)}
        pulses, doubts = trigger_events(stored, column)
        warnings += doubts
        events += [pulse for pulse in pulses if (pulse.sample, pulse.code) not in known]
    return tuple(sorted(events, key=lambda event: event.sample)), warnings
