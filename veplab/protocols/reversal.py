"""Pattern reversal: light and dark checks swap twice a second."""

from dsp.components import Component, ComponentSet
from veplab.protocols.protocol import CHECKS, SAME_LUMINANCE, Protocol, Requirement


class Reversal(Protocol):
    name = title = "reversal"
    preset = {"stimulus": {"pattern": "reversal"}}
    peaks = ComponentSet(
        (
            Component("N75", -1, 0.073),
            Component("P100", 1, 0.1),
            Component("N145", -1, 0.145, "N135"),
        ),
        main="P100",
        main_window_s=(0.07, 0.22),
        usual_s=(0.085, 0.125),
        has_fixed_polarity=True,
    )
    standard = (
        *CHECKS,
        Requirement("2.0 ± 0.2 reversals a second", "second hand", "rate_hz", 1.8, 2.2),
        SAME_LUMINANCE,
        Requirement("P100's amplitude is measured from N75", "unconfirmed", "from_last_peak", 1),
    )
