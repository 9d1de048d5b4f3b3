"""From named columns, as in a CSV file or a MATLAB array, to channels, events and gaps."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.channels import is_electrode, kind_of
from daq.files.column import Column, Role, with_role
from daq.files.column_markers import read_markers
from daq.files.column_sweeps import channels_side_by_side, read_cut
from daq.files.column_times import time_rows
from daq.files.gaps import samples_of
from daq.files.limits import check_channels, check_samples
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored
from daq.files.units import volts_per
from daq.stream import Event


def from_columns(
    path: Path, columns: Sequence[Column], stated_rate_hz: float | None, options: ReadOptions
) -> Stored:
    check_samples(path, len(columns[0].values))
    columns, warnings = _judged_by_values(path, columns, bool(stated_rate_hz or options.rate_hz))
    if not with_role(columns, "signal"):
        raise InputError(
            f"{path.name} has no column of samples. Give a table with a column for each channel, "
            "or say which column is one, as in --channel-kind NAME eeg."
        )
    columns = channels_side_by_side(path, [_masked(each, options.event_mask) for each in columns])
    if cut := read_cut(path, columns, stated_rate_hz, options):
        return replace(cut, warnings=(*warnings, *cut.warnings))
    if not any(column.name for column in columns):
        said = (
            f"{path.name} names no columns, so all that do not count up were taken as EEG. Name "
            "them with --channel-names, where 'marker' gives events and '-' leaves one out."
        )
        warnings.append(Assumed(said, "--channel-names"))
    columns, marked, marker_warnings = read_markers(path, columns)
    signals = with_role(columns, "signal")
    check_channels(path, len(signals))
    timing = time_rows(path, columns, stated_rate_hz, options)
    skipped = timing.steps.gaps()
    samples = samples_of([row for row, _ in marked], skipped).tolist()
    return Stored(
        path,
        tuple(FileChannel(column.name, column.unit) for column in signals),
        timing.rate_hz,
        len(signals[0].values),
        lambda start, stop: np.column_stack([column.values[start:stop] for column in signals]),
        events=tuple(map(Event, samples, (code for _, code in marked))),
        skipped=skipped,
        scan_triggers=not options.event_column,
        event_column_used=True,
        axis=timing.axis,
        first_count=timing.first_count,
        warnings=(*warnings, *timing.warnings, *marker_warnings, *_holes(path, signals)),
    )


def _masked(column: Column, mask: int | None) -> Column:
    if not mask or column.role != "marker" or column.words is not None:
        return column
    codes = np.nan_to_num(column.values, posinf=0, neginf=0).astype(np.int64)
    return replace(column, values=(codes & mask).astype(float))


def _judged_by_values(
    path: Path, columns: Sequence[Column], has_rate: bool
) -> tuple[list[Column], list[str]]:
    """One without a name that only ever counts up is no electrode, and "Second" may be no time."""
    result: list[Column] = []
    warnings: list[str] = []
    # Where times are wanted, the first column may hold them under any name, such as "x".
    wants_time = not (with_role(columns, "time") or volts_per(columns[0].unit))
    wants_time &= not has_rate or bool((columns[0].values[:1] < 0).any())
    for number, column in enumerate(columns, start=1):
        if column.role == "signal" and (not column.name or (number == 1 and wants_time)):
            role = _role_by_values(column.values)
            role = role if role == "time" or not column.name else "signal"
            column = replace(column, role=role)
            if role in ("time", "counter"):
                said = f"Column {number} of {path.name} was taken as the samples' {role}."
                warnings.append(Assumed(said, "--channel-names"))
        elif column.role in ("time", "counter") and _wanders(column.values):
            column = replace(column, role="signal")
        result.append(column)
    return result, warnings


def _wanders(values: NDArray[np.float64]) -> bool:
    """A clock may jitter and start again, but over a few rows it mostly rises."""
    changes = values[8:] - values[:-8]
    return len(changes) > 32 and bool(
        np.mean(changes < 0) > 0.3 and np.mean(np.diff(values) < 0) > 0.2
    )


def _role_by_values(values: NDArray[np.float64]) -> Role:
    if np.isnan(values).all():
        return "ignored"
    strides = np.diff(values)
    if len(strides) < 16:
        return "signal"
    if np.mean(strides == 1) > 0.9:
        return "time" if values[0] < 0 else "counter"
    if values.min() > 1e9 and np.mean(strides >= 0) > 0.95:  # Unix time, perhaps in batches.
        return "time"
    steady = np.mean(np.abs(strides / (np.median(strides) or np.nan) - 1) < 0.3) > 0.8
    return "time" if steady and np.mean(strides >= 0) > 0.95 else "signal"


def _holes(path: Path, signals: Sequence[Column]) -> list[str]:
    """A column that is nearly all empty is no electrode, unless it is named as one."""
    counts = [(each, np.count_nonzero(~np.isfinite(each.values))) for each in signals]
    count = sum(
        count
        for each, count in counts
        if kind_of(each.name) == "eeg"
        and (count < 0.9 * len(each.values) or is_electrode(each.name))
    )
    return [f"{count:,} values in {path.name} are missing or not finite."] if count else []
