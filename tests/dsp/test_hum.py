import numpy as np
import pytest
from waves import REVERSAL, summit, sweep_times, wave

from daq.files import open_recording
from dsp.hum import HumRemover


def hum(times, *frequencies_hz):
    return sum(50e-6 * np.sin(2 * np.pi * hz * times + hz) for hz in frequencies_hz)


@pytest.mark.parametrize("rate_hz", [128, 240, 250, 1000, 5000])
@pytest.mark.parametrize("window_s", [(-0.1, 0.4), (0, 1), (0.013, 0.287)])
def test_hum_and_its_harmonics_go_and_the_response_stays(rate_hz, window_s):
    times = sweep_times(rate_hz, window_s)
    lines = [hz for hz in (50, 60, 100, 150, 180, 300, 2450) if hz < rate_hz / 2]
    kept = wave(times) + 0.2 + 1e-3 * times
    cleaned = HumRemover(times).apply(kept + hum(times, *lines))
    np.testing.assert_allclose(cleaned, kept, rtol=0, atol=0.1e-6)


def test_the_peak_does_not_move():
    times = sweep_times(5000)
    cleaned = HumRemover(times).apply(wave(times))
    time_s, volts = summit(REVERSAL, 1, 0.08, 0.12)
    assert times[cleaned.argmax()] == pytest.approx(time_s, abs=0.2e-3)
    assert cleaned.max() == pytest.approx(volts, rel=0.005)


def test_mains_a_little_off_its_frequency_still_falls_tenfold():
    times = sweep_times()
    assert HumRemover(times).apply(hum(times, 50.05)).std() < 0.1 * hum(times, 50.05).std()


def test_only_the_named_mains_is_removed():
    times = sweep_times()
    cleaned = HumRemover(times, (50.0,)).apply(hum(times, 50, 60))
    np.testing.assert_allclose(cleaned, hum(times, 60), atol=1e-6)


@pytest.mark.parametrize(("window_s", "mains_hz"), [((-0.1, 0.4), ()), ((0, 0.05), (50.0, 60.0))])
def test_no_mains_or_too_short_a_sweep_changes_nothing(window_s, mains_hz):
    times = sweep_times(1000, window_s)
    assert np.array_equal(HumRemover(times, mains_hz).apply(hum(times, 50)), hum(times, 50))


def test_a_broken_channel_spoils_no_other_and_the_input_is_untouched():
    times = sweep_times()
    sweep = np.column_stack([hum(times, 60), hum(times, 50)])
    sweep[7, 1] = np.inf
    before = sweep.copy()
    assert np.abs(HumRemover(times).apply(sweep)[:, 0]).max() < 1e-12
    assert np.array_equal(sweep, before)


@pytest.mark.parametrize("mains", [0.0, -50.0, np.nan])
def test_impossible_mains_is_refused(mains):
    with pytest.raises(ValueError, match="50, 60 or both"):
        HumRemover(sweep_times(), (mains,))


@pytest.mark.parametrize(
    ("name", "channel", "codes"),
    [
        ("muse_gratings.csv", "Right AUX", ("1", "2")),
        ("muse_trains.csv", "Right AUX", ("1", "2")),
        ("eeglab_data.set", "PO8", ("square",)),
    ],
)
def test_real_averages_keep_their_shape(public_data, name, channel, codes):
    recording = open_recording(public_data / "recordings" / name)
    rate_hz = recording.info.rate_hz
    times = sweep_times(rate_hz)
    trace = recording.read(0, recording.samples)[:, recording.info.channels.index(channel)]
    onsets = np.array([event.sample for event in recording.events if event.code in codes])
    average = trace[onsets[:, None] + np.round(times * rate_hz).astype(int)].mean(axis=0)
    assert np.corrcoef(average, HumRemover(times).apply(average))[0, 1] > 0.99


@pytest.mark.parametrize("rate", [2048, 5000, 5000.3])
def test_many_channels_at_a_high_rate_lose_what_each_alone_would(rate):
    times = np.arange(round(-0.1 * rate), round(0.4 * rate) + 1) / rate
    noise = np.random.default_rng(0).normal(0, 1e-5, (len(times), 3))
    sweep, remover = noise + hum(times, 50, 180, 1000)[:, None], HumRemover(times)
    sweep[7, 2] = np.nan
    alone = np.column_stack([remover.apply(noise[:, 0]), remover.apply(noise[:, 1])])
    np.testing.assert_allclose(remover.apply(sweep)[:, :2], alone, atol=1e-13)
    assert np.isnan(remover.apply(sweep)[:, 2]).all()
