"""How often a run with no response ever reports one, when it is looked at after every sweep.

A run counts if its live average or its stored one does. Settings are the default ones, except
that one row switches rejection off. The real recordings are included when
VEPLAB_TEST_DATA names their folder.
"""

import argparse
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from study_sweeps import in_memory, one_channel, simulated, stored_measure

from daq.files import open_recording
from daq.files.recording import Recording
from hil_sim.scenario import Scenario
from veplab.settings import Settings

STRONG_ALPHA = {"background_uv": 75, "alpha_share": 0.9, "alpha_hz": 10.0}
BLINKS = {"blinks_per_minute": 30, "blink_uv": 300}
#: The noise, the channels that can reject a sweep, and the settings that are not the default.
CASES = {
    "plain": ({}, ("Oz",), {}),
    "alpha": (STRONG_ALPHA, ("Oz",), {}),
    "hum-50": ({"hum_hz": 50, "hum_uv": 40, "hum_locked": True}, ("Oz",), {}),
    "hum-60": ({"hum_hz": 60, "hum_uv": 40, "hum_locked": True}, ("Oz",), {}),
    "blinks-rejected": (BLINKS, ("Oz", "Fpz"), {}),
    "blinks-evoked": ({"evoked_blinks": 1}, ("Oz", "Fpz"), {}),
    "blinks-kept": (BLINKS, ("Oz",), {"reject": {"peak_to_peak_uv": "off"}}),
}
RECORDINGS = {
    "muse_gratings.csv": "Right AUX",
    "muse_trains.csv": "Right AUX",
    "eeglab_data.set": "PO8",
}


def simulated_runs(case: str, seeds: range, stimuli: int) -> Iterator[float]:
    noise, channels, changes = CASES[case]
    settings = Settings.model_validate(changes)
    for seed in seeds:
        scenario = Scenario(seed=seed, response={"amplitude_uv": 0}, noise=noise)
        yield lowest_p_value(simulated(scenario, stimuli, channels), settings)


def real_runs(path: Path, seeds: range, stimuli: int, evenly: bool) -> Iterator[float]:
    """Markers at random times, or two a second from a random start."""
    whole = one_channel(open_recording(path), RECORDINGS[path.name])
    data, rate_hz = whole.read(0, whole.samples), whole.info.rate_hz
    settings = Settings()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        if evenly:
            train = np.arange(rate_hz, whole.samples - 2 * rate_hz, rate_hz / 2)[:stimuli]
            markers = train + rng.uniform(0, whole.samples - rate_hz - train[-1])
        else:
            markers = np.sort(rng.uniform(rate_hz, whole.samples - rate_hz, stimuli))
        yield lowest_p_value(in_memory(whole.info, data, markers), settings)


def lowest_p_value(recording: Recording, settings: Settings) -> float:
    """The lowest that any look showed. It never rises, so the last live look stands for all."""
    live = {}
    stored = stored_measure(recording, settings, lambda _, tally: live.update(last=tally))
    measures = [stored, *(tally.condition().measures[0] for tally in live.values())]
    return min(measure.p_value or 1.0 for measure in measures)


def report(name: str, runs: Iterable[float]) -> bool:
    p = np.array(list(runs))
    print(f"{name:34} {len(p):5} {np.sum(p <= 0.01):8} {np.sum(p <= 0.05):8}", flush=True)
    return bool(np.mean(p <= 0.01) <= 0.02)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--stimuli", type=int, default=100)
    parser.add_argument("--seed", type=int, default=100_000)
    parser.add_argument("--only", nargs="+", choices=[*CASES, "real"], default=[*CASES, "real"])
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.runs)
    print(f"{'':34} {'runs':>5} {'at 1%':>8} {'at 5%':>8}")
    met = [
        report(case, simulated_runs(case, seeds, options.stimuli))
        for case in CASES
        if case in options.only
    ]
    if "real" in options.only and (folder := os.environ.get("VEPLAB_TEST_DATA")):
        for name in RECORDINGS:
            for evenly in (False, True):
                runs = real_runs(Path(folder, "recordings", name), seeds, options.stimuli, evenly)
                met.append(report(f"{name}, {'evenly' if evenly else 'at random'}", runs))
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
