"""The stimulus process, which `stimulus.launch` starts.

Its argument is the job, as JSON. Standard input brings an order, a caption or a choice a line, and
its end is the end of the process. Standard output takes a status a line.
"""

import contextlib
import gc
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import cast

from daq import lsl, system
from daq.errors import InputError
from daq.marker_stream import MarkerOutlet
from daq.markers import StimulusStatus
from stimulus.launch import opening_a_window
from stimulus.pacing import Clock, Pacer, measure_refresh_hz
from stimulus.presenter import ENDING_ORDERS, Order, Presenter, RunLink, Stage
from stimulus.schedule import Choice, Picture, first_picture
from stimulus.settings import ScreenSettings, StimulusSettings

_CLOCK = Clock(lsl.now, time.sleep)


class _Parent:
    def __init__(self) -> None:
        self._reports = system.take_over(1)
        self._order: Order = "wait"
        self.caption: tuple[str, ...] = ()
        self.choice = Choice()
        # At once, even from the middle of an import or a stuck flip.
        system.follow_parent(lambda: os._exit(0), self._hear)

    def order(self) -> Order:
        return self._order

    def report(self, status: StimulusStatus) -> None:
        self.tell(json.dumps(asdict(status)))

    def tell(self, line: str) -> None:
        with contextlib.suppress(OSError):  # The parent is gone, and this process about to go.
            os.write(self._reports, f"{line}\n".encode())

    def _hear(self, line: str) -> None:
        if line.startswith("["):
            self.caption = tuple(json.loads(line))
        elif line.startswith('"'):
            self.choice.make(json.loads(line))
        elif self._order not in ENDING_ORDERS:
            self.caption, self._order = (), cast(Order, line)


class _NoDisplay:
    def draw(self, picture: Picture) -> None:
        pass

    def flip(self) -> float:
        return lsl.now()

    def escaped(self) -> str:
        return ""


@contextlib.contextmanager
def _headless_stage(settings: StimulusSettings) -> Iterator[Stage]:
    display = _NoDisplay()
    pacer = Pacer(display, first_picture(settings), _CLOCK, refresh_hz=None)
    yield Stage(display, pacer, is_window=False, facts={"patch_to_centre_s": 0.0})


@contextlib.contextmanager
def _window_stage(
    settings: StimulusSettings, screen: ScreenSettings, parent: _Parent
) -> Iterator[Stage]:
    gc.disable()
    with opening_a_window():
        from stimulus.window import Window

        window = Window(settings, screen, lambda: parent.caption, lambda: parent.tell("space"))
    system.keep_what_is_loaded()  # A full collection over PsychoPy's objects takes several frames.
    with contextlib.closing(window):
        picture = first_picture(settings)
        refresh_hz = measure_refresh_hz(window, picture, _CLOCK)
        pacer = Pacer(window, picture, _CLOCK, refresh_hz, window.animate)
        facts = window.layout.facts(refresh_hz) | window.facts
        yield Stage(window, pacer, True, facts, window.warnings)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service, which then stops us.
    parent, job = _Parent(), json.loads(sys.argv[1])
    settings = StimulusSettings.model_validate(job["settings"])
    screen = ScreenSettings.model_validate(job["screen"])
    staging = (
        _window_stage(settings, screen, parent) if job["window"] else _headless_stage(settings)
    )
    try:
        outlet = MarkerOutlet(None, source_id=job["source_id"], sights=settings.sights(job["eye"]))
        parent.report(StimulusStatus("starting", "Opening the stimulus window.", sent=0))
        with staging as stage:
            Presenter(
                settings, stage, RunLink(parent.order, parent.report, outlet, parent.choice)
            ).run()
    except InputError as error:
        parent.report(StimulusStatus("failed", str(error), sent=0))
        return
    # The outlet stays until the parent lets go, so that the last marker is not cut off.
    threading.Event().wait()


if __name__ == "__main__":
    main()
