"""Stores a segmentation as FreeSurfer and MNE lay out a subject."""

from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import from_matvec

from analysis.head_models.mesh import Mesh, transformed
from analysis.head_models.sources import Cortex
from analysis.head_models.subject import ESTIMATED, IMAGE, TO_MNI
from analysis.head_models.surface_files import FIDUCIAL_IDS, reading
from analysis.mri.segmentation import Segmentation
from analysis.mri.volume import TO_MM, Volume

LAYER_NAMES = ("inner_skull", "outer_skull", "outer_skin")
_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # FreeSurfer's: left, down and forwards.
_WHITE = 110  # FreeSurfer's value for white matter.


def to_surface_frame(scan: Volume) -> np.ndarray:
    """FreeSurfer's surface frame is the scanner's, with zero moved to the middle of the image."""
    return from_matvec(np.eye(3), -transformed(np.array(scan.values.shape) / 2, scan.affine))


def write_surfaces(folder: Path, found: Segmentation, to_surface: np.ndarray) -> None:
    """The three layers, both surfaces of each hemisphere, the image, and its way to MNI space."""
    for part in ("bem", "mri", "surf", TO_MNI.parent):
        (folder / part).mkdir(exist_ok=True)
    image = _conformed(found.image.moved(to_surface), found.layers.meshes[2].moved(to_surface))
    in_scanner = TO_MM @ np.linalg.inv(to_surface) @ image.affine
    nibabel.save(nibabel.MGHImage(image.values, in_scanner), folder / IMAGE)
    to_mni = TO_MM @ np.linalg.inv(TO_MM @ found.alignment.from_atlas)
    rows = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in to_mni[:3])
    text = f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    (folder / TO_MNI).write_text(text, encoding="ascii")
    volume = {
        "head": np.array([2, 0, 20]),
        "valid": "1  # volume info valid",
        "filename": IMAGE.as_posix(),
        "volume": image.values.shape,
        "voxelsize": image.voxel * 1e3,
        **dict(zip(("xras", "yras", "zras"), _AXES.T, strict=True)),
        "cras": -to_surface[:3, 3] * 1e3,
    }
    names = [f"bem/{name}.surf" for name in LAYER_NAMES]
    names += [f"surf/{side}.{kind}" for kind in ("white", "sheet") for side in ("lh", "rh")]
    for name, mesh in zip(names, (*found.layers.meshes, *found.white, *found.sheet), strict=True):
        vertices = transformed(mesh.vertices, TO_MM @ to_surface)
        nibabel.freesurfer.write_geometry(folder / name, vertices, mesh.triangles, "veplab", volume)


def write_landmarks(
    folder: Path, fiducials: np.ndarray, marked: bool, to_head: np.ndarray, sources: Cortex
) -> None:
    """The fiducials, the transform and the thinned sheet, as MNE reads them."""
    points = [
        {"kind": FIFF.FIFFV_POINT_CARDINAL, "ident": ident, "r": at}
        for ident, at in zip(FIDUCIAL_IDS, fiducials, strict=True)
    ]
    name = f"{folder.resolve().name}-fiducials.fif" if marked else ESTIMATED
    name = "marked-fiducials.fif" if marked and name == ESTIMATED else name
    transform = mne.transforms.Transform("head", "mri", np.linalg.inv(to_head))
    with mne.use_log_level("error"):
        mne.io.write_fiducials(folder / "bem" / name, points, "mri")
        mne.write_trans(folder / "bem" / "electrodes-trans.fif", transform)
        sheet = mne.setup_volume_source_space(pos={"rr": sources.positions, "nn": sources.normals})
        sheet.save(folder / "bem" / "sheet-src.fif")


def read_image(folder: Path) -> Volume:
    """A subject's T1 in the surface frame, with white matter near 1."""
    with reading(folder / IMAGE, "the image that `veplab anatomy` or FreeSurfer made"):
        stored = nibabel.load(folder / IMAGE)
        values = np.asarray(stored.dataobj, np.float32).reshape(stored.shape[:3])
    return Volume(values / _WHITE, np.linalg.inv(TO_MM) @ stored.header.get_vox2ras_tkr())


def _conformed(image: Volume, skin: Mesh) -> Volume:
    """A cube of bytes about zero, as wide as FreeSurfer's unless the head needs more."""
    voxel = 0.001 if image.voxel.min() < 0.0015 else 0.002
    inside = skin.vertices[image.covers(skin.vertices)]
    half = int(max(0.128, np.abs(inside).max() + 0.004) / voxel + 0.5)
    affine = from_matvec(voxel * _AXES, -voxel * _AXES @ [half, half, half])
    grid = Volume(np.zeros([2 * half] * 3, np.uint8), affine)
    return grid.holding(np.clip(_WHITE * image.on(grid).values + 0.5, 0, 255).astype(np.uint8))
