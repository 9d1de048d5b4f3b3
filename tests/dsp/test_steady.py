import numpy as np
import pytest
from scipy.signal import lfilter

from dsp.steady import Periods, SteadyTracker

MAINS = (50.0, 60.0)


def tracked(sweeps, times, hz):
    tracker = SteadyTracker(Periods(times, hz, 3, MAINS))
    for sweep in sweeps:
        tracker.add(sweep)
    return tracker


def p_value(evidence):
    return np.exp(-evidence.highest[-1])


def cosine(times, hz, volts, phase):
    return volts * np.cos(2 * np.pi * hz * times + phase)


@pytest.mark.parametrize(("rate_hz", "hz"), [(1000, 15), (256, 17), (250, 7.5), (256, 14.985)])
def test_amplitude_and_phase_are_the_cosines_whatever_the_rate_drift_and_start(rate_hz, hz):
    times, rng = np.arange(-20, 1.3 * rate_hz) / rate_hz, np.random.default_rng(0)
    wave = cosine(times, hz, 3e-6, 2.0) + cosine(times, 2 * hz, 1e-6, -1.0) + 1e-4 * times
    tracker = tracked(wave + rng.normal(0, 1e-8, (10, len(times))), times, hz)
    first, second, *_ = tracker.vectors(by_phase=True)
    assert (first.amplitude_volts, second.amplitude_volts) == pytest.approx((3e-6, 1e-6), rel=2e-3)
    assert (first.phase_rad, second.phase_rad) == pytest.approx((2, -1), abs=2e-3)
    assert p_value(tracker.by_phase) < 1e-6


def test_the_region_holds_the_truth_even_in_noise_that_is_longer_one_way():
    times, rng, inside = np.arange(100) / 100, np.random.default_rng(1), []
    for _ in range(300):
        vectors = 2 + 1j + (rng.normal(0, 3, 12) + 1j * rng.normal(0, 0.5, 12)) * np.exp(0.7j)
        sweeps = np.real(np.outer(vectors, np.exp(2j * np.pi * 15 * times))) * 1e-6
        found = tracked(sweeps, times, 15).vectors(by_phase=True)[0]
        long, short, angle = found.region
        error = (found.mean_volts - (2 + 1j) * 1e-6) * np.exp(-1j * angle)
        inside.append(np.hypot(error.real / long, error.imag / short) < 1)
    assert 0.93 <= np.mean(inside) <= 0.99


def test_power_finds_what_has_no_common_phase_and_gives_its_size_without_the_noise():
    times, rng = np.arange(1000) / 250, np.random.default_rng(2)
    sweeps = [cosine(times, 17, 1e-6, rng.uniform(0, 7)) for _ in range(60)]
    tracker = tracked(sweeps + rng.normal(0, 1e-5, (60, 1000)), times, 17)
    found = tracker.vectors(by_phase=False)[0]
    assert p_value(tracker.by_power) < 1e-4 < 0.05 < p_value(tracker.by_phase)
    assert found.amplitude_ci_volts[0] < 1e-6 < found.amplitude_ci_volts[1] < 1.3e-6
    assert tracker.phase_wanders()


@pytest.mark.parametrize("seconds", [1, 5])
def test_a_sharp_alpha_rhythm_at_the_very_frequency_is_no_response(seconds):
    """Its half-width is 0.25 Hz. The p-values are the lowest of a look after every sweep."""
    pole, times = np.exp(2 * np.pi * (10j - 0.25) / 100), np.arange(100 * seconds) / 100
    lowest = []
    for seed in range(20):
        drive, white = np.random.default_rng(seed).normal(0, 1e-6, (2, 10_000))
        rest = lfilter([1], [1, -pole], drive).real + white
        tracker = tracked(rest.reshape(-1, len(times)), times, 10)
        lowest += [p_value(tracker.by_phase), p_value(tracker.by_power)]
    assert np.count_nonzero(np.less(lowest, 0.01)) <= 1


def test_harmonics_at_the_mains_or_beyond_the_rate_are_left_out():
    times = np.arange(129) / 128
    assert Periods(times, 20, 5, MAINS).frequencies_hz == [20, 40]
    assert Periods(times, 50, 3, MAINS).is_hum
    assert not Periods(times, 50, 3, (60,)).is_hum
    with pytest.raises(ValueError, match="too high"):
        Periods(times, 70, 3, MAINS)
    with pytest.raises(ValueError, match="fewer than 4 periods"):
        Periods(times, 3, 3, MAINS)
