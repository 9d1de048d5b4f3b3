"""A board on the test bench: the simulator, the emulated firmware or a real one."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import BrokeOff, InputError
from daq.front_end import FrontEnd
from daq.front_end.link import BOOT_S, Connection, Link, handshake
from daq.stream import Gap
from firmware_protocol.description import Description
from firmware_protocol.messages import BAUD
from hil_sim.emulator.process import Emulator, Inputs
from hil_sim.launch import SimulatorProcess
from veplab.boards.probe import Skipped
from veplab.boards.report import Report
from veplab.boards.suite import check_board

_PATIENCE_S = 20
#: What follows from the kind of board: the kinds that have it, and why the others do not.
_OF_KIND = {
    "real_time": (("sim", "port"), "an emulator may be slower than real time"),
    "hardware": (("port",), "it is not a real port"),
    "inputs": (("emulator",), "only the emulator's inputs can be set"),
    "reset": (("emulator",), "only the emulator can be reset by a test"),
}
#: What the board says of itself.
_DESCRIBED: dict[str, tuple[Callable[[Description], object], str]] = {
    "test_signal": (lambda board: board.calibrator, "it describes no test signal"),
    "impedance": (lambda board: board.meter, "it does not measure impedance"),
    "resend": (lambda board: board.buffer_samples, "it has no buffer"),
    "photodiode": (lambda board: board.digital_inputs & 1, "it has no photodiode input"),
    "trigger": (lambda board: board.digital_inputs & 2, "it has no trigger input"),
}


@dataclass(frozen=True)
class BoardUnderTest:
    port: str
    baud: int
    description: Description
    #: The emulator behind the port, if that is what it is.
    emulator: Emulator | None
    #: The silence after each opening of the port, which only our own simulator can do without.
    boot_s: float = BOOT_S

    def check(self) -> Report:
        """What `veplab check` finds. The port must be free."""
        connection = Connection(self.port, self.baud, boot_s=self.boot_s)
        return check_board(connection, wall_time=self.emulator is None)

    def reset(self) -> None:
        if not self.emulator:
            raise InputError('Only the emulator can be reset. Mark the test veplab_needs("reset").')
        self.emulator.reset()

    def record(self, front_end: FrontEnd, seconds: float) -> NDArray[np.float64]:
        """Stream for so long by the board's count, and return the columns of `front_end.info`."""
        wanted = round(seconds * front_end.info.rate_hz)
        parts, count = [np.empty((0, len(front_end.info.channels)))], 0
        front_end.start()
        try:
            while count < wanted:
                if not (items := front_end.read(_PATIENCE_S)):
                    raise BrokeOff(f"{self.port} sends no samples. {front_end.health().problem}")
                for item in items:
                    if isinstance(item, Gap):
                        raise BrokeOff(f"{self.port} lost samples at {item.start}: {item.reason}.")
                    parts.append(item.data)
                    count = item.stop
        finally:
            front_end.stop()
        return np.concatenate(parts)[:wanted]


@contextmanager
def open_board(
    name: str, *, baud: int, needs: Collection[str], inputs: Inputs | None, folder: Path
) -> Iterator[BoardUnderTest]:
    """Start or find the board that `--veplab-board` names. Its files are relative to `folder`."""
    if unknown := [need for need in needs if need not in _OF_KIND | _DESCRIBED]:
        known = ", ".join(_OF_KIND | _DESCRIBED)
        raise InputError(f"There is no capability {unknown[0]!r}. Choose from: {known}.")
    kind, _, file = name.partition(":")
    kind = kind if kind in ("sim", "emulator") else "port"
    for need in [*needs, *(["inputs"] if inputs else [])]:
        if need in _OF_KIND and kind not in _OF_KIND[need][0]:
            raise Skipped(f"{name} lacks {need}: {_OF_KIND[need][1]}.")
    with ExitStack() as stack:
        port, emulator, boot_s = name, None, BOOT_S
        path = folder / Path(file).expanduser() if file and kind != "port" else None
        if kind == "emulator":
            emulator = stack.enter_context(Emulator(inputs, path))
            port, baud = emulator.port, BAUD
        elif kind == "sim":
            simulator = stack.enter_context(SimulatorProcess(path))
            port, baud = simulator.port, BAUD
            boot_s = BOOT_S if simulator.has_boot_loader else 0
        with closing(Link(Connection(port, baud, boot_s=boot_s))) as link:
            description = handshake(link)
        for need in needs:
            if need in _DESCRIBED and not _DESCRIBED[need][0](description):
                raise Skipped(f"{name} lacks {need}: {_DESCRIBED[need][1]}.")
        yield BoardUnderTest(port, baud, description, emulator, boot_s)
