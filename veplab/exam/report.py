"""The one report of an exam."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from veplab.exam import wording
from veplab.exam.comparisons import Recorded
from veplab.exam.estimates import COMPARED_MS
from veplab.exam.iscev import CANNOT_KNOW
from veplab.exam.plan import Plan, describe_eye, describe_size
from veplab.exam.record import Exam
from veplab.exam.review import Review
from veplab.report.figures import COLOURS, WIDTH_IN, frame
from veplab.report.html import embedded, png, write_page
from veplab.report.maps import new_figure, plain
from veplab.results.names import REPORT


def write_exam_report(exam: Exam, review: Review) -> None:
    record = exam.record
    write_page(
        exam.folder / REPORT,
        "exam/report.html",
        record.simulated,
        record=record,
        review=review,
        figures=lambda runs: [
            embedded(png(figure, record.simulated))
            for figure in replicate_figures(record.plan, runs)
        ],
        compared_ms=COMPARED_MS,
        cannot_know=CANNOT_KNOW,
        say=wording,
        eye=describe_eye,
        size=describe_size,
    )


def replicate_figures(plan: Plan, runs: Sequence[Recorded]) -> list[Figure]:
    """One for each check size, with a panel for each eye. All share one scale."""
    if not (waves := [run.wave_uv for run in runs if run.measure.sweeps]):
        return []
    low, high = min(map(np.min, waves)), max(map(np.max, waves))
    margin = 0.15 * (high - low) or 1.0
    figures = []
    for size in dict.fromkeys(run.step.check_deg for run in runs):
        figure = new_figure(WIDTH_IN, 2.1)
        axes = figure.subplots(1, len(plan.eyes), sharey=True, squeeze=False)[0]
        for ax, eye in zip(axes, plan.eyes, strict=True):
            ax.set_title(describe_eye(eye) + f", {describe_size(size)}" * bool(size), size=10)
            _overlay(ax, [run for run in runs if (run.step.eye, run.step.check_deg) == (eye, size)])
            ax.set_ylim(low - margin, high + margin)
            ax.label_outer()
        figures.append(figure)
    return figures


def _overlay(ax: Axes, runs: Sequence[Recorded]) -> None:
    if not (replicates := [run for run in runs if run.measure.sweeps]):
        absence = "Not measured" if runs else "Not recorded"
        ax.text(0.5, 0.5, absence, ha="center", transform=ax.transAxes, color="0.4")
        ax.set_axis_off()
        return
    for run in replicates:
        number = run.step.replicate - 1
        colour = COLOURS[number % len(COLOURS)]
        # Dashes keep replicates apart on a printer without colour.
        style = ("-", (0, (4, 1)), (0, (1, 1)))[number % 3]
        times_ms = run.traces.times * 1e3
        ax.plot(times_ms, run.wave_uv, c=colour, ls=style, lw=1, label=number + 1)
        for peak in run.measure.clear_peaks.values():
            ax.plot(peak.time_ms, peak.value_uv, "o", color=colour, markersize=3.5)
    channels = dict.fromkeys(run.measure.name for run in replicates)
    frame(ax, times_ms, f"{plain(', '.join(channels))} (µV)")
    ax.legend(frameon=False, fontsize=8, loc="upper right", ncols=min(len(replicates), 3))
