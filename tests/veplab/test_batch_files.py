"""A batch goes by what a file holds, and accounts for everything in its folder."""

import mne
import numpy as np
import pytest
from made_up_sweeps import by_columns, continuous, write

import veplab

UV, SAMPLES = continuous()


def table(path, marked=True):
    path.parent.mkdir(parents=True, exist_ok=True)
    marks = {"marker": np.isin(np.arange(len(UV)), SAMPLES) * 1} if marked else {}
    return by_columns(path, time=np.arange(len(UV)) / 250, Oz=UV, **marks)


def averaged(answer):
    assert not answer["failed"]
    return {row["run"]: row["accepted"] for row in answer["rows"]}


@pytest.mark.parametrize("options", [{}, {"rate_hz": 250}])
def test_recordings_that_are_named_like_companions_are_averaged(tmp_path, options):
    raw = mne.io.RawArray([UV * 1e-6], mne.create_info(["Oz"], 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(np.divide(SAMPLES, 250), 0, "checks"))
    raw.export(tmp_path / "P01_with_markers.edf", verbose="error")
    raw.save(tmp_path / "P02-events.fif", verbose="error")
    table(tmp_path / "P03_32_channels.csv")
    table(tmp_path / "P04.csv", marked=False)
    events = [(sample / 250, 0, 1) for sample in SAMPLES]
    write(tmp_path / "P04_events.csv", [("onset", "duration", "value"), *events])
    write(tmp_path / "markers.csv", [("time", "duration", "marker"), *events])
    write(tmp_path / "participants.tsv", [("id", "age"), ("P01", 30), ("P02", 40)], "\t")
    mne.write_events(tmp_path / "P05-eve.fif", np.array([[100, 0, 1], [200, 0, 1]]))
    answer = veplab.batch(tmp_path, **options)
    names = ("P01_with_markers.edf", "P02-events.fif", "P03_32_channels.csv", "P04.csv")
    assert averaged(answer) == dict.fromkeys(names, 20)
    others = {"P04_events.csv", "markers.csv", "participants.tsv", "P05-eve.fif"}
    assert set(answer["passed_over"]) == others
    assert all(name in answer.text for name in others)


def test_no_neighbour_hides_a_recording_and_whatever_is_left_is_named(tmp_path):
    veplab.average(table(tmp_path / "ann/visit.csv"), out=tmp_path / "ann", report=False)
    table(tmp_path / "bo/measures.csv")
    table(tmp_path / "ann/dipole/dipole-fit.csv").with_name("dipole.html").touch()
    (tmp_path / "ann/dipole/dipole.json").write_text('{"format_version": 1, "analysis": "dipole"}')
    for name in (".cy.csv", "di.rec", "1/2/3/4/5/6/7/ed.csv"):
        table(tmp_path / name)
    answer = veplab.batch(tmp_path)
    assert averaged(answer) == {"ann/visit.csv": 20, "bo/measures.csv": 20}
    assert {".cy.csv", "di.rec", "1/2/3/4/5/6/7", "ann/sweeps.tsv"} <= set(answer["passed_over"])
