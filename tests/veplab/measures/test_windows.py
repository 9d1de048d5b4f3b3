"""Metrics in fixed windows, and the baseline."""

import mne
import numpy as np
import pytest
from flag_codes import codes
from in_process import invoke
from made_up_people import epochs, metrics
from scipy import stats
from studies import load_study
from virtual_runs import QUIET, virtual_run

import veplab
from veplab.serve.views import average_message

PLAIN = {"settings": {"filter": {"mains_hz": "off"}}, "reject_uv": "off"}
ROOT_2_PI, HALF = np.sqrt(2 * np.pi), np.sqrt(2 * np.log(2))


@pytest.mark.parametrize(("sign", "word"), [(1, "positive"), (-1, "negative")])
def test_each_kind_gives_the_closed_form_of_a_bell(sign, word):
    expected = {
        "mean": sign * 10 * 12 * ROOT_2_PI / 121,
        "area": sign * 10 * 12 * ROOT_2_PI,
        f"{word}-peak": sign * 10,
        "peak-to-peak": 10,
        f"{word}-peak-latency": 100,
        f"{word}-peak-latency:50": 100 - 12 * HALF,
        f"{word}-area-latency": 100,
        f"{word}-area-latency:25": stats.norm.ppf(0.25, 100, 12),
    }
    recording = epochs({"a": sign * 10}, noise_uv=1e-3, rate=1000)
    rows = metrics(veplab.average(recording, metrics={k: (k, 40, 160) for k in expected}, **PLAIN))
    assert {kind: rows[kind]["value"] for kind in expected} == pytest.approx(expected, abs=0.03)
    for row in (rows[kind] for kind in expected):
        assert row["interval"][0] <= row["value"] <= row["interval"][1] < row["value"] + 0.1
        assert 0 <= row["sme"] < 0.05


@pytest.mark.parametrize("baseline", [(0, 50), (None, 0), (None, None), (-60, -20), "off"])
def test_a_mean_its_error_and_a_peak_are_mnes_with_any_baseline(baseline):
    recording = epochs({"a": 8}, noise_uv=5, rate=200).apply_function(lambda volts: volts + 3e-6)
    windows = {"M": ("mean", 83, 122), "P": ("positive-peak", 80, 120)}
    result = veplab.average(recording, metrics=windows, baseline_ms=baseline, **PLAIN)
    if baseline != "off":
        recording.apply_baseline(tuple(ms and ms / 1e3 for ms in baseline), verbose="error")
    np.testing.assert_allclose(result.evokeds["a"].data, recording.average().data, atol=1e-11)
    single = recording.copy().crop(0.083, 0.122).get_data("Oz", units="uV").mean(axis=(1, 2))
    row = metrics(result)["M"]
    assert (row["value"], row["sme"]) == pytest.approx((single.mean(), stats.sem(single)), abs=1e-3)
    assert row["interval"] == pytest.approx(
        stats.ttest_1samp(single, 0).confidence_interval(), abs=1e-3
    )
    *_, volts = recording.average("Oz").get_peak("eeg", 0.08, 0.12, "pos", return_amplitude=True)
    assert metrics(result)["P"]["value"] == pytest.approx(volts * 1e6, abs=1e-3)


def test_without_a_baseline_an_offset_is_no_response():
    recording = epochs({"a": 0}, count=60, noise_uv=5).apply_function(lambda volts: volts + 4e-5)
    (condition,) = veplab.average(recording, baseline_ms="off").summary["conditions"]
    assert (condition["detected"], condition["scalp"]["detected"]) == (False, False)


@pytest.mark.parametrize("count", [3, 30])
def test_a_person_without_a_response_has_a_value_in_every_table(tmp_path, count):
    epochs({"a": 0}, count).save(path := tmp_path / "p-epo.fif", verbose="error")
    arguments = ["--metric", "N1", "mean", 150, 200, "--baseline", "none", "--no-report"]
    invoke("average", path, *arguments, "--out", tmp_path / "out")
    result = veplab.load(tmp_path / "out")
    (row,) = result.to_data_frame().query("metric == 'N1'").itertuples()
    assert result.summary["baseline_ms"] is None
    assert abs(row.value) < 0.5
    assert np.isnan(row.sme) == (count == 3)
    assert ("too-few-sweeps" if count == 3 else "not-detected") in row.flags.split()


def test_a_latency_of_a_wave_that_is_not_there_has_its_reason():
    windows = {"late": ("negative-area-latency", 90, 110)}
    row = metrics(veplab.average(epochs({"a": 10}), metrics=windows))["late"]
    assert (row["value"], codes(row["flags"])) == (None, {"no-wave"})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metrics": {"N1": ("mean", 0.15, 0.2)}}, "Give it in ms"),
        ({"metrics": {"N1": ("mean", 300, 600)}}, "Widen --window"),
        ({"metrics": {"N1": ("mean", 200, 150)}}, "earlier time first"),
        ({"metrics": {"N1": ("avg", 150, 200)}}, "Choose from: mean, area"),
        ({"metrics": {"N1": ("mean:50", 150, 200)}}, "Only a latency"),
        ({"metrics": [("a", "mean", 1, 50), ("a", "area", 1, 50)]}, "name of its own"),
        ({"metrics": {"P100 latency": ("mean", 150, 200)}}, "another name"),
        ({"metrics": {"N1": ("mean", 150, 200)}, "steady_hz": 15}, "no times after one stimulus"),
        ({"baseline_ms": (-300, -200)}, "holds no sample"),
        ({"baseline_ms": ("early", 0)}, "two times in ms"),
    ],
)
def test_a_window_that_cannot_be_is_refused_with_its_remedy(options, words):
    with pytest.raises(veplab.InputError, match=words):
        veplab.average(epochs({"a": 5}), **options)


def test_they_form_live_and_are_stored_with_the_run(tmp_path):
    settings = {"metrics": {"P1": ("mean", 90, 110)}, "average": {"baseline_ms": (-50, 20)}}
    run = virtual_run(tmp_path / "run", {"noise": QUIET}, sweeps=12, **settings).record()
    message = average_message(run.session.status, run.session.averages)
    live, stored = (
        each["conditions"][0]["measures"][0]["metrics"]["P1"] for each in (message, run.result())
    )
    assert live["interval"][0] < stored["value"] < live["interval"][1] < 12
    assert live["interval"][0] > 5
    again = veplab.average(run.folder, metrics={"N": ("area", 130, 160)})
    assert list(metrics(again))[-2:] == ["P1", "N"]
    assert "P1" not in metrics(veplab.average(run.folder, preset="flash"))
    (evoked,) = again.evokeds.values()
    assert evoked.baseline == pytest.approx((-0.05, 0.02))


def test_ten_peoples_n1_is_mnes(public_data):
    for path in sorted((public_data / "people/onset").glob("*-epo.fif"))[::3]:
        options = {"baseline_ms": (0, 50), "reject_uv": "off"}
        ours = metrics(veplab.average(path, metrics={"N1": ("mean", 150, 200)}, **options))["N1"]
        evoked = mne.read_epochs(path, verbose="error").average("Oz").apply_baseline((0, 0.05))
        assert ours["value"] == pytest.approx(evoked.crop(0.15, 0.2).data.mean() * 1e6, abs=0.1)


def test_intervals_hold_the_truth_on_real_backgrounds(public_data):
    held = load_study("group_study").coverage(public_data, "rest", 30, 10, runs=72)
    # An interval that holds in 92% does worse than this once in a thousand such tests.
    assert min(held.values()) >= stats.binom.ppf(0.001, 72, 0.92) / 72
    assert np.mean(list(held.values())) > 0.9
