"""The test on all electrodes: what it finds, what it copes with, and what does not fool it."""

import csv
import pickle
from dataclasses import replace
from functools import cache

import made_up_eeg
import mne
import numpy as np
import pytest
from flag_codes import codes
from in_process import invoke
from studies import load_study
from virtual_runs import virtual_run

import veplab
from analysis.sphere_fit import direction
from daq.errors import InputError
from daq.stream import DEFAULT_MONTAGE
from dsp.average import RunningAverage
from dsp.scalp import ScalpDetector
from hil_sim.head import Dipole, topography
from hil_sim.scenario import Scenario
from veplab.measures.measure import Sweep
from veplab.measures.montage import montage_of
from veplab.measures.scalp import ScalpTest
from veplab.settings import Settings

studies = load_study("study_sweeps")
MS = np.arange(400)


@cache
def subject(uv=10, count=60, **noise):
    scenario = Scenario(seed=3, response={"amplitude_uv": uv}, noise=noise)
    return studies.simulated(scenario, count, DEFAULT_MONTAGE)


def result(recording, **settings):
    return studies.stored_condition(recording, Settings(**settings))


@cache
def usual():
    return result(subject())


def changed(recording, change=None, names=None):
    data = recording.read(0, recording.samples).copy()
    if change:
        data[:, :12] = change(data[:, :12])
    info = replace(recording.info, range_volts=None)
    if names:
        info = replace(info, channels=(*names, "photodiode"), reference=None)
    return replace(recording, info=info, read=lambda start, stop: data[start:stop])


def bell(middle_ms, spread_ms):
    return 1e-6 * np.exp(-0.5 * ((MS - middle_ms) / spread_ms) ** 2)


def added(recording, wave, field):
    return studies.with_added(recording, np.outer(wave, [field.get(n, 0) for n in DEFAULT_MONTAGE]))


def test_a_response_is_found_on_the_scalp_and_none_is_said_to_be_small():
    found, empty = usual(), result(subject(0))
    assert found.scalp.detected and 10 <= found.scalp.after_sweeps <= 40
    assert set(DEFAULT_MONTAGE) - set(found.scalp.channels) == {"Fpz", "Iz"}
    assert found.scalp.strongest in ("Oz", "O1", "O2")
    assert (found.scalp.hints, found.scalp.detectable_uv) == ((), None)
    assert (empty.scalp.outcome, empty.scalp.after_sweeps) == ("not detected", None)
    for size_uv in (empty.scalp.detectable_uv, empty.measures[0].detectable_uv):
        assert 3 < size_uv < 10
        assert f"{size_uv:.1f} µV" in empty.scalp_statement + empty.measures[0].statement
    assert result(subject(round(empty.scalp.detectable_uv, 1))).scalp.detected


def test_a_response_away_from_oz_is_pointed_to():
    outwards = direction(70, 45)
    (field,) = topography([Dipole(tuple(0.07 * outwards), tuple(outwards))], DEFAULT_MONTAGE)
    field = dict(zip(DEFAULT_MONTAGE, field / field.max(), strict=True))
    condition = result(added(subject(0), 14 * bell(120, 12), field))
    assert not condition.measures[0].detected
    assert "not yet measurable at Oz. It is strongest at PO8" in condition.scalp_statement


@pytest.mark.parametrize("reference", ["average", "Cz", "Oz"])
def test_the_reference_changes_little(reference):
    def change(data):
        if reference == "average":
            return data - data.mean(axis=1, keepdims=True)
        return data - data[:, [DEFAULT_MONTAGE.index(reference)]]

    scalp = result(changed(subject(), change), reject={"blink_uv": "off"}).scalp
    assert scalp.after_sweeps == pytest.approx(usual().scalp.after_sweeps, abs=12)


def bridged(data):
    data[:, 1] = data[:, 2] = data[:, 0]
    return data


def of_low_rank(data):
    directions = np.linalg.svd(data, full_matrices=False)[2][:7]
    return data @ directions.T @ directions


def with_faults(data):
    data[:, 4] = 0
    data[9000:, 5] = np.nan
    data[:, 8] += np.random.default_rng(0).normal(0, 20e-6, len(data))
    return data


@pytest.mark.parametrize("change", [bridged, of_low_rank, with_faults])
def test_it_copes_with_poor_electrodes(change):
    found = result(changed(subject(count=90), change)).scalp
    assert found.detected
    assert change is not with_faults or not {"POz", "PO7"} & set(found.channels)
    assert result(changed(subject(0), change)).scalp.outcome == "not detected"


def test_a_rig_with_most_inputs_unplugged_uses_the_rest():
    plugged = np.isin(DEFAULT_MONTAGE, ["Oz", "Pz", "Cz", "PO7", "Fpz"])
    scalp = result(changed(subject(count=90), lambda data: data * plugged)).scalp
    assert scalp.detected and scalp.channels == ("Oz", "PO7", "Pz", "Cz")


