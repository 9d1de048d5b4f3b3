"""How well the subject's electrodes touch the scalp."""

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from hil_sim.chance import generator
from hil_sim.scenario import Scenario

_GOOD_OHMS = (2000, 4000)
_POOR_ABOVE_OHMS = 5000


class ElectrodeContacts:
    """Arrays follow `names`: the channels, and then their reference."""

    def __init__(self, scenario: Scenario, names: tuple[str, ...]) -> None:
        for name in scenario.electrodes:
            if name not in names:
                raise InputError(
                    f"The scenario sets [electrodes.{name}], which the subject does not wear. "
                    f"Name one of: {', '.join(names)}."
                )
        self._scenario, self._names = scenario, names
        self._measurements = 0

    def measure(self) -> list[float]:
        self._measurements += 1
        return [self._ohms(name) for name in self._names]

    def poorness(self) -> NDArray[np.float64]:
        """0 up to 5 kΩ, and 1 more for every further 5 kΩ. It agrees with the last measurement."""
        ohms = np.array([self._ohms(name) for name in self._names])
        return np.maximum(ohms / _POOR_ABOVE_OHMS - 1, 0)

    def _ohms(self, name: str) -> float:
        given = self._scenario.electrodes.get(name)
        if given and (given.mended_after is None or self._measurements <= given.mended_after):
            return given.kohm * 1e3
        return generator(self._scenario.seed, f"impedance of {name}").uniform(*_GOOD_OHMS)
