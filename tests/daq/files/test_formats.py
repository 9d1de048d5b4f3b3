"""What holds for every format."""

import os
import subprocess
import sys
from collections import Counter

import mne
import numpy as np
import pytest
from saved_recordings import (
    EVENTS,
    MICROVOLTS,
    NAMES,
    RATE,
    SAMPLES,
    WRITERS,
    brainvision,
    microvolts,
)

from daq.errors import InputError
from daq.files import open_recording
from daq.files.codes import match_events
from daq.files.options import ReadOptions
from veplab.averaging.stored import average_recording
from veplab.settings import Settings

every_format = pytest.mark.parametrize("name", WRITERS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


def _open(path):
    return open_recording(
        path, ReadOptions(channel_names=NAMES if "openbci" in path.name else None)
    )


@every_format
def test_each_format_gives_the_saved_samples_and_events(folder, name):
    recording = _open(folder / name)
    assert recording.info.channels[:3] == NAMES
    assert (recording.info.rate_hz, recording.samples, recording.gaps) == (RATE, SAMPLES, ())
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS, atol=0.011)
    codes = {found: code for code in "12" for found in match_events(recording, code)}
    assert tuple((round(e.sample), codes[e.code]) for e in recording.events) == EVENTS


@every_format
def test_pieces_equal_the_whole_and_are_the_callers_own(folder, name):
    recording = _open(folder / name)
    whole = recording.read(0, SAMPLES).copy()
    recording.read(0, SAMPLES)[:] = 0
    pieces = [block.data for block in recording.stream(377)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
    assert recording.read(7, 7).shape == (0, whole.shape[1])


@every_format
def test_each_format_gives_the_same_average(folder, name):
    settings = Settings(filter={"drift": "none", "mains_hz": "off"}, average={"events": ["1,2"]})
    (tally,) = average_recording(_open(folder / name), settings).tallies.values()
    sweeps = np.array([MICROVOLTS[sample - 25 : sample + 101] for sample, _ in EVENTS])
    expected = sweeps.mean(axis=0) - sweeps[:, :26].mean(axis=(0, 1))
    assert tally.average.count == len(EVENTS)
    # Stamps that jitter by 3 ms place an event only to within a seventh of a sample.
    tolerance = 0.2 if name.endswith("xdf") else 0.02
    np.testing.assert_allclose(tally.average.mean * 1e6, expected, atol=tolerance)


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".gz")])
def test_endings_may_be_upper_case(folder, tmp_path, name):
    for path in folder.glob(f"{name.split('.')[0]}.*"):
        (tmp_path / path.name.upper()).write_bytes(path.read_bytes())
    recording = open_recording(tmp_path / name.upper())
    assert (recording.samples, len(recording.events)) == (SAMPLES, len(EVENTS))


@every_format
@pytest.mark.parametrize("share", [0.0, 0.003, 0.61])
def test_a_cut_off_file_gives_its_true_start_with_a_warning_or_an_error(
    folder, tmp_path, name, share
):
    for path in folder.glob(f"{name.split('.')[0]}.*"):
        whole = path.read_bytes()
        is_samples = path.name == name.replace(".vhdr", ".eeg")
        cut = int(len(whole) * share) | 1 if share else 0
        (tmp_path / path.name).write_bytes(whole[:cut] if is_samples else whole)
    try:
        recording = _open(tmp_path / name)
    except InputError as error:
        assert name.split(".")[0] in str(error)
        return
    assert recording.samples < SAMPLES
    assert any("cut off" in warning for warning in recording.warnings)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[: recording.samples], atol=0.011)


@every_format
def test_noise_under_any_ending_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(4000))
    with pytest.raises(InputError, match=name):
        open_recording(tmp_path / name)


def test_what_is_no_recording_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    (tmp_path / "notes.docx").write_text("words")
    for name, cause in {
        "absent.edf": "No such file",
        "pipe.csv": "not a file",
        ".": "is a folder",
        "notes.docx": "no format that veplab reads",
    }.items():
        with pytest.raises(InputError, match=cause):
            open_recording(tmp_path / name)


