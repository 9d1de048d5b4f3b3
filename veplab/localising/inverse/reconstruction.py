"""Runs one current density method on a problem, and estimates how uncertain its result is."""

import contextlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import field_validator
from scipy import sparse

from analysis.head_models.sources import Grid, SourceSpace
from analysis.inverse import linear
from analysis.inverse.l1_irls import ReweightedL1
from analysis.inverse.l1_problem import l1_problem
from analysis.inverse.l1_sparse import SparseL1
from analysis.inverse.laplacian import grid_laplacian, surface_laplacian
from analysis.inverse.measures import (
    HalfMaximum,
    explained_deviation,
    half_maximum,
    in_noise_units,
    peak_centre,
)
from analysis.inverse.normalisation import Normalisation
from analysis.inverse.regularisation import Regularisation, Solution
from daq.errors import InputError
from veplab.flags import Flag
from veplab.localising.inverse.place import Place
from veplab.localising.inverse.problem import Problem
from veplab.options import Options, option

TITLES = {
    "mnls": "Minimum norm",
    "loreta": "LORETA",
    "l1-irls": "L1, reweighted",
    "l1-sparse": "L1, sparse",
    "sloreta": "sLORETA",
    "eloreta": "eLORETA",
}
_OVERFITTED, _UNDERFITTED = 0.7, 2.0  # Residuals, in units of the noise.
_REMEDY = "Leave out --regularisation and --misfit to match the residual to the noise."
_BRAIN_RADIUS = 0.085
_MOST_LEFT = 0.9  # Of weak data, so that there is still a solution to show, with its warning.

Solver = linear.LinearInverse | ReweightedL1 | SparseL1


class Tuning(Options):
    rule: Any = option("noise", "--regularisation noise|l-curve|gcv|λ", "How λ is chosen.")
    misfit: float | None = option(
        None, "--misfit FACTOR", "The residual over the noise [default: 1].", ge=0.01, le=100
    )
    power: float | None = option(
        None,
        "--power P",
        "Of the gain's normalisation [default: 0.5; for L1 0.7, or 1 on a grid].",
        ge=-4,
        le=4,
    )
    normalise: Literal["component", "location"] = option(
        "component", "--normalise WHAT", "Whose gain is compensated."
    )
    laplacian: Literal["distance", "uniform"] = option(
        "distance", "--laplacian KIND", "How LORETA weighs neighbours on the cortex."
    )
    l1_axes: Literal["data", "svd"] = option(
        "data", "--l1-axes KIND", "At each place: turned towards the data, or the paper's."
    )
    bound_nam: float | None = option(
        None, "--bound-nam NAM", "For l1-sparse: the most for one component.", ge=1e-6, le=1e9
    )

    @field_validator("rule")
    @classmethod
    def _is_known(cls, rule: Any) -> str | float:
        if str(rule).lower() in ("noise", "l-curve", "gcv"):
            return rule.lower()
        with contextlib.suppress(ValueError, TypeError):
            if 1e-12 <= float(rule) <= 1e8:
                return float(rule)
        raise ValueError("Give noise, l-curve, gcv, or a λ from 1e-12 to 1e8")

    @property
    def regularisation(self) -> Regularisation:
        return Regularisation(self.rule, self.misfit or 1)


@dataclass(frozen=True)
class Reconstruction:
    """`solution` is for the main instant; `series` (sources, times) for all of `problem`."""

    problem: Problem
    method: str
    solution: Solution
    misfit: float
    half_maximum: HalfMaximum
    centre: Place
    series: np.ndarray
    failures: tuple[str, ...]
    #: A linear method can be applied to any other instant at little cost.
    operator: linear.LinearInverse | None

    @property
    def title(self) -> str:
        return TITLES[self.method]

    @property
    def peak(self) -> np.ndarray:
        return self.problem.model.sources.positions[self.solution.strengths.argmax()]

    @property
    def explained(self) -> float:
        return explained_deviation(self.problem.data[:, self.problem.main], self.solution.residual)

    @property
    def unit(self) -> tuple[str, float]:
        """The unit of strength shown to people, and what to multiply by for it."""
        if self.method == "sloreta":
            return "of the maximum", 1 / self.solution.strengths.max()
        return "nAm", 1e9

    def warnings(self) -> list[Flag]:
        found = [
            Flag("not-converged", f"{self.title} did not converge: {cause}.")
            for cause in self.failures
        ]
        left = f"{self.title} leaves a residual of {self.misfit:.2f} times the noise"
        if self.misfit < _OVERFITTED:
            warning = f"{left}. That is overfitting, which makes ghost sources. {_REMEDY}"
            found.append(Flag("overfitted", warning))
        elif self.misfit > _UNDERFITTED:
            warning = f"{left}. That is underfitting, which blurs and deepens sources. {_REMEDY}"
            found.append(Flag("poor-fit", warning))
        if self.centre.radius > _BRAIN_RADIUS:
            warning = (
                f"{self.title} is uncertain by more than the brain's radius, so its centre may be "
                "in the wrong lobe. Try another --method, more sweeps or more electrodes."
            )
            found.append(Flag("imprecise", warning))
        return found


