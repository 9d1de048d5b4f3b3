"""The check that a board measures impedance, and drives no current while it streams."""

from firmware_protocol.description import Meter
from firmware_protocol.messages import (
    NOT_MEASURED,
    OPEN,
    Impedances,
    MeasureImpedance,
    Reason,
    Refusal,
    Start,
    Status,
)
from veplab.boards.probe import Probe, Skipped, require

_MOST_CURRENT_NA = 10_000
_POLL_S = 0.05
_LATE_S = 0.5


def impedance(probe: Probe) -> str:
    if not (meter := probe.board.meter):
        raise Skipped("The board does not measure impedance.")
    require(
        meter.current_na <= _MOST_CURRENT_NA,
        f"It declares {meter.current_na / 1e3:g} µA, and the limit is {_MOST_CURRENT_NA / 1e3:g}.",
    )
    ohms = _measure(probe, meter)
    _begin(probe)
    probe.stop()
    require(not _report(probe).driving, "The current stays on after Stop.")
    running = _begin(probe)
    # Not `probe.start`, whose own Stop would switch the current off.
    probe.ask(Start(0, stream=0xFFFF), Status)
    require(not _report(probe).driving, "The current stays on after Start.")
    reason = probe.ask(MeasureImpedance(0, running.next_measurement), Refusal).reason
    require(
        reason == Reason.BUSY,
        f"MeasureImpedance in a stream was refused with reason {reason}, not 4.",
    )
    require(not _report(probe).driving, "A refused MeasureImpedance switched the current on.")
    kohms = [each / 1e3 for each in ohms if each != OPEN]
    found = f"{min(kohms):.1f} to {max(kohms):.1f} kΩ" if kohms else "all open"
    return f"{len(ohms)} electrodes, {found}. No current while streaming."


def _measure(probe: Probe, meter: Meter) -> list[int]:
    reply = first = _begin(probe)
    patience_s = _LATE_S if probe.wall_time else probe.patience_s
    deadline = probe.link.now() + meter.duration_ms / 1e3 + patience_s
    while reply.driving:
        probe.wait(lambda: False, _POLL_S)
        is_late = probe.link.now() > deadline
        reply = _report(probe)
        require(
            not (is_late and reply.driving),
            f"The current is still on after the declared {meter.duration_ms} ms.",
        )
    again = probe.ask(MeasureImpedance(0, first.measurement), Impedances)
    require(not again.driving, "A repeated MeasureImpedance began a new measurement.")
    size = 4 * (probe.board.channels + 1)
    require(len(reply.data) == size, f"The impedances take {len(reply.data)} bytes, not {size}.")
    ohms = [each for each in reply.ohms if each != NOT_MEASURED]
    require(ohms, "No electrode was measured.")
    require(
        all(each <= meter.range_ohms or each == OPEN for each in ohms),
        f"A reading is beyond the declared range of {meter.range_ohms} ohms.",
    )
    return ohms


def _begin(probe: Probe) -> Impedances:
    number = _report(probe).next_measurement
    reply = probe.ask(MeasureImpedance(0, number), Impedances)
    require(
        (reply.measurement, reply.driving) == (number, True),
        "MeasureImpedance began no measurement.",
    )
    return reply


def _report(probe: Probe) -> Impedances:
    return probe.ask(MeasureImpedance(0), Impedances)
