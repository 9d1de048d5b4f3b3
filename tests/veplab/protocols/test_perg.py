"""The pattern ERG: alone, beside a VEP, and from a clinic's averages."""

from dataclasses import replace

import numpy as np
import pytest
from protocol_runs import measures, recorded, table
from studies import load_study

import veplab
from daq.markers import Sight
from hil_sim.pathway import retinal_volts
from hil_sim.scenario import ResponseSettings, Scenario
from veplab.presets import load_settings

study, TIMES_MS = load_study("study_sweeps"), np.arange(0, 150, 0.5)
TRUE_UV = retinal_volts(Sight(), ResponseSettings(), "left", TIMES_MS / 1e3) * 1e6
N35, P50, N95 = TRUE_UV[:90].min(), TRUE_UV.max(), TRUE_UV.min()
P50_MS, RATIO = TIMES_MS[TRUE_UV.argmax()], (P50 - N95) / (P50 - N35)


@pytest.mark.usefixtures("writer_thread")
def test_alone_it_gives_three_peaks_and_their_ratio_for_the_open_eye_only(tmp_path):
    result = recorded(tmp_path, preset="perg", eye="left", sweeps=30)
    found = measures(result)
    assert {name: each["outcome"] for name, each in found.items()} == {
        "PERG_R": "not detected",
        "PERG_L": "detected",
    }
    assert result.summary["conditions"][0]["channel"] == "PERG_L"
    peaks = found["PERG_L"]["peaks"]
    assert [each["amplitude_from"] for each in peaks.values()] == ["baseline", "N35", "P50"]
    assert peaks["P50"]["time_ms"] == pytest.approx(P50_MS, abs=1)
    assert peaks["P50"]["amplitude_uv"] == pytest.approx(P50 - N35, rel=0.1)
    assert found["PERG_L"]["quantities"]["n95_p50_ratio"]["value"] == pytest.approx(RATIO, rel=0.1)
    assert result.summary["channels"] == ["PERG_R", "PERG_L"]
    assert "N95:P50" in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("writer_thread")
def test_beside_a_vep_it_gives_the_time_to_p100_in_every_output_and_stays_off_the_scalp(tmp_path):
    late = "response = {right_eye = {delay_ms = 12}}"
    result = recorded(tmp_path, late, perg="PERG_R", eye="right", sweeps=16)
    time = measures(result)["PERG_R"]["quantities"]["p50_to_p100_ms"]
    assert time["value"] == pytest.approx(112 - P50_MS, abs=1.5)
    assert time["interval"][0] < time["value"] < time["interval"][1]
    assert time["text"] in result.answer.text
    assert "PERG_R" not in result.summary["conditions"][0]["scalp"]["channels"]
    assert result.evokeds["reversal"].get_channel_types("PERG_R") == ["eog"]
    veplab.export_runs(result.folder, csv=tmp_path / "csv", bids=tmp_path / "bids", subject="a")
    (derived,) = (tmp_path / "bids").glob("derivatives/veplab/sub-a/eeg/*_measures.tsv")
    for rows in (table(tmp_path / "csv" / "peaks.csv"), table(derived, "\t")):
        (row,) = (row for row in rows if row["quantity"] == "P50 to P100 on Oz")
        assert (row["channel"], float(row["value"]), row["unit"]) == ("PERG_R", time["value"], "ms")
    (channels,) = (tmp_path / "bids").glob("sub-a/eeg/*_channels.tsv")
    assert {row["name"]: row["type"] for row in table(channels, "\t")}["PERG_R"] == "EOG"


def eye_and_scalp(name, scalp_uv=10):
    """Every fifth sweep has a 150 µV swing at the eye alone."""
    noise = {"background_uv": 5, "drift_uv": 1, "blinks_per_minute": 0}
    scenario = Scenario(noise=noise, board={"perg": True}, response={"amplitude_uv": scalp_uv})
    recording = study.simulated(scenario, 40, ("P3", "Oz", "O1", "O2", "Pz", "Cz"))
    swing = 150e-6 * np.hanning(200)[:, None]
    recording = study.with_added(recording, swing, np.arange(40) % 5 == 4)
    info = replace(recording.info, channels=(name, *recording.info.channels[1:]))
    return replace(recording, info=info)


