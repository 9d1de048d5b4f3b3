"""Text files, with one kind of line end."""

import codecs
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from daq.decoding import CODE_PAGES, to_text
from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.limits import MAX_SMALL_TEXT_BYTES


class Text(NamedTuple):
    #: Its lines end in newlines, but for a last one that was cut off.
    content: str
    warnings: tuple[str, ...] = ()

    def lines(self) -> Iterator[str]:
        return (line[0] for line in re.finditer(r".*\n|.+", self.content))


def decoded(raw: bytes, name: str = "", encoding: str | None = None) -> Text:
    try:
        content, used = to_text(raw, codecs.lookup(encoding or "utf-8").name)
    except LookupError as error:
        raise InputError(
            f"There is no encoding '{encoding}'. Give one such as cp1252, cp1251 or cp949."
        ) from error
    # DOS ends files with Ctrl-Z, a power cut with zeros; joined files keep their marks.
    for mark in "\x1a\x00\ufeff":
        content = content.replace(mark, "")
    said = (
        f"{name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as "
        "UTF-8 or give its code page with --encoding."
    )
    warnings = (Assumed(said, "--encoding"),) if used in CODE_PAGES else ()
    return Text(content.replace("\r\n", "\n").replace("\r", "\n"), warnings)


def read_bytes(path: Path, most: int = MAX_SMALL_TEXT_BYTES) -> bytes:
    if (size := file_size(path)) > most:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for such a file is "
            f"{most / 1e6:,.0f} MB. Check that this is the right file."
        )
    return path.read_bytes()


def read_text(path: Path, encoding: str | None = None, most: int = MAX_SMALL_TEXT_BYTES) -> Text:
    return decoded(read_bytes(path, most), path.name, encoding)


def file_size(path: Path) -> int:
    """The size of an ordinary file. A pipe or a device is refused: reading it might never end."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file. Check the path.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return status.st_size
