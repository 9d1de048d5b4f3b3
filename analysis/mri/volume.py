"""An image in three dimensions, and its files."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import nibabel
import numpy as np
from nibabel.spatialimages import SpatialImage
from scipy import ndimage

from analysis.errors import AnalysisError
from analysis.head_models.mesh import transformed
from analysis.head_models.surface_files import reading

TO_MM = np.diag([1e3, 1e3, 1e3, 1])
_MOST_VOXELS = 150_000_000
_COARSEST, _COARSEST_TRIED = 0.005, 0.00305
_FIELDS_OF_VIEW = (0.08, 0.7)


@dataclass(frozen=True)
class Volume:
    """`affine` takes the indices of `values` to metres."""

    values: np.ndarray
    affine: np.ndarray

    @property
    def voxel(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def moved(self, affine: np.ndarray) -> "Volume":
        return Volume(self.values, affine @ self.affine)

    def holding(self, values: np.ndarray) -> "Volume":
        return Volume(values, self.affine)

    def points(self, chosen: np.ndarray) -> np.ndarray:
        return transformed(np.argwhere(chosen), self.affine)

    def corners(self) -> np.ndarray:
        ends = product(*((0, count - 1) for count in self.values.shape))
        return transformed(np.array(list(ends)), self.affine)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Interpolated at points (..., 3). Beyond its edge, the image goes on as it ends."""
        indices = np.moveaxis(transformed(points, np.linalg.inv(self.affine)), -1, 0)
        return ndimage.map_coordinates(self.values, indices, np.float32, order=1, mode="nearest")

    def covers(self, points: np.ndarray) -> np.ndarray:
        indices = transformed(points, np.linalg.inv(self.affine))
        return np.all((indices >= -0.5) & (indices <= np.array(self.values.shape) - 0.5), axis=-1)

    def blurred(self, sigma: float | np.ndarray) -> "Volume":
        sigmas = sigma / self.voxel
        return self.holding(ndimage.gaussian_filter(self.values, sigmas, output=np.float32))

    def on(self, grid: "Volume") -> "Volume":
        """Resampled at the voxels of `grid`, and zero where this image has none."""
        excess = np.sqrt(np.maximum(grid.voxel.min() ** 2 - self.voxel**2, 0))
        values = ndimage.affine_transform(
            self.blurred(0.35 * excess).values,
            np.linalg.inv(self.affine) @ grid.affine,
            output_shape=grid.values.shape,
            order=1,
            mode="grid-constant",
        )
        return grid.holding(values)


def box_around(points: np.ndarray, voxel: float, margin: float = 0) -> Volume:
    """An empty grid along the frame's axes."""
    affine = np.diag([voxel, voxel, voxel, 1])
    affine[:3, 3] = points.min(axis=0) - margin
    shape = np.ceil((np.ptp(points, axis=0) + 2 * margin) / voxel).astype(int) + 1
    return Volume(np.zeros(shape, np.float32), affine)


def read_volume(path: Path) -> tuple[Volume, list[str]]:
    """A NIfTI or MGZ image in its scanner's frame, and what is doubtful about it."""
    with reading(path, "a T1 image as .nii, .nii.gz or .mgz; dcm2niix converts DICOM"):
        image = nibabel.load(path)
        shape = tuple(map(int, image.shape))
        if len(shape) < 3 or np.prod(shape[3:]) > 1 or np.prod(shape, dtype=float) > _MOST_VOXELS:
            raise AnalysisError(
                f"{path} has {' × '.join(map(str, shape))} voxels. Give one volume in three "
                "dimensions, with voxels of 1 to 3 mm."
            )
        values = np.asarray(image.dataobj)
        values = np.abs(values) if np.iscomplexobj(values) else values
        values = values.astype(np.float32).reshape(shape[:3])
    is_nifti = isinstance(image, nibabel.Nifti1Pair)
    code = int(image.header["xyzt_units"]) % 8 if is_nifti else 2
    unit = {1: 1.0, 3: 1e-6}.get(code, 1e-3)
    volume = Volume(values, np.diag([unit, unit, unit, 1]) @ image.affine)
    _check_geometry(volume, path)
    known = np.isfinite(values)
    values[~known] = values.min(where=known, initial=np.inf) if known.any() else 0
    if not np.ptp(values):
        raise AnalysisError(f"{path} is blank: all its voxels are alike. Give a T1 image.")
    _check_sides(image, path)
    doubts = []
    if volume.voxel.max() > _COARSEST_TRIED:
        doubts.append(
            f"Voxels of {volume.voxel.max() * 1e3:.1f} mm are thicker than much of the skull, so "
            "the surfaces are rough. An image of 1 to 3 mm would be better."
        )
    return volume, doubts


def _check_sides(image: SpatialImage, path: Path) -> None:
    """A head is too symmetric to show which side is its left, so the header must."""
    if isinstance(image, nibabel.MGHImage):
        return
    if not (image.header.get("sform_code") or image.header.get("qform_code")):
        cause = "has neither an sform nor a qform to say how the head lies in it"
    elif _is_mirrored(image.header):
        cause = "has an sform and a qform that mirror each other"
    else:
        return
    raise AnalysisError(
        f"{path} {cause}, so left and right may be swapped. Convert the scanner's DICOM files "
        "again with dcm2niix. Or, if you know which side is which, correct the header as "
        "docs/anatomy.md shows under 'Left and right'."
    )


def _is_mirrored(header: nibabel.Nifti1Header) -> bool:
    if not (header["sform_code"] and header["qform_code"]):
        return False
    # The first of pixdim is the qform's handedness, and 0 stands for 1.
    return bool((np.linalg.det(header.get_sform()) < 0) != (header["pixdim"][0] < 0))


def _check_geometry(volume: Volume, path: Path) -> None:
    sides = volume.voxel * volume.values.shape
    low, high = _FIELDS_OF_VIEW
    solid = np.isfinite(volume.affine).all() and np.linalg.matrix_rank(volume.affine[:3, :3]) == 3
    if not (solid and low <= sides.min() and sides.max() <= high):
        raise AnalysisError(
            f"By its header, {path} spans {' × '.join(f'{side * 1e3:.4g}' for side in sides)} mm, "
            "so it is cut off too far or is no head. Give an image of the whole head, and check "
            "its voxel size and unit."
        )
    if volume.voxel.max() > _COARSEST:
        raise AnalysisError(
            f"{path} has voxels of {volume.voxel.max() * 1e3:.1f} mm, too coarse to show a skull. "
            "Give an image with voxels of 1 to 3 mm."
        )
