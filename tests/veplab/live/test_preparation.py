"""Impedances in a session, and the screen's size and luminance from the question to the result."""

import datetime
import json
import subprocess
import sys

import numpy as np
import pytest
from bids_validation import validator_errors
from flag_codes import texts
from in_process import invoke
from protocol_runs import table
from virtual_runs import QUIET, obey, virtual_run
from waiting import wait_for
from xvfb import virtual_display

import veplab
from stimulus.geometry import Layout
from veplab.live.screen import load_screen
from veplab.live.screen_guide import ask_luminance, ask_size, keep
from veplab.presets import load_settings
from veplab.report.facts import how
from veplab.results.migration import summary_of
from veplab.results.writer import write_result

POOR = {"noise": QUIET, "electrodes": {"O1": {"kohm": 25}, "P4": {"kohm": 5000}}}


@pytest.fixture(autouse=True)
def _own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("VEPLAB_HOME", str(tmp_path / "home"))


def test_impedances_are_taken_before_a_run_and_go_into_its_result_and_bids(tmp_path):
    names = ["Oz", "O1", "O2", "Iz", "POz", "PO7", "PO8", "Pz", "P3", "odd", "Cz", "Fpz"]
    device = {"measure_impedance": True, "channels": names, "reference": "A1"}
    person = {"age_years": 95, "sex": "male"}
    run = virtual_run(tmp_path / "run", POOR, sweeps=4, device=device, subject="P", person=person)
    obey(run.session, "impedance", kohm={"ground": 7.5, "Oz": 50})
    during = run.at(2, command="impedance")
    result = write_result(run.record().averaged(), run.folder)
    with pytest.raises(veplab.InputError, match="Cannot impedance in the state 'recording'"):
        during[0].result()
    assert set(result.impedances) == {*names, "A1", "ground"}
    assert result.impedances["Oz"].by == "device"
    assert "above 5 kΩ at ground (7.5 kΩ), O1 (25 kΩ), odd (open)." in texts(
        result.flags, "impedance"
    )
    veplab.export_runs(run.folder, bids=tmp_path / "bids")
    (channels,) = (tmp_path / "bids").rglob("*_channels.tsv")
    found = {row["name"]: row["impedance"] for row in table(channels, "\t")}
    assert (float(found["O1"]), found["odd"]) == (pytest.approx(25, abs=0.1), "n/a")
    assert table(tmp_path / "bids/participants.tsv", "\t")[0]["age"] == "89"
    assert validator_errors(tmp_path / "bids") == []


def test_typed_readings_stand_in_for_a_meter_and_never_pass_to_the_next_person(tmp_path):
    scenario = {"noise": QUIET, "board": {"measures_impedance": False, "usb_batch_ms": 50}}
    with pytest.raises(veplab.InputError, match="cannot measure impedance"):
        virtual_run(None, scenario, device={"measure_impedance": True})
    run = virtual_run(tmp_path / "run", scenario, sweeps=2)
    session = run.session
    for more, words in (
        ({}, "Type your"),
        ({"kohm": {"X": 2}}, "No electrode"),
        ({"kohm": {"Oz": -1}}, "impedance in kΩ cannot be -1. It takes a number above 0"),
    ):
        with pytest.raises(veplab.InputError, match=words):
            obey(session, "impedance", **more)
    obey(session, "impedance", kohm={"Oz": 2, "Fz": 3, "O1": 9})
    obey(session, "impedance", kohm={"O1": None})
    obey(session, "set", changes={"subject": "A", "age_years": 30, "acuity_left": "6/9"})
    assert set(run.record().result()["impedances"]) == {"Oz", "Fz"}
    obey(session, "impedance", kohm={"Fz": 4})
    obey(session, "set", changes={"subject": "B"})
    assert session.status["impedance"]["readings"] == {}
    assert session.settings.person.text == ""
    with pytest.raises(veplab.InputError, match="Give an acuity"):
        obey(session, "set", changes={"acuity_left": "Anybody"})


def light(value):
    """An sRGB screen with some light in its black, which no power law fits."""
    share = np.asarray(value) / 255
    return 1.5 + 120 * np.where(share < 0.04045, share / 12.92, ((share + 0.055) / 1.055) ** 2.4)


def steep(value):
    return 0.2 + 200 * (np.asarray(value) / 255) ** 2.9


class Operator:
    size, ruler_px = (1920, 1080), 960

    def __init__(self, *answers, screen=light):
        self.answers, self.screen, self.asked = list(answers), screen, []

    def ask(self, lines, grey=None):
        self.asked.append(lines[0])
        answer = self.answers.pop(0) if self.answers else ...
        return f"{self.screen(grey):.2f}" if answer is ... else answer


