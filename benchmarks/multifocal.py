"""The map of the visual field, for simulated people with resting people's EEG as background.

Each is a whole run of `--preset multifocal` on the virtual clock, stopped after 4 minutes with its
rests, with sectors of 0.3 to 1 µV. The left eye has one blind quadrant, and one that is delayed.
VEPLAB_TEST_DATA names the recordings.

The rival is the best-channel ratio of Zhang and Hood (2002), on the same accepted sweeps: Iz as the
reference, three electrodes and their differences, 3 to 100 Hz, and the RMS from 45 to 150 ms over
the sectors' mean from 325 to 430 ms. Its criterion is set afterwards, to give 1% false alarms.
"""

import argparse
import os
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import signal

import veplab
from daq.dartboard import bits
from daq.files import open_recording
from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig
from veplab.averaging.journal import open_journal
from veplab.averaging.stored import Averaged, average_recording
from veplab.exam.comparisons import Recorded
from veplab.exam.fields import compare_fields
from veplab.exam.plan import Step
from veplab.live.rig import virtual_rig
from veplab.live.session import Session
from veplab.presets import load_settings
from veplab.results.run import open_run

QUADRANTS = ("upper-right", "upper-left", "lower-left", "lower-right")
SECONDS, DELAY_MS = (60, 120, 240), 10


def recorded(seed: int, dropped: float, folder: Path, eye: str = "left") -> None:
    people = sorted(Path(os.environ["VEPLAB_TEST_DATA"]).glob("people/rest/*.edf"))
    delayed_part = {"delayed": QUADRANTS[(seed + 2) % 4], "delay_ms": DELAY_MS}
    scenario = Scenario(
        seed=seed + (eye == "right") * 10**6,
        response={"person": seed, "left_eye": {"blind": QUADRANTS[seed % 4], **delayed_part}},
        noise={"recording": people[seed % len(people)]},
        display={"dropped_frames": dropped},
        board={"usb_batch_ms": 200},
    )
    given = {"preset": "multifocal", "eye": eye, "stimulus.allow_fast_flicker": True}
    settings = load_settings(None, given | {"sweeps": 1000, "stimulus.seed": seed})
    session = Session(virtual_rig(VirtualRig(scenario, keep_truth=False), settings), settings)
    session.publish = lambda **_: None  # Nobody watches.
    session.watchers.append(lambda _: session.feed.head > 1000 * SECONDS[-1] and session.quit())
    session.record(lambda: folder)


def best_channel_ratios(averaged: Averaged) -> list[np.ndarray]:
    recording, names = averaged.recording, averaged.recording.info.channels
    volts = recording.read(0, recording.samples)
    sites = [
        volts[:, names.index(each)] - volts[:, names.index("Iz")] for each in ("POz", "O1", "O2")
    ]
    channels = np.array([*sites, *(a - b for a, b in combinations(sites, 2))])
    band = signal.butter(2, (3, 100), "bandpass", fs=1000, output="sos")
    channels, sums, found = signal.sosfiltfilt(band, channels), np.zeros((60, 6, 431)), {}
    for row in (row for row in averaged.rows if not row.reason):
        after = [(at_s, frame) for at_s, frame in row.frames if at_s >= 0][:60]
        starts = [round(row.onset + 1000 * at_s) for at_s, _ in after]
        if starts[-1] + 431 < recording.samples:
            signs = 2 * bits([frame.reversed for _, frame in after], 60) - 1
            sums += np.tensordot(signs.T, [channels[:, at : at + 431] for at in starts], 1)
        ratios = sums[..., 45:151].std(axis=2) / sums[..., 325:].std(axis=2).mean(axis=0)
        found |= {each: ratios.max(axis=1) for each in SECONDS if row.onset < 1000 * (each - 1)}
    return list(found.values())


def run(seed: int, dropped: float) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        recorded(seed, dropped, Path(folder))
        journal = open_journal(recording := open_recording(Path(folder)))
        maps, stamps = [], journal.stamps
        for seconds in SECONDS:
            journal.stamps = [each for each in stamps if each.sample < 1000 * seconds]
            averaged = average_recording(recording, journal.settings, journal)
            maps.append(averaged.tallies["multifocal"].condition().measures[0].details["sectors"])
        rival = best_channel_ratios(averaged)
    return {
        "blind": np.array([each["from_deg"] // 90 == seed % 4 for each in maps[0]]),
        "detected": np.array([[s["outcome"] == "detected" for s in each] for each in maps]),
        "marked": np.array([bool(each["cluster"]) for each in maps[-1]]),
        "rival": np.array(rival),
    }


def between_eyes(seed: int) -> list[tuple[float, ...]]:
    """For each sector: its quadrant after the blind one, its mark, and if its intervals hold."""
    runs = []
    with tempfile.TemporaryDirectory() as parent:
        for eye in ("right", "left"):
            folder = Path(parent) / eye
            recorded(seed, 0, folder, eye)
            veplab.average(folder, out=folder, report=False)
            (condition,) = (run := open_run(folder)).summary.conditions
            runs.append(Recorded(Step(eye, None, 1), None, run, condition, condition.measures[0]))
        found, rows = compare_fields(runs), []
    for place, each in zip(found.places, found.sectors, strict=True):
        quadrant = (place.from_deg // 90 - seed) % 4
        truths = (float(quadrant != 0), DELAY_MS * (quadrant == 2))
        intervals = (each.amplitude_ratio_ci, each.delay_ci_ms)
        held = (
            ci[0] <= at <= ci[1] if ci else np.nan for at, ci in zip(truths, intervals, strict=True)
        )
        rows.append((quadrant, each.differs, *held))
    return rows


def eyes_study(seeds: range, jobs: int) -> None:
    rows = np.vstack(Parallel(jobs, "multiprocessing")(map(delayed(between_eyes), seeds)))
    for name, quadrants in (("Alike", (1, 3)), ("Delayed", (2,)), ("Blind", (0,))):
        own = np.ma.masked_invalid(rows[np.isin(rows[:, 0], quadrants), 1:]).mean(axis=0)
        print(name, "sectors: marked, ratio held, delay held:", own.round(3))


def study(seeds: range, dropped: float, jobs: int) -> None:
    runs = Parallel(jobs, "multiprocessing")(delayed(run)(seed, dropped) for seed in seeds)
    blind, detected, marked, rival = (np.array([each[name] for each in runs]) for name in runs[0])
    for at, seconds in enumerate(SECONDS):
        ours, theirs = detected[:, at], rival[:, at] > np.quantile(rival[:, at][blind], 0.99)
        print(
            f"{seconds} s: {ours[~blind].mean():.1%} of seeing sectors, {ours[blind].mean():.1%} "
            f"of blind ones; the best-channel ratio {theirs[~blind].mean():.1%}"
        )
    is_marked = (marked & blind).sum(axis=1) >= 0.8 * blind.sum(axis=1)
    print(f"The blind quadrant was marked in {is_marked.sum()} of {len(runs)} runs;", end=" ")
    print(f"{marked[~blind].mean():.1%} of seeing sectors lay in a cluster.")
    shares = [each[-1][~unseen].mean() for each, unseen in zip(detected, blind, strict=True)]
    print(f"The worst run found {min(shares):.0%} of its seeing sectors.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=36)
    parser.add_argument("--seed", type=int, default=900_000)
    parser.add_argument("--dropped", type=float, default=0.0, help="the share of frames")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--eyes", action="store_true", help="compare two eyes")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    if arguments.eyes:
        eyes_study(seeds, arguments.jobs)
    else:
        study(seeds, arguments.dropped, arguments.jobs)
