import json

import mne
import numpy as np
import pytest
from in_process import invoke
from scalp_fields import degrees_between, two_responses

from analysis.scalp_map import BEHIND
from daq.stream import DEFAULT_MONTAGE
from hil_sim.response import response_to
from hil_sim.scenario import Scenario
from veplab.localising import automatic
from veplab.localising.average import from_evoked
from veplab.localising.slider import slider_data


def summary_of(folder):
    return json.loads((folder / "analysis/summary.json").read_text(encoding="utf-8"))


def picture(slider, name, instant):
    (found,) = [entry for entry in slider["maps"] if entry["name"] == name]
    return found, found["scale"] * np.array(slider["courses"][instant]) @ found["basis"]


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_a_simulated_run_is_analysed_and_its_cortical_maximum_lies_over_the_source(tmp_path):
    options = "--source sim --stimulus headless --virtual-clock --no-browser --sweeps 100"
    invoke("run", *options.split(), "--out", tmp_path)
    summary = summary_of(tmp_path)
    assert summary["simulated"]
    assert [s["name"] for s in summary["sections"]] == ["cit", "eigen", "dipole", "inverse"]
    for section in summary["sections"]:
        assert section["error"] is None
        assert any(line.startswith("Coverage: 13 electrodes") for line in section["text"])
        assert 1 <= len(section["figures"]) <= 2
        assert bool(section["head"]) == (section["name"] == "inverse")
        whole = json.loads((tmp_path / "analysis" / f"{section['name']}.json").read_text("utf-8"))
        assert {whole["text"][0], *whole["warnings"]} <= set(section["text"])
        for name in (section["page"], *(figure["file"] for figure in section["figures"])):
            assert (tmp_path / "analysis" / name).is_file()

    p100 = response_to("reversal", Scenario().response, DEFAULT_MONTAGE).components[1]
    between = np.mean([dipole.position_m for dipole in p100.dipoles], axis=0)
    image = json.loads((tmp_path / "analysis/cit.json").read_text(encoding="utf-8"))
    assert degrees_between(image["maxima"][0], between) < 18  # One electrode's step.
    slider = summary["slider"]
    _, cortex = picture(slider, "cortex-behind", slider["start"])
    assert slider["times_ms"][slider["start"]] == pytest.approx(image["time_ms"])
    assert cortex.max() == pytest.approx(image["maxima_uv"][0], rel=0.03)
    assert degrees_between(BEHIND.pixels(40)[1][cortex.argmax()], image["maxima"][0]) < 5


def test_the_sliders_scalp_map_passes_through_the_electrodes():
    evoked = two_responses().set_eeg_reference(verbose="error")
    slider = slider_data(from_evoked(evoked))
    found, values = picture(slider, "scalp-above", 75)
    rows, columns = np.divmod(found["pixels"], slider["size"])
    places = np.column_stack([columns - 19.5, 19.5 - rows]) / 20
    nearest = [np.hypot(*(places - [e["x"], e["y"]]).T).argmin() for e in found["electrodes"]]
    expected = evoked.data[:, 75] * 1e6
    np.testing.assert_allclose(
        values[nearest] - values[nearest].mean(), expected, atol=0.1 * np.abs(expected).max()
    )


@pytest.mark.usefixtures("undrawn")
def test_a_failing_analysis_stops_no_other_and_costs_no_data(tmp_path, monkeypatch):
    def broken(*arguments, **options):
        raise ZeroDivisionError("no luck")

    monkeypatch.setattr(automatic, "find_eigenfunctions", broken)
    monkeypatch.setattr("veplab.localising.inverse.current_density.find_density", broken)
    file = tmp_path / "result-ave.fif"
    flat = two_responses(comment="flat").apply_function(lambda row: 0 * row)
    mne.write_evokeds(file, [flat, two_responses()], verbose="error")
    before = file.read_bytes()
    automatic.analyse_run(tmp_path)
    summary = summary_of(tmp_path)
    errors = {section["name"]: section["error"] for section in summary["sections"]}
    assert errors["cit"] is None
    assert "no luck" in errors["eigen"]
    assert "no luck" in errors["inverse"]
    assert "flat" in errors["average"]
    assert summary["slider"]["condition"] == "left eye"
    assert file.read_bytes() == before


def test_one_channel_gets_a_reason_and_no_analysis(tmp_path):
    two_responses().pick("Oz").save(tmp_path / "result-ave.fif", verbose="error")
    automatic.analyse_run(tmp_path)
    (section,) = summary_of(tmp_path)["sections"]
    assert "4 or more electrodes" in section["error"]
