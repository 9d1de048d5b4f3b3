"""Pictures of sources: currents, positions and their uncertainty on slices and on the cortex."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from analysis.head_models.mesh import Mesh
from veplab.localising.inverse.place import Place
from veplab.localising.inverse.scene import HeadScene
from veplab.report import anatomical
from veplab.report.anatomical import ABOVE, BEHIND, FRONT, LEFT, RIGHT, Camera, Panel, mixed, square
from veplab.report.maps import plain

#: Below this share of the largest, a current is transparent.
FAINTEST = 0.3
CURRENTS = ListedColormap(
    np.c_[
        colormaps["hot"](np.interp(np.linspace(0, 1, 64), (FAINTEST, 1), (0.25, 0.8)))[:, :3],
        np.interp(np.linspace(0, 1, 64), (FAINTEST, 0.55), (0, 0.85)),
    ]
)
CORTEX, _UNCOVERED = (0.96, 0.92, 0.88), (0.42, 0.55, 0.78)
LEGEND = (
    "A small source with this field lies within the outline 19 times in 20. A hollow dot lies "
    "outside the slice. Blue parts are over 5 cm from any electrode. L and R are the person's."
)
#: Okabe and Ito's, with those first that stand out on a hot map and on a blue one.
_MARK_COLOURS = ("#009e73", "#56b4e9", "#cc79a7", "#e69f00", "#0072b2", "#f0e442", "#8d8d8d")
_WIDTH, _FOOT = 10.0, 0.62
_PIXELS, _COARSER = 216, 3
_CLOUD_BINS, _LINE = 64, 0.022
_EDGE = [withStroke(linewidth=3.2, foreground="black")]


@dataclass(frozen=True)
class Mark:
    """A place and, for a dipole, its moment in A·m."""

    label: str
    place: Place
    moment: np.ndarray = field(default_factory=lambda: np.zeros(3))

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.moment))

    @property
    def direction(self) -> np.ndarray:
        return self.moment / (self.size or 1)

    def line(self, scene: HeadScene) -> np.ndarray:
        """The position in the scene, and the end of the line that shows its direction."""
        at, ahead = scene.placed(self.place.position + np.outer((0, 0.005), self.direction))
        return np.array([at, at + _LINE / 0.005 * (ahead - at)])


@dataclass(frozen=True)
class Overlay:
    """One result. `values` are one for each source; without them the brain is blank."""

    label: str = ""
    values: np.ndarray | None = None
    marks: Sequence[Mark] = ()


def mark_colour(index: int) -> str:
    return _MARK_COLOURS[index % len(_MARK_COLOURS)]


def cortex_colours(scene: HeadScene, cortex: Mesh) -> np.ndarray:
    """A colour for each vertex, which is blue far from the electrodes."""
    return mixed(np.array(CORTEX), _UNCOVERED, 0.6 * scene.uncovered(cortex.vertices))


def source_figure(scene: HeadScene, overlays: Sequence[Overlay]) -> Figure:
    """One overlay gets three slices above four views of the cortex. Several get a row each."""
    if len(overlays) == 1:
        slice_side, view_side, view_count = _WIDTH / 3, _WIDTH / 4, 4
        views_left, views_top = 0.0, slice_side
    else:
        slice_side, view_side, view_count = _WIDTH / 5, _WIDTH / 5, 2
        views_left, views_top = 3 * slice_side, 0.0
    marks = overlays[0].marks
    pitch = views_top + view_side + (0 if overlays[0].values is None else _FOOT)
    figure = Figure(figsize=(_WIDTH, pitch * len(overlays) + (0.55 if len(marks) > 1 else 0.3)))
    cortex, (normals, relief) = scene.cortex, scene.shading
    halves = np.split(cortex.triangles, [len(scene.hemispheres[0].triangles)])
    for row, overlay in enumerate(overlays):
        top, through = row * pitch, _focus(scene, overlay)
        colours, shares = cortex_colours(scene, cortex), None
        if overlay.values is not None:
            shares = overlay.values / (overlay.values.max() or 1)
            currents = CURRENTS(scene.from_sources(cortex.vertices) @ shares)
            colours = mixed(colours, currents[:, :3], currents[:, 3])
        for column, (title, camera) in enumerate(anatomical.SLICES.items()):
            ax = square(figure, column * slice_side, top, slice_side)
            panel = Panel(ax, camera, scene.middle, 0.118)
            _draw_slice(panel, scene, shares, through)
            _draw_marks(panel, scene, overlay, through)
            panel.label(title, "0.85")
        for column, (camera, side) in enumerate(_views(through - scene.middle)[:view_count]):
            ax = square(figure, views_left + column * view_side, top + views_top, view_side)
            panel = Panel(ax, camera, scene.middle, 0.11)
            shown = cortex if side is None else Mesh(cortex.vertices, halves[side])
            anatomical.draw_surface(panel, shown, normals, colours * relief)
            if side is None:
                anatomical.draw_electrodes(panel, scene.electrodes, 3)
            _draw_marks(panel, scene, overlay)
            panel.label(camera.name, "0.25")
        if overlay.values is not None:
            _draw_scale(figure, top + views_top + view_side, overlay.label, overlay.values.max())
    if len(marks) > 1:
        _draw_legend(figure, marks)
    name_the_head(figure, scene)
    return figure


def name_the_head(figure: Figure, scene: HeadScene) -> None:
    """A figure may be copied out of its page, so it says itself whose head it shows."""
    figure.text(0.5, 0.08 / figure.get_figheight(), plain(scene.label), ha="center", size=9)


def _focus(scene: HeadScene, overlay: Overlay) -> np.ndarray:
    """The first mark or, where there are values, the maximum that is nearest to it."""
    place = overlay.marks[0].place.position
    if overlay.values is not None:
        strong = scene.model.sources.positions[overlay.values == overlay.values.max()]
        place = strong[np.linalg.norm(strong - place, axis=1).argmin()]
    return scene.placed(place)


def _views(offset: np.ndarray) -> list[tuple[Camera, int | None]]:
    """Those that face a place at `offset` from the middle, each with its hemisphere if alone."""
    side = int(offset[0] > 0)
    outer, inner = (RIGHT, LEFT) if side else (LEFT, RIGHT)
    return [
        (BEHIND if offset[1] < 0.02 else FRONT, None),
        (ABOVE, None),
        (outer, None),
        (replace(inner, name=f"{('Left', 'Right')[side]} half, inner face"), side),
    ]


def _draw_slice(
    panel: Panel, scene: HeadScene, shares: np.ndarray | None, through: np.ndarray
) -> None:
    def enlarged(values: np.ndarray) -> np.ndarray:
        rough = values.reshape(_PIXELS // _COARSER, -1)
        return ndimage.zoom(rough, _COARSER, order=1, mode="nearest", grid_mode=True)

    few = panel.plane(through, _PIXELS // _COARSER).reshape(-1, 3)
    greys = anatomical.greys(scene.image, panel.plane(through, _PIXELS))
    colours = mixed(greys, greys * _UNCOVERED * 1.15, 0.85 * enlarged(scene.uncovered(few)))
    if shares is not None:
        currents = CURRENTS(enlarged(scene.from_sources(few) @ shares))
        # The anatomy shows through, and what lies beside the brain is dim.
        colours = mixed(colours, currents[..., :3] * (0.25 + 1.2 * greys), currents[..., 3])
    panel.show(colours.clip(0, 1))
    anatomical.draw_outline(panel, scene.scalp, through, "0.6", 0.7)
    near = np.abs((scene.electrodes - through) @ panel.camera.axes[2]) < 0.02
    panel.ax.plot(*panel.camera.flat(scene.electrodes[near]).T, "o", ms=3, color="white")


def _draw_marks(
    panel: Panel, scene: HeadScene, overlay: Overlay, through: np.ndarray | None = None
) -> None:
    outlined: list[np.ndarray] = []
    for index, mark in enumerate(overlay.marks):
        line, colour = mark.line(scene), mark_colour(index)
        cloud = mark.place.cloud  # A centre stands for all the currents, and a dipole for its own.
        likely = cloud.places(mark.place.position) if mark.size else cloud.draws.reshape(-1, 3)
        if not any(np.array_equal(likely, other) for other in outlined):
            outlined.append(likely)
            _draw_cloud(panel, scene.placed(likely), colour, is_tinted=overlay.values is None)
        if mark.size:
            panel.ax.plot(*panel.camera.flat(line).T, color=colour, lw=2, path_effects=_EDGE)
        off = through is not None and abs((line[0] - through) @ panel.camera.axes[2]) > 0.008
        inside, rim = ("none", colour) if off else (colour, "black")
        at = panel.camera.flat(line[0])
        panel.ax.plot(*at, "o", ms=5, mfc=inside, mec=rim, mew=1.3 if off else 0.7)


def _draw_cloud(panel: Panel, places: np.ndarray, colour: str, is_tinted: bool) -> None:
    """Outline the smallest area of the picture that holds 95% of the places."""
    left, right, bottom, top = panel.extent
    x, y = panel.camera.flat(places).T
    counts = np.histogram2d(y, x, _CLOUD_BINS, [(bottom, top), (left, right)])[0]
    density = ndimage.gaussian_filter(counts, 1.3)
    level = np.quantile(density, 0.05, weights=counts + 1e-12, method="inverted_cdf")
    x, y = (
        np.linspace(*ends, 2 * _CLOUD_BINS + 1)[1::2] for ends in ((left, right), (bottom, top))
    )
    lines: Sequence[Any] = contour_generator(x, y, density).lines(level)
    outline = Path.make_compound_path(*map(Path, lines))
    panel.ax.add_artist(
        PathPatch(outline, fc=(colour, 0.25 if is_tinted else 0), ec=colour, lw=1.3)
    )


def _draw_scale(figure: Figure, top: float, label: str, largest: float) -> None:
    height = figure.get_figheight()
    ax = figure.add_axes((0.35, 1 - (top + 0.17) / height, 0.3, 0.11 / height))
    scale = ScalarMappable(Normalize(0, largest or 1), CURRENTS)
    figure.colorbar(scale, ax, orientation="horizontal", ticks=MaxNLocator(4)).set_label(
        label, size=9, labelpad=1
    )
    ax.tick_params(labelsize=8)


def _draw_legend(figure: Figure, marks: Sequence[Mark]) -> None:
    figure.legend(
        [Line2D([], [], color=mark_colour(n), marker="o", ls="") for n in range(len(marks))],
        [mark.label for mark in marks],
        loc="lower center",
        bbox_to_anchor=(0.5, 0.22 / figure.get_figheight()),
        ncols=12,
        frameon=False,
        fontsize=8,
        columnspacing=0.8,
        handletextpad=0,
    )