def test_brainvision_and_settings_load_no_heavy_library(tmp_path):
    brainvision(tmp_path / "rec.vhdr")
    script = (
        "import sys, daq.files.toml; assert 'numpy' not in sys.modules;"
        "daq.files.open_recording(sys.argv[1]).read(0, 9);"
        "assert not {'mne', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-P", "-c", script, tmp_path / "rec.vhdr"], check=True)


_VHDR_EVENTS = {"Stimulus/S255": 5, "Event/254": 3, "Stimulus/S253": 2, "Response/R255": 1}
_PUBLIC = {
    "recordings/muse_gratings.csv": (5, 256, 57612, {"1": 40, "2": 40, "3": 40, "4": 40}),
    "recordings/muse_trains.csv": (5, 256, 30732, {"1": 14, "2": 18}),
    "recordings/eeglab_data.set": (32, 128, 30504, {"square": 80, "rt": 74}),
    "formats/test_uneven_samp.edf": (2, 100, 11000, {}),
    "formats/duplicate_channel_labels.edf": (3, 250, 2500, {}),
    "formats/test.edf": (
        139,
        512,
        3072,
        {"type A": 3, "start": 1, "type B": 1, "4096": 7, "4100": 6},
    ),
    "formats/test.bdf": (73, 2048, 2048, {"128": 1}),
    "formats/test.vhdr": (
        32,
        1000,
        7900,
        {**_VHDR_EVENTS, "SyncStatus/Sync On": 1, "Optic/O  1": 1},
    ),
    "formats/test_bin_raw.fif": (33, 1000, 7900, {"255": 5, "254": 3, "253": 2}),
    "formats/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": (8, 250, 22490, {}),
    "formats/empty_streams.xdf": (1, 1, 10, {'{"state": 2}': 1}),
}


@pytest.mark.parametrize("name", _PUBLIC)
def test_public_recordings_hold_what_their_sources_say(public_data, name):
    recording = open_recording(public_data / name)
    counts = Counter(event.code for event in recording.events)
    info = recording.info
    assert (len(info.channels), info.rate_hz, recording.samples, counts) == _PUBLIC[name]
    assert recording.gaps == ()


@pytest.mark.parametrize(
    "name",
    [name for name in _PUBLIC if name.endswith(("set", "df", "vhdr")) and "xdf" not in name],
)
def test_public_recordings_agree_with_mne(public_data, name):
    recording = open_recording(public_data / name)
    raw = mne.io.read_raw(public_data / name, preload=True, verbose="error")
    # MNE resamples the slower signal of the uneven file in its own way.
    columns = [0] if "uneven" in name else recording.info.columns("eeg", "eog")
    ours = recording.read(0, recording.samples)
    np.testing.assert_allclose(ours[:, columns], raw.get_data()[columns].T, rtol=1e-6, atol=1e-12)
    theirs = np.rint(raw.annotations.onset * raw.info["sfreq"]).astype(int)
    found = {(round(event.sample), event.code) for event in recording.events}
    assert set(zip(theirs, raw.annotations.description, strict=True)) <= found
    for channel in raw.info["chs"] if name.endswith("set") else ():
        assert recording.positions[channel["ch_name"]] == pytest.approx(
            channel["loc"][:3], abs=1e-6
        )


def test_the_public_text_and_xdf_files_give_their_first_values(public_data):
    for name, first in {
        "recordings/muse_gratings.csv": [12.695, 22.949, 14.160, 19.043, 20.020],
        "formats/minimal.xdf": [192, 255, 238],
    }.items():
        assert microvolts(open_recording(public_data / name))[0] == pytest.approx(first)
    minimal = open_recording(public_data / "formats/minimal.xdf")
    assert (minimal.samples, minimal.info.rate_hz) == (9, 10)
    # The samples' clock is 0.1 s ahead of the markers'.
    assert [event.sample for event in minimal.events] == list(range(1, 10))
