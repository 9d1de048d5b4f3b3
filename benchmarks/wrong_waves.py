"""How often another wave is given as P100, and how often a true P100 is withheld.

Each run has its own waveform, size, sampling rate and noise, on one channel, and goes through the
whole of `veplab average` with the default settings.
"""

import argparse
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from study_sweeps import in_memory, stored_measure

from daq.files.recording import Recording
from daq.stream import StreamInfo
from veplab.settings import Settings

#: Gaussians, each (ms, µV, width in ms). The first is P100.
Bumps = list[tuple[float, float, float]]

_FINE_MS = np.arange(0, 500, 0.1)
_WRONG_MS = 15


def response(rng: Generator, at_ms: float, uv: float, broadest: float = 1.3) -> Bumps:
    """P100 between its troughs, the second of which may be the larger, and a small P200."""
    breadth = rng.uniform(0.8, broadest)

    def scaled(ms: float) -> float:
        return ms * breadth * rng.uniform(0.85, 1.15)

    return [
        (at_ms, uv, scaled(11)),
        (at_ms - scaled(26), -uv * rng.uniform(0.15, 0.7), scaled(8)),
        (at_ms + scaled(41), -uv * rng.uniform(0.3, 1.1), scaled(15)),
        (at_ms + scaled(100), uv * rng.uniform(0, 0.45), scaled(24)),
    ]


def usual(rng: Generator) -> Bumps:
    return response(rng, rng.uniform(92, 118), rng.uniform(6, 18))


def delayed(rng: Generator) -> Bumps:
    return response(rng, rng.uniform(120, 210), rng.uniform(6, 18), broadest=1.5)


def late(rng: Generator) -> Bumps:
    return response(rng, rng.uniform(222, 320), rng.uniform(6, 18), broadest=1.5)


def large_p200(rng: Generator) -> Bumps:
    p200 = (rng.uniform(180, 225), rng.uniform(7, 14), rng.uniform(16, 30))
    n145 = (rng.uniform(140, 155), -rng.uniform(0, 3), 14)
    return [*response(rng, rng.uniform(92, 115), rng.uniform(2.5, 6))[:3], n145, p200]


#: The waveform, and its sign as recorded.
CASES: dict[str, tuple[Callable[[Generator], Bumps], int]] = {
    "usual": (usual, 1),
    "delayed": (delayed, 1),
    "swapped": (usual, -1),
    "swapped-delayed": (delayed, -1),
    "large-P200": (large_p200, 1),
    "late": (late, 1),
    "swapped-late": (late, -1),
}


def microvolts(bumps: Bumps, times_ms: NDArray[np.float64]) -> NDArray[np.float64]:
    return sum(uv * np.exp(-0.5 * ((times_ms - at) / width) ** 2) for at, uv, width in bumps)


def background(rng: Generator, samples: int, rate_hz: int) -> NDArray[np.float64]:
    """Noise that falls as 1/f, alpha, and an amplifier's white noise, in µV."""
    hz = np.fft.rfftfreq(samples, 1 / rate_hz)
    pink = 1 / np.sqrt(hz.clip(1) * (1 + (hz / 70) ** 4))
    alpha = np.exp(-0.5 * ((hz - rng.uniform(8.5, 11.5)) / 0.5) ** 2)
    spectra = np.fft.rfft(rng.standard_normal((3, samples))) * [pink, alpha, np.ones(len(hz))]
    parts = np.fft.irfft(spectra, samples)
    return rng.uniform((4, 0, 0), (12, 6, 4)) / parts.std(axis=1) @ parts


def recorded(case: str, seed: int) -> tuple[Recording, float]:
    """A run, and the time of its true P100 in ms."""
    (draw, sign), rng = CASES[case], np.random.default_rng([seed, list(CASES).index(case)])
    bumps, rate_hz = draw(rng), int(rng.choice([128, 250, 256, 500, 1000]))
    intervals_s = 0.5 + rng.choice([0, 0.1]) * rng.random(rng.choice([64, 100, 150]))
    onsets = np.rint((2 + np.cumsum(intervals_s)) * rate_hz).astype(int)
    data = background(rng, onsets[-1] + 2 * rate_hz, rate_hz)
    wave = sign * microvolts(bumps, np.arange(rate_hz // 2) * 1e3 / rate_hz)
    for onset in onsets:
        data[onset : onset + len(wave)] += wave
    near = _FINE_MS[np.abs(_FINE_MS - bumps[0][0]) < 20]
    info = StreamInfo(rate_hz=rate_hz, channels=("Oz",), kinds=("eeg",))
    return in_memory(info, data[:, None] * 1e-6, onsets), near[microvolts(bumps, near).argmax()]


def study(case: str, seeds: range) -> Counter[str]:
    """A P100 is wrong if it is over 15 ms from the truth, whether or not it has a hint."""
    counts = Counter(dict.fromkeys(("right", "wrong", "unclear", "not detected"), 0))
    for seed in seeds:
        recording, true_ms = recorded(case, seed)
        measure = stored_measure(recording, Settings())
        if measure.main:
            counts["wrong" if abs(measure.main.time_ms - true_ms) > _WRONG_MS else "right"] += 1
        else:
            counts["unclear" if measure.detected else "not detected"] += 1
        counts["leads doubted"] += any("invert" in hint.text for hint in measure.hints)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=600_000)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    met = []
    for case in options.only:
        counts = study(case, range(options.seed, options.seed + options.runs))
        print(f"{case:16}", *(f" {name} {count}" for name, count in counts.items()), flush=True)
        met.append(counts["wrong"] <= 0.02 * options.runs)
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
