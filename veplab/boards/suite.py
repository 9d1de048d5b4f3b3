"""The checks in their order, each with its remedy."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import cache, partial

from daq import lsl
from daq.errors import InputError
from daq.front_end.board import settings_in
from daq.front_end.link import BOOT_S, PATIENCE_S, Connection, Link, handshake
from daq.front_end.port import OpenPort, open_serial
from firmware_protocol.messages import BAUD, Setting, Status, Stop
from veplab.boards import commands, converter, impedance, streaming
from veplab.boards.probe import EMULATED_PATIENCE_S, Failed, Probe, Skipped
from veplab.boards.report import Report
from veplab.checklist import Check

_Check = Callable[[Probe], str]
_SET_REMEDY = "Accept every listed value, and show it in the status; or list fewer."
_REMEDIES = {
    "handshake": "Answer Describe as docs/protocol.md says, within 7 s of the port's opening.",
    "status": "Boot with listed settings, and report them.",
    "ping": "Return the data as it came, and put no translation or flow control on the line.",
    "set rate": _SET_REMEDY,
    "set gain": _SET_REMEDY,
    "set low-pass": _SET_REMEDY,
    "set notch": _SET_REMEDY,
    "start": "Count from first_index, and only acknowledge a Start for the running stream.",
    "stop": "Stop the timer and drop unsent samples before acknowledging.",
    "refusals": "Validate a command before acting on it; docs/protocol.md lists the reasons.",
    "damaged frames": "Verify the CRC, drop what is too long, and begin anew at every zero.",
    "loss": "Try an idle computer, another cable or a lower baud; or list only lower rates.",
    "true rate": "Check the timer's divider and the CPU clock. For an emulator, give --emulated.",
    "latency": "Send each frame once it is full, and serve commands between frames.",
    "next tick": "Read next_index and next_in_us together, with interrupts off.",
    "resend": "Keep buffer_samples in a ring, and resend whatever of the range is still in it.",
    "index wrap": "Hold indices in 32 unsigned bits, and compare them by their difference.",
    "test signal": "Check those channels' amplifiers, the gain lines and the µV per count.",
    "stuck bits": "Check the converter's data lines and the conversion to signed counts.",
    "impedance": "Check the meter's circuit. End its current in time and at Stop and Start.",
}


def check_board(
    port: str,
    *,
    baud: int = BAUD,
    wall_time: bool = True,
    progress: Callable[[Check], None] = lambda outcome: None,
    clock: Callable[[], float] = lsl.now,
    sleep: Callable[[float], None] = time.sleep,
    open_port: OpenPort = open_serial,
    boot_s: float = BOOT_S,
) -> Report:
    """Test the board on `port`, and leave it stopped with the settings that it had.

    Without `wall_time` the board may be an emulator that is slower than real time. A port that
    cannot be opened raises InputError; all that the board gets wrong is in the report.
    """
    outcomes = []
    with closing(Link(Connection(port, baud, clock, sleep, open_port, boot_s))) as link:
        for outcome in _outcomes(link, wall_time):
            outcomes.append(outcome)
            progress(outcome)
    return Report(port, tuple(outcomes))


def _checks(probe: Probe) -> dict[str, _Check]:
    trials = cache(partial(streaming.try_every_rate, probe))
    recordings = cache(partial(converter.record_test_signal, probe))
    return {
        "status": commands.status,
        "ping": commands.ping,
        "set rate": partial(commands.setting, Setting.RATE_HZ),
        "set gain": partial(commands.setting, Setting.GAIN),
        "set low-pass": partial(commands.setting, Setting.LOWPASS_HZ),
        "set notch": partial(commands.setting, Setting.NOTCH_HZ),
        "start": commands.start,
        "stop": commands.stop,
        "refusals": commands.refusals,
        "damaged frames": commands.damaged_frames,
        "loss": partial(streaming.loss, trials),
        "true rate": partial(streaming.true_rate, trials),
        "latency": streaming.latency,
        "next tick": streaming.next_tick,
        "resend": streaming.resend,
        "index wrap": streaming.index_wrap,
        "test signal": partial(converter.amplitude, recordings),
        "stuck bits": partial(converter.stuck_bits, recordings),
        "impedance": impedance.impedance,
    }


def _outcomes(link: Link, wall_time: bool) -> Iterator[Check]:
    try:
        board = handshake(link, PATIENCE_S if wall_time else EMULATED_PATIENCE_S)
    except InputError as error:
        yield _failure("handshake", str(error))
        yield from (Check(name, "skip", "No handshake.") for name in list(_REMEDIES)[1:])
        return
    yield Check(
        "handshake",
        "pass",
        f"{board.name!r}, serial {board.serial!r}: {board.channels} channels of {board.bits} bits"
        f"{', simulated' if board.simulated else ''}.",
    )
    probe = Probe(link, board, wall_time)
    found = link.ask(Stop(0), probe.patience_s)
    alive = found is not None
    try:
        for name, check in _checks(probe).items():
            if not alive:
                yield Check(name, "fail", "The board does not answer Stop.", _REMEDIES["stop"])
                continue
            yield _run(name, check, probe)
            alive = link.ask(Stop(0), probe.patience_s) is not None
    finally:
        if alive and isinstance(found, Status):
            _restore(probe, found)


def _run(name: str, check: _Check, probe: Probe) -> Check:
    try:
        return Check(name, "pass", check(probe))
    except Skipped as reason:
        return Check(name, "skip", str(reason))
    except Failed as fault:
        return _failure(name, str(fault))


def _failure(name: str, detail: str) -> Check:
    return Check(name, "fail", detail, _REMEDIES[name])


def _restore(probe: Probe, found: Status) -> None:
    with suppress(Failed):
        probe.stop()
        for setting, value in settings_in(found).items():
            probe.set(setting, 0 if setting == Setting.TEST_SIGNAL else value)
