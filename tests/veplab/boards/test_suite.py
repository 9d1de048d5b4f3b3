from dataclasses import replace
from itertools import count
from xml.etree import ElementTree

import pytest
from tampered_board import TamperedBoard, drop, on_counts, where

from daq.front_end import FrontEnd
from daq.front_end.link import Connection, Link, handshake
from firmware_protocol.codec import encode
from firmware_protocol.description import Description, Gain, Meter
from firmware_protocol.messages import (
    GetStatus,
    Impedances,
    MeasureImpedance,
    Ping,
    Pong,
    Reason,
    Refusal,
    Samples,
    Set,
    Setting,
    Start,
    Status,
    Stop,
)
from veplab.boards.impedance import impedance
from veplab.boards.probe import Failed, Probe
from veplab.boards.report import Report
from veplab.boards.suite import check_board
from veplab.checklist import Check


def results(board, **options):
    report = check_board(Connection("virtual", **board.wiring), **options)
    return {check.name: check for check in report.checks}


def named(found, result):
    return {name for name, check in found.items() if check.result == result}


def ignores(setting):
    return TamperedBoard(
        to_board=where(Set, lambda m: GetStatus(m.tag), lambda m: m.setting == setting)
    )


def restarts_on_every_start():
    return TamperedBoard(to_board=where(Start, lambda m: [Stop(0xFFFE), m]))


def sends_a_frame_after_stop():
    last = []

    def rule(message):
        if isinstance(message, Samples):
            last[:] = [message]
        stopped = isinstance(message, Status) and not message.streaming
        return [message, *last] if stopped else message

    return TamperedBoard(rule)


def skips_the_crc():
    board = TamperedBoard()
    board.on_damage = lambda data: encode(Ping(0xFFFF, b"abd"))
    return board


def loses_frames_at_5_khz():
    frames = count()
    return TamperedBoard(where(Samples, drop, lambda m: m.count == 35 and next(frames) == 100))


def counts_in_31_bits():
    return TamperedBoard(where(Samples, lambda m: replace(m, index=m.index % 2**31)))


def drives_on_after(kind):
    """Its current, once on, outlasts a command of that kind."""
    stuck = []

    def to_board(command):
        if isinstance(command, MeasureImpedance) and command.measurement:
            stuck[:] = [False]
        elif isinstance(command, Start | Stop) and stuck:
            stuck[:] = [isinstance(command, kind)]
        return command

    return TamperedBoard(where(Impedances, {"driving": True}, lambda m: any(stuck)), to_board)


def measures_while_streaming():
    def accept(refusal):
        return Impedances(refusal.tag, 9, True, bytes(52))

    return TamperedBoard(where(Refusal, accept, lambda m: m.reason == Reason.BUSY))


def weak_channel(counts):
    counts[:, 3] = counts[:, 3] * 0.8


def stuck_bit(counts):
    counts[:, 1] |= 2


FAULTS = [
    ("handshake", "version is 2", lambda: TamperedBoard(where(Description, {"version": 2}))),
    ("status", "notch_hz = 55", lambda: TamperedBoard(where(Status, {"notch_hz": 55}))),
    (
        "ping",
        "got back",
        lambda: TamperedBoard(where(Pong, lambda m: replace(m, data=m.data.replace(b"\x11", b"")))),
    ),
    ("set rate", "250 was set", lambda: ignores(Setting.RATE_HZ)),
    ("set gain", "1000 was set", lambda: ignores(Setting.GAIN)),
    ("set low-pass", "10 was set", lambda: ignores(Setting.LOWPASS_HZ)),
    ("set notch", "50 was set", lambda: ignores(Setting.NOTCH_HZ)),
    ("start", "afresh", restarts_on_every_start),
    ("start", "first_index", lambda: TamperedBoard(to_board=where(Start, {"first_index": 0}))),
    ("stop", "still come", sends_a_frame_after_stop),
    ("stop", "streaming", lambda: TamperedBoard(to_board=where(Stop, lambda m: GetStatus(m.tag)))),
    ("refusals", "no reply", lambda: TamperedBoard(where(Refusal, drop))),
    ("refusals", "reason 1, not 2", lambda: TamperedBoard(where(Refusal, {"reason": 1}))),
    ("damaged frames", "wrong CRC", skips_the_crc),
    ("loss", "5000 Hz sample 3535 came where 3500", loses_frames_at_5_khz),
    ("loss", "bytes of data", lambda: TamperedBoard(where(Samples, {"data": b"abc"}))),
    ("true rate", "%", lambda: TamperedBoard(crystal_ppm=-10_000)),
    ("latency", "64.0 ms", lambda: TamperedBoard(usb_batch_ms=64)),
    ("next tick", "had already come", lambda: TamperedBoard(where(Status, {"next_index": 0}))),
    ("next tick", "µs apart", lambda: TamperedBoard(where(Status, {"next_in_us": 2000}))),
    ("resend", "not resent", lambda: TamperedBoard(where(Samples, drop, lambda m: m.resent))),
    (
        "resend",
        "differ",
        lambda: TamperedBoard(
            where(Samples, lambda m: replace(m, data=m.data[::-1]), lambda m: m.resent)
        ),
    ),
    (
        "resend",
        "oldest held",
        lambda: TamperedBoard(where(Description, {"buffer_samples": 900}), buffer_samples=300),
    ),
    ("index wrap", "", counts_in_31_bits),
    ("test signal", "amplitude: Iz 7", lambda: TamperedBoard(on_counts(weak_channel))),
    (
        "test signal",
        "Oz 199%",
        lambda: TamperedBoard(where(Description, {"gains": (Gain(10000, 4.0),)})),
    ),
    ("stuck bits", "O1 bit 1 stays 1.", lambda: TamperedBoard(on_counts(stuck_bit))),
    ("impedance", "stays on after Start", lambda: drives_on_after(Start)),
]
METER_FAULTS = {
    "stays on after Stop": lambda: drives_on_after(Stop),
    "MeasureImpedance got Impedances, not a Refusal": measures_while_streaming,
    "still on after the declared 500 ms": lambda: TamperedBoard(
        where(Impedances, {"driving": True})
    ),
    "began no measurement": lambda: TamperedBoard(
        to_board=where(MeasureImpedance, {"measurement": 0})
    ),
    "48 bytes, not 52": lambda: TamperedBoard(where(Impedances, {"data": b"\1" * 48})),
    "No electrode": lambda: TamperedBoard(where(Impedances, {"data": bytes(52)})),
    "declared range": lambda: TamperedBoard(where(Impedances, {"data": b"\1" * 52})),
    "declares 50 µA": lambda: TamperedBoard(where(Description, {"meter": Meter(30, 50_000, 1, 1)})),
}


