"""A fault costs what it spoiled and no more, and what was not measured is never called absent."""

import csv
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from flag_codes import codes, texts
from in_process import invoke
from virtual_runs import QUIET, virtual_run

import veplab
from daq.files.recording import Recording
from hil_sim.arrays import regular, simulate
from hil_sim.scenario import Scenario
from veplab.averaging.stored import average_recording
from veplab.results.writer import summarise
from veplab.settings import Settings

CHANNELS = ("Oz", "O1", "O2", "Pz", "Fpz")
NO_VEP = {"amplitude_uv": 0}


def simulated(**scenario):
    run = simulate(Scenario(**scenario), regular(100), CHANNELS)
    return Recording(Path("x"), run.info, len(run.data), lambda a, b: run.data[a:b], run.events)


def result_of(recording, **settings):
    summary, (traces,) = summarise(average_recording(recording, Settings(**settings)))
    return summary, traces, traces.condition.measures[0]


@cache
def faultless(channel):
    return result_of(simulated(noise=QUIET), peaks={"channel": channel})


def fault(kind, at_s, duration_s, channel="Oz"):
    return [
        {"kind": f"electrode-{kind}", "at_s": at_s, "duration_s": duration_s, "channel": channel}
    ]


@pytest.mark.parametrize("chosen", [None, "Oz", "Oz-Pz"])
@pytest.mark.parametrize(
    "kind, at_s, duration_s, channel",
    [("saturation", 45, 2.2, "Oz"), ("saturation", 0, 3, "Oz"), ("loss", 20, 12, "Oz"),
     ("saturation", 20, 12, "Pz")],
)  # fmt: skip
def test_a_passing_fault_costs_only_its_sweeps(chosen, kind, at_s, duration_s, channel):
    peaks = {"channel": chosen}
    _, whole, sound = faultless(chosen)
    faults = fault(kind, at_s, duration_s, channel)
    summary, traces, measure = result_of(simulated(noise=QUIET, faults=faults), peaks=peaks)
    assert (measure.name, measure.outcome, summary.bad_channels) == (sound.name, "detected", {})
    assert measure.sweeps >= 100 - 2 * duration_s - 3
    assert measure.main.time_ms == pytest.approx(sound.main.time_ms, abs=0.3)
    assert measure.noise_uv < 2 * sound.noise_uv
    np.testing.assert_allclose(traces.mean, whole.mean, atol=1e-6)


def test_live_too_a_late_saturation_leaves_the_response_detected(tmp_path):
    scenario = {"faults": fault("saturation", 45, 2.2)}
    run = virtual_run(tmp_path, scenario, peaks={"channel": "Oz"}).record()
    assert run.averaged().rows == sorted(run.live_rows, key=lambda row: row.stamp.number)
    for result in (run.session.status, run.result()):
        assert result["conditions"][0]["p_value"] < 1e-3
        assert (result["conditions"][0]["accepted"], result["bad_channels"]) == (100, {})


@pytest.mark.parametrize(
    "faults, settings, words",
    [
        (fault("loss", 0, 99), {}, "Oz was bad (flat) in"),
        (fault("saturation", 4, 99), {}, "Oz was bad (clipping) in"),
        (fault("loss", 0, 99), {"reject": {"flat_uv": "off"}}, "Oz was bad (flat) in"),
        (fault("loss", 0, 99, "O2"), {"peaks": {"channel": "O1-O2"}}, "O2 was bad (flat) in"),
        ([], {"reject": {"bad_channels": ["Oz"]}}, "marked by you"),
        ([], {"reject": {"peak_to_peak_uv": 10}}, "amplitude 100"),
    ],
)
def test_a_channel_that_gave_too_little_is_not_measured(faults, settings, words):
    settings = {"peaks": {"channel": "Oz"}, **settings}
    summary, _, measure = result_of(simulated(faults=faults), **settings)
    assert (measure.outcome, measure.p_value, measure.peaks) == ("not measured", None, {})
    assert words in measure.reason.text
    assert "not-measured" in codes(summary.flags)


