"""The figures and table of the cortical imaging study."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from analysis.scalp_map import ABOVE
from veplab.papers.cit_study import CASES, DRAWS, SITES, ImagedPair, arc, run_case
from veplab.report.figures import COLOURS
from veplab.report.findings import CaptionedFigure, Findings, ReportTable
from veplab.report.maps import SIZE, draw_field, new_figure


def reproduce(progress: Callable[[float], None]) -> Findings:
    """Repeat the simulations of Kearfott et al., and set the results beside the paper's."""
    pairs = [run_case(case) for case in CASES]
    agreed = sum(pair.separated == pair.case.paper_separated for pair in pairs)
    text = [
        "Two upright dipoles, 45° either side of the vertex of a homogeneous sphere, are imaged "
        f"through the paper's layer of 160 dipoles from {len(SITES)} electrodes.",
        "The error is the largest difference from the exact potential on the paper's grid, over "
        f"the largest exact potential. With noise it is the median of {DRAWS} draws; the paper "
        "shows one. Two maxima count as separate if the image dips by a fifteenth between them, "
        "one step of the paper's contours.",
        f"{agreed} of {len(pairs)} cases agree with the paper on whether the sources separate. "
        "The paper does not list its electrodes, so ranks and errors need not match exactly.",
    ]
    header = ["Figure", "Sources", "Layer", "Image", "Noise ratio", "Rank", "Error", "Two maxima"]
    rows = [_row(pair) for pair in pairs]
    return Findings(
        name="cit",
        title="Kearfott et al.: cortical imaging of a dipole pair",
        values={"sites": list(SITES), "cases": [_values(pair) for pair in pairs]},
        text=text,
        pictures=[_picture(pair) for pair in pairs],
        tables=[ReportTable("Computed here (and in the paper)", [*header, "Dip"], rows)],
        simulated=True,
    )


def _values(pair: ImagedPair) -> dict[str, Any]:
    return {
        **asdict(pair.case),
        "rank": pair.imager.rank,
        "error": pair.error,
        "dip": pair.dip,
        "separated": pair.separated,
    }


def _row(pair: ImagedPair) -> list[object]:
    case, words = pair.case, {True: "yes", False: "no"}
    return [
        case.figure + (f" ({case.noise:.0%} noise)" if case.noise else ""),
        *(case.source_radius, case.layer_radius, case.image_radius, case.noise_ratio),
        f"{pair.imager.rank} ({case.paper_rank or '–'})",
        f"{pair.error:.3f} ({case.paper_error})",
        f"{words[pair.separated]} ({words[case.paper_separated]})",
        f"{pair.dip:.0%}",
    ]


def _picture(pair: ImagedPair) -> CaptionedFigure:
    case, targets = pair.case, ABOVE.pixels(SIZE)[1]
    figure = new_figure(10, 3.1)
    *maps, profile = figure.subplots(1, 3, width_ratios=[1, 1, 1.4])
    fields = {"Exact": case.truth, "Imaged": pair.image}
    limit = max(float(np.abs(field(targets)).max()) for field in fields.values())
    degrees = np.linspace(-90, 90, 181)
    for ax, (name, field), style in zip(maps, fields.items(), ("k--", COLOURS[1]), strict=True):
        drawn = draw_field(ax, pair.imager.electrodes, field(targets), ABOVE, limit)
        ax.set_title(f"{name}, at radius {case.image_radius:g}", fontsize=11)
        profile.plot(degrees, field(arc(degrees)), style, label=name)
    figure.colorbar(drawn, ax=maps, shrink=0.8)
    profile.set(
        xlabel="Left ear to right ear (degrees from the vertex)", ylabel="Potential (K = 1)"
    )
    profile.legend(frameon=False)
    noise = f", with {case.noise:.0%} noise" if case.noise else ""
    caption = (
        f"The paper's figure {case.figure}: sources at radius {case.source_radius}, layer at "
        f"{case.layer_radius}, noise ratio {case.noise_ratio}{noise}."
    )
    return CaptionedFigure(f"figure-{case.figure}", caption, figure)
