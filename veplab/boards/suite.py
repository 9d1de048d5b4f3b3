"""The checks in their order, each with its remedy."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial

from daq.errors import InputError
from daq.front_end.board import settings_in
from daq.front_end.link import PATIENCE_S, Connection, Link, handshake
from firmware_protocol.messages import Setting, Status, Stop
from veplab.boards import commands, converter, impedance, streaming
from veplab.boards.probe import EMULATED_PATIENCE_S, Failed, Probe, Skipped
from veplab.boards.report import Report
from veplab.checklist import Check

_HANDSHAKE_REMEDY = "Answer Describe as docs/wire.md says, within 7 s of the port's opening."
_SET_REMEDY = "Accept every listed value, and show it in the status; or list fewer."
_STOP_REMEDY = "Stop the timer and drop unsent samples before acknowledging."
#: Each function returns what it found, or raises `Failed` or `Skipped`.
_CHECKS: dict[str, tuple[Callable[[Probe], str], str]] = {
    "status": (commands.status, "Boot with listed settings, and report them."),
    "ping": (
        commands.ping,
        "Return the data as it came, and put no translation or flow control on the line.",
    ),
    "set rate": (partial(commands.setting, Setting.RATE_HZ), _SET_REMEDY),
    "set gain": (partial(commands.setting, Setting.GAIN), _SET_REMEDY),
    "set low-pass": (partial(commands.setting, Setting.LOWPASS_HZ), _SET_REMEDY),
    "set notch": (partial(commands.setting, Setting.NOTCH_HZ), _SET_REMEDY),
    "start": (
        commands.start,
        "Count from first_index, and only acknowledge a Start for the running stream.",
    ),
    "stop": (commands.stop, _STOP_REMEDY),
    "refusals": (
        commands.refusals,
        "Validate a command before acting on it; docs/wire.md lists the reasons.",
    ),
    "damaged frames": (
        commands.damaged_frames,
        "Verify the CRC, drop what is too long, and begin anew at every zero.",
    ),
    "loss": (
        streaming.loss,
        "Try an idle computer, another cable or a lower baud; or list only lower rates.",
    ),
    "true rate": (
        streaming.true_rate,
        "Check the timer's divider and the CPU clock. For an emulator, give --emulated.",
    ),
    "latency": (
        streaming.latency,
        "Send each frame once it is full, and serve commands between frames.",
    ),
    "next tick": (
        streaming.next_tick,
        "Read next_index and next_in_us together, with interrupts off.",
    ),
    "resend": (
        streaming.resend,
        "Keep buffer_samples in a ring, and resend whatever of the range is still in it.",
    ),
    "index wrap": (
        streaming.index_wrap,
        "Hold indices in 32 unsigned bits, and compare them by their difference.",
    ),
    "test signal": (
        converter.amplitude,
        "Check those channels' amplifiers, the gain lines and the µV per count.",
    ),
    "stuck bits": (
        converter.stuck_bits,
        "Check the converter's data lines and the conversion to signed counts.",
    ),
    "impedance": (
        impedance.impedance,
        "Check the meter's circuit. End its current in time and at Stop and Start.",
    ),
}


def check_board(
    connection: Connection,
    *,
    wall_time: bool = True,
    progress: Callable[[Check], None] = lambda check: None,
) -> Report:
    """Test a board, and leave it stopped with the settings that it had.

    Without `wall_time` the board may be an emulator that is slower than real time. A port that
    cannot be opened raises InputError; all that the board gets wrong is in the report.
    """
    checks = []
    with closing(Link(connection)) as link:
        for check in _run_all(link, wall_time):
            checks.append(check)
            progress(check)
    return Report(tuple(checks), connection.port)


def _run_all(link: Link, wall_time: bool) -> Iterator[Check]:
    try:
        board = handshake(link, PATIENCE_S if wall_time else EMULATED_PATIENCE_S)
    except InputError as error:
        yield Check("handshake", "fail", str(error), _HANDSHAKE_REMEDY)
        yield from (Check(name, "skip", "No handshake.") for name in _CHECKS)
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
        for name, (check, remedy) in _CHECKS.items():
            if not alive:
                yield Check(name, "fail", "The board does not answer Stop.", _STOP_REMEDY)
                continue
            try:
                yield Check(name, "pass", check(probe))
            except Skipped as reason:
                yield Check(name, "skip", str(reason))
            except Failed as fault:
                yield Check(name, "fail", str(fault), remedy)
            alive = link.ask(Stop(0), probe.patience_s) is not None
    finally:
        if alive and isinstance(found, Status):
            _restore(probe, found)


def _restore(probe: Probe, found: Status) -> None:
    with suppress(Failed):
        probe.stop()
        for setting, value in settings_in(found).items():
            probe.set(setting, 0 if setting == Setting.TEST_SIGNAL else value)
