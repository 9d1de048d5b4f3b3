"""Stored runs under review: what the page is shown, and what its commands write."""

import base64
import json
import shutil
import threading
from unittest import mock

import numpy as np
import pytest
from live_service import served
from protocol_runs import table
from virtual_exams import examined
from waiting import wait_for

import veplab
from veplab.results.run import open_run
from veplab.serve.archive import Archive
from veplab.serve.page import Choice

EXAM, RIGHT, LEFT = 1, 2, 3


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return examined(tmp_path_factory.mktemp("stored") / "exam", sweeps=20)


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "lab" / "exam")


def order(archive, command, run, **more):
    archive.submit({"command": command, "run": run, **more}).result()


def shown(archive, **choice):
    return {name: json.loads(text)["data"] for name, text in archive.current(Choice(**choice))}


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_sweeps_that_are_left_out_are_missing_from_the_average_until_that_is_undone(folder):
    archive, run, before = Archive(folder), folder / "left-60min-1", files(folder)
    order(archive, "leave out sweeps", LEFT, sweeps=[1, 2, 3, 4, 5, 6], text="Talking")
    first = veplab.load(run / "reviewed").evokeds["reversal"]
    assert {row["reason"] for row in table(run / "reviewed/sweeps.tsv", "\t")[:6]} == {
        "left out in review"
    }
    order(archive, "undo", LEFT, undoes=1)
    assert not (run / "reviewed").exists()
    order(archive, "leave out sweeps", LEFT, sweeps=list(range(7, 21)), text="Tired")
    second, whole = (veplab.load(run, automatic=a).evokeds["reversal"] for a in (False, True))
    assert (first.nave, second.nave) == (14, 6)
    np.testing.assert_allclose(14 * first.data + 6 * second.data, 20 * whole.data, atol=1e-10)
    assert {path: path.read_bytes() for path in before} == before
    changes = shown(Archive(folder), run=LEFT)["status"]["changes"]
    assert [(each["text"], each["in_force"]) for each in changes] == [
        ("Sweeps left out (no. 1 to 6): Talking.", False),
        ("Sweeps left out (no. 7 to 20): Tired.", True),
    ]


def test_cursors_wait_for_no_new_average_and_one_that_is_undone_leaves_no_trace(folder):
    archive, run = Archive(folder), folder / "left-60min-1"
    order(archive, "cursor", LEFT, peak="N145", time_ms=150)
    first = open_run(run).summary.conditions
    with mock.patch("veplab.averaging.last_average.average_recording", side_effect=AssertionError):
        order(archive, "cursor", LEFT, peak="P100", time_ms=112)
        assert open_run(run).summary.conditions[0].measures[0].main.time_ms == 112
        order(archive, "undo", LEFT, undoes=2)
    assert open_run(run).summary.conditions == first


def test_a_run_shows_its_change_before_the_exams_findings_and_never_beside_old_ones(folder):
    archive, go_on = Archive(folder), threading.Event()
    assert "112" not in " ".join(wait_for(lambda: shown(archive)["findings"])["lines"])
    order(archive, "cursor", LEFT, peak="P100", time_ms=112)
    archive._worker.submit(go_on.wait, 200)
    views = shown(archive, run=LEFT)
    go_on.set()
    assert (len(views["status"]["changes"]), views["findings"]) == (1, None)
    assert "112.0" in " ".join(wait_for(lambda: shown(archive)["findings"])["lines"])


def test_changes_reach_the_exam_its_report_and_the_export(folder, tmp_path):
    archive, limits = Archive(folder.parent), b"measure;low;high\r\ntime_ms;90;110,5\r\n"
    order(archive, "norms", EXAM, file_name="../x/lab.csv", content=base64.b64encode(limits))
    order(archive, "cursor", LEFT, peak="P100", time_ms=112)
    order(archive, "person", EXAM, person={"age_years": 41})
    findings = wait_for(lambda: shown(archive)["findings"])
    assert "left eye: P100 time (ms) is outside" in " ".join(findings["lines"])
    assert "41 years" in archive.file(EXAM, "reviewed/report.html").result().read_text("utf-8")
    order(archive, "leave out run", RIGHT, text="<b>Asleep</b>")
    assert not (folder / "reviewed/report.html").exists()
    assert len(archive.close()) == 3
    report = (folder / "reviewed/report.html").read_text("utf-8")
    for words in (
        "112.0 <code",
        ">by-hand</code>",
        "41 years",
        "Left out in review: right-60min-1",
        "&lt;b&gt;Asleep",
    ):
        assert words in report
    with pytest.warns(UserWarning, match="as it was reviewed"):
        veplab.export_runs(folder, csv=tmp_path / "csv")
    rows = [row for row in table(tmp_path / "csv/peaks.csv") if row["peak"] == "P100"]
    assert [(row["eye"], row["time_ms"]) for row in rows] == [("left", "112.0")]


