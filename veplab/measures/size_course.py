"""The response's size through a run, and a lapse in it."""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from dsp.lapses import Sizes
from veplab.flags import Flag
from veplab.measures.estimate import Z95
from veplab.measures.plot import Axis, Plot, Series

_MOST_POINTS, _SWEEPS_A_POINT = 16, 8
#: So many sweeps may look normal by chance.
_LATEST = 4


class Lapse(BaseModel, frozen=True):
    #: The first and the last, among the accepted.
    sweeps: tuple[int, int]
    #: Its share of the size in the rest of the run.
    size: float


class SizeCourse(BaseModel, frozen=True):
    #: The first and the last sweep of each point.
    sweeps: list[tuple[int, int]]
    #: As shares of the whole run's size, and how far their 95% intervals reach to each side.
    sizes: list[float]
    reaches: list[float]
    lapse: Lapse | None = None

    @classmethod
    def of(cls, sizes: Sizes, spans: NDArray[np.int64]) -> Self:
        """`spans` has the first and the last sweep of each block."""
        count = np.clip(sizes.weights.sum() // _SWEEPS_A_POINT, 2, _MOST_POINTS)
        points = np.array_split(np.arange(len(spans)), int(count))
        errors = np.array([sizes.sweep_error / np.sqrt(sizes.weights[p].sum()) for p in points])
        lapse = None
        if found := sizes.lapse():
            own = spans[found[0]].tolist()
            lapse = Lapse(sweeps=(own[0][0], own[-1][1]), size=round(found[1], 2))
        return cls(
            sweeps=[(int(spans[each[0], 0]), int(spans[each[-1], 1])) for each in points],
            sizes=[round(sizes.of(each), 2) for each in points],
            reaches=(Z95 * errors).round(2).tolist(),
            lapse=lapse,
        )

    @property
    def is_lapsing(self) -> bool:
        """Whether a lapse lasts up to the latest sweeps."""
        return bool(self.lapse and self.lapse.sweeps[1] + _LATEST >= self.sweeps[-1][1])

    @property
    def flags(self) -> list[Flag]:
        if not self.lapse:
            return []
        text = (
            "The response had {:.0%} of its size in accepted sweeps {} to {}, so the average shows "
            "it too small. Check that the subject is awake and looks at the centre, and record "
            "again."
        )
        return [Flag("lapse", text.format(self.lapse.size, *self.lapse.sweeps))]

    @property
    def plot(self) -> Plot:
        middles = np.mean(self.sweeps, axis=1).tolist()
        sizes, reaches = 100 * np.array(self.sizes), 100 * np.array(self.reaches)
        outline = np.concatenate([sizes - reaches, (sizes + reaches)[::-1]])
        low, high = min(outline.min(), 0) - 10, max(outline.max(), 200) + 10
        series = [
            Series("area", [*middles, *middles[::-1]], outline.tolist(), 0),
            Series("line", middles, sizes.tolist(), 0),
            Series("dots", middles, sizes.tolist(), 0),
        ]
        if self.lapse:
            first, last = self.lapse.sweeps
            series.insert(0, Series("area", [first, last, last, first], [low, low, high, high], 1))
        title = "Size through the run" + (", with a lapse" if self.lapse else "")
        x, y = Axis("Accepted sweep", (0, self.sweeps[-1][1])), Axis("% of mean", (low, high))
        return Plot(title, x, y, series)
