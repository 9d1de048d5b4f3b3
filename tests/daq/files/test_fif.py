import mne
import numpy as np
import pytest
from saved_recordings import EVENTS, MICROVOLTS, as_raw, events, microvolts, spans

from daq.errors import InputError
from daq.files import open_recording


def reopened(raw, path):
    raw.save(path, verbose="error")
    return open_recording(path)


@pytest.mark.parametrize("stim", [False, True])
@pytest.mark.parametrize("date", [None, 1_600_000_000])
def test_events_of_a_cropped_file_count_from_its_first_sample(tmp_path, stim, date):
    raw = as_raw(stim).set_meas_date(date).crop(tmin=2)
    recording = reopened(raw, tmp_path / "visit.fif")
    assert events(recording) == tuple((at - 500, code) for at, code in EVENTS if at >= 500)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[500:], atol=1e-4)


def test_joins_bad_spans_bad_channels_and_positions(tmp_path):
    raw = mne.concatenate_raws([as_raw(), as_raw()], verbose="error")
    raw.annotations.append(2.0, 0.2, "BAD_blink")
    raw.info["bads"] = ["O1"]
    montage = mne.channels.make_dig_montage({"Oz": [0, -0.09, 0.01]}, coord_frame="head")
    raw.set_montage(montage, on_missing="ignore", verbose="error")
    recording = reopened(raw, tmp_path / "rec_raw.fif")
    assert (spans(recording), recording.bad_channels) == ([(500, 50), (5000, 0)], ("O1",))
    assert recording.positions == {"Oz": pytest.approx((0, -0.09, 0.01))}
    assert len(recording.events) == 2 * len(EVENTS)


def test_epochs_have_breaks(tmp_path):
    table = np.array([[300, 0, 4], [437, 0, 4]])
    epochs = mne.Epochs(as_raw(), table, {"flash": 4}, -0.1, 0.4, baseline=None, verbose="error")
    recording = reopened(epochs, tmp_path / "rec-epo.fif")
    assert (events(recording), spans(recording)) == (((25, "flash"), (151, "flash")), [(126, 0)])
    np.testing.assert_allclose(microvolts(recording)[151], MICROVOLTS[437], atol=1e-4)


def test_microvolts_given_to_mne_as_volts(tmp_path):
    with pytest.raises(InputError, match="--unit uV"):
        reopened(as_raw(data=MICROVOLTS * 1e6), tmp_path / "rec_raw.fif")
