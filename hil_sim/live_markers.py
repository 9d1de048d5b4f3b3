"""The simulator's dealings with LSL: markers that its subject sees, or that its replay sends."""

import math

from daq import lsl
from daq.marker_stream import MarkerOutlet, MarkerWatcher
from hil_sim.device import Device
from hil_sim.replay import Replay
from hil_sim.script import Script
from hil_sim.scripted_stimulus import ReplayedEvents
from hil_sim.subject import Subject

_IMPOSTOR = "impostor"
_IMPOSTOR_EVERY_S = 0.3
_OTHER_CLOCK_S = 30.0


class Eyes:
    """Shows the subject each marker of the stream that is meant for this simulator."""

    def __init__(self, subject: Subject, script: Script, watcher: MarkerWatcher) -> None:
        self._subject, self._script, self._watcher = subject, script, watcher

    @property
    def problem(self) -> str:
        return self._watcher.problem

    def step(self, now_s: float) -> None:
        for marker in self._watcher.markers():
            if marker.code != _IMPOSTOR and self._script.epoch_s < math.inf:
                # An experiment that stamps with some other clock still shows its stimulus now.
                time_s = marker.time if abs(marker.time - now_s) < _OTHER_CLOCK_S else now_s
                self._subject.show(time_s - self._script.epoch_s, marker.code, marker.sight)

    def close(self) -> None:
        self._watcher.close()


class Playback:
    """Plays the recording from its start for each listener, and closes the stream at its end."""

    problem = ""

    def __init__(self, replay: Replay, device: Device, serial: str) -> None:
        self._replay, self._device, self._serial = replay, device, serial
        self._rewind()

    def step(self, now_s: float) -> None:
        heard = self._outlet.has_listeners()
        if heard:
            self._events.play()
        else:
            self._events.pause()
        self._events.show_until(now_s)
        for marker in self._events.markers():
            self._outlet.send(marker.code, marker.time)
        if self._events.status().phase in ("ended", "failed") or (self._replay.begun and not heard):
            self.close()
            self._rewind()

    def close(self) -> None:
        self._outlet.close()

    def _rewind(self) -> None:
        self._replay.rewind()
        self._events = ReplayedEvents(self._device, lsl.now, self._replay)
        self._outlet = MarkerOutlet(self._serial)


class TwinStream:
    """A second marker stream of the same name and tag, whose markers show nothing."""

    def __init__(self, script: Script, serial: str) -> None:
        self._script, self._serial = script, serial
        self._outlet: MarkerOutlet | None = None
        self._next_s = 0.0

    def step(self, now_s: float) -> None:
        if not self._script.lasts_until("twin-marker-stream", now_s):
            self.close()
        elif now_s >= self._next_s:
            self._outlet = self._outlet or MarkerOutlet(self._serial)
            self._outlet.send(_IMPOSTOR, now_s)
            self._next_s = now_s + _IMPOSTOR_EVERY_S

    def close(self) -> None:
        if self._outlet:
            self._outlet.close()
            self._outlet = None
