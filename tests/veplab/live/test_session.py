import os
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from flag_codes import codes, texts
from virtual_runs import QUIET, virtual_run

from daq.errors import InputError
from stimulus.settings import ESCAPED
from veplab.live.calibration import Calibration, store_calibration
from veplab.live.rig import _OnATriggerChannel


def peak_of(averaged, channel="Oz", window=(0.07, 0.2)):
    """The stored waveform's own maximum, found without the product's peak search."""
    (tally,) = averaged.tallies.values()
    times, trace = (
        averaged.recipe.times,
        tally.average.mean[:, averaged.recipe.channels.index(channel)],
    )
    top = np.where((window[0] < times) & (times < window[1]), trace, -np.inf).argmax()
    return times[top], trace[top]


def assert_accounted(run):
    """Live and stored verdicts agree, and each marker that was shown has one row."""
    rows = run.averaged().rows
    assert rows == sorted(run.live_rows, key=lambda row: row.stamp.number)
    sequences = Counter(row.stamp.sequence for row in rows if row.reason != "repeated marker")
    assert sequences == Counter(range(len(run.simulator.truth.stimuli)))
    return Counter(row.reason for row in rows)


@pytest.mark.parametrize(
    "seed, lowpass_hz, timing",
    [(1, 100, {}), (2, 70, {"source": "marker", "display_lag_ms": 10})],
)
def test_p100_is_within_a_millisecond_and_five_percent(tmp_path, seed, lowpass_hz, timing):
    scenario = {"seed": seed, "noise": {"background_uv": 2}}
    device = {"lowpass_hz": lowpass_hz}
    run = virtual_run(tmp_path, scenario, sweeps=40, device=device, timing=timing).record()
    true_s, true_volts = run.simulator.truth.response().peak("P100", "Oz")
    time_s, volts = peak_of(run.averaged())
    assert time_s == pytest.approx(true_s, abs=1.001e-3)
    assert volts == pytest.approx(true_volts, rel=0.05)
    (condition,) = run.result()["conditions"]
    assert condition["accepted"] == 40
    assert condition["peaks"]["P100"]["time_ms"] == pytest.approx(true_s * 1e3, abs=1)
    assert_accounted(run)


def test_a_real_recording_keeps_its_peak_through_eight_bits(tmp_path, public_data):
    run = virtual_run(
        tmp_path,
        {"board": {"usb_batch_ms": 50}},
        public_data / "recordings/muse_gratings.csv",
        average={"events": "1,2"},
        filter={"highpass_hz": 1, "lowpass_hz": 30},
    ).record()
    assert run.ending.status == "stopped"
    assert run.session.feed.info.device["bits"] == 8
    time_s, volts = peak_of(run.averaged(), "Right AUX")
    assert time_s == pytest.approx(0.1484, abs=0.005)
    assert volts == pytest.approx(20.86e-6, rel=0.15)
    assert Counter(row.reason for row in run.live_rows) == {None: 80, "not selected": 80}


def test_faulty_markers_each_get_their_row(tmp_path):
    kinds = ["missing-marker", "repeated-marker", "swapped-markers"]
    faults = [{"kind": kind, "at_s": 3 + 2 * n} for n, kind in enumerate(kinds)]
    faults.append({"kind": "late-marker", "at_s": 10, "duration_s": 2})
    run = virtual_run(tmp_path, {"noise": QUIET, "faults": faults}, sweeps=30).record()
    reasons = assert_accounted(run)
    del reasons["run ended"]
    assert reasons == {None: 30, "lost marker": 1, "repeated marker": 1}
    assert run.result()["conditions"][0]["rejected"] == {"lost marker": 1, "repeated marker": 1}
    assert "never arrived: 1" in texts(run.result()["flags"], "events")


def test_escape_is_obeyed_in_every_state_and_holds_back_a_start_that_came_before_it(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=30)
    run.session.submit({"command": "start"})
    run.session.submit({"command": "escape"}).result(0)
    run.at(5, command="start")
    escapes = run.at(10, command="escape")
    run.record(wait=True)
    assert escapes[0].done() and (run.ending.status, run.ending.message) == ("stopped", ESCAPED)
    began_s = run.simulator.truth.streams[0].grid.start_s
    shown_s = [shown.marker.time - began_s for shown in run.simulator.truth.stimuli]
    assert min(shown_s) > 5 and 9 < max(shown_s) < 10.3
    assert_accounted(run)


