"""The project as a user gets it: installed without extras, outside the checkout."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pytest
from live_service import LiveService
from waiting import wait_for

from stimulus.launch import window_obstacle

ROOT = Path(__file__).parent.parent


def uv(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "uv", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.timeout(800)
def test_the_installed_demo_runs_with_its_page_and_report(tmp_path):
    uv("build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, ROOT)
    (requirement,) = tmp_path.glob("*.whl")
    uv("venv", "--python", sys.executable, tmp_path / "env")
    uv("pip", "install", "--python", tmp_path / "env", "-c", ROOT / "constraints.txt", requirement)
    work, log = tmp_path / "work", tmp_path / "log.txt"
    work.mkdir()
    (work / "analysis.py").write_text("raise SystemExit('a script of the user was imported')")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    place = {"cwd": work, "env": environment, "text": True}
    veplab = shutil.which(
        "veplab", path=tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    )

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
    assert any((tmp_path / "env").rglob("veplab/py.typed"))
    assert "SIMULATED DATA" in (work / "run" / "report.html").read_text("utf-8")
    sections = json.loads((work / "run" / "analysis" / "summary.json").read_text())["sections"]
    assert [section["error"] for section in sections] == [None] * 4

    for command, extra in [
        ("run --source sim", "stimulus"),
        ("run --source brainflow:synthetic --stimulus headless", "brainflow"),
    ]:
        done = subprocess.run([veplab, *command.split()], capture_output=True, **place)
        assert (done.returncode, f"veplab[{extra}]" in done.stderr) == (2, True), done.stderr


@pytest.mark.skipif(os.name == "nt" and not shutil.which("git"), reason="It needs Git for Windows")
def test_an_install_from_git_has_every_file_of_the_wheel(tmp_path):
    def files(name, requirement):
        where = ["--python", sys.executable, "--target", tmp_path / name]
        uv("pip", "install", "--no-deps", *where, requirement)
        found = (path.relative_to(tmp_path / name) for path in (tmp_path / name).rglob("*"))
        return {path for path in found if not path.parts[0].endswith(".dist-info")}

    assert files("git", f"veplab @ git+{ROOT.resolve().as_uri()}") == files("folder", ROOT)


# Debian 12's own Python, and otherwise the last of each for which python.org has an installer.
RECOMMENDED = [
    *product(["x86_64-manylinux_2_36"], ["3.11.2", "3.12.10"]),
    *product(["aarch64-apple-darwin", "x86_64-apple-darwin"], ["3.11.9", "3.12.10"]),
    ("x86_64-pc-windows-msvc", "3.11.9"),
]


@pytest.mark.timeout(800)
def test_every_extra_comes_as_wheels_for_each_recommended_system_and_python(monkeypatch):
    def resolve(target):
        extras = ["--extra=stimulus", "--extra=brainflow", "--extra=formats", "--extra=cluster"]
        where = [f"--python-platform={target[0]}", f"--python-version={target[1]}"]
        where += ["-c", ROOT / "constraints.txt"] * ("linux" in target[0])  # As the scripts do.
        return uv("pip", "compile", ROOT / "pyproject.toml", *extras, *where, "--only-binary=:all:")

    monkeypatch.setenv("MACOSX_DEPLOYMENT_TARGET", "14.0")
    with ThreadPoolExecutor(2) as pool:
        assert all("\npsychopy-lib==" in pins for pins in pool.map(resolve, RECOMMENDED))
    # Where PsychoPy cannot be had, the rest still installs.
    assert "psychopy" not in resolve(("x86_64-pc-windows-msvc", "3.12.10"))


@pytest.mark.parametrize(
    ("mine", "arguments"),
    [("analysis.py", ["-c", "from veplab import average"]), ("stimulus.py", ["-m", "veplab"])],
)
def test_a_users_module_that_hides_a_package_is_named_and_not_run(tmp_path, mine, arguments):
    (tmp_path / mine).write_text("raise SystemExit('a script of the user was imported')")
    place = {"cwd": tmp_path, "capture_output": True, "text": True}
    assert f"{mine} hides veplab's" in subprocess.run([sys.executable, *arguments], **place).stderr
    # pytest imports this much in every project.
    assert not subprocess.run([sys.executable, "-c", "import veplab"], **place).returncode


def test_a_python_without_psychopy_is_named_as_the_cause(monkeypatch):
    monkeypatch.setitem(sys.modules, "psychopy", None)
    monkeypatch.setattr("stimulus.launch.sys", SimpleNamespace(version_info=(3, 13, 0)))
    assert re.search(r"not install on Python 3\.13.*of Python 3\.11", window_obstacle())


def test_brainflow_gets_a_setuptools_that_still_has_pkg_resources():
    where = ["--python-version=3.11", "--extra=brainflow", "--no-deps"]
    pins = uv("pip", "compile", ROOT / "pyproject.toml", *where)
    assert int(re.search(r"\nsetuptools==(\d+)", pins)[1]) < 82


def test_the_demo_installs_nothing_that_is_there_already(tmp_path, monkeypatch):
    for name in ("pyproject.toml", "constraints.txt", "scripts/install.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / ".venv").mkdir()
    install, asked = runpy.run_path(str(tmp_path / "scripts/install.py"))["install"], []
    done = subprocess.CompletedProcess([], 0)
    monkeypatch.setattr(subprocess, "run", lambda step, **_: asked.append(step[-1]) or done)
    assert all(map(install, ["stimulus", "", "test", "stimulus", "", "test"]))
    (tmp_path / "constraints.txt").write_text("numpy==2.0\n")
    assert install("")
    assert [each for each in asked if each.startswith(".")] == [".[stimulus]", ".[test]", "."]
