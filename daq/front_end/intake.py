"""One recording's samples: numbered from 0 across wraps and resets, timed, and made complete."""

from dataclasses import dataclass

from daq.front_end.board import to_volts
from daq.front_end.link import Link
from daq.front_end.reassembly import Piece, Reassembly
from daq.front_end.recovery import Recovery
from daq.sample_clock import SampleClock
from daq.stream import Block, Gap
from firmware_protocol.codec import line_size
from firmware_protocol.description import Description
from firmware_protocol.messages import INDEX_MODULUS, Resend, Samples, Status, index_distance
from firmware_protocol.samples import sample_size

LOST = "lost on the link"
_RESET = "device reset"
_BITS_PER_BYTE = 10
#: A frame this far beyond the last known index waits until a status confirms it.
_MOST_JUMP_S = 10


@dataclass(frozen=True)
class _Stream:
    boot_id: int
    number: int
    #: The board's index less ours.
    offset: int


class Intake:
    def __init__(self, link: Link, board: Description, rate_hz: int, gain: int) -> None:
        self.clock = SampleClock(rate_hz)
        self.recovered = 0
        self.misfits = 0
        #: When the last new samples came.
        self.fed_at = link.now()
        self._link, self._board, self._rate, self._gain = link, board, rate_hz, gain
        self._reassembly = Reassembly(sample_size(board))
        self._recovery = Recovery(rate_hz)
        self._stream: _Stream | None = None
        self._newest = 0

    def follows(self, message: Status | Samples) -> bool:
        stream = self._stream
        return bool(stream and (stream.boot_id, stream.number) == (message.boot_id, message.stream))

    def join(self, status: Status, asked_at: float) -> None:
        """Follow a new stream. After an earlier one, the time between them becomes a gap."""
        first = 0
        if self._stream:
            next_tick = asked_at + status.next_in_us / 1e6
            due = self.clock.index_at(next_tick)
            if due is None:
                due = self._newest + (next_tick - self.fed_at) * self._rate
            taken = index_distance(status.first_index, status.next_index)
            first = max(round(due) - taken, self._newest + 1)
            self._reassembly.give_up(first, _RESET)
            self.clock.restart(first)
        self._stream = _Stream(status.boot_id, status.stream, status.first_index - first)
        self._newest = first
        self.fed_at = self._link.now()

    def note_status(self, status: Status, asked_at: float) -> None:
        upcoming = self._ours(status.next_index)
        self._newest = max(self._newest, upcoming)
        if status.next_in_us:
            self.clock.awaited(upcoming, asked_at + status.next_in_us / 1e6)
        oldest = self._ours(status.oldest_index)
        self._reassembly.give_up(min(oldest, self._reassembly.stop), LOST)
        self.note_answer(status.tag)

    def note_answer(self, tag: int) -> None:
        self._recovery.answered(tag)

    def note_samples(self, samples: Samples) -> None:
        if not self.follows(samples):
            return
        if len(samples.data) != samples.count * sample_size(self._board):
            self.misfits += 1
            return
        start = self._ours(samples.index)
        if start > self._newest + _MOST_JUMP_S * self._rate:
            return
        stop = start + samples.count
        self._newest = max(self._newest, stop)
        added = self._reassembly.add(Piece(start, stop, samples.data))
        arrival = self._link.heard_at
        if added:
            self.fed_at = arrival
        if samples.resent:
            self.recovered += added
            self._recovery.resent(stop, bool(added), arrival)
        elif added:
            baud = self._board.baud
            on_the_line = line_size(samples) * _BITS_PER_BYTE / baud if baud else 0
            self.clock.arrived(stop - 1, arrival - on_the_line)

    def fetch_lost(self) -> None:
        """Ask for the oldest hole, or give it up."""
        reassembly = self._reassembly
        if not (reassembly.holes and self._stream):
            return
        # This bounds what is held back even if no command reaches the board.
        depth = self._board.buffer_samples
        reassembly.give_up(reassembly.stop - (depth and depth + self._rate), LOST)
        if reassembly.holes and self._recovery.hopeless():
            reassembly.give_up(reassembly.holes[-1][1], LOST)
        now = self._link.now()
        if wanted := self._recovery.wanted(reassembly.holes, now):
            start, stop = wanted
            index = (start + self._stream.offset) % INDEX_MODULUS
            tag = self._link.send(Resend(0, self._stream.number, index, stop - start))
            self._recovery.asked(tag, stop, now)

    def take(self) -> list[Block | Gap]:
        return [
            Block(item.start, to_volts(self._board, self._gain, item.data))
            if isinstance(item, Piece)
            else item
            for item in self._reassembly.take()
        ]

    def _ours(self, index: int) -> int:
        assert self._stream
        return self._newest + index_distance(self._newest + self._stream.offset, index)
