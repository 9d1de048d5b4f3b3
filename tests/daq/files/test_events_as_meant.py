"""Files whose events are easy to miscount. P100 is at 100 ms, or at 130 for a second code."""

import edfio
import mne
import numpy as np
import pytest
import scipy.io
from made_up_sweeps import by_columns, continuous, found, sweeps, write

import veplab

UV, SAMPLES = continuous((100, 130), 24)
ONE_UV = continuous(count=24)[0]
TIMES = np.arange(len(UV)) / 250


def line(codes, samples=SAMPLES, width=5):
    levels = np.zeros(len(UV))
    for sample, code in zip(samples, np.resize(codes, len(samples)), strict=True):
        levels[sample : sample + width] += code
    return levels


def as_raw(uv=ONE_UV, codes=None):
    data = [uv * 1e-6, line([1]) if codes is None else codes]
    return mne.io.RawArray(data, mne.create_info(["Oz", "STI 014"], 250, ["eeg", "stim"]))


def edf(path, trigger, uv=UV, **scale):
    oz = edfio.EdfSignal(uv, 250, label="Oz", physical_dimension="uV")
    edfio.Edf([oz, edfio.EdfSignal(trigger, 250, label="Trigger", **scale)]).write(path)
    return path


@pytest.mark.parametrize("codes", [(1, 2), (11, 12)])
@pytest.mark.parametrize("step", [0.1, 0.0312])
def test_codes_on_a_channel_that_is_scaled_like_the_eeg_stay_apart(tmp_path, codes, step):
    scale = {"physical_range": (0, 1000 * step), "digital_range": (0, 1000)}
    path = edf(tmp_path / "a.edf", line(codes) * step, **scale)
    assert found(path) == {str(codes[0]): (12, 100), str(codes[1]): (12, 130)}


def test_interference_on_an_idle_line_is_no_events(tmp_path):
    hum = 40 * (-1) ** np.arange(len(UV)) + np.random.default_rng(0).normal(0, 1, len(UV))
    answer = veplab.info(edf(tmp_path / "a.edf", hum))
    assert answer["events"] == {}
    assert "nothing were plugged in" in answer["warnings"][0]


def test_a_button_that_is_held_does_not_change_a_stimuluss_code():
    raw = as_raw(codes=line([1]) + line([256], SAMPLES[::3] - 20, 40))
    assert found(raw, events=["1"]) == {"1": (24, 100)}
    assert found(raw, event_mask=255) == {"1": (24, 100)}


