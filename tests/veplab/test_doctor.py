import getpass
import json
import os
import shutil
import socket
import sys
import time
from pathlib import Path

import pytest
from xvfb import virtual_display

from veplab.checkup import runner, self_tests
from veplab.checkup.privacy import anonymised


def by_name(checks):
    return {check["name"]: check for check in checks}


def test_each_part_is_tried_and_a_screen_without_a_refresh_fails(veplab_cli, tmp_path):
    with virtual_display() as display:
        done = veplab_cli("doctor", "--json", cwd=tmp_path, env=display.env, status=1)
    checks = by_name(json.loads(done.stdout)["checks"])
    assert done.stderr.index("epilepsy") < done.stderr.index("Checking: window")
    lock = checks.pop("refresh lock")
    assert lock["result"] == "fail" and "vertical sync" in lock["remedy"]
    # These three are for the machine's load to decide.
    for name in ("timer resolution", "disk", "late frames"):
        assert any(map(str.isdigit, checks.pop(name)["detail"]))
    assert {name: check["result"] for name, check in checks.items()} == dict.fromkeys(
        ["installation", "LSL on loopback", "simulated run", "analyses", "window", "real pixels"],
        "pass",
    ), checks
    assert "800 × 450" in checks["real pixels"]["detail"]
    assert not list(tmp_path.iterdir())


def test_a_broken_installation_is_named_and_nobody_else_is(veplab_cli, tmp_path, monkeypatch):
    home = tmp_path / "Jane Doe" / "patients"
    home.mkdir(parents=True)
    whoami = f"{getpass.getuser()}@{socket.gethostname()}"
    (home / "pylsl.py").write_text(f"raise ImportError('{whoami} lacks ' + __file__)")
    (home / "h5py.py").write_text("raise OSError('DLL load failed')")
    monkeypatch.setenv("PYTHONPATH", str(home), prepend=os.pathsep)
    done = veplab_cli("doctor", "--headless", "--json", cwd=home, status=1)
    checks = by_name(json.loads(done.stdout)["checks"])
    assert "h5py cannot be loaded (OSError: DLL load failed)" in checks["installation"]["detail"]
    assert "pylsl cannot be loaded" in checks["installation"]["detail"]
    results = [checks[name]["result"] for name in ("simulated run", "analyses", "window")]
    assert results == ["fail", "skip", "skip"]
    assert all(check["remedy"] for check in checks.values() if check["result"] == "fail")
    assert not any(word in done.stdout for word in ("Jane", "Doe", "patients", whoami))


@pytest.mark.parametrize(
    "damage, finding",
    [
        ("os.abort()", f"crashed with status {0xC0000409 if os.name == 'nt' else -6}"),
        ("time.sleep(600)", "had not finished"),
    ],
)
def test_a_self_test_that_crashes_or_hangs_is_a_finding(damage, finding, tmp_path, monkeypatch):
    (tmp_path / "pylsl.py").write_text(f"import os, time; {damage}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(runner, "LIMIT_S", 2 if "sleep" in damage else 120)
    others = dict.fromkeys(set(runner.SELF_TESTS) - {"timers"}, "")
    found = runner.check_machine(tmp_path, None, others, progress=False)
    (made,) = [check for check in found.checks if check.result != "skip"]
    assert made.result == "fail" and finding in made.detail


def test_a_coarse_timer_and_a_full_disk_fail(tmp_path, monkeypatch):
    paths, usage = self_tests.Paths(tmp_path, tmp_path), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=10**8))
    ((passed, detail),) = self_tests.disk(paths)
    assert not passed and "0.1 GB" in detail
    monkeypatch.setattr(time, "sleep", lambda _, real=time.sleep: real(0.0156))
    ((passed, _),) = self_tests.timers(paths)
    assert not passed


@pytest.mark.parametrize(
    "text",
    [
        r"No module in 'C:\Users\jdoe\AppData\x.dll'",
        r"No module in '\\server\jdoe\x.dll'",
        "No module in '/Volumes/jdoe/x.so'",
        "No module in '~/jdoe/x.so'",
        f"No module in '{Path(sys.prefix, 'jdoe')}'",
    ],
)
def test_no_path_is_left_in_a_finding(text):
    assert anonymised(f"{text}, at 3 MB/s; see docs/stimulus.md", []) == (
        "No module in '<path>', at 3 MB/s; see docs/stimulus.md"
    )
