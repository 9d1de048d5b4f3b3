"""One condition's whole waveform on all electrodes: what delays and lapses are measured on."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.blocks import Blocks, BlockSums
from dsp.delay import own_error_s
from dsp.lapses import sizes_of
from dsp.matched_filter import filtered, is_enough
from veplab.averaging.recipe import Recipe
from veplab.measures.size_course import SizeCourse

#: More add little, and the time grows with the cube of their number.
_MOST_CHANNELS = 32
_FEWEST_SWEEPS = 16


class WholeResponse:
    """Follows the sweeps in constant memory. Its findings are as of the last `update`."""

    def __init__(self, recipe: Recipe) -> None:
        self.course: SizeCourse | None = None
        #: The standard error that this run's noise gives to a delay.
        self.error_ms = math.inf
        self._columns = sorted(recipe.near_cortex[:_MOST_CHANNELS])
        names = [recipe.channels[each] for each in self._columns]
        self._sums = BlockSums(
            recipe.times, names, recipe.montage.reaches_past_cortex(self._columns)
        )

    def add(
        self, sweep: NDArray[np.float64], valid: NDArray[np.bool_], weight: float, number: int
    ) -> None:
        own = np.where(valid[self._columns], sweep[self._sums.kept, self._columns], np.nan)
        self._sums.add(own, weight, number)

    def blocks(self) -> Blocks:
        return self._sums.blocks()

    def update(self) -> None:
        self.course, self.error_ms = None, math.inf
        if self._sums.count >= _FEWEST_SWEEPS and is_enough(blocks := self.blocks().whole()):
            (waves,) = filtered([blocks])
            sizes = sizes_of(waves, blocks.weights.sum())
            self.course = SizeCourse.of(sizes, blocks.spans) if sizes else None
            self.error_ms = 1e3 * own_error_s(waves)
