"""From stored numbers to volts, with a check that the result could be EEG."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.stored import COUNTS, Stored
from daq.files.units import volts_per
from daq.stream import VOLTAGE_KINDS, Kind

# Within a second, scalp EEG swings by 5 to 2,000 µV whatever its offset. Numbers without a unit
# that swing less than the first figure can only be volts; up to the second they may be millivolts.
_SURELY_VOLTS = 2e-3
_SURELY_MICROVOLTS = 0.5
# A unit that the file states is believed unless every channel is outside these swings, in volts.
_LEAST_BELIEVABLE = 5e-9
_MOST_BELIEVABLE = 1.0
_SUSPICIOUSLY_LARGE = 0.02
_PROBES = 9
# Fewer whole numbers are no recording of a converter.
_FEWEST_COUNTS = 32


def find_scales(
    stored: Stored, kinds: Sequence[Kind], rate_hz: float, unit: str | None
) -> tuple[NDArray[np.float64], list[str]]:
    """The factor for each channel, and warnings. `unit` is the user's, and overrules the file."""
    gains = np.array([channel.gain for channel in stored.channels])
    voltage = np.array([kind in VOLTAGE_KINDS for kind in kinds])
    if unit is not None:
        times, plain = re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d+)?)?(.*)", unit, re.DOTALL).groups()  # type: ignore[union-attr]
        if not 0 < (factor := float(times or 1) * (volts_per(plain) or 0)) < np.inf:
            raise InputError(
                f"'{unit}' is not a unit of voltage. Give --unit V, mV, uV or nV, or what one "
                "count is worth, as in 0.1uV."
            )
        return gains * np.where(voltage, factor, 1.0), []

    factors = np.array([volts_per(channel.unit) or np.nan for channel in stored.channels])
    pieces = _probes(stored, rate_hz) * gains
    swings = _swings(pieces)
    live = np.array([kind == "eeg" for kind in kinds]) & (swings > 0)
    unstated = voltage & np.isnan(factors)
    warnings = _check_stated(stored, (swings * factors)[live & ~unstated])
    if unstated.any():
        telling = unstated & (live if (live & unstated).any() else swings > 0)
        _refuse_counts(stored, pieces[..., telling], swings[telling])
        factors[unstated], assumed = _assume(stored, swings[telling])
        warnings.append(Assumed(assumed, "--unit"))
    return gains * np.where(voltage, factors, 1.0), warnings


def _probes(stored: Stored, rate_hz: float) -> NDArray[np.float64]:
    """A second from here and there, shaped (probes, samples, channels)."""
    length = min(stored.rows, int(np.clip(rate_hz, 16, 2000 if rate_hz < 8000 else 50_000)))
    starts = np.unique(np.linspace(0, stored.rows - length, _PROBES).astype(int)).tolist()
    pieces = np.array([stored.read(start, start + length) for start in starts])
    pieces[~np.isfinite(pieces)] = np.nan
    return pieces


def _swings(pieces: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each channel's typical range within a second; 0 where it is flat."""
    ranges = np.fmax.reduce(pieces, axis=1) - np.fmin.reduce(pieces, axis=1)
    moving = [column[column > 0] for column in np.transpose(ranges)]
    return np.array([np.median(column) if len(column) else 0.0 for column in moving])


def _check_stated(stored: Stored, swings_volts: NDArray[np.float64]) -> list[str]:
    if not len(swings_volts):
        return []
    typical = float(np.median(swings_volts))
    found = f"In the unit that {stored.path.name} states, its EEG swings by"
    if swings_volts.max() < _LEAST_BELIEVABLE:
        raise InputError(
            f"{found} only {typical * 1e6:.2g} µV: these look like volts labelled as microvolts. "
            "Give the true unit, as in --unit V."
        )
    if swings_volts.min() > _MOST_BELIEVABLE:
        raise InputError(
            f"{found} {typical:.3g} V: these look like microvolts labelled as volts. "
            "Give the true unit, as in --unit uV."
        )
    if swings_volts.min() > _SUSPICIOUSLY_LARGE or swings_volts.max() < 2e-7:
        return [f"{found} {typical * 1e6:.3g} µV. If the unit is wrong, give it with --unit."]
    return []


def _refuse_counts(
    stored: Stored, pieces: NDArray[np.float64], swings: NDArray[np.float64]
) -> None:
    """Counts have any size, so nothing tells what they are worth."""
    are_whole = pieces.size >= _FEWEST_COUNTS and not (pieces % 1 > 0).any()
    if are_whole or stored.channels[0].unit == COUNTS:
        swing = f", which swing by {np.median(swings):.3g} within a second" if len(swings) else ""
        raise InputError(
            f"{stored.path.name} states no unit and holds a converter's counts{swing}. Give what "
            "one is worth at the electrodes, as in --unit 0.1uV, or --unit uV if they are "
            "microvolts. Amplitudes and the limits for artefacts depend on it."
        )


def _assume(stored: Stored, swings: NDArray[np.float64]) -> tuple[float, str]:
    typical = float(np.median(swings)) if len(swings) else _SURELY_MICROVOLTS
    found = f"{stored.path.name} states no unit, and its values swing by {typical:.3g}"
    if typical < _SURELY_VOLTS:
        return 1.0, f"{found}, so they were taken as volts. If that is wrong, give --unit."
    if typical < _SURELY_MICROVOLTS:
        raise InputError(
            f"{found}, too little for EEG in microvolts. Say which unit it is: --unit mV, "
            "--unit V or --unit uV."
        )
    if typical * 1e-6 > _SUSPICIOUSLY_LARGE:
        raise InputError(
            f"{found}, too much for EEG in microvolts. Say which unit it is, as in --unit nV, or "
            "what one count is worth, as in --unit 0.1uV."
        )
    return 1e-6, f"{stored.path.name} states no unit; microvolts were assumed (see --unit)."
