"""Pattern reversal in the left and the right half field, interleaved."""

from veplab.protocols.protocol import Protocol
from veplab.protocols.reversal import Reversal


class HalfFields(Protocol):
    name = title = "half-fields"
    preset = {
        "stimulus": {"pattern": "reversal", "conditions": ({"field": "left"}, {"field": "right"})},
        "peaks": {"further": ("O1", "O2")},
    }
    peaks = Reversal.peaks
