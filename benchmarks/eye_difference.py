"""How often an exam calls an eye later: when the eyes are identical, and when one is delayed.

Each run is 100 reversals on the default simulated subject, whose P100 varies from run to run. It
is averaged with the default settings, and the exam's own code compares the runs.
"""

import argparse
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from study_sweeps import simulated

from daq.files.recording import Recording
from hil_sim.scenario import Scenario
from veplab.averaging.stored import average_recording
from veplab.exam.comparisons import Comparison, Recorded, compare
from veplab.exam.plan import Plan, Step
from veplab.exam.record import Take
from veplab.results.writer import summarise
from veplab.settings import Settings

PLANS = {
    "default": Plan(),
    "one size": Plan(checks_deg=(1,)),
    "no replicates": Plan(checks_deg=(1,), replicates=1),
}


def recorded(step: Step, shift_ms: float, seed: int) -> Recorded:
    scenario = Scenario(seed=seed, response={"latency_shift_ms": shift_ms})
    return as_recorded(step, simulated(scenario, 100))


def as_recorded(step: Step, recording: Recording) -> Recorded:
    """As a run of an exam, without its files."""
    summary, traces = summarise(averaged := average_recording(recording, Settings()))
    blocks = {name: tally.blocks() for name, tally in averaged.tallies.items()}
    run: Any = SimpleNamespace(summary=summary, traces=lambda: traces, blocks=blocks.get)
    take = Take(step=step.name, folder=step.name, stimulus="headless")
    (condition,) = summary.conditions
    return Recorded(step, take, run, condition, condition.measures[0], step.check_deg)


def exams(
    seed: int, variation_ms: float, delay_ms: float, run: Callable[..., Recorded] = recorded
) -> dict[str, Comparison]:
    """One default exam, and the smaller plans that are parts of it."""
    rng = np.random.default_rng(seed)
    runs = {
        step: run(step, rng.normal(delay_ms * (step.eye == "left"), variation_ms), 8 * seed + n)
        for n, step in enumerate(Plan().steps)
    }
    return {name: compare([runs[s] for s in plan.steps]) for name, plan in PLANS.items()}


def called_later(found: list[dict[str, Comparison]]) -> dict[str, float]:
    """For each plan, the share of exams that name a later eye at any check size."""
    return {
        name: float(np.mean([any(e.later_eye for e in each[name].main_eyes) for each in found]))
        for name in PLANS
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, default=400)
    parser.add_argument("--variation", type=float, nargs="+", default=[0, 1, 2, 3], metavar="MS")
    parser.add_argument("--delay", type=float, default=0.0, metavar="MS")
    options = parser.parse_args()
    met = []
    for variation_ms in options.variation:
        first = 700_000 + round(10_000 * variation_ms)
        found = [exams(s, variation_ms, options.delay) for s in range(first, first + options.exams)]
        for name, share in called_later(found).items():
            widths = [np.ptp(e.time_ms.interval) for each in found for e in each[name].main_eyes]
            print(
                f"{variation_ms:g} ms between runs, {name:14} called later {share:6.1%}  "
                f"median half-width {np.median(widths) / 2:.1f} ms",
                flush=True,
            )
            met.append(options.delay or share <= 0.06)
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
