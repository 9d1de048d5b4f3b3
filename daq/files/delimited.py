"""Recordings as a table with a row for each sample: CSV, xlsx, muse-lsl and the OpenBCI GUI."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path

from daq.errors import InputError
from daq.files import espion, limits, openbci, retiscan
from daq.files.assumed import Assumed
from daq.files.channels import kind_of
from daq.files.clinical import from_export
from daq.files.column import SECONDS_PER, Column, label_columns, role_of, split_unit
from daq.files.columns import from_columns
from daq.files.dialect import Dialect, clock_seconds, find_dialect, is_comment
from daq.files.gaps import samples_of
from daq.files.options import ReadOptions
from daq.files.stored import Stored
from daq.files.table import WORKBOOK, as_table, table_text
from daq.files.text import Text, decoded, file_size
from daq.files.text_rows import read_body, without_cut_off_row
from daq.files.transposed import is_transposed, read_transposed
from daq.files.units import volts_per
from daq.files.vendor_text import as_plain_table
from daq.stream import Gap

#: How the exports of clinical systems begin, whatever their endings.
_CLINICAL = {r"(?m)^\W*Contents Table\b": espion.read, r"\d\W+Roland Consult": retiscan.read}
_HEAD_LINES, _HEAD_BYTES = 600, 2_000_000
# A rate with another word before it is that of a screen, a stimulus or a heart.
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|srate|sfreq|fs|(?:data |eeg |(?<![a-z][ -]))rate)"
    r"(?:[ _(\[]+hz[)\]]?)?[\s\"=:,;]+(\d+(?:[.,]\d+)?) *(k(?:hz|s|\b))?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\bunits?[\s\"=:,;]+(\w+)", re.IGNORECASE)


@dataclass(frozen=True)
class _Top:
    """What stands above the samples, and the first rows of them."""

    lines: int
    preamble: str
    header: list[str]
    units: list[str]
    rows: list[list[str]]
    width: int
    #: From a small table above.
    rate_hz: float | None = None


def is_clinical(path: Path, options: ReadOptions) -> bool:
    with path.open("rb") as file:
        head = file.read(2000)
    text = table_text(path, None, options.stream) if head.startswith(WORKBOOK) else decoded(head)
    return any(re.search(each, text.content[:500], re.IGNORECASE) for each in _CLINICAL)


def read(path: Path, options: ReadOptions) -> Stored:
    limits.check_loaded_size(path, file_size(path))
    text = table_text(path, options.encoding, options.stream, limits.MAX_LOADED_BYTES)
    for signature, reader in _CLINICAL.items():
        if re.search(signature, text.content[:500], re.IGNORECASE):
            return from_export(path, reader(as_table(path, text)), options)
    plain, said = as_plain_table(path, text.content)
    top_end = plain.find("\n", _HEAD_BYTES) + 1 or None
    head = list(islice(Text(plain[:top_end]).lines(), _HEAD_LINES))
    dialect = find_dialect(head, "\t" if said is not None else None)
    if is_transposed(head, dialect, options):
        turned, preamble = read_transposed(path, Text(plain).lines(), dialect, options)
        stored = from_columns(path, turned, _stated_rate(preamble), options)
        told = f"{path.name} was read with its samples along the rows (see --transpose)."
        warnings = (*text.warnings, Assumed(told, "--transpose", bool(options.transpose)))
        return replace(stored, channel_names_used=True, warnings=(*warnings, *stored.warnings))
    top = _find_top(path, head, dialect)
    labels, names_used = _labels(top, options)
    labelled = label_columns(labels, options)
    columns, doubts = _columns(path, top, labelled, dialect)
    if len(whole := without_cut_off_row(plain, dialect)) < len(plain):
        doubts.insert(0, f"The last row of {path.name} is cut off and was left out.")
    lines = islice(enumerate(Text(whole).lines(), start=1), top.lines, None)
    body = read_body(path, lines, dialect, columns, top.header)
    stored = from_columns(path, body.columns, _stated_rate(top.preamble) or top.rate_hz, options)
    for at, column in enumerate(labelled):
        if (column.role, columns[at].role) == ("time", "ignored") and not (
            stored.rate_hz or options.rate_hz
        ):
            raise InputError(
                f"The times in {path.name}, such as '{top.rows[0][at][:40]}', cannot be read. Save "
                "them as plain numbers, or give --rate."
            )
    joins = [Gap(int(at), 0, "files joined") for at in samples_of(body.joins, stored.skipped)]
    return replace(
        stored,
        gaps=stored.gaps or tuple(joins),
        channel_names_used=names_used,
        warnings=(*text.warnings, *(said or ()), *doubts, *body.warnings, *stored.warnings),
        comment=top.preamble.strip(),
    )


def _check_width(path: Path, width: int) -> None:
    if width > limits.MAX_CHANNELS:
        raise InputError(
            f"{path.name} has {width:,} columns, and the limit is {limits.MAX_CHANNELS:,}. "
            "If its samples lie along the rows, give --transpose yes."
        )


def _find_top(path: Path, head: list[str], dialect: Dialect) -> _Top:
    split = {at: dialect.split(line) for at, line in enumerate(head) if not is_comment(line)}
    split = {at: cells for at, cells in split.items() if any(cells)}
    numeric = {at: cells for at, cells in split.items() if _is_samples(cells, dialect)}
    # A long table may have more words in a row than numbers.
    numeric = numeric or {a: c for a, c in split.items() if sum(map(dialect.is_number, c)) > 1}
    if not numeric:
        raise InputError(
            f"{path.name} has no rows of numbers. Give a table with a column for each channel and "
            "a row for each sample, separated by commas, semicolons or tabs."
        )
    numeric = _last_section(split, numeric)
    usual = Counter(map(len, numeric.values())).most_common(1)[0][0]
    _check_width(path, usual)
    filled = Counter(map(_filled, numeric.values())).most_common(1)[0][0]
    first = next(at for at, cells in numeric.items() if _filled(cells) >= filled)
    # A title may hold a number too, as in "Rate,256", but it does not fill the table's width.
    wide = [
        at
        for at, cells in split.items()
        if at < first and at not in numeric and _filled(cells) >= max(filled - 1, min(filled, 2))
    ]
    first = next(
        at
        for at, cells in numeric.items()
        if at == first
        or (at > wide[-1] if wide else len(cells) >= usual and not _is_word(cells[0]))
    )
    # Under a header that has no number, a row with some is one of samples, however damaged.
    while len(wide) > 1 and _is_damaged_row(split[wide[-1]], split[wide[-2]], dialect):
        first = wide.pop()
    above = [split[at] for at in wide] or _commented_header(head[:first], dialect, usual)
    units = above.pop() if len(above) > 1 and _is_units(above[-1]) else []
    header = above[-1] if above else []
    last = split.get(first - 1, [])
    if not header and len(last) > 1 and all(map(_is_word, last)) and dialect.delimiter == ",":
        raise InputError(
            f"The header of {path.name} has {len(last)} names, but its rows have {usual} cells. "
            "If numbers have decimal commas, save it with semicolons or decimal points."
        )
    if header and len(header) == usual - 1 and filled == usual:
        header = _with_row_numbers(path, header, [cells[0] for cells in numeric.values()])
    rows = [cells for at, cells in numeric.items() if at >= first]
    rate_hz = _tabled_rate([cells for at, cells in split.items() if at < first], dialect)
    return _Top(first, "".join(head[:first]), header, units, rows, max(usual, len(header)), rate_hz)


def _is_damaged_row(cells: list[str], above: list[str], dialect: Dialect) -> bool:
    is_header = any(role_of(split_unit(cell)[0]) == "time" for cell in above)
    return is_header and len(cells) == len(above) and any(map(dialect.is_number, cells))


def _last_section(
    split: dict[int, list[str]], numeric: dict[int, list[str]]
) -> dict[int, list[str]]:
    """Without small tables of settings or results, which have headers of their own."""
    headers = [
        at
        for at, following in pairwise(split)
        if at not in numeric and following in numeric and _filled(split[at]) > 1
        if all(_is_word(cell) for cell in split[at] if cell)
    ]
    if not headers or any(split[at] == split[headers[-1]] for at in headers[:-1]):
        return numeric
    below = {at: cells for at, cells in numeric.items() if at > headers[-1]}
    return below if len(below) > 4 * (len(numeric) - len(below)) else numeric


def _tabled_rate(rows: list[list[str]], dialect: Dialect) -> float | None:
    for names, cells in pairwise(rows):
        for name, cell in zip(names, cells, strict=False):
            if dialect.is_number(cell) and (rate_hz := _stated_rate(f"{name} {cell}")):
                return rate_hz
    return None


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.casefold() not in ("nan", "na", "n/a", "inf")


def _is_samples(cells: list[str], dialect: Dialect) -> bool:
    if role_of(split_unit(cells[0])[0]) in ("time", "counter") and _is_word(cells[0]):
        return False
    # Channels may be named by their numbers, as pandas does where it has no names.
    names = [cell for cell in cells if cell]
    if len(names) > 2 and any(names == [str(n + by) for n in range(len(names))] for by in (0, 1)):
        return False
    numbers = sum(dialect.is_number(cell) or clock_seconds(cell) is not None for cell in cells)
    return numbers > 0 and numbers >= sum(map(_is_word, cells)) + _is_word(cells[0])


def _is_units(cells: list[str]) -> bool:
    is_timed = cells[0].strip("()[]") in SECONDS_PER and all(len(cell) < 2 for cell in cells[1:])
    is_volts = any(volts_per(cell.strip("()[]")) for cell in cells)
    return is_timed or is_volts or set(cells) <= {"", "-"} or 2 * len(set(cells)) <= len(cells)


def _commented_header(above: list[str], dialect: Dialect, width: int) -> list[list[str]]:
    """NumPy's savetxt writes the header as a comment."""
    if not above or not is_comment(above[-1]) or "=" in above[-1]:
        return []
    cells = dialect.split(re.sub(r"^\s*[#%]\s*", "", above[-1]))
    return [cells] if len(cells) == width else []


