"""A recording on disk, whatever its format."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.clock.budget import AS_STORED, Budget
from daq.files.assumed import Assumed
from daq.files.exam import Exam
from daq.files.stored import TimeAxis
from daq.stream import NEXT_EPOCH, Block, Event, Gap, StreamInfo


@dataclass(frozen=True)
class Recording:
    """Sample indices follow true time: they count the samples lost in gaps too."""

    path: Path
    info: StreamInfo
    samples: int
    #: `read(start, stop)` gives (samples, channels), in volts for the voltage kinds. What it
    #: gives inside a gap is meaningless.
    read: Callable[[int, int], NDArray[np.float64]]
    #: In order of time. They may lie outside the data.
    events: tuple[Event, ...] = ()
    #: In order of time, and not overlapping.
    gaps: tuple[Gap, ...] = ()
    #: Electrode positions that the file holds, in metres in MNE's head frame.
    positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    #: Channels that the file itself marks as bad.
    bad_channels: tuple[str, ...] = ()
    #: What the reader repaired or assumed, in sentences for the user.
    warnings: tuple[str, ...] = ()
    #: For veplab's own exports, how the events were timed when they were recorded.
    timed_by: str | None = None
    #: Free text from the header.
    comment: str = ""
    #: Other names for codes, such as the numbers beside the trial types of a BIDS table.
    code_aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: What is known of the clock that placed the events.
    clock: Budget = AS_STORED
    #: MNE's number for the first sample.
    first_sample: int = 0
    #: Each of its epochs is a finished average, with an event at its time zero.
    is_average: bool = False
    #: Its maker has subtracted a baseline from each epoch.
    has_baseline: bool = False
    axis: TimeAxis | None = None
    #: The first value of a table's own count of its samples.
    first_count: int | None = None
    exam: Exam | None = None
    #: All that an option can overrule. Those that are not quiet are among the warnings too.
    assumptions: tuple[Assumed, ...] = ()

    @property
    def is_cut(self) -> bool:
        """Whether it comes as epochs."""
        return self.is_average or any(gap.reason == NEXT_EPOCH for gap in self.gaps)

    def segments(self) -> list[tuple[int, int]]:
        """The (start, stop) of each stretch between gaps."""
        starts = [0, *(gap.stop for gap in self.gaps)]
        stops = [*(min(gap.start, self.samples) for gap in self.gaps), self.samples]
        return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def stream(self, size: int) -> Iterator[Block | Gap]:
        """The recording as a live source would deliver it, in blocks of at most `size`."""
        at = 0
        for gap in (*self.gaps, None):
            until = self.samples if gap is None else min(gap.start, self.samples)
            for start in range(at, until, size):
                yield Block(start, self.read(start, min(start + size, until)))
            if gap is not None:
                yield gap
                at = gap.stop
