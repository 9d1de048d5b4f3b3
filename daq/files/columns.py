"""From named columns, as in a CSV file or a MATLAB array, to channels, events and gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from daq.code_spelling import code_of
from daq.errors import InputError
from daq.files.channels import find_channel, kind_of
from daq.files.dialect import folded
from daq.files.gaps import samples_of
from daq.files.limits import check_channels, check_events, check_samples
from daq.files.options import ReadOptions
from daq.files.stored import Channel, Stored
from daq.files.timing import Clock, Steps, counter_steps, fit_clock
from daq.files.units import volts_per
from daq.stream import Event

Role = Literal["time", "counter", "marker", "signal", "ignored"]

_ROLES: dict[Role, str] = {
    "time": r"(lsl|unix|original|elapsed)?(time(stamp)?s?|zeit)(\d+hz|\d{1,2})?"
    r"|t|seconds?|secs?|ms|datetime",
    "counter": r"(sample|samples|frame|row)?(index|idx|number|num|no|nr|count|counter)|samples?"
    r"|n|unnamed0|packagenum",
    "marker": r"(markers?|events?|stim(ulus)?|annotations?|labels?|conditions?|codes?|trialtype)"
    r"(s|id|code|value|type|channel|name)?\d*|elements",
    "ignored": r"|timestampformatted|date|epoch|event(date|duration)|subject(id)?|trial|session",
}
_SECONDS_PER = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6}
_SECONDS_PER |= {"μs": 1e-6, "ns": 1e-9, "milliseconds": 1e-3, "microseconds": 1e-6}
_LONGEST_AVERAGE_S = 2.1
_MISSING_CODES = ("", "0", "nan", "n/a", "na")


@dataclass(frozen=True)
class Column:
    #: Empty in a file without a header.
    name: str
    #: NaN where a cell is empty or holds text.
    values: NDArray[np.float64]
    unit: str = ""
    #: By row, the cells of a marker column that are not numbers.
    texts: dict[int, str] = field(default_factory=dict)
    role: Role = "signal"


def split_unit(label: str) -> tuple[str, str]:
    """The name and the unit in "Oz (µV)", "time [ms]" or "Oz_uV"."""
    match = re.fullmatch(
        r"(.+?)\s*[(\[\uff08](.+)[)\]\uff09]|(.+?)(?:\s+in\s+|\s*[_/ ]\s*)(\w+)", label.strip()
    )
    if match:
        name, unit = (part.strip() for part in match.groups() if part)
        if volts_per(unit) or (folded(unit) in _SECONDS_PER and role_of(name) == "time"):
            return name, unit
    return label.strip(), ""


def role_of(name: str) -> Role:
    if name.startswith("-"):
        return "ignored"
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, folded(name)):
            return role
    return "signal"


def label_columns(labels: Sequence[str], options: ReadOptions) -> list[Column]:
    """Empty columns with the name, unit and role that each label implies."""
    named = [split_unit(label) for label in labels]
    roles = [role_of(name) if name else "signal" for name, _ in named]
    if options.event_column and not options.events:
        names = [name or f"Ch{at}" for at, (name, _) in enumerate(named, start=1)]
        roles = ["ignored" if role == "marker" else role for role in roles]
        roles[find_channel(names, options.event_column)] = "marker"
    return [
        Column(name, np.empty(0), unit, role=role)
        for (name, unit), role in zip(named, roles, strict=True)
    ]


def from_columns(
    path: Path, columns: Sequence[Column], stated_rate_hz: float | None, options: ReadOptions
) -> Stored:
    rows = len(columns[0].values)
    check_samples(path, rows)
    columns, warnings = _recognise_unnamed(path, columns)
    signals = [column for column in columns if column.role == "signal"]
    if not signals:
        raise InputError(
            f"{path.name} has no column of samples. Give a table with a column for each channel."
        )
    check_channels(path, len(signals))
    steps, rate_hz, timing_warnings = _timing(path, columns, stated_rate_hz, options)
    skipped = steps.gaps()
    markers = [column for column in columns if column.role == "marker"]
    marked, marker_warnings = _markers(path, markers)
    samples = samples_of(list(marked), skipped).tolist()
    return Stored(
        path,
        tuple(Channel(column.name, column.unit) for column in signals),
        rate_hz,
        rows,
        lambda start, stop: np.column_stack([column.values[start:stop] for column in signals]),
        events=tuple(map(Event, samples, marked.values())),
        skipped=skipped,
        scan_triggers=not options.event_column,
        event_column_used=True,
        zero=_zero(path, columns, rate_hz),
        warnings=(*warnings, *timing_warnings, *marker_warnings, *_holes(path, signals)),
    )


def _zero(path: Path, columns: Sequence[Column], rate_hz: float | None) -> int | None:
    """The row of time zero in a table that is as short as one sweep. A clock's is the first."""
    axes = [
        each.values for each in columns if each.role == "time" and np.isfinite(each.values).all()
    ]
    if not (axes and rate_hz and 1 < len(axes[0]) <= _LONGEST_AVERAGE_S * rate_hz):
        return None
    times, step = axes[0], np.ptp(axes[0]) / (len(axes[0]) - 1)
    if (np.diff(times) < 0).any() or not step:
        return None
    # An axis that begins later than it lasts is a clock's.
    zeros = {0 if each[0] > np.ptp(times) else round(-each[0] / step) for each in axes}
    if len(zeros) > 1 or any(abs(np.ptp(each) - np.ptp(times)) > step for each in axes):
        raise InputError(
            f"The time columns of {path.name} differ. Save each with its own in a file."
        )
    return zeros.pop()