def _with_row_numbers(path: Path, header: list[str], first_cells: list[str]) -> list[str]:
    """R leaves its row numbers without a name. Any other nameless column might be any of them."""
    if not all(cell.isdigit() for cell in first_cells) or len(set(first_cells)) < len(first_cells):
        raise InputError(
            f"The header of {path.name} has {len(header)} names, but its rows have "
            f"{len(header) + 1} cells. Give each column a name, and use decimal points."
        )
    return ["", *header]


def _labels(top: _Top, options: ReadOptions) -> tuple[list[str], bool]:
    """A label for each column, and whether these are the user's."""
    if options.channel_names is not None and len(options.channel_names) == top.width:
        return list(options.channel_names), True
    if openbci.wrote(top.preamble):
        return openbci.labels(top.preamble, top.header, top.rows[-1 if top.header else 0]), False
    return top.header + [""] * (top.width - len(top.header)), False


def _columns(
    path: Path, top: _Top, labelled: list[Column], dialect: Dialect
) -> tuple[list[Column], list[str]]:
    """Add the units that stand elsewhere, and set aside columns of words."""
    stated = _UNIT.search(top.preamble)
    columns: list[Column] = []
    warnings: list[str] = []
    for at, column in enumerate(labelled):
        unit = top.units[at].strip("()[]") if at < len(top.units) else ""
        if not unit and stated and volts_per(stated[1]) and column.role == "signal":
            unit = stated[1]
        column = replace(column, unit=column.unit or unit)
        cells = [row[at] for row in top.rows if at < len(row) and row[at]]
        words = [
            cell for cell in cells if dialect.number(cell) is None and not dialect.is_number(cell)
        ]
        if column.role == "signal" and dialect.may_group_by_points(cells):
            raise InputError(
                f"In {path.name}, the points in column {column.name or at + 1} may separate "
                "thousands. Save the file with no thousands separators, or with equal decimals."
            )
        if column.role == "signal" and kind_of(column.name) == "trigger" and (words or not cells):
            column = replace(column, role="marker")
        elif column.role in ("channel", "person") or (
            column.role == "marker" and len(words) == len(top.rows)
        ):
            column = replace(column, words=() if words or column.role == "person" else None)
            if column.role == "channel" and len(set(cells)) > max(len(cells) // 2, 1):
                column = replace(column, role="ignored" if words else "signal", words=None)
        elif words and len(words) == len(cells) and column.role != "marker":
            is_clock = clock_seconds(words[0]) is not None
            if column.role != "ignored" and not is_clock:
                said = (
                    f"The column '{column.name or at + 1}' of {path.name} holds text and was left "
                    "out. If it holds events, give --event-column."
                )
                warnings.append(Assumed(said, "--event-column"))
            column = replace(
                column, role="time" if is_clock and column.role != "ignored" else "ignored"
            )
        columns.append(column)
    return columns, warnings


def _stated_rate(preamble: str) -> float | None:
    match = _RATE.search(preamble)
    if match is None:
        return None
    # No EEG is sampled at under 20 Hz, so "1,000" and "2.048" have thousands.
    in_thousands = match[2] or re.fullmatch(r"1?\d[.,]\d{3}", match[1])
    return round(float(match[1].replace(",", ".")) * (1000 if in_thousands else 1), 9)
