"""Reads another system's amplitudes, as one tuning curve or several."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.files.dialect import folded
from daq.files.table import Table, TableRow, read_table
from dsp.threshold import Steps
from veplab.measures.threshold import CONTRAST, FREQUENCY, Scale

#: What each column may be headed. The first is the name in the manual.
_HEADINGS = {
    "frequency": (
        "cycles_per_degree",
        "cpd",
        "c/deg",
        "spatial_frequency",
        "spatial_frequency_cpd",
    ),
    "checks": ("check_deg",),
    "contrast": ("contrast_percent",),
    "amplitude": ("amplitude", "amplitude_uv", "amplitude_µv"),
    "noise": ("noise", "noise_uv", "noise_µv"),
    "curve": ("curve",),
    "decimal": ("decimal_acuity",),
    "logmar": ("logmar",),
}
_STEPPED = ("frequency", "checks", "contrast")
_FEWEST_STEPS, _MOST_STEPS = 4, 200
_PLAUSIBLE = (0.01, 200)


@dataclass(frozen=True)
class TableCurve:
    name: str
    scale: Scale
    steps: Steps
    #: By a chart, if the table has that.
    logmar: float | None


def read_curves(path: Path) -> list[TableCurve]:
    table = read_table(path)
    stepped = tuple(name for each in _STEPPED for name in _HEADINGS[each])
    if not (found := table.under_header(stepped, _HEADINGS["amplitude"])):
        raise InputError(
            f"{path.name} lacks the columns of a tuning curve. Head them 'amplitude' and "
            "'cycles_per_degree', 'check_deg' or 'contrast_percent'."
        )
    headings, rows = found
    columns = {
        what: headings[folded(name)]
        for what, names in _HEADINGS.items()
        for name in reversed(names)
        if folded(name) in headings
    }
    curves: dict[str, list[TableRow]] = {}
    for row in rows:
        name = row.cell(columns["curve"]) if "curve" in columns else ""
        # A spreadsheet's merged cells name a curve in its first row alone.
        curves.setdefault(name or next(reversed(curves), ""), []).append(row)
    if not curves:
        raise InputError(f"{path.name} has no rows under its header. Add the amplitudes.")
    return [_curve(table, name, own, columns) for name, own in curves.items()]


def _curve(table: Table, name: str, rows: list[TableRow], columns: dict[str, int]) -> TableCurve:
    where = table.path.name + (f", curve {name}" if name else "")
    rows = [row for row in rows if not math.isnan(table.number(row, columns["amplitude"]))]
    values = {
        what: np.array([table.number(row, column) for row in rows])
        for what, column in columns.items()
        if what != "curve"
    }
    varied = [what for what in _STEPPED if len(set(values.get(what, ()))) > 1]
    stepped = varied[0] if varied else next(what for what in _STEPPED if what in values)
    if "contrast" in varied[1:]:
        raise InputError(f"In {where}, both size and contrast vary. Give each series its 'curve'.")
    at, amplitudes = values[stepped], values["amplitude"]
    for row, step, amplitude in zip(rows, at, amplitudes, strict=True):
        if not _PLAUSIBLE[0] <= step <= _PLAUSIBLE[1] or amplitude < 0:
            raise InputError(
                f"In {table.path.name}, line {row.line}: give a {_HEADINGS[stepped][0]} from "
                f"{_PLAUSIBLE[0]} to {_PLAUSIBLE[1]}, and an amplitude without a sign."
            )
    if len(set(at)) < len(at):
        raise InputError(
            f"In {where}, a step comes more than once. Average its rows, or tell the curves apart "
            "in a column 'curve'."
        )
    if not _FEWEST_STEPS <= len(at) <= _MOST_STEPS:
        raise InputError(
            f"{where} has {len(at)} steps with an amplitude. Give {_FEWEST_STEPS} to {_MOST_STEPS}."
        )
    scale = CONTRAST if stepped == "contrast" else FREQUENCY
    places = scale.place(1 / (math.sqrt(2) * at) if stepped == "checks" else at)
    order, noises = np.argsort(places), values.get("noise", np.array([]))
    noise = math.sqrt(np.mean(noises[noises > 0] ** 2)) if (noises > 0).any() else None
    steps = Steps(places[order], amplitudes[order], np.ones(len(at)), noise)
    return TableCurve(name, scale, steps, _logmar(values))


def _logmar(values: dict[str, np.ndarray]) -> float | None:
    decimals = [-math.log10(each) for each in values.get("decimal", ()) if each > 0]
    return next(
        (each for each in (*values.get("logmar", ()), *decimals) if math.isfinite(each)), None
    )
