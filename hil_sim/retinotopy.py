"""The response to each sector of a dartboard, from its own patch of the calcarine cortex."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from daq.dartboard import Sector, bits, sectors_of
from daq.markers import Sight
from hil_sim.chance import generator
from hil_sim.eyesight import strength
from hil_sim.head import ELECTRODES, Dipole, topography
from hil_sim.pathway import lateness_of, open_eyes
from hil_sim.response import RESPONSE_S
from hil_sim.sampling import SampleTimes
from hil_sim.scenario import ResponseSettings

Array = NDArray[np.float64]

#: A sector's highest peak at its best electrode, as a share of the full field's P100.
_SIZES = (0.03, 0.1)
#: Times, widths and heights: of V1, whose sign turns over with the field, and of the areas beyond.
_STRIATE = np.array([[0.075, 0.108, 0.155], [0.010, 0.014, 0.022], [-0.8, 1.0, -0.35]])
_BEYOND = np.array([[0.125, 0.18], [0.018, 0.028], [0.3, -0.2]])
#: The standard deviations of a person's tilt, and of each sector's own by the folds, in radians.
_TILT, _FOLDS = 0.3, 0.35
_CENTRE_DEG = 4.0


@lru_cache(maxsize=4)
def sector_responses(
    sight: Sight, settings: ResponseSettings, channels: tuple[str, ...], rate_hz: float
) -> Array:
    """To one reversal, as (sectors, samples from the light on, channels)."""
    times = np.arange(round(RESPONSE_S * rate_hz)) / rate_hz
    sectors, eyes = sectors_of(sight.sectors, sight.field_deg), open_eyes(sight, settings)
    volts = np.zeros((len(sectors), len(times), len(channels)))
    for name, eye in eyes.items():
        rng = generator(settings.person, "retinotopy")
        tilts, later_s = rng.normal(0, _TILT, (2, 3)), rng.normal(0, 0.005)
        scale = settings.amplitude_uv * 1e-6 * strength(sight, eye) / len(eyes)
        for sector, own in zip(sectors, volts, strict=True):
            middle = np.radians(sector.from_deg + sector.to_deg) / 2
            is_left = name == "left" if settings.misrouted else np.cos(middle) < 0
            dipoles = _dipoles(sector, is_left, tilts[int(is_left)] + rng.normal(0, _FOLDS, 3))
            shift_s = later_s + rng.normal(0, 0.004) + settings.latency_shift_ms / 1e3
            usual = _courses(times - shift_s) @ topography(dipoles, list(ELECTRODES))
            size = scale * rng.uniform(*_SIZES) / np.abs(usual).max()
            fields = topography(dipoles, channels) * (-size if settings.inverted else size)
            for cell, share in _cells(sector):
                if (delay_s := lateness_of(cell, eye)) is not None:
                    own += share * _courses(times - shift_s - delay_s) @ fields
    return volts


def _courses(times: Array) -> Array:
    return np.column_stack(
        [
            np.exp(-0.5 * ((times[:, None] - centres) / widths) ** 2) @ heights
            for centres, widths, heights in (_STRIATE, _BEYOND)
        ]
    )


def _dipoles(sector: Sector, is_left: bool, tilt: Array) -> list[Dipole]:
    """The field's centre lies at the pole. Its lower half lies on the fissure's upper bank.

    Towards the vertical meridian the cortex leaves the fissure, and faces the other hemisphere.
    """
    up, side = np.sin(np.radians(sector.from_deg + sector.to_deg) / 2), 1 if is_left else -1
    depth = np.log1p((sector.inner_deg + sector.outer_deg) / 5)
    place = np.array([side * (0.016 - 0.008 * abs(up)), -0.07 + 0.009 * depth, 0.012 - 0.009 * up])
    facing = np.array([side * abs(up), 0.7 * np.sign(up), -np.sign(up) * (1.1 - abs(up))])
    beyond = place + np.array([side * 0.014, 0.004, -0.004 * up])
    moments = facing + tilt, beyond / np.linalg.norm(beyond) + tilt[::-1]
    return [
        Dipole(tuple(position), tuple(moment / np.linalg.norm(moment)))
        for position, moment in zip((place, beyond), moments, strict=True)
    ]


def _cells(sector: Sector) -> list[tuple[tuple[str, str, str], float]]:
    """The parts of the field that it lies in, with its share in each."""
    middle = (sector.from_deg + sector.to_deg) / 2
    halves = "left" if 90 < middle < 270 else "right", "upper" if middle < 180 else "lower"
    central = float(np.interp(_CENTRE_DEG, (sector.inner_deg, sector.outer_deg), (0, 1)))
    return [((*halves, "centre"), central), ((*halves, "ring"), 1 - central)]


class FrameResponses:
    """Sums the responses ahead of the board, since some forty frames bear on each sample."""

    def __init__(self, settings: ResponseSettings, channels: tuple[str, ...], grid: SampleTimes):
        self._settings, self._channels, self._grid = settings, channels, grid
        self._start, self._ahead = 0, np.zeros((0, len(channels)))

    def show(self, light_s: float, sight: Sight, reversed_: int, size: float) -> None:
        table = sector_responses(sight, self._settings, self._channels, self._grid.rate_hz)
        volts = np.tensordot(size * bits(reversed_, len(table)), table, 1)
        first = round(self._grid.index_at(light_s)) - self._start
        volts, first = volts[max(-first, 0) :], max(first, 0)
        if (lacking := first + len(volts) - len(self._ahead)) > 0:
            self._ahead = np.vstack([self._ahead, np.zeros((lacking + len(volts), volts.shape[1]))])
        self._ahead[first : first + len(volts)] += volts

    def add_to(self, volts: Array, start: int) -> None:
        """Samples are asked for in order."""
        own = self._ahead[start - self._start :][: len(volts)]
        volts[: len(own)] += own
        self._start, self._ahead = start, self._ahead[start - self._start :]
