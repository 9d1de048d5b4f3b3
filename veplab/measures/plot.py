"""A chart as plain values, which the page and the report both draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Axis:
    label: str
    range: tuple[float, float]
    log: bool = False
    ticks: Sequence[float] | None = None


@dataclass(frozen=True)
class Series:
    """A `y` of None leaves its point out, and breaks a line."""

    style: Literal["line", "area", "bars", "dots", "rings", "text"]
    x: Sequence[float]
    y: Sequence[float | None]
    #: Its place in the palette. None is grey.
    colour: int | None = None
    #: For the legend.
    label: str = ""
    #: What the style "text" writes at each point.
    texts: Sequence[str] = ()


@dataclass(frozen=True)
class Plot:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    is_square: bool = False
    #: A picture on one scale, with no axes. The label of `x` is its caption.
    is_map: bool = False
