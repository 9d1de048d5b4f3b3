"""The findings of a dipole fit."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal

import mne
import numpy as np
from pydantic import field_validator

from analysis.inverse.components import Components, principal_components
from analysis.inverse.dipoles import Count, DipoleFit, fit_fixed, fit_moving, fit_rotating
from analysis.inverse.measures import explained_deviation, in_noise_units
from veplab.flags import Flag
from veplab.localising.inverse.exports import Writers
from veplab.localising.inverse.place import MEANING, Place
from veplab.localising.inverse.problem import Problem, SourceOptions, significant
from veplab.localising.inverse.scalp_view import scalp_picture
from veplab.localising.inverse.turning_head import turning_head
from veplab.localising.inverse.views import LEGEND, Mark, Overlay, mark_colour, source_figure
from veplab.options import option
from veplab.report.findings import CaptionedFigure, Findings, ReportTable
from veplab.report.maps import new_figure

CAPTION = f"Coloured dots are dipoles, and lines their direction. {LEGEND}"
_HEADER = ("Region", "Position (MNI)", "± mm")
_POOR_FIT = 2.0  # Residual, in units of the noise.
_STRONGEST = 500e-9


class DipoleOptions(SourceOptions):
    method: Literal["moving", "rotating", "fixed"] = option(
        "moving", "--method NAME", "Throughout --window it may move, only turn, or neither."
    )
    count: Any = option(
        None, "--dipoles N|pair", "How many [default: one or a mirrored pair, by the data]."
    )

    @field_validator("count")
    @classmethod
    def _is_known(cls, count: Any) -> Count:
        if count is None or count == "pair":
            return count
        if str(count) not in map(str, range(1, 9)):
            raise ValueError("Give a number from 1 to 8, or pair")
        return int(count)


def equivalent_dipoles(problem: Problem, options: DipoleOptions, brief: bool = False) -> Findings:
    """With `brief`, there is no head to turn."""
    kind, count = options.method, options.count
    if kind == "moving":
        window = problem.decimated(1000 if count in (None, 1, "pair") else 40)
        fits = fit_moving(problem.search, window.data, count, window.main, problem.hypotheses)
        fit, fitted = fits[window.main], problem.decimated(1)
    else:
        window = fitted = problem
        fit = (fit_fixed if kind == "fixed" else fit_rotating)(problem.search, problem.data, count)
        fits = [fit]
    dipoles = marks(problem, fit)
    values = {"method": kind, "dipoles": entries(problem, fit), **quality(fitted.data, fit)}
    text, warnings = (
        [summary(fit, dipoles, values["explained_deviation"])],
        fit_warnings(problem, fit),
    )
    if fit.pair_probability is not None:
        values |= {"pair": fit.is_pair, "pair_probability": round(fit.pair_probability, 4)}
        chance = f"{fit.pair_probability:.0%}".replace("100%", "over 99%")
        text.append(
            f"Against one dipole, a mirrored pair has a probability of {chance}. It is chosen "
            "above 95%."
        )
    figure = source_figure(problem.scene, [Overlay(marks=dipoles)])
    pictures = [
        CaptionedFigure("positions", f"The fit {fitted.period}. {CAPTION}", figure),
        scalp_picture(problem),
    ]
    overlays = [Overlay(marks=marks(problem, each)) for each in fits]
    frames = dict(zip(window.samples, itertools.cycle(overlays)))
    if len(window.samples) > 1:
        components = principal_components(problem.data)
        values |= component_values(components)
        text.append(f"The window holds {components.count} pattern(s) above the noise.")
        pictures.append(course_picture(window, fits, components))
    if len(fits) > 1:
        values["track"] = [
            {"time_ms": round(time * 1e3, 3), "dipoles": entries(problem, each)}
            for time, each in zip(window.times, fits, strict=True)
        ]
        if failed := sum(not each.converged for each in fits):
            warning = f"The fit did not converge at {failed} of {len(fits)} time points."
            warnings.append(Flag("not-converged", warning))
    findings = Findings(
        "dipole",
        f"{kind.capitalize()} dipole fit {fitted.period}",
        values,
        [*text, MEANING],
        pictures,
        [table(dipoles)],
        batch_row(dipoles),
        files(window, fits),
        head=None if brief else turning_head(problem, frames),
        flags=warnings,
    )
    return problem.described(findings)


def marks(problem: Problem, fit: DipoleFit) -> list[Mark]:
    """The dipoles, each with the moment at its own peak."""
    found: list[Mark] = []
    for position, cloud, moments in zip(
        fit.positions, fit.clouds, _vectors(problem, fit), strict=True
    ):
        moment = moments[:, np.linalg.norm(moments, axis=0).argmax()]
        found.append(
            Mark(f"Dipole {len(found) + 1}", Place(problem.model, position, cloud), moment)
        )
    return found


def entries(problem: Problem, fit: DipoleFit) -> list[dict[str, Any]]:
    return [
        {
            **mark.place.values("position"),
            "amplitude_nam": significant(mark.size * 1e9),
            "direction": mark.direction.round(4).tolist(),
            "converged": fit.converged,
        }
        for mark in marks(problem, fit)
    ]


def quality(data: np.ndarray, fit: DipoleFit) -> dict[str, Any]:
    return {
        "explained_deviation": significant(explained_deviation(data, fit.residual)),
        "residual_over_noise": significant(in_noise_units(fit.residual)),
        "converged": fit.converged,
    }


def component_values(components: Components) -> dict[str, Any]:
    return {
        "patterns": components.count,
        "pattern_snr": [significant(snr) for snr in components.snr[:10]],
    }


def summary(fit: DipoleFit, dipoles: Sequence[Mark], explained: float) -> str:
    places = " and ".join(dipole.place.phrase for dipole in dipoles)
    if len(dipoles) > 1 and not fit.is_pair:
        return f"Dipoles at {places} explain {explained:.0%} of the deviation."
    subject = "A mirrored pair of dipoles" if fit.is_pair else "A dipole"
    return f"{subject} at {places} explains {explained:.0%} of the deviation."


def fit_warnings(problem: Problem, fit: DipoleFit) -> list[Flag]:
    found = []
    if not fit.converged:
        warning = "The dipole fit did not converge: a better fit may exist."
        found.append(Flag("not-converged", warning))
    if (misfit := in_noise_units(fit.residual)) > _POOR_FIT:
        warning = (
            f"The dipoles leave a residual of {misfit:.1f} times the noise. There are more "
            "sources than dipoles, or the head model or the noise is wrong."
        )
        found.append(Flag("poor-fit", warning))
    outward = fit.positions + 0.005 * (fit.positions - problem.model.sources.positions.mean(axis=0))
    if problem.model.head and not np.array_equal(problem.model.head.confine(outward), outward):
        warning = (
            "A dipole lies at the edge of the brain, where the fit was stopped. Its source may be "
            "an artefact, a bad electrode, or outside this head model's brain."
        )
        found.append(Flag("implausible", warning))
    if np.linalg.norm(fit.moments, axis=1).max() > _STRONGEST:
        warning = (
            f"A dipole exceeds {_STRONGEST * 1e9:.0f} nAm, which an evoked response seldom does. "
            "The source may be a wide area, or two dipoles may be cancelling each other."
        )
        found.append(Flag("implausible", warning))
    return found


def table(dipoles: Sequence[Mark]) -> ReportTable:
    rows = [
        [
            number,
            *dipole.place.cells,
            f"{dipole.size * 1e9:.3g}",
            ", ".join(f"{part:z.2f}" for part in dipole.direction),
        ]
        for number, dipole in enumerate(dipoles, start=1)
    ]
    return ReportTable("Dipoles", ("", *_HEADER, "Moment (nAm)", "Direction"), rows)


def batch_row(dipoles: Sequence[Mark]) -> dict[str, str]:
    columns = zip(*(dipole.place.cells for dipole in dipoles), strict=True)
    return dict(zip(_HEADER, map("; ".join, columns), strict=True))


def files(problem: Problem, fits: Sequence[DipoleFit]) -> Writers:
    """MNE's file has a row for each dipole and time, with the explained variance in percent."""
    moments = np.concatenate([_vectors(problem, fit) for fit in fits], axis=2).transpose(2, 0, 1)
    positions = np.broadcast_to([fit.positions for fit in fits], moments.shape)
    goodness = 1 - (1 - _explained(problem, fits)) ** 2
    times, goodness = np.repeat([problem.times, goodness], moments.shape[1], axis=1)
    amplitudes = np.linalg.norm(moments, axis=2).ravel()
    directions = moments.reshape(-1, 3) / np.maximum(amplitudes, 1e-30)[:, None]
    dipoles = mne.Dipole(times, positions.reshape(-1, 3), amplitudes, directions, 100 * goodness)
    return {"fit.dip": lambda path: dipoles.save(path, overwrite=True, verbose="error")}


