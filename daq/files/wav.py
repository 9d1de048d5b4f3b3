"""A WAV file, as sound cards and Backyard Brains record, with its list of events beside it."""

import re
import warnings
from pathlib import Path

from scipy.io import wavfile

from daq.code_spelling import code_of
from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.limits import check_events, check_loaded_size
from daq.files.options import ReadOptions
from daq.files.stored import COUNTS, Channel, Stored, from_array
from daq.files.table import read_table
from daq.files.text import file_size
from daq.stream import Event


def read(path: Path, options: ReadOptions) -> Stored:
    check_loaded_size(path, file_size(path))
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rate_hz, data = wavfile.read(path)
    except Exception as error:  # A damaged file makes SciPy raise many types.
        raise InputError(
            f"{path.name} cannot be read as a WAV file ({error}). Save it again, as plain PCM."
        ) from error
    data = data[:, None] if data.ndim == 1 else data
    is_cut_off = any("EOF" in str(each.message) for each in caught)
    said: list[str] = [f"{path.name} is cut off. Its {len(data):,} samples were read."] * is_cut_off
    events: tuple[Event, ...] = ()
    if not options.events and (listed := _list_beside(path)):
        events = _events(listed, rate_hz, options)
        said.append(Assumed(f"Events come from {listed.name}, in seconds.", "--events", quiet=True))
    channels = tuple(Channel("", COUNTS) for _ in range(data.shape[1]))
    return Stored(path, channels, rate_hz, len(data), from_array(data), events, warnings=(*said,))


def _list_beside(path: Path) -> Path | None:
    name = re.compile(rf"{re.escape(path.stem)}[-_.]events\.(txt|csv|tsv)", re.IGNORECASE)
    return next((each for each in sorted(path.parent.iterdir()) if name.fullmatch(each.name)), None)


def _events(path: Path, rate_hz: float, options: ReadOptions) -> tuple[Event, ...]:
    """Each row has a code, and then a time."""
    table = read_table(path, encoding=options.encoding)
    rows = [row for row in table.rows if any(map(table.is_number, row.cells))]
    check_events(path, len(rows))
    times = [table.number(row, 1) for row in rows]
    for row, time_s in zip(rows, times, strict=True):
        if not 0 <= time_s < 1e9 or any(row.cells[2:]):
            raise InputError(
                f"In {path.name}, line {row.line} is not a code and then a time in seconds. "
                "Correct it, or give a table with a header, with --events."
            )
    codes = (code_of(row.cell(0).rstrip(",")) for row in rows)
    return tuple(Event(round(at * rate_hz), code) for at, code in zip(times, codes, strict=True))
