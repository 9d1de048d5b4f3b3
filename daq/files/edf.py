"""EDF, EDF+ and BDF, read in pieces.

MNE's reader is not used because it joins the records of a discontinuous file, which moves every
later event, and resamples slower signals differently for each piece.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files import limits
from daq.files.binary import read_numbers
from daq.files.channels import kind_of
from daq.files.edf_header import Header, Signal, decode, read_header
from daq.files.gaps import annotated_gap
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored
from daq.files.text import file_size
from daq.filters import filters_in
from daq.stream import Event, Gap, exact_sample

_TIMED_TEXTS = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{0,12}\.?\d*))?\x14([^\x00]*)")
#: Some clinical systems leave out the zero that ends a record's time. The next onset is no text.
_UNENDED_TIME = re.compile(rb"(?<=\x14\x14)(?=[+-]\d+\.\d+(?:\x15[\d.]*)?\x14[^\x00])")
#: BioSemi keeps the amplifier's state in the upper byte of its Status channel.
_TRIGGER_BITS = 0xFFFF
_FILLER = "marked BAD_ACQ_SKIP"


def read(path: Path, options: ReadOptions) -> Stored:
    header = read_header(path)
    signals = [signal for signal in header.signals if not signal.is_annotations]
    if not signals or header.record_s <= 0:
        raise InputError(f"{path.name} holds no samples over time. Give the file with the signals.")
    length = max(signal.count for signal in signals)
    rate_hz = round(length / header.record_s, 9)
    limits.check_rate(path, options.rate_hz or rate_hz)
    records, warnings = _count_records(header, length)
    if slower := [signal.label for signal in signals if signal.count < length]:
        warnings.append(f"Interpolated to {rate_hz:g} Hz from a lower rate: {', '.join(slower)}.")
    skipped, events, gaps = _annotations(header, records, length)
    rows = records * length
    # What fills the last record up was never recorded, so it was not lost either.
    end = rows + sum(gap.count for gap in skipped)
    rows -= sum(g.count for g in gaps if g.reason == _FILLER and g.stop == end and g.count < length)
    maker, timed_by, *_ = *header.equipment, "", ""
    return Stored(
        path,
        tuple(map(_channel, signals)),
        rate_hz,
        rows,
        _Samples(header, signals, length, records).read,
        events=tuple(events),
        skipped=tuple(skipped),
        gaps=tuple(gaps),
        warnings=tuple(warnings),
        simulated=maker == "veplab-simulator",
        timed_by=(timed_by or "uncorrected") if maker in ("veplab", "veplab-simulator") else None,
    )


def _channel(signal: Signal) -> FileChannel:
    """EDF+ begins a label with the signal's type."""
    declared = signal.label.split(" ")[0] if " " in signal.label else ""
    return FileChannel(signal.label, signal.unit, declared, filters=filters_in(signal.prefiltering))


def _count_records(header: Header, length: int) -> tuple[int, list[str]]:
    name, claimed = header.path.name, header.claimed_records
    if claimed > 0:
        limits.check_samples(header.path, claimed * length)
    present, spare = divmod(file_size(header.path) - header.size, header.record_bytes)
    if claimed > present or (spare and claimed != present):
        of = f" of the {claimed:,} that its header claims" if claimed > present else ""
        return present, [f"{name} is cut off. {present:,} whole records{of} were read."]
    if 0 < claimed < present:
        return present, [f"{name} claims {claimed:,} records but has {present:,}. All were read."]
    return present, []


