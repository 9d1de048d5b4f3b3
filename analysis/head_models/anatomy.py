"""A head's surfaces and their place among the electrodes, and the template's."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from analysis.errors import AnalysisError
from analysis.head_models.mesh import Mesh, transformed
from analysis.head_models.surface_files import read_surface
from analysis.mri import atlas

_FURTHEST = 0.02
_DIVISIONS = 14
_THICKEST_SKULL = 0.006


@dataclass(frozen=True)
class Anatomy:
    """Surfaces in the MRI's frame.

    `layers` are inner skull, outer skull and scalp, and `hemispheres` left and right; either may
    be empty. The affines take the surfaces to the head frame, to the MRI's NIfTI coordinates and,
    where that is known, to MNI space.
    """

    subject: str
    layers: tuple[Mesh, ...]
    hemispheres: tuple[Mesh, ...]
    to_head: np.ndarray
    to_scanner: np.ndarray
    to_mni: np.ndarray | None = None
    #: Where a person's files lie. The template has none.
    folder: Path | None = None

    def scalp_gaps(self, electrodes: np.ndarray) -> np.ndarray:
        """How far each electrode lies above the scalp."""
        centre = transformed(self.layers[0].middle(), self.to_head)
        scalp = self.layers[2].moved(self.to_head)
        return np.linalg.norm(electrodes - centre, axis=1) - scalp.reach(centre, electrodes)

    def check_fit(self, electrodes: np.ndarray) -> None:
        if self.layers and (gap := np.abs(self.scalp_gaps(electrodes)).mean()) > _FURTHEST:
            raise AnalysisError(
                f"The electrodes lie {gap * 1e3:.0f} mm from the scalp on average. "
                "Check that the transform belongs to these surfaces and these electrodes."
            )


@cache
def template() -> Anatomy:
    """FreeSurfer's average head, as MNE and nilearn ship it."""
    inner = read_surface(atlas.FSAVERAGE / "fsaverage-inner_skull-bem.fif").mesh
    centre = inner.middle()
    inner = inner.resampled(centre, _DIVISIONS)
    scalp = atlas.scalp().resampled(centre, _DIVISIONS)
    layers = (inner, _outer_skull(inner, scalp), scalp)
    same = np.eye(4)
    return Anatomy("fsaverage", layers, atlas.hemispheres("white"), atlas.to_head(), same, same)


def _outer_skull(inner: Mesh, scalp: Mesh) -> Mesh:
    """MNE ships none. It is put 6 mm out, or halfway to the scalp where that is nearer."""
    gaps = scalp.vertices - inner.vertices
    share = np.minimum(0.5, _THICKEST_SKULL / np.linalg.norm(gaps, axis=1, keepdims=True))
    return Mesh(inner.vertices + share * gaps, inner.triangles)
