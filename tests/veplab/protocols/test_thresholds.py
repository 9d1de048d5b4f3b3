import json
import shutil

import in_process
import numpy as np
import pytest
from flag_codes import codes
from protocol_runs import measures, recorded, table
from virtual_exams import examined
from virtual_runs import virtual_run

import veplab
from daq.errors import InputError
from hil_sim.eyesight import limit_cpd, sensitivity
from hil_sim.scenario import EyeSettings
from veplab.presets import load_settings

BLURRED = {"blur_arcmin": 2, "notch": 0.9}
TRUE_CPD = limit_cpd(EyeSettings(**BLURRED), 0.8)
CHOSEN = {"preset": "threshold", "stimulus.allow_fast_flicker": True}
FREQUENCIES = 0.5 * 2 ** (np.arange(11) / 2)


def eyes(**eye):
    return {"response": {"left_eye": eye, "right_eye": eye}, "board": {"usb_batch_ms": 100}}


def run_of(folder, scenario, **settings):
    chosen = load_settings(None, CHOSEN | settings).model_dump()
    return virtual_run(
        folder, {"noise": {"background_uv": 15, "blinks_per_minute": 0}} | scenario, **chosen
    )


def first_measure(run):
    return run.result()["conditions"][0]["measures"][0]


def write_curve(path, sizes, header="cycles_per_degree,amplitude", at=FREQUENCIES):
    path.write_text(
        "\n".join([header, *(f"{x:.4g},{y:.4g}" for x, y in zip(at, sizes, strict=True))])
    )
    return path


def falling(limit):
    return np.hypot(10 * np.clip(np.log10(limit / FREQUENCIES) / 0.5, 0, 1), 0.6)


@pytest.mark.usefixtures("writer_thread")
def test_an_adaptive_run_dwells_near_the_limit_and_ends_when_it_knows_it(tmp_path):
    scenario = "[response.left_eye]\nblur_arcmin = 2\nnotch = 0.9"
    given = {"preset": "threshold", "allow_fast_flicker": True, "conversion": "bach-2008"}
    result = recorded(tmp_path, scenario, eye="left", **given)
    found = measures(result)["Oz"]
    limit, logmar = found["quantities"]["limit_cpd"], found["quantities"]["logmar"]
    assert limit["interval"][0] < TRUE_CPD < limit["interval"][1]
    assert np.ptp(np.log10(limit["interval"])) < 0.38
    assert found["sweeps"] < 40
    near = [
        s["sweeps"] for s in found["curve"]["steps"] if abs(np.log10(s["at"] / TRUE_CPD)) < 0.35
    ]
    assert sum(near) >= found["sweeps"] / 2  # Four steps of the thirteen.
    assert logmar["value"] == pytest.approx(np.log10(17.6 / limit["value"]), abs=1e-3)
    assert logmar["label"] == "logMAR by bach-2008 (±0.3)"
    report = (result.folder / "report.html").read_text("utf-8")
    assert "sine grating, in 13 steps from 0.5 to 32 cpd" in report and "1° wide" not in report
    veplab.export_runs(result.folder, csv=tmp_path / "tables", edf=tmp_path)
    rows = {row["metric"]: row for row in table(tmp_path / "tables" / "metrics.csv")}
    assert float(rows["Spatial frequency limit"]["value"]) == limit["value"]
    (edf,) = tmp_path.glob("*.edf")
    again = measures(veplab.average(edf, preset="threshold"))["Oz"]["quantities"]
    assert again["limit_cpd"]["value"] == pytest.approx(limit["value"], rel=0.05)
    assert "logmar" not in again


def test_pauses_cost_no_sweep_and_fixed_steps_take_turns(tmp_path):
    steps = {"threshold.steps": "4,8,11,16,23", "threshold.adaptive": False}
    run = run_of(tmp_path, eyes(**BLURRED), **steps, sweeps=15)
    for at_s in 4.3, 11.1:
        run.at(at_s, command="pause"), run.at(at_s + 2, command="resume")
    found = first_measure(run.record())
    assert len(run.result()["pauses"]) == 2
    assert [(s["at"], s["sweeps"]) for s in found["curve"]["steps"]] == [
        (at, 3) for at in (4, 8, 11, 16, 23)
    ]
    assert np.log10(found["quantities"]["limit_cpd"]["value"] / TRUE_CPD) == pytest.approx(
        0, abs=0.1
    )


@pytest.mark.parametrize(
    ("eye", "outcome", "bound"),
    [({"blind": "full"}, "not detected", ("below", 1)), ({}, "detected", ("above", 4))],
)
def test_a_response_that_never_appears_or_never_falls_gives_a_bound(tmp_path, eye, outcome, bound):
    steps = {"threshold.steps": (1, 2, 3, 4), "threshold.adaptive": False}
    found = first_measure(run_of(tmp_path, eyes(**eye), **steps, sweeps=12).record())
    assert (found["outcome"], found["curve"]["bounded"], found["curve"]["bound"]) == (
        outcome,
        *bound,
    )
    row = found["metrics"]["limit_cpd"]
    assert (row["value"], codes(row["flags"])) == (None, {"bound"})


