"""The little that the driver needs of a port, and pyserial behind it."""

import errno
import io
import os
import re
import select
from collections.abc import Callable
from typing import Protocol

import serial

from daq.errors import InputError

_MOST_BYTES = 1 << 16
_WAIT_WITHOUT_SELECT_S = 0.02
_WRITE_TIMEOUT_S = 0.5
_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")


class Port(Protocol):
    """`read` and `write` raise OSError once the port is gone."""

    def read(self, timeout_s: float) -> bytes:
        """Whatever bytes there are, as soon as there are any; none after `timeout_s`."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


OpenPort = Callable[[str, int], Port]


class _SerialPort:
    def __init__(self, line: serial.SerialBase) -> None:
        self._line = line
        try:
            line.fileno()
            self._selectable = True
        except io.UnsupportedOperation:  # Windows' COM ports, and URLs other than socket://.
            self._selectable = False
            line.timeout = _WAIT_WITHOUT_SELECT_S

    def read(self, timeout_s: float) -> bytes:
        # pyserial's own wait is for a number of bytes, and changing it reconfigures the port.
        if self._selectable:
            ready, _, _ = select.select([self._line], [], [], timeout_s)
            return self._line.read(_MOST_BYTES) if ready else b""
        first = self._line.read(1)
        return first and first + self._line.read(self._line.in_waiting)

    def write(self, data: bytes) -> None:
        self._line.write(data)

    def close(self) -> None:
        self._line.close()


def open_serial(name: str, baud: int) -> Port:
    """Open a device or a pyserial URL, for this process alone."""
    # pyserial's RFC 2217 client refuses a write timeout.
    write_timeout = None if name.lower().startswith("rfc2217:") else _WRITE_TIMEOUT_S
    options = {"timeout": 0, "write_timeout": write_timeout, "exclusive": True}
    try:
        try:
            return _SerialPort(serial.serial_for_url(name, baud, **options))
        except (OSError, ValueError):
            if not _PSEUDO_TERMINAL.fullmatch(os.path.realpath(name)):
                raise
            # It has no line, so any speed will do, and macOS refuses all but the old ones.
            return _SerialPort(serial.serial_for_url(name, **options))
    except Exception as error:  # pyserial lets termios.error, TypeError and more through.
        raise InputError(_explain(name, error)) from error


def _explain(name: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows pyserial keeps only the text of the cause.
    text = str(error)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return (
            f"There is no port {name}. Plug the board in, and list the ports with `veplab devices`."
        )
    if code in (errno.EAGAIN, errno.EBUSY) or (
        "PermissionError" in text and not os.path.isdir(name)
    ):
        return (
            f"The port {name} is in use. Close the program that has it open, "
            "such as another veplab or a serial monitor."
        )
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"You have no permission to open {name}. Join the group that owns it "
            "(on Debian: sudo usermod -aG dialout $USER) and log in again."
        )
    if "://" in name:
        return (
            f"Cannot open {name}: {text}. Check that the board or simulator is listening, "
            "and that the URL has the form socket://HOST:PORT."
        )
    return f"Cannot use {name} as a serial port: {text}. List the ports with `veplab devices`."
