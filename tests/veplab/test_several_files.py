"""Several files of one person together, and a folder of people in one table."""

import shutil

import numpy as np
import pytest
from flag_codes import codes
from in_process import invoke
from made_up_sweeps import by_columns, continuous, found, write
from protocol_runs import table
from virtual_runs import QUIET, virtual_run

import veplab


def person(path, peak_ms=100, names=("Oz", "O1"), rate_hz=250, marked=True):
    uv, samples = continuous((peak_ms,), seed=list(path.name.encode()))
    path.parent.mkdir(parents=True, exist_ok=True)
    channels = {name: uv * (1 if name == "Oz" else -1) for name in names}
    marks = {"marker": np.isin(np.arange(len(uv)), samples) * 1} if marked else {}
    return by_columns(path, time=np.arange(len(uv)) / rate_hz, **channels, **marks)


def p100s(rows):
    return {
        r["run"]: (int(r["accepted"]), round(float(r["time_ms"]), -1))
        for r in rows
        if r["peak"] == "P100"
    }


def test_files_are_averaged_together_by_their_channels_names(tmp_path):
    one, other = person(tmp_path / "a.csv"), person(tmp_path / "b.csv", names=("O1", "Cz", "Oz"))
    assert found([one, other]) == {"1": (40, 100)}
    assert "gaps" not in codes(veplab.average([one, other]).summary["flags"])
    for second, words in (
        (one, "given twice"),
        (shutil.copy(one, tmp_path / "copy.csv"), "given twice, as a.csv and as copy.csv"),
        (person(tmp_path / "c.csv", names=("Oz",)), "lacks a channel"),
        (person(tmp_path / "d.csv", rate_hz=500), "500 samples a second"),
    ):
        with pytest.raises(veplab.InputError, match=words):
            veplab.average([one, second])


@pytest.mark.parametrize(
    "timing", [{"source": "photodiode"}, {"source": "marker", "display_lag_ms": 30}]
)
def test_runs_keep_their_own_timing_and_two_eyes_are_not_mixed(tmp_path, timing):
    for seed, eye in enumerate(("left", "left", "right")):
        scenario = {"seed": seed, "noise": QUIET, "display": {"lag_ms": 30}}
        virtual_run(tmp_path / str(seed), scenario, sweeps=6, eye=eye, timing=timing).record()
    summary = veplab.average([tmp_path / "0", tmp_path / "1"]).summary
    assert (summary["conditions"][0]["accepted"], summary["simulated"]) == (12, True)
    assert summary["conditions"][0]["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=1.5)
    assert summary["timing"]["method"] != "uncorrected"
    with pytest.raises(veplab.InputError, match="differ in their eye"):
        veplab.average([tmp_path / "0", tmp_path / "2"])


@pytest.mark.parametrize(
    "invert, sensor, words", [(True, "photodiode", "polarity"), (False, "not-connected", "line up")]
)
def test_runs_whose_sweeps_would_cancel_or_smear_are_not_mixed(tmp_path, invert, sensor, words):
    virtual_run(tmp_path / "0", {"seed": 0}, sweeps=6).record()
    scenario = {"seed": 1, "photodiode": {"input": sensor}}
    virtual_run(tmp_path / "1", scenario, sweeps=6, average={"invert": invert}).record()
    with pytest.raises(veplab.InputError, match=words):
        veplab.average([tmp_path / "0", tmp_path / "1"])


def test_a_folder_gives_one_table_and_a_bad_file_stops_no_other(tmp_path):
    for name, peak_ms in (("ann/1.csv", 100), ("ann/2.csv", 100), ("=bo.csv", 130)):
        person(tmp_path / "all" / name, peak_ms)
    (tmp_path / "all" / "a broken.edf").write_bytes(b"0       cut off")
    printed = invoke(
        "batch", tmp_path / "all", "--out", tmp_path / "all" / "out", "--json", status=1
    )
    rows = table(tmp_path / "all" / "out" / "measures.csv")
    assert p100s(rows) == {"'=bo.csv": (20, 130), "ann/1.csv": (20, 100), "ann/2.csv": (20, 100)}
    assert (
        [row["run"] for row in rows if row["error"] != "n/a"]
        == [*printed["failed"]]
        == ["a broken.edf"]
    )
    assert "microvolts were assumed" in rows[0]["warnings"]
    assert veplab.load(tmp_path / "all" / "out" / "ann_1_csv").evokeds["1"].nave == 20
    again = veplab.batch(tmp_path / "all", pool=True, pattern="*.csv")
    assert (p100s(again["rows"]), again.status) == ({"all": (20, 130), "ann": (40, 100)}, 0)
    with pytest.raises(veplab.InputError, match="veplab batch"):
        veplab.average(tmp_path / "all")


def test_a_bids_set_is_read_with_its_events_and_bad_channels(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    person(tmp_path / "derivatives" / "sub-01" / "sub-01_task-vep_eeg.csv")
    for stem in ("sub-01_task-vep_run-1", "sub-01_task-vep_run-2", "sub-02_task-vep_run-1"):
        folder = person(tmp_path / stem[:6] / "eeg" / f"{stem}_eeg.csv").parent
        events = [(sample / 250, 0, "checks") for sample in continuous()[1]]
        write(folder / f"{stem}_events.tsv", [("onset", "duration", "trial_type"), *events], "\t")
        write(
            folder / f"{stem}_channels.tsv",
            [("name", "type", "status"), ("O1", "EEG", "bad")],
            "\t",
        )
    rows = veplab.batch(tmp_path, pool=True)["rows"]
    assert p100s(rows) == {"sub-01_task-vep": (40, 100), "sub-02_task-vep": (20, 100)}
    assert {(row["subject"], row["condition"]) for row in rows} == {
        ("01", "checks"),
        ("02", "checks"),
    }
    assert "O1 is bad" in rows[0]["warnings"] and "bad-channel" in rows[0]["flags"]
