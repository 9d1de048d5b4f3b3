"""The rate and the lost samples of a file, from its timestamps and its sample counter.

Timestamps say when a sample reached a computer. Jitter moves them for a moment, even backwards;
a loss moves all later ones for good. So a gap is a lasting step in their distance from a line.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, minimum_filter1d

from daq.clock.edge import Floats
from daq.clock.fit import BIN_S, Fit, Observation, fit_observations
from daq.clock.watch import best_of
from daq.files.assumed import Assumed
from daq.files.limits import MAX_SAMPLES
from daq.stream import Gap, exact_sample

_USUAL_RATES_HZ = np.array([
    100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048,
    2400, 2500, 4000, 4096, 4800, 5000, 8000, 8192, 10_000, 16_000, 16_384, 20_000,
])  # fmt: skip
#: A step must last this long. Wireless links stall for a second or so and then catch up.
_LASTING_S = 2.0
_JITTER_ROWS = 32
_LARGEST_PACKET = 12
#: A rate that is off by this share moves P100 by half a millisecond.
_WORST_CRYSTAL = 0.005
#: A longer jump is a clock that was set, or another day's recording.
_LONGEST_GAP_S = 86_400.0

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Steps:
    """Where the rows do not follow on: the first row after, and the samples lost (0 if unknown)."""

    lost: dict[int, int]
    #: The samples after which a counter repeats itself, if it does.
    cycle: int = 0

    def indices(self, rows: int) -> Integers:
        """The true sample index of each row."""
        strides = np.ones(rows, dtype=np.int64)
        strides[0] = 0
        strides[list(self.lost)] += np.array(list(self.lost.values()), dtype=np.int64)
        return np.cumsum(strides)

    def gaps(self) -> tuple[Gap, ...]:
        gaps, before = [], 0
        for row, count in sorted(self.lost.items()):
            gaps.append(Gap(row + before, count, "samples missing" if count else "clock jumped"))
            before += count
        return tuple(gaps)


@dataclass(frozen=True)
class FileClock:
    """Timestamps with the jitter taken out."""

    steps: Steps
    period_s: float
    jitter_s: float
    rows: int

    @property
    def rate_hz(self) -> float:
        """The rate that the amplifier was set to: its crystal and the computer's never agree."""
        measured = 1 / self.period_s
        doubt = 2 * self.jitter_s / (self.rows * self.period_s)
        usual = float(_USUAL_RATES_HZ[np.argmin(np.abs(_USUAL_RATES_HZ - measured))])
        if abs(measured / usual - 1) < 0.002 + doubt:
            return usual
        return float(round(measured)) if abs(round(measured) / measured - 1) < 1e-4 else measured

    def true_rate(self, path: Path, stated_hz: float) -> tuple[float, list[str]]:
        """The stated rate, unless the stamps show that it would put peak times off."""
        doubt = 2 * self.jitter_s / (self.rows * self.period_s)
        if abs(self.period_s * stated_hz - 1) < _WORST_CRYSTAL + doubt:
            return stated_hz, []
        said = (
            f"{path.name} states a rate of {stated_hz:g} Hz, but its timestamps show "
            f"{self.rate_hz:.5g} Hz, which was used (see --rate)."
        )
        return self.rate_hz, [Assumed(said, "--rate")]


