"""The response's size through a run, from each block's projection on the average of the others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dsp.matched_filter import Waves, envelope

Array = NDArray[np.float64]

#: A lapse has at least so many sweeps, and leaves this share of the run to compare it with.
_FEWEST_SWEEPS, _LEAST_REST = 6, 0.2
#: Noise takes one stretch so far below the rest with this chance. The lowest of some hundred is
#: tested, a dozen times in a live run.
_CHANCE = 1.2e-5
#: It has at most this share of the rest's size. Healthy responses wane by less.
_SMALLER = 0.5


@dataclass(frozen=True)
class Sizes:
    #: One for each block. Their mean is 1.
    values: Array
    #: How many sweeps each is worth.
    weights: Array

    def of(self, blocks: slice | NDArray[np.bool_]) -> float:
        return float(np.average(self.values[blocks], weights=self.weights[blocks]))

    @property
    def sweep_error(self) -> float:
        """The noise of one sweep's size, from steps between neighbours, which a lapse spares."""
        steps = np.diff(self.values) ** 2 / (1 / self.weights[1:] + 1 / self.weights[:-1])
        return float(np.sqrt(steps.mean()))

    def lapse(self) -> tuple[slice, float] | None:
        """The blocks in which the response was lost or small, and its share of the rest's size."""
        starts, stops = np.triu_indices(len(self.values) + 1, 1)
        counts, sums = (np.cumsum([0, *x]) for x in (self.weights, self.weights * self.values))
        inside = counts[stops] - counts[starts]
        allowed = (inside >= _FEWEST_SWEEPS) & (inside <= (1 - _LEAST_REST) * counts[-1])
        if not allowed.any():
            return None
        starts, stops, inside = starts[allowed], stops[allowed], inside[allowed]
        own, rest = sums[stops] - sums[starts], counts[-1] - inside
        size, usual = own / inside, (sums[-1] - own) / rest
        contrasts = (usual - size) / np.sqrt(1 / inside + 1 / rest)
        worst = contrasts.argmax()
        left = self.weights @ (self.values - sums[-1] / counts[-1]) ** 2 - contrasts[worst] ** 2
        freedom = len(self.values) - 2
        limit = stdtrit(freedom, 1 - _CHANCE) * np.sqrt(max(left, 0) / freedom)
        if contrasts[worst] <= limit or size[worst] > _SMALLER * usual[worst]:
            return None
        return slice(starts[worst], stops[worst]), float(max(size[worst] / usual[worst], 0))


def sizes_of(waves: Waves, sweeps: float) -> Sizes | None:
    """None if the blocks have nothing in common. A block has no part in its own template."""
    window, shares = waves.window(waves.times), waves.shares[:, None, None]
    others = (waves.mean - shares * waves.blocks) / (1 - shares)
    values = np.sum(window * envelope(window * waves.mean) * others * waves.blocks, axis=(1, 2))
    usual = waves.shares @ values
    return Sizes(values / usual, waves.shares * sweeps) if usual > 0 else None
