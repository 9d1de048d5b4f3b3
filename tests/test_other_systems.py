"""Whole runs with the choices of Windows and macOS, on a Linux that has been given their habits."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from live_service import QUIET
from waiting import wait_for

from daq import system
from hil_sim.launch import SimulatorProcess

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The habits are faked on Linux")
SUPPORT = Path(__file__).parent / "support"
PAGE = ["--no-browser", "--http-port", "0"]


def environment(name, folder):
    (folder / "faults.txt").touch()
    return os.environ | {
        "VEPLAB_SYSTEM": name,
        "PYTHONPATH": str(SUPPORT / "foreign"),
        "FOREIGN_FAULTS": str(folder / "faults.txt"),
    }


def analysis_errors(folder):
    sections = json.loads((folder / "analysis" / "summary.json").read_bytes())["sections"]
    return [section["error"] for section in sections]


def test_an_exam_as_on_windows_with_orders_from_a_pipe_and_a_cp1252_console(tmp_path):
    (tmp_path / "quiet.toml").write_text(QUIET)
    (tmp_path / "exam.toml").write_text("analyze = true\n")
    console = {"PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
    command = [sys.executable, "-P", "-m", "veplab", "exam", "--source", "sim:quiet.toml", *PAGE]
    command += ["--stimulus", "headless", "--eyes", "left", "--checks", "1", "--replicates", "1"]
    command += ["--sweeps", "14", "--config", "exam.toml", "--out", "Łucja é", "--subject", "Łucja"]
    log = tmp_path / "log.txt"
    with (
        log.open("wb") as file,
        subprocess.Popen(
            command,
            cwd=tmp_path,
            env=environment("win32", tmp_path) | console,
            stdin=subprocess.PIPE,
            stdout=file,
            stderr=file,
            bufsize=0,
        ) as exam,
    ):
        try:
            for prompt in (b"Then press Start", b"That was the last"):
                wait_for(lambda p=prompt: exam.poll() is not None or p in log.read_bytes(), 200)
                assert exam.poll() is None, log.read_bytes()
                exam.stdin.write(b"\r\n")
            status = exam.wait(200)  # With the pipe still open, and a thread waiting on it.
        finally:
            exam.kill()
    printed = log.read_text("cp1252")
    assert (status, (tmp_path / "faults.txt").read_text()) == (0, ""), printed
    assert "µV" in printed and r"\u0141ucja é" in printed
    assert "?" not in printed.replace("/?token=", "")
    (run,) = (tmp_path / "Łucja é").glob("*/result.json")
    peaks = json.loads(run.read_bytes())["conditions"][0]["peaks"]
    assert peaks["P100"]["time_ms"] == pytest.approx(100, abs=3)
    assert analysis_errors(run.parent) == [None] * 4


def test_the_demo_as_on_macos_runs_and_reports_no_trouble_that_it_did_not_have(
    veplab_cli, tmp_path
):
    talkative = tmp_path / "lsl.cfg"
    talkative.write_text((SUPPORT / "lsl_loopback.cfg").read_text().replace("= -3", "= -1"))
    variables = environment("darwin", tmp_path) | {"LSLAPICFG": str(talkative)}
    demo = ["demo", "--headless", "--sweeps", 4, "--no-analysis", "--out", tmp_path / "run", *PAGE]
    done = veplab_cli(*demo, env=variables)
    assert "4 sweeps accepted" in done.stdout and "ERR" not in done.stderr
    assert "run ended" not in done.stdout + done.stderr + (tmp_path / "run/report.html").read_text()


def test_someone_elses_pty_opens_as_on_macos(tmp_path):
    code = "import sys, daq.front_end as f; print(f.FrontEnd(sys.argv[1], boot_s=0).info.rate_hz)"
    with SimulatorProcess() as simulator:
        command = [sys.executable, "-P", "-c", code, simulator.port]
        assert float(subprocess.check_output(command, env=environment("darwin", tmp_path))) == 1000


def test_a_file_that_is_briefly_held_open_is_replaced_all_the_same_on_windows(
    tmp_path, monkeypatch
):
    refusals = [PermissionError()] * 3

    def replace(source, target, real=os.replace):
        if refusals:
            raise refusals.pop()
        real(source, target)

    (tmp_path / "new").write_text("new")
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(PermissionError):
        system.replace(tmp_path / "new", tmp_path / "report")
    monkeypatch.setattr(system, "NAME", "win32")
    system.replace(tmp_path / "new", tmp_path / "report")
    assert (tmp_path / "report").read_text() == "new"
