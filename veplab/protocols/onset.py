"""Pattern onset: checks appear for 200 ms, and then there are 400 ms of grey."""

from dsp.components import Component, ComponentSet
from veplab.protocols.protocol import CHECKS, SAME_LUMINANCE, Protocol, Requirement


class Onset(Protocol):
    name = title = "onset"
    preset = {"stimulus": {"pattern": "onset", "rate_hz": 1 / 0.6}}
    peaks = ComponentSet(
        (Component("C1", 1, 0.075), Component("C2", -1, 0.12), Component("C3", 1, 0.17)),
        main="C2",
        main_window_s=(0.08, 0.22),
        usual_s=(0.1, 0.135),
    )
    standard = (
        *CHECKS,
        Requirement("Onset of 200 ms", "unconfirmed", "duration_ms", 190, 210),
        Requirement("Blank of 400 ms", "second hand", "blank_ms", 380, 420),
        SAME_LUMINANCE,
    )
