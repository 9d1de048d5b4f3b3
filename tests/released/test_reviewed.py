"""Every output gives a reviewed run's numbers with the same flags.

Commit b4b1da1 made reviewed.tar.xz from simulated subjects, and it is never made again. In `study`,
a run has sweeps left out and its P100 moved. An exam has a P100 moved, a run left out, and the
subject's age and sex corrected from 43 and male. Beside it are a pattern ERG and a steady response.
"""

import json
import re
import shutil
import tarfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from bids_validation import validator_errors
from flag_codes import codes
from in_process import invoke
from stored_values import assert_holds

import veplab
from veplab.exam.amending import write_reviewed_report
from veplab.serve.archive import Archive
from veplab.serve.page import Choice

RUN, TAKE, LEFT_OUT = "study/run", "study/exam/left-60min-1", "study/exam/left-60min-2"
BY_HAND = {"simulated", "reviewed", "by-hand"}
EXPECTED = {RUN: (132, BY_HAND | {"sweeps-left-out", "lag-uncorrected"}), TAKE: (112, BY_HAND)}
#: A cursor away from the peak leaves little for a dipole to explain.
OF_THE_FIT = {"noisy", "implausible"}
NUMBERS = ["value", "low", "high"]


@pytest.fixture(autouse=True)
def _stored(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).parent / "reviewed.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian 12 has none.
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VEPLAB_HOME", str(tmp_path / "home"))


def p100_in(values):
    """Of JSON with `conditions` and `flags`."""
    time_ms = values["conditions"][0]["measures"][0]["metrics"]["P100 latency"]["value"]
    return time_ms, codes(f for f in values["flags"] if f["metric"] in (None, "P100 latency"))


def p100_on(page):
    row = re.search(r"<td>P100 latency</td><td[^>]*>([\d.]+) ms.*?</tr>", page)
    listed = re.search(r'<ul class="warnings">.*?</ul>', page, re.DOTALL)
    found = set(re.findall(r">([\w-]+)</code>", row[0] + listed[0]))
    return float(row[1]), found | ({"simulated"} if "SIMULATED DATA" in page else set())


def p100_of_peaks(table, run):
    ((time_ms, flags),) = table.query("peak == 'P100' and run == @run")[["time_ms", "flags"]].values
    return time_ms, set(flags.split())


