"""One trace for each sector of a map, from all its electrodes, and two eyes' traces compared."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.multifocal import KNOTS_S, expected, whitener

Array = NDArray[np.float64]

#: A trace has these times, and no wave above this frequency.
TIMES_S: Array = np.linspace(KNOTS_S[0], KNOTS_S[-1], 49, dtype=np.float64)
_HIGHEST_HZ = 32
#: Most of a response lies about this frequency.
_USUAL_HZ = 16
#: The best electrode is that with the largest response at these times.
_INSIDE = (TIMES_S > 0.04) & (TIMES_S < 0.2)
_OVER_NOISE = 3.0
_SHIFTS_S = np.arange(-240, 241) / 4000
_PADDED = 4 * len(TIMES_S)
_HZ = fft.rfftfreq(_PADDED, TIMES_S[1] - TIMES_S[0])
_TAPER = np.hanning(len(TIMES_S) + 1)[1:-1] ** 0.5


class SectorTraces(NamedTuple):
    #: (runs, sectors, times)
    volts: Array
    #: (runs, sectors, as many samples of that sector's noise, times)
    noise: Array
    #: For each sector, the electrode whose height and sign its trace has.
    electrodes: NDArray[np.intp]


def combined(runs: Array) -> SectorTraces:
    """From several of `SectorSums.waves`, which all get the same weights.

    A trace is the response at the sector's best electrode, with as much of the noise taken out as
    the other electrodes show.
    """
    waves, noise = runs[:, 0], runs[:, 1]
    samples, reading = np.concatenate(noise), _smoothing()
    in_space = whitener(_covariance(np.diff(samples, axis=1)))
    in_time = whitener(_covariance((samples @ in_space).mT))
    white = in_time @ waves @ in_space
    (of_waves, shapes), (of_fields, fields), _ = expected(np.concatenate(white))
    # Each sector's field is sought only among those that the map has in common.
    fields = fields * np.sqrt(of_fields)
    seen = np.hstack((shapes * np.sqrt(of_waves)).T @ white @ fields)
    directions = np.linalg.qr(fields @ np.linalg.svd(seen)[2].mT).Q
    # Beyond its strongest, a field counts as far as it stands out of the noise.
    powers = np.mean((white @ directions) ** 2, axis=(0, 2))
    gains = 1 - _OVER_NOISE / powers.clip(_OVER_NOISE)
    gains[:, 0] = 1
    cleaning = in_space @ (directions * gains[:, None]) @ directions.mT @ np.linalg.pinv(in_space)
    best = ((waves @ cleaning).mT @ reading[:, _INSIDE]).std(axis=3).sum(axis=0).argmax(axis=1)
    weights = cleaning[np.arange(len(best)), :, best]
    return SectorTraces(
        np.einsum("rskc,sc->rsk", waves, weights) @ reading,
        np.einsum("rnkc,sc->rsnk", noise, weights) @ reading,
        best,
    )


def _covariance(values: Array) -> Array:
    rows = values.reshape(-1, values.shape[-1])
    return rows.T @ rows / len(rows)


def _smoothing() -> Array:
    """From the knots to a trace's times, without what is faster than a response."""
    step_s, count = KNOTS_S[1] - KNOTS_S[0], len(KNOTS_S)
    hz = np.arange(count) / (2 * count * step_s)
    waves = np.cos(2 * np.pi * np.outer(hz, TIMES_S - KNOTS_S[0] + step_s / 2))
    gains = np.where(hz > 0, 2, 1) / (1 + (hz / _HIGHEST_HZ) ** 8)
    return fft.dct(np.eye(count), norm="forward") * gains @ waves


def signal_to_noise(trace: Array, noise: Array) -> float:
    """The RMS of a trace over that of samples of its noise, once both are weighted."""
    own, errors = (np.mean(np.abs(each) ** 2) for each in _weighted(trace, noise))
    return float(np.sqrt(own / (errors + 1e-60)))


def _weighted(traces: Array, noise: Array) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Their spectra, with most weight where a response is large and this noise small."""
    # Slopes leave out the slow waves, which would leak into all frequencies.
    spectra, errors = (fft.rfft(np.diff(each) * _TAPER, _PADDED) for each in (traces, noise))
    gains = (_HZ <= _HIGHEST_HZ) * _HZ / (1 + (_HZ / _USUAL_HZ) ** 3)
    gains /= np.sqrt(np.mean(np.abs(errors.reshape(-1, len(_HZ))) ** 2, axis=0) + 1e-40)
    return spectra * gains, errors * gains


class Measured(NamedTuple):
    value: float
    error: float


def ratio_and_delay(traces: Array, noise: Array, may_shift: bool) -> tuple[Measured, Measured]:
    """The second of two traces against the first, from samples of the noise of each.

    The ratio of their sizes is given as its arctangent, whose error is alike at any ratio. The
    delay is in seconds. Without a response in each, a shift could only match noise.
    """
    spectra, errors = _weighted(traces, noise)
    # Row 0 has the traces as they are, and the others have them with more noise.
    first, second = spectra[:, None] + np.pad(errors, ((0, 0), (1, 0), (0, 0)))
    shifts_s = _SHIFTS_S if may_shift else np.zeros(1)
    turns = np.exp(2j * np.pi * np.outer(_HZ, shifts_s))
    best = (second * first.conj() @ turns).real.argmax(axis=1)
    second = second * turns[:, best].T
    # Each size is along the waveform that the two have in common, less its own noise's part in it.
    own_noise = np.mean(np.sum(np.abs(errors) ** 2, axis=2), axis=1, keepdims=True)
    sizes = (np.array([first, second]) @ (first[0] + second[0]).conj()).real - own_noise
    angles = np.pi / 4 + np.arctan2(sizes[1] - sizes[0], sizes[1] + sizes[0])
    return _measured(angles), _measured(shifts_s[best])


def _measured(values: Array) -> Measured:
    return Measured(float(values[0]), float(np.sqrt(np.mean((values[1:] - values[0]) ** 2))))
