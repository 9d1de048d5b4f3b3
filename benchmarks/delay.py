"""The delay by the whole waveform, beside the difference of two peaks, on real people's EEG.

Each trial is one recording with two conditions, which is averaged with the default settings and
--versus. VEPLAB_TEST_DATA names the folder of the recordings.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from real_people import TWELVE_SITES
from study_sweeps import TEN_SITES, against, at_rest, in_memory

from daq.files import open_recording
from daq.files.recording import Recording
from daq.stream import Event
from hil_sim.response import SimulatedResponse, response_to
from hil_sim.scenario import ResponseSettings
from veplab.averaging.delays import Delay
from veplab.averaging.stored import average_recording
from veplab.settings import Settings

Array = NDArray[np.float64]
#: A recording with the conditions a and b, and by how many ms b is later.
Trial = tuple[Recording, float]


def delay_in(recording: Recording) -> Delay:
    delay = average_recording(recording, Settings(versus=[("a", "b")])).differences[0].delay
    assert delay
    return delay


@cache
def _person(path: Path) -> Recording:
    whole = open_recording(path)
    data = whole.read(0, whole.samples)
    return replace(whole, read=lambda start, stop: data[start:stop])


def split(folder: Path, channels: tuple[str, ...] | None, seed: int) -> Trial:
    """One person's sweeps, 15 against 15 at random. Those of a lose their first few samples."""
    people, rng = sorted(folder.glob("people/onset/*-epo.fif")), np.random.default_rng(seed)
    whole = _person(people[seed % len(people)])
    whole = against(whole, channels, "Fz") if channels else whole
    shift = int(rng.integers(round(0.02 * whole.info.rate_hz) + 1))
    data, events = whole.read(0, whole.samples).copy(), []
    codes = rng.permutation(np.resize(["a", "b"], len(whole.events)))
    for event, code, (start, stop) in zip(whole.events, codes, whole.segments(), strict=True):
        data[start:stop] = np.roll(data[start:stop], -shift if code == "a" else 0, axis=0)
        events.append(Event(event.sample, str(code)))
    moved = replace(whole, read=lambda start, stop: data[start:stop], events=tuple(events))
    return moved, 1e3 * shift / whole.info.rate_hz


@dataclass(frozen=True)
class Eyes:
    """Two responses of a simulated person, each wave with its own field, on real EEG."""

    #: P100's height at O1 against Fz.
    sizes_uv: tuple[float, float] = (7, 7)
    #: Of the later response: each wave is "broadened" by 30%, or all are "stretched" by 25%
    #: around P100, or only the "late waves" are, or it is "inverted".
    change: str = ""
    is_cleaned: bool = True


def uncleaned(folder: Path, seed: int, stimuli: int) -> Recording:
    """With its blinks. The markers come about twice a second, and differ with the seed."""
    whole, rng = _person(folder / "people/raw/m1b.edf"), np.random.default_rng(seed)
    names = [name.strip(".").replace("Po", "PO") for name in whole.info.channels]
    whole = replace(whole, info=replace(whole.info, channels=tuple(names)))
    samples = np.cumsum(rng.integers(72, 89, stimuli))
    samples += rng.integers(160, max(whole.samples - samples[-1] - 160, 161))
    return in_memory(
        whole.info, whole.read(0, whole.samples), samples[samples < whole.samples - 160]
    )


def later_wave(person: SimulatedResponse, change: str, times_s: Array) -> Array:
    """Shaped (times, channels)."""
    peak_s, _ = person.peak("P100", "O1")
    stretched_s = peak_s + (times_s - peak_s) / 1.25
    match change:
        case "broadened":
            wider = [replace(each, width_s=1.3 * each.width_s) for each in person.components]
            return replace(person, components=tuple(wider)).volts(times_s)
        case "stretched":
            return person.volts(stretched_s)
        case "late waves":
            return person.volts(np.minimum(times_s, stretched_s))
        case "inverted":
            return -person.volts(times_s)
    return person.volts(times_s)


def added(folder: Path, eyes: Eyes, sweeps: int, delay_ms: float, seed: int) -> Trial:
    """One eye after the other, as in an exam."""
    channels = TEN_SITES if eyes.is_cleaned else TWELVE_SITES
    background = (at_rest if eyes.is_cleaned else uncleaned)(folder, seed, 2 * sweeps)
    recording = against(background, channels, "Fz")
    person = response_to("reversal", ResponseSettings(person=seed + 1), channels)
    times_s = np.arange(0, 0.44, 1 / recording.info.rate_hz)
    waves = person.volts(times_s), later_wave(person, eyes.change, times_s - delay_ms / 1e3)
    sizes = np.multiply(eyes.sizes_uv, 1e-6) / person.peak("P100", "O1")[1]
    data, events = recording.read(0, recording.samples).copy(), []
    for number, event in enumerate(recording.events):
        side = 2 * number // len(recording.events)
        data[event.sample : event.sample + len(times_s)] += sizes[side] * waves[side]
        events.append(Event(event.sample, "ab"[side]))
    return replace(recording, read=lambda a, b: data[a:b], events=tuple(events)), delay_ms


