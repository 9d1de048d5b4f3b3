"""Conditions within a run, and parts of the visual field."""

import numpy as np
import pytest
from protocol_runs import recorded
from virtual_runs import QUIET, virtual_run

import veplab
from daq.markers import Sight
from daq.stream import DEFAULT_MONTAGE
from hil_sim.pathway import cortical_response
from hil_sim.scenario import ResponseSettings
from veplab.presets import load_settings

TIMES = np.arange(0, 0.3, 0.001)


def volts(settings=None, **sight):
    settings = ResponseSettings(**settings or {})
    return cortical_response(Sight(**sight), settings, DEFAULT_MONTAGE).volts(TIMES)


@pytest.mark.usefixtures("writer_thread")
def test_half_fields_add_up_and_their_dipoles_lie_in_the_opposite_hemispheres(tmp_path):
    result = recorded(tmp_path, fields="left,right,full", sweeps=16)
    left, right, full = (
        result.evokeds[name].data[:, 150:280] for name in ("left", "right", "full")
    )
    assert np.linalg.norm(left + right - full) < 0.15 * np.linalg.norm(full)
    assert np.linalg.norm(left - right) > 0.2 * np.linalg.norm(full)
    for name, side in (("left", 1), ("right", -1)):
        fit = veplab.fit_dipoles(result.folder, condition=name)
        assert side * fit.values["dipoles"][0]["position_mni_mm"][0] > 5
        own, other = result.evokeds[name].get_data(["O1", "O2"][::side])[:, 200]
        assert own > 1.3 * other


@pytest.mark.parametrize("parts", [("left", "right"), ("upper", "lower"), ("centre", "ring")])
def test_the_subject_answers_each_part_and_is_blind_where_the_scenario_says(parts):
    one, other = (volts(field=part) for part in parts)
    np.testing.assert_allclose(one + other, volts(), atol=1e-13)
    defect = {"left_eye": {"blind": parts[0]}}
    np.testing.assert_allclose(volts(defect, eye="left"), other, atol=1e-13)
    np.testing.assert_allclose(volts(defect, eye="right"), volts(), atol=1e-13)


def test_only_the_delayed_eye_is_late():
    delayed = {"left_eye": {"delay_ms": 15}}
    assert [volts(delayed, eye=eye)[:, 0].argmax() for eye in ("left", "right")] == [115, 100]


def test_each_condition_gets_exactly_its_count_live_and_stored_despite_blinks(tmp_path):
    conditions = [{"field": "upper", "sweeps": 5}, {"contrast": 0.5, "code": "dim"}]
    scenario = {"seed": 2, "noise": {**QUIET, "blinks_per_minute": 25}}
    run = virtual_run(
        tmp_path, scenario, sweeps=12, stimulus={"conditions": conditions, "block": 4}
    )
    assert run.record().ending.status == "completed"
    found = run.result()["conditions"]
    assert [(each["name"], each["accepted"]) for each in found] == [("upper", 5), ("dim", 12)]
    assert run.averaged().rows == sorted(run.live_rows, key=lambda row: row.stamp.number)
    assert {"blink", "condition complete"} <= {row.reason for row in run.live_rows}
    assert all("condition complete" not in each["rejected"] for each in found)


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ([{"field": "left"}, {"field": "left", "sweeps": 3}], "2 conditions have the code 'left'"),
        ([{"code": "a,b"}], "code"),
        ([{"check_deg": 12}], "does not hold two checks"),
    ],
)
def test_conditions_that_cannot_be_told_apart_or_shown_are_refused(conditions, words):
    with pytest.raises(veplab.InputError, match=words):
        load_settings(None, {"stimulus.conditions": conditions})


def test_a_real_persons_half_fields_are_mirrored_although_a_spare_input_is_loose(public_data):
    waves = []
    for path in sorted((public_data / "people" / "half_field").glob("*.csv")):
        result = veplab.average(path, band_hz=(1, 30))
        assert "Right AUX" in result.summary["bad_channels"]
        sides = [result.evokeds[code].get_data(["TP9", "TP10"], tmin=0.1) for code in "12"]
        waves.append([left - right for left, right in sides])
    assert np.corrcoef(np.mean(waves, axis=0))[0, 1] < -0.5
