"""What a reconstruction comes to: where its half maximum lies, and how much it explains."""

from dataclasses import dataclass

import numpy as np

_PEAK_REACH = 0.03


@dataclass(frozen=True)
class HalfMaximum:
    """The sources above half the largest strength: their weighted centre, and RMS distance."""

    members: np.ndarray
    centre: np.ndarray
    radius: float


def half_maximum(positions: np.ndarray, strengths: np.ndarray) -> HalfMaximum:
    """Equation 26. Some strength must be above zero."""
    members = strengths > strengths.max() / 2
    points, weights = positions[members], strengths[members]
    centre = np.average(points, axis=0, weights=weights)
    squares = np.sum((points - centre) ** 2, axis=1)
    return HalfMaximum(members, centre, float(np.sqrt(np.average(squares, weights=weights))))


def peak_centre(positions: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """The centre of the half maximum near the peak.

    That of the whole half maximum lies between two sources, and sinks to the middle of the head
    as noise widens the map.
    """
    near = np.linalg.norm(positions - positions[strengths.argmax()], axis=1) <= _PEAK_REACH
    return half_maximum(positions[near], strengths[near]).centre


def explained_deviation(data: np.ndarray, residual: np.ndarray) -> float:
    """One less the residual's length over the data's: a ratio of fields, not of powers."""
    length = np.linalg.norm(data)
    return float(1 - np.linalg.norm(residual) / length) if length else 0.0


def in_noise_units(whitened: np.ndarray) -> float:
    """The size of whitened data or residuals, where noise alone has 1: the SNR or the misfit."""
    return float(np.sqrt(np.mean(whitened**2) * len(whitened) / (len(whitened) - 1)))
