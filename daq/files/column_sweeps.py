"""Tables that are already sweeps or averages: one after another, or side by side."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.channels import is_electrode, kind_of
from daq.files.column import MISSING_CODES, Column, with_role
from daq.files.column_markers import chosen_column
from daq.files.column_times import time_rows
from daq.files.epochs import LONGEST_EPOCH_S, Epoch, joined
from daq.files.limits import check_channels, check_rate
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored, from_array

Rows = NDArray[np.intp]

#: A table with no events is one sweep long up to the first figure or, if its times begin below
#: zero, up to the second.
_LONGEST_S = (2.1, LONGEST_EPOCH_S)
_FEWEST_ROWS, _FEWEST_SWEEPS, _FEWEST_NAMELESS = 8, 5, 8
_SWEEP_WORD = re.compile(r"(trial|sweep|epoch|segment|single)s?\d*", re.IGNORECASE)
_NUMBERED_CHANNEL = re.compile(
    r"((eeg|exg|ch|chan|channel|electrode|e|a|b)[\W_]*)+\d+", re.IGNORECASE
)
_SUMMARY = re.compile(r"(grand\W?)?(result|average|avg|mean|sum|total)\b", re.IGNORECASE)
_SPREAD = re.compile(r"(.*[\W_])?(sd|se|sem|std|stdev|error|ci|upper|lower)", re.IGNORECASE)


class _Axis(NamedTuple):
    rate_hz: float
    unit_s: float
    warnings: list[str]


def read_cut(
    path: Path, columns: Sequence[Column], stated_hz: float | None, options: ReadOptions
) -> Stored | None:
    """None for a continuous recording."""
    if options.layout == "continuous":
        return None
    clocks = with_role(columns, "time")
    if not clocks and options.layout:
        clocks = with_role(columns, "counter")
    for clock in clocks[:1]:
        timed = np.flatnonzero(np.isfinite(clock.values))
        if len(pieces := [timed[rows] for rows in _restarts(clock.values[timed], options)]) > 1:
            return _one_after_another(path, columns, clock, pieces, stated_hz, options)
    return _side_by_side(path, columns, stated_hz, options)


def channels_side_by_side(path: Path, columns: Sequence[Column]) -> Sequence[Column]:
    """A table with one value to a row, and a column that says which channel's it is."""
    if not (naming := with_role(columns, "channel")) or not np.isfinite(naming[0].values).all():
        return columns
    signals, which = with_role(columns, "signal"), naming[0]
    if not np.ptp(which.values) and len(signals) > 1:
        return columns
    rows = [np.flatnonzero(which.values == each) for each in np.unique(which.values)[:4096]]
    check_channels(path, len(rows))
    times = [column.values[each] for column in with_role(columns, "time")[:1] for each in rows]
    if len({*map(len, rows)}) > 1 or any((t != times[0]).any() for t in times):
        raise InputError(
            f"The channels that '{which.name}' names in {path.name} do not have the same rows. "
            "Give each channel a value at every time, or save one column for each."
        )
    value = max(signals, key=lambda column: len(np.unique(column.values)))
    return [
        *(
            column.take(rows[0])
            for column in columns
            if column is not value and column is not which
        ),
        *(replace(value.take(each), name=which.code(each[0])) for each in rows),
    ]


def _check_times(path: Path, clocks: Sequence[Column]) -> None:
    for clock in clocks:
        if len(holes := np.flatnonzero(~np.isfinite(clock.values))):
            raise InputError(
                f"In {path.name}, sample {holes[0] + 1} has no time under '{clock.name}'. Fill it "
                "in, since peaks are measured on these times."
            )


def _restarts(times: NDArray[np.float64], options: ReadOptions) -> list[Rows]:
    """The rows of each epoch, if the times go over one stretch again and again."""
    if len(times) < 2 * _FEWEST_ROWS:
        return []
    distinct, rows = np.unique(times), np.arange(len(times))
    many = len(times) // len(distinct)
    if (times[0] < 0 or options.layout) and np.array_equal(times, distinct.repeat(many)):
        return list(rows.reshape(-1, many).T)
    pieces = np.split(rows, np.flatnonzero(np.diff(times) < -np.ptp(times) / 4) + 1)
    begins_early = np.median([times[each[0]] / (np.ptp(times[each]) or 1) for each in pieces]) < 0.1
    is_cut = np.median([*map(len, pieces)]) >= _FEWEST_ROWS and (begins_early or options.layout)
    return pieces if is_cut else []


