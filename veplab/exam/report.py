"""The report of an exam, and that of one person's visits."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from veplab.exam import wording
from veplab.exam.comparisons import Comparison, Recorded, Replicates
from veplab.exam.estimates import COMPARED_MS
from veplab.exam.iscev import cannot_know
from veplab.exam.lateral import Lateral
from veplab.exam.plan import describe_eye, describe_group, describe_stimulus
from veplab.exam.result import ExamResult
from veplab.exam.visits import AMPLITUDE_SHARE, KEY_SHARE, Visits
from veplab.flags import to_list
from veplab.measures.plot import Plot
from veplab.report.facts import how
from veplab.report.figures import COLOURS, DASHES, WIDTH_IN, frame, plots_figure
from veplab.report.html import Keep, images, rendered
from veplab.report.maps import new_figure, plain
from veplab.results.names import REPORT
from veplab.storage import write_text

_MOST_COURSES, _MOST_IN_A_ROW = 8, 2


def write_exam_report(folder: Path, exam: ExamResult) -> None:
    write_text(folder / REPORT, exam_page(exam))


def exam_page(exam: ExamResult, keep: Keep | None = None) -> str:
    simulated = exam.record.simulated
    return rendered(
        "exam/report.html",
        simulated,
        exam=exam,
        warnings=to_list(exam.flags),
        how=how,
        image=images(simulated, keep),
        figures=replicate_figures,
        lateral_figure=lateral_figure,
        plots_figure=plots_figure,
        compared_ms=COMPARED_MS,
        cannot_know=cannot_know,
        say=wording,
    )


def visits_page(visits: Visits, simulated: bool, keep: Keep | None = None) -> str:
    return rendered(
        "exam/visits.html",
        simulated,
        visits=visits,
        warnings=to_list(visits.flags),
        figure=images(simulated, keep)(visits_figure(visits), "visits"),
        estimate=wording.describe_estimate,
        share=AMPLITUDE_SHARE,
        key_share=KEY_SHARE,
    )


def visits_figure(visits: Visits) -> Figure:
    """For each of the first few courses, its waveforms, and beside them its peak's time."""
    courses = visits.courses[:_MOST_COURSES]
    rows = -(-len(courses) // 2)
    figure = new_figure(WIDTH_IN, 0.3 + 1.7 * rows)
    axes = figure.subplots(rows, 4, width_ratios=(3, 1, 3, 1), squeeze=False).reshape(-1, 2)
    for waves in axes[1:, 0]:  # Before they are drawn, or the first panel sets the scale alone.
        waves.sharey(axes[0, 0])
    for (waves, trend), course in zip(axes, courses, strict=False):
        times_ms = []
        for number, group in course.visits.items():
            line, ms = _line(number), group.recorded[0].wave[0]
            if each := [np.interp(ms, *run.wave) for run in group.recorded if run.measure.sweeps]:
                waves.plot(ms, np.mean(each, 0), **line, label=number)
            times_ms += [group.main.time_ms.number] if group.main else []
            if row := group.main.time_ms if group.main else group.key:
                trend.plot(number, row.number, "o", color=line["c"], markersize=4)
                trend.plot([number] * 2, row.interval or [np.nan] * 2, color=line["c"], lw=1)
        if times_ms:
            first, least = times_ms[0], visits.least_change_ms
            trend.axhspan(first - least, first + least, color="0.9", zorder=0)
            waves.legend(frameon=False, fontsize=7, loc="upper right", ncols=2, handlelength=1.5)
        frame(waves, ms, "µV")
        waves.set_title(plain(course.title), size=9)
        count = len(visits.exams)
        trend.set(
            xlim=(0.5, count + 0.5), xticks=range(1, count + 1, -(-count // 4)), xlabel="Visit"
        )
        trend.set_title(group.recorded[0].protocol.key_metric or f"{course.peak} (ms)", size=8)
        trend.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(courses) :].ravel():
        ax.set_axis_off()
    return figure


def replicate_figures(comparison: Comparison) -> list[Figure]:
    """One for each stimulus, with a panel for each eye. All share one scale."""
    if comparison.runs and comparison.runs[0].protocol.is_map:
        return [plots_figure([plot]) for each in comparison.replicates for plot in _own_plots(each)]
    if comparison.key_metric:
        return [
            plots_figure(plots, 2.1)
            for group in comparison.replicates
            if (plots := _own_plots(group))
        ]
    if not (waves := [run.wave[1] for run in comparison.runs if run.measure.sweeps]):
        return []
    low, high = min(map(np.min, waves)), max(map(np.max, waves))
    margin = 0.15 * (high - low) or 1.0
    figures, eyes = [], list(dict.fromkeys(group.eye for group in comparison.replicates))
    for stimulus, groups in comparison.by_stimulus.items():
        figure = new_figure(WIDTH_IN, 1.75)
        axes = figure.subplots(1, len(eyes), sharey=True, squeeze=False)[0]
        for ax, eye in zip(axes, eyes, strict=True):
            ax.set_title(describe_group(eye, *stimulus), size=10)
            _overlay(ax, next((group.recorded for group in groups if group.eye == eye), []))
            ax.set_ylim(low - margin, high + margin)
            ax.tick_params(labelleft=True)
        figures.append(figure)
    return figures


def _own_plots(group: Replicates) -> list[Plot]:
    return [
        replace(plot, title=f"{describe_eye(group.eye)}, {run.step.replicate}. {plot.title}")
        for run in group.recorded[:_MOST_IN_A_ROW]
        for plot in run.protocol.plots(run.measure)
    ]


def lateral_figure(lateral: Lateral) -> Figure:
    """A panel for each channel and for left less right, with the eyes overlaid."""
    figure, (left, _, right) = new_figure(WIDTH_IN, 2.1), lateral.channels
    axes, names = figure.subplots(1, 4, sharey=True), [*lateral.channels, f"{left} − {right}"]
    for number, (eye, sides) in enumerate(lateral.sides.items(), 1):
        waves = [*sides.mean_uv.T, sides.mean_uv @ [1, 0, -1]]
        for ax, wave, name in zip(axes, waves, names, strict=True):
            label = describe_eye(eye) if ax is axes[0] else None
            ax.plot(sides.times * 1e3, wave, **_line(number), label=label)
            frame(ax, sides.times * 1e3, "µV")
            ax.set_title(plain(name), size=9)
            ax.label_outer()
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    figure.suptitle(describe_stimulus(lateral.check_deg, lateral.variant), size=10)
    return figure


def _line(number: int) -> dict[str, Any]:
    """The style of a visit, a replicate or an eye, which count from 1."""
    place = number - 1
    return {"c": COLOURS[place % len(COLOURS)], "ls": DASHES[place % len(DASHES)], "lw": 1}


def _overlay(ax: Axes, runs: Sequence[Recorded]) -> None:
    if not (replicates := [run for run in runs if run.measure.sweeps]):
        absence = "Not measured" if runs else "Not recorded"
        ax.text(0.5, 0.5, absence, ha="center", transform=ax.transAxes, color="0.4")
        ax.set_axis_off()
        return
    for run in replicates:
        line = _line(run.step.replicate)
        ax.plot(*run.wave, **line, label=run.step.replicate)
        for peak in run.measure.peaks.values():
            ax.plot(peak.time_ms, peak.value_uv, "o", color=line["c"], markersize=3.5)
    channels = dict.fromkeys(run.measure.name for run in replicates)
    frame(ax, run.wave[0], f"{plain(', '.join(channels))} (µV)")
    ax.legend(frameon=False, fontsize=8, loc="upper right", ncols=min(len(replicates), 3))
