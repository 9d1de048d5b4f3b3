"""Limits and visits, from copies of one stored exam that are given other people's numbers."""

import itertools
import json
import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from flag_codes import codes, texts
from live_service import QUIET
from scipy import stats
from virtual_exams import examined

import veplab
from veplab.exam.amending import amend, repair, write_reviewed_report
from veplab.exam.controls import _norms
from veplab.exam.opening import norms_for, stored_exam
from veplab.exam.report import visits_figure
from veplab.exam.result import exam_result
from veplab.exam.visits import follow
from veplab.exam.wording import describe_exam
from veplab.settings import Person

EYES = ("right", "left")


@pytest.fixture(scope="module")
def model(tmp_path_factory):

    return examined(tmp_path_factory.mktemp("model") / "exam")


@pytest.fixture
def exam(model, tmp_path):
    numbers = itertools.count(1)

    def make(times=(100, 100), sizes=(10, 10), subject=None, person=None, edit=len):
        number = next(numbers)
        folder = tmp_path / "all" / f"e{number:02}"
        shutil.copytree(model, folder, ignore=shutil.ignore_patterns("raw.*", "*.fif"))
        record = json.loads((folder / "exam.json").read_text())
        record["settings"] |= {"subject": subject or f"C{number}", "person": person or {}}
        record["started"] = f"{2000 + number}-01-01T10:00:00+00:00"
        (folder / "exam.json").write_text(json.dumps(record))
        for eye, ms, uv in zip(EYES, times, sizes, strict=True):
            path = folder / f"{eye}-60min-1" / "result.json"
            result = json.loads(path.read_text())
            measure = result["conditions"][0]["measures"][0]
            if ms is None:
                measure |= {"outcome": "not detected", "peaks": {}, "detectable_uv": uv}
                result["conditions"][0]["scalp"] = None
            else:
                measure["peaks"]["P100"] |= {"time_ms": ms, "time_ci_ms": [ms - 1, ms + 1]}
                measure["peaks"]["P100"] |= {
                    "amplitude_uv": uv,
                    "amplitude_ci_uv": [uv - 1, uv + 1],
                }
            edit(result)
            path.write_text(json.dumps(result))
        return folder

    return make


def controls(exam, count, mean=100, **more):
    times = mean + 4 * stats.norm.ppf((np.arange(count) + 0.5) / count)
    return [
        exam((ms, ms + (-1) ** n), (8 + n % 5, 9 + n % 3), **more) for n, ms in enumerate(times)
    ]


def uncorrected(result):
    result["timing"]["method"] = "uncorrected"


def test_limits_leave_out_their_share_of_healthy_eyes_and_their_intervals_hold_the_truth():
    draw, outside, held = np.random.default_rng(0), [], []
    between, within = np.array([4, 0.3]), np.array([1.5, 0.1])
    eye, apart = np.hypot(between, within), np.sqrt(2) * within
    for _ in range(200):
        people = [100, 2.3] + between * draw.normal(size=(20, 1, 2))
        time, size, late, ratio = _norms(
            people + within * draw.normal(size=(20, 2, 2)), 1, "", None, {}
        )
        outside.append(
            [
                stats.norm.cdf((time.low - 100) / eye[0])
                + stats.norm.sf((time.high - 100) / eye[0]),
                2 * stats.norm.cdf((np.log(size.low) - 2.3) / eye[1]),
                2 * stats.norm.sf(late.high / apart[0]),
                2 * stats.norm.sf(np.log(ratio.high) / apart[1]),
            ]
        )
        truths = (time.high_interval, 100 + 1.96 * eye[0]), (late.high_interval, 1.96 * apart[0])
        held.append([low < truth < high for (low, high), truth in truths])
    np.testing.assert_allclose(np.mean(outside, 0), 0.05, atol=0.012)
    np.testing.assert_allclose(np.mean(held, 0), 0.9, atol=0.06)


