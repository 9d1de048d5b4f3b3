"""Sweeps laid end to end over blocks of flicker, where the markers alone would not cover them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daq.files.recording import Recording
from dsp.flicker import Found
from dsp.steady import FEWEST_PERIODS
from veplab.averaging.blocks import FlickerBlock, as_the_response_shows, find_blocks
from veplab.averaging.journal import Journal
from veplab.averaging.pipeline import Pipeline
from veplab.averaging.recipe import Recipe
from veplab.averaging.timing import DisplayLag
from veplab.averaging.trains import BUILD_UP_S
from veplab.ledger import BUILD_UP, FLICKER_ENDED, WITHIN_A_SWEEP, Row, Stamp
from veplab.presets import load_settings
from veplab.settings import Settings, TimingSettings, usual_sweep_s

#: A longer sweep would lose a response that is a little off its frequency.
_LONGEST_SWEEP_S = 5.0
#: A short trial gives no more than this share to its build-up.
_BUILD_UP_SHARE = 0.25
#: A train of so many sweeps or more is cut at its markers.
_LONG_TRAIN = 2.5
#: Markers are whole periods apart if the mean of their phases' unit vectors is this long.
_IN_STEP = 0.95
_PIECE_VALUES = 2**18


class Tiled(NamedTuple):
    recipe: Recipe
    #: Each marker's, followed by those of its block's further sweeps, which have no number.
    rows: list[Row]
    doubts: Sequence[str] = ()


def tile_blocks(
    recording: Recording, journal: Journal | None, recipe: Recipe, rows: list[Row]
) -> Tiled:
    """`rows` are the verdicts on a sweep at each marker. They stand if such sweeps will do."""
    if not recipe.periods:
        return Tiled(recipe, rows)
    steps = journal.fit.edge.steps if journal and journal.fit else ()
    blocks = find_blocks(recording, recipe, rows, [round(step.before) for step in steps])
    is_own_flicker = journal and {"pattern", "pacing"} & journal.stimulus.keys()
    if not blocks or (is_own_flicker and any(block.is_train for block in blocks)):
        return Tiled(recipe, rows)
    hz = recipe.periods.frequencies_hz[0]
    usual_s = usual_sweep_s(hz)
    in_trains = sum(b.length_s for b in blocks if b.is_train and b.length_s > _LONG_TRAIN * usual_s)
    has_trains = 2 * in_trains > sum(block.length_s for block in blocks)
    if has_trains and not _are_in_step(blocks, hz / recipe.info.rate_hz):
        return Tiled(recipe, rows)

    lead_s = _build_up_s(blocks, recipe.settings, hz)
    kinds: dict[tuple[str, ...], list[FlickerBlock]] = {}
    for block in blocks:
        kinds.setdefault(block.conditions, []).append(replace(block, start_s=lead_s))
    shown = [as_the_response_shows(recording, recipe, each) for each in kinds.values()]
    found = [each for _, each in shown if each]
    true_hz = round(min(found, key=lambda each: each.p_value).frequency_hz, 4) if found else hz
    if has_trains and math.isclose(true_hz, hz, abs_tol=1e-4):
        return Tiled(recipe, rows)

    blocks = [block for own, _ in shown for block in own]
    telling = [block for own, each in shown if each or not found for block in own]
    is_locked = all(f.is_locked for f in found) if found else len(blocks) == len(kinds)
    count = _sweep_periods([len(_periods(b, lead_s, true_hz)) for b in telling], true_hz, is_locked)
    doubts = [*_on_lengths(recipe.settings, kinds.values(), shown), *_on_frequency(hz, true_hz)]
    recipe = _cut_anew(recipe, lead_s, count / true_hz, true_hz, found)
    return Tiled(recipe, _judged(recording, recipe, rows, blocks, lead_s), doubts)


def _are_in_step(blocks: Sequence[FlickerBlock], cycles_a_sample: float) -> bool:
    """Such markers may come from a clock of their own. Others follow the flicker, or nothing."""
    after = [(r.onset or 0) - b.onset for b in blocks for r in b.rows if not r.reason]
    turns = np.exp(2j * np.pi * cycles_a_sample * np.array(after))
    return bool(abs(turns.sum()) > _IN_STEP * len(turns))


def _build_up_s(blocks: Sequence[FlickerBlock], settings: Settings, hz: float) -> float:
    if settings.flicker_s and settings.flicker_s[0] > 0:
        return settings.flicker_s[0]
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


def _cut_anew(
    recipe: Recipe, lead_s: float, sweep_s: float, hz: float, found: Sequence[Found]
) -> Recipe:
    settings, rate_hz = recipe.settings, recipe.info.rate_hz
    if settings.steady.basis == "auto" and found and not any(each.is_locked for each in found):
        settings = load_settings(None, {"steady.basis": "power"}, settings)
    first = math.floor(lead_s * rate_hz)
    times = np.arange(first, first + math.ceil(sweep_s * rate_hz - 1e-6)) / rate_hz
    return replace(recipe, settings=settings, first=first, times=times, flicker_hz=hz)


def _judged(
    recording: Recording, recipe: Recipe, rows: list[Row], blocks: list[FlickerBlock], lead_s: float
) -> list[Row]:
    """Every sweep lies whole periods after its block's marker, which has been timed already."""
    assert recipe.periods
    hz, rate_hz, count = recipe.periods.frequencies_hz[0], recipe.info.rate_hz, recipe.periods.count
    timed = recipe.settings.model_copy(update={"timing": TimingSettings(source="marker")})
    pipeline = Pipeline(replace(recipe, settings=timed), DisplayLag())
    stamps, anew = [], {}
    for block in blocks:
        first, *others = block.rows
        periods = _periods(block, lead_s, hz)
        marker = block.onset - pipeline.onsets.nominal(0)
        starts = range(periods.start, periods.stop - count + 1, count)
        stamps += [replace(first.stamp, sample=marker + at / hz * rate_hz) for at in starts]
        anew[first.stamp.number] = [] if 0 in starts else [_spare(first, starts, BUILD_UP)]
        anew |= {row.stamp.number: [_spare(row, starts, WITHIN_A_SWEEP)] for row in others}
    markers = {row.stamp.number: row.stamp for row in rows}
    for row in _verdicts(recording, pipeline, stamps):
        own = anew[row.stamp.number]
        further = Stamp(0, "", None, row.stamp.conditions)
        own.append(replace(row, stamp=further if own else markers[row.stamp.number]))
    return [each for row in rows for each in anew.get(row.stamp.number, [row])]


