"""`--overlap`, against known waveforms, MNE's regression and real coded flashes."""

import tracemalloc

import mne
import numpy as np
import pytest
from virtual_runs import QUIET, virtual_run

import veplab
from daq.errors import InputError
from daq.files.options import ReadOptions
from dsp.overlap import Regression
from veplab.api.inspecting import opened
from veplab.averaging.make_recipe import make_recipe
from veplab.averaging.overlap import Overlap
from veplab.ledger import Row, Stamp
from veplab.settings import Settings

RATE_HZ = 250
TIMES = np.arange(101) / RATE_HZ
FAST = {"rate_hz": 15, "jitter_ms": 30, "allow_fast_flicker": True}


def wave(p100_s=0.1, size_uv=8):
    parts = ((-0.5, -0.025, 0.009), (1, 0, 0.012), (-0.6, 0.045, 0.018))
    bells = (high * np.exp(-0.5 * ((TIMES - p100_s - at) / wide) ** 2) for high, at, wide in parts)
    return size_uv * 1e-6 * sum(bells)


def recorded(waves, intervals_s=(0.04, 0.1), seconds=60, noise_uv=0.5, seed=0, codes=None):
    rng = np.random.default_rng(seed)
    onsets = np.round(RATE_HZ * (2 + rng.uniform(*intervals_s, 5000).cumsum())).astype(int)
    onsets = onsets[onsets < (seconds - 2) * RATE_HZ]
    codes = np.resize(codes, len(onsets)) if codes else rng.choice(list(waves), len(onsets))
    volts = rng.normal(0, noise_uv * 1e-6, (2, seconds * RATE_HZ))
    for onset, code in zip(onsets, codes, strict=True):
        volts[0, onset : onset + len(TIMES)] += waves[code]
    raw = mne.io.RawArray(volts, mne.create_info(["Oz", "Pz"], RATE_HZ, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets / RATE_HZ, 0, codes))


def error_uv(result, name, truth):
    return np.abs(result.evokeds[name].get_data("Oz", tmin=0)[0] - truth).max() * 1e6


def first(result):
    return result.summary["conditions"][0]


def test_each_condition_gets_its_own_waveform_whatever_lies_in_rejected_time():
    waves = {"a": wave(), "b": wave(0.12, 4)}
    raw = recorded(waves)
    for at_s in (10, 25, 26, 41):
        raw._data[:, at_s * RATE_HZ :][:, :24] += 4e-4 * np.sin(np.arange(24) * np.pi / 3)
    metrics = {"P1": ("mean", 92, 108)}
    result = veplab.average(raw, overlap=True, versus=[("a", "b")], metrics=metrics)
    assert max(error_uv(result, name, truth) for name, truth in waves.items()) < 0.3
    conditions = {each["name"]: each for each in result.summary["conditions"]}
    assert conditions["b"]["peaks"]["P100"]["time_ms"] == pytest.approx(120, abs=1)
    assert conditions["a"]["rejected"]["amplitude"] > 8
    assert conditions["a"]["accepted"] == result.evokeds["a"].nave > 350
    (difference,) = result.summary["differences"]
    truth = np.mean((waves["a"] - waves["b"])[23:28]) * 1e6
    assert difference["p_value"] < 0.001
    assert difference["measures"][0]["metrics"]["P1"]["value"] == pytest.approx(truth, abs=0.2)


def test_without_the_option_a_distorted_mean_gives_no_peaks_and_names_it():
    for waves, codes in (({"a": wave()}, None), ({"a": wave(), "b": wave()}, ["a", "b"])):
        result = veplab.average(recorded(waves, seconds=20, codes=codes))
        (flag,) = {f["text"] for f in result.summary["flags"] if f["code"] == "overlap"}
        assert first(result)["detected"] and not first(result)["peaks"] and "--overlap" in flag
    assert "P100" in first(veplab.average(recorded({"a": wave()}, (0.2, 0.3), 20)))["peaks"]


@pytest.mark.parametrize("others", [1, 30], ids=["one code", "many rare codes"])
def test_stimuli_that_are_not_chosen_stay_out_of_the_waveform(others):
    waves = {f"b{number}": wave(0.12, 16) for number in range(others)}
    codes = np.random.default_rng(1).choice([*["a"] * others, *waves], 1000).tolist()
    raw = recorded({"a": wave(), **waves}, codes=codes)
    result = veplab.average(raw, overlap=True, events=["a"])
    assert list(result.evokeds) == ["a"] and error_uv(result, "a", wave()) < 0.4


@pytest.mark.parametrize("other", ["its end", "a label on some", "frames without it"])
def test_events_that_are_tied_to_the_chosen_take_nothing_from_their_waveform(other):
    waves = {"a": wave(), "b": 0 * TIMES}
    if other == "frames without it":
        raw = recorded(waves, (0.032, 0.032), 30)
    else:
        raw = recorded({"a": wave()}, seconds=30)
        onsets = raw.annotations.onset
        raw.annotations.append(onsets + 0.028 if other == "its end" else onsets[::3], 0, "b")
    result = veplab.average(raw, overlap=True, events=["a"])
    assert error_uv(result, "a", wave()) < 0.4


def test_stimuli_may_come_now_sparsely_and_now_densely():
    rng, knots_s = np.random.default_rng(0), np.arange(40) / 100
    regression, truth = Regression(knots_s, 1, 1), np.sin(np.pi * knots_s / 0.39) ** 2
    for count in (20, 400, 20, 400):
        train = np.bincount(rng.integers(0, 1000, count), minlength=1000)
        onsets_s, volts = np.flatnonzero(train) / 100, np.convolve(train, truth)[:, None]
        regression.add(np.arange(len(volts)) / 100, volts, onsets_s, train[train > 0, None] * 1.0)
    assert regression.solve().ravel() == pytest.approx(truth, abs=0.01)


