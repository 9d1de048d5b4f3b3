"""The average head, in MNI coordinates: MNE's fsaverage, and nilearn's cortex and ICBM152 brain."""

from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import mne
import nibabel
import numpy as np
from scipy.ndimage import binary_closing, binary_fill_holes, distance_transform_edt

from analysis.errors import AnalysisError
from analysis.head_models.mesh import Mesh, transformed
from analysis.head_models.surface_files import read_fiducials, read_surface, read_transform
from analysis.mri.volume import TO_MM, Volume

FSAVERAGE = Path(str(files("mne"))) / "data" / "fsaverage"
#: The middle of the brain, from which all of the skull is in sight.
MIDDLE = np.array([0, -0.02, 0.008])


@cache
def scalp() -> Mesh:
    return read_surface(FSAVERAGE / "fsaverage-head.fif").mesh


@cache
def to_head() -> np.ndarray:
    return read_transform(FSAVERAGE / "fsaverage-trans.fif")


def fiducials() -> np.ndarray:
    return read_fiducials(FSAVERAGE / "fsaverage-fiducials.fif")


@cache
def sites() -> dict[str, np.ndarray]:
    """The 10-05 sites on this head's scalp, in its head frame.

    They are Oostenveld and Praamstra's, measured on Colin27 in the same space. MNE's own for
    fsaverage have the inion level with the ears, which puts Oz 16 mm lower, over the cerebellum.
    """
    known = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    places = scalp().projected(MIDDLE, np.array(list(known.values())))
    return dict(zip(known, transformed(places, to_head()), strict=True))


@cache
def hemispheres(kind: str) -> tuple[Mesh, ...]:
    """The "white" or the "pial" surfaces, left first."""
    paths = (_nilearn() / "fsaverage5" / f"{kind}_{side}.gii.gz" for side in ("left", "right"))
    return tuple(read_surface(path).mesh for path in paths)


@cache
def image(kind: str = "t1") -> Volume:
    """The brain alone at 1 mm: its "t1", or the share of "gm" or "wm". The largest value is 1."""
    stored = nibabel.load(_nilearn() / f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz")
    values = stored.dataobj.get_unscaled()
    return Volume(values / np.float32(values.max()), np.linalg.inv(TO_MM) @ stored.affine)


@cache
def coarse(kind: str = "t1") -> Volume:
    """The same at 2 mm, with room for a scalp."""
    fine, room = image(kind), 6
    step = np.diag([2.0, 2, 2, 1])
    step[:3, 3] = -2 * room
    return Volume(np.pad(fine.values[::2, ::2, ::2], room), fine.affine @ step)


@cache
def height() -> Volume:
    """How far each place lies outside the brain's tissue. It is negative inside."""
    brain = coarse("gm").values + coarse("wm").values > 0.5
    brain = binary_fill_holes(binary_closing(brain, iterations=4))
    voxels = np.where(
        brain, 0.5 - distance_transform_edt(brain), distance_transform_edt(~brain) - 0.5
    )
    return coarse().holding(voxels * coarse().voxel[0])


def on_vault(points: np.ndarray) -> np.ndarray:
    """Above a plane from the brows to the inion, where scalp and skull are thin layers."""
    return points[..., 2] > -0.018 + 0.17 * points[..., 1]


def installed(package: str) -> Path:
    """Its folder. Only its files are needed, and importing it would take seconds."""
    found = find_spec(package)
    if found is None or found.origin is None:
        raise AnalysisError(
            f"A part of the template comes with {package}. Run: pip install {package}"
        )
    return Path(found.origin).parent


def _nilearn() -> Path:
    return installed("nilearn") / "datasets" / "data"
