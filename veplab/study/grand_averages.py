"""The mean of people's waveforms, with each person counted once."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from analysis.sites import Point
from veplab.results.evoked import make_info
from veplab.results.names import fif_comment
from veplab.study.people import Person, site_of
from veplab.study.study import Study, waves_of


class Channel(NamedTuple):
    kind: str
    #: All 0, or NaN, where no file gave it.
    position: Point


@dataclass(frozen=True)
class GrandAverage:
    condition: str
    #: None is everybody.
    group: str | None
    #: Those who have the condition.
    people: Sequence[Person]
    #: In µV, on each channel that half of them or more have.
    waves: dict[str, np.ndarray]

    @property
    def name(self) -> str:
        return f"{self.condition} / {self.group}" if self.group else self.condition


def channels_of(study: Study) -> dict[str, Channel]:
    """As the first run that has each gives it."""
    found: dict[str, Channel] = {}
    for member in (each for each in study.members if each.run):
        names = [site_of(name, member) for name in member.result.channels]
        if member.run and not found.keys() >= set(names):
            info = next(iter(member.run.evokeds().values())).info
            is_by_name = json.loads(info["description"] or "{}").get("positions") == "names"
            for name, kind, about in zip(names, info.get_channel_types(), info["chs"], strict=True):
                at = (0, 0, 0) if is_by_name else tuple(about["loc"][:3])
                found.setdefault(name, Channel(kind, at))
    return found


def grand_averages(study: Study, channels: Sequence[str]) -> Iterator[GrandAverage]:
    """Everybody's come first."""
    for group, everyone in ((None, study.people), *study.groups.items()):
        for condition in study.times_ms:
            people = [person for person in everyone if condition in person.waves]
            found = {name: waves_of(people, condition, name) for name in channels}
            kept = {
                n: own.mean(axis=0)
                for n, own in found.items()
                if len(own) >= max(len(people) / 2, 1)
            }
            if kept:
                yield GrandAverage(condition, group, people, kept)


def to_evoked(study: Study, average: GrandAverage, channels: dict[str, Channel]) -> mne.Evoked:
    """Its `nave` counts people. Every one has all channels, and those that it lacks are bad."""
    first, times_ms = study.results[0], study.times_ms[average.condition]
    rate_hz = round(1e3 * (len(times_ms) - 1) / np.ptp(times_ms), 6)
    kinds = {name: each.kind for name, each in channels.items()}
    placed = {n: at for n, (_, at) in channels.items() if np.isfinite(at).all() and any(at)}
    reference = next(filter(None, (result.reference for result in study.results)), None)
    about = {"reference": reference, "simulated": first.simulated}
    bad = channels.keys() - average.waves.keys()
    info = make_info(kinds, rate_hz, bad, placed, first.settings.filter, about)
    volts = np.array([average.waves.get(name, 0 * times_ms) for name in channels]) * 1e-6
    comment, count = fif_comment(average.name), len(average.people)
    return mne.EvokedArray(volts, info, times_ms[0] / 1e3, comment, count, verbose="error")
