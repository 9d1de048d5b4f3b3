"""Steady responses, from veplab's own flicker and from other people's markers."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from protocol_runs import measures, recorded, rig, table
from studies import load_study
from virtual_runs import QUIET, virtual_run

import veplab
from daq.markers import Sight
from daq.stream import Event, StreamInfo
from hil_sim.arrays import regular, simulate
from hil_sim.eyesight import strength
from hil_sim.response import response_to
from hil_sim.scenario import EyeSettings, ResponseSettings, Scenario
from veplab.averaging.stored import average_recording
from veplab.presets import load_settings

study = load_study("study_sweeps")


def true_vector(hz):
    """Responses that overlap add up to the transient one's spectrum, at the rate's harmonics."""
    times = np.arange(0, 0.7, 1e-4)
    uv = response_to("reversal", ResponseSettings(), ("Oz",)).volts(times)[:, 0] * 1e6
    return 2 * hz * 1e-4 * uv @ np.exp(-2j * np.pi * hz * times)


def flicker(hz, marks_s, shown=lambda times: 1, phase=lambda times: 0.5):
    """4 µV in white noise."""
    times = np.arange(0, marks_s[-1] + 6, 1 / 500)
    uv = 4 * np.cos(2 * np.pi * hz * times + phase(times)) * shown(times)
    data = (uv + np.random.default_rng(0).normal(0, 8, len(times)))[:, None] * 1e-6
    return study.in_memory(
        StreamInfo(("Oz",), ("eeg",), 500.0), data, np.rint(np.multiply(marks_s, 500))
    )


def measured(recording, hz=None, **settings):
    return study.stored_measure(
        recording, load_settings(None, {"steady.frequency_hz": hz, **settings})
    )


@pytest.mark.usefixtures("writer_thread")
def test_a_series_of_contrasts_gives_true_vectors_and_a_tuning_curve_in_every_output(tmp_path):
    options = {"preset": "steady", "allow_fast_flicker": True, "contrasts": (1, 0.15), "sweeps": 10}
    result = recorded(tmp_path, **options)
    found, truth = measures(result)["Oz"], true_vector(15)
    assert (found["kind"], found["frequency_hz"], found["steady"]["basis"]) == (
        "steady",
        15,
        "phase",
    )
    assert found["amplitude_uv"] == pytest.approx(abs(truth), rel=0.12)
    assert found["phase_deg"] == pytest.approx(np.angle(truth, deg=True), abs=5)
    (curve,) = result.summary["tuning"]
    low, high = curve["points"]
    assert (curve["varies"], low["at"], high["at"]) == ("contrast", 15, 100)
    ratio = low["amplitude"]["value"] / high["amplitude"]["value"]
    assert ratio == pytest.approx(strength(Sight(contrast=0.15), EyeSettings()), abs=0.08)
    report = (result.folder / "report.html").read_text(encoding="utf-8")
    assert "by phase" in report
    assert 'alt="Amplitude at 15 Hz on Oz"' in report
    *_, path = veplab.export_runs(result.folder, csv=tmp_path / "csv")
    (row,) = (r for r in table(path) if (r["contrast"], r["quantity"]) == ("1.0", "Phase at 15 Hz"))
    assert (float(row["value"]), row["basis"]) == (found["phase_deg"], "phase")
    sweeps = (result.folder / "sweeps.tsv").read_text(encoding="utf-8").splitlines()[1:]
    codes = [line.split("\t")[2] for line in sweeps]
    is_first = [code != before for before, code in pairwise(["", *codes])]
    assert ["build-up" in line for line in sweeps][:-2] == is_first[:-2]
    assert veplab.average(result.folder).summary["conditions"] == result.summary["conditions"]


def test_no_preset_or_order_lifts_the_photosensitivity_limit(tmp_path):
    for options in ({"preset": "steady"}, {"steady_hz": 6.5}, {"preset": "flash", "steady_hz": 4}):
        with pytest.raises(veplab.InputError, match="--allow-fast-flicker"):
            veplab.record(**rig(tmp_path), out=tmp_path / "run", **options)
    session = virtual_run(tmp_path).session
    for changes in (
        {"preset": "steady", "steady_hz": 15},
        {"steady_hz": 15},
        {"allow_fast_flicker": True},
    ):
        order = session.submit({"command": "set", "changes": changes})
        session.idle(order.done)
        assert "--allow-fast-flicker" in str(order.exception())
    assert session.settings.steady.frequency_hz is None


def test_the_frequency_is_the_one_that_the_screen_gave(tmp_path):
    run = virtual_run(tmp_path, sweeps=1, steady={"frequency_hz": 5})
    usual = run.simulator.stimulus

    def on_a_slow_screen(**schedule):
        status = (stimulus := usual(**schedule)).status
        stimulus.status = lambda: replace(status(), facts={"rate_hz": 4.995})
        return stimulus

    run.simulator.stimulus = on_a_slow_screen
    assert run.record().result()["conditions"][0]["measures"][0]["frequency_hz"] == 4.995


@pytest.mark.parametrize("lag_ms", [10, 45])
def test_a_marker_and_a_flash_of_the_photodiode_at_every_period_give_the_true_phase(lag_ms):
    scenario = Scenario(noise=QUIET, display={"lag_ms": lag_ms})
    run = simulate(scenario, regular(370, 30), ("Oz",), sights={"reversal": Sight(rate_hz=30)})
    recording = study.in_memory(run.info, run.data, (event.sample for event in run.events))
    averaged = average_recording(recording, load_settings(None, {"steady.frequency_hz": 30}))
    condition = averaged.tallies["reversal"].condition()
    assert (condition.accepted, condition.rejected) == (11, {})
    assert averaged.onsets.summary().method == "photodiode"
    assert "only up to whole periods" in averaged.onsets.flags()[0].text
    phase_deg = condition.measures[0].details["phase_deg"]
    assert phase_deg == pytest.approx(np.angle(true_vector(30), deg=True), abs=12)


def test_live_verdicts_on_a_marker_at_every_period_are_the_stored_ones(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=6, steady={"frequency_hz": 5})
    usual = run.simulator.stimulus
    run.simulator.stimulus = lambda **_: usual(rate_hz=5)
    rows = run.record().averaged().rows
    assert rows == sorted(run.live_rows, key=lambda row: row.stamp.number)
    assert [row.stamp.number for row in rows if not row.reason] == [4, 9, 14, 19, 24, 29]


def test_no_sweep_outlasts_the_flicker_that_its_markers_show():
    marks = np.add.outer(np.arange(1, 50, 4), np.arange(0, 2.25, 0.05)).ravel()
    found = measured(flicker(20, marks, shown=lambda times: (times - 1) % 4 < 2.25), 20)
    assert (found.sweeps, found.basis) == (13, "phase")
    assert found.amplitude.value == pytest.approx(4, abs=0.25)


@pytest.mark.parametrize(
    ("jitter_s", "basis"), [(0, "phase"), (0.5, "power"), (0.025, "power"), (0.005, "phase")]
)
def test_the_phase_is_used_only_where_markers_are_locked_well_enough(jitter_s, basis):
    marks = np.arange(1, 160, 3) + np.random.default_rng(1).uniform(0, jitter_s, 53)
    found = measured(flicker(17, marks), 17, **{"average.window_ms": (0, 2000)})
    assert (found.detected, found.basis) == (True, basis)
    assert found.amplitude.value == pytest.approx(4, abs=0.25)
    assert ("phase_1_deg" in found.quantities) == (basis == "phase")


def test_what_cannot_be_told_from_hum_or_alpha_or_has_a_wandering_phase_says_so():
    marks = np.arange(1, 40)
    assert measured(flicker(50, marks), 50).reason.code == "mains"
    assert measured(flicker(50, marks), 50, **{"filter.mains_hz": 60}).detected
    absent = flicker(10, marks, shown=lambda times: 0)
    assert measured(absent, 10, **{"steady.basis": "power"}).reason.code == "alpha"
    assert measured(absent, 10).hints[0].code == "alpha"
    jittered = flicker(15, marks + np.random.default_rng(0).uniform(0, 0.04, len(marks)))
    assert measured(jittered, 15, **{"steady.basis": "phase"}).hints[0].code == "phase-wanders"


@pytest.mark.parametrize(("hz", "apart_s"), [(15, 1 / 15), (10, 0.1), (15, 1), (10, 0.5)])
def test_without_its_frequency_a_steady_response_gets_no_peak_and_is_not_called_absent(hz, apart_s):
    found = measured(flicker(hz, 1 + np.arange(120) * apart_s))
    assert (found.outcome != "not detected", found.peaks) == (True, {})
    told = (found.reason or found.hints[0]).text.rpartition("--steady-hz ")[2]
    assert float(told.rstrip(".")) == pytest.approx(hz, abs=0.3)


def test_epochs_and_filters_that_cannot_hold_it_are_refused():
    recording = replace(flicker(15, [1]), events=(Event(500, "reversal"),))
    with pytest.raises(veplab.InputError, match="fewer than 4 periods"):
        measured(recording, 15, **{"average.window_ms": (-100, 200)})
    with pytest.raises(veplab.InputError, match="filters would take"):
        measured(recording, 15, **{"filter.lowpass_hz": 12})


@pytest.mark.parametrize("person", ["f01", "f03", "f04"])
def test_real_flicker_is_found_by_power_and_only_in_its_own_trials(public_data, person):
    steady = load_study("steady_state")
    for hz in (17, 21):
        found = steady.flicker(public_data, person, hz)
        assert found[steady.CODES[hz]]["steady"]["basis"] == "power"
        assert [code for code, m in found.items() if m["outcome"] == "detected"] == [
            steady.CODES[hz]
        ]


def test_resting_people_have_no_steady_response_at_alphas_own_frequency(public_data):
    steady = load_study("steady_state")
    found = [
        study.stored_measure(*steady.resting(public_data, seed, 10, design)).outcome
        for seed, design in enumerate([*steady.DESIGNS] * 3)
    ]
    assert set(found) == {"not detected"}


def test_a_protocol_chosen_between_runs_replaces_the_last_and_leaves_the_screen_alone(tmp_path):
    run = virtual_run(tmp_path, sweeps=1, screen={"distance_mm": 700})
    for changes in ({"preset": "half-fields"}, {"steady_hz": 5}, {"preset": "flash"}):
        run.session.idle(run.session.submit({"command": "set", "changes": changes}).done)
    assert run.session.settings.steady.frequency_hz is None
    settings = run.record().session.run.recipe.settings
    assert (settings.stimulus.pattern, settings.screen.distance_mm) == ("flash", 700)
    assert (settings.quotas, settings.peaks.further, settings.steady.frequency_hz) == ({}, (), None)