def counter_steps(counter: Floats) -> Steps | None:
    """The losses that a sample counter shows, which may wrap. None if it is no such counter."""
    strides = np.diff(counter)
    if len(strides) < 2 or not np.isfinite(counter).all() or np.any(counter % 1):
        return None
    starts = np.flatnonzero(np.diff(counter, prepend=np.nan))
    if len(starts) > 2 and 1 < (size := int(np.median(np.diff(starts)))) <= _LARGEST_PACKET:
        # It counts packets. A Ganglion's have two samples, and their hundreds tell the compression.
        numbers = counter[starts] % 100 if size == 2 and counter.max() <= 200 else counter[starts]
        fresh = np.diff(numbers, prepend=np.nan) != 0
        packets = counter_steps(numbers[fresh])
        lost = (
            {int(starts[fresh][at]): n * size for at, n in packets.lost.items()} if packets else {}
        )
        return packets and Steps(lost, packets.cycle * size)
    stride = np.median(strides)
    if stride < 1 or np.mean(strides == stride) < 0.8:
        return None
    falls, counts = np.unique(strides[strides < 0], return_counts=True)
    if len(falls) and counts.max() > 1:
        cycle = stride - falls[np.argmax(counts)]
    else:
        cycle = np.ptp(counter) + stride
    lost = {}
    for row in np.flatnonzero(strides != stride):
        jump = strides[row] + (cycle if strides[row] < 0 else 0)
        if jump != stride:
            lost[int(row) + 1] = round(jump / stride) - 1 if stride < jump < MAX_SAMPLES else 0
    return Steps(lost, round(cycle / stride) if len(falls) else 0)


def fit_clock(stamps: Floats, counted: Steps | None = None) -> FileClock | None:
    """Fit timestamps in seconds, on top of what a counter shows. None if they do not advance."""
    known = counted.lost if counted else {}
    indices = Steps(known).indices(len(stamps))
    stamps = _filled(stamps, indices)
    period = _rough_period(stamps, indices)
    # Losses bias the first estimate of the period, and a better period shows smaller losses.
    for _ in range(3):
        if not period > 0:
            return None
        lateness = stamps - stamps[0] - indices * period
        jitter = _jitter(lateness, period)
        # A median removes single stray stamps and leaves steps where they are.
        found = _lasting_steps(median_filter(lateness, 5, mode="nearest"), period, jitter)
        period += _drift(lateness, indices, sorted(found))
    if not period > 0:
        return None
    if counted and counted.cycle:
        # What a counter hides is whole turns, which is more than jittering stamps can tell.
        for row, count in found.items():
            turns = round(count / counted.cycle) * counted.cycle
            if turns and abs(turns - count) <= 1 + jitter / period:
                found[row] = turns
    found = _without_rounding(found, period)
    lost = known | {row: count and count + known.get(row, 0) for row, count in found.items()}
    return FileClock(Steps(lost), period, jitter, len(stamps))


def fit_stamps(stamps: Floats, clock: FileClock) -> Fit:
    """The lower edge of the stamps, in pieces between the gaps, as for a live stream."""
    indices = clock.steps.indices(len(stamps))
    stamps, size = _filled(stamps, indices), max(round(BIN_S / clock.period_s), 1)
    late = stamps - indices * clock.period_s
    observations = [Observation("break", indices[row], 0.0) for row in sorted(clock.steps.lost)]
    bounds = sorted({*range(0, len(stamps), size), *clock.steps.lost, len(stamps)})
    for start, stop in pairwise(bounds):
        best, spread, mean = best_of(late[start:stop])
        observations.append(
            Observation("stamp", indices[start + best], stamps[start + best], spread, mean)
        )
    fit = fit_observations(observations, clock.rate_hz)
    assert fit
    return fit


def samples_at(times: Floats, fit: Fit) -> list[float]:
    """The true, fractional sample index of each time."""
    return [exact_sample(at) for at in fit.edge.index_at(times).clip(-(2.0**53), 2.0**53).tolist()]


def _filled(stamps: Floats, indices: Integers) -> Floats:
    valid = np.isfinite(stamps)
    if valid.all() or not valid.any():
        return np.nan_to_num(stamps, posinf=0, neginf=0)
    return np.interp(indices, indices[valid], stamps[valid])


