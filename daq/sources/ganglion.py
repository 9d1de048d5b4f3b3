"""The electrodes' impedance from an OpenBCI Ganglion.

Told "z", BrainFlow starts and stops the board's measurement in place of its stream, until it is
told "Z". The board takes its four inputs and then its reference in turn, each against the ground
electrode, and gives whole kΩ. It also ends the current when it starts to stream or loses its radio.
"""

import math
import time
from collections.abc import Sequence

import numpy as np

from daq.errors import BrokeOff
from daq.sources.brainflow_board import BrainFlowBoard

_PATIENCE_S = 6.0
_POLL_S = 0.02
# The firmware's calibration is a polynomial, which runs away at an open input.
_RANGE_KOHM = 1000


def impedances(board: BrainFlowBoard, names: Sequence[str | None]) -> dict[str, float]:
    """Ohms by name. `names` are those of the four channels, and last that of the reference."""
    rows = board.layout["resistance_channels"]
    kohms = np.zeros(len(rows))  # A row holds 0 until its first reading, and then its latest.
    board.command("z")
    try:
        board.start()
        deadline = time.monotonic() + _PATIENCE_S
        while not kohms[-1] and time.monotonic() < deadline:
            time.sleep(_POLL_S)
            if len(table := board.take()):
                kohms = table[-1, rows]
    finally:
        board.stop()
        board.command("Z")
    found = {
        name: float(kohm) * 1e3 if kohm <= _RANGE_KOHM else math.inf
        for name, kohm in zip(names, kohms, strict=True)
        if name and kohm > 0
    }
    if not found:
        raise BrokeOff(
            "The Ganglion gave no impedance. Check its power, its range and the ground electrode, "
            "and measure again."
        )
    return found
