"""The service's side of the stimulus process."""

import contextlib
import importlib.util
import json
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, cast

from daq import lsl, system
from daq.errors import InputError
from daq.marker_stream import drain, follow, new_source_id
from daq.markers import Eye, Marker, StimulusStatus
from stimulus.settings import ScreenSettings, StimulusSettings

_OVER = ("ended", "failed")
_START_LIMIT_S = 120.0
_SEARCHES = 30
_PARTING_S = 3.0


def can_show_window() -> bool:
    return window_obstacle() is None


def require_window() -> None:
    if obstacle := window_obstacle():
        raise InputError(f"{obstacle}; or, with a simulator, use --stimulus headless.")


@contextlib.contextmanager
def opening_a_window() -> Iterator[None]:
    """For the process that imports PsychoPy, which it does within this block."""
    system.use_real_pixels()
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each driver and missing library has an exception of its own.
        raise InputError(
            f"PsychoPy cannot open its window ({type(error).__name__}: {error}). It needs a "
            "display with OpenGL 2 and the system packages in docs/installing.md. With a "
            "simulator, use --stimulus headless."
        ) from error


def window_obstacle() -> str | None:
    if importlib.util.find_spec("psychopy") is None:
        python = "{}.{}".format(*sys.version_info)
        if python in system.PYTHONS:
            return (
                "The stimulus window needs PsychoPy, which is not installed. Install it with "
                'pip install "veplab[stimulus]"'
            )
        return (
            f"The stimulus window needs PsychoPy, which does not install on Python {python}, so "
            "the extra 'stimulus' is empty there. Install veplab with that extra into an "
            f"environment of Python {' or '.join(system.PYTHONS)}"
        )
    if system.USES_X and not os.environ.get("DISPLAY"):
        return "The stimulus window needs a display, and DISPLAY is not set. Start from a desktop"
    return None


