"""A uniform flash once a second."""

from dsp.components import Component, ComponentSet
from veplab.protocols.protocol import Protocol, Requirement


class Flash(Protocol):
    name = title = "flash"
    preset = {
        "stimulus": {"pattern": "flash", "rate_hz": 1.0, "field_deg": 20.0},
        "screen": {"distance_mm": 800.0},
    }
    peaks = ComponentSet(
        (
            Component("P1", 1, 0.055),
            Component("N2", -1, 0.088),
            Component("P2", 1, 0.12),
            Component("N3", -1, 0.165),
        ),
        main="P2",
        main_window_s=(0.085, 0.22),
        usual_s=(0.105, 0.135),
    )
    standard = (
        Requirement("Flash field of 20° or more", "abstract", "field_deg", 19.9),
        Requirement("1 flash a second", "unconfirmed", "rate_hz", 0.95, 1.05),
        Requirement("Flash of 2.7 to 3.3 cd·s/m²", "unconfirmed", "flash_cd_s_m2", 2.7, 3.3),
    )
