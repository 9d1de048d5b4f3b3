"""Triangle meshes, and what rays from a point inside them meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, KDTree

from analysis.errors import AnalysisError
from analysis.sphere_fit import unit


@dataclass(frozen=True)
class Mesh:
    """`vertices` (n, 3) in metres; `triangles` (m, 3) run anticlockwise as seen from outside."""

    vertices: np.ndarray
    triangles: np.ndarray

    def moved(self, affine: np.ndarray) -> "Mesh":
        return Mesh(transformed(self.vertices, affine), self.triangles)

    def area_vectors(self) -> np.ndarray:
        """Each vertex's outward normal, with its share of the area as length."""
        a, b, c = self.vertices[self.triangles].transpose(1, 0, 2)
        shares, corners = np.cross(b - a, c - a).repeat(3, axis=0) / 6, self.triangles.ravel()
        return np.column_stack(
            [np.bincount(corners, part, len(self.vertices)) for part in shares.T]
        )

    def area(self) -> float:
        a, b, c = self.vertices[self.triangles].transpose(1, 0, 2)
        return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)

    def normals(self) -> np.ndarray:
        vectors = self.area_vectors()
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)

    def neighbour_mean(self) -> sparse.csr_array:
        """The matrix that gives each vertex the mean of its neighbours' values."""
        one, other = edges_of(self.triangles).T
        rows, count = np.r_[one, other], len(self.vertices)
        shares = 1 / np.bincount(rows)[rows]
        return sparse.csr_array((shares, (rows, np.r_[other, one])), (count, count))

    def crossings(self, origin: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the ray from `origin` through each point leaves the mesh for the last time.

        Returns that triangle's three vertex numbers, and their barycentric weights.
        """
        corners = self.vertices[self.triangles] - origin
        usable = np.abs(np.linalg.det(corners)) > 1e-20  # Others lie edge-on to every ray.
        rays = points - origin
        rays[~rays.any(axis=1)] = (0, 0, 1)
        rays, corners = unit(rays), corners[usable]
        ray, triangle = _candidates(rays, unit(corners))
        weights = np.linalg.solve(corners[triangle].mT, rays[ray, :, None])[..., 0]
        # The weights' sum is the reciprocal of the crossing's distance.
        hits = np.flatnonzero(weights.min(axis=1) >= -1e-9)
        hits = hits[np.argsort(weights[hits].sum(axis=1), kind="stable")]
        met, first = np.unique(ray[hits], return_index=True)
        if len(met) < len(rays):
            raise AnalysisError(
                "A surface has a hole, or does not enclose the middle of the brain. "
                "Give closed surfaces, all in the same frame."
            )
        outermost = weights[hits[first]]
        numbers = self.triangles[usable][triangle[hits[first]]]
        return numbers, outermost / outermost.sum(axis=1, keepdims=True)

    def projected(self, origin: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The points, moved along their rays from `origin` onto the mesh."""
        corners, weights = self.crossings(origin, points)
        return np.einsum("nc,nci->ni", weights, self.vertices[corners])

    def reach(self, origin: np.ndarray, points: np.ndarray) -> np.ndarray:
        """How far the mesh is from `origin` in the direction of each point."""
        return np.linalg.norm(self.projected(origin, points) - origin, axis=1)

    def resampled(self, origin: np.ndarray, divisions: int) -> "Mesh":
        """The same shape with the vertices of a `unit_ball`, as seen from `origin`."""
        ball = unit_ball(divisions)
        return Mesh(self.projected(origin, origin + ball.vertices), ball.triangles)

    def middle(self) -> np.ndarray:
        """The surface's centre of gravity."""
        areas = np.linalg.norm(self.area_vectors(), axis=1)
        return np.average(self.vertices, axis=0, weights=areas)


@cache
def unit_ball(divisions: int) -> Mesh:
    """An icosahedron with each edge divided, blown up to radius 1: 10 divisions² + 2 vertices."""
    golden = (1 + np.sqrt(5)) / 2
    corners = np.array(
        [np.roll([0, a, b], turn) for a in (1, -1) for b in (golden, -golden) for turn in range(3)]
    )
    steps = range(divisions + 1)
    weights = np.array([(i, j, divisions - i - j) for i in steps for j in steps[: len(steps) - i]])
    points = (weights @ corners[ConvexHull(corners).simplices]).reshape(-1, 3)
    points = points[np.unique(points.round(6) + 0.0, axis=0, return_index=True)[1]]
    vertices = points / np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(vertices).simplices
    inward = np.linalg.det(vertices[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return Mesh(vertices, triangles)


def merged(meshes: Sequence[Mesh]) -> Mesh:
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    triangles = [mesh.triangles + start for mesh, start in zip(meshes, starts, strict=False)]
    return Mesh(np.vstack([mesh.vertices for mesh in meshes]), np.vstack(triangles))


def edges_of(triangles: np.ndarray) -> np.ndarray:
    """Each pair of joined vertices, once."""
    pairs = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
    base = pairs.max(initial=0) + 1
    codes = np.sort(pairs[:, 0] * base + pairs[:, 1])  # Many times quicker than np.unique.
    return np.column_stack(np.divmod(codes[np.diff(codes, prepend=-1) > 0], base))


def transformed(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return points @ affine[:3, :3].T + affine[:3, 3]


def _candidates(rays: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each ray and triangle that lie close enough to cross. All are given as unit vectors."""
    middles = unit(corners.sum(axis=1))
    reach = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1) + 1e-9
    near = KDTree(rays).query_ball_point(middles, reach, return_sorted=False)
    ray = np.fromiter(chain.from_iterable(near), int)
    return ray, np.arange(len(near)).repeat(list(map(len, near)))
