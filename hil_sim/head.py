"""The subject's head: where the electrodes lie, and what a dipole gives at them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.sites import TEMPLATE_RADIUS, standard_positions
from analysis.sphere import Sphere
from analysis.sphere_fit import direction
from daq.errors import InputError
from daq.stream import DEFAULT_REFERENCE

Vector = tuple[float, float, float]


# Nasion and inion lie on the equator, so a 10% step of the 10-20 system is 18°. P3 and P4 lie
# halfway from Pz to the ends of the circle through P7, Pz and P8.
ELECTRODES = {
    "Oz": direction(72, 0),
    "O1": direction(72, -18),
    "O2": direction(72, 18),
    "Iz": direction(90, 0),
    "POz": direction(54, 0),
    "PO7": direction(72, -36),
    "PO8": direction(72, 36),
    "Pz": direction(36, 0),
    "P3": direction(47.7, -38.4),
    "P4": direction(47.7, 38.4),
    "Cz": direction(0, 0),
    "Fpz": direction(72, 180),
    "Fz": direction(36, 180),
}


@dataclass(frozen=True)
class Dipole:
    """From the sphere's centre: x to the right ear, y to the nasion, z up."""

    position_m: Vector
    moment_am: Vector


def sites(channels: Sequence[str]) -> NDArray[np.float64]:
    """The unit vectors of these electrodes and, last, of their reference."""
    others = standard_positions(set(channels) - set(ELECTRODES))
    places = ELECTRODES | {name: np.divide(at, TEMPLATE_RADIUS) for name, at in others.items()}
    for name in channels:
        if name not in places:
            raise InputError(
                f"The virtual subject has no electrode '{name}'. It has those of the 10-05 system, "
                f"such as: {', '.join(ELECTRODES)}."
            )
    return np.array([places[name] for name in (*channels, DEFAULT_REFERENCE)])


def referenced(at_sites: NDArray[np.float64]) -> NDArray[np.float64]:
    """From a row for each of `sites` to a row for each channel."""
    return at_sites[:-1] - at_sites[-1]


def topography(dipoles: Sequence[Dipole], channels: Sequence[str]) -> NDArray[np.float64]:
    """Volts against the reference, shaped (dipoles, channels)."""
    field = Sphere().lead_field(sites(channels), [dipole.position_m for dipole in dipoles])
    moments = np.array([dipole.moment_am for dipole in dipoles])
    return referenced((field * moments).sum(axis=2)).T
