"""A steady response's spectrum, and the vector of its first harmonic."""

import cmath
import math

import numpy as np

from veplab.measures.measure import Measure
from veplab.measures.plot import Axis, Plot, Series
from veplab.protocols.steady.estimator import Spectrum


def spectrum_and_vector(measure: Measure) -> list[Plot]:
    if not (stored := measure.details.get("steady")):
        return []
    found = Spectrum.model_validate(stored)
    if not found.path_uv:
        return [_spectrum(found, "Spectrum of single sweeps")]
    return [_spectrum(found, "Spectrum of the average"), _vector(found)]


def _spectrum(found: Spectrum, title: str) -> Plot:
    sizes, step_hz = found.spectrum_uv, found.spectrum_step_hz
    hz = [round(at * step_hz, 4) for at in range(len(sizes))]
    own = [round(each.frequency_hz / step_hz) for each in found.harmonics]
    # The slowest waves are far larger than any response.
    top = 1.2 * max(sizes[own[0] // 2 :]) or 1
    bars = [
        Series("bars", hz[1:], sizes[1:]),
        Series("bars", hz, [size if at in own else None for at, size in enumerate(sizes)], 1),
    ]
    return Plot(title, Axis("Frequency (Hz)", (0, hz[-1])), Axis("µV", (0, top)), bars)


def _vector(found: Spectrum) -> Plot:
    first, (x, y) = found.harmonics[0], found.path_uv[-1]
    long, short, angle = first.region_uv_deg or (0, 0, 0)
    around = np.linspace(0, 2 * np.pi, 48)
    rim = cmath.rect(1, math.radians(angle)) * (long * np.cos(around) + 1j * short * np.sin(around))
    limit = 1.3 * (first.amplitude_uv + long) or 1
    series = [
        Series("area", (x + rim.real).round(4).tolist(), (y + rim.imag).round(4).tolist(), 1),
        Series("line", *np.transpose(found.path_uv).tolist()),
        Series("line", [0, x], [0, y], 1),
        Series("dots", [x], [y], 1),
    ]
    right, up = (Axis(f"{label} (µV)", (-limit, limit)) for label in ("0° to the right", "90° up"))
    return Plot(
        f"{first.frequency_hz:.3g} Hz: path and 95% region", right, up, series, is_square=True
    )
