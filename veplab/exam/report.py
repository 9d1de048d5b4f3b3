"""The one report of an exam."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from veplab.exam import wording
from veplab.exam.comparisons import Recorded
from veplab.exam.estimates import COMPARED_MS
from veplab.exam.iscev import CANNOT_KNOW
from veplab.exam.lateral import Lateral, Sides
from veplab.exam.plan import describe_eye, describe_stimulus
from veplab.exam.record import Exam
from veplab.exam.review import Review
from veplab.report.figures import COLOURS, WIDTH_IN, frame
from veplab.report.html import embedded, png, write_page
from veplab.report.maps import new_figure, plain
from veplab.results.names import REPORT
from veplab.settings import Eye

#: Dashes keep lines apart on a printer without colour.
_STYLES = ("-", (0, (4, 1)), (0, (1, 1)))


def write_exam_report(exam: Exam, review: Review) -> None:
    record = exam.record
    write_page(
        exam.folder / REPORT,
        "exam/report.html",
        record.simulated,
        record=record,
        review=review,
        eyes=list(dict.fromkeys(step.eye for step in record.plan.steps)),
        image=lambda figure: embedded(png(figure, record.simulated)),
        figures=replicate_figures,
        lateral_figure=lateral_figure,
        compared_ms=COMPARED_MS,
        cannot_know=CANNOT_KNOW,
        say=wording,
        stimulus=describe_stimulus,
    )


def replicate_figures(runs: Sequence[Recorded]) -> list[Figure]:
    """One for each stimulus, with a panel for each eye. All share one scale."""
    if not (waves := [run.wave_uv for run in runs if run.measure.sweeps]):
        return []
    low, high = min(map(np.min, waves)), max(map(np.max, waves))
    margin = 0.15 * (high - low) or 1.0
    figures, eyes = [], list(dict.fromkeys(run.step.eye for run in runs))
    for stimulus in dict.fromkeys(run.stimulus for run in runs):
        figure = new_figure(WIDTH_IN, 2.1)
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
                sides.times * 1e3, wave, c=COLOURS[number], ls=_STYLES[number], lw=1, label=label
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
        style = _STYLES[number % len(_STYLES)]
        times_ms = run.traces.times * 1e3
        ax.plot(times_ms, run.wave_uv, c=colour, ls=style, lw=1, label=number + 1)
        for peak in run.measure.clear_peaks.values():
            ax.plot(peak.time_ms, peak.value_uv, "o", color=colour, markersize=3.5)
    channels = dict.fromkeys(run.measure.name for run in replicates)
    frame(ax, times_ms, f"{plain(', '.join(channels))} (µV)")
    ax.legend(frameon=False, fontsize=8, loc="upper right", ncols=min(len(replicates), 3))