def _rough_period(stamps: Floats, indices: Integers) -> float:
    if len(stamps) < 2:
        return 0.0
    strides = np.diff(stamps) / np.diff(indices)
    usual = np.median(strides)
    steady = strides < 1.5 * usual
    if strides.min() > 0.6 * usual and steady.mean() > 0.95:
        return float(strides[steady].mean())
    lag = max(1, min(len(stamps) // 8, 500))
    return float(np.median((stamps[lag:] - stamps[:-lag]) / (indices[lag:] - indices[:-lag])))


def _without_rounding(found: dict[int, int], period: float) -> dict[int, int]:
    """At just under 1 kHz, stamps in whole milliseconds skip one at regular intervals."""
    spacings = np.diff([row for row, count in found.items() if count == 1])
    if abs(period - 1e-3) > 1e-5 or len(spacings) < 2:
        return found
    is_regular = np.mean(np.abs(spacings / np.median(spacings) - 1) < 0.1) > 0.7
    return {row: count for row, count in found.items() if count != 1 or not is_regular}


def _jitter(lateness: Floats, period: float) -> float:
    """The usual range of the lateness.

    Steady stamps show theirs within a few rows, even between frequent gaps. Stamps that a
    wireless link batches wander for longer.
    """
    for rows in (_JITTER_ROWS, 4 * _JITTER_ROWS):
        size = max(2, min(rows, len(lateness) // 4))
        whole = lateness[: len(lateness) // size * size].reshape(-1, size)
        jitter = float(np.median(np.ptp(whole, axis=1)))
        if jitter < 0.4 * period:
            break
    return jitter


def _lasting_steps(lateness: Floats, period: float, jitter: float) -> dict[int, int]:
    span = int(np.clip(_LASTING_S / period, 16, 20_000))
    least = max(0.6 * period, 0.6 * jitter)
    floor_ahead = minimum_filter1d(lateness, span, mode="nearest", origin=-(span // 2))
    rises = np.diff(floor_ahead) > least
    falls = np.diff(lateness) < -max(1.5 * period, 2 * jitter)
    rows = (np.flatnonzero(rises | falls) + 1).tolist()

    def step(row: int, start: int, stop: int) -> float:
        before, after = (
            lateness[max(start, row - span) : row],
            lateness[row : min(stop, row + span)],
        )
        size = float(np.median(after) - np.median(before))
        # The medians of a few rows are hardly steadier than the rows.
        fewest = min(len(before), len(after))
        needed = max(
            least, jitter * (0 if fewest >= span else 1 if fewest >= _JITTER_ROWS else 2.5)
        )
        return size if abs(size) > needed else 0.0

    rows = [row for row in rows if step(row, 0, len(lateness))]
    rows = _strongest(rows, lateness, jitter)
    edges = [0, *rows, len(lateness)]
    sizes = {row: step(row, edges[at], edges[at + 2]) for at, row in enumerate(rows)}
    return {
        row: round(size / period) if 0 < size < _LONGEST_GAP_S else 0
        for row, size in sizes.items()
        if size
    }


def _strongest(rows: list[int], lateness: Floats, jitter: float) -> list[int]:
    """Without the rows where mere jitter jumped close to a true step."""
    jumps = {row: abs(lateness[row] - lateness[row - 1]) for row in rows}
    kept: list[int] = []
    for row in rows:
        if kept and row - kept[-1] < _JITTER_ROWS and min(jumps[row], jumps[kept[-1]]) < 3 * jitter:
            kept[-1] = max(kept[-1], row, key=jumps.__getitem__)
        else:
            kept.append(row)
    return kept


def _drift(lateness: Floats, indices: Integers, breaks: list[int]) -> float:
    """The lateness gained with each sample, as all unbroken stretches share it."""
    slopes, weights = [], []
    for start, stop in pairwise([0, *breaks, len(lateness)]):
        if half := (stop - start) // 2:
            # Pairs half a stretch apart; their median ignores a stall.
            early, late = slice(start, start + half), slice(stop - half, stop)
            gains = (lateness[late] - lateness[early]) / (indices[late] - indices[early])
            middle, quartile = np.median(gains), np.subtract(*np.percentile(gains, [75, 25]))
            slopes.append(gains[np.abs(gains - middle) <= 3 * quartile + 1e-15].mean())
            weights.append(float(half) ** 3)
    return float(np.average(slopes, weights=weights)) if slopes else 0.0
