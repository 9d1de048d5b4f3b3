"""Tables for spreadsheets and scripts, in which users' text stays text."""

import csv
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from daq.files.table import read_table
from veplab.storage import atomically


def text_cell(text: str) -> str:
    """One line that no spreadsheet takes for a formula."""
    text = re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)
    is_number = re.fullmatch(r"[+-]?[0-9]+(\.[0-9]*)?", text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number else text


def cell_text(cell: str) -> str:
    """The text that `text_cell` was given."""
    return re.sub(r"^'(?=\s*[=+@-])", "", cell)


def read_rows(path: Path) -> list[dict[str, str]]:
    """Of a table with tabs, if it exists."""
    rows = read_table(path, delimiter="\t").rows if path.exists() else ()
    return [dict(zip(rows[0].cells, row.cells, strict=False)) for row in rows[1:]]


def add_row(path: Path, row: Mapping[str, object]) -> None:
    """Add a row unless its first cell is there, and keep the columns that people have added."""
    rows: list[Mapping[str, object]] = list(read_rows(path))
    key = next(iter(row))
    if all(other.get(key) != row[key] for other in rows):
        rows.append(row)
        header = list(dict.fromkeys(name for other in rows for name in other))
        write_rows(path, header, rows, "\t")


def write_rows(
    path: Path, header: Collection[str], rows: Iterable[Mapping[str, object]], delimiter: str
) -> None:
    write_table(path, list(header), ([row.get(name) for name in header] for row in rows), delimiter)


def write_table(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = "\t"
) -> None:
    """None is written as n/a."""

    def cell(value: object) -> object:
        return text_cell(value) if isinstance(value, str) else "n/a" if value is None else value

    with (
        atomically(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)
