"""When a response is detected, and what each rule for stopping early saves and costs.

The rules look at the live average after every sweep. What follows is judged on the stored average
of the sweeps up to the stop, beside that of all 100. The subjects are simulated.
"""

import argparse
from dataclasses import replace

import numpy as np
from study_sweeps import simulated, stored_condition, true_peak

from daq.files.recording import Recording
from daq.stream import DEFAULT_MONTAGE
from hil_sim.scenario import Scenario
from veplab.averaging.tally import Tally
from veplab.ledger import Row
from veplab.live.goal import early_stop
from veplab.settings import Settings

SUBJECTS = {"default": 10, "weak": 4, "none": 0}
RULES = {
    rule: Settings(stop={rule: True}) for rule in ("until_stable", "until_detected", "if_futile")
}


def stops(recording: Recording) -> tuple[dict[str, int], dict[str, float]]:
    """The markers that each rule takes, and the sweeps until each live test detects."""
    markers: dict[str, int] = {}
    after = {"scalp": np.inf, "Oz": np.inf}

    def look(row: Row, tally: Tally) -> None:
        count = tally.average.count
        if count <= Settings().sweeps:
            markers["fixed"] = row.stamp.number
        for rule, settings in RULES.items():
            if rule not in markers and early_stop(settings, [tally], count):
                markers[rule] = markers["fixed"]
        if np.isinf(max(after.values())):
            condition = tally.condition()
            for name, test in zip(after, (condition.scalp, condition.measures[0]), strict=True):
                after[name] = min(after[name], count if test.detected else np.inf)

    stored_condition(recording, Settings(), look)
    return {rule: markers.get(rule, markers["fixed"]) for rule in ("fixed", *RULES)}, after


def outcome(recording: Recording, markers: int, true_ms: float) -> tuple[int, bool, float, float]:
    """The count, any detection, P100's error in ms, and whether its interval holds the truth."""
    found = stored_condition(replace(recording, events=recording.events[:markers]), Settings())
    start = found.accepted, found.scalp.detected or found.measures[0].detected
    if not (peak := found.measures[0].main):
        return *start, np.nan, np.nan
    low, high = peak.time_ci_ms
    return *start, peak.time_ms - true_ms, low <= true_ms <= high


def study(subject: str, seeds: range) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The median sweeps to detection, and for each rule a row of `outcome` a run."""
    true_ms, afters, rows = true_peak(Scenario())[0], [], []
    for seed in seeds:
        scenario = Scenario(seed=seed, response={"amplitude_uv": SUBJECTS[subject]})
        recording = simulated(scenario, 120, DEFAULT_MONTAGE)
        markers, after = stops(recording)
        outcomes = {count: outcome(recording, count, true_ms) for count in set(markers.values())}
        rows.append([outcomes[count] for count in markers.values()])
        afters.append(after)
    medians = {name: float(np.median([each[name] for each in afters])) for name in afters[0]}
    return medians, dict(zip(("fixed", *RULES), np.array(rows).swapaxes(0, 1), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=300_000)
    parser.add_argument("--only", nargs="+", choices=SUBJECTS, default=list(SUBJECTS))
    options = parser.parse_args()
    for subject in options.only:
        medians, rules = study(subject, range(options.seed, options.seed + options.runs))
        print(f"{subject}: median sweeps to detection {medians}")
        for rule, rows in rules.items():
            counts, detected, errors, covered = rows.T
            line = f"  {rule:15} sweeps {counts.mean():5.1f}  detected {detected.sum():.0f}"
            if subject != "none":
                line += (
                    f"  P100 given {np.isfinite(errors).sum()}  "
                    f"error {np.nanmean(errors):+.2f} ms, "
                    f"95% within {np.nanquantile(abs(errors), 0.95):.1f}  "
                    f"covered {np.nanmean(covered):.1%}"
                )
            print(line, flush=True)


if __name__ == "__main__":
    main()
