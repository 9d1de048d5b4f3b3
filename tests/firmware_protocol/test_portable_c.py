"""The firmware's portable part, compiled for this machine, against the Python codec."""

import ctypes
import random
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from protocol_examples import examples

from firmware_protocol.codec import Decoder, encode
from firmware_protocol.framing import MAX_MESSAGE, frame, unframe
from firmware_protocol.messages import (
    GetStatus,
    Impedances,
    MeasureImpedance,
    Ping,
    Pong,
    Reason,
    Refusal,
    Resend,
    Samples,
    Set,
    Start,
    Status,
    Stop,
    Unreadable,
)
from hil_sim.emulator.build import FIRMWARE_SOURCES

PORTABLE = FIRMWARE_SOURCES / "protocol"
SUPPORT = Path(__file__).parents[1] / "support"
SEND = ctypes.CFUNCTYPE(None, ctypes.c_uint8)
DEPTH = 400


class Receiver(ctypes.Structure):
    _fields_ = (
        ("plain", ctypes.c_void_p),
        ("capacity", ctypes.c_size_t),
        ("private", ctypes.c_uint8 * 32),
    )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "demo.so"
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"]
    sources = [*PORTABLE.glob("*.c"), SUPPORT / "demo_port.c"]
    subprocess.run(
        ["cc", *strict, "-O1", "-shared", "-fPIC", "-I", PORTABLE, *sources, "-o", path], check=True
    )
    return ctypes.CDLL(path)


def c_frame(library, message):
    sent = bytearray()
    buffer = ctypes.create_string_buffer(message, len(message) + 4)
    library.vep_send_frame(buffer, ctypes.c_size_t(len(message)), SEND(sent.append))
    return bytes(sent)


def c_messages(library, stream):
    plain = ctypes.create_string_buffer(MAX_MESSAGE + 4)
    receiver = ctypes.byref(Receiver(ctypes.addressof(plain), len(plain)))
    return [plain.raw[:size] for byte in stream if (size := library.vep_receive(receiver, byte))]


class DemoBoard:
    def __init__(self, library):
        self._library, self._sent = library, bytearray()
        self._hear = SEND(self._sent.append)
        ctypes.c_void_p.in_dll(library, "demo_hear").value = ctypes.cast(
            self._hear, ctypes.c_void_p
        ).value
        library.vep_boot(7)
        self.greeting = self.ask()

    def exchange(self, data=b"", ticks=0, polls=10_000):
        self._library.demo_tick(ctypes.c_uint32(ticks))
        self._library.demo_run(data, ctypes.c_size_t(len(data)), polls)
        sent = bytes(self._sent)
        self._sent.clear()
        return sent

    def ask(self, *commands, **options):
        return Decoder().feed(self.exchange(b"".join(map(encode, commands)), **options))


@pytest.fixture
def board(library):
    return DemoBoard(library)


def indices(messages, resent):
    frames = [m for m in messages if isinstance(m, Samples) and m.resent == resent]
    return [(f.index + row) % 2**32 for f in frames for row in range(f.count)]


def test_it_calls_no_allocator(library):
    listing = subprocess.check_output(["nm", "-D", "--undefined-only", library._name], text=True)
    needed = {line.split()[-1].split("@")[0] for line in listing.splitlines()}
    assert {name for name in needed if not name.startswith("_")} <= {"memcpy", "memset", "strlen"}


def test_documented_frames_go_both_ways(library):
    assert len(examples()) >= 12
    for _, message, framed in examples():
        assert c_frame(library, message) == framed
        assert c_messages(library, framed) == [message]


def test_documented_commands_get_the_documented_replies(board):
    shown = {type(message).__name__: framed for message, _, framed in examples()}
    assert board.greeting == [Status(0, 7, False, False, 1000, 10000, 100, 0)]
    assert board.exchange(shown["Describe"]) == shown["Description"]
    assert board.exchange(shown["Ping"]) == shown["Pong"]
    board.ask(Set(9, 1, 5000), Start(9, 1))
    assert board.exchange(shown["Set"]) == shown["Refusal"]
    board.ask(Stop(9), Set(9, 1, 1000))
    assert board.exchange(shown["Start"]) == shown["Status"]
    board.ask(Stop(9), Start(9, 258, first_index=1000, frame_samples=2))
    assert board.exchange(ticks=2) == shown["Samples"]
    board.ask(Stop(9), Start(9, 258, first_index=2**32 - 5))
    board.exchange(ticks=14)
    resent = Decoder().feed(board.exchange(shown["Resend"]))
    assert indices(resent, True) == [2**32 - 2, 2**32 - 1, 0, 1]
    replies = Decoder().feed(board.exchange(shown["GetStatus"] + shown["Stop"]))
    assert [(status.tag, status.streaming) for status in replies] == [(2, True), (7, False)]


