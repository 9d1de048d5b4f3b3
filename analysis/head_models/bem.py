"""Three layers of boundary elements. MNE solves them; the electrodes' rows are kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from analysis.errors import AnalysisError
from analysis.head_models.cache import Cache, cached
from analysis.head_models.conductors import within
from analysis.head_models.mesh import Mesh, transformed

# The error falls as one over the number of vertices. Extrapolating from 492 and 1,002 for each
# layer leaves a third of it, which one solution would need gigabytes to do.
_DIVISIONS = np.array([7, 10])
_SHARES = _DIVISIONS**2 * (-1, 1) / np.diff(_DIVISIONS**2)
#: Of brain, skull and scalp, in S/m. They are MNE's, and lie amid the published values.
CONDUCTIVITIES = (0.3, 0.006, 0.3)
_CLEARANCE = 0.005  # Closer to the inner skull than this, the elements are too coarse.
_LAYER_IDS = (
    FIFF.FIFFV_BEM_SURF_ID_BRAIN,
    FIFF.FIFFV_BEM_SURF_ID_SKULL,
    FIFF.FIFFV_BEM_SURF_ID_HEAD,
)
_SOURCES_PER_BLOCK = 64


@dataclass(frozen=True)
class BoundaryElementHead:
    """`transfer` (electrodes, nodes) turns potentials in an infinite medium into the scalp's."""

    transfer: np.ndarray
    nodes: np.ndarray
    inner_skull: Mesh
    centre: np.ndarray

    def lead_field(self, sources: np.ndarray) -> np.ndarray:
        """The sum over nodes of transfer * (node - source) / distance³, as two products."""
        nodes, sources = self.nodes - self.centre, sources - self.centre
        field = np.empty((len(self.transfer), len(sources), 3))
        for start in range(0, len(sources), _SOURCES_PER_BLOCK):
            block = slice(start, start + _SOURCES_PER_BLOCK)
            squares = cdist(nodes, sources[block], "sqeuclidean")
            sums = self._moments @ (1 / (squares * np.sqrt(squares)))
            plain, *by_axis = sums.reshape(4, len(self.transfer), -1)
            field[:, block] = np.stack(by_axis, axis=2) - plain[..., None] * sources[block]
        return field

    @cached_property
    def _moments(self) -> np.ndarray:
        """The transfer, and below it the transfer times the nodes' x, y and z."""
        factors = (1, *(self.nodes - self.centre).T)
        return np.vstack([self.transfer * factor for factor in factors])

    def confine(self, points: np.ndarray) -> np.ndarray:
        return within(points, self.centre, self.inner_skull.reach(self.centre, points) - _CLEARANCE)

    def ingredients(self) -> tuple[ArrayLike, ...]:
        return ("boundary elements", self.transfer, self.nodes)


def boundary_element_head(
    layers: Sequence[Mesh],
    conductivities: Sequence[float],
    electrodes: np.ndarray,
    to_head: np.ndarray,
    cache: Cache | None = None,
) -> BoundaryElementHead:
    """Solve the inner skull, outer skull and scalp, and put the electrodes on the scalp.

    `to_head` moves, turns and evenly scales the layers into the electrodes' frame. The solution
    does not depend on it, so one cached solution serves every montage.
    """
    if len(conductivities) != 3 or not all(0 < value < np.inf for value in conductivities):
        raise AnalysisError(
            "Boundary elements need three positive conductivities: brain, skull and scalp."
        )
    centre = layers[0].middle()
    placed_centre = transformed(centre, to_head)
    transfer, nodes = [], []
    for divisions, share in zip(_DIVISIONS, _SHARES, strict=True):
        meshes = [layer.resampled(centre, divisions) for layer in layers]
        _check_nesting(meshes, centre)
        ingredients: list[ArrayLike] = ["scalp rows", conductivities, [m.vertices for m in meshes]]
        scalp_rows = cached(cache, ingredients, partial(_solve, meshes, conductivities))
        inner, outer, scalp = (mesh.moved(to_head) for mesh in meshes)
        corners, weights = scalp.crossings(placed_centre, electrodes)
        transfer.append(share * np.einsum("ec,ecn->en", weights, scalp_rows[corners]))
        nodes += [scalp.vertices, outer.vertices, inner.vertices]
    return BoundaryElementHead(np.hstack(transfer), np.vstack(nodes), inner, placed_centre)


def _check_nesting(meshes: Sequence[Mesh], centre: np.ndarray) -> None:
    names = ("inner skull", "outer skull", "scalp")
    radii = [np.linalg.norm(mesh.vertices - centre, axis=1) for mesh in meshes]
    for layer in (0, 1):
        gaps = radii[layer + 1] - radii[layer]
        if gaps.min() <= 0:
            raise AnalysisError(
                f"The {names[layer]} pierces the {names[layer + 1]} by {-gaps.min() * 1e3:.1f} mm. "
                "Check that each file holds the surface that it is named for, and mend the overlap."
            )


def _solve(meshes: Sequence[Mesh], conductivities: Sequence[float]) -> np.ndarray:
    """The scalp's rows of the solution. MNE orders the layers from the outside in."""
    surfaces = [
        {
            "id": layer,
            "sigma": sigma,
            "rr": mesh.vertices,
            "tris": mesh.triangles,
            "np": len(mesh.vertices),
            "ntri": len(mesh.triangles),
            "coord_frame": FIFF.FIFFV_COORD_MRI,
        }
        for layer, sigma, mesh in zip(_LAYER_IDS, conductivities, meshes, strict=True)
    ][::-1]
    solved = mne.make_bem_solution(surfaces, verbose="error")
    size = len(meshes[0].vertices)
    return solved["solution"][:size] * np.repeat(solved["source_mult"], size) / (4 * np.pi)
