"""The simulations of Fuchs et al.: test dipoles on the axis of a three-shell sphere."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from analysis.electrodes import locate
from analysis.head_models.conductors import SphericalHead
from analysis.head_models.sources import Grid, regular_grid
from analysis.inverse.measures import half_maximum, in_noise_units
from analysis.inverse.noise import white
from analysis.inverse.regularisation import Regularisation, Solution
from analysis.sphere import Sphere
from veplab.localising.inverse.reconstruction import Tuning, prepare

# The paper does not list its 81 sites. These are the 10-10 rows from Fp to O.
SITES = (
    *("Fp1", "Fpz", "Fp2", "O1", "Oz", "O2", "PO9", "PO10"),
    *(row + place for row in ("AF", "PO") for place in "12345678z"),
    *(row + place for row in ("F", "FC", "C", "CP", "P") for place in "123456z"),
    *(row + place for row in ("F", "FT", "T", "TP", "P") for place in ("7", "8", "9", "10")),
)
BRAIN_MM = 85
ORIENTATIONS = {"radial": 2, "tangential": 0}
HIGH_SNR, LOW_SNR = 0.45, 4.5  # Noise in nV, for dipoles of 1 nAm.
LINEAR, L1 = ("mnls", "loreta"), ("l1-irls", "l1-sparse")
BEST_POWERS = {"mnls": 0.5, "loreta": 0.5, "l1-irls": 1.0, "l1-sparse": 1.0}
POWERS = (-0.5, 0.0, 0.5, 1.0)  # The first is equation 22 as printed.
MISFIT_DEPTH_MM = 60
_GHOST_DISTANCE = 0.02


@dataclass(frozen=True)
class Design:
    spacing_mm: float
    depths_mm: tuple[int, ...]
    misfits: tuple[float, ...]
    draws: int


FULL = Design(
    7,
    (-30, -20, -10, 0, 10, 20, 30, 41, 48, 54, 60, 64, 68, 72, 76, 78, 80, 82, 84),
    (0.1, 0.2, 0.5, 1, 2, 5, 10),
    4,
)
SMALL = Design(14, (-20, 0, 20, 41, 60, 76), (0.2, 1, 2), 1)


@dataclass(frozen=True)
class DipoleCase:
    method: str
    power: float
    noise_nv: float
    orientation: str
    z_mm: int
    misfit: float
    draw: int


@dataclass(frozen=True)
class CaseScore:
    """Distances and volume are in percent of the brain's radius and volume.

    `rise` is the centre's height above the source. `ghosts` are separate regions above half the
    maximum that come nowhere within 20 mm of it. `picture` is the strongest current along y.
    """

    case: DipoleCase
    error: float
    rise: float
    volume: float
    ghosts: int
    converged: bool
    picture: np.ndarray


@dataclass(frozen=True)
class StudyScores:
    """Cases in which the data were smaller than the misfit asked for have no score."""

    design: Design
    all: tuple[CaseScore, ...]

    def where(self, method: str, **wanted: Any) -> list[CaseScore]:
        """Give values or lists of them. By default: best power, high SNR and right misfit."""
        usual: dict[str, Any] = {"power": BEST_POWERS[method], "noise_nv": HIGH_SNR, "misfit": 1}
        wanted = {"method": method, **usual, **wanted}
        allowed = {name: np.ravel(some).tolist() for name, some in wanted.items()}
        return [
            score
            for score in self.all
            if all(getattr(score.case, name) in some for name, some in allowed.items())
        ]

    def mean(self, measure: str, method: str, **wanted: Any) -> float:
        values = [getattr(score, measure) for score in self.where(method, **wanted)]
        return float(np.mean(values)) if values else np.nan

    def means(self, measure: str, methods: Iterable[str], **wanted: Any) -> dict[str, float]:
        return {method: self.mean(measure, method, **wanted) for method in methods}


def paper_setup(spacing_mm: float = FULL.spacing_mm) -> tuple[SphericalHead, Grid]:
    """The grid is clipped at 85 mm, which gives the paper's 7,497 points; its 84 mm would not."""
    shells = Sphere()
    head = SphericalHead(shells, locate(SITES).directions * shells.radii[-1])
    return head, regular_grid(np.zeros(3), spacing_mm / 1e3, head.confine)


