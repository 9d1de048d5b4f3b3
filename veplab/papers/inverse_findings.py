"""The study's findings, with counterparts of the paper's figures 8 and 10 to 13."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from veplab.localising.inverse.reconstruction import TITLES
from veplab.papers import inverse_study as study
from veplab.papers.inverse_claims import claims
from veplab.papers.inverse_study import BRAIN_MM, HIGH_SNR, LOW_SNR, ORIENTATIONS, StudyScores
from veplab.report.figures import COLOURS
from veplab.report.findings import CaptionedFigure, Findings, ReportTable
from veplab.report.maps import new_figure
from veplab.tables import write_table

_LEVELS = {HIGH_SNR: "high SNR", LOW_SNR: "low SNR"}
_MEASURES = ("error", "rise", "volume", "ghosts", "converged")
_ERROR = "Error (% of radius)"
OPTIONS = ("small",)


def reproduce(progress: Callable[[float], None], small: bool) -> Findings:
    design = study.SMALL if small else study.FULL
    scores = study.run(design, progress)
    tested = claims(scores)
    head, grid = study.paper_setup(design.spacing_mm)
    points = len(grid.positions)
    snr = {orientation: round(study.top_snr(head, orientation), 1) for orientation in ORIENTATIONS}
    unattainable = len(study.cases(design)) - len(scores.all)
    unconverged = sum(not score.converged for score in scores.all)
    errors = {
        method: {f"{p:g}": round(scores.mean("error", method, power=p), 2) for p in study.POWERS}
        for method in study.LINEAR
    }
    text = [
        *(f"{n}. {claim.evidence}." for n, claim in enumerate(tested, start=1)),
        f"{sum(claim.held for claim in tested)} of {len(tested)} findings held, with "
        f"{len(study.SITES)} electrodes, {points:,} points, {len(design.depths_mm)} depths and "
        f"{design.draws} draw(s) of noise. The SNR at 84 mm is {snr['radial']:.0f} (radial) and "
        f"{snr['tangential']:.0f} (tangential); the paper has about 100.",
        f"Of {len(scores.all):,} solutions, {unconverged} did not converge. In {unattainable} "
        "more cases the data were smaller than the misfit asked for.",
    ]
    if small:
        text.append("This is the small version: it is too coarse to confirm or refute the paper.")
    rows = [(n, c.finding, "held" if c.held else "DID NOT HOLD") for n, c in enumerate(tested, 1)]
    return Findings(
        "inverse",
        "Fuchs et al. (1999): linear and nonlinear current density reconstructions",
        {
            "design": {"electrodes": len(study.SITES), "points": points, **asdict(design)},
            "snr": snr,
            "error_percent_by_power": errors,
            "findings": [asdict(claim) for claim in tested],
            "solutions": len(scores.all),
            "unconverged": unconverged,
            "unattainable": unattainable,
        },
        text,
        _pictures(scores),
        [ReportTable("The paper's findings", ("", "Finding", "Here"), rows)],
        files={"cases.tsv": lambda path: _write_cases(scores, path)},
        simulated=True,
    )


def _pictures(scores: StudyScores) -> list[CaptionedFigure]:
    accuracy = "Figure {}: error and half-maximum volume at {}."
    fitting = (
        "Figure {}: a dipole at 60 mm (cross), from overfitted (top) to underfitted. "
        "The strongest current along y, above half the maximum, for the first draw of noise."
    )
    return [
        CaptionedFigure(
            "figure-8",
            "Figure 8: error by the power of the normalisation. -0.5 is equation 22 as printed.",
            _normalisation(scores),
        ),
        CaptionedFigure("figure-10", accuracy.format(10, "high SNR"), _accuracy(scores, HIGH_SNR)),
        CaptionedFigure("figure-11", accuracy.format(11, "low SNR"), _accuracy(scores, LOW_SNR)),
        CaptionedFigure("figure-12", fitting.format(12), _fitting(scores, study.LINEAR)),
        CaptionedFigure("figure-13", fitting.format(13), _fitting(scores, study.L1)),
    ]


def _curve(scores: StudyScores, measure: str, method: str, **wanted: object) -> np.ndarray:
    depths = scores.design.depths_mm
    means = [scores.mean(measure, method, z_mm=z, **wanted) for z in depths]
    return np.array([100 * np.array(depths) / BRAIN_MM, means])


def _normalisation(scores: StudyScores) -> Figure:
    figure = new_figure(10, 7)
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    panels = itertools.product(study.LINEAR, ORIENTATIONS)
    for ax, (method, orientation) in zip(axes.flat, panels, strict=True):
        ax.set_prop_cycle(color=COLOURS)
        for power in study.POWERS:
            curve = _curve(scores, "error", method, power=power, orientation=orientation)
            ax.plot(*curve, ".:" if power < 0 else ".-", label=f"power {power:g}")
        ax.set(title=f"{TITLES[method]}, {orientation}", xlabel="Eccentricity (%)", ylabel=_ERROR)
        ax.label_outer()
    axes[0, 0].legend()
    return figure


def _accuracy(scores: StudyScores, noise_nv: float) -> Figure:
    figure = new_figure(10, 7)
    axes = figure.subplots(2, 2, sharex=True, sharey="col")
    for row, methods in zip(axes, (study.LINEAR, study.L1), strict=True):
        for ax, measure in zip(row, ("error", "volume"), strict=True):
            for method, orientation in itertools.product(methods, ORIENTATIONS):
                ax.plot(
                    *_curve(scores, measure, method, noise_nv=noise_nv, orientation=orientation),
                    ".-" if orientation == "radial" else ".--",
                    color=COLOURS[list(TITLES).index(method) % len(COLOURS)],
                    label=f"{TITLES[method]}, {orientation}",
                )
        row[0].set(xlabel="Eccentricity (%)", ylabel=_ERROR)
        row[1].set(xlabel="Eccentricity (%)", ylabel="Volume (% of brain)", yscale="log")
        row[0].legend(fontsize=8)
    return figure


def _fitting(scores: StudyScores, methods: Sequence[str]) -> Figure:
    misfits = scores.design.misfits
    columns = list(itertools.product(methods, _LEVELS, ORIENTATIONS))
    figure = Figure(figsize=(10, 1.2 * len(misfits) + 0.6))  # An automatic layout takes seconds.
    margins = {"left": 0.04, "right": 1, "bottom": 0, "top": 1 - 0.6 / figure.get_figheight()}
    axes = figure.subplots(
        len(misfits), len(columns), gridspec_kw={**margins, "wspace": 0.03, "hspace": 0.03}
    )
    for row, misfit in zip(axes, misfits, strict=True):
        for ax, (method, level, orientation) in zip(row, columns, strict=True):
            case = {"noise_nv": level, "orientation": orientation, "misfit": misfit, "draw": 0}
            found = scores.where(method, z_mm=study.MISFIT_DEPTH_MM, **case)
            _draw_projection(ax, found[0].picture if found else None, scores.design.spacing_mm)
        row[0].text(-100, 0, f"misfit {misfit:g}", rotation=90, ha="center", va="center")
    for ax, (method, level, orientation) in zip(axes[0], columns, strict=True):
        ax.set_title(f"{TITLES[method]}\n{_LEVELS[level]}\n{orientation}", fontsize=8)
    return figure


def _draw_projection(ax: Axes, picture: np.ndarray | None, spacing_mm: float) -> None:
    if picture is None:
        ax.text(0, 0, "cannot be\nreached", ha="center", va="center", fontsize=8)
    else:
        half = len(picture) * spacing_mm / 2
        shown = np.ma.masked_less_equal(picture, 0.5)
        ax.imshow(
            shown, "YlOrRd", vmin=0.3, vmax=1, origin="lower", extent=(-half, half, -half, half)
        )
    ax.add_artist(Circle((0, 0), BRAIN_MM, fill=False, linewidth=0.6))
    ax.plot(0, study.MISFIT_DEPTH_MM, "+", color="#0b57a4", markeredgewidth=0.8)
    ax.set(xlim=(-90, 90), ylim=(-90, 90), aspect="equal")
    ax.set_axis_off()


def _write_cases(scores: StudyScores, path: Path) -> None:
    header = [*(spec.name for spec in fields(study.DipoleCase)), *_MEASURES]
    rows = [
        [*astuple(score.case), *(round(getattr(score, name), 3) for name in _MEASURES)]
        for score in scores.all
    ]
    write_table(path, header, rows, "\t")
