"""One condition less another, within one recording."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, model_serializer

from daq.errors import InputError
from daq.files.codes import bare_code
from dsp import difference
from dsp.delay import LONGEST_S
from veplab.averaging.delays import Delay, Observed, delay_between, later_by, no_delay, signed
from veplab.averaging.meter import KeptSweeps
from veplab.averaging.recipe import Recipe
from veplab.averaging.tallies import Tallies
from veplab.averaging.tally import Tally
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, scaled
from veplab.measures.measure import Measure, p_text, too_few_sweeps
from veplab.measures.transient import AN_AVERAGE
from veplab.measures.windows import NoisyAverage, WindowTracker, window_rows

LEVEL = 0.05
_SHARED = Flag(
    "not-compared",
    "Some sweeps are in both conditions, so there is no test and no interval. Choose events that "
    "do not overlap.",
)
_NO_SWEEP = Flag("too-few-sweeps", "One of the two conditions has no sweep there.")
_TOO_CLOSE = Flag(
    "not-compared",
    "The two conditions' markers come so close together that their sweeps share their noise. "
    "Choose events that are further apart.",
)
#: So small a share of such sweeps does no harm.
_FEW = 0.05


class Contrast(BaseModel, frozen=True):
    """The difference on one channel or derivation."""

    name: str
    sweeps: tuple[int, int] = (0, 0)
    #: It allows for looking at every time after the stimulus.
    p_value: float | None = None
    #: Why there is none.
    reason: Flag | None = None
    #: The stretches whose own p-value, with that allowance, is within 5%.
    differs_ms: list[tuple[float, float]] = []
    metrics: dict[str, Estimate] = {}

    @property
    def statement(self) -> str:
        if self.p_value is None:
            return f"Not tested on {self.name}. {self.reason.text if self.reason else ''}"
        test = f"{p_text(self.p_value)}, allowing for all times"
        if not self.differs_ms:
            return f"No difference was found on {self.name} ({test})"
        first, last = self.differs_ms[0][0], self.differs_ms[-1][1]
        return f"They differ on {self.name} ({test}), between {first:.0f} and {last:.0f} ms"


class Difference(BaseModel, frozen=True):
    #: The first less the second.
    conditions: tuple[str, str]
    measures: tuple[Contrast, ...]
    #: Of the second after the first. None only in what an earlier release stored.
    delay: Delay | None = None

    @property
    def name(self) -> str:
        return difference_name(*self.conditions)

    @property
    def delay_lines(self) -> Iterator[str]:
        """By the main peak's times, if both have one, and by the whole waveform."""
        after = "'{1}' after '{0}'".format(*self.conditions)
        if self.delay and (peaks := self.delay.peaks_ms):
            yield f"{after}: {peaks.label} {signed(peaks)} on {self.delay.peaks_on}."
        if self.delay:
            yield f"{after}: {self.delay.statement}"

    @property
    def flags(self) -> Iterator[Flag]:
        for each in self.measures:
            if each.reason:
                yield Flag(each.reason.code, each.reason.text, self.name, each.name)
            for row in each.metrics.values():
                yield from (
                    Flag(f.code, f.text, self.name, each.name, row.label) for f in row.flags
                )
        for measure, row in self.delay.rows if self.delay else ():
            yield from (Flag(f.code, f.text, self.name, measure, row.label) for f in row.flags)

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        first = {"name": self.name, "p_value": self.measures[0].p_value}
        return {**first, **(self.delay.in_brief if self.delay else {}), **dump(self)}


def difference_name(first: str, second: str) -> str:
    return f"{first} - {second}"


def find_condition(wanted: str, names: Collection[str]) -> str | None:
    """As it is named, or as `--event` would take its code."""
    alike = [name for name in names if bare_code(name) == bare_code(wanted)]
    return wanted if wanted in names else alike[0] if len(alike) == 1 else None


def paired(
    versus: Sequence[tuple[str, str]], names: Collection[str], must_exist: bool
) -> list[tuple[str, str]]:
    """By the conditions' own names. A run may have ended before it met one."""
    for wanted in (name for pair in versus for name in pair if must_exist):
        if not find_condition(wanted, names):
            raise InputError(
                f"--versus names '{wanted}', and the conditions are: {', '.join(names)}. Choose "
                "from those, or make it one with --event."
            )
    found = ((find_condition(a, names) or a, find_condition(b, names) or b) for a, b in versus)
    return list(dict.fromkeys(found))


