"""Puts electrodes on a person's head, and says how well they sit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from analysis.electrodes import Electrodes, listed
from analysis.errors import AnalysisError
from analysis.head_models.anatomy import Anatomy, template
from analysis.head_models.mesh import Mesh, transformed
from analysis.mri import atlas
from analysis.sites import site_name
from analysis.sphere_fit import fit_sphere

# How far a first guess is usually off: its turn in radians, its shift, and its size as a share.
_DOUBT = np.repeat([0.1, 0.008, 0.1], [3, 3, 1])
_WORN, _LOOSE, _ASTRAY, _FURTHEST = 0.006, 0.0035, 0.015, 0.02
_FEWEST_TO_FIX_A_TURN = 19


@dataclass(frozen=True)
class ElectrodeFit:
    """`to_head` moves the head into the electrodes' frame. `positions` there lie on its scalp.

    `gaps` say how far above the scalp each was before, and are None for sites placed by name.
    """

    basis: Literal["names", "fiducials", "scalp"]
    to_head: np.ndarray
    positions: np.ndarray
    gaps: np.ndarray | None = None
    warnings: tuple[str, ...] = ()

    @property
    def facts(self) -> dict[str, str | float | None]:
        gaps = None if self.gaps is None else 1e3 * np.abs(self.gaps)
        return {
            "basis": self.basis,
            "misfit_mm": None if gaps is None else round(float(gaps.mean()), 2),
            "worst_mm": None if gaps is None else round(float(gaps.max()), 2),
        }

    @property
    def statement(self) -> str:
        if self.gaps is None:
            return (
                "The electrodes were placed on the scalp by their names, so there is no misfit to "
                "measure. A real cap may sit 10 mm or more from those places."
            )
        how = "placed by the fiducials" if self.basis == "fiducials" else "fitted to the scalp"
        return (
            f"The electrodes were {how}, with a misfit of {self.facts['misfit_mm']:.1f} mm on "
            f"average and {self.facts['worst_mm']:.1f} mm at most."
        )


def fit_electrodes(electrodes: Electrodes, anatomy: Anatomy, marked: bool) -> ElectrodeFit:
    """`anatomy.to_head` is that of its fiducials, which were `marked` or else estimated."""
    scalp = anatomy.layers[2].moved(anatomy.to_head)
    middle = transformed(anatomy.layers[0].middle(), anatomy.to_head)
    sites = scalp.projected(middle, _stretched(template_sites(electrodes), scalp))
    if is_nominal(electrodes):
        return ElectrodeFit("names", anatomy.to_head, sites)
    given, warnings = electrodes.positions, []
    gap = np.abs(anatomy.scalp_gaps(given)).mean()
    if by_fiducials := marked and gap <= _WORN:
        placed = anatomy
    else:
        start = _first_pose(electrodes, sites, scalp)
        pose = _onto_scalp(given, start, scalp, middle, resize=False)
        placed = replace(anatomy, to_head=np.linalg.inv(pose) @ anatomy.to_head)
        if marked:
            warnings.append(
                f"By the fiducials the electrodes lie {gap * 1e3:.0f} mm from the scalp, so they "
                "were fitted to it instead. Check that both sets of fiducials mark the same points."
            )
        if len(given) < _FEWEST_TO_FIX_A_TURN:
            warnings.append(
                f"{len(given)} electrodes can slide over the scalp, so their place may be 10 mm "
                "off whatever the misfit. Fiducials on both the MRI and the head would fix it."
            )
    gaps = placed.scalp_gaps(given)
    middle = transformed(anatomy.layers[0].middle(), placed.to_head)
    positions = anatomy.layers[2].moved(placed.to_head).projected(middle, given)
    warnings += _judged(gaps, electrodes.names)
    basis: Literal["fiducials", "scalp"] = "fiducials" if by_fiducials else "scalp"
    return ElectrodeFit(basis, placed.to_head, positions, gaps, tuple(warnings))


def fit_template(electrodes: Electrodes) -> ElectrodeFit:
    """Move, turn and scale the template, so that the electrodes lie on its scalp."""
    head = template()
    scalp, middle = head.layers[2].moved(head.to_head), transformed(atlas.MIDDLE, head.to_head)
    sites = scalp.projected(middle, template_sites(electrodes))
    if is_nominal(electrodes):
        return ElectrodeFit("names", head.to_head, sites)
    given = electrodes.positions
    start = _first_pose(electrodes, sites, scalp)
    pose = _onto_scalp(given, start, scalp, middle, resize=True)
    placed = replace(head, to_head=np.linalg.inv(pose) @ head.to_head)
    placed.check_fit(given)
    gaps = placed.scalp_gaps(given)
    on_scalp = scalp.projected(middle, transformed(given, pose))
    positions = transformed(on_scalp, np.linalg.inv(pose))
    return ElectrodeFit("scalp", placed.to_head, positions, gaps, _astray(gaps, electrodes.names))


def template_sites(electrodes: Electrodes) -> np.ndarray:
    """Standard sites on the template's head. Other electrodes move along with them."""
    sites = np.array(
        [atlas.sites().get(site_name(n) or "", [np.nan] * 3) for n in electrodes.names]
    )
    known = np.isfinite(sites[:, 0])
    shift = np.mean((sites - electrodes.positions)[known], axis=0) if known.any() else 0
    return np.where(known[:, None], sites, electrodes.positions + shift)


