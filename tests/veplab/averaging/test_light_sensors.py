"""Light sensors of any make find their own flash, however late, and no copy passes for a VEP."""

import re
from dataclasses import replace

import numpy as np
import pytest
from flag_codes import codes, texts
from light_rigs import LightRig
from studies import load_study
from waves import REVERSAL, summit

import veplab
from daq.stream import DEFAULT_MONTAGE, Block
from hil_sim.scenario import Scenario
from veplab.averaging.make_recipe import make_recipe
from veplab.averaging.pipeline import Pipeline
from veplab.averaging.stored import average_recording
from veplab.averaging.tallies import Tallies
from veplab.averaging.timing import DisplayLag
from veplab.ledger import Stamp
from veplab.results.writer import summarise
from veplab.settings import Settings

BY_LIGHT = Settings(timing={"channel": "Light"})
P100_MS = summit(REVERSAL, 1, 0.08, 0.12)[0] * 1e3
HALF_SECOND = (0.5, 0.5)
RIGS = {
    "hum in the dark": LightRig(lag_s=0.266, dark_hum=0.6, lit_s=(0.22, 0.22)),
    "60 Hz hum, inverted": LightRig(lag_s=0.124, hum=0.6, mains_hz=59.9, gain=-0.05),
    "slow and drifting": LightRig(lag_s=0.19, slow_s=0.025, drift=1, lit_s=(0.25, 0.25)),
    "AC-coupled": LightRig(lag_s=0.35, coupled_hz=4, gain=-0.05),
    "saturated": LightRig(lag_s=0.45, coupled_hz=0.5, saturation=0.5),
    "backlight": LightRig(rate_hz=1000, lag_s=0.15, flicker_hz=200),
    "lengths vary": LightRig(lag_s=0.3, lit_s=(0.05, 0.3), interval_s=(0.5, 0.9)),
    "last flash ends first": LightRig(lag_s=0.3, lit_s=(0.25, 0.25), interval_s=HALF_SECOND),
    "the same, inverted": LightRig(lag_s=0.3, lit_s=(0.25, 0.25), interval_s=HALF_SECOND, gain=-1),
    "last flash comes first": LightRig(lag_s=0.36, interval_s=(0.33, 0.33)),
    "the same, uneven": LightRig(lag_s=0.52, interval_s=(0.44, 0.5)),
    "light before its marker": LightRig(lag_s=-0.06, interval_s=HALF_SECOND),
    "sloppy markers": LightRig(lag_s=0.06, jitter_s=0.02),
}


def errors_ms(averaged, lights):
    onsets = np.array([np.nan if row.reason else row.onset for row in averaged.rows])
    return (onsets - lights) / averaged.recipe.info.rate_hz * 1e3


@pytest.mark.parametrize("name", RIGS)
def test_every_flash_is_kept_and_timed_by_its_own_start(name):
    recording, lights = RIGS[name].record(14)
    averaged = average_recording(recording, BY_LIGHT)
    assert np.abs(errors_ms(averaged, lights)).max() < 5
    assert not averaged.onsets.obstacle()


@pytest.mark.parametrize("missed", [(0,), tuple(range(10))])
def test_a_sensor_that_begins_late_costs_only_what_it_missed(missed):
    recording, lights = LightRig(lag_s=0.2, missed=missed).record(24)
    errors = errors_ms(average_recording(recording, BY_LIGHT), lights)
    assert np.flatnonzero(~(np.abs(errors) < 3)).tolist() == list(missed)


def test_edges_at_random_times_time_no_sweep():
    recording, _ = LightRig(lit_s=(0.03, 0.03), interval_s=(0.08, 0.3)).record(110)
    events = LightRig().record(26)[0].events
    averaged = average_recording(replace(recording, events=events), BY_LIGHT)
    assert {row.reason for row in averaged.rows} == {"no edge"}
    assert "'Light' may not show the stimulus" in averaged.onsets.obstacle().text


def delays_s(rig, size):
    """From each marker until its verdict, with blocks of `size`; and the verdicts."""
    recording, _ = rig.record(12)
    pipeline = Pipeline(make_recipe(recording.info, BY_LIGHT), DisplayLag())
    for number, event in enumerate(recording.events):
        pipeline.mark(Stamp(number, event.code, event.sample, ("go",)))
    delays, rows, data = [], [], recording.read(0, recording.samples)
    for start in range(0, len(data), size):
        for row, _ in pipeline.feed(Block(start, data[start : start + size])):
            delays.append((start + size - row.stamp.sample) / rig.rate_hz)
            rows.append(row)
    return delays, rows


def test_only_a_long_lag_makes_sweeps_wait_longer_and_blocks_change_nothing():
    # The usual search ends after 120 ms, an edge needs 48 ms more, and the sweep lasts 400 ms.
    assert max(delays_s(LightRig(), 2)[0][8:]) < 0.59
    delays, rows = delays_s(LightRig(lag_s=0.3), 2)
    assert max(delays[8:]) < 0.3 + 0.59 - 0.06
    assert rows == delays_s(LightRig(lag_s=0.3), 5000)[1]