def _recognise_unnamed(path: Path, columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """A column without a name that only ever counts up is no electrode."""
    result, warnings = [], []
    for number, column in enumerate(columns, start=1):
        if not column.name and column.role == "signal":
            role = _role_by_values(column.values)
            column = replace(column, role=role)
            if role in ("time", "counter"):
                warnings.append(f"Column {number} of {path.name} was taken as the samples' {role}.")
        result.append(column)
    if not any(column.name for column in columns):
        warnings.append(
            f"{path.name} names no columns, so all that do not count up were taken as EEG. Name "
            "them with --channel-names, where 'marker' gives events and '-' leaves one out."
        )
    return result, warnings


def _role_by_values(values: NDArray[np.float64]) -> Role:
    if np.isnan(values).all():
        return "ignored"
    strides = np.diff(values)
    if len(strides) < 16:
        return "signal"
    if np.mean(strides == 1) > 0.9:
        return "counter"
    if values.min() > 1e9 and np.mean(strides >= 0) > 0.95:  # Unix time, perhaps in batches.
        return "time"
    steady = np.mean(np.abs(strides / (np.median(strides) or np.nan) - 1) < 0.3) > 0.8
    return "time" if steady and np.mean(strides >= 0) > 0.95 else "signal"


def _timing(
    path: Path, columns: Sequence[Column], stated_hz: float | None, options: ReadOptions
) -> tuple[Steps, float | None, list[str]]:
    counters = (counter_steps(column.values) for column in columns if column.role == "counter")
    counted = next((steps for steps in counters if steps is not None), None)
    known_hz = options.rate_hz or stated_hz
    for column in (column for column in columns if column.role == "time"):
        clock, warnings = _clock(path, column, counted, known_hz)
        if clock is None:
            continue
        if stated_hz and not options.rate_hz and abs(clock.rate_hz / stated_hz - 1) > 0.05:
            raise InputError(
                f"{path.name} states a rate of {stated_hz:g} Hz, but its timestamps show "
                f"{clock.rate_hz:.4g} Hz. Give the true rate with --rate."
            )
        return clock.steps, stated_hz or clock.rate_hz, warnings
    return counted or Steps({}), stated_hz, []


def _clock(
    path: Path, column: Column, counted: Steps | None, known_hz: float | None
) -> tuple[Clock | None, list[str]]:
    values = column.values
    if unit := _SECONDS_PER.get(folded(column.unit)) or _SECONDS_PER.get(folded(column.name)):
        return fit_clock(values * unit, counted), []
    finite = values[np.isfinite(values)]
    lag = max(1, min(len(finite) // 2, 2000))
    stride = float(np.median(finite[lag:] - finite[:-lag])) / lag if len(finite) > 1 else 0.0
    if not stride > 0:
        return None, []
    if stride == 1 and finite[0] < 1e11:
        # Milliseconds at 1 kHz, or sample numbers at any rate.
        if known_hz is None:
            raise InputError(
                f"The times in {path.name} go up by 1, which may be milliseconds or samples. "
                "Give the sampling rate with --rate, or name the column 'time_ms'."
            )
        return fit_clock(values / known_hz, counted), []
    # EEG is sampled at 20 Hz to 20 kHz, a span that only one of these units can give.
    name = min(
        ("s", "ms", "us", "ns"),
        key=lambda name: abs(np.log(stride * _SECONDS_PER[name] * (known_hz or 632))),
    )
    assumed = f"The times in {path.name} have no unit and were taken as {name} (see --rate)."
    return fit_clock(values * _SECONDS_PER[name], counted), [assumed] * (
        name != "s" and not known_hz
    )


def _markers(path: Path, columns: Sequence[Column]) -> tuple[dict[int, str], list[str]]:
    """The codes by row, from the first marker column that has any."""
    found = [(column.name, onsets) for column in columns if (onsets := _onsets(path, column))]
    if not found:
        return {}, []
    (name, onsets), *others = found
    # muse-lsl puts a marker's further values, such as the stimulus's angle, on the same rows.
    unread = ", ".join(other for other, rows in others if not rows.keys() <= onsets.keys())
    warning = f"Events come from the column {name}. Choose {unread} with --event-column."
    return onsets, [warning] * bool(unread)


def _onsets(path: Path, column: Column) -> dict[int, str]:
    """A code that is held over several rows is one event."""
    values = np.nan_to_num(column.values, posinf=0, neginf=0)
    rows = np.flatnonzero((values != 0) & (np.diff(values, prepend=0) != 0))
    check_events(path, len(rows))
    onsets = {int(row): code_of(float(values[row])) for row in rows}
    for row, text in column.texts.items():
        if text.casefold() not in _MISSING_CODES and column.texts.get(row - 1) != text:
            onsets[row] = text
    return onsets


def _holes(path: Path, signals: Sequence[Column]) -> list[str]:
    electrodes = [column for column in signals if kind_of(column.name) == "eeg"]
    count = sum(int(np.count_nonzero(~np.isfinite(column.values))) for column in electrodes)
    return [f"{count:,} values in {path.name} are missing or not finite."] * bool(count)
