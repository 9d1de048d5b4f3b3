"""The syntax of each kind of position file. Coordinates stay in the file's units and axes.

MNE's reader is not used: it takes a file's centimetres for metres, or else scales every head alike.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

from daq.errors import InputError
from daq.files.dialect import Dialect, folded
from daq.files.table import Table, TableRow, read_table
from daq.files.text import read_text

Point = tuple[float, float, float]

_NOWHERE = (math.nan, math.nan, math.nan)
_NAME_COLUMNS = ("name", "labels", "label", "electrode", "channel", "site")
_ELC_SECTION = re.compile(r"positions(2d)?|labels|(number|type|unit)?(polygons|headshape[a-z]*)\d*")


@dataclass(frozen=True)
class Listing:
    #: NaN stands for a missing coordinate.
    rows: Sequence[tuple[str, Point]]
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    #: The axis that runs to the nose, where the format fixes it. z is up, and right-handed.
    nose: Literal["x", "y"] | None = None
    #: Landmarks given apart from the rows.
    landmarks: Mapping[str, Point] = field(default_factory=dict)


def _read(path: Path, delimiter: str | None = None) -> Table:
    """No coordinate on a head reaches a thousand, so "67,175" is a decimal."""
    table = read_table(path, delimiter=delimiter)
    return replace(table, dialect=replace(table.dialect, decimal=table.dialect.decimal or ","))


def _point(table: Table, row: TableRow, columns: Iterable[int]) -> Point:
    x, y, z = (table.number(row, column) for column in columns)
    return x, y, z


def _words(table: Table) -> list[TableRow]:
    """The rows of a format that has no empty cells, in which blanks and tabs may be mixed."""
    return [replace(row, cells=tuple(" ".join(row.cells).split())) for row in table.rows]


def _unreadable(table: Table, row: TableRow, expected: str) -> InputError:
    return InputError(
        f"In {table.path.name}, line {row.line}: '{' '.join(row.cells)[:60]}' is not {expected}. "
        "Correct or remove it."
    )


def _body(table: Table, expected: str) -> list[TableRow]:
    """The rows of a name and three numbers. Titles may precede them."""
    rows = _words(table)
    counts = [sum(map(table.is_number, row.cells)) for row in rows]
    start = next((at for at, count in enumerate(counts) if count > 1), len(rows))
    for row in rows[start:]:
        if len(row.cells) < 4:
            raise _unreadable(table, row, expected)
    return rows[start:]


def _sfp(path: Path) -> Listing:
    table, rows = _read(path), []
    expected = "a name and three coordinates"
    for row in _body(table, expected):
        numeric = [table.dialect.number(cell) is not None for cell in row.cells]
        if numeric == [True, True, True, False]:  # BESA also allows the name last.
            rows.append((row.cells[3], _point(table, row, range(3))))
        elif any(numeric[1:-3]) and not row.cells[-4].isdigit():
            raise _unreadable(table, row, expected)
        else:
            rows.append((" ".join(row.cells[:-3]), _point(table, row, range(-3, 0))))
    return Listing(rows, table.warnings)


def _from_flat_polar(theta_deg: float, radius: float) -> Point:
    """EEGLAB's map: the angle from the nose towards the right ear, and 0.5 at the equator."""
    if not abs(radius) <= 1:
        return _NOWHERE
    azimuth, polar = math.radians(theta_deg), math.pi * radius
    return math.sin(polar) * math.sin(azimuth), math.sin(polar) * math.cos(azimuth), math.cos(polar)


def _locs(path: Path) -> Listing:
    table = _read(path)
    rows = [
        (" ".join(row.cells[3:]).rstrip("."), _from_flat_polar(*_point(table, row, range(3))[1:]))
        for row in _body(table, "a number, an angle, a radius and a name")
    ]
    return Listing(rows, table.warnings, nose="y")


def _columns(table: Table, *wanted: str) -> list[tuple[str, list[float]]] | None:
    """Each row's name and its numbers in the `wanted` columns, if the table has those."""
    spellings = [[name + unit for unit in ("", "m", "cm", "mm")] for name in wanted]
    found = table.under_header(_NAME_COLUMNS, *map(tuple, spellings))
    if found is None:
        return None
    header, rows = found
    label, *columns = (
        next(header[name] for name in names if name in header)
        for names in (_NAME_COLUMNS, *spellings)
    )
    rows = tuple(row for row in rows if row.cell(label) or any(map(table.is_number, row.cells)))
    for row in rows:
        if not row.cell(label) or any(row.cells[max(header.values()) + 1 :]):
            raise _unreadable(table, row, "a name and its coordinates, one to a column")
    return [(row.cell(label), [table.number(row, column) for column in columns]) for row in rows]


