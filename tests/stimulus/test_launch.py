import subprocess
import sys
from contextlib import closing

import psutil
import pytest
from lsl_peers import collect, has_ended, reach, unique_name, until

from daq import lsl
from daq.errors import InputError
from stimulus.launch import StimulusProcess, can_show_window
from stimulus.settings import ScreenSettings, StimulusSettings


def start(pattern="reversal", *, window=False):
    settings = StimulusSettings(pattern=pattern, rate_hz=20, allow_fast_flicker=True)
    return closing(StimulusProcess(settings, ScreenSettings(), window=window, device=unique_name()))


def test_two_runs_each_hear_all_of_their_own_markers_and_no_others():
    with start() as first, start("control") as second:
        played_at = lsl.now()
        second.play()  # Before it is ready.
        assert reach(first, "ready").sent == 0
        first.play()
        markers = collect(first, 3)
        first.pause()
        sent = reach(first, "paused").sent
        markers += first.markers()
        assert len(markers) == sent
        resumed_at = lsl.now()
        first.play()
        markers += collect(first, 3)
        others = collect(second, 3)
        assert not any("psycho" in m.path for m in psutil.Process(first.pid).memory_maps())
    markers += first.markers()
    others += second.markers()
    for stimulus, heard, code in ((first, markers, "reversal"), (second, others, "control")):
        status = stimulus.status()
        assert (status.phase, status.facts["window"]) == ("ended", False)
        assert [(m.code, m.sequence) for m in heard] == [(code, n) for n in range(status.sent)]
        assert heard[0].time >= played_at + 1
        assert not psutil.pid_exists(stimulus.pid)
    assert markers[sent].time >= resumed_at + 1


def test_no_later_order_undoes_a_halt():
    with start() as stimulus:
        stimulus.play()
        collect(stimulus, 1)
        stimulus.halt()
        stimulus.pause()
        stimulus.play()
        assert reach(stimulus, "ended").message == "Escape was pressed."


def test_a_killed_stimulus_has_failed():
    with start() as stimulus:
        reach(stimulus, "ready")
        psutil.Process(stimulus.pid).kill()
        assert "signal 9" in reach(stimulus, "failed").message


def test_it_can_be_closed_while_it_starts():
    with start() as stimulus:
        pass
    assert stimulus.status().phase == "ended"
    assert not psutil.pid_exists(stimulus.pid)


def test_it_ends_when_its_parent_is_killed_and_ignores_the_working_folder(tmp_path):
    (tmp_path / "stimulus.py").write_text("raise SystemExit(3)")
    code = """
import time
from stimulus.launch import *
child = StimulusProcess(StimulusSettings(), ScreenSettings(), window=False, device="unheard")
while child.status().phase == "starting":
    time.sleep(0.01)
print(child.pid, child.status().phase, flush=True)
time.sleep(300)
"""
    command = [sys.executable, "-P", "-c", code]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as parent:
        try:
            pid, phase = parent.stdout.readline().split()
            assert phase == "ready"
            child = psutil.Process(int(pid))
        finally:
            parent.kill()
    until(lambda: has_ended(child))


def test_a_window_needs_a_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert not can_show_window()
    with pytest.raises(InputError, match=r"DISPLAY is not set.*headless"):
        start(window=True)


def test_a_window_needs_psychopy(monkeypatch):
    monkeypatch.setitem(sys.modules, "psychopy", None)
    with pytest.raises(InputError, match=r"veplab\[stimulus\].*headless"):
        start(window=True)
