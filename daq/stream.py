"""What every source of samples delivers, be it a device, an LSL stream or a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from daq.clock.watch import ClockWatch

DEFAULT_MONTAGE = ("Oz", "O1", "O2", "Iz", "POz", "PO7", "PO8", "Pz", "P3", "P4", "Cz", "Fpz")
DEFAULT_REFERENCE = "Fz"
#: The reason of the gaps between the epochs of a file that is already cut.
NEXT_EPOCH = "next epoch"
_WRITTEN_SAMPLES = 0.03

Kind = Literal["eeg", "eog", "photodiode", "trigger", "misc"]
VOLTAGE_KINDS: tuple[Kind, ...] = ("eeg", "eog")


@dataclass(frozen=True)
class StreamInfo:
    """The columns of a stream. Digital inputs are columns like any other, holding 0 or 1."""

    channels: tuple[str, ...]
    kinds: tuple[Kind, ...]
    rate_hz: float
    reference: str | None = None
    #: The lowest and highest voltage that the converter can report, where known.
    range_volts: tuple[float, float] | None = None
    #: How much later than the scalp the voltage channels show a wave.
    delay_s: float = 0.0
    #: How much later each voltage channel is sampled than the one before it.
    skew_s: float = 0.0
    #: A trigger column is known to sample a wire, so its edges lie between two samples.
    #: Otherwise an event is taken to lie on the first sample that shows it, as in files.
    wired_triggers: bool = False
    simulated: bool = False
    #: Facts for the result file, as JSON values: name, serial, bits, gain, filters.
    device: Mapping[str, Any] = field(default_factory=dict)
    #: The filters that it declares, in words, and how much less or more their delay may be.
    filters: str = ""
    delay_error_s: tuple[float, float] = (0.0, 0.0)

    def columns(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]


@dataclass(frozen=True)
class Block:
    """Consecutive samples, shaped (samples, channels): volts, or raw values for other kinds."""

    start: int
    data: NDArray[np.float64]

    @property
    def stop(self) -> int:
        return self.start + len(self.data)


@dataclass(frozen=True)
class Gap:
    """Samples that are lost. A count of 0 marks a break of unknown length before `start`."""

    start: int
    count: int
    reason: str

    @property
    def stop(self) -> int:
        return self.start + self.count


@dataclass(frozen=True, slots=True)
class Event:
    """A marker that has been placed among the samples."""

    #: Fractional, where its time is known more finely than the samples are taken.
    sample: float
    code: str
    #: In samples. 0 where the file does not say.
    duration: int = field(default=0, compare=False)


def exact_sample(position: float) -> float:
    """A time in samples, without the little that writing it in seconds adds to a whole one."""
    whole = round(position)
    return whole if abs(position - whole) < _WRITTEN_SAMPLES else round(position, 3)


@dataclass(frozen=True)
class LinkHealth:
    """The state of a live source. Counters run from its last `start`."""

    connected: bool = True
    samples_recovered: int = 0
    bad_frames: int = 0
    reconnections: int = 0
    #: How fast the source's clock runs against LSL's, once that is known.
    clock_error_ppm: float | None = None
    #: In words, what is wrong while `connected` is false.
    problem: str = ""


class LiveSource(Protocol):
    """A source that delivers samples as they are taken. One thread uses it at a time."""

    @property
    def info(self) -> StreamInfo: ...

    @property
    def clock(self) -> ClockWatch:
        """What has been seen of the samples' times since `start`."""

    @property
    def measures_impedance(self) -> bool: ...

    def impedances(self) -> dict[str, float]:
        """Measure the electrodes while stopped, which may block for a few seconds.

        Gives ohms by the names of `info.channels` and `info.reference`. `math.inf` is open or
        beyond the range, and what was not measured is left out. The current is off afterwards and
        the settings are kept, also after an InputError or a BrokeOff.
        """

    def choices(self) -> Mapping[str, tuple[float, ...]]:
        """The values that `configure` takes for each of its names; empty if it takes none."""

    def configure(self, **values: float) -> None:
        """Set `rate_hz`, `gain`, `lowpass_hz` or `notch_hz` while stopped; `info` follows."""

    def start(self) -> None:
        """Begin streaming. The first sample gets index 0."""

    def read(self, timeout_s: float, wanted: int = 1) -> list[Block | Gap]:
        """Sleep until there are data, or for about `timeout_s`.

        A source that need not time each arrival may sleep on until it has `wanted` samples.
        Every index is delivered once and in order, in a block or in a gap. A lost link raises
        nothing: the source keeps trying to get it back and says so in `health`.
        """

    def index_at(self, lsl_time: float) -> float | None:
        """The fractional index of the sample taken at that time; None until the clock is fitted."""

    def time_at(self, index: float) -> float | None:
        """The inverse of `index_at`."""

    def health(self) -> LinkHealth: ...

    def stop(self) -> None: ...

    def close(self) -> None: ...
