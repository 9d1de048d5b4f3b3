import gc
import inspect
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from daq import system

# Set before anything loads liblsl or BLAS, and inherited by every process that a test starts.
os.environ["LSLAPICFG"] = str(Path(__file__).parent / "support" / "lsl_loopback.cfg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


# What other systems leave out: whole files, and single tests. Linux runs everything.
_FILE_NEEDS_LINUX = re.compile(
    r"^(import|from) (pty|termios|resource|hil_sim\.emulator)\b|mosquitto|veplab_boards\(",
    re.MULTILINE,
)
_TEST_NEEDS_LINUX = re.compile(
    r"virtual_display|chromium_page|(Cyton|Ganglion|Muse)Board|openpty|mkfifo|serialposix"
    r"|SIGSTOP|send_signal|ttyUSB0|sh -c|signal 9|DISPLAY is not set|symlink_to"
)


def pytest_ignore_collect(collection_path):
    if sys.platform != "linux" and collection_path.match("test_*.py"):
        return bool(_FILE_NEEDS_LINUX.search(collection_path.read_text("utf-8"))) or None
    return None


def pytest_runtest_setup(item):
    if sys.platform != "linux":
        fixtures = [getattr(item.module, name, None) for name in item.fixturenames]
        for function in filter(callable, [item.function, *fixtures]):
            if found := _TEST_NEEDS_LINUX.search(inspect.getsource(function)):
                pytest.skip(f"{found[0]} needs Linux")


def pytest_configure():
    import numpy as np

    # On Windows, NumPy 2.4 keeps one answer for this and for the long double, of which nibabel
    # asks. If that comes first, MNE cannot make the sphere with which ours is compared.
    np.finfo(float)


def pytest_collection(session):
    if not session.config.pluginmanager.has_plugin("dsession"):  # That one only hands tests out.
        gc.disable()


def pytest_collection_finish():
    system.keep_what_is_loaded()


def pytest_collection_modifyitems(items):
    """Those that take longest would leave the other workers idle at the end."""
    longest = ("install", "day", "protocols_from_the_page", "doctor", "pytest_plugin")
    longest += ("page", "page_visits", "server")
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in longest)


@pytest.fixture(scope="session", autouse=True)
def _own_folders(tmp_path_factory, pytestconfig):
    """Keep calibrations and caches out of the home folder."""
    os.environ["VEPLAB_HOME"] = str(tmp_path_factory.mktemp("veplab-home"))
    # The template is then solved once, and not by each worker.
    os.environ["VEPLAB_CACHE"] = str(pytestconfig.cache.mkdir("heads"))
    # Tests with a home folder of their own would each make these anew, which takes seconds.
    for name in ("MPLCONFIGDIR", "MESA_SHADER_CACHE_DIR"):
        os.environ[name] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("VEPLAB_TEST_DATA")
    if not folder:
        pytest.skip("VEPLAB_TEST_DATA does not name the folder of public recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def veplab_cli():
    """Run the real command, and check its exit status and that it shows no traceback."""

    def run(*arguments, status=0, **options):
        done = subprocess.run(
            [sys.executable, "-P", "-m", "veplab", *map(str, arguments)],
            capture_output=True,
            text=True,
            **options,
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


# The result writer would import matplotlib anyway, and like this with no collector running.
_UNDRAWN_WRITER = """
import gc, sys
if "veplab.live.store_run" in sys.orig_argv:
    gc.disable()
    from matplotlib import figure, layout_engine
    figure.Figure.savefig = layout_engine.ConstrainedLayoutEngine.execute = lambda *_, **__: None
"""


@pytest.fixture
def undrawn(monkeypatch, tmp_path_factory):
    """Build figures and reports, here and in result writers, but lay out and paint no figure.

    That is most of a report's time. Each kind of figure must be painted by some other test.
    """
    for name in ("figure.Figure.savefig", "layout_engine.ConstrainedLayoutEngine.execute"):
        monkeypatch.setattr(f"matplotlib.{name}", lambda *_, **__: None)
    folder = tmp_path_factory.mktemp("undrawn")
    (folder / "sitecustomize.py").write_text(_UNDRAWN_WRITER)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


@pytest.fixture
def writer_thread(monkeypatch):
    """Have the result writer do its jobs in this process, which has loaded their libraries."""

    def call(process, function, folder):
        pkgutil.resolve_name(function)(folder.resolve())

    monkeypatch.setattr("veplab.live.result_writer._Worker.start", mock.Mock())
    monkeypatch.setattr("veplab.live.result_writer._call", call)


@pytest.fixture
def no_run_reports(monkeypatch):
    """Leave out the reports of an exam's runs, in this process. The exam's own is still drawn."""
    monkeypatch.setattr("veplab.live.store_run.write_report", lambda run, folder: None)
