"""Whole exams through the real driver and session, on the virtual clock."""

import itertools
import json
import shutil

import pytest
from flag_codes import texts
from virtual_exams import SMALL, close, conduct, opened

from daq.errors import InputError
from daq.files import open_recording
from veplab.averaging.journal import open_journal
from veplab.exam.record import SUPERSEDED


def takes(exam):
    runs = json.loads((exam.folder / "exam.json").read_text())["runs"]
    for run in runs:
        assert (exam.folder / run["folder"] / SUPERSEDED).exists() != run["used"]
    return [(run["folder"], run["status"], run["used"]) for run in runs]


def test_after_escape_in_a_rest_nothing_starts_unasked(tmp_path):
    exam = opened(tmp_path, {"sweeps": 4}, SMALL | {"rest_s": 3600})
    problem, _, began = conduct(exam, [("finished", "REST", "escape")], unattended=True)
    assert (problem, len(began)) == ("Escape was pressed.", 1)


def test_unattended_it_records_each_eye_and_size_twice_with_rests(tmp_path):
    exam = opened(tmp_path, {"sweeps": 1, "subject": "P01"}, plan={"rest_s": 6})
    problem, _, began = conduct(exam, scenario={"photodiode": {"input": "absent"}})
    recorded = [open_journal(open_recording(tmp_path / name)).settings for name, *_ in takes(exam)]
    assert problem == ""
    assert [(each.subject, each.eye, each.stimulus.check_deg) for each in recorded] == [
        ("P01", eye, size) for eye in ("right", "left") for size in (1, 1, 0.25, 0.25)
    ]
    assert [6 < later - earlier < 9 for earlier, later in itertools.pairwise(began)] == [True] * 7


@pytest.mark.usefixtures("no_run_reports")
def test_a_delay_in_one_eye_is_found_across_a_resumption(tmp_path):
    (tmp_path / "norms.csv").write_text("measure,low,high\ntime_ms,90,110\neye_difference_ms,,6\n")
    folder, settings = tmp_path / "exam", {"sweeps": 20, "subject": "<b>P01</b>"}
    exam = opened(folder, settings, plan={**SMALL, "replicates": 2}, norms=tmp_path / "norms.csv")
    script = [
        ("preview", "Run 1 of 4: right eye, 1° checks, replicate 1. Cover the LEFT", "start"),
        ("finished", "Run 2 of 4", "start"),
        ("finished", "Cover the RIGHT eye", "quit"),
    ]
    assert "Stopped" in conduct(exam, script)[0]

    exam = opened(folder)
    conduct(exam, scenario={"seed": 1, "response": {"latency_shift_ms": 15}})
    review = close(exam)
    (between,) = (each for each in review.measures[0].eyes if each.peak == "P100")
    assert between.later_eye == "left"
    assert between.time_ms.interval == pytest.approx((15, 15), abs=1.5)
    assert [each.verdict for each in review.norms] == ["within", "outside", "outside"]
    assert min(group.correlation for group in review.measures[0].replicates) > 0.95

    report = (folder / "report.html").read_text()
    for words in ("The left eye is later", "&lt;b&gt;P01", "SIMULATED", "8 bits", "unconfirmed"):
        assert words in report
    with pytest.raises(InputError, match="never overwritten"):
        opened(folder)

    exam = opened(folder, repeat=["left-60min-1"])
    conduct(exam, scenario={"response": {"amplitude_uv": 0}, "photodiode": {"input": "absent"}})
    flags = close(exam).flags
    assert "only 1 of 2 runs gave a P100" in texts(flags, "replicates")
    assert "differ in their timing (photodiode, uncorrected)" in texts(flags, "unlike")
    assert (folder / "earlier" / "report.html").read_text() == report
    assert [name for name, _, used in takes(exam) if not used] == ["left-60min-1"]


