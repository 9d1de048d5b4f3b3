"""Tables as people save them, in text or in a workbook: events, positions, norms, exports."""

import math
import zipfile
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.files.dialect import Dialect, find_dialect, folded, is_comment
from daq.files.library import explained
from daq.files.limits import MAX_SMALL_TEXT_BYTES, check_loaded_size
from daq.files.text import Text, decoded, read_bytes

WORKBOOK = b"PK\x03\x04"


@dataclass(frozen=True)
class TableRow:
    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    path: Path
    #: Without empty rows and comments. Titles are still among them.
    rows: tuple[TableRow, ...]
    dialect: Dialect
    warnings: tuple[str, ...] = ()
    #: The last line has no line end, as when a file is cut off.
    open_ended: bool = False
    #: The comment just above the first row, where some programs put the header.
    commented: tuple[TableRow, ...] = ()

    def is_number(self, cell: str) -> bool:
        return self.dialect.is_number(cell)

    def number(self, row: TableRow, column: int) -> float:
        """The value of a cell; NaN where it is absent or marked as missing."""
        cell = row.cell(column)
        value = self.dialect.number(cell)
        if value is None or math.isinf(value):
            raise InputError(
                f"In {self.path.name}, line {row.line}: {self.dialect.complaint(cell)}"
            )
        return value

    def under_header(
        self, *required: str | tuple[str, ...]
    ) -> tuple[dict[str, int], tuple[TableRow, ...]] | None:
        """The columns, by folded name, of the first row with these names, and the rows below.

        A tuple lists alternatives. Repeats of the header, as in joined files, are left out.
        """
        choices = [(names,) if isinstance(names, str) else names for names in required]
        for at, row in enumerate(self.rows):
            names = [folded(cell) for cell in row.cells]
            found = [
                [folded(name) for name in choice if folded(name) in names] for choice in choices
            ]
            if not all(found):
                continue
            for name, *_ in found:
                if names.count(name) > 1:
                    raise InputError(
                        f"In {self.path.name}, line {row.line}: two columns are named '{name}'. "
                        "Remove or rename one."
                    )
            below = tuple(other for other in self.rows[at + 1 :] if other.cells != row.cells)
            return {name: names.index(name) for name in names if name}, below
        return None


def table_text(
    path: Path, encoding: str | None, sheet: str | None = None, most: int = MAX_SMALL_TEXT_BYTES
) -> Text:
    """The text of a table. pandas makes it from the sheet of a workbook."""
    raw = read_bytes(path, most)
    if not raw.startswith(WORKBOOK):
        return decoded(raw, path.name, encoding)
    import pandas

    with explained(path, "an .xlsx workbook"):
        check_loaded_size(path, sum(each.file_size for each in zipfile.ZipFile(path).infolist()))
        sheets = pandas.read_excel(path, None, header=None, dtype=object, na_filter=False)
    largest = max(each.size for each in sheets.values())
    fitting = [name for name, each in sheets.items() if each.size > largest / 10]
    fitting = [name for name in sheets if folded(name) == folded(sheet)] if sheet else fitting
    if len(fitting) != 1:
        raise InputError(
            f"Say which sheet of {path.name} to read, with --sheet for a recording, or save that "
            f"one alone. It has: {', '.join(sheets)}."
        )
    cells = sheets[fitting[0]].replace(r"\s+", " ", regex=True)
    return Text(cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n"))


def read_table(path: Path, *, encoding: str | None = None, delimiter: str | None = None) -> Table:
    """Read a table. The delimiter is found if not given; " " stands for any run of blanks."""
    return as_table(path, table_text(path, encoding), delimiter)


def as_table(path: Path, text: Text, delimiter: str | None = None) -> Table:
    lines = text.content.split("\n")
    dialect = find_dialect(lines[:5000], delimiter)
    rows = (
        TableRow(number, tuple(dialect.split(line)))
        for number, line in enumerate(lines, start=1)
        if not is_comment(line)
    )
    kept = tuple(row for row in rows if any(row.cells))
    above = list(enumerate(lines[: kept[0].line - 1] if kept else [], start=1))
    commented = [TableRow(n, tuple(dialect.split(line.lstrip("#% ")))) for n, line in above[-1:]]
    open_ended = bool(kept) and kept[-1].line == len(lines)
    return Table(path, kept, dialect, text.warnings, open_ended, tuple(commented))
