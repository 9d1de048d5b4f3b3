import mne
import numpy as np
import pytest

from dsp.zero_phase import ZeroPhaseSweeps, band_kernel


def cut(data, kernel, starts, length=200, fraction=0.0, **options):
    cutter = ZeroPhaseSweeps(kernel, length, **options)
    fractions = [fraction] * len(starts)
    batches = cutter.cut(lambda a, b: data[a:b], (0, len(data)), starts, fractions)
    return np.concatenate(list(batches)).swapaxes(1, 2)


@pytest.mark.parametrize(
    "rate, low, high", [(256, 1, 30), (1000, 0.5, None), (128, None, 40), (500, 0.1, 100)]
)
def test_sweeps_are_mnes_throughout_a_long_recording(rate, low, high):
    data = np.random.default_rng(0).normal(size=(120_000, 2))
    starts = [9000, 32_700, 32_768, 70_000, 110_000]
    whole = mne.filter.filter_data(data.T.copy(), rate, low, high, verbose="error").T
    expected = [whole[start : start + 200] for start in starts]
    np.testing.assert_allclose(cut(data, band_kernel(rate, low, high), starts), expected, atol=2e-3)


def test_a_peak_stays_where_it_is_on_an_offset_and_a_ramp():
    samples = np.arange(20_000)[:, None]
    data = 0.2 + 1e-7 * samples + 1e-5 * np.exp(-0.5 * ((samples - 10_100) / 12) ** 2)
    (sweep,) = cut(data, band_kernel(1000, 0.5, 30), [10_000])
    assert sweep.argmax() == 100
    assert np.ptp(sweep) == pytest.approx(1e-5, rel=0.03)


@pytest.mark.parametrize("length", [1200, 20_000])
def test_the_ends_of_a_drifting_recording_are_as_clean_as_its_middle(length):
    samples = np.arange(length)[:, None]
    alpha = 50e-6 * np.cos(2 * np.pi * samples / 100)
    sweeps = cut(0.2 + 1e-7 * samples + alpha, band_kernel(1000, 0.5, None), [0, length - 200])
    np.testing.assert_allclose(sweeps, [alpha[:200], alpha[-200:]], atol=0.5e-6)


def test_fractions_and_skew_are_interpolated():
    def wave(samples):
        return np.sin(2 * np.pi * samples / 40)

    data = wave(np.arange(1000)[:, None] + 0.05 * np.arange(4))
    (sweep,) = cut(data, np.ones(1), [300], fraction=0.4, skew=0.05)
    np.testing.assert_allclose(sweep.T, [wave(300.4 + np.arange(200))] * 4, atol=1e-5)


def test_a_pop_does_not_reach_back_into_an_earlier_sweep():
    data = np.zeros((20_000, 1))
    data[10_400:] = 5e-3
    kernel = band_kernel(1000, 0.5, None)
    assert np.ptp(cut(data, kernel, [10_000])) > 100e-6
    assert np.ptp(cut(data, kernel, [10_000], jump=1e-3)) < 1e-9


def test_strong_hum_is_not_taken_for_pops():
    data = 2e-3 * np.sin(2 * np.pi * 60 * np.arange(5000)[:, None] / 256)
    kernel = band_kernel(256, 1, 30)
    np.testing.assert_array_equal(cut(data, kernel, [2000], jump=1e-3), cut(data, kernel, [2000]))


def test_a_nan_near_a_sweep_does_not_spread():
    data = np.full((5000, 2), 0.1)
    data[1990, 0] = np.nan
    assert np.abs(cut(data, band_kernel(1000, 0.5, None), [2000])).max() < 1e-12
