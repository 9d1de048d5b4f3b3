"""Messages over a port that may vanish and come back."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from daq import lsl
from daq.errors import InputError
from daq.front_end.port import OpenPort, Port, open_serial
from firmware_protocol.codec import Decoder, Message, Reply, encode
from firmware_protocol.description import Description, flaws
from firmware_protocol.messages import BAUD, Command, Describe, Unreadable

#: Opening a port resets many boards, and any byte then holds them in their boot loader. A Mega's
#: waits a second for one, so the host says nothing for this long after every opening.
BOOT_S = 2.0
#: A Mega's loader that has had a byte waits 5 to 9 s for the next, by its build.
_HELD_S = 11.0
#: How long a board may take to answer after that.
PATIENCE_S = 5.0
SILENT_AFTER_S = 0.5
_REPEAT_S = 0.1
# A silent board is called in bursts. The pause between them lets a less stubborn loader finish.
_PAUSE_S = 1.2
_REOPEN_EVERY_S = 0.02
_MOST_UNANSWERED = 256
#: A board may drop off the bus as it boots, but a server that keeps hanging up is busy.
_MOST_RECONNECTIONS = 2
_TAGS = 0xFFFF


@dataclass(frozen=True)
class Connection:
    """Where the board is, and the clock and the port through which the outside is reached."""

    port: str
    baud: int = BAUD
    clock: Callable[[], float] = lsl.now
    sleep: Callable[[float], None] = time.sleep
    open_port: OpenPort = open_serial
    boot_s: float = BOOT_S


class Link:
    """Only opening raises. After that a lost port shows in `problem`, and `receive` reopens it."""

    def __init__(self, wiring: Connection) -> None:
        self.wiring = wiring
        self.now = wiring.clock
        #: Why the port is closed; empty while it is open.
        self.problem = ""
        #: The port was dropped for its silence, and nothing has been heard since.
        self.is_mute = False
        self.reconnections = 0
        self.bytes_heard = 0
        self.heard_at = self._sent_at = self._burst_at = float("-inf")
        self._decoder = Decoder()
        self._unanswered: dict[int, float] = {}
        self._tag = 0
        self._may_be_held = False
        try:
            self._port: Port | None = wiring.open_port(wiring.port, wiring.baud)
        except OSError as error:
            raise InputError(f"Cannot open {wiring.port}: {error}. Plug the board in.") from error
        self.opened_at = self.now()

    @property
    def bad_frames(self) -> int:
        return self._decoder.bad_frames

    @property
    def quiet_until(self) -> float:
        """Nothing is written before this."""
        return self.opened_at + (_HELD_S if self._may_be_held else self.wiring.boot_s)

    def send(self, command: Command | Unreadable) -> int:
        """Send a command under a fresh tag, which is returned. In the quiet time it is lost."""
        tag = self._tag = self._tag % _TAGS + 1
        if self.now() < self.quiet_until:
            return tag
        if isinstance(command, Unreadable):
            command = replace(command, body=tag.to_bytes(2, "little") + command.body[2:])
        else:
            command = replace(command, tag=tag)
        data = encode(command)
        if len(self._unanswered) >= _MOST_UNANSWERED:
            del self._unanswered[next(iter(self._unanswered))]
        if self.now() - self._sent_at > SILENT_AFTER_S:
            self._burst_at = self.now()
        self._unanswered[tag] = self._sent_at = self.now()
        self.write(data)
        return tag

    def write(self, data: bytes) -> None:
        try:
            if self._port and self.now() >= self.quiet_until:
                self._port.write(data)
        except OSError:
            self.drop()

    def claim(self, reply: Reply) -> float | None:
        """When the command behind this reply was sent; None for a repeated or stale reply."""
        if reply.tag not in self._unanswered:
            return None
        # Replies keep their order, so earlier commands will get none now.
        while (oldest := next(iter(self._unanswered))) != reply.tag:
            del self._unanswered[oldest]
        return self._unanswered.pop(reply.tag)

    def forget_commands(self) -> None:
        self._unanswered.clear()

    def next_command_at(self) -> float:
        """When to speak again, having nothing new to say."""
        silent = self._sent_at - max(self.heard_at, self._burst_at) > SILENT_AFTER_S
        return max(self._sent_at + (_PAUSE_S if silent else _REPEAT_S), self.quiet_until)

    def receive(self, timeout_s: float) -> list[Message]:
        """Wait for bytes, at most `timeout_s`, and return the messages that they complete."""
        # The floor lets a virtual clock advance when rounding has left next to nothing to wait.
        timeout_s = max(timeout_s, 1e-6)
        if not self._port:
            self._reopen(timeout_s)
            return []
        try:
            data = self._port.read(timeout_s)
        except OSError:
            self.drop()
            return []
        if data:
            self.heard_at = self.now()
            self.is_mute = self._may_be_held = False
            self.bytes_heard += len(data)
        return self._decoder.feed(data)

    def ask(self, command: Command | Unreadable, patience_s: float = PATIENCE_S) -> Reply | None:
        """Repeat a command until it is answered, passing over every other message."""
        began, tags = self.now(), {self.send(command)}
        last_reconnection = self.reconnections + _MOST_RECONNECTIONS
        while self.reconnections <= last_reconnection:
            now, deadline = self.now(), max(began, self.quiet_until) + patience_s
            if now >= deadline:
                break
            if now >= self.next_command_at():
                tags.add(self.send(command))
            for message in self.receive(min(deadline, self.next_command_at()) - now):
                if isinstance(message, Reply) and message.tag in tags:
                    return message
        return None

    def drop(self) -> None:
        """Close the port, so that `receive` opens it anew."""
        self.close()
        self.problem = f"The port {self.wiring.port} is gone. Check the cable."

    def give_up(self) -> None:
        """Drop a port that has gone silent.

        If reopening did not help last time, it does not reset this board, and our own commands
        may be what holds it in its loader. It is then left alone for longer, until it speaks.
        """
        self._may_be_held = self.is_mute and self.wiring.boot_s > 0
        self.is_mute = True
        self.drop()

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            with suppress(OSError):
                port.close()

    def _reopen(self, timeout_s: float) -> None:
        self.wiring.sleep(min(timeout_s, _REOPEN_EVERY_S))
        try:
            self._port = self.wiring.open_port(self.wiring.port, self.wiring.baud)
        except InputError as error:
            self.problem = str(error)
        except OSError:
            pass
        else:
            self.problem = ""
            self.reconnections += 1
            self.opened_at = self.now()
            self._sent_at = float("-inf")


def handshake(link: Link, patience_s: float = PATIENCE_S) -> Description:
    """The description of the board, be it booting, idle or streaming."""
    reply = link.ask(Describe(0), patience_s)
    port = link.wiring.port
    if isinstance(reply, Description):
        if found := flaws(reply):
            raise InputError(
                f"The board on {port} cannot be used: {'; '.join(found)}. "
                "Correct its description (docs/wire.md), or update veplab."
            )
        return replace(reply, tag=0)
    if link.problem or link.reconnections:
        raise InputError(
            f"The connection to {port} keeps closing. Check the cable, "
            "and that the port is not in use by another program."
        )
    if link.bytes_heard:
        raise InputError(
            f"The device on {port} sends bytes, but no description in veplab's protocol. "
            f"Check the port, and that the firmware runs at {link.wiring.baud} baud."
        )
    raise InputError(
        f"The device on {port} is silent: no answer in {patience_s:g} s. Check the port "
        "(`veplab devices`), and that the board has power and veplab's firmware."
    )
