"""What the channels of somebody else's stream are, and their size in volts."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.channels import kind_of, unique_names
from daq.files.units import volts_per
from daq.lsl import Channel
from daq.stream import VOLTAGE_KINDS, Block, Gap, Kind

# A second of scalp EEG swings by far more than the first figure, and far less than the second.
_BELIEVABLE_VOLTS = (5e-9, 1.0)


def names_and_kinds(channels: Sequence[Channel]) -> tuple[tuple[str, ...], tuple[Kind, ...]]:
    names = unique_names([" ".join(channel.label.split()) for channel in channels])
    kinds = (
        kind_of(channel.label or name, channel.type)
        for name, channel in zip(names, channels, strict=True)
    )
    return names, tuple(kinds)


def _stated_volts(unit: str) -> float | None:
    """mne-lsl gives a unit as its power of ten."""
    if re.fullmatch(r"-?\d{1,2}", unit):
        return 10.0 ** int(unit)
    return volts_per(unit.strip("[]()"))


class Scale:
    """Factors to volts. The first samples that vary show whether the stated unit can be true."""

    def __init__(self, channels: Sequence[Channel], kinds: Sequence[Kind], unit: str | None):
        """`unit` is the user's, and overrules the stream."""
        if unit is not None and volts_per(unit) is None:
            raise InputError(f"'{unit}' is not a unit of voltage. Give V, mV, uV or nV.")
        stated = np.array([_stated_volts(unit or c.unit) or np.nan for c in channels])
        self._is_voltage = np.array([kind in VOLTAGE_KINDS for kind in kinds])
        self._is_eeg = np.array([kind == "eeg" for kind in kinds])
        unstated = self._is_voltage & np.isnan(stated)
        self._factors = np.where(self._is_voltage, np.nan_to_num(stated, nan=1e-6), 1.0)
        self._is_settled = unit is not None
        self.warnings: tuple[str, ...] = ()
        if (unstated & self._is_eeg).any():
            said = channels[int((unstated & self._is_eeg).argmax())].unit
            what = f"gives its unit as '{said}', which is no voltage" if said else "gives no unit"
            self._warn(f"The stream {what}, so microvolts were assumed.")

    def to_volts(self, data: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._is_settled and len(data):
            self._check(data)
        return data * self._factors

    def in_volts(self, items: list[Block | Gap]) -> list[Block | Gap]:
        return [
            Block(item.start, self.to_volts(item.data)) if isinstance(item, Block) else item
            for item in items
        ]

    def _check(self, data: NDArray[np.float64]) -> None:
        swings = ((np.fmax.reduce(data) - np.fmin.reduce(data)) * self._factors)[self._is_eeg]
        swings = swings[np.isfinite(swings) & (swings > 0)]
        if not len(swings):
            return
        self._is_settled = True
        if _BELIEVABLE_VOLTS[0] * 1e-6 < swings.max() < _BELIEVABLE_VOLTS[0]:
            self._factors[self._is_voltage] = 1.0
            self._warn("The stream's values are too small for microvolts and were taken as volts.")
        elif swings.min() > _BELIEVABLE_VOLTS[1]:
            self._factors[self._is_voltage] = 1e-6
            self._warn("The stream's values are too large for volts and were taken as microvolts.")

    def _warn(self, finding: str) -> None:
        self.warnings = (f"{finding} If that is wrong, set device.unit.",)
