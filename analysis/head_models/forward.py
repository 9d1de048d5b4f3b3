"""A forward solution that MNE computed, as lead field, sources and conductor."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from analysis.errors import AnalysisError
from analysis.head_models.conductors import within
from analysis.head_models.mesh import Mesh
from analysis.head_models.sources import Grid, Hemisphere, SourceSpace, joined
from analysis.head_models.surface_files import reading

_NEIGHBOURS = 60


@dataclass(frozen=True)
class ForwardSolution:
    """`lead_field` is (channels, sources, 3), or (channels, sources, 1) along `normals`."""

    channels: tuple[str, ...]
    lead_field: np.ndarray
    sources: SourceSpace
    normals: np.ndarray | None
    to_head: np.ndarray
    subject: str | None


@dataclass(frozen=True)
class InterpolatedHead:
    """The lead field between the points of a grid, so that a dipole need not sit on one."""

    grid: Grid
    known: np.ndarray

    def lead_field(self, sources: np.ndarray) -> np.ndarray:
        return self._spline(sources / self.grid.spacing).transpose(1, 0, 2)

    def confine(self, points: np.ndarray) -> np.ndarray:
        nearest = self.grid.positions[self._tree.query(points)[1]]
        return within(points, nearest, self.grid.spacing * np.sqrt(3) / 2)

    def ingredients(self) -> tuple[ArrayLike, ...]:
        return ("interpolated", self.grid.positions, self.known)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.grid.positions)

    @cached_property
    def _spline(self) -> RBFInterpolator:
        points, values = self.grid.positions / self.grid.spacing, self.known.transpose(1, 0, 2)
        return RBFInterpolator(points, values, neighbors=_NEIGHBOURS, kernel="cubic")


def interpolated_head(grid: Grid, lead_field: np.ndarray) -> InterpolatedHead | None:
    """None where the points are too few, too flat or too uneven to interpolate between."""
    solid = len(grid.positions) >= _NEIGHBOURS and len(grid.edges()) > 2 * len(grid.positions)
    return InterpolatedHead(grid, lead_field) if solid and lead_field.shape[2] == 3 else None


def read_forward(path: Path) -> ForwardSolution:
    with reading(path, "a -fwd.fif file with EEG channels, saved by MNE"):
        forward = mne.pick_types_forward(mne.read_forward_solution(path), meg=False, eeg=True)
    spaces = forward["src"]
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD or spaces.kind == "mixed":
        raise AnalysisError(
            f"{path} mixes surface and volume sources, or is not in the head frame. "
            "Compute a forward solution for one source space, with mne.make_forward_solution."
        )
    channels, to_head = tuple(forward["sol"]["row_names"]), forward["mri_head_t"]["trans"]
    field = np.array(forward["sol"]["data"], float).reshape(len(channels), forward["nsource"], -1)
    _fill_centre(field, forward["source_rr"], path)
    sources: SourceSpace
    if spaces.kind == "surface" and len(spaces) == 2:
        sources = joined([_hemisphere(space) for space in spaces])
    else:
        numbers = spaces[0]["vertno"] if len(spaces) == 1 else None
        sources = _grid(np.array(forward["source_rr"], float), to_head[:3, :3], numbers)
    normals = forward["source_nn"] if field.shape[2] == 1 else None
    return ForwardSolution(
        channels, field, sources, normals, to_head, spaces[0].get("subject_his_id")
    )


def _fill_centre(field: np.ndarray, positions: np.ndarray, path: Path) -> None:
    """MNE's sphere gives NaN for a source at its very centre. Its neighbours stand in for it."""
    (failed,) = np.nonzero(~np.isfinite(field).all(axis=(0, 2)))
    if len(failed) > 1:
        raise AnalysisError(f"{path} holds values that are not numbers. Compute it again.")
    for source in failed:
        nearest = np.argsort(np.linalg.norm(positions - positions[source], axis=1))
        field[:, source] = field[:, nearest[1:7]].mean(axis=1)


def _hemisphere(space: dict) -> Hemisphere:
    used = space["vertno"]
    triangles = space["tris"] if space["use_tris"] is None else space["use_tris"]
    triangles = np.searchsorted(used, triangles[np.isin(triangles, used).all(axis=1)])
    return Hemisphere(Mesh(np.array(space["rr"][used], float), triangles), space["nn"][used], used)


def _grid(positions: np.ndarray, axes: np.ndarray, numbers: np.ndarray | None) -> Grid:
    if len(positions) < 2:
        raise AnalysisError("The forward solution has one source. Compute one for a whole brain.")
    gaps = KDTree(positions).query(positions, k=2)[0][:, 1]
    return Grid(positions, max(float(np.median(gaps)), 1e-4), axes, numbers)
