"""What happens to a run after its last sweep."""

import json
from contextlib import closing

import psutil
import pytest
from virtual_runs import QUIET, virtual_run

import veplab
from daq.recorder import amend_journal
from veplab.live import store_run
from veplab.live.result_writer import ResultWriter


@pytest.fixture
def folder(tmp_path):
    virtual_run(tmp_path, {"noise": QUIET}, sweeps=14).record()
    return tmp_path


def finished(folder):
    with closing(ResultWriter()) as result_writer:
        result_writer.submit(folder, False)
        assert result_writer.is_done_within(200)
    return result_writer.ended_runs[folder]


def test_an_error_that_nobody_expected_is_told_and_keeps_nobody_waiting(folder, monkeypatch):
    monkeypatch.setattr(ResultWriter, "_store", lambda *_: {}["surprise"])
    ended_run = finished(folder)
    assert (ended_run.phase, "surprise" in ended_run.error) == ("failed", True)


@pytest.mark.usefixtures("undrawn")
def test_a_report_that_fails_is_no_lost_result_and_spoils_no_later_job(folder):
    (folder / "report.html").mkdir()
    with closing(ResultWriter()) as result_writer:
        result_writer.submit(folder, False)
        assert result_writer.is_done_within(200)
        assert result_writer.ended_runs[folder].result.conditions[0].accepted == 14
        assert (
            "The result is stored, but its report failed" in result_writer.ended_runs[folder].error
        )
        (folder / "report.html").rmdir()
        result_writer.submit(folder, False)
        assert result_writer.is_done_within(200)
        assert result_writer.ended_runs[folder].error is None
        (waiting,) = (
            each
            for each in psutil.Process().children()
            if "veplab.live.store_run" in each.cmdline()
        )
    assert not waiting.is_running()


@pytest.fixture
def writer(undrawn):
    with closing(ResultWriter()) as result_writer:
        result_writer.prepare(analyse=True)
        yield result_writer


def test_the_analyses_follow_a_cursor_and_are_never_left_at_the_old_time(folder, writer):
    def after(analyse, **entry):
        amend_journal(folder / "raw.vhdr", entry)
        writer.submit(folder, analyse, has_moved_peak="cursor" in entry)
        assert writer.is_done_within(200)
        return writer.ended_runs[folder].analysed

    def analysed_at():
        return json.loads((folder / "analysis/dipole.json").read_text())["time_ms"]

    assert after(True)
    assert analysed_at() == pytest.approx(100, abs=2)
    assert after(False, note={"time_s": 1, "text": "A note moves nothing."})
    assert after(True, cursor={"peak": "P100", "time_ms": 112})
    assert analysed_at() == 112
    (folder / "analysis/mine.txt").touch()
    assert not after(False, cursor={"peak": "P100", "time_ms": 90})
    assert [path.name for path in (folder / "analysis").iterdir()] == ["mine.txt"]
    assert "dipole fit" not in (folder / "report.html").read_text()


def test_a_peak_is_placed_without_averaging_again_and_comes_out_as_if_it_were(folder, monkeypatch):
    store_run.store_result(folder)
    for cursor in ({"time_ms": 112}, {"peak": "N75", "time_ms": 70}, {"time_ms": None}):
        amend_journal(folder / "raw.vhdr", {"cursor": cursor})
        with monkeypatch.context() as patch:
            patch.delattr("veplab.averaging.last_average.average_recording")
            store_run.store_result(folder)
        stored = json.loads((folder / "result.json").read_text())
        assert stored["conditions"] == veplab.average(folder).summary["conditions"]
    assert stored["conditions"][0]["peaks"]["N75"]["time_ms"] == 70
