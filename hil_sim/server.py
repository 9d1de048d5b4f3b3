"""The simulator in real time, behind a port."""

import signal
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from daq import lsl
from daq.files.options import ReadOptions
from daq.marker_stream import MarkerWatcher
from hil_sim.device import Bookkeeping, Device
from hil_sim.endpoint import open_endpoint
from hil_sim.live_markers import Eyes, Playback, TwinStream
from hil_sim.replay import Replay, open_replay
from hil_sim.scenario import MARKER_FAULTS, load_scenario
from hil_sim.subject import Subject

_BUSY_WAKE_S = 0.0002
_IDLE_WAKE_S = 0.05
#: As in a serial driver, what a host that does not read lets pile up beyond this is lost.
_MOST_UNREAD_BYTES = 1 << 18


@dataclass(frozen=True)
class ServerOptions:
    scenario: Path | None = None
    replay: Path | None = None
    socket: bool = False
    #: Someone's own marker stream, for the subject to watch when none has this simulator's tag.
    markers: str | None = None
    #: The same for the only marker stream that has no tag, whatever its name.
    follow_external: bool = False
    #: How to read the replay's file.
    reading: ReadOptions | None = None
    #: Give the subject electrodes at the eyes.
    perg: bool = False


class Server:
    def __init__(self, options: ServerOptions) -> None:
        scenario = load_scenario(options.scenario, options.perg)
        scalp = (
            open_replay(options.replay, options.reading) if options.replay else Subject(scenario)
        )
        self.serial = f"sim-{uuid.uuid4().hex[:12]}"
        self._device = device = Device(scenario, scalp, self.serial, Bookkeeping())
        self._markers: Playback | Eyes
        if isinstance(scalp, Replay):
            self._markers = Playback(scalp, device, self.serial)
            self._warnings = [f"Warning: {warning}" for warning in scalp.warnings]
        else:
            # Given no name, the watcher would take any stream. None is named after the serial.
            name = options.markers or (None if options.follow_external else self.serial)
            self._markers = Eyes(scalp, device.script, MarkerWatcher(self.serial, name))
            self._warnings = [
                f"The fault '{kind}' has no effect here: it needs a replay or the virtual clock."
                for kind in dict.fromkeys(f.kind for f in scenario.faults_of(*MARKER_FAULTS))
            ]
        self._twin = TwinStream(device.script, self.serial)
        self.has_boot_loader = scenario.board.boot_loader
        self._endpoint = open_endpoint(options.socket, scenario)
        self._unread, self._hurry_until_s = b"", 0.0
        self.port = self._endpoint.name

    def serve(self, stop: threading.Event, warn: Callable[[str], None]) -> None:
        """Run until `stop` is set, then close everything."""
        for warning in self._warnings:
            warn(warning)
        warned = {""}
        try:
            while not stop.is_set():
                self._step()
                if (problem := self._markers.problem) not in warned:
                    warned.add(problem)
                    warn(f"The subject sees no stimulus. {problem}")
        finally:
            self._endpoint.close()
            self._twin.close()
            self._markers.close()

    def _step(self) -> None:
        device, cable, now_s = self._device, self._device.cable, lsl.now()
        busy = device.streaming or self._unread or not cable.idle
        wait_s = min(cable.next_batch_s(now_s) - now_s, _IDLE_WAKE_S) if busy else _IDLE_WAKE_S
        # A pty takes 4 kB at a time, and the rest of a burst must not trickle after it.
        in_hurry = self._unread and now_s < self._hurry_until_s
        command = self._endpoint.receive(min(wait_s, _BUSY_WAKE_S) if in_hurry else wait_s)
        now_s = lsl.now()
        if self._endpoint.was_opened():
            device.port_opened(now_s)
        if command:
            cable.from_host(command, now_s)
        # Markers go first, so that the samples computed next hold their stimuli.
        self._markers.step(now_s)
        self._twin.step(now_s)
        device.run_until(now_s)
        self._endpoint.plug(not device.unplugged(now_s))
        unread = self._endpoint.send(waiting := self._unread + cable.for_host(now_s))
        if 0 < len(unread) < len(waiting):
            self._hurry_until_s = now_s + _IDLE_WAKE_S
        self._unread = unread[:_MOST_UNREAD_BYTES]


def stop_on(*signals: signal.Signals) -> threading.Event:
    stop = threading.Event()
    for number in signals:
        signal.signal(number, lambda *_: stop.set())
    return stop