def measured(recording, settings=BY_LIGHT):
    summary, _ = summarise(average_recording(recording, settings))
    return summary.conditions[0].measures[0], texts(summary.flags, "crosstalk")


def as_kind(recording, kind):
    return replace(recording, info=replace(recording.info, kinds=("eeg", kind)))


UNUSED = {
    "photodiode": Settings(timing={"source": "marker"}),
    "trigger": Settings(),
    "misc": Settings(),
    "eeg": Settings(reject={"bad_channels": ["Light"]}),
}


@pytest.mark.parametrize("kind", [None, *UNUSED])
@pytest.mark.parametrize("leak_uv", [-4, 30])
def test_a_copy_of_the_sensor_is_no_response_whether_it_times_the_sweeps_or_not(kind, leak_uv):
    recording, _ = LightRig(lag_s=0.06).record(40, response=0, leak_uv=leak_uv)
    measure, warnings = measured(as_kind(recording, kind or "eeg"), UNUSED.get(kind, BY_LIGHT))
    assert not measure.detected
    assert not measure.peaks
    assert "'Light' leaks into" in warnings


@pytest.mark.parametrize("rate_hz", [250, 1024, 5000])
def test_a_copy_has_its_true_size_at_any_rate(rate_hz):
    measure, warnings = measured(LightRig(rate_hz=rate_hz).record(40, response=0, leak_uv=30)[0])
    assert not measure.detected
    assert float(re.search(r"by (\S+) µV", warnings)[1]) == pytest.approx(30, rel=0.1)


def test_a_live_run_gives_the_copy_as_the_cause():
    recording, _ = LightRig().record(30, response=0, leak_uv=8)
    recipe = make_recipe(recording.info, BY_LIGHT)
    pipeline = Pipeline(recipe, DisplayLag())
    tallies = Tallies(recipe, ["go"], pipeline.crosstalk)
    for number, event in enumerate(recording.events):
        pipeline.mark(Stamp(number, event.code, event.sample, ("go",)))
    for row, sweep in pipeline.feed(Block(0, recording.read(0, recording.samples))):
        tallies.add(row, sweep)
    measure = tallies["go"].condition().measures[0]
    assert measure.outcome == "not measured"
    assert "'Light' leaks into Oz" in texts([measure.reason], "crosstalk")


@pytest.mark.parametrize("leak_uv", [0, 1, -3])
def test_a_response_beside_a_small_copy_is_measured_as_without_it(leak_uv):
    rig = LightRig(rate_hz=500)
    clean = measured(rig.record(60)[0], UNUSED["eeg"])[0]
    measure, warnings = measured(rig.record(60, leak_uv=leak_uv)[0])
    assert measure.main.time_ms == pytest.approx(P100_MS, abs=1.5)
    assert measure.main.amplitude_uv == pytest.approx(clean.main.amplitude_uv, rel=0.1)
    assert leak_uv or "leaks" not in warnings


def test_a_copy_that_is_only_likely_is_withheld_and_not_stated_as_a_fact():
    recording, _ = LightRig(lag_s=0.06).record(40, response=0, leak_uv=1)
    measure, _ = measured(recording)
    assert (measure.outcome, measure.reason.code) == ("not measured", "crosstalk")
    assert "may be a copy of the signal of 'Light'" in measure.reason.text


def test_a_large_copy_gives_no_bent_peak():
    measure, _ = measured(LightRig(rate_hz=500).record(40, leak_uv=60)[0])
    assert measure.outcome == "not measured"
    assert not measure.peaks


@pytest.mark.parametrize(
    ("name", "event", "sensor", "channel", "lag_ms"),
    [("a", "1", "Ch1", "Ch7", 266), ("b", "standard,oddball", "Unknown1", "Unknown7", 124)],
)
def test_real_sensors(public_data, name, event, sensor, channel, lag_ms):
    path = public_data / "rigs" / f"light_{name}.xdf"
    summary = veplab.average(path, events=[event], photodiode=sensor, channel=channel).summary
    (condition,) = summary["conditions"]
    assert condition["accepted"] == 100
    assert not condition["measures"][0]["detected"]
    assert not condition["scalp"]["detected"]
    # Those lags are by the stamps' mean, 9 ms above their lower edge, to the first lit sample.
    assert summary["timing"]["display_lag_ms"] == pytest.approx(lag_ms - 9 - 4, abs=3)


def test_a_clean_response_is_not_taken_for_a_slight_leak():
    quiet = {"background_uv": 0, "drift_uv": 0, "hum_uv": 0, "blinks_per_minute": 0}
    for seed in range(4):
        scenario = Scenario(seed=seed, noise=quiet, board={"bits": 16})
        recording = load_study("study_sweeps").simulated(scenario, 20, DEFAULT_MONTAGE)
        assert "crosstalk" not in codes(average_recording(recording, Settings()).flags)
