import gzip
import struct

import numpy as np
import pytest
from saved_recordings import (
    CODES,
    EVENTS,
    MICROVOLTS,
    RATE,
    SAMPLES,
    events,
    microvolts,
    spans,
    xdf,
    xdf_chunk,
    xdf_stream,
)

from daq.errors import InputError
from daq.files import open_recording
from daq.files.codes import match_events
from daq.files.options import ReadOptions

TIMES = 100 + np.arange(SAMPLES) / RATE * 1.0004


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rec.xdf"


@pytest.mark.parametrize("lost", [12, 700])
def test_a_dropout_is_a_gap_and_moves_no_event(path, lost):
    xdf(path, kept=np.r_[:2000, 2000 + lost : SAMPLES])
    recording = open_recording(path)
    assert (spans(recording), events(recording)) == ([(2000, lost)], EVENTS)
    np.testing.assert_allclose(microvolts(recording)[3000:], MICROVOLTS[3000:], atol=1e-4)


def test_two_amplifiers_need_a_choice(path):
    xdf(path, more=xdf_stream(3, "Other amp", "EEG", TIMES, -MICROVOLTS, RATE))
    with pytest.raises(InputError, match=r"--stream.*Other amp \(EEG, 3 channels.*Amp \(EEG"):
        open_recording(path)
    recording = open_recording(path, ReadOptions(stream="other amp"))
    np.testing.assert_allclose(microvolts(recording), -MICROVOLTS, atol=1e-4)
    assert events(recording) == EVENTS


def test_two_marker_streams_with_the_same_codes_are_not_pooled(path):
    held = np.convolve(CODES, np.ones(3))[:SAMPLES, None]
    xdf(path, more=xdf_stream(3, "Box", "Markers", TIMES, held, RATE))
    with pytest.raises(InputError, match="could be 'Box/1' or 'Task/1'"):
        match_events(open_recording(path), "1")
    assert events(open_recording(path, ReadOptions(event_column="Box"))) == EVENTS


def test_single_markers_in_a_stream_that_declares_a_rate_all_count(path):
    xdf(path, more=xdf_stream(3, "Box", "Markers", TIMES[[100, 225, 350]], ["go"] * 3, rate=100))
    assert [at for at, code in events(open_recording(path)) if code == "go"] == [100, 225, 350]


def test_a_compressed_file(path):
    xdf(path)
    path.with_suffix(".xdfz").write_bytes(gzip.compress(path.read_bytes()))
    assert events(open_recording(path.with_suffix(".xdfz"))) == EVENTS


def test_a_chunk_that_claims_too_much_is_passed_over(path):
    boundary = xdf_chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
    xdf(path, more=xdf_chunk(3, struct.pack("<IBQ", 2, 8, 10**12)) + boundary)
    recording = open_recording(path)
    assert (recording.samples, events(recording)) == (SAMPLES, EVENTS)
    assert "damaged" in recording.warnings[0]


def test_a_rate_that_the_timestamps_contradict(path):
    path.write_bytes(b"XDF:" + xdf_stream(1, "Amp", "EEG", TIMES, MICROVOLTS, rate=500))
    with pytest.raises(InputError, match="500 Hz, but its timestamps show 250"):
        open_recording(path)
    assert open_recording(path, ReadOptions(rate_hz=RATE)).info.rate_hz == RATE


@pytest.mark.parametrize(
    ("kind", "labels", "values", "codes"),
    [
        ("Markers", ("Reaction", "Trigger"), [[0.31, 4], [0.28, 2e7]], ("4", "20000000")),
        ("annotations", ("rt", "square"), [[0, -1], [0.5, 0]], ("square", "rt")),
    ],
)
def test_codes_are_those_that_a_live_run_takes(path, kind, labels, values, codes):
    xdf(path, more=xdf_stream(3, "Box", kind, TIMES[[100, 225]], values, labels=labels))
    assert events(open_recording(path)) == (*zip((100, 225), codes, strict=True), *EVENTS)
