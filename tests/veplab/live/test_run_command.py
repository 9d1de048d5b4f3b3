"""The real command, in real time, against the simulator's process."""

import json
import os
import pty
import resource
import signal
import subprocess
import sys

import mne
import numpy as np
import psutil
import pytest
from in_process import invoke
from virtual_runs import read_sweeps
from waiting import wait_for

from daq.stream import DEFAULT_MONTAGE

HEADLESS = ["run", "--stimulus", "headless", "--no-browser", "--no-analysis"]


@pytest.fixture
def quiet(tmp_path):
    path = tmp_path / "quiet.toml"
    path.write_text("[noise]\nbackground_uv = 2\nhum_uv = 0\n")
    return f"sim:{path}"


@pytest.fixture
def recording(quiet, tmp_path, undrawn):
    """A run in a process group of its own, as in a terminal, that has judged six sweeps."""
    folder = tmp_path / "run"
    with (tmp_path / "quiet.toml").open("a") as file:
        file.write("[board]\nusb_batch_ms = 32\n")
    command = [sys.executable, "-P", "-m", "veplab", *HEADLESS, "--source", quiet, "--out", folder]
    with subprocess.Popen(
        [*command, "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        markers = folder / "raw.vmrk"
        try:
            wait_for(lambda: markers.exists() and markers.read_text().count("=Stimulus") >= 6)
            yield process, folder
        finally:
            process.kill()


@pytest.mark.usefixtures("undrawn")
def test_a_run_is_stored_for_mne_and_can_be_averaged_again(
    veplab_cli, quiet, tmp_path, monkeypatch
):
    (tmp_path / "analysis.py").write_text("raise SystemExit('a script of the user was imported')")
    with (tmp_path / "quiet.toml").open("a") as file:  # MNE's filter treats slow waves otherwise.
        file.write("drift_uv = 0\nblinks_per_minute = 0\n[board]\nbits = 16\n")
    done = veplab_cli(
        *HEADLESS, "--source", quiet, "--sweeps", 20, "--out", "run", "--json", cwd=tmp_path
    )
    result, folder = json.loads(done.stdout), tmp_path / "run"
    assert result["link"]["samples_lost"] == 0
    assert result["conditions"][0]["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=2)

    (evoked,) = mne.read_evokeds(folder / "result-ave.fif", verbose="error")
    assert (evoked.ch_names, evoked.nave, evoked.comment) == (list(DEFAULT_MONTAGE), 20, "reversal")
    raw = mne.io.read_raw_brainvision(folder / "raw.vhdr", preload=True, verbose="error")
    assert raw.copy().pick("eeg").ch_names == evoked.ch_names
    assert raw.n_times == result["link"]["samples"]
    events, codes = mne.events_from_annotations(raw, verbose="error")
    assert list(codes) == ["Stimulus/reversal"]
    accepted = [row for row in read_sweeps(folder) if row["status"] == "accepted"]
    events = events[np.isin(events[:, 0], [int(row["sample"]) for row in accepted])]
    theirs = mne.Epochs(
        raw.filter(0.5, None, verbose="error"), events, None, -0.1, 0.4, verbose="error"
    ).average()
    assert theirs.nave == 20
    # MNE cuts at whole samples. On P100's flanks the rest of a sample is worth 0.4 µV.
    rest_s = np.mean([float(row["onset_s"]) - int(row["sample"]) / 1000 for row in accepted])
    expected = np.interp(theirs.times + rest_s, theirs.times, theirs.data[0])
    np.testing.assert_allclose(evoked.data[0], expected, atol=0.4e-6)
    assert evoked.data[0].max() == pytest.approx(10e-6, rel=0.15)

    monkeypatch.chdir(tmp_path)
    again = invoke("average", folder / "raw.vhdr", "--json", "--no-report")
    assert again["conditions"] == result["conditions"]
    other = tmp_path / again["folder"]
    assert (other / "sweeps.tsv").read_text() == (folder / "sweeps.tsv").read_text()
    np.testing.assert_array_equal(
        mne.read_evokeds(other / "result-ave.fif", verbose="error")[0].data, evoked.data
    )
    assert (
        "never overwritten"
        in veplab_cli(*HEADLESS, "--source", quiet, "--out", folder, status=2).stderr
    )


def test_ctrl_c_keeps_the_average(recording):
    process, folder = recording
    os.killpg(process.pid, signal.SIGINT)
    output, errors = process.communicate()
    assert (process.returncode, "Traceback" in errors) == (0, False), errors
    result = json.loads(output)
    assert result["ending"]["status"] == "stopped"
    (evoked,) = mne.read_evokeds(folder / "result-ave.fif", verbose="error")
    assert evoked.nave == result["conditions"][0]["accepted"] >= 3


def test_kill_9_leaves_readable_files_and_no_process(recording):
    process, folder = recording
    children = psutil.Process(process.pid).children(recursive=True)
    assert len(children) >= 2
    process.kill()
    process.wait()

    def alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_for(lambda: not any(map(alive, children)))
    raw = mne.io.read_raw_brainvision(folder / "raw.vhdr", verbose="error")
    assert raw.times[-1] >= raw.annotations.onset[-1] + 0.4
    result = invoke("average", folder, "--json")
    assert result["ending"]["status"] == "interrupted"
    assert len(read_sweeps(folder)) >= len(raw.annotations) >= 6


@pytest.mark.usefixtures("undrawn")
def test_a_disk_that_takes_no_more_stops_the_run_and_keeps_what_it_has(veplab_cli, quiet, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_001, 400_001))

    folder = tmp_path / "run"
    done = veplab_cli(
        *HEADLESS, "--source", quiet, "--virtual-clock", "--out", folder, status=1, preexec_fn=limit
    )
    assert "Cannot write" in done.stderr and "is kept" in done.stderr
    raw = mne.io.read_raw_brainvision(folder / "raw.vhdr", verbose="error")
    assert raw.times[-1] > 6
    assert json.loads((folder / "result.json").read_text())["conditions"][0]["accepted"] >= 8


def test_a_missing_port_a_silent_device_and_bad_settings_are_named(veplab_cli, tmp_path):
    def error(*options):
        done = veplab_cli(*HEADLESS, "--out", tmp_path / "run", "--json", *options, status=2)
        return json.loads(done.stdout)["error"]

    assert "ttyNONE" in error("--source", tmp_path / "ttyNONE")
    board, port = pty.openpty()
    assert os.ttyname(port) in error("--source", os.ttyname(port))
    os.close(board)
    os.close(port)
    assert "'--sweeps': It takes a whole number of 1 or more" in error(
        "--source", "sim", "--sweeps", 0
    )
    assert not list((tmp_path / "run").iterdir())
