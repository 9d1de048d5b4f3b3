"""Pictures of sources: slices through a grid, views of the cortex, and positions on either."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.spatial import KDTree

from analysis.head_models.sources import Cortex, Grid
from veplab.localising.inverse.model import Model
from veplab.report.maps import new_figure

_COLOURS = ListedColormap(
    np.vstack(
        [
            np.linspace([0.9, 0.9, 0.9, 1], [1, 0.93, 0.63, 1], 96),
            colormaps["YlOrRd"](np.linspace(0.15, 1, 160)),
        ]
    )
)
_MARK_COLOURS = ("#0b57a4", "#00796b", "#6a1b9a", "#37474f", "#0097c4", "#558b2f", "#000000")


@dataclass(frozen=True)
class Mark:
    """A position with its uncertainty and, for a dipole, its direction."""

    label: str
    position: np.ndarray
    radius: float
    direction: np.ndarray | None = None


@dataclass(frozen=True)
class Layer:
    """One row of a figure. `values` are one for each source; without them the brain is blank."""

    label: str
    values: np.ndarray | None
    marks: Sequence[Mark] = ()


@dataclass(frozen=True)
class _View:
    """The head's axes that run across and up the picture, and the hemisphere shown alone."""

    name: str
    across: int
    up: int
    mirrored: bool = False
    hemisphere: int | None = None

    @property
    def towards_viewer(self) -> np.ndarray:
        return np.cross(np.eye(3)[self.across], np.eye(3)[self.up]) * (-1 if self.mirrored else 1)


_BEHIND, _ABOVE = _View("From behind", 0, 2), _View("From above", 0, 1)
_SLICES = (_BEHIND, _View("From the right", 1, 2), _ABOVE)
_CORTEX_VIEWS = (
    _BEHIND,
    _View("Left half, inner face", 1, 2, hemisphere=0),
    _View("Right half, inner face", 1, 2, mirrored=True, hemisphere=1),
    _ABOVE,
)


def source_figure(model: Model, layers: Sequence[Layer]) -> Figure:
    sources = model.sources
    views = _SLICES if isinstance(sources, Grid) else _CORTEX_VIEWS
    figure = new_figure(10, (3 if len(views) == 3 else 2.5) * len(layers) + 0.3)
    rows = figure.subplots(len(layers), len(views), squeeze=False)
    for row, layer in zip(rows, layers, strict=True):
        values = np.zeros(len(sources.positions)) if layer.values is None else layer.values
        scale = Normalize(0, values.max() or 1)
        for ax, view in zip(row, views, strict=True):
            if isinstance(sources, Grid):
                _draw_slice(ax, sources, scale(values), view)
            else:
                _draw_cortex(ax, sources, scale(values), view)
            _draw_marks(ax, layer.marks, view)
            _frame(ax, model, view)
        if layer.values is not None:
            figure.colorbar(ScalarMappable(scale, _COLOURS), ax=row, label=layer.label, shrink=0.85)
    if len(layers[0].marks) > 1:
        handles, labels = rows[0, 0].get_legend_handles_labels()
        figure.legend(
            handles, labels, loc="outside upper center", ncols=7, frameon=False, fontsize=8
        )
    return figure


def mark_colour(index: int) -> str:
    return _MARK_COLOURS[index % len(_MARK_COLOURS)]


def _draw_slice(ax: Axes, grid: Grid, values: np.ndarray, view: _View) -> None:
    """Through the largest value, or through the middle of a blank brain."""
    points, plane = grid.positions, [view.across, view.up]
    through = points[values.argmax()] if values.any() else points.mean(axis=0)
    low, high = points.min(axis=0) - grid.spacing, points.max(axis=0) + grid.spacing
    pixels = np.tile(through, (120, 120, 1))
    pixels[..., plane] = np.stack(np.meshgrid(*np.linspace(low, high, 120).T[plane]), axis=-1)
    gaps, nearest = KDTree(points).query(pixels, distance_upper_bound=0.87 * grid.spacing)
    image = np.ma.masked_where(np.isinf(gaps), values[nearest % len(points)])
    extent = tuple(np.c_[low, high][plane].ravel() * 1e3)
    ax.imshow(image, _COLOURS, vmin=0, vmax=1, origin="lower", extent=extent)
    depth = 3 - sum(plane)
    where = f", at {'xyz'[depth]} = {round(through[depth] * 1e3)}" if values.any() else ""
    ax.set_title(view.name + where, fontsize=9)


def _draw_cortex(ax: Axes, cortex: Cortex, values: np.ndarray, view: _View) -> None:
    triangles = cortex.triangles
    if view.hemisphere is not None:
        triangles = triangles[(triangles[:, 0] >= len(cortex.numbers[0])) == view.hemisphere]
    light = cortex.normals[triangles].mean(axis=1) @ view.towards_viewer
    triangles, light = triangles[light > -0.3], light[light > -0.3]
    corners = cortex.positions[triangles] * 1e3
    order = np.argsort(corners.mean(axis=1) @ view.towards_viewer)
    colours = _COLOURS(values[triangles].max(axis=1))[:, :3] * (0.7 + 0.3 * light[:, None])
    faces = corners[order][..., [view.across, view.up]]
    ax.add_collection(PolyCollection(faces, facecolors=colours[order], antialiased=False))
    ax.set_title(view.name, fontsize=9)


def _draw_marks(ax: Axes, marks: Sequence[Mark], view: _View) -> None:
    plane = [view.across, view.up]
    for index, mark in enumerate(marks):
        if view.hemisphere is not None and (mark.position[0] > 0) != view.hemisphere:
            continue
        at, colour = mark.position[plane] * 1e3, mark_colour(index)
        ax.plot(*at, "o", color=colour, markersize=5, label=mark.label)
        ax.add_artist(Circle(at, mark.radius * 1e3, fill=False, color=colour, linewidth=0.9))
        if mark.direction is not None:
            ax.plot(*np.c_[at, at + 22 * mark.direction[plane]], color=colour, linewidth=1.8)


def _frame(ax: Axes, model: Model, view: _View) -> None:
    plane = [view.across, view.up]
    ax.plot(*model.electrodes[:, plane].T * 1e3, ".", color="0.5", markersize=2, zorder=1.5)
    points = np.vstack([model.electrodes, model.sources.positions])[:, plane] * 1e3
    middle, half = (
        (points.min(axis=0) + points.max(axis=0)) / 2,
        np.ptp(points, axis=0).max() * 0.54,
    )
    across = -half if view.mirrored else half
    ax.set(xlim=(middle[0] - across, middle[0] + across), ylim=(middle[1] - half, middle[1] + half))
    ax.set_aspect("equal")
    ax.set_xlabel(f"{'xyz'[view.across]} (mm)", fontsize=8)
    ax.set_ylabel(f"{'xyz'[view.up]} (mm)", fontsize=8, labelpad=0)
    ax.tick_params(labelsize=7)
