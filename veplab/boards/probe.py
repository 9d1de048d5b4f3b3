"""Talks to a board for the checks. Unlike the driver, it repeats and repairs nothing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from daq.front_end.board import frame_samples
from daq.front_end.link import Link
from firmware_protocol.codec import Message, Reply
from firmware_protocol.description import Description
from firmware_protocol.messages import (
    Command,
    Reason,
    Refusal,
    Samples,
    Set,
    Setting,
    Start,
    Status,
    Stop,
    Unreadable,
    index_distance,
)
from firmware_protocol.samples import sample_size, unpack_samples

_PATIENCE_S = 2.0
EMULATED_PATIENCE_S = 20.0
_USUAL_RATE_HZ = 1000

_R = TypeVar("_R", bound=Reply)


class Failed(Exception):
    """What the board got wrong."""


class Skipped(Exception):
    """Why a check or a test cannot be made on this board."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Failed(otherwise)


@dataclass
class Capture:
    """The frames of one stream, as they came."""

    start: Start
    #: The reply to `start`. Frames may come in the same read, so the capture is made before it.
    status: Status = field(init=False)
    live: list[Samples] = field(default_factory=list)
    #: When each live frame came.
    arrivals: list[float] = field(default_factory=list)
    resent: list[Samples] = field(default_factory=list)
    #: How many samples after the first the live frames have reached.
    reach: int = 0

    def position(self, index: int) -> int:
        return index_distance(self.start.first_index, index)

    def end_of(self, frame: Samples) -> int:
        return self.position(frame.index) + frame.count

    def add(self, frame: Samples, arrival: float) -> None:
        if frame.resent:
            self.resent.append(frame)
        else:
            self.live.append(frame)
            self.arrivals.append(arrival)
            self.reach = max(self.reach, self.end_of(frame))


class Probe:
    def __init__(self, link: Link, board: Description, wall_time: bool) -> None:
        self.link, self.board, self.wall_time = link, board, wall_time
        self.patience_s = _PATIENCE_S if wall_time else EMULATED_PATIENCE_S
        self.usual_rate_hz = min(board.rates_hz, key=lambda hz: abs(hz - _USUAL_RATE_HZ))
        #: The replies since the last command.
        self.replies: list[Reply] = []
        #: How many frames of samples, of any stream, have followed the last reply.
        self.frames_since_reply = 0
        self._capture: Capture | None = None
        self._stream = 0

    def ask(self, command: Command | Unreadable, expected: type[_R]) -> _R:
        """Send a command once, and insist on the right kind of reply."""
        reply = self._reply_to(command)
        if not isinstance(reply, expected):
            raise Failed(f"{_name(command)} got {_name(reply)}, not a {expected.__name__}.")
        return reply

    def set(self, setting: Setting, value: int) -> Status:
        return self.ask(Set(0, setting, value), Status)

    def start(self, rate_hz: int, first_index: int = 0) -> Capture:
        self.stop()
        self.set(Setting.RATE_HZ, rate_hz)
        self._stream += 1
        command = Start(0, self._stream, first_index, frame_samples(rate_hz))
        self._capture = Capture(command)
        self._capture.status = self.ask(command, Status)
        return self._capture

    def stop(self) -> Status:
        return self.ask(Stop(0), Status)

    def listen(self, capture: Capture, seconds: float) -> None:
        """Take in so many more seconds of the stream, by the board's own count."""
        goal = capture.reach + seconds * capture.status.rate_hz
        while (reach := capture.reach) < goal:
            require(
                self.wait(lambda: capture.reach > reach, self.patience_s),
                f"At {capture.status.rate_hz} Hz the samples stopped after {reach}.",
            )

    def wait(self, done: Callable[[], object], seconds: float) -> bool:
        deadline = self.link.now() + seconds
        while not done():
            late = self.link.now() >= deadline
            # One more read after the deadline, so that a stall of this process blames no board.
            for message in self.link.receive(deadline - self.link.now()):
                self._note(message)
            if late:
                return bool(done())
        return True

    def counts(self, frames: Iterable[Samples]) -> NDArray[np.int32]:
        return unpack_samples(self.board, b"".join(map(self.data_of, frames)))[0]

    def data_of(self, frame: Samples) -> bytes:
        size = frame.count * sample_size(self.board)
        require(
            frame.count and len(frame.data) == size,
            f"A frame of {frame.count} samples has {len(frame.data)} bytes of data, not {size}.",
        )
        return frame.data

    def _reply_to(self, command: Command | Unreadable) -> Reply:
        self.replies = []
        tag = self.link.send(command)
        answered = self.wait(lambda: any(r.tag == tag for r in self.replies), self.patience_s)
        require(answered, f"{_name(command)} got no reply. {self.link.problem}".strip())
        return next(reply for reply in self.replies if reply.tag == tag)

    def _note(self, message: Message) -> None:
        if isinstance(message, Samples):
            self.frames_since_reply += 1
            if self._capture and message.stream == self._capture.start.stream:
                self._capture.add(message, self.link.heard_at)
        elif isinstance(message, Reply):
            self.replies.append(message)
            self.frames_since_reply = 0


def _name(message: Message) -> str:
    if isinstance(message, Set):
        return f"Set({_member(Setting, message.setting)}, {message.value})"
    if isinstance(message, Refusal):
        return f"a Refusal ({_member(Reason, message.reason)})"
    if isinstance(message, Unreadable):
        return f"A command of type {message.type:02X} with {len(message.body)} bytes"
    return type(message).__name__


def _member(kind: type[Setting] | type[Reason], value: int) -> str:
    return next((member.name.lower() for member in kind if member == value), str(value))
