"""Where currents may flow: a regular grid, or the cortex."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from analysis.errors import AnalysisError
from analysis.head_models.mesh import Mesh, edges_of, merged, transformed

_LONGEST_REACH = 0.16  # From the centre of any brain to its edge.
_MOST_VERTICES = 12_000  # For each hemisphere. A finer cortex is thinned.
_PATCH = 0.004


@dataclass(frozen=True)
class Grid:
    """Points (n, 3) of a cubic lattice, whose directions are the columns of `axes`.

    `numbers` are their vertices in the MNE source space that they came from, if any.
    """

    positions: np.ndarray
    spacing: float
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    numbers: np.ndarray | None = None

    def edges(self) -> np.ndarray:
        """Each pair of direct neighbours, once."""
        return KDTree(self.positions).query_pairs(1.05 * self.spacing, output_type="ndarray")


@dataclass(frozen=True)
class Cortex:
    """Both hemispheres, left first. `numbers` are the points' vertices in the full surfaces."""

    positions: np.ndarray
    triangles: np.ndarray
    normals: np.ndarray
    areas: np.ndarray
    numbers: tuple[np.ndarray, np.ndarray]

    @property
    def spacing(self) -> float:
        return float(np.sqrt(self.areas.mean()))

    def edges(self) -> np.ndarray:
        """Each pair of direct neighbours, once."""
        return edges_of(self.triangles)

    def halves(self) -> tuple[Mesh, Mesh]:
        count = len(self.numbers[0])
        on_left = self.triangles[:, 0] < count
        return (
            Mesh(self.positions[:count], self.triangles[on_left]),
            Mesh(self.positions[count:], self.triangles[~on_left] - count),
        )

    def only(self, kept: np.ndarray) -> "Cortex":
        """Without the points where `kept` is false, and without their triangles."""
        triangles = (np.cumsum(kept) - 1)[self.triangles[kept[self.triangles].all(axis=1)]]
        left, right = np.split(kept, [len(self.numbers[0])])
        numbers = self.numbers[0][left], self.numbers[1][right]
        return Cortex(
            self.positions[kept], triangles, self.normals[kept], self.areas[kept], numbers
        )

    def moved(self, affine: np.ndarray) -> "Cortex":
        """By an affine that keeps angles."""
        scale = np.cbrt(np.linalg.det(affine[:3, :3]))
        return Cortex(
            transformed(self.positions, affine),
            self.triangles,
            self.normals @ affine[:3, :3].T / scale,
            self.areas * scale**2,
            self.numbers,
        )


SourceSpace = Grid | Cortex


def regular_grid(
    centre: np.ndarray, spacing: float, confine: Callable[[np.ndarray], np.ndarray]
) -> Grid:
    """The points of a lattice through `centre` that `confine` leaves in place."""
    ends = confine(centre + _LONGEST_REACH * np.vstack([np.eye(3), -np.eye(3)]))
    reach = 1.25 * np.linalg.norm(ends - centre, axis=1).max()
    steps = np.arange(-int(reach / spacing), int(reach / spacing) + 1) * spacing
    offsets = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    points = centre + offsets[np.linalg.norm(offsets, axis=1) <= reach]
    points = points[np.linalg.norm(confine(points) - points, axis=1) < 1e-9]
    if len(points) < 8:
        raise AnalysisError(
            f"A grid of {spacing * 1e3:g} mm has {len(points)} points in the brain. Make it finer."
        )
    return Grid(points, spacing)


def cortex(left: Mesh, right: Mesh) -> Cortex:
    """Sources at the vertices of two hemispheres or, if those are fine, one in each 4 mm patch."""
    return joined([_hemisphere(left), _hemisphere(right)])


@dataclass(frozen=True)
class Hemisphere:
    """The vertices that carry a source, with their normals and numbers in the full surface."""

    mesh: Mesh
    normals: np.ndarray
    numbers: np.ndarray


def joined(hemispheres: Sequence[Hemisphere]) -> Cortex:
    left, right = hemispheres
    mesh = merged([left.mesh, right.mesh])
    normals = np.vstack([left.normals, right.normals])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    areas = np.linalg.norm(mesh.area_vectors(), axis=1)
    return Cortex(mesh.vertices, mesh.triangles, normals, areas, (left.numbers, right.numbers))


def _hemisphere(mesh: Mesh) -> Hemisphere:
    if len(mesh.vertices) <= _MOST_VERTICES:
        return Hemisphere(mesh, mesh.area_vectors(), np.arange(len(mesh.vertices)))
    return thinned(mesh, _PATCH)


def thinned(mesh: Mesh, width: float) -> Hemisphere:
    """One vertex for each patch of about that width, with the patch's mean normal."""
    count, patch = len(mesh.vertices), _patches(mesh, width)
    sizes = np.bincount(patch)
    membership = sparse.csr_array((np.ones(count), (patch, np.arange(count))))
    middles = membership @ mesh.vertices / sizes[:, None]
    off_middle = np.linalg.norm(mesh.vertices - middles[patch], axis=1)
    delegates = np.lexsort((off_middle, patch))[np.cumsum(sizes) - sizes]
    order = np.argsort(delegates)  # MNE wants rising vertex numbers.
    triangles = np.argsort(order)[patch[mesh.triangles]]
    triangles = triangles[np.all(triangles != np.roll(triangles, 1, axis=1), axis=1)]
    normals = (membership @ mesh.area_vectors())[order]
    return Hemisphere(Mesh(mesh.vertices[delegates[order]], triangles), normals, delegates[order])


def _patches(mesh: Mesh, width: float) -> np.ndarray:
    """Number the connected pieces of surface in each cube, so that a sulcus keeps both banks."""
    cubes = np.floor(mesh.vertices / width)
    one, other = edges_of(mesh.triangles).T
    inside = np.all(cubes[one] == cubes[other], axis=1)
    links = (np.ones(inside.sum()), (one[inside], other[inside]))
    return connected_components(sparse.csr_array(links, shape=(len(cubes),) * 2), directed=False)[1]
