"""Whole runs with a real PsychoPy window, through the command."""

import json
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from lsl_peers import has_ended, own_session, until
from patch_watch import watch_patch
from xvfb import virtual_display

QUIET_SUBJECT = """
[board]
usb_batch_ms = 32
[noise]
background_uv = 2
blinks_per_minute = 0
[display]
lag_ms = 20
"""


@pytest.fixture
def display():
    with virtual_display() as display:
        yield display


@pytest.fixture
def run(tmp_path):
    """The arguments of a run on a subject whose response shows in a few sweeps."""
    (scenario := tmp_path / "quiet.toml").write_text(QUIET_SUBJECT)
    quiet = ["--no-browser", "--no-analysis", "--json"]
    return ["run", "--source", f"sim:{scenario}", "--out", str(tmp_path / "run"), *quiet]


@pytest.mark.usefixtures("undrawn")
def test_the_window_evokes_a_p100(veplab_cli, display, run):
    done = veplab_cli(*run, "--stimulus", "psychopy", "--sweeps", 16, env=display.env)
    result = json.loads(done.stdout)
    (condition,) = result["conditions"]
    assert condition["accepted"] == 16
    assert condition["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=3)
    assert result["stimulus"]["check_deg"] == pytest.approx(1, abs=0.02)
    assert any("not locked" in warning for warning in result["warnings"])
    assert "epilepsy" in done.stderr
    assert display.windows() == 0


def test_no_window_survives_a_killed_service(display, run):
    command = [sys.executable, "-P", "-m", "veplab", *run, "--stimulus", "psychopy"]
    with subprocess.Popen(command, env=display.env) as service:
        try:
            watch_patch(display, (5, 5), 1)
            assert display.windows() == 1
            children = psutil.Process(service.pid).children(recursive=True)
        finally:
            service.kill()
    until(lambda: display.windows() == 0)
    until(lambda: all(map(has_ended, children)))


@pytest.mark.usefixtures("undrawn")
def test_the_manuals_own_experiment_is_recorded(veplab_cli, display, run, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "stimulus.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len([line for line in example.splitlines() if line]) == 12
    env = {**own_session(tmp_path), **display.variables}
    with subprocess.Popen([sys.executable, "-P", "-c", example], env=env) as experiment:
        try:
            until(lambda: display.windows() or experiment.poll() is not None, 120)
            assert experiment.poll() is None
            done = veplab_cli(*run, "--stimulus", "external", "--sweeps", 4, env=env)
        finally:
            experiment.kill()
    result = json.loads(done.stdout)
    assert [(c["name"], c["accepted"]) for c in result["conditions"]] == [("reversal", 4)]
    assert result["stimulus"]["stream"] == "my-task"