def test_a_short_outage_pauses_the_stimulus_and_loses_nothing(tmp_path):
    faults = [{"kind": "unplug", "at_s": 4, "duration_s": 6}]
    run = virtual_run(tmp_path, {"noise": QUIET, "faults": faults}, sweeps=16)
    alarms = []
    run.session.watchers.append(lambda _: alarms.append(run.session.status["alarm"]))
    link = run.record().result()["link"]
    assert (link["samples_lost"], link["reconnections"]) == (0, 1)
    assert any(alarms) and not alarms[-1]
    assert np.diff([shown.marker.time for shown in run.simulator.truth.stimuli]).max() > 5
    assert set(assert_accounted(run)) <= {None, "run ended"}


def test_a_reset_leaves_a_gap_that_no_sweep_spans(tmp_path):
    faults = [{"kind": "reset", "at_s": 4.2, "duration_s": 0.6}]
    run = virtual_run(tmp_path, {"noise": QUIET, "faults": faults}, sweeps=16).record()
    averaged = run.averaged()
    (gap,) = averaged.recording.gaps
    assert assert_accounted(run)["gap"] >= 1
    assert not [
        r for r in averaged.rows if not r.reason and gap.start - 400 <= r.onset < gap.stop + 99
    ]
    assert run.result()["link"]["samples_lost"] == gap.count > 500
    assert peak_of(averaged)[0] == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize(
    "fault, words",
    [
        ({"kind": "unplug", "duration_s": 999}, "No data for"),
        ({"kind": "stimulus-dies"}, "stimulus"),
    ],
)
def test_a_run_that_breaks_off_keeps_its_sweeps(tmp_path, fault, words):
    run = virtual_run(tmp_path, {"noise": QUIET, "faults": [{"at_s": 6, **fault}]}).record()
    assert run.ending.status == "broke off"
    assert words in run.ending.message
    assert assert_accounted(run)[None] >= 8


def test_a_run_that_rejects_everything_says_why_and_ends(tmp_path):
    run = virtual_run(tmp_path, reject={"peak_to_peak_uv": 5}).record()
    assert run.ending.status == "broke off"
    assert "amplitude 30" in run.ending.message and "--reject" in run.ending.message
    assert assert_accounted(run)[None] == 0


def test_a_run_whose_markers_never_come_ends(tmp_path):
    faults = [{"kind": "missing-marker", "at_s": 0, "count": 1000}]
    run = virtual_run(tmp_path, {"faults": faults}).record()
    assert "markers have stopped" in run.ending.message
    assert set(assert_accounted(run)) == {"lost marker"}


def test_a_dead_measuring_electrode_is_bad_and_its_neighbour_is_measured(tmp_path):
    faults = [{"kind": "electrode-saturation", "at_s": 0, "channel": "Oz", "duration_s": 999}]
    result = virtual_run(tmp_path, {"noise": QUIET, "faults": faults}, sweeps=30).record().result()
    assert list(result["bad_channels"]) == ["Oz"]
    assert result["conditions"][0]["peaks"]["P100"]["channel"] == "O1"
    assert "other-channel" in codes(result["flags"])


def test_an_operator_previews_sets_pauses_notes_and_stops(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET})
    refused = run.at(0.5, command="pause")
    impossible = run.at(0.6, command="set", changes={"gain": 3})
    run.at(1, command="set", changes={"gain": 20000, "subject": "S1"})
    run.at(1.5, command="note", text="before")
    run.at(2, command="start")
    run.at(12, command="pause")
    run.at(20, command="resume")
    run.at(24, command="cursor", time_ms=110)
    run.at(26, command="stop")
    result = run.record(wait=True).result()
    assert "Possible now: start" in str(refused[0].exception())
    assert "20000" in str(impossible[0].exception()).replace(",", "")
    assert (result["device"]["gain"], result["settings"]["subject"]) == (20000, "S1")
    assert [note["text"] for note in result["notes"]] == ["before"]
    assert np.diff([shown.marker.time for shown in run.simulator.truth.stimuli]).max() > 7.5
    assert result["ending"]["status"] == "stopped"
    p100 = result["conditions"][0]["peaks"]["P100"]
    assert (p100["time_ms"], p100["placed_by"]) == (110, "operator")
    assert p100["automatic_time_ms"] == pytest.approx(100, abs=2)
    assert assert_accounted(run)[None] >= 28


def test_until_stable_stops_early_but_never_without_a_response(tmp_path):
    stop = {"until_stable": True, "min_sweeps": 25}
    clear = virtual_run(tmp_path / "a", {"noise": QUIET}, stop=stop).record()
    assert 25 <= clear.session.run.goal.accepted < 40
    control = virtual_run(tmp_path / "b", stimulus={"pattern": "control"}, stop=stop, sweeps=50)
    (condition,) = control.record().result()["conditions"]
    assert (condition["accepted"], condition["detected"], condition["peaks"]) == (50, False, {})


