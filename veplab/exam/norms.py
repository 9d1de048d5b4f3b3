"""A lab's own limits, from a small table. veplab has none of its own."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NoReturn

from pydantic import BaseModel

from daq.errors import InputError
from daq.files.table import Row, Table, folded, read_table
from dsp.components import ComponentSet

Quantity = Literal["time_ms", "amplitude_uv", "eye_difference_ms", "amplitude_ratio"]

# The first of each is the name in the manual. Folding makes a Greek μ of the micro sign.
_SPELLINGS: Mapping[Quantity, tuple[str, ...]] = {
    "time_ms": ("time_ms", "peak_time_ms", "latency_ms"),
    "amplitude_uv": ("amplitude_uv", "amplitude_µv"),
    "eye_difference_ms": ("eye_difference_ms", "interocular_difference_ms"),
    "amplitude_ratio": ("amplitude_ratio",),
}
# Limits outside these, other than 0, are in another unit or mean another thing.
_PLAUSIBLE: Mapping[Quantity, tuple[float, float, str]] = {
    "time_ms": (10, 1000, "milliseconds"),
    "amplitude_uv": (0.05, 1000, "microvolts"),
    "eye_difference_ms": (0.1, 500, "milliseconds, without a sign"),
    "amplitude_ratio": (1, 50, "the larger amplitude over the smaller"),
}
_LOW, _HIGH = ("low", "lower", "min"), ("high", "upper", "max")
_SAME_SIZE = 0.02


class Norm(BaseModel, frozen=True):
    #: None holds for every size.
    check_deg: float | None
    peak: str
    measure: Quantity
    low: float | None
    high: float | None

    def applies_to(self, check_deg: float | None) -> bool:
        if self.check_deg is None or check_deg is None:
            return self.check_deg is None
        return math.isclose(self.check_deg, check_deg, rel_tol=_SAME_SIZE)

    def holds(self, value: float) -> bool:
        return (self.low is None or value >= self.low) and (self.high is None or value <= self.high)


class Norms(BaseModel, frozen=True):
    file: str
    limits: tuple[Norm, ...]
    warnings: tuple[str, ...] = ()


def read_norms(path: Path, sizes: Sequence[float | None], components: ComponentSet) -> Norms:
    table = read_table(path)
    header = table.under_header("measure", _LOW, _HIGH)
    if not header:
        raise InputError(
            f"{path.name} has no row that names the columns measure, low and high. "
            "Begin it with: check_deg,measure,low,high"
        )
    columns, rows = header
    reader = _Reader(table, columns, components)
    found: dict[tuple[object, ...], Norm] = {}
    # A row without a digit, such as one of units, holds no limit.
    for row in (row for row in rows if any(map(str.isdigit, "".join(row.cells)))):
        norm = reader.read(row)
        if found.setdefault((norm.check_deg, norm.peak, norm.measure), norm) != norm:
            reader.refuse(row, f"{norm.measure} has other limits above. Keep this subject's only.")
    limits = tuple(found.values())
    uncovered = [size for size in sizes if not any(n.applies_to(size) for n in limits)]
    if len(uncovered) == len(sizes):
        listed = ", ".join(f"{size:g}" for size in sizes if size) or "none"
        raise InputError(
            f"{path.name} has no limits for this exam's check sizes ({listed}). Give check_deg in "
            "degrees (60 minutes of arc are 1), or leave the column out."
        )
    warnings = [*table.warnings]
    warnings += [f"{path.name} has no limits for {size:g}° checks." for size in uncovered if size]
    if reader.unread:
        warnings.append(f"These columns of {path.name} are not used: {', '.join(reader.unread)}.")
    return Norms(file=path.name, limits=limits, warnings=tuple(warnings))


class _Reader:
    def __init__(self, table: Table, columns: Mapping[str, int], components: ComponentSet) -> None:
        self._table = table
        self._components = components
        #: What is left of the columns once the known ones are taken.
        self.unread = dict(columns)
        self._measure, self._peak = self._take("measure"), self._take("peak")
        self._check = self._take("checkdeg", "check", "checksize", "checksizedeg")
        self._low, self._high = self._take(*_LOW), self._take(*_HIGH)
        if misnamed := [name for name in self.unread if "check" in name]:
            raise InputError(
                f"{table.path.name} has a column '{misnamed[0]}'. Give check sizes in degrees, in "
                "one column named check_deg."
            )

    def read(self, row: Row) -> Norm:
        measure = self._measure_in(row)
        low, high = self._number(row, self._low), self._number(row, self._high)
        least, most, unit = _PLAUSIBLE[measure]
        if low is None and high is None:
            self.refuse(row, "there is no limit. Give low, high or both.")
        for limit in (low or None, high):
            if limit is not None and not least <= limit <= most:
                self.refuse(row, f"{limit:g} is no likely limit of {measure}. Give {unit}.")
        if low is not None and high is not None and low >= high:
            self.refuse(row, f"low ({low:g}) is not below high ({high:g}). Correct them.")
        check_deg = self._number(row, self._check)
        if self._check is not None and not (check_deg or 0) > 0:
            self.refuse(row, "check_deg needs a size in every row. Fill it in.")
        return Norm(
            check_deg=check_deg, peak=self._peak_in(row), measure=measure, low=low, high=high
        )

    def refuse(self, row: Row, problem: str) -> NoReturn:
        raise InputError(f"In {self._table.path.name}, line {row.line}: {problem}")

    def _take(self, *names: str) -> int | None:
        return next((self.unread.pop(name) for name in names if name in self.unread), None)

    def _number(self, row: Row, column: int | None) -> float | None:
        value = math.nan if column is None else self._table.number(row, column)
        return None if math.isnan(value) else value

    def _measure_in(self, row: Row) -> Quantity:
        cell = row.cell(self._measure or 0)
        measures = {folded(name): each for each, names in _SPELLINGS.items() for name in names}
        if folded(cell) not in measures:
            self.refuse(row, f"there is no measure '{cell}'. Choose from: {', '.join(_SPELLINGS)}.")
        return measures[folded(cell)]

    def _peak_in(self, row: Row) -> str:
        cell = "" if self._peak is None else row.cell(self._peak)
        name = folded(cell).upper().replace("N135", "N145") or self._components.main
        if name not in self._components.names:
            choices = ", ".join(self._components.names)
            self.refuse(row, f"this protocol has no peak '{cell}'. Choose from: {choices}.")
        return name
