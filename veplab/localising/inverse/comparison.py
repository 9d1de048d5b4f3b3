"""Every method on the same data, and where they agree."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from analysis.inverse.dipoles import DipoleFit, fit_moving, most_dipoles
from analysis.inverse.measures import explained_deviation, in_noise_units
from daq.errors import InputError
from veplab.flags import Flag
from veplab.localising.inverse import current_density, equivalent_dipoles
from veplab.localising.inverse.exports import map_files
from veplab.localising.inverse.place import Place, millimetres
from veplab.localising.inverse.problem import Problem
from veplab.localising.inverse.reconstruction import TITLES, Reconstruction, Tuning, reconstruct
from veplab.localising.inverse.scalp_view import scalp_picture
from veplab.localising.inverse.turning_head import turning_head
from veplab.localising.inverse.views import Mark, Overlay, source_figure
from veplab.report.findings import CaptionedFigure, Findings, ReportTable

_AGREED = 0.02  # A centre this near the median agrees with it.
_NEAR = 0.01  # A method is active at a place this near its half maximum.


def comparison(problem: Problem, options: current_density.DensityOptions) -> Findings:
    instant = problem.decimated(1)
    results, warnings = _reconstructions(problem, options)
    overlays = [current_density.overlay(result) for result in results]
    marks = [overlay.marks[0] for overlay in overlays]
    rows = [current_density.table_row(result) for result in results]
    methods = {result.method: current_density.values(result) for result in results}
    if most_dipoles(len(problem.data), 1):
        (fit,) = fit_moving(problem.search, instant.data, None, 0, problem.hypotheses)
        # Of a pair, the one on the side of the currents is compared with them.
        currents = np.median([mark.place.position for mark in marks], axis=0)
        nearer = np.linalg.norm(fit.positions - currents, axis=1).argmin()
        dipole = equivalent_dipoles.marks(problem, fit)[nearer].place
        marks.append(Mark("Dipole pair" if fit.is_pair else "Dipole", dipole))
        methods["dipole"] = equivalent_dipoles.entries(problem, fit)[nearer]
        rows.append(_dipole_row(marks[-1], instant.data, fit))
        warnings += equivalent_dipoles.fit_warnings(problem, fit)
    centres = np.array([mark.place.position for mark in marks])
    centre = Place(problem.model, np.median(centres, axis=0), problem.cloud)
    offsets, apart = np.linalg.norm(centres - centre.position, axis=1), cdist(centres, centres)
    agreeing = [name for name, off in zip(methods, offsets, strict=True) if off <= _AGREED]
    overlap = _overlap(problem, results)
    agreement = Overlay("Methods active here", overlap, marks)
    files = map_files("agreement", instant, overlap[:, None])
    for result in results:
        files |= current_density.files(result)
    values = {
        "method": "all",
        **centre.values("centre"),
        "agree": agreeing,
        "converged": all(entry["converged"] for entry in methods.values()),
        "methods": methods,
        "distances_mm": millimetres(apart),
    }
    caption = (
        f"How many methods have their half maximum within {_NEAR * 1e3:.0f} mm of each place. "
        + current_density.CAPTION
    )
    pictures = [
        CaptionedFigure("agreement", caption, source_figure(problem.scene, [agreement])),
        CaptionedFigure(
            "sources", "Each method by itself.", source_figure(problem.scene, overlays)
        ),
        scalp_picture(problem),
    ]
    title = "Reconstructions, with their explained deviation"
    findings = Findings(
        "inverse",
        f"All methods compared at {problem.time_ms:z.0f} ms",
        values,
        [_summary(marks, centre, offsets), current_density.MEANING],
        pictures,
        [ReportTable(title, current_density.HEADER, rows), _distances(marks, apart)],
        {
            **dict(zip(current_density.HEADER[1:], centre.cells, strict=False)),
            "Agreeing": f"{len(agreeing)} of {len(marks)}",
        },
        files,
        head=turning_head(problem, {problem.main_sample: agreement}),
        flags=warnings,
    )
    return problem.described(findings)


def _reconstructions(problem: Problem, tuning: Tuning) -> tuple[list[Reconstruction], list[Flag]]:
    """A method that cannot run is left out, with a warning."""
    results, warnings = [], []
    for method, title in TITLES.items():
        try:
            results.append(reconstruct(problem, method, tuning))
            warnings += results[-1].warnings()
        except InputError as error:
            warnings.append(Flag("method-left-out", f"{title} is left out. {error}"))
    if not results:
        raise InputError(" ".join(flag.text for flag in warnings))
    return results, warnings


def _dipole_row(mark: Mark, data: np.ndarray, fit: DipoleFit) -> list[str]:
    """A dipole has neither a maximum nor a half maximum."""
    explained, misfit = explained_deviation(data, fit.residual), in_noise_units(fit.residual)
    return [mark.label, *mark.place.cells, "", "", f"{explained:.0%}", f"{misfit:.2f}"]


def _overlap(problem: Problem, results: Sequence[Reconstruction]) -> np.ndarray:
    positions = problem.model.sources.positions
    trees = (KDTree(positions[result.half_maximum.members]) for result in results)
    gaps = [tree.query(positions, distance_upper_bound=_NEAR)[0] for tree in trees]
    return np.isfinite(gaps).sum(axis=0).astype(float)


def _summary(marks: Sequence[Mark], centre: Place, offsets: np.ndarray) -> str:
    away = [
        f"{m.label} ({o * 1e3:.0f} mm)" for m, o in zip(marks, offsets, strict=True) if o > _AGREED
    ]
    text = (
        f"{len(marks) - len(away)} of {len(marks)} methods lie within {_AGREED * 1e3:.0f} mm of "
        f"the median centre, at {centre.phrase}."
    )
    if away:
        text += f" Further away: {', '.join(away)}."
    if 2 * len(away) >= len(marks):
        text += " With so little agreement, trust no single position."
    return text


def _distances(marks: Sequence[Mark], apart: np.ndarray) -> ReportTable:
    labels = [mark.label for mark in marks]
    rows = [
        [label, *(f"{d * 1e3:.0f}" for d in row)] for label, row in zip(labels, apart, strict=True)
    ]
    return ReportTable("Distances between the centres (mm)", ["", *labels], rows)
