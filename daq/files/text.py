"""Text files in whatever encoding they were saved."""

import codecs
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.limits import MAX_SMALL_TEXT_BYTES

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PIECE_BYTES = 1 << 20
_LONGEST_LINE = 1 << 24


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    #: Nothing in the file says which legacy code page it uses.
    guessed: bool = False

    def lines(self) -> Iterator[str]:
        """Each line with its newline, which a last line that was cut off lacks."""
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            while line := file.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise InputError(
                        f"{self.path.name} has a line of over {_LONGEST_LINE:,} characters, "
                        "which is the limit. Check that this is the right file."
                    )
                # DOS ends files with Ctrl-Z, a power cut with zeros; joined files keep their marks.
                yield line.strip("\x1a\x00\ufeff")

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.guessed:
            return ()
        said = (
            f"{self.path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, "
            "save it as UTF-8 or give its code page with --encoding."
        )
        return (Assumed(said, "--encoding"),)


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


def open_text(path: Path, encoding: str | None = None) -> TextFile:
    """Find the encoding. What the file marks comes first, then `encoding`, then UTF-8."""
    file_size(path)
    with path.open("rb") as file:
        head = file.read(4096)
    if marked := _marked_encoding(head):
        return TextFile(path, marked)
    if b"\x00" in head.rstrip(b"\x00") or head.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    if encoding is not None:
        try:
            b"a".decode(encoding, errors="replace")
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"There is no encoding '{encoding}'. Give one such as cp1252, cp1251 or cp949."
            ) from error
        return TextFile(path, encoding)
    return TextFile(path, "utf-8") if _is_utf8(path) else TextFile(path, "cp1252", guessed=True)


def open_small_text(path: Path, encoding: str | None = None) -> TextFile:
    if (size := file_size(path)) > MAX_SMALL_TEXT_BYTES:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for such a file is "
            f"{MAX_SMALL_TEXT_BYTES / 1e6:.0f} MB. Check that this is the right file."
        )
    return open_text(path, encoding)


def read_text(path: Path) -> str:
    """The whole of a small text file, with line ends as newlines."""
    return "".join(open_small_text(path).lines())


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(path: Path) -> bool:
    # The decoder is never told that the file has ended, which may happen in mid-character.
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while piece := file.read(_PIECE_BYTES):
                decoder.decode(piece)
        except UnicodeDecodeError:
            return False
    return True