def test_a_subject_gets_the_limits_of_their_own_group_where_it_is_large_enough(exam, tmp_path):
    controls(exam, 20, 98, person={"age_years": 30, "sex": "female"})
    controls(exam, 20, 112, person={"age_years": 70, "sex": "male"})
    controls(exam, 3, 100, person={"age_years": 45})
    made = veplab.make_norms(tmp_path / "all", out=tmp_path / "norms.csv")
    assert made["controls"] == 43
    patient = stored_exam(exam((116, 116)))
    patient.record.norms = norms_for(patient.record, tmp_path / "norms.csv")
    assert [each.model_dump(mode="json") for each in patient.record.norms.limits] == made["norms"]

    def judged(**person):
        settings = patient.record.settings.model_copy(update={"person": Person(**person)})
        patient.record.settings = settings
        review = exam_result(patient)
        time = review.norms[0]
        return time.norm.group, time.verdict, texts(review.flags, "limits")

    assert judged(age_years=25, sex="female")[:2] == ("female, 18 to under 40", "outside")
    assert judged(age_years=65, sex="female") == ("60 or older", "within", "")
    assert judged(age_years=45) == ("all", "within", "")
    assert "were 30 to 70 years old, and the subject 6" in judged(age_years=6)[2]
    assert "Give --age" in judged()[2]
    unlike = stored_exam(exam(edit=uncorrected))
    unlike.record.norms = patient.record.norms
    assert any(f.code == "limits" and "uncorrected" in f.text for f in exam_result(unlike).flags)
    with pytest.raises(veplab.InputError, match="never overwritten"):
        veplab.make_norms(tmp_path / "all", out=tmp_path / "norms.csv")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (uncorrected, r"timing \(uncorrected on the rig default, photodiode\)"),
        (lambda r: r["settings"]["filter"].update(lowpass_hz=30), r"lowpass_hz \(30, none\)"),
        (lambda r: r.update(simulated=False), r"data \(real, simulated\)"),
    ],
)
def test_protocols_and_kinds_of_timing_are_not_mixed(exam, edit, words):
    with pytest.raises(veplab.InputError, match=f"e01 and most others differ in {words}"):
        veplab.make_norms([exam(edit=edit), exam(), exam()])


def test_each_person_counts_once_and_odd_controls_are_named(exam):
    nine = controls(exam, 9)
    again = exam((140, 140), subject="c1")
    with pytest.raises(veplab.InputError, match="these are of 9"):
        veplab.make_norms([*nine, nine[0], again])
    made = veplab.make_norms([again, *nine, exam((150, 150)), exam((None, None))])
    assert made["norms"][0]["controls"] == 10
    for words in ("e10 is left out", r"review: .*e11", r"no P100 in .*e12", "10 controls are few"):
        assert re.search(words, made.text)
    with pytest.raises(veplab.InputError, match=r"holds no exam\.json"):
        veplab.make_norms(nine[0] / "left-60min-1")


def test_controls_may_lie_in_folders_within_folders(exam, tmp_path):
    for number, folder in enumerate(controls(exam, 10)):
        (home := tmp_path / "lab" / f"{2020 + number % 2}" / f"C{number}").mkdir(parents=True)
        folder.rename(home / "first")
    assert veplab.make_norms(tmp_path / "lab")["controls"] == 10


def test_limits_between_the_eyes_are_not_dropped_without_a_word(exam):
    made = veplab.make_norms([*controls(exam, 9), exam((100, None))])
    assert [norm["measure"] for norm in made["norms"]] == ["time_ms", "amplitude_uv"]
    assert "between the eyes. Those need 10 controls with a P100 from each eye, and 9" in made.text


@pytest.mark.parametrize(("detectable_uv", "is_uncertain"), [(2, False), (7, True)])
def test_a_blind_eye_is_outside_the_limits(exam, tmp_path, detectable_uv, is_uncertain):
    limits = "time_ms,90,110\namplitude_uv,4.5,\neye_difference_ms,,6\namplitude_ratio,,2.5"
    (tmp_path / "norms.csv").write_text(f"measure,low,high\n{limits}\n")
    blind = stored_exam(exam((100, None), (10, detectable_uv)))
    blind.record.norms = norms_for(blind.record, tmp_path / "norms.csv")
    result = exam_result(blind)
    assert [(each.eye, each.verdict, each.uncertain) for each in result.norms] == [
        *2 * [("right", "within", False), ("left", "outside", is_uncertain)],
        (None, "not measured", False),
        (None, "outside", is_uncertain),
    ]
    assert f"left eye: no response (would find {detectable_uv}.0 µV)" in "".join(
        describe_exam(result)
    )
    assert f"P100 of {detectable_uv}.0 µV" in texts(result.flags, "no-peak")


