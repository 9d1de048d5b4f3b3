"""How well an eye sees a pattern: its contrast sensitivity, its blur, and the response's size."""

import math

from daq.markers import Sight
from hil_sim.scenario import EyeSettings

#: Sensitivity peaks at this frequency, and falls exponentially beyond it.
_BEST_CPD, _STEEPNESS = 3.0, 0.7
#: The response saturates with the contrast above threshold, counted in thresholds.
_HALF_WAY, _POWER = 12.0, 0.8
#: Fine patterns are answered later, by so much for each octave above the best.
_LATER_S = 0.006
_NOTCH_CPD, _NOTCH_OCTAVES = 2.5, 0.45


def sensitivity(eye: EyeSettings, cpd: float) -> float:
    """The reciprocal of the least contrast that gives a response."""
    ratio = cpd / _BEST_CPD
    blur = math.exp(-2 * (math.pi * eye.blur_arcmin / 60 * cpd) ** 2)
    return eye.sensitivity * (ratio * math.exp(1 - ratio)) ** _STEEPNESS * blur


#: An ordinary eye's, to checks of 1°.
_USUAL = sensitivity(EyeSettings(), Sight().cpd)


def limit_cpd(eye: EyeSettings, contrast: float) -> float:
    """The true answer of a threshold run: no finer pattern of this contrast gives a response."""
    finer = (0.1 * 1.002**step for step in range(4000))
    return max((cpd for cpd in finer if contrast * sensitivity(eye, cpd) > 1), default=0.0)


def strength(sight: Sight, eye: EyeSettings) -> float:
    """The response's size, where an ordinary eye's to checks of 1° at full contrast is 1."""
    if sight.pattern == "flash":
        return _size(sight.contrast * _USUAL)
    notch = math.exp(-0.5 * (math.log2(sight.cpd / _NOTCH_CPD) / _NOTCH_OCTAVES) ** 2)
    return _size(sight.contrast * sensitivity(eye, sight.cpd)) * (1 - eye.notch * notch)


def lateness_s(sight: Sight) -> float:
    return 0.0 if sight.pattern == "flash" else _LATER_S * max(math.log2(sight.cpd / _BEST_CPD), 0)


def _size(thresholds: float) -> float:
    own, usual = max(thresholds - 1, 0), _USUAL - 1
    return float(min(own / (own + _HALF_WAY) / (usual / (usual + _HALF_WAY)), 1) ** _POWER)
