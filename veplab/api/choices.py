"""The options that stand for settings, in the groups in which jobs share them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import create_model

from daq.errors import InputError
from daq.markers import Region
from stimulus.settings import ConditionSettings
from veplab.options import COMMAS, ONE_OR_MORE, File, Options, option
from veplab.presets import DECLARED, given_type, load_settings
from veplab.protocols import protocol_of
from veplab.settings import USUAL_LIMIT_UV, Declared, Settings

Numbers = Annotated[tuple[float, ...] | None, ONE_OR_MORE, COMMAS]


class SettingsOptions(Options):
    #: The settings and the sections whose flags it has, beside those of its bases.
    takes: ClassVar[str] = "preset"

    settings: File | Mapping[str, Any] | None = option(None, "--config FILE.toml", "Settings.")

    @classmethod
    def completed(cls) -> type[Options]:
        parts = [part for base in cls.__mro__ for part in vars(base).get("takes", "").split()]
        fields: dict[str, Any] = {
            each.keyword: _as_option(each)
            for each in DECLARED
            if each.flag and each.is_among(parts) and each.keyword not in cls.model_fields
        }
        return create_model(cls.__name__, __base__=cls, **fields)

    def chosen(self, base: Settings | None = None) -> Settings:
        """The options over `settings`, over the preset, over `base`."""
        given = {name: value for name, value in vars(self).items() if not _is_empty(value)}
        overrides = {e.path: given[e.keyword] for e in DECLARED if e.flag and e.keyword in given}
        if measures := given.get("channel"):
            overrides |= {"peaks.channel": measures[0], "peaks.further": measures[1:]}
        if given.get("photodiode"):
            overrides["timing.source"] = "photodiode"
        if str(given.get("reject_uv")).lower() == "off":
            overrides |= {"reject.flat_uv": "off", "reject.clipping": False}
        if band := given.get("band_hz"):
            low, high = map(_band_edge, band)
            overrides |= {"filter.highpass_hz": low} if low else {}
            overrides |= {"filter.drift": "highpass" if low else "none"}
            overrides |= {"filter.lowpass_hz": high or "off"}
        if isinstance(self.settings, Path):
            settings = load_settings(self.settings, overrides, base)
        else:
            settings = load_settings(None, {**(self.settings or {}), **overrides}, base)
        if "reject_uv" in given:
            settings = _with_one_limit(settings)
        return _with_series(settings, given)


class AveragingOptions(SettingsOptions):
    takes = "average reject repair timing perg steady threshold metrics versus"

    band_hz: tuple[Any, Any] | None = option(None, "--band LO HI", "In Hz; either may be 'off'.")
    channel: Annotated[tuple[str, ...] | None, ONE_OR_MORE] = option(
        None, "--channel NAME...", "What to measure, as in O1, O1-O2 or 2*Oz-O1-O2 [default: Oz]."
    )


class SessionSettings(SettingsOptions):
    takes = "subject person sweeps stimulus device stop analyze lsl_out"

    fields: Annotated[tuple[Region, ...] | None, ONE_OR_MORE, COMMAS] = option(
        None,
        "--fields PART[,PART]",
        "Full, left, right, upper, lower, centre or ring; several are interleaved.",
    )
    contrasts: Numbers = option(None, "--contrasts C[,C]", "From 0 to 1; several are interleaved.")

    def chosen(self, base: Settings | None = None) -> Settings:
        settings = super().chosen(base)
        if vars(self).get("precision_ms") and not protocol_of(settings).has_scalp_peaks:
            raise InputError(
                "A precision is that of a peak of the cortex, and this protocol has none. Leave "
                "out --quick and --precision, or give --until-stable."
            )
        return settings


def _as_option(setting: Declared) -> tuple[Any, Any]:
    usage, text, default = setting.flag, setting.field.description or "", setting.field.default
    if usage.startswith("--no-"):
        text = f"Do not {text[0].lower()}{text[1:]}"
    elif default and default is not True:
        text += f" [default: {setting.default_text}]"
    kind: Any = given_type(setting)
    return Annotated[kind, ONE_OR_MORE] if usage.endswith("...") else kind, option(
        None, usage, text
    )


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, tuple | list) and not value)


def _with_one_limit(settings: Settings) -> Settings:
    """--reject holds for every channel. The eyes keep their lower limits, unless it loosens."""
    reject, limit_uv = settings.reject, settings.reject.peak_to_peak_uv
    retinal_uv = limit_uv
    if limit_uv is None or limit_uv > USUAL_LIMIT_UV:
        reject = reject.model_copy(update={"blink_uv": None})
    elif not protocol_of(settings).is_retinal:
        retinal_uv = min(limit_uv, settings.perg.reject_uv or limit_uv)
    perg = settings.perg.model_copy(update={"reject_uv": retinal_uv})
    return settings.model_copy(update={"reject": reject, "perg": perg})


def _with_series(settings: Settings, given: Mapping[str, Any]) -> Settings:
    """One value holds for the whole run. Several give a condition each, for each that there is."""
    for series, name in (("fields", "field"), ("contrasts", "contrast"), ("checks", "check_deg")):
        if values := given.get(series):
            before = settings.stimulus.conditions or [ConditionSettings()]
            own = values if len(values) > 1 else [None]
            found = dict.fromkeys(c.model_copy(update={name: v}) for c in before for v in own)
            conditions = [vars(each) for each in found if len(found) > 1 or each.code]
            changes = {"conditions": conditions, **({name: values[0]} if own == [None] else {})}
            settings = load_settings(None, {"stimulus": changes}, settings)
    return settings


def _band_edge(edge: object) -> float:
    try:
        return 0.0 if str(edge).lower() in ("off", "none") else float(str(edge))
    except ValueError:
        raise InputError(f"--band takes two numbers in Hz, or 'off', and not '{edge}'.") from None
