"""Inner skull, outer skull and skin, each as a distance along rays from the brain's middle.

Surfaces made so are closed and nested whatever the image shows. Where it shows nothing, or
something far from what the neighbouring rays found, a surface is carried on smoothly.
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d
from scipy.sparse.linalg import SuperLU, splu

from analysis.head_models.mesh import Mesh, transformed
from analysis.mri import atlas
from analysis.mri.tissue import Tissue
from analysis.mri.volume import Volume

_STEP = 0.0005
_RADII = np.arange(0.01, 0.17, _STEP)
_FLUID = (0.001, 0.004)  # The least and the most that is left between brain and bone.
_USUAL_GAP, _FLUID_SHARE = 0.008, 0.22  # From brain to scalp, and how much of it is no bone.
_THINNEST = 0.003
_STRAY = 0.003  # An edge this far from the smooth surface is taken for something else.


@dataclass(frozen=True)
class Layers:
    """`seen` (3, vertices) says where brain, outer skull and skin were edges in the image.

    `bare` is where nothing lies outside the brain, and `cut` where the image ends within the head.
    """

    meshes: tuple[Mesh, ...]
    seen: np.ndarray
    on_vault: np.ndarray
    bare: np.ndarray
    cut: np.ndarray


def find_layers(tissue: Tissue, brain: Volume, from_atlas: np.ndarray) -> Layers:
    """The images are in the atlas's frame. Thicknesses and results are in the scanner's."""
    ball = _ball()
    stretch = np.linalg.norm(ball.vertices @ from_atlas[:3, :3].T, axis=1, keepdims=True)
    rays = ball.vertices / stretch
    points = atlas.MIDDLE + rays[:, None] * _RADII[:, None]
    covered = tissue.image.covers(points)
    profiles = tissue.image.blurred(min(0.008 * tissue.noise, 0.0012)).at(points)

    usual_brain = _smooth(_last(atlas.height().at(points) < 0), 0.07, 1)[0]
    on_vault = atlas.on_vault(atlas.MIDDLE + rays * usual_brain[:, None])
    usual_skin = atlas.scalp().reach(atlas.MIDDLE, atlas.MIDDLE + rays) * stretch[:, 0]
    edge = _last(brain.blurred(0.0015).at(points) > 0.5)
    outside = np.fmin(edge, usual_brain)[:, None] + 0.006 < _RADII
    found, bare = _skin(profiles, covered, outside, on_vault, usual_skin)
    cut = np.isnan(found) & ~bare & (_last(covered) < usual_skin + 0.01)
    skin, skin_seen = _smooth(found, usual_skin, 0.3, 2 * _STRAY)

    # Where skull and voxels are alike in thickness, the mask of the brain spills into the scalp.
    darkest = _darkest(profiles, usual_brain, skin)
    found = np.where(on_vault, np.minimum(edge, darkest - 0.0015), edge)
    found[~(edge < _last(covered) - 0.002)] = np.nan
    envelope, brain_seen = _smooth(found, usual_brain, 3)
    envelope = _bridged(envelope, on_vault)

    found = np.where(on_vault, _under_scalp(profiles, envelope, skin), np.nan)
    gap, outer_seen = _smooth(found - envelope, _USUAL_GAP, 5, pull=0.02)
    inner = envelope + np.clip(_FLUID_SHARE * gap, *_FLUID)
    outer = np.maximum(np.minimum(envelope + gap, skin - _THINNEST), inner + _THINNEST)
    skin = np.maximum(skin, outer + _THINNEST)
    meshes = tuple(
        Mesh(transformed(atlas.MIDDLE + rays * radii[:, None], from_atlas), ball.triangles)
        for radii in (inner, outer, skin)
    )
    return Layers(meshes, np.array([brain_seen, outer_seen, skin_seen]), on_vault, bare, cut)


def _skin(
    profiles: np.ndarray,
    covered: np.ndarray,
    outside: np.ndarray,
    on_vault: np.ndarray,
    usual: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each ray last leaves tissue for the air, or NaN; and whether it meets no tissue."""
    furthest = usual + 0.025
    beyond = covered & (furthest[:, None] - 0.012 < _RADII) & (furthest[:, None] > _RADII)
    air = profiles[beyond & on_vault[:, None]]
    level = 0.3 + (np.median(air) if air.size else 0)
    solid = (profiles > level) & covered & outside & (furthest[:, None] > _RADII)
    edge = _last(solid)
    room = np.minimum(_last(covered), furthest) - edge
    # Where the image ends within the skull, the dark bone passes for air.
    sunken = edge - usual < np.median(np.nan_to_num(edge - usual)[on_vault]) - 0.005
    is_edge = room > np.where(sunken, 0.012, 0.001)
    return np.where(is_edge, edge, np.nan), ~solid.any(axis=1)


