"""Evens out an image's brightness, and finds the brain in it. All is in the atlas's frame."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from skimage.morphology import isotropic_closing, isotropic_dilation, isotropic_erosion

from analysis.mri import atlas
from analysis.mri.volume import Volume, box_around

_POWERS = np.array([powers for powers in product(range(4), repeat=3) if sum(powers) <= 3])
_FAT = 1.35  # Brighter than this is no brain.


@dataclass(frozen=True)
class Tissue:
    """White matter is 1 in `image`. `grey` and `noise` are on that scale."""

    image: Volume
    grey: float
    noise: float


def contrast(image: Volume) -> float:
    """The brightness where the atlas has grey matter, over that where it has white."""
    grey, white = (np.median(image.at(_sure(image, kind))) for kind in ("gm", "wm"))
    return float(grey / white) if white > 0 else np.inf


def levelled(image: Volume) -> Tissue:
    """Divide by the coil's bias field, taken as a cubic through the white matter."""
    smooth, points = image.blurred(0.001), _sure(image, "wm")
    terms, logs = _terms(points), np.log(np.maximum(smooth.at(points), 1e-6))
    kept = np.ones(len(points), bool)
    ridge = np.diag(3.0 * (_POWERS.sum(axis=1) > 1))
    for _ in range(8):  # Where the atlas is wrong, the image is darker than white matter.
        weights = np.linalg.solve(terms[kept].T @ terms[kept] + ridge, logs[kept] @ terms[kept])
        residuals = logs - terms @ weights
        kept = residuals > -2 * np.median(residuals[residuals > 0])
    rough = box_around(atlas.coarse().corners(), 0.008)
    field = np.clip(_terms(rough.points(rough.values == 0)) @ weights, *_reach(terms @ weights))
    bias = ndimage.affine_transform(
        np.exp(field, dtype=np.float32).reshape(rough.values.shape),
        np.linalg.inv(rough.affine) @ image.affine,
        output_shape=image.values.shape,
        order=1,
        mode="nearest",
    )
    even = image.holding(image.values / bias)
    white, grey = points[kept], even.blurred(0.001).at(_sure(image, "gm"))
    steps = even.at(white + np.array([0, 0.003, 0])) - even.at(white)
    return Tissue(even, float(np.median(grey)), float(1.5 * np.median(np.abs(steps))))


def brain_mask(tissue: Tissue) -> Volume:
    """Erosion cuts the bridges to the scalp and the eyes, and closing fills the sulci."""
    image = tissue.image.blurred(min(0.01 * tissue.noise, 0.0015)).on(atlas.coarse())
    values, near = image.values, atlas.height().values < 0.009
    deep = atlas.height().values < -0.012
    core = isotropic_erosion(near & (values > 0.8 * tissue.grey) & (values < _FAT) | deep, 1.8)
    brain = isotropic_dilation(largest_piece(core), 3) & (values > 0.62 * tissue.grey) | deep
    return image.holding(ndimage.binary_fill_holes(isotropic_closing(brain, 6)))


def largest_piece(mask: np.ndarray) -> np.ndarray:
    pieces = ndimage.label(mask)[0]
    return pieces == 1 + np.bincount(pieces.ravel(), minlength=2)[1:].argmax()


def _sure(image: Volume, kind: str) -> np.ndarray:
    share = atlas.coarse(kind)
    points = share.points(share.values > 0.85)
    return points[image.covers(points)]


def _terms(points: np.ndarray) -> np.ndarray:
    return np.prod(((points - atlas.MIDDLE) / 0.07)[:, None] ** _POWERS, axis=2)


def _reach(fitted: np.ndarray) -> tuple[float, float]:
    """A cubic runs wild beyond the brain, so it may only go a little further."""
    spare = 0.25 * np.ptp(fitted)
    return fitted.min() - spare, fitted.max() + spare