def _verdicts(recording: Recording, pipeline: Pipeline, stamps: list[Stamp]) -> Iterator[Row]:
    for stamp in stamps:
        yield from (row for row, _ in pipeline.mark(stamp))
    for item in recording.stream(_PIECE_VALUES // len(recording.info.channels)):
        yield from (row for row, _ in pipeline.feed(item))
    yield from (row for row, _ in pipeline.finish())


def _spare(row: Row, sweeps: range, reason: str) -> Row:
    return Row(row.stamp, row.onset, reason if sweeps else FLICKER_ENDED)


def _on_lengths(
    settings: Settings,
    marked: Iterable[Sequence[FlickerBlock]],
    shown: Iterable[tuple[Sequence[FlickerBlock], Found | None]],
) -> Iterator[str]:
    for before, (after, _) in zip(marked, shown, strict=True) if not settings.flicker_s else ():
        start_s, stop_s = np.median([(block.start_s, block.stop_s) for block in after], axis=0)
        why = "as the events allow" if list(before) == list(after) else "where its response shows"
        yield (
            f"'{after[0].conditions[0]}' was measured from {start_s:.3g} to {stop_s:.3g} s after "
            f"its markers, {why}. To choose the time yourself, give --window."
        )


def _on_frequency(hz: float, true_hz: float) -> Iterator[str]:
    if not math.isclose(true_hz, hz, abs_tol=1e-4):
        yield f"The response repeats at {true_hz:.5g} Hz and not at {hz:g}, and was measured there."
