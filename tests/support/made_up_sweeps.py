"""Sweeps with a known P100, and what veplab makes of a file of them."""

import numpy as np

import veplab

TIMES_MS = np.arange(-100, 300, 4.0)


def sweeps(count=12, peak_ms=100, seed=0, times_ms=TIMES_MS, noise_uv=1.5):
    """Shaped (sweeps, samples), in µV."""
    parts = ((-4, -27, 8), (10, 0, 11), (-5, 45, 16))
    wave = sum(
        high * np.exp(-0.5 * ((times_ms - peak_ms - at) / wide) ** 2) for high, at, wide in parts
    )
    return (wave + np.random.default_rng(seed).normal(0, noise_uv, (count, len(times_ms)))).round(3)


def continuous(peaks_ms=(100,), count=20, seed=1):
    """µV at 250 Hz with a stimulus every 125 samples, the peaks in turn; and those samples."""
    uv, samples = (
        np.random.default_rng(seed).normal(0, 1.5, 125 * (count + 2)),
        125 * np.arange(1, count + 1),
    )
    for number, sample in enumerate(samples):
        uv[sample - 25 : sample + 75] += sweeps(1, peaks_ms[number % len(peaks_ms)], noise_uv=0)[0]
    return uv.round(3), samples


def write(path, rows, delimiter=","):
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def by_columns(path, **columns):
    return write(path, [columns, *zip(*columns.values(), strict=True)])


def found(recording, **options):
    """Each condition's sweeps, and its P100 to the nearest 5 ms."""
    conditions = veplab.average(recording, **options).summary["conditions"]
    return {
        c["name"]: (c["accepted"], 5 * round(c["peaks"]["P100"]["time_ms"] / 5)) for c in conditions
    }


def assumed(recording, **options):
    """All that was said, by the option that overrules it."""
    said = {}
    for each in veplab.info(recording, **options)["assumptions"]:
        said[each["option"]] = said.get(each["option"], "") + each["text"]
    return said
