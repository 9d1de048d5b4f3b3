"""BrainVision: a text header, a text file of markers, and the samples.

MNE's reader is not used: it gives wrong samples for a big-endian file, and refuses the markers that
a killed recorder leaves.
"""

import contextlib
import json
import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np

from daq.errors import InputError
from daq.files import limits
from daq.files.binary import companion, multiplexed, vectorized
from daq.files.dialect import folded
from daq.files.gaps import annotated_gap
from daq.files.library import explained
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Read, Stored, from_array
from daq.files.text import decoded, file_size, read_bytes, read_text
from daq.filters import DeclaredFilter, filters_in
from daq.stream import NEXT_EPOCH, Event, Gap, Kind

_NUMBER_TYPES = {"int16": "i2", "uint16": "u2", "int32": "i4", "ieeefloat32": "f4"}
#: A channel's number and, in the amplifier's table, its name, input, resolution and unit.
_FILTER_ROW = re.compile(
    r"(\d{1,5})\s+(?:\S.{0,60}?\d+\s+[\d.]+(?: [^\s\d]+)?\s\s+)?"
    r"(DC|Off|NaN|[\d.]+)\s+(Off|NaN|[\d.]+)\s+(?:Off|NaN|[\d.]+)"
)


@dataclass(frozen=True)
class _Header:
    path: Path
    #: By folded name. Those of [Coordinates] and later sections, which repeat "Ch1", are left out.
    settings: dict[str, str]
    comment: str

    def word(self, name: str, default: str) -> str:
        return folded(self.settings.get(folded(name)) or default)

    def number(self, name: str, default: str = "") -> float:
        return self.parse(name, self.settings.get(folded(name)) or default)

    def parse(self, name: str, text: str) -> float:
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"{self.path.name} needs a number for {name}, and has '{text[:40]}'. "
                "Check that this BrainVision header is whole."
            )
        return value

    def recorded_kinds(self) -> list[Kind]:
        """What veplab knew each channel to be, if it wrote these files; else nothing."""
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            if self.comment.lstrip().startswith('{"veplab"'):
                return [
                    k for k in json.loads(self.comment)["stream"]["kinds"] if k in get_args(Kind)
                ]
        return []

    def file(self, name: str, suffix: str) -> Path | None:
        named = self.settings.get(folded(name), "").replace("$b", self.path.stem)
        return companion(self.path, named, suffix)


def read(path: Path, options: ReadOptions) -> Stored:
    text = read_text(path, options.encoding)
    header = _parse_header(path, text.lines())
    channels, reference = _channels(header)
    if len(kinds := header.recorded_kinds()) == len(channels):
        channels = tuple(replace(c, kind=kind) for c, kind in zip(channels, kinds, strict=True))
    if header.word("DataType", "TIMEDOMAIN") != "timedomain":
        raise InputError(f"{path.name} holds spectra. Export the recording in the time domain.")
    interval_us = header.number("SamplingInterval", "0")
    rows, read_rows, warnings = _samples(header, len(channels))
    stored = Stored(
        path,
        channels,
        _rate(interval_us) if interval_us else None,
        rows,
        read_rows,
        reference=reference,
        warnings=(*warnings, *(text.warnings if _has_accents(channels) else ())),
        comment=header.comment,
    )
    stored = _with_markers(stored, header, options)
    is_average = header.word("Averaged", "NO") == "yes"
    is_cut = is_average or header.word("SegmentationType", "NOTSEGMENTED") == "markerbased"
    return _as_segments(stored, is_average) if is_cut else stored


def _as_segments(stored: Stored, is_average: bool) -> Stored:
    """Each segment's own stimulus lies at its Time 0. Others belong to its neighbours."""
    zeros = {event.sample for event in stored.events if event.code.startswith("Time 0/")}
    own = {
        event.sample: event
        for event in sorted(stored.events, key=lambda event: event.code.startswith("Stimulus/"))
        if event.sample in zeros and not event.code.startswith("Time 0/")
    }
    name = "average" if is_average else "segment"
    events = tuple(own.get(sample, Event(sample, name)) for sample in sorted(zeros))
    gaps = (replace(g, reason=NEXT_EPOCH) if g.reason == "new segment" else g for g in stored.gaps)
    return replace(
        stored,
        events=events or stored.events,
        gaps=tuple(gaps),
        scan_triggers=stored.scan_triggers and not events,
        is_average=is_average and bool(events),
    )


