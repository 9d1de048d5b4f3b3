"""Delays in an exam and between visits, and an exam whose runs end at a precision."""

import json
import shutil

import numpy as np
import pytest
from in_process import invoke
from virtual_exams import close, conduct, examined, opened

import veplab
from daq.errors import InputError
from veplab.exam.opening import stored_exam
from veplab.exam.plan import QUICK_MS
from veplab.exam.result import exam_result
from veplab.exam.wording import describe_exam


@pytest.mark.usefixtures("no_run_reports")
def test_a_quick_exam_ends_each_run_when_it_knows_and_says_what_it_left_out(tmp_path):
    exam = opened(tmp_path / "e", {"stop.precision_ms": QUICK_MS}, {"rest_s": 0})
    conduct(exam, scenario={"response": {"left_eye": {"delay_ms": 7}}, "noise": {}})
    result = close(exam)
    assert [run.step.name for run in result.runs] == [
        f"{eye}-60min-{number}" for eye in ("right", "left") for number in (1, 2)
    ]
    assert all(20 <= run.condition.accepted < 70 for run in result.runs)
    between, *replicates = json.loads((tmp_path / "e/exam.json").read_text())["comparisons"][
        "delays"
    ]
    assert between["delay_ci_ms"][0] < 7 < between["delay_ci_ms"][1]
    assert 1.96 * between["noise_ms"] <= QUICK_MS[1]
    assert [(each["eye"], abs(each["delay_ms"]) < 5) for each in replicates] == [
        ("right", True),
        ("left", True),
    ]
    deviations = {each.figure for each in result.iscev if each.verdict == "deviates"}
    assert {"50 sweeps or more", "Checks of 1° and 0.25°"} <= deviations
    assert any("(aim ±3)" in line for line in describe_exam(result))
    assert f"+{between['delay_ms']:.1f} (" in (tmp_path / "e/report.html").read_text("utf-8")


def test_a_precision_needs_a_protocol_with_peaks(tmp_path):
    with pytest.raises(InputError, match="Leave out --quick"):
        invoke("exam", "--quick", "--preset", "steady", "--source", "sim", "--out", tmp_path)


def test_a_blind_eye_has_no_delay(tmp_path):
    folder = examined(tmp_path / "e", {"response": {"left_eye": {"blind": "full"}}})
    (between,) = exam_result(stored_exam(folder)).delays
    assert between.time_ms.value is None
    assert "No response was detected for the left eye" in between.delay.statement


def test_visits_have_a_delay_also_if_one_was_stored_without_its_blocks(tmp_path):
    plan = {"eyes": ["right"]}
    first, second = (
        examined(tmp_path / str(ms), {"seed": ms, "response": {"latency_shift_ms": ms}}, plan)
        for ms in (0, 16)
    )
    record = json.loads((second / "exam.json").read_text())
    (second / "exam.json").write_text(json.dumps(record | {"started": "2099-01-01T09:00:00+00:00"}))

    def step(earlier):
        return veplab.compare_visits([earlier, second])["courses"][0]["steps"][0]

    found = step(first)
    assert found["delay_ms"]["value"] == pytest.approx(16, abs=0.5)
    assert (found["delay_ms"]["verdict"], found["delay_ms"]["limit"] > 10) == ("change", True)
    (path,) = (old := shutil.copytree(first, tmp_path / "old")).glob("*/traces.npz")
    np.savez(path, **{key: value for key, value in np.load(path).items() if "blocks" not in key})
    assert step(old)["delay_ms"] == found["delay_ms"]
    for raw in old.glob("*/raw.*"):
        raw.unlink()
    assert (step(old)["delay_ms"], step(old)["time_ms"]["verdict"]) == (None, "change")
