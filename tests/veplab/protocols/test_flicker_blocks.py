"""Blocks of flicker that one marker begins: all of each is measured, and nothing beside it."""

import csv
from dataclasses import replace

import mne
import numpy as np
import pytest
from protocol_runs import measures, table
from studies import load_study

import veplab
from daq.stream import NEXT_EPOCH, Event, Gap, StreamInfo
from veplab.averaging.journal import Journal
from veplab.averaging.stored import average_recording
from veplab.averaging.timing import DisplayLag
from veplab.ledger import Stamp
from veplab.presets import load_settings

study = load_study("study_sweeps")
RATE = 250
INFO = StreamInfo(("Oz",), ("eeg",), float(RATE))
BLOCKS = [(2, 22), (32, 52), (62, 82)]


def volts(spans, hz=15.0, phases=0.5, rise_s=0.001, size=2.0, seconds=92, second=0.0):
    """A response within each span, in white noise of 6 µV."""
    times = np.arange(seconds * RATE) / RATE
    uv = np.random.default_rng(0).normal(0, 6, len(times))
    for (start, stop), phase in zip(spans, np.broadcast_to(phases, len(spans)), strict=True):
        turn, grown = 2 * np.pi * hz * (times - start), ((times - start) / rise_s).clip(0, 1)
        uv += (size * np.cos(turn + phase) + second * np.cos(2 * turn)) * grown * (times < stop)
    return uv[:, None] * 1e-6


def recording(data, starts, *others):
    events = [Event(round(s * RATE), code) for s, code in [*((s, "on") for s in starts), *others]]
    events.sort(key=lambda event: event.sample)
    return replace(study.in_memory(INFO, data, ()), events=tuple(events))


def settings(**more):
    return load_settings(None, {"steady.frequency_hz": 15, "average.events": "on", **more})


def measured(recording, **more):
    return study.stored_measure(recording, settings(**more))


