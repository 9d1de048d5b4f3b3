"""What is EEG, and where the events are, in files that do not say so plainly."""

import mne
import numpy as np
import pytest
from in_process import invoke
from made_up_sweeps import assumed, by_columns, continuous, found, write

import veplab
from daq.files import open_recording

UV, SAMPLES = continuous((100, 130))
ROWS, RNG = np.arange(len(UV)), np.random.default_rng(5)
TIMES = ROWS / 250


def at_events(values, rest=0, samples=SAMPLES):
    column = np.full(len(UV), rest, object)
    column[samples] = np.resize(values, len(samples))
    return column


MARKS = at_events([1, 2])
BOTH = {"1": (10, 100), "2": (10, 130)}
NO_EEG = {
    "a counter that wraps": ROWS % 128,
    "a clock in odd steps": np.cumsum(RNG.integers(1, 9, len(UV))),
    "contact quality": RNG.integers(0, 5, len(UV) // 125).repeat(125),
    "a stimulus's size": RNG.uniform(0, 900, len(UV) // 125).repeat(125),
    "a status bit": RNG.integers(0, 2, len(UV)) * 4096,
    "a constant": np.full(len(UV), 3.7),
    "a reading now and then": at_events([512.5, 498.1], ""),
    "restless whole numbers": RNG.integers(0, 1000, len(UV)),
}


@pytest.mark.parametrize("name", NO_EEG)
def test_a_column_is_judged_by_its_values_and_the_user_can_overrule_that(tmp_path, name):
    other = RNG.normal(0, 3, len(UV))
    path = by_columns(
        tmp_path / "a.csv", time=TIMES, Zq=NO_EEG[name], Oz=UV, Left=other, marker=MARKS
    )
    assert veplab.info(path)["kinds"] == ["misc", "eeg", "eeg"]
    assert "'Zq'" in assumed(path)["--channel-kind"]
    assert found(path) == BOTH
    assert veplab.info(path, kinds={"zq": "eeg", "Left": "eog"})["kinds"] == ["eeg", "eeg", "eog"]


def test_an_electrode_stays_one_when_it_is_dead_or_all_are_coarse(tmp_path):
    path = by_columns(tmp_path / "a.csv", time=TIMES, O1=0 * UV, A=UV.round(), B=UV[::-1].round())
    assert veplab.info(path, unit="uV")["kinds"] == ["eeg"] * 3


@pytest.mark.parametrize("values", [(UV * 4 + 512).round(), UV * 1e4 + 0.5], ids=["counts", "huge"])
def test_numbers_that_cannot_be_known_for_microvolts_need_their_unit(tmp_path, values):
    path = by_columns(tmp_path / "a.csv", time=TIMES, Oz=values, event=MARKS)
    with pytest.raises(veplab.InputError, match="--unit"):
        veplab.average(path)


def test_eog_that_is_typed_misc_keeps_its_volts():
    blinks = np.convolve(at_events([150, 0]).astype(float), np.hanning(50))[: len(UV)]
    info = mne.create_info(["Oz", "VEOG", "STI"], 250, ["eeg", "misc", "stim"])
    raw = mne.io.RawArray([UV * 1e-6, (blinks + UV) * 1e-6, MARKS > 0], info, verbose="error")
    assert veplab.average(raw).summary["conditions"][0]["rejected"] == {"blink": 10}


def test_an_idle_trigger_input_gives_no_events_and_says_so(tmp_path):
    path = by_columns(
        tmp_path / "a.csv", time=TIMES, Oz=UV, Trigger=RNG.normal(0, 3, len(UV)), event=MARKS
    )
    assert found(path) == BOTH
    assert any("no two distinct levels" in each for each in veplab.info(path)["warnings"])


def test_separate_trigger_lines_are_separate_conditions_unless_they_are_one_line(tmp_path):
    one, other = (at_events(1, samples=SAMPLES[start::2]) for start in (0, 1))
    path = by_columns(tmp_path / "a.csv", time=TIMES, Oz=UV, DIN1=one, DIN2=other)
    assert found(path) == {"DIN1": (10, 100), "DIN2": (10, 130)}
    assert found(path, event_column="DIN2") == {"1": (10, 130)}
    assert found(by_columns(path, time=TIMES, Oz=UV, TTL1=one, TTL2=one)) == {"1": (10, 100)}
    assert found(by_columns(path, time=TIMES, Oz=UV, TTL1=one, TTL2=2 * other)) == BOTH


def test_a_markers_value_goes_before_its_number_and_its_type(tmp_path):
    index, kind, value = (at_events(each, "") for each in (np.arange(1, 21), 1, [1, 2]))
    path = by_columns(
        tmp_path / "a.csv", time=TIMES, Oz=UV, EventIndex=index, EventType=kind, EventValue=value
    )
    assert (found(path), veplab.info(path)["channels"]) == (BOTH, ["Oz"])
    assert "column EventValue" in assumed(path)["--event-column"]


@pytest.mark.parametrize("joint", ":;|+")
def test_codes_that_came_at_one_sample_are_parted(tmp_path, joint):
    path = by_columns(
        tmp_path / "a.csv", time=TIMES, Oz=UV, event=at_events(["1", "2", f"9{joint}1", "2"], "")
    )
    assert found(path, events=["1", "2"]) == BOTH


@pytest.mark.parametrize("place", ["in its place", "at the end", "in a lost sample's place"])
def test_a_row_that_holds_only_a_marker_is_no_sample(tmp_path, place):
    rows = [[time, uv, ""] for time, uv in zip(TIMES, UV, strict=True)]
    for sample in SAMPLES[::-1]:
        marker = [TIMES[sample] - 0.001, "", MARKS[sample]]
        if place == "in a lost sample's place":
            rows[sample][1:] = marker[1:]
        else:
            rows.insert(sample if place == "in its place" else len(UV), marker)
    info = veplab.info(path := write(tmp_path / "a.csv", [["time", "Oz", "marker"], *rows]))
    assert (info["rate_hz"], info["samples"], info["gaps"]) == (250, len(UV), 0)
    if place == "in a lost sample's place":
        assert [event.sample for event in open_recording(path).events] == list(SAMPLES)
    else:
        assert found(path) == BOTH


@pytest.mark.parametrize(
    ("origin", "column"), [(0.02, "time_s"), (2.02, "time_s"), (1.7e9, "onset"), (5e4, "timestamp")]
)
def test_events_on_the_recordings_own_clock_are_not_shifted_by_its_origin(tmp_path, origin, column):
    path = by_columns(tmp_path / "a.csv", timestamp=TIMES + origin, Oz=UV)
    events = by_columns(
        tmp_path / "e.csv", **{column: TIMES[SAMPLES] + origin}, type=MARKS[SAMPLES]
    )
    assert found(path, events_file=events) == BOTH
    assert "same clock" in assumed(path, events_file=events)["--event-clock"]
    by_columns(events, time_s=TIMES[SAMPLES], type=MARKS[SAMPLES])
    assert found(path, events_file=events, event_clock="start") == BOTH


def test_a_long_pause_does_not_change_the_unit_of_time(tmp_path):
    info = veplab.info(by_columns(tmp_path / "a.csv", time=TIMES + 300 * (ROWS > 1000), Oz=UV))
    assert (info["rate_hz"], info["gaps"]) == (250, 1)


def test_info_lists_its_assumptions_and_draws_what_it_read(tmp_path):
    path = by_columns(
        tmp_path / "a.csv", time=TIMES, Oz=UV, **{"$n_{": ROWS, "Q": UV}, marker=MARKS
    )
    arguments = ["--draw", tmp_path / "a.png", "--seconds", 0.3, "--channel-kind", "Q", "misc"]
    told = invoke("info", path, *arguments).partition("Assumed")[2]
    assert all(f"\n  {name} " in told for name in ("--rate", "--unit", "--event-column"))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_has_each_channel_and_the_first_event_however_late(tmp_path):
    from daq.files import open_recording
    from veplab.report.glance import glance_figure

    recording = open_recording(
        by_columns(tmp_path / "a.csv", time=TIMES, Oz=UV, Q=ROWS, marker=MARKS)
    )
    early, late = glance_figure(recording, 0.3).axes
    assert [label.get_text()[:7] for label in early.get_yticklabels()] == ["Oz (eeg", "Q (misc"]
    assert [(text.get_text(), text.get_position()[0]) for text in late.texts] == [("1", 0.5)]
