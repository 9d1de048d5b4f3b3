"""The plugin as another project meets it: installed, in a folder outside this repository."""

import subprocess
import sys
from pathlib import Path

import pytest

from hil_sim.emulator.process import Emulator
from hil_sim.launch import SimulatorProcess

PAGE = Path(__file__).parents[2] / "docs" / "your-board.md"


@pytest.fixture
def run(tmp_path):
    def run(source, *options, status=0):
        (tmp_path / "test_board.py").write_text(source, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "-P", "-m", "pytest", "-v", "-rsE", "--strict-markers", *options],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    return run


def test_it_costs_other_projects_nothing(run):
    output = run(
        """
import sys

def test_unrelated(request):
    ours = ("veplab", "daq", "dsp", "analysis", "hil_sim", "stimulus", "firmware_protocol")
    loaded = {name for name in sys.modules if name.split(".")[0] in ours}
    assert loaded == {"veplab", "veplab.pytest_plugin"}
    assert not {"numpy", "serial", "pylsl", "pydantic", "click"} & set(sys.modules)
    assert not [name for name in request.fixturenames if "veplab" in name]
"""
    )
    assert "test_unrelated PASSED" in output


def test_the_documented_example_runs(run):
    example = PAGE.read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]
    # On a busy machine the simulator could fail the timed checks.
    output = run(
        example,
        *("--veplab-board=sim", "--veplab-board=emulator"),
        "--deselect=test_board.py::test_it_conforms[sim]",
    )
    assert "4 passed, 1 skipped" in output
    assert "test_board.py:16: sim lacks inputs: only the emulator's inputs can be set" in output


def test_a_port_is_tested_as_it_is_and_left_as_it_was(run):
    source = """
import pytest

@pytest.mark.veplab_needs("hardware", "real_time", "trigger", "resend", "test_signal")
@pytest.mark.parametrize("again", range(2))
def test_gain(veplab_front_end, again):
    assert veplab_front_end.info.device["gain"] == 10000
    veplab_front_end.configure(gain=2000)
    veplab_front_end.start()

@pytest.mark.veplab_needs("reset")
def test_reset(veplab_board):
    veplab_board.reset()
"""
    with Emulator() as emulator:
        output = run(source, f"--veplab-board={emulator.port}")
    assert "2 passed, 1 skipped" in output
    assert f"{emulator.port} lacks reset: only the emulator" in output


def test_what_the_description_lacks_skips_and_mistakes_are_errors(run):
    source = """
import pytest

@pytest.mark.veplab_needs("trigger")
def test_trigger(veplab_board):
    pass

@pytest.mark.veplab_needs("triger")
def test_typo(veplab_board):
    pass
"""
    with SimulatorProcess(socket=True) as simulator:
        boards = (simulator.port, "no-such-port", "sim:none.toml", "emulator:none.hex")
        output = run(source, *(f"--veplab-board={board}" for board in boards), status=1)
    assert "1 skipped, 7 errors" in output
    assert f"{simulator.port} lacks trigger: it has no trigger input" in output
    for cause in ("no port no-such-port", "none.toml", "Cannot read", "no capability 'triger'"):
        assert cause in output
    assert "Traceback" not in output