@pytest.mark.parametrize(("name", "given"), [("PERG od", {}), ("Fpz", {"perg.channels": "Fpz"})])
def test_its_own_rejection_costs_the_vep_no_sweep_and_it_is_no_response_of_the_scalp(name, given):
    condition = study.stored_condition(eye_and_scalp(name, 0), load_settings(None, given))
    assert [(each.sweeps, each.detected) for each in condition.measures] == [
        (40, False),
        (32, True),
    ]
    assert condition.scalp.outcome == "not detected"


def test_alone_its_limit_rejects_the_sweep_and_an_unnamed_channel_is_asked_for():
    settings = load_settings(None, {"preset": "perg"})
    assert study.stored_condition(eye_and_scalp("RE"), settings).rejected == {"amplitude": 8}
    with pytest.raises(veplab.InputError, match="--perg"):
        study.stored_condition(eye_and_scalp("Ch1"), settings)


def average_of(tmp_path, uv, times_ms=TIMES_MS, **options):
    rows = np.column_stack([times_ms, uv])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="Time (ms),Ch1 (uV)", comments="")
    return measures(veplab.average(tmp_path / "a.csv", **options))["Ch1"]


def test_an_average_has_peaks_on_its_own_times_and_neither_test_nor_intervals(tmp_path):
    found = average_of(tmp_path, TRUE_UV[20:], TIMES_MS[20:], preset="perg")
    assert found["peaks"]["P50"]["time_ms"] == pytest.approx(P50_MS, abs=0.5)
    assert found["peaks"]["N95"]["value_uv"] == pytest.approx(N95, abs=0.2)
    assert (found["p_value"], found["peaks"]["P50"]["time_ci_ms"]) == (None, None)
    assert "without its sweeps" in found["reason"]
    times = np.arange(-50, 300.0)
    vep = average_of(tmp_path, 8 * np.exp(-0.5 * ((times - 112) / 12) ** 2), times)
    assert vep["peaks"]["P100"]["time_ms"] == pytest.approx(112, abs=0.5)


def test_an_average_of_noise_or_drift_is_unclear_and_a_drifting_response_is_doubted(tmp_path):
    noises = np.random.default_rng(0).normal(0, 1, (10, len(TIMES_MS)))
    for uv in (*noises, TIMES_MS / 10):
        found = average_of(tmp_path, uv, preset="perg")
        assert (found["peaks"], found["unclear"]) == ({}, ["N35", "P50", "N95"])
    assert "drifts" in average_of(tmp_path, TRUE_UV + TIMES_MS / 30, preset="perg")["hints"][-1]
    steep = average_of(tmp_path, TRUE_UV + 0.09 * TIMES_MS, preset="perg")
    assert "N95" in steep["unclear"] and steep["quantities"] == {}
    assert "too much to measure" in steep["hints"][-1]
    placed = average_of(tmp_path, noises[0], preset="perg", cursors={"P50": 55})
    assert placed["peaks"]["P50"]["time_ms"] == 55


def test_every_average_of_a_clinic_is_measured_or_unclear(public_data):
    clinic = load_study("clinic_perg")
    traces = clinic.visits(public_data)
    assert len(traces) == 10 * 2 + 41 * 4 + 9 * 6
    for measure in (each.measure for each in traces):
        assert sorted([*measure.peaks, *measure.unclear]) == ["N35", "N95", "P50"]
    normal = [each.measure.main for each in traces if each.group == "Normal"]
    times = [peak.time_ms for peak in normal if peak]
    assert len(times) > 0.8 * len(normal)
    assert np.median(times) == pytest.approx(52, abs=4)
    off_the_trace_uv = [
        peak.value_uv - np.interp(peak.time_ms, each.times_ms, each.uv)
        for each in traces
        if (peak := each.measure.main)
    ]
    assert np.median(off_the_trace_uv) == pytest.approx(0, abs=0.2)
