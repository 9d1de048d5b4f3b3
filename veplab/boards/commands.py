"""Checks that the board carries out good commands, and only those."""

from daq.front_end.board import offered, settings_in
from firmware_protocol.codec import encode
from firmware_protocol.messages import (
    Command,
    GetStatus,
    Ping,
    Pong,
    Reason,
    Refusal,
    Resend,
    Set,
    Setting,
    Start,
    Status,
    Unreadable,
)
from veplab.boards.probe import Probe, require

_UNASSIGNED_TYPE = 0x6F
_UNASSIGNED_SETTING = 127
_QUIET_S = 0.2
_DAMAGED_TAG = 0xFFFF


def status(probe: Probe) -> str:
    found = settings_in(probe.ask(GetStatus(0), Status))
    for setting, values in offered(probe.board).items():
        require(
            found[setting] in values,
            f"The status has {setting.name.lower()} = {found[setting]}, which is not listed.",
        )
    return "The settings in force are listed ones."


def ping(probe: Probe) -> str:
    for data in (b"", bytes(29), b"\xff" * 29, b"\r\n\x11\x13\x03\x1b\x7f\x80"):
        echo = probe.ask(Ping(0, data), Pong).data
        require(echo == data, f"Ping sent '{data.hex(' ')}' and got back '{echo.hex(' ')}'.")
    return "Up to 29 bytes come back unchanged."


def setting(which: Setting, probe: Probe) -> str:
    values = offered(probe.board)[which]
    for value in values:
        for reply in (probe.set(which, value), probe.ask(GetStatus(0), Status)):
            shown = settings_in(reply)[which]
            require(shown == value, f"After {value} was set, the status shows {shown}.")
    return f"Takes {', '.join(map(str, values))}."


def start(probe: Probe) -> str:
    capture = probe.start(probe.usual_rate_hz, first_index=12345)
    shown = (capture.status.streaming, capture.status.stream, capture.status.first_index)
    require(
        shown == (True, capture.start.stream, 12345),
        f"After Start the status has (streaming, stream, first_index) = {shown}.",
    )
    probe.listen(capture, 0.2)
    first = capture.live[0]
    require(first.index == 12345, f"The first sample has index {first.index}, not 12345.")
    require(first.boot_id == capture.status.boot_id, "Samples and status differ in boot_id.")
    reached = capture.reach
    again = probe.ask(capture.start, Status)
    require(
        again.streaming and capture.position(again.next_index) >= reached,
        "A repeated Start began the stream afresh.",
    )
    return "Starts at the index asked for, and a repeated Start changes nothing."


def stop(probe: Probe) -> str:
    probe.listen(probe.start(probe.usual_rate_hz), 0.05)
    require(not probe.stop().streaming, "After Stop the status still says streaming.")
    require(
        not probe.wait(lambda: probe.frames_since_reply, _QUIET_S), "Samples still come after Stop."
    )
    probe.stop()
    return "No samples follow, and a repeated Stop is acknowledged."


def refusals(probe: Probe) -> str:
    choices = offered(probe.board)
    stopped: list[tuple[Command | Unreadable, Reason]] = [
        (Unreadable(_UNASSIGNED_TYPE, bytes(2)), Reason.UNKNOWN),
        (Set(0, _UNASSIGNED_SETTING, 0), Reason.UNKNOWN),
        (Unreadable(0x04, b"\0\0\x01"), Reason.MALFORMED),
        *((Set(0, name, max(values) + 1), Reason.BAD_VALUE) for name, values in choices.items()),
        (Set(0, Setting.TEST_SIGNAL, 2), Reason.BAD_VALUE),
        (Start(0, stream=0), Reason.BAD_VALUE),
        (Start(0, stream=1, frame_samples=0), Reason.BAD_VALUE),
        (Resend(0, 1, 0, 1), Reason.WRONG_STREAM),
    ]
    _expect_refusals(probe, stopped)
    capture = probe.start(probe.usual_rate_hz)
    streaming: list[tuple[Command | Unreadable, Reason]] = [
        (Set(0, name, other), Reason.BUSY)
        for name, values in choices.items()
        for other in [v for v in values if v != settings_in(capture.status)[name]][:1]
    ]
    streaming.append((Resend(0, capture.start.stream + 1, 0, 1), Reason.WRONG_STREAM))
    _expect_refusals(probe, streaming)
    return f"{len(stopped) + len(streaming)} bad commands are refused, each for the right reason."


def _expect_refusals(probe: Probe, cases: list[tuple[Command | Unreadable, Reason]]) -> None:
    before = probe.ask(GetStatus(0), Status)
    for command, reason in cases:
        given = probe.ask(command, Refusal).reason
        require(given == reason, f"{command} was refused with reason {given}, not {reason:d}.")
    after = probe.ask(GetStatus(0), Status)
    require(
        (settings_in(after), after.streaming) == (settings_in(before), before.streaming),
        "A refused command changed the board's state.",
    )


def damaged_frames(probe: Probe) -> str:
    good = encode(Ping(_DAMAGED_TAG, b"abc"))
    damage = {
        "a wrong CRC": good.replace(b"abc", b"abd"),
        "half a frame": good[:6],
        "200 bytes of garbage": bytes(range(56, 256)),
    }
    for name, data in damage.items():
        probe.link.write(data)
        probe.ask(Ping(0), Pong)
        require(len(probe.replies) == 1, f"The board answered {name}.")
    return "Damaged frames are dropped, and the next good one is answered."
