"""The rate and the lost samples of a table, from its time and counter columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.column import SECONDS_PER, Column, with_role
from daq.files.dialect import folded
from daq.files.options import ReadOptions
from daq.files.stored import TimeAxis
from daq.files.timing import FileClock, Floats, Steps, counter_steps, fit_clock


@dataclass(frozen=True)
class ColumnTiming:
    steps: Steps
    rate_hz: float | None
    axis: TimeAxis | None = None
    warnings: list[str] = field(default_factory=list)
    first_count: int | None = None


def time_rows(
    path: Path, columns: Sequence[Column], stated_hz: float | None, options: ReadOptions
) -> ColumnTiming:
    counters = ((counter_steps(each.values), each.values) for each in with_role(columns, "counter"))
    counted, counts = next((each for each in counters if each[0]), (None, np.empty(0)))
    first = (
        int(counts[0]) if counted and counted.indices(len(counts))[-1] == np.ptp(counts) else None
    )
    for column in with_role(columns, "time"):
        unit_s, warnings = _unit(path, column, options.rate_hz or stated_hz)
        if not (unit_s and (clock := fit_clock(column.values * unit_s, counted))):
            continue
        if stated_hz and not options.rate_hz and abs(clock.rate_hz / stated_hz - 1) > 0.05:
            raise InputError(
                f"{path.name} states a rate of {stated_hz:g} Hz, but its timestamps show "
                f"{clock.rate_hz:.4g} Hz. Give the true rate with --rate."
            )
        if not (stated_hz or options.rate_hz):
            found = f"The rate of {clock.rate_hz:g} Hz comes from the times in '{column.name}'."
            warnings.append(Assumed(found, "--rate", quiet=True))
        if stated_hz and not options.rate_hz:
            stated_hz, said = clock.true_rate(path, stated_hz)
            warnings += said
        axis = _axis(column.values * unit_s, unit_s, clock)
        return ColumnTiming(clock.steps, stated_hz or clock.rate_hz, axis, warnings, first)
    return ColumnTiming(counted or Steps({}), stated_hz, first_count=first)


def _axis(stamps: Floats, unit_s: float, clock: FileClock) -> TimeAxis:
    """Each stretch between breaks is a straight line through its stamps, which may jitter."""
    indices = clock.steps.indices(len(stamps))
    breaks = sorted(row for row, count in clock.steps.lost.items() if not count)
    starts = np.array([0, *breaks])
    late = np.split(stamps - indices * clock.period_s, breaks)
    origins = np.array(
        [np.median(each[np.isfinite(each)]) if np.isfinite(each).any() else np.nan for each in late]
    )
    begins = np.fmax.accumulate(origins + indices[starts] * clock.period_s)

    def samples_at(times_s: Floats) -> Floats:
        own = (np.searchsorted(begins, times_s + clock.period_s / 2, "right") - 1).clip(0)
        return (times_s - origins[own]) / clock.period_s

    return TimeAxis(float(begins[0]), unit_s, samples_at)


def _unit(path: Path, column: Column, known_hz: float | None) -> tuple[float | None, list[str]]:
    """In seconds. None if the times do not advance."""
    if unit := SECONDS_PER.get(folded(column.unit)) or SECONDS_PER.get(folded(column.name)):
        return unit, []
    finite = column.values[np.isfinite(column.values)]
    # Stamps that come in batches need a long lag, and one pause must not lie within most lags.
    lag = max(1, min(len(finite) // 8, 2000))
    stride = float(np.median(finite[lag:] - finite[:-lag])) / lag if len(finite) > 1 else 0.0
    usual = float(np.median(np.diff(finite))) if stride > 0 else 0.0
    if not stride > 0:
        return None, []
    if usual > 0 and np.mean(np.abs(np.diff(finite) / usual - 1) < 0.01) > 0.9:
        stride = usual
    if stride == 1 and finite[0] < 1e11:
        # Milliseconds at 1 kHz, or sample numbers at any rate.
        if known_hz is None:
            raise InputError(
                f"The times in {path.name} go up by 1, which may be milliseconds or samples. "
                "Give the sampling rate with --rate, or name the column 'time_ms'."
            )
        return 1 / known_hz, []
    # EEG is sampled at 20 Hz to 20 kHz, a span that only one of these units can give.
    name = min(
        ("s", "ms", "us", "ns"),
        key=lambda name: abs(np.log(stride * SECONDS_PER[name] * (known_hz or 632))),
    )
    assumed = f"The times in {path.name} have no unit and were taken as {name} (see --rate)."
    return SECONDS_PER[name], [] if known_hz else [Assumed(assumed, "--rate", quiet=name == "s")]
