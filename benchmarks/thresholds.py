"""Spatial frequency limits of simulated people, with resting people's EEG as background.

Each is a whole run of `--preset threshold` on the virtual clock. Limits are spread evenly in the
logarithm from 2 to 30 cpd, and half of the people have a notch. VEPLAB_TEST_DATA names the
recordings.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import brentq

from daq.files import open_recording
from hil_sim.eyesight import limit_cpd, sensitivity
from hil_sim.scenario import EyeSettings, Scenario
from hil_sim.virtual import VirtualRig
from veplab.averaging.journal import open_journal
from veplab.averaging.stored import average_recording
from veplab.live.rig import virtual_rig
from veplab.live.session import Session
from veplab.presets import load_settings

CONTRAST = 0.8
#: Fixed steps stop by the same rule, and are given room to reach it.
CASES = {
    "adaptive": {},
    "fixed": {"threshold.adaptive": False, "sweeps": 300},
    "blind": {},
    "contrast": {"preset": "contrast-threshold"},
}


def eye_of(seed: int) -> EyeSettings:
    random = np.random.default_rng(seed)
    wanted = 10 ** random.uniform(np.log10(2), np.log10(30))
    eye = EyeSettings(sensitivity=random.uniform(150, 250), notch=max(random.uniform(-1, 1), 0))
    eye = eye if wanted > 8 else eye.model_copy(update={"notch": 0})  # It would be the limb itself.

    def blurred(arcmin: float) -> EyeSettings:
        return eye.model_copy(update={"blur_arcmin": arcmin})

    return blurred(brentq(lambda b: limit_cpd(blurred(b), CONTRAST) - wanted, 0, 30, xtol=0.01))


def run(case: str, seed: int) -> list[float]:
    """The truth, the estimate, its interval, and the seconds of stimulation."""
    people = sorted(Path(os.environ["VEPLAB_TEST_DATA"]).glob("people/rest/*.edf"))
    eye = EyeSettings(blind=("full",)) if case == "blind" else eye_of(seed)
    scenario = Scenario(
        seed=seed,
        response={"person": seed, "left_eye": eye},
        noise={"recording": people[seed % len(people)]},
        board={"usb_batch_ms": 50},
    )
    given = {"preset": "threshold", "eye": "left", "stimulus.allow_fast_flicker": True}
    settings = load_settings(None, given | CASES[case])
    with tempfile.TemporaryDirectory() as folder:
        Session(virtual_rig(VirtualRig(scenario), settings), settings).record(lambda: Path(folder))
        journal = open_journal(recording := open_recording(Path(folder)))
        averaged = average_recording(recording, journal.settings, journal)
        (tally,) = averaged.tallies.values()
        found = tally.condition().measures[0].main_metrics[0]
    truth = 100 / sensitivity(eye, 2) if case == "contrast" else limit_cpd(eye, CONTRAST)
    seconds = len(averaged.rows) * averaged.recipe.protocol.interval_s
    return [truth, found.value or np.nan, *(found.interval or [np.nan] * 2), seconds]


def study(case: str, seeds: range) -> None:
    rows = Parallel(2, "multiprocessing")(delayed(run)(case, seed) for seed in seeds)
    truth, value, low, high, seconds = np.transpose(rows)
    given, errors = np.isfinite(value), np.log10(value / truth)
    said = [f"{case}: a threshold in {given.sum()} of {len(rows)}"]
    if case != "blind":
        said += [
            f"within 0.15 log units {np.mean(np.abs(errors) <= 0.15):.1%} of all",
            f"median error {np.nanmedian(errors):+.3f}",
            f"the interval held {np.mean(((low <= truth) & (truth <= high))[given]):.1%}",
            "quartiles {:.0f}, {:.0f} and {:.0f} s".format(*np.percentile(seconds, (25, 50, 75))),
        ]
    print(*said, sep="; ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=700_000)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    for name in arguments.only:
        study(name, range(arguments.seed, arguments.seed + arguments.runs))
