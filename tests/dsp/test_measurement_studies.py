"""The studies of docs/measurement.md, on a few runs each."""

import numpy as np
import pytest
from studies import load_study

from veplab.settings import Settings

false_alarms = load_study("false_alarms")
peak_coverage = load_study("peak_coverage")
photodiode_timing = load_study("photodiode_timing")
until_stable = load_study("until_stable")


def are_p_values(values):
    """With no response, at most that share of runs may reach a level."""
    return all(np.mean(values <= level) <= level for level in (0.01, 0.05, 0.2, 0.5))


def test_without_a_response_p_values_are_no_smaller_than_chance_makes_them():
    runs = (false_alarms.simulated_runs(case, range(12), 100) for case in false_alarms.CASES)
    values = np.array([value for case in runs for value in case])
    assert values.min() > 0.01
    assert are_p_values(values)
    assert not are_p_values(values / 5)


@pytest.mark.parametrize("name", false_alarms.RECORDINGS)
def test_random_markers_on_real_recordings_give_no_detection(public_data, name):
    runs = false_alarms.real_runs(public_data / "recordings" / name, range(8), 100, evenly=False)
    assert min(runs) > 0.01


def test_the_default_subject_is_detected_and_its_intervals_hold():
    figures = peak_coverage.study("default", range(100))
    assert figures["detected"] == 100
    assert figures["P100 %"] >= 90
    assert figures["width ms"] < 7
    # Two standard errors of this figure are 0.1. Intervals a fifth too narrow must pass that.
    assert figures["spread"] < 1.1 < figures["spread"] / 0.8


def test_the_photodiode_takes_out_a_hidden_lag():
    blind = photodiode_timing.study("not connected", range(2), background_uv=5)
    assert blind["by photodiode"] == 0
    assert blind["P100 mean error ms"] == pytest.approx(30, abs=1.5)
    seen = photodiode_timing.study("flicker, missing, stray", range(3), background_uv=5)
    assert seen["by photodiode"] == 3
    assert abs(seen["P100 mean error ms"]) < 1


def test_until_stable_saves_sweeps():
    _, stops = until_stable.study("default", range(4))
    counts, errors_ms, _ = stops["stable, most 100"].T
    assert counts.min() >= 50 and counts.mean() < 90
    assert np.abs(errors_ms).max() < 5


def test_the_real_gratings_are_detected_and_their_late_peak_is_p100(public_data):
    recording = until_stable.gratings(public_data)
    detected, _, markers = until_stable.milestones(recording)
    assert detected <= len(markers) == 80
    measure = until_stable.stored_measure(recording, Settings())
    # MNE's average of this recording peaks at 148.4 ms and 20.86 µV.
    assert measure.main.time_ms == pytest.approx(148.4, abs=1000 / 256)
    assert measure.main.value_uv == pytest.approx(20.86, rel=0.1)
    assert measure.hints == ()
    inverted = until_stable.stored_measure(recording, Settings(average={"invert": True}))
    assert "looks inverted" in inverted.hints[0]
