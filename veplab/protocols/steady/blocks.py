"""The blocks of flicker that a recording's markers begin, and how long each lasts."""

import bisect
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp import rejection, sweeps
from dsp.flicker import FlickerSearch, Found
from dsp.steady import Periods
from veplab.ledger import BUILD_UP, FLICKER_ENDED, WITHIN_A_SWEEP, Row
from veplab.protocols.protocol import FirstPass
from veplab.protocols.steady.trains import BUILD_UP_S, ONE_MARKER_S, TRAIN_SWEEPS, usual_sweep_s

#: These verdicts are on one sweep. Any other sets the marker itself aside, with its block.
_OF_A_SWEEP = (
    None, *rejection.REASONS, sweeps.GAP, sweeps.OUTSIDE, BUILD_UP, FLICKER_ENDED, WITHIN_A_SWEEP
)  # fmt: skip
#: Sooner than this, another code belongs to the block's start, and a duration is a pulse's.
_SHORTEST_S = 0.7
_NO_END = re.compile(r"response|button|key ?(press|down|up)|syncstatus/", re.IGNORECASE)


@dataclass(frozen=True)
class FlickerBlock:
    #: Of its markers, in order of time.
    rows: tuple[Row, ...]
    #: The first marker's time zero, as a fractional sample.
    onset: float
    #: From then on, when the response is steady.
    start_s: float
    stop_s: float
    is_train: bool

    @property
    def conditions(self) -> tuple[str, ...]:
        return self.rows[0].stamp.conditions

    @property
    def length_s(self) -> float:
        return self.stop_s - self.start_s


def find_blocks(
    first_pass: FirstPass, hz: float, window_s: tuple[float, float] | None
) -> list[FlickerBlock]:
    """A block lasts no longer than its train of markers, its window or else its event's duration
    or the time to another code. It ends at the next block, at a break of unknown length, and at
    a step of the samples' clock.
    """
    recording, rate_hz, steps = first_pass.recording, first_pass.rate_hz, first_pass.clock_steps
    placed = sorted((row for row in first_pass.rows if row.stamp.sample is not None), key=_sample)
    marked = {round(_sample(row)) for row in placed if row.stamp.conditions}
    durations = {round(event.sample): event.duration / rate_hz for event in recording.events}
    codes = [(e.sample, e.code) for e in recording.events if round(e.sample) not in marked]
    others = sorted(sample for sample, code in codes if not _NO_END.search(code))
    breaks = sorted([*steps, *(g.start for g in recording.gaps if not g.count), recording.samples])
    reach = TRAIN_SWEEPS * usual_sweep_s(hz) * rate_hz
    trains = list(_trains([row for row in placed if row.stamp.conditions], reach, breaks))
    firsts = (train[0] for train in trains if not _NO_END.search(train[0].stamp.code))
    starts = sorted(_sample(row) - row.stamp.copied for row in firsts)
    blocks, open_ended = list[FlickerBlock](), list[FlickerBlock]()
    for train in trains:
        first, last, onset = _sample(train[0]), _sample(train[-1]), train[0].onset
        if onset is None or train[0].reason not in _OF_A_SWEEP or not 0 <= onset < breaks[-1]:
            continue
        soonest, is_train = last + _SHORTEST_S * rate_hz, last - first > ONE_MARKER_S * rate_hz
        if is_train:
            intervals = np.diff([_sample(row) for row in train])
            lasts_s = (last - first + np.quantile(intervals, 0.75)) / rate_hz
        elif window_s:
            lasts_s = window_s[1]
        elif (lasts_s := durations.get(round(first), 0)) < _SHORTEST_S:
            lasts_s = (_next(others, soonest) - first) / rate_hz
        copied = train[0].stamp.copied  # The next of epochs that overlap begins within this one.
        following = _next(starts, soonest - copied) + copied
        room = min(following - first, _next(breaks, onset) - 1 - onset)
        own = tuple(row for row in train if row.reason in _OF_A_SWEEP)
        block = FlickerBlock(own, onset, 0.0, min(lasts_s, room / rate_hz), is_train)
        (blocks if lasts_s <= room / rate_hz + _SHORTEST_S else open_ended).append(block)
    return sorted([*blocks, *_without_pauses(open_ended)], key=lambda block: block.onset)


def _without_pauses(blocks: Sequence[FlickerBlock]) -> Iterator[FlickerBlock]:
    """Far more time than its kind has, as the last block often has, is no flicker."""
    for kind in {block.conditions for block in blocks}:
        own = [block for block in blocks if block.conditions == kind]
        most_s = 2 * float(np.quantile([block.stop_s for block in own], 0.75))
        yield from (replace(block, stop_s=min(block.stop_s, most_s)) for block in own)


def as_the_response_shows(
    first_pass: FirstPass, periods: Periods, blocks: Sequence[FlickerBlock], keep_times: bool
) -> tuple[list[FlickerBlock], Found | None]:
    """One condition's blocks, cut to where the first measure has a response, if that stands out.

    The harmonic that stands out most decides. The frequency that is found is the fundamental's.
    """
    rate_hz, hz = first_pass.rate_hz, periods.frequencies_hz[0]
    searches = {order: FlickerSearch(order * hz, rate_hz) for order in periods.orders[:2]}
    steps: dict[int, list[NDArray[np.complex128]]] = {order: [] for order in searches}
    for block in blocks:
        start = round(block.onset + block.start_s * rate_hz)
        trace = first_pass.trace(start, round(block.onset + block.stop_s * rate_hz))
        for order, search in searches.items():
            steps[order].append(search.steps(trace, (start - block.onset) / rate_hz))
    each = {order: search.find(steps[order]) for order, search in searches.items()}
    found = [replace(f, frequency_hz=f.frequency_hz / order) for order, f in each.items() if f]
    if not (best := min(found, key=lambda f: f.p_value, default=None)):
        return list(blocks), None
    if keep_times:
        return list(blocks), best
    return [_within(*pair) for pair in zip(blocks, best.spans_s, strict=True)], best


def _within(block: FlickerBlock, span_s: tuple[float, float]) -> FlickerBlock:
    """A response that begins late is half built up where it is found to begin."""
    start_s = span_s[0] + BUILD_UP_S / 2 if span_s[0] else 0.0
    stop_s = min(block.start_s + span_s[1], block.stop_s)
    return replace(block, start_s=block.start_s + start_s, stop_s=stop_s)


def _trains(rows: Sequence[Row], reach: float, breaks: Sequence[int]) -> Iterator[list[Row]]:
    last: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        train = last.setdefault(row.stamp.conditions, [])
        before = _sample(train[-1] if train else row)
        if _sample(row) - before > reach or _next(breaks, before) <= _sample(row):
            yield train
            last[row.stamp.conditions] = train = []
        train.append(row)
    yield from last.values()


def _next(samples: Sequence[float], after: float) -> float:
    at = bisect.bisect(samples, after)
    return samples[at] if at < len(samples) else math.inf


def _sample(row: Row) -> float:
    return row.stamp.sample or 0.0
