"""Events from a line that holds trigger codes or analogue pulses, in a file or in a stream."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.stream import Event

Whole = NDArray[np.int64]

_MOST_CODES = 1024
#: A code that a line holds for more than this share of the time is its level of rest.
RESTING = 0.75
#: A line that changes at this share of its samples is analogue, given enough changes to tell.
_RESTLESS, _ENOUGH_CHANGES = 0.35, 12
#: An analogue pulse stands this many standard deviations out of the line's noise.
_CLEARANCE = 6.0
#: A contact that opens has stopped bouncing within this share of the time that it was closed.
_BOUNCE_SHARE = 0.2
#: Pulses that come every so few samples are interference on an idle input.
_SHORTEST_PERIOD = 5.5
#: Heights that differ by a smaller share are one pulse's, with noise.
_LEAST_APART = 0.02
_MOSTLY = 2 / 3
_STEP_S, _FIRST_STEPS, _REMEMBERED_S = 0.05, 5, 10.0
_MOST_REMEMBERED = 8000  # Changes, of which an analogue line has one for each sample.


class Pulses(NamedTuple):
    events: list[Event]
    is_analogue: bool = False
    #: Why their times may be wrong, to follow the line's name.
    doubt: str | None = None


def changes(levels: NDArray[np.floating], last: float) -> tuple[Whole, NDArray[np.float64]]:
    """The rows at which a line leaves the level before, and its levels there. NaN is 0."""
    levels = np.nan_to_num(levels.astype(float), posinf=0, neginf=0).clip(-(2.0**53), 2.0**53)
    rows = np.flatnonzero(np.diff(levels, prepend=last) != 0)
    return rows, levels[rows]


def decode(rows: Whole, levels: NDArray[np.float64], stop: int, mask: int | None = None) -> Pulses:
    """An event wherever a line takes a new code. It holds `levels` from `rows` on, until `stop`.

    An analogue pulse has the code "1". The first level began at an unknown time, and is none.
    With a `mask`, a code is just those of its bits.
    """
    if len(rows) < 2:
        return Pulses([])
    codes, is_analogue = _codes(levels, np.diff(rows, append=stop))
    codes = codes & mask if mask and not is_analogue else codes
    new = np.flatnonzero(np.diff(codes, prepend=codes[0] - 1))
    rows, codes, lengths = rows[new], codes[new], np.diff(rows[new], append=stop)
    distinct, which = np.unique(codes, return_inverse=True)
    held = np.bincount(which, lengths)
    resting = (codes == distinct[held.argmax()]) & (held.max() > RESTING * held.sum())
    # Bits that only fall are the end of a pulse, also where others rest high. But some lines have
    # no rest, and hold each code until the next; and some rest with all their bits up.
    has_rest = resting.any() or np.bitwise_and.reduce(codes[1:]) in codes[1:]
    is_new = (codes[1:] & ~codes[:-1] != 0) | resting[:-1] | (not has_rest)
    # A return to rest ends a pulse too. Only a line that leaves its rest for 0 may mean otherwise.
    is_new &= ~resting[1:] | (codes[:-1] == 0)
    onsets, settled = _settled(np.flatnonzero(is_new & (codes[1:] != 0)) + 1, codes, lengths)
    kept = ~_bounces(onsets, settled, rows)
    onsets, settled = onsets[kept], settled[kept]
    if is_analogue and _SHORTEST_PERIOD * len(onsets) > stop - rows[0]:
        return Pulses([], True)
    own = settled if mask else _without_overlaps(onsets, settled, codes)
    events = [Event(int(at), str(code)) for at, code in zip(rows[onsets], own, strict=True)]
    doubt = None
    if resting[onsets].sum() >= max(len(onsets) // 3, 1):
        doubt = (
            f"rests at {distinct[held.argmax()]}, and the events of that code lie where it returns "
            "there. If its pulses go down, those are late by a pulse's length: choose other events."
        )
    elif len(mixed := np.unique(settled[own != settled])):
        doubt = (
            f"shows {', '.join(map(str, mixed))} only where two pulses overlap, as a button's and "
            "a stimulus's do. Each such event has the bits that rose. --event-mask overrules that."
        )
    return Pulses(events, is_analogue, doubt)


class TriggerLine:
    """Decodes a line as it comes, by its last seconds. How it is chunked changes nothing.

    An event is given one or two twentieths of a second late, when its pulse has shown its height.
    """

    def __init__(self, rate_hz: float) -> None:
        self._step = max(round(_STEP_S * rate_hz), 4)
        self._remembered = round(_REMEMBERED_S * rate_hz)
        self._rows, self._levels = np.empty(0, np.int64), np.empty(0)
        self._head = self._told = self._last = 0
        self.doubt: str | None = None

    def feed(self, levels: NDArray[np.floating]) -> list[Event]:
        """Samples count from the first that was fed."""
        last = self._levels[-1] if self._head else np.nan
        if (levels != last).any():
            rows, values = changes(levels, last)
            self._rows = np.append(self._rows, rows + self._head)
            self._levels = np.append(self._levels, values)
        self._head += len(levels)
        events: list[Event] = []
        while (stop := max(self._told + 2 * self._step, _FIRST_STEPS * self._step)) <= self._head:
            events += self._tell(stop - self._step, stop)
        return events

    def flush(self) -> list[Event]:
        """The events that were held back, for when the line has ended or fallen silent."""
        return self._tell(self._head, self._head)

    def _tell(self, until: int, stop: int) -> list[Event]:
        since, self._told = self._told, until
        first, last = np.searchsorted(self._rows, [since, until])
        if first == last:
            return []
        kept = max(
            np.searchsorted(self._rows, since - self._remembered) - 1, first - _MOST_REMEMBERED, 0
        )
        self._rows, self._levels = self._rows[kept:], self._levels[kept:]
        seen = self._rows < stop
        pulses = decode(self._rows[seen], self._levels[seen], stop)
        self.doubt, events = pulses.doubt, pulses.events
        if pulses.is_analogue:  # A slow edge moves a little, as its height becomes better known.
            since = max(since - self._step, self._last + self._step // 4)
        if events := [event for event in events if since <= event.sample < until]:
            self._last = round(events[-1].sample)
        return events


def _codes(levels: NDArray[np.float64], lengths: Whole) -> tuple[Whole, bool]:
    """A code for each level, and whether the line is analogue."""
    if np.allclose(levels / 1e6, np.rint(levels / 1e6), atol=1e-4) and np.abs(levels).max() > 9e5:
        levels = np.rint(levels / 1e6)  # MNE exports codes as if they were volts, in microvolts.
    distinct = np.unique(levels)
    is_restless = len(levels) > max(_RESTLESS * lengths.sum(), _ENOUGH_CHANGES)
    is_whole = len(np.unique(np.rint(distinct))) == len(distinct) <= _MOST_CODES
    if len(distinct) < 2 or (is_whole and not is_restless):
        return np.rint(levels).astype(np.int64), False
    if not is_restless and (scaled := _scaled_codes(levels, distinct)) is not None:
        return scaled, False
    heights = (levels - distinct[0]) / np.ptp(distinct)
    # A line that is up for half of the time, as under a toggling patch, must not change its mind.
    if np.average(heights > 0.5, weights=lengths) > 0.6:
        heights = 1 - heights
    up = heights > 0.5
    noise = np.cov(heights[~up], fweights=lengths[~up], ddof=0) ** 0.5
    noise = max(noise, is_restless * np.diff(distinct).min() / np.ptp(distinct) / 2)
    rest = np.average(heights[~up], weights=lengths[~up])
    if heights[up].mean() - rest < _CLEARANCE * noise:
        return np.zeros(len(levels), np.int64), True
    # A pulse lasts until the line is well on its way back, so that a noisy edge counts once.
    sure = np.where(up | (heights < (rest + 0.5) / 2), np.arange(len(levels)), 0)
    return up[np.maximum.accumulate(sure)].astype(np.int64), True


def _scaled_codes(levels: NDArray[np.float64], distinct: NDArray[np.float64]) -> Whole | None:
    """Flat pulses of a few clear heights are codes. 0.1 and 0.2 become 1 and 2."""
    heights = (distinct - distinct[0])[1:]
    is_flat = np.mean(levels == distinct[0]) > 0.45
    if not is_flat or len(heights) < 2 or np.diff(distinct).min() < _LEAST_APART * heights[-1]:
        return None
    scale = 10 ** np.ceil(-np.log10(np.diff(distinct).min()) - 1e-3)
    return np.rint((levels - distinct[0]) * scale).astype(np.int64)


def _without_overlaps(onsets: Whole, settled: Whole, codes: Whole) -> Whole:
    """The events' codes, without the bits of another pulse that had not ended yet.

    A code that is held under many pulses, as a block's is, stays part of theirs.
    """
    rest, before = np.bitwise_and.reduce(codes), codes[onsets - 1]
    alone, risen = settled[before == rest], settled & ~before | rest
    overlaps = (before != rest) & (before & ~settled == 0) & np.isin(risen, alone)
    is_second = overlaps & (codes[np.maximum(onsets - 2, 0)] == rest)
    own = settled.copy()
    for code in np.unique(settled[is_second]):
        if is_second[settled == code].mean() > _MOSTLY:
            own = np.where(overlaps & (settled == code), risen, own)
    return own


def _settled(onsets: Whole, codes: Whole, lengths: Whole) -> tuple[Whole, Whole]:
    """The onsets and their codes, where a port's lines may rise one sample apart."""
    early, late = onsets[:-1], onsets[1:]
    is_partial = (
        (late == early + 1)
        & (lengths[early] == 1)
        & (lengths[late] > 2)
        & (codes[early] & ~codes[late] == 0)
    )
    settled = codes[onsets]
    settled[:-1][is_partial] = codes[late[is_partial]]
    kept = ~np.isin(onsets, late[is_partial])
    return onsets[kept], settled[kept]


def _bounces(onsets: Whole, codes: Whole, rows: Whole) -> NDArray[np.bool_]:
    """Which pulses only repeat the one before, just as that ends. The last may not be over yet."""
    stops = np.append(rows[1:], np.inf)[onsets].tolist()
    found, own_code, settled_by = [], 0, -np.inf
    for start, stop, code in zip(rows[onsets].tolist(), stops, codes.tolist(), strict=True):
        found.append(code == own_code and stop <= settled_by)
        if not found[-1]:
            own_code, settled_by = code, stop + _BOUNCE_SHARE * (stop - start)
    return np.array(found, bool)