def saved(folder, data, starts, duration=0):
    raw = mne.io.RawArray(data.T, mne.create_info(["Oz"], RATE, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(starts, duration, "on"))
    raw.save(path := folder / "flicker_raw.fif", verbose="error")
    return path


def test_one_marker_gives_what_one_each_second_gives_and_stays_one_row(tmp_path):
    data = volts([(2, 62)], size=0.8, seconds=62)
    each_second = measured(recording(data, range(2, 61)))
    result = veplab.average(saved(tmp_path, data, [2]), steady_hz=15, out=tmp_path / "out")
    found = measures(result)["Oz"]
    assert (found["outcome"], found["sweeps"]) == ("detected", 59)
    assert found["amplitude_uv"] == pytest.approx(each_second.amplitude.value, abs=0.04)
    assert found["amplitude_uv"] == pytest.approx(0.8, abs=0.15)
    with (result.folder / "sweeps.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert [row["marker"] for row in rows] == ["1", *["n/a"] * 58]


@pytest.mark.parametrize(
    ("spans", "others", "more"),
    [
        (BLOCKS, [], {}),
        (BLOCKS, [(stop, "off") for _, stop in BLOCKS], {}),
        (BLOCKS, [(start + 3, "Response/R 1") for start, _ in BLOCKS], {}),
        (BLOCKS, [(start + 0.004, "on") for start, _ in BLOCKS], {}),
        (BLOCKS, [], {"average.window_ms": (0, 20_000)}),
        ([(2, 12), (32, 57), (62, 87)], [], {}),
    ],
    ids=["no ends", "end markers", "key presses", "doubled markers", "window", "unequal"],
)
def test_rest_between_blocks_is_left_out(spans, others, more):
    found = measured(recording(volts(spans), [2, 32, 62], *others), **more)
    assert 53 <= found.sweeps <= 58
    assert found.amplitude.value == pytest.approx(2, abs=0.15)
    assert found.quantities["phase_1_deg"].value == pytest.approx(np.degrees(0.5), abs=5)


def test_what_the_file_says_of_a_blocks_end_holds_where_no_response_shows_it(tmp_path):
    noise, ends = volts([]), [(stop, "off") for _, stop in BLOCKS]
    lasting = measures(veplab.average(saved(tmp_path, noise, [2, 32, 62], 20), steady_hz=15))["Oz"]
    ended = measured(recording(noise, [2, 32, 62], *ends))
    assert (lasting["outcome"], lasting["p_value"]) == (
        "not detected",
        pytest.approx(ended.p_value),
    )
    assert ended.sweeps / ended.details["steady"]["spectrum_step_hz"] == pytest.approx(
        3 * 19.5, abs=1
    )


def test_blocks_that_share_no_phase_keep_their_size():
    found = measured(recording(volts(BLOCKS, phases=[0, 1.2, -0.6]), [2, 32, 62]))
    assert (found.detected, found.basis) == (True, "power")
    assert found.amplitude.value == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("starts", [[2], range(2, 91)], ids=["one marker", "each second"])
@pytest.mark.parametrize("hz", [14.985, 15.06])
def test_a_flicker_that_is_a_little_off_is_measured_where_it_is(hz, starts):
    found = measured(recording(volts([(2, 92)], hz, size=1), starts))
    assert found.frequency_hz == pytest.approx(hz, abs=0.002)
    assert found.amplitude.value == pytest.approx(1, abs=0.12)
    assert found.amplitude.label == "Amplitude at 15 Hz"


@pytest.mark.parametrize("step_s", [2, 1, 1 / 15], ids=["trials", "each second", "each period"])
def test_the_build_up_is_left_out(step_s):
    spans = [(start, start + 2 + (step_s < 2)) for start in range(2, 88, 5)]
    starts = [at for start, stop in spans for at in np.arange(start, stop - 0.01, step_s)]
    found = measured(recording(volts(spans, rise_s=0.5, size=10), starts))
    assert found.amplitude.value == pytest.approx(10, abs=0.25)


def test_flicker_that_follows_a_cue_is_measured_from_its_own_start():
    spans = [(start + 2, start + 7) for start in range(2, 88, 9)]
    found = measured(recording(volts(spans), range(2, 88, 9)))
    assert found.amplitude.value == pytest.approx(2, abs=0.15)


def test_the_time_after_the_last_trial_is_no_trial():
    assert measured(recording(volts([]), [2, 6, 10, 14, 18])).sweeps <= 6


def test_a_photodiode_times_all_of_a_block_by_its_first_edge():
    lag_s, starts = 0.04, range(2, 88, 12)
    spans = [(start + lag_s, start + 10) for start in starts]
    times = np.arange(92 * RATE) / RATE + 0.5 / RATE
    lit = sum(
        ((times - start) / (1 / RATE)).clip(0, 1) * (times < start + 0.1) for start, _ in spans
    )
    info = StreamInfo(("Oz", "light"), ("eeg", "photodiode"), float(RATE))
    found = measured(replace(recording(np.c_[volts(spans), lit], starts), info=info))
    assert found.sweeps >= 8 * 8
    assert found.quantities["phase_1_deg"].value == pytest.approx(np.degrees(0.5), abs=12)


def test_no_sweep_crosses_into_the_next_epoch():
    starts = range(0, 90, 3)
    gaps = tuple(Gap(start * RATE, 0, NEXT_EPOCH) for start in starts[1:])
    epochs = recording(volts([(s, s + 3) for s in starts], seconds=90), starts)
    averaged = average_recording(replace(epochs, gaps=gaps), settings())
    assert [row.reason for row in averaged.rows] == [None] * 30
    assert len(averaged.recipe.times) == pytest.approx(2.5 * RATE, abs=RATE / 15)


@pytest.mark.parametrize("kind", ["twice", "pooled", "epochs"])
def test_no_sample_is_in_two_sweeps(kind):
    marked = load_study("steady_state").marked_at_random(recording(volts([]), []), 0, 0.5, kind)
    found = measured(marked, **{"average.events": "a,b" if kind == "pooled" else "a"})
    assert found.outcome == "not detected"
    assert 45 < found.sweeps / found.details["steady"]["spectrum_step_hz"] < 92


def test_a_live_run_on_other_peoples_markers_is_stored_whole_and_a_blink_costs_one_sweep():
    data = volts(BLOCKS)
    data[10 * RATE : 10 * RATE + 20] += 400e-6
    stamps = [Stamp(number, "on", at * RATE, ()) for number, (at, _) in enumerate(BLOCKS, 1)]
    journal = Journal("", settings(), INFO, DisplayLag(), stamps, refused={3: "paused"})
    averaged = average_recording(recording(data, [2, 32, 62]), settings(), journal)
    condition = averaged.tallies["on"].condition()
    assert (condition.accepted, condition.rejected) == (37, {"amplitude": 1, "paused": 1})
    assert condition.measures[0].amplitude.value == pytest.approx(2, abs=0.2)


def test_only_flicker_may_have_a_window_beyond_ten_seconds():
    with pytest.raises(veplab.InputError, match="--steady-hz"):
        load_settings(None, {"average.window_ms": (0, 60_000)})


def test_each_harmonic_has_its_own_verdict_and_each_estimate_its_own_name(tmp_path):
    for name, phases in (("locked", 0), ("free", [0, 2, 4])):
        (tmp_path / name).mkdir(parents=True)
        saved(
            tmp_path / name,
            volts(BLOCKS, phases=phases, second=2 * (name == "locked")),
            [2, 32, 62],
        )
    veplab.batch(tmp_path, steady_hz=15, out=tmp_path / "out")
    rows = [row for row in table(tmp_path / "out" / "measures.csv") if row["unit"] == "uV"]
    assert {row["quantity"]: (row["basis"], row["outcome"]) for row in rows} == {
        "Amplitude at 15 Hz": ("phase", "detected"),
        "Amplitude at 30 Hz": ("phase", "detected"),
        "Amplitude at 45 Hz": ("phase", "not detected"),
        "Amplitude by power at 15 Hz": ("power", "detected"),
        "Amplitude by power at 30 Hz": ("power", "not detected"),
        "Amplitude by power at 45 Hz": ("power", "not detected"),
    }
    assert all((float(row["p_value"]) < 0.01) == (row["outcome"] == "detected") for row in rows)
