"""The virtual subject, who looks at a screen that has a photodiode on it."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from daq.dartboard import PATTERN, frame_of
from daq.markers import Sight
from daq.stream import DEFAULT_MONTAGE, DEFAULT_REFERENCE, Kind
from hil_sim.background import Background, blink
from hil_sim.chance import generator
from hil_sim.electrodes import ElectrodeContacts
from hil_sim.pathway import RETINAL, cortical_response, retinal_volts
from hil_sim.response import RESPONSE_S
from hil_sim.retinotopy import FrameResponses
from hil_sim.sampling import SampleTimes
from hil_sim.scenario import Scenario

_LIT_S = {"photodiode": 0.1, "trigger": 0.005}
_BLINK_AFTER_S, _BLINK_LASTS_S = 0.06, 0.3
_BACKLIGHT_DUTY = 0.7
_INPUT_KINDS: dict[str, Kind] = {
    "photodiode": "photodiode",
    "not-connected": "photodiode",
    "trigger": "trigger",
}


class SignalSource(Protocol):
    """What a board is wired to. After `connect`, samples are asked for in order."""

    channels: tuple[str, ...]
    reference: str | None
    #: The kind of the digital input, if there is one.
    input_kind: Kind | None

    def connect(self, grid: SampleTimes) -> None: ...

    def sample(self, start: int, stop: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """A new array of volts, shaped (samples, channels), and the digital input."""


@dataclass(frozen=True)
class _SeenStimulus:
    light_s: float
    sight: Sight
    size: float
    gives_edge: bool
    blink_volts: float


class Subject:
    reference: str | None = DEFAULT_REFERENCE

    def __init__(self, scenario: Scenario, channels: tuple[str, ...] = DEFAULT_MONTAGE) -> None:
        wiring = dict(zip(("P3", "P4"), RETINAL, strict=True)) if scenario.board.perg else {}
        self.channels = tuple(wiring.get(name, name) for name in channels)
        self._sites = tuple(RETINAL[name][1] if name in RETINAL else name for name in self.channels)
        self._eyes = {at: RETINAL[n][0] for at, n in enumerate(self.channels) if n in RETINAL}
        self.input_kind = _INPUT_KINDS.get(scenario.photodiode.input)
        self.electrodes = ElectrodeContacts(scenario, (*self.channels, DEFAULT_REFERENCE))
        self._scenario = scenario
        self._rng = generator(scenario.seed, "stimuli")
        self._lids = generator(scenario.seed, "evoked blinks")
        self._seen: deque[_SeenStimulus] = deque()
        self.connect(SampleTimes(1000.0))

    def connect(self, grid: SampleTimes) -> None:
        self._grid = grid
        self._sampled_until_s = -math.inf
        noise, seed = self._scenario.noise, self._scenario.seed
        self._background = Background(noise, seed, self._sites, grid, self.electrodes.poorness())
        self._frames = FrameResponses(self._scenario.response, self._sites, grid)

    def show(self, stamp_s: float, code: str, sight: Sight | None = None) -> float:
        """Present the stimulus of a marker, and return when its light came."""
        scenario, rng, sight = self._scenario, self._rng, sight or Sight(code)
        lag_ms = max(rng.normal(scenario.display.lag_ms, scenario.display.jitter_ms), 0)
        size = rng.normal(1, scenario.response.variability)
        if scenario.response.away_s[0] <= stamp_s < scenario.response.away_s[1]:
            size = 0.0
        frame = frame_of(code)
        gives_edge = rng.uniform() >= scenario.photodiode.missing and (not frame or frame.is_first)
        light_s = stamp_s + lag_ms / 1e3
        if gives_edge and scenario.photodiode.input in _LIT_S:
            # If the marker came too late for its edge, the screen is late too, as after a dropped
            # frame: edge and response stay together. With no edge, the response keeps its time.
            light_s = max(light_s, self._sampled_until_s)
        if frame:
            shown = replace(sight, pattern=PATTERN, sectors=frame.sectors)
            self._frames.show(light_s, shown, frame.reversed, size)
            if not frame.is_first:
                return light_s
            sight = Sight("control", rate_hz=1)  # All that is left of it is the lit patch.
        self._forget(min(stamp_s, self._sampled_until_s))
        blinks = self._lids.uniform() < scenario.noise.evoked_blinks
        height = blinks * self._lids.uniform(0.7, 1.3) * scenario.noise.blink_uv * 1e-6
        self._seen.append(_SeenStimulus(light_s, sight, size, gives_edge, height))
        gives_edge &= scenario.photodiode.every_stimulus
        for number in range(1, sight.per_marker):
            self._seen.append(
                _SeenStimulus(light_s + number / sight.rate_hz, sight, size, gives_edge, 0)
            )
        return light_s

    def sample(self, start: int, stop: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        volts = self._background.volts(start, stop)
        self._frames.add_to(volts, start)
        self._forget(self._grid.time_at(start))
        self._sampled_until_s = self._grid.time_at(stop - 0.5)
        for seen in self._seen:
            span = self._grid.within(start, stop, seen.light_s, seen.light_s + RESPONSE_S)
            if span.start < span.stop:
                times = self._grid.times(start + span.start, start + span.stop)
                volts[span] += seen.size * self._evoked(seen.sight, times - seen.light_s)
                if seen.blink_volts:
                    progress = (times - seen.light_s - _BLINK_AFTER_S) / _BLINK_LASTS_S
                    volts[span] += blink(progress, seen.blink_volts, self._sites)
        return volts, self._light(start, stop)

    def _evoked(self, sight: Sight, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        settings = self._scenario.response
        volts = cortical_response(sight, settings, self._sites).volts(times_s)
        for column, eye in self._eyes.items():
            volts[:, column] = retinal_volts(sight, settings, eye, times_s)
        return volts

    def _light(self, start: int, stop: int) -> NDArray[np.bool_]:
        lit = np.zeros(stop - start, dtype=bool)
        settings, grid = self._scenario.photodiode, self._grid
        if settings.input not in _LIT_S:
            return lit
        for seen in self._seen:
            if seen.gives_edge:
                stimuli = 1 if settings.every_stimulus else seen.sight.per_marker
                lit_s = min(_LIT_S[settings.input], stimuli / seen.sight.rate_hz / 2)
                until_s = seen.light_s + lit_s
                lit[grid.within(start, stop, seen.light_s, until_s)] = True
        if settings.flicker_hz and settings.input == "photodiode":
            lit &= grid.times(start, stop) * settings.flicker_hz % 1 < _BACKLIGHT_DUTY
        if settings.spurious_per_minute:
            for from_s, until_s in self._stray_light(grid.time_at(start), grid.time_at(stop)):
                lit[grid.within(start, stop, from_s, until_s)] = True
        return lit

    def _stray_light(self, from_s: float, until_s: float) -> Iterator[tuple[float, float]]:
        for second in range(math.floor(from_s) - 1, math.floor(until_s) + 1):
            rng = generator(self._scenario.seed, "stray light", second)
            for _ in range(rng.poisson(self._scenario.photodiode.spurious_per_minute / 60)):
                start_s = second + rng.uniform()
                yield start_s, start_s + rng.uniform(0.001, 0.02)

    def _forget(self, now_s: float) -> None:
        while self._seen and self._seen[0].light_s + RESPONSE_S < now_s:
            self._seen.popleft()
