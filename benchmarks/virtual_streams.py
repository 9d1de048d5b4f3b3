"""An amplifier on a virtual clock, behind the real LSL and BrainFlow sources, with known faults.

Only the calls into liblsl and BrainFlow are replaced. The subject's P100 is at exactly 100 ms.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Literal
from unittest.mock import patch
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from daq import lsl
from daq.markers import Marker, Phase, StimulusStatus
from daq.sources.brainflow import BrainFlowSource
from daq.sources.lsl import LslSource
from veplab.live.rig import Rig

Floats = NDArray[np.float64]
Stamping = Literal["true", "on arrival", "shared", "counted", "muse-lsl"]

_GAINS = {"Oz": 1.0, "O1": 0.8, "O2": 0.8, "Pz": 0.4}
_WAVES = ((0.070, -4.0), (0.100, 12.0), (0.130, -4.0))
_BACKGROUND_UV = 5.0
_BEGINS_S, _LASTS_S, _UNIX_S = 1000.0, 150.0, 1.7e9
#: BrainFlow's name, rate, samples in a packet, and counter. The last has none that we know.
BOARDS = {
    "CYTON_BOARD": (250, 1, lambda n: n % 256),
    "CYTON_DAISY_BOARD": (125, 1, lambda n: 2 * n % 256),
    "GANGLION_BOARD": (200, 2, lambda n: 100 + n // 2 % 100),
    "MUSE_2_BOARD": (256, 12, lambda n: n // 12 % 65536),
    "UNICORN_BOARD": (250, 1, lambda n: n),
}


@dataclass(frozen=True)
class Link:
    #: "LSL", or a name in `BOARDS`.
    source: str
    rate_hz: float
    #: The samples that travel together.
    chunk: int
    crystal_ppm: float
    #: A chunk is this late at the least, and later by so much on average.
    least_delay_s: float
    extra_delay_s: float
    #: The shares of chunks that are held up by 150 ms, and of packets that are lost.
    stalls: float = 0.0
    losses: float = 0.0
    stamping: Stamping = "true"
    #: Added to every stamp, and to those from `step_at_s` on.
    offset_s: float = 0.0
    step_s: float = 0.0
    step_at_s: float = 0.0
    #: For how long the amplifier has been sending when it is found.
    age_s: float = 1.0


def _as_muse_lsl(packets: NDArray[np.int64], arrivals: Floats) -> Floats:
    """A line through the first arrival, refitted at each packet. A loss counts two too many."""
    skipped = np.diff(packets, prepend=packets[0] - 1) - 1
    ends = 12.0 * np.cumsum(1 + skipped + 2 * (skipped > 0)) - 1
    prior = 1e4
    slopes = (prior / 256 + np.cumsum(ends * (arrivals - arrivals[0]))) / (
        prior + np.cumsum(ends**2)
    )
    return (arrivals[0] + slopes[:, None] * (ends[:, None] - np.arange(11, -1, -1))).ravel()


class _World:
    """The clock, the stimulus, and the samples that have arrived by now."""

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        self._now, self._rng = _BEGINS_S, rng
        count = round(_LASTS_S * link.rate_hz) // link.chunk * link.chunk
        rate_hz, index = link.rate_hz * (1 + link.crystal_ppm / 1e6), np.arange(count)
        taken, chunk = _BEGINS_S + index / rate_hz, index // link.chunk
        delays = link.least_delay_s + rng.exponential(link.extra_delay_s, chunk[-1] + 1)
        delays += 0.15 * (rng.random(len(delays)) < link.stalls)
        arrivals = np.maximum.accumulate(taken[link.chunk - 1 :: link.chunk] + delays)[chunk]
        stamps = {
            "true": taken + rng.exponential(1e-4, len(delays))[chunk],
            "on arrival": arrivals - (link.chunk - 1 - index % link.chunk) / link.rate_hz,
            "shared": arrivals + index % link.chunk * 1e-5,
            "counted": _BEGINS_S - link.age_s + (index + link.age_s * rate_hz) / link.rate_hz,
            "muse-lsl": arrivals.copy(),
        }[link.stamping]
        stamps += link.offset_s + link.step_s * (taken > _BEGINS_S + link.step_at_s)
        packet = index // (BOARDS[link.source][1] if link.source in BOARDS else link.chunk)
        kept = (rng.random(packet[-1] + 1) >= link.losses)[packet]
        if link.stamping == "muse-lsl":
            stamps[kept] = _as_muse_lsl(packet[kept][::12], arrivals[kept][::12])
        self.counts = BOARDS[link.source][2](index) if link.source in BOARDS else index
        if link.source == "CYTON_DAISY_BOARD":
            # A row that has lost the first of its two packets comes with the last row's count.
            fresh = kept & (rng.random(count) >= link.losses)
            self.counts = self.counts[np.maximum.accumulate(np.where(fresh, index, 0))]
        pole = math.exp(-2 * math.pi * 15 / link.rate_hz)
        white = rng.normal(0, _BACKGROUND_UV * math.sqrt(1 - pole**2), (count, len(_GAINS)))
        self._noise = lfilter([1], [1, -pole], white, axis=0)[kept]
        self._taken, self.arrivals = taken[kept], arrivals[kept]
        self.stamps, self.counts = stamps[kept], self.counts[kept]
        self._next = 0
        self._phase: Phase = "ready"
        self._stimuli: list[float] = []
        self._due: list[float] = []
        self._sent = 0

    def now(self) -> float:
        return self._now

    def time(self) -> float:
        return self._now + _UNIX_S

    def sleep(self, seconds: float) -> None:
        self._now += seconds
        if self._now > _BEGINS_S + _LASTS_S - 1:
            raise TimeoutError("The run does not end.")

    def take(self, most: int = 10**9) -> tuple[slice, Floats]:
        stop = min(int(np.searchsorted(self.arrivals, self._now, "right")), self._next + most)
        rows, self._next = slice(self._next, stop), stop
        if rows.start == stop:
            return rows, np.empty((0, len(_GAINS)))
        since = self._taken[rows, None] - np.array(self._stimuli[-12:])
        wave = sum(uv * np.exp(-0.5 * ((since - at) / 0.011) ** 2).sum(axis=1) for at, uv in _WAVES)
        return rows, np.outer(wave, list(_GAINS.values())) + self._noise[rows]

    def pull(self, timeout_s: float, most: int, least: int = 1) -> tuple[Floats, Floats]:
        due = self.arrivals[self._next + least - 1]
        self.sleep(float(np.clip(due - self._now, 0, timeout_s)) + 2e-5)
        rows, data = self.take(most)
        return data, self.stamps[rows]

    def table(self) -> Floats:
        """BrainFlow's rows: the counter, the wall time of arrival, and the channels."""
        rows, data = self.take()
        return np.column_stack([self.counts[rows], self.arrivals[rows] + _UNIX_S, data])

    def status(self) -> StimulusStatus:
        return StimulusStatus(self._phase)

    def play(self) -> None:
        intervals = self._rng.uniform(0.45, 0.55, round(_LASTS_S * 2))
        self._phase, self._due = "playing", list(self._now + intervals.cumsum()[::-1])

    def pause(self) -> None:
        self._phase, self._due = "paused", []

    def markers(self) -> list[Marker]:
        # The subject must know of a stimulus before the samples that follow it are made.
        while self._phase == "playing" and self._due[-1] < self._now + 0.2:
            self._stimuli.append(self._due.pop())
        shown = [time for time in self._stimuli[self._sent :] if time <= self._now]
        self._sent += len(shown)
        return [Marker("reversal", time, lead_s=-2e-4) for time in shown]

    def close(self) -> None:
        self._phase = "ended"


