"""What is done to a sweep before it is averaged must leave the response as it is."""

import mne
import numpy as np
import pytest
from made_up_eeg import RATE_HZ, as_epochs, as_raw, average_uv, condition, eeg, stimuli
from made_up_sweeps import by_columns
from waves import sweep_times, wave

import veplab

SAMPLES = stimuli(apart_s=(1, 1))


def with_slow_wave():
    volts = eeg(SAMPLES, noise_uv=1)
    for sample in SAMPLES:
        volts[:, sample : sample + 150] += 6e-6 * np.hanning(150)
    return as_raw(volts, SAMPLES)


@pytest.mark.parametrize("baseline", [(None, 0), (-0.2, -0.1), (None, None)])
@pytest.mark.parametrize("declared", [True, False])
def test_epochs_keep_their_slope_and_their_own_baseline(baseline, declared):
    epochs = as_epochs(with_slow_wave(), -0.2, baseline=baseline)
    if not declared:
        epochs = mne.EpochsArray(epochs.get_data(), epochs.info, tmin=-0.2, verbose="error")
    plain_uv = epochs.average().crop(-0.1).data * 1e6
    np.testing.assert_allclose(average_uv(epochs), plain_uv, atol=0.1)


def test_a_batch_of_epochs_keeps_them_too(tmp_path):
    epochs = as_epochs(with_slow_wave())
    (tmp_path / "study").mkdir()
    epochs.save(tmp_path / "study" / "one-epo.fif", verbose="error")
    veplab.batch(tmp_path / "study", out=tmp_path / "out", reject_uv=150)
    (path,) = (tmp_path / "out").rglob("result-ave.fif")
    (evoked,) = mne.read_evokeds(path, verbose="error")
    np.testing.assert_allclose(evoked.data, epochs.average().data, atol=0.1e-6)


def test_epochs_without_a_baseline_get_ours_and_a_high_pass_when_it_is_asked_for():
    raw = with_slow_wave()
    epochs = as_epochs(raw.copy().apply_function(lambda volts: volts + 1e-3), baseline=None)
    np.testing.assert_allclose(average_uv(epochs), as_epochs(raw).average().data * 1e6, atol=0.1)
    assert average_uv(epochs, band_hz=(3, "off"))[0, -25] < 0.5 * average_uv(epochs)[0, -25]


def test_a_finished_average_is_left_as_it_is(tmp_path):
    times = sweep_times(1000, (0, 0.15))
    uv = wave(times, ((0.03, -1.5, 0.005), (0.052, 4, 0.007), (0.095, -4, 0.016))) * 1e6
    path = by_columns(tmp_path / "a.csv", **{"time (ms)": times * 1e3, "PERG (uV)": uv})
    np.testing.assert_allclose(average_uv(path, preset="perg")[0], uv, atol=1e-6)
    evoked = as_epochs(with_slow_wave(), -0.2, baseline=(-0.2, -0.1)).average()
    np.testing.assert_allclose(average_uv(evoked), evoked.crop(-0.1).data * 1e6, atol=1e-6)


@pytest.mark.parametrize("hz", [59.86, 60.4, 49.5, 50.03])
@pytest.mark.parametrize("window_ms", [(-100, 400), (-200, 800)])
def test_hum_off_its_frequency_rejects_no_sweep_and_falls_a_thousandfold(hz, window_ms):
    volts = eeg(SAMPLES)
    seconds = np.arange(volts.shape[1]) / RATE_HZ
    phase = 2 * np.pi * hz * seconds + 0.3 * np.sin(seconds / 3)
    hum = np.outer(np.linspace(2e-3, 0, len(volts)), np.sin(phase) + 0.05 * np.cos(2 * phase))
    clean, humming = as_raw(volts, SAMPLES), as_raw(volts + hum, SAMPLES)
    assert condition(humming, window_ms=window_ms)["accepted"] == len(SAMPLES)
    error_uv = average_uv(humming, window_ms=window_ms) - average_uv(clean, window_ms=window_ms)
    assert np.abs(error_uv).max() < 2


def test_a_real_rigs_hum_rejects_only_the_sweeps_in_which_the_subject_moved(public_data):
    path, options = public_data / "rigs" / "cyton_hum.xdf", {"events": "label=STIM_ON*"}
    filtered = condition(path, band_hz=(0.5, 15), **options)
    assert condition(path, **options)["accepted"] == filtered["accepted"] >= 18


def test_without_a_reference_the_message_names_the_remedy():
    volts = eeg(SAMPLES) + eeg(SAMPLES, size=0, noise_uv=200, seed=1)[0]
    with pytest.raises(veplab.InputError, match="--channel Oz-Fz"):
        veplab.average(as_raw(volts, SAMPLES))


@pytest.mark.parametrize("shares", [1, 0])
def test_an_eye_channel_is_judged_right_whether_or_not_it_shares_the_reference(shares):
    volts, common = eeg(SAMPLES), eeg(SAMPLES, size=0, noise_uv=60, seed=1)[0]
    volts[:-1] += common
    volts[-1] += shares * common
    volts[-1, SAMPLES[0] : SAMPLES[0] + 50] += 400e-6 * np.hanning(50)
    raw = as_raw(volts, SAMPLES).set_channel_types({"Fpz": "eog"})
    assert condition(raw, channel="Oz-Fz")["rejected"] == {"blink": 1}
