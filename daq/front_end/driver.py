"""The front end as a live source.

The driver knows the state in which it wants the board, asks for the status ten times a second,
and answers any difference with the one command that narrows it. So starting, a lost
acknowledgement, a replug and a reset all take the same path, and none of them blocks `read`.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

from daq import lsl
from daq.clock.watch import ClockWatch
from daq.errors import InputError
from daq.front_end.board import frame_samples, labels, offered, settings_in, stream_info
from daq.front_end.impedance import measure
from daq.front_end.intake import Intake
from daq.front_end.link import BOOT_S, PATIENCE_S, SILENT_AFTER_S, Connection, Link, handshake
from daq.front_end.port import OpenPort, open_serial
from daq.stream import Block, Gap, LinkHealth, StreamInfo
from firmware_protocol.codec import Reply
from firmware_protocol.description import Description
from firmware_protocol.messages import (
    BAUD,
    Command,
    Describe,
    GetStatus,
    Refusal,
    Samples,
    Set,
    Setting,
    Start,
    Status,
    Stop,
)

_STOP_PATIENCE_S = 0.5
_SAME_COMMAND_AFTER_S = 0.09
_MOST_FORESIGHT_S = 0.1
_STREAM_NUMBERS = 0xFFFF
_REOPENED = "The port is open again, and the board is given time to boot."
_UNEXPLAINED = "Check its cable and power, and test it with `veplab check`."
_MUTE = f"The board does not answer, so its port was opened again. {_UNEXPLAINED}"


class FrontEnd:
    """A `daq.stream.LiveSource` on a serial port or pyserial URL. It is opened stopped.

    `boot_s` is how long it keeps silent after each opening of the port, while the board boots.
    """

    def __init__(
        self,
        port: str,
        *,
        baud: int = BAUD,
        clock: Callable[[], float] = lsl.now,
        sleep: Callable[[float], None] = time.sleep,
        open_port: OpenPort = open_serial,
        boot_s: float = BOOT_S,
    ) -> None:
        self._link = Link(Connection(port, baud, clock, sleep, open_port, boot_s))
        self._intake: Intake | None = None
        self._wanted: dict[Setting, int] = {}
        #: The number of the stream that should be running; 0 for none.
        self._stream = 0
        self._last_stream = int(clock() * 1000) % _STREAM_NUMBERS
        self._as_wanted = False
        self._obstacle = ""
        self._last_step: tuple[Command | None, float] = (None, 0.0)
        #: The boot and the connection in which the board last showed itself to be ours.
        self._recognised: tuple[int, int] | None = None
        self._boot_id = 0
        self._counted_from = (0, 0)
        try:
            self._board = handshake(self._link)
            self._settle("stop")
        except BaseException:
            self._link.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def info(self) -> StreamInfo:
        return stream_info(self._board, self._wanted)

    @property
    def clock(self) -> ClockWatch:
        return self._intake.clock.watch if self._intake else ClockWatch(self.info.rate_hz)

    @property
    def measures_impedance(self) -> bool:
        return self._board.meter is not None

    def impedances(self) -> dict[str, float]:
        if not self._board.meter:
            raise InputError(
                f"The board on {self._link.wiring.port} cannot measure impedance. "
                "Use a separate meter, and type the values in."
            )
        if self._stream:
            raise InputError("Impedance cannot be measured during a run. Stop it first.")
        self._settle("answer")
        names = (*labels(self._board), self.info.reference)
        return measure(self._link, self._board.meter, names)

    def choices(self) -> Mapping[str, tuple[float, ...]]:
        return {setting.name.lower(): values for setting, values in offered(self._board).items()}

    def configure(self, **values: float) -> None:
        if self._stream:
            raise InputError("The board's settings cannot change during a run. Stop it first.")
        choices = self.choices()
        for name, value in values.items():
            if name not in choices:
                raise InputError(f"The board has no setting {name}. It has: {', '.join(choices)}.")
            if value not in choices[name]:
                raise InputError(
                    f"The board on {self._link.wiring.port} does not offer {name} = {value:g}. "
                    f"Choose one of: {', '.join(map(str, choices[name]))}."
                )
        before = self._wanted
        self._wanted = before | {Setting[name.upper()]: int(v) for name, v in values.items()}
        try:
            self._settle("take its settings")
        except InputError:
            self._wanted = before
            raise

    def start(self) -> None:
        rate, gain = self._wanted[Setting.RATE_HZ], self._wanted[Setting.GAIN]
        self._intake = Intake(self._link, self._board, rate, gain)
        self._want_new_stream()
        try:
            self._settle("start")
        except InputError:
            self._stream = 0
            raise
        self._counted_from = (self._link.bad_frames, self._link.reconnections)

    def read(self, timeout_s: float, wanted: int = 1) -> list[Block | Gap]:
        deadline = self._link.now() + timeout_s
        while True:
            self._exchange(deadline)
            ready = self._intake.take() if self._intake and self._stream else []
            if ready or self._link.now() >= deadline:
                return ready

    def index_at(self, lsl_time: float) -> float | None:
        """None also for a time in an outage, until samples show whether the board went on."""
        intake = self._intake
        if not intake or (self._stream and lsl_time > intake.fed_at + _MOST_FORESIGHT_S):
            return None
        return intake.clock.index_at(lsl_time)

    def time_at(self, index: float) -> float | None:
        return self._intake.clock.time_at(index) if self._intake else None

    def health(self) -> LinkHealth:
        # In the silence nothing can be fetched, and the clock has no bounds from below.
        is_quiet = self._link.now() < self._link.quiet_until
        waiting = _MUTE if self._link.is_mute else _REOPENED
        problem = self._link.problem or (waiting if is_quiet else self._obstacle)
        if not self._intake:
            return LinkHealth(connected=not problem, problem=problem)
        return LinkHealth(
            connected=not problem,
            samples_recovered=self._intake.recovered,
            bad_frames=self._link.bad_frames - self._counted_from[0] + self._intake.misfits,
            reconnections=self._link.reconnections - self._counted_from[1],
            clock_error_ppm=self._intake.clock.error_ppm,
            problem=problem,
        )

    def stop(self) -> None:
        """Stop the board if it can be reached. A run must be able to end without it."""
        if self._stream:
            self._stream = 0
            self._reach(_STOP_PATIENCE_S)

    def close(self) -> None:
        try:
            self.stop()
        finally:
            self._link.close()

    def _want_new_stream(self) -> None:
        self._stream = self._last_stream = self._last_stream % _STREAM_NUMBERS + 1

    def _settle(self, action: str) -> None:
        if not self._reach(PATIENCE_S):
            cause = self._link.problem or self._obstacle or _UNEXPLAINED
            raise InputError(f"The board on {self._link.wiring.port} does not {action}. {cause}")

    def _reach(self, patience_s: float) -> bool:
        deadline = max(self._link.now(), self._link.quiet_until) + patience_s
        self._as_wanted, self._last_step = False, (None, 0.0)
        # Only a reply to this or a later command shows the board as it is now.
        self._link.forget_commands()
        self._link.send(GetStatus(0))
        while not self._as_wanted and self._link.now() < deadline:
            self._exchange(deadline)
        return self._as_wanted

    def _exchange(self, deadline: float) -> None:
        link, intake = self._link, self._intake if self._stream else None
        if link.now() >= link.next_command_at():
            link.send(GetStatus(0))
        messages = link.receive(min(deadline, link.next_command_at()) - link.now())
        for message in messages:
            if isinstance(message, Samples):
                if intake:
                    intake.note_samples(message)
            elif isinstance(message, Reply):
                self._note_reply(message)
        if intake:
            if messages:
                intake.fetch_lost()
            self._watch(intake)

    def _watch(self, intake: Intake) -> None:
        link = self._link
        starved_s = link.now() - intake.fed_at
        if starved_s > SILENT_AFTER_S:
            self._obstacle = self._obstacle or "No samples arrive. Check the cable and the power."
        elif self._as_wanted:
            self._obstacle = ""
        # An adapter can hang without an error. But reopening resets many boards, so wait until
        # the buffer has nothing left to save.
        buffer_s = self._board.buffer_samples / self._wanted[Setting.RATE_HZ]
        silent_s = link.now() - max(link.heard_at, link.quiet_until)
        if not link.problem and min(silent_s, starved_s) > max(PATIENCE_S, buffer_s):
            link.give_up()

    def _note_reply(self, reply: Reply) -> None:
        asked_at = self._link.claim(reply)
        if asked_at is None:
            if reply.tag == 0:  # The board has booted.
                self._step(GetStatus(0))
        elif isinstance(reply, Status):
            self._note_status(reply, asked_at)
        elif isinstance(reply, Description):
            self._note_description(reply)
        elif isinstance(reply, Refusal) and not self._as_wanted:
            self._obstacle = f"The board refused {self._last_step[0]}. Test it with `veplab check`."
        elif self._intake:
            self._intake.note_answer(reply.tag)

    def _note_description(self, description: Description) -> None:
        if replace(description, tag=0) == self._board:
            self._recognised = (self._boot_id, self._link.reconnections)
            self._step(GetStatus(0))
        else:
            self._obstacle = (
                f"A different board is on {self._link.wiring.port}: {description.name!r}, serial "
                f"{description.serial!r}. Plug {self._board.name!r}, serial "
                f"{self._board.serial!r}, back in."
            )

    def _note_status(self, status: Status, asked_at: float) -> None:
        intake = self._intake if self._stream else None
        if intake and status.streaming and intake.follows(status):
            self._stream, self._as_wanted = status.stream, True
            intake.note_status(status, asked_at)
            return
        if intake and self._as_wanted:
            self._want_new_stream()
            self._obstacle = "The board was reset. Starting it again."
        self._boot_id = status.boot_id
        self._wanted = self._wanted or self._first_settings(status)
        command = self._next_step(status)
        self._as_wanted = command is None
        if command:
            self._step(command)
            return
        self._obstacle = ""
        if intake:
            intake.join(status, asked_at)
            intake.note_status(status, asked_at)

    def _first_settings(self, status: Status) -> dict[Setting, int]:
        found = settings_in(status)
        return {Setting.TEST_SIGNAL: 0} | {
            setting: found[setting] if found[setting] in values else values[0]
            for setting, values in offered(self._board).items()
        }

    def _next_step(self, status: Status) -> Command | None:
        if self._recognised != (status.boot_id, self._link.reconnections):
            return Describe(0)
        found = settings_in(status)
        wrong = [setting for setting, value in self._wanted.items() if found[setting] != value]
        if status.streaming:
            ours = self._stream and status.stream == self._stream and not wrong
            return None if ours else Stop(0)
        if wrong:
            return Set(0, wrong[0], self._wanted[wrong[0]])
        return Start(0, self._stream, 0, frame_samples(status.rate_hz)) if self._stream else None

    def _step(self, command: Command) -> None:
        """Send a command, unless it has just been sent to no effect."""
        last, sent_at = self._last_step
        if command != last or self._link.now() - sent_at >= _SAME_COMMAND_AFTER_S:
            self._last_step = (command, self._link.now())
            self._link.send(command)
