"""A head's surfaces and their place among the electrodes, and the template's."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from analysis.errors import AnalysisError
from analysis.head_models.mesh import Mesh, transformed
from analysis.head_models.surface_files import read_surface
from analysis.mri import atlas

_WORN = 0.006  # Electrodes this near the scalp, on average, were placed on this very head.
_FURTHEST = 0.02
_DIVISIONS = 14
_THICKEST_SKULL = 0.006


@dataclass(frozen=True)
class Anatomy:
    """Surfaces in the MRI's frame.

    `layers` are inner skull, outer skull and scalp, and `hemispheres` left and right; either may
    be empty. The affines take the surfaces to the head frame, and to the MRI's NIfTI coordinates.
    """

    subject: str
    layers: tuple[Mesh, ...]
    hemispheres: tuple[Mesh, ...]
    to_head: np.ndarray
    to_scanner: np.ndarray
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


def template(electrodes: np.ndarray, *, with_cortex: bool = False) -> Anatomy:
    """FreeSurfer's average head as MNE ships it, moved and scaled if the electrodes need that."""
    inner = read_surface(atlas.FSAVERAGE / "fsaverage-inner_skull-bem.fif").mesh
    centre = inner.middle()
    inner = inner.resampled(centre, _DIVISIONS)
    scalp = atlas.scalp().resampled(centre, _DIVISIONS)
    anatomy = Anatomy(
        "fsaverage",
        (inner, _outer_skull(inner, scalp), scalp),
        atlas.hemispheres("white") if with_cortex else (),
        atlas.to_head(),
        np.eye(4),
    )
    if np.abs(anatomy.scalp_gaps(electrodes)).mean() <= _WORN:
        return anatomy
    return _fitted(anatomy, electrodes)


def _outer_skull(inner: Mesh, scalp: Mesh) -> Mesh:
    """MNE ships none. It is put 6 mm out, or halfway to the scalp where that is nearer."""
    gaps = scalp.vertices - inner.vertices
    share = np.minimum(0.5, _THICKEST_SKULL / np.linalg.norm(gaps, axis=1, keepdims=True))
    return Mesh(inner.vertices + share * gaps, inner.triangles)


def _fitted(anatomy: Anatomy, electrodes: np.ndarray) -> Anatomy:
    centre = transformed(anatomy.layers[0].middle(), anatomy.to_head)

    def placed(change: np.ndarray) -> Anatomy:
        scale = np.exp(change[3])
        affine = np.diag([scale, scale, scale, 1])
        affine[:3, 3] = change[:3] + (1 - scale) * centre
        return replace(anatomy, to_head=affine @ anatomy.to_head)

    def misfit(change: np.ndarray) -> np.ndarray:
        # The second part holds the head where a few electrodes on one side leave it free.
        return np.r_[placed(change).scalp_gaps(electrodes), change * (0.2, 0.2, 0.2, 0.1)]

    return placed(least_squares(misfit, np.zeros(4), x_scale=(1, 1, 1, 10), ftol=1e-4).x)
