import tracemalloc
import zlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from protocol_examples import examples

from firmware_protocol.codec import Decoder, encode, line_size
from firmware_protocol.description import Description, Gain, flaws
from firmware_protocol.framing import MAX_MESSAGE, frame, unframe
from firmware_protocol.messages import Ping, Reason, Samples, Stop, Unreadable, index_distance
from firmware_protocol.samples import pack_samples, unpack_samples

BOARD = Description(channels=2, bits=8, buffer_samples=0, rates_hz=(1000,), gains=(Gain(1, 0.1),))
EXAMPLES = examples()


def decode(*chunks):
    decoder = Decoder()
    return [message for chunk in chunks for message in decoder.feed(chunk)], decoder.bad_frames


def test_the_docs_show_every_message():
    # Eight commands, five replies and Samples.
    assert len({plain[0] for _, plain, _ in EXAMPLES}) == 14


@pytest.mark.parametrize(("message", "plain", "framed"), EXAMPLES, ids=lambda v: type(v).__name__)
def test_documented_examples(message, plain, framed):
    assert encode(message) == frame(plain) == framed
    assert decode(framed) == decode(*(bytes([byte]) for byte in framed)) == ([message], 0)


@given(st.lists(st.sampled_from([0, 1, 253, 254, 255, 508]), min_size=1, max_size=2), st.binary())
def test_frames_follow_the_documented_recipe(runs, tail):
    message = (b"\0".join(b"\x07" * run for run in runs) + tail + b"\1")[:MAX_MESSAGE]
    framed = frame(message)
    assert framed[0] == framed[-1] == 0 and 0 not in framed[1:-1]
    rest, plain = framed[1:-1], b""
    while rest:
        plain, rest = plain + rest[1 : rest[0]] + b"\0" * (rest[0] < 255), rest[rest[0] :]
    assert plain[:-1] == message + zlib.crc32(message).to_bytes(4, "little")
    assert unframe(framed[1:-1]) == message


def test_a_frame_may_end_straight_after_a_full_run():
    message = b"\x07" * 250
    assert frame(message)[-2:] == b"\1\0"
    assert unframe(frame(message)[1:-2]) == message


@given(
    st.lists(st.tuples(st.binary(max_size=1500), st.sampled_from(EXAMPLES)), max_size=6),
    st.lists(st.integers(0, 3000)),
)
def test_every_frame_is_found_after_garbage_however_it_is_chunked(parts, cuts):
    data = b"".join(garbage + framed for garbage, (_, _, framed) in parts)
    whole = decode(data)
    assert whole[0] == [message for _, (message, _, _) in parts]
    assert decode(*(data[a:b] for a, b in pairwise([0, *sorted(cuts), None]))) == whole


def test_no_flipped_bit_gives_a_wrong_message():
    for message, _, framed in EXAMPLES:
        for bit in range(8 * len(framed)):
            damaged = (int.from_bytes(framed) ^ 1 << bit).to_bytes(len(framed))
            found, _ = decode(damaged, encode(Stop(9)))
            assert found in ([Stop(9)], [message, Stop(9)])


def test_endless_garbage_takes_no_memory():
    decoder, garbage = Decoder(), b"\x55" * 4096
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(garbage)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000
    assert (decoder.feed(encode(Stop(1))), decoder.bad_frames) == ([Stop(1)], 1)


def test_what_a_later_version_adds_is_passed_over():
    described = unframe(encode(BOARD)[1:-1])
    found, _ = decode(
        frame(b"\x06\x07\x00more"), frame(described + b"\xc8\x02hi"), frame(b"\x55\x07\x00")
    )
    assert found == [Stop(7), BOARD, Unreadable(0x55, b"\x07\x00", Reason.UNKNOWN)]
    assert found[2].tag == 7


@given(st.sampled_from([plain[0] for _, plain, _ in EXAMPLES]), st.binary(max_size=80))
def test_any_intact_frame_gives_one_message(kind, body):
    (message,), _ = decode(frame(bytes([kind]) + body))
    if len(body) < 2:
        assert (message.reason, message.tag) == (Reason.MALFORMED, 0)


@pytest.mark.parametrize("message", [Stop(1 << 16), Ping(1, bytes(MAX_MESSAGE))])
def test_what_does_not_fit_is_refused(message):
    with pytest.raises(ValueError):
        encode(message)


@pytest.mark.parametrize(
    ("bits", "counts", "packed"),
    [
        (8, [127, -128], "7f 80"),
        (12, [2047, -2048], "ff07 00f8"),
        (24, [0x123456, -2], "563412 feffff"),
        (32, [1, -(2**31)], "01000000 00000080"),
    ],
)
def test_sample_widths(bits, counts, packed):
    board, data = replace(BOARD, bits=bits), bytes.fromhex(packed + "02") * 3
    assert pack_samples(board, [counts] * 3, [2] * 3) == data
    found, digital = unpack_samples(board, data)
    np.testing.assert_array_equal(found, [counts] * 3)
    assert list(digital) == [2] * 3


def test_line_size():
    samples = Samples(1, 1, 0, 7, False, bytes(91))
    assert line_size(samples) == len(encode(samples))


def test_index_distance_across_the_wrap():
    assert (index_distance(2**32 - 2, 3), index_distance(3, 2**32 - 2)) == (5, -5)


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"channels": 0},
        {"bits": 33},
        {"rates_hz": ()},
        {"rates_hz": (0,)},
        {"gains": ()},
        {"gains": (Gain(1, float("nan")),)},
        {"labels": ("Oz",)},
        {"labels": ("Oz", "Oz")},
        {"labels": ("Oz", "trigger")},
        {"labels": ("Oz", "O\n1")},
    ],
)
def test_unusable_descriptions(change):
    (received,), _ = decode(encode(replace(BOARD, **change)))
    assert (len(flaws(BOARD)), len(flaws(received))) == (0, 1)