@pytest.mark.parametrize("screen", [light, steep])
@pytest.mark.parametrize("contrast", [0.1, 0.5, 0.9])
def test_with_readings_the_contrast_and_the_onsets_grey_are_true(screen, contrast):
    settings = load_settings(None, {"preset": "onset", "stimulus.contrast": contrast})

    def errors():
        layout = Layout(
            settings.stimulus, load_screen(settings).fitted(settings).screen, (1920, 1080)
        )
        dark, bright = screen(np.unique(layout.pixels("checks")))
        grey = screen(layout.background)
        said = layout.facts(None).get("luminance_cd_m2", {"blank": 0})["blank"]
        real = (bright - dark) / (bright + dark)
        return np.abs([real - contrast, (bright + dark) / 2 / grey - 1, said / grey - 1])

    before = errors()
    found, doubts = ask_luminance(Operator(screen=screen))
    assert doubts + keep(settings, **found) == []
    assert errors().max() < 0.015
    assert screen is light or before[0] > 0.03


def test_slips_are_asked_again_or_named_and_leaving_stores_nothing():
    operator = Operator("26", "26,5 cm", "1,000", "far", "100", "1 m")
    assert ask_size(operator) == {"width_mm": 530, "distance_mm": 1000}
    assert sum("not likely" in line or "not a plain" in line for line in operator.asked) == 4
    operator = Operator(..., "9.1", ..., "b", ..., ..., "30", *[...] * 5, "100")
    found, doubts = ask_luminance(operator)
    assert "darker than the last, which read 9.1" in operator.asked[3]
    assert "White changed by -18%" in doubts[0]
    assert "30 cd/m² at 160 lies off the curve" in keep(load_settings(), **found)[0]
    with pytest.raises(veplab.BrokeOff, match="nothing was stored"):
        ask_luminance(Operator(..., None))
    for readings, words in (
        ({0: 1, 255: 90}, "five or more"),
        ({0: 1, 9: 5, 99: 4, 199: 50, 255: 90}, "cannot follow"),
    ):
        with pytest.raises(veplab.InputError, match=words):
            veplab.measure_screen(readings=readings)


def test_a_setting_goes_before_the_ruler_and_the_ruler_before_a_preset():
    def screen(**overrides):
        settings = load_settings(None, overrides)
        fitted = (measured := load_screen(settings)).fitted(settings).screen
        doubts = " ".join(measured.warnings(fitted, {"screen_px": [800, 600]}))
        return fitted.width_mm, fitted.distance_mm, doubts

    assert (
        "default of 520 mm for the screen's width and 800 mm for the" in screen(preset="flash")[2]
    )
    assert "distance" not in screen(**{"screen.distance_mm": 1000})[2]
    assert "600 mm wide, at 1200 mm" in invoke("screen", "--width", 600, "--distance", 1200)
    assert screen(preset="flash") == (600, 1200, "")
    assert screen(**{"screen.distance_mm": 1000}) == (600, 1000, "")
    assert "default" in screen(rig="another")[2]
    keep(load_settings(), screen_px=(1920, 1080))
    assert "had 1920 × 1080 pixels" in screen()[2]
    old = {"screen.luminance": [(v, float(light(v))) for v in (0, 60, 120, 180, 255)]}
    old["screen.luminance_measured"] = datetime.date.today() - datetime.timedelta(400)
    assert "measured 400 days ago" in screen(**old)[2]


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_the_greys_are_shown_and_a_run_then_gives_its_luminance(tmp_path, monkeypatch):
    command = [sys.executable, "-P", "-m", "veplab", "screen", "--luminance", "--json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with virtual_display() as display:
        with subprocess.Popen(command, env=display.env, text=True, **pipes) as process:
            try:
                seen = [0]
                for _ in range(10):
                    assert any("photometer" in line for line in process.stderr)
                    wait_for(lambda: display.screenshot((400, 200, 1, 1)).max() != seen[-1], 100)
                    seen.append(display.screenshot((400, 200, 1, 1)).max())
                    print(f"{light(seen[-1]):.2f}", file=process.stdin, flush=True)
                stored = json.loads(process.stdout.read())
            finally:
                process.kill()
        assert all(cd == pytest.approx(light(value), abs=0.01) for value, cd in stored["luminance"])
        options = ["--source", "sim", "--sweeps", 1, "--no-analysis", "--no-browser", "--json"]
        for name, value in display.variables.items():
            monkeypatch.setenv(name, value)
        result = summary_of(invoke("run", *options, "--out", tmp_path / "run"))
    assert result.stimulus["luminance_cd_m2"]["light"] == pytest.approx(121.5)
    assert "Every angle rests on a default" in texts(result.flags, "rig")
    facts = dict(how([result]))
    assert facts["Luminance"].startswith("mean 61.5 cd/m²")
    assert facts["Luminance"].endswith("(0 days old)")
    assert facts["Screen"] == "520 mm (assumed) wide, at 1000 mm (assumed)"
