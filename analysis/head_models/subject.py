"""Finds a person's own surfaces in a FreeSurfer subject's folder, or any folder."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from analysis.errors import AnalysisError
from analysis.head_models.anatomy import Anatomy
from analysis.head_models.surface_files import Surface, read_surface, reading

# For each surface, FreeSurfer's name and then others in use.
_LAYERS = (("inner_skull",), ("outer_skull",), ("outer_skin", "scalp"))
_HEMISPHERES = (("lh.sheet", "lh.white", "white_left"), ("rh.sheet", "rh.white", "white_right"))
ESTIMATED = "estimated-fiducials.fif"
IMAGE = Path("mri", "T1.mgz")
TO_MNI = Path("mri", "transforms", "talairach.xfm")
_PLACES = ("", "bem", "surf")
_ENDINGS = (".surf", "", ".surf.gii", ".gii", ".gii.gz")


def read_subject(folder: Path, to_head: np.ndarray, *, layers: bool, cortex: bool) -> Anatomy:
    """Read the three boundary layers, the two hemispheres, or both."""
    shells = [_find(folder, names) for names in _LAYERS if layers]
    hemispheres = [_find(folder, names) for names in _HEMISPHERES if cortex]
    to_scanner = np.eye(4)
    to_scanner[:3, 3] = max((surface.origin for surface in hemispheres + shells), key=np.any)
    return Anatomy(
        folder.resolve().name,
        tuple(surface.mesh for surface in shells),
        tuple(surface.mesh for surface in hemispheres),
        to_head,
        to_scanner,
        _to_mni(folder),
        folder,
    )


def has_cortex(folder: Path) -> bool:
    return all(_path(folder, names) for names in _HEMISPHERES)


def fiducial_file(folder: Path) -> Path:
    """Those that somebody marked, as `mne coreg` saves them, go before the estimated ones."""
    found = sorted((folder / "bem").glob("*fiducials.fif"), key=lambda p: (p.name == ESTIMATED, p))
    if not found:
        raise AnalysisError(
            f"{folder} has no bem/*-fiducials.fif, from which to fit the electrodes. Give --trans, "
            "or make the folder with `veplab anatomy`."
        )
    return found[0]


def head_frame(fiducials: np.ndarray) -> np.ndarray:
    """The affine into MNE's head frame, from the left ear, the nasion and the right ear."""
    left, nasion, right = fiducials
    return mne.transforms.get_ras_to_neuromag_trans(nasion, left, right)


def _to_mni(folder: Path) -> np.ndarray | None:
    if not ((folder / TO_MNI).is_file() and (folder / IMAGE).is_file()):
        return None
    with reading(folder / TO_MNI, "the transform that `veplab anatomy` or FreeSurfer made"):
        return mne.read_talxfm(folder.resolve().name, folder.resolve().parent)["trans"]


def _path(folder: Path, names: Sequence[str]) -> Path | None:
    paths = (folder / at / (name + end) for name in names for at in _PLACES for end in _ENDINGS)
    return next(filter(Path.is_file, paths), None)


def _find(folder: Path, names: Sequence[str]) -> Surface:
    if path := _path(folder, names):
        return read_surface(path)
    raise AnalysisError(
        f"There is no surface named {' or '.join(names)} in {folder}, its bem or its surf folder. "
        "`veplab anatomy` makes them all from a T1 image. "
        "GIfTI files take the same names, with .gii."
    )
