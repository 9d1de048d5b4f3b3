"""The statistics of a study on real people: intervals, false alarms and corrected blinks.

Settings are the default ones, but for the option that is studied. VEPLAB_TEST_DATA names the folder
of the recordings.

    python benchmarks/group_study.py intervals|within|groups|blinks [--runs 500]
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from study_sweeps import in_memory, one_channel, stored_condition, stored_measure, with_added

import veplab
from analysis.sites import standard_positions
from daq.files import open_recording
from daq.files.recording import Recording
from daq.stream import Event
from veplab.averaging.stored import average_recording
from veplab.settings import Settings
from veplab.study import statistics

METRICS = {
    "mean": ("mean", 85, 115),
    "area": ("area", 70, 200),
    "positive-peak": ("positive-peak", 70, 140),
    "negative-peak": ("negative-peak", 115, 190),
    "peak-to-peak": ("peak-to-peak", 60, 170),
    "area-latency": ("positive-area-latency", 70, 140),
    "peak-latency:50": ("positive-peak-latency:50", 70, 140),
    "peak-latency": ("positive-peak-latency", 70, 140),
}
#: The people, the sweeps and the response's size in µV.
CASES = [("rest", n, uv) for n in (30, 100) for uv in (0, 4, 10)] + [("raw", 50, 10)]


def response(rate_hz: float, size_uv: float, delay_ms: float = 0) -> np.ndarray:
    """In volts, as one column."""
    ms = np.arange(0, 300, 1e3 / rate_hz) - delay_ms
    parts = ((-0.45, 72, 8), (1, 100, 11), (-0.6, 142, 16))
    wave = sum(high * np.exp(-0.5 * ((ms - at) / wide) ** 2) for high, at, wide in parts)
    return size_uv * 1e-6 * wave[:, None]


@cache
def backgrounds(folder: Path, people: str) -> list[Recording]:
    """One occipital channel each. "rest" was cleaned by its authors, and "raw" was not."""
    pattern, sites = {"rest": ("*.edf", ("O1", "O2")), "raw": ("m1*", ("O1..", "Oz..", "O2.."))}[
        people
    ]
    files = map(open_recording, sorted((folder / "people" / people).glob(pattern)))
    return [one_channel(each, site) for each in files for site in sites]


def stretch(folder: Path, people: str, seed: int, sweeps: int) -> Recording:
    """With markers 0.5 s apart or, for every other round of the people, up to 50 ms more."""
    found, random = backgrounds(folder, people), np.random.default_rng(seed)
    whole = found[seed % len(found)]
    gaps_s = 0.5 + random.uniform(0, 0.05 * (seed // len(found) % 2), sweeps)
    samples = np.round((2 + np.cumsum(gaps_s)) * whole.info.rate_hz)
    length = int(samples[-1] + 2 * whole.info.rate_hz)
    start = int(random.integers(whole.samples - length))
    data = whole.read(start, start + length)
    own_noise = 1e-6 * random.standard_normal(data.shape) if people == "rest" else 0
    return in_memory(whole.info, data + own_noise, samples)


def coverage(folder: Path, people: str, sweeps: int, size_uv: float, runs: int) -> dict[str, float]:
    """The truth is the metric of the response alone, through the same filters."""
    settings = Settings(metrics=METRICS)
    noiseless = Settings(metrics=METRICS, reject={"flat_uv": "off"})
    truths, held = {}, {name: [] for name in METRICS if size_uv or "latency" not in name}
    for seed in range(runs):
        background, delay_ms = stretch(folder, people, seed, sweeps), 2 * (seed % 5) - 4
        volts = response(background.info.rate_hz, size_uv, delay_ms)
        if size_uv and delay_ms not in truths:
            silence = replace(background, read=lambda start, stop: np.zeros((stop - start, 1)))
            truths[delay_ms] = stored_measure(with_added(silence, volts), noiseless).metrics
        rows = stored_measure(with_added(background, volts), settings).metrics
        for name in (name for name in held if rows[name].interval):
            truth = truths[delay_ms][name].value if size_uv else 0
            held[name].append(rows[name].interval[0] <= truth <= rows[name].interval[1])
    return {name: float(np.mean(each)) for name, each in held.items()}


def within(folder: Path, source: str, runs: int) -> Iterator[float]:
    """The p-values of --versus, where the two conditions are alike."""
    pictures = [one_file(path) for path in sorted((folder / "people" / "onset").glob("*-epo.fif"))]
    for seed in range(runs):
        if source == "pictures":
            recording = pictures[seed % len(pictures)]
        else:
            recording = stretch(folder, "rest", seed, 80)
            recording = with_added(recording, response(recording.info.rate_hz, 5))
        is_first = np.arange(len(recording.events)) < len(recording.events) * (0.25, 0.5)[seed % 2]
        is_first = (
            is_first if source == "blocks" else np.random.default_rng(seed).permutation(is_first)
        )
        codes = np.where(is_first, "a", "b").tolist()
        events = tuple(map(Event, (event.sample for event in recording.events), codes))
        averaged = average_recording(replace(recording, events=events), Settings(versus=("a", "b")))
        yield averaged.differences[0].measures[0].p_value


def one_file(path: Path) -> Recording:
    """Its channel Oz, with its epochs as they are."""
    whole = open_recording(path)
    oz = one_channel(whole, "Oz")
    return replace(whole, info=oz.info, read=oz.read)


def shuffled_groups(folder: Path, runs: int) -> dict[str, list[float]]:
    """Two sets of 13 and 9 among the 60 pattern ERGs, and 12 people's eyes with shuffled sides."""
    with tempfile.TemporaryDirectory() as out:
        veplab.batch(folder / "people" / "perg", preset="perg", out=out)
        people = veplab.group(out, metrics={"P50": ("mean", 40, 60)})._study.people
    waves = np.array(
        [[each.wave("average", eye) for eye in ("RE", "LE")] for each in people], float
    )
    values = np.array(
        [[each.value(("average", eye, "P50")) for eye in ("RE", "LE")] for each in people]
    )
    found = {name: [] for name in ("Welch", "paired t", "clusters between", "clusters paired")}
    for seed in range(runs):
        order = (random := np.random.default_rng(seed)).permutation(len(people))
        one, other, both, signs = order[:13], order[13:22], order[:12], random.choice([-1, 1], 12)
        found["Welch"].append(statistics.between(values[one, 0], values[other, 0]).p_value)
        found["paired t"].append(statistics.paired(signs * np.diff(values[both])[:, 0]).p_value)
        differences = signs[:, None] * np.diff(waves[both], axis=1)[:, 0]
        for name, sets in ("between", (waves[one, 0], waves[other, 0])), ("paired", [differences]):
            clusters = statistics.clusters(*sets)
            found[f"clusters {name}"].append(clusters[0].p_value if clusters else 1)
    return found


