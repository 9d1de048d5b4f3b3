"""The delay between two conditions, by the whole waveform."""

from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pytest
from flag_codes import codes
from in_process import invoke
from made_up_people import bell
from studies import load_study

import veplab
from dsp.blocks import BlockSums, in_common

SITES = ("Oz", "O1", "O2", "POz", "Pz", "Cz", "Fz")
FIELDS = np.array([[1, 0.8, 0.8, 0.8, 0.4, 0.1, 0], [1, 0.3, 1.2, 0.4, -0.2, -0.2, 0]])


def wave(later_ms=0.0, size=1.0):
    """From times in ms to (channels, times) in µV, with a field of its own for each wave."""

    def at(times_ms):
        main, *others = (
            bell(uv, ms + later_ms, wide, times_ms)
            for uv, ms, wide in ((10, 100, 12), (-4, 75, 9), (-6, 145, 18))
        )
        return size * FIELDS.T @ [main, sum(others)]

    return at


def recording(a, b, count=30, noise_uv=4.0, rate=250, sites=SITES, seed=0):
    times_ms, random = np.arange(-0.1, 0.4001, 1 / rate) * 1e3, np.random.default_rng(seed)
    uv = np.array([a(times_ms), b(times_ms)] * count)[:, : len(sites)]
    uv += random.normal(0, noise_uv, uv.shape)
    numbers = np.arange(2 * count)
    events = np.column_stack([(numbers + 1) * rate, 0 * numbers, numbers % 2 + 1])
    info = mne.create_info(list(sites), rate, "eeg")
    return mne.EpochsArray(uv * 1e-6, info, events, -0.1, {"a": 1, "b": 2}, verbose="error")


def difference(*arguments, **options):
    result = veplab.average(recording(*arguments, **options), versus=("a", "b"))
    return result.summary["differences"][0]


def why(found):
    return codes(found["delay"]["time_ms"]["flags"])


def test_the_delay_is_in_the_json_the_text_the_table_and_the_report(tmp_path):
    recording(wave(), wave(6.5)).save(tmp_path / "p-epo.fif", verbose="error")
    pairs = ["--versus", "a", "b", "--versus", "b", "a"]
    text = invoke("average", tmp_path / "p-epo.fif", *pairs, "--out", tmp_path / "out")
    result = veplab.load(tmp_path / "out")
    found, backwards = result.summary["differences"]
    low, high = found["delay_ci_ms"]
    assert low < 6.5 < high < low + 2
    assert backwards["delay_ms"] == pytest.approx(-found["delay_ms"], abs=0.05)
    said = f"delay +{found['delay_ms']:.1f} ms"
    assert said in text
    assert said in (tmp_path / "out/report.html").read_text("utf-8")
    rows = result.to_data_frame().query("condition == 'a - b'").set_index("metric")
    assert rows.value["Delay"] == found["delay_ms"]
    assert rows.value["Likeness"] > 0.95
    assert rows.low["P100 delay"] < 6.5 < rows.high["P100 delay"]
    assert rows.high["P100 delay"] - rows.low["P100 delay"] > 1.5 * (high - low)


@pytest.mark.parametrize(("later_ms", "rate", "size"), [(-13, 128, 0.4), (60, 1000, 2)])
def test_neither_the_window_nor_the_rate_nor_a_size_biases_it(later_ms, rate, size):
    found = difference(wave(), wave(later_ms, size), count=12, noise_uv=0.05, rate=rate)
    assert found["delay_ms"] == pytest.approx(later_ms, abs=0.15)


def test_one_channel_gives_a_delay_and_more_give_a_better_one():
    one, all_of_them = (difference(wave(), wave(5), sites=sites) for sites in (["Oz"], SITES))
    assert one["delay_ci_ms"][0] < 5 < one["delay_ci_ms"][1]
    assert np.ptp(all_of_them["delay_ci_ms"]) < 0.7 * np.ptp(one["delay_ci_ms"])


def ringing(later_ms):
    return lambda ms: np.outer(FIELDS[0], bell(3, 200, 150, ms) * np.sin((ms - later_ms) / 8))


@pytest.mark.parametrize(
    ("a", "b", "count", "code"),
    [
        (wave(), wave(size=0), 30, "not-detected"),
        (wave(size=0), wave(size=0), 30, "not-detected"),
        (wave(), wave(size=-1), 30, "unlike-shapes"),
        (wave(), lambda ms: wave(5)(ms)[[2, 5, 4, 6, 1, 3, 0]], 30, "unlike-shapes"),
        (wave(), wave(140), 30, "unlike-shapes"),
        (wave(), wave(5), 9, "too-few-sweeps"),
    ],
)
def test_there_is_no_delay_where_the_data_fix_none(a, b, count, code):
    found = difference(a, b, count)
    assert (found["delay_ms"], found["delay_ci_ms"], why(found)) == (None, None, {code})


