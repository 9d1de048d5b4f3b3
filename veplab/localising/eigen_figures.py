"""The figures of an eigenfunction analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import NDArray

from analysis.eigen import PARTS, EigenAnalysis
from analysis.electrodes import Electrodes
from analysis.scalp_map import ABOVE, BEHIND
from veplab.report.figures import COLOURS
from veplab.report.maps import draw_scalp, new_figure, plain

_INK = "#1f4e79"
_MOST_TRACES = 40
_MOST_POINTS = 1500


@dataclass(frozen=True)
class EigenStudy:
    analysis: EigenAnalysis
    electrodes: Electrodes
    times_ms: NDArray[np.float64]
    #: In volts RMS on each channel, if known.
    noise: float = 0.0
    #: The rows of the electrodes that location data are given against.
    against: Sequence[int] = ()

    @cached_property
    def suggested(self) -> dict[str, list[int]]:
        """The suggested components of each part, counted from 0."""
        return {name: part.suggested(self.noise) for name, part in self.analysis.parts.items()}


def eigenvalues(study: EigenStudy) -> Figure:
    figure = new_figure(7, 3.2)
    ax = figure.subplots()
    ax.set_prop_cycle(color=COLOURS)
    for (name, part), marker in zip(study.analysis.parts.items(), "os^", strict=True):
        values = part.eigenvalues[:20]
        values = values[values > 1e-9 * values[0]]
        (line,) = ax.semilogy(
            np.arange(len(values)) + 1, values, marker=marker, markerfacecolor="white", label=name
        )
        chosen = np.array(study.suggested[name], dtype=int)
        ax.plot(chosen + 1, part.eigenvalues[chosen], marker, color=line.get_color())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(xlabel="Component", ylabel="Eigenvalue")
    ax.legend(frameon=False)
    return figure


def components(study: EigenStudy, name: str, shown: Sequence[int]) -> Figure:
    """Each waveform beside its location data."""
    part = study.analysis.parts[name]
    locations, shares = part.locations(study.against), part.shares
    times_ms, waveforms = _envelope(study.times_ms, part.waveforms[list(shown)] * 1e6)
    limit = float(np.abs(locations[:, shown]).max())
    figure = new_figure(9.5, 0.5 + 1.7 * len(shown))
    grid = figure.subplots(len(shown), 3, width_ratios=[3, 1, 1], squeeze=False)
    for (ax, *maps), at, waveform in zip(grid, shown, waveforms, strict=True):
        ax.plot(times_ms, waveform, color=_INK, linewidth=1)
        radius = study.analysis.radii[name][at]
        title = f"{name.capitalize()} {at + 1}: {shares[at]:.1%} of variance, radius {radius:.2f}"
        ax.set_title(title, loc="left", fontsize=10)
        ax.set(ylabel="µV", xlim=(times_ms[0], times_ms[-1]))
        for panel, view in zip(maps, (ABOVE, BEHIND), strict=True):
            drawn = draw_scalp(panel, study.electrodes, locations[:, at], view, limit)
            if at == shown[0]:
                panel.set_title(f"From {view.name}", fontsize=10)
    grid[-1, 0].set_xlabel("Time (ms)")
    figure.colorbar(drawn, ax=grid[:, 2], label="Location (%)", shrink=0.8, aspect=10 * len(shown))
    return figure


def covariances(study: EigenStudy, name: str, shown: Sequence[int]) -> Figure:
    """A column for each eigenfunction, on one scale, and a row for each kind of trace."""
    part, data = study.analysis.parts[name], study.analysis.data
    maps = np.array([part.covariances(getattr(data, other)) * 1e12 for other in PARTS])
    figure = new_figure(max(3.0, 2.0 * len(shown)), 6.6)
    grid = figure.subplots(len(PARTS), len(shown), squeeze=False)
    for column, at in zip(grid.T, shown, strict=True):
        limit = float(np.abs(maps[:, :, at]).max())
        for ax, other, values in zip(column, PARTS, maps[:, :, at], strict=True):
            drawn = draw_scalp(ax, study.electrodes, values, ABOVE, limit)
            ax.set_title(f"{at + 1} with {other}", fontsize=10)
        figure.colorbar(drawn, ax=column, label="µV²", location="bottom", shrink=0.8, pad=0.01)
    return figure


def traces(
    names: Sequence[str], times_ms: NDArray[np.float64], columns: Mapping[str, NDArray[np.float64]]
) -> Figure:
    """Sets of (electrodes, times) volts side by side, all on one scale."""
    rows = np.unique(np.linspace(0, len(names) - 1, _MOST_TRACES).round().astype(int))
    centred = [
        data[rows] - np.median(data[rows], axis=1, keepdims=True) for data in columns.values()
    ]
    step = float(f"{np.percentile(np.ptp(centred[0], axis=1), 75) * 1e6:.1g}") or 1.0
    offsets = -step * np.arange(len(rows))
    figure = new_figure(10, 1.3 + 0.24 * max(len(rows), 12))
    axes = figure.subplots(1, len(columns), sharey=True)
    for ax, title, data in zip(axes, columns, centred, strict=True):
        x, lines = _envelope(times_ms, data * 1e6 + offsets[:, None])
        segments = [np.column_stack([x, line]) for line in lines]
        ax.add_collection(LineCollection(segments, colors=_INK, linewidths=0.8))
        ax.set(title=title, xlabel="Time (ms)", xlim=(x[0], x[-1]))
        ax.xaxis.set_major_locator(MaxNLocator(5))
    axes[0].set_yticks(offsets, [plain(names[row][:16]) for row in rows], fontsize=8)
    which = f" ({len(rows)} of {len(names)} shown)" if len(rows) < len(names) else ""
    axes[0].set_ylabel(f"{step:g} µV between traces, positive up{which}")
    axes[0].autoscale(axis="y")
    return figure


def _envelope(
    times: NDArray[np.float64], rows: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Long traces as their envelope, which draws fast and loses no spike."""
    if len(times) <= 2 * _MOST_POINTS:
        return times, rows
    starts = np.linspace(0, len(times), _MOST_POINTS, endpoint=False).astype(int)
    extremes = [edge.reduceat(rows, starts, axis=1) for edge in (np.minimum, np.maximum)]
    return times[starts].repeat(2), np.stack(extremes, axis=-1).reshape(len(rows), -1)
