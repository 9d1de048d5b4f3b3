"""One measurement of the electrodes' impedance, on a board that is stopped."""

import math
from collections.abc import Sequence

from daq.errors import BrokeOff
from daq.front_end.link import PATIENCE_S, SILENT_AFTER_S, Link
from firmware_protocol.description import Meter
from firmware_protocol.messages import NOT_MEASURED, Impedances, MeasureImpedance, Stop

_POLL_S = 0.05
_REPLY_S = 2.0
_TEST_IT = "Test the board with `veplab check`."


def measure(link: Link, meter: Meter, names: Sequence[str | None]) -> dict[str, float]:
    """Ohms by name. `names` are those of the channels, and last that of the reference."""
    try:
        readings = _finished(link, meter).ohms
    except BaseException:
        # A board that this does not reach switches the current off by itself.
        link.ask(Stop(0), SILENT_AFTER_S)
        raise
    if len(readings) != len(names):
        raise BrokeOff(f"{len(readings)} impedances came for {len(names)} electrodes. {_TEST_IT}")
    found = {
        name: float(ohms) if ohms <= meter.range_ohms else math.inf
        for name, ohms in zip(names, readings, strict=True)
        if name and ohms != NOT_MEASURED
    }
    if not found:
        raise BrokeOff(f"The board measured no electrode. Check its meter's circuit. {_TEST_IT}")
    return found


def _finished(link: Link, meter: Meter) -> Impedances:
    connection = link.reconnections

    def ask(measurement: int = 0) -> Impedances:
        reply = link.ask(MeasureImpedance(0, measurement), _REPLY_S)
        # After a replug it may be another board that answers.
        if reply is None or link.reconnections != connection:
            raise BrokeOff(
                f"The board on {link.wiring.port} was lost while it measured impedance. "
                "Check its cable and power, and measure again."
            )
        if not isinstance(reply, Impedances):
            raise BrokeOff(f"The board refused to measure impedance. {_TEST_IT}")
        return reply

    # Under the number that it had last, the board would only repeat its old readings.
    number = ask().next_measurement
    reply = ask(number)
    deadline = link.now() + meter.duration_ms / 1e3 + PATIENCE_S
    while reply.driving:
        if link.now() > deadline:
            raise BrokeOff(f"The board's measurement of impedance does not end. {_TEST_IT}")
        link.receive(_POLL_S)
        reply = ask()
    if reply.measurement != number:
        raise BrokeOff(
            "The board was reset while it measured impedance. Check its power, and measure again."
        )
    return reply
