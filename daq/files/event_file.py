"""Events from a table beside the recording: BIDS, EEGLAB's (samples from 1), or MNE's list."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.clock.edge import Floats
from daq.code_spelling import code_of
from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.dialect import BLANKS, clock_seconds, folded
from daq.files.gaps import annotated_gap, samples_of, tidy
from daq.files.limits import MAX_SAMPLES, check_events
from daq.files.options import ReadOptions
from daq.files.recording import Recording
from daq.files.table import Table, TableRow, as_table, table_text
from daq.stream import Event, Gap, exact_sample

_SECONDS = {
    f"{word}{joint}{unit}": factor
    for word in ("onset", "time", "latency")
    for joint in ("", "in")
    for unit, factor in (("s", 1.0), ("sec", 1.0), ("seconds", 1.0), ("ms", 1e-3))
}
#: These are in the unit of the recording's own time column.
_STAMPS = ("time", "timestamp", "timestamps")
_TIMES = ("onset", *_SECONDS, "latency", "latencysamples", "sample")
_CODES = ("trialtype", "type", "value", "code", "event", "eventtype", "marker", "trigger")
_CODES_TOO = ("description", "label", "condition", "name")


def read_event_file(
    recording: Recording, skipped: Sequence[Gap], options: ReadOptions
) -> Recording:
    """`recording` with the events of `options.events` in place of its own."""
    assert options.events is not None
    path, names = options.events, (*_TIMES, *(_STAMPS if recording.axis else ()))
    found = None
    if not path.name.lower().endswith((".fif", ".fif.gz")):
        text = table_text(path, options.encoding)
        check_events(path, text.content.count("\n") - 1)
        table = as_table(path, text)
        with_comment = replace(table, rows=(*table.commented, *table.rows))
        found = table.under_header(names) or with_comment.under_header(names)
    if found is None and re.search(r"(?i)(\.fif(\.gz)?|\.eve|\.lst|[-_]eve\.txt)$", path.name):
        from daq.files.fif import read_events

        return replace(recording, events=read_events(path, recording))
    if found is None:
        raise InputError(
            f"{table.path.name} has no header that says how its events are timed. Name the column "
            "'onset' (seconds), 'onset_ms' or 'latency' (samples from 1), and the codes 'type'."
        )
    columns, all_rows = found
    timing = next(name for name in names if name in columns)
    rows, warnings = _usable_rows(table, all_rows, columns, timing)
    times = np.array([_time(table, row, columns[timing]) for row in rows])
    samples, said = _samples(table, times, timing, recording, skipped, options)
    if timing == "onset" and "sample" in columns:
        counted = np.array(
            [table.dialect.number(row.cell(columns["sample"])) for row in rows], float
        )
        samples, more = _by_finer_column(path, times, samples, counted, recording, skipped)
        said += more
    warnings += said
    coding = _code_columns(table, columns, options.event_column)
    for title in [
        name for name, at in columns.items() if [at] == coding[:1] and not options.event_column
    ]:
        told = f"The codes come from the column '{title}' of {table.path.name}."
        warnings.append(Assumed(told, "--event-column", quiet=True))
    events, gaps, aliases = [], [], dict[str, dict[str, None]]()
    for row, sample in zip(rows, samples, strict=True):
        code, *others = [code for at in coding if (code := _code(table, row.cell(at)))] or ["event"]
        length = _length(table, row, columns, timing, recording)
        if gap := annotated_gap(code, round(sample), length):
            gaps.append(gap)
            continue
        events.append(Event(sample, code, length))
        aliases.setdefault(code, {})[others[0] if others else ""] = None
    return replace(
        recording,
        events=tuple(sorted(events, key=lambda event: event.sample)),
        gaps=tidy((*recording.gaps, *gaps), recording.samples),
        warnings=(*recording.warnings, *table.warnings, *warnings),
        code_aliases=_aliases(aliases),
    )


def _usable_rows(
    table: Table, rows: Sequence[TableRow], columns: dict[str, int], timing: str
) -> tuple[list[TableRow], list[str]]:
    name, width, warnings = table.path.name, max(columns.values()) + 1, []
    if rows and table.open_ended and len(rows[-1].cells) < width:
        warnings.append(f"The last row of {name} is cut off and was left out.")
        rows = rows[:-1]
    for row in rows:
        if any(row.cells[width:]):
            remedy = (
                "Put quotes around codes with spaces"
                if table.dialect.delimiter == BLANKS
                else ("Use decimal points, and put quotes around text that holds the separator")
            )
            raise InputError(
                f"In {name}, line {row.line} has more cells than the header. {remedy}."
            )
    timed = [row for row in rows if not math.isnan(_time(table, row, columns[timing]))]
    if not timed:
        raise InputError(f"{name} has no events under its header. Check that it was saved whole.")
    if len(timed) < len(rows):
        warnings.append(f"{len(rows) - len(timed)} rows of {name} have no time and were left out.")
    return timed, warnings


def _samples(
    table: Table,
    times: Floats,
    timing: str,
    recording: Recording,
    skipped: Sequence[Gap],
    options: ReadOptions,
) -> tuple[list[float], list[str]]:
    rate_hz, name = recording.info.rate_hz, table.path.name
    duration_s = recording.samples / rate_hz
    said: list[str] = []
    if timing in ("onset", *_SECONDS, *_STAMPS):
        unit_s = recording.axis.unit_s if recording.axis and timing in _STAMPS else 1.0
        seconds = times * _SECONDS.get(timing, unit_s)
        samples, axis = seconds * rate_hz, recording.axis
        if options.event_clock == "file" and not axis:
            raise InputError(
                f"{recording.path.name} has no column of times. Leave out --event-clock."
            )
        if axis and (abs(axis.first_s) * rate_hz >= 0.5 or options.event_clock):
            clocks, first = (samples, axis.samples_at(seconds)), f"{axis.first_s:.3f} s"
            samples, said = _by_either_clock(name, clocks, first, timing, recording, options)
        samples = np.nan_to_num(samples).clip(-MAX_SAMPLES, MAX_SAMPLES)
    else:
        times = times.clip(-MAX_SAMPLES, MAX_SAMPLES)
        if times.max() <= duration_s and np.any(times % 1):
            raise InputError(
                f"The column '{timing}' of {name} should count samples, but looks like seconds. "
                "If it is, name it 'onset'."
            )
        rows = times - (timing != "sample")
        samples = samples_of(np.rint(rows), skipped) + (rows - np.rint(rows))
        if timing == "sample" and (count := recording.first_count):
            clocks = samples, times - count
            samples, said = _by_either_clock(
                name, clocks, f"sample {count}", timing, recording, options
            )
    inside = (samples >= -0.5) & (samples < recording.samples)
    if inside.mean() < 0.1:
        raise InputError(
            f"The events of {name} lie outside the {duration_s:.1f} s of {recording.path.name}. "
            f"Check that the files belong together, and that '{timing}' is the right name: 'onset' "
            "means seconds, 'onset_ms' milliseconds and 'latency' samples from 1."
        )
    return [exact_sample(each) for each in samples.tolist()], said


def _time(table: Table, row: TableRow, column: int) -> float:
    seconds = clock_seconds(row.cell(column)) if ":" in row.cell(column) else None
    return table.number(row, column) if seconds is None else seconds


def _by_either_clock(
    name: str,
    clocks: tuple[Floats, Floats],
    first: str,
    timing: str,
    recording: Recording,
    options: ReadOptions,
) -> tuple[Floats, list[str]]:
    """`clocks` has the events as counted from the first sample, and as the recording counts."""
    if options.event_clock:
        return clocks[options.event_clock == "file"], []
    fits, fits_own = (np.mean((each > -1) & (each < recording.samples)) for each in clocks)
    is_shared = bool(fits < 0.1 <= fits_own if timing == "onset" else fits_own >= fits)
    how = "lie on the same clock" if is_shared else "count from the first sample"
    said = (
        f"The times of {recording.path.name} begin at {first}. Those of {name} were taken to "
        f"{how} (see --event-clock)."
    )
    return clocks[is_shared], [Assumed(said, "--event-clock", bool(min(fits, fits_own) < 0.1))]


def _by_finer_column(
    path: Path,
    onsets_s: Floats,
    by_onset: list[float],
    counted: Floats,
    recording: Recording,
    skipped: Sequence[Gap],
) -> tuple[list[float], list[str]]:
    """BIDS goes by `onset`. Where that is only `sample` rounded, `sample` is the better."""
    if not (known := np.abs(counted) < MAX_SAMPLES).any():
        return by_onset, []
    by_sample = np.where(known, samples_of(np.where(known, counted, 0), skipped), by_onset)
    exact = (n for n in range(6) if np.allclose(onsets_s, onsets_s.round(n), rtol=0, atol=1e-9))
    rounding = 10.0 ** -next(exact, 6) * recording.info.rate_hz / 2
    apart = by_sample - by_onset
    if np.abs(apart).max() > rounding + 1.5:
        return by_onset, [
            f"In {path.name}, 'onset' and 'sample' disagree by up to "
            f"{np.abs(apart).max() / recording.info.rate_hz * 1e3:,.0f} ms, and 'onset' was used. "
            "If 'sample' is right, remove the other."
        ]
    if rounding < 1 or np.abs(apart).max() < 1.5:
        return by_onset, []
    said = f"The onsets of {path.name} are rounded, so its column 'sample' was used."
    return by_sample.tolist(), [Assumed(said, "--events", quiet=True)]


def _length(
    table: Table, row: TableRow, columns: dict[str, int], timing: str, recording: Recording
) -> int:
    """The samples that a BIDS event lasts."""
    if timing != "onset" or "duration" not in columns:
        return 0
    seconds = table.dialect.number(row.cell(columns["duration"])) or 0.0
    return round(seconds * recording.info.rate_hz) if 0 < seconds < MAX_SAMPLES else 0


def _code_columns(table: Table, columns: dict[str, int], chosen: str | None) -> list[int]:
    if chosen is None:
        return [columns[name] for name in (*_CODES, *_CODES_TOO) if name in columns] or [
            at for name, at in columns.items() if name not in (*_TIMES, *_STAMPS, "duration")
        ]
    if folded(chosen) not in columns:
        raise InputError(
            f"{table.path.name} has no column '{chosen}'. Give --event-column one of: "
            f"{', '.join(columns)}."
        )
    return [columns[folded(chosen)]]


def _code(table: Table, cell: str) -> str:
    value = table.dialect.number(cell.rstrip(",;") or cell)
    if value is None or cell.casefold() == "none":
        return cell
    return "" if math.isnan(value) else code_of(value)


def _aliases(seen: dict[str, dict[str, None]]) -> dict[str, tuple[str, ...]]:
    """A second column names codes only if it gives each of them one value throughout."""
    if any(len(values) > 1 for values in seen.values()):
        return {}
    aliases: dict[str, tuple[str, ...]] = {}
    for code, (value,) in seen.items():
        if value:
            aliases[value] = (*aliases.get(value, ()), code)
    return aliases
