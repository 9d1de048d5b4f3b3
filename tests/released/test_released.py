"""What earlier releases stored opens whole, and the programs in their manual run.

Commit d83b181 made stored.tar.xz from simulated subjects: a run, one whose Oz saturated for 2.2 s,
an exam that broke off in its second run, and a calibration. The runs' reports are left out. It is
never made again. examples.md has the programs of docs/python.md at commit b4b1da1.
"""

import csv
import json
import re
import shutil
import tarfile
from pathlib import Path

import mne
import numpy as np
import pytest
from bids_validation import validator_errors
from in_process import invoke
from live_service import QUIET
from stored_values import assert_holds

import veplab
from veplab.serve.archive import Archive

HERE = Path(__file__).parent
VIRTUAL = ["--source", "sim:quiet.toml", "--stimulus", "headless", "--virtual-clock"]


@pytest.fixture(autouse=True)
def _stored(tmp_path, monkeypatch):
    with tarfile.open(HERE / "stored.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian 12 has none.
        archive.extractall(tmp_path)
    (tmp_path / "quiet.toml").write_text(QUIET)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VEPLAB_HOME", str(tmp_path / "home"))


def printed(*arguments):
    return invoke(*arguments, "--json")


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_the_programs_of_the_released_manual_run(capsys):
    programs = re.findall(r"```python\n(.*?)```", (HERE / "examples.md").read_text(), re.DOTALL)
    exec("\n".join(programs), {})
    assert float(re.search(r"P100 at (\S+) ms", capsys.readouterr().out)[1]) == pytest.approx(
        100, abs=5
    )
    assert Path("tables/peaks.csv").exists() and Path("image/cit.html").exists()


def test_a_run_opens_whole_and_averages_to_the_same_result():
    then, loaded = json.loads(Path("run/result.json").read_text()), veplab.load("run")
    assert_holds(loaded.summary, then)
    printed("info", "run")
    again = printed("average", "run", "--out", "again")
    del then["conditions"][0]["rejected"]["run ended"]  # It was wrong to count that as rejected.
    assert_holds(again, {name: then[name] for name in then if name not in ("created", "veplab")})
    (evoked,) = mne.read_evokeds("again/result-ave.fif", verbose="error")
    np.testing.assert_allclose(evoked.data, loaded.evokeds["reversal"].data, atol=1e-11)
    with np.load("run/traces.npz") as old, np.load("again/traces.npz") as new:
        for name in old:
            np.testing.assert_allclose(new[name], old[name], atol=1e-11)
    tables = (Path(name, "sweeps.tsv").read_text().splitlines() for name in ("again", "run"))
    new, old = (list(csv.DictReader(table, delimiter="\t")) for table in tables)
    assert old[-1]["reason"] == "run ended"
    del old[-1]["onset_s"], old[-1]["sample"]  # A marker without an edge had lacked the lag.
    assert_holds(new, old)


def test_a_run_and_an_exam_export():
    printed("export", "run", "exam", "--csv", "csv", "--edf", "edf", "--bids", "bids")
    assert validator_errors(Path("bids")) == []
    assert sorted(path.name for path in Path("edf").iterdir()) == [
        "exam_right-60min-1.edf",
        "run.edf",
    ]
    header, *rows = Path("csv/peaks.csv").read_text().splitlines()
    assert header.startswith(
        "run,subject,eye,condition,accepted,rejected,p_value,peak,channel,time_ms,"
        "time_low_ms,time_high_ms,amplitude_uv,amplitude_low_uv,amplitude_high_uv,amplitude_from"
    )
    assert len(rows) == 6
    table = np.genfromtxt("csv/run_averages.csv", delimiter=",", names=True)
    evoked = veplab.load("run").evokeds["reversal"]
    np.testing.assert_allclose(table["Oz_uv"], evoked.data[0] * 1e6, atol=1e-4)
    np.testing.assert_allclose(table["time_ms"], evoked.times * 1e3, atol=1e-4)


@pytest.mark.parametrize("name", ["eigen", "dipole"])
@pytest.mark.usefixtures("undrawn")
def test_a_run_is_analysed(name):
    assert printed("analyze", name, "run")["condition"] == "reversal"


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_an_exam_resumes():
    exam = printed("exam", *VIRTUAL, "--no-browser", "--yes", "--out", "exam")
    assert exam["finished"]
    assert [run["folder"] for run in exam["runs"] if run["used"]] == [
        "right-60min-1",
        "left-60min-1-take2",
    ]
    assert [each["verdict"] for each in exam["comparisons"]["norms"]] == ["within"] * 2


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_a_calibration_is_used_and_replaced():
    Path("lab.toml").write_text('sweeps = 14\n[timing]\nsource = "marker"')
    options = [*VIRTUAL, "--no-browser", "--no-analysis"]
    printed("run", *options, "--sweeps", 14)
    run = veplab.record(
        "sim", stimulus="headless", virtual_clock=True, sweeps=2, settings="lab.toml", analyze=False
    )
    assert run.summary["timing"]["display_lag_from"] == "calibration"
    replaced = printed("calibrate", *VIRTUAL, "--sweeps", 12)["replaces"]
    assert replaced["lag_ms"] == run.summary["timing"]["display_lag_ms"]


def test_a_run_that_a_brief_fault_had_robbed_of_its_response_is_not_said_to_have_none():
    def outcome(result):
        return result.summary["conditions"][0]["measures"][0]["outcome"]

    assert outcome(veplab.load("saturated")) == "not measured"
    assert outcome(veplab.average("saturated")) == "detected"


def test_a_run_and_an_exam_open_in_review_and_take_changes():
    archive = Archive(Path())
    for number, item in enumerate(archive.items, 1):
        if item.folder.name in ("run", "right-60min-1"):
            cursor = {"peak": "P100", "time_ms": 104}
            archive.submit({"command": "cursor", "run": number, **cursor}).result()
    reports = {path.relative_to(Path.cwd()).parts[:2] for path in archive.close()}
    assert reports == {("run", "reviewed"), ("exam", "reviewed"), ("exam", "right-60min-1")}
    shutil.copytree("exam", "later")
    record = json.loads(Path("later/exam.json").read_text())
    Path("later/exam.json").write_text(
        json.dumps(record | {"started": "2099-01-01T09:00:00+00:00"})
    )
    (course,) = veplab.compare_visits(["exam", "later"], same_person=True)["courses"]
    assert course["steps"][0]["time_ms"]["value"] == 0
    assert veplab.load("run/reviewed").summary["conditions"][0]["peaks"]["P100"]["time_ms"] == 104


def test_an_unclear_time_and_a_test_that_was_not_made_are_not_read_as_facts():
    """As the release after that one stored them."""
    stored = veplab.average("run", out="later").summary
    condition = stored["conditions"][0]
    condition["measures"][0]["unclear"] = ["P100"]
    condition["scalp"] |= {"outcome": "not measured", "detected": False, "p_value": 1.0}
    assert "P100" in condition["measures"][0]["peaks"]
    Path("later/result.json").write_text(json.dumps(stored))
    (now,) = veplab.load("later").summary["conditions"]
    assert "P100" not in {**now["peaks"], **now["measures"][0]["peaks"]}
    assert (now["scalp"]["detected"], now["scalp"]["p_value"]) == (None, None)
    (dead,) = veplab.load("saturated").summary["conditions"]
    for each in (dead, dead["measures"][0]):
        assert (each["detected"], each["p_value"]) == (None, None)