@dataclass(frozen=True)
class _Samples:
    header: Header
    signals: Sequence[Signal]
    #: The samples in a record of the fastest signal.
    length: int
    records: int

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        data = np.empty((stop - start, len(self.signals)))
        if start == stop:
            return data
        # Interpolation needs two samples on either side, which may be two records.
        margin = 2 * any(signal.count < self.length for signal in self.signals)
        first = max(start // self.length - margin, 0)
        last = min((stop - 1) // self.length + 1 + margin, self.records)
        digital = self._digital(first, last)
        begin, end = start - first * self.length, stop - first * self.length
        for column, signal in enumerate(self.signals):
            values: np.ndarray = digital[:, signal.first : signal.first + signal.count].ravel()
            is_trigger = kind_of(signal.label) == "trigger"
            if signal.count == self.length:
                values = values[begin:end]
            else:
                whole, part = np.divmod(np.arange(begin, end) * signal.count, self.length)
                values = values[whole] if is_trigger else _cubic(values, whole, part / self.length)
            data[:, column] = self._physical(signal, values, is_trigger)
        return data

    def _digital(self, first: int, last: int) -> NDArray[np.integer]:
        header = self.header
        offset, size = (
            header.size + first * header.record_bytes,
            (last - first) * header.record_bytes,
        )
        raw = read_numbers(header.path, np.uint8, offset, size)
        if header.sample_bytes == 2:
            return raw.view("<i2").reshape(last - first, -1)
        padded = np.zeros((size // 3, 4), dtype=np.uint8)
        padded[:, 1:] = raw.reshape(-1, 3)
        return (padded.view("<i4") >> 8).reshape(last - first, -1)

    def _physical(self, signal: Signal, values: np.ndarray, is_trigger: bool) -> np.ndarray:
        physical = values * signal.gain + signal.offset
        if not is_trigger or self.header.sample_bytes == 2:
            return physical
        # A scale far below 1 comes from a program that stretched small codes over all 24 bits.
        codes = np.rint(physical).astype(np.int64) if abs(signal.gain) < 0.01 else values
        return codes & _TRIGGER_BITS


def _cubic(values: np.ndarray, whole: np.ndarray, part: np.ndarray) -> NDArray[np.float64]:
    """Lagrange's cubic through four neighbours: local, and exact for any offset."""
    a, b, c, d = (values.take(whole + by, mode="clip").astype(np.float64) for by in (-1, 0, 1, 2))
    outer = part * (part - 1) / 6 * (d * (part + 1) - a * (part - 2))
    return outer + (part + 1) * (part - 2) / 2 * (b * (part - 1) - c * part)


def _annotations(
    header: Header, records: int, length: int
) -> tuple[list[Gap], list[Event], list[Gap]]:
    """The time missing between records, the events, and the spans marked as bad."""
    rate_hz = length / header.record_s
    starts_s: list[float] = []
    noted: list[tuple[float, float, str]] = []
    for raw in _annotation_bytes(header, records):
        lists = _TIMED_TEXTS.findall(_UNENDED_TIME.sub(b"\x00", raw))
        # The first annotation of a record is empty and says when the record begins.
        if lists and lists[0][2].startswith(b"\x14"):
            starts_s.append(float(lists[0][0]))
        else:
            starts_s.append(starts_s[-1] + header.record_s if starts_s else 0.0)
        for onset, duration, texts in lists:
            lasts_s = float(duration) if duration.strip(b".") else 0.0
            noted += [(float(onset), lasts_s, decode(t)) for t in texts.split(b"\x14") if t]
    limits.check_events(header.path, len(noted))
    if not header.discontinuous and np.any(np.diff(starts_s) <= 0):
        # Some programs leave the records' times at zero in a continuous file.
        starts_s = [starts_s[0] + record * header.record_s for record in range(records)]
    skipped, firsts = _place_records(header, starts_s, length)
    events, gaps = [], []
    homes = np.searchsorted(starts_s, [onset for onset, *_ in noted], side="right") - 1
    for (onset, lasts_s, text), home in zip(noted, np.maximum(homes, 0), strict=True):
        sample = exact_sample(float(firsts[home] + (onset - starts_s[home]) * rate_hz))
        if gap := annotated_gap(text, round(sample), round(lasts_s * rate_hz)):
            gaps.append(gap)
        else:
            events.append(Event(sample, text, round(lasts_s * rate_hz)))
    return skipped, events, gaps


def _place_records(
    header: Header, starts_s: list[float], length: int
) -> tuple[list[Gap], list[int]]:
    """The gaps between records, and the true index of each record's first sample."""
    skipped, firsts = [], [0]
    for record in range(1, len(starts_s)):
        missing_s = starts_s[record] - starts_s[record - 1] - header.record_s
        missing = round(missing_s * length / header.record_s)
        if missing < -1:
            raise InputError(
                f"In {header.path.name}, record {record + 1} begins at {starts_s[record]:g} s, "
                "before the one before it ends, so events cannot be placed. Export the file again."
            )
        if missing > 0:
            skipped.append(Gap(firsts[-1] + length, missing, "recording paused"))
        firsts.append(firsts[-1] + length + max(missing, 0))
    return skipped, firsts


def _annotation_bytes(header: Header, records: int) -> Iterator[bytes]:
    signals = [signal for signal in header.signals if signal.is_annotations]
    with header.path.open("rb", buffering=0) as file:
        for record in range(records if signals else 0):
            parts = []
            for signal in signals:
                start = record * header.record_bytes + signal.first * header.sample_bytes
                file.seek(header.size + start)
                parts.append(file.read(signal.count * header.sample_bytes))
            yield b"\x00".join(parts)
