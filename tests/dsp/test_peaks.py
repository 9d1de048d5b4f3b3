import pickle

import numpy as np
import pytest
from waves import REVERSAL, fed, noise, summit, sweep_times, wave

from dsp.peak_tracker import PeakTracker
from veplab.protocols import PROTOCOLS

TIMES = sweep_times()
PEAKS = PROTOCOLS["reversal"].peaks
TRUE = {
    "N75": (-1, 0.05, 0.09),
    "P100": (1, 0.08, 0.12),
    "N145": (-1, 0.12, 0.18),
}


def measure(
    response, uv=1.0, count=40, times=TIMES, cursors=None, components="reversal", **options
):
    tracker = PeakTracker(times, PROTOCOLS[components].peaks, **options)
    return fed(tracker, response + noise(times, count, uv)).result(cursors)


@pytest.mark.parametrize("rate_hz", [128, 256, 1000, 5000])
@pytest.mark.parametrize("window_s", [(-0.1, 0.4), (0, 1)])
@pytest.mark.parametrize("delay_s", [0.0013, 0.048, 0.1])
def test_clean_peaks_are_found_between_samples_however_delayed(rate_hz, window_s, delay_s):
    times = sweep_times(rate_hz, window_s)
    peaks = measure(wave(times, delay_s=delay_s), 0.01, 6, times)
    assert list(peaks.by_name) == list(TRUE)
    for name, search in TRUE.items():
        time_s, volts = summit(REVERSAL, *search, delay_s)
        assert peaks.by_name[name].time_s == pytest.approx(time_s, abs=0.3e-3)
        assert peaks.by_name[name].value_volts == pytest.approx(volts, rel=0.01)
    assert peaks.hints == {}


def test_each_amplitude_is_from_the_peak_before():
    n75, p100, n145 = measure(wave(TIMES), 0.01).by_name.values()
    low, high, after = (summit(REVERSAL, *search)[1] for search in TRUE.values())
    assert [peak.measured_from for peak in (n75, p100, n145)] == ["baseline", "N75", "P100"]
    assert [peak.amplitude_volts for peak in (n75, p100, n145)] == pytest.approx(
        [-low, high - low, high - after], rel=0.01
    )


@pytest.mark.parametrize(
    ("components", "main", "bumps"),
    [
        ("onset", "C2", {"C1": (0.07, 5), "C2": (0.12, -9), "C3": (0.17, 6)}),
        ("flash", "P2", {"P1": (0.05, 3), "N2": (0.09, -7), "P2": (0.13, 9), "N3": (0.18, -4)}),
    ],
)
def test_other_protocols_have_their_own_peaks(components, main, bumps):
    response = wave(TIMES, [(at, uv, 0.008) for at, uv in bumps.values()])
    peaks = measure(response, 0.1, components=components)
    assert peaks.main == main
    assert {name: peak.time_s for name, peak in peaks.by_name.items()} == pytest.approx(
        {name: at for name, (at, _) in bumps.items()}, abs=0.5e-3
    )


def test_intervals_hold_the_truth_about_nineteen_times_in_twenty():
    times = sweep_times(250)
    time_s, high = summit(REVERSAL, *TRUE["P100"])
    amplitude = high - summit(REVERSAL, *TRUE["N75"])[1]
    held = []
    for run in noise(times, 300 * 50, uv=4).reshape(300, 50, -1):
        peak = fed(PeakTracker(times, PEAKS), wave(times) + run).result().main_peak
        (early, late), (small, large) = peak.time_ci_s, peak.amplitude_ci_volts
        held.append((early <= time_s <= late, small <= amplitude <= large))
    assert np.all(np.abs(np.mean(held, axis=0) - 0.95) <= 0.035)


def test_sweeps_that_repeat_their_noise_do_not_narrow_the_interval_as_new_ones_would():
    def width(sweeps):
        peak = fed(PeakTracker(TIMES, PEAKS), wave(TIMES) + sweeps).result().main_peak
        return np.diff(peak.amplitude_ci_volts)[0]

    fresh = noise(TIMES, 200, uv=3)
    assert width(np.repeat(fresh[:100], 2, axis=0)) > 1.15 * width(fresh)


