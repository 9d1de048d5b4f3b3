"""EDF, EDF+ and BDF, read in pieces.

Records and annotations are placed in time here, because MNE and edfio join the records of a
discontinuous file, which moves every later event.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files import limits
from daq.files.channels import kind_of
from daq.files.edf_records import Records, text_of
from daq.files.gaps import annotated_gap
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored
from daq.files.text import decoded
from daq.filters import filters_in
from daq.stream import Event, Gap, exact_sample

_TIMED_TEXTS = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{0,12}\.?\d*))?\x14([^\x00]*)")
#: Some clinical systems leave out the zero that ends a record's time. The next onset is no text.
_UNENDED_TIME = re.compile(rb"(?<=\x14\x14)(?=[+-]\d+\.\d+(?:\x15[\d.]*)?\x14[^\x00])")
#: BioSemi keeps the amplifier's state in the upper byte of its Status channel.
_TRIGGER_BITS = 0xFFFF
#: The bits of that byte for the first second after a pause, and for a reference that is in range.
_NEW_EPOCH, _CMS_IN_RANGE = 0x01, 0x10
_FILLER = "marked BAD_ACQ_SKIP"


@dataclass(frozen=True)
class _Signal:
    #: Its place among the file's signals, and its samples in each record.
    number: int
    count: int
    channel: FileChannel
    offset: float
    #: Its counts are a port's bits, as in BioSemi's Status.
    holds_bits: bool

    @property
    def is_trigger(self) -> bool:
        return kind_of(self.channel.name) == "trigger"


def read(path: Path, options: ReadOptions) -> Stored:
    records = Records(path)
    every = [_signal(records, number) for number in range(len(records.signals))]
    notes = [s for s in every if re.fullmatch("[eb]df annotations", s.channel.name.casefold())]
    signals = [signal for signal in every if signal not in notes]
    if not signals or records.record_s <= 0:
        raise InputError(f"{path.name} holds no samples over time. Give the file with the signals.")
    length = max(signal.count for signal in signals)
    rate_hz = round(length / records.record_s, 9)
    limits.check_rate(path, options.rate_hz or rate_hz)
    limits.check_samples(path, max(records.claimed, records.count) * length)
    warnings = _miscounted(records)
    if slower := [signal.channel.name for signal in signals if signal.count < length]:
        warnings.append(f"Interpolated to {rate_hz:g} Hz from a lower rate: {', '.join(slower)}.")
    skipped, events, gaps = _annotations(records, notes, length)
    for status in (s for s in signals if s.holds_bits and s.channel.name == "Status"):
        gaps += _biosemi_gaps(records, status) if status.count == length and not skipped else []
    rows = records.count * length
    # What fills the last record up was never recorded, so it was not lost either.
    end = rows + sum(gap.count for gap in skipped)
    rows -= sum(g.count for g in gaps if g.reason == _FILLER and g.stop == end and g.count < length)
    maker, timed_by, *_ = *records.equipment, "", ""
    return Stored(
        path,
        tuple(signal.channel for signal in signals),
        rate_hz,
        rows,
        partial(_samples, records, signals, length),
        events=tuple(events),
        skipped=tuple(skipped),
        gaps=tuple(gaps),
        warnings=tuple(warnings),
        simulated=maker == "veplab-simulator",
        timed_by=(timed_by or "uncorrected") if maker in ("veplab", "veplab-simulator") else None,
    )


def _signal(records: Records, number: int) -> _Signal:
    signal, (low, high, digital_low, digital_high) = records.signals[number], records.ranges[number]
    label, unit, step, offset = text_of(signal.label), "unscaled", 1.0, 0.0
    if high != low and digital_high != digital_low:  # A range of no width gives no scale.
        unit, step = text_of(signal.physical_dimension), (high - low) / (digital_high - digital_low)
        offset = low - step * digital_low
    # A scale far below 1 comes from a program that stretched small codes over all 24 bits.
    holds_bits = records.sample_bytes == 3 and kind_of(label) == "trigger" and abs(step) >= 0.01
    declared = label.split(" ")[0] if " " in label else ""  # EDF+ begins a label with the type.
    filters, step = filters_in(signal.prefiltering), 1.0 if holds_bits else step
    channel = FileChannel(label, unit, declared, filters=filters, step=step)
    return _Signal(number, signal.samples_per_data_record, channel, offset, holds_bits)


def _miscounted(records: Records) -> list[str]:
    name, claimed, present = records.path.name, records.claimed, records.count
    if claimed > present or (records.spare_bytes and claimed != present):
        of = f" of the {claimed:,} that its header claims" if claimed > present else ""
        return [f"{name} is cut off. {present:,} whole records{of} were read."]
    if 0 < claimed < present:
        return [f"{name} claims {claimed:,} records but has {present:,}. All were read."]
    return []


def _samples(
    records: Records, signals: Sequence[_Signal], length: int, start: int, stop: int
) -> NDArray[np.float64]:
    """`length` is the samples in a record of the fastest signal."""
    data = np.empty((stop - start, len(signals)))
    # Interpolation needs two samples on either side, which may be two records.
    margin = 2 if any(signal.count < length for signal in signals) else 0
    first = max(start // length - margin, 0)
    piece = records.read(first, min((stop - 1) // length + 1 + margin, records.count))
    begin, end = start - first * length, stop - first * length
    for column, signal in enumerate(signals if start < stop else ()):
        values = piece[signal.number].digital
        if signal.count == length:
            values = values[begin:end]
        else:
            whole, part = np.divmod(np.arange(begin, end) * signal.count, length)
            values = values[whole] if signal.is_trigger else _cubic(values, whole, part / length)
        physical = values * signal.channel.step + signal.offset
        data[:, column] = values & _TRIGGER_BITS if signal.holds_bits else physical
    return data


def _biosemi_gaps(records: Records, status: _Signal) -> list[Gap]:
    """Where the recording was paused, and where the amplifier had lost its reference."""
    state = np.frombuffer(b"".join(each[2::3] for each in records.bytes_of(status.number)), "u1")
    if not (is_in_range := state & _CMS_IN_RANGE > 0).any():  # Another maker's file.
        return []
    resumed = np.flatnonzero(np.diff((state & _NEW_EPOCH).view("i1")) > 0) + 1
    spans = np.flatnonzero(np.diff(is_in_range, prepend=True, append=True)).reshape(-1, 2).tolist()
    return [
        *(Gap(row, 0, "recording paused") for row in resumed.tolist()),
        *(Gap(start, stop - start, "CMS out of range") for start, stop in spans),
    ]


def _cubic(values: np.ndarray, whole: np.ndarray, part: np.ndarray) -> NDArray[np.float64]:
    """Lagrange's cubic through four neighbours: local, and exact for any offset."""
    a, b, c, d = (values.take(whole + by, mode="clip").astype(np.float64) for by in (-1, 0, 1, 2))
    outer = part * (part - 1) / 6 * (d * (part + 1) - a * (part - 2))
    return outer + (part + 1) * (part - 2) / 2 * (b * (part - 1) - c * part)


