"""The exports of clinical systems, from the file to the tables."""

import csv
import json

import numpy as np
import pandas
import pytest
from clinical_exports import STEPS, espion, retiscan
from made_up_sweeps import found, write

import veplab

EYES = {"RE #1": 100, "RE #2": 100, "LE #1": 125, "LE #2": 125}


def saved(path, rows, delimiter="\t", decimal=".", encoding="latin-1"):
    if path.suffix == ".xlsx":
        pandas.DataFrame(rows).to_excel(path, header=False, index=False)
    else:
        lines = (delimiter.join(map(str, row)).replace(".", decimal) + "\r\n" for row in rows)
        path.write_bytes("".join(lines).encode(encoding))
    return path


@pytest.mark.parametrize(
    ("name", "layout", "saving"),
    [
        ("a.txt", {}, {}),
        ("a.esp6", {"is_stacked": True}, {"encoding": "utf-16"}),
        ("a.csv", {}, {"delimiter": ";", "decimal": ","}),
        ("a.export", {"is_stacked": True}, {"delimiter": ","}),
        ("a.xlsx", {}, {}),
        ("a.txt", {"trials": 14}, {}),
    ],
)
def test_espion_gives_each_eye_and_replicate(tmp_path, name, layout, saving):
    path = saved(tmp_path / name, espion(**layout), **saving)
    count = layout.get("trials", 1)
    assert found(path) == {f"Pattern VEP 1° {name}": (count, ms) for name, ms in EYES.items()}


def test_the_machines_cursors_stand_beside_our_peaks_and_nobody_is_named(tmp_path):
    result = veplab.average(saved(tmp_path / "a.txt", espion()), out=tmp_path / "out")
    rows = result.to_data_frame().set_index(["condition", "metric"]).loc["Pattern VEP 1° LE #2"]
    assert rows.loc["P100 latency", "value"] == pytest.approx(125, abs=2)
    assert rows.loc["Espion P100 latency", "value"] == 126
    assert rows.loc["Espion P100 amplitude", "value"] == 14.5
    assert "machine-cursor" in rows.loc["Espion P100 latency", "flags"]
    assert "machine-cursor" not in rows.loc["P100 latency", "flags"]
    assert "Pattern VEP 1° LE #2:" in result.answer.text
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Espion P100 latency" in page.partition("Appendix")[0]
    assert "Smith" not in page + json.dumps(result.summary)


@pytest.mark.parametrize(
    ("protocol", "cursor", "options", "main_peak"),
    [
        ("PERG", "P50", {}, "P50"),
        ("Flash VEP", "P2", {}, "P2"),
        ("Dark adapted ERG", "b", {}, ""),
        ("Flash VEP", "P2", {"preset": "reversal"}, "P100"),
    ],
)
@pytest.mark.parametrize("trials", [0, 12])
def test_the_files_test_chooses_the_peaks(tmp_path, protocol, cursor, options, main_peak, trials):
    rows = espion([("Step", "RE", 100)], trials, protocol=protocol, cursor=cursor)
    summary = veplab.average(saved(tmp_path / "a.txt", rows), **options).summary
    assert {each["main_peak"] for each in summary["conditions"]} == {main_peak}


def test_a_batch_measures_every_step_and_knows_its_eye(tmp_path):
    (study := tmp_path / "study").mkdir()
    rows = espion([*STEPS, ("Flash", "RE", 120)], cursor="P")
    saved(study / "a.txt", rows)
    veplab.batch(study, out=tmp_path / "out")
    with (tmp_path / "out/measures.csv").open(encoding="utf-8") as file:
        peaks = {(r["run"], r["eye"], r["peak"]) for r in csv.DictReader(file)}
    wanted = [("1+2", "right", "P100"), ("1+2", "left", "P100"), ("3", "right", "P2")]
    assert {(f"a.txt step {steps}", eye, peak) for steps, eye, peak in wanted} <= peaks
    with pytest.raises(veplab.InputError, match="from one of these sets: 1,2; 3"):
        veplab.average(study / "a.txt", steps=[2, 3])


@pytest.mark.parametrize("kept", [3, 20, 100])
def test_an_export_that_is_cut_off_is_refused(tmp_path, kept):
    with pytest.raises(veplab.InputError, match="Export it again"):
        veplab.info(saved(tmp_path / "a.txt", espion()[:kept]))


def test_a_cursor_that_is_no_number_is_not_dropped_in_silence(tmp_path):
    rows = [["about 14.5" if cell == 14.5 else cell for cell in row] for row in espion()]
    with pytest.raises(veplab.InputError, match=r"'about 14\.5' is not a number"):
        veplab.info(saved(tmp_path / "a.txt", rows))


def test_a_row_of_dashes_for_units_changes_nothing(public_data, tmp_path):
    header, *rows = (path := public_data / "people/perg/0001.csv").read_text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join([header, ",-,-", *rows]))
    assert veplab.info(tmp_path / "a.csv")["samples"] == veplab.info(path)["samples"]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_retiscan_gives_its_curves_in_microvolts(tmp_path, delimiter):
    uv = 2 * np.exp(-0.5 * ((np.arange(90) - 35) / 6) ** 2)
    result = veplab.average(write(tmp_path / "a.csv", retiscan(uv), delimiter))
    values = result.to_data_frame().set_index(["measure", "metric"])["value"]
    assert values["Ring 1", "Peak to peak"] == pytest.approx(2, abs=0.01)
    assert values["Ring 2", "Peak to peak"] == pytest.approx(1, abs=0.01)
    assert values["Ring 1", "RETIscan P1 latency"] == 35


def test_a_clinics_flash_erg_gives_all_its_averages_and_cursors(public_data, tmp_path):
    path = public_data / "clinic/erg.elvisml"
    exam = veplab.info(path)["exam"]
    assert (len(exam["steps"]), len(exam["cursors"])) == (11, 68)
    assert sum(step["averages"] for step in exam["steps"]) == 34
    result = veplab.average(path, steps=[7])
    assert "P100" not in result.answer.text
    # The clinic's b-wave lies on the top of the curve that we read, and is as high.
    (evoked,) = result.evokeds.values()
    trace, own = evoked.data[0] * 1e6, result.summary["conditions"][0]["measures"][0]["metrics"]
    a, b = (evoked.time_as_index(own[f"Espion {n} latency"]["value"] / 1e3, True) for n in "AB")
    assert abs(b - trace.argmax()) <= 1
    assert trace[b] - trace[a] == pytest.approx(own["Espion B amplitude"]["value"], rel=0.02)
