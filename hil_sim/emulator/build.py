"""Compiling the firmware and the harness, once for each process, in a scratch folder."""

import atexit
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import firmware_protocol
from daq import system
from daq.errors import InputError

FIRMWARE_SOURCES = Path(firmware_protocol.__file__).parent / "c"
#: What a Mega comes with, where Debian's arduino-core-avr puts it.
BOOT_LOADER = Path(
    "/usr/share/arduino/hardware/arduino/avr/bootloaders/stk500v2/stk500boot_v2_mega2560.hex"
)
_REMEDY = (
    "On Debian: sudo apt-get install make gcc libc6-dev pkg-config gcc-avr avr-libc libsimavr-dev"
)


@cache
def firmware() -> Path:
    """The Intel HEX file that `make flash IMPEDANCE=1` would write to a board."""
    _require("make", "avr-gcc")
    folder = _scratch()
    _run("make", "-C", FIRMWARE_SOURCES, f"BUILD={folder}", "IMPEDANCE=1")
    return folder / "veplab.hex"


@cache
def harness() -> Path:
    _require("cc", "pkg-config")
    simavr = _run("pkg-config", "--cflags", "--libs", "simavr").split()
    program = _scratch() / "harness"
    sources = sorted(Path(__file__).parent.glob("*.c"))
    _run("cc", "-std=gnu11", "-O2", "-Wall", *sources, *simavr, "-lm", "-lutil", "-o", program)
    return program


def _require(*tools: str) -> None:
    if not system.HAS_PTY:
        raise InputError("The emulator needs Linux. Run it under WSL or in a virtual machine.")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise InputError(f"The emulator needs {' and '.join(missing)}. {_REMEDY}")


def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="veplab-emulator-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        raise InputError(
            f"Cannot build the emulator: {command[0]} failed.\n{done.stderr.strip()}\n"
            f"A package may be missing. {_REMEDY}"
        )
    return done.stdout
