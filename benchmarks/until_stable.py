"""When a response is detected, and what `--until-stable` saves and costs beside 100 sweeps.

The rule looks at the live average after every sweep. Errors are those of the stored average of
the sweeps up to the stop.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from study_sweeps import one_channel, simulated, stored_measure, true_peak

from daq.files import open_recording
from daq.files.recording import Recording
from daq.stream import Event
from hil_sim.scenario import Scenario
from veplab.averaging.ledger import Row
from veplab.averaging.tally import Tally
from veplab.settings import Settings

FIXED = 100
MOST = 200
SUBJECTS = {
    "default": {},
    "quiet": {"noise": {"background_uv": 25}},
    "weak": {"response": {"amplitude_uv": 6}},
}


def milestones(recording: Recording) -> tuple[float, int, list[int]]:
    """The accepted sweeps until detection and until stable, and the markers up to each sweep."""
    detected, stable, markers = np.inf, MOST, []

    def look(row: Row, tally: Tally) -> None:
        nonlocal detected, stable
        markers.append(row.stamp.number)
        if len(markers) < detected and tally.condition().measures[0].detected:
            detected = len(markers)
        if len(markers) < stable and tally.is_stable():
            stable = len(markers)

    stored_measure(recording, Settings(), look)
    return detected, min(stable, len(markers)), markers


def stored_p100(recording: Recording, markers: int, true_ms: float) -> tuple[int, float, bool]:
    """The count, the error in ms, and whether the interval holds the truth. No peak is NaN."""
    measure = stored_measure(replace(recording, events=recording.events[:markers]), Settings())
    if not (peak := measure.main):
        return measure.sweeps, np.nan, np.nan
    low, high = peak.time_ci_ms
    return measure.sweeps, peak.time_ms - true_ms, low <= true_ms <= high


def study(subject: str, seeds: range) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The sweeps to detection, and for each way of stopping a row of `stored_p100` a run."""
    true_ms = true_peak(Scenario(**SUBJECTS[subject]))[0]
    found, rows = [], []
    for seed in seeds:
        recording = simulated(Scenario(seed=seed, **SUBJECTS[subject]), MOST + 10)
        detected, stable, markers = milestones(recording)
        found.append(detected)
        counts = (FIXED, min(stable, FIXED), stable)
        rows.append([stored_p100(recording, markers[n - 1], true_ms) for n in counts])
    names = (f"fixed {FIXED}", f"stable, most {FIXED}", f"stable, most {MOST}")
    return np.array(found), dict(zip(names, np.array(rows).swapaxes(0, 1), strict=True))


def gratings(folder: Path) -> Recording:
    whole = open_recording(folder / "recordings" / "muse_gratings.csv")
    onsets = tuple(
        Event(each.sample, "reversal") for each in whole.events if each.code in ("1", "2")
    )
    return replace(one_channel(whole, "Right AUX"), events=onsets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=300_000)
    parser.add_argument("--only", nargs="+", choices=SUBJECTS, default=list(SUBJECTS))
    options = parser.parse_args()
    for subject in options.only:
        detected, stops = study(subject, range(options.seed, options.seed + options.runs))
        print(
            f"{subject}: detected after {np.median(detected):g} sweeps (median), "
            f"within {FIXED} in {np.sum(detected <= FIXED)} of {len(detected)} runs"
        )
        for name, (counts, errors, covered) in ((name, rows.T) for name, rows in stops.items()):
            print(
                f"  {name:17} sweeps {counts.mean():5.1f}  "
                f"error: mean {np.nanmean(errors):+.2f} ms, "
                f"95% within {np.nanquantile(abs(errors), 0.95):.2f} ms  "
                f"covered {np.nanmean(covered):.1%}",
                flush=True,
            )
    if folder := os.environ.get("VEPLAB_TEST_DATA"):
        detected, stable, markers = milestones(gratings(Path(folder)))
        print(f"muse_gratings.csv: {len(markers)} sweeps, detected {detected}, stable {stable}")


if __name__ == "__main__":
    main()
