"""A T1 image's surfaces, or the reason why it can give none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from analysis.errors import AnalysisError
from analysis.head_models.mesh import Mesh, transformed
from analysis.mri import atlas
from analysis.mri.alignment import Alignment, align
from analysis.mri.layers import Layers, find_layers
from analysis.mri.sheet import grey_sheet, white_surfaces
from analysis.mri.tissue import brain_mask, contrast, levelled
from analysis.mri.volume import Volume

_LEAST_LIKENESS = 0.7
_LEAST_CONTRAST = 0.92
_MOST_MISSING, _MOST_UNSEEN = 0.1, 0.3
_REMEDY = "Give a T1-weighted image of the whole head, as the scanner made it."


@dataclass(frozen=True)
class Segmentation:
    """All in the scanner's frame. In `image`, white matter is 1."""

    image: Volume
    alignment: Alignment
    layers: Layers
    white: tuple[Mesh, ...]
    sheet: tuple[Mesh, ...]
    warnings: tuple[str, ...]


def segment(scan: Volume, show: Callable[[float], None] = lambda _: None) -> Segmentation:
    """`show` is told the share done."""
    image = _prepared(scan)
    show(0.1)
    alignment = align(image)
    from_atlas = alignment.from_atlas
    image = image.moved(np.linalg.inv(from_atlas))
    warnings = _judge_image(image, alignment)
    show(0.3)
    tissue = levelled(image)
    brain = brain_mask(tissue)
    show(0.5)
    layers = find_layers(tissue, brain, from_atlas)
    warnings += _judge_layers(layers)
    show(0.7)
    white = tuple(mesh.moved(from_atlas) for mesh in white_surfaces(tissue, brain))
    warnings += _judge_cortex(white, from_atlas)
    sheet = tuple(map(grey_sheet, white))
    image = tissue.image.moved(from_atlas)
    return Segmentation(image, alignment, layers, white, sheet, tuple(warnings))


def _prepared(scan: Volume) -> Volume:
    """Without blank slices at its ends, no finer than is of use, and with the air near zero."""
    filled = scan.values != scan.values[0, 0, 0]
    ends = [np.flatnonzero(filled.any(axis=others))[[0, -1]] for others in ((1, 2), (0, 2), (0, 1))]
    shift = np.eye(4)
    shift[:3, 3] = [first for first, _ in ends]
    image = Volume(scan.values[tuple(slice(a, b + 1) for a, b in ends)], scan.affine @ shift)
    steps = np.maximum(0.001 / image.voxel, 1)
    if steps.max() > 1.2:
        shape = np.ceil(image.values.shape / steps).astype(int)
        image = image.on(Volume(np.zeros(shape, bool), image.affine @ np.diag([*steps, 1])))
    air, bright = np.percentile(image.blurred(0.002).values[::2, ::2, ::2], (5, 99))
    return image.holding(((image.values - air) / ((bright - air) or 1)).astype(np.float32))


def _judge_image(image: Volume, alignment: Alignment) -> list[str]:
    brain = atlas.height().points(atlas.height().values < 0)[::50]
    missing = 1 - image.covers(brain).mean()
    if alignment.likeness < _LEAST_LIKENESS:
        raise AnalysisError(
            f"No T1 image of a whole head was found: it correlates {alignment.likeness:.2f} with "
            f"the template, and {_LEAST_LIKENESS} is needed. It may be not a T1, have no scalp, "
            f"be cut off too far, or have a wrong voxel size in its header. {_REMEDY}"
        )
    if missing > _MOST_MISSING:
        raise AnalysisError(
            f"The image is cut off too far: about {missing:.0%} of the brain is missing. {_REMEDY}"
        )
    if (ratio := contrast(image)) > _LEAST_CONTRAST:
        raise AnalysisError(
            f"This is not a T1: grey matter is {ratio:.2f} times as bright as white matter, and "
            f"in a T1 it is clearly darker. {_REMEDY}"
        )
    turn, stretch = polar(alignment.from_atlas[:3, :3])
    tilt = np.degrees(Rotation.from_matrix(turn).magnitude())
    size = np.cbrt(np.linalg.det(stretch))
    doubts = {
        f"The image is cut off: about {missing:.0%} of the brain is missing. The surfaces there "
        "are the template's, and there is no cortex.": missing > 0.01,
        f"The head lies {tilt:.0f}° from where the file's header says. It was found all the same, "
        "but if the header is wrong, left and right may be swapped.": tilt > 50,
        f"The brain is {size:.2f} times as large across as the template's. Unless that suits the "
        "person, check the voxel size in the header.": not 0.78 < size < 1.12,
        f"The image correlates only {alignment.likeness:.2f} with the template. Noise, a lesion or "
        "a missing part may have misled the surfaces: check the picture.": alignment.likeness
        < 0.76,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def _judge_layers(layers: Layers) -> list[str]:
    brain, skull, skin = 1 - layers.seen[:, layers.on_vault].mean(axis=1)
    bare, cut = layers.bare[layers.on_vault].mean(), layers.cut[layers.on_vault].mean()
    if bare > _MOST_UNSEEN:
        raise AnalysisError(
            f"The image has no scalp over {bare:.0%} of the upper head. It was skull-stripped, or "
            f"is cut off too far. {_REMEDY}"
        )
    if cut > _MOST_UNSEEN:
        raise AnalysisError(
            f"The image is cut off too far: it ends within {cut:.0%} of the upper head. {_REMEDY}"
        )
    if skin - cut > _MOST_UNSEEN - 0.05:
        raise AnalysisError(
            f"The skin cannot be told from the air over {skin:.0%} of the upper head. Give an "
            "image with a dark background; of an MP2RAGE, the denoised one."
        )
    doubts = {
        f"The skin is cut off, blanked or unclear over {skin:.0%} of the upper head, and was "
        "carried on in the template's shape. Electrodes there sit on a guess.": skin > 0.06,
        f"The brain's edge is unclear over {brain:.0%} of the upper head. Check the inner skull "
        "in the picture.": brain > 0.06,
        f"The dark band of the skull is unclear over {skull:.0%} of the upper head, so its "
        "thickness is largely assumed.": skull > 0.3,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def _judge_cortex(white: tuple[Mesh, ...], from_atlas: np.ndarray) -> list[str]:
    """Some cortex should lie near every place where the template has it."""
    usual = np.vstack([mesh.vertices[::10] for mesh in atlas.hemispheres("white")])
    found = KDTree(np.vstack([mesh.vertices[::5] for mesh in white]))
    lacking = np.mean(found.query(transformed(usual, from_atlas))[0] > 0.008)
    doubt = (
        f"No cortex was found at {lacking:.0%} of the places where the template has it. Check "
        "the picture, and prefer --sources grid."
    )
    return [doubt] if lacking > 0.05 else []
