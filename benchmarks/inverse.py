"""The inverse methods against MNE's, on the paper's 81 by 22,491 problem.

    python benchmarks/inverse.py

Times are CPU seconds on one thread, the best of a few runs. Both sides start from the same lead
field, data and noise. Exits with 1 if a target is missed.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from analysis.inverse.dipoles import fit_moving
from analysis.inverse.l1_problem import l1_problem
from analysis.inverse.l1_sparse import SparseL1
from analysis.inverse.laplacian import grid_laplacian
from analysis.inverse.linear import loreta, minimum_norm
from analysis.inverse.music import music
from analysis.inverse.noise import white
from analysis.inverse.normalisation import Normalisation
from analysis.inverse.regularisation import Regularisation
from analysis.inverse.search import Search
from veplab.papers.inverse_study import SITES, paper_setup

NOISE = 0.45e-9
Row = tuple[str, str, bool]


def timed(job: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def ratio(name: str, ours: float, theirs: float, target: float) -> Row:
    text = f"{ours:.3f} s against {theirs:.3f} s: {theirs / ours:.1f} times (target {target})"
    return name, text, theirs / ours >= target


class Bench:
    def __init__(self) -> None:
        self.random = np.random.default_rng(0)
        self.head, self.grid = paper_setup()
        self.whitener = white(len(SITES), NOISE)
        self.info = mne.create_info(list(SITES), 1000, "eeg")
        places = dict(zip(SITES, self.head.electrodes, strict=True))
        self.info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        self.sphere = mne.make_sphere_model(
            (0, 0, 0), 0.098, relative_radii=(85 / 98, 91 / 98, 1), sigmas=(0.33, 0.0042, 0.33)
        )
        self.covariance = mne.make_ad_hoc_cov(self.info, {"eeg": NOISE})
        self.forward = self.forward_at(self.grid.positions + 1e-6)  # MNE fails at the very centre.
        self.lead_field = self.forward["sol"]["data"].reshape(len(SITES), -1, 3).astype(float)
        assert self.lead_field.shape == (81, 7497, 3)

    def forward_at(self, points: np.ndarray) -> mne.Forward:
        normals = np.tile([0.0, 0, 1], (len(points), 1))
        space = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
        return mne.make_forward_solution(self.info, None, space, self.sphere)

    def simulate(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Dipoles of 1 nAm in the upper half, with their fields by MNE's forward model."""
        points, directions = self.random.normal(size=(2, count, 3))
        points[:, 2] = np.abs(points[:, 2])
        points *= (self.random.uniform(0.02, 0.075, count) / np.linalg.norm(points, axis=1))[
            :, None
        ]
        directions *= 1e-9 / np.linalg.norm(directions, axis=1, keepdims=True)
        fields = self.forward_at(points)["sol"]["data"].reshape(len(SITES), count, 3)
        return points, np.einsum("esc,sc->es", fields, directions)

    def evoked(self, signal: np.ndarray) -> mne.Evoked:
        noisy = signal + self.random.normal(0, NOISE, signal.shape)
        return mne.EvokedArray(noisy, self.info).set_eeg_reference(projection=True)

    def search(self, lead_field: np.ndarray) -> Search:
        return Search(self.grid.positions, self.whitener.gain(lead_field), self.whitener, self.head)


def minimum_norm_rows(bench: Bench) -> list[Row]:
    evoked = bench.evoked(bench.simulate(1)[1])

    def ours() -> np.ndarray:
        solver = minimum_norm(bench.whitener.gain(bench.lead_field), Normalisation(0.5))
        return solver.solve(bench.whitener.data(evoked.data[:, 0]), Regularisation()).strengths

    def theirs() -> Any:
        operator = mne.minimum_norm.make_inverse_operator(
            evoked.info, bench.forward, bench.covariance, loose=1, depth=0.5
        )
        return mne.minimum_norm.apply_inverse(evoked, operator, method="MNE")

    return [ratio("Minimum norm, prepared and applied", timed(ours)[0], timed(theirs)[0], 3)]


