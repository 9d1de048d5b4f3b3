"""Everything that a settings file can say. Each setting is declared here and nowhere else."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from daq.markers import Eye
from daq.refusals import Strict
from daq.setting import setting
from stimulus.settings import ScreenSettings, StimulusSettings
from veplab.setting_types import (
    LIST,
    OFF,
    Acuity,
    Baseline,
    Count,
    Interval,
    Label,
    Labels,
    Limit,
    Metrics,
    NamedConversion,
    Pairs,
    Sex,
    Steps,
    Window,
    off_is_none,
)

USUAL_WINDOW_MS = (-100.0, 400.0)
USUAL_LIMIT_UV = 200.0

Positive = Annotated[float, Field(gt=0)]

_SWITCHES = (bool, bool | None)


class Section(Strict):
    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: object, about: ValidationInfo) -> object:
        if value is True and cls.model_fields[str(about.field_name)].annotation not in _SWITCHES:
            raise ValueError("This is no switch: give its value")
        return value


class DeviceSettings(Section):
    gain: float | None = setting(None, "One that the board offers.", label="Gain", gt=0)
    rate_hz: float | None = setting(None, "One that the board offers.", label="Rate", gt=0)
    lowpass_hz: float | None = setting(None, "The board's own; 0 is off.", label="Low-pass", ge=0)
    notch_hz: float | None = setting(None, "The board's own; 0 is off.", label="Notch", ge=0)
    baud: int = setting(1_000_000, "The serial line's speed.", gt=0)
    channels: tuple[Label, ...] = setting((), "Your names for the electrodes, in order.")
    reference: Label | None = setting(None, "Your name for the reference.")
    unit: Literal["V", "mV", "uV", "µV", "nV"] | None = setting(None, "In place of the stream's.")
    brainflow: dict[str, str] = setting({}, "BrainFlow's options.")
    give_up_s: float = setting(30.0, "How long to wait for data that have stopped.", gt=0)
    measure_impedance: bool = setting(
        False, "Measure the electrodes before each run.", "--impedance", keyword="impedance"
    )
    most_kohm: float = setting(5.0, "A higher impedance is flagged.", gt=0)


class Person(Section):
    """What limits and later visits go by. It has no place for a name."""

    age_years: Annotated[Annotated[float, Field(ge=0, le=120)] | None, OFF] = setting(
        None, "For the lab's limits.", "--age YEARS", "Age (years)"
    )
    sex: Annotated[Sex | None, OFF] = setting(None, "For the lab's limits.", "--sex SEX", "Sex")
    acuity_right: Acuity = setting(
        None,
        "As in 6/9, 20/40, 0.8, logMAR 0.2 or CF.",
        "--acuity-right VALUE",
        "Acuity, right",
        examples=["as in 6/6"],
    )
    acuity_left: Acuity = setting(None, "The same.", "--acuity-left VALUE", "Acuity, left")

    @property
    def text(self) -> str:
        acuities = {"right": self.acuity_right, "left": self.acuity_left}
        acuity = ", ".join(f"{eye} {value}" for eye, value in acuities.items() if value)
        age = "" if self.age_years is None else f"{self.age_years:g} years"
        return ", ".join(filter(None, [age, self.sex, acuity and f"acuity {acuity}"]))


class MarkerSettings(Section):
    stream: Label | None = setting(
        None, "The LSL stream of external markers.", "--markers NAME", keyword="markers"
    )
    channel: Label | None = setting(
        None, "Or their trigger channel.", "--trigger-channel NAME", keyword="trigger_channel"
    )
    wait_s: Limit = setting(60.0, "How long to wait for the stimulus or the stream.")


class FilterSettings(Section):
    drift: Literal["highpass", "fft", "none"] = setting(
        "highpass", "A file of epochs gets none. A ramp survives fft, which is Bae's method."
    )
    highpass_hz: float = setting(0.5, "The first value of --band.", ge=0.01)
    lowpass_hz: Limit = setting(None, "The second.")
    mains_hz: Annotated[tuple[Annotated[float, Field(ge=10)], ...], LIST] = setting(
        (50.0, 60.0), "Hum to take out of each sweep."
    )

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.drift != "none" and self.lowpass_hz and self.lowpass_hz <= self.highpass_hz:
            raise ValueError(
                f"The band from {self.highpass_hz:g} to {self.lowpass_hz:g} Hz passes nothing. "
                "Put the low-pass above the high-pass"
            )
        return self

    @property
    def cutoff_hz(self) -> float | None:
        """Of the high-pass, if there is one."""
        return self.highpass_hz if self.drift == "highpass" else None


class AverageSettings(Section):
    events: Labels = setting(
        (),
        "A condition: codes, 'trial*', /regex/ or a JSON field=value. Otherwise each code is one.",
        "--event CODE[,CODE]...",
    )
    window_ms: Window = setting(
        USUAL_WINDOW_MS,
        "A sweep with both its ends, or how long other people's flicker lasts.",
        "--window MS MS",
    )
    baseline_ms: Baseline = setting(
        "auto",
        "The times whose mean is taken from each sweep, or off.",
        "--baseline MS MS|off",
    )
    weighted: bool = setting(
        False, "Give noisy sweeps less weight.", "--weighted", "Weight by noise"
    )
    overlap: bool = setting(
        False,
        "Separate responses that run into one another, by regression.",
        "--overlap",
        "Separate overlap",
    )
    invert: bool = setting(
        False,
        "The electrodes are wired the wrong way round. The raw files stay as recorded.",
        "--invert",
        "Wiring is inverted",
    )


class RejectSettings(Section):
    peak_to_peak_uv: Limit = setting(
        USUAL_LIMIT_UV,
        "The largest swing in a filtered sweep.",
        "--reject UV|off",
        keyword="reject_uv",
    )
    blink_uv: Limit = setting(100.0, "The same for Fp1, Fpz, Fp2 and EOG channels.")
    flat_uv: Annotated[Annotated[float, Field(ge=0)] | None, OFF] = setting(
        0.2, "The smallest swing in a raw sweep."
    )
    clipping: bool = setting(True, "Reject a sweep that touches the converter's limits.")
    channels: Labels = setting((), "The channels that are checked, in place of all EEG.")
    bad_channels: Labels = setting((), "Channels to treat as bad from the start.")
    bad_after: Count = setting(10, "Spoiled sweeps in a row after which an electrode has failed.")
    give_up_after: Count = setting(30, "Rejections in a row that end a run.")


class RepairSettings(Section):
    blinks: Literal["reject", "correct"] = setting(
        "reject", "Correct subtracts them in the stored result, by regression.", "--blinks WHAT"
    )
    interpolate: Labels = setting(
        (), "A bad electrode, to be made from the others.", "--interpolate NAME..."
    )


class TimingSettings(Section):
    source: Literal["auto", "photodiode", "trigger", "marker"] = setting(
        "auto", "Auto tries the others in turn. Naming one insists on it."
    )
    channel: Label | None = setting(
        None,
        "Time sweeps by this channel's edges: a photodiode, or a trigger if that is the source.",
        "--photodiode NAME",
        keyword="photodiode",
    )
    display_lag_ms: float | None = setting(
        None,
        "From a marker to the light at the centre. It also corrects a recording afterwards.",
        "--display-lag MS",
        ge=-500,
        le=500,
    )
    filter_delay_ms: float | None = setting(
        None,
        "How much later the amplifier's filters make a peak, in place of what it declares.",
        "--filter-delay MS",
        ge=-100,
        le=500,
    )
    search_ms: Interval = setting(
        (-20.0, 120.0), "Where an edge is sought. Unless changed, -200 to 600 for a light."
    )


class PeakSettings(Section):
    channel: Label | None = setting(
        None, "The first measure, in place of Oz or its best neighbour.", label="Measure on"
    )
    further: Labels = setting((), "Further channels or derivations to measure.", max_length=32)
    lateral: tuple[Label, Label] | None = setting(
        None, "The left and right channels that an exam compares, in place of O1 and O2."
    )
    components: str | None = setting(
        None, "The protocol whose peaks are sought, in place of the pattern's, or none."
    )
    windows_ms: dict[str, Interval] = setting({}, "Search windows, as in { P100 = [90, 140] }.")
    level: float = setting(0.01, "The p-value below which a response is detected.", gt=0, lt=0.5)


class PergSettings(Section):
    channels: Labels = setting(
        (),
        "A channel or derivation at an eye, for a pattern ERG.",
        "--perg NAME...",
        "At the eyes",
        keyword="perg",
        examples=["as in P3, P4"],
        max_length=32,
    )
    reject_uv: Limit = setting(100.0, "Their largest swing.")


class SteadySettings(Section):
    frequency_hz: Annotated[
        Annotated[float, Field(ge=1, le=500)] | None,
        BeforeValidator(lambda hz: off_is_none(hz) or None),
    ] = setting(
        None,
        "Measure a steady response at so many reversals or flashes a second.",
        "--steady-hz HZ",
        "Steady state (Hz)",
        keyword="steady_hz",
        examples=["off"],
    )
    harmonics: int = setting(3, "How many to measure.", ge=1, le=8)
    basis: Literal["auto", "phase", "power"] = setting(
        "auto", "Phase if the markers are locked to the flicker, and power if they are not."
    )


class ThresholdSettings(Section):
    steps: Steps = setting(
        (),
        "In cycles a degree, or in percent of contrast, in place of the protocol's.",
        "--threshold-steps N,N,N,N",
        keyword="threshold_steps",
        max_length=32,
    )
    adaptive: bool = setting(
        True, "Choose each step from the responses so far.", "--no-adapting", keyword="adaptive"
    )
    precision: float = setting(
        0.18,
        "A threshold is stable once its interval reaches no further to each side, in log units.",
        "--log-precision LOG",
        keyword="log_precision",
        gt=0,
    )
    conversion: NamedConversion = setting(
        None, "Give logMAR too: bach-2008, or from `veplab conversion`.", "--conversion NAME|FILE"
    )


class StopSettings(Section):
    until_stable: bool = setting(
        False, "End a run once it is precise.", "--until-stable", "Stop when stable"
    )
    min_sweeps: int = setting(50, "A stable run has so many sweeps or more.", ge=2)
    interval_ms: float = setting(8.0, "Its main peak's interval is no wider.", gt=0)
    precision_ms: Annotated[tuple[Positive, Positive] | None, OFF] = setting(
        None,
        "End a run once its main peak, and its delay to one as good, are known within so much.",
        "--precision MS MS",
    )
    replicates: int = setting(1, "The precision is that of so many such runs together.", ge=1)
    until_detected: bool = setting(
        False,
        "End a run once there is a response, for screening.",
        "--until-detected",
        "Stop when detected",
    )
    if_futile: bool = setting(
        False,
        "End a run from half-way on, if nothing points to a response.",
        "--stop-if-futile",
        "Stop if futile",
    )

    @property
    def may_stop_early(self) -> bool:
        return any((self.until_stable, self.precision_ms, self.until_detected, self.if_futile))


class Settings(Section):
    preset: str = setting("reversal", "The protocol.", "--preset NAME", "Protocol")
    rig: Label = setting(
        "default",
        "Names the calibration, the screen's measurements, the MQTT topics and the raw stream.",
        "--rig NAME",
        min_length=1,
    )
    subject: Label = setting(
        "", "A label for the subject.", "--subject LABEL", "Subject", examples=["a code, no name"]
    )
    eye: Annotated[Eye | None, OFF] = setting(None, "The eye that is open.", "--eye EYE", "Eye")
    sweeps: int = setting(
        100,
        "Sweeps to accept in a run, or for each interleaved condition.",
        "--sweeps N",
        "Sweeps",
        ge=1,
    )
    analyze: bool = setting(True, "Run the source analyses after a run.", "--no-analysis")
    lsl_out: bool = setting(
        False, "Offer the raw EEG on LSL, where anybody who can connect may read it.", "--lsl-out"
    )
    metrics: Metrics = setting(
        {},
        "A number of your own, from a window: mean, area, negative-peak, peak-to-peak, "
        "positive-area-latency and so on.",
        "--metric NAME KIND MS MS...",
    )
    versus: Pairs = setting((), "Two conditions, for the first less the second.", "--versus A B...")
    person: Person = Person()
    stimulus: StimulusSettings = StimulusSettings()
    screen: ScreenSettings = ScreenSettings()
    device: DeviceSettings = DeviceSettings()
    markers: MarkerSettings = MarkerSettings()
    filter: FilterSettings = FilterSettings()
    average: AverageSettings = AverageSettings()
    reject: RejectSettings = RejectSettings()
    repair: RepairSettings = RepairSettings()
    timing: TimingSettings = TimingSettings()
    peaks: PeakSettings = PeakSettings()
    perg: PergSettings = PergSettings()
    steady: SteadySettings = SteadySettings()
    threshold: ThresholdSettings = ThresholdSettings()
    stop: StopSettings = StopSettings()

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

    def value(self, path: str) -> Any:
        """By its dotted name."""
        return reduce(getattr, path.split("."), self)


class Cursor(Section):
    """A peak that the operator places or, without a time, leaves to the search again."""

    #: review.json leaves out this default, so it cannot change.
    peak: Label = "P100"
    time_ms: float | None = None
    #: None is every condition, and the first measure.
    condition: Label | None = None
    measure: Label | None = None


#: What a setting that the operator changes ends with. The rig's outlive the other two.
Lifetime = Literal["visit", "protocol", "rig"]
_OF_THE_VISIT = ("subject", "person", "eye", "stimulus.fixation", "stimulus.allow_fast_flicker")
_OF_THE_RIG = ("device", "average.invert")


def lifetime_of(path: str) -> Lifetime:
    if _is_among(path, _OF_THE_VISIT):
        return "visit"
    return "rig" if _is_among(path, _OF_THE_RIG) else "protocol"


def _is_among(path: str, parts: Iterable[str]) -> bool:
    return any(f"{path}.".startswith(f"{part}.") for part in parts)


@dataclass(frozen=True)
class Declared:
    path: str
    field: FieldInfo
    keyword: str
    flag: str
    label: str

    def is_among(self, parts: Iterable[str]) -> bool:
        """Each of the `parts` is a setting or a section."""
        return _is_among(self.path, parts)

    @property
    def default_text(self) -> str:
        default = self.field.default
        values = default if isinstance(default, tuple) else [default]
        return " ".join(f"{each:g}" if isinstance(each, float) else str(each) for each in values)


def declared(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[Declared]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from declared(type(field.default), f"{prefix}{name}.")
        elif isinstance(field.json_schema_extra, dict):
            about: dict[str, Any] = field.json_schema_extra
            keyword = about["keyword"] or name
            yield Declared(prefix + name, field, keyword, about["flag"], field.title or "")
