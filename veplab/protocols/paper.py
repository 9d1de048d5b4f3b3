"""As Bae et al. recorded: a checkerboard flashed once a second, with their drift removal."""

from veplab.protocols.protocol import CHECKS, Protocol
from veplab.protocols.reversal import Reversal


class Paper(Protocol):
    name = title = "paper"
    preset = {
        "stimulus": {"pattern": "checker-flash", "rate_hz": 1.0},
        "screen": {"distance_mm": 500.0},
        "filter": {"drift": "fft"},
        "average": {"window_ms": (0.0, 999.0)},
    }
    peaks = Reversal.peaks
    standard = CHECKS