@pytest.mark.parametrize("folder", EXPECTED)
@pytest.mark.usefixtures("undrawn")
def test_every_output_has_the_reviewed_numbers_and_their_flags(folder):
    name, stored = (
        folder.replace("/", "_"),
        json.loads(Path(folder, "reviewed/result.json").read_text()),
    )
    loaded, in_batch = veplab.load(folder), folder.removeprefix("study/")
    invoke("export", "study", "--csv", "csv", "--bids", "bids", "--edf", "edf")
    batch = veplab.batch("study", out="batch")
    pattern = "sub-P01/eeg/*" if folder == RUN else "sub-P02/eeg/*left*run-01*"
    (in_bids,) = Path("bids").glob(f"{pattern}.vhdr")
    derived = str(Path("bids/derivatives/veplab") / in_bids.relative_to("bids"))

    tables = {
        "load": loaded.to_data_frame(),
        "load, by the folder reviewed": veplab.load(f"{folder}/reviewed").to_data_frame(),
        "average": veplab.average(folder).to_data_frame(),
        "average, by the folder reviewed": veplab.average(f"{folder}/reviewed").to_data_frame(),
        "average, by the samples' file": veplab.average(f"{folder}/raw.eeg").to_data_frame(),
        "export": pd.read_csv("csv/metrics.csv").query("run == @name"),
        "batch": pd.read_csv("batch/metrics.csv").query("run == @in_batch"),
        "BIDS": pd.read_csv(derived.replace("eeg.vhdr", "metrics.tsv"), sep="\t"),
    }
    peaks = stored["conditions"][0]["peaks"].values()
    numbers = [peak[key] for peak in peaks for key in ("time_ms", "amplitude_uv")]
    for output, table in tables.items():
        assert table["value"].tolist() == pytest.approx(numbers, abs=0.01), output
        np.testing.assert_allclose(
            table[NUMBERS], tables["load"][NUMBERS], atol=0.05, err_msg=output
        )
        assert table["flags"].tolist() == tables["load"]["flags"].tolist(), output

    archive = Archive(Path("study"))
    (number,) = (n for n, item in enumerate(archive.items, 1) if item.folder.match(folder))
    status = json.loads(dict(archive.current(Choice(run=number)))["status"])["data"]
    dipole = invoke("analyze", "dipole", folder, "--json", "--out", "dipole")
    (row,) = tables["load"].query("metric == 'P100 latency'").to_dict("records")
    found = {
        "data frame": (row["value"], set(row["flags"].split())),
        "load": p100_in(loaded.summary),
        "veplab average": p100_in(invoke("average", folder, "--json", "--out", "again")),
        "its report": p100_on(Path("again/report.html").read_text()),
        "reviewed report": p100_on(write_reviewed_report(Path(folder)).read_text()),
        "page": p100_in(status),
        "peaks.csv": p100_of_peaks(pd.read_csv("csv/peaks.csv"), name),
        "batch's rows": p100_of_peaks(pd.DataFrame(batch["rows"]), in_batch),
        "BIDS": p100_of_peaks(
            pd.read_csv(derived.replace("eeg.vhdr", "measures.tsv"), sep="\t"), name
        ),
        "analysis": (dipole["time_ms"], codes(dipole["flags"]) - OF_THE_FIT),
    }
    assert found == dict.fromkeys(found, EXPECTED[folder])

    # The exported raw data give the reviewed average again, to veplab and to others.
    evoked, sweeps = loaded.evokeds["reversal"], loaded.summary["conditions"][0]["accepted"]
    again = veplab.average(in_bids)
    assert p100_in(again.summary) == (row["value"], EXPECTED[folder][1] - {"reviewed"})
    np.testing.assert_allclose(again.evokeds["reversal"].data, evoked.data, atol=2e-8)
    table = pd.read_csv(f"csv/{name}_averages.csv")
    np.testing.assert_allclose(table["Oz_uv"], evoked.data[0] * 1e6, atol=1e-3)
    rows = pd.read_csv(f"{folder}/reviewed/sweeps.tsv", sep="\t")
    wanted = rows.query("reason != 'left out in review'")["sample"].dropna().tolist()
    for raw in (f"edf/{name}.edf", in_bids):
        notes = mne.io.read_raw(raw, verbose="error").annotations
        is_stimulus = np.isin(notes.description.tolist(), ("reversal", "Stimulus/reversal"))
        assert np.rint(notes.onset[is_stimulus] * 250).tolist() == wanted
    assert sweeps == evoked.nave == (rows["status"] == "accepted").sum()


def test_the_exam_its_visits_and_its_exports_have_the_review():
    shutil.copytree("study/exam", "later")
    record = json.loads(Path("later/exam.json").read_text())
    Path("later/exam.json").write_text(json.dumps(record | {"started": "2099-01-01T09:00+00:00"}))
    report = write_reviewed_report(Path("study/exam"))
    comparisons = json.loads(report.with_name("exam.json").read_text())["comparisons"]
    visits = veplab.compare_visits(["study/exam", "later"], out="visits")
    (course,) = (each for each in visits["courses"] if each["eye"] == "left")
    for left in (comparisons["replicates"][1], *course["visits"].values()):
        time = left["peaks"]["P100"]["time_ms"]
        assert (time["value"], codes(time["flags"]), set(left["flags"])) == (
            112,
            {"by-hand"},
            BY_HAND,
        )
    for flags in (comparisons["flags"], visits["flags"]):
        assert codes(flags) >= BY_HAND | {"left-out"}
    for page in (report.read_text(), Path("visits/report.html").read_text()):
        assert re.search(r"112\.0 <code[^>]*>by-hand", page) and "34 years, female" in page
    assert re.search(r"<td>\+\d+\.\d <code[^>]*>by-hand", report.read_text())  # Left less right.

    with pytest.warns(UserWarning, match="as it was reviewed"):
        veplab.export_runs("study/exam", bids="bids", csv="csv")
    assert validator_errors(Path("bids")) == []
    assert Path("bids/participants.tsv").read_text().split()[-2:] == ["34.0", "female"]
    untouched, (header, *_) = "study/exam/right-60min-1", Path("bids").rglob("*right*.vhdr")
    for result in (veplab.load(untouched), veplab.average(untouched), veplab.average(header)):
        person = result.summary["settings"]["person"]
        assert (person["age_years"], person["sex"]) == (34, "female")


