"""What is shown, and on which screen."""

from collections import Counter
from datetime import date
from itertools import pairwise
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from daq import dartboard
from daq.markers import Eye, Region, Sight, Texture
from daq.setting import setting

Fill = Literal["blank", "checks", "reversed", "lit", "sectors"]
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


class Pattern(NamedTuple):
    #: What the stimuli bring to the field, in turn.
    fills: tuple[Fill, ...]
    #: How long each usually stays. None is until the next.
    duration_s: float | None = None
    #: A blank field is black, and not grey of the checks' mean luminance.
    is_dark_between: bool = False


PATTERNS = {
    "reversal": Pattern(("reversed", "checks")),
    "checker-flash": Pattern(("checks",), 0.1, is_dark_between=True),
    "onset": Pattern(("checks",), 0.2),
    "flash": Pattern(("lit",), 1 / 60, is_dark_between=True),
    "control": Pattern(("blank",)),
    dartboard.PATTERN: Pattern(("sectors",)),
}


class ConditionSettings(BaseModel):
    """One of the stimuli that a run interleaves. What it leaves out is as in the run's stimulus."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    #: Unless given, made of what is set, as in "left-15min-50%".
    code: str | None = Field(None, pattern=r"^[^\W\d]([\w .%+-]{0,58}[\w%])?$|^[1-9]\d{0,8}$")
    field: Region | None = None
    check_deg: float | None = Field(None, gt=0, le=60)
    cycles_per_degree: float | None = Field(None, ge=0.01, le=200)
    contrast: float | None = Field(None, gt=0, le=1)
    sweeps: int | None = Field(None, ge=1)

    @property
    def changes(self) -> dict[str, object]:
        """To the run's stimulus. Its own size holds, in whichever way the run's was given."""
        own = self.model_dump(exclude={"code", "sweeps"}, exclude_none=True)
        return {**({"cycles_per_degree": None} if self.check_deg else {}), **own, "conditions": ()}

    @property
    def name(self) -> str:
        size = f"{self.check_deg * 60:.4g}min" if self.check_deg else None
        size = f"{self.cycles_per_degree:.4g}cpd" if self.cycles_per_degree else size
        contrast = f"{self.contrast * 100:.4g}%" if self.contrast else None
        return self.code or "-".join(filter(None, (self.field, size, contrast))) or "standard"


class StimulusSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    pattern: str = setting("reversal", "What each marker brings to the screen.")
    rate_hz: float = setting(2.0, "Stimuli a second.", ge=0.05, le=60)
    per_marker: int = setting(1, "Stimuli from one marker to the next.", ge=1, le=1000)
    check_deg: float = setting(1.0, "The side of a check at the centre.", gt=0, le=60)
    texture: Texture = setting(
        "checks", "Checks, or a grating of sine or square bars.", "--texture KIND"
    )
    cycles_per_degree: float | None = setting(
        None,
        "The pattern's fundamental, in place of check_deg.",
        "--cpd N",
        keyword="cpd",
        ge=0.01,
        le=200,
    )
    orientation_deg: float = setting(
        0.0, "Anticlockwise from upright bars.", "--orientation DEG", ge=-360, le=360
    )
    field_deg: float = setting(16.0, "The side of the square field.", gt=0, le=160)
    field: Region = setting("full", "The part of it that is shown.", label="Field")
    gap_deg: float = setting(1.0, "From the fixation point to a half field's edge.", ge=0, le=80)
    centre_deg: float = setting(
        8.0, "The diameter of the centre, or the ring's hole.", gt=0, le=160
    )
    contrast: float = setting(
        1.0, "Michelson contrast; for a flash, the share of full white.", gt=0, le=1
    )
    duration_ms: float | None = setting(
        None, "How long a flash or an onset stays, in place of the pattern's time.", gt=0
    )
    jitter_ms: float = setting(0.0, "Intervals vary evenly by this much either way.", ge=0)
    seed: int = setting(0, "For the jitter and the order of conditions.", ge=0)
    fixation_deg: float = setting(0.4, "The width of the red cross; 0 for none.", ge=0, le=10)
    fixation: Fixation = setting(
        "cross",
        "Pictures take turns to hold a child's eye. They never change with a stimulus.",
        "--fixation KIND",
        "Fixation",
    )
    picture_deg: float = setting(1.5, "The width of their disc.", ge=0.3, le=10)
    allow_fast_flicker: bool = setting(
        False,
        "Pass the photosensitivity limit, if that is safe.",
        "--allow-fast-flicker",
        "Fast flicker is safe",
    )
    conditions: tuple[ConditionSettings, ...] = setting(
        (), "Stimuli to interleave.", max_length=MOST_CONDITIONS
    )
    block: int = setting(10, "The most markers in a row that a condition has.", ge=1, le=10_000)
    settling_s: float = setting(
        1.0, "How long a new condition stands before it reverses.", ge=0, le=60
    )
    sectors: int = setting(60, "Of the multifocal dartboard: 36, 48 or 60.", "--sectors N")
    segment_s: int = setting(15, "How long the dartboard plays between rests.", ge=1, le=600)
    rest_s: float = setting(2.0, "How long it then stands still, for blinking.", ge=0, le=60)

    @property
    def by_code(self) -> dict[str, "StimulusSettings"]:
        """What each code shows."""
        shown = {each.name: self.model_copy(update=each.changes) for each in self.conditions}
        return shown or {self.pattern: self}

    @property
    def words(self) -> dict[str, str]:
        """What may set it apart from another, by the names of the settings."""
        return {
            "pattern": self.pattern,
            "field": self.field if self.field in ("centre", "ring") else f"{self.field} field",
            "check_deg": f"{self.check_deg:g}° checks",
            "texture": self.texture_text,
            "cycles_per_degree": f"{self.cpd:.3g} cpd" if not self.has_checks else "",
            "contrast": f"{self.contrast * 100:g}% contrast",
        }

    @property
    def texture_text(self) -> str:
        turned = f" at {self.orientation_deg:g}°" if self.orientation_deg else ""
        return ("checks" if self.texture == "checks" else f"{self.texture} grating") + turned

    @property
    def cpd(self) -> float:
        """The pattern's fundamental, however its size was given."""
        return self._sight("both").cpd

    def _sight(self, eye: Eye) -> Sight:
        return Sight(**self.model_dump(include=set(vars(Sight()))), eye=eye)

    def sights(self, eye: Eye | None) -> dict[str, Sight]:
        return {code: each._sight(eye or "both") for code, each in self.by_code.items()}

    @property
    def fills(self) -> tuple[Fill, ...]:
        return PATTERNS[self.pattern].fills

    @property
    def has_pattern(self) -> bool:
        return "checks" in self.fills

    @property
    def is_dartboard(self) -> bool:
        return self.pattern == dartboard.PATTERN

    @property
    def has_checks(self) -> bool:
        """Plain ones, which are upright and go by `check_deg`."""
        is_plain = not (self.cycles_per_degree or self.orientation_deg)
        return self.has_pattern and self.texture == "checks" and is_plain

    @property
    def shortest_interval_s(self) -> float:
        return 1 / self.rate_hz - self.jitter_ms / 1000

    @property
    def shortest_allowed_s(self) -> float:
        """Two reversals make one flash. The control shows no more than a reversal does."""
        if self.allow_fast_flicker:
            return 0.0
        return 1 / _MOST_FLASHES_HZ / (1 if PATTERNS[self.pattern].duration_s else 2)

    @property
    def duration_s(self) -> float | None:
        """How long the pattern stays; None if it stays until the next marker."""
        if not (usual_s := PATTERNS[self.pattern].duration_s):
            return None
        if self.duration_ms is not None:
            return self.duration_ms / 1000
        return min(usual_s, self.shortest_interval_s / 2)

    @field_validator("pattern")
    @classmethod
    def _is_a_pattern(cls, name: str) -> str:
        if name not in PATTERNS:
            raise ValueError(f"Choose from: {', '.join(PATTERNS)}")
        return name

    @model_validator(mode="after")
    def _check_dartboard(self) -> Self:
        if self.sectors not in (36, 48, 60):
            raise ValueError(f"A dartboard has 36, 48 or 60 sectors, not {self.sectors}")
        if self.is_dartboard and (self.conditions or self.field != "full" or self.jitter_ms):
            raise ValueError(
                "The dartboard shows the whole field, frame after frame. Leave out --checks, "
                "--fields, jitter_ms and all contrasts but one"
            )
        return self

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        interval_ms = 1000 / self.rate_hz
        if self.jitter_ms > interval_ms / 2:
            raise ValueError(
                f"A jitter_ms of {self.jitter_ms:g} is more than half of the {interval_ms:g} ms "
                "between markers. Lower jitter_ms or rate_hz"
            )
        if self.shortest_interval_s < self.shortest_allowed_s - 1e-9:
            remedy = "If" if self.is_dartboard else "Lower the rate or jitter_ms or, if"
            raise ValueError(
                f"'{self.pattern}' at up to {1 / self.shortest_interval_s:.3g} a second passes "
                f"the photosensitivity limit of three flashes (six reversals) a second. {remedy} "
                "it is safe for this subject, give --allow-fast-flicker (allow_fast_flicker = true)"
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
            if each.has_checks and each.check_deg > self.field_deg / 2:
                raise ValueError(
                    f"A field_deg of {self.field_deg:g} does not hold two checks of "
                    f"{each.check_deg:g}°. Both are in degrees (60 minutes of arc are 1): lower "
                    "check_deg or raise field_deg"
                )
            if each.has_pattern and not each.has_checks and each.cpd * self.field_deg < 1:
                raise ValueError(
                    f"A field_deg of {self.field_deg:g} does not hold one cycle of {each.cpd:.3g} "
                    "cpd. Choose a finer pattern, or raise field_deg"
                )
            if each.field in HALVES and 2 * self.gap_deg >= self.field_deg:
                raise ValueError("gap_deg leaves nothing of the half field. Lower it")
            if each.field in ("centre", "ring") and self.centre_deg >= self.field_deg:
                raise ValueError("centre_deg must be less than field_deg. Lower it")
        return self


class ScreenSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    number: int = setting(0, "Which screen.", ge=0)
    fullscreen: bool = setting(True, "With false, a window for demonstrations.")
    # The lower limits catch most values in centimetres or metres.
    width_mm: float = setting(520.0, "The picture's width, unless measured.", ge=100, le=20_000)
    distance_mm: float = setting(1000.0, "From the eye, unless measured.", ge=150, le=20_000)
    gamma: float = setting(2.2, "Luminance goes as the pixel value to this power.", ge=0.5, le=4)
    luminance: tuple[tuple[int, float], ...] = setting(
        (), "Pairs of a pixel value and its cd/m², in place of gamma.", max_length=256
    )
    luminance_measured: date | None = None
    #: What nobody has set or measured, and is only veplab's default.
    assumed: tuple[Assumable, ...] = ()
    patch_corner: Corner = setting("top-left", "Where the photodiode's patch is.")
    patch_mm: float = setting(15.0, "The side of that patch; 0 for none.", ge=0, le=200)

    @property
    def size_text(self) -> str:
        width, distance = (
            f"{getattr(self, name):g} mm{' (assumed)' if name in self.assumed else ''}"
            for name in ("width_mm", "distance_mm")
        )
        return f"{width} wide, at {distance}"

    def luminance_text(self, on: date | None = None) -> str:
        """Its range, and the age of that on the day given, or today."""
        if not self.luminance:
            return (
                f"not measured; gamma {self.gamma:g}{' assumed' if 'gamma' in self.assumed else ''}"
            )
        text = f"{self.luminance[0][1]:.3g} to {self.luminance[-1][1]:.4g} cd/m²"
        if not self.luminance_measured:
            return text
        days = ((on or date.today()) - self.luminance_measured).days
        return (
            f"{text}, measured {self.luminance_measured} ({days} day{'' if days == 1 else 's'} old)"
        )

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