def _annotations(
    records: Records, notes: Sequence[_Signal], length: int
) -> tuple[list[Gap], list[Event], list[Gap]]:
    """The time missing between records, the events, and the spans marked as bad."""
    rate_hz = length / records.record_s
    starts_s: list[float] = []
    noted: list[tuple[float, float, str]] = []
    text_in = cache(lambda raw: decoded(raw).content.strip())
    for parts in zip(*(records.bytes_of(each.number) for each in notes), strict=True):
        lists = _TIMED_TEXTS.findall(_UNENDED_TIME.sub(b"\x00", b"\x00".join(parts)))
        # The first annotation of a record is empty and says when the record begins.
        if lists and lists[0][2].startswith(b"\x14"):
            starts_s.append(float(lists[0][0]))
        else:
            starts_s.append(starts_s[-1] + records.record_s if starts_s else 0.0)
        for onset, duration, texts in lists:
            lasts_s = float(duration) if duration.strip(b".") else 0.0
            noted += [(float(onset), lasts_s, text_in(t)) for t in texts.split(b"\x14") if t]
        limits.check_events(records.path, len(noted))
    if not records.is_discontinuous and np.any(np.diff(starts_s) <= 0):
        # Some programs leave the records' times at zero in a continuous file.
        starts_s = [starts_s[0] + n * records.record_s for n in range(records.count)]
    skipped, firsts = _place_records(records, starts_s, length)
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
    records: Records, starts_s: list[float], length: int
) -> tuple[list[Gap], list[int]]:
    """The gaps between records, and the true index of each record's first sample."""
    skipped, firsts = [], [0]
    for record in range(1, len(starts_s)):
        missing_s = starts_s[record] - starts_s[record - 1] - records.record_s
        missing = round(missing_s * length / records.record_s)
        if missing < -1:
            raise InputError(
                f"In {records.path.name}, record {record + 1} begins at {starts_s[record]:g} s, "
                "before the one before it ends, so events cannot be placed. Export the file again."
            )
        if missing > 0:
            skipped.append(Gap(firsts[-1] + length, missing, "recording paused"))
        firsts.append(firsts[-1] + length + max(missing, 0))
    return skipped, firsts
