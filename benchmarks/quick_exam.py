"""The quick exam beside the standard one, and how often a lapse is flagged.

Each simulated person has a resting person's EEG as background, and a left eye that is 0 to 10 ms
later. Both exams use the same recordings, of which the quick one takes the beginning. The rules
that stop a run and compare the runs are the product's. VEPLAB_TEST_DATA names the recordings.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from eye_difference import as_recorded
from joblib import Parallel, delayed
from numpy.typing import NDArray
from study_sweeps import simulated, stored_condition, true_peak

from daq.files.recording import Recording
from daq.stream import DEFAULT_MONTAGE
from hil_sim.scenario import Scenario
from veplab.averaging.tally import Tally
from veplab.exam.comparisons import compare
from veplab.exam.delays import exam_delays
from veplab.exam.plan import QUICK_MS, Plan
from veplab.ledger import Row
from veplab.live.goal import early_stop
from veplab.measures.estimate import Estimate
from veplab.settings import Settings

QUICK = Settings(stop={"precision_ms": QUICK_MS})
_STEPS = Plan(checks_deg=(1,)).steps


class _Stopped(Exception):
    pass


def markers_needed(recording: Recording, settings: Settings) -> int:
    def look(row: Row, tally: Tally) -> None:
        count = tally.average.count
        if count >= settings.sweeps or early_stop(settings, [tally], count):
            raise _Stopped(row.stamp.number)

    try:
        stored_condition(recording, settings, look)
    except _Stopped as stopped:
        return stopped.args[0]
    return len(recording.events)


def _against(found: Estimate | None, truth: float) -> list[float]:
    """Its error, and half its interval."""
    if not (found and found.interval):
        return [np.nan, np.nan]
    return [found.number - truth, np.ptp(found.interval) / 2]


def exam(folder: Path, seed: int, with_standard: bool = True) -> dict[str, list[float]]:
    people = sorted(folder.glob("people/rest/*.edf"))
    delay_ms, noise = np.random.default_rng(seed).uniform(0, 10), people[seed % len(people)]
    quick, standard, seconds = [], [], 0.0
    for number, step in enumerate(_STEPS):
        response = {"person": seed + 1, "latency_shift_ms": delay_ms * (step.eye == "left")}
        scenario = Scenario(seed=4 * seed + number, response=response, noise={"recording": noise})
        recording = simulated(scenario, 112, DEFAULT_MONTAGE)
        markers = markers_needed(recording, step.settings(QUICK))
        seconds += (markers + 1) / 2  # One more is shown while the last sweep is recorded.
        quick.append(as_recorded(step, replace(recording, events=recording.events[:markers])))
        standard += [as_recorded(step, recording)] if with_standard else []
    short, (time_ms, _) = compare(quick), true_peak(scenario)
    between, left = exam_delays(short)[0], short.replicates[-1].main
    by_peaks = [next((e.time_ms for e in c.main_eyes), None) for c in (short, compare(standard))]
    delay = _against(between.time_ms, delay_ms)
    run = quick[-1].peak("P100")
    return {
        "seconds": [seconds, np.nan],
        "quick delay": delay,
        "quick delay, by noise alone": [delay[0], 1.96 * (between.noise_ms or np.nan)],
        "quick peaks": _against(by_peaks[0], delay_ms),
        "standard peaks": _against(by_peaks[1], delay_ms),
        "quick P100": _against(left and left.time_ms, time_ms),
        "one run's P100": _against(run and run.time_ms, time_ms),
        "amplitude over standard": [_ratio(short, standard), np.nan],
    }


def _ratio(short: object, standard: list) -> float:
    groups = (short.replicates[-1], compare(standard).replicates[-1]) if standard else ()
    sizes = [group.main.amplitude_uv.number for group in groups if group.main]
    return sizes[0] / sizes[1] if len(sizes) == 2 else np.nan


def lapse(seed: int, share: float, background: Path | None = None) -> tuple[bool, bool]:
    """With no response for that share of a run: whether it is flagged when stored, and live."""
    start_s = 1.5 + np.random.default_rng(seed).uniform(0, 55 * (1 - share))
    response = {"away_s": (start_s, start_s + 55 * share), "person": seed + 1 if background else 0}
    scenario = Scenario(seed=seed, response=response, noise={"recording": background})
    live = []

    def look(row: Row, tally: Tally) -> None:
        tally.follow(8)
        live.append(bool(tally.whole.course and tally.whole.course.lapse))

    stored = stored_condition(simulated(scenario, 110, DEFAULT_MONTAGE), Settings(), look)
    return "lapse" in {flag.code for flag in stored.flags}, any(live)


def _show(name: str, rows: NDArray[np.float64]) -> None:
    values, reaches = rows[np.isfinite(rows[:, 0])].T
    if np.isnan(reaches).all():
        print(f"{name:28} quartiles {np.quantile(values, [0.25, 0.5, 0.75]).round(2)}")
        return
    print(
        f"{name:28} given {len(values) / len(rows):.0%}  median error {np.median(abs(values)):.2f}"
        f"  90th {np.quantile(abs(values), 0.9):.1f}  covered {np.mean(abs(values) <= reaches):.1%}"
        f"  median half-width {np.median(reaches):.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=180)
    parser.add_argument("--seed", type=int, default=800_000)
    parser.add_argument("--only", nargs="+", choices=("exam", "lapse"), default=("exam", "lapse"))
    options = parser.parse_args()
    folder, run = Path(os.environ["VEPLAB_TEST_DATA"]), Parallel(-1, "multiprocessing")
    seeds = range(options.seed, options.seed + options.runs)
    if "exam" in options.only:
        exams = run(delayed(exam)(folder, seed) for seed in seeds)
        for name in exams[0]:
            _show(name, np.array([each[name] for each in exams]))
    people = {"default subject": [None], "varied people": sorted(folder.glob("people/rest/*.edf"))}
    for name, files in people.items() if "lapse" in options.only else ():
        for share in (1 / 3, 0):
            found = run(delayed(lapse)(seed, share, files[seed % len(files)]) for seed in seeds)
            stored, live = np.sum(found, axis=0)
            print(f"{name}, away for {share:.0%}: stored {stored}, live {live} of {len(seeds)}")


if __name__ == "__main__":
    main()
