"""The body of a large text table. pandas parses it, once the lines that are no rows are out."""

import csv
import io
import math
import re
import warnings
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas

from daq.errors import InputError
from daq.files.channels import kind_of
from daq.files.column import Column
from daq.files.dialect import Dialect, clock_seconds, is_comment

_DAY_S = 86_400


class Body(NamedTuple):
    columns: list[Column]
    #: The rows before which the header stood again, as it does where files were joined.
    joins: list[int]
    warnings: list[str]


def read_body(
    path: Path,
    lines: Iterable[tuple[int, str]],
    dialect: Dialect,
    columns: Sequence[Column],
    header: list[str],
) -> Body:
    """Read the numbered lines under a header."""
    separator, width = dialect.delimiter if len(dialect.delimiter) == 1 else "\t", len(columns)
    rows = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    tidy = csv.writer(rows, delimiter=separator, lineterminator="\n")
    numbers, joins, hollow, stray = array("l"), list[int](), list[int](), ""
    plain_start = tuple(set("0123456789-") - {header[0][:1] if header else ""})
    for number, line in lines:
        is_plain = line.startswith(plain_start) and line.count(separator) == width - 1
        if is_plain and not stray and '"' not in line:
            rows.write(line)
            numbers.append(number)
        elif not any(cells := dialect.split(line)) or is_comment(line):
            hollow += [len(numbers)] if len(cells) > 1 and not any(cells) else []
        elif cells == header:
            joins, stray = [*joins, len(numbers)], ""
        elif problem := _misfit(cells, dialect, columns, bool(header)):
            stray = stray or f"line {number} {problem}"  # An error, unless no row follows it.
        elif stray:
            raise InputError(f"In {path.name}, {stray}. Correct or remove it.")
        else:
            tidy.writerow([*cells, *[""] * width][:width])
            numbers.append(number)
    said = [f"The end of {path.name} was left out: {stray}."] if stray else []
    if count := sum(0 < row < len(numbers) for row in hollow):
        said.append(
            f"{count:,} empty rows among the samples of {path.name} were left out. If they stand "
            "for lost samples, fill them with NaN."
        )
    rows.seek(0)
    with warnings.catch_warnings(action="ignore", category=pandas.errors.DtypeWarning):
        frame = pandas.read_csv(
            rows.buffer,
            sep=separator,
            names=range(width),
            dtype={at: str for at, each in enumerate(columns) if each.words is not None},
            decimal=dialect.decimal or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=["", "NaN"],
        )
    filled = [_filled(path, each, frame[at], numbers, dialect) for at, each in enumerate(columns)]
    return Body(filled, joins, said)


def without_cut_off_row(text: str, dialect: Dialect) -> str:
    """Drop a last line that has no line end, and is shorter than any whole row could be."""
    *whole, last = (dialect.split(line) for line in text[-1_000_000:].split("\n")[-50:])
    whole = [cells for cells in whole if cells and dialect.is_number(cells[0])]
    if not whole or not any(last):
        return text
    ends = [cells[-1] for cells in whole]
    decimals = {_decimals(end) for end in ends}
    if len(last) != len(whole[-1]):
        is_cut_off = len(last) < min(map(len, whole)) and dialect.is_number(last[0])
    elif len(decimals) == 1 and decimals != {0}:
        is_cut_off = _decimals(last[-1]) < min(decimals)
    else:
        is_cut_off = len(whole) > 10 and len(last[-1]) < min(map(len, ends))
    return text[: text.rindex("\n") + 1] if is_cut_off else text


def _decimals(cell: str) -> int:
    match = re.search(r"[.,](\d*)", cell)
    return len(match[1]) if match else 0


def _misfit(cells: list[str], dialect: Dialect, columns: Sequence[Column], has_header: bool) -> str:
    absent = columns[len(cells) :]
    is_short = any(not has_header or (each.role == "signal" and each.name) for each in absent)
    if is_short or any(cells[len(columns) :]):
        return f"has {len(cells)} cells, not {len(columns)}"
    is_text = dialect.number(cells[0]) is None and clock_seconds(cells[0]) is None
    if is_text and columns[0].role in ("time", "counter"):
        return f"begins with '{cells[0][:40]}', which is not a number"
    return ""


def _filled(
    path: Path, column: Column, cells: Any, lines: Sequence[int], dialect: Dialect
) -> Column:
    """The column with its values. Cells that pandas took for no numbers are looked at again."""
    if column.role == "ignored":
        return replace(column, values=np.full(len(cells), math.nan))
    if column.words is not None:
        which, words = pandas.factorize(cells.fillna("").str.strip())
        return replace(column, values=which.astype(float), words=list(words))
    if cells.dtype.kind in "fiu":
        return replace(column, values=cells.to_numpy(float))
    which, distinct = pandas.factorize(cells, use_na_sentinel=False)
    found = [e if type(e) in (int, float) else dialect.number(str(e).strip()) for e in distinct]
    words = {at: str(distinct[at]).strip() for at, value in enumerate(found) if value is None}
    if column.role == "marker":
        rows = np.flatnonzero(np.isin(which, list(words))).tolist()
        texts = {row: words[which[row]] for row in rows}
        return replace(column, values=np.array(found, float)[which], texts=texts)
    for at, word in words.items():
        found[at] = clock_seconds(word) if column.role == "time" else None
        if found[at] is None:
            is_trigger = kind_of(column.name) == "trigger"
            remedy = " If it holds events, give --event-column." if is_trigger else ""
            raise InputError(
                f"In {path.name}, line {lines[int(np.argmax(which == at))]}, column "
                f"{column.name or cells.name + 1}: {dialect.complaint(word)}{remedy}"
            )
    values = np.array(found, float)[which]
    if not words:
        return replace(column, values=values)
    midnights = np.cumsum(np.abs(np.diff(values, prepend=values[0]) + _DAY_S) < 3600)
    return replace(column, values=values + _DAY_S * midnights, unit="s")
