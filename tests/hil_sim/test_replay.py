from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from daq.errors import InputError
from daq.files.recording import Recording
from daq.front_end import FrontEnd
from daq.stream import Gap, StreamInfo
from hil_sim.datasheet import describe
from hil_sim.replay import Replay
from hil_sim.sampling import SampleTimes
from hil_sim.scenario import BoardSettings, Scenario
from hil_sim.virtual import VirtualRig


def recording(data, rate_hz=256, kinds=None, gaps=(), delay_s=0.0):
    kinds = kinds or ("eeg",) * data.shape[1]
    names = tuple(f"Electrode {number}" for number in range(len(kinds)))
    info = StreamInfo(names, kinds, rate_hz, delay_s=delay_s)
    return Recording(Path("made.edf"), info, len(data), lambda a, b: data[a:b].copy(), gaps=gaps)


def played(source, seconds):
    """At 1 kHz, from the recording's first sample."""
    replay = Replay(source)
    replay.connect(SampleTimes(1000))
    replay.begin(0)
    return replay.sample(1000, 1000 + seconds * 1000)


def sine(hz, rate_hz, seconds=4, uv=20):
    return uv * 1e-6 * np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz)[:, None]


@pytest.mark.parametrize("rate_hz", [128, 256, 1000, 4096])
def test_resampling_keeps_a_wave_in_time_and_drops_its_offset(rate_hz):
    volts, _ = played(recording(sine(23, rate_hz) + 0.2, rate_hz), 4)
    np.testing.assert_allclose(volts[200:3800], sine(23, 1000)[200:3800], atol=0.1e-6)


def test_what_the_board_cannot_sample_does_not_alias():
    volts, _ = played(recording(sine(990, 5000), 5000), 4)
    assert np.abs(volts[200:3800]).max() < 0.1e-6


def test_the_recordings_own_delay_is_undone_and_its_photodiode_is_kept():
    data = np.zeros((2000, 2))
    data[:, 0] = 20e-6 * np.exp(-0.5 * ((np.arange(2000) - 608) / 12) ** 2)
    data[500:600, 1] = 3.3
    volts, light = played(recording(data, 1000, ("eeg", "photodiode"), delay_s=0.008), 2)
    assert (volts.shape[1], np.argmax(volts)) == (1, 600)
    assert np.flatnonzero(light).tolist() == list(range(500, 600))


def test_gaps_and_empty_cells_play_as_a_flat_line():
    data = sine(10, 1000)
    data[1000:1500], data[2000:2500] = 1.0, np.nan
    volts, _ = played(recording(data, 1000, gaps=(Gap(1000, 500, "lost"),)), 4)
    assert np.abs(volts[np.r_[1000:1500, 2000:2500]]).max() < 1e-9


@pytest.mark.parametrize(("uv", "gain"), [(5, 50_000), (70, 10_000), (10_000, 1000)])
def test_the_gain_fits_the_recording(uv, gain):
    assert Replay(recording(sine(10, 256, uv=uv))).gain == gain


def test_recordings_that_no_board_can_play_are_refused():
    with pytest.raises(InputError, match="no EEG"):
        Replay(recording(sine(10, 256), kinds=("misc",)))
    with pytest.raises(InputError, match="fewer channels"):
        describe(BoardSettings(), Replay(recording(np.zeros((100, 256)))), "serial")


def test_the_grating_recording_keeps_its_peak_through_8_bits(public_data):
    scenario = Scenario(board={"usb_batch_ms": 100})
    rig = VirtualRig(scenario, public_data / "recordings" / "muse_gratings.csv")
    blocks, onsets = [], []
    with FrontEnd("virtual", clock=rig.now, sleep=rig.sleep, open_port=rig.open_port) as board:
        board.start()
        events = rig.replayed_markers()
        events.play()
        while events.status().phase != "ended":
            blocks += board.read(0.1)
            onsets += [board.index_at(e.time) for e in events.markers() if e.code in ("1", "2")]
        info = board.info
    trace = np.vstack([block.data for block in blocks])[:, info.channels.index("Right AUX")]
    trace = signal.sosfiltfilt(signal.butter(4, [1, 30], "band", fs=1000, output="sos"), trace)
    starts = np.rint(np.add(onsets, info.delay_s * 1000)).astype(int)
    average = np.mean([trace[start - 100 : start + 400] for start in starts], axis=0) * 1e6
    average -= average[:100].mean()
    # MNE's average of the file itself peaks at 148.4 ms with 20.86 µV.
    assert (len(starts), info.device["bits"], info.rate_hz) == (80, 8, 1000)
    assert np.argmax(average) - 100 == pytest.approx(148.4, abs=5)
    assert average.max() == pytest.approx(20.86, rel=0.15)


def test_a_small_trigger_code_beside_a_large_one_still_pulses():
    data = np.column_stack([sine(10, 1000), np.zeros(4000)])
    data[500:505, 1], data[900:905, 1] = 1, 128
    _, pulses = played(recording(data, 1000, ("eeg", "trigger")), 2)
    assert np.flatnonzero(pulses).tolist() == [*range(500, 505), *range(900, 905)]
