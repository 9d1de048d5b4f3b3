"""The figures of a run's report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from analysis.electrodes import Electrodes
from veplab.averaging.traces import Traces
from veplab.averaging.tuning import TuningCurve
from veplab.measures.measure import Measure, Peak, Steady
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
    """Its waveform or, for a steady response, its spectrum and what the phase adds to that."""
    if not (steady := measure.steady):
        figure = new_figure(WIDTH_IN, 3.6)
        _waveform(figure.subplots(), traces, measure)
    elif steady.path_uv:
        figure = new_figure(WIDTH_IN, 4.4)
        axes = figure.subplot_mosaic("www;ssv", height_ratios=(2, 3))
        _waveform(axes["w"], traces, measure)
        _spectrum(axes["s"], steady, "Of the average")
        _vector(axes["v"], steady)
    else:
        figure = new_figure(WIDTH_IN, 2.6)
        _spectrum(figure.subplots(), steady, "Of single sweeps")
        return figure
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=8)
    return figure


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
        frame(ax, conditions[0].times * 1e3, "µV, positive up" * (ax is axes[0]))
        ax.set_title(plain(name), size=10)
    for ax in axes[len(names) :]:
        ax.set_axis_off()
    if len(lines) > 1:
        figure.legend(
            lines.values(), lines, loc="outside lower center", ncols=4, frameon=False, fontsize=8
        )
    return figure


def _spectrum(ax: Axes, steady: Steady, title: str) -> None:
    hz, sizes = np.arange(len(steady.spectrum_uv)) * steady.spectrum_step_hz, steady.spectrum_uv
    own = [round(each.frequency_hz / steady.spectrum_step_hz) for each in steady.harmonics]
    colours = [COLOURS[1] if at in own else "0.6" for at in range(len(hz))]
    ax.bar(hz[1:], sizes[1:], 0.8 * steady.spectrum_step_hz, color=colours[1:])
    # The slowest waves are far larger than any response.
    top = 1.2 * max(sizes[own[0] // 2 :]) or 1
    ax.set(xlim=(0, hz[-1]), ylim=(0, top), xlabel="Frequency (Hz)", ylabel=f"{title} (µV)")
    ax.spines[["top", "right"]].set_visible(False)


def _vector(ax: Axes, steady: Steady) -> None:
    first, path = steady.harmonics[0], np.array(steady.path_uv)
    ax.plot(*path.T, color="0.6", lw=0.7)
    ax.plot(*np.array([(0, 0), path[-1]]).T, color=COLOURS[1], marker="o", markevery=[1], ms=4)
    long, short, angle = first.region_uv_deg or (0, 0, 0)
    ax.add_patch(Ellipse(path[-1], 2 * long, 2 * short, angle=angle, color=COLOURS[1], alpha=0.25))
    limit = 1.3 * (first.amplitude_uv + long) or 1
    ax.axhline(0, color="0.7", lw=0.6, zorder=0)
    ax.axvline(0, color="0.7", lw=0.6, zorder=0)
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect=1, xlabel="0° to the right (µV)")
    ax.set_title(f"{first.frequency_hz:.3g} Hz: path and 95% region", size=8)


def tuning_figure(curves: Sequence[TuningCurve]) -> Figure:
    """Curves over one quantity."""
    figure = new_figure(WIDTH_IN, 2.8)
    ax, label = figure.subplots(), "Amplitude"
    for number, curve in enumerate(curves):
        colour = COLOURS[number % len(COLOURS)]
        sizes = [point.amplitude.value if point.amplitude else np.nan for point in curve.points]
        ax.plot([point.at for point in curve.points], sizes, color=colour, label=plain(curve.among))
        for point in curve.points:
            if not (size := point.amplitude):
                ax.plot(point.at, 0, "x", color=colour, clip_on=False)
                continue
            ax.vlines(point.at, *size.interval or (0, 0), color=colour, lw=1)
            face, label = colour if point.outcome == "detected" else "white", size.label
            ax.plot(point.at, size.value, "o", color=colour, markerfacecolor=face)
    ticks = sorted({point.at for curve in curves for point in curve.points})
    ax.set(xscale="log", xlabel=curves[0].axis, ylabel=f"{label} (µV)", ylim=(0, None))
    ax.set_xticks(ticks, [f"{at:.3g}" for at in ticks])
    ax.minorticks_off()
    ax.set_title(f"On {plain(curves[0].measure)}", loc="left", size=9)
    ax.spines[["top", "right"]].set_visible(False)
    if any(curve.among for curve in curves):
        ax.legend(frameon=False, fontsize=8)
    return figure


def _waveform(ax: Axes, traces: Traces, measure: Measure) -> None:
    """With its error band, half-averages and peaks."""
    times = traces.times * 1e3
    channel = traces.names.index(measure.name)
    mean = traces.mean[:, channel] * 1e6
    if traces.standard_error is not None:
        band = traces.standard_error[:, channel] * 2e6
        label = "± 2 standard errors"
        ax.fill_between(
            times, mean - band, mean + band, color=COLOURS[0], alpha=0.15, lw=0, label=label
        )
    if traces.halves is not None:
        halves = np.asarray(traces.halves)[..., channel].T * 1e6
        ax.plot(times, halves, color="0.5", lw=0.6)[0].set_label("Halves")
    ax.plot(times, mean, color=COLOURS[0], lw=1.6, label="Average")
    mark_peaks(ax, measure.peaks)
    frame(ax, times, f"{plain(measure.name)} (µV, positive up)")
    ax.margins(y=0.15)


def mark_peaks(ax: Axes, peaks: Mapping[str, Peak]) -> None:
    for name, peak in peaks.items():
        time, value = peak.time_ms, peak.value_uv
        ax.plot(peak.time_ci_ms or [], [value] * 2 if peak.time_ci_ms else [], "k", lw=1)
        ax.plot(time, value, "ko", markersize=3)
        above = not name.startswith("N") and (value > 0 or name.startswith("P"))
        ax.annotate(
            name,
            (time, value),
            (0, 7 if above else -13),
            textcoords="offset points",
            ha="center",
            size=9,
        )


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
        ax.text(left, level + 0.3, plain(name) + " (bad)" * (name in bad), size=8, clip_on=True)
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