def test_a_contrast_threshold_with_brief_onsets(tmp_path):
    onsets = {"stimulus.pattern": "onset", "stimulus.duration_ms": 33, "steady.frequency_hz": 7.5}
    run = run_of(tmp_path, eyes(sensitivity=40), preset="contrast-threshold", **onsets, sweeps=24)
    low, high = first_measure(run.record())["quantities"]["threshold_percent"]["interval"]
    assert low < 100 / sensitivity(EyeSettings(sensitivity=40), 2) < high < 4 * low


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"allow_fast_flicker": None}, "photosensitivity limit"),
        ({"contrasts": (0.2, 0.4)}, "steps through stimuli of its own"),
        ({"threshold_steps": "1,2,3"}, "four or more"),
        ({"conversion": "snellen"}, "bach-2008, or the file"),
    ],
)
@pytest.mark.usefixtures("writer_thread")
def test_what_cannot_be_run_is_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        recorded(tmp_path, **{"preset": "threshold", "allow_fast_flicker": True} | options)


def test_exams_give_visits_limits_and_groups(tmp_path):
    settings = CHOSEN | {"subject": "P1", "threshold.steps": (2, 4, 5.7, 8, 11, 16), "sweeps": 12}
    plan = {"checks_deg": (), "eyes": ["left"]}
    for name, blur in ("first", 2), ("second", 7):
        examined(tmp_path / name, eyes(blur_arcmin=blur), plan, **settings)
    visits = veplab.compare_visits(
        [tmp_path / "first", tmp_path / "second"], out=tmp_path / "visits"
    )
    ((step,),) = (course["steps"] for course in visits["courses"])
    true = limit_cpd(EyeSettings(blur_arcmin=7), 0.8) / limit_cpd(EyeSettings(blur_arcmin=2), 0.8)
    assert (step["ratio"]["value"], step["ratio"]["verdict"]) == (
        pytest.approx(true, rel=0.25),
        "change",
    )

    limits = 10 ** np.linspace(1, 1.3, 10)
    for number, limit in enumerate(limits):
        copy = shutil.copytree(tmp_path / "first", tmp_path / "controls" / str(number))
        for file in (copy / "exam.json", *copy.glob("*/result.json")):
            text = file.read_text("utf-8").replace('"P1"', f'"C{number}"')
            stored = json.loads(text)
            if file.name == "result.json":
                stored["conditions"][0]["measures"][0]["quantities"]["limit_cpd"]["value"] = limit
                stored["settings"]["person"]["acuity_left"] = f"6/{6 * 20 / limit:.1f}"
            file.write_text(json.dumps(stored), "utf-8")
    (norm,) = veplab.make_norms(tmp_path / "controls", out=tmp_path / "norms.csv")["norms"]
    half = 2.262 * np.log10(limits).std(ddof=1) * np.sqrt(1.1)
    assert (norm["low"], norm["high"]) == pytest.approx(
        10 ** (1.15 + np.array([-half, half])), abs=0.02
    )
    fitted = veplab.make_conversion(tmp_path / "controls", out=tmp_path / "ours.toml")
    assert (fitted["cpd_at_logmar_0"], fitted["eyes"]) == (pytest.approx(20, abs=0.1), 10)
    group = veplab.group(tmp_path / "controls" / "0", out=tmp_path / "group")
    assert [float(row["value"]) for row in table(group.folder / "metrics.csv")] == [limits[0]]


def test_the_command_finds_the_limit_in_a_table_and_draws_it(tmp_path):
    file = write_curve(tmp_path / "a.csv", falling(6))
    found = in_process.invoke("threshold", file, "--json", "--out", tmp_path)
    assert (found["limit_cpd"], found["reason"]) == (pytest.approx(6, rel=0.1), None)
    assert (tmp_path / "threshold-curve-1.png").exists()
    checks = write_curve(
        file, falling(6), "Check (deg),Amplitude (µV)", 1 / np.sqrt(2) / FREQUENCIES
    )
    assert veplab.threshold(checks)["limit_cpd"] == pytest.approx(found["limit_cpd"], rel=1e-3)
    contrasts = write_curve(file, falling(6), "contrast_percent,amplitude", 20 / FREQUENCIES)
    assert veplab.threshold(contrasts)["threshold_percent"] == pytest.approx(20 / 6, rel=0.15)


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        (np.linspace(10, 9, 11), "does not fall"),
        (np.random.default_rng(0).rayleigh(1, 11), "never appears or never falls"),
        (np.zeros(11), "never appears or never falls"),
    ],
)
def test_a_table_with_no_falling_limb_gives_null_and_the_reason(tmp_path, sizes, words):
    found = veplab.threshold(write_curve(tmp_path / "a.csv", sizes))
    assert found["limit_cpd"] is None and words in found["reason"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("size,amplitude\n1,2", "lacks the columns"),
        ("cpd,amplitude\n1,2\n2,3\n3,", "2 steps"),
        ("cpd,amplitude\n1,2\n2,3\n3,1\n1,1", "more than once"),
        ("cpd,amplitude\n1,2\n2,-3\n3,1\n4,1", "line 3"),
        ("cpd,amplitude\n1,2\n2,x\n3,1\n4,1", "line 3"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        veplab.threshold(tmp_path / "a.csv")


def test_a_clinics_curves_follow_the_chart_and_give_a_conversion(public_data, tmp_path):
    file = public_data / "clinic" / "acuity_curves.csv"
    chart = np.log10(
        list({row["curve"]: float(row["decimal_acuity"]) for row in table(file)}.values())
    )
    limits = np.log10([each["limit_cpd"] for each in veplab.threshold(file)["curves"]])
    assert np.corrcoef(limits, chart)[0, 1] >= 0.75
    assert np.std(limits - chart, ddof=1) <= 0.25
    veplab.make_conversion(file, out=tmp_path / "ours.toml")
    converted = veplab.threshold(file, conversion=tmp_path / "ours.toml")["curves"]
    assert np.mean([each["logmar"] for each in converted]) == pytest.approx(
        -chart.mean(), abs=0.001
    )