def test_a_ringing_wave_gives_no_cycle_as_its_delay():
    found = difference(ringing(0), ringing(25), count=20)
    assert found["delay_ms"] is None
    assert why(found) <= {"other-cycle", "periodic"}


def test_it_is_said_when_the_peaks_and_the_whole_wave_disagree():
    def only_p100_later(ms):
        moved = bell(10, 108, 12, ms) - bell(10, 100, 12, ms)
        return wave()(ms) + np.outer(np.eye(len(SITES))[0], moved)

    found = difference(wave(), only_p100_later, noise_uv=1)
    assert found["delay"]["peaks_ms"]["value"] - found["delay_ms"] > 3
    assert why(found) == {"disagrees"}


@pytest.mark.parametrize("size", [1, 0])
def test_a_wave_at_the_reference_neither_draws_the_delay_to_0_nor_makes_one(size):
    def with_erg(own):
        return lambda ms: own(ms) + bell(6, 52, 9, ms) - bell(5, 97, 20, ms)

    found = difference(with_erg(wave(0, size)), with_erg(wave(10, size)))
    assert found["delay_ms"] == (pytest.approx(10, abs=1) if size else None)


def test_a_fast_wave_of_a_muscle_does_not_draw_it_to_0():
    def with_twitch(own):
        return lambda ms: own(ms) + np.outer([0, 1, 1, 0, 0, 0, 0], twitch(ms))

    def twitch(ms):
        return bell(12, 70, 20, ms) * np.sin(2 * np.pi * 0.038 * ms)

    found = difference(with_twitch(wave()), with_twitch(wave(10)))
    assert found["delay_ms"] == pytest.approx(10, abs=1)


def test_blocks_keep_the_mean_in_constant_memory_and_drop_a_channel_that_failed():
    times, random = np.arange(-25, 101) / 250, np.random.default_rng(0)
    sizes, sums = random.normal(5, 1, 301), BlockSums(times, ["a", "b", "c"], is_wide=False)
    for number, size in enumerate(sizes, 1):
        own = [1, np.nan if number == 7 else 1, np.nan if number > 150 else 1]
        sums.add(np.outer(bell(size, times_ms=1e3 * times), own)[sums.kept], 1.0, number)
    blocks = sums.blocks()
    assert (len(blocks), blocks.spans[[0, -1]].tolist()) == (38, [[1, 8], [297, 301]])
    mean = np.average(blocks.means[..., 0], axis=0, weights=blocks.weights)
    np.testing.assert_allclose(mean, bell(sizes.mean(), times_ms=1e3 * blocks.times), atol=0.02)
    whole, _ = in_common([blocks, replace(blocks, channels=("b", "a", "d"))])
    assert (whole.channels, len(whole)) == (("a", "b"), 37)


def test_real_people_from_15_sweeps_a_side(public_data):
    study = load_study("delay")
    trial = partial(study.split, public_data, study.TWELVE_SITES)
    found = study.figures(*study.outcomes(trial, range(20))[0])
    assert found["given %"] >= 85
    assert found["median error"] <= 1.7
    assert found["covered %"] >= 85


def test_noise_that_two_conditions_share_is_no_response():
    noise = np.random.default_rng(0).normal(0, 5e-6, (len(SITES), 250 * 22))
    raw = mne.io.RawArray(noise, mne.create_info(list(SITES), 250, "eeg"), verbose="error")
    onsets_s = np.arange(1, 21, 0.5)[:, None] + [0, 0.04]
    raw.set_annotations(mne.Annotations(onsets_s.ravel(), 0, ["a", "b"] * len(onsets_s)))
    (found,) = veplab.average(raw, versus=("a", "b")).summary["differences"]
    assert (found["delay_ms"], why(found)) == (None, {"not-compared"})


@pytest.mark.parametrize("window_ms", [(-100, -20), (0, 150), (360, 400)])
def test_a_window_without_a_whole_response_gives_no_delay(window_ms):
    result = veplab.average(recording(wave(), wave(5)), versus=("a", "b"), window_ms=window_ms)
    assert result.summary["differences"][0]["delay_ms"] is None


def test_a_group_has_each_persons_delay(tmp_path):
    for seed, later_ms in enumerate((3, 5, 10)):
        own = recording(wave(), wave(later_ms), count=12, noise_uv=0.5, seed=seed)
        own.save(tmp_path / f"p{seed}-epo.fif", verbose="error")
    invoke("batch", tmp_path, "--versus", "a", "b", "--jobs", 1, "--out", tmp_path / "out")
    rows = veplab.group(tmp_path / "out").to_data_frame().query("metric == 'Delay'")
    assert rows.value.tolist() == pytest.approx([3, 5, 10], abs=0.3)
