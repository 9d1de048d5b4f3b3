"""The findings of one current density method."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from analysis.head_models.sources import Grid
from analysis.inverse.regularisation import Regularisation
from veplab.localising.average import Average
from veplab.localising.inverse.exports import Writers, map_files
from veplab.localising.inverse.problem import (
    SourceOptions,
    millimetres,
    pose,
    position_text,
    significant,
)
from veplab.localising.inverse.reconstruction import Reconstruction, Tuning, reconstruct
from veplab.localising.inverse.scalp_view import scalp_picture
from veplab.localising.inverse.turning_head import even_samples, turning_head
from veplab.localising.inverse.views import LEGEND, Mark, Overlay, source_figure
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
    "The centre is the weighted mean position of the currents above half the maximum. Its "
    "uncertainty combines their spread, the effect of noise, the method's error for a similar "
    "dipole, and the spacing of the sources. It leaves out the head model's error."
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
    problem = pose(average, options)
    result = reconstruct(problem, options.method, options)
    row = table_row(result)
    caption = f"{result.title} at {problem.time_ms:z.0f} ms. {CAPTION}"
    picture = CaptionedFigure("sources", caption, source_figure(problem.scene, [overlay(result)]))
    summary = (
        f"{result.title} puts the centre at ({row[1]}) mm, give or take {row[2]} mm, "
        f"and the maximum at ({row[3]}) mm."
    )
    findings = Findings(
        "inverse",
        f"Current density at {problem.time_ms:z.0f} ms",
        values(result),
        [summary, MEANING],
        [picture] if brief else [picture, scalp_picture(problem)],
        [ReportTable("Reconstruction, with its explained deviation", HEADER, [row])],
        dict(zip(HEADER[:3], row, strict=False)),
        files(result),
        head=turning_head(problem, _frames(result)),
        flags=result.warnings(),
    )
    return problem.described(findings)


def values(result: Reconstruction) -> dict[str, Any]:
    (unit, scale), (size, size_unit) = result.unit, _size(result)
    return {
        "method": result.method,
        "centre_mm": millimetres(result.region.centre),
        "centre_mri_mm": result.problem.in_mri(result.region.centre),
        "uncertainty_mm": millimetres(result.uncertainty),
        "scatter_mm": millimetres(result.scatter),
        "bias_mm": millimetres(result.bias),
        "peak_mm": millimetres(result.peak),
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
        position_text(result.region.centre),
        f"{result.uncertainty * 1e3:.0f}",
        position_text(result.peak),
        f"{size:.1f} {unit}",
        f"{result.explained:.0%}",
        f"{result.misfit:.2f}",
    ]


def overlay(result: Reconstruction) -> Overlay:
    unit, scale = result.unit
    centre = Mark(result.title, result.region.centre, result.uncertainty)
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
    sources, members = result.problem.model.sources, result.region.members
    if isinstance(sources, Grid):
        return float(members.sum() * sources.spacing**3 * 1e6), "cm³"
    return float(np.sum(sources.areas[members]) * 1e4), "cm²"
