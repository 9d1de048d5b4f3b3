"""What the last few seconds say about each electrode, and about the gain."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.drift import CausalFilter

Quality = Literal["good", "flat", "clipping", "hum", "drifting"]

_FLAT = 0.2e-6
_HUM = 15e-6
_DRIFT_PER_S = 30e-6
# The share of the range that the signal should fill, leaving the rest for drift and blinks.
_AIM = 0.6


def rate_electrodes(
    raw: NDArray[np.float64], rate_hz: float, rails: tuple[float, float] | None
) -> list[Quality]:
    """One word for each column of a few seconds of unfiltered volts."""
    raw = np.nan_to_num(raw, posinf=0, neginf=0)
    times = np.arange(len(raw)) / rate_hz
    third = len(raw) // 3
    # Medians, so that a blink is no drift.
    drift = (np.median(raw[-third:], axis=0) - np.median(raw[:third], axis=0)) / times[-third]
    faults: dict[Quality, NDArray[np.bool_]] = {
        "clipping": _share_of_range(raw, rails).max(axis=0) > 0.9999,
        "flat": np.ptp(raw[-third:], axis=0) <= _FLAT,
        "hum": _hum(raw, rate_hz) > _HUM,
        "drifting": np.abs(drift) > _DRIFT_PER_S,
    }
    return [
        next((word for word, found in faults.items() if found[column]), "good")
        for column in range(raw.shape[1])
    ]


def range_used(raw: NDArray[np.float64], rails: tuple[float, float]) -> NDArray[np.float64]:
    """The share of the converter's range that each channel fills, but for its rarest swings."""
    return np.quantile(_share_of_range(np.nan_to_num(raw, posinf=0, neginf=0), rails), 0.99, axis=0)


def suggest_gain(used: NDArray[np.float64], gain: float, gains: Sequence[float]) -> float:
    """The highest gain that leaves room for most channels. One wild electrode does not count."""
    typical = float(np.quantile(used, 0.75, method="lower"))
    # A gain that still works is kept, so that the advice does not flip with every blink.
    fitting = [g for g in gains if typical * g / gain <= (0.85 if g == gain else _AIM)]
    return max(fitting, default=min(gains))


def drift_spectra(
    trace: NDArray[np.float64], rate_hz: float, highpass_hz: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Frequencies, and the amplitude density in V/√Hz without and with drift removal."""
    column = np.nan_to_num(trace, posinf=0, neginf=0)[:, None]
    both = np.hstack([column, CausalFilter(1, rate_hz, highpass_hz, None).filter(column)])
    length = min(len(trace), round(8 * rate_hz))
    # Welch's method, with pieces that overlap by half.
    pieces = np.lib.stride_tricks.sliding_window_view(both, length, axis=0)[:: -(length // 2)]
    taper = np.hanning(length)
    spectra = np.fft.rfft((pieces - pieces.mean(axis=2, keepdims=True)) * taper)[..., 1:]
    raw, filtered = np.sqrt(2 * np.mean(np.abs(spectra) ** 2, axis=0) / (rate_hz * taper @ taper))
    return np.fft.rfftfreq(length, 1 / rate_hz)[1:].astype(float), raw, filtered


def _share_of_range(
    raw: NDArray[np.float64], rails: tuple[float, float] | None
) -> NDArray[np.float64]:
    if not rails:
        return np.zeros_like(raw)
    return np.abs(raw - np.mean(rails)) / (np.ptp(rails) / 2)


def _hum(raw: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """The amplitude at 50 or 60 Hz, second by second, since the mains wander."""
    length = min(len(raw), round(rate_hz))
    seconds = raw[: len(raw) // length * length].reshape(-1, length, raw.shape[1])
    taper = np.hanning(length)
    waves = np.exp(2j * np.pi * np.outer((50, 60), np.arange(length) / rate_hz)) * taper
    seconds = seconds - seconds.mean(axis=1, keepdims=True)
    return np.median(np.abs(waves @ seconds), axis=0).max(axis=0) * 2 / taper.sum()