def test_a_channel_that_is_marked_bad_is_not_heeded():
    recording = added(subject(0), 30 * bell(100, 12), {"PO8": 1})
    scalp = result(recording, reject={"bad_channels": "PO8"}).scalp
    assert not scalp.detected and "PO8" not in scalp.channels


def test_without_places_it_works_and_says_what_it_cannot_tell():
    names = [f"E{number}" for number in range(12)]
    nameless = changed(subject(), names=names)
    scalp = result(nameless).scalp
    assert scalp.detected and codes(scalp.hints) == {"positions-unknown"}
    assert not result(changed(subject(0), names=names)).scalp.detected
    blinking = result(changed(subject(0, evoked_blinks=1, blink_uv=50), names=names)).scalp
    assert not blinking.detected and "eyes" in codes(blinking.hints)
    places = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    positions = {new: tuple(places[old]) for new, old in zip(names, DEFAULT_MONTAGE, strict=True)}
    placed = result(replace(nameless, positions=positions)).scalp
    assert placed.detected and not placed.hints and "E11" not in placed.channels


@pytest.mark.parametrize("names", [["Oz"], ["O1", "O2", "Fpz"], ["Cz", "Fpz"]])
def test_too_few_electrodes_are_not_taken_for_no_response(names):
    scalp = result(studies.against(subject(), names, "Pz")).scalp
    assert (scalp.outcome, scalp.detected, scalp.p_value) == ("not measured", False, None)
    assert "several electrodes" in scalp.reason


EVERYWHERE = dict.fromkeys(DEFAULT_MONTAGE, 1)
ARTEFACTS = {
    "ERG at Fz": (-20 * bell(70, 12), EVERYWHERE, "reference"),
    "neck": (40 * (bell(90, 8) - bell(115, 10)), {"Iz": 1, "Oz": 0.08}, "muscle"),
    "twitch": (60 * np.sin(MS / 2) * bell(100, 6), {"PO7": 1, "O1": 0.5, "P3": 0.3}, "muscle"),
    "gaze": (
        40 * bell(200, 40),
        {"Fpz": 1, **dict.fromkeys(DEFAULT_MONTAGE[:-1], -0.5), "Cz": -0.3, "Pz": -0.45},
        "eyes",
    ),
}


@pytest.mark.parametrize("name", ARTEFACTS)
def test_an_artefact_is_named_is_no_response_and_hides_none(name):
    wave, field, code = ARTEFACTS[name]
    alone = result(added(subject(0, 100), wave, field))
    assert not alone.scalp.detected and code in codes(alone.scalp.hints)
    assert not alone.measures[0].detected and not alone.measures[0].peaks
    assert result(added(subject(count=90), wave, field)).scalp.detected


def test_small_blinks_at_every_stimulus_are_no_response_anywhere_and_hide_none():
    alone = result(subject(0, evoked_blinks=1, blink_uv=50))
    assert (alone.scalp.detected, alone.measures[0].outcome) == (False, "not measured")
    assert alone.measures[0].peaks == {} and alone.measures[0].reason.code == "eyes"
    both = result(subject(evoked_blinks=1, blink_uv=50))
    assert both.scalp.detected and both.measures[0].detected
    assert "eyes" in codes(both.measures[0].hints)


def test_128_channels_in_constant_memory_and_looking_changes_nothing():
    names = mne.channels.make_standard_montage("spherical_1005").ch_names[::2][:128]
    times, rng = np.arange(-25, 100) / 250, np.random.default_rng(0)
    montage = montage_of(names, range(128), (), {})
    response = np.outer(5e-6 * np.exp(-0.5 * ((times - 0.1) / 0.012) ** 2), montage.typical)
    watched, unwatched = (ScalpTest(times, names, montage, 0.01) for _ in range(2))
    sizes, p_values, average = [], [], RunningAverage(response.shape)
    for turn in range(24):
        sweep = response + rng.normal(0, 5e-6, response.shape)
        average.add(sweep)
        for test in (watched, unwatched):
            test.add([Sweep(sweep, 1, 0, turn + 1, None)], np.ones(128, bool), np.array([turn]))
        p_values.append(watched.result(average).p_value or 1.0)
        sizes.append(len(pickle.dumps(watched)))
    assert watched.result(average) == unwatched.result(average) and p_values[-1] < 0.01
    assert np.all(np.diff(p_values) <= 0) and sizes[-1] < 1.01 * sizes[5]


@pytest.mark.parametrize("volts", [0, 0.5e-6, 5e-6])
def test_sweeps_that_come_together_give_what_they_give_one_by_one(volts):
    names, times = list(DEFAULT_MONTAGE), np.arange(-25, 100) / 250
    montage, sound = montage_of(names, range(12), (), {}), np.ones(12, bool)
    response = np.outer(volts * np.exp(-0.5 * ((times - 0.1) / 0.012) ** 2), montage.typical)
    sweeps = response + np.random.default_rng(0).normal(0, 5e-6, (600, *response.shape))
    single, together = ScalpDetector(times, montage), ScalpDetector(times, montage)
    turns = np.arange(len(sweeps))
    expected = [single.add(sweeps[[turn]], sound, turns[[turn]])[0] for turn in turns]
    batches = np.split(turns, [3, 50])
    course = [each for some in batches for each in together.add(sweeps[some], sound, some)]
    np.testing.assert_allclose(course, expected, atol=1e-6)
    assert together.evidence == pytest.approx(max(0, *expected))


