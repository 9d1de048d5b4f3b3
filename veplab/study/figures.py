"""The figures of a group: grand averages, maps, and each person's values."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.electrodes import Electrodes
from dsp.windows import nearest_samples
from veplab.averaging.differences import difference_name
from veplab.report.figures import COLOURS, MOST_DRAWN, WIDTH_IN
from veplab.report.findings import CaptionedFigure
from veplab.report.maps import draw_scalp, new_figure, plain
from veplab.report.waves import MOST_PANELS, Panel, Wave, waves_figure
from veplab.study.comparisons import WAVEFORM, Comparison
from veplab.study.grand_averages import GrandAverage
from veplab.study.people import Cell, Person
from veplab.study.statistics import reach_of_mean
from veplab.study.study import Study, waves_of

_MOST_MAPS = 4
#: A window may end so far beyond the last sample.
_SLACK_MS = 8
_BANDS = "Brackets count people, and bands are 95% intervals of their mean at each time alone."
_BARS = "A bar marks a cluster with p ≤ 0.05, whose ends are no estimate of when an effect begins."


def figures(
    study: Study,
    tests: Sequence[Comparison],
    averages: Sequence[GrandAverage],
    electrodes: Electrodes | None,
) -> Iterator[CaptionedFigure]:
    for name, caption, panels in wave_panels(study, tests):
        yield CaptionedFigure(name, caption, waves_figure(panels))
    if electrodes and (mapped := _mappable(study, averages, electrodes)):
        caption = "Seen from above, nose up, against the recordings' reference."
        yield CaptionedFigure("maps", caption, _maps(study, mapped, electrodes))
    cells = [cell for cell in study.cells if cell.metric in study.metrics]
    if shown := list(dict.fromkeys((cell.measure, cell.metric) for cell in cells))[:MOST_PANELS]:
        caption = "Each person, and the mean with its 95% interval. Lines join one person's values."
        yield CaptionedFigure("people", caption, _people(study, shown))


def wave_panels(
    study: Study, tests: Sequence[Comparison]
) -> Iterator[tuple[str, str, list[Panel]]]:
    """For each figure of waveforms: its name, its caption and its panels."""
    conditions = study.conditions[:MOST_DRAWN]
    measures = dict.fromkeys(name for each in conditions for name in study.measures(each))
    overlays = {m: [_wave(study, study.people, c, m, c) for c in conditions] for m in measures}
    panels = [
        Panel(m, [*filter(None, own)], study.metrics) for m, own in overlays.items() if any(own)
    ]
    if panels:
        yield "grand-average", f"The grand average. {_BANDS}", panels[:MOST_PANELS]
    of_waves = [each for each in tests if each.metric == WAVEFORM and all(each.people)]
    paired = [
        _difference(study, each) for each in of_waves if each.kind == "paired" and not each.within
    ]
    if paired:
        yield "differences", f"The mean difference wave. {_BANDS} {_BARS}", paired[:MOST_PANELS]
    if between := [_groups(study, each) for each in of_waves if each.kind == "between"]:
        yield "groups", f"Each group's grand average. {_BANDS} {_BARS}", between[:MOST_PANELS]


def _wave(
    study: Study, people: Sequence[Person], condition: str, measure: str, label: str
) -> Wave | None:
    if not len(waves := waves_of(people, condition, measure)):
        return None
    label = f"{label[:42]} ({len(waves)})" if label else f"{len(waves)} people"
    return Wave(label, study.times_ms[condition], waves.mean(axis=0), reach_of_mean(waves))


def _difference(study: Study, test: Comparison) -> Panel:
    wave = _wave(study, study.people, difference_name(test.first, test.second), test.measure, "")
    title = f"{test.title}, on {test.measure}"
    return Panel(title, [*filter(None, [wave])], study.metrics, test.differs_ms, is_difference=True)


def _groups(study: Study, test: Comparison) -> Panel:
    condition, names = str(test.within), (test.first, test.second)
    waves = (_wave(study, study.groups[name], condition, test.measure, name) for name in names)
    title = test.measure if len(study.times_ms) == 1 else f"{condition}, on {test.measure}"
    return Panel(title, [*filter(None, waves)], study.metrics, test.differs_ms)


def _mappable(
    study: Study, averages: Sequence[GrandAverage], electrodes: Electrodes
) -> list[GrandAverage]:
    whole = [each for each in averages if each.waves.keys() >= set(electrodes.names)]
    by_group = [each for each in whole if each.group] if len(study.times_ms) <= 2 else []
    return (by_group or whole)[:_MOST_MAPS]


def _maps(study: Study, averages: Sequence[GrandAverage], electrodes: Electrodes) -> Figure:
    """A row for each average, and a column for each metric's window or, with none, three times."""
    fields = [np.array([each.waves[name] for name in electrodes.names]) for each in averages]
    axes_ms = [study.times_ms[each.condition] for each in averages]
    times_ms = axes_ms[0]
    windows: dict[tuple[float, float], str] = {}
    for name, (_, first, last) in study.metrics.items():
        if all(own[0] <= first + _SLACK_MS and last - _SLACK_MS <= own[-1] for own in axes_ms):
            windows.setdefault((first, last), f"{plain(name)}, {first:g} to {last:g} ms")
    power = fields[0].std(axis=0)
    for third in () if windows else np.array_split(np.flatnonzero(times_ms >= 0), 3):
        ms = times_ms[third[power[third].argmax()]]
        windows[ms, ms] = f"{ms:.0f} ms"
    spans = list(windows)[:_MOST_MAPS]
    values = [
        [
            field[:, nearest_samples(study.times_ms[each.condition], *span)].mean(axis=1)
            for span in spans
        ]
        for each, field in zip(averages, fields, strict=True)
    ]
    # One window alone lies along the row.
    shape = (len(averages), len(spans)) if len(spans) > 1 else (1, len(averages))
    figure = new_figure(WIDTH_IN, 0.2 + 1.9 * shape[0])
    axes = figure.subplots(*shape, squeeze=False).reshape(len(averages), len(spans))
    for row, average, own in zip(axes, averages, values, strict=True):
        for ax, span, field in zip(row, spans, own, strict=True):
            image = draw_scalp(ax, electrodes, field, limit=float(np.abs(values).max()))
            ax.set_title(f"{plain(average.name[:34])}\n{windows[span]}", size=8)
    figure.colorbar(image, ax=axes, label="µV", shrink=0.8 / shape[0])
    return figure