def difference_of(
    pair: tuple[str, str], tallies: Tallies, recipe: Recipe, obstacle: Flag | None
) -> Difference:
    """`obstacle` says why the sweeps' timing may have smeared a response away, if it may."""
    sides = [tallies[name].kept(obstacle) if name in tallies else {} for name in pair]
    names = [each.name for each in recipe.measures(tallies.failures.mostly)]
    contrasts = tuple(_contrast(n, [side.get(n) for side in sides], recipe) for n in names)
    if not all(sides):
        delay = no_delay(_NO_SWEEP)
    elif _share_noise(*(next(iter(side.values()))[1].onsets_s for side in sides)):
        delay = no_delay(_TOO_CLOSE)
    else:
        delay = _delay([tallies[name] for name in pair], obstacle)
    return Difference(conditions=pair, measures=contrasts, delay=delay)


def _share_noise(ours_s: Collection[float], theirs_s: Collection[float]) -> bool:
    """The noise of sweeps that begin close together would match itself, with a delay."""
    if not (ours_s and theirs_s):
        return False
    ours, theirs = np.array(list(ours_s)), np.sort(list(theirs_s))
    before, after = (theirs.searchsorted(ours + side * 1.2 * LONGEST_S) for side in (-1, 1))
    return bool(np.mean(after > before) > _FEW)


def _delay(own: Sequence[Tally], obstacle: Flag | None) -> Delay:
    conditions = [tally.condition(obstacle) for tally in own]
    one, other = (
        [Observed(f"'{tally.name}'", condition, tally.blocks())]
        for tally, condition in zip(own, conditions, strict=True)
    )
    delay = delay_between(one, other)
    earlier, later = (each.measures[0] for each in conditions)
    if not (earlier.main and later.main):
        return delay
    times = [each.of_peak(each.main_peak)[0] for each in (earlier, later)]
    return delay.beside(later_by(*times), later.name)


def _contrast(
    name: str, sides: Sequence[tuple[Measure, KeptSweeps] | None], recipe: Recipe
) -> Contrast:
    metrics, found = recipe.settings.metrics, [side for side in sides if side and side[0].sweeps]
    blank = Contrast(name=name, metrics=window_rows(metrics, None))
    if len(found) < 2:
        return blank.model_copy(update={"reason": _NO_SWEEP})
    (first, ours), (second, theirs) = found
    if spoiled := first.spoiled_by or second.spoiled_by:
        return blank.model_copy(update={"reason": spoiled})
    average = ours.average and theirs.average and ours.average.minus(theirs.average)
    tested = ours.independent, theirs.independent
    obstacle = too_few_sweeps(min(len(each.traces) for each in tested), difference.FEWEST_SWEEPS)
    after = recipe.times >= min(0, recipe.times[-1])
    if recipe.is_average:
        obstacle = AN_AVERAGE
    elif recipe.settings.average.overlap:
        ours_s, theirs_s = (np.array(sorted(each.onsets_s)) for each in (ours, theirs))
        blocks = difference.by_block(tested[0], ours_s, tested[1], theirs_s)
        average = average and _of_blocks(blocks, recipe)
    elif not ours.onsets_s.isdisjoint(theirs.onsets_s):
        obstacle, average = _SHARED, average and average.without_noise()
    values = {"sweeps": (first.sweeps, second.sweeps), "metrics": window_rows(metrics, average)}
    if obstacle:
        return Contrast(name=name, reason=obstacle, **values)
    if recipe.settings.average.overlap:
        p_values = difference.paired_p_values(blocks[:, after])
    else:
        p_values = difference.p_values(*(e._replace(traces=e.traces[:, after]) for e in tested))
    differs_ms = stretches(recipe.times[after] * 1e3, p_values <= LEVEL)
    return Contrast(name=name, p_value=float(p_values.min()), differs_ms=differs_ms, **values)


def _of_blocks(blocks: NDArray[np.float64], recipe: Recipe) -> NoisyAverage | None:
    tracker = WindowTracker(recipe.settings.metrics, recipe.times * 1e3)
    tracker.add(blocks, np.ones(len(blocks)))
    return tracker.average()


def stretches(times_ms: NDArray[np.float64], holds: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """The first and the last time of each."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)
    return [(scaled(times_ms[start], 1), scaled(times_ms[stop - 1], 1)) for start, stop in edges]
