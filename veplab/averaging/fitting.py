"""Defaults that cannot suit a file: one of epochs, or of an average."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.exam import Exam
from daq.files.recording import Recording
from veplab.flags import Flag
from veplab.presets import load_settings
from veplab.protocols import protocol_of
from veplab.settings import Settings

_AS_IT_IS = {
    "filter.drift": "none",
    "filter.mains_hz": "off",
    "timing.source": "marker",
    "perg.reject_uv": "off",
    **{f"reject.{name}": "off" for name in ("peak_to_peak_uv", "blink_uv", "flat_uv")},
}

_Window = tuple[float, float]


def fit_to_file(recording: Recording, settings: Settings) -> tuple[Settings, Sequence[Flag]]:
    """The settings, and what was changed in them."""
    protocol, given = protocol_of(settings), settings
    is_chosen = "window_ms" in settings.average.model_fields_set
    of_preset = protocol.preset.get("average", {}).get("window_ms")
    is_chosen &= settings.average.window_ms != of_preset
    window, said = protocol.window_ms, ""
    if recording.is_cut:
        # An epoch is far shorter than a high-pass, which would only take out its slope.
        if not {"drift", "highpass_hz"} & settings.filter.model_fields_set:
            unfiltered = settings.filter.model_copy(update={"drift": "none"})
            settings = settings.model_copy(update={"filter": unfiltered})
        window, said = _within_epochs(recording, settings, window, is_chosen) or (window, said)
    if recording.is_average:
        settings, said = load_settings(None, _AS_IT_IS, settings), ""
    if recording.exam:
        settings, said = load_settings(None, _as_the_system(recording.exam, given), settings), ""
    if window != protocol.window_ms:
        average = settings.average.model_copy(update={"window_ms": window})
        settings = settings.model_copy(update={"average": average})
    return settings, [Flag("window", said)] if said else []


def _as_the_system(exam: Exam, given: Settings) -> dict[str, str]:
    """It has filtered and chosen its sweeps, and names its test. What the user has set stands."""
    usual = Settings()
    changes = {path: v for path, v in _AS_IT_IS.items() if given.value(path) == usual.value(path)}
    is_named = "preset" in given.model_fields_set or protocol_of(given).name != usual.preset
    return changes if is_named else changes | {"peaks.components": exam.test}


def _within_epochs(
    recording: Recording, settings: Settings, window: _Window, is_chosen: bool
) -> tuple[_Window, str] | None:
    """A file that is already cut may hold less around its events than the default window."""
    if not recording.events:
        return None
    segments, ms = np.array(recording.segments()), 1e3 / recording.info.rate_hz
    samples = np.array([event.sample for event in recording.events])
    own = segments[(np.searchsorted(segments[:, 0], samples, "right") - 1).clip(0)]
    lag_ms = (settings.timing.display_lag_ms or 0) + (settings.timing.filter_delay_ms or 0)
    before, after = own[:, 0] - samples, own[:, 1] - 1 - samples
    # Other events may lie in an epoch beside its own, and epochs may differ in length.
    first = float((before.max() if recording.is_average else _commonest(before)) * ms - lag_ms)
    last = float((after.min() if recording.is_average else _commonest(after)) * ms - lag_ms)
    start, stop = window
    if start > first - ms / 2 and stop < last + ms / 2:
        return None
    what = "The times" if recording.is_average else "The epochs"
    held = f"{what} of {recording.path.name} run from {first:z.0f} to {last:.0f} ms"
    if is_chosen or first >= stop or last <= start:
        raise InputError(f"{held}. Choose a --window within that.")
    start, stop = max(start, first), min(stop, last)
    said = f"{held}, so the window was cut to {start:z.0f} to {stop:.0f} ms."
    if start >= 0 and not recording.has_baseline and settings.average.baseline_ms == "auto":
        said += " The baseline is the mean of the whole sweep."
    return (start, stop), said


def _commonest(offsets: NDArray[np.number]) -> float:
    """Of equally common ones, the furthest from the event."""
    counts = Counter(np.round(offsets, 3).tolist())
    return float(max(counts, key=lambda offset: (counts[offset], abs(offset))))
