"""A fixation target for a child: small pictures that take turns."""

import math
import random
from collections.abc import Callable

from PIL import Image, ImageDraw

_CANVAS = 400
_STAYS_S = (1.5, 3.5)
# No saturated red, which is the worst colour for people who are sensitive to flicker.
_YELLOW, _ORANGE, _BLUE, _GREEN = "#ffd23c", "#f59a3c", "#3c8ce6", "#46b464"
_PINK, _DARK, _WHITE = "#f096c8", "#202030", "#ffffff"


class Turns:
    """Which picture is up. They change at random times, so that no response to them adds up."""

    def __init__(self, now: Callable[[], float]) -> None:
        self.number = 0
        self._now = now
        self._draw = random.Random()
        self._due = now() + _STAYS_S[1]

    def advance(self) -> bool:
        """Whether it was time for another."""
        if self._now() < self._due:
            return False
        self.number = (self.number + self._draw.randrange(1, len(_PICTURES))) % len(_PICTURES)
        self._due = self._now() + self._draw.uniform(*_STAYS_S)
        return True


def pictures(side_px: int) -> list[Image.Image]:
    """Discs, which cover as much of the light checks as of the dark."""
    images = []
    for ground, paint in _PICTURES:
        image = Image.new("RGBA", (_CANVAS, _CANVAS))
        pen = ImageDraw.Draw(image)
        _disc(pen, 200, 200, 199, ground)
        paint(pen)
        images.append(image.resize((side_px, side_px), Image.Resampling.LANCZOS))
    return images


def _disc(pen: ImageDraw.ImageDraw, x: float, y: float, radius: float, colour: str) -> None:
    pen.ellipse((x - radius, y - radius, x + radius, y + radius), colour)


def _ring(count: int, *radii: float) -> list[tuple[float, float]]:
    """Points about the middle, from the top, at each of the radii in turn."""
    polar = ((radii[n % len(radii)], 2 * math.pi * n / count) for n in range(count))
    return [(200 + r * math.sin(angle), 200 - r * math.cos(angle)) for r, angle in polar]


def _face(pen: ImageDraw.ImageDraw) -> None:
    for x in (135, 265):
        _disc(pen, x, 150, 30, _DARK)
    pen.arc((90, 110, 310, 325), 20, 160, _DARK, 26)


def _star(pen: ImageDraw.ImageDraw) -> None:
    pen.polygon(_ring(10, 175, 75), _YELLOW)


def _flower(pen: ImageDraw.ImageDraw) -> None:
    for x, y in _ring(6, 105):
        _disc(pen, x, y, 58, _WHITE)
    _disc(pen, 200, 200, 62, _YELLOW)


def _fish(pen: ImageDraw.ImageDraw) -> None:
    pen.polygon([(250, 200), (355, 125), (355, 275)], _ORANGE)
    pen.ellipse((35, 115, 290, 285), _ORANGE)
    _disc(pen, 105, 180, 20, _DARK)


def _cat(pen: ImageDraw.ImageDraw) -> None:
    for side in (-1, 1):
        pen.polygon([(200 + side * x, y) for x, y in ((120, 190), (115, 55), (20, 110))], _DARK)
    _disc(pen, 200, 220, 128, _DARK)
    for x in (150, 250):
        _disc(pen, x, 195, 27, _YELLOW)
    pen.polygon([(175, 250), (225, 250), (200, 282)], _PINK)


_PICTURES = ((_YELLOW, _face), (_BLUE, _star), (_GREEN, _flower), (_BLUE, _fish), (_PINK, _cat))
