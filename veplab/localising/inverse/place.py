"""A position as results state it: in each frame, with its uncertainty and its region's name."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analysis.head_models.mesh import transformed
from analysis.inverse.posterior import Cloud
from analysis.mri import regions
from veplab.localising.inverse.model import Model

MEANING = (
    "The uncertainty is a 95% radius for the noise, the electrodes' places and the head model "
    "together. It holds for one small source or a mirrored pair; a wide source looks deeper than "
    "it is. The region is the finest that holds 90% of the places where the source may lie."
)


@dataclass(frozen=True)
class Place:
    """`position` is in the model's head frame, in metres."""

    model: Model
    position: np.ndarray
    cloud: Cloud

    @cached_property
    def radius(self) -> float:
        return self.cloud.radius(self.position)

    @cached_property
    def region(self) -> str:
        to_mni = self.model.to_mni
        return regions.region(to_mni(self.position), to_mni(self.cloud.places(self.position)))

    @property
    def mni_text(self) -> str:
        return mni_text(self.model, self.position)

    @property
    def cells(self) -> list[str]:
        """For a table: the region, the MNI coordinates and the uncertainty."""
        return [self.region, self.mni_text, f"{self.radius * 1e3:.0f}"]

    @property
    def phrase(self) -> str:
        return f"MNI ({self.mni_text}) ± {self.radius * 1e3:.0f} mm ({self.region})"

    def values(self, name: str) -> dict[str, Any]:
        return {
            **coordinates(self.model, name, self.position),
            "uncertainty_mm": millimetres(self.radius),
            "region": self.region,
        }


def coordinates(model: Model, name: str, position: np.ndarray) -> dict[str, Any]:
    """In the head frame, in the image of the anatomy if there is one, and in MNI space."""
    return {
        f"{name}_mm": millimetres(position),
        f"{name}_mri_mm": model.anatomy and millimetres(transformed(position, model.to_nifti)),
        f"{name}_mni_mm": millimetres(model.to_mni(position)),
    }


def millimetres(metres: np.ndarray | float) -> Any:
    return (np.round(np.multiply(metres, 1e3), 2) + 0.0).tolist()


def mni_text(model: Model, position: np.ndarray) -> str:
    return ", ".join(str(round(value)) for value in model.to_mni(position) * 1e3)
