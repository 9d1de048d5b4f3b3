"""The map of the visual field: each sector's outcome, the clusters of missing ones, its picture."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel
from scipy import special

from daq.dartboard import Sector
from dsp.sector_traces import TIMES_S
from veplab.measures.estimate import Outcome
from veplab.measures.plot import Axis, Plot, Series

FEWEST_IN_A_CLUSTER = 3
#: The median p-value of the sectors with a response, in a map that is clear.
_CLEARLY = 1e-6
#: In rings' widths, which are all drawn alike: the first ring's radius, and a trace's size.
_FIRST_RING, _TRACE_WIDTH, _TRACE_HEIGHT = 1.25, 0.76, 0.3


class MappedSector(BaseModel, frozen=True):
    number: int
    inner_deg: float
    outer_deg: float
    from_deg: float
    to_deg: float
    outcome: Outcome
    p_value: float | None = None
    #: About 1 without a response.
    snr: float | None = None
    #: Whose height and sign its trace has.
    electrode: str | None = None
    #: From 1, if it lies in a cluster of missing sectors.
    cluster: int | None = None
    trace_uv: Sequence[float] = ()


def is_clear(p_values: NDArray[np.float64], level: float) -> bool:
    """Whether the responses that were found stand out so far that few can have been missed."""
    found = p_values[p_values <= level]
    return bool(len(found) and np.median(found) <= _CLEARLY)


def clusters(sectors: Sequence[Sector], p_values: NDArray[np.float64], level: float) -> list[int]:
    """Each sector's cluster from 1, or 0.

    Neighbours that each just miss the level have a weak response between them, and are no cluster.
    """
    from scipy.sparse.csgraph import connected_components  # Every command loads this module.

    touching = np.array(
        [[one is other or one.touches(other) for other in sectors] for one in sectors]
    )
    near = touching & (p_values > level)
    # By Fisher's method, given that each is above the level.
    evidence = -2 * near @ np.log(((p_values - level) / (1 - level)).clip(1e-12))
    is_missing = (p_values > level) & (special.chdtrc(2 * near.sum(axis=1), evidence) > level)
    _, labels = connected_components(touching & np.outer(is_missing, is_missing))
    found = np.zeros(len(sectors), int)
    for members in (labels == label for label in dict.fromkeys(labels[is_missing])):
        if members.sum() >= FEWEST_IN_A_CLUSTER:
            found[members] = found.max() + 1
    return found.tolist()


class Board:
    """Draws on a dartboard whose rings are equally wide, so that the centre can be read."""

    def __init__(self, sectors: Sequence[MappedSector]) -> None:
        self._sectors = sectors
        self._edges_deg = sorted({0.0, *(each.outer_deg for each in sectors)})
        self._radii = [0, *(_FIRST_RING + np.arange(len(self._edges_deg) - 1))]

    def plot(self, title: str, caption: str, series: Sequence[Series]) -> Plot:
        reach = self._radii[-1] + 0.1
        rings = ", ".join(f"{each:.1f}" for each in self._edges_deg[1:])
        caption += f" As the subject sees the field. The rings end at {rings}°."
        outlines = _joined(self._outline(each) for each in self._sectors)
        x, y = Axis(caption, (-reach, reach)), Axis("", (-reach, reach))
        return Plot(title, x, y, [Series("line", *outlines), *series], is_map=True)

    def shaded(self, sector: MappedSector, colour: int | None) -> Series:
        return Series("area", *_joined([self._outline(sector)]), colour)

    def traces(
        self, traces: Mapping[int, ArrayLike], limit: float, colour: int | None, label: str = ""
    ) -> Series:
        """By the sectors' numbers. A value of `limit` reaches the top of its place."""
        across = _TRACE_WIDTH * np.linspace(-0.5, 0.5, len(TIMES_S))
        lines = (
            self._middle(number) + across + 1j * (0.1 + _TRACE_HEIGHT * np.divide(trace, limit))
            for number, trace in traces.items()
        )
        return Series("line", *_joined(lines), colour, label)

    def texts(self, texts: dict[int, str]) -> Series:
        places = np.array([self._middle(number) - 0.3j for number in texts], complex).round(2)
        return Series("text", places.real.tolist(), places.imag.tolist(), texts=[*texts.values()])

    def _middle(self, number: int) -> complex:
        sector = self._sectors[number - 1]
        radii = np.interp((sector.inner_deg, sector.outer_deg), self._edges_deg, self._radii)
        angle = np.radians(sector.from_deg + sector.to_deg) / 2
        return complex(max(radii.mean(), 0.6 * _FIRST_RING) * np.exp(1j * angle))

    def _outline(self, sector: MappedSector) -> NDArray[np.complex128]:
        inner, outer = np.interp((sector.inner_deg, sector.outer_deg), self._edges_deg, self._radii)
        count = round((sector.to_deg - sector.from_deg) / 7.5) + 1
        arc = np.exp(1j * np.radians(np.linspace(sector.from_deg, sector.to_deg, count)))
        return np.concatenate([inner * arc, outer * arc[::-1], inner * arc[:1]])


def _joined(lines: Iterable[NDArray[np.complex128]]) -> tuple[list[float], list[float | None]]:
    """As the x and y of one series, which None breaks."""
    points = [point for line in lines for point in (*line.round(2).tolist(), None)][:-1]
    x = [0 if point is None else point.real for point in points]
    return x, [None if point is None else point.imag for point in points]


def limit_uv(traces: ArrayLike) -> float:
    """A scale that one wild sector does not set."""
    return max(float(f"{np.quantile(np.abs(traces).max(axis=-1), 0.95):.1g}"), 0.01)


def field_plot(sectors: Sequence[MappedSector]) -> Plot:
    board = Board(sectors)
    if not sectors[0].trace_uv:
        return board.plot("Visual field", "There are too few sweeps for a map.", [])
    limit = limit_uv([each.trace_uv for each in sectors])
    seen = {each.number: each.trace_uv for each in sectors if each.outcome == "detected"}
    missing = {each.number: each.trace_uv for each in sectors if each.number not in seen}
    series = [
        *(
            board.shaded(each, 1 if each.cluster else None)
            for each in sectors
            if each.outcome == "not detected"
        ),
        board.traces(seen, limit, 0),
        board.traces(missing, limit, None),
        board.texts({each.number: f"{each.snr:.1f}" for each in sectors if each.snr is not None}),
    ]
    caption = (
        f"Each trace runs from {TIMES_S[0] * 1e3:.0f} to {TIMES_S[-1] * 1e3:.0f} ms, about "
        f"±{limit:g} µV, above its SNR. Shaded: no response detected, in orange for a cluster."
    )
    return board.plot("Visual field", caption, series)
