"""The whole rig on a virtual clock, which moves only while the host reads or sleeps."""

import errno
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from daq.markers import Marker, Stimulus
from daq.stream import DEFAULT_MONTAGE
from hil_sim.chance import generator
from hil_sim.device import Bookkeeping, Device
from hil_sim.replay import Replay, open_replay
from hil_sim.response import SimulatedResponse, response_to
from hil_sim.sampler import SentStream
from hil_sim.scenario import Scenario
from hil_sim.scripted_stimulus import Planned, RegularStimulus, ReplayedEvents
from hil_sim.subject import Subject

_FORESIGHT_S = 0.1
_LONGEST_STEP_S = 1.0
_WRITE_TAKES_S = (0.0002, 0.001)  # A write waits for its USB frame.


@dataclass(frozen=True)
class ShownStimulus:
    """A stimulus that was shown, whatever became of its marker."""

    marker: Marker
    light_s: float


@dataclass(frozen=True)
class Truth:
    """What the service must find out by itself. Times are on the rig's clock."""

    scenario: Scenario
    #: One for each Start, so a reset in a run adds one.
    streams: list[SentStream]
    stimuli: list[ShownStimulus] = field(default_factory=list)

    def response(self, code: str = "reversal") -> SimulatedResponse:
        return response_to(code, self.scenario.response, DEFAULT_MONTAGE)

    def sample_at(self, time_s: float) -> float:
        """The fractional sample of that moment, in the stream that had last begun."""
        begun = [stream for stream in self.streams if stream.grid.start_s <= time_s]
        return (begun or self.streams)[-1].grid.index_at(time_s)


class VirtualRig:
    """Give `now`, `sleep` and `open_port` to the driver.

    With `keep_truth` off, samples and stimuli are not kept and memory stays flat.
    """

    def __init__(
        self, scenario: Scenario | None = None, replay: Path | None = None, keep_truth: bool = True
    ) -> None:
        scenario = scenario or Scenario()
        self._keep_truth = keep_truth
        self._rng = generator(scenario.seed, "host")
        self._now_s = 1000 + self._rng.uniform()
        self.rebuild(scenario, replay)

    def rebuild(self, scenario: Scenario, replay: Path | None = None) -> None:
        """Another subject and board, on the same clock. The port must be opened again."""
        self._scalp: Subject | Replay = open_replay(replay) if replay else Subject(scenario)
        books = Bookkeeping(self._keep_truth, _FORESIGHT_S)
        self._device = Device(scenario, self._scalp, f"virtual-{scenario.seed}", books)
        self.truth = Truth(scenario, self._device.streams)
        self._stimulus: RegularStimulus | ReplayedEvents | None = None
        self._port: _Port | None = None

    def now(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        until_s = self._now_s + seconds
        while self._now_s < until_s:
            self._advance(min(until_s, self._now_s + _LONGEST_STEP_S))
            if self._port is None:
                self._device.cable.for_host(self._now_s)

    def open_port(self, name: str = "virtual", baud: int | None = None) -> "_Port":
        if self._device.unplugged(self._now_s):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", name)
        if self._port and self._now_s < self._breaks_s(self._port):
            raise OSError(errno.EBUSY, "Device or resource busy", name)
        self._device.cable.for_host(self._now_s)
        self._device.port_opened(self._now_s)
        self._port = _Port(self, self._now_s)
        return self._port

    def stimulus(
        self,
        code: str = "reversal",
        rate_hz: float = 2.0,
        intervals_s: Iterator[float] | None = None,
        schedule: Iterator[Planned] | None = None,
        choose: Callable[[str], None] = lambda code: None,
    ) -> Stimulus:
        """A new stimulus, which replaces the one before. Later arguments go before earlier."""
        regular = ((code, None, each) for each in intervals_s or itertools.repeat(1 / rate_hz))
        self._stimulus = RegularStimulus(
            self._device, self.now, schedule or regular, self._show, choose, self.truth.scenario
        )
        return self._stimulus

    def replayed_markers(self) -> Stimulus:
        """The recording's events. Playback begins once they are played and the board streams."""
        if not isinstance(self._scalp, Replay):
            raise ValueError("This rig replays nothing. Give it a recording, or use `stimulus`.")
        self._scalp.rewind()
        self._stimulus = ReplayedEvents(self._device, self.now, self._scalp, self._show)
        return self._stimulus

    def _show(self, marker: Marker) -> None:
        light_s, epoch_s = marker.time, self._device.script.epoch_s
        if isinstance(self._scalp, Subject) and epoch_s < math.inf:
            light_s = epoch_s + self._scalp.show(marker.time - epoch_s, marker.code, marker.sight)
        if self._keep_truth:
            self.truth.stimuli.append(ShownStimulus(marker, light_s))

    def _advance(self, time_s: float) -> None:
        if self._stimulus:
            self._stimulus.show_until(time_s + _FORESIGHT_S)
        self._device.run_until(time_s)
        self._now_s = time_s

    def _breaks_s(self, port: "_Port") -> float:
        return self._device.script.next_after("unplug", port.opened_s)

    def _check(self, port: "_Port") -> None:
        if port is not self._port or self._now_s >= self._breaks_s(port):
            raise OSError(errno.EIO, "Input/output error")

    def _read(self, port: "_Port", timeout_s: float) -> bytes:
        cable, until_s = self._device.cable, self._now_s + timeout_s
        while True:
            self._check(port)
            if (data := cable.for_host(self._now_s)) or self._now_s >= until_s:
                return data
            self._advance(min(until_s, cable.next_batch_s(self._now_s)))

    def _write(self, port: "_Port", data: bytes) -> None:
        self._check(port)
        self._device.cable.from_host(data, self._now_s + self._rng.uniform(*_WRITE_TAKES_S))

    def _close(self, port: "_Port") -> None:
        if port is self._port:
            self._port = None


@dataclass(frozen=True, eq=False)
class _Port:
    rig: VirtualRig
    opened_s: float

    def read(self, timeout_s: float) -> bytes:
        return self.rig._read(self, timeout_s)

    def write(self, data: bytes) -> None:
        self.rig._write(self, data)

    def close(self) -> None:
        self.rig._close(self)
