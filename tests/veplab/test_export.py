import csv
import json
import re
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import mne
import mne_bids
import numpy as np
import pytest
from bids_validation import validator_errors
from in_process import invoke
from virtual_runs import QUIET, read_sweeps, virtual_run

import veplab
from daq.errors import InputError
from daq.files import open_recording
from daq.files.options import ReadOptions
from daq.recorder import Recorder
from daq.stream import Block, Gap, StreamInfo
from veplab.averaging.stored import average_recording
from veplab.export.bids import plan_bids
from veplab.export.edf import plan_edf
from veplab.export.runs import relabelled, to_export
from veplab.export.spreadsheets import plan_csv
from veplab.results.writer import write_result
from veplab.settings import Settings

FORMULA = "=HYPERLINK(1)"
OFFSET_VOLTS = np.random.default_rng(0).normal(0.2, 5e-6, (3000, 2))


def simulated(folder, **settings):
    folder.mkdir(parents=True)
    run = virtual_run(folder, {"noise": QUIET}, sweeps=12, **settings).record()
    run.session.close()
    write_result(run.averaged(), folder)


def awkward(folder, subject="홍길동"):
    """Another lab's amplifier and markers, a gap, a break, and a recorder that was killed."""
    folder.mkdir()
    recorder = Recorder(
        folder, StreamInfo(("Oz", "=O1 à gauche, près de Oz"), ("eeg",) * 2, 250.5), {}
    )
    recorder.append(Block(0, OFFSET_VOLTS[:1000]))
    recorder.skip(Gap(1000, 100, "cable pulled"))
    recorder.append(Block(1100, OFFSET_VOLTS[1100:]))
    recorder.skip(Gap(2000, 0, "reboot"))
    for sample, code in [(400, FORMULA), (700, "7"), (1050, "7"), (1500, FORMULA), (9000, "7")]:
        recorder.stimulus(sample, code)
    recorder.close()
    for name, rest in {"raw.eeg": b"\0\0\0", "raw.vmrk": b"Mk9=Stimulus,S"}.items():
        with (folder / name).open("ab") as file:
            file.write(rest)
    settings = Settings(subject=subject, filter={"drift": "none"})
    write_result(average_recording(open_recording(folder), settings), folder)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    top = tmp_path_factory.mktemp("runs")
    simulated(top / "exam/first", subject="P-01", eye="left")
    simulated(top / "exam/second", subject="P-01", eye="left", reject={"bad_channels": ["Cz"]})
    simulated(top / "single", subject=FORMULA, stimulus={"check_deg": 0.25})
    awkward(top / "awkward")
    return top


@pytest.fixture(scope="module")
def out(runs):
    folders = [runs / name for name in ("exam", "single", "awkward", "exam/first")]
    options = [part for kind in ("bids", "csv", "edf") for part in (f"--{kind}", runs / kind)]
    assert len(invoke("export", *folders, *options, "--json")["runs"]) == 4
    return runs


def table(path, delimiter=","):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def read_back(header):
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(header), verbose="error")


def test_the_validator_finds_no_error_and_can_find_one(out, tmp_path):
    assert validator_errors(out / "bids") == []
    broken = shutil.copytree(out / "bids", tmp_path / "broken")
    next(broken.rglob("*_eeg.json")).write_text("{}")
    assert validator_errors(broken)


def test_mne_bids_reads_samples_events_and_bad_channels_back(out):
    raw = read_back(out / "bids/sub-P01/eeg/sub-P01_task-reversal_acq-left60min_run-02_eeg.vhdr")
    original = mne.io.read_raw(out / "exam/second/raw.vhdr", verbose="error")
    np.testing.assert_array_equal(raw.get_data(), original.get_data())
    assert Counter(raw.get_channel_types()) == {"eeg": 12, "misc": 1}
    assert raw.info["bads"] == ["Cz"]
    onsets = [float(row["onset_s"]) for row in read_sweeps(out / "exam/second")]
    assert raw.annotations.onset == pytest.approx(onsets)
    assert set(raw.annotations.description) == {"reversal"}


def test_gaps_and_a_cut_off_end_survive_in_bids(out):
    (header,) = (out / "bids").rglob("*task-vep*.vhdr")
    raw = read_back(header)
    assert raw.n_times == 3000
    np.testing.assert_allclose(raw.get_data(start=1100).T, OFFSET_VOLTS[1100:], rtol=1e-7)
    gaps = [note for note in raw.annotations if note["description"].startswith("BAD")]
    assert [round(note["duration"] * 250.5) for note in gaps] == [100, 0]
    events = header.with_name(header.name.replace("eeg.vhdr", "events.tsv"))
    again = open_recording(header, ReadOptions(events=events))
    assert [event.sample for event in again.events] == [400, 700, 1050, 1500]


