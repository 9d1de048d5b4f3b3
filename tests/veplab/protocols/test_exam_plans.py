"""An exam from a plan's file, and its lateral channels."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from flag_codes import codes
from protocol_runs import rig
from studies import load_study

import veplab
from veplab.exam.lateral import laterals

lateral_study = load_study("lateral_channels")
PLAN = """
rest_s = 0
replicates = 1
[[steps]]
name = "standard"
perg.channels = ["PERG_R"]
[[steps]]
name = "halves"
eye = "left"
preset = "half-fields"
[[steps]]
name = "flicker"
eye = "left"
steady.frequency_hz = 6
"""


def examine(folder, plan, scenario="", **options):
    (folder / "plan.toml").write_text(plan)
    options |= {"plan": folder / "plan.toml", "out": folder / "exam", "unattended": True}
    return veplab.examine(**rig(folder, scenario), sweeps=12, analyze=False, **options)


@pytest.mark.usefixtures("writer_thread", "no_run_reports")
def test_each_step_has_its_own_settings_and_each_stimulus_its_own_comparison(tmp_path):
    eyes = "left_eye = {blind = 'left', delay_ms = 20}, right_eye = {blind = 'right'}"
    (norms := tmp_path / "norms.csv").write_text("measure,low,high\ntime_ms,90,110\n")
    exam = examine(tmp_path, PLAN, f"response = {{{eyes}}}", norms=norms)
    names = ["right-standard-1", "left-standard-1", "left-halves-1", "left-flicker-1"]
    assert (exam["finished"], [take["folder"] for take in exam["runs"]]) == (True, names)
    last = json.loads((tmp_path / "exam" / names[-1] / "result.json").read_text())["settings"]
    assert (last["stimulus"]["conditions"], last["perg"]["channels"]) == ([], [])
    found = exam["comparisons"]
    assert {(each["eye"], each["variant"]): each["outcome"] for each in found["replicates"]} == {
        ("right", ""): "detected",
        ("left", ""): "detected",
        ("left", "left field"): "not detected",
        ("left", "right field"): "detected",
    }
    assert [(each["eye"], each["verdict"]) for each in found["norms"]] == [
        ("right", "within"),
        ("left", "outside"),
    ]
    assert "unlike" not in codes(found["flags"])
    retina = next(each for each in found["measures"] if each["main_peak"] == "P50")
    between = next(each for each in retina["eyes"] if each["peak"] == "P50")
    assert between["time_ms"]["value"] == pytest.approx(0, abs=2)
    ratios = found["lateral"][0]["amplitude_ratio"]
    assert ratios["left"]["interval"][1] < 1 < ratios["right"]["interval"][0]
    report = (tmp_path / "exam" / "report.html").read_text(encoding="utf-8")
    for words in ("Lateral channels", "N95:P50", "Phase at 6 Hz", "1°, right field"):
        assert words in report
    with pytest.raises(veplab.InputError, match="begun with the steps"):
        examine(tmp_path, PLAN.replace("halves", "sides"), repeat=names[0])


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("swepes = 3", "right-step1-1.*swepes"),
        ("subject = 'x'", "whole exam"),
        ("name = '../x'", "name"),
        ("name = 'a'\n[[steps]]\nname = 'A'", "own name"),
        ("[[steps]]\npreset = 'steady'", "photosensitivity"),
        ("[[steps]]\npeaks.channel = 'T9'", "no channel 'T9'"),
    ],
)
@pytest.mark.usefixtures("writer_thread")
def test_a_fault_in_any_step_is_named_before_anything_is_recorded(tmp_path, step, words):
    with pytest.raises(veplab.InputError, match=words):
        examine(tmp_path, f"[[steps]]\n{step}\n")
    assert not list(tmp_path.glob("exam/*"))


@pytest.mark.parametrize(("misrouted", "sign"), [(False, 1), (True, -1)])
def test_the_eyes_asymmetries_are_alike_unless_the_pathway_is_misrouted(misrouted, sign):
    runs = lateral_study.exam(0, {"person": 3, "misrouted": misrouted}, background_uv=5, sweeps=20)
    (found,) = laterals(runs)
    assert found.channels == ("O1", "Oz", "O2")
    assert min(np.multiply(sign, found.correlation.interval)) > 0
    assert found.correlation.interval[0] < found.correlation.value < found.correlation.interval[1]
    bad = runs[0].result.model_copy(update={"bad_channels": {"O2": "flat"}})
    assert not list(
        laterals(
            [
                replace(runs[0], run=SimpleNamespace(summary=bad, traces=runs[0].run.traces)),
                *runs[1:],
            ]
        )
    )
