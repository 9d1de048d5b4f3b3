"""How much light each pixel value gives: by a photometer's readings, or else by a power law."""

import numpy as np

from stimulus.settings import ScreenSettings


class Curve:
    """Luminances are in cd/m² if the screen was measured, and else in shares of white.

    Between readings it is straight in the root that would make an ideal screen's curve straight.
    """

    def __init__(self, screen: ScreenSettings) -> None:
        self._levels, readings = np.array(screen.luminance or ((0, 0.0), (255, 1.0))).T
        self.black, self.white = float(readings[0]), float(readings[-1])
        self._gamma = screen.gamma
        self._roots = self._root(readings)

    @property
    def mean(self) -> float:
        """About which checks have the most room for contrast."""
        return (self.black + self.white) / 2

    def luminance(self, value: int) -> float:
        root = np.interp(value, self._levels, self._roots)
        return float(self.black + (self.white - self.black) * root**self._gamma)

    def value(self, luminance: float) -> int:
        """The nearest that the screen has."""
        if luminance <= self.black:
            return 0
        return round(float(np.interp(self._root(np.array(luminance)), self._roots, self._levels)))

    def dithered(self, luminances: np.ndarray) -> np.ndarray:
        """An image whose pixels take the values on both sides, so that any patch has the mean."""
        steps = [self.luminance(value) for value in range(256)]
        rows, columns = np.indices(luminances.shape)
        # Roberts's sequence spreads them evenly, with no coarse pattern of its own.
        nudges = (0.7548777 * columns + 0.5698403 * rows) % 1
        return np.floor(np.interp(luminances, steps, range(256)) + nudges)

    def _root(self, luminance: np.ndarray) -> np.ndarray:
        return ((luminance - self.black) / (self.white - self.black)) ** (1 / self._gamma)
