"""The one path from samples and markers to verdicts, for devices and files alike."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.stream import Block, Gap
from dsp.drift import CausalFilter
from dsp.hum import HumRemover
from dsp.rejection import Screen
from dsp.sweeps import Cut, SweepCutter
from veplab.averaging.ledger import LOST, NO_EDGE, NOT_SELECTED, REPEATED, Row, Stamp
from veplab.averaging.recipe import Recipe
from veplab.averaging.timing import Display, Onsets, Timed

# A marker may be this late, memory allowing; never less than the first figure.
_PATIENCE_S = (1.0, 30.0)
# Long blocks are taken in pieces that stay in the processor's cache.
_PIECE_VALUES = 2**15
_HISTORY_BYTES = 8 * 2**20


class Judged(NamedTuple):
    row: Row
    #: (samples, `Recipe.names`), filtered causally. Only accepted sweeps have one.
    sweep: NDArray[np.float64] | None = None


class Pipeline:
    """Gives one `Judged` for each stamp. How the samples are chunked changes nothing."""

    def __init__(self, recipe: Recipe, display: Display) -> None:
        self._recipe = recipe
        settings, rate_hz = recipe.settings, recipe.info.rate_hz
        self._names = recipe.channels
        count = len(self._names)
        self._filter = CausalFilter(count, rate_hz, recipe.highpass_hz, settings.filter.lowpass_hz)
        self._hum = HumRemover(recipe.times, settings.filter.mains_hz)
        self._columns = np.array(recipe.columns)
        self._recent: deque[tuple[int, str]] = deque(maxlen=16)
        marked = [self._names.index(name) for name in recipe.marked]
        self._screen = Screen(count, rate_hz, recipe.limits, recipe.watched, marked)
        self.onsets = Onsets(recipe.info, settings, display)
        # The cutter's columns are the raw channels, the filtered ones, and the edge inputs.
        width = 2 * count + len(self.onsets.columns)
        patience = np.clip(_HISTORY_BYTES / 8 / width, *np.multiply(_PATIENCE_S, rate_hz))
        stop = recipe.first + len(recipe.times) + self._filter.delay
        self._cutter: SweepCutter[Stamp] = SweepCutter(
            width, self.onsets.span(recipe.first, stop), int(patience)
        )

    @property
    def waiting(self) -> int:
        """Stamps whose samples have not all come yet."""
        return self._cutter.waiting

    @property
    def due(self) -> float:
        """How many samples it takes, from the start, to complete the next sweep."""
        return self._cutter.due

    def mark(self, stamp: Stamp, refusal: str | None = None) -> list[Judged]:
        """A marker with a `refusal` is not cut, and gets that as its verdict at once."""
        if stamp.sample is None:
            return [Judged(Row(stamp, None, refusal or LOST))]
        onset = self.onsets.nominal(stamp.sample)
        if refusal or not stamp.conditions:
            return [Judged(Row(stamp, onset, refusal or NOT_SELECTED))]
        return self._time(self._cutter.mark(round(onset), stamp))

    def feed(self, item: Block | Gap) -> list[Judged]:
        if isinstance(item, Gap):
            self._filter.restart()
            return self._time(self._cutter.skip(item.count))
        size = max(1, _PIECE_VALUES // len(self._columns))
        pieces = (item.data[start : start + size] for start in range(0, len(item.data), size))
        return [judged for piece in pieces for judged in self._take(piece)]

    def finish(self) -> list[Judged]:
        return self._time(self._cutter.finish()) + self._judge_all(self.onsets.release())

    def _take(self, data: NDArray[np.float64]) -> list[Judged]:
        count = len(self._columns)
        wide = np.empty((len(data), 2 * count + len(self.onsets.columns)), order="F")
        wide[:, :count] = data[:, self._columns]
        wide[:, count : 2 * count] = self._filter.filter(wide[:, :count])
        if self.onsets.columns:
            wide[:, 2 * count :] = data[:, self.onsets.columns]
        return self._time(self._cutter.feed(wide))

    def _time(self, cuts: list[Cut[Stamp]]) -> list[Judged]:
        judged = []
        for cut in cuts:
            if len(cut.data):
                judged += self._judge_all(self.onsets.time(cut))
            else:
                judged.append(self._judge(cut, None))
        return judged

    def _judge_all(self, timed: Iterable[Timed]) -> list[Judged]:
        return [self._judge(cut, onset) for cut, onset in timed]

    def _judge(self, cut: Cut[Stamp], edge: float | None) -> Judged:
        stamp, count = cut.tag, len(self._names)
        assert stamp.sample is not None, "only placed markers are cut"
        onset = self.onsets.nominal(stamp.sample) if edge is None else edge
        start = round(onset) + self._recipe.first
        stop = start + len(self._recipe.times)
        reason = cut.lacks(start, stop) or (NO_EDGE if edge is None else None)
        if not reason and (round(onset), stamp.code) in self._recent:
            reason = REPEATED
        if reason:
            return Judged(Row(stamp, onset, reason))
        self._recent.append((round(onset), stamp.code))
        # Reading the filtered data later undoes most of the low-pass's delay.
        delay = min(self._filter.delay, cut.stop - stop)
        filtered = cut.window(start + delay, stop + delay)[:, count : 2 * count]
        sweep = self._recipe.tidy(filtered, self._hum)
        measures = self._recipe.measures([self._names[each] for each in self._screen.failed])
        measured = {channel for each in measures for channel in each.weights}
        verdict = self._screen.judge(cut.window(start, stop)[:, :count], sweep[:, :count], measured)
        if verdict.reason:
            blamed = tuple(self._names[channel] for channel in verdict.channels)
            return Judged(Row(stamp, onset, verdict.reason, blamed))
        left_out = tuple((self._names[channel], fault) for channel, fault in verdict.left_out)
        if left_out or self._recipe.marked:
            sweep = np.nan_to_num(sweep, posinf=0, neginf=0)
        return Judged(Row(stamp, onset, left_out=left_out), sweep)
