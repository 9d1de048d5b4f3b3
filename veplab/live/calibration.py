"""Each rig's measured display lag, kept between runs."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import platformdirs
from pydantic import BaseModel, ValidationError

from daq.errors import InputError
from veplab.averaging.timing import DisplayLag
from veplab.settings import Settings
from veplab.storage import prepare_folder, write_json

# Refresh rates further apart than this are different display modes, with different lags.
_SAME_REFRESH = 0.03


class Calibration(BaseModel):
    format_version: int = 1
    rig: str
    screen: int
    #: A simulator's lag says nothing of a real screen's, so the two are stored apart.
    simulated: bool
    #: Measured on someone else's markers, whose lag is not that of veplab's own.
    external: bool = False
    measured: str
    #: From a marker to the light at the fixation point.
    lag_ms: float
    jitter_ms: float
    edges: int
    refresh_hz: float | None = None


def calibration_path(rig: str, screen: int, simulated: bool) -> Path:
    return storage_path("calibrations", rig, screen, simulated)


def storage_path(kind: str, *key: object) -> Path:
    home = os.environ.get("VEPLAB_HOME") or platformdirs.user_data_dir("veplab", appauthor=False)
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
    return Path(home) / kind / f"{name}.json"


def store_calibration(calibration: Calibration) -> Path:
    path = calibration_path(calibration.rig, calibration.screen, calibration.simulated)
    prepare_folder(path.parent, is_personal=False)
    write_json(path, calibration.model_dump())
    return path


def load_calibration(settings: Settings, simulated: bool) -> Calibration | None:
    path = calibration_path(settings.rig, settings.screen.number, simulated)
    try:
        return Calibration.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValidationError) as error:
        raise InputError(
            f"The calibration in {path} cannot be read. Delete it, or run 'veplab calibrate' again."
        ) from error


def known_display(
    settings: Settings, calibration: Calibration | None, stimulus: Mapping[str, Any], external: bool
) -> tuple[DisplayLag, str | None]:
    """What is known of the display, and a warning if the calibration does not apply."""
    refresh_hz, to_centre_s = stimulus.get("refresh_hz"), stimulus.get("patch_to_centre_s", 0.0)
    unknown = DisplayLag(patch_to_centre_s=to_centre_s)
    if not calibration or settings.timing.display_lag_ms is not None:
        return unknown, None
    if calibration.external != external:
        return unknown, (
            "This rig was calibrated with another program's markers than this run's, so the "
            "calibration was not used. Calibrate this set-up under a --rig name of its own."
        )
    then_hz = calibration.refresh_hz
    if refresh_hz and then_hz and abs(refresh_hz / then_hz - 1) > _SAME_REFRESH:
        return unknown, (
            f"The calibration was made at {then_hz:.0f} Hz and the screen now runs at "
            f"{refresh_hz:.0f} Hz, so it was not used. Run 'veplab calibrate' again."
        )
    lag_s, jitter_s = calibration.lag_ms / 1e3, calibration.jitter_ms / 1e3
    return DisplayLag(lag_s, jitter_s, "calibration", to_centre_s), None
