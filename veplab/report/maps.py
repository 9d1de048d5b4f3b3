"""Maps of the head in matplotlib."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from analysis.electrodes import Electrodes, locate
from analysis.errors import AnalysisError
from analysis.scalp_map import ABOVE, FEWEST_FOR_A_MAP, View, interpolation_matrix, opacity
from analysis.sites import Point
from veplab.terminal import printable

#: Pixels across a map.
SIZE = 64


def new_figure(width_in: float, height_in: float) -> Figure:
    """A figure that needs no display and is not kept alive by pyplot."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def plain(text: str) -> str:
    """A user's text, in a form that matplotlib does not take for mathematics."""
    return printable(text).replace("$", r"\$")


def for_a_map(positions: Mapping[str, Point]) -> Electrodes | None:
    """None if too few can be placed. One without a position is placed by its name."""
    try:
        electrodes = locate(list(positions), positions)
    except AnalysisError:
        return None
    return electrodes if len(electrodes.names) >= FEWEST_FOR_A_MAP else None


def draw_scalp(
    ax: Axes,
    electrodes: Electrodes,
    values: NDArray[np.float64],
    view: View = ABOVE,
    limit: float | None = None,
) -> AxesImage:
    """Map one value for each electrode, in colours from -`limit` to `limit`."""
    directions = electrodes.directions
    field = interpolation_matrix(directions, view.pixels(SIZE)[1]) @ values
    return draw_field(ax, directions, field, view, limit or float(np.abs(values).max()))


def draw_field(
    ax: Axes,
    electrodes: NDArray[np.float64],
    field: NDArray[np.float64],
    view: View,
    limit: float | None = None,
) -> AxesImage:
    """Map one value for each of `view.pixels(SIZE)`, paler far from the `electrodes`."""
    inside, directions = view.pixels(SIZE)
    limit = limit or float(np.abs(field).max()) or 1.0
    grid, alpha = np.zeros((2, SIZE, SIZE))
    grid[inside], alpha[inside] = field, opacity(electrodes, directions)
    # Spilling the rim's values outwards lets the round clip path leave a smooth edge.
    nearest = tuple(distance_transform_edt(~inside, return_distances=False, return_indices=True))
    image = ax.imshow(
        grid[nearest],
        alpha=alpha[nearest],
        extent=(-1, 1, -1, 1),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        interpolation="bilinear",
    )
    image.set_clip_path(Circle((0, 0), 1, transform=ax.transData))
    places = view.project(electrodes)
    ax.plot(*places[np.hypot(*places.T) <= 1.001].T, ".", color="black", markersize=2.5)
    _outline(ax, view)
    return image


def _outline(ax: Axes, view: View) -> None:
    radius = view.head_radius
    ax.add_artist(Circle((0, 0), radius, fill=False, linewidth=0.8))
    if view is ABOVE:
        ax.plot([-0.1, 0, 0.1], np.array([0.99, 1.14, 0.99]) * radius, "k", linewidth=0.8)
    for x, side in ((-0.95, "L"), (0.95, "R")):
        ax.text(x, -0.9, side, ha="center", va="center", fontsize=8, color="0.35")
    ax.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05))
    ax.set_axis_off()
