"""False alarms on uncleaned EEG, under markers that are even, repeated or overlapping.

Each run lays markers over a recording that has none, and calls `veplab.average` with its defaults.
VEPLAB_TEST_DATA names the folder of the recordings. `--scan` shows, for each headset recording, at
which rates of evenly spaced markers something is detected, and where on the scalp.
"""

import argparse
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

import veplab

Times = NDArray[np.float64]
LONGEST_S = 60


def even(rng: np.random.Generator, length_s: float, hz: float) -> Times:
    return np.arange(0.2 + rng.random() / hz, length_s - 0.5, 1 / hz)


def jittered(rng: np.random.Generator, length_s: float, apart_s: tuple[float, float]) -> Times:
    times = 0.2 + np.cumsum(rng.uniform(*apart_s, round(4 * length_s / sum(apart_s))))
    return times[times < length_s - 0.5]


def doubled(rng: np.random.Generator, length_s: float, later_s: tuple[float, float]) -> Times:
    times = jittered(rng, length_s - later_s[1], (0.45, 0.6))
    return np.add.outer(times, [0, rng.uniform(*later_s)]).ravel()


def bursts(rng: np.random.Generator, length_s: float) -> Times:
    starts = jittered(rng, length_s - 0.6, (0.9, 1.3))
    return np.add.outer(starts, rng.uniform(0.02, 0.12) * np.arange(5)).ravel()


#: A name that ends in "epochs" is cut into epochs of 3 s first.
MARKERS: dict[str, Callable[[np.random.Generator, float], Times]] = {
    "even, 0.7 to 3 Hz": lambda rng, s: even(rng, s, rng.uniform(0.7, 3)),
    "even, 3 to 30 Hz": lambda rng, s: even(rng, s, 3 * 10 ** rng.random()),
    "even, 2 Hz": lambda rng, s: even(rng, s, 2),
    "jittered": lambda rng, s: jittered(rng, s, (0.4, 0.6)),
    "random, 10 a second": lambda rng, s: jittered(rng, s, (0, 0.2)),
    "twice within 20 ms": lambda rng, s: doubled(rng, s, (0, 0.02)),
    "twice within 300 ms": lambda rng, s: doubled(rng, s, (0.02, 0.3)),
    "bursts of five": bursts,
    "twice, in epochs": lambda rng, s: doubled(rng, s, (0.01, 0.05)),
    "even, 2.5 to 10 Hz, in epochs": lambda rng, s: even(rng, s, rng.uniform(2.5, 10)),
}


def condition(raw: mne.io.BaseRaw, times: Times, cut: bool = False) -> dict:
    """Two codes in turn, pooled."""
    codes = np.resize(["a", "b"], len(times))
    marked = raw.copy().set_annotations(mne.Annotations(times, 0, codes))
    if cut:
        events = mne.events_from_annotations(marked)
        marked = mne.Epochs(marked, *events, -1, 2, event_repeated="drop", preload=True)
    try:
        return veplab.average(marked, events="a,b").summary["conditions"][0]
    except veplab.InputError:  # No sweep was accepted.
        return {"detected": None, "scalp": {"detected": None}}


def scan(recordings: dict[str, mne.io.BaseRaw], rng: np.random.Generator, runs: int) -> None:
    rates_hz = (0.9, 1, 1.1, 2, 3)
    print(f"Detected on the scalp, of {runs} phases, at", *rates_hz, "Hz")
    for name, raw in recordings.items():
        counts, places = [], Counter()
        for hz in rates_hz:
            tests = [condition(raw, even(rng, raw.duration, hz))["scalp"] for _ in range(runs)]
            places.update(found := [test["strongest"] for test in tests if test["detected"]])
            counts.append(len(found))
        print(name, *(f"{count:3}" for count in counts), *places.items(), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=25, help="for each recording")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scan", action="store_true")
    options = parser.parse_args()
    mne.set_log_level("error")
    paths = sorted(Path(os.environ["VEPLAB_TEST_DATA"], "people", "raw").iterdir())
    recordings = {path.name[:3]: mne.io.read_raw(path, preload=True) for path in paths}
    for raw in recordings.values():
        raw.crop(0, min(raw.times[-1], LONGEST_S))
    rng = np.random.default_rng(options.seed)
    if options.scan:
        scan({name: raw for name, raw in recordings.items() if name[0] == "e"}, rng, options.runs)
        return 0
    print(f"{'':30} {'runs':>5} {'first':>6} {'scalp':>6}")
    worst = 0.0
    for kind, markers in MARKERS.items():
        runs = [
            condition(raw, markers(rng, raw.duration), kind.endswith("epochs"))
            for raw in recordings.values()
            for _ in range(options.runs)
        ]
        first = sum(bool(run["detected"]) for run in runs)
        scalp = sum(bool(run["scalp"]["detected"]) for run in runs)
        print(f"{kind:30} {len(runs):5} {first:6} {scalp:6}", flush=True)
        worst = max(worst, first / len(runs), scalp / len(runs))
    return 0 if worst <= 0.02 else 1


if __name__ == "__main__":
    raise SystemExit(main())
