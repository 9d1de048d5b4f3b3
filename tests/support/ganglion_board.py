"""An OpenBCI Ganglion behind its BLED112 dongle, on a pty, for the real BrainFlow to drive."""

import itertools
import os
import select
import struct
import threading
import tty
import uuid

# Bluegiga's BGAPI: the class and number of each command and event.
SCAN, CONNECT, FIND_SERVICES, FIND_HANDLES, WRITE = (6, 2), (6, 3), (4, 1), (4, 3), (4, 5)
SEEN, CONNECTED, COMPLETED, SERVICE, HANDLE, NOTIFIED = (
    (6, 0),
    (3, 0),
    (4, 1),
    (4, 2),
    (4, 4),
    (4, 5),
)
ADDRESS = bytes(range(1, 7))
DATA, SUBSCRIPTION, COMMANDS = 25, 26, 28
UUIDS = {
    DATA: uuid.UUID("2d30c082-f39f-4ce6-923f-3484ea480596").bytes[::-1],
    SUBSCRIPTION: b"\x02\x29",
    COMMANDS: uuid.UUID("2d30c083-f39f-4ce6-923f-3484ea480596").bytes[::-1],
}


class GanglionBoard:
    """`kohms` are what the firmware reports for its four inputs and its reference."""

    def __init__(self, kohms):
        self.kohms = kohms
        #: The commands that came, without BrainFlow's repetitions.
        self.commands = b""
        self._packets = iter(())
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self.options = {"serial_port": os.ttyname(self._theirs), "mac_address": ADDRESS.hex(":")}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._closing.set()
        self._thread.join()
        os.close(self._ours)
        os.close(self._theirs)

    def _serve(self):
        unread = b""
        while not self._closing.is_set():
            if select.select([self._ours], [], [], 0.01)[0]:
                unread += os.read(self._ours, 4096)
            elif packet := next(self._packets, None):
                self._tell(NOTIFIED, struct.pack("<HBB", DATA, 1, len(packet)) + packet)
            while len(unread) >= 4 and len(unread) >= (end := 4 + unread[1]):
                self._obey(tuple(unread[2:4]), unread[4:end])
                unread = unread[end:]

    def _tell(self, event, body):
        os.write(self._ours, bytes([0x80, 1 + len(body), *event, 0]) + body)

    def _obey(self, command, body):
        if command == SCAN:
            self._tell(SEEN, b"\0" + ADDRESS[::-1] + bytes(2) + b"\x0a\x09\x09Ganglion")
        elif command == CONNECT:
            self._tell(CONNECTED, b"\x01" + bytes(14))
        elif command == FIND_SERVICES:
            self._tell(SERVICE, struct.pack("<HHBH", DATA, COMMANDS, 2, 0xFE84))
            self._tell(COMPLETED, bytes(4))
        elif command == FIND_HANDLES:
            for handle, name in UUIDS.items():
                self._tell(HANDLE, struct.pack("<HB", handle, len(name)) + name)
        elif command == WRITE and body[1] == SUBSCRIPTION:
            self._tell(COMPLETED, bytes(4))
        elif command == WRITE and not self.commands.endswith(letter := body[4:]):
            self.commands += letter
            samples = (bytes([100 + number, *bytes(19)]) for number in range(100))
            readings = (b"%c%dZ\n" % (201 + at, kohm) for at, kohm in enumerate(self.kohms))
            self._packets = itertools.cycle({b"b": samples, b"z": readings}.get(letter, ()))
            self._tell(COMPLETED, bytes(4))
