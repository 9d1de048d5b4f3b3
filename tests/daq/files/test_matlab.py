"""EEGLAB data sets and plain MATLAB arrays."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from eeglabio.epochs import export_set
from saved_recordings import (
    CODES,
    EVENTS,
    MICROVOLTS,
    NAMES,
    RATE,
    SAMPLES,
    as_raw,
    eeglab,
    events,
    matlab_73,
    microvolts,
    spans,
)

from daq.errors import InputError
from daq.files import open_recording
from daq.files.options import ReadOptions


def load(tmp_path, variables, name="rec.mat", **options):
    scipy.io.savemat(tmp_path / name, variables, appendmat=False)
    return open_recording(tmp_path / name, ReadOptions(**options))


def dataset(**fields):
    return {"EEG": {"nbchan": 3, "pnts": SAMPLES, "srate": RATE, "data": MICROVOLTS.T, **fields}}


@pytest.mark.parametrize("fmt", ["v5", "v7.3"])
def test_boundaries_are_breaks(tmp_path, fmt):
    eeglab(tmp_path / "rec.set", fmt, more=[(-0.5, "boundary"), (1999.5, "boundary")])
    recording = open_recording(tmp_path / "rec.set")
    assert (spans(recording), events(recording)) == ([(2000, 0)], EVENTS)


def test_epochs_have_breaks_between_them(tmp_path):
    epochs = MICROVOLTS[:600].reshape(4, 150, 3).transpose(0, 2, 1) * 1e-6
    table = np.array([[25 + 150 * n, 0, 1] for n in range(4)])
    path = tmp_path / "rec.set"
    export_set(str(path), epochs, RATE, table, -0.1, 0.496, list(NAMES), {"flash": 1})
    recording = open_recording(path)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[:600], atol=1e-4)
    assert spans(recording) == [(150, 0), (300, 0), (450, 0)]
    assert events(recording) == tuple((25 + 150 * n, "flash") for n in range(4))


def test_a_stimulus_channel_that_mne_exported_as_a_voltage(tmp_path):
    as_raw(stim=True).export(tmp_path / "rec.set", verbose="error")
    assert events(open_recording(tmp_path / "rec.set")) == EVENTS


def test_one_channel_and_one_numeric_event(tmp_path):
    fields = {"chanlocs": {"labels": "Oz"}, "event": {"type": 5.0, "latency": 301.0}}
    recording = load(tmp_path, dataset(nbchan=1, data=MICROVOLTS[:, 0], **fields), "rec.set")
    assert (recording.info.channels, events(recording)) == (("Oz",), ((300, "5"),))
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[:, :1])


def test_samples_in_an_fdt_file(tmp_path):
    with pytest.raises(InputError, match=r"no old name\.fdt beside it"):
        load(tmp_path, dataset(data="old name.fdt"), "rec.set")
    MICROVOLTS[:4000].astype("<f4").tofile(tmp_path / "rec.fdt")
    recording = open_recording(tmp_path / "rec.set")
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[:4000], atol=1e-4)
    assert "4,000 of 5,000" in recording.warnings[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"pnts": 1e13}, "limit"), ({"nbchan": 1e6}, "limit"), ({"data": MICROVOLTS}, "shape")],
)
def test_data_sets_that_cannot_be_true(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, dataset(**fields), "rec.set")


@pytest.mark.parametrize("matrix", [np.c_[MICROVOLTS, CODES], np.c_[MICROVOLTS, CODES].T])
def test_a_bare_array_either_way_round(tmp_path, matrix):
    with pytest.raises(InputError, match="--rate"):
        load(tmp_path, {"anything": matrix})
    recording = load(tmp_path, {"anything": matrix}, rate_hz=RATE, channel_names=(*NAMES, "marker"))
    assert (recording.info.channels, events(recording)) == (NAMES, EVENTS)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS)


def test_a_struct_with_padded_names_and_a_unit(tmp_path):
    fields = {"trial": MICROVOLTS.T / 1e3, "fsample": RATE, "label": ["Oz ", "PO7", "Cz "]}
    recording = load(tmp_path, {"subject": {**fields, "unit": "mV"}})
    assert (recording.info.channels, recording.info.rate_hz) == (("Oz", "PO7", "Cz"), RATE)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS)


def test_two_arrays_need_a_choice(tmp_path):
    variables = {"left": MICROVOLTS, "right": -MICROVOLTS, "fs": RATE}
    with pytest.raises(InputError, match=r"--variable. It has: left \(5000 × 3\), right"):
        load(tmp_path, variables)
    np.testing.assert_allclose(microvolts(load(tmp_path, variables, stream="right")), -MICROVOLTS)


def test_a_list_of_events_is_not_passed_over_silently(tmp_path):
    recording = load(tmp_path, {"data": MICROVOLTS, "fs": RATE, "events": [[301, 1], [438, 2]]})
    assert recording.events == ()
    assert any("--events" in warning for warning in recording.warnings)


def test_three_dimensions_are_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match="3 dimensions"):
        load(tmp_path, {"data": MICROVOLTS.reshape(10, 500, 3), "fs": RATE})


def test_a_small_file_that_claims_terabytes(tmp_path):
    matlab_73(tmp_path / "rec.mat")
    with h5py.File(tmp_path / "rec.mat", "r+") as file:
        file.create_dataset("data", shape=(10**10, 64), dtype="f8", chunks=(64, 64))
    with pytest.raises(InputError, match=r"would take 5,120\.0 GB"):
        open_recording(tmp_path / "rec.mat")


@pytest.mark.parametrize("name", ["trig_times", "onsets", "event", "mrk"])
def test_nor_are_events_in_a_struct_or_under_another_name(tmp_path, name):
    for value in ([301, 438], {"pos": [301, 438], "y": [1, 2]}):
        recording = load(tmp_path, {"data": MICROVOLTS, "fs": RATE, name: value})
        assert sum(f"'{name}' in rec.mat was not read" in text for text in recording.warnings) == 1


def test_eeglab_events_in_cells_or_without_a_latency(tmp_path):
    def cell(*values):
        array = np.empty(len(values), object)
        array[:] = values
        return array

    rows = [(cell("left"), 301.0), (7, np.empty(0)), (cell("a", np.arange(2.0)), np.int32(401))]
    table = np.array(rows, [("type", object), ("latency", object)])
    recording = load(tmp_path, dataset(event=table), "rec.set")
    assert events(recording) == ((300, "left"), (400, "event"))
    assert recording.warnings == ("Events of rec.set that have no latency were left out: 1.",)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("at", "byte"), [(48, 0), (48, 14), (49, 200), (17, 8)])
def test_damage_on_which_scipy_would_crash(tmp_path, compressed, at, byte):
    """Bytes 48 and 49 hold the type of the values, and byte 17 says that they are complex."""
    path = tmp_path / "rec.mat"
    scipy.io.savemat(path, {"data": MICROVOLTS, "fs": RATE})
    content = path.read_bytes()
    header, first, rest = content[:128], bytearray(content[128:-64]), content[-64:]
    first[at] = byte
    if compressed:
        packed = zlib.compress(first)
        first = struct.pack("<II", 15, len(packed)) + packed
    path.write_bytes(header + first + rest)
    with pytest.raises(InputError, match="an array in it is damaged"):
        open_recording(path)


@pytest.mark.parametrize(("field", "shape"), [("Cz", (1, 1, 2)), ({"a": 1}, (8, 1, 2**28))])
def test_shapes_on_which_scipy_would_crash_or_hang(tmp_path, field, shape):
    """`shape` is the size in bytes of a field's shape, and then that shape."""
    path = tmp_path / "rec.mat"
    scipy.io.savemat(path, {"EEG": {"ref": field}})
    content = bytearray(path.read_bytes())
    inner = content.index(struct.pack("<I", 14), 136)
    struct.pack_into("<III", content, inner + 28, *shape)
    path.write_bytes(content)
    with pytest.raises(InputError, match="an array in it is damaged"):
        open_recording(path)
