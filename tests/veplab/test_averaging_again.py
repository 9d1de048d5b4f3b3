"""A stored run, averaged again or by way of an export."""

import shutil

import pytest
from flag_codes import texts
from in_process import invoke
from virtual_runs import QUIET, virtual_run

import veplab
from veplab.export.runs import to_export


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onset") / "run"
    onset = {"preset": "onset", "stimulus": {"pattern": "onset", "rate_hz": 1 / 0.6}}
    virtual_run(folder, {"noise": QUIET}, sweeps=20, **onset).record()
    veplab.average(folder, out=folder, report=False)
    return folder


def main_peak(result):
    (condition,) = result.summary["conditions"]
    return condition["main_peak"], condition["peaks"][condition["main_peak"]]["time_ms"]


@pytest.mark.parametrize("name", ["exam.json", "report.html", "raw.vhdr", "sweeps.tsv"])
def test_no_result_goes_into_a_folder_that_is_anothers(stored, tmp_path, name):
    (tmp_path / name).write_text("theirs")
    with pytest.raises(veplab.InputError, match="never overwritten"):
        invoke("average", stored, "--out", tmp_path)
    with pytest.raises(veplab.InputError, match="never overwritten"):
        veplab.record("sim", stimulus="headless", virtual_clock=True, out=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "theirs")]


def test_an_exam_exports_its_own_runs_whatever_was_averaged_into_it(stored, tmp_path):
    veplab.average(stored, out=tmp_path, report=False)
    veplab.average(stored, out=tmp_path / "again", report=False)
    shutil.copytree(stored, tmp_path / "left-1")
    (tmp_path / "exam.json").write_text("{}")
    assert [each.run.folder.name for each in to_export([tmp_path])] == ["left-1"]


def test_another_preset_seeks_its_own_peaks_and_says_so(stored):
    assert main_peak(veplab.average(stored))[0] == "C2"
    again = veplab.average(stored, preset="reversal")
    assert again.summary["conditions"][0]["main_peak"] == "P100"
    assert "'onset'" in texts(again.summary["flags"], "other-protocol")


def test_our_own_edf_gives_the_runs_peak_and_loses_nothing(stored, tmp_path):
    (path,) = veplab.export_runs(stored, edf=tmp_path)
    run, again = veplab.load(stored), veplab.average(path, preset="onset")
    assert main_peak(again)[1] == pytest.approx(main_peak(run)[1], abs=0.55)
    link = {name: run.summary["link"][name] for name in ("samples", "samples_lost", "gaps")}
    assert (again.summary["link"], again.summary["warnings"]) == (link, [])
    assert (again.summary["timing"]["method"], again.summary["simulated"]) == ("photodiode", True)


@pytest.mark.parametrize(
    "cursors, words",
    [
        ({"P100": 100}, "Choose from: C1"),
        ({"C2": 500}, "60 and 400 ms"),
        ({"C1": 120, "C2": 120}, "own time"),
    ],
)
def test_an_impossible_cursor_is_refused(stored, cursors, words):
    with pytest.raises(veplab.InputError, match=words):
        veplab.average(stored, cursors=cursors)


@pytest.mark.parametrize("name", ["result.json", "result-ave.fif", "traces.npz"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("{}")])
def test_a_missing_or_damaged_file_is_named(stored, tmp_path, name, damage):
    damage(shutil.copytree(stored, tmp_path / "run") / name)
    with pytest.raises(veplab.InputError, match=f"{name} is missing or damaged.*veplab average"):
        veplab.load(tmp_path / "run")
        veplab.export_runs(tmp_path / "run", csv=tmp_path)
