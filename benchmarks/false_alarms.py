"""How often a run with no response ends by reporting one, when it is tested after every sweep.

A run counts if its live average or its stored one does, for the first measure and for the test on
the scalp apart. Settings are the default ones, except that one row switches rejection off. The
real recordings are included when VEPLAB_TEST_DATA names their folder.
"""

import argparse
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from study_sweeps import (
    TEN_SITES,
    against,
    at_rest,
    in_memory,
    one_channel,
    simulated,
    stored_condition,
    with_added,
)

from daq.files import open_recording
from daq.files.recording import Recording
from daq.stream import DEFAULT_MONTAGE
from hil_sim.scenario import Scenario
from veplab.settings import Settings

STRONG_ALPHA = {"background_uv": 75, "alpha_share": 0.9}
BLINKS = {"blinks_per_minute": 30, "blink_uv": 300}
#: The noise, and the settings that are not the default.
CASES = {
    "plain": ({}, {}),
    "alpha": ({**STRONG_ALPHA, "alpha_hz": 10.0}, {}),
    "theta": ({**STRONG_ALPHA, "alpha_hz": 6.0}, {}),
    "hum-50": ({"hum_hz": 50, "hum_uv": 40, "hum_locked": True}, {}),
    "hum-60": ({"hum_hz": 60, "hum_uv": 40, "hum_locked": True}, {}),
    "blinks-rejected": (BLINKS, {}),
    "blinks-kept": (BLINKS, {"reject": {"peak_to_peak_uv": "off", "blink_uv": "off"}}),
    "blinks-evoked": ({"evoked_blinks": 1}, {}),
    "small-blinks-evoked": ({"evoked_blinks": 1, "blink_uv": 50}, {}),
}
#: A blink's field in the EEGLAB sample recording, roughly, against Fz.
_BLINK = {"Fp1": 0.6, "Fp2": 0.55, "Cz": -0.19, "P3": -0.27, "Pz": -0.29, "P4": -0.31, "T5": -0.29}
#: What is added to real EEG after every marker: its field, and its µV, middle and spread in ms.
ARTEFACTS = {
    "rest": ({}, 0, 0, 1),
    "rest-blinks": ({**dict.fromkeys(TEN_SITES, -0.34), **_BLINK}, 80, 180, 55),
    "rest-erg": (dict.fromkeys(TEN_SITES, -1), 15, 55, 12),
    "rest-muscle": ({"O1": 1, "O2": 0.7, "T5": 0.4, "T6": 0.3}, 40, 90, 2),
}
RECORDINGS = {
    "muse_gratings.csv": "Right AUX",
    "muse_trains.csv": "Right AUX",
    "eeglab_data.set": "PO8",
}
PValues = tuple[float, float]


def simulated_runs(case: str, seeds: range, stimuli: int) -> Iterator[PValues]:
    noise, changes = CASES[case]
    settings = Settings.model_validate(changes)
    for seed in seeds:
        scenario = Scenario(seed=seed, response={"amplitude_uv": 0}, noise=noise)
        yield lowest_p_values(simulated(scenario, stimuli, DEFAULT_MONTAGE), settings)


def resting_runs(folder: Path, case: str, seeds: range, stimuli: int) -> Iterator[PValues]:
    """Without an artefact, every other round of the people has all 19 electrodes."""
    field, size_uv, middle_ms, spread_ms = ARTEFACTS[case]
    for seed in seeds:
        recording = at_rest(folder, seed, stimuli)
        if field or seed // 18 % 2:
            recording = against(recording, TEN_SITES, "Fz")
        if field:
            ms = np.arange(0, 400, 1e3 / recording.info.rate_hz)
            wave = size_uv * 1e-6 * np.exp(-0.5 * ((ms - middle_ms) / spread_ms) ** 2)
            if case == "rest-muscle":
                wave = np.diff(wave, append=0)  # A motor unit's potential has two phases.
            sizes = np.random.default_rng(seed).uniform(0.7, 1.3, len(recording.events))
            volts = np.outer(wave, [field.get(name, 0) for name in TEN_SITES])
            recording = with_added(recording, volts, sizes)
        yield lowest_p_values(recording, Settings())


def real_runs(path: Path, seeds: range, stimuli: int) -> Iterator[PValues]:
    """One channel of a recording that has its own stimuli, with markers at random times."""
    whole = one_channel(open_recording(path), RECORDINGS[path.name])
    data, rate_hz = whole.read(0, whole.samples), whole.info.rate_hz
    for seed in seeds:
        markers = np.random.default_rng(seed).uniform(rate_hz, whole.samples - rate_hz, stimuli)
        yield lowest_p_values(in_memory(whole.info, data, np.sort(markers)), Settings())


def lowest_p_values(recording: Recording, settings: Settings) -> PValues:
    """They never rise, so the last live look stands for all, unless it names an artefact."""
    live = {}
    stored = stored_condition(recording, settings, lambda _, tally: live.update(last=tally))
    looks = [stored, *(tally.condition() for tally in live.values())]
    first = min(look.measures[0].p_value or 1.0 for look in looks)
    return first, min(look.scalp.p_value or 1.0 for look in looks)


def report(name: str, runs: Iterable[PValues]) -> bool:
    p = np.array(list(runs))
    counts = (np.sum(column <= level) for column in p.T for level in (0.01, 0.05))
    print(f"{name:22} {len(p):5}", *(f"{count:9}" for count in counts), flush=True)
    return bool(np.all(np.mean(p <= 0.01, axis=0) <= 0.02))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--stimuli", type=int, default=100)
    parser.add_argument("--seed", type=int, default=100_000)
    cases = [*CASES, *ARTEFACTS, *RECORDINGS]
    parser.add_argument("--only", nargs="+", choices=cases, default=cases)
    options = parser.parse_args()
    seeds, folder = range(options.seed, options.seed + options.runs), os.getenv("VEPLAB_TEST_DATA")
    print(f"{'':22} {'runs':>5} {'first 1%':>9} {'5%':>9} {'scalp 1%':>9} {'5%':>9}")
    met = []
    for case in options.only:
        if case in CASES:
            met.append(report(case, simulated_runs(case, seeds, options.stimuli)))
        elif folder and case in ARTEFACTS:
            met.append(report(case, resting_runs(Path(folder), case, seeds, options.stimuli)))
        elif folder:
            path = Path(folder, "recordings", case)
            met.append(report(case, real_runs(path, seeds, options.stimuli)))
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
