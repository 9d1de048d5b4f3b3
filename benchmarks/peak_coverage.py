"""How often the stored result's 95% intervals hold the simulated subject's true peaks.

Each run goes through the whole of `veplab average`, timed by photodiode. As in the product, a
run in which no response is detected has no peaks, and unclear ones are not given.
"""

import argparse

import numpy as np
from study_sweeps import simulated, stored_measure, true_peak

from hil_sim.scenario import Scenario
from veplab.measures.measure import Peak
from veplab.settings import Settings

#: The scenario, the settings and the number of stimuli.
CASES = {
    "default": ({}, {}, 100),
    "50-sweeps": ({}, {}, 50),
    "300-sweeps": ({}, {}, 300),
    "quiet": ({"noise": {"background_uv": 2}}, {}, 100),
    "alpha": ({"noise": {"alpha_share": 0.9, "alpha_hz": 10.0}}, {}, 100),
    "delayed": ({"response": {"latency_shift_ms": 100}}, {}, 100),
    "weighted": ({}, {"average": {"weighted": True}}, 100),
}
PEAKS = ("N75", "P100", "N145")


def study(case: str, seeds: range) -> dict[str, float]:
    changes, settings, stimuli = CASES[case]
    found: list[dict[str, Peak]] = []
    for seed in seeds:
        recording = simulated(Scenario(seed=seed, **changes), stimuli)
        if (measure := stored_measure(recording, Settings.model_validate(settings))).main:
            found.append(measure.peaks)
    truth = {name: true_peak(Scenario(**changes), name) for name in PEAKS}
    amplitude = truth["P100"][1] - truth["N75"][1]
    p100 = [peaks["P100"] for peaks in found]
    errors = np.array([peak.time_ms for peak in p100]) - truth["P100"][0]
    return {
        **{f"{name} given": sum(name in peaks for peaks in found) for name in PEAKS},
        "N75 10 ms off": sum(
            abs(p["N75"].time_ms - truth["N75"][0]) > 10 for p in found if "N75" in p
        ),
        **{
            f"{name} %": _covered([p[name].time_ci_ms for p in found if name in p], truth[name][0])
            for name in PEAKS
        },
        "size %": _covered([peak.amplitude_ci_uv for peak in p100], amplitude),
        "spread": _spread(
            [(p[n].time_ms - truth[n][0], p[n].time_ci_ms) for p in found for n in p if n != "N75"]
            + [(peak.amplitude_uv - amplitude, peak.amplitude_ci_uv) for peak in p100]
        ),
        "width ms": float(np.median([np.diff(peak.time_ci_ms) for peak in p100])),
        "bias ms": errors.mean(),
        "SD ms": errors.std(),
        "size bias %": 100 * (np.mean([peak.amplitude_uv for peak in p100]) / amplitude - 1),
    }


def _spread(errors: list[tuple[float, tuple[float, float]]]) -> float:
    """The RMS error over the standard error that its interval implies: 1 if they are true."""
    return float(
        np.sqrt(np.mean([(e * 2 * 1.96 / (high - low)) ** 2 for e, (low, high) in errors]))
    )


def _covered(intervals: list[tuple[float, float]], truth: float) -> float:
    return 100 * float(np.mean([low <= truth <= high for low, high in intervals]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=200_000)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    met = []
    for case in options.only:
        figures = study(case, range(options.seed, options.seed + options.runs))
        row = "  ".join(f"{name} {value:.4g}" for name, value in figures.items())
        print(f"{case:11} {row}", flush=True)
        met.append(92 <= figures["P100 %"] <= 98)
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
