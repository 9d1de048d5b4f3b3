"""The real command, in real time, against the simulator's process."""

import json
import subprocess
import sys

import pytest
from bids_validation import validator_errors
from waiting import wait_for

from veplab.export.bids import plan_bids
from veplab.export.runs import to_export

EXAM = ["exam", "--source", "sim", "--stimulus", "headless", "--no-browser", "--no-analysis"]


@pytest.mark.usefixtures("undrawn")
def test_an_exam_begun_at_the_terminal_is_killed_resumed_and_exported(veplab_cli, tmp_path):
    plan = ["--eyes", "left", "--checks", "1", "--replicates", "1", "--subject", "P01"]
    command = [sys.executable, "-P", "-m", "veplab", *EXAM, *plan, "--out", tmp_path]
    markers = tmp_path / "left-60min-1" / "raw.vmrk"
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert any(b"Cover the RIGHT eye" in line for line in process.stderr)
            assert not markers.exists()
            process.stdin.write(b"\n")
            process.stdin.flush()
            wait_for(lambda: markers.exists() and markers.read_text().count("=Stimulus") >= 3)
        finally:
            process.kill()

    done = veplab_cli(*EXAM, "--sweeps", 4, "--yes", "--virtual-clock", "--out", tmp_path, "--json")
    result = json.loads(done.stdout)
    assert "Resuming the exam of 'P01'" in done.stderr
    assert (result["format_version"], result["finished"]) == (1, True)
    assert [(run["folder"], run["status"], run["used"]) for run in result["runs"]] == [
        ("left-60min-1", "interrupted", False),
        ("left-60min-1-take2", "completed", True),
    ]
    cut_off = json.loads((markers.parent / "result.json").read_text())
    assert cut_off["conditions"][0]["accepted"] >= 1
    assert "left-60min-1 (interrupted)" in (tmp_path / "report.html").read_text()

    plan_bids(to_export([tmp_path]), tmp_path / "bids").write()
    assert validator_errors(tmp_path / "bids") == []
    assert [header.name for header in (tmp_path / "bids").rglob("*.vhdr")] == [
        "sub-P01_task-reversal_acq-left60min_run-01_eeg.vhdr"
    ]
    assert [each.run.folder for each in to_export([markers.parent])] == [markers.parent]
