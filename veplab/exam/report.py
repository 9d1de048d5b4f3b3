"""The report of an exam, and that of one person's visits."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from veplab.exam import wording
from veplab.exam.comparisons import Recorded
from veplab.exam.estimates import COMPARED_MS
from veplab.exam.iscev import cannot_know
from veplab.exam.lateral import Lateral, Sides
from veplab.exam.plan import describe_eye, describe_stimulus
from veplab.exam.result import ExamResult
from veplab.exam.visits import AMPLITUDE_SHARE, Visits
from veplab.flags import to_list
from veplab.measures.estimate import Estimate
from veplab.report.facts import how
from veplab.report.figures import COLOURS, DASHES, WIDTH_IN, frame
from veplab.report.html import embedded, png, write_page
from veplab.report.maps import new_figure, plain
from veplab.results.names import REPORT
from veplab.settings import Eye

_MOST_COURSES = 8


def write_exam_report(folder: Path, exam: ExamResult) -> None:
    simulated = exam.record.simulated
    write_page(
        folder / REPORT,
        "exam/report.html",
        simulated,
        exam=exam,
        warnings=to_list(exam.flags),
        how=how,
        image=lambda figure: embedded(png(figure, simulated)),
        figures=replicate_figures,
        lateral_figure=lateral_figure,
        compared_ms=COMPARED_MS,
        cannot_know=cannot_know,
        say=wording,
    )


def write_visits_report(folder: Path, visits: Visits, simulated: bool) -> None:
    write_page(
        folder / REPORT,
        "exam/visits.html",
        simulated,
        visits=visits,
        warnings=to_list(visits.flags),
        image=lambda figure: embedded(png(figure, simulated)),
        figure=visits_figure,
        estimate=wording.describe_estimate,
        share=AMPLITUDE_SHARE,
    )


def visits_figure(visits: Visits) -> Figure:
    """For each of the first few courses, its waveforms, and beside them its peak's time."""
    courses = visits.courses[:_MOST_COURSES]
    rows = -(-len(courses) // 2)
    figure = new_figure(WIDTH_IN, 0.3 + 1.7 * rows)
    axes = figure.subplots(rows, 4, width_ratios=(3, 1, 3, 1), squeeze=False).reshape(-1, 2)
    for (waves, trend), course in zip(axes, courses, strict=False):
        times: dict[int, Estimate] = {}
        for number, runs in course.runs.items():
            colour, ms = COLOURS[(number - 1) % len(COLOURS)], runs[0].wave[0]
            if each := [np.interp(ms, *run.wave) for run in runs if run.measure.sweeps]:
                style = DASHES[(number - 1) % len(DASHES)]
                waves.plot(ms, np.mean(each, 0), c=colour, ls=style, lw=1, label=number)
            if peak := course.visits[number].peaks.get(course.peak):
                times[number] = peak.time_ms
                trend.plot(number, peak.time_ms.number, "o", color=colour, markersize=4)
                trend.plot([number] * 2, peak.time_ms.interval or [np.nan] * 2, color=colour, lw=1)
        if times:
            first, least = next(iter(times.values())).number, visits.least_change_ms
            trend.axhspan(first - least, first + least, color="0.9", zorder=0)
            waves.legend(frameon=False, fontsize=7, loc="upper right", ncols=2, handlelength=1.5)
        frame(waves, ms, "µV")
        waves.set_title(plain(course.title), size=9)
        if course is not courses[0]:
            waves.sharey(axes[0, 0])
        count = len(visits.exams)
        trend.set(
            xlim=(0.5, count + 0.5), xticks=range(1, count + 1, -(-count // 4)), xlabel="Visit"
        )
        trend.set_title(f"{course.peak} (ms)", size=8)
        trend.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(courses) :].ravel():
        ax.set_axis_off()
    return figure


def replicate_figures(runs: Sequence[Recorded]) -> list[Figure]:
    """One for each stimulus, with a panel for each eye. All share one scale."""
    if not (waves := [run.wave[1] for run in runs if run.measure.sweeps]):
        return []
    low, high = min(map(np.min, waves)), max(map(np.max, waves))
    margin = 0.15 * (high - low) or 1.0
    figures, eyes = [], list(dict.fromkeys(run.step.eye for run in runs))
    for stimulus in dict.fromkeys(run.stimulus for run in runs):
        figure = new_figure(WIDTH_IN, 1.75)
        axes = figure.subplots(1, len(eyes), sharey=True, squeeze=False)[0]
        for ax, eye in zip(axes, eyes, strict=True):
            ax.set_title(_title(eye, *stimulus), size=10)
            _overlay(ax, [run for run in runs if (run.step.eye, run.stimulus) == (eye, stimulus)])
            ax.set_ylim(low - margin, high + margin)
            ax.tick_params(labelleft=True)
        figures.append(figure)
    return figures


def lateral_figure(lateral: Lateral, eyes: Mapping[Eye, Sides]) -> Figure:
    """A panel for each channel and for left less right, with the eyes overlaid."""
    figure, (left, _, right) = new_figure(WIDTH_IN, 2.1), lateral.channels
    axes = figure.subplots(1, 4, sharey=True)
    for number, (eye, sides) in enumerate(eyes.items()):
        waves = [*sides.mean_uv.T, sides.mean_uv @ [1, 0, -1]]
        for ax, wave, name in zip(
            axes, waves, [*lateral.channels, f"{left} − {right}"], strict=True
        ):
            label = describe_eye(eye) if ax is axes[0] else None
            ax.plot(
                sides.times * 1e3, wave, c=COLOURS[number], ls=DASHES[number], lw=1, label=label
            )
            frame(ax, sides.times * 1e3, "µV")
            ax.set_title(plain(name), size=9)
            ax.label_outer()
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    figure.suptitle(describe_stimulus(lateral.check_deg, lateral.variant), size=10)
    return figure


def _title(eye: Eye, check_deg: float | None, variant: str) -> str:
    return ", ".join(filter(None, [describe_eye(eye), describe_stimulus(check_deg, variant)]))


def _overlay(ax: Axes, runs: Sequence[Recorded]) -> None:
    if not (replicates := [run for run in runs if run.measure.sweeps]):
        absence = "Not measured" if runs else "Not recorded"
        ax.text(0.5, 0.5, absence, ha="center", transform=ax.transAxes, color="0.4")
        ax.set_axis_off()
        return
    for run in replicates:
        number = run.step.replicate - 1
        colour = COLOURS[number % len(COLOURS)]
        style = DASHES[number % len(DASHES)]
        ax.plot(*run.wave, c=colour, ls=style, lw=1, label=number + 1)
        for peak in run.measure.peaks.values():
            ax.plot(peak.time_ms, peak.value_uv, "o", color=colour, markersize=3.5)
    channels = dict.fromkeys(run.measure.name for run in replicates)
    frame(ax, run.wave[0], f"{plain(', '.join(channels))} (µV)")
    ax.legend(frameon=False, fontsize=8, loc="upper right", ncols=min(len(replicates), 3))
