"""The figures and findings of the drift study."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from veplab.papers import drift_study as study
from veplab.papers.drift_study import FEW, MANY, TIMES, SubjectAverages, Volts, true_response
from veplab.report.figures import COLOURS
from veplab.report.findings import CaptionedFigure, Findings, ReportTable
from veplab.report.maps import new_figure

_METHODS = {"none": "No removal", "paper": "The paper's filter", "streaming": "0.5 Hz high-pass"}
_AVERAGES = {
    "control": f"{FEW} control",
    "stimulated": f"{FEW} stimulated",
    "many": f"{MANY} stimulated",
}
_MOST_SUBJECTS = 0.9
_LESS_BY_A_TENTH = 0.9
OPTIONS = ("subjects", "seed")


def reproduce(progress: Callable[[float], None], subjects: int, seed: int) -> Findings:
    """The pictures show the first subject, and the numbers are over all."""
    studied = []
    for number in range(subjects):
        progress(number / subjects)
        studied.append(study.study_subject(seed + number))
    averages = {name: _average_figures(studied, name) for name in _AVERAGES}
    methods = {name: _method_figures(studied, name) for name in _METHODS}
    claims = _claims(studied, averages, methods)
    beyond_uv = max(_beyond_the_mean(subject) for subject in studied) * 1e6
    text = [
        f"{subjects} simulated subjects see one checker flash a second. The second after each "
        f"is averaged at Oz, with none rejected. The drift is {study.DRIFT_UV:g} µV RMS.",
        "Size is how much of the true response an average holds, by least squares: 1 is all of it. "
        "Noise is what differs from the truth. Drift left is what differs from the same recording "
        "made without drift. Voltages are root mean squares over time and subjects.",
        "A sweep of one second has no Fourier bin between 0 and 1 Hz, so the paper's filter only "
        f"subtracts the mean: here the two differ by at most {beyond_uv:.0e} µV.",
    ]
    return Findings(
        name="drift",
        title="Bae et al.: averaging and drift removal",
        values={
            "subjects": subjects,
            "averages": averages,
            "methods": methods,
            "paper_filter_beyond_mean_uv": beyond_uv,
            "claims": claims,
        },
        text=text,
        pictures=_pictures(studied[0]),
        tables=_tables(averages, methods, claims),
        simulated=True,
    )


def _rms_uv(traces: Iterable[Volts]) -> float:
    return float(np.sqrt(np.mean(np.square(list(traces))))) * 1e6


def _truth(name: str) -> Volts:
    return np.zeros_like(TIMES) if name == "control" else true_response()


def _size(volts: Volts) -> float:
    truth = true_response()
    return float(volts @ truth / (truth @ truth))


def _beyond_the_mean(subject: SubjectAverages) -> float:
    """The most that the paper's filter differs from subtracting each sweep's mean."""
    none, paper = subject.drifting["none"], subject.drifting["paper"]
    return float(np.abs(paper - (none - none.mean())).max())


def _average_figures(subjects: Sequence[SubjectAverages], name: str) -> dict[str, float]:
    traces, truth = [subject.averages[name] for subject in subjects], _truth(name)
    return {
        "size": float(np.mean([_size(trace) for trace in traces])),
        "noise_uv": _rms_uv(trace - truth for trace in traces),
        "detected": sum(subject.detected[name] for subject in subjects),
    }


def _method_figures(subjects: Sequence[SubjectAverages], name: str) -> dict[str, float]:
    left = [subject.drift_left[name] for subject in subjects]
    return {
        "drift_left_uv": _rms_uv(left),
        "drift_in_shape_uv": _rms_uv(volts - volts.mean() for volts in left),
        "noise_uv": _rms_uv(subject.drifting[name] - true_response() for subject in subjects),
    }


def _claims(
    subjects: Sequence[SubjectAverages], averages: Mapping[str, Any], methods: Mapping[str, Any]
) -> list[dict[str, Any]]:
    truth, count = true_response(), len(subjects)
    traces = [subject.averages for subject in subjects]
    larger = sum(_size(each["stimulated"]) > _size(each["control"]) for each in traces)
    cleaner = sum(
        _rms_uv([each["many"] - truth]) < _rms_uv([each["stimulated"] - truth]) for each in traces
    )
    none, paper = methods["none"], methods["paper"]
    left = paper["drift_left_uv"] / none["drift_left_uv"]
    bent = paper["drift_in_shape_uv"] / none["drift_in_shape_uv"]
    gain = averages["stimulated"]["noise_uv"] / averages["many"]["noise_uv"]
    claims = [
        (
            "Only stimulation gives the waveform",
            f"larger than the control in {larger} of {count}",
            larger >= _MOST_SUBJECTS * count,
        ),
        ("The filter removes drift", f"{left:.0%} is left", left < 0.5),
        ("The filter mends the shape", f"{bent:.0%} of the bend is left", bent < _LESS_BY_A_TENTH),
        (
            f"{MANY} sweeps are cleaner than {FEW}",
            f"in {cleaner} of {count}",
            cleaner >= _MOST_SUBJECTS * count,
        ),
        ("SNR grows as N, in power", f"{gain**2:.1f} times for 4", 3 <= gain**2 <= 5),
        ("SNR grows as N, in amplitude", f"{gain:.1f} times for 4", 3 <= gain <= 5),
    ]
    return [{"claim": claim, "found": found, "held": held} for claim, found, held in claims]


def _tables(
    averages: Mapping[str, Any], methods: Mapping[str, Any], claims: Sequence[Mapping[str, Any]]
) -> list[ReportTable]:
    held = [[each["claim"], each["found"], "yes" if each["held"] else "no"] for each in claims]
    by_sweeps = [
        [_AVERAGES[name], f"{each['size']:.2f}", f"{each['noise_uv']:.2f}", each["detected"]]
        for name, each in averages.items()
    ]
    by_method = [
        [_METHODS[name], *(f"{value:.2f}" for value in each.values())]
        for name, each in methods.items()
    ]
    return [
        ReportTable("The paper's findings", ["Finding", "Here", "Held"], held),
        ReportTable(
            "Stimulation and number of sweeps",
            ["Sweeps", "Size", "Noise (µV)", "Subjects detected at 1%"],
            by_sweeps,
        ),
        ReportTable(
            f"Drift removal, {FEW} sweeps",
            ["Method", "Drift left (µV)", "Without its offset (µV)", "Noise (µV)"],
            by_method,
        ),
    ]


def _pictures(subject: SubjectAverages) -> list[CaptionedFigure]:
    control, count = _beside_stimulated(subject, "control"), _beside_stimulated(subject, "many")
    removal = new_figure(10, 5)
    axes = removal.subplots(2, 3, sharex=True, sharey="row")
    for (name, title), (upper, lower) in zip(_METHODS.items(), axes.T, strict=True):
        _draw(upper, title, subject.drifting[name], true_response())
        lower.axhline(0, color="0.7", lw=0.6)
        lower.plot(TIMES * 1e3, subject.drift_left[name] * 1e6, color=COLOURS[1], lw=0.7)
        lower.set(xlabel="Time (ms)", ylabel="Drift left (µV)")
    for figure in (control, removal, count):
        figure.axes[0].legend(frameon=False, ncols=2, fontsize=9, loc="upper right")
        for ax in figure.axes:
            ax.label_outer()
    return [
        CaptionedFigure(
            "control", "Stimulated against control, as in the paper's figure 8.", control
        ),
        CaptionedFigure(
            "removal", "Drift removal, as in its figures 11 and 12, and veplab's.", removal
        ),
        CaptionedFigure(
            "count", f"{FEW} against {MANY} sweeps, as in its figures 11 and 13.", count
        ),
    ]


def _beside_stimulated(subject: SubjectAverages, other: str) -> Figure:
    figure = new_figure(10, 3)
    for ax, name in zip(figure.subplots(1, 2, sharey=True), ("stimulated", other), strict=True):
        _draw(ax, _AVERAGES[name], subject.averages[name], _truth(name))
    return figure


def _draw(ax: Axes, title: str, volts: Volts, truth: Volts) -> None:
    ax.plot(TIMES * 1e3, volts * 1e6, color=COLOURS[0], lw=1, label="Average")
    ax.plot(TIMES * 1e3, truth * 1e6, "k--", lw=1, label="Truth")
    ax.set(title=title, xlabel="Time (ms)", ylabel="Oz (µV)", xlim=(0, 1000))