def test_the_headline_of_visits_says_that_a_response_was_lost_or_gained(exam, tmp_path):
    visits = [exam(times, (10, 4), "P") for times in ((100, 100), (100, None), (115, 100))]
    headline = veplab.compare_visits(visits, out=tmp_path / "out")["headline"]
    assert [re.search("LOST|GAINED|CHANGE", line)[0] for line in headline] == [
        *("LOST", "GAINED", "CHANGE", "CHANGE")
    ]
    assert headline[0].startswith("Left eye, 1° checks, visit 1 to 2")
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert report.index("LOST") < report.index("<figure>")
    faint = [exam((100, 100), (10, 3), "P"), exam((100, None), (10, 4), "P")]
    assert "noise alone may have hidden it" in veplab.compare_visits(faint)["headline"][0]


@pytest.fixture(scope="module")
def twice(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twice")
    for seed in (1, 2):
        examined(folder / f"visit{seed}", {"seed": seed}, {"replicates": 2}, subject="P")
    return folder


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize("cursor", [{"time_ms": 135}, {"peak": "N75", "time_ms": 92}])
def test_a_cursor_on_one_eye_leaves_the_others_limits_of_change_alone(
    twice, tmp_path, cursor, is_released
):
    folder = shutil.copytree(twice, tmp_path / "P")
    before = veplab.compare_visits(folder)["courses"][0]
    amend(run := folder / "visit2" / "left-60min-1", action="cursor", cursor=cursor)
    if is_released:
        result = json.loads((path := run / "reviewed" / "result.json").read_text("utf-8"))
        del result["conditions"][0]["measures"][0]["automatic_peaks"]
        path.write_text(json.dumps(result))
    right, left = veplab.compare_visits(folder)["courses"]
    assert (right["eye"], right["steps"]) == ("right", before["steps"])
    # The eye's own amplitudes now disagree, and its interval says so.
    low, high = left["visits"]["2"]["peaks"]["P100"]["amplitude_uv"]["interval"]
    assert high - low > 10


def test_no_peak_is_placed_where_no_response_can_be_but_a_stored_one_opens(twice, tmp_path):
    run = shutil.copytree(twice / "visit1", tmp_path / "exam") / "left-60min-1"
    for peak, time_ms, first in (("P100", -69, 50), ("P100", 20, 50), ("N75", 0, 36)):
        with pytest.raises(veplab.InputError, match=f"Put {peak} between {first} and 400 ms"):
            amend(run, action="cursor", cursor={"peak": peak, "time_ms": time_ms})
    with pytest.raises(veplab.InputError, match="between 50 and"):
        veplab.average(run, cursors={"P100": -69})
    change = {"number": 1, "time": "", "action": "cursor", "cursor": {"time_ms": -69}}
    (run / "review.json").write_text(json.dumps({"format_version": 1, "changes": [change]}))
    assert repair(run).summary.conditions[0].measures[0].main.time_ms == -69


def test_only_what_passes_the_variation_between_visits_is_a_change(exam):
    first, second = exam(subject="P"), exam((107, 106), (6, 10), subject="P")
    third = exam((113, None), (3, 10), subject="P")
    right, left = veplab.compare_visits([third, first, second])["courses"]
    assert [
        (
            step["earlier"],
            step["later"],
            step["time_ms"]["verdict"],
            step["amplitude_ratio"]["verdict"],
        )
        for step in right["steps"]
    ] == [
        (1, 2, "within variation", "within variation"),
        (1, 3, "change", "change"),
        (2, 3, "within variation", "within variation"),
    ]
    assert left["steps"][-1]["response"] == "lost"
    strict = veplab.compare_visits([first, second], least_change_ms=5)
    assert strict["courses"][0]["steps"][0]["time_ms"]["verdict"] == "change"


def test_visits_name_what_differs_and_a_displays_lag_is_no_change(exam):
    def fainter(result):
        result["settings"]["screen"]["distance_mm"] = 700

    first = exam(subject="P")
    moved = veplab.compare_visits([first, exam((120, 120), subject="P", edit=fainter)])
    assert "settings differ, and may be the cause" in moved.text
    assert "Visits 1 and 2 differ in screen.distance_mm (1000, 700)" in moved.text
    lagged = veplab.compare_visits([first, exam((120, 120), subject="P", edit=uncorrected)])
    assert lagged["courses"][0]["steps"][0]["time_ms"]["verdict"] == "not comparable"
    assert "CHANGE" not in lagged.text


def test_the_figure_of_visits_cuts_off_no_eye_that_is_larger_than_the_first(exam):
    folders = [exam(subject="P"), exam(subject="P")]
    with np.load(path := folders[1] / "left-60min-1" / "traces.npz") as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {"mean_0": arrays["mean_0"] * 3})
    visits = follow({each: exam_result(stored_exam(each)) for each in folders}, 10, False)
    right, _, left, _ = visits_figure(visits).axes
    assert right.get_ylim() == left.get_ylim()
    assert left.dataLim.y1 < left.get_ylim()[1]