def test_a_change_that_is_refused_writes_nothing(folder):
    archive = Archive(folder)
    order(archive, "cursor", LEFT, peak="P100", time_ms=101)
    before = files(folder)
    for command, run, more, words in [
        ("leave out sweeps", LEFT, {"sweeps": [3]}, "Give the reason"),
        ("leave out sweeps", LEFT, {"sweeps": [99], "text": "x"}, "no sweep 99"),
        ("leave out sweeps", LEFT, {"sweeps": list(range(1, 21)), "text": "x"}, "whole run"),
        ("leave out sweeps", LEFT, {"text": "x"}, "apply to"),
        ("leave out run", EXAM, {"text": "x"}, "is for a run"),
        ("cursor", LEFT, {"peak": "N75", "time_ms": 120}, "in this order"),
        ("cursor", LEFT, {"peak": "P100", "time_ms": 900}, "900"),
        ("comment", 9, {"text": "x"}, "no run or exam 9"),
        ("undo", LEFT, {"undoes": 2}, "no change 2"),
        ("norms", EXAM, {"file_name": "n.csv", "content": "AAEC"}, r"n\.csv"),
        ("norms", LEFT, {}, "is for an exam"),
        ("person", EXAM, {"person": {"name": "Anybody"}}, "name"),
        ("start", LEFT, {}, "command"),
    ]:
        with pytest.raises(veplab.InputError, match=words):
            order(archive, command, run, **more)
    assert files(folder) == before


def test_a_reviewed_result_that_is_lost_is_never_passed_over_and_is_made_again(folder, tmp_path):
    order(Archive(folder), "cursor", LEFT, peak="P100", time_ms=112)
    shutil.rmtree(folder / "left-60min-1/reviewed")
    with pytest.raises(veplab.InputError, match="'veplab review' makes that again"):
        veplab.export_runs(folder, csv=tmp_path / "csv")
    views = shown(Archive(folder), run=LEFT, overlaid=[RIGHT])
    assert views["average"]["conditions"][0]["peaks"]["P100"]["time_ms"] == 112
    assert [each["is_other_eye"] for each in views["average"]["overlays"]] == [True]
    (folder / "left-60min-1/review.json").write_text("{")
    assert "review.json cannot be read" in shown(Archive(folder), run=LEFT)["status"]["message"]


def test_an_average_of_a_file_from_elsewhere_takes_comments_but_no_cursor(folder, tmp_path):
    veplab.average(folder / "left-60min-1", out=tmp_path / "again", report=False)
    archive = Archive(tmp_path / "again")
    order(archive, "comment", 1, text="Seen")
    with pytest.raises(veplab.InputError, match="--cursor"):
        order(archive, "cursor", 1, peak="P100", time_ms=101)
    assert [each["text"] for each in shown(archive)["status"]["changes"]] == ["Comment: Seen"]
    (tmp_path / "empty").mkdir()
    with pytest.raises(veplab.InputError, match="holds no run"):
        Archive(tmp_path / "empty")


def test_the_page_keeps_its_guards_and_serves_nothing_outside_the_folder(folder, stored, tmp_path):
    (tmp_path / "secret.html").write_text("secret")
    (folder.parent / "linked").symlink_to(stored)
    (folder / "report.html").write_text("the exam's")
    run = shutil.copytree(folder / "left-60min-1", folder.parent / "run")
    (run / "report.html").symlink_to(tmp_path / "secret.html")
    comment = json.dumps({"command": "comment", "run": 4, "text": "x"}).encode()
    with served(tmp_path, "review", "lab") as service:
        titles = [each["title"] for each in service.get()["items"]]
        assert titles == ["exam", "right-60min-1", "left-60min-1", "run"]
        assert service.request("runs/1/report.html") == (200, "the exam's")
        for path in ("runs/4/report.html", "runs/5/report.html", "runs/1/..%2f..%2fsecret.html"):
            assert service.request(path)[0] == 404
        assert service.request("api/command", comment, Content_Type="application/json")[0] == 409
        assert service.request("api/command", comment, Content_Type="text/plain")[0] == 415
        for stranger in ({"Host": "evil.example"}, {"Origin": "http://evil.example"}):
            assert service.request("runs/1/report.html", **stranger)[0] == 403
        assert "Nothing was changed" in service.end()
    with pytest.raises(veplab.InputError, match="VEPLAB_HTTP_TOKEN"):
        veplab.review(folder, http_host="0.0.0.0")
