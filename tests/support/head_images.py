"""A made-up T1 with known surfaces, and the ways in which an image can be worse."""

import functools

import nibabel
import numpy as np
from nibabel.processing import resample_to_output
from scipy import ndimage
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from analysis.head_models.mesh import Mesh, transformed, unit_ball
from analysis.mri import atlas

T1 = {"fluid": 0.2, "grey": 0.65, "white": 1.0, "bone": 0.08, "scalp": 1.2}
FLAIR = {**T1, "grey": 1.25}
STRIPPED = {**T1, "bone": 0, "scalp": 0}
#: The phantom's place in its scanner, in mm: tilted, narrow, and off the middle.
POSE = nibabel.affines.from_matvec(
    Rotation.from_euler("xz", (14, -8), degrees=True).as_matrix() * (0.9, 0.97, 0.92), (9, 30, -21)
)


def _warped(points):
    """Lopsided by up to 4 mm, which no affine undoes."""
    return points + 0.004 * np.sin(points[..., [1, 2, 0]] / 0.035)


@functools.cache
def _inner_skull():
    """A hull 2 mm outside the template's brain, as the planes of its faces."""
    brain = atlas.coarse("gm")
    points = brain.points((brain.values > 0.5) & (atlas.height().values > -0.004))
    return ConvexHull(
        points[np.unique((points @ unit_ball(5).vertices.T).argmax(axis=0))]
    ).equations


def _height(points):
    planes = _inner_skull().astype(np.float32)
    blocks = np.array_split(points.astype(np.float32), 1 + len(points) // 5000)
    return (
        np.concatenate([(b @ planes[:, :3].T + planes[:, 3]).max(axis=1) for b in blocks]) - 0.002
    )


def phantom_surfaces(skull=0.007, scalp=0.007):
    """Inner skull, outer skull and skin, in metres in the scanner's frame."""
    ball, radii = unit_ball(8), np.arange(0.03, 0.13, 0.001)
    points = atlas.MIDDLE + ball.vertices[:, None] * radii[:, None]
    heights = _height(_warped(points).reshape(-1, 3)).reshape(len(points), -1)
    meshes = []
    for level in (0, skull, skull + scalp):
        reach = np.array([np.interp(level, ray, radii) for ray in heights])
        vertices = transformed(1e3 * (atlas.MIDDLE + ball.vertices * reach[:, None]), POSE)
        meshes.append(Mesh(vertices / 1e3, ball.triangles))
    return meshes


@functools.cache
def _shares(voxel_mm, skull, scalp):
    shape = np.ceil(np.array([210, 250, 230]) / voxel_mm).astype(int)
    affine = nibabel.affines.from_matvec(voxel_mm * np.eye(3), (-105, -143, -120))
    points = _warped(transformed(np.argwhere(np.ones(shape)), affine) / 1e3)
    height = _height(points)
    inner, outer, skin = (
        np.clip((level - height) * 1e3 / voxel_mm + 0.5, 0, 1)
        for level in (0, skull, skull + scalp)
    )
    neck = (np.hypot(points[:, 0], points[:, 1] + 0.035) < 0.055) & (points[:, 2] < 0)
    grey, white = (atlas.coarse(kind).at(points) for kind in ("gm", "wm"))
    shares = {"fluid": np.maximum(inner - grey - white, 0), "grey": grey, "white": white}
    shares |= {"bone": outer - inner, "scalp": np.maximum(skin, 0.6 * neck + 0.4 * outer) - outer}
    return {name: share.reshape(shape) for name, share in shares.items()}, POSE @ affine


def phantom(tissues=T1, voxel_mm=3, skull=0.007, scalp=0.007):
    shares, affine = _shares(voxel_mm, skull, scalp)
    values = sum(tissues[name] * share for name, share in shares.items())
    return nibabel.Nifti1Image(500 * values.astype(np.float32), affine)


def phantom_share(tissue, points):
    """How much of a tissue the phantom has at points of the scanner's frame."""
    shares, affine = _shares(3, 0.007, 0.007)
    voxels = transformed(1e3 * points, np.linalg.inv(affine))
    return ndimage.map_coordinates(shares[tissue], voxels.T, order=1)


def changed(image, values=None, move=None):
    values = image.get_fdata(dtype=np.float32) if values is None else values
    affine = image.affine if move is None else move @ image.affine
    return nibabel.Nifti1Image(values.astype(np.float32), affine)


def reoriented(image, codes="PIL"):
    orientations = nibabel.orientations
    own = orientations.io_orientation(image.affine)
    return image.as_reoriented(orientations.ornt_transform(own, orientations.axcodes2ornt(codes)))


def resampled(image, voxel_mm):
    excess = np.maximum(np.square(voxel_mm) - np.square(image.header.get_zooms()[:3]), 0)
    sigmas = 0.35 * np.sqrt(excess) / image.header.get_zooms()[:3]
    smooth = changed(image, ndimage.gaussian_filter(image.get_fdata(), sigmas))
    return resample_to_output(smooth, voxel_mm, order=1)


def spoiled(image, noise=0.05, bias=0.3, seed=0):
    """Rician `noise` as a share of bright tissue, and a smooth gain of about 1 ± `bias`."""
    values, random = image.get_fdata(), np.random.default_rng(seed)
    bright = np.percentile(values[values > values.mean()], 75)
    x, y, z = np.ix_(*(np.linspace(-1, 1, count) for count in values.shape))
    gain = np.exp(bias * (np.sin(1.5 * x + 0.4) * np.cos(y) + 0.6 * z - 0.5 * y**2))
    real, imaginary = random.normal(0, noise * bright, (2, *values.shape))
    return changed(image, np.hypot(values * gain + real, imaginary))


def upper_distances_mm(found, true):
    """From each vertex in the upper half of `found` to the `true` mesh, along a ray."""
    middle = found.middle()
    upper = found.vertices[found.vertices[:, 2] > middle[2]]
    return 1e3 * np.abs(np.linalg.norm(upper - middle, axis=1) - true.reach(middle, upper))


def stored_layers(folder):
    """The three surfaces that `veplab anatomy` wrote, in the scanner's frame, as nibabel reads."""
    meshes = []
    for name in ("inner_skull", "outer_skull", "outer_skin"):
        path = folder / "bem" / f"{name}.surf"
        vertices, triangles, volume = nibabel.freesurfer.read_geometry(path, read_metadata=True)
        meshes.append(Mesh((vertices + volume["cras"]) / 1e3, triangles.astype(int)))
    return meshes