def _one_after_another(
    path: Path,
    columns: Sequence[Column],
    clock: Column,
    pieces: Sequence[Rows],
    stated_hz: float | None,
    options: ReadOptions,
) -> Stored | None:
    axis = _axis(path, [clock.take(max(pieces, key=len))], stated_hz, options)
    coding, onsets, warnings = chosen_column(path, columns)
    signals, longest = with_role(columns, "signal"), max(map(len, pieces))
    has_events = _has_pulses(signals) or (onsets and not _codes_are_held(coding, pieces))
    # Blocks of a continuous recording begin at 0 too, but their stimuli lie within them.
    is_blocks = np.nanmin(clock.values) >= 0 and (has_events or options.events)
    if not axis or (not options.layout and (is_blocks or longest > _LONGEST_S[1] * axis.rate_hz)):
        return None
    data, epochs = np.column_stack([each.values for each in signals]), []
    people = [each for each in with_role(columns, "person") if np.ptp(each.values) > 0]
    for rows in pieces:
        times = clock.values[rows] * axis.unit_s
        if abs(np.ptp(times) * axis.rate_hz - (len(rows) - 1)) < max(0.75, 0.003 * len(rows)):
            own = _code(coding, onsets, rows, times)
            code = "/".join([*(each.code(rows[0]) for each in people), own or "sweep"])
            epochs.append(Epoch(data[rows], _start_s(times, clock, options), code))
    if lost := len(pieces) - len(epochs):
        warnings.append(f"{lost} sweeps of {path.name} lack some of their rows, and were left out.")
    codes = {epoch.code for epoch in epochs}
    is_average = options.layout == "average" or (len(codes) == len(epochs) and not options.layout)
    if is_average and len(codes) < len(epochs):
        epochs = [each._replace(code=f"{each.code} {n}") for n, each in enumerate(epochs, 1)]
    what = f"{len(epochs)} {'averages' if is_average else 'sweeps'}, one after another"
    warnings += [*axis.warnings, *_told(path, what, epochs, options)]
    channels = tuple(FileChannel(each.name, each.unit) for each in signals)
    return _stored(path, channels, axis, warnings, epochs, is_average)


