"""The virtual board with a fault put in, by rewriting the messages that pass its port."""

from dataclasses import dataclass, replace

from firmware_protocol.codec import Decoder, encode
from firmware_protocol.description import Description
from firmware_protocol.messages import Samples
from firmware_protocol.samples import pack_samples, unpack_samples
from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig


def unchanged(message):
    return message


class TamperedBoard:
    """`to_host` and `to_board` return a message, raw bytes, a list of those, or None to drop it."""

    def __init__(self, to_host=unchanged, to_board=unchanged, faults=(), electrodes=(), **board):
        self.rig = VirtualRig(Scenario(board=board, faults=faults, electrodes=dict(electrodes)))
        self.to_host, self.to_board = to_host, to_board
        self.wiring = {"clock": self.rig.now, "sleep": self.rig.sleep, "open_port": self.open_port}
        self.opened = self.closed = 0

    def open_port(self, name, baud):
        port = self.rig.open_port(name, baud)
        self.opened += 1
        return _Port(self, port, Decoder())

    def receive_commands(self, data):
        return _rewrite(Decoder().feed(data), self.to_board) or self.on_damage(data)

    def on_damage(self, data):
        """What the board takes a write for that holds no command."""
        return b"" if Decoder().feed(data) else data


@dataclass
class _Port:
    board: TamperedBoard
    port: object
    decoder: Decoder

    def read(self, timeout_s):
        return _rewrite(self.decoder.feed(self.port.read(timeout_s)), self.board.to_host)

    def write(self, data):
        self.port.write(self.board.receive_commands(data))

    def close(self):
        self.board.closed += 1
        self.port.close()


def _rewrite(messages, rule):
    parts = []
    for result in map(rule, messages):
        parts += result if isinstance(result, list) else [result] if result else []
    return b"".join(part if isinstance(part, bytes) else encode(part) for part in parts)


def where(kind, change, when=lambda message: True):
    """A rule for one kind of message. `change` is a function, or the fields to replace."""

    def rule(message):
        if not (isinstance(message, kind) and when(message)):
            return message
        return change(message) if callable(change) else replace(message, **change)

    return rule


def drop(message):
    return None


def on_counts(change):
    """A rule that changes the array of counts, in place, in every frame of the default board."""
    board = Description(channels=12, bits=8, buffer_samples=0, rates_hz=(), gains=())

    def rewrite(frame):
        counts, digital = unpack_samples(board, frame.data)
        change(counts)
        return replace(frame, data=pack_samples(board, counts, digital))

    return where(Samples, rewrite)
