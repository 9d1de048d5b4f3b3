"""What is measured between runs: the electrodes, and the screen."""

import math
import subprocess
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from daq import system
from daq.errors import BrokeOff, InputError
from daq.stream import VOLTAGE_KINDS
from veplab.averaging.impedance import Impedance
from veplab.live.feed import Feed
from veplab.live.rig import Rig
from veplab.live.screen import load_screen
from veplab.settings import Settings


class ImpedanceReadings:
    def __init__(self, rig: Rig, feed: Feed) -> None:
        #: Replaced, and never changed.
        self.impedances: Mapping[str, Impedance] = {}
        self._rig = rig
        self._feed = feed
        self._used: Mapping[str, Impedance] = {}

    @property
    def names(self) -> list[str]:
        info = self._feed.info
        channels = (info.channels[column] for column in info.columns(*VOLTAGE_KINDS))
        return list(dict.fromkeys([*channels, info.reference or "reference", "ground"]))

    def require_meter(self) -> None:
        if not self._rig.source.measures_impedance:
            raise InputError(
                "This source cannot measure impedance. Type your meter's readings into the page "
                "instead, and leave out --impedance."
            )

    def measure(self) -> None:
        self.require_meter()
        try:
            ohms = self._feed.measure_impedances()
        except BrokeOff as error:  # Nothing has begun, so the operator may mend it and try again.
            raise InputError(str(error)) from error
        self._note({name: round(z / 1e3, 2) for name, z in ohms.items()}, "device")

    def enter(self, kohm: Mapping[str, float | None]) -> None:
        """None takes a reading back."""
        for name in set(kohm).difference(self.names):
            raise InputError(f"No electrode '{name}'. Choose from: {', '.join(self.names)}.")
        self.impedances = {name: z for name, z in self.impedances.items() if name not in kohm}
        self._note({name: z for name, z in kohm.items() if z is not None}, "operator")

    def for_a_run(self) -> Mapping[str, Impedance]:
        self._used = self.impedances
        return self.impedances

    def forget_the_last_subjects(self) -> None:
        self.impedances = {n: z for n, z in self.impedances.items() if z is not self._used.get(n)}

    def status(self, settings: Settings) -> dict[str, Any]:
        most_kohm = settings.device.most_kohm
        return {
            "measurable": self._rig.source.measures_impedance,
            "most_kohm": most_kohm,
            "names": self.names,
            "readings": {
                name: {**vars(each), "text": each.text, "poor": each.exceeds(most_kohm)}
                for name, each in self.impedances.items()
            },
        }

    def _note(self, kohm: Mapping[str, float], by: Literal["device", "operator"]) -> None:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        taken = {
            name: Impedance(kohm=z if math.isfinite(z) else None, by=by, measured=now)
            for name, z in kohm.items()
        }
        self.impedances = {**self.impedances, **taken}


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
