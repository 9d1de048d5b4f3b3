"""A Muse 2 behind a BLED112 dongle. Each electrode holds a level of its own."""

import uuid

from bled_dongle import SUBSCRIPTION, WRITE_UNANSWERED, Dongle

#: By the number in its UUID, in the order in which a Muse sends them: AUX, TP10, AF8, TP9, AF7.
_ELECTRODES = {7: 500, 6: 400, 5: 300, 3: 100, 4: 200}
MICROVOLTS_A_COUNT = 125 / 256


class MuseBoard(Dongle):
    def __init__(self):
        self._preset, self._number = b"p21", None
        uuids = {}
        for number in range(1, 18):
            name = uuid.UUID(f"273e{number:04x}-4c4d-454d-96be-f03bac821358").bytes[::-1]
            uuids |= {3 * number: name, 3 * number + 1: SUBSCRIPTION}
        super().__init__(b"Muse-1234", 0xFE8D, uuids, WRITE_UNANSWERED)

    def _send(self):
        if self._number is None:
            return
        self._number += 1
        for electrode, count in _ELECTRODES.items():
            if electrode != 7 or self._preset in (b"p20", b"p50"):
                pair = ((2048 + count) * 0x1001).to_bytes(3)
                self._notify(3 * electrode, self._number.to_bytes(2) + pair * 6)

    def _take(self, command):
        word = command[1:-1]
        self._preset = word if word.startswith(b"p") else self._preset
        self._number = {b"d": 0, b"h": None}.get(word, self._number)
        return True
