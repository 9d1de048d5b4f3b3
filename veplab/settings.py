"""Everything that a settings file can say, and the presets."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from daq.files.toml import Strict, validated
from daq.markers import Eye
from dsp.components import COMPONENTS, ComponentSet
from stimulus.settings import ScreenSettings, StimulusSettings


def _off_is_none(value: object) -> object:
    if isinstance(value, str) and value.strip().lower() in ("off", "none"):
        return None
    return None if value is False else value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("Give the earlier time first")
    return pair


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else () if value == "off" else (value,)


def _as_acuity(value: object) -> str | None:
    if (value := _off_is_none(value)) is None:
        return None
    number = r"\d{1,3}([.,]\d{1,2})?"
    forms = rf"{number}(/{number}([+-]\d)?)?|logMAR ?-?{number}|CF|HM|N?(LP|PL)"
    if not re.fullmatch(forms, text := str(value).strip(), re.IGNORECASE):
        raise ValueError("Give an acuity such as 6/9, 20/40, 0.8, logMAR 0.2, CF, HM, LP or NLP")
    return text


_OFF, _LIST = BeforeValidator(_off_is_none), BeforeValidator(_listed)
_Positive = Annotated[float, Field(gt=0)]
_LONGEST_MS = 10_000
_Ms = Annotated[float, Field(ge=-_LONGEST_MS, le=_LONGEST_MS)]
_Interval = Annotated[tuple[_Ms, _Ms], AfterValidator(_rising)]
#: A block of flicker may last for a day.
_Window = Annotated[tuple[_Ms, Annotated[float, Field(le=86_400_000)]], AfterValidator(_rising)]
Label = Annotated[str, Field(max_length=200)]
Sex = Literal["female", "male", "other"]
_Acuity = Annotated[str | None, BeforeValidator(_as_acuity)]
Preset = Literal["reversal", "onset", "flash", "half-fields", "perg", "steady", "paper"]
Components = Literal["reversal", "onset", "flash", "perg"]
_USUAL_WINDOW_MS = (-100.0, 400.0)
USUAL_LIMIT_UV = 200.0


class _Section(Strict):
    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: object, about: ValidationInfo) -> object:
        if value is True and cls.model_fields[str(about.field_name)].annotation is not bool:
            raise ValueError("This is no switch: give its value")
        return value


class DeviceSettings(_Section):
    """None leaves the device as it is. A filter is switched off with 0."""

    rate_hz: _Positive | None = None
    gain: _Positive | None = None
    lowpass_hz: float | None = Field(None, ge=0)
    notch_hz: float | None = Field(None, ge=0)
    baud: int = Field(1_000_000, gt=0)
    channels: tuple[Label, ...] = ()
    reference: Label | None = None
    unit: Literal["V", "mV", "uV", "µV", "nV"] | None = None
    brainflow: dict[str, str] = Field({})
    give_up_s: _Positive = 30.0
    #: Have the device measure the electrodes before each run.
    measure_impedance: bool = False
    most_kohm: _Positive = 5.0


class Person(_Section):
    """What norms and later visits go by. It has no place for a name."""

    age_years: Annotated[Annotated[float, Field(ge=0, le=120)] | None, _OFF] = None
    sex: Annotated[Sex | None, _OFF] = None
    acuity_right: _Acuity = None
    acuity_left: _Acuity = None

    @property
    def text(self) -> str:
        acuities = {"right": self.acuity_right, "left": self.acuity_left}
        acuity = ", ".join(f"{eye} {value}" for eye, value in acuities.items() if value)
        age = "" if self.age_years is None else f"{self.age_years:g} years"
        return ", ".join(filter(None, [age, self.sex, acuity and f"acuity {acuity}"]))


class MarkerSettings(_Section):
    """Where `--stimulus external` finds its markers."""

    stream: Label | None = None
    channel: Label | None = None
    wait_s: Annotated[_Positive | None, _OFF] = 60.0


class FilterSettings(_Section):
    drift: Literal["highpass", "fft", "none"] = "highpass"
    highpass_hz: float = Field(0.5, ge=0.01)
    lowpass_hz: Annotated[_Positive | None, _OFF] = None
    mains_hz: Annotated[tuple[Annotated[float, Field(ge=10)], ...], _LIST] = (50.0, 60.0)

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.drift != "none" and self.lowpass_hz and self.lowpass_hz <= self.highpass_hz:
            raise ValueError(
                f"The band from {self.highpass_hz:g} to {self.lowpass_hz:g} Hz passes nothing. "
                "Put the low-pass above the high-pass"
            )
        return self


class AverageSettings(_Section):
    #: One entry for each condition; commas pool codes. Empty: each code is a condition.
    events: Annotated[tuple[Label, ...], _LIST] = ()
    window_ms: _Window = _USUAL_WINDOW_MS
    weighted: bool = False
    invert: bool = False


class RejectSettings(_Section):
    peak_to_peak_uv: Annotated[_Positive | None, _OFF] = USUAL_LIMIT_UV
    blink_uv: Annotated[_Positive | None, _OFF] = 100.0
    flat_uv: Annotated[Annotated[float, Field(ge=0)] | None, _OFF] = 0.2
    clipping: bool = True
    channels: Annotated[tuple[Label, ...], _LIST] = ()
    bad_channels: Annotated[tuple[Label, ...], _LIST] = ()
    bad_after: Annotated[Annotated[int, Field(ge=1)] | None, _OFF] = 10
    give_up_after: Annotated[Annotated[int, Field(ge=1)] | None, _OFF] = 30


class TimingSettings(_Section):
    source: Literal["auto", "photodiode", "trigger", "marker"] = "auto"
    channel: Label | None = None
    display_lag_ms: float | None = Field(None, ge=-500, le=500)
    #: How much later the amplifier's filters make a peak. None goes by what the source declares.
    filter_delay_ms: float | None = Field(None, ge=-100, le=500)
    search_ms: _Interval = (-20.0, 120.0)


class PeakSettings(_Section):
    #: The first measure, and the others: each a channel or a derivation.
    channel: Label | None = None
    further: Annotated[tuple[Label, ...], _LIST, Field(max_length=32)] = ()
    #: The left and the right channel that an exam compares. None: O1 and O2, if they are there.
    lateral: tuple[Label, Label] | None = None
    #: None follows the stimulus pattern.
    components: Components | None = None
    windows_ms: dict[str, _Interval] = Field({})
    level: float = Field(0.01, gt=0, lt=0.5)


class PergSettings(_Section):
    #: Channels or derivations at the eyes, beside those whose names begin with PERG.
    channels: Annotated[tuple[Label, ...], _LIST, Field(max_length=32)] = ()
    reject_uv: Annotated[_Positive | None, _OFF] = 100.0


class SteadySettings(_Section):
    #: Of the response: reversals, or flashes, a second. None measures peaks.
    frequency_hz: Annotated[Annotated[float, Field(ge=1, le=500)] | None, _OFF] = None
    harmonics: int = Field(3, ge=1, le=8)
    #: "phase" where markers are known to be locked to the flicker, "power" where known not to be.
    basis: Literal["auto", "phase", "power"] = "auto"


def usual_sweep_s(hz: float) -> float:
    """Of a steady response: the whole periods of about a second, and no fewer than four."""
    return max(math.ceil(0.99 * hz), 4) / hz


class StopSettings(_Section):
    until_stable: bool = False
    min_sweeps: int = Field(50, ge=2)
    interval_ms: _Positive = 8.0
    until_detected: bool = False
    if_futile: bool = False


class Settings(_Section):
    preset: str = "reversal"
    rig: Annotated[Label, Field(min_length=1)] = "default"
    subject: Label = ""
    eye: Eye | None = None
    #: Accepted sweeps, over all codes, or for each of `stimulus.conditions` that names no count.
    sweeps: int = Field(100, ge=1)
    analyze: bool = True
    lsl_out: bool = False
    person: Person = Person()
    stimulus: StimulusSettings = StimulusSettings()
    screen: ScreenSettings = ScreenSettings()
    device: DeviceSettings = DeviceSettings()
    markers: MarkerSettings = MarkerSettings()
    filter: FilterSettings = FilterSettings()
    average: AverageSettings = AverageSettings()
    reject: RejectSettings = RejectSettings()
    timing: TimingSettings = TimingSettings()
    peaks: PeakSettings = PeakSettings()
    perg: PergSettings = PergSettings()
    steady: SteadySettings = SteadySettings()
    stop: StopSettings = StopSettings()

    @model_validator(mode="after")
    def _only_flicker_lasts(self) -> Self:
        if self.average.window_ms[1] > _LONGEST_MS and not self.steady.frequency_hz:
            raise ValueError(
                f"A window that ends after {_LONGEST_MS} ms is for flicker. Give --steady-hz, or "
                "a shorter --window"
            )
        return self

    @property
    def components(self) -> Components:
        pattern = self.stimulus.pattern
        return self.peaks.components or (pattern if pattern in ("onset", "flash") else "reversal")

    @property
    def peak_set(self) -> ComponentSet:
        return COMPONENTS[self.components]

    @property
    def has_perg(self) -> bool:
        return self.components == "perg" or bool(self.perg.channels)

    @property
    def window_ms(self) -> tuple[float, float]:
        """Of one sweep. Neither the usual window nor a very long one suits a steady response."""
        start, stop = window = self.average.window_ms
        if (hz := self.steady.frequency_hz) and (window == _USUAL_WINDOW_MS or stop > _LONGEST_MS):
            return max(start, 0), max(start, 0) + usual_sweep_s(hz) * 1e3
        return window

    @property
    def flicker_s(self) -> tuple[float, float] | None:
        """When there is flicker after a marker, if the window has been chosen."""
        start, stop = window = self.average.window_ms
        return None if window == _USUAL_WINDOW_MS else (start / 1e3, stop / 1e3)

    @property
    def interval_s(self) -> float:
        """Between the markers that begin sweeps."""
        return self.window_ms[1] / 1e3 if self.steady.frequency_hz else 1 / self.stimulus.rate_hz

    @property
    def quotas(self) -> dict[str, int]:
        """The sweeps that each of the stimulus's conditions needs, unless others are chosen."""
        conditions = () if self.average.events else self.stimulus.conditions
        return {each.name: each.sweeps or self.sweeps for each in conditions}

    @property
    def events(self) -> tuple[str, ...]:
        """The conditions of a run."""
        return self.average.events or tuple(self.quotas)

    @property
    def target(self) -> int:
        return sum(self.quotas.values()) or self.sweeps

    @property
    def shown(self) -> StimulusSettings:
        """As veplab plays it. Raises InputError where a steady rate is not allowed."""
        values = self.stimulus.model_dump()
        for each in values["conditions"]:
            each["sweeps"] = each["sweeps"] or self.sweeps
        if hz := self.steady.frequency_hz:
            values |= {"rate_hz": hz, "per_marker": max(math.ceil(self.interval_s * hz - 1e-6), 2)}
            values["block"] = max(values["block"], 2)  # The first sweep of each is its build-up.
        return validated(StimulusSettings, values, f"a stimulus at {values['rate_hz']:g} Hz")


class Cursor(_Section):
    """A peak that the operator places or, without a time, leaves to the search again."""

    peak: Label = "P100"
    time_ms: float | None = None
    #: None is every condition, and the first measure.
    condition: Label | None = None
    measure: Label | None = None
