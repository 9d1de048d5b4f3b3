"""What each channel of a file is, by its type, its name and its values."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq.files.assumed import Assumed
from daq.files.channels import find_channel, is_electrode, kind_of
from daq.files.dialect import folded
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored
from daq.files.units import volts_per
from daq.stream import VOLTAGE_KINDS, Kind

_NO_UNITS = ("", "na", "none", "unknown")
_PROBES, _PROBE_ROWS, _FEWEST_ROWS = 3, 2048, 32
#: A headset's motion sensors move by less than any electrode's noise, among few values.
_QUIETEST_UV, _FEW_LEVELS = 0.2, 200
_OPTION = "--channel-kind"
_TITLES = {"eog": "EOG", "photodiode": "a photodiode", "trigger": "a trigger", "misc": "no EEG"}


def declared_kinds(channels: Sequence[FileChannel], labels: Sequence[str]) -> list[Kind]:
    """Beside channels in volts, one in another unit is not EEG, whatever its name."""
    any_volts = any(volts_per(channel.unit) for channel in channels)
    kinds: list[Kind] = []
    for channel, label in zip(channels, labels, strict=True):
        kind = channel.kind or kind_of(label, channel.declared_type)
        other_unit = folded(channel.unit) not in _NO_UNITS and not volts_per(channel.unit)
        kinds.append("misc" if kind in VOLTAGE_KINDS and any_volts and other_unit else kind)
    return kinds


def decide_kinds(
    stored: Stored, labels: Sequence[str], names: Sequence[str], options: ReadOptions
) -> tuple[list[Kind], list[str]]:
    """The kinds, and what was decided. The user's word goes before all else."""
    kinds, said = declared_kinds(stored.channels, labels), list[str]()
    given = {find_channel(names, name): kind for name, kind in options.kinds}
    is_open = [at not in given and not c.kind for at, c in enumerate(stored.channels)]
    for kind, title in _TITLES.items():
        if listed := [n for at, n in enumerate(names) if kinds[at] == kind and is_open[at]]:
            by_name = f"Taken as {title}, by name, type or unit: {', '.join(listed)}."
            said.append(Assumed(by_name, _OPTION, quiet=True))
    kinds = [given.get(at, kind) for at, kind in enumerate(kinds)]
    eeg = [at for at, kind in enumerate(kinds) if kind == "eeg"]
    doubted = [at for at in eeg if is_open[at] and not is_electrode(labels[at])]
    if doubted and len(eeg) > 1 and stored.rows >= _FEWEST_ROWS:
        signs = _signs(stored, eeg, doubted)
        for at, sign in signs.items() if len(signs) < len(eeg) else ():
            kinds[at] = "misc"
            remedy = ", or --event-column if it holds events" if sign in (_HELD, _EMPTY) else ""
            by_values = f"'{names[at]}' {sign}, so it was not taken as EEG (see {_OPTION}{remedy})."
            said.append(Assumed(by_values, _OPTION))
    return kinds, said


_HELD, _EMPTY = "holds a few values or changes seldom", "is nearly all empty"


def _signs(stored: Stored, eeg: Sequence[int], doubted: Sequence[int]) -> dict[int, str]:
    """Why each that is none is no electrode. The others show how one looks in this file."""
    length = min(stored.rows, _PROBE_ROWS)
    starts = np.unique(np.linspace(0, stored.rows - length, _PROBES).astype(int)).tolist()
    values = np.stack([stored.read(start, start + length) for start in starts])
    values[~np.isfinite(values)] = np.nan
    strides = np.diff(values, axis=1)
    moving = np.mean(np.abs(strides) > 0, axis=(0, 1))
    counting = {at for at in doubted if _counts(strides[..., at])}
    named = [at for at in eeg if at not in doubted]
    sound = named or [at for at in eeg if at not in counting]
    lively = float(moving[sound].max(initial=0))
    has_unit = [volts_per(channel.unit) is not None for channel in stored.channels]
    is_whole = ~np.any(values % 1 > 0, axis=(0, 1))
    levels = {at: len(np.unique(values[..., at])) for at in (*doubted, *sound[:8])}
    steps = np.mean(np.nan_to_num(np.abs(strides)), axis=(0, 1))
    least_step = min(np.median(steps[sound or eeg]) / 10, _QUIETEST_UV)
    signs = {}
    for at in doubted:
        if at in counting:
            signs[at] = "counts up"
        elif np.isnan(values[..., at]).mean() > 0.9:
            signs[at] = _EMPTY
        elif not moving[at]:
            signs |= {at: "is constant"} if lively and not has_unit[at] else {}
        elif (moving[at] < lively / 4 and lively > 0.3) or levels[at] <= 4 < max(
            levels.values()
        ) / 8:
            signs[at] = _HELD
        elif not has_unit[at] and steps[at] < least_step and levels[at] < _FEW_LEVELS:
            signs[at] = "is far quieter than an electrode"
        elif not has_unit[at] and any(has_unit[each] for each in eeg):
            signs[at] = "has no unit, unlike the EEG"
        elif is_whole[at] and not has_unit[at] and not is_whole[named or [at]].any():
            signs[at] = "holds whole numbers, unlike the EEG"
    return signs


def _counts(strides: NDArray[np.float64]) -> bool:
    """By one step, starting again or not; or by any steps, if it never falls."""
    moves = strides[np.abs(strides) > 0]
    if len(moves) < strides.size / 2:
        return False
    step = np.median(moves)
    return bool(np.mean(np.abs(moves - step) < 0.02 * abs(step)) > 0.7 or (moves > 0).all())
