"""`--overlap`: from sweeps that run into one another to blocks of time that are as good as sweeps.

What a block adds to the least-squares waveform is an estimate of that waveform, with noise of its
own. The mean of those estimates, weighted by their markers, is the waveform of the whole run. So
detection, intervals and metrics take them as they take sweeps.
"""

import bisect
import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from dsp import repeating_code
from dsp.hum import HumRemover
from dsp.overlap import Regression, responses
from stimulus.schedule import planned
from veplab.averaging.conditions import Conditions
from veplab.averaging.other_events import OtherEvents, OtherKind
from veplab.averaging.recipe import Recipe
from veplab.flags import Flag
from veplab.ledger import REPEATED, Row, Stamp

Array = NDArray[np.float64]

#: A block lasts so many sweeps, so that its noise is its own. In a long run it lasts
#: this share of the time so far, since each costs a solution.
BLOCK_SWEEPS, _BLOCK_SHARE = 4, 1 / 60
#: Faster sampling gives a waveform no more knots.
_KNOT_S = 0.002
_MOST_UNKNOWNS, _MOST_TO_TRY = 4200, 400
#: A code is sought among so many markers, within so many seconds.
_RECENT, _RECENT_S = 600, 30.0


class Estimated(NamedTuple):
    """One condition's waveform by one block. Its row has the onset of the block's first sweep."""

    row: Row
    volts: Array
    markers: int


@dataclass
class _Block:
    #: The samples that its sweeps cover, each once, until they are in the sums.
    times_s: list[Array] = field(default_factory=list)
    volts: list[Array] = field(default_factory=list)
    #: By condition.
    markers: Counter[str] = field(default_factory=Counter)
    onset: float | None = None
    #: The channels that any sweep went without, and why.
    left_out: dict[str, str] = field(default_factory=dict)


