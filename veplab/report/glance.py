"""A recording's first seconds as they were read, so that a misreading shows at a glance."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daq.errors import InputError
from daq.files.recording import Recording
from daq.stream import VOLTAGE_KINDS
from veplab.report.figures import COLOURS
from veplab.report.maps import new_figure, plain
from veplab.storage import atomically, prepare_folder

_MOST_EEG, _MOST_OTHERS, _MOST_POINTS, _MOST_LABELS = 24, 12, 2000, 60


def save_glance(recording: Recording, seconds: float, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Give --draw a file that ends in .png, .svg or .pdf, not {path.name}.")
    prepare_folder(path.parent, flag="--draw")
    with atomically(path) as scratch:
        glance_figure(recording, seconds).savefig(scratch, dpi=110)


def glance_figure(recording: Recording, seconds: float) -> Figure:
    """With a second panel if the first event comes later."""
    info, size = recording.info, max(round(seconds * recording.info.rate_hz), 2)
    first = next((e.sample for e in recording.events if 0 <= e.sample < recording.samples), 0)
    starts = [0, *([round(first - size / 10)] if first >= size else [])]
    eeg = info.columns("eeg")
    others = [column for column in range(len(info.channels)) if column not in eeg]
    columns = [*eeg[:_MOST_EEG], *others[:_MOST_OTHERS]]
    figure = new_figure(12, len(starts) * (1.8 + 0.3 * len(columns)))
    for ax, start in zip(figure.subplots(len(starts), squeeze=False)[:, 0], starts, strict=True):
        stop = min(start + size, recording.samples)
        _traces(ax, recording, columns, start, stop)
        _marks(ax, recording, start, stop)
    title = f"{recording.path.name} at {info.rate_hz:g} Hz"
    if len(columns) < len(info.channels):
        title += f", {len(columns)} of {len(info.channels)} channels"
    figure.suptitle(plain(f"{title}, with each trace's span"), size=10)
    return figure


def _traces(ax: Axes, recording: Recording, columns: list[int], start: int, stop: int) -> None:
    """Each fills its own row, and its label gives the range that this takes."""
    info, step = recording.info, -(-(stop - start) // _MOST_POINTS)
    data = recording.read(start, stop)[:, columns]
    data[~np.isfinite(data)] = np.nan
    for gap in recording.gaps:
        data[max(gap.start - start, 0) : max(gap.stop - start, 0)] = np.nan
    # The lowest and highest of each step, so that no pulse is lost.
    edges = np.arange(0, len(data), step)
    ends = np.stack([each.reduceat(data, edges) for each in (np.fmin, np.fmax)], axis=1)
    times, labels = np.repeat(start + edges, 2) / info.rate_hz, []
    for row, (column, trace) in enumerate(
        zip(columns, ends.reshape(len(times), -1).T, strict=True)
    ):
        low, height = np.fmin.reduce(trace), np.fmax.reduce(trace) - np.fmin.reduce(trace)
        kind = info.kinds[column]
        colour = COLOURS[0] if kind == "eeg" else "0.5"
        ax.plot(times, 0.9 * (trace - low) / (height or 1) - 0.45 - row, color=colour, lw=0.6)
        span = f"{height * 1e6:.3g} µV" if kind in VOLTAGE_KINDS else f"{height:.3g}"
        labels.append(plain(f"{info.channels[column][:24]} ({kind}, {span})"))
    ax.set_yticks(-np.arange(len(columns)), labels, size=8)
    ax.set(xlim=np.array([start, stop]) / info.rate_hz, xlabel="Time (s)")
    ax.spines[["top", "right"]].set_visible(False)


def _marks(ax: Axes, recording: Recording, start: int, stop: int) -> None:
    rate_hz, above = recording.info.rate_hz, ax.get_xaxis_transform()
    events = [event for event in recording.events if start <= event.sample < stop]
    ax.vlines([e.sample / rate_hz for e in events], 0, 1, COLOURS[1], lw=0.7, transform=above)
    for event in events[:_MOST_LABELS]:
        time, code = event.sample / rate_hz, plain(event.code[-16:])
        ax.text(time, 1.01, code, size=7, rotation=45, color=COLOURS[1], transform=above)
    for gap in [gap for gap in recording.gaps if gap.start < stop and gap.stop >= start][:500]:
        ax.axvspan(gap.start / rate_hz, gap.stop / rate_hz, color="0.3", alpha=0.3, ls=":", lw=1)
