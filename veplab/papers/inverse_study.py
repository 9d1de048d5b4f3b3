"""The simulations of Fuchs et al.: test dipoles on the axis of a three-shell sphere."""

import itertools
from collections.abc import Iterator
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
class Case:
    method: str
    power: float
    noise_nv: float
    orientation: str
    z_mm: int
    misfit: float
    draw: int


@dataclass(frozen=True)
class Outcome:
    """Distances and volume are in percent of the brain's radius and volume.

    `rise` is the centre's height above the source. `ghosts` are separate regions above half the
    maximum that come nowhere within 20 mm of it. `picture` is the strongest current along y.
    """

    case: Case
    error: float
    rise: float
    volume: float
    ghosts: int
    converged: bool
    picture: np.ndarray


@dataclass(frozen=True)
class Outcomes:
    """Cases in which the data were smaller than the misfit asked for have no outcome."""

    design: Design
    all: tuple[Outcome, ...]

    def where(self, method: str, **wanted: Any) -> list[Outcome]:
        """Give values or lists of them. By default: best power, high SNR and right misfit."""
        usual: dict[str, Any] = {
            "method": method,
            "power": BEST_POWERS[method],
            "noise_nv": HIGH_SNR,
            "misfit": 1,
        }
        allowed = {name: np.ravel(some).tolist() for name, some in (usual | wanted).items()}
        return [
            outcome
            for outcome in self.all
            if all(getattr(outcome.case, name) in some for name, some in allowed.items())
        ]

    def mean(self, measure: str, method: str, **wanted: Any) -> float:
        values = [getattr(outcome, measure) for outcome in self.where(method, **wanted)]
        return float(np.mean(values)) if values else np.nan


def paper_setup(spacing_mm: float = FULL.spacing_mm) -> tuple[SphericalHead, Grid]:
    """The grid is clipped at 85 mm, which gives the paper's 7,497 points; its 84 mm would not."""
    shells = Sphere()
    head = SphericalHead(shells, locate(SITES).directions * shells.radii[-1])
    return head, regular_grid(np.zeros(3), spacing_mm / 1e3, head.confine)


def cases(design: Design) -> list[Case]:
    """Grouped by method and power, which share one prepared solver."""
    series = [(z, 1.0) for z in design.depths_mm]
    misfits = [(MISFIT_DEPTH_MM, misfit) for misfit in design.misfits if misfit != 1]
    found = []
    for method, best in BEST_POWERS.items():
        for power in (best,) if method.startswith("l1") else POWERS:
            levels = (HIGH_SNR, LOW_SNR) if power == best else (HIGH_SNR,)
            places = series + misfits if power == best else series
            found += [
                Case(method, power, level, orientation, z, misfit, draw)
                for level, orientation, (z, misfit), draw in itertools.product(
                    levels, ORIENTATIONS, places, range(design.draws)
                )
            ]
    return found


def run(design: Design) -> Iterator[Outcome | None]:
    """One item for each of `cases(design)`. Every method sees the same draws of noise."""
    head, grid = paper_setup(design.spacing_mm)
    # No solver depends on the scale of the gain, so one whitened gain serves both noise levels.
    gain = white(len(SITES), 1e-9).gain(head.lead_field(grid.positions))
    edges = grid.edges()
    links = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(gain),) * 2)
    for (method, power), group in itertools.groupby(cases(design), lambda c: (c.method, c.power)):
        solver = prepare(
            method, gain, grid, np.zeros(len(SITES)), Tuning(power=power, l1_axes="svd")
        )
        for case in group:
            solution = solver.solve(_data(head, case), Regularisation("noise", case.misfit))
            yield _judged(case, solution, grid, links) if solution.currents.any() else None


def top_snr(orientation: str) -> float:
    """The SNR of the shallowest test dipole at the lower noise."""
    field = paper_setup(SMALL.spacing_mm)[0].lead_field(
        np.array([[0, 0, FULL.depths_mm[-1] / 1e3]])
    )
    return in_noise_units(white(len(SITES), HIGH_SNR).data(field[:, 0, ORIENTATIONS[orientation]]))


def _data(head: SphericalHead, case: Case) -> np.ndarray:
    axis = ORIENTATIONS[case.orientation]
    nanovolts = head.lead_field(np.array([[0, 0, case.z_mm / 1e3]]))[:, 0, axis]
    random = np.random.default_rng([case.draw, axis, case.z_mm + BRAIN_MM])
    noise = random.normal(0, case.noise_nv, len(SITES))
    return white(len(SITES), case.noise_nv).data(nanovolts + noise)


def _judged(case: Case, solution: Solution, grid: Grid, links: sparse.csr_array) -> Outcome:
    source, strengths = np.array([0, 0, case.z_mm / 1e3]), solution.strengths
    region = half_maximum(grid.positions, strengths)
    offset = (region.centre - source) * 1e3 / BRAIN_MM * 100
    count, parts = connected_components(links[region.members][:, region.members], directed=False)
    near = np.linalg.norm(grid.positions[region.members] - source, axis=1) <= _GHOST_DISTANCE
    x, _, z = np.rint((grid.positions - grid.positions.min()) / grid.spacing).astype(int).T
    picture = np.zeros((z.max() + 1, x.max() + 1))
    np.maximum.at(picture, (z, x), strengths / strengths.max())
    return Outcome(
        case,
        float(np.linalg.norm(offset)),
        float(offset[2]),
        100 * float(region.members.mean()),
        count - len(set(parts[near])),
        solution.trouble is None,
        picture,
    )
