"""What the electrodes' places say of the fields that cortex, eyes and muscles give them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from analysis.sites import Point, site_pair, standard_positions
from analysis.sphere import Sphere
from analysis.sphere_fit import direction, unit
from dsp.scalp import Montage

Array = NDArray[np.float64]

#: Angles from the vertex and from the back, and how strong tangential sources are beside radial:
#: the whole visual cortex, its middle, and the pole.
_FAMILIES = (
    ((60, 80, 100), (-55, -35, -12, 12, 35, 55), 0.7),
    ((72, 92), (-20, 0, 20), 0.3),
    ((70, 85), (-8, 8), 0.0),
)
_DEPTHS_M = (0.05, 0.065)
#: On a head of radius 1: the eyes, and the limits of forehead, temples, neck and back.
_EYES = np.array([[-0.33, 0.78, -0.15], [0.33, 0.78, -0.15]])
_FOREHEAD, _TEMPLE, _NECK, _BACK = 0.7, 0.88, 0.2, -0.4
#: The electrodes over muscles are left out if so many others remain.
_ENOUGH = 5


def montage_of(
    names: Sequence[str],
    usable: Collection[int],
    beside_eyes: Collection[int],
    positions: Mapping[str, Point],
) -> Montage:
    """A standard name goes before the position that a file gives."""
    given = {name: at for name, at in positions.items() if np.linalg.norm(at) > 0}
    located = given | standard_positions(names)
    known = np.array([name in located for name in names])
    places = unit(np.array([located.get(name, (0, 0, 1)) for name in names], float))
    numbers = np.arange(len(names))
    is_usable = np.isin(numbers, [*usable, *beside_eyes])
    ocular = (places[:, 1] > _FOREHEAD) | np.isin(numbers, [*beside_eyes])
    # A link of a bipolar chain has no place, but one of its ends may be on the forehead.
    for number, name in enumerate(names):
        if not known[number] and (ends := standard_positions(filter(None, site_pair(name)))):
            ocular[number] |= unit(np.array([*ends.values()]))[:, 1].max() > _FOREHEAD
    muscular = ((np.abs(places[:, 0]) > _TEMPLE) | (places[:, 2] < _NECK)) & ~ocular
    cortical = is_usable & ~ocular
    if np.count_nonzero(cortical & ~muscular) >= _ENOUGH:
        cortical &= ~muscular
    at_the_back, is_placed = cortical & (places[:, 1] < _BACK), known[cortical].all()
    cortical &= at_the_back.any() or not is_placed
    families: list[Array | None] = [
        _sources(places, *family) * known[:, None] for family in _FAMILIES if at_the_back.any()
    ]
    if not (is_placed and families):
        eyes = np.zeros((len(names), 0))
        return Montage(is_usable, cortical, ocular, muscular, eyes, (*families, None), None)
    # Each eye is a dipole, which turns up with a blink and sideways with the gaze.
    towards = places[:, None] - _EYES
    eyes = (towards / np.linalg.norm(towards, axis=2, keepdims=True) ** 3).sum(axis=1)[:, [0, 2]]
    oz, fz = direction(72, 0), direction(36, 180)
    *pole, at_oz, at_fz = _sources(np.vstack([places, oz, fz]), (80,), (-15, 15), 0).sum(axis=1)
    typical = np.array(pole) / (at_oz - at_fz)
    return Montage(is_usable, cortical, ocular, muscular, eyes, tuple(families), typical)


def _sources(
    places: Array, polar: Sequence[float], azimuths: Sequence[float], tangential: float
) -> Array:
    outwards = np.array([direction(down, around) for down in polar for around in azimuths])
    fields = []
    for depth in _DEPTHS_M:
        lead = Sphere().lead_field(places, depth * outwards)
        fields += [(lead * outwards).sum(axis=2), tangential * lead.reshape(len(places), -1)]
    return np.hstack(fields)
