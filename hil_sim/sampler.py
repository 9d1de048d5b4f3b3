"""One stream of the virtual board: its timer, its converter and its ring buffer."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from daq.stream import Kind
from firmware_protocol.description import Description
from firmware_protocol.samples import pack_samples, sample_size, unpack_samples
from hil_sim.chain import Chain
from hil_sim.datasheet import CALIBRATOR
from hil_sim.sampling import SampleTimes

_LONGEST_TAKE = 1024
#: Even a board with no resend buffer holds what its next frame needs.
_FEWEST_HELD = 256


class CalibrationSignal:
    """The `Scalp` that the board switches to for its test signal."""

    reference: str | None = None
    input_kind: Kind | None = None

    def __init__(self, channels: tuple[str, ...]) -> None:
        self.channels = channels

    def connect(self, grid: SampleTimes) -> None:
        self._rate_hz = grid.rate_hz

    def sample(self, start: int, stop: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        phase = (np.arange(start, stop) * CALIBRATOR.hz / self._rate_hz + 0.25) % 1
        volts = (1 - 4 * np.abs(phase - 0.5)) * CALIBRATOR.amplitude_uv * 1e-6
        return np.outer(volts, np.ones(len(self.channels))), np.zeros(stop - start, dtype=bool)


@dataclass(frozen=True)
class SentStream:
    """The truth about one stream. Samples count from its first, whatever index that had."""

    description: Description
    #: On the rig's clock.
    grid: SampleTimes
    volts_per_count: float
    rows: bytearray = field(default_factory=bytearray)

    def data(self) -> NDArray[np.float64]:
        """As a source should deliver it: volts, then the digital input if there is one."""
        counts, digital = unpack_samples(self.description, bytes(self.rows))
        volts = counts.astype(np.float64) * self.volts_per_count
        return np.column_stack([volts, digital > 0]) if self.description.digital_inputs else volts


class Sampler:
    """Computes samples when they are first needed, and up to `foresight_s` ahead of their time."""

    def __init__(self, chain: Chain, truth: SentStream, keep: bool, foresight_s: float) -> None:
        self._chain, self._truth, self._keep, self._foresight_s = chain, truth, keep, foresight_s
        self.grid = truth.grid
        self.held = max(truth.description.buffer_samples, _FEWEST_HELD)
        self._size = sample_size(truth.description)
        self._rows = bytearray()
        self._first = 0

    def ticks(self, time_s: float) -> int:
        """How many samples have been taken by then."""
        return max(math.floor(self.grid.index_at(time_s)) + 1, 0)

    def rows(self, start: int, stop: int, now_s: float) -> bytes:
        while self._chain.taken < stop:
            ahead = max(stop, self.ticks(now_s + self._foresight_s))
            self._take(min(ahead - self._chain.taken, _LONGEST_TAKE))
        first = (start - self._first) * self._size
        return bytes(self._rows[first : first + (stop - start) * self._size])

    def _take(self, count: int) -> None:
        description = self._truth.description
        counts, light = self._chain.take(count)
        rows = pack_samples(description, counts, light * description.digital_inputs)
        self._rows += rows
        if self._keep:
            self._truth.rows.extend(rows)
        stale = self._chain.taken - self._first - self.held - 2 * _LONGEST_TAKE
        if stale > 0:
            del self._rows[: stale * self._size]
            self._first += stale