class Overlap:
    """Takes every row, and the accepted sweeps in order of time, before they are tidied.

    Time that no accepted sweep covers is left out.
    """

    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._span_s = recipe, float(np.ptp(recipe.times))
        self._shortest_s = BLOCK_SWEEPS * self._span_s
        count = min(len(recipe.times), math.ceil(self._span_s / _KNOT_S - 1e-6) + 1)
        knots_s = np.linspace(recipe.times[0], recipe.times[-1], count, dtype=np.float64)
        # Beside the signal go its delayed copies, which give the waveforms at earlier lags.
        self._delays = np.round(np.r_[0, repeating_code.EARLIER] * len(recipe.times)).astype(int)
        self._past = np.zeros((self._delays[-1], len(recipe.names)))
        self._recent_s: deque[float] = deque(maxlen=_RECENT)
        self._period_s: float | None = None
        width = len(self._delays) * len(recipe.names)
        self._regression = Regression(knots_s, 0, width)
        self._at_samples = responses(recipe.times, np.zeros(1), knots_s)
        self._most_conditions = _MOST_UNKNOWNS // count
        self._hum = HumRemover(recipe.times, recipe.settings.filter.mains_hz)
        #: Why there is no waveform, as of the last block.
        self.obstacle: Flag | None = None
        #: What has a waveform in the regression: conditions, by name, and other events.
        self._kinds: list[str | OtherKind] = []
        self._names: set[str] = set()
        self._others = OtherEvents()
        #: The time and the condition of each stimulus that may still bear on a sample, in order.
        self._stimuli: list[tuple[float, str]] = []
        self._waiting: deque[tuple[Row, Array]] = deque()
        self._block = _Block()
        self._began_s = self._ends_s = math.inf
        self._covered_s = -math.inf
        self._waves = np.zeros((0, count, width))
        #: Each condition's sweeps, and the weighted sum of its estimates, in the blocks given.
        self._counts: Counter[str] = Counter()
        self._given: dict[str, Array] = {}

    def note(self, row: Row, onset: float | None) -> None:
        """A stimulus evokes its response whatever becomes of its own sweep."""
        if onset is None or row.reason == REPEATED:
            return
        time_s = onset / self._recipe.info.rate_hz
        for name in row.stamp.conditions:
            bisect.insort(self._stimuli, (time_s, name))
        if not row.stamp.conditions:
            self._others.note(time_s, row.stamp.code)

    def add(self, row: Row, sweep: Array) -> Iterator[Estimated]:
        """A sweep waits until all the stimuli that bear on it have been noted."""
        self._waiting.append((row, sweep))
        while (onset_s := self._onset_s(self._waiting[0][0])) + self._span_s < self._onset_s(row):
            if (times_s := self._block.times_s) and onset_s > times_s[0][0] + self._shortest_s:
                self._regress()
            if onset_s >= self._ends_s:
                yield from self._close()
                so_far_s = onset_s - self._began_s
                self._ends_s = onset_s + max(self._shortest_s, _BLOCK_SHARE * so_far_s)
            self.enter(*self._waiting.popleft())

    def finish(self) -> Iterator[Estimated]:
        while self._waiting:
            self.enter(*self._waiting.popleft())
        yield from self._close()

    def beyond_the_code(self, name: str) -> Array | None:
        """Where the markers repeat a code, a second p-value for each of the recipe's names."""
        if not (self._period_s and self._counts[name]):
            return None
        return repeating_code.p_values(self._waves_of(name), self._span_s, self._period_s)

    def _waves_of(self, name: str) -> Array:
        """As (knots, delays, the recipe's names)."""
        shape = -1, len(self._delays), len(self._recipe.names)
        return self._waves[self._kinds.index(name)].reshape(shape)

    def _onset_s(self, row: Row) -> float:
        return (row.onset or 0) / self._recipe.info.rate_hz

    def enter(self, row: Row, sweep: Array) -> None:
        """Put a sweep into the block under way."""
        block, onset_s = self._block, self._onset_s(row)
        if onset_s < self._began_s:
            self._began_s, self._ends_s = onset_s, onset_s + self._shortest_s
        times_s = onset_s + self._recipe.times
        if (is_new := times_s > self._covered_s).any():
            block.times_s.append(times_s[is_new])
            block.volts.append(sweep[is_new])
            self._covered_s = times_s[-1] + 0.5 / self._recipe.info.rate_hz
        self._recent_s.append(onset_s)
        self._include(row.stamp.conditions)
        block.markers.update(row.stamp.conditions)
        block.onset = block.onset or row.onset
        block.left_out.update(row.left_out)

    def _close(self) -> Iterator[Estimated]:
        """A block that leaves the waveforms unknown is joined with the next."""
        recipe, block = self._recipe, self._block
        if block.times_s:
            self._regress()
        if not block.markers:
            return
        if len(self._names) > self._most_conditions:
            self.obstacle = _too_many(self._most_conditions)
            return
        counts = self._counts + block.markers
        sweeps = np.array([0 if isinstance(k, OtherKind) else counts[k] for k in self._kinds])
        if not self._regression.separates(sweeps):
            self.obstacle = _inseparable(self._span_s)
            return
        self._waves = self._regression.solve(self._waves, self._inseparable_others(sweeps))
        self.obstacle, self._counts, self._block = None, counts, _Block()
        for name, markers in block.markers.items():
            total = self._counts[name] * self._waves_of(name)[:, 0]
            own, self._given[name] = (total - self._given.get(name, 0)) / markers, total
            volts = recipe.tidy(np.asfortranarray(self._at_samples @ own), self._hum)
            stamp = Stamp(0, name, block.onset, (name,))
            row = Row(stamp, block.onset, left_out=tuple(block.left_out.items()))
            yield Estimated(row, volts, markers)

    def _regress(self) -> None:
        """Move the block's samples so far into the sums."""
        recipe, block = self._recipe, self._block
        times_s, volts = np.concatenate(block.times_s), np.vstack(block.volts)
        block.times_s, block.volts = [], []
        earliest_s = times_s[0] - recipe.times[-1] - 1e-6
        latest_s = times_s[-1] - recipe.times[0] + 1e-6
        del self._stimuli[: bisect.bisect(self._stimuli, (earliest_s, ""))]
        near = self._stimuli[: bisect.bisect(self._stimuli, (latest_s, ""))]
        others = self._others.between(earliest_s, latest_s, [time_s for time_s, _ in near])
        onsets_s, kinds = zip(*near, *others, strict=True)
        self._include(kinds)
        if len(self._names) > self._most_conditions:
            return
        if not recipe.settings.filter.cutoff_hz:
            volts -= volts.mean(axis=0)  # An offset would pass for a response.
        is_valid = recipe.valid(block.left_out.items()) > 0
        whole = np.vstack([self._past, volts * is_valid])
        self._past = whole[len(volts) :].copy()
        volts = np.hstack([whole[len(self._past) - at :][: len(volts)] for at in self._delays])
        volts[:, ~np.tile(is_valid, len(self._delays))] = np.nan
        recent_s = np.array(self._recent_s)
        recent_s = recent_s[recent_s > recent_s[-1] - _RECENT_S]
        self._period_s = self._period_s or repeating_code.period_s(recent_s, self._span_s / 2)
        sizes = np.eye(len(self._kinds))[list(map(self._kinds.index, kinds))]
        self._regression.add(times_s, volts, np.array(onsets_s), sizes)

    def _include(self, kinds: Iterable[str | OtherKind]) -> None:
        for kind in dict.fromkeys(kind for kind in kinds if kind not in self._kinds):
            self._kinds.append(kind)
            if isinstance(kind, str):
                self._names.add(kind)
            if len(self._names) <= self._most_conditions:
                self._regression.widen()
                self._waves = np.pad(self._waves, ((0, 1), (0, 0), (0, 0)))

    def _inseparable_others(self, sweeps: NDArray[np.int64]) -> list[int]:
        """Such as a stimulus's end, or the frames without a flash: the response includes them."""
        apart: list[int] = []
        tied: list[int] = []
        for number, kind in enumerate(self._kinds):
            if isinstance(kind, OtherKind):
                is_apart = self._regression.separates(sweeps, [*apart, number])
                (apart if is_apart else tied).append(number)
        return tied