def test_few_sweeps_give_peaks_but_no_interval():
    assert PeakTracker(TIMES, PEAKS).result().main_peak is None
    for count in (1, 2, 4):
        peak = measure(wave(TIMES), 0.01, count).main_peak
        assert peak.time_s == pytest.approx(0.1, abs=1e-3)
        assert peak.time_ci_s is None and peak.amplitude_ci_volts is None


def test_weights_count():
    tracker = PeakTracker(TIMES, PEAKS)
    tracker.add(wave(TIMES), 3.0)
    tracker.add(5 * wave(TIMES), 1.0)
    expected = 2 * summit(REVERSAL, *TRUE["P100"])[1]
    assert tracker.result().main_peak.value_volts == pytest.approx(expected, rel=0.03)


def test_a_double_peak_is_unclear_and_both_are_named():
    peaks = measure(wave(TIMES, ((0.07, -4, 0.008), (0.1, 9, 0.008), (0.13, 8, 0.008))))
    assert peaks.main_peak.double
    assert not peaks.clear and "at 100 and 129 ms" in peaks.hints["double"]


@pytest.mark.parametrize("delay_s", [0, 0.05])
def test_swapped_leads_give_no_peak_and_the_switch_mends_them(delay_s):
    """A late trough is also what pictures evoke, so the leads are not blamed for it."""
    swapped = -wave(TIMES, delay_s=delay_s)
    assert not measure(swapped).clear
    assert ("inverted" in measure(swapped).hints) == (delay_s == 0)
    mended = measure(-swapped)
    assert mended.hints == {}
    assert mended.main_peak.time_s == pytest.approx(0.1 + delay_s, abs=1e-3)


def test_a_deep_n145_does_not_look_inverted():
    assert "P100" in measure(wave(TIMES, (*REVERSAL[:2], (0.145, -16, 0.018)))).clear


@pytest.mark.parametrize("seed", range(4))
def test_order_and_spacing_name_the_peaks_and_not_size_alone(seed):
    """An early trough deeper than N75, a P2 higher than P100, and an N2 deeper than N145."""
    bumps = (*REVERSAL, (0.04, -6, 0.007), (0.2, 16, 0.012), (0.24, -9, 0.012))
    peaks = fed(PeakTracker(TIMES, PEAKS), wave(TIMES, bumps) + noise(TIMES, 40, 2, seed)).result()
    for name, search in {**TRUE, "N75": (-1, 0.06, 0.09)}.items():
        assert peaks.clear[name].time_s == pytest.approx(summit(bumps, *search)[0], abs=0.005)


def test_a_small_early_wave_does_not_pass_for_a_p100_that_is_delayed():
    response = wave(TIMES, delay_s=0.1) + wave(TIMES, ((0.1, 2.5, 0.012),))
    assert measure(response).clear["P100"].time_s == pytest.approx(0.2, abs=0.002)


def test_a_trough_that_is_not_there_is_unclear_but_the_amplitude_stands():
    runs = noise(TIMES, 800, uv=4).reshape(20, 40, -1) + wave(TIMES, REVERSAL[1:])
    found = [fed(PeakTracker(TIMES, PEAKS), run).result() for run in runs]
    unclear = [peaks.main_peak for peaks in found if "N75" not in peaks.clear]
    assert len(unclear) >= 16 and all("P100" in peaks.clear for peaks in found)
    assert {peak.measured_from for peak in unclear} == {"trough"}
    assert np.mean([peak.amplitude_volts for peak in unclear]) == pytest.approx(10e-6, rel=0.1)


def test_windows_choose_the_peaks():
    response = wave(TIMES, (*REVERSAL, (0.2, 15, 0.01), (0.3, -3, 0.01)))
    late = measure(response, windows={"P100": (0.07, 0.22)})
    assert late.main_peak.time_s == pytest.approx(0.2, abs=1e-3)
    peaks = measure(response, windows={"P100": (0.08, 0.13), "N145": (0.25, 0.35)})
    assert peaks.main_peak.time_s == pytest.approx(0.1, abs=1e-3)
    assert peaks.by_name["N145"].time_s == pytest.approx(0.3, abs=2e-3)


