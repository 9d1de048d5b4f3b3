"""Finds the head in an image, however it lies, by fitting the atlas to it."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from skimage.filters import threshold_otsu

from analysis.head_models.mesh import transformed
from analysis.mri import atlas
from analysis.mri.volume import Volume, box_around

_VOXEL = 0.004
_SCALP = (0.008, 0.016)  # Its usual distances from the brain.
_STARTS_REFINED = 10
# A typical change of place, turn, size, bias field, proportions and shear.
_STEPS = np.repeat([0.01, 0.15, 0.1, 0.3, 0.1, 0.05], [3, 3, 1, 3, 3, 3])
_SIMILAR = 10  # So many of those leave the shape as it is.


@dataclass(frozen=True)
class Alignment:
    """`from_atlas` leads into the image's frame. `likeness` is the correlation of the two."""

    from_atlas: np.ndarray
    likeness: float


def align(image: Volume) -> Alignment:
    """The air must be near zero. The outline finds the pose, and then the brain the proportions."""
    fine = image.on(box_around(image.corners(), _VOXEL / 2, 2 * _VOXEL))
    rough = fine.on(box_around(fine.corners(), _VOXEL))
    gain, middle = _survey(rough)
    rough = rough.holding(np.minimum(rough.values / gain.values, 1.3)).blurred(0.004)
    fine = fine.holding(np.minimum(fine.values / gain.on(fine).values.clip(1e-6), 1.6)).blurred(
        0.002
    )
    outline, brain = _probes(0.004, 0.026, 1200), _probes(0.002, 0.005, 4000)
    starts = _starts(rough, middle, outline)
    fits = [_refined(rough, image, start, outline, _SIMILAR) for start in starts]
    for count in (4, 1):
        fits = sorted(fits, key=lambda fit: -fit.likeness)[:count]
        rivals = _distinct([fit.from_atlas for fit in fits], brain[0])
        fits = [_refined(fine, image, pose, brain, len(_STEPS)) for pose in rivals]
    return fits[0]


def _distinct(poses: list[np.ndarray], points: np.ndarray) -> list[np.ndarray]:
    return [
        pose
        for number, pose in enumerate(poses)
        if all(np.abs(transformed(points, pose - other)).max() > 0.008 for other in poses[:number])
    ]


def _survey(rough: Volume) -> tuple[Volume, np.ndarray]:
    """The brightness of the tissue around each place, and the place furthest from the air."""
    values = np.clip(rough.values, 0, np.percentile(rough.values, 99.5))
    tissue = values > threshold_otsu(values) / 2
    total, weight = (
        rough.holding(v).blurred(0.025).values for v in (values * tissue, 1.0 * tissue)
    )
    gain = (total + 1e-3 * values.max() + 1e-9) / (weight + 1e-3)
    head = ndimage.binary_fill_holes(ndimage.binary_closing(values > 0.3 * gain, iterations=2))
    depth = ndimage.distance_transform_edt(head)
    return rough.holding(gain), rough.points(depth >= 0.9 * depth.max()).mean(axis=0)


@cache
def _probes(blur: float, reach: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Places up to `reach` from the atlas's brain, and its blurred brightness there."""
    brain, height = atlas.coarse(), atlas.height().values
    head = brain.holding(brain.values + 0.8 * ((height > _SCALP[0]) & (height < _SCALP[1])))
    points = brain.points(height < reach)
    points = points[atlas.on_vault(points) | (height[height < reach] < 0.002)]
    points = np.random.default_rng(0).choice(points, count, replace=False)
    return points, head.blurred(blur).at(points)


def _starts(
    rough: Volume, middle: np.ndarray, probes: tuple[np.ndarray, np.ndarray]
) -> list[np.ndarray]:
    """The likeliest of many poses, as a header's word on the orientation may be wrong."""
    points, expected = probes[0][:400], _standard(probes[1][:400])
    shifts = _VOXEL * np.array(list(product(range(-6, 7, 2), repeat=3)))
    nods = Rotation.from_rotvec(30 * np.r_[np.eye(4, 3), -np.eye(3)], degrees=True)
    padded = np.pad(rough.values, 45)
    strides = np.array(padded.strides) // padded.itemsize
    jumps = np.rint(shifts / _VOXEL).astype(int) @ strides
    scored = []
    for turn, nod, size in product(Rotation.create_group("O"), nods, (0.76, 0.92)):
        pose = np.eye(4)
        pose[:3, :3] = size * (turn * nod).as_matrix()
        pose[:3, 3] = middle - pose[:3, :3] @ atlas.MIDDLE
        voxels = np.rint(transformed(points, np.linalg.inv(rough.affine) @ pose)).astype(int) + 45
        scores = _standard(padded.take(voxels @ strides + jumps[:, None], mode="clip")) @ expected
        pose[:3, 3] += shifts[scores.argmax()]
        scored.append((scores.max(), pose))
    return [pose for _, pose in sorted(scored, key=lambda each: -each[0])[:_STARTS_REFINED]]


def _refined(
    image: Volume,
    scan: Volume,
    start: np.ndarray,
    probes: tuple[np.ndarray, np.ndarray],
    freedom: int,
) -> Alignment:
    """Only what the scan covers is compared, lest the atlas shrink to fit one that is cut off."""
    covered = scan.covers(transformed(probes[0], start))
    if covered.mean() < 0.2:
        return Alignment(start, 0.0)
    offsets, expected = probes[0][covered] - atlas.MIDDLE, _standard(probes[1][covered])

    def posed(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change = np.pad(steps, (0, len(_STEPS) - freedom)) * _STEPS
        shift, turn, size, bias, proportions, shear = np.split(change, [3, 6, 7, 10, 13])
        shape = np.diag(np.exp(size + proportions))
        shape[np.triu_indices(3, 1)] = shear
        pose = np.eye(4)
        pose[:3, :3] = start[:3, :3] @ Rotation.from_rotvec(turn).as_matrix() @ shape
        pose[:3, 3] = transformed(atlas.MIDDLE, start) + shift - pose[:3, :3] @ atlas.MIDDLE
        found = image.at(transformed(offsets + atlas.MIDDLE, pose))
        return pose, _standard(found * np.exp(offsets @ bias / 0.1))

    def misfit(steps: np.ndarray) -> np.ndarray:
        return np.r_[posed(steps - 1)[1] - expected, 0.04 * (steps - 1)]

    # From 1 and not 0, since the steps of the derivatives are relative.
    fit = least_squares(misfit, np.ones(freedom), diff_step=0.01, ftol=3e-3, max_nfev=20)
    pose, found = posed(fit.x - 1)
    return Alignment(pose, float(found @ expected))


def _standard(values: np.ndarray) -> np.ndarray:
    """With a mean of zero and a length of one, so that a product is a correlation."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-12)
