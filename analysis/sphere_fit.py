"""The sphere that stands for a head, and points spread evenly over one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Centre x, y, z and radius, in metres. The height is loose because idealised montages centre
# the head between the ears, and real heads have their centre about 40 mm above them.
_TYPICAL = np.array([0.0, 0.008, 0.025, 0.094])
_SPREAD = np.array([0.005, 0.010, 0.030, 0.010])
_USUAL_MISFIT = 0.005


@dataclass(frozen=True)
class ScalpSphere:
    """Where the electrodes lie, in metres in the head frame. `sphere.Sphere` conducts."""

    centre: NDArray[np.float64]
    radius: float

    def directions(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Unit vectors from the centre towards `positions`, shaped (n, 3)."""
        return unit(positions - self.centre)


def unit(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def direction(polar_deg: float, azimuth_deg: float) -> NDArray[np.float64]:
    """A unit vector, by its angle from the vertex and its angle from the back to the right."""
    polar, azimuth = np.radians([polar_deg, azimuth_deg])
    return np.array(
        [np.sin(polar) * np.sin(azimuth), -np.sin(polar) * np.cos(azimuth), np.cos(polar)]
    )


def angles_deg(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """The angle between each of the `first` unit vectors and each of the `second`."""
    return np.degrees(np.arccos(np.clip(first @ second.T, -1, 1)))


def even_directions(count: int) -> NDArray[np.float64]:
    """Unit vectors on a Fibonacci spiral, each standing for the same area."""
    steps = np.arange(count) + 0.5
    height = 1 - 2 * steps / count
    azimuth = np.pi * (3 - np.sqrt(5)) * steps
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(azimuth), ring * np.sin(azimuth), height])


def fit_sphere(positions: NDArray[np.float64]) -> ScalpSphere:
    """Fit a sphere to (n, 3) positions in metres in the head frame.

    A patch or a row of electrodes fits spheres of almost any size. What the positions leave
    open is therefore taken from a typical head, the more so the less spherical they are.
    Positions that do lie on one sphere give that sphere. Like MNE, the fit leaves out the face,
    which is no part of the skull's sphere, where enough electrodes remain.
    """
    on_skull = (positions[:, 2] >= 0) | (positions[:, 1] <= 0)
    if on_skull.sum() >= 8:
        positions = positions[on_skull]
    fitted, misfit = _TYPICAL, _USUAL_MISFIT
    for _ in range(40):
        offsets = positions - fitted[:3]
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
        slopes = np.column_stack([offsets / distances[:, None], np.ones(len(positions))])
        residuals = distances - fitted[3]
        if len(positions) > 5:
            left = residuals - slopes @ np.linalg.lstsq(slopes, residuals)[0]
            # Doubled, as a head departs from a sphere smoothly: neighbours repeat one error.
            misfit = max(2 * float(np.sqrt(left @ left / (len(positions) - 4))), 1e-5)
        system = np.vstack([slopes / misfit, np.diag(1 / _SPREAD)])
        wanted = np.concatenate([residuals / misfit, (_TYPICAL - fitted) / _SPREAD])
        step = np.linalg.lstsq(system, wanted)[0]
        fitted = fitted + step
        if np.abs(step).max() < 1e-9:
            break
    return ScalpSphere(fitted[:3], float(fitted[3]))
