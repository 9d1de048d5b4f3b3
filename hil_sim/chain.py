"""The analogue chain of Bae et al. and its converter: from volts at the scalp to counts."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from hil_sim.filters import Section, highpass, lowpass, notch
from hil_sim.response import response_to
from hil_sim.sampling import SampleTimes
from hil_sim.scenario import Fault, ResponseSettings, Scenario
from hil_sim.subject import SignalSource

RATES_HZ = (250, 500, 1000, 2000, 5000)
GAINS = (1000, 2000, 5000, 10_000, 20_000, 50_000)
LOWPASSES_HZ = (10, 30, 70, 100, 150)
NOTCHES_HZ = (0, 50, 60)
HIGHPASS_HZ = 0.1
_CONVERTER_SPAN_V = 5.12
_NOTCH_QUALITY = 10
_SLOWEST_MODEL_HZ = 1000  # Slower boards pick from a signal that is filtered at this rate.
_POP_V = 400e-6


@dataclass(frozen=True)
class ChainSettings:
    rate_hz: int = 1000
    gain: int = 10_000
    lowpass_hz: int = 100
    #: 0 is off.
    notch_hz: int = 0

    @property
    def oversampling(self) -> int:
        return math.ceil(_SLOWEST_MODEL_HZ / self.rate_hz)

    def volts_per_count(self, bits: int) -> float:
        return _CONVERTER_SPAN_V / self.gain / 2**bits


@lru_cache(maxsize=64)
def _sections(settings: ChainSettings) -> list[Section]:
    rate_hz = settings.rate_hz * settings.oversampling
    sections = [highpass(HIGHPASS_HZ / rate_hz), lowpass(settings.lowpass_hz / rate_hz)]
    if settings.notch_hz:
        sections.append(notch(settings.notch_hz / rate_hz, _NOTCH_QUALITY))
    return sections


@lru_cache(maxsize=64)
def p100_delay_s(settings: ChainSettings) -> float:
    """How much later the filters make a typical P100 peak."""
    rate_hz = settings.rate_hz * settings.oversampling
    response = response_to("reversal", ResponseSettings(), ("Oz",))
    wave = response.volts(np.arange(round(0.3 * rate_hz)) / rate_hz)
    for section in _sections(settings):
        wave = section.respond(wave, np.zeros((2, 2, 1)))
    top = int(np.argmax(wave))
    before, at, after = wave[top - 1 : top + 2, 0]
    vertex = top + (before - after) / (2 * (before - 2 * at + after))
    return float(vertex / rate_hz - response.peak("P100")[0])


def electrode_faults(scenario: Scenario, channels: tuple[str, ...]) -> list[tuple[Fault, int]]:
    """Each with the column that it strikes."""
    faults = scenario.faults_of("electrode-pop", "electrode-loss", "electrode-saturation")
    for fault in faults:
        if fault.channel not in channels:
            raise InputError(
                f"The scenario's {fault.kind} is on '{fault.channel}', which the board does not "
                f"have. Set its channel to one of: {', '.join(channels)}."
            )
    return [(fault, channels.index(fault.channel)) for fault in faults]


class Chain:
    """One stretch of sampling, from a start to the next stop."""

    def __init__(
        self, scalp: SignalSource, scenario: Scenario, settings: ChainSettings, start_s: float = 0.0
    ) -> None:
        self.grid = SampleTimes(settings.rate_hz, start_s, scenario.board.crystal_ppm)
        self.volts_per_count = settings.volts_per_count(scenario.board.bits)
        self.lowest, self.highest = -(half := 2 ** (scenario.board.bits - 1)), half - 1
        self.taken = 0
        self._scalp = scalp
        self._step = settings.oversampling
        self._fine = replace(self.grid, rate_hz=settings.rate_hz * self._step)
        self._faults = electrode_faults(scenario, scalp.channels)
        self._sections = _sections(settings)
        self._states: list[NDArray[np.float64]] = []
        scalp.connect(self._fine)

    def take(self, count: int) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
        """The next signed counts, shaped (samples, channels), and the digital input."""
        start, stop = self.taken * self._step, (self.taken + count) * self._step
        self.taken += count
        volts, light = self._scalp.sample(start, stop)
        self._add_pops(volts, start, stop)
        counts = np.rint(self._filter(volts) / self.volts_per_count)
        self._hold_dead_channels(counts, start, stop)
        counts = np.minimum(np.maximum(counts[:: self._step], self.lowest), self.highest)
        return counts.astype(np.int32), light[:: self._step]

    def _filter(self, volts: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._states:
            # The amplifier was on before sampling began, so its high-pass has taken up any offset.
            self._states = [np.zeros((2, 2, volts.shape[1])) for _ in self._sections]
            self._states[0][0] = volts[0]
        for section, past in zip(self._sections, self._states, strict=True):
            volts = section.respond(volts, past)
        return volts

    def _add_pops(self, volts: NDArray[np.float64], start: int, stop: int) -> None:
        for fault, column in self._faults:
            if fault.kind == "electrode-pop":
                span = self._fine.within(start, stop, fault.at_s, fault.until_s)
                since_s = self._fine.times(start + span.start, start + span.stop) - fault.at_s
                volts[span, column] += _POP_V * (1 - since_s / fault.duration_s) ** 4

    def _hold_dead_channels(self, counts: NDArray[np.float64], start: int, stop: int) -> None:
        for fault, column in self._faults:
            if fault.kind != "electrode-pop":
                span = self._fine.within(start, stop, fault.at_s, fault.until_s)
                counts[span, column] = 0 if fault.kind == "electrode-loss" else self.highest
