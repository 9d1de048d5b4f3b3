"""A lab's own limits, from a small table. veplab has none of its own."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from pydantic import BaseModel

from daq.errors import InputError
from daq.files.dialect import folded
from daq.files.table import Table, TableRow, read_table
from dsp.components import ComponentSet
from veplab.settings import Person, Sex
from veplab.tables import write_table

BETWEEN_EYES = ("eye_difference_ms", "amplitude_ratio")

# The first of each is the name in the manual. Folding makes a Greek μ of the micro sign.
_SPELLINGS: Mapping[str, tuple[str, ...]] = {
    "time_ms": ("time_ms", "peak_time_ms", "latency_ms"),
    "amplitude_uv": ("amplitude_uv", "amplitude_µv"),
    "eye_difference_ms": ("eye_difference_ms", "interocular_difference_ms"),
    "amplitude_ratio": ("amplitude_ratio",),
}
# Limits outside these, other than 0, are in another unit or mean another thing.
_PLAUSIBLE: Mapping[str, tuple[float, float, str]] = {
    "time_ms": (10, 1000, "milliseconds"),
    "amplitude_uv": (0.05, 1000, "microvolts"),
    "eye_difference_ms": (0.1, 500, "milliseconds, without a sign"),
    "amplitude_ratio": (1, 50, "the larger amplitude over the smaller"),
}
_LOW, _HIGH = ("low", "lower", "min"), ("high", "upper", "max")
_INTERVALS = ("low_from", "low_to", "high_from", "high_to")
_SEXES: Mapping[str, Sex | None] = {
    **dict.fromkeys(("", "na", "all", "any", "both")),
    **dict.fromkeys(("female", "f", "women"), "female"),
    **dict.fromkeys(("male", "m", "men"), "male"),
    "other": "other",
}
_SAME_SIZE = 0.02
_OLDEST = 120


class Norm(BaseModel, frozen=True):
    #: None holds for every size.
    check_deg: float | None
    #: Empty if the `measure` is the key of one of the protocol's further metrics.
    peak: str
    measure: str
    low: float | None
    high: float | None
    #: Whom it holds for. None is anybody.
    sex: Sex | None = None
    age_from: float | None = None
    age_below: float | None = None
    #: How many people it rests on, and where each limit may truly lie.
    controls: int | None = None
    low_interval: tuple[float, float] | None = None
    high_interval: tuple[float, float] | None = None

    @property
    def borders(self) -> list[tuple[float, float]]:
        sides = (self.low, self.low_interval), (self.high, self.high_interval)
        return [interval or (limit, limit) for limit, interval in sides if limit is not None]

    @property
    def ages(self) -> tuple[float, float]:
        return self.age_from or 0, self.age_below or math.inf

    @property
    def group(self) -> str:
        low, high = self.ages
        ages = (
            f"{low:g} to under {high:g}" if high <= _OLDEST else f"{low:g} or older" if low else ""
        )
        return ", ".join(filter(None, [self.sex, ages])) or "all"

    @property
    def narrowness(self) -> tuple[float, bool, float]:
        """Sorts groups, with no ties: fewer years, then one sex, then the older band."""
        low, high = self.ages
        return low - min(high, _OLDEST + 1), bool(self.sex), low

    def is_for(self, person: Person) -> bool:
        (low, high), age = self.ages, person.age_years
        is_of_age = (low, high) == (0, math.inf) or (age is not None and low <= age < high)
        return is_of_age and self.sex in (None, person.sex)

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
    #: How the controls were recorded, and their `ages`, if the file says.
    protocol: dict[str, str] = {}

    def limits_for(self, person: Person) -> list[Norm]:
        """Of each measure, those of the narrowest group."""
        own = [norm for norm in self.limits if norm.is_for(person)]
        ranked = sorted(own, key=lambda norm: norm.narrowness)
        best = {(norm.check_deg, norm.peak, norm.measure): norm for norm in ranked}
        return [norm for norm in own if norm in best.values()]

    def warnings_for(self, person: Person) -> Iterator[str]:
        if not self.limits_for(person):
            who = person.text or "a subject of unknown age and sex"
            yield f"{self.file} has no limits for {who}. Give --age and --sex, or other limits."
        elif person.age_years is None and any(n.age_from or n.age_below for n in self.limits):
            yield f"{self.file} has limits by age, and the subject's is not known. Give --age."
        ages = re.fullmatch(r"(\d+\.?\d*) to (\d+\.?\d*)", self.protocol.get("ages", ""))
        age = person.age_years
        if ages and age is not None and not float(ages[1]) <= age <= float(ages[2]):
            yield f"The controls of {self.file} were {ages[0]} years old, and the subject {age:g}."


def write_norms(path: Path, limits: Sequence[Norm], protocol: Mapping[str, str]) -> None:
    """Every row has the protocol, so that it stays with a row that is copied."""
    own = ["check_deg"] * (limits[0].check_deg is not None)
    own += ["peak", "measure", "low", "high", "sex", "age_from", "age_below", "controls"]
    said = " & ".join(f"{name}={value}" for name, value in protocol.items())
    rows = (
        [
            "" if cell is None else cell
            for cell in (
                *(getattr(norm, name) for name in own),
                *(norm.low_interval or (None, None)),
                *(norm.high_interval or (None, None)),
                said,
            )
        ]
        for norm in limits
    )
    write_table(path, (*own, *_INTERVALS, "protocol"), rows, ",")


def read_norms(
    path: Path, sizes: Sequence[float | None], components: ComponentSet, keys: Sequence[str] = ()
) -> Norms:
    """A limit is on one of the `components`, or on the metric that has one of the `keys`."""
    table = read_table(path)
    header = table.under_header("measure", _LOW, _HIGH)
    if not header:
        raise InputError(
            f"{path.name} has no row that names the columns measure, low and high. "
            "Begin it with: check_deg,measure,low,high"
        )
    columns, rows = header
    reader = _Reader(table, columns, components, keys)
    found: dict[tuple[object, ...], Norm] = {}
    # A row without a digit, such as one of units, holds no limit.
    for row in (row for row in rows if any(map(str.isdigit, "".join(row.cells)))):
        norm = reader.read(row)
        if found.setdefault((norm.check_deg, norm.peak, norm.measure, norm.group), norm) != norm:
            reader.refuse(
                row,
                f"{norm.measure} has other limits above. Keep this subject's only, or add the "
                "columns sex, age_from and age_below.",
            )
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
    return Norms(file=path.name, limits=limits, warnings=tuple(warnings), protocol=reader.protocol)


class _Reader:
    def __init__(
        self,
        table: Table,
        columns: Mapping[str, int],
        components: ComponentSet,
        keys: Sequence[str],
    ) -> None:
        self._table = table
        self._components = components
        self._spellings = {**_SPELLINGS, **{key: (key,) for key in keys}}
        #: What is left of the columns once the known ones are taken.
        self.unread = dict(columns)
        self._measure, self._peak = self._take("measure"), self._take("peak")
        self._check = self._take("checkdeg", "check", "checksize", "checksizedeg")
        self._low, self._high = self._take(*_LOW), self._take(*_HIGH)
        self._sex, self._protocol = self._take("sex"), self._take("protocol")
        self._ages = self._take("agefrom"), self._take("agebelow")
        self._controls = self._take("controls")
        self._intervals = [self._take(folded(name)) for name in _INTERVALS]
        self.protocol: dict[str, str] = {}
        if misnamed := [name for name in self.unread if "check" in name]:
            raise InputError(
                f"{table.path.name} has a column '{misnamed[0]}'. Give check sizes in degrees, in "
                "one column named check_deg."
            )

    def read(self, row: TableRow) -> Norm:
        measure = self._measure_in(row)
        low, high = self._number(row, self._low), self._number(row, self._high)
        least, most, unit = _PLAUSIBLE.get(measure, (-math.inf, math.inf, ""))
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
        self._note_protocol(row)
        ends, controls = (
            [self._number(row, at) for at in self._intervals],
            self._number(row, self._controls),
        )
        low_interval, high_interval = (
            None if first is None or last is None else (min(first, last), max(first, last))
            for first, last in (ends[:2], ends[2:])
        )
        return Norm(
            check_deg=check_deg,
            peak=self._peak_in(row) if measure in _SPELLINGS else "",
            measure=measure,
            low=low,
            high=high,
            controls=round(controls) if controls else None,
            low_interval=low_interval,
            high_interval=high_interval,
            **self._group_in(row),
        )

    def _group_in(self, row: TableRow) -> dict[str, Any]:
        cell = "" if self._sex is None else row.cell(self._sex)
        if folded(cell) not in _SEXES:
            self.refuse(row, f"'{cell}' is no sex. Give female, male or other, or leave it empty.")
        first, last = (self._number(row, column) for column in self._ages)
        if not 0 <= (first or 0) < (math.inf if last is None else last):
            self.refuse(row, "age_from must be less than age_below, both in years. Correct them.")
        return {"sex": _SEXES[folded(cell)], "age_from": first, "age_below": last}

    def _note_protocol(self, row: TableRow) -> None:
        cell = "" if self._protocol is None else row.cell(self._protocol)
        for name, value in re.findall(r"(\w+) *=([^&]*)", cell):
            above = self.protocol.setdefault(name, value.strip())
            if name == "ages":  # Rows from several files: the controls of them all.
                if ages := sorted(re.findall(r"\d+\.?\d*", f"{above} {value}"), key=float):
                    self.protocol[name] = f"{ages[0]} to {ages[-1]}"
            elif above != value.strip():
                self.refuse(row, f"its protocol has another {name} than above. Keep one protocol.")

    def refuse(self, row: TableRow, problem: str) -> NoReturn:
        raise InputError(f"In {self._table.path.name}, line {row.line}: {problem}")

    def _take(self, *names: str) -> int | None:
        return next((self.unread.pop(name) for name in names if name in self.unread), None)

    def _number(self, row: TableRow, column: int | None) -> float | None:
        value = math.nan if column is None else self._table.number(row, column)
        return None if math.isnan(value) else value

    def _measure_in(self, row: TableRow) -> str:
        cell = row.cell(self._measure or 0)
        measures = {folded(name): each for each, names in self._spellings.items() for name in names}
        if folded(cell) not in measures:
            self.refuse(
                row, f"there is no measure '{cell}'. Choose from: {', '.join(self._spellings)}."
            )
        return measures[folded(cell)]

    def _peak_in(self, row: TableRow) -> str:
        cell = "" if self._peak is None else row.cell(self._peak)
        name = folded(cell).upper().replace("N135", "N145") or self._components.main
        if name not in self._components.names:
            choices = ", ".join(self._components.names)
            self.refuse(row, f"this protocol has no peak '{cell}'. Choose from: {choices}.")
        return name
