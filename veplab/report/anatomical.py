"""Slices of an MRI and shaded surfaces in matplotlib. Axes are x right, y front and z up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import TriMesh
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from analysis.head_models.mesh import Mesh
from analysis.mri.volume import Volume


@dataclass(frozen=True)
class Camera:
    """A parallel view. `sides` are the letters at the picture's left and right."""

    name: str
    right: tuple[float, float, float]
    up: tuple[float, float, float]
    sides: str

    @property
    def axes(self) -> np.ndarray:
        """Rows: to the picture's right, to its top, and to the viewer."""
        return np.array([self.right, self.up, np.cross(self.right, self.up)])

    def flat(self, points: np.ndarray) -> np.ndarray:
        return points @ self.axes[:2].T


BEHIND = Camera("From behind", (1, 0, 0), (0, 0, 1), "LR")
FRONT = Camera("From the front", (-1, 0, 0), (0, 0, 1), "RL")
RIGHT = Camera("From the right", (0, 1, 0), (0, 0, 1), "PA")
LEFT = Camera("From the left", (0, -1, 0), (0, 0, 1), "AP")
ABOVE = Camera("From above", (1, 0, 0), (0, 1, 0), "LR")
SLICES = {"Sagittal": RIGHT, "Coronal": BEHIND, "Axial": ABOVE}


@dataclass(frozen=True)
class Panel:
    """A square of a figure, which shows `reach` metres to each side of `middle`."""

    ax: Axes
    camera: Camera
    middle: np.ndarray
    reach: float

    @property
    def extent(self) -> tuple[float, float, float, float]:
        x, y = self.camera.flat(self.middle)
        return x - self.reach, x + self.reach, y - self.reach, y + self.reach

    def plane(self, through: np.ndarray, size: int) -> np.ndarray:
        """The points (size, size, 3) of a slice, bottom row first."""
        right, up, near = self.camera.axes
        steps = self.reach * ((2 * np.arange(size) + 1) / size - 1)
        middle = self.middle + near * (near @ (through - self.middle))
        return middle + steps[:, None] * right + steps[:, None, None] * up

    def show(self, colours: np.ndarray) -> None:
        self.ax.imshow(colours, origin="lower", extent=self.extent, interpolation="bilinear")

    def label(self, title: str, colour: str) -> None:
        ax, (left, right, bottom, top) = self.ax, self.extent
        ax.set(xlim=(left, right), ylim=(bottom, top))
        ax.set_axis_off()
        texts = (title, *self.camera.sides)
        for text, place in zip(texts, ((0.5, 0.965), (0.04, 0.04), (0.96, 0.04)), strict=True):
            ax.text(
                *place, text, color=colour, size=9, ha="center", va="center", transform=ax.transAxes
            )


def square(figure: Figure, left: float, top: float, side: float) -> Axes:
    """Axes placed in inches from the figure's top left, which is far quicker than a layout."""
    width, height = figure.get_size_inches()
    return figure.add_axes((left / width, 1 - (top + side) / height, side / width, side / height))


def greys(image: Volume, points: np.ndarray) -> np.ndarray:
    """Red, green and blue for an image whose white matter is near 1."""
    return np.clip(image.at(points) * image.covers(points) / 1.3, 0, 1)[..., None] * np.ones(3)


def mixed(under: np.ndarray, over: np.ndarray | Sequence[float], share: np.ndarray) -> np.ndarray:
    return under + (np.asarray(over) - under) * share[..., None]


def draw_surface(panel: Panel, mesh: Mesh, normals: np.ndarray, colours: np.ndarray) -> None:
    """Lit from the viewer's upper left, with a colour (red, green, blue) for each vertex."""
    x, y, depth = panel.camera.axes @ mesh.vertices.T
    a, b, c = mesh.triangles.T
    facing = (x[b] - x[a]) * (y[c] - y[a]) > (y[b] - y[a]) * (x[c] - x[a])
    triangles = mesh.triangles[facing][np.argsort((depth[a] + depth[b] + depth[c])[facing])]
    light = np.clip(normals @ panel.camera.axes.T @ (-0.25, 0.35, 0.9), 0, 1)
    lit = np.clip(colours * (0.45 + 0.58 * light[:, None]), 0, 1)
    if len(triangles):
        panel.ax.add_collection(TriMesh(Triangulation(x, y, triangles), facecolors=lit), False)


def draw_outline(panel: Panel, mesh: Mesh, through: np.ndarray, colour: str, width: float) -> None:
    """Where the surface crosses a slice."""
    heights = (mesh.vertices - through) @ panel.camera.axes[2]
    one, other = mesh.triangles, np.roll(mesh.triangles, 1, axis=1)
    crosses = (heights[one] > 0) != (heights[other] > 0)
    one, other = one[crosses], other[crosses]
    share = heights[one] / (heights[one] - heights[other])
    ends = panel.camera.flat(mixed(mesh.vertices[one], mesh.vertices[other], share))
    broken = np.insert(ends, np.arange(2, len(ends), 2), np.nan, axis=0)
    panel.ax.plot(*broken.T, color=colour, linewidth=width, solid_capstyle="round")


def draw_electrodes(panel: Panel, places: np.ndarray, size: float, colour: str = "white") -> None:
    """Those on the viewer's side of the head."""
    offsets = places - panel.middle
    near = offsets @ panel.camera.axes[2] > 0.05 * np.linalg.norm(offsets, axis=1)
    panel.ax.plot(*panel.camera.flat(places[near]).T, "o", ms=size, mfc=colour, mec="0.1", mew=0.6)


def relief(mesh: Mesh) -> np.ndarray:
    """A brightness for each vertex of a cortex: 1 on the gyri, and less down in the sulci."""
    mean, smooth = mesh.neighbour_mean(), mesh.vertices
    for _ in range(12):
        smooth = mean @ smooth
    rise = np.sum((mesh.vertices - smooth) * mesh.normals(), axis=1)
    return 0.8 + 0.2 * np.tanh(rise / max(rise.std(), 1e-9))