def course_picture(
    problem: Problem, fits: Sequence[DipoleFit], components: Components
) -> CaptionedFigure:
    figure = new_figure(10, 3)
    bars, strength, explained = figure.subplots(1, 3, width_ratios=(2, 3, 3))
    snr, times = components.snr[:8], problem.times * 1e3
    colours = ["#0b57a4" if index < components.count else "0.7" for index in range(len(snr))]
    bars.bar(np.arange(1, len(snr) + 1).astype(str), snr, color=colours)
    bars.axhline(1, color="black", linewidth=0.8, linestyle=":")
    bars.set(xlabel="Principal component", ylabel="SNR")
    moments = np.concatenate([fit.moments for fit in fits], axis=2)
    for index, course in enumerate(np.linalg.norm(moments, axis=1)):
        strength.plot(times, course * 1e9, color=mark_colour(index))
    strength.set(xlabel="Time (ms)", ylabel="Moment (nAm)")
    explained.plot(times, 100 * _explained(problem, fits), color="black")
    explained.set(xlabel="Time (ms)", ylabel="Explained deviation (%)", ylim=(0, 100))
    caption = "Patterns above the noise (blue), each dipole's moment, and the quality of the fit."
    return CaptionedFigure("courses", caption, figure)


def _vectors(problem: Problem, fit: DipoleFit) -> np.ndarray:
    """Moments along x, y and z."""
    if problem.model.normals is None:
        return fit.moments
    return problem.model.normals[problem.search.nearest(fit.positions)][..., None] * fit.moments


def _explained(problem: Problem, fits: Sequence[DipoleFit]) -> np.ndarray:
    residuals = np.hstack([fit.residual for fit in fits])
    return np.array(list(map(explained_deviation, problem.data.T, residuals.T)))