def test_a_measurement_is_begun_once_and_gives_the_documented_reply(board):
    shown = {type(message).__name__: framed for message, _, framed in examples()}
    assert board.ask(MeasureImpedance(1)) == [Impedances(1, 0, False, bytes(12))]
    assert Decoder().feed(board.exchange(shown["MeasureImpedance"])) == [
        Impedances(8, 1, True, bytes(12))
    ]
    assert board.exchange(shown["MeasureImpedance"], ticks=1) == shown["Impedances"]


def test_no_current_flows_in_a_stream_or_after_stop(board):
    began, _, refusal, report = board.ask(
        MeasureImpedance(1, 1), Start(2, 1), MeasureImpedance(3, 2), MeasureImpedance(4)
    )
    assert (began.driving, refusal, report.driving) == (True, Refusal(3, Reason.BUSY), False)
    _, began, _, report = board.ask(Stop(5), MeasureImpedance(6, 2), Stop(7), MeasureImpedance(8))
    assert (began.driving, report.driving) == (True, False)


def damaged(data, chance):
    at = chance.randrange(len(data))
    byte = chance.choice([b"", b"\0", chance.randbytes(1), chance.randbytes(40)])
    return data[:at] + byte + data[at + chance.randrange(2) :]


@pytest.mark.parametrize("seed", range(4))
def test_the_codecs_agree_on_random_streams(library, seed):
    chance, stream = random.Random(seed), b""
    for _ in range(120):
        size = chance.choice([chance.randint(1, 40), chance.randint(248, 258), 504, MAX_MESSAGE])
        message = bytes(chance.choices(chance.choice([b"\0\1\xff", range(1, 256)]), k=size))
        assert c_frame(library, message) == frame(message)
        stream += damaged(frame(message), chance) if chance.random() < 0.4 else frame(message)
    expected = list(filter(None, map(unframe, stream.split(b"\0")[:-1])))
    assert 50 < len(expected) < 110
    assert c_messages(library, stream) == expected


def test_a_frame_may_end_after_a_full_run(library):
    message = bytes(range(1, 251))
    assert frame(message).endswith(b"\x01\0")
    assert c_messages(library, frame(message)[:-2] + b"\0") == [message]


def test_the_longest_command_is_taken_and_a_longer_one_dropped(board):
    assert board.ask(Ping(1, b"x" * 30), Ping(2, b"x" * 29)) == [Pong(2, b"x" * 29)]


def test_odd_commands(board):
    assert board.ask(Unreadable(0x02, b"\x05")) == [Refusal(0, Reason.MALFORMED)]
    assert board.ask(Set(3, 0, 0)) == [Refusal(3, Reason.UNKNOWN)]
    assert board.ask(Pong(4)) == []
    assert board.ask(Unreadable(0x02, b"\x05\0extra")) == [replace(board.greeting[0], tag=5)]


@pytest.mark.parametrize("first", [0, 2**31 - 300, 2**32 - 300])
def test_a_resend_gives_what_is_both_asked_for_and_held(board, first):
    chance, taken = random.Random(first), 0
    board.ask(Start(1, 1, first))
    for _ in range(60):
        taken += (ticks := chance.randrange(30))
        start = chance.choice([chance.randint(-20, taken + 20), -(2**30), 2**30])
        count = chance.choice([0, chance.randrange(500), 2**32 - 1])
        status, *frames = board.ask(Resend(2, 1, (first + start) % 2**32, count), ticks=ticks)
        oldest = max(taken - DEPTH, 0)
        due = range(max(start, oldest), min(start + count, taken))
        assert indices(frames, True) == [(first + number) % 2**32 for number in due]
        assert status.oldest_index == (first + oldest) % 2**32


def test_live_frames_go_ahead_of_a_resend_which_skips_what_is_overwritten(board):
    board.ask(Start(1, 1, frame_samples=10))
    board.exchange(ticks=DEPTH)
    assert indices(board.ask(Resend(2, 1, 0, DEPTH), polls=2), True) == list(range(8))
    frames = board.ask(ticks=100)
    assert indices(frames[:10], False) == list(range(DEPTH, DEPTH + 100))
    assert indices(frames, True) == list(range(100, DEPTH))


@pytest.mark.parametrize("command", [Stop(3), Resend(3, 1, 0, 0), Start(3, 2)])
def test_a_resend_is_cancelled(board, command):
    board.ask(Start(1, 1, frame_samples=10))
    board.exchange(ticks=DEPTH)
    board.ask(Resend(2, 1, 0, DEPTH), polls=2)
    assert [type(message) for message in board.ask(command)] == [Status]


def test_a_stream_outlasts_its_32_bit_count(board):
    board.ask(Start(1, 1, first_index=5, frame_samples=8))
    for _ in range(3):
        board.exchange(ticks=2**30)
    board.exchange(ticks=2**30 - 8)
    assert indices(board.ask(ticks=16), False) == [(n + 5) % 2**32 for n in range(-8, 8)]
    assert board.ask(GetStatus(2))[0].oldest_index == (13 - DEPTH) % 2**32
