"""Corrected blinks and interpolated electrodes."""

import mne
import numpy as np
import pytest
from flag_codes import codes
from made_up_people import TIMES_MS, bell, epochs
from studies import load_study
from virtual_runs import virtual_run

import veplab
from analysis.sites import standard_positions

WITH_EYES = ("Oz", "O1", "O2", "Pz", "Cz", "Fpz")
BLINK = np.array([0.08, 0.08, 0.08, 0.15, 0.3, 1])


def blinking(latencies_ms):
    """Every second sweep has a blink of its own size."""
    clean = epochs({"a": 10}, count=40, sites=WITH_EYES)
    data, random = clean.get_data(), np.random.default_rng(1)
    for sweep in data[::2]:
        blink = bell(random.uniform(200, 400), random.uniform(*latencies_ms), 40)
        sweep += BLINK[:, None] * blink * 1e-6
    spoiled = mne.EpochsArray(data, clean.info, clean.events, -0.1, clean.event_id, verbose="error")
    return clean, spoiled


@pytest.mark.parametrize("latencies_ms", [(0, 300), (99, 101)], ids=["any time", "on the peak"])
def test_corrected_blinks_cost_no_sweep_and_leave_the_response(latencies_ms):
    clean, spoiled = blinking(latencies_ms)
    usual, corrected = (veplab.average(spoiled, blinks=each) for each in ("reject", "correct"))
    assert (usual.evokeds["a"].nave, corrected.evokeds["a"].nave) == (20, 40)
    expected = veplab.average(clean).evokeds["a"].data[:5]
    np.testing.assert_allclose(corrected.evokeds["a"].data[:5], expected, atol=0.4e-6)
    assert corrected.evokeds["a"].get_channel_types()[-1] == "eog"
    assert all("blinks-corrected" in flags for flags in corrected.to_data_frame()["flags"])
    assert "blinks-corrected" not in codes(usual.summary["flags"])
    assert "regression on Fpz" in corrected.methods


def test_bridged_electrodes_beside_the_eyes_correct_as_one_does():
    _, spoiled = blinking((0, 300))
    twin = spoiled.copy().pick("Fpz").rename_channels({"Fpz": "Fp1"})
    both = spoiled.copy().add_channels([twin])
    one, two = (veplab.average(each, blinks="correct").evokeds["a"] for each in (spoiled, both))
    np.testing.assert_allclose(two.data[:5], one.data[:5], atol=1e-12)


def test_with_no_blink_to_fit_nothing_is_subtracted():
    clean, _ = blinking((0, 300))
    result = veplab.average(clean, blinks="correct")
    np.testing.assert_array_equal(result.evokeds["a"].data, veplab.average(clean).evokeds["a"].data)
    assert "blinks-rejected" in codes(result.summary["flags"])


def test_a_stored_run_gets_back_the_sweeps_that_blinks_cost_it(tmp_path):
    noise = {"background_uv": 3, "blinks_per_minute": 40}
    run = virtual_run(tmp_path / "run", {"noise": noise, "board": {"bits": 16}}, sweeps=20).record()
    (before,) = run.result()["conditions"]
    (after,) = veplab.average(run.folder, blinks="correct").summary["conditions"]
    assert before["rejected"]["blink"] >= 2
    assert after["accepted"] >= before["accepted"] + before["rejected"]["blink"]
    assert after["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=2)


@pytest.mark.parametrize("name", ["m1a.edf", "m1b.edf"])
def test_real_blinks(public_data, name):
    found = load_study("group_study").blinks(public_data / "people/raw" / name, seed=0, size_uv=20)
    assert found["kept by default"] < 0.1 < 0.84 < found["kept"]
    assert abs(found["ms from the truth"]) < 2
    assert found["size passed"] == pytest.approx(1, abs=0.1)


def test_a_run_that_could_not_be_repaired_is_not_begun(tmp_path):
    with pytest.raises(veplab.InputError, match="within 7 cm"):
        veplab.record(
            "sim", stimulus="headless", virtual_clock=True, interpolate="Fpz", out=tmp_path
        )
    assert not list(tmp_path.rglob("raw.*"))


def test_an_interpolated_electrode_is_mnes_and_is_measured():
    sites = ("Oz", "O1", "O2", "POz", "PO7", "PO8", "Pz", "P3", "P4", "Cz")
    places = standard_positions(sites)
    field = np.array([-at[1] / 0.09 for at in places.values()])
    uv = field[:, None] * bell(10) + np.random.default_rng(0).normal(
        0, 0.5, (12, 10, len(TIMES_MS))
    )
    uv[:, 0] = np.random.default_rng(1).normal(0, 300, uv[:, 0].shape)
    recording = mne.EpochsArray(uv * 1e-6, mne.create_info(sites, 250, "eeg"), tmin=-0.1)
    result = veplab.average(recording, interpolate="oz", settings={"filter": {"mains_hz": "off"}})
    recording.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    recording.info["bads"] = ["Oz"]
    theirs = recording.interpolate_bads(origin=(0, 0, 0)).average().apply_baseline((None, 0))
    (ours,), (condition,) = result.evokeds.values(), result.summary["conditions"]
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-10)
    assert (condition["channel"], condition["accepted"], ours.info["bads"]) == ("Oz", 12, [])
    assert condition["peaks"]["P100"]["value_uv"] == pytest.approx(10 * field[0], rel=0.1)
    assert "interpolated" in codes(result.summary["flags"])


@pytest.mark.parametrize(
    ("sites", "options", "words"),
    [
        (("Oz", "O1", "O2"), {"blinks": "correct"}, "beside the eyes"),
        (WITH_EYES, {"blinks": "correct", "channel": "Oz-Fpz"}, "would keep its blinks"),
        (("Oz", "O1", "O2"), {"interpolate": "O1"}, "needs 4 good electrodes"),
        (WITH_EYES, {"interpolate": "Fpz"}, "within 7 cm"),
        (("A", *WITH_EYES[1:]), {"interpolate": "A"}, "position is not known"),
    ],
)
def test_a_repair_that_the_montage_cannot_bear_is_refused(sites, options, words):
    with pytest.raises(veplab.InputError, match=words):
        veplab.average(epochs({"a": 5}, sites=sites), **options)
