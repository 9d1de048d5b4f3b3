"""One condition less another, within a recording."""

import numpy as np
import pytest
from flag_codes import codes
from in_process import invoke
from made_up_people import epochs
from scipy import stats
from virtual_runs import QUIET, virtual_run

import veplab
from dsp.difference import Sweeps, p_values

P1 = {"P1": ("mean", 88, 112)}


def test_a_difference_is_found_where_it_is_and_has_welchs_interval(tmp_path):
    (recording := epochs({"a": 9, "b": 5}, count=20, noise_uv=2)).save(tmp_path / "p-epo.fif")
    arguments = ["--versus", "a", "b", "--metric", "P1", "mean", 88, 112, "--baseline", "off"]
    arguments += ["--config", tmp_path / "plain.toml", "--out", tmp_path / "out"]
    (tmp_path / "plain.toml").write_text("[filter]\nmains_hz = 'off'\n")
    assert "They differ on Oz" in invoke("average", tmp_path / "p-epo.fif", *arguments)
    result = veplab.load(tmp_path / "out")
    (difference,) = result.summary["differences"]
    assert (difference["conditions"], difference["p_value"] < 0.002) == (["a", "b"], True)
    assert all(80 <= ms <= 120 for span in difference["measures"][0]["differs_ms"] for ms in span)
    a, b = (
        recording[n].crop(0.088, 0.112).get_data("Oz", units="uV").mean(axis=(1, 2)) for n in "ab"
    )
    (row,) = result.to_data_frame().query("condition == 'a - b' and metric == 'P1'").itertuples()
    expected = (a.mean() - b.mean(), *stats.ttest_ind(a, b, equal_var=False).confidence_interval())
    assert (row.value, row.low, row.high) == pytest.approx(expected, abs=1e-3)
    wave = recording["a"].average().data - recording["b"].average().data
    np.testing.assert_allclose(result.differences["a - b"].data, wave, atol=1e-11)
    assert "The difference a - b" in (tmp_path / "out/report.html").read_text("utf-8")


def test_looking_at_all_times_keeps_the_level_also_with_unequal_sets():
    def smallest(seed):
        random = np.random.default_rng(seed)
        sets = (random.normal(0, sd, (count, 25)) for count, sd in ((12, 1.5), (24, 1)))
        return p_values(*(Sweeps(each, np.ones(len(each))) for each in sets)).min()

    assert 3 <= sum(smallest(seed) <= 0.05 for seed in range(200)) <= 18


def test_one_sample_alone_has_welchs_p_value():
    a, b = np.random.default_rng(1).normal([[0.6], [0]], 1, (2, 30))
    (p_value,) = p_values(*(Sweeps(each[:, None], np.ones(30)) for each in (a, b)))
    assert p_value == pytest.approx(stats.ttest_ind(a, b, equal_var=False).pvalue, abs=0.02)


@pytest.mark.parametrize(
    ("count", "options", "code"),
    [
        (12, {"events": ["a", "a,b"], "versus": ("a", "a,b")}, "not-compared"),
        (3, {"versus": [("a", "b")]}, "too-few-sweeps"),
    ],
)
def test_sets_that_cannot_be_tested_get_a_value_and_no_test(count, options, code):
    result = veplab.average(epochs({"a": 9, "b": 5}, count), metrics=P1, **options)
    (difference,) = result.summary["differences"]
    row = difference["measures"][0]["metrics"]["P1"]
    assert (difference["p_value"], row["interval"], row["value"] > 1) == (None, None, True)
    assert code in result.to_data_frame()["flags"].iloc[-1].split()


def test_a_condition_that_is_not_there_is_refused_but_costs_no_run_its_result(tmp_path):
    with pytest.raises(veplab.InputError, match="conditions are: a, b"):
        veplab.average(epochs({"a": 9, "b": 5}), versus=("a", "c"))
    settings = {"sweeps": 6, "versus": [("reversal", "other")]}
    result = virtual_run(tmp_path / "run", {"noise": QUIET}, **settings).record().result()
    assert (result["conditions"][0]["accepted"], result["differences"][0]["p_value"]) == (6, None)
    assert "too-few-sweeps" in codes(
        f for f in result["flags"] if f["condition"] == "reversal - other"
    )
