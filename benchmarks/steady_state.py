"""Steady responses in real people, false alarms at rest, and the region's coverage.

Settings are the default ones but for the frequency. VEPLAB_TEST_DATA names the folder of the
recordings.
"""

import argparse
import os
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from study_sweeps import against, at_rest, stored_measure

import veplab
from daq.files import open_recording
from daq.files.recording import Recording
from daq.stream import NEXT_EPOCH, Event, Gap
from veplab.measures.measure import Measure
from veplab.presets import load_settings
from veplab.protocols.steady.estimator import Spectrum
from veplab.settings import Settings, SteadySettings

CODES = {13: "2", 17: "4", 21: "3"}
#: Seconds between markers, and whether veplab knows that they are locked, as its own are.
DESIGNS = {"veplab's own": (1.0, "phase"), "two a second": (0.5, "auto"), "trials": (6.5, "auto")}
#: Seconds between the markers that are laid over uncleaned EEG. The longest leaves one.
RAW_APART_S = {
    "once": (0.1, 0.5, 1, 2, 6.5, 1000),
    "twice": (1, 3),
    "pooled": (1, 3),
    "epochs": (0.5, 1),
}


def flicker(folder: Path, person: str, hz: int) -> dict[str, dict]:
    """By code. The unit is unknown, and millivolts make it as large as EEG."""
    raw, events = (folder / "people" / "flicker" / f"{person}{e}" for e in ("_raw.fif", "-eve.fif"))
    result = veplab.average(raw, events_file=events, unit="mV", steady_hz=hz)
    return {each["name"]: each["measures"][0] for each in result.summary["conditions"]}


def resting(folder: Path, seed: int, hz: float, design: str) -> tuple[Recording, Settings]:
    """Up to two minutes of O1 or O2 against Fz, marked at whole periods where they are locked."""
    apart_s, basis = DESIGNS[design]
    recording = against(at_rest(folder, seed, 240), [("O1", "O2")[seed // 18 % 2]], "Fz")
    apart_s = np.ceil(0.99 * hz) / hz if basis == "phase" else apart_s
    samples = np.arange(1, recording.samples - 1, apart_s * recording.info.rate_hz)
    events = tuple(Event(round(sample), "reversal") for sample in samples)
    settings = Settings(steady=SteadySettings(frequency_hz=hz, basis=basis))
    return replace(recording, events=events), settings


def with_response(folder: Path, seed: int, hz: float, size_uv: float) -> tuple[Measure, complex]:
    """The measure of a sinusoid that is added to resting EEG, and its true vector."""
    recording, settings = resting(folder, seed, hz, "veplab's own")
    vector = size_uv * np.exp(1j * seed)
    times = (np.arange(recording.samples) - 1) / recording.info.rate_hz
    wave = np.real(vector * 1e-6 * np.exp(2j * np.pi * hz * times))
    data = recording.read(0, recording.samples) + wave[:, None]
    recording = replace(recording, read=lambda a, b: data[a:b], events=recording.events[:41])
    return stored_measure(recording, settings), vector


def marked_at_random(whole: Recording, seed: int, apart_s: float, kind: str) -> Recording:
    """Evenly, from a random moment on: once, twice, with two codes, or as overlapping epochs."""
    rate_hz = whole.info.rate_hz
    first = np.random.default_rng(seed).uniform(0, min(apart_s, 2)) * rate_hz
    samples = np.arange(first, whole.samples - 1, apart_s * rate_hz).astype(int).tolist()
    if kind == "epochs":
        size, data = round(3 * rate_hz), whole.read(0, whole.samples)
        data = np.concatenate([data[at : at + size] for at in samples if at + size <= len(data)])
        samples = list(range(0, len(data), size))
        gaps = tuple(Gap(at, 0, NEXT_EPOCH) for at in samples[1:])
        whole = replace(whole, samples=len(data), read=lambda a, b: data[a:b], gaps=gaps)
    again = {"twice": [(1, "a")], "pooled": [(0, "b")]}.get(kind, [])
    events = (Event(at + by, code) for at in samples for by, code in [(0, "a"), *again])
    return replace(whole, events=tuple(events))


def on_raw_eeg(folder: Path, kind: str) -> Counter[str]:
    """The outcomes on uncleaned recordings with no stimulus."""
    wholes = map(open_recording, sorted((folder / "people" / "raw").iterdir()))
    cases = product(wholes, (7.5, 10, 12, 15, 20, 30), RAW_APART_S[kind])
    outcomes: Counter[str] = Counter()
    for seed, (whole, hz, apart_s) in enumerate(cases):
        events = "a,b" if kind == "pooled" else "a"
        settings = load_settings(None, {"steady.frequency_hz": hz, "average.events": events})
        recording = marked_at_random(whole, seed, apart_s, kind)
        outcomes[stored_measure(recording, settings).outcome] += 1
    return outcomes


def holds(measure: Measure, vector: complex) -> bool:
    first = Spectrum(**measure.details["steady"]).harmonics[0]
    long, short, angle = first.region_uv_deg
    error = (vector - complex(*first.vector_uv)) * np.exp(-1j * np.radians(angle))
    return bool(np.hypot(error.real / long, error.imag / short) <= 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=180)
    runs, folder = range(parser.parse_args().runs), Path(os.environ["VEPLAB_TEST_DATA"])
    for person in ("f01", "f03", "f04"):
        for hz, code in CODES.items():
            found = flicker(folder, person, hz)
            own, others = found.pop(code), {c: m["outcome"] for c, m in found.items()}
            print(person, hz, own["outcome"], own["p_value"], others)
    for kind in RAW_APART_S:
        print(f"Uncleaned, {kind}:", dict(on_raw_eeg(folder, kind)), flush=True)
    for hz in (7.5, 10, 15, 20):
        for design in DESIGNS:
            found = (stored_measure(*resting(folder, seed, hz, design)) for seed in runs)
            print(
                f"Rest, {hz} Hz, {design}:",
                dict(Counter(each.outcome for each in found)),
                flush=True,
            )
        pairs = [with_response(folder, seed, hz, 2.0) for seed in runs]
        detected = sum(measure.detected for measure, _ in pairs)
        print(f"2 µV at {hz} Hz: {detected} found, {sum(holds(*p) for p in pairs)} in the region")


if __name__ == "__main__":
    main()