@pytest.mark.parametrize("detail", METER_FAULTS)
def test_a_faulty_meter_fails_its_check(detail):
    link = Link(Connection("virtual", **METER_FAULTS[detail]().wiring))
    with pytest.raises(Failed, match=detail):
        impedance(Probe(link, handshake(link), wall_time=True))


@pytest.mark.parametrize(("name", "detail", "faulty"), FAULTS, ids=[f[0] for f in FAULTS])
def test_a_faulty_board_fails_its_check(name, detail, faulty):
    check = results(faulty())[name]
    assert (check.result, bool(check.remedy)) == ("fail", True)
    assert detail in check.detail


@pytest.mark.parametrize(
    "board",
    [{}, {"usb_batch_ms": 16, "buffer_samples": 400, "crystal_ppm": 3000}, {"bits": 24}],
    ids=["default", "small", "wide"],
)
def test_a_good_board_passes_and_every_check_has_a_faulty_board(board):
    assert named(results(TamperedBoard(**board)), "pass") == {name for name, _, _ in FAULTS}


def test_a_computer_that_stalls_as_a_stream_begins_blames_no_board():
    def stall(frame):
        board.rig.sleep(0.8)
        return frame

    board = TamperedBoard(where(Samples, stall, lambda m: (m.count, m.index) == (35, 0)))
    assert not named(results(board), "fail")


def test_what_a_board_lacks_is_skipped():
    plain = where(Description, {"calibrator": None})
    found = results(TamperedBoard(plain, buffer_samples=0, measures_impedance=False))
    assert named(found, "skip") == {"resend", "test signal", "stuck bits", "impedance"}
    assert not named(found, "fail")


def test_an_emulator_is_checked_by_its_own_time():
    def slow():
        board = TamperedBoard(buffer_samples=400)
        board.wiring["clock"] = lambda: 8 * board.rig.now()
        board.wiring["boot_s"] = 0
        return board

    assert named(results(slow()), "fail") == {"true rate", "latency", "impedance"}
    found = results(slow(), wall_time=False)
    assert (named(found, "fail"), named(found, "skip")) == (set(), {"true rate", "latency"})


def test_a_silent_port_fails_within_ten_seconds():
    board = TamperedBoard(drop)
    began = board.rig.now()
    found = results(board)
    assert board.rig.now() - began < 10
    assert "silent" in found["handshake"].detail
    assert (named(found, "fail"), named(found, "pass")) == ({"handshake"}, set())


def test_a_board_that_dies_midway_fails_without_a_long_wait():
    board = TamperedBoard(faults=[{"kind": "unplug", "at_s": 3, "duration_s": 1000}])
    began = board.rig.now()
    assert {"loss", "stuck bits"} <= named(results(board), "fail")
    assert board.rig.now() - began < 15


def test_the_board_is_left_as_it_was():
    board = TamperedBoard()
    with FrontEnd("virtual", **board.wiring) as source:
        source.configure(rate_hz=500, gain=5000, lowpass_hz=70, notch_hz=50)
        before = source.info
    results(board)
    with FrontEnd("virtual", **board.wiring) as source:
        assert source.info == before


def test_junit_keeps_a_boards_text_as_text():
    checks = (Check("a", "fail", '<b>"\x01', "Mend it."), Check("b", "skip", "None."))
    suite = ElementTree.fromstring(Report(checks, "COM3").as_junit().encode())[0]
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["2", "1", "1"]
    assert suite.find("testcase/failure").get("message") == '<b>"\ufffd'