def test_csv_holds_the_averages_and_peaks(out):
    rows = table(out / "csv/exam_first_averages.csv")
    (evoked,) = mne.read_evokeds(out / "exam/first/result-ave.fif", verbose="error")
    assert [float(row["time_ms"]) for row in rows] == list(range(-100, 401))
    assert [float(row["O2_uv"]) for row in rows] == pytest.approx(evoked.data[2] * 1e6, abs=1e-4)
    peaks = {(row["run"], row["peak"]): row for row in table(out / "csv/peaks.csv")}
    result = json.loads((out / "exam/first/result.json").read_text())
    stored, row = result["conditions"][0]["peaks"]["P100"], peaks["exam_first", "P100"]
    assert [float(row[f"time{end}_ms"]) for end in ("_low", "_high")] == stored["time_ci_ms"]
    assert (float(row["time_ms"]), row["eye"], row["subject"]) == (
        stored["time_ms"],
        "left",
        "P-01",
    )
    assert {run for run, _ in peaks} == {"exam_first", "exam_second", "single", "awkward"}


def test_no_cell_is_a_formula(out):
    cells = set()
    for path in [*(out / "csv").iterdir(), *(out / "bids").rglob("*.tsv")]:
        for row in table(path, "," if path.suffix == ".csv" else "\t"):
            cells |= {*row, *row.values()}
    assert f"'{FORMULA}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_mne_reads_the_edf_files(out):
    raw = mne.io.read_raw_edf(out / "edf/single.edf", verbose="error")
    original = mne.io.read_raw(out / "single/raw.vhdr", verbose="error")
    data = raw.get_data(stop=original.n_times)
    assert raw.ch_names == original.ch_names
    np.testing.assert_allclose(data, original.get_data(), atol=5e-9)
    assert raw.annotations.onset[:-1] == pytest.approx(original.annotations.onset)
    assert raw.annotations.description[-1] == "BAD_ACQ_SKIP"


def test_edf_keeps_gaps_offsets_and_a_fractional_rate(out):
    again = open_recording(out / "edf/awkward.edf")
    assert (again.info.rate_hz, again.info.channels) == (250.5, ("Oz", "=O1 a gauche, pr"))
    assert [(gap.start, gap.count) for gap in again.gaps] == [(1000, 100), (2000, 0)]
    assert again.samples == 3000
    assert [event.code for event in again.events] == [FORMULA, "7", "7", FORMULA]
    np.testing.assert_allclose(again.read(0, 1000), OFFSET_VOLTS[:1000], atol=1e-8)


def test_a_data_set_grows_and_keeps_what_people_added(runs, tmp_path):
    plan_bids(to_export([runs / "exam/first"]), tmp_path, session="1").write()
    (tmp_path / "participants.tsv").write_text("participant_id\tlabel\tage\nsub-P01\tP-01\t31\n")
    plan_bids(to_export([runs / "exam/second"]), tmp_path, session="1").write()
    plan_bids(relabelled(to_export([runs / "single"]), "sub-02"), tmp_path, "1").write()
    assert [list(row.values()) for row in table(tmp_path / "participants.tsv", "\t")] == [
        ["sub-P01", "P-01", "31"],
        ["sub-02", "sub-02", "n/a"],
    ]
    scans = table(tmp_path / "sub-P01/ses-1/sub-P01_ses-1_scans.tsv", "\t")
    assert [row["filename"][-15:-9] for row in scans] == ["run-01", "run-02"]


def test_two_people_do_not_become_one(runs, tmp_path):
    plan_bids(relabelled(to_export([runs / "single"]), "P 01"), tmp_path).write()
    with pytest.raises(InputError, match="'P 01' and 'P-01' would both be sub-P01"):
        plan_bids(to_export([runs / "exam"]), tmp_path)
    assert len(plan_bids(relabelled(to_export([runs / "exam"]), "P01"), tmp_path).write()) == 2


def exported_bytes(folder):
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return b"\n".join(str(p.relative_to(folder)).encode() + p.read_bytes() for p in paths).lower()


