"""An OpenBCI Ganglion behind its dongle, with either firmware."""

import itertools
import uuid

from bled_dongle import ADDRESS, SUBSCRIPTION, WRITE, Dongle

DATA = 25
_UUIDS = {
    DATA: uuid.UUID("2d30c082-f39f-4ce6-923f-3484ea480596").bytes[::-1],
    26: SUBSCRIPTION,
    28: uuid.UUID("2d30c083-f39f-4ce6-923f-3484ea480596").bytes[::-1],
}
#: BrainFlow tells the firmware by the name's length and its twelfth letter.
_NAMES = {2: b"Ganglion-1a2b", 3: b"Ganglion 1.3 (1a2b)"}
MICROVOLTS_A_COUNT = 1.2e6 / (8388607 * 1.5 * 51)


def _packet(number, first, second):
    """Two samples of 19 bits for all four channels. The lowest bit is the sign."""
    values = (value | 1 if value < 0 else value & ~1 for value in (first, second))
    bits = "".join(format(value % 2**19, "019b") * 4 for value in values)
    return bytes([number]) + int(bits, 2).to_bytes(19)


class GanglionBoard(Dongle):
    """`kohms` are what the firmware reports for its four inputs and its reference.

    It sends the 201 `counts` over and over. Firmware 2 gives the first whole and then differences;
    firmware 3 gives the others without their five lowest bits.
    """

    def __init__(self, kohms, firmware=2, counts=(0,) * 201):
        self.kohms, self._firmware, self._counts = kohms, firmware, counts
        #: The commands that came, without BrainFlow's repetitions.
        self.commands = b""
        self._packets = iter(())
        super().__init__(_NAMES[firmware], 0xFE84, _UUIDS, WRITE)
        self.options["mac_address"] = ADDRESS.hex(":")

    def _samples(self):
        if self._firmware == 2:
            yield bytes(1) + self._counts[0].to_bytes(3, signed=True) * 4 + bytes(7)
            values = [before - after for before, after in itertools.pairwise(self._counts)]
        else:
            values = [count >> 5 for count in self._counts[1:]]
        for at in range(100):
            yield _packet(at + 100 + (self._firmware == 2), *values[2 * at : 2 * at + 2])

    def _send(self):
        if packet := next(self._packets, None):
            self._notify(DATA, packet)

    def _take(self, letter):
        if self.commands.endswith(letter):
            return False
        self.commands += letter
        readings = (b"%c%dZ\n" % (201 + at, kohm) for at, kohm in enumerate(self.kohms))
        self._packets = itertools.cycle({b"b": self._samples(), b"z": readings}.get(letter, ()))
        return True
