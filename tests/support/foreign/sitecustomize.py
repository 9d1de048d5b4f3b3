"""Gives Linux the known habits of the system that VEPLAB_SYSTEM names, in every Python process.

Where that system would hang or be slow, this one says so in FOREIGN_FAULTS.
"""

import contextlib
import errno
import functools
import os
import re
import select
import stat
import sys
import warnings
from pathlib import Path

_OURS = r"(analysis|daq|dsp|firmware_protocol|hil_sim|stimulus|veplab)\b|__main__"
_READ = ("0", "63")  # The system call's number on x86-64 and on ARM.


def _fault(text):
    with open(os.environ["FOREIGN_FAULTS"], "a", encoding="utf-8") as file:
        print(sys.argv[0], text, file=file)


def _is_reading_standard_input():
    for thread in Path("/proc/self/task").iterdir():
        with contextlib.suppress(OSError, ValueError):
            call, descriptor = (thread / "syscall").read_text("ascii").split()[:2]
            if call in _READ and os.path.sameopenfile(int(descriptor, 16), 0):
                return True
    return False


def _is_open(path):
    with contextlib.suppress(OSError, TypeError):
        links = [f"/proc/self/fd/{name}" for name in os.listdir("/proc/self/fd")]
        return os.path.realpath(path) in map(os.path.realpath, links) and os.path.isfile(path)


def _as_windows(event, arguments):
    if event == "import" and "scipy" in (arguments[1] or "") and _is_reading_standard_input():
        _fault(f"loads {arguments[0]} while a thread reads standard input")
    elif event in ("os.rename", "os.remove") and any(map(_is_open, arguments[:2])):
        _fault(f"moves or deletes an open file: {arguments[:2]}")
    elif event in ("os.rename", "os.mkdir") and re.search(
        r'[<>:"|?*]', os.fsdecode(arguments[event == "os.rename"])
    ):
        _fault(f"uses a name that is not allowed: {arguments[:2]}")


def _select_sockets(readers, writers, errors, timeout=None, real=select.select):
    for each in (*readers, *writers):
        if not stat.S_ISSOCK(os.fstat(each if isinstance(each, int) else each.fileno()).st_mode):
            raise OSError(
                errno.ENOTSOCK, "An operation was attempted on something that is no socket"
            )
    return real(readers, writers, errors, timeout)


def _refuse_speed(self, baud):
    raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")


if os.environ["VEPLAB_SYSTEM"] == "win32":
    sys.addaudithook(_as_windows)
    select.select = functools.partial(_select_sockets)  # Like a builtin, it makes no method.
    os.getppid = lambda real=os.getppid: _fault("lists all processes") or real()
    del os.openpty
    warnings.filterwarnings("error", category=EncodingWarning, module=_OURS)
    warnings.filterwarnings("ignore", category=EncodingWarning, append=True)
else:
    import termios

    import serial

    del termios.B1000000
    serial.Serial.BAUDRATE_CONSTANTS = {}
    serial.Serial._set_special_baudrate = _refuse_speed
