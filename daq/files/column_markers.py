"""Events from a table's marker columns."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.code_spelling import code_of
from daq.files.assumed import Assumed
from daq.files.channels import kind_of
from daq.files.column import MISSING_CODES, Column, with_role
from daq.files.dialect import folded
from daq.files.limits import check_events
from daq.triggers import RESTING

#: Numbers that came at one sample, as OpenViBE and others join them.
_JOINED = re.compile(r"\d+(\s*[:;|+,]\s*\d+)+")
#: A row of its own that is stamped further from its neighbours, in samples, was written elsewhere.
_OUT_OF_PLACE = 16


class Marked(NamedTuple):
    #: Without the rows that hold only a marker.
    columns: Sequence[Column]
    #: (row, code)
    events: list[tuple[int, str]]
    warnings: list[str]


def read_markers(path: Path, columns: Sequence[Column]) -> Marked:
    onsets, warnings = chosen_column(path, columns)[1:]
    events = [(row, part) for row, code in sorted(onsets.items()) for part in _parts(code)]
    if not len(bare := _rows_without_a_sample(columns)):
        return Marked(columns, events, warnings)
    kept = np.delete(np.arange(len(columns[0].values)), bare)
    rows = np.array([row for row, _ in events], int)
    moved = np.searchsorted(kept, rows)
    for times in with_role(columns, "time")[:1]:
        by_time = np.searchsorted(np.fmax.accumulate(times.values[kept]), times.values[rows])
        is_astray = np.isin(rows, bare) & (np.abs(by_time - moved) > _OUT_OF_PLACE)
        moved = np.where(is_astray & np.isfinite(times.values[rows]), by_time, moved)
    said = f"{len(bare):,} rows of {path.name} hold only a marker, and were not counted as samples."
    return Marked(
        [column.take(kept) for column in columns],
        list(zip(moved.tolist(), (code for _, code in events), strict=True)),
        [*warnings, Assumed(said, "--events", quiet=True)],
    )


def chosen_column(
    path: Path, columns: Sequence[Column]
) -> tuple[Column | None, dict[int, str], list[str]]:
    """The first that has codes, unless it only counts the events or gives their type."""
    found = [(c, onsets) for c in with_role(columns, "marker") if (onsets := _onsets(path, c))]
    if not found:
        return None, {}, []
    telling = [each for each in found if not _counts_up(*each)] or found
    column, onsets = telling[0]
    if folded(column.name).endswith("type"):
        finer = (
            (other, own)
            for other, own in telling
            if len(set(own.values())) > len(set(onsets.values())) and onsets.keys() <= own.keys()
        )
        column, onsets = next(finer, (column, onsets))
    said = f"Events come from the column {column.name}."
    others = {other.name: rows for other, rows in found if other is not column}
    # muse-lsl puts a marker's further values, such as the stimulus's angle, on the same rows.
    is_quiet = column is found[0][0] and all(r.keys() <= onsets.keys() for r in others.values())
    said += f" Choose {', '.join(others)} with --event-column." if others else ""
    return column, onsets, [Assumed(said, "--event-column", is_quiet)]


def _counts_up(column: Column, onsets: dict[int, str]) -> bool:
    values = column.values[sorted(onsets)]
    return column.words is None and len(values) > 3 and bool((np.diff(values) == 1).all())


def _onsets(path: Path, column: Column) -> dict[int, str]:
    """A code that is held over several rows is one event."""
    values = np.nan_to_num(column.values, posinf=0, neginf=0) + (column.words is not None)
    rows = np.flatnonzero((values != 0) & (np.diff(values, prepend=0) != 0))
    # A level that it holds most of the time, and returns to after each code, is none.
    idle = values[rows] == np.median(values)
    if values.all() and idle.sum() > max(0.4 * len(rows), 3):
        rows = rows[~idle] if np.mean(values == np.median(values)) > RESTING else rows
    check_events(path, len(rows))
    onsets = {row: column.code(row) for row in rows.tolist()}
    onsets |= {row: text for row, text in column.texts.items() if column.texts.get(row - 1) != text}
    return {row: code for row, code in onsets.items() if code.casefold() not in MISSING_CODES}


def _parts(code: str) -> list[str]:
    return list(map(code_of, re.findall(r"\d+", code))) if _JOINED.fullmatch(code) else [code]


def _rows_without_a_sample(columns: Sequence[Column]) -> NDArray[np.intp]:
    """Those with a marker and no EEG, unless they take a sample's place in time."""
    has_marker, is_empty = np.zeros((2, len(columns[0].values)), bool)
    for column in with_role(columns, "marker"):
        has_marker |= np.nan_to_num(column.values) != 0
        has_marker[list(column.texts)] = True
    eeg = [each for each in with_role(columns, "signal") if kind_of(each.name) == "eeg"]
    is_empty[has_marker] = np.all([np.isnan(each.values[has_marker]) for each in eeg], axis=0)
    bare, kept = np.flatnonzero(is_empty), np.flatnonzero(~is_empty)
    clocks = (*with_role(columns, "counter"), *with_role(columns, "time"))
    if not (eeg and len(bare) and len(kept) > 2):
        return bare[:0]
    for clock in clocks[:1]:
        strides = np.nan_to_num(np.diff(clock.values[kept]))
        across = strides[(np.searchsorted(kept, bare) - 1).clip(0, len(strides) - 1)]
        if 1.5 < np.median(across) / (np.median(strides) or np.inf) < 2.5:
            return bare[:0]
    return bare
