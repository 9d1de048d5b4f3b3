"""A study: its people, its conditions, and what is to be compared with what."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.dialect import folded
from veplab.averaging.differences import difference_name
from veplab.flags import Flag
from veplab.measures.windows import check_windows
from veplab.results.summary import Summary
from veplab.setting_types import WindowMetric
from veplab.study.members import Label, Member, find_members, labelling, plain_name
from veplab.study.participants import Participants, key
from veplab.study.people import (
    Cell,
    Person,
    add_difference,
    fill_in,
    gathered,
    shared_times,
    text_of,
)

Pair = tuple[str, str]
#: With no more groups than this, each has its grand average without being asked for.
_FEW_GROUPS = 4


class Design(NamedTuple):
    """What the user has asked for. What is empty is taken from the runs, or from the table."""

    participants: Participants | None = None
    by: str | None = None
    groups: Sequence[Pair] = ()
    versus: Sequence[Pair] = ()
    metrics: Mapping[str, WindowMetric] = {}


@dataclass(frozen=True)
class Study:
    people: Sequence[Person]
    #: In ms, by condition. The differences come last.
    times_ms: Mapping[str, NDArray[np.float64]]
    metrics: Mapping[str, WindowMetric]
    versus: Sequence[Pair]
    #: The column of the people's details that names their groups, if there is one.
    by: str | None
    #: The groups that have grand averages of their own, and the pairs of them that are compared.
    groups: Mapping[str, Sequence[Person]]
    between: Sequence[Pair]
    participants: Participants | None

    @cached_property
    def members(self) -> list[Member]:
        return [member for person in self.people for member in person.members]

    @cached_property
    def results(self) -> list[Summary]:
        return [member.result for member in self.members if member.run]

    @cached_property
    def cells(self) -> list[Cell]:
        """Each that anybody has, by condition, with the user's own metrics first."""
        order = list(self.times_ms)
        found = dict.fromkeys(cell for person in self.people for cell in person.rows)
        return sorted(
            found, key=lambda cell: (order.index(cell.condition), cell.metric not in self.metrics)
        )

    def measures(self, condition: str) -> list[str]:
        """Those of a difference are its first condition's."""
        first = next((a for a, b in self.versus if difference_name(a, b) == condition), condition)
        return list(dict.fromkeys(cell.measure for cell in self.cells if cell.condition == first))

    @property
    def conditions(self) -> list[str]:
        """Without the differences."""
        differences = {difference_name(*pair) for pair in self.versus}
        return [name for name in self.times_ms if name not in differences]

    def why_missing(self, person: Person, condition: str, measure: str) -> Flag:
        """For someone who has no waveform there."""
        if condition in person.waves:
            return Flag("missing", f"{measure} is bad, spoiled or not recorded.")
        causes = [flag.text for flag in person.problems]
        none = "No recording was found." if not person.members else f"No run has '{condition}'."
        return Flag("missing", " ".join(causes) or none)


def waves_of(people: Sequence[Person], condition: str, name: str) -> NDArray[np.float64]:
    """A row for each who has one."""
    found = (person.wave(condition, name) for person in people)
    return np.array([wave for wave in found if wave is not None], float)


def open_study(
    folders: Sequence[Path], automatic: bool, design: Design, progress: Callable[[float], None]
) -> Study:
    members = find_members(folders, automatic, design.participants)
    if not (usable := [each for each in members if each.run]):
        causes = " ".join(each.problem.text for each in members[:3] if each.problem)
        raise InputError(f"None of the {len(members)} runs can be used. {causes}")
    label, people = labelling(usable), gathered(members)
    times = shared_times(usable, label)
    metrics = {n: m for each in usable for n, m in each.result.settings.metrics.items()}
    check_windows(design.metrics, max(times.values(), key=np.ptp))
    metrics |= design.metrics
    stored = (pair for each in usable for pair in each.result.settings.versus)
    versus = dict.fromkeys(
        found
        for pair in design.versus or dict.fromkeys(stored)
        for found in _pairs(pair, times, must_exist=bool(design.versus))
    )
    times_ms = {text_of(name): own for name, own in times.items()}
    for done, person in enumerate(people, 1):
        fill_in(person, label, times, metrics)
        for pair in versus:
            add_difference(person, pair, times_ms[pair[0]], metrics)
        progress(done / len(people))
    times_ms |= {difference_name(*pair): times_ms[pair[0]] for pair in versus}
    people += _without_recordings(people, design.participants)
    by = _column(people, design)
    groups, between = _groups(people, by, design.groups)
    return Study(people, times_ms, metrics, list(versus), by, groups, between, design.participants)


