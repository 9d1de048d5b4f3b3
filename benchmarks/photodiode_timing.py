"""P100's error behind a hidden display lag of 30 ± 4 ms, with a photodiode and without.

Each run is 100 reversals on the default subject, through the whole of `veplab average`.
"""

import argparse

import numpy as np
from study_sweeps import in_memory, true_peak

from hil_sim.arrays import regular, simulate
from hil_sim.scenario import Scenario
from veplab.averaging.stored import average_recording
from veplab.settings import Settings

DISPLAY = {"lag_ms": 30, "jitter_ms": 4}
CASES = {
    "not connected": {"input": "not-connected"},
    "steady": {},
    "flicker": {"flicker_hz": 240},
    "flicker, missing, stray": {"flicker_hz": 240, "missing": 0.1, "spurious_per_minute": 60},
}


def study(case: str, seeds: range, background_uv: float = 50) -> dict[str, float]:
    by_photodiode, peak_errors, onset_errors = 0, [], []
    for seed in seeds:
        noise = {"background_uv": background_uv}
        scenario = Scenario(seed=seed, display=DISPLAY, photodiode=CASES[case], noise=noise)
        run = simulate(scenario, regular(100), ("Oz",))
        recording = in_memory(run.info, run.data, (event.sample for event in run.events))
        averaged = average_recording(recording, Settings())
        by_photodiode += averaged.onsets.summary().method == "photodiode"
        onset_errors += [
            ((row.onset - light) / run.info.rate_hz - run.info.delay_s) * 1e3
            for row, light in zip(averaged.rows, run.light_samples, strict=True)
            if not row.reason
        ]
        if peak := averaged.tallies["reversal"].condition().measures[0].main:
            peak_errors.append(peak.time_ms - true_peak(scenario)[0])
    return {
        "by photodiode": by_photodiode,
        "detected": len(peak_errors),
        "P100 mean error ms": np.mean(peak_errors),
        "SD ms": np.std(peak_errors),
        "onset mean error ms": np.mean(onset_errors),
        "onsets within 2 ms %": 100 * np.mean(np.abs(onset_errors) <= 2),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=400_000)
    options = parser.parse_args()
    met = []
    for case in CASES:
        figures = study(case, range(options.seed, options.seed + options.runs))
        row = "  ".join(f"{name} {value:.4g}" for name, value in figures.items())
        print(f"{case:24} {row}", flush=True)
        met.append(case == "not connected" or abs(figures["P100 mean error ms"]) < 1)
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
