"""Sample indices and gaps from the packet counter of a BrainFlow board."""

from dataclasses import dataclass

import numpy as np

from daq.clock.edge import Floats
from daq.stream import Block, Gap

# After a silence this near to a whole turn of the counter, its value proves nothing.
_DOUBTFUL_TURN = 0.75
# How much sooner than its samples could have been taken the end of a loss may seem to arrive.
_ARRIVAL_SLACK_S = 1.0


@dataclass(frozen=True)
class CounterRule:
    modulus: int
    #: What the counter gains from one packet to the next.
    step: int = 1
    samples_per_packet: int = 1
    #: A row that has lost the first of its two packets comes with the last count, and with the
    #: last values of half the channels. It is as good as lost, and the next count shows that.
    repeats_are_stale: bool = False


def rule_for(board: str) -> CounterRule | None:
    """None for the boards whose counter we do not know. `board` is BrainFlow's name."""
    if board in ("SYNTHETIC_BOARD", "CYTON_BOARD", "CYTON_WIFI_BOARD"):
        return CounterRule(256)
    if board == "CYTON_DAISY_BOARD":
        return CounterRule(256, step=2, repeats_are_stale=True)
    if board in ("GANGLION_BOARD", "GANGLION_NATIVE_BOARD"):
        return CounterRule(100, samples_per_packet=2)  # The hundreds tell the compression.
    if board.startswith("MUSE_") and "ATHENA" not in board:
        return CounterRule(65536, samples_per_packet=12)
    return None


class BoardCounter:
    def __init__(self, rule: CounterRule, rate_hz: float) -> None:
        self._rule = rule
        self._rate_hz = rate_hz
        self._next = 0
        self._last: tuple[float, float] | None = None

    def feed(self, data: Floats, counts: Floats, arrivals: Floats) -> list[Block | Gap]:
        """`arrivals` are the times at which BrainFlow received the samples, on any clock."""
        rule = self._rule
        last_count, last_arrival = self._last or (counts[0] - rule.step, arrivals[0])
        if rule.repeats_are_stale:
            fresh = np.diff(counts, prepend=last_count) != 0
            if not fresh.any():
                return []
            data, counts, arrivals = data[fresh], counts[fresh], arrivals[fresh]
        self._last = counts[-1], arrivals[-1]
        packets = np.diff(counts, prepend=last_count) % rule.modulus // rule.step
        lost = np.maximum(packets - 1, 0) * rule.samples_per_packet
        silence_s = np.diff(arrivals, prepend=last_arrival)
        turn_s = rule.modulus / rule.step * rule.samples_per_packet / self._rate_hz
        # For a Muse, BrainFlow spreads a silence over the stamps of the packet that ends it.
        longest_loss_s = silence_s * rule.samples_per_packet + _ARRIVAL_SLACK_S
        unknown = (silence_s > _DOUBTFUL_TURN * turn_s) | (lost / self._rate_hz > longest_loss_s)

        items: list[Block | Gap] = []
        done = 0
        for row in np.flatnonzero(unknown | (lost > 0)):
            items += self._block(data[done:row])
            if unknown[row]:
                items.append(Gap(self._next, 0, "the board's counter broke off"))
            else:
                items.append(Gap(self._next, int(lost[row]), "packets lost"))
                self._next += int(lost[row])
            done = int(row)
        return items + self._block(data[done:])

    def _block(self, data: Floats) -> list[Block]:
        start, self._next = self._next, self._next + len(data)
        return [Block(start, data)] if len(data) else []

    def lose_track(self) -> Gap:
        """The board starts afresh, so that its next count says nothing about the last."""
        self._last = None
        return Gap(self._next, 0, "the board was reconnected")
