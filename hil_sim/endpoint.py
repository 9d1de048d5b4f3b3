"""The simulator's end of the port: a pseudo-terminal, or a loopback socket where there is none."""

import contextlib
import ctypes
import os
import select
import socket
import struct
import tempfile
import time
from pathlib import Path
from typing import Protocol

from daq import system
from daq.errors import InputError
from hil_sim.scenario import Scenario

_MOST_BYTES = 4096
_IN_OPEN, _IN_CLOSE = 0x20, 0x18


class Endpoint(Protocol):
    #: What the host opens. It stays the same through an unplug.
    name: str

    def receive(self, timeout_s: float) -> bytes: ...

    def send(self, data: bytes) -> bytes:
        """Never waits, but returns what the host has no room for yet."""

    def was_opened(self) -> bool:
        """Whether a host has taken the free port since the last call."""

    def plug(self, plugged: bool) -> None: ...

    def close(self) -> None: ...


def open_endpoint(use_socket: bool, scenario: Scenario) -> Endpoint:
    if use_socket or not system.HAS_PTY:
        return _TcpEndpoint()
    return _Terminal(bool(scenario.faults_of("unplug")), scenario.board.boot_loader)


class _Terminal:
    def __init__(self, will_unplug: bool, sees_openings: bool) -> None:
        # The system numbers each new terminal, so a name that must last is a link, as udev's are.
        self._link = Path(tempfile.mkdtemp(prefix="veplab-sim-"), "port") if will_unplug else None
        self._sees_openings = sees_openings
        self._ends: tuple[int, int] | None = None
        self._users: _Users | None = None
        self.plug(True)

    def receive(self, timeout_s: float) -> bytes:
        if not self._ends:
            time.sleep(timeout_s)
        elif select.select([self._ends[0]], [], [], timeout_s)[0]:
            with contextlib.suppress(BlockingIOError):
                return os.read(self._ends[0], _MOST_BYTES)
        return b""

    def send(self, data: bytes) -> bytes:
        if not self._ends:
            return b""
        with contextlib.suppress(BlockingIOError):
            while data:
                data = data[os.write(self._ends[0], data) :]
        return data

    def was_opened(self) -> bool:
        return self._users is not None and self._users.first_has_come()

    def plug(self, plugged: bool) -> None:
        if plugged and not self._ends:
            # The host's end stays open here too, or ours would fail whenever the host closes it.
            ours, theirs, device = system.open_pty()
            self._ends, self.name = (ours, theirs), str(self._link or device)
            self._users = _Users(device) if self._sees_openings else None
            if self._link:
                self._link.symlink_to(device)
        elif self._ends and not plugged:
            if self._link:
                self._link.unlink()
            for end in self._ends:
                os.close(end)
            if self._users:
                self._users.close()
            self._ends = self._users = None

    def close(self) -> None:
        self.plug(False)
        if self._link:
            self._link.parent.rmdir()


class _Users:
    """Counts who has a device open, by Linux's inotify. A pty has no DTR line to show it."""

    def __init__(self, device: str) -> None:
        libc = ctypes.CDLL(None)
        self._events, self._count = libc.inotify_init(), 0
        if libc.inotify_add_watch(self._events, os.fsencode(device), _IN_OPEN | _IN_CLOSE) < 0:
            raise InputError("A boot loader on a pty needs inotify, which fails. Use --socket.")

    def first_has_come(self) -> bool:
        has_come = False
        if select.select([self._events], [], [], 0)[0]:
            for _, kind, _, _ in struct.iter_unpack("iIII", os.read(self._events, _MOST_BYTES)):
                has_come |= kind == _IN_OPEN and not self._count
                self._count = self._count + 1 if kind == _IN_OPEN else max(self._count - 1, 0)
        return has_come

    def close(self) -> None:
        os.close(self._events)


class _TcpEndpoint:
    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._host: socket.socket | None = None
        self._plugged, self._opened = True, False

    def receive(self, timeout_s: float) -> bytes:
        watched = [self._listener, *filter(None, [self._host])]
        ready = select.select(watched, [], [], timeout_s)[0]
        if self._host and self._host in ready:
            with contextlib.suppress(OSError):
                if data := self._host.recv(_MOST_BYTES):
                    return data
            self._hang_up()
        elif ready:
            with contextlib.suppress(OSError):
                self._answer(self._listener.accept()[0])
        return b""

    def send(self, data: bytes) -> bytes:
        if not self._host:
            return b""
        with contextlib.suppress(OSError):  # `receive` notices a host that has gone.
            while data:
                data = data[self._host.send(data) :]
        return data

    def was_opened(self) -> bool:
        opened, self._opened = self._opened, False
        return opened

    def plug(self, plugged: bool) -> None:
        self._plugged = plugged
        if not plugged:
            self._hang_up()

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _answer(self, caller: socket.socket) -> None:
        if self._host or not self._plugged:
            caller.close()
            return
        caller.setblocking(False)
        caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._host, self._opened = caller, True

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
            self._host = None