def dipole_rows(bench: Bench) -> list[Row]:
    """`fit_dipole` computes the lead field of its own guesses, so ours is counted too."""
    points, fields = bench.simulate(100)
    evoked = bench.evoked(fields)

    def fit() -> np.ndarray:
        search = bench.search(bench.head.lead_field(bench.grid.positions))
        return np.vstack(
            [f.positions for f in fit_moving(search, bench.whitener.data(evoked.data))]
        )

    ours, found = timed(fit)
    theirs, (dipoles, _) = timed(lambda: mne.fit_dipole(evoked, bench.covariance, bench.sphere), 1)
    our_errors, their_errors = 1e3 * np.linalg.norm(np.array([found, dipoles.pos]) - points, axis=2)
    # Both minimise the same residual, so either may be ahead by chance.
    excess = our_errors - their_errors
    chance = 2 * excess.std(ddof=1) / np.sqrt(len(excess))
    errors = (
        f"{our_errors.mean():.3f} mm against {their_errors.mean():.3f} mm "
        f"(target: no larger, within two standard errors, {chance:.3f} mm)"
    )
    return [
        ratio("100 moving dipoles", ours, theirs, 5),
        ("  their mean error", errors, excess.mean() <= chance),
    ]


def music_rows(bench: Bench) -> list[Row]:
    points, fields = bench.simulate(2)
    evoked = bench.evoked(fields @ np.exp(-(((np.arange(100) - np.c_[[40, 60]]) / 12) ** 2)))
    ours, found = timed(
        lambda: music(bench.search(bench.lead_field), bench.whitener.data(evoked.data), 2)
    )
    theirs, dipoles = timed(
        lambda: mne.beamformer.rap_music(evoked, bench.forward, bench.covariance, 2)
    )
    our_error, their_error = (
        1e3 * np.linalg.norm(places[:, None] - points, axis=2).min(axis=0).max()
        for places in (found.fit.positions, np.array([dipole.pos[0] for dipole in dipoles]))
    )
    errors = f"{our_error:.2f} mm against {their_error:.2f} mm (target: 2 mm)"
    return [
        ratio("MUSIC, two sources", ours, theirs, 3),
        ("  its larger error", errors, our_error < 2),
    ]


def loreta_rows(bench: Bench) -> list[Row]:
    gain = bench.whitener.gain(bench.lead_field)
    data = bench.whitener.data(bench.evoked(bench.simulate(100)[1]).data)
    laplacian = grid_laplacian(bench.grid.edges(), len(gain))
    preparing, solver = timed(lambda: loreta(gain, laplacian, Normalisation(0.5)), 1)
    solving, _ = timed(lambda: [solver.solve(column, Regularisation()) for column in data.T])
    each = solving / data.shape[1] * 1e3
    text = f"{each:.2f} ms with its own λ, after {preparing:.2f} s to prepare (target 5 ms)"
    return [("LORETA, one time point", text, each < 5)]


def sparse_rows(bench: Bench) -> list[Row]:
    problem = l1_problem(bench.whitener.gain(bench.lead_field), Normalisation(1))
    ours = theirs = difference = 0.0
    for data in bench.whitener.data(bench.evoked(bench.simulate(3)[1]).data).T:
        seconds, solution = timed(lambda data=data: SparseL1(problem).solve(data, Regularisation()))
        ours += seconds
        seconds, optimum = whole_programme(
            problem.atoms, data, problem.misfit(data, Regularisation())
        )
        theirs += seconds
        cost = np.abs(np.linalg.solve(problem.bases, solution.currents[..., None])).sum()
        difference = max(difference, abs(cost / optimum - 1))
    return [
        ratio("Sparse L1, three sources in turn", ours, theirs, 20),
        ("  its optimum differs by", f"{difference:.1e} (target 1e-6)", difference < 1e-6),
    ]


def whole_programme(atoms: np.ndarray, data: np.ndarray, misfit: float) -> tuple[float, float]:
    """Equation 24 with every column, given to SciPy's HiGHS. Presolve is off for both."""
    fields, unit = sparse.csc_array(atoms.T), sparse.eye_array(len(data))
    is_current = np.r_[np.ones(2 * len(atoms)), np.zeros(2 * len(data))]
    equations = sparse.hstack([fields, -fields, unit, -unit])
    options = {"method": "highs-ds", "options": {"presolve": False}}
    seconds, result = timed(
        lambda: linprog(is_current, [1 - is_current], [misfit], equations, data, **options), 1
    )
    return seconds, result.fun


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def main() -> None:
    mne.set_log_level("error")
    bench, rows = Bench(), []
    for part in (minimum_norm_rows, dipole_rows, music_rows, loreta_rows):
        rows += part(bench)
    before = peak_megabytes()
    rows += sparse_rows(bench)
    memory = f"{peak_megabytes():.0f} MB, and {before:.0f} MB before the whole LP (target 1,000 MB)"
    rows.append(("Peak memory, MNE included", memory, peak_megabytes() < 1000))
    for name, text, met in rows:
        print(f"{name:36} {'met   ' if met else 'MISSED'} {text}")
    sys.exit(0 if all(met for _, _, met in rows) else 1)


if __name__ == "__main__":
    main()
