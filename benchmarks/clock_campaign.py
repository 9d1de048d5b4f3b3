"""Seeded runs over LSL and BrainFlow links with faulty clocks, held against a P100 at 100 ms.

python benchmarks/clock_campaign.py --count 2000
python benchmarks/clock_campaign.py --first 17 --count 1 --show

The run loop, the raw files and the stored result are the product's, with its default settings,
except that a run has 40 sweeps.
"""

import argparse
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import binom
from virtual_streams import BOARDS, Link, virtual_stream

from daq.files import open_recording
from veplab.averaging.journal import open_journal
from veplab.averaging.stored import average_recording
from veplab.live.session import Session
from veplab.presets import load_settings
from veplab.results.names import RAW
from veplab.results.summary import Summary
from veplab.results.text import describe_result
from veplab.results.writer import summarise

TRUTH_MS, RIGHT_MS = 100.0, 3.0
STAMPING = ("on arrival", "shared", "counted")
LSL_FAULTS = (*STAMPING, "ahead", "behind", "step", "losses", "crystal", "late")
#: The seeds take these in turn.
KINDS = (
    *["healthy"] * 3, *LSL_FAULTS, *["mixture"] * 3,
    *["BrainFlow healthy"] * 2, "BrainFlow losses", "Daisy losses", "BrainFlow mixture",
)  # fmt: skip
COLUMNS = ("runs", "right", "inside", "warned", "unwarned outside")


def draw(kind: str, rng: np.random.Generator) -> Link:
    rate_hz = float(rng.choice([125, 250, 256, 500, 1000]))
    link = Link(
        "LSL",
        rate_hz,
        max(round(rate_hz * rng.choice([0.004, 0.02, 0.047, 0.1])), 1),
        crystal_ppm=rng.uniform(-100, 100),
        least_delay_s=rng.uniform(0, 0.001),
        extra_delay_s=rng.choice([0.0003, 0.002, 0.008]),
        stalls=rng.choice([0, 0.002]),
        age_s=rng.uniform(1, 20),
    )
    if kind.startswith(("BrainFlow", "Daisy")):
        name = "CYTON_DAISY_BOARD" if kind == "Daisy losses" else str(rng.choice(list(BOARDS)))
        rate_hz, packet, _ = BOARDS[name]
        batch = max(round(rate_hz * rng.choice([0.001, 0.016, 0.05, 0.48]) / packet), 1)
        link = replace(link, source=name, rate_hz=rate_hz, chunk=batch * packet)
    faults = [kind.removeprefix("BrainFlow ").removeprefix("Daisy ")]
    if kind == "mixture":
        faults = [rng.choice(["true", *STAMPING]), *rng.choice(LSL_FAULTS[3:], 2, False)]
    for fault in ["losses", "crystal"] if kind == "BrainFlow mixture" else faults:
        link = with_fault(link, str(fault), rng)
    return link


def with_fault(link: Link, fault: str, rng: np.random.Generator) -> Link:
    def size(least: float, most: float) -> float:
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    sign = rng.choice([-1, 1])
    match fault:
        case "on arrival":
            radio = {"extra_delay_s": size(0.005, 0.025), "stalls": rng.choice([0, 0.03])}
            return replace(link, stamping=fault, chunk=max(link.chunk, 12), **radio)
        case "shared":
            return replace(link, stamping=fault, chunk=round(link.rate_hz * size(0.02, 0.5)))
        case "counted":
            return replace(link, stamping=fault, crystal_ppm=sign * size(100, 10_000))
        case "ahead" | "behind":
            return replace(link, offset_s=size(0.005, 0.5) * (1 if fault == "ahead" else -1))
        case "step":
            return replace(link, step_s=sign * size(0.008, 3), step_at_s=rng.uniform(4, 18))
        case "losses":
            packet = BOARDS[link.source][1] if link.source in BOARDS else link.chunk
            return replace(link, losses=min(size(0.2, 1.25) * packet / link.rate_hz, 0.05))
        case "crystal":
            return replace(link, crystal_ppm=sign * size(1000, 10_000))
        case "late":
            return replace(link, least_delay_s=size(0.02, 1.5))
    return link


def record(link: Link, rng: np.random.Generator) -> Summary:
    settings = load_settings(None, {"sweeps": 40})
    with tempfile.TemporaryDirectory() as folder, virtual_stream(link, rng) as rig:
        Session(rig, settings).record(lambda: Path(folder))
        recording = open_recording(Path(folder) / RAW)
        return summarise(average_recording(recording, settings, open_journal(recording)))[0]


def judge(result: Summary) -> dict[str, bool]:
    """A run that gives no P100 is outside. Only a doubt about the clock counts as a warning."""
    budget, peak = result.timing.budget, result.conditions[0].measures[0].main
    assert budget
    warned = bool(budget.doubts) or any("true rate" in flag.text for flag in result.warnings)
    right = inside = False
    if peak and peak.time_ci_ms:
        right = abs(peak.time_ms - TRUTH_MS) <= max(RIGHT_MS, 1e3 / result.rate_hz)
        low, high = peak.time_ci_ms
        inside = low - budget.earlier_ms <= TRUTH_MS <= high + budget.later_ms
    return dict(zip(COLUMNS, (True, right, inside, warned, not (inside or warned)), strict=True))


def campaign(seeds: Iterable[int], show: bool = False) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
        verdict = judge(result := record(link := draw(kind, rng), rng))
        counts[kind].update(name for name, holds in verdict.items() if holds)
        if show:
            print(f"{seed} {kind}: {verdict}\n{link}\n{describe_result(result)}\n", flush=True)
    return counts


def problems(counts: Mapping[str, Counter[str]]) -> list[str]:
    """Counts that the rate allowed would give in less than one campaign in a thousand."""
    checks = [(kind, "unwarned outside", 0.05) for kind in counts]
    checks += [(kind, "warned", 0.01) for kind in counts if kind.endswith("healthy")]
    return [
        f"{kind}: {counts[kind][column]} of {counts[kind]['runs']} {column}"
        for kind, column, allowed in checks
        if binom.sf(counts[kind][column] - 1, counts[kind]["runs"], allowed) < 0.001
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--show", action="store_true", help="print each run's link and result")
    args = parser.parse_args()
    counts = campaign(range(args.first, args.first + args.count), args.show)
    print(f"{'':18}", *(f"{column:>8}" for column in COLUMNS))
    for kind, count in {**counts, "all": sum(counts.values(), Counter())}.items():
        print(f"{kind:18}", *(f"{count[column]:8}" for column in COLUMNS))
    sys.exit("\n".join(problems(counts)) or None)


if __name__ == "__main__":
    main()
