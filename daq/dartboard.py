"""The multifocal stimulus as its screen, its markers and its analysis all know it."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PATTERN = "dartboard"
#: From the centre outwards. No sector lies across a meridian.
_RINGS = (4, 8, 12, 12, 12, 12)
#: The cortex gives a degree of the field half as much room here as at the centre.
_HALVED_DEG = 2.5
_CODE = re.compile(rf"(?:.*/)?{PATTERN} ((?:[0-9A-F]{{3}}){{3,5}})( first)?")


@dataclass(frozen=True)
class Sector:
    """Angles run anticlockwise from the subject's right."""

    #: From 1.
    number: int
    inner_deg: float
    outer_deg: float
    from_deg: float
    to_deg: float

    def touches(self, other: "Sector") -> bool:
        """Whether the two share an edge."""
        if self.inner_deg == other.inner_deg:
            return self.from_deg == other.to_deg % 360 or other.from_deg == self.to_deg % 360
        is_next_ring = self.inner_deg == other.outer_deg or other.inner_deg == self.outer_deg
        return is_next_ring and self.from_deg < other.to_deg and other.from_deg < self.to_deg


def sectors_of(count: int, field_deg: float) -> list[Sector]:
    """Each has the same area of cortex, whose magnification goes as 1 ÷ (eccentricity + 2.5°)."""
    totals = [total for total in np.cumsum(_RINGS).tolist() if total <= count]
    radii = np.linspace(0, field_deg / 2, 2000)
    areas = np.log1p(radii / _HALVED_DEG) - radii / (radii + _HALVED_DEG)
    edges = np.interp(np.divide([0, *totals], count), areas / areas[-1], radii).round(2).tolist()
    places = [
        (inner, outer, 360 * place / size, 360 * (place + 1) / size)
        for size, inner, outer in zip(_RINGS, edges, edges[1:], strict=False)
        for place in range(size)
    ]
    return [Sector(number, *place) for number, place in enumerate(places, 1)]


class Frame(NamedTuple):
    """What one flip of the screen brought. Its marker's code says all of it."""

    sectors: int
    #: Those that reversed. The lowest bit is sector 1.
    reversed: int
    #: It begins a second of frames, which is one sweep, and lights the photodiode's patch.
    is_first: bool

    @property
    def code(self) -> str:
        digits = math.ceil(self.sectors / 4)
        return f"{PATTERN} {self.reversed:0{digits}X}{' first' if self.is_first else ''}"


def frame_of(code: str) -> Frame | None:
    """None for any other code."""
    found = _CODE.fullmatch(code)
    return Frame(4 * len(found[1]), int(found[1], 16), bool(found[2])) if found else None


def bits(masks: int | list[int], count: int) -> NDArray[np.int64]:
    """For each mask, a 0 or a 1 for each sector."""
    return np.asarray(masks, np.int64)[..., None] >> np.arange(count) & 1