def has_site(names: Sequence[str]) -> np.ndarray:
    """Caps that number their electrodes A1, A2, ... C32 hit a few standard names by chance."""
    named = np.array([site_name(name) in atlas.sites() for name in names])
    return named & (named.mean() >= 0.5)


def is_nominal(electrodes: Electrodes) -> bool:
    """Standard sites on an ideal sphere say no more than their names do."""
    radii = np.linalg.norm(electrodes.positions - electrodes.sphere.centre, axis=1)
    ideal = len(radii) > 5 and np.ptp(radii) < 0.001 and has_site(electrodes.names).all()
    return bool(ideal) or electrodes.by_name == electrodes.names


def _first_pose(electrodes: Electrodes, sites: np.ndarray, scalp: Mesh) -> np.ndarray:
    """Takes the electrodes on to a scalp in its head frame, where their names put them at `sites`.

    Without standard names, their own frame is trusted for which way the head faces.
    """
    given = electrodes.positions
    named = has_site(electrodes.names)
    here, there = electrodes.sphere, fit_sphere(scalp.vertices[scalp.vertices[:, 2] > 0.02])
    pose = np.eye(4)
    if named.sum() >= 4:
        wanted, actual = there.directions(sites[named]), here.directions(given[named])
        # A row of electrodes leaves a turn open, which the frames' own axes then settle.
        weights = np.r_[np.ones(named.sum()), [0.03] * 3]
        turn = Rotation.align_vectors(np.r_[wanted, np.eye(3)], np.r_[actual, np.eye(3)], weights)
        pose[:3, :3] = turn[0].as_matrix()
    pose[:3, 3] = there.centre - pose[:3, :3] @ here.centre
    return pose


def _stretched(sites: np.ndarray, scalp: Mesh) -> np.ndarray:
    """From the template's width, length and height above the ears to this head's."""

    def box(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
        upper = mesh.vertices[mesh.vertices[:, 2] > 0.03]
        low = upper.min(axis=0) * (1, 1, 0)
        return low, upper.max(axis=0) - low

    (start, size), (own_start, own_size) = box(atlas.scalp().moved(atlas.to_head())), box(scalp)
    return own_start + (sites - start) * own_size / size


def _onto_scalp(
    given: np.ndarray, start: np.ndarray, scalp: Mesh, middle: np.ndarray, *, resize: bool
) -> np.ndarray:
    """The pose that fits best, allowing for a cap that is larger or smaller than the head.

    It is rigid, unless it is to `resize` the cap as well.
    A head is nearly round, so the less the cap has its shape, the more the first guess counts.
    """
    tree, normals, offsets = (
        KDTree(scalp.vertices),
        scalp.normals(),
        transformed(given, start) - middle,
    )

    def gaps(change: np.ndarray) -> np.ndarray:
        turned = Rotation.from_rotvec(change[:3]).apply(offsets)
        points = middle + np.exp(change[6]) * (turned + change[3:6])
        nearest = tree.query(points)[1]
        return np.sum((points - scalp.vertices[nearest]) * normals[nearest], axis=1)

    def misfit(change: np.ndarray, usual: float) -> np.ndarray:
        # Neighbours share their errors, so that many electrodes tell little more than two dozen.
        shared = np.sqrt(max(1, len(given) / 24))
        return np.r_[2 * np.arctan(gaps(change) / usual / 2) / shared, change / _DOUBT]

    change, usual = np.zeros(7), 0.008
    for _ in range(3):
        change = least_squares(misfit, change, x_scale=_DOUBT, ftol=1e-4, args=(usual,)).x
        usual = max(0.001, 1.5 * float(np.median(np.abs(gaps(change)))))
    pose, scale = np.eye(4), np.exp(change[6]) if resize else 1
    pose[:3, :3] = scale * Rotation.from_rotvec(change[:3]).as_matrix()
    pose[:3, 3] = middle + scale * change[3:6] - pose[:3, :3] @ middle
    return pose @ start


def _judged(gaps: np.ndarray, names: tuple[str, ...]) -> list[str]:
    height = np.median(gaps)
    uneven = np.abs(gaps - height)
    if uneven.mean() > _FURTHEST or abs(height) > 1.5 * _FURTHEST:
        raise AnalysisError(
            f"At best the electrodes lie {np.abs(gaps).mean() * 1e3:.0f} mm from the scalp on "
            "average. Check that the positions and the surfaces belong together."
        )
    if uneven.mean() > _LOOSE or abs(height) > _WORN:
        return [
            f"The electrodes miss this scalp by {np.abs(gaps).mean() * 1e3:.0f} mm on average, as "
            "a standard montage or another person's would. They were moved on to it, and may sit "
            "10 mm or more from where they were worn."
        ]
    return list(_astray(gaps, names))


def _astray(gaps: np.ndarray, names: tuple[str, ...]) -> tuple[str, ...]:
    uneven = np.abs(gaps - np.median(gaps))
    astray = [name for name, off in zip(names, uneven, strict=True) if off > _ASTRAY]
    return (f"Far from the scalp, and moved on to it: {listed(astray)}.",) if astray else ()