def test_the_difference_of_bridged_electrodes_is_not_measured():
    recording = simulated()
    bridged = replace(recording, read=lambda a, b: recording.read(a, b)[:, [0, 1, 1, 3, 4, 5]])
    assert "O1-O2 was bad (flat)" in result_of(bridged, peaks={"channel": "O1-O2"})[2].reason.text


def test_a_subject_without_a_response_is_measured():
    assert result_of(simulated(response=NO_VEP))[2].outcome == "not detected"


@pytest.mark.parametrize("blink_uv", [150, 220, 600])
@pytest.mark.parametrize("eye", ["Fpz", "Ch5"])
def test_a_blink_at_every_stimulus_is_no_response(blink_uv, eye):
    blink_uv *= 1 if eye == "Fpz" else 2  # Only the eyes' own electrodes have the lower limit.
    recording = simulated(response=NO_VEP, noise={"evoked_blinks": 1, "blink_uv": blink_uv})
    info = replace(recording.info, channels=(*CHANNELS[:4], eye, "photodiode"))
    summary, _, measure = result_of(replace(recording, info=info))
    assert (measure.outcome, summary.bad_channels) == ("not measured", {})
    assert eye in measure.reason.text


def test_blinks_that_pass_the_limit_or_the_eyes_dead_electrode_are_warned_of():
    small = simulated(response=NO_VEP, noise={"evoked_blinks": 1, "blink_uv": 60, **QUIET})
    assert result_of(small)[2].reason.code == "eyes"
    assert result_of(simulated())[2].hints == ()
    blind = result_of(simulated(faults=fault("loss", 0, 99, "Fpz")))[0]
    assert "blinks-unseen" in codes(blind.flags)


@pytest.mark.parametrize(("seed", "channel"), [(0, "O1"), (1, "Fpz")])
def test_an_electrode_named_as_the_photodiode_is_doubted(seed, channel):
    summary, _, measure = result_of(simulated(seed=seed), timing={"channel": channel})
    assert measure.outcome == "not measured"
    assert f"'{channel}' may not show the stimulus" in texts(summary.flags, "timing")


@pytest.mark.usefixtures("writer_thread")
def test_a_dead_channel_is_not_measured_in_any_output_of_an_exam(tmp_path):
    (tmp_path / "dead.toml").write_text(
        "[noise]\nbackground_uv=4\n[[faults]]\nkind='electrode-loss'\nat_s=0\nduration_s=999"
    )
    exam = veplab.examine(
        f"sim:{tmp_path}/dead.toml", stimulus="headless", virtual_clock=True, unattended=True,
        channel=["Oz", "O1"], checks_deg=1, replicates=1, rest_s=0, sweeps=14, analyze=False,
        out=tmp_path / "exam",
    )  # fmt: skip
    dead, alive = exam["comparisons"]["measures"]
    assert exam["comparisons"]["replicates"] == dead["replicates"]
    assert {group["outcome"] for group in dead["replicates"]} == {"not measured"}
    assert (dead["eyes"], alive["name"], alive["eyes"][1]["peak"]) == ([], "O1", "P100")
    run = tmp_path / "exam/left-60min-1"
    pages = [(folder / "report.html").read_text() for folder in (run, run.parent)]
    for text in (exam.text, veplab.load(run).answer.text, *pages):
        assert "Oz was bad (flat) in 14 of 14 sweeps" in text and "not-measured" in text
        assert (
            "no response<" not in text and "No response" not in text and "was detected" not in text
        )
    with veplab.export_runs(run, csv=tmp_path)[-1].open() as file:
        row = next(csv.DictReader(file))
    assert [row[name] for name in ("channel", "p_value")] == ["Oz", "n/a"]
    assert {"not-measured", "bad-channel"} <= set(row["flags"].split())
    assert (row["outcome"], "flat" in row["reason"]) == ("not measured", True)
    assert row["scalp_outcome"] == "detected"
    warnings = " ".join(invoke("analyze", "cit", run, "--json")["warnings"])
    assert "bad: Oz" in warnings and "may show noise" not in warnings
