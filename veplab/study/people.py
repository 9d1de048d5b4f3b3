"""Each person once: their runs of one condition averaged into one waveform and one row a metric."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.codes import natural_order
from veplab.averaging.delays import WHOLE
from veplab.averaging.differences import difference_name
from veplab.averaging.traces import Condition, Traces
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, mean_within_noise
from veplab.measures.retina import eye_of
from veplab.measures.windows import NoisyAverage, window_rows
from veplab.protocols import protocol_of
from veplab.setting_types import WindowMetric
from veplab.study.members import Label, Member, plain_name
from veplab.study.participants import key

Array = NDArray[np.float64]


class Cell(NamedTuple):
    """What one number of each person's is of."""

    condition: str
    measure: str
    metric: str


@dataclass
class Person:
    label: str
    details: dict[str, str] = field(default_factory=dict)
    members: list[Member] = field(default_factory=list)
    #: By condition, and by channel or derivation. In µV, on the study's times for that condition.
    waves: dict[str, dict[str, NDArray[np.floating]]] = field(default_factory=dict)
    #: Each with all the flags that qualify it.
    rows: dict[Cell, Estimate] = field(default_factory=dict)
    #: The names of the runs that each condition rests on.
    runs: dict[str, list[str]] = field(default_factory=dict)

    @property
    def problems(self) -> list[Flag]:
        """Why runs of theirs are not used."""
        return [each.problem for each in self.members if each.problem]

    def wave(self, condition: str, name: str) -> NDArray[np.floating] | None:
        return self.waves.get(condition, {}).get(name)

    def value(self, cell: Cell) -> float | None:
        return self.rows[cell].value if cell in self.rows else None


def text_of(label: Label) -> str:
    return ", ".join(label)


def gathered(members: Sequence[Member]) -> list[Person]:
    people: dict[str, Person] = {}
    for member in members:
        person = people.setdefault(key(member.person), Person(member.person))
        person.members.append(member)
        about = member.result.settings.person if member.run else None
        entered = about.model_dump(include={"age_years", "sex"}, exclude_none=True) if about else {}
        for name, value in {**entered, **member.details}.items():
            person.details.setdefault(name, value if isinstance(value, str) else f"{value:g}")
    return sorted(people.values(), key=lambda each: natural_order(each.label))


def shared_times(
    members: Sequence[Member], label: Callable[[Member, Condition], Label]
) -> dict[Label, Array]:
    """For each condition, in ms: the times that all its runs have, at the rate that most have.

    Conditions with the same kind of sweep share theirs, so that they can be subtracted.
    """
    axes: dict[str, list[Array]] = {}
    protocols: dict[Label, str] = {}
    for member in members:
        assert member.run
        for traces in (each for each in member.run.traces() if each.condition.accepted):
            first = traces.condition.measures[0]
            kind = f"{first.protocol} {first.frequency_hz or 0:.0f}"
            kind = protocols.setdefault(label(member, traces.condition), kind)
            axes.setdefault(kind, []).append(traces.times * 1e3)
    times = {kind: _overlap(own) for kind, own in axes.items()}
    return {name: times[kind] for name, kind in protocols.items()}


def _overlap(axes: Sequence[Array]) -> Array:
    steps = [round(each[1] - each[0], 3) for each in axes]
    usual = axes[steps.index(max(steps, key=steps.count))]
    slack = (usual[1] - usual[0]) / 2
    first, last = max(each[0] for each in axes), min(each[-1] for each in axes)
    if len(shared := usual[(usual > first - slack) & (usual < last + slack)]) < 3:
        raise InputError("The runs' sweeps share no times. Average all with the same --window.")
    return shared


def fill_in(
    person: Person,
    label: Callable[[Member, Condition], Label],
    times: Mapping[Label, Array],
    metrics: Mapping[str, WindowMetric],
) -> None:
    """Runs count by their sweeps. Those of the `metrics` that a run lacks come from its average."""
    waves: dict[tuple[str, str], list[tuple[Array, float]]] = {}
    rows: dict[Cell, list[tuple[Estimate, float]]] = {}
    for member in (each for each in person.members if each.run):
        assert member.run
        for traces in (each for each in member.run.traces() if each.condition.accepted):
            condition = text_of(own := label(member, traces.condition))
            person.runs.setdefault(condition, []).append(member.name)
            for name, wave, weight in _waves(member, traces):
                on_grid = np.interp(times[own], traces.times * 1e3, wave)
                waves.setdefault((condition, name), []).append((on_grid, weight))
            for measure, row, weight in _rows(member, traces, metrics):
                rows.setdefault(Cell(condition, measure, row.label), []).append((row, weight))
    for (condition, name), found in waves.items():
        each, weights = zip(*found, strict=True)
        mean = np.average(each, axis=0, weights=weights).astype(np.float32)
        person.waves.setdefault(condition, {})[name] = mean
    person.rows = {cell: _mean(found) for cell, found in rows.items()}


