"""Two conditions within people, or two groups of people: metric by metric, and as waveforms."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel

from veplab.averaging.differences import LEVEL, difference_name
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, scaled
from veplab.study import statistics
from veplab.study.people import Cell, Person, on_one_turn
from veplab.study.study import Pair, Study, waves_of

WAVEFORM = "waveform"
#: Where more than this share of a side has no peak, those who are left cannot stand for it.
_MOST_LOST = 0.2
SELECTED = Flag(
    "selected",
    "Whoever has no clear peak is missing from its mean, which so leans towards large responses. "
    "It is not compared if over a fifth are. A --metric in a window has a value for everyone.",
)


class Comparison(BaseModel, frozen=True):
    """The first less the second."""

    kind: Literal["paired", "between"]
    #: Two conditions, or two groups.
    first: str
    second: str
    #: The group within which conditions are paired, or the condition in which groups are compared.
    within: str | None
    measure: str
    #: Or `WAVEFORM`, for the test of all times after the stimulus.
    metric: str
    people: tuple[int, int]
    #: Those who belong in it, and have no value.
    missing: list[str]
    means: tuple[float, float] | None = None
    difference: Estimate | None = None
    t: float | None = None
    degrees_of_freedom: float | None = None
    p_value: float | None = None
    effect_size: Estimate | None = None
    #: Of a waveform: each cluster's first and last time, and its p-value.
    clusters: list[tuple[float, float, float]] = []
    flags: list[Flag] = []

    @property
    def title(self) -> str:
        return difference_name(self.first, self.second) + (
            f", in {self.within}" if self.within else ""
        )

    @property
    def differs_ms(self) -> list[tuple[float, float]]:
        return sorted((first, last) for first, last, p_value in self.clusters if p_value <= LEVEL)


def comparisons(study: Study) -> Iterator[Comparison]:
    for pair in study.versus:
        for within, people in ((None, study.people), *study.groups.items()):
            yield from _paired(study, pair, within, people)
    for pair in study.between:
        for condition in study.times_ms:
            yield from _between(study, pair, condition)


def _paired(
    study: Study, pair: Pair, within: str | None, people: Sequence[Person]
) -> Iterator[Comparison]:
    about = {"kind": "paired", "first": pair[0], "second": pair[1], "within": within}
    name = difference_name(*pair)
    for measure in study.measures(name):
        missing = [each.label for each in people if each.wave(name, measure) is None]
        count = len(waves := waves_of(people, name, measure))
        blank = Comparison(
            **about, measure=measure, metric=WAVEFORM, people=(count, count), missing=missing
        )
        yield _of_waves(blank, study.times_ms[name], [waves])
    for cell in (cell for cell in study.cells if cell.condition == pair[0]):
        cells = cell, cell._replace(condition=pair[1])
        valued = [each for each in people if None not in map(each.value, cells)]
        missing = [each.label for each in people if None in map(each.value, cells)]
        lost = _share_lost(people, cells)
        blank = Comparison(
            **about,
            measure=cell.measure,
            metric=cell.metric,
            people=(len(valued),) * 2,
            missing=missing,
        )
        yield _of_values(blank, [[each.rows[own] for each in valued] for own in cells], lost)


def _between(study: Study, pair: Pair, condition: str) -> Iterator[Comparison]:
    about = {"kind": "between", "first": pair[0], "second": pair[1], "within": condition}
    groups = [study.groups[name] for name in pair]
    people = [person for group in groups for person in group]
    for measure in study.measures(condition):
        missing = [each.label for each in people if each.wave(condition, measure) is None]
        waves = [waves_of(group, condition, measure) for group in groups]
        counts = len(waves[0]), len(waves[1])
        blank = Comparison(
            **about, measure=measure, metric=WAVEFORM, people=counts, missing=missing
        )
        yield _of_waves(blank, study.times_ms[condition], waves)
    for cell in (cell for cell in study.cells if cell.condition == condition):
        missing = [each.label for each in people if each.value(cell) is None]
        rows = [rows_with_value(group, cell) for group in groups]
        counts = len(rows[0]), len(rows[1])
        blank = Comparison(
            **about, measure=cell.measure, metric=cell.metric, people=counts, missing=missing
        )
        yield _of_values(blank, rows, max(_share_lost(group, [cell]) for group in groups))


def rows_with_value(people: Sequence[Person], cell: Cell) -> list[Estimate]:
    return [each.rows[cell] for each in people if each.value(cell) is not None]


def _share_lost(people: Sequence[Person], cells: Sequence[Cell]) -> float:
    """Of those who were measured, the share that the data gave no value."""
    measured = [person for person in people if all(cell in person.rows for cell in cells)]
    return sum(None in map(person.value, cells) for person in measured) / max(len(measured), 1)


def _too_few(blank: Comparison) -> Comparison | None:
    if min(blank.people) >= statistics.FEWEST:
        return None
    text = f"A comparison needs {statistics.FEWEST} or more people on each side."
    return blank.model_copy(update={"flags": [Flag("not-compared", text)]})


def _of_waves(
    blank: Comparison, times_ms: statistics.Array, sets: Sequence[statistics.Array]
) -> Comparison:
    if refused := _too_few(blank):
        return refused
    after = times_ms >= min(0, times_ms[-1])
    found, times_ms = statistics.clusters(*(each[:, after] for each in sets)), times_ms[after]
    spans = [(*scaled(times_ms[[each.first, each.last]], 1), each.p_value) for each in found]
    flags = [Flag("missing", f"{len(blank.missing)} have no waveform.")] if blank.missing else []
    p_value = found[0].p_value if found else 1.0
    return blank.model_copy(update={"p_value": p_value, "clusters": spans, "flags": flags})


def _of_values(
    blank: Comparison, sides: Sequence[Sequence[Estimate]], share_lost: float
) -> Comparison:
    if share_lost > _MOST_LOST:
        return blank.model_copy(update={"flags": [SELECTED]})
    if refused := _too_few(blank):
        return refused
    unit = sides[0][0].unit
    values = on_one_turn(np.array([row.number for side in sides for row in side]), unit)
    one, other = np.split(values, [len(sides[0])])
    if blank.kind == "paired":
        tested = statistics.paired(on_one_turn(one - other, unit))
    else:
        tested = statistics.between(one, other)
    if not tested:
        return blank.model_copy(update={"flags": [Flag("not-compared", "The values do not vary.")]})
    flags = [SELECTED] if share_lost else []
    if blank.missing:
        flags.append(Flag("missing", f"{len(blank.missing)} have no value."))
    found = {
        "means": tuple(scaled([one.mean(), other.mean()], 1)),
        "difference": Estimate(
            label=blank.metric,
            value=scaled(tested.difference, 1),
            interval=scaled(tested.interval, 1),
            unit=unit,
        ),
        "t": scaled(tested.t, 1),
        "degrees_of_freedom": scaled(tested.freedom, 1),
        "p_value": float(tested.p_value),
        "effect_size": Estimate(
            label="Hedges's g",
            value=scaled(tested.effect_size, 1),
            interval=scaled(tested.effect_interval, 1),
        ),
    }
    return blank.model_copy(update={**found, "flags": flags})
