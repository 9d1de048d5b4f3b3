"""A lab's own limits, from a small table. veplab has none of its own."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from pydantic import BaseModel

from daq.errors import InputError
from daq.files.dialect import folded
from daq.files.table import Table, TableRow, read_table
from dsp.components import ComponentSet
from veplab.setting_types import Sex
from veplab.settings import Person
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
_INTERVALS = ("low_from", "low_to", "high_from", "high_to")
_OTHERS = ("measure", "peak", "sex", "age_from", "age_below", "controls", "protocol", *_INTERVALS)
# What each column may be headed, once that is folded.
_HEADINGS: Mapping[str, tuple[str, ...]] = {
    "check_deg": ("checkdeg", "check", "checksize", "checksizedeg"),
    "low": ("low", "lower", "min"),
    "high": ("high", "upper", "max"),
    **{name: (folded(name),) for name in _OTHERS},
}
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
    own = ["peak", "measure", "low", "high", "sex", "age_from", "age_below", "controls"]
    if limits[0].check_deg is not None:
        own.insert(0, "check_deg")
    said = " & ".join(f"{name}={value}" for name, value in protocol.items())
    rows = []
    for norm in limits:
        cells = [getattr(norm, name) for name in own]
        cells += [*(norm.low_interval or (None, None)), *(norm.high_interval or (None, None)), said]
        rows.append(["" if cell is None else cell for cell in cells])
    write_table(path, (*own, *_INTERVALS, "protocol"), rows, ",")


def read_norms(
    path: Path, sizes: Sequence[float | None], components: ComponentSet, keys: Sequence[str] = ()
) -> Norms:
    """A limit is on one of the `components`, or on the metric that has one of the `keys`."""
    table = read_table(path)
    rows, unread = _rows(table)
    found: dict[tuple[object, ...], Norm] = {}
    protocol: dict[str, str] = {}
    for row in rows:
        norm = _norm(row, components, keys)
        _add_protocol(row, protocol)
        if found.setdefault((norm.check_deg, norm.peak, norm.measure, norm.group), norm) != norm:
            row.refuse(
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
    if unread:
        warnings.append(f"These columns of {path.name} are not used: {', '.join(unread)}.")
    return Norms(file=path.name, limits=limits, warnings=tuple(warnings), protocol=protocol)


@dataclass(frozen=True)
class _Row:
    """A row whose cells go by their columns' names. A column that the table lacks is empty."""

    table: Table
    row: TableRow
    columns: Mapping[str, int]

    def text(self, name: str) -> str:
        return self.row.cell(self.columns[name]) if name in self.columns else ""

    def number(self, name: str) -> float | None:
        value = self.table.number(self.row, self.columns[name]) if self.text(name) else math.nan
        return None if math.isnan(value) else value

    def interval(self, side: str) -> tuple[float, float] | None:
        first, last = self.number(f"{side}_from"), self.number(f"{side}_to")
        return None if first is None or last is None else (min(first, last), max(first, last))

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"In {self.table.path.name}, line {self.row.line}: {problem}")


def _rows(table: Table) -> tuple[list[_Row], list[str]]:
    """The rows that hold limits, and the headings of the columns that are not known."""
    if not (header := table.under_header("measure", _HEADINGS["low"], _HEADINGS["high"])):
        raise InputError(
            f"{table.path.name} has no row that names the columns measure, low and high. "
            "Begin it with: check_deg,measure,low,high"
        )
    (unread, rows), columns = header, {}
    for name, headings in _HEADINGS.items():
        if present := [heading for heading in headings if heading in unread]:
            columns[name] = unread.pop(present[0])
    if misnamed := [heading for heading in unread if "check" in heading]:
        raise InputError(
            f"{table.path.name} has a column '{misnamed[0]}'. Give check sizes in degrees, in "
            "one column named check_deg."
        )
    # A row without a digit, such as one of units, holds no limit.
    filled = (row for row in rows if any(map(str.isdigit, "".join(row.cells))))
    return [_Row(table, row, columns) for row in filled], list(unread)


def _norm(row: _Row, components: ComponentSet, keys: Sequence[str]) -> Norm:
    measure = _measure(row, keys)
    low, high = row.number("low"), row.number("high")
    least, most, unit = _PLAUSIBLE.get(measure, (-math.inf, math.inf, ""))
    if low is None and high is None:
        row.refuse("there is no limit. Give low, high or both.")
    for limit in (low or None, high):
        if limit is not None and not least <= limit <= most:
            row.refuse(f"{limit:g} is no likely limit of {measure}. Give {unit}.")
    if low is not None and high is not None and low >= high:
        row.refuse(f"low ({low:g}) is not below high ({high:g}). Correct them.")
    if "check_deg" in row.columns and (row.number("check_deg") or 0) <= 0:
        row.refuse("check_deg needs a size in every row. Fill it in.")
    peak = _peak(row, components) if measure in _SPELLINGS else ""
    if folded(sex := row.text("sex")) not in _SEXES:
        row.refuse(f"'{sex}' is no sex. Give female, male or other, or leave it empty.")
    age_from, age_below = row.number("age_from"), row.number("age_below")
    if not 0 <= (age_from or 0) < (math.inf if age_below is None else age_below):
        row.refuse("age_from must be less than age_below, both in years. Correct them.")
    controls = row.number("controls")
    return Norm(
        check_deg=row.number("check_deg"),
        peak=peak,
        measure=measure,
        low=low,
        high=high,
        sex=_SEXES[folded(sex)],
        age_from=age_from,
        age_below=age_below,
        controls=round(controls) if controls else None,
        low_interval=row.interval("low"),
        high_interval=row.interval("high"),
    )


def _measure(row: _Row, keys: Sequence[str]) -> str:
    spellings = {**_SPELLINGS, **{key: (key,) for key in keys}}
    measures = {folded(name): each for each, names in spellings.items() for name in names}
    if folded(cell := row.text("measure")) not in measures:
        row.refuse(f"there is no measure '{cell}'. Choose from: {', '.join(spellings)}.")
    return measures[folded(cell)]


def _peak(row: _Row, components: ComponentSet) -> str:
    cell, choices = row.text("peak"), components.names
    name = folded(cell).upper() or components.main
    name = next((each.name for each in components.components if each.other_name == name), name)
    if name not in choices:
        row.refuse(f"this protocol has no peak '{cell}'. Choose from: {', '.join(choices)}.")
    return name


def _add_protocol(row: _Row, protocol: dict[str, str]) -> None:
    for name, value in re.findall(r"(\w+) *=([^&]*)", row.text("protocol")):
        above = protocol.setdefault(name, value.strip())
        if name == "ages":  # Rows from several files: the controls of them all.
            if ages := sorted(re.findall(r"\d+\.?\d*", f"{above} {value}"), key=float):
                protocol[name] = f"{ages[0]} to {ages[-1]}"
        elif above != value.strip():
            row.refuse(f"its protocol has another {name} than above. Keep one protocol.")
