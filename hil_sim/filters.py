"""The amplifier's filters, by the bilinear transform.

They are those of `scipy.signal`, whose import would be half of the time that the simulator takes
to start.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs


@dataclass(frozen=True)
class Section:
    """The coefficients have the newest term first, and the denominator's is 1."""

    numerator: NDArray[np.float64]
    denominator: NDArray[np.float64]

    def respond(self, volts: NDArray[np.float64], past: NDArray[np.float64]) -> NDArray[np.float64]:
        """For (samples, channels). It updates `past`: the last two inputs, and outputs."""
        inputs, (now, before, earlier) = np.concatenate([past[0], volts]), self.numerator
        forcing = now * inputs[2:] + before * inputs[1:-1] + earlier * inputs[:-2]
        # The recursion is a banded triangular system. Its first two rows give the past outputs.
        band = np.tile(self.denominator, (len(inputs), 1))
        band[0, 1] = 0
        outputs = dtbtrs(band.T, np.concatenate([past[1], forcing]), uplo="L", diag="U")[0]
        past[0], past[1] = inputs[-2:], outputs[-2:]
        return outputs[2:]


def highpass(cycles_a_sample: float) -> Section:
    """Of the first order."""
    k = np.tan(np.pi * cycles_a_sample)
    return Section(np.array([1, -1, 0]) / (1 + k), np.array([1 + k, k - 1, 0]) / (1 + k))


def lowpass(cycles_a_sample: float) -> Section:
    """Butterworth's, of the second order."""
    k = np.tan(np.pi * cycles_a_sample)
    poles = np.array([1 + np.sqrt(2) * k + k * k, 2 * (k * k - 1), 1 - np.sqrt(2) * k + k * k])
    return Section(k * k * np.array([1, 2, 1]) / poles[0], poles / poles[0])


def notch(cycles_a_sample: float, quality: float) -> Section:
    gain = 1 / (1 + np.tan(np.pi * cycles_a_sample / quality))
    middle = -2 * gain * np.cos(2 * np.pi * cycles_a_sample)
    return Section(np.array([gain, middle, gain]), np.array([1, middle, 2 * gain - 1]))
