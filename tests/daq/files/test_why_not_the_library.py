"""Where veplab reads a format itself, its library goes wrong. If one is mended, use it."""

import edfio
import mne
import numpy as np
import pytest
import saved_recordings as saved

from daq.files import open_recording
from daq.files.positions import read_positions


def test_mne_takes_big_endian_brainvision_for_other_numbers(tmp_path):
    saved.brainvision(path := tmp_path / "a.vhdr", fmt="binary_int16")
    np.fromfile(tmp_path / "a.eeg", "<i2").astype(">i2").tofile(tmp_path / "a.eeg")
    header = path.read_text("utf-8")
    path.write_text(header.replace("=INT_16", "=INT_16\nUseBigEndianOrder=YES"), "utf-8")
    assert saved.microvolts(open_recording(path)) == pytest.approx(saved.MICROVOLTS, abs=0.02)
    assert np.abs(mne.io.read_raw(path).get_data().T * 1e6 - saved.MICROVOLTS).max() > 100


def test_mne_and_edfio_join_the_records_around_a_pause(tmp_path):
    signal = edfio.EdfSignal(np.arange(300.0), 100, label="Oz", physical_dimension="uV")
    content = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(2.5, None, "go")]).to_bytes()
    (path := tmp_path / "a.edf").write_bytes(
        content.replace(b"EDF+C", b"EDF+D").replace(b"+2\x14", b"+7\x14").replace(b"+2.5", b"+7.5")
    )
    ours = open_recording(path)
    ((sample, _),) = saved.events(ours)
    assert ours.read(sample, sample + 1)[0, 0] == pytest.approx(250e-6, rel=1e-3)
    theirs = edfio.read_edf(path)
    assert theirs.annotations[0].onset * 100 > len(theirs.signals[0].data)
    assert not len(mne.io.read_raw(path, verbose="error").annotations)


def test_mne_takes_centimetres_for_metres(tmp_path):
    (path := tmp_path / "a.sfp").write_text("Oz 0 -9.5 0\nCz 0 0 9.5\nT8 9.5 0 0\n")
    assert read_positions(path).positions["Cz"][2] == pytest.approx(0.095)
    theirs = mne.channels.read_custom_montage(path, head_size=None)
    assert theirs.get_positions()["ch_pos"]["Cz"][2] == 9.5
