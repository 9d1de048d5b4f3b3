from dataclasses import replace

import numpy as np
import pytest
from in_process import invoke
from virtual_runs import QUIET, virtual_run

from daq.errors import BrokeOff, InputError
from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig
from veplab.live.calibration import calibration_path
from veplab.live.lag_trial import calibration_settings, require_photodiode, try_lag, usual_lags
from veplab.live.rig import virtual_rig
from veplab.live.session import Session
from veplab.settings import Settings


def calibrate(facts=None, sweeps=20, **scenario):
    """Returns the measurement, and the true lag of each stimulus in ms."""
    simulator = VirtualRig(Scenario(board={"usb_batch_ms": 50}, **scenario))
    settings = calibration_settings(Settings(sweeps=sweeps), "headless")
    rig = virtual_rig(simulator, settings)

    def with_facts(settings):
        stimulus = rig.stimulus(settings)
        status = stimulus.status
        stimulus.status = lambda: replace(status(), facts=facts or {})
        return stimulus

    require_photodiode(rig.source.info, settings)
    measured = try_lag(Session(replace(rig, stimulus=with_facts), settings), "headless")
    shown = simulator.truth.stimuli[:sweeps]
    return measured, np.array([each.light_s - each.marker.time for each in shown]) * 1e3


def test_a_calibration_gives_a_later_run_the_right_p100(tmp_path, monkeypatch):
    monkeypatch.setenv("VEPLAB_HOME", str(tmp_path))
    scenario = tmp_path / "screen.toml"

    def command(text):
        scenario.write_text(f"[board]\nusb_batch_ms = 50\n{text}")
        source = ["--source", f"sim:{scenario}", "--stimulus", "headless", "--virtual-clock"]
        return invoke("calibrate", *source, "--sweeps", 12, "--json")

    path = calibration_path("default", 0, simulated=True)
    path.parent.mkdir()
    path.write_text("{")
    assert command("[display]\nlag_ms = 12")["replaces"] is None
    assert path.with_suffix(".damaged").read_text() == "{"
    assert command("[display]\nlag_ms = 30")["replaces"]["lag_ms"] == pytest.approx(12, abs=0.7)
    with pytest.raises(BrokeOff, match="saw 0 of"):
        command('[photodiode]\ninput = "not-connected"')

    later = {"display": {"lag_ms": 30}, "photodiode": {"input": "absent"}, "noise": QUIET}
    result = virtual_run(tmp_path / "run", later, sweeps=20).record().result()
    assert result["timing"]["method"] == "calibrated"
    assert result["conditions"][0]["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=1)


def test_lag_and_jitter_need_no_eeg_and_survive_a_poor_photodiode():
    measured, truth = calibrate(
        sweeps=40,
        display={"lag_ms": 30, "jitter_ms": 4},
        noise={"background_uv": 5000},
        photodiode={"missing": 0.1, "spurious_per_minute": 30},
    )
    assert measured.edges_found < measured.markers == 40
    assert measured.calibration.lag_ms == pytest.approx(truth.mean(), abs=1)
    assert measured.calibration.jitter_ms == pytest.approx(truth.std(), abs=0.8)
    assert any("varies" in warning for warning in measured.warnings)


def test_the_lag_is_that_of_the_centre_and_not_of_the_patch():
    measured, truth = calibrate({"patch_to_centre_s": 0.0075, "refresh_hz": 60.0}, sweeps=10)
    assert measured.calibration.lag_ms == pytest.approx(truth.mean() + 7.5, abs=0.7)
    assert measured.calibration.refresh_hz == 60


@pytest.mark.parametrize(
    ("scenario", "error", "words"),
    [
        ({"photodiode": {"input": "trigger"}}, InputError, "--photodiode"),
        ({"photodiode": {"missing": 1, "spurious_per_minute": 600}}, BrokeOff, "was stored"),
        ({"display": {"lag_ms": 55, "jitter_ms": 30}}, BrokeOff, "scatter"),
        ({"faults": [{"kind": "stimulus-dies", "at_s": 3}]}, BrokeOff, "died"),
    ],
)
def test_no_lag_is_given_without_a_working_photodiode(scenario, error, words):
    with pytest.raises(error, match=words):
        calibrate(**scenario)


def test_a_few_dropped_frames_are_left_out_and_many_are_the_displays_habit():
    steady, dropped = [0.0198, 0.0202], [0.0367]
    rarely = usual_lags(steady * 19 + dropped * 2, 0.001)
    assert (rarely.mean(), len(rarely)) == (pytest.approx(0.02), 38)
    assert rarely.std(ddof=1) == pytest.approx(0.0002, rel=0.02)
    often = usual_lags(steady * 15 + dropped * 10, 0.001)
    assert often.mean() == pytest.approx(0.02 + 0.0167 / 4)


@pytest.mark.parametrize(
    "settings", [{"sweeps": 9}, {"screen": {"patch_mm": 0}}, {"screen": {"fullscreen": False}}]
)
def test_settings_that_cannot_give_a_runs_lag_are_refused(settings):
    with pytest.raises(InputError, match=r"--sweeps|screen\."):
        calibration_settings(Settings(**settings), "psychopy")
