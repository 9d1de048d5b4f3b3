"""Small text tables as people save them: events, electrode positions, norms."""

import math
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.files.dialect import Dialect, find_dialect, folded, is_comment
from daq.files.text import open_small_text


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


def read_table(path: Path, *, encoding: str | None = None, delimiter: str | None = None) -> Table:
    """Read a table. The delimiter is found if not given; " " stands for any run of blanks."""
    text = open_small_text(path, encoding)
    lines = list(text.lines())
    dialect = find_dialect(lines[:5000], delimiter)
    rows = (
        TableRow(number, tuple(dialect.split(line)))
        for number, line in enumerate(lines, start=1)
        if not is_comment(line)
    )
    kept = tuple(row for row in rows if any(row.cells))
    open_ended = bool(kept) and not lines[kept[-1].line - 1].endswith("\n")
    above = list(enumerate(lines[: kept[0].line - 1] if kept else [], start=1))
    commented = [TableRow(n, tuple(dialect.split(line.lstrip("#% ")))) for n, line in above[-1:]]
    return Table(path, kept, dialect, text.warnings, open_ended, tuple(commented))
