"""The data as Fuchs et al. show them: a butterfly plot, and the potential on the scalp."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from analysis.source_derivation import average_reference
from veplab.localising.inverse.problem import Problem
from veplab.localising.inverse.views import name_the_head
from veplab.report import anatomical
from veplab.report.anatomical import Panel, mixed, square
from veplab.report.findings import CaptionedFigure

POTENTIALS = colormaps["RdBu_r"]
SKIN = (0.7, 0.7, 0.7)
_CAMERAS = (anatomical.BEHIND, anatomical.LEFT, anatomical.RIGHT, anatomical.ABOVE)


def potentials_uv(problem: Problem) -> np.ndarray:
    """(electrodes, times) of the whole average, against the mean of the model's electrodes."""
    return average_reference(problem.average.data[problem.model.rows]) * 1e6


def scalp_picture(problem: Problem) -> CaptionedFigure:
    data, times = potentials_uv(problem), problem.average.times * 1e3
    figure = Figure(figsize=(10, 5))
    ax = figure.add_axes((0.07, 0.655, 0.91, 0.33))
    ax.plot(times, data.T, color="0.45", linewidth=0.6)
    ax.plot(times, data.std(axis=0), color="#b3261e", linewidth=1.8, label="Global field power")
    ax.axvspan(*problem.times[[0, -1]] * 1e3, color="#f3e3b5", zorder=0)
    ax.axvline(problem.time_ms, color="black", linewidth=0.8, linestyle=":")
    ax.set(xlabel="Time (ms)", ylabel="µV", xmargin=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", frameon=False, fontsize=8)

    scene, now = problem.scene, data[:, problem.main_sample]
    scale, (spread, solid) = Normalize(-np.abs(now).max(), np.abs(now).max()), scene.over_scalp
    colours = mixed(np.array(SKIN), POTENTIALS(scale(spread @ now))[:, :3], solid)
    normals = scene.scalp.normals()
    for column, camera in enumerate(_CAMERAS):
        panel = Panel(square(figure, 0.05 + 2.28 * column, 2.35, 2.28), camera, scene.middle, 0.125)
        anatomical.draw_surface(panel, scene.scalp, normals, colours)
        anatomical.draw_electrodes(panel, scene.electrodes, 3.5)
        panel.label(camera.name, "0.25")
    bar = figure.add_axes((0.925, 0.11, 0.012, 0.37))
    figure.colorbar(ScalarMappable(scale, POTENTIALS), bar).set_label("µV", labelpad=0)
    name_the_head(figure, scene)
    caption = (
        "All electrodes against the average reference, and the potential on the scalp at "
        f"{problem.time_ms:z.0f} ms. Grey skin is far from any electrode."
    )
    return CaptionedFigure("scalp", caption, figure)
