"""How a table spells its cells: what separates them, and how numbers are written."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

BLANKS = " "
# Any delimiter that a single column lacks will do, and this one settles its decimal comma.
_ONE_COLUMN = ";"
_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-"}
_SPREADSHEET_ERROR = r"#(N/A|NV|NAME\?|[A-Z/0]+!)"
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_EXPONENT = r"([eE][-+]?\d+)?"
_WITH_COMMA = re.compile(rf"[-+−]?(\d*|\d{{1,3}}([.'’\s]\d{{3}})+),\d+{_EXPONENT}")
_WITH_POINT = re.compile(rf"[-+−]?(\d*|\d{{1,3}}([,'’\s]\d{{3}})+)\.\d+{_EXPONENT}")
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}'’\s]\d{{3}})+([{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_COMMENT = re.compile(rf"""\s*"?(?!{_SPREADSHEET_ERROR})(#|%|//|```)""")
# Which of such a date's numbers is the day does not matter, since midnights are counted.
_LOCAL_DATE = r"(?!\d{4}-)(?:\d+[./ -]\w+[./ -]\d+|[a-z]+ \d+,? \d+),? "
_TIME_OF_DAY = re.compile(rf"(?:{_LOCAL_DATE})?(\d+):(\d\d):(\d\d)(?:[.,:](\d+))?", re.IGNORECASE)
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    #: None where every comma might as well separate thousands.
    decimal: Literal[".", ","] | None = "."

    def split(self, line: str) -> list[str]:
        line = line.replace("\N{NO-BREAK SPACE}", " ")
        if self.delimiter == BLANKS and '"' not in line:
            return line.split()
        if '"' not in line or len(self.delimiter) > 1:
            cells = line.split(self.delimiter)
        else:
            if self.delimiter == BLANKS:
                line = line.replace("\t", " ").strip()
            try:
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = line.split(self.delimiter)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """The value of a cell: NaN if it is marked as missing, None if it is no number."""
        if self.decimal != "," and _PLAIN.fullmatch(cell):
            return float(cell)
        if cell.lower() in _MISSING or re.fullmatch(_SPREADSHEET_ERROR, cell):
            return math.nan
        if self.decimal is None and "," in cell:
            return None
        cell = cell.replace("−", "-").removeprefix("'")
        thousands = "." if self.decimal == "," else ","
        if _GROUPED[thousands].fullmatch(cell):
            cell = re.sub(rf"[{thousands}'’\s]", "", cell)
        if self.decimal == ",":
            cell = cell.replace(",", ".")
        return float(cell) if _PLAIN.fullmatch(cell) else None

    def is_number(self, cell: str) -> bool:
        value = self.number(cell)
        return bool(_WITH_COMMA.fullmatch(cell)) if value is None else not math.isnan(value)

    def may_group_by_points(self, column: Sequence[str]) -> bool:
        """As in "989", "4.054", "-512": no point below 1000, and three digits after each."""
        grouped = sum("." in cell and bool(_GROUPED["."].fullmatch(cell)) for cell in column)
        bare = [cell for cell in column if re.fullmatch(r"-?\d{1,3}", cell)]
        is_mixed = grouped > 2 and len({cell for cell in bare if abs(int(cell)) > 99}) > 2
        return self.decimal == "." and is_mixed and grouped + len(bare) == len(column)

    def complaint(self, cell: str) -> str:
        """Why `number` gave None, and the remedy."""
        if _WITH_COMMA.fullmatch(cell):
            return (
                f"the comma in '{cell}' may be a decimal comma or separate thousands. "
                "Save the file with decimal points and no thousands separators."
            )
        return f"'{cell[:40]}' is not a number. Correct it, or leave the cell empty."


def clock_seconds(cell: str) -> float | None:
    """The seconds in "12:00:53.329", with or without a date."""
    if match := _TIME_OF_DAY.fullmatch(cell):
        hours, minutes, seconds, fraction = match.groups()
        return int(hours) * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}")
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line) or _SEPARATOR_HINT.fullmatch(line))


def folded(name: str) -> str:
    """A name without what people vary: letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def find_dialect(lines: Sequence[str], delimiter: str | None = None) -> Dialect:
    """Judge by most lines, so that a title or a cut-off row changes nothing."""
    rows = [line.rstrip("\n") for line in lines if line.strip() and not is_comment(line)]
    splitter = Dialect(delimiter or _find_delimiter(rows))
    cells = {cell for row in rows for cell in splitter.split(row)}
    return Dialect(splitter.delimiter, _find_decimal(cells, splitter.delimiter))


def _find_delimiter(rows: list[str]) -> str:
    # Titles stand above the table, so in a short file the lower rows are the better witnesses.
    bare = [re.sub(r'"[^"]*"', "q", row) for row in rows[len(rows) // 3 :]]
    for delimiter in ("\t", ";", "|", ","):
        having = [row for row in bare if delimiter in row]
        if 2 * len(having) <= len(bare):
            continue
        if delimiter == ",":
            with_comma = [row.strip() for row in rows if "," in row]
            if "," not in rows[0] and all(map(_WITH_COMMA.fullmatch, with_comma)):
                return _ONE_COLUMN
            numeric = [row for row in having if re.search(r"\d,\d", row)]
            for wider in (", ", BLANKS):
                if 2 * sum(_has_decimal_commas(row, wider) for row in numeric) > len(having):
                    return wider
        return delimiter
    return BLANKS if 2 * sum(len(row.split()) > 1 for row in bare) > len(bare) else _ONE_COLUMN


def _has_decimal_commas(row: str, delimiter: str) -> bool:
    """Whether commas are left only inside numbers once the row is split at `delimiter`."""
    cells = Dialect(delimiter).split(row)
    return len(cells) > 1 and all(_WITH_COMMA.fullmatch(cell) for cell in cells if "," in cell)


def _find_decimal(cells: set[str], delimiter: str) -> Literal[".", ","] | None:
    commas = [cell for cell in cells if "," in cell and _WITH_COMMA.fullmatch(cell)]
    if not commas:
        return "."
    if any(not _GROUPED[","].fullmatch(cell) for cell in commas):
        return ","
    if any(_WITH_POINT.fullmatch(cell) for cell in cells):
        return "."
    # Spreadsheets separate cells by semicolons just where the comma is the decimal mark.
    return "," if delimiter == ";" else None
