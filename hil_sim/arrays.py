"""A whole simulated recording as arrays, with no protocol in between, for statistical studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq.markers import Sight
from daq.stream import DEFAULT_MONTAGE, Event, Kind, StreamInfo
from hil_sim.chain import Chain, ChainSettings, p100_delay_s
from hil_sim.scenario import Scenario
from hil_sim.subject import Subject

_MARGIN_S = 1.5


@dataclass(frozen=True)
class Simulation:
    info: StreamInfo
    #: Shaped (samples, columns) as a source gives it: quantised volts, then the digital input.
    data: NDArray[np.float64]
    #: Each marker's stamp on its nearest sample, so before the display's lag.
    events: tuple[Event, ...]
    #: The truth: the fractional sample at which each stimulus's light came.
    light_samples: NDArray[np.float64]


def regular(count: int, rate_hz: float = 2.0, code: str = "reversal") -> list[tuple[float, str]]:
    """A schedule of evenly spaced stimuli."""
    return [(_MARGIN_S + number / rate_hz, code) for number in range(count)]


def simulate(
    scenario: Scenario,
    schedule: Sequence[tuple[float, str]],
    channels: tuple[str, ...] = DEFAULT_MONTAGE,
    settings: ChainSettings | None = None,
    sights: Mapping[str, Sight] | None = None,
) -> Simulation:
    """Record the subject through a schedule of (seconds, code), and for a little longer."""
    settings = settings or ChainSettings()
    subject = Subject(scenario, channels)
    chain = Chain(subject, scenario, settings)
    lights = [
        chain.grid.index_at(subject.show(at_s, code, (sights or {}).get(code)))
        for at_s, code in schedule
    ]
    counts, light = chain.take(round(max(lights, default=0) + _MARGIN_S * settings.rate_hz))
    step = chain.volts_per_count
    kind = subject.input_kind
    inputs: tuple[Kind, ...] = (kind,) if kind else ()
    eeg: tuple[Kind, ...] = ("eeg",)
    info = StreamInfo(
        channels=subject.channels + inputs,
        kinds=eeg * len(channels) + inputs,
        rate_hz=float(settings.rate_hz),
        reference=subject.reference,
        range_volts=(chain.lowest * step, chain.highest * step),
        delay_s=p100_delay_s(settings),
        simulated=True,
    )
    volts = counts.astype(np.float64) * step
    data = np.column_stack([volts, light]) if kind else volts
    events = tuple(Event(round(chain.grid.index_at(time_s)), code) for time_s, code in schedule)
    return Simulation(info, data, events, np.array(lights))
