"""The dartboard as triangles, so that a frame is one list of their greys and one call to draw."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from daq.dartboard import Sector, bits

#: A sector has so many checks each way, and no straight edge of a check spans more degrees.
_CHECKS, _STRAIGHT_DEG = 4, 7.5
#: Two triangles, as steps outwards and anticlockwise.
_CORNERS = ((0, 0), (1, 0), (1, 1), (0, 0), (1, 1), (0, 1))


class Dartboard:
    """Light and dark have the same area in each sector, so a reversal changes no luminance."""

    def __init__(self, sectors: list[Sector], radius_px: Callable[[float], float]) -> None:
        points, owners, is_light = [], [], []
        for sector in sectors:
            radii = np.linspace(sector.inner_deg, sector.outer_deg, _CHECKS + 1)
            radii_px = [radius_px(each) for each in radii]
            pieces = int(np.ceil((sector.to_deg - sector.from_deg) / _CHECKS / _STRAIGHT_DEG))
            angles = np.radians(np.linspace(sector.from_deg, sector.to_deg, _CHECKS * pieces + 1))
            for ring, piece in np.ndindex(_CHECKS, _CHECKS * pieces):
                points += [radii_px[ring + o] * np.exp(1j * angles[piece + a]) for o, a in _CORNERS]
                owners.append(sector.number - 1)
                is_light.append((ring + piece // pieces) % 2)
        #: In pixels, to the right and upwards from the fixation point.
        self.points = np.column_stack([np.real(points), np.imag(points)])
        self._count = len(sectors)
        self._owners, self._is_light = np.repeat([owners, is_light], len(_CORNERS), axis=1)

    def is_light(self, turned: int) -> NDArray[np.int64]:
        """1 or 0 for each point, where the bits of `turned` are the sectors that stand reversed."""
        return self._is_light ^ bits(turned, self._count)[self._owners]
