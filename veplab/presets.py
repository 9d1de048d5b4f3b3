"""Settings as users give them: by a preset, a file, options and commands."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import WrapValidator

from daq.errors import InputError
from daq.files.toml import read_toml
from daq.refusals import validated
from stimulus.settings import Assumable
from veplab.protocols import PROTOCOLS, protocol_of
from veplab.settings import Declared, PeakSettings, Settings, declared

DECLARED = list(declared())


def own_type(setting: Declared) -> Any:
    kind = Literal[tuple(PROTOCOLS)] if setting.path == "preset" else setting.field.annotation
    return Annotated[kind, *setting.field.metadata, None]


def given_type(setting: Declared) -> Any:
    """The setting's own type, for an option. None is then no change.

    A value is checked, but kept as it was given, since "off" would turn into None. A table of
    values is laid over the one before it, so that must be a table however it was given.
    """

    def checked(value: Any, validate: Callable[[Any], Any]) -> Any:
        valid = None if value is None else validate(value)
        return valid if isinstance(valid, dict) else value

    return Annotated[own_type(setting), WrapValidator(checked)]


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
        if not isinstance(preset, str) or preset not in PROTOCOLS:
            raise InputError(f"There is no preset {preset!r}. Choose from: {', '.join(PROTOCOLS)}.")
        if base and base.preset != preset:
            earlier = PROTOCOLS[base.preset].preset if base.preset in PROTOCOLS else {}
            for section, names in (*earlier.items(), ("peaks", {"components": None})):
                if isinstance(names, Mapping):
                    values[section] = {n: v for n, v in values[section].items() if n not in names}
                else:
                    del values[section]
        values = _merged(_merged(values, PROTOCOLS[preset].preset), {"screen": known})
    told = _merged(written, given)
    if isinstance(screen := told.get("screen"), Mapping):
        values["screen"]["assumed"] = [name for name in known["assumed"] if name not in screen]
    origins = ([str(path)] if path else []) + (["the options"] if given or not path else [])
    settings = validated(Settings, _merged(values, told), " or ".join(origins))
    if base and preset is not None:
        settings = _without_what_ended(settings, base, _merged(PROTOCOLS[preset].preset, told))
    _ = protocol_of(settings).window_ms  # Raises if the settings do not suit their protocol.
    return settings


def _without_what_ended(settings: Settings, base: Settings, told: Mapping[str, Any]) -> Settings:
    """Where and when one protocol is measured says nothing of another's."""
    then, now = protocol_of(base), protocol_of(settings)
    ended = ["channel", "further"] if then.is_retinal != now.is_retinal else []
    ended += ["windows_ms"] if then.peaks != now.peaks else []
    usual = {n: getattr(PeakSettings(), n) for n in ended if n not in told.get("peaks", {})}
    changes: dict[str, Any] = {"peaks": settings.peaks.model_copy(update=usual)}
    if then.peaks != now.peaks:
        changes |= {n: getattr(Settings(), n) for n in ("metrics", "versus") if n not in told}
    return settings.model_copy(update=changes)


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = copy.deepcopy(dict(under))
    for name, value in over.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = _merged(merged[name], value) if both else value
    return merged
