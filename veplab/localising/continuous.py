"""A stretch of a continuous recording, in the form that the analyses take."""

import json
import math
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.recording import Recording
from dsp.drift import true_stretches
from dsp.zero_phase import band_kernel
from veplab.flags import Flag
from veplab.localising.average import Average, Window, from_evoked

# Channels times samples. The analysis holds about twenty arrays of this size.
_MOST_VALUES = 4_000_000
_LOWEST_HZ = 0.1


def is_average(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz")
    if path.is_dir() or name.endswith("ave.fif") or not path.exists():
        return True
    return name.endswith(".fif") and mne.what(path) == "evoked"


def stretch_of(
    recording: Recording,
    window_ms: Window | None = None,
    positions: Path | None = None,
    reference: str | None = None,
    band_hz: tuple[float, float] | None = None,
) -> Average:
    """The samples in a window, counted from the recording's start, less each channel's mean.

    Without a window: the longest stretch that has no gap, as far as the size limit allows.
    `band_hz` filters with zero phase; 0 leaves that side open.
    """
    info = recording.info
    columns = info.columns("eeg", "eog")
    if not columns:
        raise InputError(f"{recording.path} has no EEG channel. Check it with `veplab info`.")
    start, stop = _samples(recording, window_ms, _MOST_VALUES // len(columns))
    data = recording.read(start, stop)[:, columns].T
    if window_ms is None:
        runs = true_stretches(np.isfinite(data).sum(axis=0) > 0)
        first, last = max(runs, key=lambda run: run[1] - run[0], default=(0, stop - start))
        data, start, stop = data[:, first:last], start + first, start + last
    if band_hz is not None:
        data = _filtered(recording, slice(start, stop), columns, band_hz)
    names = [info.channels[column] for column in columns]
    header = mne.create_info(names, info.rate_hz, [info.kinds[column] for column in columns])
    header["bads"] = [name for name in names if name in recording.bad_channels]
    header["description"] = json.dumps({"reference": info.reference, "simulated": info.simulated})
    for channel in header["chs"]:
        channel["loc"][:3] = recording.positions.get(channel["ch_name"], np.nan)
    evoked = mne.EvokedArray(data - data.mean(axis=1, keepdims=True), header, verbose="error")
    stretch = from_evoked(evoked, positions, reference)
    notes = [*(Flag("file", text) for text in recording.warnings), *stretch.notes]
    if window_ms is None and stop - start < recording.samples:
        warning = "Only this part of the recording was analysed. Choose another with --window."
        notes.append(Flag("window", warning))
    return replace(
        stretch,
        times=np.arange(start, stop) / info.rate_hz,
        path=recording.path,
        condition="",
        continuous=True,
        notes=tuple(notes),
    )


def _filtered(
    recording: Recording, span: slice, columns: list[int], band_hz: tuple[float, float]
) -> NDArray[np.float64]:
    """The filter sees the samples around the window too, as far as they are unbroken."""
    (low, high), rate_hz = band_hz, recording.info.rate_hz
    if 0 < low < _LOWEST_HZ or max(band_hz) >= rate_hz / 2 or 0 < high <= max(low, _LOWEST_HZ):
        raise InputError(
            f"The band from {low:g} to {high:g} Hz cannot be used. Give --band a lower and a "
            f"higher edge from {_LOWEST_HZ} to below {rate_hz / 2:g} Hz, or 0 for an open side."
        )
    kernel = band_kernel(rate_hz, low, high)
    reach = len(kernel) // 2
    first, last = next(segment for segment in recording.segments() if segment[1] > span.start)
    first, last = max(first, span.start - reach), min(last, span.stop + reach)
    data = recording.read(first, last)[:, columns].T
    missing = first + np.flatnonzero(~np.isfinite(data).any(axis=0))
    start = missing[missing < span.start].max(initial=first - 1) + 1
    stop = missing[missing >= span.stop].min(initial=last)
    padding = (reach - (span.start - start), reach - (stop - span.stop))
    padded = np.pad(data[:, start - first : stop - first], ((0, 0), padding), "reflect")
    from scipy.signal import fftconvolve  # Its import takes longer than most analyses.

    return fftconvolve(padded, kernel[None], "valid", axes=1)


def _samples(recording: Recording, window_ms: Window | None, most: int) -> tuple[int, int]:
    segments, per_ms = recording.segments(), recording.info.rate_hz / 1e3
    if window_ms is None:
        start, stop = max(segments, key=lambda segment: segment[1] - segment[0])
        return start, min(stop, start + most)
    first, last = np.clip(np.multiply(window_ms, per_ms), -1, recording.samples)
    start = max(0, math.ceil(first - 1e-6))
    stop = min(recording.samples, math.floor(last + 1e-6) + 1)
    if start >= stop:
        raise InputError(
            f"The window holds no samples: {recording.path.name} runs from 0 to "
            f"{recording.samples / per_ms:.0f} ms. Give --window a start and end within that."
        )
    if not any(low <= start and stop <= high for low, high in segments):
        near = [
            f"{low / per_ms:.0f} to {(high - 1) / per_ms:.0f}"
            for low, high in segments
            if high > start
        ]
        raise InputError(
            f"The window crosses a gap in {recording.path.name}. Keep --window within one "
            f"unbroken stretch, such as {' or '.join(near[:3]) or 'an earlier one, in'} ms."
        )
    if stop - start > most:
        raise InputError(
            f"The window is too long: the limit for these channels is {most / per_ms:.0f} ms. "
            "Narrow --window."
        )
    return start, stop
