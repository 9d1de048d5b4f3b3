"""XDF, as LabRecorder writes it: one stream of samples, and markers from the others.

pyxdf reads the chunks and applies the clock offsets. Its smoothing of timestamps is not used,
because it spreads any dropout shorter than 500 samples over the whole recording.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from daq import lsl
from daq.clock.fit import Fit
from daq.errors import InputError
from daq.files import limits
from daq.files.dialect import folded
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored, from_array
from daq.files.timing import FileClock, Steps, fit_clock, fit_stamps, samples_at
from daq.files.xdf_chunks import Survey, XdfStream, survey
from daq.filters import filters_of_stream
from daq.marker_codes import CodeReader
from daq.markers import Marker
from daq.stream import Event

_MARKER_TYPES = ("marker", "event", "trigger", "stim", "annotation")


def read(path: Path, options: ReadOptions) -> Stored:
    found = survey(path)
    source = _sample_stream(path, found.streams, options.stream)
    limits.check_channels(path, source.channels)
    markers = [stream for stream in found.streams if stream is not source and _has_markers(stream)]
    chosen = _named(found.streams, options.event_column) if options.event_column else []
    markers = chosen or markers
    loaded = _load(path, found, [source, *markers])
    stamps, data = loaded[source.number]["time_stamps"], loaded[source.number]["time_series"]
    limits.check_samples(path, len(stamps))
    clock, rate_hz, said = _clock(path, source, stamps, options)
    fit = fit_stamps(stamps, clock)
    declared = zip(
        _channels(source), filters_of_stream(source.description, source.channels), strict=True
    )
    events = _events([(stream, loaded[stream.number]) for stream in markers], fit)
    damaged = f"{path.name} is cut off or damaged: {found.damaged_bytes:,} bytes were left out."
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
        warnings=(*said, damaged) if found.damaged_bytes else tuple(said),
    )


def _named(streams: Sequence[XdfStream], name: str) -> list[XdfStream]:
    return [stream for stream in streams if folded(stream.name) == folded(name)] or [
        stream for stream in streams if str(stream.number) == name.strip()
    ]


def _has_markers(stream: XdfStream) -> bool:
    is_typed = any(word in stream.type.casefold() for word in _MARKER_TYPES)
    return stream.format == "string" or is_typed or (stream.rate_hz == 0 and stream.channels == 1)


def _sample_stream(path: Path, streams: list[XdfStream], wanted: str | None) -> XdfStream:
    usable = [stream for stream in streams if stream.format != "string" and stream.samples]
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


def _load(path: Path, found: Survey, streams: list[XdfStream]) -> dict[int, dict[str, Any]]:
    # It would warn of every stream without clock offsets, which is one on the recording computer.
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        loaded, _ = pyxdf.load_xdf(
            found.content, [stream.number for stream in streams], dejitter_timestamps=False
        )
        by_number = {stream["info"]["stream_id"]: stream for stream in loaded}
        return {stream.number: by_number[stream.number] for stream in streams}
    except Exception as error:  # A damaged file makes pyxdf raise nearly any type.
        raise InputError(
            f"{path.name} cannot be read as XDF ({error!r}). Copy it again."
        ) from error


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
    timed = [(stream, _markers(stream, content)) for stream, content in markers if stream.samples]
    events: list[Event] = []
    for stream, own in timed:
        elsewhere = {each.code for other, theirs in timed if other is not stream for each in theirs}
        # Two programs' "1" need not mean the same, and may be the same stimulus twice.
        names = [f"{stream.name}/{m.code}" if m.code in elsewhere else m.code for m in own]
        events += map(Event, samples_at(np.array([m.time for m in own]), fit), names)
    return events


def _markers(stream: XdfStream, content: dict[str, Any]) -> list[Marker]:
    is_text = stream.format == "string"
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
