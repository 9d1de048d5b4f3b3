import edfio
import numpy as np
import pytest
from saved_recordings import (
    CODES,
    EVENTS,
    MICROVOLTS,
    RATE,
    SAMPLES,
    bdf,
    edf,
    events,
    microvolts,
    spans,
)

from daq.errors import InputError
from daq.files import open_recording
from daq.files.options import ReadOptions


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rec.edf"


def patch(path, at, text):
    content = path.read_bytes()
    path.write_bytes(content[:at] + text.encode() + content[at + len(text) :])


def keep_records(path, order):
    """Make the file discontinuous. Each record keeps the time and the events that it had."""
    content = path.read_bytes()
    records = np.frombuffer(content[5 * 256 :], np.uint8).reshape(20, -1)
    path.write_bytes(content[: 5 * 256] + records[order].tobytes())
    patch(path, 192, "EDF+D")
    patch(path, 236, f"{len(order):<8}")


def test_pauses_are_gaps_and_later_events_stay_on_their_samples(path):
    edf(path)
    keep_records(path, [*range(5), *range(8, 14), *range(15, 20)])
    recording = open_recording(path)
    assert spans(recording) == [(1250, 750), (3500, 250)]
    assert events(recording) == tuple(e for e in EVENTS if e[0] // RATE not in (5, 6, 7, 14))
    for start, stop in recording.segments():
        ours = recording.read(start, stop) * 1e6
        np.testing.assert_allclose(ours, MICROVOLTS[start:stop], atol=1e-3)


def test_an_event_file_counts_stored_samples_or_true_seconds(path):
    edf(path)
    keep_records(path, [*range(5), *range(8, 20)])
    for table in ("latency,type\n1250,a\n1251,b\n", "onset,type\n4.996,a\n8.0,b\n"):
        path.with_suffix(".csv").write_text(table)
        recording = open_recording(path, ReadOptions(events=path.with_suffix(".csv")))
        assert events(recording) == ((1249, "a"), (2000, "b"))


def test_records_out_of_order_are_refused(path):
    edf(path)
    keep_records(path, [0, 1, 5, 3])
    with pytest.raises(InputError, match="record 4 begins at 3 s"):
        open_recording(path)


def test_slower_signals_keep_their_time_whatever_the_piece(path):
    def wave(rate):
        return 1000 + 50 * np.sin(2 * np.pi * 4 * np.arange(20 * rate) / rate)

    edf(path, [edfio.EdfSignal(wave(100), 100, label="Pz", physical_dimension="uV")])
    recording = open_recording(path)
    whole = microvolts(recording)
    np.testing.assert_allclose(whole[5:-5, 3], wave(RATE)[5:-5], atol=0.01)
    np.testing.assert_array_equal(recording.read(249, 751) * 1e6, whole[249:751])
    assert "Pz" in recording.warnings[0]


def test_a_trigger_that_is_also_an_annotation_counts_once(path):
    codes = 1.0 * CODES
    codes[50] = 7
    edf(path, [edfio.EdfSignal(codes, RATE, label="TRIGGER")])
    assert events(open_recording(path)) == ((50, "7"), *EVENTS)


@pytest.mark.parametrize("sign", [1, -1])
def test_analogue_pulses_are_events_at_their_leading_edge(path, sign):
    pulses = np.convolve(CODES > 0, np.ones(10))[:SAMPLES]
    volts = sign * 3.3 * pulses + np.random.default_rng(0).normal(0, 0.05, SAMPLES)
    edf(path, [edfio.EdfSignal(volts, RATE, label="DC1", physical_dimension="V")])
    recording = open_recording(path, ReadOptions(event_column="dc1"))
    assert events(recording) == tuple((sample, "1") for sample, _ in EVENTS)


def test_status_lines_that_rest_high_make_no_events(tmp_path):
    bdf(tmp_path / "rec.bdf", resting=0xFF00)
    expected = tuple((sample, str(0xFF00 + int(code))) for sample, code in EVENTS)
    assert events(open_recording(tmp_path / "rec.bdf")) == expected


def test_spans_marked_bad_are_gaps(path):
    edf(path, notes=[(2.0, 0.4, "BAD_muscle"), (3.0, None, "bad joke")])
    recording = open_recording(path)
    assert spans(recording) == [(500, 100)]
    assert (750, "bad joke") in events(recording)


@pytest.mark.parametrize("claimed", ["-1      ", "0       ", "7       ", "4000    "])
def test_the_files_size_decides_the_number_of_records(path, claimed):
    edf(path)
    patch(path, 236, claimed)
    recording = open_recording(path)
    assert (recording.samples, events(recording)) == (SAMPLES, EVENTS)
    assert bool(recording.warnings) == (int(claimed) > 0)


@pytest.mark.parametrize(
    ("at", "text", "cause"),
    [
        (236, "99999999", "limit is 4,294,967,296"),
        (252, "9999", "limit is 1 to 2,048"),
        (252, "3   ", "does not fit"),
        (244, "0.000001", "limit is 1 to 200,000 Hz"),
        (244, "soon    ", "has 'soon' for a number"),
        (256 + 4 * 216, "99999999", "limit"),
        (256 + 4 * 216, "-5      ", "needs a sample"),
    ],
)
def test_headers_that_cannot_be_true(path, at, text, cause):
    edf(path)
    patch(path, at, text)
    with pytest.raises(InputError, match=cause):
        open_recording(path)


def test_an_annotation_that_runs_on_from_its_records_time(path):
    edf(path, notes=[(2.5, None, "eyes open")])
    content = path.read_bytes()
    note = b"+2.5\x14eyes open\x14\x00"
    without = content.replace(note, b"")
    path.write_bytes(without.replace(b"+2\x14\x14\x00", b"+2\x14\x14" + note + b"\x00"))
    assert events(open_recording(path)) == tuple(sorted([*EVENTS, (625, "eyes open")]))