def test_a_peak_beyond_its_window_is_unclear():
    peaks = measure(wave(TIMES), windows={"P100": (0.08, 0.095)})
    assert peaks.main_peak.at_edge and not peaks.clear
    assert "at-edge" in peaks.hints


@pytest.mark.parametrize(
    ("window_s", "names"),
    [((-0.3, 0), []), ((0.3, 0.6), []), ((0, 0.125), ["N75", "P100", "N145"])],
)
def test_a_sweep_has_only_the_peaks_that_it_reaches(window_s, names):
    times = sweep_times(1000, window_s)
    peaks = measure(wave(times), 0.1, times=times)
    assert list(peaks.by_name) == names
    assert list(peaks.clear) == names[:2]


def test_a_cursor_reads_the_average_itself():
    sweeps = wave(TIMES) + noise(TIMES, 40, uv=5)
    peaks = fed(PeakTracker(TIMES, PEAKS), sweeps).result({"P100": 0.107})
    p100, n75 = peaks.main_peak, peaks.by_name["N75"]
    assert (p100.time_s, p100.time_ci_s, p100.manual, n75.manual) == (0.107, None, True, False)
    assert p100.value_volts == pytest.approx(sweeps.mean(axis=0)[207])
    assert p100.amplitude_volts == pytest.approx(p100.value_volts - n75.value_volts)


def test_a_cursor_works_where_no_search_reaches():
    times = sweep_times(1000, (0.3, 0.6))
    peaks = measure(wave(times, delay_s=0.3), 0.01, times=times, cursors={"P100": 0.4})
    assert peaks.main_peak.value_volts == pytest.approx(wave(0.1), rel=0.01)


def test_looking_changes_nothing_and_memory_does_not_grow():
    sweeps = wave(TIMES) + noise(TIMES, 70)
    watched = PeakTracker(TIMES, PEAKS)
    for chunk in np.array_split(sweeps, 9):
        fed(watched, chunk).result()
    assert watched.result() == fed(PeakTracker(TIMES, PEAKS), sweeps).result()
    size = len(pickle.dumps(watched))
    assert len(pickle.dumps(fed(watched, sweeps))) == pytest.approx(size, abs=16)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windows": {"P300": (0.2, 0.4)}}, "N75, P100, N145"),
        ({"windows": {"P100": (80, 120)}}, "-100 to 400 ms"),
        ({"windows": {"P100": (0.12, 0.08)}}, "fewer than 3"),
        ({"uv": np.nan}, "finite"),
    ],
)
def test_bad_input_says_what_is_allowed(options, message):
    with pytest.raises(ValueError, match=message):
        measure(wave(TIMES), **options)


def test_a_precise_peak_has_a_narrow_interval_and_is_off_the_edge():
    assert measure(wave(TIMES)).is_precise(0.008)
    assert not measure(wave(TIMES)).is_precise(1e-5)
    for options in ({"uv": 40}, {"windows": {"P100": (0.08, 0.095)}}, {"count": 1}, {"count": 0}):
        assert not measure(wave(TIMES), **options).is_precise(0.008)


@pytest.mark.parametrize("components", ["reversal", "onset", "flash"])
def test_no_two_peaks_share_a_time_or_change_places(components):
    times, rng = np.arange(-100, 401) / 1000, np.random.default_rng(0)
    names, neighbours = PROTOCOLS[components].peaks.names, 0
    for trial in range(60):
        middle, width, sign = rng.uniform(0, 0.4), rng.uniform(0.02, 0.2), rng.choice([-1, 1])
        wave = sign * 1e-5 * np.exp(-0.5 * ((times - middle) / width) ** 2)
        tracker = PeakTracker(
            times, PROTOCOLS[components].peaks, {names[-1]: (0.03, 0.09)} if trial % 3 else {}
        )
        tracker.add(wave)
        for cursors in ({}, {rng.choice(names): rng.choice([0.07, 0.1, middle, 0.22])}):
            found = [peak.time_s for peak in tracker.result(cursors).by_name.values()]
            assert (np.diff(found) > 0.001).all(), (trial, cursors, found)
            neighbours += len(np.diff(found))
    assert neighbours > 60