class StimulusProcess:
    """A `daq.markers.Stimulus` in a process of its own, with a window or headless.

    It is `ready` once its markers have a way here. After `close`, `markers` and `status` still
    answer, and `sent` is final.
    """

    def __init__(
        self,
        settings: StimulusSettings,
        screen: ScreenSettings,
        *,
        window: bool,
        device: str | None,
        eye: Eye | None = None,
    ) -> None:
        if window:
            require_window()
        lsl.now()  # A missing library is reported here, not in a thread.
        self.source_id = new_source_id(device)
        self._status = StimulusStatus("starting", "Starting the stimulus.", sent=0)
        self._started_at = time.monotonic()
        self._queue: deque[Marker] = deque()
        self._next_sequence = 0
        self._listening = False
        self._held_order = self._caption = ""
        self._spaces: deque[object] = deque()
        self._last_words: deque[str] = deque(maxlen=1)
        self._changed = threading.Condition()
        self._has_outlet = threading.Event()
        self._closing = threading.Event()
        job: dict[str, object] = {
            "settings": settings.model_dump(),
            "screen": screen.model_dump(mode="json"),
        }
        job |= {"window": window, "eye": eye, "source_id": self.source_id}
        self._process = system.start_python(
            *("-m", "stimulus.child", json.dumps(job)),
            shielded=False,  # It must not flash on when Ctrl-Z suspends the service.
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self._threads = [
            threading.Thread(target=work, name="stimulus", daemon=True)
            for work in (self._read_errors, self._read_reports, self._read_markers)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def status(self) -> StimulusStatus:
        if self._status.phase == "starting" and (
            time.monotonic() > self._started_at + _START_LIMIT_S
        ):
            self._fail(
                f"The stimulus did not start within {_START_LIMIT_S:g} s. Check that PsychoPy "
                "can open a window on this display."
            )
        status = self._status
        if status.phase == "ready" and not self._listening:
            return replace(status, phase="starting", message="Connecting to the marker stream.")
        return status

    def play(self) -> None:
        self._order("play")

    def pause(self) -> None:
        self._order("pause")

    def choose(self, code: str) -> None:
        with self._changed:
            self._write(json.dumps(code))

    def halt(self) -> None:
        """Close the window for good. Any thread may call this."""
        with self._changed:
            self._write("escape")

    def caption(self, *lines: str) -> None:
        """Text for a window that covers the only screen. It goes when the stimulus plays."""
        with self._changed:
            if self._held_order != "play" and self._caption != (text := json.dumps(lines)):
                self._caption = text
                self._write(text)

    def was_space_pressed(self) -> bool:
        """In such a window, since the last call."""
        return bool(self._spaces and self._spaces.popleft())

    def markers(self) -> list[Marker]:
        return drain(self._queue)

    def close(self) -> None:
        with self._changed:
            if self._status.phase != "starting":
                self._write("stop")
                self._changed.wait_for(lambda: self._status.phase in _OVER, _PARTING_S)
            self._closing.set()
        self._has_outlet.set()
        self._threads[-1].join()  # Before the outlet goes, or liblsl logs a broken connection.
        with self._changed, contextlib.suppress(OSError):
            cast(IO[str], self._process.stdin).close()
        try:
            self._process.wait(_PARTING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
        for thread in self._threads:
            thread.join(_PARTING_S)  # A program that the process started may hold its pipes open.
        if self._status.phase not in _OVER:
            self._status = replace(self._status, phase="ended", message="The run is over.")

    def _order(self, order: str) -> None:
        """An order is held back until we listen, so that the first marker is heard."""
        with self._changed:
            if self._listening and order != self._held_order:
                self._write(order)
            self._held_order, self._caption = order, ""

    def _write(self, line: str) -> None:
        # A dead process is reported by `_read_reports`; a closed pipe raises ValueError.
        with contextlib.suppress(OSError, ValueError):
            print(line, file=self._process.stdin, flush=True)

    def _fail(self, message: str) -> None:
        with self._changed:
            if self._status.phase not in _OVER and not self._closing.is_set():
                self._status = replace(self._status, phase="failed", message=message)
                self._write("stop")
                self._changed.notify_all()

    def _read_errors(self) -> None:
        with cast(IO[str], self._process.stderr) as lines:
            self._last_words.extend(line.strip() for line in lines if line.strip())

    def _read_reports(self) -> None:
        with cast(IO[str], self._process.stdout) as lines:
            for line in lines:
                if line == "space\n":
                    self._spaces.append(line)
                # What Python's start-up prints comes before the process has taken its pipe over.
                with contextlib.suppress(json.JSONDecodeError):
                    values = json.loads(line)
                    self._take(StimulusStatus(**{**values, "warnings": tuple(values["warnings"])}))
        code = self._process.wait()
        self._threads[0].join(_PARTING_S)
        cause = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
        said = "".join(f" Its last words: {line}" for line in self._last_words if code > 0)
        self._fail(f"The stimulus process {cause}. Start the run again.{said}")

    def _take(self, status: StimulusStatus) -> None:
        self._has_outlet.set()
        with self._changed:
            # The pipe is quicker than LSL. A marker is counted as sent once it has had time to
            # arrive, so that a difference between the two means a loss.
            self._changed.wait_for(lambda: self._next_sequence >= (status.sent or 0), 1.0)
            if self._status.phase not in _OVER:
                self._status = status
            self._changed.notify_all()

    def _read_markers(self) -> None:
        self._has_outlet.wait()
        for _ in range(_SEARCHES):
            if self._closing.is_set() or self._status.phase in _OVER:
                return
            if stream := lsl.find_source(self.source_id):
                with contextlib.suppress(lsl.StreamLost):
                    follow(stream, self._deliver, self._closing)
        self._fail(
            "The stimulus's LSL marker stream cannot be reached. Let this program use ports 16571 "
            "to 16604 on this machine, and check your LSL configuration if you have one."
        )

    def _deliver(self, markers: list[Marker]) -> None:
        with self._changed:
            if not self._listening and self._held_order:
                self._write(self._held_order)
            self._listening = True
            if markers:
                self._queue.extend(markers)
                self._next_sequence = (markers[-1].sequence or 0) + 1
                self._changed.notify_all()
