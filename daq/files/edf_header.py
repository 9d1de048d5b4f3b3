"""The header of an EDF or BDF file."""

import math
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.files import limits

_BLOCK = 256
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
#: The standard recommends 61,440 bytes; some programs put the whole recording in one record.
_MAX_RECORD_BYTES = 2**31


@dataclass(frozen=True)
class Signal:
    label: str
    unit: str
    gain: float
    offset: float
    #: Samples in each record, and how many of other signals come before them.
    count: int
    first: int
    prefiltering: str

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    path: Path
    sample_bytes: int
    #: -1 in a file whose recorder never closed it.
    claimed_records: int
    record_s: float
    discontinuous: bool
    signals: tuple[Signal, ...]
    #: The words of the recording's identification, from the equipment's code on.
    equipment: tuple[str, ...]

    @property
    def size(self) -> int:
        return _BLOCK * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.count for signal in self.signals)


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(_BLOCK)
        if len(fixed) < _BLOCK or not fixed.startswith((b"0", b"\xffBIOSEMI")):
            raise InputError(f"{path.name} does not begin as an EDF or BDF file. Check the file.")
        count = int(_number(path, "number of signals", fixed[252:256]))
        limits.check_channels(path, count)
        rest = file.read(_BLOCK * count)
    if len(rest) < _BLOCK * count or _number(path, "size", fixed[184:192]) != _BLOCK * (count + 1):
        raise InputError(
            f"The header of {path.name} is cut off, or its size does not fit the {count} signals "
            "that it claims. Copy or export the file again."
        )
    header = Header(
        path,
        sample_bytes=2 if fixed.startswith(b"0") else 3,
        claimed_records=int(_number(path, "number of records", fixed[236:244])),
        record_s=_number(path, "duration of a record", fixed[244:252]),
        discontinuous=fixed[195:197] == b"+D",
        signals=_signals(path, rest, count),
        equipment=tuple(decode(fixed[88:168]).split()[4:]),
    )
    if (
        min(signal.count for signal in header.signals) < 1
        or header.record_bytes > _MAX_RECORD_BYTES
    ):
        raise InputError(
            f"{path.name} claims records of {header.record_bytes:,} bytes. Each signal needs a "
            f"sample in each, and the limit is {_MAX_RECORD_BYTES:,} bytes. Export the file again."
        )
    return header


def decode(raw: bytes) -> str:
    """The standard asks for ASCII or UTF-8; many programs write Latin-1."""
    try:
        return raw.decode().strip(" \x00")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \x00")


def _signals(path: Path, raw: bytes, count: int) -> tuple[Signal, ...]:
    fields, at = [], 0
    for width in _SIGNAL_FIELDS:
        fields.append([raw[at + n * width : at + (n + 1) * width] for n in range(count)])
        at += width * count
    signals, first = [], 0
    for label, _, unit, *ranges, filters, length, _ in zip(*fields, strict=True):
        name = decode(label)
        low, high, digital_low, digital_high = (
            _number(path, f"range of '{name}'", text) for text in ranges
        )
        # A range of no width gives no scale, so such a signal is passed on as bare counts.
        scaled = high != low and digital_high != digital_low
        gain = (high - low) / (digital_high - digital_low) if scaled else 1.0
        offset = low - gain * digital_low if scaled else 0.0
        samples = int(_number(path, f"number of samples of '{name}'", length))
        units = decode(unit) if scaled else "unscaled"
        signals.append(Signal(name, units, gain, offset, samples, first, decode(filters)))
        first += samples
    return tuple(signals)


def _number(path: Path, what: str, raw: bytes) -> float:
    try:
        value = float(decode(raw).replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise InputError(
            f"In the header of {path.name}, the {what} is '{decode(raw)}', which is not a usable "
            "number. Export the file again."
        )
    return value
