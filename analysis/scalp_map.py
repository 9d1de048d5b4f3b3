"""Flat views of the head, and the potential between electrodes."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legval
from numpy.typing import NDArray

from analysis.coverage import REACH_DEG, distance_to_electrodes_deg

FEWEST_FOR_A_MAP = 4


@dataclass(frozen=True)
class View:
    """An azimuthal equidistant projection of the head onto the unit disc."""

    name: str
    #: The head-frame directions of the picture's right, its top, and the viewer.
    axes: tuple[tuple[int, int, int], ...]
    #: The angle from the middle of the picture to its rim.
    reach_deg: float

    @property
    def head_radius(self) -> float:
        """Where the outline of the head falls in the disc."""
        return 90 / self.reach_deg

    def project(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """(n, 2) places of unit vectors. Those out of sight fall outside the unit disc."""
        right, up, near = np.array(self.axes) @ directions.T
        radius = np.degrees(np.arccos(np.clip(near, -1, 1))) / self.reach_deg
        azimuth = np.arctan2(up, right)
        return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])

    def pixels(self, size: int) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Which pixels of a square, top row first, show the head, and the direction of each."""
        steps = (2 * np.arange(size) + 1) / size - 1
        x, y = np.meshgrid(steps, -steps)
        inside = np.hypot(x, y) <= 1
        polar = np.radians(self.reach_deg) * np.hypot(x, y)[inside]
        azimuth = np.arctan2(y, x)[inside]
        ring = np.sin(polar)
        local = np.column_stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)])
        return inside, local @ np.array(self.axes)


ABOVE = View("above", ((1, 0, 0), (0, 1, 0), (0, 0, 1)), 110.0)
BEHIND = View("behind", ((1, 0, 0), (0, 0, 1), (0, -1, 0)), 90.0)


def interpolation_matrix(
    electrodes: NDArray[np.float64], targets: NDArray[np.float64]
) -> NDArray[np.float64]:
    """(targets, electrodes) weights of a spherical spline. Both are given as unit vectors.

    The spline is of order 2: the usual 4 overshoots wildly beyond the last electrode.
    """
    degrees = np.arange(1.0, 41)
    series = np.concatenate([[0], (2 * degrees + 1) / (degrees * (degrees + 1)) ** 2])
    count = len(electrodes)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = legval(electrodes @ electrodes.T, series) + 1e-7 * np.eye(count)
    system[count, count] = 0
    # Summing the series once, on a table, is far cheaper than at every pixel.
    table = -np.cos(np.linspace(0, np.pi, 4001))
    kernel = np.interp(targets @ electrodes.T, table, legval(table, series))
    return np.column_stack([kernel, np.ones(len(targets))]) @ np.linalg.inv(system)[:, :count]


def opacity(electrodes: NDArray[np.float64], targets: NDArray[np.float64]) -> NDArray[np.float64]:
    """1 within reach of an electrode, fading where a map would be guesswork."""
    distance = distance_to_electrodes_deg(electrodes, targets)
    beyond = np.clip(distance / REACH_DEG - 1, 0, 1)
    return 1 - 0.85 * beyond**2 * (3 - 2 * beyond)