def site_of(name: str, member: Member) -> str:
    """A table of averages may have an eye's repeats as channels: RE_1, RE_2."""
    return re.sub(r"_\d+$", "", name) if member.result.is_average and eye_of(name) else name


def _waves(member: Member, traces: Traces) -> Iterator[tuple[str, Array, float]]:
    measures = {each.name: each for each in traces.condition.measures}
    for name in traces.names:
        measure, wave = measures.get(name), traces.mean_uv(name)
        if measure:
            weight = 0 if measure.spoiled_by else measure.sweeps
        else:
            weight = 0 if name in member.result.bad_channels else traces.condition.accepted
        if weight and traces.sectors is None and wave.any() and np.isfinite(wave).all():
            yield site_of(name, member), wave, weight


def _rows(
    member: Member, traces: Traces, metrics: Mapping[str, WindowMetric]
) -> Iterator[tuple[str, Estimate, float]]:
    result, condition = member.result, traces.condition
    flags, further = result.flags, {}
    if protocol_of(result.settings).has_windows:
        further = {n: each for n, each in metrics.items() if result.settings.metrics.get(n) != each}
    for measure in condition.measures:
        average = None
        if measure.sweeps and not measure.spoiled_by:
            average = NoisyAverage(traces.times * 1e3, traces.mean_uv(measure.name))
        for row in (measure.metrics | window_rows(further, average)).values():
            covering = (f for f in flags if f.covers(condition.name, measure.name, row.label))
            bare = {flag.code: Flag(flag.code, flag.text) for flag in (*row.flags, *covering)}
            flagged = row.model_copy(update={"flags": tuple(bare.values())})
            yield site_of(measure.name, member), flagged, measure.sweeps


def _mean(found: Sequence[tuple[Estimate, float]]) -> Estimate:
    """Of those that have a value or, if none has, a row with all their reasons."""
    valued = [(row, weight) for row, weight in found if row.value is not None and weight]
    if len(valued) > 1:
        return mean_within_noise(*zip(*valued, strict=True))
    flags = tuple({flag.code: flag for row, _ in valued or found for flag in row.flags}.values())
    return (valued or found)[0][0].model_copy(update={"flags": flags})


def on_one_turn(values: Array, unit: str) -> Array:
    """Phases within half a turn of their mean direction, so that they can be averaged."""
    if unit != "°":
        return values
    middle = np.angle(np.exp(1j * np.radians(values)).sum(), deg=True)
    return middle + (values - middle + 180) % 360 - 180


def add_difference(
    person: Person, pair: tuple[str, str], times_ms: Array, metrics: Mapping[str, WindowMetric]
) -> None:
    """Its metrics have intervals where the person's one run of the two has worked them out."""
    name, (one, other) = difference_name(*pair), (person.waves.get(each, {}) for each in pair)
    if not (waves := {site: one[site] - other[site] for site in one if site in other}):
        return
    person.waves[name] = waves
    person.runs[name] = list(dict.fromkeys(run for each in pair for run in person.runs[each]))
    stored = _stored_difference(person, pair, metrics)
    person.rows |= {Cell(name, *place): row for place, row in stored.items() if place[0] == WHOLE}
    for measure in dict.fromkeys(c.measure for c in person.rows if c.condition == pair[0]):
        found = NoisyAverage(times_ms, waves[measure].astype(float)) if measure in waves else None
        for label, row in found.estimates(metrics).items() if found else ():
            sides = (person.rows.get(Cell(each, measure, label)) for each in pair)
            inherited = (f for side in sides if side for f in side.flags if f.code != "no-wave")
            row = stored.get((measure, label), row)
            flags = tuple({flag.code: flag for flag in (*row.flags, *inherited)}.values())
            person.rows[Cell(name, measure, label)] = row.model_copy(update={"flags": flags})


def _stored_difference(
    person: Person, pair: tuple[str, str], metrics: Mapping[str, WindowMetric]
) -> dict[tuple[str, str], Estimate]:
    first, second = (person.runs[each] for each in pair)
    if len(first) > 1 or first != second:
        return {}
    result = next(each.result for each in person.members if each.name == first[0])
    own = [each for each in result.differences if tuple(map(plain_name, each.conditions)) == pair]
    return {
        (contrast.name, label): row
        for difference in own
        for contrast in difference.measures
        for label, row in contrast.metrics.items()
        if result.settings.metrics[label] == metrics.get(label)
    } | {(on, row.label): row for each in own if each.delay for on, row in each.delay.rows}
