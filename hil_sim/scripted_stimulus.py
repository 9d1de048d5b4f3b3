"""Stimuli on a clock that is passed in: a regular schedule, or the events of a replay."""

import math
from collections import deque
from collections.abc import Callable, Iterator

from daq.markers import Marker, Phase, Sight, StimulusStatus
from hil_sim.chance import generator
from hil_sim.device import Device
from hil_sim.marker_faults import MarkerPath
from hil_sim.replay import Replay
from hil_sim.scenario import Scenario

#: A marker's code, what it shows, and the seconds until the next.
Planned = tuple[str, Sight | None, float]

_FIRST_AFTER_S, _FRAME_S = 0.5, 1 / 60
_DIED = "The stimulus process died, as the scenario says. Remove its stimulus-dies fault."


class _ScriptedStimulus:
    """A `daq.markers.Stimulus`, whose owner calls `show_until` ahead of the board's sampling."""

    def __init__(
        self, device: Device, clock: Callable[[], float], show: Callable[[Marker], None]
    ) -> None:
        self._device, self._clock, self._show = device, clock, show
        self._path = MarkerPath(device.script)
        self._created_s = clock()
        self._phase: Phase = "ready"

    @property
    def _dies_s(self) -> float:
        return self._device.script.next_after("stimulus-dies", self._created_s)

    def markers(self) -> list[Marker]:
        return self._path.arrived(self._clock())

    def choose(self, code: str) -> None:
        """A replay goes its own way."""

    def close(self) -> None:
        self._phase = "ended"

    def _send(self, marker: Marker) -> None:
        self._show(marker)
        self._path.send(marker)


class RegularStimulus(_ScriptedStimulus):
    def __init__(
        self,
        device: Device,
        clock: Callable[[], float],
        schedule: Iterator[Planned],
        show: Callable[[Marker], None],
        choose: Callable[[str], None],
        scenario: Scenario,
    ) -> None:
        super().__init__(device, clock, show)
        self._schedule = schedule
        self._choose = choose
        self._dropped, self._rng = (
            scenario.display.dropped_frames,
            generator(scenario.seed, "drops"),
        )
        self._next_s = math.inf
        self._shown = 0
        self._last_s = self._earliest_s = -math.inf
        self._recent_s: deque[float] = deque(maxlen=64)

    def status(self) -> StimulusStatus:
        now_s = self._clock()
        if now_s >= self._dies_s:
            return StimulusStatus("failed", _DIED, self._shown)
        # What was shown ahead of its time has not been sent yet.
        ahead = sum(time_s > now_s for time_s in self._recent_s) if self._last_s > now_s else 0
        return StimulusStatus(self._phase, sent=self._shown - ahead, facts={"pacing": "virtual"})

    def choose(self, code: str) -> None:
        self._choose(code)

    def play(self) -> None:
        if self._phase in ("ready", "paused"):
            self._phase = "playing"
            self._next_s = max(self._clock() + _FIRST_AFTER_S, self._earliest_s)

    def pause(self) -> None:
        if self._phase == "playing":
            self._phase = "paused"
            self._path.flush(max(self._clock(), self._last_s))

    def show_until(self, time_s: float) -> None:
        while self._phase == "playing" and self._next_s <= time_s and self._next_s < self._dies_s:
            code, sight, interval_s = next(self._schedule)
            is_late = bool(self._dropped and self._rng.uniform() < self._dropped)
            self._next_s += _FRAME_S if is_late else 0
            self._send(Marker(code, self._next_s, self._shown, is_late, sight=sight))
            self._shown += 1
            self._last_s = self._next_s
            self._recent_s.append(self._next_s)
            self._next_s = self._earliest_s = self._next_s + interval_s


class ReplayedEvents(_ScriptedStimulus):
    """Like someone else's experiment, it has no sequence numbers and cannot be paused."""

    def __init__(
        self,
        device: Device,
        clock: Callable[[], float],
        replay: Replay,
        show: Callable[[Marker], None] = lambda marker: None,
    ) -> None:
        super().__init__(device, clock, show)
        self._replay = replay

    def status(self) -> StimulusStatus:
        now_s = self._clock()
        if now_s >= self._dies_s:
            return StimulusStatus("failed", _DIED)
        if self._replay.begun and now_s - self._device.script.epoch_s >= self._replay.ends_s:
            self._path.flush(now_s)
            if self._path.empty:
                return StimulusStatus("ended", "The recording is over.")
        return StimulusStatus(self._phase)

    def play(self) -> None:
        if self._phase in ("ready", "paused"):
            self._phase = "playing"

    def pause(self) -> None:
        if self._phase == "playing":
            self._phase = "paused"

    def show_until(self, time_s: float) -> None:
        epoch_s = self._device.script.epoch_s
        if not self._replay.begun:
            if self._phase != "playing" or not self._device.streaming:
                return
            self._replay.begin(time_s - epoch_s)
        for since_s, code in self._replay.events_until(min(time_s, self._dies_s) - epoch_s):
            self._send(Marker(code, epoch_s + since_s))
