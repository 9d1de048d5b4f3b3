"""The head that results are drawn on: the person's own, or else the template."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from analysis.errors import AnalysisError
from analysis.head_models.mesh import Mesh, merged
from analysis.head_models.onto_template import Placing
from analysis.head_models.sources import Cortex, thinned
from analysis.head_models.subject import read_subject
from analysis.mri import atlas
from analysis.mri.subject_folder import read_image
from analysis.mri.volume import Volume
from analysis.scalp_map import interpolation_matrix, opacity
from analysis.sphere_fit import unit
from veplab.localising.average import Average
from veplab.localising.inverse.model import Model
from veplab.report.anatomical import relief

_NEAR, _FAR = 0.05, 0.062  # From the nearest electrode: where coverage fades, and is gone.
_MOST_VERTICES = 30_000
_MIDDLE = np.array([0, -0.017, 0.012])  # Of the template's cortex.


@dataclass(frozen=True)
class HeadScene:
    """All in one upright frame, into which `placed` takes points of the model's head frame."""

    model: Model
    label: str
    image: Volume
    hemispheres: tuple[Mesh, ...]
    scalp: Mesh
    middle: np.ndarray
    placed: Placing

    @cached_property
    def electrodes(self) -> np.ndarray:
        return self.scalp.projected(self.middle, self.placed(self.model.electrodes))

    @cached_property
    def cortex(self) -> Mesh:
        return merged(self.hemispheres)

    @cached_property
    def shading(self) -> tuple[np.ndarray, np.ndarray]:
        """For each vertex of the cortex, its normal and its brightness."""
        return self.cortex.normals(), relief(self.cortex)[:, None]

    def uncovered(self, points: np.ndarray) -> np.ndarray:
        """From 0 near an electrode to 1 far from all, where a current is hardly measured."""
        gaps = KDTree(self.electrodes).query(points)[0]
        return np.clip((gaps - _NEAR) / (_FAR - _NEAR), 0, 1)

    def from_sources(self, points: np.ndarray) -> sparse.csr_array:
        """The matrix that takes one value for each source to the points (n, 3)."""
        sources = self.model.sources
        count, reach = (1, 1.5) if isinstance(sources, Cortex) else (8, 1.2)
        reach *= sources.spacing
        gaps, nearest = self._tree.query(points, range(1, count + 1), distance_upper_bound=reach)
        weights = np.maximum(1 - gaps / reach, 0) ** 2
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 0.05)
        places = np.arange(len(points)).repeat(count), nearest.ravel() % len(sources.positions)
        return sparse.csr_array((weights.ravel(), places), (len(points), len(sources.positions)))

    @cached_property
    def over_scalp(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix from the electrodes to the scalp's vertices, and how solid each is drawn."""
        sites, skin = unit(self.electrodes - self.middle), unit(self.scalp.vertices - self.middle)
        return interpolation_matrix(sites, skin), (opacity(sites, skin) - 0.15) / 0.85

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.placed(self.model.sources.positions))


def scene_of(model: Model, average: Average) -> HeadScene:
    anatomy = model.anatomy
    words = ["Computed in a sphere."] if model.spherical else []
    too_few = f"{len(model.electrodes)} electrodes cannot tell a source's depth."
    depth = [too_few] if average.coverage.grade == "sparse" else []
    if anatomy and anatomy.folder:
        try:
            label = " ".join([*words, f"Drawn on the MRI of {anatomy.subject}.", *depth])
            return _on_own_mri(model, label, anatomy.folder, anatomy.to_head)
        except AnalysisError:
            words.append("The subject's image, skin or cortex cannot be read.")
    placing, sources = model.to_mni, model.sources
    how = "Drawn on" if model.is_template else "Stretched on to"
    words.append(f"{how} the template, not this person's head.")
    has_surface = isinstance(sources, Cortex) and len(sources.triangles) > len(sources.positions)
    if isinstance(sources, Cortex) and has_surface and not model.is_template:
        hemispheres = tuple(
            Mesh(placing(m.vertices), m.triangles) for m in map(drawable, sources.halves())
        )
    else:
        pairs = zip(atlas.hemispheres("white"), atlas.hemispheres("pial"), strict=True)
        hemispheres = tuple(
            Mesh(0.3 * a.vertices + 0.7 * b.vertices, a.triangles) for a, b in pairs
        )
    label = " ".join(words + depth)
    return HeadScene(model, label, atlas.image(), hemispheres, atlas.scalp(), _MIDDLE, placing)


def _on_own_mri(model: Model, label: str, folder: Path, to_head: np.ndarray) -> HeadScene:
    image = read_image(folder).moved(to_head)
    whole = read_subject(folder, to_head, layers=True, cortex=True)
    skin, *hemispheres = (drawable(m).moved(to_head) for m in (whole.layers[2], *whole.hemispheres))
    points = merged(hemispheres).vertices
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return HeadScene(model, label, image, tuple(hemispheres), skin, middle, lambda points: points)


def drawable(mesh: Mesh) -> Mesh:
    """No finer than a picture shows."""
    return thinned(mesh, 0.002).mesh if len(mesh.vertices) > _MOST_VERTICES else mesh
