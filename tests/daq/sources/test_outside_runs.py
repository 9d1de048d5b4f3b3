"""Whole runs from other people's amplifiers, through the command."""

import json
import subprocess
import sys

import mne
import numpy as np
import pytest
from in_process import invoke
from lsl_peers import own_session

from daq.files import open_recording

PLAYER = """
import sys
from mne_lsl.player import PlayerLSL
player = PlayerLSL(sys.argv[1], chunk_size=16, name="Player").start()
print("playing", flush=True)
sys.stdin.read()
player.stop()
"""
QUIET = ("--no-browser", "--no-analysis", "--json")


@pytest.mark.usefixtures("undrawn")
def test_mne_lsls_player_gives_live_the_average_of_its_file(veplab_cli, public_data, tmp_path):
    """The player loops with no regard for listeners, so any `count` sweeps in a row are all."""
    muse, count = open_recording(public_data / "recordings" / "muse_gratings.csv"), 3
    onsets = np.array([event.sample for event in muse.events if event.code in "12"][10:])
    start, stop = (onsets[n] - 256 for n in (0, count))
    raw = mne.io.RawArray(
        muse.read(start, stop)[:, muse.info.columns("eeg")].T,
        mne.create_info([muse.info.channels[n] for n in muse.info.columns("eeg")], 256, "eeg"),
    )
    raw.set_annotations(mne.Annotations((onsets[:count] - start) / 256, 0, "grating"))
    raw.save(path := tmp_path / "cropped_raw.fif")

    # Without filters, a sweep does not depend on where the recording begins.
    recipe = ("--channel", "Right AUX", "--reject", "off", "--band", "off", "off")
    (config := tmp_path / "plain.toml").write_text('[filter]\nmains_hz = "off"\n')
    recipe += ("--config", config)
    invoke("average", path, *recipe, "--no-report", "--out", tmp_path / "file")
    env = own_session(tmp_path)
    command = [sys.executable, "-P", "-c", PLAYER, path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=env, text=True, **pipes) as player:
        assert "playing\n" in player.stdout
        source = ("--source", "lsl:Player", "--stimulus", "external", "--sweeps", count)
        done = veplab_cli("run", *source, *recipe, *QUIET, "--out", tmp_path / "live", env=env)

    assert json.loads(done.stdout)["link"]["gaps"] == 0
    (stored,), (live,) = (
        mne.read_evokeds(tmp_path / f / "result-ave.fif") for f in ("file", "live")
    )
    assert (live.comment, live.nave, live.ch_names) == ("grating", count, stored.ch_names)
    assert np.ptp(stored.data) > 10e-6
    np.testing.assert_allclose(live.data, stored.data, atol=0.05e-6)


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_brainflows_synthetic_board_completes_a_run(tmp_path):
    source = ("--source", "brainflow:synthetic", "--stimulus", "headless")
    result = invoke("run", *source, "--sweeps", 3, *QUIET, "--out", tmp_path)
    assert (result["conditions"][0]["accepted"], result["simulated"]) == (3, True)
    assert (result["rate_hz"], result["link"]["samples_lost"]) == (250, 0)