def _rate(interval_us: float) -> float:
    """Writers round the interval, so that 300 Hz comes back as 300.00003."""
    rate_hz = 1e6 / interval_us
    return float(np.rint(rate_hz)) if abs(rate_hz - np.rint(rate_hz)) < 2e-6 * rate_hz else rate_hz


def _has_accents(channels: Iterable[FileChannel]) -> bool:
    return not all(channel.name.isascii() for channel in channels)


def _parse_header(path: Path, lines: Iterable[str]) -> _Header:
    settings, comment, section = {}, [], ""
    for line in lines:
        if section == "comment":
            comment.append(line)
        elif title := re.fullmatch(r"\s*\[(.*)\]\s*", line):
            section = folded(title[1])
        elif section in ("commoninfos", "binaryinfos", "asciiinfos", "channelinfos"):
            name, equals, value = _unquoted(line).partition("=")
            if equals and not name.startswith((";", "#")):
                settings[folded(name)] = value.strip()
    if not settings:
        raise InputError(f"{path.name} is not a BrainVision header. Check the file.")
    return _Header(path, settings, "".join(comment).strip())


def _unquoted(text: str) -> str:
    """Without the quotes that a spreadsheet or a script puts around a line, a value or a field."""
    return re.sub(r'(^|(?<=[=,]))\s*"([^"]*)"\s*(?=,|$)', r"\2", text.strip())


def _fields(value: str, count: int) -> list[str]:
    fields = [field.strip().replace(r"\1", ",") for field in value.split(",")]
    return (fields + [""] * count)[:count]


def _channels(header: _Header) -> tuple[tuple[FileChannel, ...], str | None]:
    count = header.number("NumberOfChannels")
    limits.check_channels(header.path, count)
    listed = sum(bool(re.fullmatch(r"ch\d+", name)) for name in header.settings)
    if listed != count or any(f"ch{n + 1}" not in header.settings for n in range(listed)):
        raise InputError(
            f"{header.path.name} claims {count:g} channels but does not list Ch1 to Ch{count:g} "
            "and no others under [Channel Infos]. Restore the header, or export the file again."
        )
    channels, references, filters = [], set(), _filters(header.comment)
    for number in range(1, listed + 1):
        name, reference, resolution, unit, more = _fields(header.settings[f"ch{number}"], 5)
        if resolution.isdigit() and unit.isdigit() and (more or resolution == "0"):
            resolution, unit = f"{resolution}.{unit}", more  # It has a decimal comma.
        gain = header.parse(f"the resolution of Ch{number}", resolution or "1")
        channels.append(FileChannel(name, unit or "µV", gain=gain, filters=tuple(filters[number])))
        references.add(reference)
    references.discard("")
    return tuple(channels), references.pop() if len(references) == 1 else None


def _filters(comment: str) -> dict[int, list[DeclaredFilter]]:
    """By channel number, from the recorder's tables of hardware and of software filters."""
    filters, units = defaultdict[int, list[DeclaredFilter]](list), None
    for line in comment.splitlines():
        if line.startswith("#"):
            units = re.search(r"Low Cutoff \[(\w+)\]\s+High Cutoff \[(\w+)\]", line)
        elif units and (row := _FILTER_ROW.match(line)):
            words = f"HP: {row[2]} {units[1]} LP: {row[3]} {units[2]}"
            filters[int(row[1])] += filters_in(words, is_causal=True)
        else:
            units = None
    return filters


