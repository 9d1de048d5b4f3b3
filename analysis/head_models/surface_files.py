"""Reads surfaces (FreeSurfer, GIfTI, FIF) and the transform that takes them to the head frame."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF

from analysis.errors import AnalysisError
from analysis.head_models.mesh import Mesh

_SIZES = (0.04, 0.6)  # The longest side of the box around a hemisphere or a head, in metres.
FIDUCIAL_IDS = (FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA)


@dataclass(frozen=True)
class Surface:
    """`origin` is where the mesh's zero lies in the MRI's own NIfTI coordinates."""

    mesh: Mesh
    origin: np.ndarray


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn the failure of a library's reader, whatever it raises, into a message."""
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            yield
    except AnalysisError:
        raise
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise AnalysisError(f"Cannot read {path} ({cause}). Give {what}.") from error


def read_surface(path: Path) -> Surface:
    """Its unit, metres or millimetres, is known from its size."""
    with reading(path, "a FreeSurfer or GIfTI surface"):
        vertices, triangles, origin = _arrays(path)
        vertices, triangles = np.array(vertices, float), np.array(triangles, int)
        size = np.ptp(vertices, axis=0).max()
        volume = np.linalg.det((vertices - vertices.mean(axis=0))[triangles]).sum()
    scale = next((unit for unit in (1, 1e-3) if _SIZES[0] < size * unit < _SIZES[1]), None)
    if scale is None or not abs(volume) > 0:
        raise AnalysisError(
            f"The surface in {path} is {size:.3g} units long, or flat. "
            "Give a closed surface of a head, in millimetres or metres."
        )
    outward = triangles if volume > 0 else triangles[:, ::-1]
    return Surface(Mesh(vertices * scale, outward), np.asarray(origin) * scale)


def _arrays(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    name = path.name.lower()
    if name.endswith((".gii", ".gii.gz")):
        vertices, triangles = nibabel.load(path).agg_data(("pointset", "triangle"))
        return vertices, triangles, np.zeros(3)
    if name.endswith(".fif"):
        surface = mne.read_bem_surfaces(path)[0]
        return surface["rr"], surface["tris"], np.zeros(3)
    vertices, triangles, volume = nibabel.freesurfer.read_geometry(path, read_metadata=True)
    return vertices, triangles, volume.get("cras", np.zeros(3))


def read_transform(path: Path) -> np.ndarray:
    """The affine from the surfaces' frame to the head's, from a file that holds either way."""
    with reading(path, "the -trans.fif file that MNE's coregistration saves"):
        transform = mne.read_trans(path)
    frames = (transform["from"], transform["to"])
    if frames == (FIFF.FIFFV_COORD_MRI, FIFF.FIFFV_COORD_HEAD):
        return transform["trans"]
    if frames == (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI):
        return np.linalg.inv(transform["trans"])
    raise AnalysisError(
        f"{path} is not a transform between the head and the MRI. "
        "Give the -trans.fif file that MNE's coregistration saves."
    )


def read_fiducials(path: Path) -> np.ndarray:
    """The left ear, the nasion and the right ear, as rows, in the surfaces' frame."""
    with reading(path, "a -fiducials.fif file with the nasion and both ears on the MRI"):
        points, frame = mne.io.read_fiducials(path)
        if frame != FIFF.FIFFV_COORD_MRI:
            raise ValueError("they are not in the MRI's frame")
        places = {int(point["ident"]): point["r"] for point in points}
        return np.array([places[ident] for ident in FIDUCIAL_IDS], float)
