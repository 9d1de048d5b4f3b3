"""FieldTrip's raw and timelock structures: trials, an average, or one long recording."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.code_spelling import code_of
from daq.errors import InputError
from daq.files import limits
from daq.files.assumed import Assumed
from daq.files.epochs import LONGEST_EPOCH_S, Epoch, joined
from daq.files.mat_file import scalar
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored, from_array


def find_structure(
    path: Path, variables: dict[str, Any], wanted: str | None
) -> dict[str, Any] | None:
    found = {
        name: value
        for name, value in {**variables, "": variables}.items()
        if isinstance(value, dict)
        and {"label", "time"} <= set(value)
        and {"trial", "avg"} & set(value)
    }
    if len(found) > 1 and wanted is None:
        raise InputError(
            f"Say which structure of {path.name} to read, with --variable: {', '.join(found)}."
        )
    return found.get(wanted) if wanted else next(iter(found.values()), None)


def from_structure(path: Path, structure: dict[str, Any], options: ReadOptions) -> Stored:
    names = [str(name).strip() for name in np.ravel(np.array(structure["label"], object))]
    limits.check_channels(path, len(names))
    try:
        trials, axes = _trials(structure, len(names))
        step_s = float(np.ptp(axes[0]) / (len(axes[0]) - 1))
        rate_hz = options.rate_hz or scalar(structure.get("fsample")) or round(1 / step_s, 6)
    except (ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        raise InputError(
            f"The trials, times and labels of {path.name} do not fit together ({error}). Check "
            "them with ft_checkdata, and save them again."
        ) from error
    limits.check_rate(path, rate_hz)
    channels = tuple(map(FileChannel, names))
    stored = Stored(path, channels, rate_hz, len(trials[0]), from_array(trials[0]))
    is_long = len(trials) == 1 and len(trials[0]) > LONGEST_EPOCH_S * rate_hz
    if options.layout == "continuous" or (is_long and not options.layout):
        return replace(stored, rows=sum(map(len, trials)), read=from_array(np.concatenate(trials)))
    codes, warnings = _codes(path, structure.get("trialinfo"), len(trials), options)
    is_average = "trial" not in structure
    starts = [axis[0] if options.start_ms is None else options.start_ms / 1e3 for axis in axes]
    epochs = [
        Epoch(trial, float(start_s), "average" if is_average else code)
        for trial, start_s, code in zip(trials, starts, codes, strict=True)
    ]
    return joined(replace(stored, warnings=warnings, event_column_used=True), epochs, is_average)


def _trials(
    structure: dict[str, Any], channels: int
) -> tuple[list[NDArray[np.float64]], list[NDArray[np.float64]]]:
    """Each as (samples, channels), and its times. Loading has dropped all axes of length 1."""
    data, times = structure["trial" if "trial" in structure else "avg"], structure["time"]
    if isinstance(times, list):
        axes = [np.asarray(each, float).ravel() for each in times]
        pairs = zip(data, axes, strict=True)
        return [np.asarray(t, float).reshape(channels, len(a)).T for t, a in pairs], axes
    axis = np.asarray(times, float).ravel()
    trials = np.asarray(data, float).reshape(-1, channels, len(axis)).swapaxes(1, 2)
    return list(trials), [axis] * len(trials)


def _codes(
    path: Path, info: Any, count: int, options: ReadOptions
) -> tuple[list[str], tuple[str, ...]]:
    """From a column of trialinfo: the first that does not merely number the trials."""
    if not (isinstance(info, np.ndarray) and info.dtype.kind in "fiu" and info.size % count == 0):
        said = f"The trialinfo of {path.name} is no matrix of numbers, so all trials were pooled."
        return ["sweep"] * count, () if info is None or np.size(info) == 0 else (said,)
    columns = info.reshape(count, -1).T
    repeating = [n for n, each in enumerate(columns, 1) if 2 * len(np.unique(each)) <= count]
    chosen = options.event_column or str(next(iter(repeating), 0))
    if not chosen.isdigit() or int(chosen) > len(columns):
        raise InputError(f"Give --event-column a column of trialinfo, from 1 to {len(columns)}.")
    if not int(chosen):
        return ["sweep"] * count, (Assumed("No column of trialinfo repeats.", "--event-column"),)
    said = f"The conditions come from column {chosen} of trialinfo."
    codes = [code_of(float(value)) or "sweep" for value in columns[int(chosen) - 1]]
    return codes, (Assumed(said, "--event-column", quiet=len(repeating) < 2),)
