"""Sweeps laid end to end over blocks of flicker, where the markers alone would not cover them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.flicker import Found
from dsp.steady import FEWEST_PERIODS, Periods
from veplab.flags import Flag
from veplab.ledger import BUILD_UP, FLICKER_ENDED, WITHIN_A_SWEEP, Row, Stamp
from veplab.protocols.protocol import FirstPass, Protocol
from veplab.protocols.steady.blocks import FlickerBlock, as_the_response_shows, find_blocks
from veplab.protocols.steady.trains import BUILD_UP_S, usual_sweep_s

#: A longer sweep would lose a response that is a little off its frequency.
_LONGEST_SWEEP_S = 5.0
#: A short trial gives no more than this share to its build-up.
_BUILD_UP_SHARE = 0.25
#: A train of so many sweeps or more is cut at its markers.
_LONG_TRAIN = 2.5
#: Markers are whole periods apart if the mean of their phases' unit vectors is this long.
_IN_STEP = 0.95


@dataclass(frozen=True)
class Tiling:
    """Every sweep lies whole periods after its block's marker, which has been timed already."""

    blocks: Sequence[FlickerBlock]
    #: The frequency that the response was found to have.
    hz: float
    #: From a block's marker to its first sweep, and the length of each.
    lead_s: float
    periods: int
    #: A response was found, and its phase does not follow the markers.
    is_unlocked: bool
    flags: Sequence[Flag]

    def rows(self, first_pass: FirstPass, protocol: Protocol) -> list[Row]:
        """Each marker's, followed by those of its block's further sweeps, which have no number."""
        stamps, anew, period = [], {}, first_pass.rate_hz / self.hz
        for block in self.blocks:
            first, *others = block.rows
            held = _periods(block, self.lead_s, self.hz)
            starts = range(held.start, held.stop - self.periods + 1, self.periods)
            stamps += [replace(first.stamp, sample=block.onset + at * period) for at in starts]
            anew[first.stamp.number] = [] if 0 in starts else [_spare(first, starts, BUILD_UP)]
            anew |= {row.stamp.number: [_spare(row, starts, WITHIN_A_SWEEP)] for row in others}
        markers = {row.stamp.number: row.stamp for row in first_pass.rows}
        for row in first_pass.check(protocol, stamps):
            own = anew[row.stamp.number]
            further = Stamp(0, "", None, row.stamp.conditions)
            own.append(replace(row, stamp=further if own else markers[row.stamp.number]))
        return [each for row in first_pass.rows for each in anew.get(row.stamp.number, [row])]


def tile_blocks(
    first_pass: FirstPass, periods: Periods, flicker_s: tuple[float, float] | None
) -> Tiling | None:
    """None if a sweep at each marker will do. `flicker_s` is the user's time of the flicker."""
    hz = periods.frequencies_hz[0]
    blocks, usual_s = find_blocks(first_pass, hz, flicker_s), usual_sweep_s(hz)
    if not blocks or (first_pass.is_own and any(block.is_train for block in blocks)):
        return None
    in_trains = sum(b.length_s for b in blocks if b.is_train and b.length_s > _LONG_TRAIN * usual_s)
    has_trains = 2 * in_trains > sum(block.length_s for block in blocks)
    if has_trains and not _are_in_step(blocks, hz / first_pass.rate_hz):
        return None
    lead_s = flicker_s[0] if flicker_s and flicker_s[0] > 0 else _build_up_s(blocks, hz)
    kinds: dict[tuple[str, ...], list[FlickerBlock]] = {}
    for block in blocks:
        kinds.setdefault(block.conditions, []).append(replace(block, start_s=lead_s))
    shown = [as_the_response_shows(first_pass, periods, k, bool(flicker_s)) for k in kinds.values()]
    found = [each for _, each in shown if each]
    true_hz = round(min(found, key=lambda each: each.p_value).frequency_hz, 4) if found else hz
    is_as_given = math.isclose(true_hz, hz, abs_tol=1e-4)
    if has_trains and is_as_given:
        return None
    blocks = [block for own, _ in shown for block in own]
    telling = [block for own, each in shown if each or not found for block in own]
    is_locked = all(f.is_locked for f in found) if found else len(blocks) == len(kinds)
    count = _sweep_periods([len(_periods(b, lead_s, true_hz)) for b in telling], true_hz, is_locked)
    flags = [] if flicker_s else list(_on_lengths(kinds.values(), shown))
    if not is_as_given:
        text = f"The response repeats at {true_hz:.5g} Hz and not at {hz:g}"
        flags.append(Flag("frequency", f"{text}, and was measured there."))
    is_unlocked = bool(found) and not any(each.is_locked for each in found)
    return Tiling(blocks, true_hz, lead_s, count, is_unlocked, flags)


def _are_in_step(blocks: Sequence[FlickerBlock], cycles_a_sample: float) -> bool:
    """Such markers may come from a clock of their own. Others follow the flicker, or nothing."""
    after = [(r.onset or 0) - b.onset for b in blocks for r in b.rows if not r.reason]
    turns = np.exp(2j * np.pi * cycles_a_sample * np.array(after))
    return bool(abs(turns.sum()) > _IN_STEP * len(turns))


def _build_up_s(blocks: Sequence[FlickerBlock], hz: float) -> float:
    usual_s = float(np.median([block.stop_s for block in blocks]))
    return max(min(BUILD_UP_S, _BUILD_UP_SHARE * usual_s, usual_s - FEWEST_PERIODS / hz), 0)


def _periods(block: FlickerBlock, lead_s: float, hz: float) -> range:
    """The whole periods that it holds, counted from `lead_s` after its marker."""
    first, last = (block.start_s - lead_s) * hz, (block.stop_s - lead_s) * hz
    return range(math.ceil(first), math.floor(last + 1e-6))


def _sweep_periods(of_blocks: Sequence[int], hz: float, is_locked: bool) -> int:
    """The test by phase gains from many short sweeps, which blinks also spare. That by power gains
    from long ones, if little is left over and few blocks are too short.
    """
    most = max(math.floor(_LONGEST_SWEEP_S * hz), FEWEST_PERIODS)
    if is_locked and np.median(of_blocks) > most:
        return round(usual_sweep_s(hz) * hz)
    counts = np.arange(FEWEST_PERIODS, most + 1)
    sweeps = np.floor_divide.outer(of_blocks, counts)
    blocks_used = np.count_nonzero(sweeps, axis=0)
    return int(counts[np.argmax(sweeps.sum(axis=0) * counts**1.5 * blocks_used**2.0)])


def _spare(row: Row, sweeps: range, reason: str) -> Row:
    return Row(row.stamp, row.onset, reason if sweeps else FLICKER_ENDED)


def _on_lengths(
    marked: Iterable[Sequence[FlickerBlock]],
    shown: Iterable[tuple[Sequence[FlickerBlock], Found | None]],
) -> Iterator[Flag]:
    for before, (after, _) in zip(marked, shown, strict=True):
        start_s, stop_s = np.median([(block.start_s, block.stop_s) for block in after], axis=0)
        why = "as the events allow" if list(before) == list(after) else "where its response shows"
        yield Flag(
            "window",
            f"'{after[0].conditions[0]}' was measured from {start_s:.3g} to {stop_s:.3g} s after "
            f"its markers, {why}. To choose the time yourself, give --window.",
        )
