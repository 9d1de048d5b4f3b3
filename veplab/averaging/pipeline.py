"""The one path from samples and markers to verdicts, for devices and files alike."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq import system
from daq.stream import Block, Gap
from dsp.drift import CausalFilter
from dsp.head_start import HeadStart
from dsp.hum import HumRemover
from dsp.mains import OffNominalHum
from dsp.rejection import Screen
from dsp.sweeps import Cut, SweepCutter
from veplab.averaging.crosstalk import Crosstalk
from veplab.averaging.recipe import Recipe
from veplab.averaging.timing import DisplayLag, Onsets, Timed
from veplab.ledger import LOST, NO_EDGE, NOT_SELECTED, REPEATED, SURPLUS, Row, Stamp

# A marker may be this late, memory allowing; never less than the first figure.
_PATIENCE_S = (1.0, 30.0)
# Long blocks are taken in pieces that stay in the processor's cache.
_PIECE_VALUES = 2**15
_HISTORY_BYTES = 8 * 2**20


def last_batch(rate_hz: float) -> int:
    """How many samples before a sweep is due a live run works ahead on it.

    There must be time for that, and a source's own batches must not be longer.
    """
    return max(round(0.008 * rate_hz), 16)


class CheckedSweep(NamedTuple):
    row: Row
    #: (samples, `Recipe.names`), filtered causally. Only accepted sweeps have one. With
    #: `--overlap` it keeps its baseline and hum, which are taken from the separated waveform.
    sweep: NDArray[np.float64] | None = None


class Pipeline:
    """Gives one `CheckedSweep` for each stamp. How the samples are chunked changes nothing.

    A code takes no more sweeps than it has in `quotas`.
    """

    def __init__(
        self, recipe: Recipe, display: DisplayLag, quotas: Mapping[str, int] | None = None
    ) -> None:
        system.keep_freed_memory()  # Page faults would cost a third of each sweep's time.
        self._recipe = recipe
        self._wanted = dict(quotas or {})
        settings, rate_hz = recipe.settings, recipe.info.rate_hz
        self._names = recipe.channels
        count = len(self._names)
        self._filter = CausalFilter(
            count, rate_hz, settings.filter.cutoff_hz, settings.filter.lowpass_hz
        )
        tidy = partial(recipe.tidy, hum=HumRemover(recipe.times, settings.filter.mains_hz))
        self._tidy = HeadStart(tidy, len(recipe.times), last_batch(rate_hz))
        self._off_nominal = OffNominalHum(recipe.times, settings.filter.mains_hz)
        self._hum_changes = HeadStart(self._off_nominal.changes, len(recipe.times), self._tidy.most)
        self._columns = np.array(recipe.columns)
        self._markers = recipe.protocol.marker_rule(rate_hz)
        marked = [self._names.index(name) for name in recipe.marked]
        ignored, delay = [*marked, *recipe.retinal], self._filter.delay
        self._screen = Screen(count, rate_hz, recipe.limits, recipe.watched, ignored, delay)
        limit_uv = settings.perg.reject_uv
        at_the_eye = replace(recipe.limits, peak_to_peak=limit_uv and limit_uv * 1e-6, eyes=())
        self._retinal = {
            channel: Screen(1, rate_hz, at_the_eye, [0], delay=delay)
            for channel in recipe.retinal
            if channel not in marked
        }
        self.onsets = Onsets(recipe.info, settings, display)
        self.crosstalk = Crosstalk(recipe, self.onsets.columns)
        # The cutter's columns are the raw channels, the filtered ones, and the other inputs.
        width = 2 * count + len(self.onsets.columns)
        patience = np.clip(_HISTORY_BYTES / 8 / width, *np.multiply(_PATIENCE_S, rate_hz))
        stop = recipe.first + len(recipe.times) + delay
        stop += round(self._markers.hindsight_s * rate_hz)
        self._span = partial(self.onsets.span, recipe.first, stop)
        self._cutter: SweepCutter[Stamp] = SweepCutter(width, self._span(), int(patience))

    @property
    def waiting(self) -> int:
        """Stamps whose samples have not all come yet."""
        return self._cutter.waiting

    @property
    def due(self) -> float:
        """How many samples it takes, from the start, to complete the next sweep."""
        return self._cutter.due

    def mark(self, stamp: Stamp, refusal: str | None = None) -> list[CheckedSweep]:
        """A marker with a `refusal` is not cut, and gets that as its verdict at once."""
        if stamp.sample is None:
            return [CheckedSweep(Row(stamp, None, refusal or LOST))]
        onset = self.onsets.nominal(stamp.sample)
        if stamp.conditions:
            plain = self._markers.note(stamp)
            refusal = refusal or plain
        if refusal or not stamp.conditions:
            return [CheckedSweep(Row(stamp, onset, refusal or NOT_SELECTED))]
        return self._time(self._cutter.mark(round(onset), stamp))

    def feed(self, item: Block | Gap) -> list[CheckedSweep]:
        if isinstance(item, Gap):
            self._filter.restart()
            return self._time(self._cutter.skip(item.count))
        size = max(1, _PIECE_VALUES // len(self._columns))
        pieces = (item.data[start : start + size] for start in range(0, len(item.data), size))
        return [checked for piece in pieces for checked in self._take(piece)]

    def work_ahead(self) -> None:
        """Begin on a sweep that is nearly due, so that less is left to do when it is."""
        if self.due - self._cutter.head > self._tidy.most:
            return
        cut, count, samples = self._cutter.peek(), len(self._names), len(self._recipe.times)
        assert cut.tag.sample is not None, "only placed markers are cut"
        onset = round(self.onsets.expected(cut.tag.sample))
        start = onset + self._recipe.first + self._filter.delay
        if not (self._tidy.has_begun(start) or cut.lacks(start, start + samples - self._tidy.most)):
            for each in (self._hum_changes, self._tidy):
                each.begin(start, cut.window(start, start + samples)[:, count : 2 * count])

    def finish(self) -> list[CheckedSweep]:
        return self._time(self._cutter.finish()) + self._check_all(self.onsets.release())

    def _take(self, data: NDArray[np.float64]) -> list[CheckedSweep]:
        count = len(self._columns)
        wide = np.empty((len(data), 2 * count + len(self.onsets.columns)), order="F")
        wide[:, :count] = data[:, self._columns]
        wide[:, count : 2 * count] = self._filter.filter(wide[:, :count])
        if self.onsets.columns:
            wide[:, 2 * count :] = data[:, self.onsets.columns]
        self.crosstalk.catch_up()  # Its last sweep lies in the cutter's memory.
        return self._time(self._cutter.feed(wide))

    def _time(self, cuts: list[Cut[Stamp]]) -> list[CheckedSweep]:
        checked = []
        for cut in cuts:
            if len(cut.data) and (reason := self._markers.refusal(cut.tag)):
                checked += self.mark(cut.tag, reason)
            elif len(cut.data):
                checked += self._check_all(self.onsets.time(cut))
            else:
                checked.append(self._check(cut, None))
        # Once the display's lag is known, no sweep need wait for the longest that it might be.
        if cuts and (sooner := self._cutter.shorten(self._span()[1])):
            checked += self._time(sooner)
        return checked

    def _check_all(self, timed: Iterable[Timed]) -> list[CheckedSweep]:
        return [self._check(cut, onset) for cut, onset in timed]

    def _check(self, cut: Cut[Stamp], edge: float | None) -> CheckedSweep:
        stamp, count = cut.tag, len(self._names)
        assert stamp.sample is not None, "only placed markers are cut"
        onset = self.onsets.nominal(stamp.sample) if edge is None else edge
        start = round(onset) + self._recipe.first
        stop = start + len(self._recipe.times)
        reason = cut.lacks(start, stop) or (NO_EDGE if edge is None else None)
        if edge is not None:
            onset_s = (onset - stamp.copied) / self._recipe.info.rate_hz
            if not (conditions := self._markers.new_to(stamp.conditions, onset_s)):
                return CheckedSweep(Row(stamp, onset, REPEATED))
            stamp = replace(stamp, conditions=conditions)
        if reason:
            return CheckedSweep(Row(stamp, onset, reason))
        # Reading the filtered data later undoes most of the low-pass's delay.
        delay = min(self._filter.delay, cut.stop - stop)
        filtered = cut.window(start + delay, stop + delay)[:, count : 2 * count]
        if self._off_nominal.matters(self._hum_changes.finish(start + delay, filtered)):
            sweep = self._tidy.operation(self._off_nominal.remove(filtered))
        else:
            sweep = self._tidy.finish(start + delay, filtered)
        sweep = self._recipe.with_derivations(sweep)
        whole = cut.window(start, stop)
        reason, blamed, left_out = self._screen_all(whole[:, :count], sweep)
        if self._wanted.get(stamp.code) == 0:
            reason, blamed = SURPLUS, ()
        if reason:
            return CheckedSweep(Row(stamp, onset, reason, blamed))
        if stamp.code in self._wanted:
            self._wanted[stamp.code] -= 1
        self.crosstalk.add(stamp.conditions, whole[:, :count], whole[:, 2 * count :])
        if self._recipe.settings.average.overlap:
            sweep = self._recipe.with_derivations(filtered.copy("K"))
        if left_out or self._recipe.marked:
            sweep = np.nan_to_num(sweep, posinf=0, neginf=0)
        frames = self._markers.frames(stamp)
        return CheckedSweep(Row(stamp, onset, left_out=left_out, frames=frames), sweep)

    def _screen_all(
        self, raw: NDArray[np.float64], sweep: NDArray[np.float64]
    ) -> tuple[str | None, tuple[str, ...], tuple[tuple[str, str], ...]]:
        """The reason and the channels that reject a sweep, and those that go without it.

        A fault at an eye costs that channel the sweep, and the others only if no measure is left.
        """
        recipe, names = self._recipe, self._names
        sweep = recipe.rereferenced(sweep[:, : len(names)])
        measures = recipe.measures([names[each] for each in self._screen.failed])
        measured = {channel for each in measures for channel in each.weights}
        sweep = recipe.beyond_blinks(sweep, measured)
        verdict = self._screen.check(raw, sweep, measured - recipe.spare)
        if verdict.reason:
            return verdict.reason, tuple(names[channel] for channel in verdict.channels), ()
        faults = {
            channel: fault
            for channel, screen in self._retinal.items()
            if (fault := screen.check(raw[:, [channel]], sweep[:, [channel]], [0]).reason)
        }
        if all(faults.keys() & each.weights for each in measures):
            return next(iter(faults.values())), tuple(names[channel] for channel in faults), ()
        left_out = (*verdict.left_out, *faults.items())
        return None, (), tuple((names[channel], fault) for channel, fault in left_out)