def test_live_stored_and_exported_results_carry_it(tmp_path):
    run = virtual_run(tmp_path / "run", sweeps=50, analyze=False).record()
    assert run.session.averages[0].condition.model_dump()["scalp"]["detected"]
    stored = veplab.average(run.folder, out=tmp_path / "again")
    (condition,) = stored.summary["conditions"]
    assert condition["scalp"]["detected"] and condition["scalp"]["p_value"] <= 0.01
    statement = condition["scalp"]["statement"]
    assert "on the scalp" in statement and statement in stored.answer.text
    assert "strongest at" in (tmp_path / "again/report.html").read_text()
    with veplab.export_runs(stored.folder, csv=tmp_path)[-1].open() as file:
        assert {row["scalp_outcome"] for row in csv.DictReader(file)} == {"detected"}


@pytest.mark.parametrize(
    "uv, rule, message, sweeps",
    [
        (10, "until_detected", "Detected after", range(10, 50)),
        (0, "if_futile", "No sign of a response after", range(40, 60)),
        (10, "if_futile", "The run has its 80", [80]),
    ],
)
def test_a_run_stops_early(tmp_path, uv, rule, message, sweeps):
    scenario = {"response": {"amplitude_uv": uv}}
    run = virtual_run(tmp_path, scenario, sweeps=80, analyze=False, stop={rule: True}).record()
    summary = veplab.average(run.folder).summary
    (condition,) = summary["conditions"]
    assert summary["ending"]["message"].startswith(message) and condition["accepted"] in sweeps
    assert (condition["detected"] or condition["scalp"]["detected"]) == bool(uv)


@pytest.mark.parametrize("names", [["Ch1", "Ch2", "Ch3", "Ch4"], ["O1", "Oz", "O2", "POz"]])
def test_a_response_that_occipital_electrodes_share_is_not_blamed_on_the_reference(names):
    samples = made_up_eeg.stimuli(60)
    volts = np.array([made_up_eeg.eeg(samples, seed=seed)[0] for seed in range(len(names))])
    found = made_up_eeg.condition(made_up_eeg.as_raw(volts, samples, names=names))
    assert found["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=2)


def test_an_erg_at_the_reference_does_not_end_a_screening():
    wave, field, _ = ARTEFACTS["ERG at Fz"]
    condition = result(added(subject(0), wave, field))
    assert not condition.is_sure(0.01)
    assert condition.measures[0].reason.code == "reference"


@pytest.mark.parametrize(
    "first_s, last_s, window_ms", [(0, 1, [0, 400]), (-0.048, 0.3, [-48, 300])]
)
def test_the_default_window_is_cut_to_fit_a_file_of_epochs(tmp_path, first_s, last_s, window_ms):
    times = np.arange(round(first_s * 250), round(last_s * 250) + 1) / 250
    data = np.random.default_rng(0).normal(0, 1e-6, (12, 1, len(times)))
    data += 1e-5 * np.exp(-0.5 * ((times - 0.1) / 0.012) ** 2)
    epochs = mne.EpochsArray(data, mne.create_info(["Oz"], 250, "eeg"), tmin=first_s, verbose=False)
    epochs.save(path := tmp_path / "a-epo.fif", verbose=False)
    summary = invoke("average", path, "--no-report", "--out", tmp_path / "out", "--json")
    assert summary["settings"]["average"]["window_ms"] == pytest.approx(window_ms)
    assert summary["conditions"][0]["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=1)
    (warning,) = summary["warnings"]
    assert "window was cut" in warning
    with pytest.raises(InputError, match=r"epochs of a-epo.fif run from .* Choose a --window"):
        veplab.average(path, window_ms=(-200, 400))


def test_an_unclear_main_peak_has_no_time_for_programs_or_people(tmp_path):
    heights = np.random.default_rng(1).normal(0, 6, (40, 1, 2))
    data = (12 + heights - heights.mean(axis=0)) @ [bell(145, 8), bell(212, 8)]
    data = np.pad(data, ((0, 0), (0, 0), (100, 1)))
    epochs = mne.EpochsArray(data, mne.create_info(["Oz"], 1000, "eeg"), tmin=-0.1, verbose=False)
    epochs.save(tmp_path / "a-epo.fif", verbose=False)
    stored = veplab.average(tmp_path / "a-epo.fif", out=tmp_path / "out")
    (condition,) = stored.summary["conditions"]
    assert "P100" in condition["measures"][0]["unclear"] and condition["peaks"] == {}
    for text in (stored.answer.text, (tmp_path / "out/report.html").read_text()):
        assert "P100 is unclear" in text
