"""The cortex of each hemisphere: the white matter's surface, and a sheet within the grey."""

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes
from skimage.segmentation import watershed

from analysis.head_models.mesh import Mesh, transformed
from analysis.mri import atlas
from analysis.mri.tissue import Tissue, largest_piece
from analysis.mri.volume import Volume, box_around

_VOXEL = 0.00125
_HALF_THICKNESS = 0.00125
_LEFT, _RIGHT, _HINDBRAIN = 1, 2, 3
# Ellipsoids in the atlas, as centre and radii in mm. The walls of the ventricles and deep nuclei
# are no cortex, and the cerebellum and the brainstem are left out.
_CORE = ((0, -7, 8), (31, 37, 21))
_HORNS = [((x, -42, 10), (11, 22, 16)) for x in (-25, 25)]
_CEREBELLUM = ((0, -56, -38), (36, 22, 13))
_BRAINSTEM = ((0, -28, -42), (14, 16, 22))


def white_surfaces(tissue: Tissue, brain: Volume) -> list[Mesh]:
    """Left and right, in the atlas's frame."""
    grid = box_around(brain.points(brain.values), _VOXEL, 0.004)
    image = tissue.image.blurred(min(0.01 * tissue.noise, 0.0012)).on(grid)
    inside = brain.blurred(0.001).on(grid).values > 0.7
    core, level = _within(grid, *_CORE), (1 + tissue.grey) / 2
    fluid = ndimage.minimum_filter(image.values, 3) < 0.6 * tissue.grey
    horns = fluid & (_within(grid, *_HORNS[0]) | _within(grid, *_HORNS[1]))
    values = np.where(core | horns, 1, np.minimum(image.values, 1) * inside)
    parts = watershed(-values, _seeds(grid, core), mask=values > level)
    meshes = []
    for side in (_LEFT, _RIGHT):
        white = ndimage.binary_fill_holes(largest_piece(parts == side))
        # Brightness places the surface between voxels, wherever it agrees with the mask.
        field = np.where(white, np.maximum(values, level + 0.02), np.minimum(values, level - 0.02))
        field[(values > level) & ~white] = tissue.grey
        vertices, triangles = marching_cubes(field, level, gradient_direction="ascent")[:2]
        meshes.append(_faired(Mesh(transformed(vertices, grid.affine), triangles)))
    return meshes


def grey_sheet(white: Mesh) -> Mesh:
    """Half a usual cortex's thickness further out."""
    normals = white.neighbour_mean() @ white.normals()
    return _faired(Mesh(white.vertices + _HALF_THICKNESS * normals, white.triangles))


def _seeds(grid: Volume, core: np.ndarray) -> np.ndarray:
    """Places that are of one part in any head. The image decides where the parts meet."""
    x, y, z = _axes_mm(grid)
    cerebral = (np.abs(x) > 12) & (z > -10) | (np.abs(x) > 30) & (y > -28)
    sure = cerebral & (atlas.coarse("wm").on(grid).values > 0.8) | core
    hindbrain = _within(grid, *_CEREBELLUM) | _within(grid, *_BRAINSTEM)
    return np.where(hindbrain, _HINDBRAIN, np.where(x < 0, _LEFT, _RIGHT) * sure).astype(np.int8)


def _axes_mm(grid: Volume) -> tuple[np.ndarray, ...]:
    sides = zip(grid.affine[:3, 3], grid.values.shape, strict=True)
    return np.ix_(*(1e3 * (start + _VOXEL * np.arange(count)) for start, count in sides))


def _within(grid: Volume, centre: tuple[int, ...], radii: tuple[int, ...]) -> np.ndarray:
    axes = zip(_axes_mm(grid), centre, radii, strict=True)
    return np.less(sum(((axis - middle) / radius) ** 2 for axis, middle, radius in axes), 1)


def _faired(mesh: Mesh) -> Mesh:
    """Taubin's smoothing, which takes out the voxels' steps and shrinks nothing."""
    mean, vertices = mesh.neighbour_mean(), mesh.vertices
    for share in (0.6, -0.63) * 10:
        vertices = vertices + share * (mean @ vertices - vertices)
    return Mesh(vertices, mesh.triangles)
