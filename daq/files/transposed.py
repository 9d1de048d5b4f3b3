"""Tables with a row for each channel or sweep, and the samples along it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.column import Column, label_columns, role_of, split_unit
from daq.files.dialect import Dialect, folded, is_comment
from daq.files.options import ReadOptions

_FEWEST_SAMPLES, _MOST_LABELS, _MOST_ROWS = 32, 12, 100_000
_TIME = re.compile(r"(?:t|time)?[_ =]?([-+−]?[\d.,]+(?:e[-+]?\d+)?) ?(ms|s)?", re.IGNORECASE)


def is_transposed(head: Sequence[str], dialect: Dialect, options: ReadOptions) -> bool:
    """If it is far wider than long, or its first row is times and not channels' numbers."""
    if options.transpose is not None:
        return options.transpose
    rows = [cells for line in head[:40] if _is_wide(cells := _cells(line, dialect))]
    if not rows:
        return False
    count = sum(len(line) > _FEWEST_SAMPLES for line in head)
    if times := _times(rows[0], dialect):
        axis = times[1]
        return bool(axis[0] not in (0, 1) or axis[1] - axis[0] != 1 or count < len(axis))
    last = rows[0][_MOST_LABELS:]
    return len(rows[0]) > 4 * count and 2 * sum(map(dialect.is_number, last)) > len(last)


def read_transposed(
    path: Path, lines: Iterable[str], dialect: Dialect, options: ReadOptions
) -> tuple[list[Column], str]:
    """The rows as columns, and what stands above them."""
    preamble, header, labels, rows = "", list[str](), list[str](), list[NDArray[np.float64]]()
    for number, line in enumerate(lines, start=1):
        cells = _cells(line, dialect)
        if not (_is_wide(cells) or (cells and (rows or options.transpose) and len(cells) > 2)):
            preamble += "" if rows else line
            continue
        if not rows and (times := _times(cells, dialect)):
            header, axis, unit = cells[: times[0]], times[1], times[2]
            labels, rows = [f"time ({unit})" if unit else "time"], [axis]
            continue
        lead = len(header) if labels[:1] and header else _leading_words(cells, dialect)
        labels.append(_label(cells[:lead], header, dialect))
        rows.append(_numbers(path, number, cells[lead:], dialect))
        if len(rows[-1]) != len(rows[0]) or len(rows) > _MOST_ROWS:
            raise InputError(
                f"In {path.name}, line {number} has {len(rows[-1])} samples, and the first has "
                f"{len(rows[0])}. Give each of at most {_MOST_ROWS:,} rows the same number."
            )
    if not rows:
        raise InputError(f"{path.name} has no long rows of numbers. Leave out --transpose.")
    if given := options.channel_names:
        if len(given) not in (len(labels), len(labels) - 1):
            raise InputError(f"{path.name} has {len(labels)} rows. Give --channel-names for each.")
        labels[-len(given) :] = given
    columns = label_columns(labels, options)
    return [replace(each, values=row) for each, row in zip(columns, rows, strict=True)], preamble


def _cells(line: str, dialect: Dialect) -> list[str]:
    cells = [] if is_comment(line) else dialect.split(line)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_wide(cells: Sequence[str]) -> bool:
    return len(cells) >= _FEWEST_SAMPLES


def _times(cells: Sequence[str], dialect: Dialect) -> tuple[int, NDArray[np.float64], str] | None:
    """How many labels go before them, the times and their unit, if the row rises evenly."""
    found = [_TIME.fullmatch(cell) for cell in cells]
    lead = next((at for at, match in enumerate(found) if match), len(cells))
    if lead > _MOST_LABELS or not all(found[lead:]) or len(cells) - lead < 3:
        return None
    times = np.array([dialect.number(match[1]) for match in found if match], float)
    strides = np.diff(times)
    if not (strides.min() > 0 and strides.max() < 1.6 * np.median(strides)):
        return None
    named = (split_unit(cell) for cell in cells[:lead])
    unit = next((unit or name for name, unit in named if role_of(name) == "time"), "")
    unit = found[lead][2] or unit  # type: ignore[index]
    return lead, times, unit if folded(unit) in ("s", "ms") else ""


def _leading_words(cells: Sequence[str], dialect: Dialect) -> int:
    words = [at for at, cell in enumerate(cells[:_MOST_LABELS]) if dialect.number(cell) is None]
    return words[-1] + 1 if words else 0


def _label(cells: Sequence[str], header: Sequence[str], dialect: Dialect) -> str:
    """A number says whether it is a sweep's, a channel's or a code."""
    words = []
    for cell, title in zip(cells, [*header, *[""] * len(cells)], strict=False):
        if dialect.number(cell) is None:
            words.append(cell)
        elif title and role_of(title) == "marker":
            words.append(f"[{cell}]")
        elif title and role_of(title) in ("ignored", "channel"):
            words.append(f"{'Ch' if role_of(title) == 'channel' else 'sweep'}{cell}")
    return " ".join(sorted(words, key=lambda word: bool(split_unit(word)[1])))


def _numbers(path: Path, line: int, cells: Sequence[str], dialect: Dialect) -> NDArray[np.float64]:
    values = [dialect.number(cell) for cell in cells]
    if None in values:
        raise InputError(
            f"In {path.name}, line {line}: {dialect.complaint(cells[values.index(None)])}"
        )
    return np.array(values, float)
