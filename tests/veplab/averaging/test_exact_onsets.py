"""An onset between two samples is kept there, and one on whole samples is in the budget."""

import edfio
import mne
import numpy as np
import pytest
from eeglabio.raw import export_set
from saved_recordings import xdf_chunk, xdf_stream
from waves import REVERSAL, summit, wave

from daq.files import open_recording
from daq.files.options import ReadOptions
from veplab.averaging.stored import average_recording
from veplab.settings import Settings

RATE = 128
TIMES = np.arange(20 * RATE) / RATE
P100_MS = summit(REVERSAL, 1, 0.08, 0.12)[0] * 1e3


def volts(onsets):
    noise = np.random.default_rng(0).normal(0, 1e-6, len(TIMES))
    return sum(wave(TIMES - onset) for onset in onsets) + noise


def edf(path, onsets, annotated=True):
    notes = [edfio.EdfAnnotation(onset, None, "go") for onset in onsets if annotated]
    signal = edfio.EdfSignal(volts(onsets) * 1e6, RATE, label="Oz", physical_dimension="uV")
    edfio.Edf([signal], annotations=notes).write(path)


def fif(path, onsets):
    raw = mne.io.RawArray([volts(onsets)], mne.create_info(["Oz"], RATE, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 0, "go")).save(path, verbose="error")


def eeglab(path, onsets):
    notes = [["go"] * len(onsets), onsets, np.zeros(len(onsets))]
    export_set(str(path), volts(onsets)[None], RATE, ["Oz"], annotations=notes)


def xdf(path, onsets, stated_hz=RATE):
    path.write_bytes(
        b"XDF:"
        + xdf_chunk(1, b"<info><version>1.0</version></info>")
        + xdf_stream(2, "Task", "Markers", 100 + onsets, ["go"] * len(onsets))
        + xdf_stream(
            1, "Amp", "EEG", 100 + TIMES, volts(onsets)[:, None] * 1e6, stated_hz, 0, ["Oz"]
        )
    )


def table(path, onsets):
    edf(path, onsets, annotated=False)
    rows = "".join(f"{onset:.5f}\tgo\n" for onset in onsets)
    path.with_name(f"{path.stem}_events.tsv").write_text(f"onset\ttype\n{rows}")


def measured(path):
    averaged = average_recording(open_recording(path, ReadOptions()), Settings())
    peak = averaged.tallies["go"].condition().measures[0].main
    return peak.time_ms, averaged.onsets.summary().budget


WRITERS = {"a.edf": edf, "a_raw.fif": fif, "a.set": eeglab, "a.xdf": xdf, "b.edf": table}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("fraction", [0.45, -0.4])
def test_onsets_that_would_all_round_one_way_leave_the_peak_in_place(tmp_path, name, fraction):
    WRITERS[name](tmp_path / name, 2 + fraction / RATE + np.arange(32) / 2)
    time_ms, budget = measured(tmp_path / name)
    assert time_ms == pytest.approx(P100_MS, abs=1)
    assert not budget.includes


def test_a_rate_that_the_stamps_belie_is_not_used(tmp_path):
    xdf(tmp_path / "a.xdf", 2 + np.arange(32) / 2, stated_hz=RATE * 1.019)
    assert measured(tmp_path / "a.xdf")[0] == pytest.approx(P100_MS, abs=1)


def test_events_on_whole_samples_are_in_the_budget(tmp_path):
    edf(tmp_path / "a.edf", 2 + np.arange(32) / 2)
    budget = measured(tmp_path / "a.edf")[1]
    assert budget.range_text == "-3.9 to +7.8"
    assert "whole samples" in budget.statement