def _codes_are_held(coding: Column | None, pieces: Sequence[Rows]) -> bool:
    """Whether each epoch has one code, on all its rows or on its first alone."""
    assert coding
    return all(
        {coding.code(row) for row in rows[1:].tolist()} <= {coding.code(rows[0]), *MISSING_CODES}
        and len({coding.code(row) for row in rows[len(rows) // 4 :].tolist()}) == 1
        for rows in pieces[:20]
    )


def _code(
    coding: Column | None, onsets: dict[int, str], rows: Rows, times: NDArray[np.float64]
) -> str:
    """That at time zero or, failing that, the nearest."""
    nearest = rows[np.argsort(np.abs(times))].tolist()
    if coding and (code := coding.code(nearest[0])).casefold() not in MISSING_CODES:
        return code
    return next((onsets[row] for row in nearest if row in onsets), "")


def _has_pulses(signals: Sequence[Column]) -> bool:
    return any(kind_of(each.name) == "trigger" and np.ptp(each.values) for each in signals)


def _side_by_side(
    path: Path, columns: Sequence[Column], stated_hz: float | None, options: ReadOptions
) -> Stored | None:
    signals, clocks = with_role(columns, "signal"), with_role(columns, "time")
    rows, is_early = len(signals[0].values), bool(clocks and clocks[0].values[0] < 0)
    is_marked = options.events or _has_pulses(signals) or chosen_column(path, columns)[0]
    if not options.layout and (rows < _FEWEST_ROWS or (is_marked and not is_early)):
        return None
    if not (clocks or options.layout or options.start_ms is not None):
        return None
    # The time of fitting a long recording's clock twice is spared.
    if not options.layout and len(clocks[0].values if clocks else ()) > 250_000:
        return None
    axis = _axis(path, clocks[:1], stated_hz, options)
    if not axis or (rows > _LONGEST_S[is_early] * axis.rate_hz and not options.layout):
        return None
    if not options.layout and is_marked and rows > _LONGEST_S[0] * axis.rate_hz:
        return None
    _check_times(path, clocks)
    starts = [_start_s(each.values * axis.unit_s, each, options) for each in clocks]
    spans = [np.ptp(each.values) * axis.unit_s for each in clocks]
    if clocks and not max(np.ptp(starts), np.ptp(spans)) < 1 / axis.rate_hz:
        raise InputError(
            f"The time columns of {path.name} differ. Save each waveform with its own times in a "
            "file of its own."
        )
    start_s = starts[0] if clocks else (options.start_ms or 0) / 1e3
    kept = [each for each in signals if not _SPREAD.fullmatch(each.name)] or signals
    single = [each for each in kept if not _SUMMARY.match(each.name)] or kept
    if places := _as_sweeps(single, len(clocks), options):
        kept, (channels, epochs) = single, _grouped(path, single, places, start_s)
        what = f"{len(epochs)} sweeps, side by side"
    else:
        channels, what = tuple(FileChannel(each.name, each.unit) for each in kept), "an average"
        epochs = [Epoch(np.column_stack([each.values for each in kept]), start_s, "average")]
    warnings = [*axis.warnings, *_told(path, what, epochs, options)]
    if unused := [each.name for each in signals if all(each is not other for other in kept)]:
        said = f"These columns are made from the others, and were left out: {', '.join(unused)}."
        warnings.append(Assumed(said, "--channel-names"))
    return _stored(path, channels, axis, warnings, epochs, not places)


def _as_sweeps(
    signals: Sequence[Column], clocks: int, options: ReadOptions
) -> list[tuple[str, str]] | None:
    """Each column's channel and condition, if the columns are sweeps and not channels."""
    names = [each.name for each in signals]
    stems = {re.sub(r"\d+$", "", name) for name in names}
    is_series = len(stems) == 1 and not all(map(is_electrode, names))
    places = [_place(re.sub(r"\d+$", "", name) if is_series else name) for name in names]
    are_called_so = len(names) > 1 and all(map(_SWEEP_WORD.search, names))
    if options.layout or are_called_so:
        return None if options.layout == "average" else places
    if clocks > 1 or any(map(_NUMBERED_CHANNEL.fullmatch, names)):
        return None
    if set(places) != {("", "")} and not is_series:
        return places if min(Counter(places).values()) >= _FEWEST_SWEEPS else None
    if len(names) < _FEWEST_NAMELESS:
        return None
    # Beside what they share, sweeps have noise of their own, and an average's channels have not.
    data = np.nan_to_num([each.values for each in signals[:64]])
    alike = np.corrcoef(data - data.mean(axis=0) + 1e-30 * np.arange(data.shape[1]))
    return places if np.median(np.abs(alike[np.triu_indices(len(data), 1)])) < 0.45 else None


def _place(name: str) -> tuple[str, str]:
    words = [w for w in re.split(r"[\s_.:/#()]+", name) if w and not w.isdigit()]
    words = [word for word in words if not _SWEEP_WORD.fullmatch(word)]
    sites = [w for w in words if is_electrode(w) or _NUMBERED_CHANNEL.fullmatch(w)]
    others = (word.rstrip("0123456789-") for word in words if word not in sites)
    return " ".join(sites), " ".join(word.strip("[]") for word in others if len(word) > 1)


def _grouped(
    path: Path, signals: Sequence[Column], places: Sequence[tuple[str, str]], start_s: float
) -> tuple[tuple[FileChannel, ...], list[Epoch]]:
    """The first column of each channel in a condition is one sweep, the second another."""
    units = {name: each.unit for each, (name, _) in zip(signals, places, strict=True)}
    found: dict[str, dict[str, list[NDArray[np.float64]]]] = {}
    for each, (name, code) in zip(signals, places, strict=True):
        if each.unit != units[name]:
            raise InputError(f"The sweeps of {path.name} differ in their units. Save them in one.")
        found.setdefault(code, {name: [] for name in units})[name].append(each.values)
    if any(len({*map(len, own.values())}) > 1 for own in found.values()):
        raise InputError(
            f"The channels of {path.name} ({', '.join(units)}) have different numbers of sweeps. "
            "If its columns are no sweeps, give --layout average."
        )
    return tuple(FileChannel(name or "EEG", unit) for name, unit in units.items()), [
        Epoch(np.column_stack(traces), start_s, code or "sweep")
        for code, own in found.items()
        for traces in zip(*own.values(), strict=True)
    ]


def _axis(
    path: Path, clocks: Sequence[Column], stated_hz: float | None, options: ReadOptions
) -> _Axis | None:
    timing = time_rows(path, with_role(clocks, "time"), stated_hz, options)
    rate_hz = options.rate_hz or timing.rate_hz
    if options.layout and (not rate_hz or timing.steps.lost):
        raise InputError(
            f"The sweeps of {path.name} need evenly spaced times. Give them in a column "
            "'time_ms' or, if there is no such column, give --rate and --start."
        )
    if not rate_hz or timing.steps.lost:
        return None
    check_rate(path, rate_hz)
    return _Axis(rate_hz, timing.axis.unit_s if timing.axis else 1 / rate_hz, timing.warnings)


def _start_s(times: NDArray[np.float64], clock: Column, options: ReadOptions) -> float:
    """Times that begin later than they last are a clock's, and then the first is the stimulus's."""
    if options.start_ms is not None:
        return options.start_ms / 1e3
    if times[0] > np.ptp(times) or (clock.role == "counter" and times[0] >= 0):
        return 0.0
    start, _ = np.polynomial.polynomial.polyfit(np.arange(len(times)), times, 1)
    return float(start)


def _told(path: Path, what: str, epochs: Sequence[Epoch], options: ReadOptions) -> list[str]:
    told: list[str] = []
    if not options.layout:
        told.append(Assumed(f"{path.name} was read as {what} (see --layout).", "--layout"))
    if epochs and options.start_ms is None:
        start_ms = epochs[0].start_s * 1e3
        said = (
            f"The first sample was taken to lie {start_ms:z.1f} ms from the stimulus (see --start)."
        )
        told.append(Assumed(said, "--start", quiet=start_ms < -1))
    return told


def _stored(
    path: Path,
    channels: tuple[FileChannel, ...],
    axis: _Axis,
    warnings: Sequence[str],
    epochs: Sequence[Epoch],
    is_average: bool,
) -> Stored:
    check_channels(path, len(channels))
    empty = Stored(path, channels, axis.rate_hz, 0, from_array(np.empty(0)), warnings=(*warnings,))
    return joined(replace(empty, event_column_used=True), epochs, is_average)