def _bids(path: Path) -> Listing:
    table = _read(path)
    if (rows := _columns(table, "x", "y", "z")) is None:
        raise InputError(f"{path} has no header row with the columns name, x, y and z. Add one.")
    return Listing([(name, (x, y, z)) for name, (x, y, z) in rows], table.warnings)


def _ced(path: Path) -> Listing:
    table = _read(path)
    rows = [(name, (x, y, z)) for name, (x, y, z) in _columns(table, "x", "y", "z") or []]
    if any(math.hypot(*at) > 0 for _, at in rows):
        return Listing(rows, table.warnings, nose="x")
    if (polar := _columns(table, "theta", "radius")) is None:
        raise InputError(
            f"{path} has no filled columns X, Y and Z, nor theta and radius, beside labels. "
            "Export it from EEGLAB again."
        )
    rows = [(name, _from_flat_polar(*at)) for name, at in polar]
    return Listing(rows, table.warnings, nose="y")


def _elc(path: Path) -> Listing:
    """Positions come bare or as "name : x y z"; labels one to a line or all on one."""
    table = _read(path, delimiter=" ")
    sections: dict[str, list[TableRow]] = {"": [], "positions": [], "labels": []}
    current = ""
    for row in table.rows:
        if _ELC_SECTION.fullmatch(folded(row.cells[0])):
            current = folded(row.cells[0])
        else:
            sections.setdefault(current, []).append(row)
    inline, points = [], []
    for row in sections["positions"]:
        name, _, coordinates = " ".join(row.cells).rpartition(":")
        if len(coordinates.split()) != 3:
            raise _unreadable(table, row, "three coordinates")
        inline.append(name.strip())
        points.append(_point(table, replace(row, cells=tuple(coordinates.split())), range(3)))
    labels = [" ".join(row.cells) for row in sections["labels"]]
    if len(labels) != len(points):
        labels = " ".join(labels).split()
    names = inline if all(inline) else labels
    head = " ".join(cell.lower() for row in sections[""] for cell in row.cells)
    claimed = re.search(r"numberpositions\W*(\d{1,15})", head)
    if len(names) != len(points) or (claimed and int(claimed[1]) != len(points)):
        raise InputError(
            f"{path} has {len(points)} positions and {len(names)} labels"
            f"{f', and claims {claimed[1]}' if claimed else ''}. "
            "It may be cut off: export it again."
        )
    unit = re.search(r"unitposition\W*(\w+)", head)
    return Listing(list(zip(names, points, strict=True)), table.warnings, unit[1] if unit else None)


def _bvef(path: Path) -> Listing:
    text = read_text(path).content.strip()
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, as no .bvef file does. Export it again.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML ({error}). Export it again.") from error
    rows: list[tuple[str, Point]] = []
    for electrode in root.iter():
        if _tag(electrode) != "electrode":
            continue
        parts = {"radius": "1"} | {_tag(part): (part.text or "").strip() for part in electrode}
        cells = [parts.get(key, "").replace(",", ".") for key in ("theta", "phi", "radius")]
        numbers = [n for cell in cells if (n := Dialect(" ").number(cell)) is not None]
        if not parts.get("name") or len(numbers) < 3 or any(map(math.isinf, numbers)):
            raise InputError(
                f"Electrode {len(rows) + 1} of {path} needs a Name, and numbers for Theta, Phi "
                "and Radius. Correct or remove it."
            )
        theta, phi, radius = math.radians(numbers[0]), math.radians(numbers[1]), numbers[2]
        ring = radius * math.sin(theta)
        at = (ring * math.cos(phi), ring * math.sin(phi), radius * math.cos(theta))
        rows.append((parts["name"], at))
    return Listing(rows, nose="y")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].lower()


PARSERS: Mapping[str, Callable[[Path], Listing]] = {
    ".elc": _elc,
    ".sfp": _sfp,
    ".locs": _locs,
    ".loc": _locs,
    ".eloc": _locs,
    ".ced": _ced,
    ".bvef": _bvef,
    ".tsv": _bids,
    ".csv": _bids,
    ".xlsx": _bids,
}
