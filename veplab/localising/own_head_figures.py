"""The pictures by which a user checks a head model."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.linalg import polar

from analysis.head_models.mesh import Mesh, merged, transformed
from analysis.mri import atlas
from analysis.mri.segmentation import Segmentation
from veplab.localising.inverse.scene import drawable
from veplab.localising.inverse.views import CORTEX
from veplab.report import anatomical
from veplab.report.anatomical import Panel, square
from veplab.report.findings import CaptionedFigure

_CONTOURS = {
    "Inner skull": "#d55e00",
    "Outer skull": "#f0e442",
    "Skin": "#56b4e9",
    "Grey matter's sheet": "#009e73",
}
# From the brain's middle towards the viewer, for each direction of slicing.
_OFFSETS = ((-0.04, -0.01, 0.01, 0.04), (0.055, 0.025, -0.01, -0.045), (-0.035, -0.01, 0.015, 0.04))
_CAMERAS = (anatomical.FRONT, anatomical.LEFT, anatomical.BEHIND, anatomical.ABOVE)


def head_pictures(
    found: Segmentation, fiducials: np.ndarray, electrodes: np.ndarray
) -> list[CaptionedFigure]:
    """The points are in the scanner's frame. The head is drawn upright, however it lay."""
    from_atlas, upright = found.alignment.from_atlas, np.eye(4)
    upright[:3, :3] = polar(from_atlas[:3, :3])[0].T
    upright[:3, 3] = -upright[:3, :3] @ transformed(atlas.MIDDLE, from_atlas)
    layers = [mesh.moved(upright) for mesh in found.layers.meshes]
    sheet = merged([drawable(mesh) for mesh in found.sheet]).moved(upright)
    points = transformed(fiducials, upright), transformed(electrodes, upright)
    return [
        CaptionedFigure(
            "slices",
            "The inner skull should enclose all of the brain, and the outer skull should run just "
            "under the bright scalp. The image's brightness is evened out.",
            _slices(found, upright, [*layers, merged(found.sheet).moved(upright)]),
        ),
        CaptionedFigure(
            "head",
            "The skin with the electrodes (white) and fiducials (green), and the grey matter.",
            _surfaces(layers[2], sheet, *points),
        ),
    ]


def _slices(found: Segmentation, upright: np.ndarray, meshes: list[Mesh]) -> Figure:
    figure, image = Figure(figsize=(14, 10.9)), found.image.moved(upright)
    for row, (title, camera) in enumerate(anatomical.SLICES.items()):
        for column, offset in enumerate(_OFFSETS[row]):
            panel = Panel(square(figure, 3.5 * column, 3.5 * row, 3.5), camera, np.zeros(3), 0.122)
            through = offset * camera.axes[2]
            panel.show(anatomical.greys(image, panel.plane(through, 300)))
            for mesh, colour in zip(meshes, _CONTOURS.values(), strict=True):
                anatomical.draw_outline(
                    panel, mesh, through, colour, 0.5 if mesh is meshes[3] else 0.9
                )
            panel.label(f"{title}, {through.sum() * 1e3:+.0f} mm", "0.85")
    lines = [Line2D([], [], color=colour) for colour in _CONTOURS.values()]
    figure.legend(lines, _CONTOURS, loc="lower center", ncols=4, frameon=False)
    return figure


def _surfaces(skin: Mesh, sheet: Mesh, fiducials: np.ndarray, electrodes: np.ndarray) -> Figure:
    figure = Figure(figsize=(12, 6))
    shown = (
        (skin, skin.normals(), np.full((len(skin.vertices), 3), (0.88, 0.8, 0.74)), 0.135),
        (sheet, sheet.normals(), anatomical.relief(sheet)[:, None] * CORTEX, 0.105),
    )
    for row, (mesh, normals, colours, reach) in enumerate(shown):
        for column, camera in enumerate(_CAMERAS):
            panel = Panel(square(figure, 3 * column, 3 * row, 3), camera, np.zeros(3), reach)
            anatomical.draw_surface(panel, mesh, normals, colours)
            if mesh is skin:
                anatomical.draw_electrodes(panel, electrodes, 4.5)
                anatomical.draw_electrodes(panel, fiducials, 6, "#009e73")
            panel.label(camera.name, "0.25")
    return figure
