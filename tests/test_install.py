"""The project as a user gets it: installed without extras, outside the checkout."""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from live_service import LiveService
from waiting import wait_for

ROOT = Path(__file__).parent.parent
PACKAGES = ("analysis", "daq", "dsp", "firmware_protocol", "hil_sim", "stimulus", "veplab")


def uv(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "uv", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.timeout(800)
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_demo_runs_with_its_page_and_report(origin, tmp_path):
    requirement = f"veplab @ git+{ROOT.resolve().as_uri()}"
    if origin == "wheel":
        uv("build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    uv("venv", "--python", sys.executable, tmp_path / "env")
    uv("pip", "install", "--python", tmp_path / "env", "-c", ROOT / "constraints.txt", requirement)
    work, log = tmp_path / "work", tmp_path / "log.txt"
    work.mkdir()
    (work / "analysis.py").write_text("raise SystemExit('a script of the user was imported')")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    place = {"cwd": work, "env": environment, "text": True}
    veplab = tmp_path / "env" / "bin" / "veplab"

    demo = [veplab, "demo", "--sweeps", "8", "--out", "run", "--no-browser", "--http-port", "0"]
    with (
        log.open("w") as file,
        subprocess.Popen(demo, stdout=file, stderr=file, **place) as process,
    ):
        found = wait_for(
            lambda: process.poll() is not None or re.search(r"(http\S+)\n", log.read_text()), 300
        )
        assert found is not True, log.read_text()
        service = LiveService(process, found[1], work / "run", log)
        for path in (ROOT / "veplab" / "serve" / "static").iterdir():
            assert service.request(f"static/{path.name}")[0] == 200
        assert "<title>veplab" in service.request("")[1]
        assert process.wait() == 0, log.read_text()
    assert "SIMULATED DATA" in (work / "run" / "report.html").read_text("utf-8")
    sections = json.loads((work / "run" / "analysis" / "summary.json").read_text())["sections"]
    assert [section["error"] for section in sections] == [None] * 4

    for command, extra in [
        ("run --source sim", "stimulus"),
        ("run --source brainflow:synthetic --stimulus headless", "brainflow"),
        ("analyze inverse run --sources cortex", "anatomy"),
    ][: 3 * (origin == "wheel")]:
        done = subprocess.run([veplab, *command.split()], capture_output=True, **place)
        assert (done.returncode, f"veplab[{extra}]" in done.stderr) == (2, True), done.stderr


def test_no_module_needs_unix_to_be_imported():
    unix_only = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
    importers = set()
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if unix_only & {*names, getattr(node, "module", None)}:
                importers.add(path.relative_to(ROOT).as_posix())
    assert not importers