def prepare(
    method: str, gain: np.ndarray, sources: SourceSpace, data: np.ndarray, tuning: Tuning
) -> Solver:
    """The data give sLORETA and eLORETA their λ, and may give the L1 methods their axes."""
    # Fully normalised, cortex far from the electrodes would be as cheap a place as any for noise.
    usual = (1 if isinstance(sources, Grid) else 0.7) if method.startswith("l1") else 0.5
    normalisation = Normalisation(usual if tuning.power is None else tuning.power, tuning.normalise)
    towards = data if tuning.l1_axes == "data" else None
    match method:
        case "mnls":
            return linear.minimum_norm(gain, normalisation)
        case "loreta":
            return linear.loreta(gain, _laplacian(sources, tuning), normalisation)
        case "sloreta":
            return linear.sloreta(gain, data, tuning.regularisation)
        case "eloreta":
            return linear.eloreta(gain, data, tuning.regularisation)
        case "l1-irls":
            return ReweightedL1(l1_problem(gain, normalisation, towards))
        case "l1-sparse":
            return SparseL1(
                l1_problem(gain, normalisation, towards), (tuning.bound_nam or np.inf) * 1e-9
            )
    raise InputError(f"There is no method '{method}'. Choose from {', '.join(TITLES)}.")


def reconstruct(problem: Problem, method: str, tuning: Tuning) -> Reconstruction:
    data, sources = problem.data[:, problem.main], problem.model.sources
    solver = prepare(method, problem.search.gain, sources, data, tuning)
    solution = solver.solve(data, _attainable(solver, data, tuning.regularisation))
    if not solution.currents.any():
        cause = solution.trouble or "λ is too large for these data"
        raise InputError(
            f"{TITLES[method]} found no current: {cause}. Try a smaller --regularisation."
        )
    # One λ keeps a linear method linear. An L1 method's λ has no scale: it would fit the baseline.
    operator = solver if isinstance(solver, linear.LinearInverse) else None
    rule = Regularisation(solution.weight) if operator else tuning.regularisation
    window = problem.decimated(250 if operator else 20)
    solutions = [
        solution if index == window.main else solver.solve(column, rule)
        for index, column in enumerate(window.data.T)
    ]
    # An L1 method keeps a few points, and the strongest is often a deep one that explains little.
    fields = np.einsum("sce,sc->se", problem.search.gain, solution.currents)
    weights = solution.strengths if operator else np.linalg.norm(fields, axis=1)
    signed = problem.model.normals is not None
    return Reconstruction(
        window,
        method,
        solution,
        _size(solver, solution.residual),
        half_maximum(sources.positions, solution.strengths),
        Place(problem.model, peak_centre(sources.positions, weights), problem.cloud),
        np.transpose([each.currents[:, 0] if signed else each.strengths for each in solutions]),
        tuple(dict.fromkeys(each.trouble for each in solutions if each.trouble)),
        operator,
    )


def _laplacian(sources: SourceSpace, tuning: Tuning) -> sparse.csc_array:
    edges = sources.edges()
    if len(edges) < len(sources.positions):
        raise InputError(
            "These sources form neither a grid nor a surface, which LORETA needs. "
            "Choose another --method, or another forward solution."
        )
    if isinstance(sources, Grid):
        return grid_laplacian(edges, len(sources.positions))
    return surface_laplacian(edges, sources.positions, by_distance=tuning.laplacian == "distance")


def _attainable(solver: Solver, data: np.ndarray, wanted: Regularisation) -> Regularisation:
    if wanted.rule != "noise":
        return wanted
    return Regularisation("noise", min(wanted.misfit, _MOST_LEFT * _size(solver, data)))


def _size(solver: Solver, whitened: np.ndarray) -> float:
    """In units of the noise, by the norm that the solver uses."""
    if isinstance(solver, linear.LinearInverse):
        return in_noise_units(whitened)
    return float(np.abs(whitened).sum() / solver.problem.misfit(whitened, Regularisation()))
