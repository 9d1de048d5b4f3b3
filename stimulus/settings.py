"""What is shown, and on which screen."""

from collections import Counter
from datetime import date
from itertools import pairwise
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from daq.markers import Eye, Region, Sight

Pattern = Literal["reversal", "checker-flash", "onset", "flash", "control"]
Fixation = Literal["cross", "pictures"]
Assumable = Literal["width_mm", "distance_mm", "gamma"]
Corner = Literal["top-left", "top-right", "bottom-left", "bottom-right"]

PHOTOSENSITIVITY_WARNING = (
    "Flashing and reversing patterns can cause seizures in people with photosensitive epilepsy, "
    "at any rate. Ask before you start, and stay with the subject. Escape stops the stimulus, in "
    "its window, on the page or in this terminal, and so does a click in its window."
)
ESCAPED = "Escape was pressed."

MOST_CONDITIONS = 32
HALVES = ("left", "right", "upper", "lower")

_MOST_FLASHES_HZ = 3.0
_DURATIONS_S = {"checker-flash": 0.1, "onset": 0.2, "flash": 1 / 60}


class ConditionSettings(BaseModel):
    """One of the stimuli that a run interleaves. What it leaves out is as in the run's stimulus."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    #: Unless given, made of what is set, as in "left-15min-50%".
    code: str | None = Field(None, pattern=r"^[^\W\d]([\w .%+-]{0,58}[\w%])?$|^[1-9]\d{0,8}$")
    field: Region | None = None
    check_deg: float | None = Field(None, gt=0, le=60)
    contrast: float | None = Field(None, gt=0, le=1)
    sweeps: int | None = Field(None, ge=1)

    @property
    def name(self) -> str:
        size = f"{self.check_deg * 60:.4g}min" if self.check_deg else None
        contrast = f"{self.contrast * 100:.4g}%" if self.contrast else None
        return self.code or "-".join(filter(None, (self.field, size, contrast))) or "standard"


class StimulusSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    pattern: Pattern = "reversal"
    #: Stimuli a second.
    rate_hz: float = Field(2.0, ge=0.05, le=60)
    #: Above 1, each marker begins a train of so many stimuli, at a rate that must be exact.
    per_marker: int = Field(1, ge=1, le=1000)
    check_deg: float = Field(1.0, gt=0, le=60)
    #: The side of the square field.
    field_deg: float = Field(16.0, gt=0, le=160)
    #: The part of it that is shown.
    field: Region = "full"
    #: From the fixation point to the edge of a half field.
    gap_deg: float = Field(1.0, ge=0, le=80)
    #: The diameter of the central disc, and of the ring's hole.
    centre_deg: float = Field(8.0, gt=0, le=160)
    #: Michelson contrast of the checks. For the uniform flash, its share of full white.
    contrast: float = Field(1.0, gt=0, le=1)
    #: How long a flash or an onset stays. Unless given, the pattern's usual time.
    duration_ms: float | None = Field(None, gt=0)
    #: Each interval is drawn evenly from this much either side of 1 / rate_hz.
    jitter_ms: float = Field(0.0, ge=0)
    seed: int = Field(0, ge=0)
    #: The width of the fixation cross; 0 for none.
    fixation_deg: float = Field(0.4, ge=0, le=10)
    #: Pictures that take turns, on a disc of this width, hold a child's eye better than a cross.
    fixation: Fixation = "cross"
    picture_deg: float = Field(1.5, ge=0.3, le=10)
    #: Permits more than three flashes, or six reversals, a second.
    allow_fast_flicker: bool = False
    conditions: tuple[ConditionSettings, ...] = Field((), max_length=MOST_CONDITIONS)
    #: How many markers in a row a condition has; fewer if it needs fewer sweeps than another.
    block: int = Field(10, ge=1, le=10_000)

    @property
    def by_code(self) -> dict[str, "StimulusSettings"]:
        """What each code shows."""
        own = {"field", "check_deg", "contrast"}
        return {
            each.name: self.model_copy(
                update={**each.model_dump(include=own, exclude_none=True), "conditions": ()}
            )
            for each in self.conditions
        } or {self.pattern: self}

    @property
    def words(self) -> dict[str, str]:
        """What may set it apart from another, by the names of the settings."""
        return {
            "pattern": self.pattern,
            "field": self.field if self.field in ("centre", "ring") else f"{self.field} field",
            "check_deg": f"{self.check_deg:g}° checks",
            "contrast": f"{self.contrast * 100:g}% contrast",
        }

    def sights(self, eye: Eye | None) -> dict[str, Sight]:
        return {
            code: Sight(**each.model_dump(include=set(vars(Sight()))), eye=eye or "both")
            for code, each in self.by_code.items()
        }

    @property
    def has_checks(self) -> bool:
        return self.pattern not in ("flash", "control")

    @property
    def shortest_interval_s(self) -> float:
        return 1 / self.rate_hz - self.jitter_ms / 1000

    @property
    def shortest_allowed_s(self) -> float:
        """Two reversals make one flash. The control shows no more than a reversal does."""
        if self.allow_fast_flicker:
            return 0.0
        return 1 / _MOST_FLASHES_HZ / (1 if self.pattern in _DURATIONS_S else 2)

    @property
    def duration_s(self) -> float | None:
        """How long the pattern stays; None if it stays until the next marker."""
        if self.pattern not in _DURATIONS_S:
            return None
        if self.duration_ms is not None:
            return self.duration_ms / 1000
        return min(_DURATIONS_S[self.pattern], self.shortest_interval_s / 2)

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        interval_ms = 1000 / self.rate_hz
        if self.jitter_ms > interval_ms / 2:
            raise ValueError(
                f"A jitter_ms of {self.jitter_ms:g} is more than half of the {interval_ms:g} ms "
                "between markers. Lower jitter_ms or rate_hz"
            )
        if self.shortest_interval_s < self.shortest_allowed_s - 1e-9:
            raise ValueError(
                f"'{self.pattern}' at up to {1 / self.shortest_interval_s:.3g} a second passes "
                "the photosensitivity limit of three flashes (six reversals) a second. Lower "
                "the rate or jitter_ms or, if it is safe for this subject, give "
                "--allow-fast-flicker (allow_fast_flicker = true)"
            )
        if self.jitter_ms and self.per_marker > 1:
            raise ValueError("A steady train of stimuli cannot have jitter. Take out jitter_ms")
        if self.duration_s is not None and self.duration_s >= self.shortest_interval_s:
            raise ValueError(
                f"A duration_ms of {self.duration_ms:g} leaves no blank in the "
                f"{self.shortest_interval_s * 1000:g} ms between markers. Lower duration_ms or "
                "rate_hz"
            )
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for code, count in Counter(each.name for each in self.conditions).items():
            if count > 1:
                raise ValueError(f"{count} conditions have the code '{code}'. Give each its own")
        for each in self.by_code.values():
            if self.has_checks and each.check_deg > self.field_deg / 2:
                raise ValueError(
                    f"A field_deg of {self.field_deg:g} does not hold two checks of "
                    f"{each.check_deg:g}°. Both are in degrees (60 minutes of arc are 1): lower "
                    "check_deg or raise field_deg"
                )
            if each.field in HALVES and 2 * self.gap_deg >= self.field_deg:
                raise ValueError("gap_deg leaves nothing of the half field. Lower it")
            if each.field in ("centre", "ring") and self.centre_deg >= self.field_deg:
                raise ValueError("centre_deg must be less than field_deg. Lower it")
        return self


class ScreenSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    number: int = Field(0, ge=0)
    #: False gives a movable window, for demonstrations.
    fullscreen: bool = True
    #: The width of the picture. The lower limits catch most values in centimetres or metres.
    width_mm: float = Field(520.0, ge=100, le=20_000)
    distance_mm: float = Field(1000.0, ge=150, le=20_000)
    #: The screen's luminance goes as the pixel value to this power.
    gamma: float = Field(2.2, ge=0.5, le=4)
    #: A photometer's readings, which go before that: pixel values from 0 to 255, with their cd/m².
    luminance: tuple[tuple[int, float], ...] = Field((), max_length=256)
    luminance_measured: date | None = None
    #: What nobody has set or measured, and is only veplab's default.
    assumed: tuple[Assumable, ...] = ()
    patch_corner: Corner = "top-left"
    #: The side of the photodiode's patch; 0 for none.
    patch_mm: float = Field(15.0, ge=0, le=200)

    @property
    def size_text(self) -> str:
        width, distance = (
            f"{getattr(self, name):g} mm{' (assumed)' * (name in self.assumed)}"
            for name in ("width_mm", "distance_mm")
        )
        return f"{width} wide, at {distance}"

    def luminance_text(self, on: date | None = None) -> str:
        """Its range, and the age of that on the day given, or today."""
        if not self.luminance:
            return f"not measured; gamma {self.gamma:g}{' assumed' * ('gamma' in self.assumed)}"
        text = f"{self.luminance[0][1]:.3g} to {self.luminance[-1][1]:.4g} cd/m²"
        if not self.luminance_measured:
            return text
        days = ((on or date.today()) - self.luminance_measured).days
        return f"{text}, measured {self.luminance_measured} ({days} day{'s' * (days != 1)} old)"

    @field_validator("luminance")
    @classmethod
    def _is_a_curve(cls, readings: tuple[tuple[int, float], ...]) -> tuple[tuple[int, float], ...]:
        if not (readings := tuple(sorted(readings))):
            return readings
        levels = [level for level, _ in readings]
        if (levels[0], levels[-1]) != (0, 255) or len(set(levels)) < max(len(levels), 5):
            raise ValueError("Give five or more pixel values, each once, from 0 to 255")
        for (darker, less), (level, more) in pairwise(readings):
            if not 0 <= less <= more:
                raise ValueError(
                    f"{more:g} cd/m² at {level} cannot follow {less:g} at {darker}. Read them again"
                )
        if not 2 * readings[0][1] < readings[-1][1] <= 10_000:
            raise ValueError(f"{readings[-1][1]:g} is no likely white. Give the readings in cd/m²")
        return readings
