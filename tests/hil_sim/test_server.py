"""The simulator as a process, over real ports and real LSL."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing

import numpy as np
import pytest

from daq import lsl
from daq.errors import InputError
from daq.external_markers import ExternalMarkers
from daq.front_end import FrontEnd
from daq.marker_stream import MarkerOutlet, candidates
from daq.stream import Block
from hil_sim.launch import SimulatorProcess

QUIET = """
[noise]
background_uv = 0
drift_uv = 0
hum_uv = 0
blinks_per_minute = 0
[response]
amplitude_uv = 100
variability = 0
[display]
lag_ms = 200
"""


def scenario(folder, text):
    (path := folder / "scenario.toml").write_text(text)
    return path


class Reader:
    def __init__(self, board):
        self.board, self.items = board, []
        board.start()

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            self.items += self.board.read(0.05)

    def until_sample(self, index):
        self.until(lambda: self.items and self.items[-1].stop > index)

    def index_at(self, time_s):
        self.until(lambda: self.board.index_at(time_s) is not None)
        return self.board.index_at(time_s)

    def data(self):
        assert all(isinstance(item, Block) for item in self.items)
        return np.vstack([item.data for item in self.items])


def test_the_subject_answers_its_own_stream_run_after_run_and_no_other(tmp_path):
    with ExitStack() as stack:
        sim = stack.enter_context(SimulatorProcess(scenario(tmp_path, QUIET)))
        reader = Reader(stack.enter_context(FrontEnd(sim.port, boot_s=0)))
        stranger = stack.enter_context(closing(MarkerOutlet(uuid.uuid4().hex)))
        stamps = []
        for _ in range(2):
            with closing(MarkerOutlet(sim.serial)) as outlet:
                reader.until(outlet.has_listeners)
                reader.until_sample(1000)
                # Stamped ahead, so that no load on this machine can make it late.
                stamps.append(lsl.now() + 1)
                outlet.send("reversal", stamps[-1])
                reader.until_sample(reader.index_at(stamps[-1]) + 500)
        assert not stranger.has_listeners()
        starts = [reader.index_at(stamp) for stamp in stamps]
    data = reader.data()
    edges = np.flatnonzero(np.diff(data[:, -1]) > 0) + 1
    assert edges - starts == pytest.approx([200, 200], abs=15)
    for edge in edges:
        assert np.argmax(data[edge : edge + 280, 0]) == pytest.approx(101, abs=2)


def test_the_subject_watches_a_named_experiment_whatever_its_clock():
    name = f"experiment-{uuid.uuid4().hex}"
    # Its type is none that others would take for markers.
    stream = lsl.Stream(name, "Notes", is_text=True, source_id=name)
    with (
        closing(lsl.Outlet(stream, [lsl.Channel()])) as outlet,
        SimulatorProcess(markers=name) as sim,
        FrontEnd(sim.port, boot_s=0) as board,
    ):
        reader = Reader(board)
        reader.until(outlet.has_listeners)
        reader.until_sample(100)
        assert not reader.data()[:, -1].any()
        outlet.push([["my picture"]], time.time())
        reader.until(lambda: reader.data()[:, -1].any())


@pytest.mark.parametrize("socket", [False, True])
def test_a_replugged_port_keeps_its_name_and_loses_nothing(tmp_path, socket):
    path = scenario(tmp_path, '[[faults]]\nkind = "unplug"\nat_s = 1\nduration_s = 1')
    with SimulatorProcess(path, socket=socket) as sim, FrontEnd(sim.port, boot_s=0) as board:
        reader = Reader(board)
        reader.until_sample(2500)
        health = board.health()
    assert len(reader.data()) > 2500
    assert health.reconnections >= 1
    assert health.samples_recovered > 900
    assert not os.path.lexists(sim.port)


def test_a_simulator_that_was_held_up_catches_up_and_drops_nothing():
    with SimulatorProcess() as sim, FrontEnd(sim.port, boot_s=0) as board:
        board.configure(rate_hz=5000)
        reader = Reader(board)
        reader.until_sample(100)
        os.kill(sim.pid, signal.SIGSTOP)
        try:
            # Half a second of samples is more than a pseudo-terminal holds.
            resume_at = lsl.now() + 0.5
            reader.until(lambda: lsl.now() > resume_at)
        finally:
            os.kill(sim.pid, signal.SIGCONT)
        reader.until_sample(reader.items[-1].stop + 4000)
        assert (board.health().bad_frames, board.health().samples_recovered) == (0, 0)


def test_a_twin_marker_stream_makes_the_choice_of_a_stream_fail_clearly(tmp_path, monkeypatch):
    def search():
        searches.append(lsl.list_streams())
        return searches[-1]

    searches = []
    path = scenario(tmp_path, '[[faults]]\nkind = "twin-marker-stream"\nat_s = 0\nduration_s = 99')
    with (
        SimulatorProcess(path) as sim,
        FrontEnd(sim.port, boot_s=0) as board,
        closing(MarkerOutlet(sim.serial)) as outlet,
    ):
        reader = Reader(board)
        # liblsl can crash if an outlet closes while a listener is still connecting.
        reader.until(outlet.has_listeners)
        reader.until(lambda: len(candidates(search(), "veplab-markers", sim.serial)) == 2)
        # A search of its own could miss the twin, whose process may be slow to answer.
        monkeypatch.setattr(lsl, "list_streams", lambda: searches[-1])
        with closing(ExternalMarkers(None, sim.serial)) as markers:
            reader.until(lambda: markers.status().phase != "starting")
            assert "2 LSL streams" in markers.status().message
        reader.until_sample(500)
    assert not reader.data()[:, -1].any()


def test_a_replay_waits_for_its_listener_sends_every_event_and_ends(tmp_path):
    import mne

    pulse = 50e-6 * np.exp(-0.5 * ((np.arange(375) / 250 - 0.7) / 0.02) ** 2)
    raw = mne.io.RawArray(pulse[None], mne.create_info(["POz"], 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0, 0.6], 0, ["first", "second"]))
    raw.save(path := tmp_path / "short_raw.fif", verbose="error")
    with SimulatorProcess(replay=path) as sim, FrontEnd(sim.port, boot_s=0) as board:
        reader = Reader(board)
        reader.until_sample(1500)
        with closing(ExternalMarkers(None, sim.serial)) as events:
            events.play()
            reader.until(lambda: events.status().phase == "ended")
            first, second = events.markers()
        assert board.info.channels == ("POz",)
        onset = reader.index_at(second.time)
        reader.until_sample(onset + 200)
    assert (first.code, second.code) == ("first", "second")
    assert second.time - first.time == pytest.approx(0.6)
    assert np.argmax(reader.data()[:, 0]) - onset == pytest.approx(102, abs=15)


def test_a_bad_scenario_is_an_input_error_in_the_parent(tmp_path):
    path = scenario(tmp_path, '[[faults]]\nkind = "electrode-pop"\nat_s = 1\nchannel = "T7"')
    with pytest.raises(InputError, match=r"'T7'.*Oz, O1"):
        SimulatorProcess(path)


def test_the_simulator_dies_with_a_killed_parent():
    code = (
        "from hil_sim.launch import SimulatorProcess\n"
        "sim = SimulatorProcess()\n"
        "print(sim.port, flush=True)\n"
        "input()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-P", "-c", code], text=True, **pipes) as parent:
        assert parent.stdout.readline().startswith(("/dev/", "socket://"))
        parent.kill()
        # The simulator holds the same standard error, so that ends only when both have gone.
        assert parent.communicate(timeout=60) == ("", "")


@pytest.mark.parametrize(
    ("options", "ending"), [([], signal.SIGINT), (["--json", "--socket"], signal.SIGTERM)]
)
def test_the_command_prints_its_port_and_ends_cleanly(options, ending, tmp_path):
    path = scenario(tmp_path, '[[faults]]\nkind = "late-marker"\nat_s = 1')
    command = [sys.executable, "-P", "-m", "veplab", "sim", "--scenario", path, *options]
    with subprocess.Popen(
        command, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as sim:
        try:
            line = sim.stdout.readline().strip()
            with FrontEnd(json.loads(line)["port"] if options else line) as board:
                assert board.info.simulated
        finally:
            sim.send_signal(ending)
        rest, errors = sim.communicate(timeout=60)
    assert (sim.returncode, rest) == (0, "")
    assert "Traceback" not in errors
    assert "'late-marker' has no effect" in errors


def test_the_command_explains_a_missing_recording(veplab_cli, tmp_path):
    assert "none.edf" in veplab_cli("sim", "--replay", tmp_path / "none.edf", status=2).stderr


def test_a_replay_takes_the_options_of_a_recording_and_says_what_was_assumed(tmp_path):
    np.savetxt(path := tmp_path / "bare.csv", 20 * np.sin(np.arange(1000) / 5))
    command = [sys.executable, "-P", "-m", "veplab", "sim", "--replay", path]
    command += ["--rate", "250", "--channel-names", "POz"]
    with subprocess.Popen(
        command, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as sim:
        try:
            with FrontEnd(sim.stdout.readline().strip()) as board:
                assert board.info.channels == ("POz",)
        finally:
            sim.terminate()
        assert "microvolts were assumed" in sim.communicate(timeout=60)[1]
