"""XDF, as LabRecorder writes it: one stream of samples, and markers from the others.

pyxdf reads the chunks and applies the clock offsets. Its smoothing of timestamps is not used,
because it spreads any dropout shorter than 500 samples over the whole recording.
"""

import io
import logging
from collections.abc import Sequence
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from daq import lsl
from daq.clock.fit import Fit
from daq.errors import InputError
from daq.files import limits
from daq.files.dialect import folded
from daq.files.library import explained
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored, from_array
from daq.files.timing import FileClock, Steps, fit_clock, fit_stamps, samples_at
from daq.files.xdf_chunks import XdfStream, survey
from daq.filters import filters_of_stream
from daq.marker_codes import CodeReader
from daq.markers import Marker
from daq.stream import Event

_DAY_S = 86_400
_MARKER_TYPES = ("marker", "event", "trigger", "stim", "annotation")


def read(path: Path, options: ReadOptions) -> Stored:
    with explained(path, "XDF"):
        streams, content, is_cut_off = survey(path)
    source = _sample_stream(path, streams, options.stream)
    limits.check_channels(path, source.channels)
    markers = [stream for stream in streams if stream is not source and _has_markers(stream)]
    chosen = _named(streams, options.event_column) if options.event_column else []
    markers = chosen or markers
    loaded, is_damaged = _load(path, content, [source, *markers])
    stamps, data = loaded[source.number]["time_stamps"], loaded[source.number]["time_series"]
    limits.check_samples(path, len(stamps))
    clock, rate_hz, said = _clock(path, source, stamps, options)
    fit = fit_stamps(stamps, clock)
    declared = zip(
        _channels(source), filters_of_stream(source.description, source.channels), strict=True
    )
    events = _events([(stream, loaded[stream.number]) for stream in markers], fit)
    if is_cut_off or is_damaged:
        said.append(f"{path.name} is cut off or damaged, and only its whole parts were read.")
    said += _other_clocks(path, stamps, {each.name: loaded[each.number] for each in markers})
    return Stored(
        path,
        tuple(replace(channel, filters=filters) for channel, filters in declared),
        rate_hz,
        len(stamps),
        from_array(data),
        events=tuple(events),
        skipped=clock.steps.gaps(),
        clock=fit.budget,
        scan_triggers=not chosen,
        event_column_used=bool(chosen),
        reference=source.description.findtext("desc/reference/label") or None,
        warnings=tuple(said),
    )


def _named(streams: Sequence[XdfStream], name: str) -> list[XdfStream]:
    return [stream for stream in streams if folded(stream.name) == folded(name)] or [
        stream for stream in streams if str(stream.number) == name.strip()
    ]


def _has_markers(stream: XdfStream) -> bool:
    is_typed = any(word in stream.type.casefold() for word in _MARKER_TYPES)
    return stream.is_text or is_typed or (stream.rate_hz == 0 and stream.channels == 1)


def _sample_stream(path: Path, streams: list[XdfStream], wanted: str | None) -> XdfStream:
    usable = [stream for stream in streams if not stream.is_text and stream.has_samples]
    if not usable:
        raise InputError(f"{path.name} has no stream with samples. Check what was recorded.")
    if wanted is not None:
        fitting = _named(usable, wanted)
    else:
        fitting = [stream for stream in usable if folded(stream.type) in ("eeg", "exg")] or [
            stream for stream in usable if not _has_markers(stream)
        ]
    if len(fitting) == 1:
        return fitting[0]
    problem = "more than one stream that fits" if fitting else f"no stream '{wanted or 'EEG'}'"
    raise InputError(
        f"{path.name} has {problem}. Give --stream the name or id of one: "
        f"{'; '.join(map(str, fitting or usable))}."
    )


def _load(path: Path, content: bytes, streams: list[XdfStream]) -> tuple[dict[int, Any], bool]:
    """The streams by their numbers, and whether pyxdf has passed over any damage."""
    log, heard = logging.getLogger("pyxdf"), BufferingHandler(2**31)
    log.addHandler(heard)
    try:
        with explained(path, "XDF"):
            numbers = [stream.number for stream in streams]
            loaded, _ = pyxdf.load_xdf(io.BytesIO(content), numbers, dejitter_timestamps=False)
    finally:
        log.removeHandler(heard)
    is_damaged = any(record.levelno >= logging.ERROR for record in heard.buffer)
    return {stream["info"]["stream_id"]: stream for stream in loaded}, is_damaged


def _other_clocks(path: Path, stamps: Any, markers: dict[str, Any]) -> list[str]:
    """XDF relates LSL's clocks to each other, and none of them to Unix time."""
    return [
        f"The markers of '{name}' are stamped {apart_s / _DAY_S:,.0f} days from the samples of "
        f"{path.name}, so the two are on different clocks, which nothing in the file relates. "
        "Stamp both with pylsl.local_clock(), as muselsl stream --lsltime does."
        for name, stream in markers.items()
        for time in stream["time_stamps"][:1]
        if (apart_s := abs(time - stamps[0])) > np.ptp(stamps) + _DAY_S
    ]


def _clock(
    path: Path, source: XdfStream, stamps: Any, options: ReadOptions
) -> tuple[FileClock, float, list[str]]:
    clock = fit_clock(stamps)
    if clock is None:
        limits.check_rate(path, rate_hz := options.rate_hz or source.rate_hz)
        return FileClock(Steps({}), 1 / rate_hz, 0.0, len(stamps)), rate_hz, []
    if not source.rate_hz or options.rate_hz:
        return clock, clock.rate_hz, []
    if abs(clock.rate_hz / source.rate_hz - 1) > 0.02:
        raise InputError(
            f"The stream {source.name} in {path.name} states a rate of {source.rate_hz:g} Hz, but "
            f"its timestamps show {clock.rate_hz:.4g} Hz. Give the true rate with --rate."
        )
    return clock, *clock.true_rate(path, source.rate_hz)


def _channels(source: XdfStream) -> tuple[FileChannel, ...]:
    entries = source.description.findall("desc/channels/channel")
    if len(entries) != source.channels:
        return tuple(FileChannel(f"Ch{number + 1}") for number in range(source.channels))
    return tuple(
        FileChannel(
            entry.findtext("label") or entry.findtext("name") or "",
            entry.findtext("unit", "").strip(),
            entry.findtext("type", ""),
        )
        for entry in entries
    )


def _events(markers: list[tuple[XdfStream, dict[str, Any]]], fit: Fit) -> list[Event]:
    timed = [(stream, _markers(stream, content)) for stream, content in markers]
    events: list[Event] = []
    for stream, own in timed:
        elsewhere = {each.code for other, theirs in timed if other is not stream for each in theirs}
        # Two programs' "1" need not mean the same, and may be the same stimulus twice.
        names = [f"{stream.name}/{m.code}" if m.code in elsewhere else m.code for m in own]
        events += map(Event, samples_at(np.array([m.time for m in own]), fit), names)
    return events


def _markers(stream: XdfStream, content: dict[str, Any]) -> list[Marker]:
    is_text = stream.is_text
    reader = CodeReader(
        lsl.Stream(stream.name, stream.type, stream.channels, stream.rate_hz, is_text),
        [lsl.Channel(channel.name, channel.declared_type) for channel in _channels(stream)],
    )
    times, values = (
        content["time_stamps"],
        np.asarray(content["time_series"], object if is_text else float),
    )
    timed = np.isfinite(times)
    return reader.read(values[timed], times[timed]) + reader.finish() if timed.any() else []
