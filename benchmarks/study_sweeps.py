"""Recordings held in memory, and what the product makes of them, live and stored."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.files import open_recording
from daq.files.recording import Recording
from daq.stream import Event, StreamInfo
from hil_sim.arrays import regular, simulate
from hil_sim.response import response_to
from hil_sim.scenario import Scenario
from veplab.averaging.crosstalk import Crosstalk
from veplab.averaging.make_recipe import make_recipe
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.stored import average_recording
from veplab.averaging.tallies import Tallies
from veplab.averaging.tally import Tally
from veplab.averaging.traces import Condition
from veplab.ledger import Row
from veplab.measures.measure import Measure
from veplab.results.writer import summarise
from veplab.settings import Settings

#: A rig like veplab's own, from the electrodes that the resting people have.
TEN_SITES = ("O1", "O2", "P3", "P4", "Pz", "T5", "T6", "Cz", "Fp1", "Fp2")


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


def against(recording: Recording, names: Sequence[str], reference: str) -> Recording:
    """Only these electrodes, as a rig with this reference would have recorded them."""
    *columns, other = (recording.info.channels.index(name) for name in (*names, reference))
    data = recording.read(0, recording.samples)
    data = data[:, columns] - data[:, [other]]
    kinds = ("eeg",) * len(names)
    info = replace(recording.info, channels=tuple(names), kinds=kinds, reference=reference)
    return replace(recording, info=info, read=lambda start, stop: data[start:stop])


def with_added(recording: Recording, volts: NDArray[np.float64], sizes: object = 1) -> Recording:
    """`volts`, shaped (samples, the first channels), follows each event."""
    data, events = recording.read(0, recording.samples).copy(), recording.events
    for event, size in zip(events, np.broadcast_to(sizes, len(events)), strict=True):
        data[event.sample : event.sample + len(volts), : volts.shape[1]] += size * volts
    return replace(recording, read=lambda start, stop: data[start:stop])


def at_rest(folder: Path, seed: int, stimuli: int) -> Recording:
    """A stretch of one resting person after another, with two markers a second and no stimulus.

    These recordings were cleaned by ICA, so each electrode is given back 1 µV of its own noise.
    """
    people, rng = sorted((folder / "people" / "rest").glob("*.edf")), np.random.default_rng(seed)
    whole = open_recording(people[seed % len(people)])
    step = round(whole.info.rate_hz / 2)
    size = min((stimuli + 6) * step, whole.samples)
    start = int(rng.integers(whole.samples - size + 1))
    data = whole.read(start, start + size)
    data = data + 1e-6 * rng.standard_normal(data.shape)
    return in_memory(whole.info, data, range(3 * step, size - 3 * step, step))


def stored_measure(
    recording: Recording, settings: Settings, look: Callable[[Row, Tally], None] | None = None
) -> Measure:
    return stored_condition(recording, settings, look).measures[0]


def stored_condition(
    recording: Recording, settings: Settings, look: Callable[[Row, Tally], None] | None = None
) -> Condition:
    """That of `veplab average`. `look` is shown the live average after each accepted sweep."""
    recipe = make_recipe(recording.info, settings, recording)
    live = Tallies(recipe, (), Crosstalk(recipe, ()))

    def watch(judged: CheckedSweep) -> None:
        live.note(judged.row)
        if look and judged.sweep is not None:
            live.add(judged.row, judged.sweep)
            look(judged.row, live["reversal"])

    summary, _ = summarise(average_recording(recording, settings, watch=watch))
    return summary.conditions[0]


def true_peak(scenario: Scenario, name: str = "P100") -> tuple[float, float]:
    """The simulated subject's own peak at Oz, in ms and µV."""
    seconds, volts = response_to("reversal", scenario.response, ("Oz",)).peak(name, "Oz")
    return seconds * 1e3, volts * 1e6