def _people(study: Study, shown: Sequence[tuple[str, str]]) -> Figure:
    rows = -(-len(shown) // 2)
    figure = new_figure(WIDTH_IN, 2.8 * rows)
    axes = figure.subplots(rows, min(len(shown), 2), squeeze=False).ravel()
    for ax, (measure, metric) in zip(axes, shown, strict=False):
        _dots(ax, study, measure, metric)
    for ax in axes[len(shown) :]:
        ax.set_axis_off()
    return figure


def _dots(ax: Axes, study: Study, measure: str, metric: str) -> None:
    conditions = study.conditions[:MOST_DRAWN]
    cells = [Cell(condition, measure, metric) for condition in conditions]
    sets, labels = study.groups or {"": study.people}, list[str]()
    for number, (group, people) in enumerate(sets.items()):
        values = np.array([[person.value(cell) for cell in cells] for person in people], float)
        places = len(labels) + np.arange(len(cells))
        spread = np.linspace(-0.12, 0.12, len(people))[:, None]
        colour = COLOURS[number % len(COLOURS)]
        ax.plot((places + spread).T, values.T, "o-", color=colour, ms=4, lw=0.4, alpha=0.8, mew=0)
        for place, column in zip(places, values.T, strict=True):
            if len(known := column[~np.isnan(column)]):
                ax.errorbar(
                    place + 0.25, known.mean(), reach_of_mean(known), fmt="ks", ms=3.5, lw=1
                )
        named = conditions if len(conditions) > 1 or not group else [""]
        labels += [textwrap.fill(plain(f"{group} {name}".strip()[:40]), 14) for name in named]
    unit = next((p.rows[c].unit for p in study.people for c in cells if c in p.rows), "")
    ax.set_xticks(range(len(labels)), labels, size=7, rotation=90 if len(labels) > 4 else 0)
    ax.set(xlim=(-0.5, len(labels) - 0.4), ylabel=f"{plain(metric)} ({unit})")
    ax.set_title(plain(measure), size=9)
    ax.spines[["top", "right"]].set_visible(False)