def outcome(trial: Callable[[int], Trial], seed: int) -> list[float]:
    """The error and half the interval, of the delay and then of the peaks. NaN if not given."""
    recording, truth = trial(seed)
    delay, found = delay_in(recording), []
    for row in (delay.time_ms, delay.peaks_ms):
        has_both = row and row.value is not None and row.interval
        found += [row.value - truth, np.ptp(row.interval) / 2] if has_both else [np.nan] * 2
    return found


def outcomes(trial: Callable[[int], Trial], seeds: range, jobs: int = 1) -> Array:
    """Shaped (delay or peaks, error or reach, trials)."""
    rows = Parallel(jobs, "multiprocessing")(delayed(outcome)(trial, seed) for seed in seeds)
    return np.reshape(rows, (-1, 2, 2)).transpose(1, 2, 0)


def figures(errors: Array, reaches: Array) -> dict[str, float]:
    given = np.isfinite(errors)
    if not given.any():
        return {"given %": 0.0}
    errors, reaches = errors[given], reaches[given]
    return {
        "given %": 100 * given.mean(),
        "median error": float(np.median(np.abs(errors))),
        "90th": float(np.quantile(np.abs(errors), 0.9)),
        "bias": float(np.median(errors)),
        "covered %": 100 * np.mean(np.abs(errors) <= reaches),
        "20 ms off": float(np.sum(np.abs(errors) > 20)),
    }


def power(equal: Array, apart: Array, delay_ms: float) -> float:
    """How often the later eye is found, by the limit that names one in 5% of equal pairs."""
    limit = np.quantile(np.nan_to_num(np.abs(equal[0]) / equal[1]), 0.95)
    return 100 * float(np.mean((apart[0] + delay_ms) / apart[1] > limit))


CASES = {
    "alike": Eyes(),
    "broadened": Eyes((10, 5), "broadened"),
    "uncleaned": Eyes((14, 14), is_cleaned=False),
}
EMPTY = {
    "one": Eyes((7, 0)),
    "both": Eyes((0, 0)),
    "one, uncleaned": Eyes((14, 0), is_cleaned=False),
    "inverted": Eyes(change="inverted"),
}


def studies(folder: Path, only: list[str], seeds: range) -> Iterator[tuple[str, dict[str, float]]]:
    run = partial(outcomes, seeds=seeds, jobs=-1)
    montages = {"61 channels": None, "12 channels": TWELVE_SITES, "Oz": ("Oz",)}
    for name, channels in montages.items() if "onset" in only else ():
        delay, peaks = run(partial(split, folder, channels))
        yield from ((f"{name}, delay", figures(*delay)), (f"{name}, peaks", figures(*peaks)))
    for name in (name for name in CASES if name in only):
        for sweeps in (50, 100) if CASES[name].is_cleaned else (60, 120):
            equal, apart = (run(partial(added, folder, CASES[name], sweeps, ms)) for ms in (0, 3))
            for kind, without, found in zip(("delay", "peaks"), equal, apart, strict=True):
                rates = {"found %": power(without, found, 3)}
                yield f"{name}, {sweeps}, {kind}", rates | figures(*found)
    for change in ("broadened", "stretched", "late waves") if "shapes" in only else ():
        delay, peaks = run(partial(added, folder, Eyes((20, 20), change), 100, 10))
        yield from ((f"{change}, delay", figures(*delay)), (f"{change}, peaks", figures(*peaks)))
    for name, eyes in EMPTY.items() if "empty" in only else ():
        for sweeps in (15, 60):
            yield f"{name}, {sweeps}", figures(*run(partial(added, folder, eyes, sweeps, 0))[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=360)
    parser.add_argument("--seed", type=int, default=900_000)
    names = ["onset", *CASES, "shapes", "empty"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.trials)
    for name, found in studies(Path(os.environ["VEPLAB_TEST_DATA"]), options.only, seeds):
        print(f"{name:24}", *(f" {key} {value:.3g}" for key, value in found.items()), flush=True)


if __name__ == "__main__":
    main()
