"""A quick walk over an XDF file, so that pyxdf is given only sizes that are true."""

import gzip
import io
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

from daq.errors import InputError
from daq.files import limits
from daq.files.text import file_size

_STREAM_HEADER, _SAMPLES = 2, 3
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}


@dataclass
class XdfStream:
    number: int
    name: str
    type: str
    channels: int
    rate_hz: float
    format: str
    description: ElementTree.Element
    samples: int = 0

    def __str__(self) -> str:
        shape = f"{self.channels} channels at {self.rate_hz:g} Hz"
        return f"{self.name} ({self.type}, {shape}, id {self.number})"


@dataclass(frozen=True)
class Survey:
    streams: list[XdfStream]
    #: The file without its damaged parts.
    content: BinaryIO
    damaged_bytes: int


def survey(path: Path) -> Survey:
    raw = _content(path)
    if not raw.startswith(b"XDF:"):
        raise InputError(f"{path.name} does not begin as an XDF file. Check the file.")
    streams: dict[int, XdfStream] = {}
    sound, start, at = [], 0, 4
    while at < len(raw):
        if (end := _chunk(path, raw, at, streams)) is not None:
            at = end
            continue
        sound.append(raw[start:at])
        boundary = raw.find(_BOUNDARY, at)
        start = at = len(raw) if boundary < 0 else boundary + len(_BOUNDARY)
    content = b"".join([*sound, raw[start:]])
    return Survey(list(streams.values()), io.BytesIO(content), len(raw) - len(content))


def _content(path: Path) -> bytes:
    limits.check_loaded_size(path, file_size(path))
    raw = path.read_bytes()
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        with gzip.open(path) as file:
            size = 0
            while piece := file.read(1 << 24):
                size += len(piece)
                limits.check_loaded_size(path, size)
        return gzip.decompress(raw)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path.name} cannot be unpacked ({error}). Copy it again.") from error


def _count(raw: bytes, at: int) -> tuple[int, int] | None:
    """A number that is stored after its own length, and where it ends."""
    if at >= len(raw) or raw[at] not in (1, 4, 8):
        return None
    end = at + 1 + raw[at]
    return int.from_bytes(raw[at + 1 : end], "little"), end


def _chunk(path: Path, raw: bytes, at: int, streams: dict[int, XdfStream]) -> int | None:
    """Note what the chunk holds and return where it ends, or None if it is damaged."""
    size, start = _count(raw, at) or (0, 0)
    if size < 6 or start + size > len(raw):
        return None
    tag, number = struct.unpack_from("<HI", raw, start)
    if tag == _STREAM_HEADER:
        streams[number] = _stream(path, number, raw[start + 6 : start + size])
    elif tag == _SAMPLES:
        counted, stream = _count(raw, start + 6), streams.get(number)
        if counted is None or stream is None:
            return None
        least = counted[0] * (1 + stream.channels * _VALUE_BYTES.get(stream.format, 2))
        if counted[1] + least > start + size:
            return None
        stream.samples += counted[0]
    return start + size


def _stream(path: Path, number: int, xml: bytes) -> XdfStream:
    try:
        info = ElementTree.fromstring(xml.decode(errors="replace"))
        stream = XdfStream(
            number,
            info.findtext("name", "").strip(),
            info.findtext("type", "").strip(),
            int(info.findtext("channel_count", "")),
            float(info.findtext("nominal_srate", "")),
            info.findtext("channel_format", ""),
            info,
        )
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(
            f"The header of stream {number} in {path.name} is damaged ({error}). Copy it again."
        ) from error
    return stream
