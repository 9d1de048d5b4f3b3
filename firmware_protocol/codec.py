"""Messages to bytes and back, in both directions of the link."""

import struct

from firmware_protocol.description import Description, pack_description, unpack_description
from firmware_protocol.framing import MAX_STUFFED, frame, framed_size, unframe
from firmware_protocol.messages import (
    Command,
    Describe,
    GetStatus,
    Impedances,
    MeasureImpedance,
    Ping,
    Pong,
    Reason,
    Refusal,
    Resend,
    Samples,
    Set,
    Start,
    Status,
    Stop,
    Unreadable,
)

Reply = Description | Status | Pong | Refusal | Impedances
Message = Command | Reply | Samples | Unreadable

_DESCRIPTION = 0x81
_LAYOUTS: dict[type, tuple[int, struct.Struct]] = {
    Describe: (0x01, struct.Struct("<H")),
    GetStatus: (0x02, struct.Struct("<H")),
    Ping: (0x03, struct.Struct("<H")),
    Set: (0x04, struct.Struct("<HBI")),
    Start: (0x05, struct.Struct("<HHIB")),
    Stop: (0x06, struct.Struct("<H")),
    Resend: (0x07, struct.Struct("<HHII")),
    MeasureImpedance: (0x08, struct.Struct("<HH")),
    Status: (0x82, struct.Struct("<HI??IIIIHIIII")),
    Pong: (0x83, struct.Struct("<H")),
    Refusal: (0x84, struct.Struct("<HB")),
    Impedances: (0x85, struct.Struct("<HH?")),
    Samples: (0x90, struct.Struct("<IHIB?")),
}
_TYPES = {code: (kind, layout) for kind, (code, layout) in _LAYOUTS.items()}
_ENDS_IN_DATA = (Ping, Pong, Impedances, Samples)


def encode(message: Message) -> bytes:
    """The whole frame of a message, both zeros included."""
    try:
        return frame(_pack(message))
    except (struct.error, OverflowError) as error:
        raise ValueError(f"A field of {message} does not fit the protocol: {error}.") from error


def line_size(samples: Samples) -> int:
    """About how many bytes a frame of samples took on the line."""
    return framed_size(1 + _LAYOUTS[Samples][1].size + len(samples.data))


class Decoder:
    """Bytes in, messages out. It never raises, and holds at most one frame's bytes."""

    def __init__(self) -> None:
        #: How many runs of bytes between zeros were not an intact frame.
        self.bad_frames = 0
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Message]:
        *finished, rest = (self._unfinished + data).split(b"\0")
        # One byte too many is enough to have the frame refused when it ends.
        self._unfinished = rest[: MAX_STUFFED + 1]
        messages = []
        for stuffed in filter(None, finished):
            if (plain := unframe(stuffed)) is None:
                self.bad_frames += 1
            else:
                messages.append(_unpack(plain[0], plain[1:]))
        return messages


def _pack(message: Message) -> bytes:
    if isinstance(message, Unreadable):
        return struct.pack("B", message.type) + message.body
    if isinstance(message, Description):
        return bytes([_DESCRIPTION]) + pack_description(message)
    code, layout = _LAYOUTS[type(message)]
    fields = list(vars(message).values())
    data = fields.pop() if isinstance(message, _ENDS_IN_DATA) else b""
    return bytes([code]) + layout.pack(*fields) + data


def _unpack(code: int, body: bytes) -> Message:
    try:
        if code == _DESCRIPTION:
            return unpack_description(body)
        if code not in _TYPES:
            return Unreadable(code, body, Reason.UNKNOWN)
        kind, layout = _TYPES[code]
        data = [body[layout.size :]] if kind in _ENDS_IN_DATA else []
        return kind(*layout.unpack_from(body), *data)
    except struct.error:
        return Unreadable(code, body, Reason.MALFORMED)
