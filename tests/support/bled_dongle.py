"""Bluegiga's BLED112 dongle on a pty, with one device in range, for the real BrainFlow to drive."""

import os
import select
import struct
import threading

# BGAPI: the class and number of each command and event.
SCAN, CONNECT, FIND_SERVICES, FIND_HANDLES = (6, 2), (6, 3), (4, 1), (4, 3)
WRITE, WRITE_UNANSWERED = (4, 5), (4, 6)
SEEN, CONNECTED, COMPLETED = (6, 0), (3, 0), (4, 1)
SERVICE, HANDLE, NOTIFIED = (4, 2), (4, 4), (4, 5)
ADDRESS = bytes(range(1, 7))
SUBSCRIPTION = b"\x02\x29"


class Dongle:
    """A device has `_take`, for the commands that come by its kind of `writing`, and `_send`."""

    def __init__(self, name, service, uuids, writing):
        self.name, self.service, self.uuids, self._writing = name, service, uuids, writing
        import tty  # Windows lacks it, and runs the other tests of the files that import this.

        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.options = {"serial_port": os.ttyname(self._theirs)}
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
            elif select.select([], [self._ours], [], 0)[1]:
                self._send()
            while len(unread) >= 4 and len(unread) >= (end := 4 + unread[1]):
                self._obey(tuple(unread[2:4]), unread[4:end])
                unread = unread[end:]

    def _tell(self, event, body):
        os.write(self._ours, bytes([0x80, 1 + len(body), *event, 0]) + body)

    def _notify(self, handle, packet):
        self._tell(NOTIFIED, struct.pack("<HBB", handle, 1, len(packet)) + packet)

    def _obey(self, command, body):
        if command == SCAN:
            named = bytes([len(self.name) + 2, len(self.name) + 1, 9]) + self.name
            self._tell(SEEN, b"\0" + ADDRESS[::-1] + bytes(2) + named)
        elif command == CONNECT:
            self._tell(CONNECTED, b"\x01" + bytes(14))
        elif command == FIND_SERVICES:
            span = min(self.uuids), max(self.uuids)
            self._tell(SERVICE, struct.pack("<HHBH", *span, 2, self.service))
            self._tell(COMPLETED, bytes(4))
        elif command == FIND_HANDLES:
            for handle, name in self.uuids.items():
                self._tell(HANDLE, struct.pack("<HB", handle, len(name)) + name)
        elif command in (WRITE, self._writing):
            is_subscription = self.uuids[body[1]] == SUBSCRIPTION
            if (is_subscription or self._take(body[4:])) and command == WRITE:
                self._tell(COMPLETED, bytes(4))
