"""Settings from their layers: a preset, a file and the options."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from daq.errors import InputError
from daq.files.toml import read_toml, validated
from stimulus.settings import Assumable
from veplab.settings import Settings

PRESETS: dict[str, dict[str, Any]] = {
    "reversal": {"stimulus": {"pattern": "reversal"}},
    "onset": {"stimulus": {"pattern": "onset", "rate_hz": 1 / 0.6}},
    "flash": {
        "stimulus": {"pattern": "flash", "rate_hz": 1.0, "field_deg": 20.0},
        "screen": {"distance_mm": 800.0},
    },
    "half-fields": {
        "stimulus": {"pattern": "reversal", "conditions": ({"field": "left"}, {"field": "right"})},
        "peaks": {"further": ("O1", "O2")},
    },
    "perg": {
        "stimulus": {"pattern": "reversal", "rate_hz": 4.0, "check_deg": 0.8, "field_deg": 15.0},
        "average": {"window_ms": (-30.0, 220.0)},
        "peaks": {"components": "perg"},
    },
    "steady": {"stimulus": {"pattern": "reversal"}, "steady": {"frequency_hz": 15.0}},
    "paper": {
        "stimulus": {"pattern": "checker-flash", "rate_hz": 1.0},
        "screen": {"distance_mm": 500.0},
        "filter": {"drift": "fft"},
        "average": {"window_ms": (0.0, 999.0)},
    },
}


def load_settings(
    path: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    base: Settings | None = None,
) -> Settings:
    """Lay a preset, a file and `overrides` over `base`, in that order.

    A preset undoes the one that `base` had, and its usual distance does not replace a known one.
    Overrides have dotted names, such as "reject.peak_to_peak_uv"; those that are None are skipped.
    """
    written = read_toml(path) if path else {}
    given: dict[str, Any] = {}
    for name, value in (overrides or {}).items():
        if value is not None:
            for part in reversed(name.split(".")):
                value = {part: value}
            given = _merged(given, value)
    values: dict[str, Any] = (
        base.model_dump() if base else {"screen": {"assumed": get_args(Assumable)}}
    )
    known = {n: v for n, v in values["screen"].items() if n not in values["screen"]["assumed"]}
    if (preset := given.get("preset", written.get("preset"))) is not None:
        if not isinstance(preset, str) or preset not in PRESETS:
            raise InputError(f"There is no preset {preset!r}. Choose from: {', '.join(PRESETS)}.")
        if base and base.preset != preset:
            for section, names in (
                *PRESETS.get(base.preset, {}).items(),
                ("peaks", ["components"]),
            ):
                values[section] = {n: v for n, v in values[section].items() if n not in names}
        values = _merged(_merged(values, PRESETS[preset]), {"screen": known})
    told = _merged(written, given)
    if isinstance(screen := told.get("screen"), Mapping):
        values["screen"]["assumed"] = [name for name in known["assumed"] if name not in screen]
    origins = ([str(path)] if path else []) + (["the options"] if given or not path else [])
    return validated(Settings, _merged(values, told), " or ".join(origins))


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = copy.deepcopy(dict(under))
    for name, value in over.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = _merged(merged[name], value) if both else value
    return merged