def test_inverted_wiring_is_hinted_at_and_the_switch_mends_it(tmp_path):
    scenario = {"noise": QUIET, "response": {"inverted": True}}
    (wrong,) = virtual_run(tmp_path / "a", scenario, sweeps=30).record().result()["conditions"]
    assert "invert" in " ".join(wrong["hints"])
    run = virtual_run(tmp_path / "b", scenario, sweeps=30, average={"invert": True}).record()
    assert peak_of(run.averaged())[0] == pytest.approx(0.1, abs=0.002)


def test_a_stored_calibration_is_used_by_its_own_rig_alone(tmp_path):
    store_calibration(
        Calibration(
            rig="a/b", screen=0, simulated=True, measured="", lag_ms=30, jitter_ms=1, edges=9
        )
    )
    scenario = {"noise": QUIET, "display": {"lag_ms": 30}}
    for number, (rig, method, peak_s) in enumerate(
        [("a/b", "calibrated", 0.1), ("c", "uncorrected", 0.13)]
    ):
        run = virtual_run(
            tmp_path / str(number), scenario, rig=rig, sweeps=20, timing={"source": "marker"}
        )
        assert run.record().result()["timing"]["method"] == method
        assert peak_of(run.averaged())[0] == pytest.approx(peak_s, abs=0.002)


def test_bad_settings_are_refused_before_anything_is_recorded(tmp_path):
    with pytest.raises(InputError, match="P300"):
        virtual_run(tmp_path, peaks={"windows_ms": {"P300": (200, 400)}})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("order_s", [2.0, 4.0])
def test_a_gain_set_while_the_cable_is_out_is_refused_and_the_session_lives(tmp_path, order_s):
    faults = [{"kind": "unplug", "at_s": order_s - 1e-3 - 2 * (order_s > 3), "duration_s": 15}]
    run = virtual_run(tmp_path, {"noise": QUIET, "faults": faults}, sweeps=3)
    session, began = run.session, run.simulator.now()
    session.idle(lambda: run.simulator.now() > began + order_s)
    order = session.submit({"command": "set", "changes": {"gain": 20000}})
    session.idle(lambda: run.simulator.now() > began + 25)
    assert isinstance(order.exception(), InputError)
    assert run.record().ending.status == "completed"


def test_markers_that_match_no_condition_are_pointed_out(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET}, average={"events": "7"})
    run.at(8, command="stop")
    assert "reversal" in texts(run.record().result()["flags"], "events")


def test_the_virtual_clock_keeps_the_stimuluss_jitter(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=40, stimulus={"jitter_ms": 100}).record()
    intervals_s = np.diff([shown.marker.time for shown in run.simulator.truth.stimuli])
    assert 0.4 <= intervals_s.min() < 0.43 < 0.57 < intervals_s.max() <= 0.6
    assert assert_accounted(run)[None] == 40


def test_pulses_from_before_the_start_or_in_a_pause_are_no_sweeps(tmp_path):
    scenario = {"noise": QUIET, "photodiode": {"input": "trigger"}}
    run = virtual_run(tmp_path, scenario, sweeps=12, markers={"channel": "trigger"})
    simulator, session = run.simulator, run.session
    simulator.stimulus().play()  # Someone else's experiment, which is under way already.
    session._rig = replace(session._rig, stimulus=lambda _: _OnATriggerChannel())
    for seconds, command in ((5.2, "start"), (8.2, "pause"), (10.2, "resume")):
        run.at(seconds, command=command)
    run.record(wait=True)
    lights = np.array([simulator.truth.sample_at(each.light_s) for each in simulator.truth.stimuli])
    rows = [row for row in run.averaged().rows if row.reason != "run ended"]
    samples = [session.run.origin + row.stamp.sample for row in rows]
    np.testing.assert_allclose(samples, lights[lights > 5200][:16], atol=0.51)
    assert [row.reason for row in rows] == [None] * 6 + ["paused"] * 4 + [None] * 6


@pytest.mark.skipif(sys.platform == "win32", reason="Its folders inherit their permissions")
def test_a_runs_folder_is_closed_to_other_users(tmp_path):
    before = os.umask(0o022)
    try:
        virtual_run(tmp_path / "run", {"noise": QUIET}, sweeps=1).record()
    finally:
        os.umask(before)
    assert (tmp_path / "run").stat().st_mode & 0o777 == 0o750
