"""A run's raw files give its result again, and nothing that no longer holds."""

import numpy as np
import pytest
from flag_codes import codes
from virtual_runs import QUIET, virtual_run

from daq.errors import InputError
from daq.files import open_recording
from daq.files.options import ReadOptions
from daq.stream import DEFAULT_MONTAGE
from veplab.averaging.conditions import Conditions
from veplab.averaging.journal import open_journal
from veplab.averaging.stored import average_recording
from veplab.presets import load_settings
from veplab.results.writer import summarise


def again(folder, reading=None, **changes):
    recording = open_recording(folder, reading or ReadOptions())
    journal = open_journal(recording, reading)
    settings = load_settings(None, changes, journal.settings)
    return summarise(average_recording(recording, settings, journal))[0].as_json()


def p100(result):
    return result["conditions"][0]["peaks"]["P100"]


@pytest.mark.parametrize("timing", [{}, {"source": "marker", "display_lag_ms": 30}])
def test_markers_are_corrected_and_may_be_given_back_as_events(tmp_path, timing):
    scenario = {"noise": QUIET, "display": {"lag_ms": 30}}
    run = virtual_run(tmp_path, scenario, sweeps=20, timing=timing).record()
    samples = [event.sample for event in open_recording(tmp_path).events]
    assert len(samples) > 20
    np.testing.assert_allclose(np.diff(samples), 500, atol=2)
    table = tmp_path / "events.tsv"
    table.write_text(
        "onset\tduration\ttrial_type\n" + "".join(f"{s / 1e3}\t0\tx\n" for s in samples[:20])
    )
    result = again(tmp_path, ReadOptions(events=table))
    assert result["simulated"]
    assert p100(result)["time_ms"] == pytest.approx(p100(run.result())["time_ms"], abs=0.55)


def test_names_and_codes_that_mean_something_elsewhere_change_nothing(tmp_path):
    names = [*DEFAULT_MONTAGE[:8], "ECG", "Trig", "Photo", "Status"]
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=8, device={"channels": names})
    usual = run.simulator.stimulus
    run.simulator.stimulus = lambda **_: usual("bad_face")
    averaged = run.record().averaged()
    assert (averaged.bad, averaged.recording.gaps) == ({}, ())
    assert averaged.tallies["bad_face"].average.count == 8


def test_a_cursor_holds_only_for_the_waveform_that_it_was_placed_on(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=20)
    run.at(8, command="cursor", time_ms=250)
    assert p100(run.record().result())["time_ms"] == 250
    other = again(tmp_path, **{"average.window_ms": (-50, 220)})
    assert p100(other)["placed_by"] == "search"
    assert "cursors-dropped" in codes(other["flags"])
    (short,) = again(tmp_path, **{"average.window_ms": (-100, 20)})["conditions"][0]["measures"]
    assert (short["outcome"], "too short" in short["reason"]) == ("not measured", True)


def test_a_short_run_is_stored_with_the_timing_that_it_had(tmp_path):
    for seed in range(8):
        scenario = {"seed": seed, "noise": QUIET, "photodiode": {"missing": 0.25}}
        run = virtual_run(tmp_path / str(seed), scenario, sweeps=2).record()
        assert run.result()["timing"]["method"] == run.session.status["timing"]["method"]
        assert run.averaged().rows == sorted(run.live_rows, key=lambda row: row.stamp.number)


def test_a_newer_format_and_a_damaged_journal_are_named(tmp_path):
    virtual_run(tmp_path, {"noise": QUIET}, sweeps=2).record()
    with (tmp_path / "raw.vmrk").open("a") as markers:
        markers.write("; veplab {oops\n")
    with pytest.raises(InputError, match="damaged"):
        again(tmp_path)
    header = tmp_path / "raw.vhdr"
    header.write_bytes(header.read_bytes().replace(b'"format_version": 1', b'"format_version": 2'))
    with pytest.raises(InputError, match="Upgrade veplab"):
        again(tmp_path)


def test_live_codes_match_as_a_files_do():
    conditions = Conditions(["1,2", "Stimulus/S  1", "Left", "left"])
    assert conditions.of("S  1") == ("1,2", "Stimulus/S  1")
    assert [conditions.of(code) for code in ("2", "left", "3")] == [("1,2",), ("left",), ()]
