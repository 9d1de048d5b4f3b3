"""The harness as a child process."""

import codecs
import json
import re
import tempfile
import time
import warnings
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq import system
from daq.errors import BrokeOff, InputError
from hil_sim.emulator import build

_CHANNELS = 12
_LOADER_S = 1.0
_HEX_RECORD = re.compile(rb":(?:[0-9A-Fa-f]{2}){5,60}")
_END_RECORD = b":00000001FF"
_LARGEST_HEX = 1 << 21
_NO_LOADER = (
    "The emulator runs without Arduino's boot loader, and so unlike a stock Mega. "
    "On Debian: sudo apt-get install arduino-core-avr"
)


@dataclass(frozen=True)
class Inputs:
    """What is on the board's inputs. It starts at power-on, in device time, and repeats.

    `volts` are at the electrodes, shaped (rows, 12), or (12,) if constant; they are interpolated.
    `photodiode` and `trigger` are one level, or one for each row. `ohms` are the electrodes'
    impedances: one for all, or 13 with the reference's last.
    """

    volts: ArrayLike = 0.0
    photodiode: ArrayLike = False
    trigger: ArrayLike = False
    rate_hz: float = 1000.0
    ohms: ArrayLike = 3000.0


@dataclass(frozen=True)
class Observations:
    """What the chip has been seen to do since power-on."""

    device_s: float
    #: The part of `device_s` in which the processor was awake.
    busy_s: float
    #: For each channel, the least and the most time by which it was sampled after the first.
    lags_us: list[list[float]]
    converter_hz: int
    #: Conversions that were asked for while one was under way.
    conversions_overlapped: int
    baud: int
    #: Bytes from the host that were lost because the firmware read the USART too late.
    bytes_overrun: int
    #: Bytes between the variables and the deepest that the stack has been since the last reset.
    ram_untouched: int
    in_boot_loader: bool
    #: The meter of impedance is connected to an electrode.
    drives_current: bool


class Emulator:
    """Ready on return: open `port`. The process never outlives this one.

    `firmware` is an Intel HEX file; without it, the reference firmware is built. With
    `boot_loader` it is a stock Mega: opening the port resets it, and it boots through Arduino's
    loader. Without, it is a board that was flashed with a programmer and has no auto-reset.
    """

    def __init__(
        self, inputs: Inputs | None = None, firmware: Path | None = None, boot_loader: bool = True
    ) -> None:
        inputs = inputs or Inputs()
        rows = _rows(inputs)
        records = _records(firmware or build.firmware())
        program = build.harness()
        if boot_loader and not build.BOOT_LOADER.exists():
            warnings.warn(_NO_LOADER, stacklevel=2)
            boot_loader = False
        if boot_loader:
            records += _records(build.BOOT_LOADER)
        with ExitStack() as stack, tempfile.TemporaryDirectory() as scratch:
            image, table = Path(scratch, "firmware.hex"), Path(scratch, "inputs")
            image.write_bytes(b"\n".join([*records, _END_RECORD, b""]))
            table.write_bytes(rows.tobytes())
            home = stack.enter_context(tempfile.TemporaryDirectory(prefix="veplab-emulator-"))
            #: A link to the pty, which stays the same through a replug.
            self.port = str(Path(home, "port"))
            command = [program, image, table, str(float(inputs.rate_hz)), self.port]
            if boot_loader:
                command.append("boot")
            self._process = stack.enter_context(system.start_program(command, bufsize=0))
            stack.callback(self._process.kill)
            self._answer()
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def reset(self, wait: bool = True) -> None:
        """Press the reset button and, with `wait`, give the boot loader its second."""
        seen = self._ask(b"r")
        # The whole second: a byte that meets the firmware's start can leave the emulated port deaf.
        until_s = seen.device_s + _LOADER_S * (wait and seen.in_boot_loader)
        while seen.device_s < until_s:
            time.sleep(0.01)
            seen = self.observe()

    def unplug(self) -> None:
        """Pull the USB cable, which takes the port and the power away."""
        self._ask(b"u")

    def plug(self) -> None:
        self._ask(b"p")

    def observe(self) -> Observations:
        return self._ask(b"?")

    def wait(self) -> None:
        """Block for as long as the firmware runs, then raise BrokeOff."""
        self._answer()

    def close(self) -> None:
        self._resources.close()

    def _ask(self, order: bytes) -> Observations:
        with suppress(BrokenPipeError):
            cast(IO[bytes], self._process.stdin).write(order)
        return self._answer()

    def _answer(self) -> Observations:
        for line in cast(IO[bytes], self._process.stdout):
            if line.startswith(b"{"):  # simavr prints remarks of its own.
                return Observations(**json.loads(line))
        raise BrokeOff(
            f"The emulator ended with status {self._process.wait()}. "
            "Check that the firmware is built for an ATmega2560."
        )


def _rows(inputs: Inputs) -> NDArray[np.float32]:
    try:
        volts = np.atleast_2d(inputs.volts)
        levels = [np.reshape(level, (-1, 1)) != 0 for level in (inputs.photodiode, inputs.trigger)]
        (count,) = np.broadcast_shapes(*(part.shape[:1] for part in (volts, *levels)))
        rows = np.hstack(
            [np.broadcast_to(volts, (count, _CHANNELS))]
            + [np.broadcast_to(level, (count, 1)) for level in levels]
            + [np.broadcast_to(inputs.ohms, (count, _CHANNELS + 1))]
        ).astype(np.float32)
    except ValueError as error:
        raise InputError(
            f"The emulator's inputs do not fit together: {error}. Give volts shaped "
            f"(rows, {_CHANNELS}), for each digital input one level or one for each row, "
            f"and 1 or {_CHANNELS + 1} ohms."
        ) from error
    if not (count and np.isfinite(rows).all() and 0 < inputs.rate_hz <= 1e6):
        raise InputError(
            "The emulator's inputs need one row or more, finite volts and ohms, "
            "and a rate above 0 and up to 1 MHz."
        )
    return rows


def _records(firmware: Path) -> list[bytes]:
    """simavr passes over damaged records, and would run the rest."""
    try:
        with firmware.open("rb") as file:
            records = file.read(_LARGEST_HEX).removeprefix(codecs.BOM_UTF8).split()
    except OSError as error:
        raise InputError(
            f"Cannot read {firmware}: {error.strerror}. Give the path of a .hex file."
        ) from error
    intact = all(
        _HEX_RECORD.fullmatch(record) and sum(bytes.fromhex(record[1:].decode())) % 256 == 0
        for record in records
    )
    if not (intact and len(records) > 1 and records[-1].upper() == _END_RECORD):
        raise InputError(
            f"{firmware} is not a whole Intel HEX file. Make one with `avr-objcopy -O ihex`."
        )
    # Where to start is for the fuses to say, and simavr complains of such records.
    return [record for record in records[:-1] if record[7:9] not in (b"03", b"05")]
