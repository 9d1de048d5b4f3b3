"""How near the source analyses come to 200 sources on the cortex of another head.

MNE simulates them within SPM's surfaces of Colin27, with a skull of 1/40 of the brain's
conductivity. The noise is that of 1,000 other sources, and a third as much at each electrode alone.
VEPLAB_TEST_DATA names the folder that holds anatomy/.
"""

import argparse
import os
import tempfile
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.transform import Rotation

import veplab
from analysis.head_models.mesh import transformed
from analysis.head_models.subject import head_frame
from analysis.head_models.surface_files import read_surface
from analysis.inverse.dipoles import fit_moving
from analysis.mri.regions import lobes
from daq.stream import DEFAULT_MONTAGE, DEFAULT_REFERENCE
from veplab.localising.average import from_evoked
from veplab.localising.inverse import current_density, equivalent_dipoles
from veplab.localising.inverse.problem import pose
from veplab.localising.inverse.reconstruction import reconstruct

DATA = Path(os.environ["VEPLAB_TEST_DATA"]) / "anatomy"
SOURCES, BACKGROUND, CAPS = 200, 1000, 4
WHOLE = mne.channels.make_standard_montage("biosemi64").ch_names
FEW = [*DEFAULT_MONTAGE, DEFAULT_REFERENCE]
KNOWN = mne.channels.make_standard_montage("colin27_1005").get_positions()
TO_HEAD = head_frame(np.array([KNOWN[name] for name in ("lpa", "nasion", "rpa")]))
#: The electrodes, whether their places were measured, and the head.
CASES = {
    "template, 64 measured": (WHOLE, True, "template"),
    "template, 64 by name": (WHOLE, False, "template"),
    "template, default 12": (FEW, False, "template"),
    "own MRI, 64 measured": (WHOLE, True, "own"),
    "own MRI, 64 by name": (WHOLE, False, "own"),
    "sphere, 64 measured": (WHOLE, True, "sphere"),
}


def layers():
    return [read_surface(DATA / f"{n}_2562.surf.gii").mesh for n in ("iskull", "oskull", "scalp")]


def conductor():
    shells = [
        {"id": layer, "sigma": sigma, "rr": mesh.vertices, "tris": mesh.triangles}
        | {"np": len(mesh.vertices), "ntri": len(mesh.triangles), "coord_frame": 5}
        for layer, sigma, mesh in zip((1, 3, 4), (0.33, 0.33 / 40, 0.33), layers(), strict=True)
    ]
    return mne.make_bem_solution(shells[::-1])


def info_at(places):
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(list(places), 1000, "eeg").set_montage(montage)


def simulated(solution, random):
    """A cap that is askew by 3° about each axis, with each electrode 3 mm off, and its sources."""
    (inner, _, scalp), cortex = layers(), read_surface(DATA / "cortex_8196.surf.gii").mesh
    middle = inner.middle()
    sites = np.array([KNOWN["ch_pos"][name] for name in WHOLE]) - middle
    askew = Rotation.from_rotvec(random.normal(0, 3, 3), degrees=True).apply(sites)
    worn = scalp.projected(middle, middle + askew + random.normal(0, 0.003, sites.shape))
    places = dict(zip(WHOLE, transformed(worn, TO_HEAD), strict=True))
    depth = inner.reach(middle, cortex.vertices) - np.linalg.norm(cortex.vertices - middle, axis=1)
    count = SOURCES // CAPS
    chosen = random.choice(np.flatnonzero(depth > 0.005), count + BACKGROUND, replace=False)
    points = {"rr": cortex.vertices[chosen], "nn": cortex.normals()[chosen]}
    trans = mne.transforms.Transform("mri", "head", TO_HEAD)
    space = mne.setup_volume_source_space(pos=points)
    gain = mne.make_forward_solution(info_at(places), trans, space, solution)["sol"]["data"]
    moments = points["nn"] @ TO_HEAD[:3, :3].T
    fields = np.einsum("esc,sc->es", gain.reshape(len(places), -1, 3), moments)
    fields -= fields.mean(axis=0)
    noise = np.cov(fields[:, count:])
    noise = (noise / noise.diagonal().mean() + np.eye(len(noise)) / 9) * 0.9
    measured = {name: at + random.normal(0, 0.001, 3) for name, at in places.items()}
    return measured, points["rr"][:count], fields[:, :count], noise


def localised(case, cap, snr, work, seed):
    """For each source and method: the error, the uncertainty, whether the lobe was named, pair."""
    mne.set_log_level("error")
    (names, is_measured, head), (places, truth, fields, noise) = CASES[case], cap
    size = 2e-6
    draws = np.random.default_rng(seed).multivariate_normal(0 * noise[0], noise, len(truth)).T
    data = size * (fields / fields.std(axis=0) + draws / snr)
    file = work / f"{case} {seed}-cov.fif"
    mne.Covariance(noise * (size / snr) ** 2, WHOLE, [], [], 1000).save(file, overwrite=True)
    info = info_at(places) if is_measured else mne.create_info(WHOLE, 1000, "eeg")
    average = from_evoked(mne.EvokedArray(data, info).pick(names))
    given = {"own": {"subject": work / "own"}, "sphere": {"head": "sphere"}}.get(head, {})
    options = current_density.DensityOptions(
        average=None, cov=file, window_ms=(0, len(truth)), **given
    )
    # The commands' own steps and defaults, without their pictures. Each instant has one source.
    whole, rows = pose(average, options), []
    for instant, (true, lobe) in enumerate(zip(1e3 * truth, lobes(truth), strict=True)):
        problem = replace(whole, main=instant).decimated(1)
        (fit,) = fit_moving(problem.search, problem.data, None, 0, problem.hypotheses)
        dipole = equivalent_dipoles.entries(problem, fit)[0]
        density = current_density.values(reconstruct(problem, options.method, options))
        frame = "mri" if head == "own" else "mni"
        rows.append([fit.is_pair])
        for found, name in (dipole, "position"), (density, "centre"):
            error = np.linalg.norm(found[f"{name}_{frame}_mm"] - true)
            in_mni = np.linalg.norm(found[f"{name}_mni_mm"] - true)
            is_named = lobe in found["region"] or "not determined" in found["region"]
            radius = found["uncertainty_mm"]
            rows[-1] += [error, radius, max(error, in_mni) <= radius, is_named]
    return rows


def study(caps, snr, work, cases):
    print(f"SNR {snr:g}. Dipole, then minimum norm: median error (95th percentile), median")
    print("uncertainty, share within it, share whose lobe was named. Last, the share of pairs.")
    for case in cases:
        jobs = (delayed(localised)(case, cap, snr, work, seed) for seed, cap in enumerate(caps))
        is_pair, *columns = np.vstack(Parallel(2, "multiprocessing")(jobs)).T
        cells = [
            f"{np.median(error):.1f} ({np.quantile(error, 0.95):.0f}) | {np.median(radius):.0f} | "
            f"{held.mean():.1%} | {named.mean():.1%}"
            for error, radius, held, named in (columns[:4], columns[4:])
        ]
        print(case, *cells, f"{is_pair.mean():.1%}", sep=" | ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr", type=float, nargs="+", default=[5], help="As a ratio of RMS.")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, mne.use_log_level("error"):
        veplab.anatomy(DATA / "single_subj_T1.nii", out=Path(scratch, "own"))
        solution, random = conductor(), np.random.default_rng(arguments.seed)
        caps = [simulated(solution, random) for _ in range(CAPS)]
        for snr in arguments.snr:
            study(caps, snr, Path(scratch), CASES)