def cases(design: Design) -> list[DipoleCase]:
    """Grouped by method and power, which share one prepared solver."""
    series = [(z, 1.0) for z in design.depths_mm]
    misfits = [(MISFIT_DEPTH_MM, misfit) for misfit in design.misfits if misfit != 1]
    found = []
    for method, best in BEST_POWERS.items():
        for power in (best,) if method in L1 else POWERS:
            levels = (HIGH_SNR, LOW_SNR) if power == best else (HIGH_SNR,)
            places = series + misfits if power == best else series
            found += [
                DipoleCase(method, power, level, orientation, z, misfit, draw)
                for level, orientation, (z, misfit), draw in itertools.product(
                    levels, ORIENTATIONS, places, range(design.draws)
                )
            ]
    return found


def run(design: Design, progress: Callable[[float], None]) -> StudyScores:
    """Solve each of `cases(design)`. Every method sees the same draws of noise."""
    head, grid = paper_setup(design.spacing_mm)
    # No solver depends on the scale of the gain, so one whitened gain serves both noise levels.
    gain = white(len(SITES), 1e-9).gain(head.lead_field(grid.positions))
    edges = grid.edges()
    links = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(gain),) * 2)
    wanted, done, scores = cases(design), itertools.count(1), []
    for (method, power), group in itertools.groupby(wanted, lambda c: (c.method, c.power)):
        tuning = Tuning(power=power, l1_axes="svd")
        solver = prepare(method, gain, grid, np.zeros(len(SITES)), tuning)
        for case in group:
            solution = solver.solve(_data(head, case), Regularisation("noise", case.misfit))
            if solution.currents.any():
                scores.append(_scored(case, solution, grid, links))
            progress(next(done) / len(wanted))
    return StudyScores(design, tuple(scores))


def top_snr(head: SphericalHead, orientation: str) -> float:
    """The SNR of the shallowest test dipole at the lower noise."""
    field = _field_nv(head, FULL.depths_mm[-1], orientation)
    return in_noise_units(white(len(SITES), HIGH_SNR).data(field))


def _field_nv(head: SphericalHead, z_mm: int, orientation: str) -> np.ndarray:
    return head.lead_field(np.array([[0, 0, z_mm / 1e3]]))[:, 0, ORIENTATIONS[orientation]]


def _data(head: SphericalHead, case: DipoleCase) -> np.ndarray:
    seed = [case.draw, ORIENTATIONS[case.orientation], case.z_mm + BRAIN_MM]
    noise = np.random.default_rng(seed).normal(0, case.noise_nv, len(SITES))
    field = _field_nv(head, case.z_mm, case.orientation)
    return white(len(SITES), case.noise_nv).data(field + noise)


def _scored(case: DipoleCase, solution: Solution, grid: Grid, links: sparse.csr_array) -> CaseScore:
    source, strengths = np.array([0, 0, case.z_mm / 1e3]), solution.strengths
    region = half_maximum(grid.positions, strengths)
    offset = (region.centre - source) * 1e3 / BRAIN_MM * 100
    count, parts = connected_components(links[region.members][:, region.members], directed=False)
    near = np.linalg.norm(grid.positions[region.members] - source, axis=1) <= _GHOST_DISTANCE
    x, _, z = np.rint((grid.positions - grid.positions.min()) / grid.spacing).astype(int).T
    picture = np.zeros((z.max() + 1, x.max() + 1))
    np.maximum.at(picture, (z, x), strengths / strengths.max())
    return CaseScore(
        case,
        float(np.linalg.norm(offset)),
        float(offset[2]),
        100 * float(region.members.mean()),
        count - len(set(parts[near])),
        solution.trouble is None,
        picture,
    )
