"""The studies of docs/measurement.md, on a few runs each."""

from dataclasses import replace

import numpy as np
import pytest
from studies import load_study

from daq.files import open_recording
from daq.stream import Event
from veplab.settings import Settings

false_alarms = load_study("false_alarms")
peak_coverage = load_study("peak_coverage")
photodiode_timing = load_study("photodiode_timing")
real_people = load_study("real_people")
stopping = load_study("stopping")
studies = load_study("study_sweeps")


def assert_like_chance(p_values):
    """The studies count a test that was never made as p = 1."""
    assert 0.01 < min(p_values) < 1
    assert np.median(p_values) > 0.2


def test_without_a_response_p_values_are_no_smaller_than_chance_makes_them():
    runs = (false_alarms.simulated_runs(case, range(2), 60) for case in false_alarms.CASES)
    values = np.array([value for case in runs for value in case])
    assert values.min() < 0.5
    for of_one_test in values.T:
        assert_like_chance(of_one_test)
    assert np.mean(values <= 0.2) <= 0.2


@pytest.mark.parametrize("name", false_alarms.RECORDINGS)
def test_random_markers_on_real_recordings_give_no_detection(public_data, name):
    runs = false_alarms.real_runs(public_data / "recordings" / name, range(10), 100)
    assert_like_chance([first for first, _ in runs])


@pytest.mark.parametrize("case", false_alarms.ARTEFACTS)
def test_resting_people_give_nothing_on_the_scalp_whatever_their_eyes_do(public_data, case):
    runs = false_alarms.resting_runs(public_data, case, range(3), 100)
    assert_like_chance([scalp for _, scalp in runs])


def test_the_real_people_are_detected_on_the_scalp(public_data):
    people = list(real_people.onset(public_data, real_people.TWELVE_SITES))
    assert sum(person.scalp.detected for person in people) >= 9
    assert sum(person.measures[0].detected for person in people) >= 5


def test_small_responses_are_found_in_resting_people(public_data):
    figures = real_people.study(public_data, real_people.CASES["patch"], range(18))
    assert figures["scalp"] >= 65 and figures["O1"] >= 35
    assert figures["N75 given"] >= 3 and figures["N75 10 ms off"] == 0


def test_the_default_subject_is_detected_and_its_intervals_hold():
    figures = peak_coverage.study("50-sweeps", range(20))
    assert figures["P100 given"] >= 18
    assert figures["N75 given"] >= 6 and figures["N75 10 ms off"] == 0
    assert figures["P100 %"] >= 85


def test_the_photodiode_takes_out_a_hidden_lag():
    blind = photodiode_timing.study("not connected", range(2), background_uv=5)
    assert blind["by photodiode"] == 0
    assert blind["P100 mean error ms"] == pytest.approx(30, abs=1.5)
    seen = photodiode_timing.study("flicker, missing, stray", range(3), background_uv=5)
    assert seen["by photodiode"] == 3
    assert abs(seen["P100 mean error ms"]) < 1
    # Taking off only the mean lag would leave its jitter of 4 ms, and under half within 2 ms.
    assert seen["onsets within 2 ms %"] > 90


def test_the_default_subject_is_soon_detected_and_each_rule_saves_sweeps():
    medians, rules = stopping.study("default", range(2))
    assert max(medians.values()) <= 30
    counts, _, errors_ms, _ = rules["until_stable"].T
    assert counts.min() >= 50 and counts.mean() < 90
    assert np.abs(errors_ms).max() < 5
    counts, detected, _, _ = rules["until_detected"].T
    assert counts.mean() < 40 and detected.all()
    assert rules["if_futile"][:, 0].tolist() == [100, 100]
    _, without_response = stopping.study("none", range(1))
    assert without_response["if_futile"][0, 0] < 60


def test_the_real_gratings_are_detected_and_their_late_peak_is_p100(public_data):
    whole = open_recording(public_data / "recordings" / "muse_gratings.csv")
    onsets = tuple(Event(e.sample, "reversal") for e in whole.events if e.code in ("1", "2"))
    recording = replace(studies.one_channel(whole, "Right AUX"), events=onsets)
    measure = studies.stored_measure(recording, Settings())
    # MNE's average of this recording peaks at 148.4 ms and 20.86 µV.
    assert measure.main.time_ms == pytest.approx(148.4, abs=1000 / 256)
    assert measure.main.value_uv == pytest.approx(20.86, rel=0.1)
    assert measure.hints == ()
    inverted = studies.stored_measure(recording, Settings(average={"invert": True}))
    assert inverted.peaks == {} and "the negative one at 151 ms" in inverted.hints[-1].text
