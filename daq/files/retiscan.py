"""The CSV export of Roland Consult's RETIscan: small tables of settings and peaks, then curves.

Each table of curves is one step, and its groups or segments are its channels.
"""

import re
from itertools import takewhile

import numpy as np

from daq.errors import InputError
from daq.files.clinical import Curve, Export
from daq.files.table import Table


def read(table: Table) -> Export:
    rows, curves = table.rows, []
    settings = table.under_header("Sample Freq [Hz]")
    tops = [at for at, row in enumerate(rows) if row.cell(0).casefold() == "point"]
    if not (settings and settings[1] and tops):
        raise InputError(
            f"{table.path.name} is Roland Consult's, but has no 'Sample Freq [Hz]' and table of "
            "points, as RETIscan's export has. Save its curves with a column 'time (ms)'."
        )
    titles, (derivation, *_) = settings
    eye = derivation.cell(titles.get("channel", 0))
    rate_hz = table.number(derivation, titles["samplefreqhz"])
    for step, top in enumerate(tops, start=1):
        points = list(takewhile(lambda row: row.cell(0).isdigit(), rows[top + 1 :]))
        title = rows[top - 1].cell(0).partition(",")[0]
        for column, name in enumerate(rows[top].cells):
            if column and name:
                values = np.array([table.number(row, column) for row in points]) * 1e6
                cursors = _cursors(table, name)
                curves.append(Curve(step, title, 1, name, eye, rate_hz, 0.0, values, (), cursors))
    return Export("RETIscan", "multifocal", curves)


def _cursors(table: Table, curve: str) -> list[tuple[str, float, float]]:
    titles, rows = table.under_header(("Peak Time P1 [s]", "Peak Time N1 [s]")) or ({}, ())
    peaks = [found[1] for title in titles if (found := re.fullmatch(r"peaktime(\w+)s", title))]
    return [
        (
            peak.upper(),
            table.number(row, titles[f"peaktime{peak}s"]) * 1e3,
            table.number(row, titles[f"amplitude{peak}v"]) * 1e6,
        )
        for row in rows
        if row.cell(0) == curve
        for peak in peaks
        if f"amplitude{peak}v" in titles
    ]