def _inseparable(span_s: float) -> Flag:
    return Flag(
        "inseparable",
        f"These markers cannot separate responses of {span_s * 1e3:.0f} ms. They are too evenly "
        "spaced, or one condition always comes with another or at a fixed time after it. Jitter "
        "the intervals (stimulus.jitter_ms), choose one such condition with --event, give a "
        "--window that is shorter than the interval, or measure a steady response (--steady-hz).",
    )


def _too_many(most: int) -> Flag:
    return Flag(
        "inseparable",
        f"--overlap can separate {most} conditions with this window. Pool them with --event, or "
        "shorten the --window.",
    )


def check_schedule(recipe: Recipe) -> None:
    """Raises InputError unless veplab's own stimulus can separate its responses."""
    overlap, rate_hz = Overlap(recipe), recipe.info.rate_hz
    conditions = Conditions(recipe.settings.events, recipe.protocol.condition_of)
    silence = np.zeros((len(recipe.times), len(recipe.names)))
    schedule, time_s = planned(recipe.protocol.stimulus(), None), 1.0
    for code, _, interval_s in islice(schedule, min(recipe.settings.target, _MOST_TO_TRY)):
        row = Row(Stamp(0, code, None, conditions.of(code)), time_s * rate_hz)
        overlap.note(row, row.onset)
        if row.stamp.conditions:
            overlap.enter(row, silence)
        time_s += interval_s
    list(overlap.finish())
    if overlap.obstacle:
        raise InputError(overlap.obstacle.text)
