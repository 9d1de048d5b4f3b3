"""One stimulus is one sweep, and sweeps that share samples are no independent evidence."""

import numpy as np
import pytest
import scipy.io
from in_process import invoke
from made_up_eeg import FIELD, RATE_HZ, as_epochs, as_raw, condition, eeg, stimuli
from virtual_runs import QUIET, virtual_run

import veplab
from hil_sim.marker_faults import MarkerPath


def is_found(found):
    return bool(found["detected"] or found["scalp"]["detected"])


def test_a_bouncing_trigger_moves_no_peak(tmp_path):
    samples = stimuli()
    raw = as_raw(eeg(samples), [], [])
    raw.set_channel_types({"Fpz": "stim"}, on_unit_change="ignore")
    raw["Fpz"] = np.isin(np.arange(raw.n_times), [*samples, *samples + 4]) * 1.0
    raw.save(path := tmp_path / "bounce_raw.fif", verbose="error")
    result = invoke("average", path, "--json", "--no-report", "--out", tmp_path / "out")
    (found,) = result["conditions"]
    assert (found["accepted"], found["rejected"]) == (30, {"repeated marker": 30})
    assert found["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=1.5)


@pytest.mark.parametrize("later_s", [0.001, 0.008])
def test_a_live_run_takes_one_sweep_for_two_markers(tmp_path, monkeypatch, later_s):
    send = MarkerPath.send

    def send_twice(path, marker):
        for number in (0, 1):
            time, sequence = marker.time + number * later_s, 2 * marker.sequence + number
            send(path, type(marker)(marker.code, time, sequence))

    monkeypatch.setattr(MarkerPath, "send", send_twice)
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=12).record()
    for rows in (run.live_rows, run.averaged().rows):
        assert [row.stamp.sequence for row in rows if not row.reason] == list(range(0, 24, 2))


def test_a_stimulus_counts_once_in_each_condition_that_it_belongs_to():
    samples = stimuli()
    raw = as_raw(eeg(samples), [*samples, *samples], ["a"] * 30 + ["b"] * 30)
    conditions = veplab.average(raw, events=["a", "b", "a,b"]).summary["conditions"]
    assert [each["accepted"] for each in conditions] == [30, 30, 30]


def test_a_fast_train_keeps_its_markers_once_its_pace_is_known():
    samples = stimuli(100, (0.064, 0.064))
    assert condition(as_raw(eeg(samples), samples))["rejected"] == {"repeated marker": 1}


@pytest.mark.parametrize("cut", [False, True])
def test_noise_under_markers_in_bursts_is_no_response(cut):
    """Within a burst the markers keep step with a rhythm of 4.2 Hz, which lasts a few seconds."""
    for seed in range(3):
        samples = np.add.outer(stimuli(3, (8, 9), seed), 30 * np.arange(20)).ravel()
        volts = eeg(samples, size=0, seed=seed)
        volts += 8e-6 * np.outer(
            list(FIELD.values()), np.sin(2 * np.pi * np.arange(volts.shape[1]) / 30)
        )
        raw = as_raw(volts, samples)
        assert not is_found(condition(as_epochs(raw) if cut else raw))


def test_a_response_is_still_found_where_sweeps_overlap():
    samples = stimuli(80, (0.22, 0.3))
    found = condition(as_raw(eeg(samples), samples))
    assert (found["accepted"], found["detected"], found["scalp"]["detected"]) == (80, True, True)
    assert found["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=1.5)


def test_epochs_that_were_cut_twice_count_once():
    samples = stimuli(60)
    raw = as_raw(eeg(samples, size=0), [*samples, *samples + 1])
    found = condition(as_epochs(raw))
    assert (found["accepted"], is_found(found)) == (60, False)


def test_an_eeglab_epoch_is_one_sweep_whatever_events_of_its_neighbours_it_lists(tmp_path):
    samples, length = stimuli(), 3 * RATE_HZ
    volts, starts = eeg(samples, size=0), samples - RATE_HZ
    events = [
        ("reversal", number * length + sample - start + 1.0)
        for number, start in enumerate(starts)
        for sample in samples[(samples >= start) & (samples < start + length)]
    ]
    dataset = {
        "data": np.stack([volts[:, start : start + length] * 1e6 for start in starts], axis=2),
        "nbchan": len(FIELD),
        "pnts": length,
        "trials": len(starts),
        "srate": RATE_HZ,
        "xmin": -1.0,
        "chanlocs": np.array([(name,) for name in FIELD], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O")]),
    }
    scipy.io.savemat(tmp_path / "cut.set", {"EEG": dataset}, appendmat=False)
    found = condition(tmp_path / "cut.set")
    assert (found["accepted"], found["rejected"], is_found(found)) == (30, {}, False)
