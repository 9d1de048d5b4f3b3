"""From a part of the visual field, through each eye, to the retina's and the cortex's response."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from daq.markers import Sight
from hil_sim.eyesight import lateness_s, strength
from hil_sim.response import Deflection, SimulatedResponse, changed, response_to
from hil_sim.scenario import EyeSettings, ResponseSettings

#: The electrode at each eye, and the site on the scalp whose noise and blinks it has.
RETINAL = {"PERG_R": ("right", "Fp2"), "PERG_L": ("left", "Fp1")}

#: Each part's share of the cortex's response. The field is cut into eight cells by these.
_SHARES = ({"left": 0.5, "right": 0.5}, {"upper": 0.4, "lower": 0.6}, {"centre": 0.7, "ring": 0.3})
#: The lower field's source lies above the upper field's.
_UPWARDS_M = 0.008
#: N35, P50 and N95: times, widths, and heights that give their sum a P50 of 1.
_PERG = np.array([[0.033, 0.052, 0.097], [0.006, 0.009, 0.02], [-0.3, 1.07, -0.85]])


@lru_cache(maxsize=64)
def cortical_response(
    sight: Sight, settings: ResponseSettings, channels: tuple[str, ...]
) -> SimulatedResponse:
    """Linear in the field: the responses to its parts add up to that to the whole."""
    whole = response_to(sight.pattern, settings, channels).components
    eyes = open_eyes(sight, settings)
    # Two open eyes give the mean of their responses, which is one response if they are alike.
    seen = dict.fromkeys(
        (strength(sight, eye), _cells(sight, name, eye, settings)) for name, eye in eyes.items()
    )
    components = (
        changed(part, delay_s + lateness_s(sight), size / len(seen))
        for size, by_delay in seen
        for delay_s, *cells in by_delay
        for component in whole
        for part in _parts(component, *cells)
    )
    return SimulatedResponse(tuple(components), channels)


def retinal_volts(
    sight: Sight, settings: ResponseSettings, eye: str, times_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The pattern ERG of one eye, which is in proportion to contrast. A covered eye has none."""
    centres, widths, heights = _PERG
    size = (settings.left_eye if eye == "left" else settings.right_eye).perg_uv * 1e-6
    size *= sight.eye in (eye, "both") and sight.pattern not in ("flash", "control")
    size *= sight.contrast * (1 if sight.field == "full" else 0.5)
    return size * np.exp(-0.5 * ((times_s[:, None] - centres) / widths) ** 2) @ heights


def open_eyes(sight: Sight, settings: ResponseSettings) -> dict[str, EyeSettings]:
    eyes = {"left": settings.left_eye, "right": settings.right_eye}
    return {name: eye for name, eye in eyes.items() if sight.eye in (name, "both")}


def lateness_of(cell: tuple[str, ...], eye: EyeSettings) -> float | None:
    """The delay in seconds from one of the field's eight cells, or None if it is blind."""
    parts = {"full", *cell, f"{cell[1]}-{cell[0]}"}
    if parts.intersection(eye.blind):
        return None
    return eye.delay_ms / 1e3 if parts.intersection(eye.delayed) else 0.0


def _cells(
    sight: Sight, name: str, eye: EyeSettings, settings: ResponseSettings
) -> tuple[tuple[float, ...], ...]:
    """Each delay, the share seen with it, and how much goes to the right and the upper cortex."""
    totals: dict[float, NDArray[np.float64]] = {}
    for cell in itertools.product(*_SHARES):
        if sight.field in ("full", *cell) and (delay_s := lateness_of(cell, eye)) is not None:
            share = math.prod(shares[part] for shares, part in zip(_SHARES, cell, strict=True))
            right = 1 if (name if settings.misrouted else cell[0]) == "left" else -1
            up = (0.5 if cell[1] == "lower" else -0.5) / _SHARES[1][cell[1]]
            totals[delay_s] = totals.get(delay_s, 0) + share * np.array([1, right, up])
    return tuple((delay_s, *total.round(9).tolist()) for delay_s, total in totals.items())


def _parts(whole: Deflection, share: float, right: float, up: float) -> Iterator[Deflection]:
    """The hemispheres' sources, and pairs of opposite sign that move them up, to first order."""
    yield changed(whole, 0, (share - right, share + right))
    for sign in (1, -1) if up else ():
        moved = tuple(
            replace(dipole, position_m=tuple(np.add(dipole.position_m, (0, 0, sign * _UPWARDS_M))))
            for dipole in whole.dipoles
        )
        yield changed(replace(whole, dipoles=moved), 0, sign * up / 2)
