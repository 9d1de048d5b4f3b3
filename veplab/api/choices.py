"""The options that stand for settings, in the groups in which jobs share them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from daq.errors import InputError
from daq.markers import Region
from stimulus.settings import ConditionSettings, Fixation
from veplab.options import COMMAS, ONE_OR_MORE, File, Options, option
from veplab.presets import load_settings
from veplab.settings import USUAL_LIMIT_UV, Person, Preset, Settings, Sex

Series = Annotated[tuple[float, ...] | None, ONE_OR_MORE, COMMAS]

_SETTING_OF = {
    **{name: name for name in ("preset", "rig", "subject", "eye", "sweeps", "analyze", "lsl_out")},
    **{name: f"stop.{name}" for name in ("until_stable", "until_detected", "if_futile")},
    **{name: f"person.{name}" for name in Person.model_fields},
    "impedance": "device.measure_impedance",
    "fixation": "stimulus.fixation",
    "markers": "markers.stream",
    "trigger_channel": "markers.channel",
    "window_ms": "average.window_ms",
    "invert": "average.invert",
    "weighted": "average.weighted",
    "reject_uv": "reject.peak_to_peak_uv",
    "steady_hz": "steady.frequency_hz",
    "perg": "perg.channels",
    "allow_fast_flicker": "stimulus.allow_fast_flicker",
    "photodiode": "timing.channel",
    "display_lag_ms": "timing.display_lag_ms",
    "filter_delay_ms": "timing.filter_delay_ms",
}


class SettingsOptions(Options):
    settings: File | Mapping[str, Any] | None = option(None, "--config FILE.toml", "Settings.")
    preset: Preset | None = option(None, "--preset NAME", "Protocol [default: reversal].")

    def chosen(self, base: Settings | None = None) -> Settings:
        """The options over `settings`, over the preset, over `base`."""
        given = vars(self)
        overrides = {setting: given.get(name) for name, setting in _SETTING_OF.items()}
        overrides["average.events"] = given.get("events") or None
        if measures := given.get("channel"):
            overrides |= {"peaks.channel": measures[0], "peaks.further": measures[1:]}
        if given.get("photodiode"):
            overrides["timing.source"] = "photodiode"
        if str(given.get("reject_uv")).lower() == "off":
            overrides |= {"reject.flat_uv": "off", "reject.clipping": False}
        if band := given.get("band_hz"):
            low, high = map(_band_edge, band)
            overrides["filter.drift"] = "highpass" if low else "none"
            overrides |= {"filter.highpass_hz": low or None, "filter.lowpass_hz": high or "off"}
        if isinstance(self.settings, Path):
            settings = load_settings(self.settings, overrides, base)
        else:
            overrides = {name: value for name, value in overrides.items() if value is not None}
            settings = load_settings(None, {**(self.settings or {}), **overrides}, base)
        if given.get("reject_uv") is not None:
            settings = _with_one_limit(settings)
        return _with_series(settings, given)


class PhotodiodeOptions(SettingsOptions):
    photodiode: str | None = option(None, "--photodiode NAME", "Time sweeps by its edges.")


class AveragingOptions(PhotodiodeOptions):
    events: Annotated[tuple[str, ...], ONE_OR_MORE] = option(
        (),
        "--event CODE[,CODE]...",
        "One condition: codes, 'trial*', /regex/ or a JSON field=value [default: each code].",
    )
    band_hz: tuple[Any, Any] | None = option(None, "--band LO HI", "In Hz; either may be 'off'.")
    window_ms: tuple[float, float] | None = option(
        None, "--window MS MS", "Sweep [default: -100 400], or how long flicker lasts."
    )
    reject_uv: Any = option(None, "--reject UV|off", "Peak to peak [default: 200; eyes 100].")
    channel: Annotated[tuple[str, ...] | None, ONE_OR_MORE] = option(
        None, "--channel NAME...", "What to measure, as in O1, O1-O2 or 2*Oz-O1-O2 [default: Oz]."
    )
    perg: Annotated[tuple[str, ...] | None, ONE_OR_MORE] = option(
        None, "--perg NAME...", "A channel or derivation at an eye, for a pattern ERG."
    )
    steady_hz: float | None = option(
        None,
        "--steady-hz HZ",
        "Measure a steady response at so many reversals or flashes a second.",
    )
    display_lag_ms: float | None = option(None, "--display-lag MS", "From a marker to its light.")
    filter_delay_ms: float | None = option(None, "--filter-delay MS", "The amplifier's own delay.")
    invert: bool | None = option(None, "--invert", "The electrodes are wired the wrong way round.")
    weighted: bool | None = option(None, "--weighted", "Give noisy sweeps less weight.")


class LengthOptions(SettingsOptions):
    sweeps: int | None = option(None, "--sweeps N", "Sweeps to accept in a run [default: 100].")
    until_stable: bool | None = option(None, "--until-stable", "End a run once it is precise.")
    until_detected: bool | None = option(
        None, "--until-detected", "End a run once there is a response, for screening."
    )
    if_futile: bool | None = option(
        None, "--stop-if-futile", "End a run from half-way on, if nothing points to a response."
    )
    subject: str | None = option(None, "--subject LABEL", "A label for the subject.")
    age_years: float | None = option(None, "--age YEARS", "For the lab's limits.")
    sex: Sex | None = option(None, "--sex SEX", "For the lab's limits.")
    acuity_right: str | float | None = option(None, "--acuity-right VALUE", "As in 6/9 or 0.8.")
    acuity_left: str | float | None = option(None, "--acuity-left VALUE", "The same.")
    impedance: bool | None = option(None, "--impedance", "Measure the electrodes before each run.")
    analyze: bool | None = option(None, "--no-analysis", "Skip the source analyses after a run.")


class StimulusOptions(SettingsOptions):
    fields: Annotated[tuple[Region, ...] | None, ONE_OR_MORE, COMMAS] = option(
        None,
        "--fields PART[,PART]",
        "Full, left, right, upper, lower, centre or ring; several are interleaved.",
    )
    contrasts: Series = option(None, "--contrasts C[,C]", "From 0 to 1; several are interleaved.")
    fixation: Fixation | None = option(None, "--fixation KIND", "Pictures are for a child.")
    allow_fast_flicker: bool | None = option(
        None, "--allow-fast-flicker", "Pass the photosensitivity limit, if that is safe."
    )


def _with_one_limit(settings: Settings) -> Settings:
    """--reject holds for every channel. The eyes keep their lower limits, unless it loosens."""
    reject, limit_uv = settings.reject, settings.reject.peak_to_peak_uv
    retinal_uv = limit_uv
    if limit_uv is None or limit_uv > USUAL_LIMIT_UV:
        reject = reject.model_copy(update={"blink_uv": None})
    elif settings.components != "perg":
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