def _without_recordings(people: Sequence[Person], table: Participants | None) -> list[Person]:
    present = {key(person.label) for person in people}
    listed = {key(row.label): row for row in table.rows.values()} if table else {}
    return [Person(row.label, dict(row.details)) for at, row in listed.items() if at not in present]


def _pairs(
    wanted: Pair, times: Mapping[Label, NDArray[np.float64]], must_exist: bool
) -> list[Pair]:
    """The two may name whole conditions, or the one part in which they differ, as "left" does."""

    def rests(name: str) -> Iterator[tuple[Label, Label]]:
        name = plain_name(name)
        for label in times:
            if text_of(label) == name:
                yield (), label
            for at, part in enumerate(label):
                if name in (part, part.split(" ")[0] if at else part, part.removesuffix("°")):
                    yield label[:at] + label[at + 1 :], label

    firsts, seconds = (dict(rests(name)) for name in wanted)
    found = [(one, seconds[rest]) for rest, one in firsts.items() if rest in seconds]
    found = [(one, other) for one, other in found if one != other and times[one] is times[other]]
    if must_exist and not found:
        raise InputError(
            "--versus cannot pair '{}' with '{}'. ".format(*wanted)
            + f"Choose two of one protocol from: {'; '.join(map(text_of, times))}."
        )
    return [(text_of(one), text_of(other)) for one, other in found]


def _column(people: Sequence[Person], design: Design) -> str | None:
    listed = design.participants.columns if design.participants else ()
    columns = list(dict.fromkeys([*listed, *(name for each in people for name in each.details)]))
    named = [name for name in columns if folded(name) == folded(design.by or "group")]
    if not (named or design.by) and design.groups and len(listed) == 1:
        return listed[0]
    if not named and (design.by or design.groups):
        offer = f"Give --by one of: {', '.join(columns)}." if columns else "Give --participants."
        raise InputError(f"Nothing gives the people's '{design.by or 'group'}'. {offer}")
    return named[0] if named else None


def _groups(
    people: Sequence[Person], by: str | None, asked: Sequence[Pair]
) -> tuple[dict[str, list[Person]], list[Pair]]:
    """A group has the first of its spellings."""
    spellings: dict[str, str] = {}
    groups: dict[str, list[Person]] = {}
    for person in people:
        if not (by and (own := person.details.get(by))):
            continue
        if any(key(each.details.get(by, own)) != key(own) for each in person.members):
            raise InputError(
                f"The participants' table gives {person.label} more than one '{by}'. A person is "
                "in one group: for what changes within a person, name the column 'condition'."
            )
        person.details[by] = spellings.setdefault(key(own), own)
        groups.setdefault(person.details[by], []).append(person)
    for name in (name for pair in asked for name in pair if key(name) not in spellings):
        sizes = ", ".join(f"{group} ({len(own)})" for group, own in groups.items())
        raise InputError(f"Nobody's {by} is '{name}'. Choose from: {sizes}.")
    between = [(spellings[key(one)], spellings[key(other)]) for one, other in asked]
    if not asked and len(groups) == 2:
        first, second = groups
        between = [(first, second)]
    shown = groups if len(groups) <= _FEW_GROUPS else [name for pair in between for name in pair]
    return {name: groups[name] for name in shown}, list(dict.fromkeys(between))
