"""Which runs an exam consists of, and in what order."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from daq.files.toml import Strict
from veplab.settings import Eye, Settings, load_settings

_PREPARATIONS = {
    "right": "Cover the LEFT eye.",
    "left": "Cover the RIGHT eye.",
    "both": "Leave BOTH eyes open.",
}


@dataclass(frozen=True)
class Step:
    """One run of the plan. A flash has no check size."""

    eye: Eye
    check_deg: float | None
    replicate: int

    @property
    def name(self) -> str:
        """For folders and --repeat. The check size is in minutes of arc, as in a BIDS export."""
        size = f"-{self.check_deg * 60:.4g}min" if self.check_deg else ""
        return f"{self.eye}{size}-{self.replicate}"

    @property
    def description(self) -> str:
        size = f", {describe_size(self.check_deg)}" if self.check_deg else ""
        return f"{describe_eye(self.eye).lower()}{size}, replicate {self.replicate}"

    @property
    def preparation(self) -> str:
        return _PREPARATIONS[self.eye]

    def settings(self, base: Settings) -> Settings:
        return load_settings(None, {"eye": self.eye, "stimulus.check_deg": self.check_deg}, base)


class Plan(Strict):
    eyes: tuple[Eye, ...] = ("right", "left")
    #: Empty for a pattern without checks.
    checks_deg: tuple[Annotated[float, Field(gt=0)], ...] = (1.0, 0.25)
    replicates: int = Field(2, ge=1, le=20)
    rest_s: float = Field(30.0, ge=0, le=3600)

    @property
    def sizes(self) -> tuple[float | None, ...]:
        return self.checks_deg or (None,)

    @property
    def steps(self) -> list[Step]:
        """Eye by eye, so that the patch is moved once."""
        return [
            Step(eye, size, replicate)
            for eye in self.eyes
            for size in self.sizes
            for replicate in range(1, self.replicates + 1)
        ]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({step.name for step in self.steps}) < len(self.steps):
            raise ValueError("Give each eye and each check size once; --replicates repeats them")
        return self


def describe_eye(eye: Eye) -> str:
    return "Both eyes" if eye == "both" else f"{eye.capitalize()} eye"


def describe_size(check_deg: float | None) -> str:
    return f"{check_deg:g}° checks" if check_deg else "No checks"
