"""One line gives the same events from a file, among a source's samples, and as a marker stream."""

from pathlib import Path

import numpy as np
import pytest

from daq.files.stored import FileChannel, Stored, from_array
from daq.files.triggers import trigger_events
from daq.lsl import Channel, Stream
from daq.marker_codes import CodeReader
from daq.triggers import TriggerLine

RATE = 1000
ONSETS = 1500 + 500 * np.arange(20)
NOISE = np.random.default_rng(0).normal(0, 1, 12_000)


def pulses(length=10, rise=1):
    line = np.zeros(12_000)
    for onset in ONSETS:
        line[onset : onset + length] = 1
    return np.convolve(line, np.ones(rise) / rise, "same")


def held(codes):
    return np.append(0, codes)[np.searchsorted(ONSETS, np.arange(12_000), "right")]


LINES = {
    "digital": (pulses(), "1"),
    "one sample long": (5 * pulses(1), "5"),
    "another line rests high": (8 + pulses(), "9"),
    "analogue": (3.3 * pulses() + 0.02 * NOISE, "1"),
    "analogue, in volts of EEG": (2e-3 * pulses(100) + 0.1 + 1e-5 * NOISE, "1"),
    "analogue, going down": (5 - 5 * pulses() + 0.05 * NOISE, "1"),
    "slow and noisy": (pulses(60, 15) + 0.04 * NOISE, "1"),
    "a converter's counts": (np.rint(512 + 300 * pulses() + 0.7 * NOISE), "1"),
    "bouncing as it falls": (pulses(200) + sum(np.roll(pulses(2), n) for n in (203, 210)), "1"),
    "up but for a moment": (pulses(490), "1"),
    "codes held until the next": (held([1, 2, 3, 1, 3] * 4), "12313" * 4),
}


def from_file(line):
    stored = Stored(Path("x"), (FileChannel("Trig"),), RATE, len(line), from_array(line[:, None]))
    return [(event.sample, event.code) for event in trigger_events(stored, 0)[0]]


def from_samples(line, size):
    decoder = TriggerLine(RATE)
    events = [e for at in range(0, len(line), size) for e in decoder.feed(line[at : at + size])]
    return [(event.sample, event.code) for event in events + decoder.flush()]


def from_stream(line):
    reader = CodeReader(Stream("m", "Markers", 1, RATE), [Channel()])
    pieces = zip(np.split(line[:, None], 400), np.split(np.arange(12_000) / RATE, 400), strict=True)
    markers = [marker for piece in pieces for marker in reader.read(*piece)]
    return [(round(marker.time * RATE), marker.code) for marker in markers]


@pytest.mark.parametrize("name", LINES)
def test_twenty_pulses_are_twenty_events(name):
    line, codes = LINES[name]
    live = from_samples(line, 7)
    assert live == from_samples(line, 5000) == from_stream(line)
    for events in (live, from_file(line)):
        samples, found = zip(*events, strict=True)
        assert "".join(found) == codes * (20 // len(codes))
        np.testing.assert_allclose(samples, ONSETS, atol=2 if "slow" in name else 0)


@pytest.mark.parametrize(
    "line", [NOISE, np.rint(512 + 0.7 * NOISE), np.sin(np.arange(12_000) * np.pi / 10.01)]
)
def test_an_idle_input_has_no_events(line):
    assert from_file(line) == from_samples(line, 50) == []
