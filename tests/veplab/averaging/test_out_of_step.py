"""A response follows every marker. What keeps step with only some of them is none."""

import mne
import numpy as np
import pytest
from made_up_eeg import RATE_HZ, as_raw, condition, eeg, stimuli

EVEN = stimuli(150, apart_s=(0.5, 0.5))


@pytest.mark.parametrize(("period", "first"), [(2, 0), (2, 1), (3, 0), (3, 2)])
def test_a_wave_after_every_second_or_third_marker_is_not_measured(period, first):
    found = condition(as_raw(eeg(EVEN[first::period]), EVEN))
    for test in (found["measures"][0], found["scalp"]):
        assert (test["outcome"], test["p_value"]) == ("not measured", None)
        assert f"one marker in {period}" in test["reason"]
    assert found["peaks"] == {}


def test_rejected_sweeps_keep_their_turns():
    volts = eeg(EVEN[::2])
    for sample in EVEN[6::7]:
        volts[0, sample + 20 : sample + 40] += 500e-6
    found = condition(as_raw(volts, EVEN))
    assert found["accepted"] < 135
    assert "one marker in 2" in found["scalp"]["reason"]


@pytest.mark.parametrize("weaker", [1.0, 0.6])
def test_a_response_that_follows_every_marker_is_measured_though_its_size_alternates(weaker):
    volts = eeg(EVEN)
    lacking = eeg(EVEN[::2], 1 - weaker, noise_uv=0)
    volts[:, : lacking.shape[1]] -= lacking
    found = condition(as_raw(volts, EVEN))
    assert found["scalp"]["detected"]
    assert found["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=500 / RATE_HZ)


def test_a_real_wave_that_comes_once_a_second_is_no_response_to_markers_twice_as_fast(public_data):
    raw = mne.io.read_raw(public_data / "people/raw/e2a_raw.fif", preload=True, verbose="error")
    tests = []
    for first_s in (0.34, 0.38, 0.42, 0.48):
        markers = mne.Annotations(np.arange(first_s, raw.duration - 0.5, 0.5), 0, "reversal")
        tests.append(condition(raw.copy().set_annotations(markers))["scalp"])
    assert all("one marker in 2" in test["reason"] for test in tests)
