"""The messages, with their fields in the order of the wire. docs/wire.md gives the rules."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

BAUD = 1_000_000
INDEX_MODULUS = 1 << 32
#: In place of an electrode's ohms. `OPEN` also stands for any value beyond the meter's range.
NOT_MEASURED, OPEN = 0, 0xFFFFFFFF


class Setting(IntEnum):
    RATE_HZ = 1
    GAIN = 2
    LOWPASS_HZ = 3
    NOTCH_HZ = 4
    TEST_SIGNAL = 5


class Reason(IntEnum):
    UNKNOWN = 1
    MALFORMED = 2
    BAD_VALUE = 3
    BUSY = 4
    WRONG_STREAM = 5


@dataclass(frozen=True)
class Describe:
    tag: int


@dataclass(frozen=True)
class GetStatus:
    tag: int


@dataclass(frozen=True)
class Ping:
    tag: int
    data: bytes = b""


@dataclass(frozen=True)
class Set:
    tag: int
    setting: int
    value: int


@dataclass(frozen=True)
class Start:
    tag: int
    stream: int
    first_index: int = 0
    frame_samples: int = 7


@dataclass(frozen=True)
class Stop:
    tag: int


@dataclass(frozen=True)
class Resend:
    tag: int
    stream: int
    index: int
    count: int


@dataclass(frozen=True)
class MeasureImpedance:
    """Begin the measurement of impedance that has this number. With 0, only report."""

    tag: int
    measurement: int = 0


@dataclass(frozen=True)
class Status:
    """The acknowledgement of every command that has no reply of its own."""

    tag: int
    boot_id: int
    streaming: bool
    test_signal: bool
    rate_hz: int
    gain: int
    lowpass_hz: int
    notch_hz: int
    stream: int = 0
    first_index: int = 0
    oldest_index: int = 0
    next_index: int = 0
    #: The tick of `next_index` is at least this far away.
    next_in_us: int = 0


@dataclass(frozen=True)
class Pong:
    tag: int
    data: bytes = b""


@dataclass(frozen=True)
class Refusal:
    tag: int
    reason: int


@dataclass(frozen=True)
class Impedances:
    """The latest measurement, which goes on for as long as the board is `driving` its current."""

    tag: int
    measurement: int
    driving: bool
    data: bytes

    @property
    def ohms(self) -> tuple[int, ...]:
        """Of each channel's electrode, and then of the reference."""
        return struct.unpack_from(f"<{len(self.data) // 4}I", self.data)

    @property
    def next_measurement(self) -> int:
        return self.measurement % 0xFFFF + 1


@dataclass(frozen=True)
class Samples:
    """`count` consecutive samples from `index` on; `firmware_protocol.samples` reads `data`."""

    boot_id: int
    stream: int
    index: int
    count: int
    resent: bool
    data: bytes


@dataclass(frozen=True)
class Unreadable:
    """An intact frame whose type is unknown, or whose body does not fit its type."""

    type: int
    body: bytes
    reason: Reason = Reason.UNKNOWN

    @property
    def tag(self) -> int:
        return int.from_bytes(self.body[:2], "little") if len(self.body) >= 2 else 0


Command = Describe | GetStatus | Ping | Set | Start | Stop | Resend | MeasureImpedance


def pack_ohms(ohms: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(ohms)}I", *ohms)


def index_distance(start: int, end: int) -> int:
    """How far the 32-bit index `end` lies after `start`, across a wrap; negative if before."""
    half = INDEX_MODULUS // 2
    return (end - start + half) % INDEX_MODULUS - half