def blinks(path: Path, seed: int, size_uv: float = 15, field: str = "patch") -> dict[str, float]:
    """What correcting does to a P100 at Oz, whose field is a patch, a dipole's, or that one site.

    The average with the response less that without it is the response as the product passes it.
    """
    whole = open_recording(path)
    rate_hz, names = whole.info.rate_hz, whole.info.channels
    gaps_s = np.random.default_rng(seed).uniform(0.5, 0.55, 105)
    recording = in_memory(
        whole.info, whole.read(0, whole.samples), (1 + np.cumsum(gaps_s)) * rate_hz
    )
    places = np.array(list(standard_positions(names).values()))
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    cosines = places @ places[names.index("Oz..")]
    fields = {"patch": np.exp(4 * (cosines - 1)), "site": cosines > 0.9999, "dipole": cosines**3}
    added = with_added(recording, response(rate_hz, size_uv) * fields[field])
    plain, corrected = Settings(), Settings(repair={"blinks": "correct"})
    with_it, without = (average_recording(each, corrected) for each in (added, recording))
    means = [
        each.tallies["reversal"].average.mean[:, names.index("Oz..")] for each in (with_it, without)
    ]
    silence = replace(recording, read=lambda start, stop: np.zeros((stop - start, len(names))))
    alone = replace(one_channel(silence, "Oz.."), events=recording.events)
    alone = with_added(alone, response(rate_hz, size_uv))
    truth = average_recording(alone, Settings(reject={"flat_uv": "off"})).tallies["reversal"]
    kept = with_it.tallies["reversal"].condition()
    found, true = kept.measures[0].main, truth.condition().measures[0].main
    every = stored_measure(
        added, Settings(reject={"peak_to_peak_uv": "off", "blink_uv": "off"})
    ).main
    return {
        "kept by default": stored_condition(added, plain).accepted / len(gaps_s),
        "kept": kept.accepted / len(gaps_s),
        "size passed": np.ptp(means[0] - means[1]) / np.ptp(truth.average.mean),
        "ms from the truth": found.time_ms - true.time_ms if found else np.nan,
        "size over the truth": found.amplitude_uv / true.amplitude_uv if found else np.nan,
        "ms from uncorrected": found.time_ms - every.time_ms if found and every else np.nan,
        "size over uncorrected": found.amplitude_uv / every.amplitude_uv
        if found and every
        else np.nan,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["intervals", "within", "groups", "blinks"])
    parser.add_argument("--runs", type=int, default=500)
    options, folder = parser.parse_args(), Path(os.environ["VEPLAB_TEST_DATA"])
    if options.study == "intervals":
        for case in CASES:
            shares = coverage(folder, *case, options.runs)
            print(
                case, ", ".join(f"{name} {share:.1%}" for name, share in shares.items()), flush=True
            )
    elif options.study == "blinks":
        for path in sorted((folder / "people" / "raw").glob("m1*")):
            for field in ("patch", "dipole", "site"):
                runs = [blinks(path, seed, field=field) for seed in range(min(options.runs, 10))]
                print(path.name, field)
                for name in runs[0]:
                    low, middle, high = np.nanquantile([each[name] for each in runs], [0, 0.5, 1])
                    print(f"  {name}: {middle:.3f} ({low:.3f} to {high:.3f})")
    else:
        if options.study == "within":
            sources = ("pictures", "rest", "blocks")
            found = {each: list(within(folder, each, options.runs)) for each in sources}
        else:
            found = shuffled_groups(folder, options.runs)
        for name, p_values in found.items():
            print(f"{name}: {np.sum(np.less_equal(p_values, 0.05))} of {len(p_values)} at 5%")


if __name__ == "__main__":
    main()