def test_a_mask_takes_off_pins_that_float():
    floating = 128 * (np.arange(len(UV)) // 333 % 2)
    raw = as_raw(UV, line([1, 2]) + floating)
    assert found(raw, event_mask=3) == {"1": (12, 100), "2": (12, 130)}


@pytest.mark.parametrize(("rest", "pulse"), [(-8192000, 8), (240, 1), (255, -1)])
def test_a_return_to_the_idle_level_is_no_event(tmp_path, rest, pulse):
    path = by_columns(tmp_path / "a.csv", time=TIMES, Oz=ONE_UV, Trigger=rest + line([pulse]))
    assert list(found(path).values()) == [(24, 100)]


def test_no_sweep_spans_a_pause_or_a_lost_reference_of_biosemi(tmp_path):
    state, uv = np.full(len(UV), 0x100000), ONE_UV.copy()
    for resumed in SAMPLES[[3, 11]] + 15:
        state[resumed : resumed + 250] |= 0x10000
        uv[resumed:] += 30
    state[SAMPLES[20] + 5 : SAMPLES[20] + 30] = 0
    whole = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(line([1]) + state, 250, label="Status", physical_range=whole)
    oz = edfio.BdfSignal(uv, 250, label="Oz", physical_dimension="uV")
    edfio.Bdf([oz, status]).write(tmp_path / "a.bdf")
    assert found(tmp_path / "a.bdf") == {"1": (21, 100)}


@pytest.mark.parametrize("first", [5, 100_000])
def test_events_go_by_the_counter_that_the_recording_has(tmp_path, first):
    path = by_columns(tmp_path / "a.csv", Sample=first + np.arange(len(UV)), Oz=ONE_UV)
    events = by_columns(tmp_path / "e.csv", Sample=first + SAMPLES, type=["flip"] * 24)
    assert found(path, rate_hz=250, events_file=events) == {"flip": (24, 100)}


def test_a_sidecar_is_timed_by_its_finer_column_and_coded_by_the_chosen_one(tmp_path):
    path = edf(tmp_path / "sub-1_task-a_eeg.edf", np.zeros(len(UV)), np.roll(UV, 9))
    rows = zip(TIMES[SAMPLES + 9].round(1), SAMPLES + 9, ["flip"] * 24, [7, 9] * 12, strict=True)
    header = ["onset", "sample", "trial_type", "value"]
    write(tmp_path / "sub-1_task-a_events.tsv", [header, *rows], "\t")
    assert found(path, event_column="value") == {"7": (12, 100), "9": (12, 130)}


def test_mnes_list_of_events_may_be_text(tmp_path):
    mne.write_events(tmp_path / "a.eve", np.column_stack([SAMPLES, 0 * SAMPLES, [3] * 24]))
    assert found(as_raw(), events_file=tmp_path / "a.eve") == {"3": (24, 100)}


def test_too_many_events_are_refused_by_name_before_they_are_parsed(tmp_path):
    (tmp_path / "e.csv").write_text("onset,type\n" + "soon,1\n" * 2_000_001)
    with pytest.raises(veplab.InputError, match=r"e\.csv has more events than the limit"):
        veplab.average(as_raw(), events_file=tmp_path / "e.csv")


@pytest.mark.parametrize("test", ["rejmanual", "rejthresh"])
def test_epochs_that_eeglab_has_flagged_are_left_out(tmp_path, test):
    data = np.vstack([sweeps(14), 3 * sweeps(6, 140)]).T[None]
    sizes = {"nbchan": 1, "pnts": 100, "trials": 20, "srate": 250, "xmin": -0.1}
    reject = {test: 1.0 * (np.arange(20) >= 14)}
    scipy.io.savemat(tmp_path / "a.set", {"data": data, "reject": reject, **sizes})
    assert found(tmp_path / "a.set") == {"epoch": (14, 100)}


def test_pooled_files_count_all_their_sweeps_however_they_spell_a_code(tmp_path):
    import pybv

    first = edf(tmp_path / "a.edf", line([1]), ONE_UV)
    other = continuous(count=24, seed=5)[0][None] * 1e-6
    events = np.column_stack([SAMPLES, [1] * 24])
    named = {"fname_base": "b", "folder_out": tmp_path, "ch_names": ["Oz"]}
    pybv.write_brainvision(data=other, sfreq=250, events=events, **named)
    third = edf(tmp_path / "c.edf", line([2]), continuous(count=24, seed=6)[0])
    assert found([first, tmp_path / "b.vhdr"], events=["1"]) == {"1": (48, 100)}
    said = veplab.average([first, third], events=["1"]).summary["warnings"]
    assert "c.edf has no event 1, and adds nothing." in said


@pytest.mark.parametrize("pool", [False, True])
def test_a_file_that_mne_has_split_is_one_recording(tmp_path, pool):
    spare = mne.io.RawArray(np.zeros((100, len(UV))), mne.create_info(100, 250, "misc"))
    as_raw().add_channels([spare]).save(tmp_path / "a_raw.fif", split_size="1.8MB")
    assert len(list(tmp_path.iterdir())) > 1
    rows = veplab.batch(tmp_path, pool=pool)["rows"]
    assert [row["accepted"] for row in rows if row["peak"] == "P100"] == [24]
