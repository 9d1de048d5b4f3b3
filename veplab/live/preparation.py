"""What is measured between runs: the electrodes, and the screen."""

import math
import subprocess
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from daq import system
from daq.errors import BrokeOff, InputError
from daq.stream import VOLTAGE_KINDS, StreamInfo
from veplab.averaging.impedance import Impedance
from veplab.live.feed import Feed
from veplab.live.rig import Rig
from veplab.live.screen import load_screen
from veplab.settings import Settings


def electrode_names(info: StreamInfo) -> list[str]:
    channels = (info.channels[column] for column in info.columns(*VOLTAGE_KINDS))
    return list(dict.fromkeys([*channels, info.reference or "reference", "ground"]))


def require_meter(rig: Rig) -> None:
    if not rig.source.measures_impedance:
        raise InputError(
            "This source cannot measure impedance. Type your meter's readings into the page "
            "instead, and leave out --impedance."
        )


def measured_impedances(rig: Rig, feed: Feed) -> dict[str, Impedance]:
    require_meter(rig)
    try:
        ohms = feed.measure_impedances()
    except BrokeOff as error:  # Nothing has begun, so the operator may mend it and try again.
        raise InputError(str(error)) from error
    return {name: _reading(round(z / 1e3, 2), "device") for name, z in ohms.items()}


def typed_impedances(
    info: StreamInfo, kohm: Mapping[str, float | None]
) -> dict[str, Impedance | None]:
    for name in set(kohm).difference(names := electrode_names(info)):
        raise InputError(f"No electrode '{name}'. Choose from: {', '.join(names)}.")
    return {name: None if z is None else _reading(z, "operator") for name, z in kohm.items()}


def _reading(kohm: float, by: Literal["device", "operator"]) -> Impedance:
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    return Impedance(kohm=kohm if math.isfinite(kohm) else None, by=by, measured=now)


class ScreenMeasurements:
    """The rig's stored measurements, and the process that takes them anew."""

    def __init__(self, settings: Settings) -> None:
        self.measured = load_screen(settings)
        self._settings = settings
        self._guide: system.Process | None = None
        self._said = ""

    @property
    def is_busy(self) -> bool:
        return self._guide is not None

    def measure(self, what: Literal["size", "luminance"]) -> None:
        self._said = ""
        self._guide = system.start_python(
            *("-m", "veplab.live.screen_guide", self._settings.model_dump_json(), what),
            stderr=subprocess.DEVNULL,
        )

    def halt(self) -> None:
        """Safe from any thread."""
        if guide := self._guide:
            guide.kill()

    def look(self) -> None:
        """Take in a measurement that has ended."""
        if self._guide and self._guide.poll() is not None:
            with self._guide as guide:
                said = guide.stdout.read().decode() if guide.stdout else ""
            self._said = said or ("The screen was not measured." if guide.returncode else "")
            self._guide, self.measured = None, load_screen(self._settings)

    def status(self, settings: Settings) -> dict[str, Any]:
        screen = self.measured.fitted(settings).screen
        return {
            "size": screen.size_text,
            "luminance": screen.luminance_text(),
            "assumed": screen.assumed,
            "busy": self.is_busy,
            "message": self._said,
        }
