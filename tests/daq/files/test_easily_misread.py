"""Made-up files in the manner of other people's, each of which is easy to misread.

The true P100 is at 100 ms, and at 130 ms in a second condition.
"""

import tarfile
from pathlib import Path

import pytest
from made_up_sweeps import found

import veplab
from daq.errors import InputError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    with tarfile.open(Path(__file__).with_name("easily_misread.tar.xz")) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture(autouse=True)
def _in_the_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


MEASURED = [
    ("biopac_text/min.txt", {}, {"5": (14, 100)}),
    ("biopac_text/sec.txt", {}, {"5": (14, 100)}),
    ("brainvision_segments/seg.vhdr", {}, {"Stimulus/S  1": (20, 100)}),
    ("emotiv_marker_value/headset.csv", {"unit": "uV"}, {"11": (10, 100), "12": (10, 130)}),
    ("epochs_long_table/one.csv", {}, {"left": (20, 100)}),
    ("epochs_long_table/two.csv", {"rate_hz": 250}, {"left": (10, 100), "right": (10, 100)}),
    ("fieldtrip_trials/trials.mat", {}, {"sweep": (20, 100)}),
    ("fieldtrip_trials/trials.mat", {"start_ms": -90}, {"sweep": (20, 110)}),
    ("housekeeping_as_eeg/dry.csv", {}, {"1": (12, 100)}),
    ("idle_trigger_noise/idle.edf", {"events": ["1"]}, {"1": (40, 100)}),
    ("labchart_text/plain.txt", {}, {"reversal": (14, 100)}),
    ("labchart_text/with_units.txt", {}, {"reversal": (14, 100)}),
    ("misc_eog_scaled/misc_raw.fif", {}, {"reversal": (10, 100)}),
    ("openvibe_joined_codes/signal.csv", {"events": ["33025"]}, {"33025": (18, 100)}),
    ("sweeps_as_columns/average.csv", {}, {"average": (1, 100)}),
    ("sweeps_as_columns/result_and_trials.csv", {}, {"sweep": (20, 100)}),
    ("sweeps_as_columns/sweeps.csv", {}, {"sweep": (20, 100)}),
    ("sweeps_as_columns/sections.csv", {"start_ms": -50}, {"average": (1, 100)}),
    (
        "time_origin_ignored/excerpt.csv",
        {"events_file": "time_origin_ignored/events.csv"},
        {"reversal": (30, 100)},
    ),
    ("trigger_lines_pooled/lines.csv", {}, {"trigger1": (12, 100), "trigger2": (12, 130)}),
    ("trigger_lines_pooled/lines_raw.fif", {}, {"DIN1": (12, 100), "DIN2": (12, 130)}),
    ("trigger_lines_pooled/lines_raw.fif", {"event_column": "DIN2"}, {"1": (12, 130)}),
    ("unlisted_formats/box.wav", {"unit": "0.025uV"}, {"1": (10, 100)}),
]


@pytest.mark.parametrize(("name", "options", "expected"), MEASURED)
def test_the_sweeps_and_the_peak_are_the_true_ones(name, options, expected):
    assert found(name, **options) == expected


READ = {
    "biopac_text/sec.txt": {"channels": ["Oz", "Trigger"], "samples": 2000, "rate_hz": 250},
    "housekeeping_as_eeg/dry.csv": {"kinds": ["eeg", "trigger"] + ["misc"] * 4},
    "labchart_text/no_comments.txt": {"channels": ["Oz", "O1"], "rate_hz": 400, "events": {}},
    "marker_rows/band.csv": {"rate_hz": 256, "samples_lost": 0, "events": {"/Marker/1": 7}},
    "pause_changes_time_unit/blocks.csv": {"rate_hz": 250, "gaps": 1},
}


@pytest.mark.parametrize("name", READ)
def test_what_is_read(name):
    info = veplab.info(name)
    assert {key: info[key] for key in READ[name]} == READ[name]


def test_rows_of_markers_cost_no_sweep():
    (condition,) = veplab.average("marker_rows/band.csv", channel="TP9").summary["conditions"]
    assert (condition["accepted"], condition["rejected"]) == (7, {})


def test_an_option_that_a_format_cannot_use_is_not_dropped_in_silence():
    warnings = veplab.info("brainvision_segments/seg.vhdr", start_ms=0)["warnings"]
    assert any("--start" in each and "not used" in each for each in warnings)


def test_samples_along_rows():
    info = veplab.info("samples_along_rows/wide.csv", rate_hz=250)
    assert (len(info["channels"]), info["samples"]) == (2, 2750)


@pytest.mark.parametrize(("name", "cause"), [("visit.mff", "EGI"), ("visit.EEG", "Nihon Kohden")])
def test_a_stub_is_refused_by_its_formats_name(name, cause):
    with pytest.raises(InputError, match=cause):
        veplab.info(f"unlisted_formats/{name}")
