"""What has been measured of each rig's screen, with a ruler and a photometer, kept between runs."""

from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from daq.errors import InputError
from daq.refusals import validated
from stimulus.settings import ScreenSettings
from veplab.live.calibration import storage_path
from veplab.settings import Settings
from veplab.storage import locked, prepare_folder, write_json

_OLD_DAYS = 183
_SIZES = {"width_mm": "the screen's width", "distance_mm": "the viewing distance"}


class Measured(BaseModel, frozen=True):
    format_version: int = 1
    rig: str
    screen: int
    width_mm: float | None = None
    distance_mm: float | None = None
    size_measured: date | None = None
    #: How another screen in the same socket may show.
    screen_px: tuple[int, int] | None = None
    luminance: tuple[tuple[int, float], ...] = ()
    luminance_measured: date | None = None

    def fitted(self, settings: Settings) -> Settings:
        """With what was measured in place of what is assumed. A value that was set stays."""
        screen = settings.screen
        known: dict[str, Any] = {
            n: v for n in _SIZES if n in screen.assumed and (v := getattr(self, n))
        }
        if self.luminance and "gamma" in screen.assumed and not screen.luminance:
            known |= self.model_dump(include={"luminance", "luminance_measured"})
        values = screen.model_dump() | known
        has_curve = ["gamma"] if values["luminance"] else []
        values["assumed"] = [name for name in screen.assumed if name not in (*known, *has_curve)]
        screen = validated(ScreenSettings, values, "the screen's measurements")
        return settings.model_copy(update={"screen": screen})

    def warnings(self, screen: ScreenSettings, shown: Mapping[str, Any]) -> Iterator[str]:
        """Of a stimulus on this screen, whose settings have been `fitted`."""
        if sizes := [n for n in _SIZES if n in screen.assumed]:
            listed = " and ".join(f"{getattr(screen, n):g} mm for {_SIZES[n]}" for n in sizes)
            yield f"Every angle rests on a default of {listed}. Measure with 'veplab screen'."
        if self.screen_px and (now := tuple(shown.get("screen_px", ()))) not in (
            (),
            self.screen_px,
        ):
            yield (
                "The screen had {} × {} pixels when it was measured, and has {} × {}. If it is "
                "another, run 'veplab screen' again.".format(*self.screen_px, *now)
            )
        if (day := screen.luminance_measured) and (days := (date.today() - day).days) > _OLD_DAYS:
            yield f"The luminance was measured {days} days ago. Run 'veplab screen --luminance'."


def screen_path(settings: Settings) -> Path:
    return storage_path("screens", settings.rig, settings.screen.number)


def load_screen(settings: Settings) -> Measured:
    path = screen_path(settings)
    try:
        return Measured.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return Measured(rig=settings.rig, screen=settings.screen.number)
    except (OSError, ValidationError) as error:
        raise InputError(
            f"The screen's measurements in {path} cannot be read. Delete that file, and run "
            "'veplab screen' again."
        ) from error


def store_screen(settings: Settings, **found: Any) -> Measured:
    """Add to what is stored, if it makes sense as a screen's."""
    own = {name: value for name, value in found.items() if name in ScreenSettings.model_fields}
    validated(ScreenSettings, own, "the screen's measurements")
    path = screen_path(settings)
    with locked(prepare_folder(path.parent, is_personal=False)):
        measured = load_screen(settings).model_copy(update=found)
        write_json(path, measured.model_dump(mode="json"))
    return measured
