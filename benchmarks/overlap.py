"""`--overlap` on real coded flashes, against MNE's `linear_regression_raw`, and with no response.

Give FIF files whose flashes are annotated `flash`; by default, VEPLAB_TEST_DATA's `people/coded`.
"""

import argparse
import os
import time
from pathlib import Path

import mne
import numpy as np

import veplab
from hil_sim.response import response_to
from hil_sim.scenario import ResponseSettings

BAND, WINDOW_MS = (1.0, 40.0), (0, 400)


def ours(raw: mne.io.BaseRaw, **options: object) -> veplab.Result:
    return veplab.average(raw, events=["flash"], overlap=True, **options)


def by_mne(raw: mne.io.BaseRaw) -> np.ndarray:
    events, _ = mne.events_from_annotations(raw, {"flash": 1})
    first, last = np.divide(WINDOW_MS, 1e3)
    found = mne.stats.linear_regression_raw(
        raw.copy().filter(*BAND), events, {"flash": 1}, first, last
    )
    return found["flash"].get_data("Oz")[0]


def shifted(raw: mne.io.BaseRaw, random: np.random.Generator, together: bool) -> mne.io.BaseRaw:
    """All markers by one time, which keeps the code, or each by its own."""
    marks, length_s = raw.annotations, raw.times[-1]
    is_flash = marks.description == "flash"
    by_s = random.uniform(20, length_s - 20, 1 if together else len(marks))
    onsets = np.where(is_flash, (marks.onset + by_s) % length_s, marks.onset)
    return raw.copy().set_annotations(mne.Annotations(onsets, 0, marks.description))


def study(path: Path, shifts: int) -> None:
    raw, random = mne.io.read_raw(path, preload=True), np.random.default_rng(1)
    began = time.perf_counter()
    theirs = by_mne(raw)
    their_s, said = time.perf_counter() - began, [path.name]
    for name, more in (("", {}), (", rejection off", {"reject_uv": "off"})):
        began = time.perf_counter()
        result = ours(raw, band_hz=BAND, window_ms=WINDOW_MS, **more)
        ratio = (time.perf_counter() - began) / their_s
        wave = result.evokeds["flash"].get_data("Oz")[0]
        said.append(f"r{name} {np.corrcoef(wave, theirs)[0, 1]:.4f} in {ratio:.1f} of MNE's time")
    said.append(f"by default p = {ours(raw).summary['conditions'][0]['p_value']:.1g}")
    for name, together in (("each shifted", False), ("all shifted together", True)):
        nulls = [ours(shifted(raw, random, together)) for _ in range(shifts)]
        found = [each.summary["conditions"][0] for each in nulls]
        on_oz = sum(bool(each["detected"]) for each in found)
        on_scalp = sum(bool(each["scalp"]["detected"]) for each in found)
        said.append(f"{name}: {on_oz} of {shifts} detected, {on_scalp} on the scalp")
    print(*said, sep="; ", flush=True)


def intervals(runs: int) -> None:
    """Two conditions with one known response, 14 stimuli a second, on resting people's EEG."""
    people = sorted(Path(os.environ["VEPLAB_TEST_DATA"]).glob("people/rest/*.edf"))
    rows = []
    for seed in range(runs):
        random = np.random.default_rng(seed)
        raw = mne.io.read_raw(people[seed % len(people)], preload=True).pick(["O1", "O2"])
        rate_hz = raw.info["sfreq"]
        truth = response_to("reversal", ResponseSettings(amplitude_uv=5), ("Oz",))
        wave = truth.volts(np.arange(0.4 * rate_hz) / rate_hz)[:, 0]
        onsets = np.round(rate_hz * (2 + random.uniform(0.04, 0.1, 1400).cumsum())).astype(int)
        train = np.bincount(onsets, minlength=raw.n_times)
        raw[:] = raw.get_data() + np.convolve(train, wave)[: raw.n_times]
        raw.set_annotations(mne.Annotations(onsets / rate_hz, 0, random.choice([*"ab"], 1400)))
        options = {"metrics": {"P1": ("mean", 88, 112)}, "versus": [("a", "b")]}
        result = veplab.average(raw, overlap=True, **options).summary
        found = result["conditions"][0]["measures"][0]["metrics"]
        mean_uv = 1e6 * wave[round(0.088 * rate_hz) : round(0.112 * rate_hz) + 1].mean()
        wanted = {"P100 latency": 1e3 * truth.peak("P100")[0], "P1": mean_uv}
        ends = {name: found[name]["interval"] or (np.nan, np.nan) for name in wanted}
        held = [np.heaviside((wanted[n] - a) * (b - wanted[n]), 1) for n, (a, b) in ends.items()]
        rows.append([*held, result["differences"][0]["p_value"] <= 0.05])
    text = "P100's interval held in {:.1%}, a mean amplitude's in {:.1%}; {:.1%} differed at 5%"
    print(text.format(*np.nanmean(rows, axis=0)), f"({runs} runs)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--shifts", type=int, default=50)
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    mne.set_log_level("error")
    usual = Path(os.environ.get("VEPLAB_TEST_DATA", "")).glob("people/coded/*.fif")
    for path in arguments.files or sorted(usual):
        study(path, arguments.shifts)
    if arguments.runs:
        intervals(arguments.runs)
