"""What each format's reader finds in a file, before the user's options and the checks apply."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.clock.budget import AS_STORED, Budget
from daq.files.exam import Exam
from daq.filters import DeclaredFilter
from daq.stream import Event, Gap, Kind

#: The unit of a converter's numbers whose size is unknown.
COUNTS = "counts"
#: Gives a new array, shaped (rows, channels), for the rows from `start` to `stop`.
Read = Callable[[int, int], NDArray[np.float64]]


@dataclass(frozen=True)
class FileChannel:
    name: str
    #: Empty where the file does not say.
    unit: str = ""
    #: The file's own word for what the channel measures.
    declared_type: str = ""
    #: What a stored number is worth in `unit`.
    gain: float = 1.0
    #: Set where the format leaves no doubt, whatever the name.
    kind: Kind | None = None
    #: Those that the file says it has passed.
    filters: tuple[DeclaredFilter, ...] = ()
    #: One count of its converter, in the numbers that are read, where the format says.
    step: float = 1.0


@dataclass(frozen=True)
class TimeAxis:
    """A table's own clock, by which another table may time its events."""

    first_s: float
    #: Of its time column.
    unit_s: float
    samples_at: Callable[[NDArray[np.float64]], NDArray[np.float64]]


@dataclass(frozen=True)
class Stored:
    """Rows are the samples that the file holds. Events and gaps count the skipped ones too."""

    path: Path
    channels: tuple[FileChannel, ...]
    rate_hz: float | None
    rows: int
    read: Read
    events: tuple[Event, ...] = ()
    #: Lost samples for which the file has no rows, in order of time.
    skipped: tuple[Gap, ...] = ()
    #: Breaks, and rows that the file marks as not to be used.
    gaps: tuple[Gap, ...] = ()
    #: False where `events` already holds what the trigger channels show.
    scan_triggers: bool = True
    #: Whether the reader has applied these options itself, as it must where they name columns.
    event_column_used: bool = False
    channel_names_used: bool = False
    reference: str | None = None
    positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    bad_channels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    comment: str = ""
    simulated: bool = False
    timed_by: str | None = None
    clock: Budget = AS_STORED
    #: MNE's number for the first sample.
    first_sample: int = 0
    #: Each of its epochs is a finished average.
    is_average: bool = False
    #: The file says that a baseline was subtracted from each epoch.
    has_baseline: bool = False
    axis: TimeAxis | None = None
    #: The first value of a table's own count of its samples.
    first_count: int | None = None
    exam: Exam | None = None


def from_array(data: NDArray[np.generic]) -> Read:
    """Read from an array shaped (rows, channels)."""
    return lambda start, stop: np.array(data[start:stop], dtype=np.float64, order="C")
