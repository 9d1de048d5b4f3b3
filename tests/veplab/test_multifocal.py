"""The map of the visual field, against the simulator's hidden truth."""

import json

import mne
import numpy as np
import pytest
from virtual_exams import SMALL, close, conduct, opened
from virtual_runs import QUIET, read_sweeps

import veplab
from daq.dartboard import sectors_of
from daq.markers import Sight
from dsp.multifocal import SectorSums
from dsp.sector_traces import TIMES_S
from hil_sim.pathway import cortical_response
from hil_sim.retinotopy import sector_responses
from hil_sim.scenario import ResponseSettings
from veplab.measures.field_map import clusters, is_clear
from veplab.presets import load_settings

MAP = {"preset": "multifocal", "stimulus.allow_fast_flicker": True, "stimulus.sectors": 36}
LEFT_EYE = {"blind": "upper-left", "delayed": "lower-right", "delay_ms": 15}


def truth_uv(eye, channels, **response):
    sight = Sight("dartboard", eye=eye, sectors=36, field_deg=44)
    return 1e6 * sector_responses(sight, ResponseSettings(**response), channels, 1000.0)


def test_two_eyes_with_dropped_frames_from_the_run_to_the_report(tmp_path):
    exam = opened(tmp_path, MAP | {"sweeps": 45}, {"rest_s": SMALL["rest_s"]})
    scenario = {
        "response": {"left_eye": LEFT_EYE},
        "display": {"dropped_frames": 0.01},
        "noise": QUIET,
        "board": {"usb_batch_ms": 200, "bits": 24},
    }
    conduct(exam, scenario=scenario)
    close(exam)
    right, left = (veplab.load(tmp_path / take.folder) for take in exam.record.runs)
    assert {each["outcome"] for each in right.summary["sectors"]} == {"detected"}
    sectors = left.summary["sectors"]
    quadrants = np.array([each["from_deg"] // 90 for each in sectors])
    assert [each["outcome"] == "not detected" for each in sectors] == list(quadrants == 1)
    assert [each["cluster"] == 1 for each in sectors] == list(quadrants == 1)
    likeness, sizes = [], []
    for each in right.summary["sectors"]:
        wave = truth_uv("right", (each["electrode"],))[each["number"] - 1, :, 0]
        wave = wave[np.round(TIMES_S * 1e3).astype(int)]
        likeness.append(np.corrcoef(each["trace_uv"], wave)[0, 1])
        sizes.append(np.ptp(each["trace_uv"]) / np.ptp(wave))
    assert np.median(likeness) > 0.97 and min(likeness) > 0.7
    assert np.median(sizes) == pytest.approx(1, abs=0.1)

    between = json.loads((tmp_path / "exam.json").read_text())["comparisons"][
        "sectors_between_eyes"
    ]
    ratios, delays = (
        np.array([e[n] for e in between], float) for n in ("amplitude_ratio", "delay_ms")
    )
    assert np.isnan(delays[quadrants == 1]).all() and ratios[quadrants == 1].max() < 0.35
    assert delays[quadrants != 1] == pytest.approx(15 * (quadrants == 3)[quadrants != 1], abs=3)
    assert ratios[quadrants != 1] == pytest.approx(1, abs=0.3)
    assert [each["differs"] for each in between] == list(quadrants % 2 == 1)
    assert "18 of 36 sectors differ" in (tmp_path / "report.html").read_text()

    rows = read_sweeps(left.folder)
    assert [int(row["sequence"]) for row in rows] == list(range(len(rows)))
    assert 10 < sum(row["late_frame"] == "1" for row in rows) < 50
    assert left.plot(show=False).axes[0].get_title() == "Visual field"
    # Another program's copy, which has only the samples and the markers' codes.
    copy = veplab.average(mne.io.read_raw(left.folder / "raw.vhdr"), preset="multifocal")
    assert [each["outcome"] for each in copy.summary["sectors"]] == [e["outcome"] for e in sectors]


def test_no_mixture_of_electrodes_finds_sectors_in_noise():
    """The noise is slow, shared between electrodes, and loud now and then."""
    rng, sums, times = np.random.default_rng(1), SectorSums(36, 6), np.arange(200) / 150
    mixing, found = rng.normal(size=(6, 6)), []
    for half in sums._halves:
        half.add = lambda *_: None
    for second in range(240):
        volts = 1e-6 * rng.lognormal() * rng.normal(size=(200, 6)).cumsum(axis=0) @ mixing
        signs = rng.choice([-1.0, 1.0], (60, 36))
        sums.add(2 * second + times, volts, 2 * second + np.arange(60) / 60, signs, slice(None))
        if second % 30 == 29:
            found += [*sums.p_values()]
            sums._sums[:], sums._covariance[:] = 0, 0
    assert np.mean(np.less(found, 0.01)) <= 0.02 and 0.4 < np.mean(found) < 0.6


def test_a_cluster_is_three_neighbours_without_even_a_weak_response():
    sectors = sectors_of(60, 44)
    for missing, p_value, marked in (
        ([0, 4, 5], 0.5, 3),
        ([0, 4, 30], 0.5, 0),
        ([0, 4, 5], 0.02, 0),
    ):
        p_values = np.full(60, 1e-6)
        p_values[missing] = p_value
        assert sum(clusters(sectors, p_values, 0.01)) == marked
    assert is_clear(p_values * 0.1, 0.01) and not is_clear(np.linspace(1e-4, 0.05, 60), 0.01)


def test_the_simulated_field_turns_over_and_differs_between_people():
    one, other = (truth_uv("left", ("Oz", "POz", "Iz"), person=each) for each in (1, 2))
    is_upper = np.array([each.from_deg < 180 for each in sectors_of(36, 44)])
    upper, lower = one[is_upper, :, 1].mean(axis=0), one[~is_upper, :, 1].mean(axis=0)
    assert np.corrcoef(upper, lower)[0, 1] < -0.7
    assert 0.2 < np.corrcoef(one.ravel(), other.ravel())[0, 1] < 0.9


def test_blind_parts_add_up_and_a_quadrant_is_a_part():
    def seen(*blind):
        volts = truth_uv("left", ("Oz",), left_eye={"blind": blind})
        whole = cortical_response(
            Sight(eye="left"), ResponseSettings(left_eye={"blind": blind}), ("Oz",)
        )
        return volts.any(axis=(1, 2)).sum(), whole.volts(np.array([0.1]))[0, 0]

    assert seen("left", "upper") == pytest.approx(seen("upper-left", "upper-right", "lower-left"))
    assert seen("left", "upper")[0] == 9 and seen("full") == (0, 0)


def test_another_preset_undoes_it():
    assert load_settings(None, {"preset": "onset"}, load_settings(None, MAP)).sweeps == 100
