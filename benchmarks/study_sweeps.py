"""Recordings held in memory, and what the product makes of them, live and stored."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.files.recording import Recording
from daq.stream import Event, StreamInfo
from hil_sim.arrays import regular, simulate
from hil_sim.response import response_to
from hil_sim.scenario import Scenario
from veplab.averaging.ledger import Row
from veplab.averaging.pipeline import Judged
from veplab.averaging.recipe import make_recipe
from veplab.averaging.stored import average_recording
from veplab.averaging.tally import Tallies, Tally
from veplab.measures.measure import Measure
from veplab.results.writer import summarise
from veplab.settings import Settings


def in_memory(info: StreamInfo, data: NDArray[np.float64], samples: Iterable[int]) -> Recording:
    events = tuple(Event(int(sample), "reversal") for sample in samples)
    return Recording(Path("memory"), info, len(data), lambda start, stop: data[start:stop], events)


def simulated(scenario: Scenario, count: int, channels: tuple[str, ...] = ("Oz",)) -> Recording:
    """`count` reversals, two a second."""
    run = simulate(scenario, regular(count), channels)
    return in_memory(run.info, run.data, (event.sample for event in run.events))


def one_channel(recording: Recording, name: str) -> Recording:
    column = recording.info.channels.index(name)
    data = recording.read(0, recording.samples)[:, [column]]
    return in_memory(replace(recording.info, channels=(name,), kinds=("eeg",)), data, ())


def stored_measure(
    recording: Recording, settings: Settings, look: Callable[[Row, Tally], None] | None = None
) -> Measure:
    """That of `veplab average`. `look` is shown the live average after each accepted sweep."""
    live = Tallies(make_recipe(recording.info, settings))

    def watch(judged: Judged) -> None:
        live.note(judged.row)
        if look and judged.sweep is not None:
            live.add(judged.row, judged.sweep)
            look(judged.row, live["reversal"])

    summary, _ = summarise(average_recording(recording, settings, watch=watch))
    return summary.conditions[0].measures[0]


def true_peak(scenario: Scenario, name: str = "P100") -> tuple[float, float]:
    """The simulated subject's own peak at Oz, in ms and µV."""
    seconds, volts = response_to("reversal", scenario.response, ("Oz",)).peak(name, "Oz")
    return seconds * 1e3, volts * 1e6
