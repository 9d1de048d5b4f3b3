"""The recent past of a session, in bounded memory, for viewers who may come at any time."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from daq.dartboard import frame_of
from daq.stream import Block, Gap, StreamInfo
from veplab.averaging.pipeline import CheckedSweep
from veplab.ledger import Stamp
from veplab.live.feed import StreamBegan
from veplab.live.session import RunBegan, Session, SessionEvent

_KEPT_S = (4.5, 17.0)
_RING_BYTES = 4 * 2**20
_MOST_SWEEPS = 100
_SWEEP_POINTS = 250
_SWEEP_VALUES = 2**13
_NOISE_STEP = 1.02


def thinned(sweep: NDArray[np.float64]) -> NDArray[np.float32]:
    step = max(len(sweep) // _SWEEP_POINTS, sweep.size // _SWEEP_VALUES, 1)
    return sweep[::step].astype(np.float32)


class RecentSamples:
    """One thread writes and another reads, with no lock: a reader keeps a second clear of the
    writer, and at worst draws one wrong frame.
    """

    def __init__(self, info: StreamInfo, head: int) -> None:
        width = len(info.channels)
        length = np.clip(_RING_BYTES / 4 / width, *np.multiply(_KEPT_S, info.rate_hz))
        self.info = info
        self.head = self._first = head
        #: (index, code)
        self.markers: deque[tuple[float, str]] = deque(maxlen=200)
        self._ring = np.zeros((int(length), width), np.float32)

    def add(self, item: Block | Gap) -> None:
        count = min(item.stop - item.start, len(self._ring))
        first = (item.stop - count) % len(self._ring)
        wraps = first + count > len(self._ring)
        rows = (
            np.arange(first, first + count) % len(self._ring)
            if wraps
            else slice(first, first + count)
        )
        self._ring[rows] = np.nan if isinstance(item, Gap) else item.data[len(item.data) - count :]
        self.head = item.stop

    def last(self, seconds: float, step: int = 1) -> tuple[int, NDArray[np.float32]]:
        """The first index and the samples, both ends on multiples of `step`. Gaps are NaN."""
        rate_hz, stop = self.info.rate_hz, self.head // step * step
        count = int(min(seconds * rate_hz, len(self._ring) - rate_hz, max(stop - self._first, 0)))
        start = stop - count // step * step
        return start, self._ring[np.arange(start, stop) % len(self._ring)]


class History:
    """`watch` runs on the acquisition thread, and only copies."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._origin = 0
        self.samples = RecentSamples(session.feed.info, session.feed.head)
        #: (conditions, thinned sweep) of the latest accepted sweeps.
        self.sweeps: deque[tuple[tuple[str, ...], NDArray[np.float32]]] = deque(maxlen=_MOST_SWEEPS)
        #: For each condition and measure, residual noise in µV by sweep count.
        self.noise: dict[tuple[str, str], list[tuple[int, float]]] = {}
        session.watchers.append(self.watch)

    def watch(self, event: SessionEvent) -> None:
        match event:
            case Block() | Gap():
                self.samples.add(event)
            case StreamBegan(info):
                self.samples = RecentSamples(info, 0)
            case RunBegan(origin=origin):
                self._origin, self.noise = origin, {}
                self.sweeps.clear()
            case Stamp(code=code, sample=sample) if sample is not None:
                if not (frame := frame_of(code)) or frame.is_first:
                    self.samples.markers.append((self._origin + sample, code))
            case CheckedSweep(row, sweep) if sweep is not None:
                self.sweeps.append((row.stamp.conditions, thinned(sweep)))
                self._note_noise()

    def _note_noise(self) -> None:
        for traces in self._session.averages:
            for measure in traces.condition.measures:
                points = self.noise.setdefault((traces.condition.name, measure.name), [])
                # Steps that grow with the count keep the list short however long the run.
                if measure.noise_uv and (
                    not points or measure.sweeps > points[-1][0] * _NOISE_STEP
                ):
                    points.append((measure.sweeps, measure.noise_uv))
