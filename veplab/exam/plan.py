"""Which runs an exam consists of, and in what order."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from daq.refusals import Strict
from veplab.options import ONE_OR_MORE
from veplab.presets import load_settings
from veplab.settings import Eye, Settings

#: Within how much a quick exam knows each eye's main peak, and the delay between the eyes.
QUICK_MS = (4.0, 3.0)
#: These belong to the whole exam.
_NOT_FOR_A_STEP = ("subject", "person", "rig", "device", "markers", "lsl_out")
_PREPARATIONS = {
    "right": "Cover the LEFT eye.",
    "left": "Cover the RIGHT eye.",
    "both": "Leave BOTH eyes open.",
}


@dataclass(frozen=True)
class Step:
    """One run of the plan. A flash has no check size, and a plan's file gives it in `changes`."""

    eye: Eye
    check_deg: float | None
    replicate: int
    label: str = ""
    #: To the exam's settings.
    changes: Mapping[str, Any] = field(default_factory=dict, hash=False)
    #: How many the plan has of its kind.
    replicates: int = field(default=1, compare=False)

    @property
    def name(self) -> str:
        """For folders and --repeat. The check size is in minutes of arc, as in a BIDS export."""
        size = f"-{self.check_deg * 60:.4g}min" if self.check_deg else ""
        return f"{self.eye}{self.label and f'-{self.label}'}{size}-{self.replicate}"

    @property
    def description(self) -> str:
        what = describe_size(self.check_deg) if self.check_deg else self.label
        parts = (describe_eye(self.eye).lower(), what, f"replicate {self.replicate}")
        return ", ".join(filter(None, parts))

    @property
    def preparation(self) -> str:
        return _PREPARATIONS[self.eye]

    def settings(self, base: Settings) -> Settings:
        own = {"eye": self.eye, "stimulus.check_deg": self.check_deg}
        settings = load_settings(None, {**self.changes, **own}, base)
        if settings.stop.precision_ms:
            return load_settings(None, {"stop.replicates": self.replicates}, settings)
        return settings


class Listed(BaseModel):
    """A step of a plan's file. Whatever else it holds is settings."""

    model_config = ConfigDict(extra="allow", frozen=True)

    name: str = ""
    #: None is as in the plan.
    eye: Annotated[tuple[Eye, ...] | None, ONE_OR_MORE] = None
    replicates: int | None = Field(None, ge=1, le=20)

    @model_validator(mode="after")
    def _is_for_one_run(self) -> Self:
        if not re.fullmatch(r"[\w.+-]{0,40}", self.name):
            raise ValueError(
                f"The name '{self.name}' goes into folders' names. Use up to 40 letters, digits "
                "and hyphens, with no spaces"
            )
        for name in set(self.model_extra or ()).intersection(_NOT_FOR_A_STEP):
            raise ValueError(f"'{name}' holds for the whole exam. Give it with --config")
        return self


class Plan(Strict):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    eyes: tuple[Eye, ...] = ("right", "left")
    #: Empty for a pattern without checks.
    checks_deg: tuple[Annotated[float, Field(gt=0)], ...] = (1.0, 0.25)
    replicates: int = Field(2, ge=1, le=20)
    rest_s: float = Field(30.0, ge=0, le=3600)
    #: In place of `checks_deg`.
    listed: tuple[Listed, ...] = Field((), alias="steps", max_length=100)

    @property
    def steps(self) -> list[Step]:
        """In the order listed, or else eye by eye, so that the patch is moved once."""
        if not self.listed:
            return [
                Step(eye, size, replicate, replicates=self.replicates)
                for eye in self.eyes
                for size in self.checks_deg or (None,)
                for replicate in range(1, self.replicates + 1)
            ]
        return [
            Step(eye, None, replicate, each.name or f"step{number}", each.model_extra or {}, count)
            for number, each in enumerate(self.listed, 1)
            for count in [each.replicates or self.replicates]
            for eye in each.eye or self.eyes
            for replicate in range(1, count + 1)
        ]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for name, count in Counter(step.name.casefold() for step in self.steps).items():
            if count > 1 and self.listed:
                raise ValueError(f"{count} runs would be named {name}. Give each step its own name")
            if count > 1:
                raise ValueError(
                    "Give each eye and each check size once; --replicates repeats them"
                )
        return self


def describe_eye(eye: Eye) -> str:
    return "Both eyes" if eye == "both" else f"{eye.capitalize()} eye"


def describe_size(check_deg: float | None) -> str:
    return f"{check_deg:g}° checks" if check_deg else "No checks"


def describe_stimulus(check_deg: float | None, variant: str) -> str:
    """Empty for the plain flash."""
    return ", ".join(filter(None, [describe_size(check_deg) if check_deg else "", variant]))


def describe_group(eye: Eye, check_deg: float | None, variant: str) -> str:
    return ", ".join(filter(None, [describe_eye(eye), describe_stimulus(check_deg, variant)]))
