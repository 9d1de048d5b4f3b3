"""MATLAB files: a matrix of samples, with whatever lies beside it under a usual name."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.files import eeglab, fieldtrip, limits
from daq.files.column import Column, label_columns, role_of
from daq.files.columns import from_columns
from daq.files.dialect import folded
from daq.files.mat_file import load_variables, scalar
from daq.files.options import ReadOptions
from daq.files.stored import Stored

_DATA = ("data", "eeg", "eegdata", "x", "signal", "signals", "samples", "raw")
_RATES = ("fs", "srate", "sfreq", "fsample", "rate", "ratehz", "samplerate", "samplingrate", "sr")
_RATES_TOO = ("samplingfrequency", "samplingfreq")
_NAMES = ("channels", "channelnames", "chnames", "channames", "labels", "label", "channellabels")
_EVENTS = re.compile("event|marker|mrk|trig|onset", re.IGNORECASE)
_FEWEST_SAMPLES = 16


def read(path: Path, options: ReadOptions) -> Stored:
    loaded = load_variables(path)
    if options.stream is None and (dataset := eeglab.find_dataset(loaded)):
        return eeglab.from_dataset(path, dataset)
    if structure := fieldtrip.find_structure(path, loaded, options.stream):
        return fieldtrip.from_structure(path, structure, options)
    variables = dict(_flattened(loaded))
    name = _choose_matrix(path, variables, options.stream)
    prefix = name.removesuffix(_last_part(name))
    beside = {
        folded(_last_part(other)): value
        for other, value in variables.items()
        if other != name and other.removesuffix(_last_part(other)) in ("", prefix)
    }
    stated = next(filter(None, (_strings(beside.get(key)) for key in _NAMES)), None)
    labels = list(options.channel_names or stated or ())
    matrix = _by_rows(path, name, variables[name], labels)
    vectors = {
        key: value
        for key, value in beside.items()
        if _is_numbers(value) and value.shape == (len(matrix),) and _is_companion(key, options)
    }
    empty = label_columns([*(labels or [""] * matrix.shape[1]), *vectors], options)
    unit = next(iter(_strings(beside.get("unit", beside.get("units")))), "")
    columns = [
        _filled(column, values, unit)
        for column, values in zip(empty, [*matrix.T, *vectors.values()], strict=True)
    ]
    rate_hz = next(filter(None, (scalar(beside.get(key)) for key in _RATES + _RATES_TOO)), None)
    stored = from_columns(path, columns, rate_hz, options)
    unread = [
        f"'{key}' in {path.name} was not read, since it does not have a value for each sample. "
        "Give a list of events as a table, with --events."
        for key in _event_lists(variables, (*vectors, *_NAMES))
        if not options.events
    ]
    return replace(stored, channel_names_used=True, warnings=(*stored.warnings, *unread))


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _last_part(name: str) -> str:
    return name.rpartition(".")[2]


def _event_lists(variables: dict[str, Any], used: tuple[str, ...]) -> list[str]:
    """The variables and structs that are named like events. Their times could be in any unit."""
    found = []
    for name in variables:
        named = [p for p in name.split(".") if role_of(p) == "marker" or _EVENTS.match(p)]
        if named and folded(_last_part(name)) not in used:
            found.append(named[0])
    return list(dict.fromkeys(found))


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiub"


def _is_companion(name: str, options: ReadOptions) -> bool:
    """Whether a vector of this name times or marks the samples."""
    is_chosen = options.event_column is not None and folded(options.event_column) == folded(name)
    return is_chosen or role_of(name) in ("time", "marker") or folded(name).startswith("trig")


def _choose_matrix(path: Path, variables: dict[str, Any], wanted: str | None) -> str:
    arrays = {
        name: value
        for name, value in variables.items()
        if _is_numbers(value) and value.size >= _FEWEST_SAMPLES
    }
    if not arrays:
        raise InputError(f"{path.name} has no array of samples. Save channels × samples in it.")
    if wanted is not None:
        fitting = [name for name in arrays if wanted in (name, _last_part(name))]
    else:
        signals = [name for name in arrays if not _is_companion(_last_part(name), ReadOptions())]
        usual = [name for name in signals if folded(_last_part(name)) in _DATA]
        largest = max((arrays[name].size for name in signals), default=0)
        fitting = usual or [name for name in signals if arrays[name].size > largest / 10]
    if len(fitting) == 1:
        return fitting[0]
    listed = ", ".join(
        f"{n} ({' × '.join(map(str, a.shape))})" for n, a in list(arrays.items())[:20]
    )
    raise InputError(
        f"Say which array of {path.name} holds the samples, with --variable. It has: {listed}."
    )


def _strings(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value.strip()]
    if isinstance(value, list | np.ndarray) and np.ndim(np.array(value, dtype=object)) == 1:
        return [item.strip() for item in value] if all(isinstance(v, str) for v in value) else []
    return []


def _by_rows(path: Path, name: str, array: np.ndarray, labels: list[str]) -> np.ndarray:
    """The array as (samples, channels). A recording has more of the first."""
    if array.ndim > 2:
        raise InputError(
            f"'{name}' in {path.name} has {array.ndim} dimensions of unknown meaning. "
            "Save it as channels × samples, or as an EEGLAB data set."
        )
    matrix = array.reshape(len(array), -1)
    fits = [candidate for candidate in (matrix, matrix.T) if candidate.shape[1] == len(labels)]
    if labels and not fits:
        raise InputError(
            f"There are {len(labels)} channel names for '{name}' in {path.name}, which is "
            f"{matrix.shape[0]} × {matrix.shape[1]}. Give one for each with --channel-names."
        )
    matrix = max(fits or (matrix, matrix.T), key=len)
    limits.check_channels(path, matrix.shape[1])
    return matrix


def _filled(column: Column, values: np.ndarray, unit: str) -> Column:
    stated = column.unit or (unit if column.role == "signal" else "")
    return replace(column, values=values.astype(np.float64, copy=False), unit=stated)
