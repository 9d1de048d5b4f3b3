"""The evoked response: pairs of occipital dipoles, each with a bell-shaped time course."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.sphere_fit import direction
from hil_sim.chance import generator
from hil_sim.head import Dipole, topography
from hil_sim.scenario import ResponseSettings

#: No response goes on for longer, however late it is.
RESPONSE_S = 0.7
_FINE_TIMES = np.arange(0, RESPONSE_S, 2e-5)


@dataclass(frozen=True)
class Deflection:
    name: str
    centre_s: float
    width_s: float
    #: In the left hemisphere, and in the right.
    dipoles: tuple[Dipole, ...]


@dataclass(frozen=True)
class _Typical:
    """A component as textbooks draw it. Angles are those of `direction`."""

    name: str
    centre_ms: float
    width_ms: float
    #: At Oz against Fz, relative to the main peak.
    height: float
    radius_mm: float
    place_deg: tuple[float, float]
    pointing_deg: tuple[float, float]


#: A component has a source so far to each side of its place, in the calcarine cortex near the pole.
_ACROSS_DEG = 14
#: Each leans back across the midline, which makes a half field's P100 largest on its own side.
_LEAN = 1.5
_REVERSAL = (
    _Typical("N75", 77, 9, -0.5, 72, (78, 0), (95, 0)),
    _Typical("P100", 100, 12, 1.0, 70, (72, 0), (72, 0)),
    _Typical("N145", 145, 18, -0.6, 65, (68, 2), (55, 15)),
)
_ONSET = (
    _Typical("C1", 76, 10, 0.5, 72, (78, 0), (95, 0)),
    _Typical("C2", 125, 14, -1.0, 70, (72, 0), (72, 0)),
    _Typical("C3", 160, 20, 0.7, 65, (68, 2), (55, 15)),
)
_FLASH = (
    _Typical("N2", 91, 12, -0.6, 65, (74, 0), (85, 0)),
    _Typical("P2", 120, 15, 1.0, 62, (68, 0), (65, 0)),
    _Typical("N3", 165, 22, -0.4, 60, (60, 0), (50, 0)),
)


@dataclass(frozen=True)
class SimulatedResponse:
    """The mean response to one kind of stimulus. Times count from the light."""

    components: tuple[Deflection, ...]
    channels: tuple[str, ...]

    def volts(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Shaped (times, channels), at the scalp and against Fz."""
        centres, widths, weights = self._arrays
        return np.exp(-0.5 * ((times_s[:, None] - centres) / widths) ** 2) @ weights

    def peak(self, name: str, channel: str = "Oz") -> tuple[float, float]:
        """Seconds and volts of the summed wave's extreme around the component of that name."""
        column = self.channels.index(channel)
        names = [component.name for component in self.components]
        centres, widths, weights = (array[names.index(name)] for array in self._arrays)
        near = _FINE_TIMES[np.abs(_FINE_TIMES - centres) <= 1.5 * widths]
        wave = self.volts(near)[:, column]
        best = np.argmax(wave * np.sign(weights[column]))
        return float(near[best]), float(wave[best])

    @cached_property
    def _arrays(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        centres = np.array([component.centre_s for component in self.components])
        widths = np.array([component.width_s for component in self.components])
        if not self.components:
            return centres, widths, np.zeros((0, len(self.channels)))
        dipoles = [dipole for component in self.components for dipole in component.dipoles]
        fields = topography(dipoles, self.channels)
        return centres, widths, fields[::2] + fields[1::2]


@lru_cache(maxsize=64)
def response_to(
    code: str, settings: ResponseSettings, channels: tuple[str, ...]
) -> SimulatedResponse:
    """What a marker of this code evokes. Unknown codes count as pattern reversals."""
    if code == "control" or settings.amplitude_uv == 0:
        return SimulatedResponse((), channels)
    typical: Sequence[_Typical] = {"onset": _ONSET, "flash": _FLASH}.get(code, _REVERSAL)
    size = 1.0
    if settings.person:
        typical, size = _of_person(typical, generator(settings.person, "person"))
    main = typical[1]
    components = tuple(_component(part) for part in typical)
    # Its neighbours overlap the main peak, so the sum is what must have the stated time and size.
    time_s, volts = SimulatedResponse(components, ("Oz",)).peak(main.name)
    shift_s = (main.centre_ms + settings.latency_shift_ms) / 1e3 - time_s
    scale = size * settings.amplitude_uv * 1e-6 / abs(volts) * (-1 if settings.inverted else 1)
    components = tuple(changed(component, shift_s, scale) for component in components)
    if settings.double_peak_ms:
        components = _doubled(components, settings.double_peak_ms / 1e3)
    return SimulatedResponse(components, channels)


def _of_person(
    textbook: Sequence[_Typical], rng: np.random.Generator
) -> tuple[tuple[_Typical, ...], float]:
    """The components, with a late one added, and a factor for the size."""
    main = textbook[1]
    late = replace(textbook[2], name="late", centre_ms=main.centre_ms + 100, width_ms=24)
    late = replace(late, height=main.height * rng.uniform(0, 0.35))
    main_ms, breadth = main.centre_ms + rng.normal(0, 4.5), rng.uniform(0.9, 1.3)
    moved, turned = rng.uniform(-1, 1, (2, 2)) * (12, 18)

    def shifted(degrees: tuple[float, float], by: NDArray[np.float64]) -> tuple[float, float]:
        polar, azimuth = degrees + by + rng.uniform(-5, 5, 2)
        return float(polar), float(azimuth)

    parts = tuple(
        _Typical(
            part.name,
            main_ms + (part.centre_ms - main.centre_ms) * breadth * rng.uniform(0.85, 1.15),
            part.width_ms * breadth * rng.uniform(0.85, 1.15),
            part.height * (1 if part is main else rng.uniform(0.5, 1.5)),
            part.radius_mm + rng.uniform(-12, 6),
            shifted(part.place_deg, moved),
            shifted(part.pointing_deg, moved + turned),
        )
        for part in (*textbook, late)
    )
    return parts, float(rng.lognormal(0, 0.35))


def _component(typical: _Typical) -> Deflection:
    polar, azimuth = typical.place_deg
    dipoles = tuple(
        Dipole(
            tuple(direction(polar, azimuth + side * _ACROSS_DEG) * typical.radius_mm / 1e3),
            tuple(direction(*typical.pointing_deg) - (side * _LEAN, 0, 0)),
        )
        for side in (-1, 1)
    )
    unit = Deflection(typical.name, typical.centre_ms / 1e3, typical.width_ms / 1e3, dipoles)
    return changed(unit, 0, typical.height / topography(dipoles, ["Oz"]).sum())


def changed(component: Deflection, shift_s: float, scale: ArrayLike) -> Deflection:
    """`scale` is for both hemispheres, or for each."""
    dipoles = tuple(
        replace(dipole, moment_am=tuple(np.multiply(dipole.moment_am, factor)))
        for dipole, factor in zip(component.dipoles, np.broadcast_to(scale, 2), strict=True)
    )
    return replace(component, centre_s=component.centre_s + shift_s, dipoles=dipoles)


def _doubled(components: Sequence[Deflection], apart_s: float) -> tuple[Deflection, ...]:
    """Two narrower main peaks in place of one; the later components make room."""
    first, main, *later = components
    early = replace(main, width_s=0.75 * main.width_s)
    late = replace(changed(early, apart_s, 0.9), name=f"{main.name}b")
    return first, early, late, *(changed(each, apart_s, 1) for each in later)
