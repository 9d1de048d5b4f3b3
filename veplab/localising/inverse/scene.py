"""The head that results are drawn on: the person's own, or else the template."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from analysis.electrodes import Electrodes
from analysis.errors import AnalysisError
from analysis.head_models.electrode_fit import first_pose, template_sites
from analysis.head_models.mesh import Mesh, merged, transformed
from analysis.head_models.sources import Cortex, thinned
from analysis.head_models.subject import read_subject
from analysis.mri import atlas
from analysis.mri.subject_folder import read_image
from analysis.mri.volume import Volume
from analysis.scalp_map import interpolation_matrix, opacity
from analysis.sphere_fit import even_directions, fit_sphere, unit
from veplab.localising.average import Average
from veplab.localising.inverse.model import Model

_NEAR, _FAR = 0.05, 0.062  # From the nearest electrode: where the veil begins, and is whole.
_MOST_VERTICES = 30_000
_TEMPLATE = "Drawn on the template, not on this person's head."


@dataclass(frozen=True)
class Scene:
    """All in one upright frame, into which `placing` takes the model's head frame."""

    model: Model
    label: str
    image: Volume
    hemispheres: tuple[Mesh, ...]
    scalp: Mesh
    placing: np.ndarray

    @cached_property
    def cortex(self) -> Mesh:
        return merged(self.hemispheres)

    @cached_property
    def middle(self) -> np.ndarray:
        return (self.cortex.vertices.min(axis=0) + self.cortex.vertices.max(axis=0)) / 2

    @cached_property
    def electrodes(self) -> np.ndarray:
        return self.scalp.projected(self.middle, self.placed(self.model.electrodes))

    @property
    def scale(self) -> float:
        return float(np.cbrt(np.linalg.det(self.placing[:3, :3])))

    def placed(self, points: np.ndarray) -> np.ndarray:
        return transformed(points, self.placing)

    def veil(self, points: np.ndarray) -> np.ndarray:
        """From 0 near an electrode to 1 far from all, where a current is hardly measured."""
        gaps = KDTree(self.electrodes).query(points)[0]
        return np.clip((gaps - _NEAR) / (_FAR - _NEAR), 0, 1)

    def from_sources(self, points: np.ndarray) -> sparse.csr_array:
        """The matrix that takes one value for each source to the points (n, 3)."""
        sources = self.model.sources
        count, reach = (1, 1.5) if isinstance(sources, Cortex) else (8, 1.0)
        reach *= sources.spacing
        wanted = transformed(points, np.linalg.inv(self.placing))
        gaps, nearest = self._tree.query(wanted, range(1, count + 1), distance_upper_bound=reach)
        weights = np.maximum(1 - gaps / reach, 0)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 0.2)
        places = np.arange(len(points)).repeat(count), nearest.ravel() % len(sources.positions)
        return sparse.csr_array((weights.ravel(), places), (len(points), len(sources.positions)))

    @cached_property
    def over_scalp(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix from the electrodes to the scalp's vertices, and how solid each is drawn."""
        worn, targets = unit(self.electrodes - self.middle), unit(self.scalp.vertices - self.middle)
        return interpolation_matrix(worn, targets), (opacity(worn, targets) - 0.15) / 0.85

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.model.sources.positions)


def scene_of(model: Model, average: Average) -> Scene:
    anatomy, count = model.anatomy, len(model.electrodes)
    caveat = f" {count} electrodes cannot tell a source's depth." * (
        average.coverage.grade == "sparse"
    )
    lacking = ""
    if anatomy and anatomy.folder:
        try:
            return _own(model, caveat)
        except AnalysisError:
            lacking = " The subject's folder lacks an image, a scalp or a cortex."
    if anatomy and not anatomy.folder:
        placing, label = np.linalg.inv(anatomy.to_head), _TEMPLATE
    else:
        names = [average.electrodes.names[row] for row in model.rows]
        placing = _onto_template(
            Electrodes(tuple(names), model.electrodes, fit_sphere(model.electrodes))
        )
        origin = "a sphere" if "-shell sphere" in model.description else "another head model"
        label = f"Computed in {origin} and stretched on to the template, not this person's head."
    if isinstance(model.sources, Cortex):
        hemispheres = tuple(mesh.moved(placing) for mesh in model.sources.halves())
    else:
        pairs = zip(atlas.hemispheres("white"), atlas.hemispheres("pial"), strict=True)
        hemispheres = tuple(
            Mesh(0.3 * a.vertices + 0.7 * b.vertices, a.triangles) for a, b in pairs
        )
    return Scene(
        model, label + lacking + caveat, atlas.image(), hemispheres, atlas.scalp(), placing
    )


def _own(model: Model, caveat: str) -> Scene:
    assert model.anatomy and model.anatomy.folder
    folder, to_head = model.anatomy.folder, model.anatomy.to_head
    image = read_image(folder).moved(to_head)
    whole = read_subject(folder, to_head, layers=True, cortex=True)
    hemispheres = tuple(drawable(mesh).moved(to_head) for mesh in whole.hemispheres)
    label = f"Drawn on the MRI of {whole.subject}.{caveat}"
    return Scene(
        model, label, image, hemispheres, drawable(whole.layers[2]).moved(to_head), np.eye(4)
    )


def drawable(mesh: Mesh) -> Mesh:
    """No finer than a picture shows."""
    return thinned(mesh, 0.002).mesh if len(mesh.vertices) > _MOST_VERTICES else mesh


def _onto_template(electrodes: Electrodes) -> np.ndarray:
    """The affine that lays the electrodes, and the upper half of their sphere, on its scalp."""
    scalp, sphere = atlas.scalp().moved(atlas.to_head()), electrodes.sphere
    sites = template_sites(electrodes)
    pose = first_pose(electrodes, sites, scalp)
    points = np.vstack(
        [electrodes.positions, sphere.centre + sphere.radius * even_directions(100)[:55]]
    )
    targets = scalp.projected(transformed(sphere.centre, pose), transformed(points, pose))
    affine = np.eye(4)
    affine[:3] = np.linalg.lstsq(np.c_[points, np.ones(len(points))], targets)[0].T
    return np.linalg.inv(atlas.to_head()) @ affine
