"""EEGLAB data sets, continuous or in epochs, with their samples inside or in an .fdt file."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.code_spelling import code_of
from daq.errors import InputError
from daq.files import limits
from daq.files.binary import companion, multiplexed, vectorized
from daq.files.gaps import annotated_gap
from daq.files.mat_file import load_variables, records, scalar
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Read, Stored, from_array
from daq.files.text import file_size
from daq.stream import NEXT_EPOCH, Event, Gap, exact_sample

_REJECTIONS = re.compile("(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")
_FLOAT32 = np.dtype("<f4")
# How far the nose's direction is turned from +X, which is EEGLAB's usual one.
_NOSE_TURNS = {"+X": 1, "+Y": 1j, "-X": -1, "-Y": -1j}


def read(path: Path, options: ReadOptions) -> Stored:
    dataset = find_dataset(load_variables(path))
    if dataset is None:
        raise InputError(
            f"{path.name} holds no single EEGLAB data set. Save one with EEGLAB's pop_saveset."
        )
    return from_dataset(path, dataset)


def find_dataset(variables: dict[str, Any]) -> dict[str, Any] | None:
    """EEGLAB saves either one struct or, since 2021, its fields as variables."""
    dataset = variables.get("EEG", variables)
    if (
        isinstance(dataset, dict)
        and "data" in dataset
        and scalar(dataset.get("nbchan")) is not None
    ):
        return dataset
    return None


def from_dataset(path: Path, dataset: dict[str, Any]) -> Stored:
    count, length, trials = (int(scalar(dataset.get(n)) or 0) for n in ("nbchan", "pnts", "trials"))
    trials = max(trials, 1)
    limits.check_channels(path, count)
    limits.check_samples(path, length * trials)
    rows, read_rows, warnings = _samples(path, dataset["data"], (count, length, trials))
    places = records(dataset.get("chanlocs")) or [{}] * count
    if len(places) != count:
        raise InputError(
            f"{path.name} has {count} channels but {len(places)} channel locations. "
            "Run eeg_checkset on it in EEGLAB and save it again."
        )
    names = [_text(place.get("labels")) or f"Ch{n}" for n, place in enumerate(places, start=1)]
    rate_hz = scalar(dataset.get("srate"))
    table = records(dataset.get("event"))
    events, gaps = _events(table)
    if untimed := len(table) - len(events) - len(gaps):
        warnings.append(f"Events of {path.name} that have no latency were left out: {untimed:,}.")
    if trials > 1:
        gaps += [Gap(start, 0, NEXT_EPOCH) for start in range(length, rows, length)]
        zero = round(-(scalar(dataset.get("xmin")) or 0) * (rate_hz or 0))
        # An epoch lists its neighbours' events too. Its own lies at time zero.
        events = [replace(event, sample=round(event.sample)) for event in events]
        own = [event for event in events if abs(event.sample % length - zero) <= 1]
        events = own or events or [Event(start + zero, "epoch") for start in range(0, rows, length)]
        if flagged := _flagged(dataset.get("reject"), trials):
            events = [event for event in events if event.sample // length not in flagged]
            warnings.append(f"{len(flagged)} epochs that {path.name} flags as bad were left out.")
    reference = _text(dataset.get("ref"))
    return Stored(
        path,
        tuple(
            FileChannel(name, "µV", _text(place.get("type")))
            for name, place in zip(names, places, strict=True)
        ),
        rate_hz,
        rows,
        read_rows,
        events=tuple(events),
        gaps=tuple(gaps),
        reference=None if reference in ("", "common") else reference,
        positions=_positions(names, places, dataset.get("chaninfo")),
        warnings=tuple(warnings),
    )


def _flagged(reject: Any, trials: int) -> set[int]:
    """The epochs that any of EEGLAB's tests, or its user, has marked for rejection."""
    marks = reject.items() if isinstance(reject, dict) else ()
    tests = (np.ravel(each) for name, each in marks if _REJECTIONS.fullmatch(name))
    return {int(at) for each in tests if len(each) == trials for at in np.flatnonzero(each)}


def _text(value: Any) -> str:
    if isinstance(value, list) and len(value) == 1:  # A cell array.
        return _text(value[0])
    if isinstance(value, str):
        return value.strip()
    number = scalar(value)
    return "" if number is None else code_of(number)


def _samples(path: Path, data: Any, shape: tuple[int, int, int]) -> tuple[int, Read, list[str]]:
    count, claimed = shape[0], shape[1] * shape[2]
    if not isinstance(data, str):
        array = np.asarray(data)
        if array.dtype.kind not in "fiu" or array.squeeze().shape != tuple(
            n for n in shape if n > 1
        ):
            raise InputError(
                f"{path.name} claims {count} channels of {claimed:,} samples, but its data have "
                f"the shape {array.shape}. Run eeg_checkset on it in EEGLAB and save it again."
            )
        return claimed, from_array(array.reshape(count, claimed, order="F").T), []
    file = companion(path, data, ".fdt")
    if file is None:
        raise InputError(
            f"The samples of {path.name} are missing: there is no {data} beside it. "
            "Keep the two files together."
        )
    size = file_size(file)
    rows = size // (count * _FLOAT32.itemsize)
    old_layout = file.suffix.lower() == ".dat"
    if rows > claimed or (old_layout and rows < claimed):
        raise InputError(
            f"{file.name} has {size:,} bytes, which are not the {count} channels of {claimed:,} "
            f"samples that {path.name} claims. Check that the two belong together."
        )
    if old_layout:
        return rows, vectorized(file, _FLOAT32, (count, rows)), []
    cut_off = f"{file.name} is cut off: it has {rows:,} of {claimed:,} samples."
    return rows, multiplexed(file, _FLOAT32, count), [cut_off] if rows < claimed else []


def _events(table: list[dict[str, Any]]) -> tuple[list[Event], list[Gap]]:
    events, gaps = [], []
    for record in table:
        latency, code = scalar(record.get("latency")), _text(record.get("type")) or "event"
        if latency is None:
            continue
        # Latencies count from 1. A boundary lies between two samples; with numeric types it is -99.
        if code.casefold() in ("boundary", "-99"):
            gaps.append(Gap(math.ceil(latency - 1), 0, "boundary"))
            continue
        sample, count = exact_sample(latency - 1), round(scalar(record.get("duration")) or 0)
        if gap := annotated_gap(code, round(sample), count):
            gaps.append(gap)
        else:
            events.append(Event(sample, code, count))
    return events, gaps


def _positions(
    names: list[str], places: list[dict[str, Any]], chaninfo: Any
) -> dict[str, tuple[float, float, float]]:
    nose = _text(chaninfo.get("nosedir")) if isinstance(chaninfo, dict) else ""
    found = {}
    for name, place in zip(names, places, strict=True):
        x, y, z = (scalar(place.get(axis)) for axis in "XYZ")
        if x is not None and y is not None and z is not None and (x or y or z):
            level = complex(x, y) / _NOSE_TURNS.get(nose.upper(), 1) * 1j
            found[name] = (level.real, level.imag, z)
    if not found:
        return {}
    # EEGLAB states no unit. The power of ten that makes a head of it is the one.
    radius = float(np.median(np.linalg.norm(list(found.values()), axis=1)))
    scale = 10.0 ** round(math.log10(0.095 / radius))
    return {name: (x * scale, y * scale, z * scale) for name, (x, y, z) in found.items()}
