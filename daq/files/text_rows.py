"""The body of a large text table, parsed in batches into one array for each column."""

import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.channels import kind_of
from daq.files.column import Column
from daq.files.dialect import BLANKS, Dialect, is_comment

_BATCH_CELLS = 200_000
# Which of such a date's numbers is the day does not matter, since midnights are counted.
_LOCAL_DATE = r"(?!\d{4}-)(?:\d+[./ -]\w+[./ -]\d+|[a-z]+ \d+,? \d+),? "
_TIME_OF_DAY = re.compile(rf"(?:{_LOCAL_DATE})?(\d+):(\d\d):(\d\d)(?:[.,:](\d+))?", re.IGNORECASE)
_DAY_S = 86_400

Line = tuple[int, str]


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


@dataclass
class Body:
    """Collects the rows under a header."""

    path: Path
    dialect: Dialect
    columns: Sequence[Column]
    header: Sequence[str]
    warnings: list[str] = field(default_factory=list)
    #: The rows before which the header stood again, as it does where files were joined.
    joins: list[int] = field(default_factory=list)
    _rows: int = 0
    #: The rows before which there was one of nothing but separators.
    _hollow: list[int] = field(default_factory=list)
    _batches: list[NDArray[np.float64]] = field(default_factory=list)
    _texts: dict[int, dict[int, str]] = field(default_factory=dict)
    #: For each column of words, the number of each.
    _words: dict[int, dict[str, int]] = field(default_factory=dict)
    _clocks: set[int] = field(default_factory=set)
    #: A line that is no row. That is an error unless no row follows it.
    _stray: str | None = None

    def parse(self, lines: Iterator[Line]) -> list[Column]:
        recent: list[Line] = []
        while batch := list(islice(lines, max(1, _BATCH_CELLS // len(self.columns)))):
            recent = (recent + batch[-50:])[-50:]
            if not batch[-1][1].endswith("\n") and self._is_cut_off(recent):
                self.warnings.append(
                    f"The last row of {self.path.name} is cut off and was left out."
                )
                batch.pop()
            values = self._quickly(batch)
            self._batches.append(self._carefully(batch) if values is None else values)
            self._rows += len(self._batches[-1])
        if hollow := sum(0 < row < self._rows for row in self._hollow):
            self.warnings.append(
                f"{hollow:,} empty rows among the samples of {self.path.name} were left out. "
                "If they stand for lost samples, fill them with NaN."
            )
        if self._stray:
            self.warnings.append(f"The end of {self.path.name} was left out: {self._stray}.")
        return [self._finished(at, column) for at, column in enumerate(self.columns)]

    def _finished(self, at: int, column: Column) -> Column:
        values = np.concatenate([np.empty(0), *(batch[:, at] for batch in self._batches)])
        if at in self._clocks:
            midnights = np.cumsum(np.abs(np.diff(values, prepend=values[0]) + _DAY_S) < 3600)
            return replace(column, values=values + _DAY_S * midnights, unit="s")
        if column.words is not None:
            return replace(column, values=values, words=list(self._words.get(at, ())))
        return replace(column, values=values, texts=self._texts.get(at, {}))

    def _is_cut_off(self, recent: list[Line]) -> bool:
        """Whether a last line without a line end is shorter than any whole row could be."""
        *whole, last = (self.dialect.split(line) for _, line in recent)
        whole = [cells for cells in whole if cells and self.dialect.is_number(cells[0])] or whole
        if not whole or not any(last):
            return False
        if len(last) != len(whole[-1]):
            return len(last) < min(map(len, whole))
        ends = [cells[-1] for cells in whole]
        decimals = {_decimals(end) for end in ends}
        if len(decimals) == 1 and decimals != {0}:
            return _decimals(last[-1]) < min(decimals)
        return len(whole) > 10 and len(last[-1]) < min(map(len, ends))

    def _quickly(self, batch: list[Line]) -> NDArray[np.float64] | None:
        """NumPy's parser, for a batch of whole rows that hold only plain numbers."""
        lines = [line for _, line in batch if line.strip()]
        delimiter = self.dialect.delimiter
        if not lines or self._stray or len(delimiter) > 1:
            return None
        if self.dialect.decimal == ",":
            if delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        ignored: dict[int | str, Callable[[str], float]] = {
            at: lambda _: math.nan
            for at, column in enumerate(self.columns)
            if column.role == "ignored"
        }
        worded = {
            at: functools.partial(self._word, at)
            for at, column in enumerate(self.columns)
            if column.words is not None
        }
        try:
            values = np.loadtxt(
                lines,
                delimiter=None if delimiter == BLANKS else delimiter,
                comments=None,
                converters=ignored | worded,
                ndmin=2,
            )
        except ValueError:
            return None
        return values if values.shape[1] == len(self.columns) else None

    def _carefully(self, batch: list[Line]) -> NDArray[np.float64]:
        rows: list[list[float]] = []
        for number, line in batch:
            cells = self.dialect.split(line)
            if len(cells) > 1 and not any(cells):
                self._hollow.append(self._rows + len(rows))
            if not any(cells) or is_comment(line):
                continue
            if cells == self.header:
                self.joins.append(self._rows + len(rows))
                self._stray = None
            elif problem := self._misfit(cells):
                self._stray = self._stray or f"line {number} {problem}"
            elif self._stray:
                raise InputError(f"In {self.path.name}, {self._stray}. Correct or remove it.")
            else:
                row = self._rows + len(rows)
                cells += [""] * (len(self.columns) - len(cells))
                rows.append(
                    [self._value(number, row, at, cells[at]) for at in range(len(self.columns))]
                )
        return np.array(rows).reshape(-1, len(self.columns))

    def _word(self, at: int, cell: str) -> float:
        words = self._words.setdefault(at, {})
        return words.setdefault(cell.strip(' "\r\n'), len(words))

    def _misfit(self, cells: list[str]) -> str | None:
        width = len(self.columns)
        absent = self.columns[len(cells) :]
        if any(cells[width:]) or any(c.role == "signal" and c.name for c in absent):
            return f"has {len(cells)} cells, not {width}"
        if absent and not self.header:
            return f"has {len(cells)} cells, not {width}"
        first = cells[0]
        is_text = self.dialect.number(first) is None and clock_seconds(first) is None
        if is_text and self.columns[0].role in ("time", "counter"):
            return f"begins with '{first[:40]}', which is not a number"
        return None

    def _value(self, line: int, row: int, at: int, cell: str) -> float:
        column = self.columns[at]
        if column.role == "ignored":
            return math.nan
        if column.words is not None:
            return self._word(at, cell)
        if (value := self.dialect.number(cell)) is not None:
            return value
        if column.role == "time" and (seconds := clock_seconds(cell)) is not None:
            self._clocks.add(at)
            return seconds
        if column.role == "marker":
            self._texts.setdefault(at, {})[row] = cell
            return math.nan
        is_trigger = kind_of(column.name) == "trigger"
        remedy = " If it holds events, give --event-column." if is_trigger else ""
        raise InputError(
            f"In {self.path.name}, line {line}, column {column.name or at + 1}: "
            f"{self.dialect.complaint(cell)}{remedy}"
        )


def _decimals(cell: str) -> int:
    match = re.search(r"[.,](\d*)", cell)
    return len(match[1]) if match else 0
