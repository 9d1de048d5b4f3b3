"""The streams that an XDF file holds, and its whole chunks.

pyxdf's own list of streams fails on a file that a killed recorder has left, and so may its reader.
"""

import gzip
import struct
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from daq.files.limits import MAX_LOADED_BYTES, check_loaded_size
from daq.files.text import read_bytes

_STREAM_HEADER, _SAMPLES = 2, 3


@dataclass
class XdfStream:
    number: int
    description: ElementTree.Element
    has_samples: bool = False

    def __post_init__(self) -> None:
        self.name = self.description.findtext("name", "").strip()
        self.type = self.description.findtext("type", "").strip()
        self.channels = int(self.description.findtext("channel_count", ""))
        self.rate_hz = float(self.description.findtext("nominal_srate", ""))
        self.is_text = self.description.findtext("channel_format") == "string"

    def __str__(self) -> str:
        shape = f"{self.channels} channels at {self.rate_hz:g} Hz"
        return f"{self.name} ({self.type}, {shape}, id {self.number})"


def survey(path: Path) -> tuple[list[XdfStream], bytes, bool]:
    """The streams, the file without a last chunk that is cut off, and whether there was one."""
    raw = read_bytes(path, MAX_LOADED_BYTES)
    if raw.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            check_loaded_size(path, file.seek(MAX_LOADED_BYTES + 1))
        raw = gzip.decompress(raw)
    if not raw.startswith(b"XDF:"):
        raise ValueError("it does not begin as one")
    streams, at = dict[int, XdfStream](), 4
    while at < len(raw) and raw[at] in (1, 4, 8):  # pyxdf finds its way past other damage.
        start = at + 1 + raw[at]
        end = start + int.from_bytes(raw[at + 1 : start], "little")
        if max(end, start + 6) > len(raw):
            return list(streams.values()), raw[:at], True
        tag, number = struct.unpack_from("<HI", raw, start)
        if tag == _STREAM_HEADER:
            header = raw[start + 6 : end].decode(errors="replace")
            streams[number] = XdfStream(number, ElementTree.fromstring(header))
        elif tag == _SAMPLES and number in streams:
            streams[number].has_samples |= any(raw[start + 7 : start + 7 + raw[start + 6]])
        at = end
    return list(streams.values()), raw, False
