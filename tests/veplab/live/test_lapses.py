"""A subject who looks away."""

import numpy as np
import pytest
from flag_codes import codes
from virtual_runs import virtual_run

from dsp.lapses import Sizes


def test_the_operator_is_told_within_seconds_and_no_sweep_is_dropped(tmp_path):
    scenario = {"response": {"away_s": (17, 30)}, "noise": {"background_uv": 25}}
    run, told = virtual_run(tmp_path / "run", scenario, sweeps=80), []
    session = run.session
    session.watchers.append(lambda _: session.status["lapse"] and told.append(session.feed.head))
    result = run.record().result()
    assert 20_000 < told[0] < 29_000
    assert told[-1] < 40_000
    assert "lapse" in codes(result["flags"])
    (condition,) = result["conditions"]
    assert condition["accepted"] == 80
    assert set(condition["rejected"]) <= {"blink", "amplitude"}
    onsets_s = [row.onset / 1e3 for row in run.averaged().rows if not row.reason]
    first, last = (onsets_s[number - 1] for number in condition["course"]["lapse"]["sweeps"])
    assert last - first == pytest.approx(13, abs=2)
    assert condition["course"]["lapse"]["size"] < 0.25


def test_a_steady_response_has_a_course_and_an_absent_one_has_none(tmp_path):
    steady, absent = (
        virtual_run(tmp_path / str(uv), {"response": {"amplitude_uv": uv}}, sweeps=40).record()
        for uv in (15, 0)
    )
    course = steady.result()["conditions"][0]["course"]
    assert course["lapse"] is None
    assert np.all(np.abs(np.subtract(course["sizes"], 1)) < 1.5 * np.array(course["reaches"]))
    assert absent.result()["conditions"][0]["course"] is None


@pytest.mark.parametrize(("size", "low", "high"), [(1, 0, 6), (0.75, 0, 10), (0, 290, 300)])
def test_noise_and_a_waning_response_are_no_lapse(size, low, high):
    random, truth = np.random.default_rng(0), np.where(np.arange(50) < 33, 1, size)
    noise = random.normal(0, 0.5 if size != 0.75 else 0.15, (300, 50))
    assert low <= sum(bool(Sizes(truth + row, np.full(50, 2)).lapse()) for row in noise) <= high
