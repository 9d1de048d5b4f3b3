"""Raw data to BrainVision files that are valid at every moment."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from daq.disk_sync import DiskSync
from daq.errors import BrokeOff
from daq.stream import VOLTAGE_KINDS, Block, Gap, StreamInfo

HEADER_NAME = "raw.vhdr"

# Other programs take this for a comment.
JOURNAL_PREFIX = "; veplab "
_FILL_SAMPLES = 2**14


class Recorder:
    """Appends samples, markers and journal entries with no buffer of its own.

    Whatever a call has returned from is the operating system's to keep, even if this process is
    killed, and is on the disk about a second later. `comment` goes into the header as JSON.
    """

    def __init__(self, folder: Path, info: StreamInfo, comment: Mapping[str, Any]) -> None:
        self._folder = folder
        self._scale = np.array([1e6 if kind in VOLTAGE_KINDS else 1.0 for kind in info.kinds])
        self._last = np.zeros(len(info.channels), "<f4")
        self._marker_count = 0
        self._files: dict[str, int] = {}
        self._sync: DiskSync | None = None
        try:
            for suffix in ("eeg", "vmrk", "vhdr"):
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND
                self._files[suffix] = os.open(
                    folder / f"raw.{suffix}", flags | getattr(os, "O_BINARY", 0), 0o666
                )
            self._write("vmrk", _MARKER_HEADER.encode())
            self._marker("New Segment", "", 0, 1, f",{datetime.now(UTC):%Y%m%d%H%M%S%f}")
            self._write("vhdr", _header(info, comment).encode())
            self._sync = DiskSync([folder / f"raw.{suffix}" for suffix in self._files])
        except OSError as error:
            self.close()
            raise self._failure(error) from error

    def append(self, block: Block) -> Block:
        """Store a block, and return it as it will be read back."""
        with np.errstate(over="ignore"):
            stored = (block.data * self._scale).astype("<f4")
        self._write("eeg", stored.tobytes())
        if len(stored):
            self._last = stored[-1]
        if self._sync and (error := self._sync.error):
            self._sync.error = None
            raise self._failure(error) from error
        return Block(block.start, stored / self._scale)

    def skip(self, gap: Gap) -> None:
        """Mark lost samples, and hold the last value over them so that time stays true."""
        self._marker("Bad Interval", f"gap: {gap.reason}", gap.start, gap.count)
        for done in range(0, gap.count, _FILL_SAMPLES):
            self._write("eeg", self._last.tobytes() * min(_FILL_SAMPLES, gap.count - done))

    def stimulus(self, sample: int, code: str) -> None:
        self._write_marker(stimulus_fields(sample, code))

    def journal(self, entry: Mapping[str, Any]) -> None:
        """Keep a fact that BrainVision has no place for, as a comment in the marker file."""
        self._write("vmrk", f"{JOURNAL_PREFIX}{json.dumps(entry)}\n".encode())

    def close(self) -> None:
        if self._sync:
            self._sync.close()
        while self._files:
            os.close(self._files.popitem()[1])

    def _marker(self, kind: str, text: str, sample: int, count: int, date: str = "") -> None:
        self._write_marker(f"{kind},{_field(text)},{sample + 1},{count},0{date}")

    def _write_marker(self, fields: str) -> None:
        self._marker_count += 1
        self._write("vmrk", f"Mk{self._marker_count}={fields}\n".encode(errors="replace"))

    def _write(self, suffix: str, content: bytes) -> None:
        file, written = self._files[suffix], 0
        try:
            while written < len(content):
                written += os.write(file, content[written:])
        except OSError as error:
            if written:  # Half a line would make the whole marker file unreadable to others.
                os.ftruncate(file, os.fstat(file).st_size - written)
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> BrokeOff:
        return BrokeOff(
            f"Cannot write to {self._folder}: {error.strerror}. What was recorded until now is "
            f"kept. Free some space; then 'veplab average {self._folder}' gives its result."
        )


def read_journal(header: Path) -> Iterator[dict[str, Any]]:
    """The journal entries beside a header, without a last one that was cut off."""
    with header.with_suffix(".vmrk").open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            if line.startswith(JOURNAL_PREFIX) and line.endswith("\n"):
                yield json.loads(line.removeprefix(JOURNAL_PREFIX))


def amend_journal(header: Path, entry: Mapping[str, Any]) -> None:
    """Add an entry after the recording has been closed."""
    try:
        with header.with_suffix(".vmrk").open("r+b") as file:
            file.seek(file.read().rfind(b"\n") + 1)  # Over any last line that was cut off.
            file.write(f"{JOURNAL_PREFIX}{json.dumps(entry)}\n".encode())
            file.truncate()
        DiskSync([header.with_suffix(".vmrk")]).close()
    except OSError as error:
        raise BrokeOff(f"Cannot add to {header}: {error.strerror}. Check the disk.") from error


def stimulus_fields(sample: int, code: str, kind: str = "Stimulus") -> str:
    """A marker's line, after its number."""
    text = f"S{code:>3}" if re.fullmatch(r"0|[1-9][0-9]{0,2}", code) else _field(code)
    return f"{kind},{text},{sample + 1},1,0"


def comment_line(comment: Mapping[str, Any]) -> str:
    # MNE splits the header at this word, wherever it stands.
    return json.dumps(comment).replace("[Comment]", r"\u005bComment]")


def _field(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text).replace(",", r"\1")


def _header(info: StreamInfo, comment: Mapping[str, Any]) -> str:
    channels = "\n".join(
        f"Ch{number}={_field(name)},{_field(info.reference or '')},1,µV"
        if kind in VOLTAGE_KINDS
        else f"Ch{number}={_field(name)},,1,n/a"
        for number, (name, kind) in enumerate(zip(info.channels, info.kinds, strict=True), 1)
    )
    return f"""Brain Vision Data Exchange Header File Version 1.0

[Common Infos]
Codepage=UTF-8
DataFile=raw.eeg
MarkerFile=raw.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels={len(info.channels)}
SamplingInterval={1e6 / info.rate_hz!r}

[Binary Infos]
BinaryFormat=IEEE_FLOAT_32

[Channel Infos]
{channels}

[Comment]
{comment_line(comment)}
"""


_MARKER_HEADER = """Brain Vision Data Exchange Marker File, Version 1.0

[Common Infos]
Codepage=UTF-8
DataFile=raw.eeg

[Marker Infos]
"""
