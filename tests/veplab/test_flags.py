"""Flags: the manual lists their codes, and they go with their numbers."""

import json
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from flag_codes import codes
from virtual_runs import QUIET, virtual_run

import veplab
from veplab.results.migration import summary_of
from veplab.serve.views import average_message

ROOT = Path(__file__).parents[2]


def test_the_manual_lists_every_code_and_no_other():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "veplab").rglob("*.py"))
    used = set(re.findall(r'Flag\(\s*"([\w-]+)"', source))
    for name in (
        "dsp/peaks.py",
        "dsp/finished.py",
        "dsp/peak_tracker.py",
        "veplab/protocols/perg.py",
    ):
        text = (ROOT / name).read_text("utf-8")
        used |= set(re.findall(r'(?:\{\s*|, |hints\[)"([a-z-]+)"(?:\]|: (?:f?"|[a-zL]))', text))
    used -= {"pattern", "components"}  # Of a preset.
    table = (ROOT / "docs/results.md").read_text("utf-8").split("## Flags")[1].split("\n## ")[0]
    listed = {
        code
        for cell in re.findall(r"^\| (.*?) \|", table, re.M)
        for code in re.findall("`(.*?)`", cell)
    }
    assert listed == used


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With no photodiode, a peak placed while it recorded, and a dead electrode."""
    faults = [{"kind": "electrode-loss", "at_s": 0, "duration_s": 999, "channel": "O2"}]
    settings = {"sweeps": 30, "timing": {"source": "marker"}, "peaks": {"further": ["O2"]}}
    run = virtual_run(
        tmp_path_factory.mktemp("flags") / "run", {"noise": QUIET, "faults": faults}, **settings
    )
    run.at(10, command="cursor", peak="P100", time_ms=115)
    return run.record()


def test_the_live_messages_have_the_flags_of_the_stored_result(run):
    status, stored = run.session.status, run.result()
    message = average_message(status, run.session.averages)
    expected = {"simulated", "lag-uncorrected", "by-hand", "rests-on-cursor", "not-measured"}
    for values in (status, message, stored):
        assert codes(values["flags"]) >= expected | {"bad-channel"}
        assert {(f["measure"], f["metric"]) for f in values["flags"] if f["code"] == "by-hand"} == {
            ("Oz", "P100 latency"),
            ("Oz", "P100 amplitude"),
        }


def test_a_flag_qualifies_only_its_own_rows(run):
    table = veplab.average(run.folder).to_data_frame().set_index(["measure", "metric"])
    flags = table["flags"].str.split().map(set)
    assert [row for row, own in flags.items() if "by-hand" in own] == [
        ("Oz", "P100 latency"),
        ("Oz", "P100 amplitude"),
    ]
    assert [row for row, own in flags.items() if "rests-on-cursor" in own] == [
        ("Oz", "N145 amplitude")
    ]
    assert flags.map(lambda own: "not-measured" in own).tolist() == [False] * 6 + [True] * 6
    assert table["value"].isna().tolist() == [False] * 6 + [True] * 6


def test_a_result_is_the_same_once_it_is_stored_and_read(run):
    stored = json.loads(json.dumps(run.result()))
    assert summary_of(stored).as_json() == stored
    without_codes = {name: value for name, value in stored.items() if name != "flags"}
    assert summary_of(without_codes).as_json() == stored


def test_a_run_that_had_rejections_does_not_say_that_all_were_accepted(tmp_path):
    run = virtual_run(tmp_path / "run", {"noise": {"blinks_per_minute": 40}}, sweeps=20).record()
    assert run.session.status["rejected"] and "All" not in run.ending.message


def test_exports_of_inverted_leads_have_the_polarity_of_the_result(tmp_path):
    scenario = {"noise": QUIET, "response": {"inverted": True}}
    run = virtual_run(tmp_path / "run", scenario, sweeps=20, subject="a", average={"invert": True})
    result = veplab.average(run.record().folder, out=run.folder, report=False)
    header, edf = veplab.export_runs(run.folder, bids=tmp_path / "bids", edf=tmp_path / "edf")
    assert header.with_suffix(".eeg").read_bytes() == (run.folder / "raw.eeg").read_bytes()
    for path in (header, edf):
        raw = mne.io.read_raw(path, preload=True, verbose="error")
        events, _ = mne.events_from_annotations(raw, regexp=".*reversal", verbose="error")
        evoked = mne.Epochs(raw, events, tmin=-0.1, tmax=0.3, verbose="error").average(["Oz"])
        assert evoked.get_peak(tmin=0.09, tmax=0.11, return_amplitude=True)[2] > 3e-6
    pd.testing.assert_frame_equal(
        veplab.average(header).to_data_frame().drop(columns="run"),
        result.to_data_frame().drop(columns="run"),
    )
    again = veplab.average(edf, settings={"timing.source": "marker"}).evokeds["reversal"]
    assert np.corrcoef(again.data[0], result.evokeds["reversal"].data[0])[0, 1] > 0.98