def test_a_run_that_was_left_out_is_in_no_study_unless_it_is_named():
    batch = veplab.batch("study/exam")
    assert batch["passed_over"]["left-60min-2"] == "it was left out in review"
    with pytest.warns(UserWarning):
        veplab.export_runs("study/exam", csv="all")
        veplab.export_runs(LEFT_OUT, csv="named")
    for runs in ({row["run"] for row in batch["rows"]}, set(pd.read_csv("all/peaks.csv")["run"])):
        assert len(runs) == 3 and not any("left-60min-2" in run for run in runs)
    assert pd.read_csv("named/metrics.csv")["flags"].str.contains("left-out").tolist() == [True] * 6
    with pytest.raises(veplab.InputError, match="left out in review"):
        veplab.average([TAKE, LEFT_OUT])


def test_the_automatic_result_is_there_by_name():
    automatic = json.loads(Path(TAKE, "result.json").read_text())["conditions"][0]["peaks"]["P100"]
    expected = pytest.approx(automatic["time_ms"], abs=0.01), {"simulated"}
    assert p100_in(veplab.load(TAKE, automatic=True).summary) == expected
    assert p100_in(invoke("average", TAKE, "--automatic", "--json", "--no-report")) == expected
    invoke("export", "study/exam", "--automatic", "--csv", "csv")
    assert p100_of_peaks(pd.read_csv("csv/peaks.csv"), "exam_left-60min-1") == expected
    rows = pd.DataFrame(veplab.batch("study/exam", automatic=True)["rows"])
    assert p100_of_peaks(rows, "left-60min-1") == expected
    assert "left-60min-2" in set(rows["run"])
    assert veplab.fit_dipoles(TAKE, automatic=True).values["time_ms"] == 100


def test_a_cursor_is_not_carried_to_another_waveform():
    time_ms, flags = p100_in(veplab.average(RUN, band_hz=(1, 30)).summary)
    assert time_ms == pytest.approx(110, abs=3)
    assert {"cursors-dropped", "sweeps-left-out"} <= flags and "by-hand" not in flags


def test_a_run_averaged_into_its_own_folder_keeps_its_review_apart():
    Path(RUN, "result.json").unlink()
    invoke("average", RUN, "--no-report")
    assert "reviewed" not in p100_in(veplab.load(RUN, automatic=True).summary)[1]
    assert p100_in(veplab.load(RUN).summary) == EXPECTED[RUN]


@pytest.mark.parametrize("folder", [RUN, "perg", "steady"])
def test_all_that_was_stored_is_still_there(folder):
    stored = json.loads(Path(folder, "result.json").read_text())
    assert_holds(veplab.load(folder, automatic=True).summary, stored)


def test_a_metric_without_a_value_has_its_row_and_its_reason():
    table = veplab.average("perg").to_data_frame().query("measure == 'PERG_L'")
    assert table["metric"].tolist()[-3:] == ["N95 latency", "N95 amplitude", "N95:P50"]
    assert table["value"].isna().all() and set(table["flags"]) == {"simulated not-detected"}


def test_a_steady_response_that_was_stored_as_not_measured_has_a_row():
    stored = json.loads(Path("steady/result.json").read_text())
    stored["conditions"][0]["measures"][0] |= {
        **dict.fromkeys(("steady", "amplitude_uv", "phase_deg")),
        "outcome": "not measured",
        "reason": "15 Hz cannot be told from mains hum. Choose another rate.",
        "quantities": {},
    }
    Path("steady/result.json").write_text(json.dumps(stored))
    ((metric, flags),) = veplab.load("steady").to_data_frame()[["metric", "flags"]].values
    assert (metric, flags) == ("Amplitude at 15 Hz", "simulated mains not-measured")
