"""Changes to a recording that must leave its result as it was."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_eeg import FIELD, RATE_HZ, as_epochs, as_raw, condition, eeg, stimuli
from waves import noise

few = settings(max_examples=6)


@st.composite
def recordings(draw):
    """Volts and the stimuli's samples. There may be a response, and there may be blinks."""
    seed = draw(st.integers(0, 2**16))
    samples = stimuli(draw(st.integers(20, 30)), seed=seed)
    volts = eeg(samples, draw(st.sampled_from([1.5, 0])), draw(st.floats(1, 4)), seed)
    for sample in samples[3 :: draw(st.sampled_from([6, 100]))]:
        volts[-1, sample : sample + 50] += draw(st.floats(120e-6, 180e-6)) * np.hanning(50)
    return volts, samples


def assert_same(one, other, ms=0.01, uv=0.01):
    assert (one["accepted"], one["detected"]) == (other["accepted"], other["detected"])
    assert one["scalp"]["outcome"] == other["scalp"]["outcome"]
    assert one["noise_uv"] == pytest.approx(other["noise_uv"], abs=uv)
    assert one["peaks"].keys() & {"P100"} == other["peaks"].keys() & {"P100"}
    for name in one["peaks"].keys() & {"P100"}:
        peak, twin = one["peaks"][name], other["peaks"][name]
        assert peak["time_ms"] == pytest.approx(twin["time_ms"], abs=ms)
        assert peak["time_ci_ms"] == pytest.approx(twin["time_ci_ms"], abs=ms)
        assert peak["amplitude_uv"] == pytest.approx(twin["amplitude_uv"], abs=uv)


@few
@given(recordings(), st.lists(st.integers(0, 24), min_size=1, max_size=3), st.sampled_from("ab"))
def test_repeating_markers(recording, delays, code):
    volts, samples = recording
    again = np.add.outer(delays, samples).ravel()
    repeated = as_raw(volts, [*samples, *again], ["a"] * len(samples) + [code] * len(again))
    once = condition(as_raw(volts, samples))
    twice = condition(repeated, events=",".join({"a", code}))
    assert_same(once, twice)
    assert twice["p_value"] == pytest.approx(once["p_value"])
    assert twice["rejected"] == {**once["rejected"], "repeated marker": len(again)}


@few
@given(recordings(), st.floats(30, 300), st.sampled_from(["Oz-Fz", "Oz-average", "Oz-(Pz+Cz)/2"]))
def test_adding_a_signal_to_all_channels(recording, common_uv, measure):
    volts, samples = recording
    common = noise(np.arange(volts.shape[1]) / RATE_HZ, 1, common_uv, seed=len(samples))
    assert_same(*(condition(as_raw(v, samples), channel=measure) for v in (volts, volts + common)))


@few
@given(recordings(), st.sampled_from([("V", 1), ("mV", 1e3), ("uV", 1e6), ("nV", 1e9)]))
def test_rescaling_the_unit(recording, unit):
    (volts, samples), (name, factor) = recording, unit
    markers = np.isin(np.arange(volts.shape[1]), samples)
    header = ",".join([*(f"{channel} ({name})" for channel in FIELD), "marker"])
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "a.csv"), np.vstack([volts * factor, markers]).T
        np.savetxt(path, rows, "%.7g", ",", header=header, comments="")
        assert_same(condition(as_raw(volts, samples)), condition(path, rate_hz=RATE_HZ))


@few
@given(recordings(), st.permutations(range(len(FIELD))))
def test_reordering_channels(recording, order):
    volts, samples = recording
    before = condition(as_raw(volts, samples))
    after = condition(as_raw(volts[order], samples, names=np.take(list(FIELD), order).tolist()))
    assert_same(before, after)
    assert after["scalp"]["p_value"] == pytest.approx(before["scalp"]["p_value"], rel=0.01)


@few
@given(recordings(), st.integers(1, 19))
def test_splitting_the_file_between_two_sweeps(recording, count):
    """The high-pass has less to go by near the split."""
    volts, samples = recording
    split = samples[count] - round(0.11 * RATE_HZ)
    parts = [
        as_raw(volts[:, :split], samples[:count]),
        as_raw(volts[:, split:], samples[count:] - split),
    ]
    assert_same(condition(as_raw(volts, samples)), condition(parts), ms=0.2, uv=0.1)


@few
@given(recordings(), st.floats(-1, -0.1), st.floats(0.4, 2), st.sampled_from([None, (-0.1, 0)]))
def test_cutting_the_file_into_epochs(recording, tmin, tmax, baseline):
    """Epochs get no high-pass."""
    raw = as_raw(*recording)
    epochs = as_epochs(raw, tmin, tmax, baseline=baseline)
    assert_same(condition(raw, band_hz=("off", "off")), condition(epochs))
    assert_same(condition(raw), condition(epochs), ms=0.2, uv=0.1)


@few
@given(recordings(), st.lists(st.floats(40, 400), min_size=2, max_size=2), st.floats(0, 40))
def test_a_stricter_limit_never_accepts_more(recording, limits_uv, noisy_uv):
    volts, samples = recording
    volts[3, RATE_HZ * 5 :] += np.random.default_rng(0).normal(
        0, noisy_uv * 1e-6, volts.shape[1] - RATE_HZ * 5
    )
    limits_uv = [*sorted([*limits_uv, 150, 200]), "off"]
    raw = as_raw(volts, samples)
    counts = [condition(raw, reject_uv=limit)["accepted"] for limit in limits_uv]
    assert counts == sorted(counts)
    assert condition(raw)["accepted"] == counts[limits_uv.index(200)]
