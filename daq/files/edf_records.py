"""The records of an EDF or BDF file, which edfio decodes.

It is given a few at a time, because it loads a BDF file whole and keeps an EDF file in memory.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from daq.errors import InputError
from daq.files import limits
from daq.files.binary import read_numbers
from daq.files.library import explained
from daq.files.text import decoded, file_size

_BLOCK = 256
#: The standard recommends 61,440 bytes; some programs put the whole recording in one record.
_MAX_RECORD_BYTES = 2**31


class Records:
    """Signals are edfio's. Those of the annotations are among them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with explained(path, "EDF or BDF"), path.open("rb") as file:
            fixed = file.read(_BLOCK)
            if not fixed.startswith((b"0", b"\xffBIOSEMI")):
                raise ValueError("it does not begin as one")
            limits.check_channels(path, count := int(_number(fixed[252:256])))
            rest = file.read(_BLOCK * count)
            if not _number(fixed[184:192]) == _BLOCK + len(rest) == _BLOCK * (count + 1):
                raise ValueError(f"its header does not fit the {count} signals that it claims")
            self.sample_bytes = 2 if fixed.startswith(b"0") else 3
            #: -1 in a file whose recorder never closed it.
            self.claimed = int(_number(fixed[236:244]))
            self.record_s = _number(fixed[244:252])
            self.is_discontinuous = fixed[195:197] == b"+D"
            #: The words of the recording's identification, from the equipment's code on.
            self.equipment = fixed[88:168].decode("latin-1").split()[4:]
            self._rest = _plain(rest, count)
            self.signals = self.read(0, 0)
            self.ranges = [(*each.physical_range, *each.digital_range) for each in self.signals]
            sizes = [each.samples_per_data_record * self.sample_bytes for each in self.signals]
        self._starts = np.cumsum([0, *sizes]).tolist()
        if min(sizes) < 1 or sum(sizes) > _MAX_RECORD_BYTES:
            raise InputError(
                f"{path.name} claims records of {sum(sizes):,} bytes. Each signal needs a sample "
                f"in each, and the limit is {_MAX_RECORD_BYTES:,} bytes. Export the file again."
            )
        self.count, self.spare_bytes = divmod(file_size(path) - _BLOCK - len(rest), sum(sizes))

    def read(self, first: int, last: int) -> tuple[Any, ...]:
        """The signals of these records."""
        size, body = _BLOCK + len(self._rest), b""
        if first < last:
            span = size + first * self._starts[-1], (last - first) * self._starts[-1]
            body = read_numbers(self.path, np.uint8, *span).tobytes()
        fixed = b"%184s%-52d%-8d%-8d%-4d" % (b"", size, last - first, 1, size // _BLOCK - 1)
        reader = edfio.read_edf if self.sample_bytes == 2 else edfio.read_bdf
        return reader(fixed + self._rest + body, header_encoding="latin-1").signals

    def bytes_of(self, signal: int) -> Iterator[bytes]:
        """One signal's part of each record, without reading the others'."""
        start, stop = self._starts[signal : signal + 2]
        with self.path.open("rb", buffering=0) as file:
            for record in range(self.count):
                file.seek(_BLOCK + len(self._rest) + record * self._starts[-1] + start)
                yield file.read(stop - start)


def text_of(field: str) -> str:
    """The standard asks for ASCII, which few programs keep to."""
    return decoded(field.encode("latin-1")).content.strip()


def _plain(rest: bytes, count: int) -> bytes:
    """Mend the numbers that edfio would refuse, and unhide the annotations by their labels."""
    fields = bytearray(rest.replace(b"\0", b" ").replace(b" Annotations", b" annotations"))
    fields[104 * count : 120 * count] = fields[104 * count : 120 * count].replace(b",", b".")
    for at in (*range(120 * count, 136 * count, 8), *range(216 * count, 224 * count, 8)):
        fields[at : at + 8] = b"%-8d" % _number(rest[at : at + 8])
    return bytes(fields)


def _number(field: bytes) -> float:
    if not re.fullmatch(rb"[ \0]*[-+]?[\d.,]+([eE][-+]?\d\d?)?[ \0]*", field):
        raise ValueError(f"its header has '{field.decode('latin-1').strip()}' for a number")
    return float(field.replace(b",", b".").strip(b" \0"))
