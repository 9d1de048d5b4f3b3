import numpy as np
import pytest

from daq.lsl import Channel, Stream
from daq.marker_codes import CodeReader


def read(samples, *, chunk=100, labels=("",), type="Markers", rate_hz=0.0, period_s=None):
    samples = np.asarray(samples).reshape(len(samples), -1)
    stream = Stream("m", type, len(labels), rate_hz, is_text=samples.dtype.kind == "S")
    reader = CodeReader(stream, [Channel(label) for label in labels])
    period_s = period_s or 1 / (rate_hz or 1)
    times = np.arange(len(samples)) * period_s
    pieces = (slice(at, at + chunk) for at in range(0, len(samples), chunk))
    markers = [marker for piece in pieces for marker in reader.read(samples[piece], times[piece])]
    return [(round(each.time / period_s), each.code) for each in markers + reader.finish()]


def test_numbers_are_spelled_as_people_type_them():
    values = np.array([1.0, 0, -3, 0.1, np.nan], np.float32)
    assert read(values) == [(0, "1"), (1, "0"), (2, "-3"), (3, "0.1")]


def test_text_becomes_one_clean_line():
    values = [b" left\r\n", b"", b"2.0", "größe".encode(), "größe".encode("cp1252"), b"v1.0"]
    assert read(values) == [(0, "left"), (2, "2"), (3, "größe"), (4, "größe"), (5, "v1.0")]


@pytest.mark.parametrize("chunk", [1, 3, 100])
def test_a_regular_stream_marks_changes_to_a_value_other_than_zero(chunk):
    levels = [7, 7, 0, 1, 1, 1, 2, 0, np.nan, np.nan, 2]
    assert read(levels, chunk=chunk, rate_hz=100) == [(3, "1"), (6, "2"), (10, "2")]


def test_a_regular_stream_of_text_rests_on_blank_or_zero():
    assert read([b"", b"go", b"go", b"0", b"go"], rate_hz=10) == [(1, "go"), (4, "go")]


@pytest.mark.parametrize("codes", [[1, 1, 2, 2, 1] * 4, [b"go"] * 3, [5]])
@pytest.mark.parametrize("rate_hz", [2, 100, 10_000])
def test_a_stream_that_only_claims_a_rate_loses_no_repeated_code(codes, rate_hz):
    assert len(read(codes, chunk=1, rate_hz=rate_hz, period_s=0.5)) == len(codes)


def test_a_marker_is_not_held_back_by_a_stream_that_falls_silent():
    reader = CodeReader(Stream("m", "Markers", 1, 100.0), [Channel()])
    found = reader.read(np.array([[0]] * 50 + [[4]]), np.arange(51) / 100)
    found += [each for _ in range(5) for each in reader.read(np.empty((0, 1)), np.empty(0))]
    assert [(marker.code, marker.time) for marker in found] == [("4", 0.5)]


def test_one_hot_annotations_take_their_channels_name():
    found = read([[0, -1], [0.5, 0]], labels=("rt", "square"), type="annotations")
    assert found == [(0, "square"), (1, "rt")]


def test_the_code_comes_from_the_channel_that_is_named_so():
    assert read([[0.31, 4]], labels=("Reaction", "Trigger")) == [(0, "4")]


@pytest.mark.parametrize("chunk", [1, 100])
def test_where_each_event_has_a_channel_that_names_it(chunk):
    labels, hot = ("left", "right", "full"), np.eye(4)[:, 1:]
    expected = [(0, "right"), (1, "left"), (3, "full")]
    assert read(hot[[2, 1, 0, 3]], chunk=chunk, labels=labels) == expected
    lines = hot[[0, 0, 2, 2, 0, 0, 1, 1, 0, 0]]
    assert read(lines, chunk=chunk, labels=labels, rate_hz=100) == [(2, "right"), (6, "left")]
    assert read([[1, 0], [2, 0.5]], labels=("code", "contrast")) == [(0, "1"), (1, "2")]
