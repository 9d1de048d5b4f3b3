"""What the stored result finds in real people, and in their resting EEG with a response added.

Settings are the default ones. VEPLAB_TEST_DATA names the folder of the recordings.
"""

import argparse
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from study_sweeps import TEN_SITES, against, at_rest, stored_condition, with_added

from analysis.sphere_fit import direction
from daq.files import open_recording
from daq.files.recording import Recording
from hil_sim.head import referenced, sites
from hil_sim.response import response_to
from hil_sim.scenario import ResponseSettings
from veplab.averaging.traces import Condition
from veplab.settings import Settings

TWELVE_SITES = ("Oz", "O1", "O2", "POz", "PO7", "PO8", "Pz", "P3", "P4", "P7", "Cz", "Fpz")
_FINE_S = np.arange(0, 0.45, 1e-4)


@dataclass(frozen=True)
class Added:
    """A response for each seed, whose P100 has this height at O1 against Fz."""

    size_uv: float = 5
    times_ms: tuple[float, float] = (95, 160)
    #: "dipoles" are those of a simulated person. A "patch" is a bell on the scalp, which no source
    #: in a sphere gives. A "bump" has that field too, and a P100 with no other peak.
    kind: str = "dipoles"
    channels: tuple[str, ...] | None = TEN_SITES
    stimuli: int = 100


CASES = {
    "dipoles": Added(),
    "patch": Added(kind="patch"),
    "bump": Added(kind="bump"),
    "19-sites": Added(kind="patch", channels=None),
    "10-uV": Added(10),
    "10-uV-50": Added(10, stimuli=50),
    "delayed": Added(10, (200, 200)),
}


def onset(folder: Path, channels: tuple[str, ...] | None) -> Iterator[Condition]:
    for path in sorted((folder / "people" / "onset").glob("*-epo.fif")):
        whole = open_recording(path)
        yield stored_condition(against(whole, channels, "Fz") if channels else whole, Settings())


def with_response(folder: Path, added: Added, seed: int) -> tuple[Recording, dict[str, float]]:
    """Resting EEG against Fz, and the true times of the peaks at O1."""
    recording, rng = at_rest(folder, seed, added.stimuli), np.random.default_rng([seed, 1])
    channels = added.channels or tuple(name for name in recording.info.channels if name != "Fz")
    person = response_to("reversal", ResponseSettings(person=seed + 1), channels)
    main_s = rng.uniform(*added.times_ms) / 1e3
    delay_s = main_s - person.peak("P100", "O1")[0]
    truth = {name: 1e3 * (person.peak(name, "O1")[0] + delay_s) for name in ("N75", "P100")}
    volts, first = person.volts(_FINE_S - delay_s), channels.index("O1")
    if added.kind != "dipoles":
        angles = np.arccos(sites(channels) @ direction(rng.uniform(65, 90), rng.uniform(-25, 25)))
        field = referenced(np.exp(-0.5 * (angles / rng.uniform(0.45, 0.8)) ** 2))
        bump = np.exp(-0.5 * ((_FINE_S - main_s) / 0.014) ** 2)
        volts = np.outer(bump if added.kind == "bump" else volts[:, first], field)
        truth = {"P100": truth["P100"]} if added.kind == "bump" else truth
    volts *= added.size_uv * 1e-6 / volts[round(main_s * 1e4), first]
    sampled = volts[:: round(1e4 / recording.info.rate_hz)]
    return with_added(against(recording, channels, "Fz"), sampled), truth


def study(folder: Path, added: Added, seeds: range) -> dict[str, float]:
    """Shares in percent: detections of all runs, and each peak's figures of those that gave it."""
    runs = [with_response(folder, added, seed) for seed in seeds]
    found = [(stored_condition(recording, Settings()), truth) for recording, truth in runs]
    figures = {
        "scalp": 100 * np.mean([condition.scalp.detected for condition, _ in found]),
        "O1": 100 * np.mean([condition.measures[0].detected for condition, _ in found]),
    }
    for name in ("P100", "N75"):
        peaks = [(c.measures[0].peaks.get(name), truth.get(name, np.nan)) for c, truth in found]
        given = np.array([(p.time_ms, *p.time_ci_ms, true) for p, true in peaks if p])
        time, low, high, true = given.reshape(-1, 4).T
        figures[f"{name} given"] = len(given)
        figures[f"{name} covered"] = 100 * np.mean(
            (low <= true) & (true <= high) if len(true) else 0
        )
        figures[f"{name} 10 ms off"] = np.sum(~(np.abs(time - true) <= 10))
    return figures


def detectable(folder: Path, seeds: range, stimuli: int) -> dict[str, float]:
    """Asks a run without a response what it would have found, and then adds just that."""
    sizes, found = {"scalp": [], "O1": []}, {"scalp": [], "O1": []}
    for seed in seeds:
        empty, _ = with_response(folder, Added(0, stimuli=stimuli), seed)
        told = stored_condition(empty, Settings())
        person = response_to("reversal", ResponseSettings(person=seed + 1), ("Oz", "O1"))
        at_o1 = person.peak("P100", "O1")[1] / person.peak("P100", "Oz")[1]
        for name, test, share in (("scalp", told.scalp, at_o1), ("O1", told.measures[0], 1)):
            if test.detectable_uv:
                added = Added(test.detectable_uv * share, (95, 130), stimuli=stimuli)
                again = stored_condition(with_response(folder, added, seed)[0], Settings())
                sizes[name].append(test.detectable_uv)
                found[name].append((again.scalp if name == "scalp" else again.measures[0]).detected)
    return {f"{name} µV": np.median(sizes[name]) for name in sizes} | {
        f"{name} found": 100 * np.mean(found[name]) for name in found
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=360)
    parser.add_argument("--seed", type=int, default=400_000)
    cases = ["onset", *CASES, "detectable"]
    parser.add_argument("--only", nargs="+", choices=cases, default=cases)
    options = parser.parse_args()
    folder = Path(os.environ["VEPLAB_TEST_DATA"])

    def show(name: str, figures: dict[str, float]) -> None:
        print(f"{name:14}", *(f" {key} {value:.4g}" for key, value in figures.items()), flush=True)

    for channels in (TWELVE_SITES, None) if "onset" in options.only else ():
        people = list(onset(folder, channels))
        after = [each.scalp.after_sweeps for each in people if each.scalp.detected]
        first = sum(each.measures[0].detected for each in people)
        figures = {"people": len(people), "Oz": first, "scalp": len(after)}
        show(f"onset, {len(channels or range(61))}", {**figures, "after": np.median(after)})
    seeds = range(options.seed, options.seed + options.runs)
    for case in (case for case in CASES if case in options.only):
        show(case, study(folder, CASES[case], seeds))
    for stimuli in (30, 100) if "detectable" in options.only else ():
        show(f"detectable, {stimuli}", detectable(folder, seeds[: len(seeds) // 2], stimuli))


if __name__ == "__main__":
    main()
