"""How often the intervals of an exam's lateral channels hold what many such exams give.

Each exam has two runs of 100 sweeps for each eye, with default settings, on three channels.
"""

import argparse
from typing import Any

import numpy as np
from eye_difference import as_recorded
from study_sweeps import in_memory

from daq.markers import Sight
from hil_sim.arrays import regular, simulate
from hil_sim.scenario import Scenario
from veplab.exam.comparisons import Recorded
from veplab.exam.lateral import laterals
from veplab.exam.plan import Plan

SUBJECTS = {"textbook": {}, "lopsided": {"person": 3}, "misrouted": {"misrouted": True}}


def exam(
    seed: int, response: dict[str, Any], background_uv: float = 50, sweeps: int = 100
) -> list[Recorded]:
    runs, noise = [], {"background_uv": background_uv, "drift_uv": background_uv / 2}
    for number, step in enumerate(Plan(checks_deg=(1,)).steps):
        scenario = Scenario(seed=4 * seed + number, response=response, noise=noise)
        sights = {"reversal": Sight(eye=step.eye)}
        run = simulate(scenario, regular(sweeps), ("Oz", "O1", "O2"), sights=sights)
        recording = in_memory(run.info, run.data, (event.sample for event in run.events))
        runs.append(as_recorded(step, recording))
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, default=100)
    for name, response in SUBJECTS.items():
        found = [next(laterals(exam(seed, response))) for seed in range(parser.parse_args().exams)]
        ratios = [ratio for each in found if (ratio := each.amplitude_ratio["left"])]
        for what, estimates in (("ratio", ratios), ("correlation", [f.correlation for f in found])):
            usual = np.median([each.value for each in estimates])
            held = [not e.interval or e.interval[0] <= usual <= e.interval[1] for e in estimates]
            print(f"{name}, {what}: {usual:.2f}, held in {sum(held)} of {len(held)}", flush=True)


if __name__ == "__main__":
    main()