def test_the_operator_stops_repeats_and_cannot_mislabel_an_eye(tmp_path):
    exam = opened(tmp_path, {"sweeps": 3}, plan={**SMALL, "rest_s": 1000})
    script = [
        ("preview", "Run 1", {"command": "set", "changes": {"eye": "left"}}),
        ("preview", "Run 1", "repeat"),
        ("preview", "Run 1", {"command": "set", "changes": {"subject": "P02"}}),
        ("preview", "Run 1", "start"),
        ("recording", "Run 1", "stop"),
        ("finished", "offered again", "start"),
        ("finished", "REST for 1000 s. Run 2", {"command": "set", "changes": {"subject": "P03"}}),
        ("finished", "REST", "next"),
        ("preview", "Run 2", "repeat"),
        ("preview", "Repeating. Run 1", "start"),
        ("finished", "Run 2", "start"),
        ("finished", "That was the last", "repeat"),
        ("preview", "Repeating. Run 2", "start"),
        ("recording", "Run 2", "quit"),
    ]
    _, futures, _ = conduct(exam, script)
    assert [number for number, future in enumerate(futures) if future.exception()] == [0, 1, 6]
    assert exam.record.settings.subject == "P02"
    assert takes(exam) == [
        ("right-60min-1", "stopped", False),
        ("right-60min-1-take2", "completed", False),
        ("right-60min-1-take3", "completed", True),
        ("left-60min-1", "completed", False),
        ("left-60min-1-take2", "stopped", False),
    ]


@pytest.fixture
def broken_off(tmp_path):
    """An unattended exam whose stimulus died in its second run."""
    exam = opened(tmp_path, {"sweeps": 4, "subject": "P01"}, plan=SMALL)
    problem, *_ = conduct(exam, scenario={"faults": [{"kind": "stimulus-dies", "at_s": 5.5}]})
    assert "died" in problem
    assert [status for _, status, _ in takes(exam)] == ["completed", "broke off"]
    return tmp_path


def test_the_raw_files_say_what_is_left_to_do(broken_off):
    record = json.loads((broken_off / "exam.json").read_text())
    record["runs"][0] |= {"status": "interrupted", "used": False}
    (broken_off / "exam.json").write_text(json.dumps(record))
    assert [step.name for step in opened(broken_off).pending] == ["left-60min-1"]
    shutil.rmtree(broken_off / "right-60min-1")
    assert len(opened(broken_off).pending) == 2


def test_it_is_not_resumed_as_another_exam(broken_off):
    for words, changes in {
        "subject 'P01', not 'P02'": {"settings": {"subject": "P02"}},
        "pattern": {"settings": {"preset": "onset"}},
        "replicates": {"plan": {"replicates": 2}},
        "Choose from: right-60min-1, left-60min-1": {"repeat": ["3"]},
    }.items():
        with pytest.raises(InputError, match=words):
            opened(broken_off, **changes)
    exam = opened(broken_off)
    exam.record.simulated = False
    with pytest.raises(InputError, match="mix simulated and real"):
        conduct(exam)
    with pytest.raises(InputError, match="already holds"):
        opened(broken_off / "right-60min-1")
    for text, words in (('{"format_version": 2}', "too new"), ("{", "cannot be read")):
        (broken_off / "exam.json").write_text(text)
        with pytest.raises(InputError, match=words):
            opened(broken_off)


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"plan": {"eyes": ["left", "left"]}}, "once"),
        ({"plan": {"checks_deg": [1, 60]}}, "minutes of arc"),
        ({"plan": {"checks_deg": [1]}, "settings": {"preset": "flash"}}, "has no checks"),
        ({"repeat": ["left-60min-1"]}, "no exam to repeat"),
    ],
)
def test_a_plan_that_cannot_work_is_refused_before_anything_is_written(tmp_path, request_, words):
    with pytest.raises(InputError, match=words):
        opened(tmp_path / "exam", **request_)
    assert not (tmp_path / "exam").exists()


def test_a_flash_exam_has_no_check_sizes(tmp_path):
    exam = opened(tmp_path, {"preset": "flash"}, plan={"eyes": ["both"]})
    assert [step.name for step in exam.pending] == ["both-1", "both-2"]
