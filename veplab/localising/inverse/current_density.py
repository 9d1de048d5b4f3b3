"""The findings of one current density method."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from analysis.head_models.sources import Grid
from analysis.inverse.regularisation import Regularisation
from veplab.localising.inverse import place
from veplab.localising.inverse.exports import Writers, map_files
from veplab.localising.inverse.place import coordinates, millimetres, mni_text
from veplab.localising.inverse.problem import Problem, SourceOptions, significant
from veplab.localising.inverse.reconstruction import Reconstruction, Tuning, reconstruct
from veplab.localising.inverse.scalp_view import scalp_picture
from veplab.localising.inverse.turning_head import even_samples, turning_head
from veplab.localising.inverse.views import LEGEND, Mark, Overlay, source_figure
from veplab.options import option
from veplab.report.findings import CaptionedFigure, Findings, ReportTable

HEADER = (
    "Method",
    "Region",
    "Centre (MNI)",
    "± mm",
    "Maximum (MNI)",
    "Half maximum",
    "Explained",
    "Residual/noise",
)
MEANING = (
    "The centre is the weighted mean position of the strong currents around the maximum. "
    + place.MEANING
)
CAPTION = f"Coloured dots are centres. {LEGEND}"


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


def find_density(problem: Problem, options: DensityOptions, brief: bool = False) -> Findings:
    """With `brief`, the scalp gets no figure."""
    result = reconstruct(problem, options.method, options)
    row = table_row(result)
    caption = f"{result.title} at {problem.time_ms:z.0f} ms. {CAPTION}"
    picture = CaptionedFigure("sources", caption, source_figure(problem.scene, [overlay(result)]))
    summary = (
        f"{result.title} puts the centre at {result.centre.phrase}, "
        f"and the maximum at ({mni_text(problem.model, result.peak)})."
    )
    findings = Findings(
        "inverse",
        f"Current density at {problem.time_ms:z.0f} ms",
        values(result),
        [summary, MEANING],
        [picture] if brief else [picture, scalp_picture(problem)],
        [ReportTable("Reconstruction, with its explained deviation", HEADER, [row])],
        dict(zip(HEADER[:4], row, strict=False)),
        files(result),
        head=turning_head(problem, _frames(result)),
        flags=result.warnings(),
    )
    return problem.described(findings)


def values(result: Reconstruction) -> dict[str, Any]:
    (unit, scale), (size, size_unit) = result.unit, _size(result)
    centre = result.centre
    likely = centre.cloud.around(centre.position)
    return {
        "method": result.method,
        **centre.values("centre"),
        "scatter_mm": millimetres(np.sqrt(likely.var(axis=0).sum())),
        "bias_mm": millimetres(math.dist(likely.mean(axis=0), centre.position)),
        **coordinates(result.problem.model, "peak", result.peak),
        "peak_nam": significant(result.solution.strengths.max() * scale) if unit == "nAm" else None,
        {"cm³": "volume_cm3", "cm²": "area_cm2"}[size_unit]: significant(size),
        "explained_deviation": significant(result.explained),
        "residual_over_noise": significant(result.misfit),
        "lambda": significant(result.solution.weight),
        "converged": not result.failures,
    }


def table_row(result: Reconstruction) -> list[str]:
    size, unit = _size(result)
    return [
        result.title,
        *result.centre.cells,
        mni_text(result.problem.model, result.peak),
        f"{size:.1f} {unit}",
        f"{result.explained:.0%}",
        f"{result.misfit:.2f}",
    ]


def overlay(result: Reconstruction) -> Overlay:
    unit, scale = result.unit
    centre = Mark(result.title, result.centre)
    return Overlay(f"{result.title} ({unit})", result.solution.strengths * scale, [centre])


def files(result: Reconstruction) -> Writers:
    unit, scale = result.unit
    series, scale = (result.series, scale) if unit == "nAm" else (result.series * scale, 1)
    return map_files(result.method, result.problem, series, scale)


def _frames(result: Reconstruction) -> dict[int, Overlay]:
    """The currents by sample: in the window, or for a linear method throughout the average."""
    problem, main = result.problem, overlay(result)
    samples, series = problem.samples, list(np.abs(result.series.T))
    if result.operator and len(samples) == 1:
        samples, rule = even_samples(problem), Regularisation(result.solution.weight)
        data = problem.noise.whitener.data(problem.average.data[problem.model.rows][:, samples])
        series = [result.operator.solve(column, rule).strengths for column in data.T]
    overlays = (Overlay(main.label, strengths * result.unit[1]) for strengths in series)
    return dict(zip(samples, overlays, strict=True)) | {problem.main_sample: main}


def _size(result: Reconstruction) -> tuple[float, str]:
    sources, members = result.problem.model.sources, result.half_maximum.members
    if isinstance(sources, Grid):
        return float(members.sum() * sources.spacing**3 * 1e6), "cm³"
    return float(np.sum(sources.areas[members]) * 1e4), "cm²"