@contextmanager
def virtual_stream(link: Link, rng: np.random.Generator) -> Iterator[Rig]:
    world = _World(link, rng)
    stream = lsl.Stream("amplifier", "EEG", len(_GAINS), link.rate_hz)
    inlet = SimpleNamespace(
        channels=tuple(lsl.Channel(name, "EEG", "microvolts") for name in _GAINS),
        opened_at=_BEGINS_S - link.age_s + link.offset_s,
        pull=world.pull,
        description=lambda: Element("info"),
        **dict.fromkeys(("note", "subscribe", "close"), lambda *_: ""),
    )
    layout = {"package_num_channel": 0, "timestamp_channel": 1, "eeg_channels": [2, 3, 4, 5]}
    board = SimpleNamespace(
        name="virtual",
        model=link.source,
        layout={**layout, "eeg_names": ",".join(_GAINS), "sampling_rate": link.rate_hz},
        take=world.table,
        **dict.fromkeys(("open", "start", "stop", "close"), lambda: None),
    )
    with (
        patch.multiple(lsl, now=world.now, list_streams=lambda: [stream], Inlet=_makes(inlet)),
        patch.multiple("daq.sources.brainflow", BrainFlowBoard=_makes(board), time=world),
    ):
        source = LslSource("amplifier") if link.source == "LSL" else BrainFlowSource("board", {})
        yield Rig(source, lambda _: world, "external", world.now)


def _makes(thing: SimpleNamespace) -> type:
    return type("Maker", (), {"__new__": lambda *_: thing, "close": None, "stop": None})
