"""The findings of one current density method."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from analysis.head_models.sources import Grid
from analysis.inverse.measures import explained_deviation
from analysis.inverse.regularisation import Regularisation
from veplab.localising.average import Average
from veplab.localising.inverse.exports import Writers, map_files
from veplab.localising.inverse.problem import (
    Problem,
    SourceOptions,
    millimetres,
    pose,
    position_text,
    significant,
)
from veplab.localising.inverse.reconstruction import Reconstruction, Tuning, reconstruct
from veplab.localising.inverse.scalp_view import scalp_picture
from veplab.localising.inverse.scene import scene_of
from veplab.localising.inverse.turning_head import even_samples, turning_head
from veplab.localising.inverse.views import LEGEND, Layer, Mark, source_figure
from veplab.options import option
from veplab.report.findings import CaptionedFigure, Findings, ReportTable

HEADER = (
    "Method",
    "Centre (mm)",
    "± mm",
    "Maximum (mm)",
    "Half maximum",
    "Explained",
    "Residual/noise",
)
MEANING = (
    "The centre is that of the currents above half the maximum. Its uncertainty combines their "
    "spread, its movement under added noise, how far the method misplaces a like dipole, and the "
    "spacing of the sources. It leaves out the head model's error."
)
CAPTION = f"Coloured dots are centres, and circles their uncertainty. {LEGEND}"


class DensityOptions(Tuning, SourceOptions):
    method: Literal["mnls", "loreta", "l1-irls", "l1-sparse", "sloreta", "eloreta", "all"] = option(
        "mnls", "--method NAME", "'all' runs each and a dipole fit, and shows where they agree."
    )

    @model_validator(mode="after")
    def _suit_the_method(self) -> Self:
        if self.misfit and self.rule != "noise":
            raise ValueError("--misfit belongs to --regularisation noise. Leave one out")
        if self.bound_nam and self.method not in ("l1-sparse", "all"):
            raise ValueError("--bound-nam belongs to --method l1-sparse. Add that, or leave it out")
        if self.power is not None and self.method in ("sloreta", "eloreta"):
            raise ValueError(f"{self.method} has a normalisation of its own. Leave out --power")
        return self


def find_density(average: Average, options: DensityOptions, brief: bool = False) -> Findings:
    """With `brief`, the scalp gets no figure."""
    problem, method = pose(average, options), options.method
    result = reconstruct(problem, method, options)
    row = table_row(problem, result)
    scene = scene_of(problem.model, average)
    caption = f"{result.title} at {problem.time_ms:z.0f} ms. {CAPTION}"
    pictures = [CaptionedFigure("sources", caption, source_figure(scene, [layer(result)]))]
    warnings = [*result.warnings(), *problem.warnings()]
    return Findings(
        "inverse",
        f"Current density at {problem.time_ms:z.0f} ms",
        {**values(problem, result), **problem.facts(), "warnings": warnings},
        [
            f"{result.title} puts the centre at ({row[1]}) mm, give or take {row[2]} mm, "
            f"and the maximum at ({row[3]}) mm.",
            MEANING,
            problem.statement(),
        ],
        pictures if brief else [*pictures, scalp_picture(problem, scene)],
        [ReportTable("Reconstruction, with its explained deviation", HEADER, [row])],
        {"Time (ms)": f"{problem.time_ms:z.0f}", **dict(zip(HEADER[:3], row, strict=False))},
        files(problem, result),
        head=turning_head(problem, scene, frames(problem, result)),
    )


def values(problem: Problem, result: Reconstruction) -> dict[str, Any]:
    solution, (unit, scale) = result.solution, result.unit
    peak = solution.strengths.argmax()
    size, size_unit = _size(problem, result)
    return {
        "method": result.method,
        "centre_mm": millimetres(result.region.centre),
        "centre_mri_mm": problem.in_mri(result.region.centre),
        "uncertainty_mm": millimetres(result.uncertainty),
        "scatter_mm": millimetres(result.scatter),
        "bias_mm": millimetres(result.bias),
        "peak_mm": millimetres(problem.model.sources.positions[peak]),
        "peak_nam": significant(solution.strengths[peak] * scale) if unit == "nAm" else None,
        {"cm³": "volume_cm3", "cm²": "area_cm2"}[size_unit]: significant(size),
        "explained_deviation": significant(_explained(problem, result)),
        "residual_over_noise": significant(result.misfit),
        "lambda": significant(solution.weight),
        "converged": not result.troubles,
    }


def table_row(problem: Problem, result: Reconstruction) -> list[str]:
    size, unit = _size(problem, result)
    return [
        result.title,
        position_text(result.region.centre),
        f"{result.uncertainty * 1e3:.0f}",
        position_text(problem.model.sources.positions[result.solution.strengths.argmax()]),
        f"{size:.1f} {unit}",
        f"{_explained(problem, result):.0%}",
        f"{result.misfit:.2f}",
    ]


def mark(result: Reconstruction) -> Mark:
    return Mark(result.title, result.region.centre, result.uncertainty)


def layer(result: Reconstruction) -> Layer:
    unit, scale = result.unit
    return Layer(f"{result.title} ({unit})", result.solution.strengths * scale, [mark(result)])


def frames(problem: Problem, result: Reconstruction) -> dict[int, Layer]:
    """The currents by sample: in the window, or for a linear method throughout the average."""
    samples = np.searchsorted(problem.average.times, result.times).tolist()
    series, main = list(np.abs(result.series.T)), layer(result)
    if result.operator and len(samples) == 1:
        samples, rule = list(even_samples(problem)), Regularisation(result.solution.weight)
        data = problem.noise.whitener.data(problem.average.data[problem.model.rows][:, samples])
        series = [result.operator.solve(column, rule).strengths for column in data.T]
    layers = (Layer(main.label, strengths * result.unit[1]) for strengths in series)
    return dict(zip(samples, layers, strict=True)) | {problem.samples([problem.main])[0]: main}


def files(problem: Problem, result: Reconstruction) -> Writers:
    unit, scale = result.unit
    series, scale = (result.series, scale) if unit == "nAm" else (result.series * scale, 1)
    return map_files(result.method, problem.model, series, result.times, scale)


def _explained(problem: Problem, result: Reconstruction) -> float:
    return explained_deviation(problem.data[:, problem.main], result.solution.residual)


def _size(problem: Problem, result: Reconstruction) -> tuple[float, str]:
    sources, members = problem.model.sources, result.region.members
    if isinstance(sources, Grid):
        return float(members.sum() * sources.spacing**3 * 1e6), "cm³"
    return float(np.sum(sources.areas[members]) * 1e4), "cm²"