def _darkest(profiles: np.ndarray, brain: np.ndarray, skin: np.ndarray) -> np.ndarray:
    """The dark band between the usual brain and the skin. A sulcus is too narrow to count."""
    shares = np.linspace(0, 1, 50)
    radii = (brain - 0.008)[:, None] * (1 - shares) + (skin - 0.004)[:, None] * shares
    band = np.take_along_axis(profiles, np.searchsorted(_RADII[:-1], radii), axis=1)
    mean = _ball().neighbour_mean()
    darkest = radii[np.arange(len(radii)), (mean @ (mean @ band)).argmin(axis=1)]
    return _smooth(darkest, brain, 3)[0]


def _under_scalp(profiles: np.ndarray, brain: np.ndarray, skin: np.ndarray) -> np.ndarray:
    """The outermost rise from dark bone to the scalp, which passes by any marrow within."""
    between = (brain[:, None] + 0.002 < _RADII) & (skin[:, None] - _THINNEST > _RADII)
    darkest = np.where(between, profiles, np.inf).min(axis=1, keepdims=True)
    ahead = maximum_filter1d(profiles, 13, origin=-6)
    dark = between & (profiles < darkest + 0.3) & (profiles < 0.6 * ahead)
    edge = _last(dark)
    return np.where(edge < brain + 0.018, edge, np.nan)


def _last(holds: np.ndarray) -> np.ndarray:
    """The radius at which each ray's condition ends, or NaN if it never holds."""
    return (
        np.where(holds.any(axis=1), _RADII[::-1][holds[:, ::-1].argmax(axis=1)], np.nan) + _STEP / 2
    )


def _smooth(
    found: np.ndarray,
    usual: np.ndarray | float,
    stiffness: float,
    stray: float = _STRAY,
    pull: float = 1e-4,
) -> tuple[np.ndarray, np.ndarray]:
    """A thin plate through what departs from the usual, and which findings it passes near."""
    known = np.isfinite(found - usual)
    departure, weights = np.where(known, found - usual, 0), known.astype(float)
    for stiffer in (30, 10, 3, 1, 1):
        system = stiffer * stiffness * _bending() + sparse.diags_array(weights + pull)
        plate = _factorised(system).solve(weights * departure)
        weights = known / (1 + ((departure - plate) / stray) ** 4)
    return usual + plate, weights > 0.5


def _bridged(radii: np.ndarray, on_vault: np.ndarray) -> np.ndarray:
    """Bone does not follow the brain into a fissure, or where it has shrunk."""
    plate = _factorised(60 * _bending() + sparse.eye_array(len(radii)))
    share = _ball().neighbour_mean() @ (_ball().neighbour_mean() @ on_vault)
    for _ in range(4):
        radii = radii + share * np.maximum(plate.solve(radii) - radii, 0)
    return radii


def _factorised(system: sparse.csr_array) -> SuperLU:
    return splu(
        system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )


@cache
def _ball() -> Mesh:
    """MNE's own 2,562 vertices: `make_bem_model` accepts their order only."""
    stored = mne.read_bem_surfaces(
        atlas.FSAVERAGE.parent / "icos.fif.gz", s_id=9004, verbose="error"
    )
    return Mesh(stored["rr"], stored["tris"])


@cache
def _bending() -> sparse.csr_array:
    laplacian = sparse.eye_array(len(_ball().vertices)) - _ball().neighbour_mean()
    return sparse.csr_array(laplacian.T @ laplacian)
