"""Takes places to MNI space by the electrodes alone, for a head that has no better way there."""

from collections.abc import Callable, Sequence

import numpy as np

from analysis.head_models.electrode_fit import has_site
from analysis.head_models.mesh import transformed
from analysis.mri import atlas
from analysis.sites import site_name
from analysis.sphere_fit import fit_sphere, unit

# The ellipsoid that is most like the template's scalp.
_CENTRE, _RADII = np.array([0.001, -0.017, 0.0]), np.array([0.084, 0.105, 0.1])

Placing = Callable[[np.ndarray], np.ndarray]


def onto_template(names: Sequence[str], electrodes: np.ndarray) -> Placing:
    """Lay the electrodes' sphere on the template's scalp, with named sites on their own.

    A point keeps its place under the electrodes, and its share of the way to the middle.
    """
    sphere, turn = fit_sphere(electrodes), atlas.to_head()[:3, :3]
    own = (electrodes - sphere.centre) @ turn / sphere.radius
    anchors, wanted = unit(own), unit(own)
    if (named := has_site(names)).any():
        sites = np.array([atlas.sites()[site_name(name) or ""] for name in np.array(names)[named]])
        wanted[named] = (transformed(sites, np.linalg.inv(atlas.to_head())) - _CENTRE) / _RADII
    shifts = wanted / np.linalg.norm(own, axis=1, keepdims=True) - anchors
    weights = np.linalg.solve(np.exp(anchors @ anchors.T - 1) + 0.02 * np.eye(len(own)), shifts)

    def placing(points: np.ndarray) -> np.ndarray:
        offsets = (points - sphere.centre) @ turn / sphere.radius
        lengths = np.linalg.norm(offsets, axis=-1, keepdims=True).clip(1e-9)
        shift = np.exp(offsets / lengths @ anchors.T - 1) @ weights
        return _CENTRE + _RADII * (offsets + lengths * shift)

    return placing
