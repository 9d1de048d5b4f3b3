"""The figures of a run's report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.electrodes import Electrodes
from veplab.averaging.traces import Traces
from veplab.measures.measure import Measure
from veplab.measures.plot import Plot, Series
from veplab.report.maps import draw_scalp, new_figure, plain

#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
#: They keep lines apart on a printer without colour.
DASHES = ("-", (0, (4, 1)), (0, (1, 1)))
WIDTH_IN = 7.2
#: Conditions.
MOST_DRAWN = 8

_MOST_CHANNELS, _MOST_PANELS = 64, 6


def measure_figure(traces: Traces, measure: Measure) -> Figure:
    """Its waveform, with its error band, half-averages and peaks."""
    figure = new_figure(WIDTH_IN, 3.0)
    ax, times, channel = figure.subplots(), traces.times * 1e3, traces.names.index(measure.name)
    mean = traces.mean_uv(measure.name)
    if traces.standard_error is not None:
        band, label = traces.standard_error[:, channel] * 2e6, "± 2 standard errors"
        ax.fill_between(
            times, mean - band, mean + band, color=COLOURS[0], alpha=0.15, lw=0, label=label
        )
    if traces.halves is not None:
        halves = np.asarray(traces.halves)[..., channel].T * 1e6
        ax.plot(times, halves, color="0.5", lw=0.6)[0].set_label("Halves")
    ax.plot(times, mean, color=COLOURS[0], lw=1.6, label="Average")
    for name, peak in measure.peaks.items():
        at = peak.time_ms, peak.value_uv
        ax.hlines(peak.value_uv, *peak.time_ci_ms or (peak.time_ms,) * 2, "k", lw=1)
        ax.plot(*at, "ko", markersize=3)
        offset = 0, 7 if measure.polarities[name] > 0 else -13
        ax.annotate(name, at, offset, textcoords="offset points", ha="center", size=9)
    frame(ax, times, f"{plain(measure.name)} (µV, positive up)")
    ax.margins(y=0.15)
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=8)
    return figure


def plots_figure(plots: Sequence[Plot], height_in: float = 2.6) -> Figure:
    if plots[0].is_map:
        return map_figure(plots[0])
    figure = new_figure(WIDTH_IN, height_in)
    widths = [1 if plot.is_square else 2 for plot in plots]
    axes = figure.subplots(1, len(plots), squeeze=False, width_ratios=widths)[0]
    for ax, plot in zip(axes, plots, strict=True):
        for series in plot.series:
            _draw(ax, series)
        ax.set(xscale="log" if plot.x.log else "linear", aspect=1 if plot.is_square else "auto")
        frame(ax, np.array(plot.x.range), plot.y.label)
        ax.set(xlabel=plot.x.label, ylim=plot.y.range)
        ax.set_title(plain(plot.title), size=9)
        if plot.x.ticks:
            ax.set_xticks(plot.x.ticks, [f"{at:.3g}" for at in plot.x.ticks])
            ax.minorticks_off()
        if any(series.label for series in plot.series):
            ax.legend(frameon=False, fontsize=8)
    return figure


def map_figure(plot: Plot, new: Callable[[float, float], Figure] = new_figure) -> Figure:
    figure = new(WIDTH_IN, 0.95 * WIDTH_IN)
    ax = figure.subplots()
    for series in plot.series:
        _draw(ax, series)
    ax.set(xlim=plot.x.range, ylim=plot.y.range, aspect=1)
    ax.set_axis_off()
    ax.set_title(plain(plot.title), size=10)
    figure.supxlabel(plot.x.label, size=8, wrap=True)
    if any(series.label for series in plot.series):
        ax.legend(frameon=False, fontsize=8, loc="upper right")
    return figure


def _draw(ax: Axes, series: Series) -> None:
    x, y = series.x, np.array(series.y, float)
    colour = "0.6" if series.colour is None else COLOURS[series.colour % len(COLOURS)]
    match series.style:
        case "line":
            ax.plot(x, y, color=colour, lw=1, label=plain(series.label))
        case "area":
            ax.fill(x, y, color=colour, alpha=0.25, lw=0)
        case "bars":
            ax.bar(x, y, 0.8 * (x[1] - x[0]), color=colour)
        case "text":
            for across, up, text in zip(x, y, series.texts, strict=True):
                ax.text(across, up, text, size=6.5, ha="center", va="center", in_layout=False)
        case _:
            ax.plot(
                x, y, "o", color=colour, mfc=colour if series.style == "dots" else "white", ms=5
            )


def overview_figure(conditions: Sequence[Traces]) -> Figure:
    """A panel for each of the first few measures, with the conditions overlaid on one scale."""
    measures = (measure for traces in conditions for measure in traces.condition.measures)
    names = list(dict.fromkeys(measure.name for measure in measures))[:_MOST_PANELS]
    rows = -(-len(names) // 3)
    figure = new_figure(WIDTH_IN, 0.6 + 1.9 * rows)
    axes = figure.subplots(rows, -(-len(names) // rows), sharey=True, squeeze=False).ravel()
    lines = {}
    for ax, name in zip(axes, names, strict=False):
        for number, traces in enumerate(conditions):
            colour, style = COLOURS[number % len(COLOURS)], DASHES[number % len(DASHES)]
            for each in (m for m in traces.condition.measures if m.name == name and m.sweeps):
                label = plain(traces.condition.name[:30])
                (lines[f" {label}"],) = ax.plot(
                    traces.times * 1e3, traces.mean_uv(name), c=colour, ls=style, lw=1
                )
                for peak in each.peaks.values():
                    ax.plot(peak.time_ms, peak.value_uv, "o", color=colour, markersize=3.5)
        frame(ax, conditions[0].times * 1e3, "µV, positive up" if ax is axes[0] else "")
        ax.set_title(plain(name), size=10)
    for ax in axes[len(names) :]:
        ax.set_axis_off()
    if len(lines) > 1:
        figure.legend(
            lines.values(), lines, loc="outside lower center", ncols=4, frameon=False, fontsize=8
        )
    return figure


def frame(ax: Axes, times_ms: Any, label: str) -> None:
    ax.axhline(0, color="0.7", lw=0.6, zorder=0)
    ax.axvline(0, color="0.7", lw=0.6, zorder=0)
    ax.set(xlim=times_ms[[0, -1]], xlabel="Time (ms)", ylabel=label)
    ax.spines[["top", "right"]].set_visible(False)


def channels_figure(
    conditions: Sequence[Traces], channels: list[str], bad: Mapping[str, str]
) -> Figure:
    """Every channel on one scale, with the conditions overlaid."""
    names, times = channels[:_MOST_CHANNELS], conditions[0].times * 1e3
    good = [number for number, name in enumerate(names) if name not in bad] or [0]
    limit = max(float(np.abs(traces.mean[:, good]).max()) for traces in conditions) * 1e6 or 1.0
    columns = min(len(names), 4 if len(names) <= 16 else 8)
    rows = -(-len(names) // columns)
    figure = new_figure(WIDTH_IN, 0.6 + 0.85 * rows)
    # One axes for all, since matplotlib takes a twentieth of a second over each.
    ax = figure.subplots()
    span = times[-1] - times[0]
    for number, name in enumerate(names):
        left, level = number % columns, -(number // columns)
        x = left + 0.9 * (times - times[0]) / span
        ax.plot(x[[0, -1]], [level] * 2, color="0.8", lw=0.5)
        if times[0] <= 0 <= times[-1]:
            ax.plot([np.interp(0, times, x)] * 2, [level - 0.2, level + 0.2], color="0.8", lw=0.5)
        ax.text(
            left, level + 0.3, plain(f"{name} (bad)" if name in bad else name), size=8, clip_on=True
        )
        for order, traces in enumerate(() if name in bad else conditions):
            label = plain(traces.condition.name[:30]) if number == good[0] else None
            trace = level + 0.45 * traces.mean[:, number] * 1e6 / limit
            ax.plot(
                x, trace, color=COLOURS[order % len(COLOURS)], lw=0.9, label=label and f" {label}"
            )
    ax.set(xlim=(-0.02, columns), ylim=(0.5 - rows, 0.55))
    ax.set_axis_off()
    scale = f"Each panel: {times[0]:.0f} to {times[-1]:.0f} ms, ±{limit:.1f} µV, positive up"
    ax.set_title(scale, loc="left", size=8)
    if len(conditions) > 1:
        figure.legend(loc="outside lower left", ncols=4, frameon=False, fontsize=8)
    return figure


def maps_figure(traces: Traces, electrodes: Electrodes) -> Figure:
    """The scalp at each peak or, with none, at three usual times."""
    instants = {name: peak.time_ms for name, peak in traces.condition.measures[0].peaks.items()}
    usual = np.clip([75, 100, 145], *traces.times[[0, -1]] * 1e3)
    titled = [(f"{name}, ", ms) for name, ms in instants.items()] or [("", ms) for ms in usual]
    samples = [np.abs(traces.times * 1e3 - ms).argmin() for _, ms in titled]
    values = traces.mean[samples][:, [traces.names.index(n) for n in electrodes.names]] * 1e6
    figure = new_figure(WIDTH_IN, 2.0)
    axes = figure.subplots(1, len(titled), squeeze=False)[0]
    for ax, (name, ms), field in zip(axes, titled, values, strict=True):
        image = draw_scalp(ax, electrodes, field, limit=float(np.abs(values).max()))
        ax.set_title(f"{name}{ms:.0f} ms", size=9)
    figure.colorbar(image, ax=axes, label="µV", shrink=0.8)
    return figure
