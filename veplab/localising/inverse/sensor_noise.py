"""Finds out how much noise an average holds, from the best source at hand."""

from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from pydantic import FilePath

from analysis.electrodes import listed
from analysis.head_models.surface_files import reading
from analysis.inverse.noise import Whitener, correlation_length, noise_level, white, whitener
from daq.errors import InputError
from veplab.flags import Flag
from veplab.localising.average import Average
from veplab.localising.average_files import AnalysisOptions
from veplab.options import option
from veplab.results.names import COVARIANCE

# As shares of the signal. No head model is better than the first, so fitting closer makes ghosts.
_LEAST, _ASSUMED = 0.01, 0.05
_SHORTEST_BASELINE = 10


@dataclass(frozen=True)
class Noise:
    """`level` is in volts RMS on each channel of the average."""

    whitener: Whitener
    level: float
    origin: str
    warnings: tuple[Flag, ...] = ()


class NoiseChoice(AnalysisOptions):
    cov: FilePath | None = option(None, "--cov FILE", "The noise of single sweeps, as a -cov.fif.")


def find_noise(average: Average, rows: np.ndarray, signal: float, choice: NoiseChoice) -> Noise:
    """The noise on the average's `rows`. `signal` is the RMS of what is to be explained."""
    noise = _stated(average, rows, choice) or _measured(average, rows, signal)
    if noise is None:
        warning = Flag(
            "noise-assumed",
            "The noise is unknown: there are no sweeps, and no noise in a baseline. It was taken "
            f"as {_ASSUMED:.0%} of the signal, so the uncertainties are nominal. "
            "Give --noise-uv or --cov.",
        )
        return Noise(white(len(rows), _ASSUMED * signal), _ASSUMED * signal, "assumed", (warning,))
    least = _LEAST * signal
    if noise.level >= least:
        return noise
    warning = Flag(
        "noise-assumed",
        f"The noise of {noise.level * 1e6:.3g} µV was raised to {least * 1e6:.3g} µV, "
        f"{_LEAST:.0%} of the signal, because no head model is more exact than that.",
    )
    raised = Whitener(noise.whitener.matrix * noise.level / least)
    return replace(noise, whitener=raised, level=least, warnings=(*noise.warnings, warning))


def sweep_covariance(average: Average, rows: np.ndarray) -> np.ndarray | None:
    """The covariance of the noise on the average's `rows`, if a run has stored it."""
    if not (average.files and (average.files / COVARIANCE).is_file()):
        return None
    return _read_covariance(average.files / COVARIANCE, average, rows)


def _stated(average: Average, rows: np.ndarray, choice: NoiseChoice) -> Noise | None:
    if choice.cov and choice.noise_uv:
        raise InputError("--cov and --noise-uv both give the noise. Leave one out.")
    if choice.noise_uv is not None:
        level = max(choice.noise_uv * 1e-6, 1e-30)
        return Noise(white(len(rows), level), level, "--noise-uv")
    if choice.cov is not None:
        return _noise(_read_covariance(choice.cov, average, rows), "covariance file")
    return None


def _measured(average: Average, rows: np.ndarray, signal: float) -> Noise | None:
    """The first estimate that holds more than rounding errors."""
    estimates = []
    if (covariance := sweep_covariance(average, rows)) is not None:
        estimates.append((covariance, "sweeps", np.inf))
    if average.standard_error is not None:
        estimates.append((np.diag(average.standard_error[rows] ** 2), "standard error", np.inf))
    baseline = average.data[rows][:, average.times < 0]
    if baseline.shape[1] >= _SHORTEST_BASELINE:
        baseline = baseline - baseline.mean(axis=0)
        samples = baseline.shape[1] / correlation_length(baseline)
        estimates.append((baseline @ baseline.T / baseline.shape[1], "baseline", samples))
    return next((_noise(*some) for some in estimates if noise_level(some[0]) > 1e-4 * signal), None)


def _noise(covariance: np.ndarray, origin: str, samples: float = np.inf) -> Noise:
    rough = Flag(
        "noise-assumed",
        f"The baseline holds about {samples:.0f} independent samples, so the noise is known only "
        "roughly, and is probably larger. A run folder or --cov gives a better estimate.",
    )
    warnings = (rough,) if samples < 10 else ()
    return Noise(whitener(covariance, samples), noise_level(covariance), origin, warnings)


def _read_covariance(path: Path, average: Average, rows: np.ndarray) -> np.ndarray:
    with reading(path, "a -cov.fif file saved by MNE with --cov, or a level with --noise-uv"):
        stored = mne.read_cov(path)
    matrix = np.diag(stored.data) if stored["diag"] else stored.data
    index = {name: at for at, name in enumerate(stored.ch_names)}
    names = [average.electrodes.names[row] for row in rows]
    lacking = [
        name
        for name, row in zip(names, rows, strict=True)
        if name not in index and average.data[row].any()
    ]
    if lacking:
        raise InputError(
            f"{path} lacks the channels {listed(lacking, 6)}. Give --cov the covariance of this "
            "recording, or give --noise-uv."
        )
    picks = [index.get(name, -1) for name in names]  # The reference gets the added row of zeros.
    matrix = np.pad(matrix, (0, 1))[np.ix_(picks, picks)]
    if not np.isfinite(matrix).all():
        raise InputError(f"{path} holds values that are not numbers. Give --noise-uv instead.")
    return matrix / max(1, average.nave)
