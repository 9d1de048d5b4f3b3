"""What a user can say about a recording that its file does not say, or says wrongly."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from daq.stream import Kind

Layout = Literal["continuous", "sweeps", "average"]


@dataclass(frozen=True)
class ReadOptions:
    rate_hz: float | None = None
    #: The unit of the voltage channels: V, mV, uV or nV, perhaps after a factor.
    unit: str | None = None
    #: A name for each channel, or for each voltage channel.
    channel_names: tuple[str, ...] | None = None
    #: A table of events, which replace the recording's own.
    events: Path | None = None
    #: The column, channel or XDF stream that holds the event codes.
    event_column: str | None = None
    #: The XDF stream, MATLAB variable or workbook's sheet that holds the samples.
    stream: str | None = None
    #: The code page of text that is neither UTF-8 nor marked as UTF-16.
    encoding: str | None = None
    #: What channels are, by name, whatever their names and values suggest.
    kinds: tuple[tuple[str, "Kind"], ...] = ()
    #: A table of events beside the recording goes before its own, and not only in want of them.
    events_beside: bool = False
    layout: Layout | None = None
    #: Whether a table has a row for each channel or sweep.
    transpose: bool | None = None
    #: The time of a sweep's or an average's first sample, from its stimulus.
    start_ms: float | None = None
    #: What the times of `events` count from: the first sample, or the zero of the file's clock.
    event_clock: Literal["start", "file"] | None = None
    #: The bits of a trigger's or a marker column's numbers that make the code.
    event_mask: int | None = None
    #: The steps to read of a clinical system's exam.
    steps: tuple[int, ...] = ()
