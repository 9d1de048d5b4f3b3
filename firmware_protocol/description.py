"""What a board says about itself: a list of keyed entries, so that later versions can add some."""

import math
import struct
from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

VERSION = 1
#: The names of the bits of a sample's digital byte, from bit 0.
DIGITAL_INPUTS = ("photodiode", "trigger")


class Shape(IntEnum):
    SQUARE = 1
    TRIANGLE = 2


@dataclass(frozen=True)
class Gain:
    gain: int
    uv_per_count: float


@dataclass(frozen=True)
class Filter:
    """A setting of the low-pass or the notch. 0 Hz is off."""

    hz: int
    delay_us: int


@dataclass(frozen=True)
class Calibrator:
    """The test signal, which swings between plus and minus `amplitude_uv` at the inputs."""

    shape: int
    hz: int
    amplitude_uv: float


@dataclass(frozen=True)
class Meter:
    """The circuit that measures the electrodes' impedance, with a current of this peak size."""

    hz: int
    current_na: int
    #: The longest that a measurement of all electrodes takes.
    duration_ms: int
    range_ohms: int


@dataclass(frozen=True, kw_only=True)
class Description:
    tag: int = 0
    version: int = VERSION
    channels: int
    bits: int
    #: Bit 0: there is a photodiode input. Bit 1: there is a trigger input.
    digital_inputs: int = 0
    simulated: bool = False
    buffer_samples: int
    #: The speed of the board's UART; 0 where there is none, as with native USB.
    baud: int = 0
    #: The delay of the analogue chain, apart from that of the chosen low-pass and notch.
    delay_us: int = 0
    skew_ns: int = 0
    name: str = ""
    serial: str = ""
    firmware: str = ""
    rates_hz: tuple[int, ...]
    gains: tuple[Gain, ...]
    lowpasses: tuple[Filter, ...] = (Filter(0, 0),)
    notches: tuple[Filter, ...] = (Filter(0, 0),)
    calibrator: Calibrator | None = None
    labels: tuple[str, ...] = ()
    reference: str = ""
    meter: Meter | None = None


_HEAD = struct.Struct("<HBBBB?IIiI")
_HEAD_FIELDS = (
    *("tag", "version", "channels", "bits", "digital_inputs", "simulated"),
    *("buffer_samples", "baud", "delay_us", "skew_ns"),
)
# Key: field, type of an entry, and its layout (None for text).
_ENTRIES: dict[int, tuple[str, type, str | None]] = {
    1: ("name", str, None),
    2: ("serial", str, None),
    3: ("firmware", str, None),
    4: ("rates_hz", int, "<I"),
    5: ("gains", Gain, "<If"),
    6: ("lowpasses", Filter, "<Ii"),
    7: ("notches", Filter, "<Ii"),
    8: ("calibrator", Calibrator, "<BHf"),
    9: ("labels", str, None),
    10: ("reference", str, None),
    11: ("meter", Meter, "<HIHI"),
}
_REPEATED = ("rates_hz", "gains", "lowpasses", "notches", "labels")


def pack_description(description: Description) -> bytes:
    body = _HEAD.pack(*(getattr(description, name) for name in _HEAD_FIELDS))
    for key, (name, kind, layout) in _ENTRIES.items():
        field = getattr(description, name)
        for entry in field if name in _REPEATED else filter(None, [field]):
            if layout is None:
                value = entry.encode()
            else:
                value = struct.pack(layout, *([entry] if kind is int else vars(entry).values()))
            body += struct.pack("BB", key, len(value)) + value
    return body


def unpack_description(body: bytes) -> Description:
    """Raises struct.error if the body is cut short."""
    fields: dict[str, Any] = dict(zip(_HEAD_FIELDS, _HEAD.unpack_from(body), strict=True))
    found = defaultdict(list, rates_hz=list[Any](), gains=[])
    at = _HEAD.size
    while at < len(body):
        key, size = struct.unpack_from("BB", body, at)
        (value,) = struct.unpack_from(f"{size}s", body, at + 2)
        at += 2 + size
        if key in _ENTRIES:
            name, kind, layout = _ENTRIES[key]
            found[name].append(_entry(kind, layout, value))
    for name, entries in found.items():
        fields[name] = tuple(entries) if name in _REPEATED else entries[-1]
    return Description(**fields)


def _entry(kind: type, layout: str | None, value: bytes) -> Any:
    if layout is None:
        return value.decode(errors="replace")
    numbers = struct.unpack_from(layout, value)
    # The shortest decimal of a float32 is the number that the firmware's author wrote.
    return kind(*(float(str(np.float32(n))) if isinstance(n, float) else n for n in numbers))


def flaws(description: Description) -> list[str]:
    """In words, whatever makes a description unusable."""
    d = description
    scales = [gain.uv_per_count for gain in d.gains]
    rules = {
        f"its protocol version is {d.version}, not {VERSION}": d.version == VERSION,
        "it has no channels": d.channels > 0,
        f"its samples have {d.bits} bits, not 2 to 32": 2 <= d.bits <= 32,
        "it lists no rate, or one of 0 Hz": bool(d.rates_hz) and all(d.rates_hz),
        "it lists no gain": bool(d.gains),
        "a gain's µV per count is not a positive number": all(0 < s < math.inf for s in scales),
        f"it has {len(d.labels)} labels for {d.channels} channels": (
            len(d.labels) in (0, d.channels)
        ),
        "a label is empty, repeated, unprintable or the name of a digital input": (
            len(set(d.labels) - set(DIGITAL_INPUTS)) == len(d.labels)
            and all(label.strip() and label.isprintable() for label in d.labels)
        ),
    }
    return [flaw for flaw, holds in rules.items() if not holds]
