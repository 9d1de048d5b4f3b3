"""What is stored outlasts a power cut, and a second veplab at work on the same folder."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from virtual_exams import SMALL, close, conduct, opened
from virtual_runs import QUIET, virtual_run

import veplab
from veplab.exam.amending import amend
from veplab.live.screen import load_screen, store_screen
from veplab.results.changes import read_changes
from veplab.results.run import open_run
from veplab.results.writer import write_result
from veplab.serve import archive
from veplab.serve.page import Choice
from veplab.settings import Settings
from veplab.storage import write_text

ONE_RUN = SMALL | {"eyes": ["right"]}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_result(virtual_run(folder, {"noise": QUIET}, sweeps=24).record().averaged(), folder)
    return folder


@pytest.fixture
def run(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("ends_in_zeros", [False, True])
@pytest.mark.parametrize(("of_samples", "of_markers"), [(0.713, 0.9), (0.9, 0.713)])
def test_what_a_power_cut_leaves_gives_its_average(run, of_samples, of_markers, ends_in_zeros):
    for name, share in (("raw.eeg", of_samples), ("raw.vmrk", of_markers)):
        size = (run / name).stat().st_size
        os.truncate(run / name, int(share * size))
        if ends_in_zeros:
            os.truncate(run / name, size)
    result = veplab.average(run).summary
    (condition,) = result["conditions"]
    assert result["ending"]["status"] == "interrupted"
    assert 14 <= condition["accepted"] <= 20
    assert condition["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=2)


@pytest.mark.skipif(sys.platform != "linux", reason="Others sync by other means")
def test_a_file_is_synced_before_it_gets_its_name_and_its_folder_after(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "exam.json"
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    write_text(path, "{}")
    assert (path.stat().st_ino, False) in synced and (tmp_path.stat().st_ino, True) in synced


def test_reviews_at_one_moment_keep_every_change(run):
    def leave_out(number):
        amend(run, action="leave out sweeps", sweeps=(number,), text="Talking")

    with ThreadPoolExecutor(4) as reviews:
        list(reviews.map(leave_out, (3, 4, 5, 6)))
    assert sorted(change.sweeps for change in read_changes(run)) == [(3,), (4,), (5,), (6,)]
    assert open_run(run).summary.conditions[0].accepted == 20


def test_a_review_shows_what_another_has_changed(run, monkeypatch):
    def listed():
        return json.loads(dict(review.current(Choice()))["status"])["data"]["changes"]

    monkeypatch.setattr(archive, "_LOOK_S", 0)
    review = archive.Archive(run)
    listed()
    review.close()  # Its sweeps have now been read.
    assert listed() == []
    amend(run, action="comment", text="From next door")
    assert [each["text"] for each in listed()] == ["Comment: From next door"]


def test_another_process_holds_a_lock_until_it_dies(tmp_path):
    from veplab.storage import locked

    code = "import pathlib, veplab.storage as s\nwith s.locked(pathlib.Path()): input('held\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        with pytest.raises(veplab.InputError, match="Another"), locked(tmp_path, patience_s=0):
            pass
        holder.kill()
    with locked(tmp_path):
        pass
    assert files(tmp_path) == {}


def test_a_screens_measurements_are_all_kept():
    settings, found = Settings(rig="two at once"), {"width_mm": 531.0, "distance_mm": 987.0}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: store_screen(settings, **{name: found[name]}), found))
    assert load_screen(settings).model_dump(include=set(found)) == found


def test_a_waiting_exam_leaves_alone_one_that_was_recorded_meanwhile(tmp_path):
    waiting = opened(tmp_path, {"sweeps": 2, "subject": "P02"}, ONE_RUN)
    first = opened(tmp_path, {"sweeps": 2, "subject": "P01"}, ONE_RUN)
    conduct(first)
    resumed = opened(tmp_path)
    close(first)
    before = files(tmp_path)
    for late in (lambda: conduct(waiting), lambda: close(resumed)):
        with pytest.raises(veplab.InputError, match="Another veplab has recorded"):
            late()
    assert files(tmp_path) == before


def test_an_exam_that_is_under_way_is_not_taken_over(tmp_path):
    first = opened(tmp_path, {"sweeps": 2}, ONE_RUN)
    first.begin(first.pending[0], "headless")
    second = opened(tmp_path)
    with pytest.raises(veplab.InputError, match="Another veplab is writing"):
        second.begin(second.pending[0], "headless")


def test_two_exams_that_are_named_by_the_same_second_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exams = [opened(None, {"subject": name}, ONE_RUN) for name in ("P01", "P02")]
    exams[1].folder = exams[0].folder
    for exam in exams:
        exam.begin(exam.pending[0], "headless")
    records = [json.loads(path.read_bytes()) for path in tmp_path.glob("exams/*/exam.json")]
    assert sorted(each["settings"]["subject"] for each in records) == ["P01", "P02"]


def test_a_resumed_exam_offers_the_raw_stream_only_if_asked_again(tmp_path):
    exam = opened(tmp_path, {"lsl_out": True}, ONE_RUN)
    exam.begin(exam.pending[0], "headless")
    assert not opened(tmp_path).record.settings.lsl_out
    assert opened(tmp_path, {"lsl_out": True}).record.settings.lsl_out
