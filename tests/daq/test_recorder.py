import errno
import os
import threading

import mne
import numpy as np
import pytest
from waiting import wait_for

from daq.errors import BrokeOff
from daq.files import open_recording
from daq.recorder import Recorder, read_journal
from daq.stream import Block, Event, Gap, StreamInfo

INFO = StreamInfo(("Oz", "Ö,2", "photodiode"), ("eeg", "eeg", "photodiode"), 256.0, "Fz")
DATA = np.column_stack([np.arange(100) * 1e-6, np.full(100, 0.2), np.arange(100) % 2])


@pytest.fixture
def still_open(tmp_path):
    recorder = Recorder(tmp_path, INFO, {"subject": "[Comment]\nµ"})
    recorder.append(Block(0, DATA[:40]))
    recorder.stimulus(10, "1")
    recorder.journal({"note": "one\nMk9=Stimulus,fake,5,1,0"})
    recorder.skip(Gap(40, 20, "cable, again"))
    recorder.append(Block(60, DATA[60:]))
    recorder.stimulus(70, "left, ü\nMk9=Stimulus")
    yield tmp_path / "raw.vhdr"
    recorder.close()


def test_mne_reads_the_files_while_they_are_being_written(still_open):
    raw = mne.io.read_raw_brainvision(still_open, verbose="error")
    assert raw.ch_names == list(INFO.channels)
    assert raw.get_channel_types() == ["eeg", "eeg", "misc"]
    assert raw.info["sfreq"] == 256
    kept = np.r_[0:40, 60:100]
    np.testing.assert_allclose(raw.get_data().T[kept], DATA[kept], rtol=1e-7)
    marks = [
        (a["description"], round(a["onset"] * 256), round(a["duration"] * 256))
        for a in raw.annotations
    ]
    assert marks == [
        ("Stimulus/S  1", 10, 1),
        ("Bad Interval/gap: cable, again", 40, 20),
        ("Stimulus/left, ü Mk9=Stimulus", 70, 1),
    ]
    epochs = mne.Epochs(
        raw, np.array([[35, 0, 1], [70, 0, 1]]), tmin=0, tmax=0.05, baseline=None, verbose="error"
    )
    assert epochs.drop_bad(verbose="error").selection.tolist() == [1]


def test_our_reader_finds_the_gap_and_the_journal(still_open):
    recording = open_recording(still_open)
    assert [(gap.start, gap.count) for gap in recording.gaps] == [(40, 20)]
    assert recording.events[0] == Event(10, "Stimulus/S  1")
    with still_open.with_suffix(".vmrk").open("a") as markers:
        markers.write('; veplab {"cut": "o')
    assert list(read_journal(still_open)) == [{"note": "one\nMk9=Stimulus,fake,5,1,0"}]


def test_raw_files_are_never_overwritten(still_open):
    before = still_open.with_suffix(".eeg").read_bytes()
    with pytest.raises(BrokeOff, match="Cannot write"):
        Recorder(still_open.parent, INFO, {})
    assert still_open.with_suffix(".eeg").read_bytes() == before


def test_the_files_reach_a_slow_disk_and_nothing_waits_for_it(tmp_path, monkeypatch):
    on_disk, is_free = {}, threading.Event()

    def fsync(descriptor):
        status = os.fstat(descriptor)
        assert is_free.wait(20)
        on_disk[status.st_ino] = status.st_size

    def is_all_on_disk():
        return all(on_disk.get(p.stat().st_ino) == p.stat().st_size for p in tmp_path.iterdir())

    monkeypatch.setattr(os, "fsync", fsync)
    recorder = Recorder(tmp_path, INFO, {})
    recorder.append(Block(0, DATA))
    recorder.stimulus(10, "1")
    assert not on_disk
    is_free.set()
    wait_for(is_all_on_disk, 20)
    is_free.clear()
    recorder.append(Block(100, DATA))
    recorder.close()
    assert not is_all_on_disk()
    is_free.set()
    wait_for(is_all_on_disk, 20)


def test_a_disk_that_does_not_take_the_files_ends_the_recording(tmp_path, monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fsync)
    recorder = Recorder(tmp_path, INFO, {})
    with pytest.raises(BrokeOff, match="Input/output error"):
        wait_for(lambda: not recorder.append(Block(0, DATA)), 20)
    recorder.close()