def test_visits_are_of_one_person_and_go_by_what_was_reviewed(exam, tmp_path):
    first, other = exam(subject="<b>P</b>"), exam((120, 120), subject="Q")
    with pytest.raises(veplab.InputError, match="--same-person"):
        veplab.compare_visits([other, first])
    with pytest.raises(veplab.InputError, match="two or more"):
        veplab.compare_visits([first, first])
    amend(other / "left-60min-1", action="leave out run", text="<i>Asleep</i>")
    last = exam(subject="<b>P</b>")
    visits = veplab.compare_visits([first, other, last], same_person=True, out=tmp_path / "out")
    assert [list(course["visits"]) for course in visits["courses"]] == [["1", "2", "3"], ["1", "3"]]
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;P" in report
    assert "<b>P" not in report


def test_limits_keep_no_exams_arrays_and_name_their_controls_flags(exam):
    def by_hand(result):
        result["conditions"][0]["measures"][0]["peaks"]["P100"]["placed_by"] = "operator"

    folders = [exam((100 + n % 4, 101), (10, 9 + n % 3)) for n in range(19)]
    folders.append(exam(edit=by_hand))
    veplab.make_norms(folders)  # For its imports.
    tracemalloc.start()
    made = veplab.make_norms(folders)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    arrays = sum(path.stat().st_size for each in folders for path in each.rglob("traces.npz"))
    assert peak < arrays
    assert codes(made["flags"]) == {"simulated", "by-hand"}
    assert "1 of 20" in texts(made["flags"], "by-hand") and "[by-hand]" in made.text


def test_a_change_made_from_within_a_run_outdates_its_exams_report(model, tmp_path, monkeypatch):
    folder = shutil.copytree(model, tmp_path / "exam")
    report = write_reviewed_report(folder)
    monkeypatch.chdir(folder / "left-60min-1")
    amend(Path(), action="comment", text="Sleepy")
    assert not report.exists()


@pytest.mark.usefixtures("writer_thread", "no_run_reports")
def test_a_limit_may_be_on_any_metric_of_the_protocol(tmp_path):
    (path := tmp_path / "norms.csv").write_text("measure,low,high\nn95_p50_ratio,2.5,\n")
    (tmp_path / "quiet.toml").write_text(QUIET)
    made = veplab.examine(
        f"sim:{tmp_path}/quiet.toml", stimulus="headless", virtual_clock=True, unattended=True,
        preset="perg", eyes="right", replicates=1, sweeps=20, norms=path, out=tmp_path / "exam",
        analyze=False,
    )  # fmt: skip
    (against,) = made["comparisons"]["norms"]
    assert (against["found"]["label"], against["verdict"]) == ("N95:P50", "outside")
    assert "n95_p50_ratio is outside" in (tmp_path / "exam/report.html").read_text("utf-8")


def test_the_sides_are_not_correlated_with_those_of_a_blind_eye(exam):
    seeing, blind = (exam_result(stored_exam(exam(ms))) for ms in ((100, 100), (100, None)))
    assert seeing.lateral[0].correlation and not blind.lateral[0].correlation


def test_no_steady_response_comes_with_the_largest_that_it_could_be(tmp_path):
    blind = {"response": {"left_eye": {"blind": ["full"]}}}
    examined(tmp_path, blind, {"eyes": ["left"]}, sweeps=9, **{"steady.frequency_hz": 6})
    (group,) = exam_result(stored_exam(tmp_path)).measures[0].replicates
    most_uv = group.quantities["amplitude_1_uv"].interval[1]
    assert 0 < most_uv < 1
    assert group.absence == f"no response (at most {most_uv:.1f} µV)"
