"""Waveforms overlaid with their bands: of conditions, of their difference, or of groups."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dsp.window_intervals import students_95
from veplab.averaging.differences import Difference
from veplab.averaging.traces import Traces
from veplab.report.figures import COLOURS, DASHES, MOST_DRAWN, WIDTH_IN, frame
from veplab.report.maps import new_figure, plain
from veplab.results.summary import Summary
from veplab.setting_types import WindowMetric

MOST_PANELS = 6
_MOST_WINDOWS = 4
_TITLE_LETTERS = 42
#: In the title's place, where it hides no wave.
_LEGEND_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
_LEGEND_ABOVE |= {"frameon": False, "fontsize": 7, "title_fontsize": 9, "borderaxespad": 0}
_LEGEND_ABOVE |= {"handlelength": 1.6, "handletextpad": 0.2, "columnspacing": 1}


class Wave(NamedTuple):
    label: str
    times_ms: NDArray[np.float64]
    mean_uv: NDArray[np.float64]
    #: How far its 95% band reaches to each side, at each time alone.
    reach_uv: NDArray[np.float64] | None = None


class Panel(NamedTuple):
    title: str
    waves: Sequence[Wave]
    #: Their windows are shaded.
    metrics: Mapping[str, WindowMetric] = {}
    #: Stretches in which a test has found a difference.
    differs_ms: Sequence[tuple[float, float]] = ()
    is_difference: bool = False


def waves_figure(
    panels: Sequence[Panel], new: Callable[[float, float], Figure] = new_figure
) -> Figure:
    rows = -(-len(panels) // 2)
    figure = new(WIDTH_IN, 3.2 if len(panels) == 1 else 2.6 * rows)
    axes = figure.subplots(rows, min(len(panels), 2), sharey=True, squeeze=False).ravel()
    for ax, panel in zip(axes, panels, strict=False):
        _draw(ax, panel)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    return figure


def _draw(ax: Axes, panel: Panel) -> None:
    lines = []
    for number, wave in enumerate(panel.waves):
        colour = "black" if panel.is_difference else COLOURS[number % len(COLOURS)]
        if wave.reach_uv is not None:
            low, high = wave.mean_uv - wave.reach_uv, wave.mean_uv + wave.reach_uv
            ax.fill_between(wave.times_ms, low, high, color=colour, alpha=0.16, lw=0)
        style = DASHES[number % len(DASHES)]
        lines += ax.plot(wave.times_ms, wave.mean_uv, color=colour, ls=style, lw=1.2)
    along = ax.get_xaxis_transform()
    windows: dict[tuple[float, float], str] = {}
    for name, metric in panel.metrics.items():
        windows.setdefault((metric.from_ms, metric.to_ms), name)
    for row, ((first, last), name) in enumerate(list(windows.items())[:_MOST_WINDOWS]):
        ax.axvspan(first, last, color="0.5", alpha=0.11, lw=0, zorder=0)
        at = (first + last) / 2, 0.99 - 0.08 * row
        ax.text(*at, plain(name), ha="center", va="top", size=8, transform=along)
    for stretch in panel.differs_ms:
        ax.plot(stretch, [0.02] * 2, "k", lw=3, solid_capstyle="projecting", transform=along)
    frame(ax, panel.waves[0].times_ms, "µV, positive up")
    ax.margins(y=0.06 + 0.07 * min(len(windows), _MOST_WINDOWS))
    ax.tick_params(labelleft=True)
    labels = [plain(wave.label[:50]) for wave in panel.waves]
    if len(lines) == 1:
        title = ", ".join(filter(None, [plain(panel.title), *labels]))
        ax.set_title(textwrap.fill(title, _TITLE_LETTERS), size=9)
        return
    labels = [f" {label}" for label in labels]  # One that began with "_" would be hidden.
    columns = 2 if 2 * max(map(len, labels)) <= _TITLE_LETTERS + 10 else 1
    title = textwrap.fill(plain(panel.title), _TITLE_LETTERS)
    ax.legend(lines, labels, title=title, ncols=columns, **_LEGEND_ABOVE)


def condition_panels(result: Summary, conditions: Sequence[Traces]) -> Iterator[Panel]:
    """One for each measure."""
    measured = ((t, m) for t in conditions for m in t.condition.measures if m.sweeps)
    waves: dict[str, list[Wave]] = {}
    for traces, measure in measured:
        waves.setdefault(measure.name, []).append(_wave(traces, measure.name, measure.sweeps))
    for name, own in waves.items():
        yield Panel(name, own[:MOST_DRAWN], result.settings.metrics)


def difference_panels(
    result: Summary, conditions: Sequence[Traces], difference: Difference
) -> Iterator[Panel]:
    """For each measure, the two conditions and then their difference."""
    by_name, metrics = {each.condition.name: each for each in conditions}, result.settings.metrics
    for contrast in (each for each in difference.measures if all(each.sweeps)):
        sides = zip(difference.conditions, contrast.sweeps, strict=True)
        one, other = (_wave(by_name[name], contrast.name, sweeps) for name, sweeps in sides)
        reach = None
        if contrast.p_value is not None and not (one.reach_uv is None or other.reach_uv is None):
            reach = np.hypot(one.reach_uv, other.reach_uv)
        wave = Wave("", one.times_ms, one.mean_uv - other.mean_uv, reach)
        yield Panel(contrast.name, [one, other], metrics)
        title = f"{difference.name}, on {contrast.name}"
        yield Panel(title, [wave], metrics, contrast.differs_ms, is_difference=True)


def _wave(traces: Traces, measure: str, sweeps: int) -> Wave:
    reach = None
    if traces.standard_error is not None and sweeps > 1:
        error = traces.standard_error[:, traces.names.index(measure)]
        reach = error.astype(float) * 1e6 * students_95(sweeps - 1)
    return Wave(traces.condition.name, traces.times * 1e3, traces.mean_uv(measure), reach)