@pytest.mark.parametrize(("age", "shared"), [(93.25, "89.0"), (41.375, "41.0")])
def test_another_label_leaves_nothing_of_the_person_in_any_export(tmp_path, age, shared):
    person = {"age_years": age, "sex": "male", "acuity_right": "6/7.5"}
    folder, out = tmp_path / "Jo Smith", tmp_path / "out"
    run = virtual_run(folder, {"noise": QUIET}, sweeps=8, subject="Ward7-Bed12", person=person)
    run.at(2, command="note", text="Mr Smith is tired")
    write_result(run.record().averaged(), folder)
    veplab.export_runs(folder, subject="X01", bids=out / "a", csv=out / "b", edf=out / "c")
    for secret in ("ward7", "smith", str(age), "6/7.5"):
        assert secret.encode() in exported_bytes(folder)
        assert secret.encode() not in exported_bytes(out)
    assert table(out / "a/participants.tsv", "\t") == [
        {"participant_id": "sub-X01", "label": "X01", "age": shared, "sex": "male"}
    ]
    (header,) = out.rglob("*.vhdr")
    assert veplab.average(header).summary["conditions"] == run.result()["conditions"]


def test_a_label_that_other_programs_put_into_codes_and_names_is_replaced_too(tmp_path):
    folder, out = tmp_path / "run", tmp_path / "out"
    run = virtual_run(folder, {"noise": QUIET}, sweeps=8, subject="Bed-12", rig="bed12 cart")
    usual = run.simulator.stimulus
    run.simulator.stimulus = lambda **_: usual("BED_12/checks")
    run.record()
    for name, ours, theirs in [
        ("raw.vmrk", '"pacing": "virtual"', '"stream": "task of bed 12"'),
        ("raw.vhdr", "veplab simulator", "LSL stream Bed12-EEG"),
    ]:
        (folder / name).write_text(
            (folder / name).read_text("utf-8").replace(ours, theirs), "utf-8"
        )
    write_result(run.averaged(), folder)
    veplab.export_runs(folder, subject="X01", bids=out / "a", csv=out / "b", edf=out / "c")
    assert not re.findall(rb"bed.?12", exported_bytes(out))
    for path in (*out.rglob("*.vhdr"), *out.rglob("*.edf")):
        assert [c["name"] for c in veplab.average(path).summary["conditions"]] == ["X01/checks"]


def test_two_exports_at_once_lose_no_run_and_no_row(runs, tmp_path):
    names = ("exam/first", "exam/second", "single")
    plans = [plan_bids(to_export([runs / name]), tmp_path) for name in names]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda plan: plan.write(), plans))
    assert len(list(tmp_path.rglob("*.vhdr"))) == 3
    assert len(table(tmp_path / "participants.tsv", "\t")) == 2
    assert len(table(tmp_path / "sub-P01/sub-P01_scans.tsv", "\t")) == 2


def test_nothing_is_overwritten(out):
    found = to_export([out / "single"])
    for plan, folder, cause in [
        (plan_bids, "bids", "already in"),
        (plan_bids, "csv", "neither empty nor a BIDS data set"),
        (plan_csv, "csv", "never overwritten"),
        (plan_edf, "edf", "never overwritten"),
    ]:
        with pytest.raises(InputError, match=cause):
            plan(found, out / folder)


def test_bad_input_writes_nothing(runs, tmp_path, veplab_cli):
    averaged = shutil.copytree(
        runs / "single", tmp_path / "a", ignore=shutil.ignore_patterns("raw*")
    )
    done = veplab_cli(
        "export", averaged, "--csv", tmp_path / "o", "--edf", tmp_path / "o", status=2
    )
    assert "--csv only" in done.stderr
    assert not (tmp_path / "o").exists()
    (averaged / "result.json").write_text('{"format_version": 1}')
    with pytest.raises(InputError, match="damaged"):
        to_export([averaged])
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no run"):
        to_export([tmp_path / "empty"])


@pytest.mark.parametrize(
    ("subjects", "names"),
    [
        ({"a/first": "P01", "b/first": "P/2"}, ["P01_first", "P_2_first"]),
        ({"a/first": "", "b/first": ""}, ["a_first", "b_first"]),
        ({"P01/first": "P01"}, ["P01_first"]),
        ({"P01": "P01", "P01-2": "P02"}, ["P01", "P02_P01-2"]),
        (
            {"2027-01-01_090000": "A", "2027-01-01_100000": "B"},
            ["A_2027-01-01_090000", "B_2027-01-01_100000"],
        ),
        ({"left": "P01", "left-2": "P01", "other": "P02"}, ["left", "left-2", "other"]),
    ],
)
def test_the_names_of_exported_files_tell_people_apart(tmp_path, subjects, names):
    for folder, subject in subjects.items():
        (tmp_path / folder).parent.mkdir(exist_ok=True)
        awkward(tmp_path / folder, subject)
    assert [run.name for run in to_export([tmp_path / folder for folder in subjects])] == names
