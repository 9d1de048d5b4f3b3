"""An OpenBCI Cyton on a pty, as its data format is published, for the real BrainFlow to drive."""

import os
import select
import threading

from daq import lsl

RATE_HZ = 250
#: At the gain of 24 that the board starts with.
VOLTS_A_COUNT = 4.5 / 24 / (2**23 - 1)


class CytonBoard:
    """Every channel of packet `n` holds `n` counts. With a Daisy, two packets make a sample."""

    def __init__(self, lost):
        self._lost = set(lost)
        import tty  # Windows lacks it, and runs the other tests of the files that import this.

        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self.port = os.ttyname(self._theirs)
        #: The LSL time of packet 0.
        self.began = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._closing.set()
        self._thread.join()
        os.close(self._ours)
        os.close(self._theirs)

    def _serve(self):
        number = None
        while not self._closing.is_set():
            asked = select.select([self._ours], [], [], 0.001)[0]
            for command in os.read(self._ours, 64) if asked else b"":
                if command == ord("b"):
                    self.began, number = lsl.now(), 0
                elif command == ord("s"):
                    number = None
                else:
                    os.write(self._ours, b"OpenBCI V3 8-16 channel$$$")
            while number is not None and self.began + number / RATE_HZ <= lsl.now():
                if number not in self._lost:
                    channels = number.to_bytes(3, "big") * 8
                    os.write(self._ours, bytes([0xA0, number % 256, *channels, *bytes(6), 0xC0]))
                number += 1
