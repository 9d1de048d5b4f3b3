"""The text export of Diagnosys's Espion: a sheet of tables, whose first says where each lies.

A table's rows begin at its Top, and the names of its columns stand two lines above. The data
table opens with an index of the columns that hold each step's times and each result's values.
"""

import re
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.clinical import Curve, Export
from daq.files.column import split_unit
from daq.files.dialect import folded
from daq.files.table import Table, TableRow
from daq.files.units import volts_per


class _Sheet:
    def __init__(self, table: Table) -> None:
        self.table = table
        title = next(row for row in table.rows if folded(row.cell(0)) == "contentstable")
        self._rows = {row.line - title.line + 1: row for row in table.rows}
        self._boxes: dict[str, list[int]] = {}
        listed = (row for at, row in self._rows.items() if at > 2 and any(row.cells[:5]))
        for row in takewhile(lambda row: table.is_number(row.cell(1)), listed):
            box = [int(table.number(row, column)) for column in range(1, 5)]
            self._boxes.setdefault(folded(row.cell(0)).removesuffix("table"), box)

    def line(self, name: str, above: int) -> TableRow:
        return self._rows.get(self._boxes[name][1] - above, TableRow(0, ()))

    def rows(self, name: str) -> list[TableRow]:
        """No rows if there is no such table."""
        _, top, _, bottom = self._boxes.get(name, (0, 1, 0, 0))
        return [row for at, row in self._rows.items() if at >= top][: bottom - top + 1]

    def records(self, name: str) -> list[dict[str, str]]:
        """By folded titles. Of two columns named alike, the first is the subject's and is lost."""
        if name not in self._boxes:
            return []
        left, _, right, _ = self._boxes[name]
        titles = [folded(cell) for cell in self.line(name, 2).cells[left - 1 : right]]
        cells = ([row.cell(at) for at in range(left - 1, right)] for row in self.rows(name))
        return [dict(zip(titles, each, strict=False)) for each in takewhile(any, cells)]

    def index(self) -> list[list[int]]:
        """Step, its times' column, channel, result, its column, and the most sweeps after that."""
        left = self._boxes["data"][0] - 1
        listed = takewhile(lambda row: row.cell(left), self.rows("data"))
        return [[int(self.table.number(row, left + at)) for at in range(6)] for row in listed]

    def column(self, number: int, title: str) -> NDArray[np.float64] | None:
        """Times in seconds or values in microvolts. None if the column has another title."""
        name, unit = split_unit(self.line("data", 1).cell(number - 1))
        if folded(name) != title:
            return None
        scale = 1e-3 if title == "time" else (volts_per(unit) or 1e-9) * 1e6
        rows = takewhile(lambda row: row.cell(number - 1), self.rows("data"))
        return np.array([self.table.number(row, number - 1) for row in rows]) * scale

    def number(self, cell: str) -> float:
        """NaN where it is missing."""
        if (value := self.table.dialect.number(cell)) is None:
            raise ValueError(f"'{cell}' is not a number")
        return value

    @property
    def is_whole(self) -> bool:
        _, top, right, bottom = self._boxes["data"]
        rows = self.rows("data")
        return len(rows) >= bottom - top and not (
            self.table.open_ended and len(rows[-1].cells) < right
        )


def read(table: Table) -> Export:
    try:
        return _export(_Sheet(table))
    except (LookupError, ValueError, StopIteration) as error:
        raise InputError(
            f"{table.path.name} begins as Espion's export, but its tables are not as its contents "
            f"say ({error}). Export it again with the data table, and leave it as it is."
        ) from error


def _export(sheet: _Sheet) -> Export:
    if not sheet.is_whole:
        raise ValueError("it is cut off")
    number = sheet.table.dialect.number
    header = {folded(row["parameter"]): row["value"] for row in sheet.records("header")}
    titles = {number(row["step"]): row["description"] for row in sheet.records("stimulus")}
    summary, markers, curves = sheet.records("summary"), sheet.records("marker"), []
    for row in markers:
        row["r"] = re.sub(r"A$", "", row["r"])  # A result that is the mean of others.
    time_columns: dict[int, int] = {}
    for step, first, channel, result, column, most in sheet.index():
        times = sheet.column(time_columns.setdefault(step, first), "time")
        average = sheet.column(column, "result")
        if times is None or average is None or not 1 < len(average) == len(times):
            raise ValueError(f"column {column} does not hold a result of step {step}")
        if np.isnan(times).any():
            raise ValueError(f"a time of step {step} is missing")
        # The index counts the sweeps that were excluded too.
        found = (sheet.column(column + at, "trial") for at in range(1, most + 1))
        sweeps = [s for s in takewhile(lambda s: s is not None, found) if s is not None]
        own = [m for m in markers if [number(m[key]) for key in "scr"] == [step, channel, result]]
        listed = (r for r in summary if (number(r["step"]), number(r["result"])) == (step, result))
        cursors = [(m["name"], sheet.number(m["ms"]), sheet.number(m["uv"])) for m in own]
        curves.append(
            Curve(
                step,
                titles.get(step, ""),
                result,
                sheet.line("data", 2).cell(column - 1) or f"Chan {channel}",
                next((row["eye"] for row in (*own, *listed)), ""),
                float(f"{(len(times) - 1) / np.ptp(times):.5g}"),
                float(times[0]),
                average,
                sweeps,
                [(name, ms, uv) for name, ms, uv in cursors if not np.isnan(ms + uv)],
            )
        )
    return Export("Espion", f"{header.get('protocol')} {header.get('testmethod')}", curves)