def _samples(header: _Header, channels: int) -> tuple[int, Read, list[str]]:
    path = header.file("DataFile", ".eeg")
    if path is None:
        raise InputError(
            f"The samples of {header.path.name} are missing: there is no "
            f"{header.settings.get('datafile', '.eeg file')} beside it. Keep the files together."
        )
    by_channel = header.word("DataOrientation", "MULTIPLEXED") == "vectorized"
    if header.word("DataFormat", "BINARY") == "ascii":
        data = _ascii_samples(header, path, channels, by_channel)
        return len(data), from_array(data), []
    number_type = _NUMBER_TYPES.get(header.word("BinaryFormat", "INT_16"))
    if number_type is None:
        raise InputError(
            f"{header.path.name} has the BinaryFormat '{header.settings['binaryformat']}'. "
            "Export it as INT_16, INT_32 or IEEE_FLOAT_32."
        )
    dtype = np.dtype(
        (">" if header.word("UseBigEndianOrder", "NO") == "yes" else "<") + number_type
    )
    offset = max(0, int(header.number("DataOffset", "0")))
    size = file_size(path) - offset - max(0, int(header.number("TrailerSize", "0")))
    rows, spare = divmod(max(size, 0), channels * dtype.itemsize)
    claimed = int(header.number("DataPoints", "0"))
    if claimed:
        limits.check_samples(header.path, claimed)
    cut_off = spare > 0 or claimed > rows
    if not by_channel:
        warning = f"{path.name} is cut off. Its {rows:,} whole samples were read."
        return rows, multiplexed(path, dtype, channels, offset), [warning] if cut_off else []
    if cut_off:
        raise InputError(
            f"{path.name} is cut off, and since it holds one channel after another, the last ones "
            "are missing. Copy or export it again."
        )
    rows = claimed or rows
    return rows, vectorized(path, dtype, (channels, rows), offset), []


def _ascii_samples(header: _Header, path: Path, channels: int, by_channel: bool) -> np.ndarray:
    first_line, first_cell = (int(header.number(f"Skip{n}", "0")) for n in ("Lines", "Columns"))
    lines = read_text(path, most=limits.MAX_LOADED_BYTES).content.replace(",", ".").split("\n")
    with explained(path, "a table of numbers"):
        rows = [line.split(None, first_cell)[-1] for line in lines[first_line:] if line.strip()]
        data = np.loadtxt(rows, ndmin=2)
    data = data.T if by_channel else data
    if data.shape[1] != channels:
        raise InputError(
            f"{path.name} has {data.shape[1]} channels, but its header lists {channels}. "
            "Export it again, as binary."
        )
    return data


def _with_markers(stored: Stored, header: _Header, options: ReadOptions) -> Stored:
    path = header.file("MarkerFile", ".vmrk")
    if path is None or file_size(path) == 0:
        missing = f"{header.path.name} has no usable marker file: events and gaps are unknown."
        return replace(stored, warnings=(*stored.warnings, missing))
    # A recorder that is killed may stop within a character.
    text = decoded(read_bytes(path).rstrip(bytes(range(128, 256))), path.name, options.encoding)
    is_ours = bool(header.recorded_kinds())
    events, gaps, warnings = [], [], list(stored.warnings)
    for number, line in enumerate(text.lines(), start=1):
        entry = re.match(r"\s*Mk\d+\s*=(.*)", line if is_ours else _unquoted(line), re.IGNORECASE)
        if entry is None:
            continue
        if not line.endswith("\n") and entry[1].count(",") < 4:
            warnings.append(f"The last marker in {path.name} is cut off and was left out.")
            continue
        marker = _marker(path, number, entry[1], is_ours)
        if isinstance(marker, Gap):
            gaps.append(marker)
        else:
            events.append(marker)
    if not all(event.code.isascii() for event in events):
        warnings += text.warnings
    return replace(
        stored,
        events=tuple(events),
        gaps=tuple(gaps),
        scan_triggers=not any(event.code.startswith("Stimulus/") for event in events),
        warnings=tuple(warnings),
    )


def _marker(path: Path, line: int, entry: str, is_ours: bool) -> Event | Gap:
    kind, description, position, size = _fields(entry, 4)
    if not re.fullmatch(r"-?\d{1,15}", position) or not re.fullmatch(r"\d{0,15}", size):
        raise InputError(
            f"In {path.name}, line {line}: the marker's position and size are '{position}' and "
            f"'{size}', but must be whole numbers. Correct or remove the line."
        )
    sample, count = int(position) - 1, int(size or 1)
    if is_ours and kind == "Stimulus":  # An experiment may call one "bad_face" or "boundary".
        return Event(sample, sys.intern(f"{kind}/{description}"))
    if folded(kind) == "newsegment":
        return Gap(sample, 0, "new segment")
    if folded(kind) == "badinterval":
        marked = Gap(sample, count, f"marked bad {description}".strip())
        return annotated_gap(description, sample, count) or marked
    return annotated_gap(description, sample, count) or Event(
        sample, sys.intern(f"{kind}/{description}"), count
    )
