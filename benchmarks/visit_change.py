"""How often `veplab compare` calls a peak time changed, by the true change between two visits.

Each visit is two replicates of 100 reversals for each eye, on the default simulated subject. Its
P100 varies by 1 ms from run to run, and by the standard deviation given from visit to visit. The
runs are averaged with the default settings, from arrays instead of a board.
"""

import argparse
from pathlib import Path

import numpy as np
from eye_difference import recorded

from veplab.exam.plan import Plan
from veplab.exam.record import Record
from veplab.exam.result import ExamResult
from veplab.exam.visits import LEAST_CHANGE_MS, follow
from veplab.settings import Settings

PLAN = Plan(checks_deg=(1,))


def visit(seed: int, variation_ms: float, delay_ms: float) -> ExamResult:
    rng = np.random.default_rng(seed)
    shifts = {eye: rng.normal(delay_ms, variation_ms) for eye in PLAN.eyes}
    runs = [
        recorded(step, rng.normal(shifts[step.eye], 1), 4 * seed + n)
        for n, step in enumerate(PLAN.steps)
    ]
    return ExamResult(Path(), Record(plan=PLAN, settings=Settings()), runs, [], [])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=50)
    parser.add_argument("--variation", type=float, nargs="+", default=[0, 3.6], metavar="MS")
    options = parser.parse_args()
    for variation_ms in options.variation:
        called: dict[int, list[bool]] = {0: [], 10: [], 15: [], 20: []}
        for person in range(options.people):
            seed = 900_000 + round(10_000 * variation_ms) + 5 * person
            first = visit(seed, variation_ms, 0)
            for number, (delay_ms, verdicts) in enumerate(called.items(), 1):
                exams = {Path("1"): first, Path("2"): visit(seed + number, variation_ms, delay_ms)}
                for course in follow(exams, LEAST_CHANGE_MS, same_person=True).courses:
                    time = course.steps[0].time_ms
                    verdicts.append(bool(time and time.verdict == "change"))
        shares = (f"{ms} ms: {sum(each)} of {len(each)}" for ms, each in called.items())
        print(
            f"{variation_ms:g} ms between visits; eyes called changed at",
            ", ".join(shares),
            flush=True,
        )


if __name__ == "__main__":
    main()
