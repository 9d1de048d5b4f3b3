"""Time both analyses on 64 channels by 1,000 samples, and test them on random dipoles.

Run as `OPENBLAS_NUM_THREADS=1 python benchmarks/eigen_cit.py`, since it counts CPU time.
The exit status is 1 if either analysis takes 50 ms or more.
"""

import statistics
import sys
import time
from collections.abc import Callable

import mne
import numpy as np

from analysis import cit, eigen
from analysis.electrodes import locate
from analysis.sphere import Sphere
from analysis.sphere_fit import even_directions, unit
from daq.stream import DEFAULT_MONTAGE, DEFAULT_REFERENCE
from veplab.papers.eigen_study import RADII, SITES

LIMIT_MS = 50
CAP = mne.channels.make_standard_montage("biosemi64").ch_names
DIPOLES = 200


def median_cpu_ms(job: Callable[[], object]) -> float:
    job()
    spent = []
    for _ in range(21):
        start = time.process_time()
        job()
        spent.append(time.process_time() - start)
    return 1e3 * statistics.median(spent)


def speed() -> bool:
    directions = locate(CAP).directions
    data = np.random.default_rng(0).normal(0, 1e-5, (64, 1000))

    def eigenfunctions() -> None:
        for part in eigen.analyse(data, directions).parts.values():
            part.locations()
            part.reconstitute(part.suggested())

    def images() -> None:
        imager = cit.factorise(directions, cit.even_layer())
        imager.image(data, even_directions(1000), cit.IMAGE_RADIUS)
        imager.maxima(data[:, 500], cit.IMAGE_RADIUS)

    jobs = {
        "NumPy's SVD of the same data, for scale": lambda: np.linalg.svd(data, full_matrices=False),
        "eigen: split, three decompositions, depths, reconstitutions": eigenfunctions,
        "cit: factorisation, 1,000 images of 1,000 points, maxima": images,
    }
    times = {name: median_cpu_ms(job) for name, job in jobs.items()}
    scale, *ours = times.values()
    for name, ms in times.items():
        print(f"{ms:5.1f} ms CPU ({ms / scale:4.1f}x)  {name}")
    return max(ours) < LIMIT_MS


def accuracy(name: str, names: list[str]) -> None:
    """Noiseless dipoles in the three-shell sphere, each within about 15° of an electrode."""
    rng, head, directions = np.random.default_rng(0), Sphere(), locate(names).directions
    axes = unit(rng.choice(directions, DIPOLES) + 0.15 * unit(rng.normal(size=(DIPOLES, 3))))
    leads = [head.lead_field(directions, share * head.radii[-1] * axes) for share in RADII]
    wave, ordered = 1e-8 * np.sin(np.arange(20)), []
    for moments in (axes, unit(rng.normal(size=(DIPOLES, 3)))):
        fields = np.einsum("resk,sk->sre", leads, moments).reshape(-1, len(names))
        radii = [eigen.analyse(np.outer(f, wave), directions).radii["potential"][0] for f in fields]
        ordered.append((np.diff(np.reshape(radii, (-1, 3))) > 0).all(axis=1).mean())
    imager = cit.factorise(directions, cit.even_layer())
    fields = np.einsum("esk,sk->se", leads[1], axes)
    found = [imager.maxima(field, cit.IMAGE_RADIUS)[0].direction for field in fields]
    misses = np.degrees(np.arccos(np.sum(found * axes, axis=1).clip(-1, 1)))
    print(
        f"{name}: depths ordered for {ordered[0]:.0%} of radial dipoles and {ordered[1]:.0%} of "
        f"any direction; cortical maximum off by {np.median(misses):.1f}° (median), "
        f"{np.percentile(misses, 90):.1f}° (90th percentile)"
    )


if __name__ == "__main__":
    fast = speed()
    accuracy("Default 13 sites", [*DEFAULT_MONTAGE, DEFAULT_REFERENCE])
    accuracy("10-20, 21 sites", list(SITES))
    accuracy("64 sites", CAP)
    sys.exit(0 if fast else 1)