def test_a_repeating_code_is_found_at_its_own_lag_alone():
    rng = np.random.default_rng(0)
    onsets = np.cumsum(np.tile(rng.choice([8, 12, 16], 44), 24)) + RATE_HZ
    volts = np.convolve(np.bincount(onsets), wave())
    volts = np.pad(volts, (0, 2 * RATE_HZ)) + rng.normal(0, 3e-6, len(volts) + 2 * RATE_HZ)
    raw = mne.io.RawArray([volts], mne.create_info(["Oz"], RATE_HZ, "eeg"), verbose="error")
    for shift_s, is_found in ((0, True), (0.9, False), (1.3, False)):
        raw.set_annotations(mne.Annotations(onsets / RATE_HZ + shift_s, 0, "a"))
        assert first(veplab.average(raw, overlap=True))["detected"] is is_found


def test_responses_that_are_apart_give_the_plain_mean():
    raw = recorded({"a": wave()}, (0.6, 0.7), 30, noise_uv=5)
    plain, separated = (veplab.average(raw, overlap=each).evokeds["a"] for each in (False, True))
    assert np.abs(plain.data - separated.data).max() < 0.1e-6


@pytest.mark.parametrize("codes", [["a"], ["a", "b"]])
def test_evenly_spaced_markers_are_refused(codes):
    raw = recorded({"a": wave(), "b": wave()}, (0.12, 0.12), 20, codes=codes)
    with pytest.raises(InputError, match="too evenly spaced"):
        veplab.average(raw, overlap=True)


def test_what_cannot_be_separated_is_refused_with_its_cause(tmp_path):
    raw = recorded({"a": wave()}, seconds=10)
    with pytest.raises(InputError, match="always comes with another"):
        veplab.average(raw, overlap=True, events=["a", "a*"])
    with pytest.raises(InputError, match="estimator of its own"):
        veplab.average(raw, overlap=True, steady_hz=15)
    with pytest.raises(InputError, match="continuous signal"):
        veplab.average(mne.Epochs(raw, verbose="error"), overlap=True)
    with pytest.raises(InputError, match="jitter_ms"):
        virtual_run(tmp_path, stimulus={"rate_hz": 6}, average={"overlap": True})


def test_an_offset_without_a_high_pass_is_no_response(tmp_path):
    raw = recorded({"a": wave()}, seconds=30)
    raw._data += 5e-3
    (config := tmp_path / "raw.toml").write_text('[filter]\ndrift = "none"')
    assert error_uv(veplab.average(raw, overlap=True, settings=config), "a", wave()) < 0.3


def test_intervals_and_tests_allow_for_shared_samples():
    held = alarms = 0
    for seed in range(12):
        raw = recorded({"a": wave(), "none": 0 * TIMES}, seconds=40, noise_uv=10, seed=seed)
        result = veplab.average(raw, overlap=True, events=["a", "none"], band_hz=(1, 40))
        seen, unseen = result.summary["conditions"]
        low, high = seen["peaks"]["P100"]["time_ci_ms"]
        held, alarms = held + (low <= 99.8 <= high), alarms + unseen["detected"]
        assert seen["detected"] and high - low < 8
    assert held >= 10 and not alarms


def test_a_live_run_separates_as_it_goes_and_outlasts_blinks(tmp_path):
    scenario = {"noise": {**QUIET, "blinks_per_minute": 25}, "photodiode": {"input": "absent"}}
    settings = {"stimulus": FAST, "average": {"overlap": True}, "sweeps": 400}
    run = virtual_run(tmp_path, scenario, timing={"display_lag_ms": 10}, **settings).record()
    time_s, volts = run.simulator.truth.response().peak("P100")
    live = run.session.run.tallies["reversal"].condition().model_dump()
    for condition in (live, run.result()["conditions"][0]):
        assert condition["accepted"] == 400 and condition["rejected"]["blink"] > 30
        assert condition["peaks"]["P100"]["time_ms"] == pytest.approx(time_s * 1e3, abs=1.5)
        assert condition["peaks"]["P100"]["value_uv"] == pytest.approx(volts * 1e6, rel=0.15)


def test_memory_does_not_grow_with_the_recording():
    info = opened(recorded({"a": wave()}, seconds=6), ReadOptions()).info
    overlap = Overlap(recipe := make_recipe(info, Settings(average={"overlap": True})))
    sweep, sizes = np.zeros((len(recipe.times), 2)), []
    tracemalloc.start()
    for number, onset in enumerate(np.random.default_rng(0).integers(10, 25, 3000).cumsum()):
        overlap.note(row := Row(Stamp(number, "a", onset, ("a",)), onset), onset)
        if list(overlap.add(row, sweep)):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[len(sizes) // 3] + 30_000


@pytest.mark.parametrize("person", ["c1", "c2", "c3"])
def test_real_coded_flashes_agree_with_mne(public_data, person):
    raw = mne.io.read_raw(
        public_data / f"people/coded/{person}_raw.fif", preload=True, verbose="error"
    )
    result = veplab.average(raw, overlap=True, band_hz=(1, 40), window_ms=(0, 400))
    events, _ = mne.events_from_annotations(raw, {"flash": 1}, verbose="error")
    raw.filter(1, 40, verbose="error")
    theirs = mne.stats.linear_regression_raw(raw, events, {"flash": 1}, 0, 0.4)["flash"]
    assert np.corrcoef(theirs.get_data("Oz"), result.evokeds["flash"].get_data("Oz"))[0, 1] > 0.99
    assert first(result)["detected"]
