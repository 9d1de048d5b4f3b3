"""Eigenfunction analysis.

Hjorth and Rodin, "An eigenfunction approach to the inverse problem of EEG".
Components are counted from 0 here, in order of falling eigenvalue.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.errors import AnalysisError
from analysis.source_derivation import Split, split

#: Channels with a smaller standard deviation, in volts, stay out of the correlation matrix.
MIN_AMPLITUDE = 1e-9
PARTS = ("potential", "superficial", "deep")

_DEEP_RADIUS, _SUPERFICIAL_RADIUS = 0.5, 0.8
_ENOUGH = 0.95
_STANDS_OUT = 3.0
_CLIFF = 10.0
_NEGLIGIBLE = 0.005


@dataclass(frozen=True)
class Decomposition:
    """data = transform @ functions, which is the paper's p = T e."""

    eigenvalues: NDArray[np.float64]
    #: (channels, components): T = sV.
    transform: NDArray[np.float64]
    #: (components, channels): the inverse of T.
    inverse: NDArray[np.float64]
    #: (components, times): e. The variance of each is its eigenvalue, unless it is guarded.
    functions: NDArray[np.float64]
    #: For each component, whether it is merely a low-amplitude channel passed through.
    guarded: NDArray[np.bool_]

    @property
    def waveforms(self) -> NDArray[np.float64]:
        """The eigenfunctions in the data's unit: an electrode gets its location's share of each."""
        return np.linalg.norm(self.transform, axis=0)[:, None] * self.functions

    @property
    def shares(self) -> NDArray[np.float64]:
        """Each component's share of the variance of the data, not of the normalised data."""
        variances = self.waveforms.var(axis=1)
        return variances / (variances.sum() or 1.0)

    def locations(self, reference: Sequence[int] = ()) -> NDArray[np.float64]:
        """(channels, components) in percent, against the mean of the `reference` rows if any."""
        percent = 100 * self.transform / np.linalg.norm(self.transform, axis=0)
        return rereference(percent, reference) if len(reference) else percent

    def reconstitute(self, components: Sequence[int]) -> NDArray[np.float64]:
        chosen = self._mask(components)
        return self.transform[:, chosen] @ self.functions[chosen]

    def without(self, components: Sequence[int]) -> NDArray[np.float64]:
        return self.reconstitute(np.flatnonzero(~self._mask(components)).tolist())

    def covariances(self, traces: NDArray[np.float64]) -> NDArray[np.float64]:
        """(traces, components): each trace's covariance with each waveform."""
        waveforms = self.waveforms
        centred = waveforms - waveforms.mean(axis=1, keepdims=True)
        return (traces - traces.mean(axis=1, keepdims=True)) @ centred.T / traces.shape[1]

    def suggested(self, noise: float = 0.0) -> list[int]:
        """The leading components that stand out from the rest.

        They end at 95% of the eigenvalues' sum or, if that comes later, at a tenfold drop.
        `noise` is the standard deviation of independent noise on each channel, if known.
        """
        real = np.flatnonzero(~self.guarded)
        if not real.size:
            return []
        values = self.eigenvalues[real]
        needed = 1 + int(np.searchsorted(np.cumsum(values), _ENOUGH * values.sum()))
        from_noise = noise**2 * np.sum(self.inverse[real] ** 2, axis=1)
        floor = np.maximum(_STANDS_OUT * np.median(values), 2 * from_noise)
        # Normalising gives a channel of mere noise an eigenvalue near 1, but little variance.
        leading = int(np.cumprod((values > floor) & (self.shares[real] > _NEGLIGIBLE)).sum())
        drops = np.flatnonzero(values[:leading] > _CLIFF * values[1 : leading + 1])
        needed = max([needed, *(drops + 1)])
        return real[: max(1, min(needed, leading))].tolist()

    def _mask(self, components: Sequence[int]) -> NDArray[np.bool_]:
        count = len(self.eigenvalues)
        if any(not 0 <= component < count for component in components):
            raise AnalysisError(f"There are only {count} components. Choose among them.")
        return np.isin(np.arange(count), components)


@dataclass(frozen=True)
class EigenAnalysis:
    data: Split
    #: By the names in PARTS.
    parts: dict[str, Decomposition]
    #: For each part, the nominal radius of each component's source, as a share of the head's.
    radii: dict[str, NDArray[np.float64]]


def rereference(locations: NDArray[np.float64], rows: Sequence[int]) -> NDArray[np.float64]:
    """Location data against the mean of some electrodes, such as linked ears."""
    return locations - locations[list(rows)].mean(axis=0)


def decompose(
    data: NDArray[np.float64], min_amplitude: float = MIN_AMPLITUDE, normalise: bool = True
) -> Decomposition:
    """Decompose the correlation matrix of (channels, times) data.

    Without `normalise` all channels share one scale, which decomposes the covariance matrix.
    Each component's sign makes its largest location positive.
    """
    _check(data)
    centred = data - data.mean(axis=1, keepdims=True)
    covariance = centred @ centred.T / data.shape[1]
    deviations = np.sqrt(np.diag(covariance))
    live = (deviations >= min_amplitude) & (deviations > 0)
    if not normalise and live.any():
        deviations = np.full(len(data), np.sqrt(np.mean(deviations[live] ** 2)))
    scales = np.where(live, deviations, 1.0)
    # The guarded rows and columns are those of the identity. Solving the rest alone stops them
    # from mixing with a true component whose eigenvalue is also 1.
    block = np.ix_(live, live)
    values, vectors = np.ones(len(data)), np.eye(len(data))
    values[live], vectors[block] = np.linalg.eigh((covariance / np.outer(scales, scales))[block])
    order = np.argsort(-values, kind="stable")
    vectors = vectors[:, order]
    vectors *= _signs(scales[:, None] * vectors)
    inverse = vectors.T / scales
    return Decomposition(
        eigenvalues=np.maximum(values[order], 0),
        transform=scales[:, None] * vectors,
        inverse=inverse,
        functions=inverse @ data,
        guarded=~live[order],
    )


def variance_kept(data: NDArray[np.float64], reconstitution: NDArray[np.float64]) -> float:
    return float(1 - (data - reconstitution).var(axis=1).sum() / data.var(axis=1).sum())


def source_radii(decomposition: Decomposition, data: Split) -> NDArray[np.float64]:
    """0.8 for a component found only in the superficial data, 0.5 only in the deep data.

    This orders sources by depth within one montage. It does not measure depth.
    """
    superficial = np.linalg.norm(decomposition.covariances(data.superficial), axis=0)
    total = superficial + np.linalg.norm(decomposition.covariances(data.deep), axis=0)
    share = np.divide(superficial, total, out=np.full(len(total), 0.5), where=total > 0)
    return _DEEP_RADIUS + (_SUPERFICIAL_RADIUS - _DEEP_RADIUS) * share


def analyse(
    data: NDArray[np.float64],
    directions: NDArray[np.float64],
    min_amplitude: float = MIN_AMPLITUDE,
    normalise: bool = True,
) -> EigenAnalysis:
    """The whole method, on (electrodes, times) volts and the electrodes' unit vectors."""
    _check(data)
    if directions.shape != (len(data), 3):
        raise AnalysisError(f"Give one direction for each of the {len(data)} rows of data.")
    three = split(data, directions)
    parts = {name: decompose(getattr(three, name), min_amplitude, normalise) for name in PARTS}
    radii = {name: source_radii(part, three) for name, part in parts.items()}
    return EigenAnalysis(three, parts, radii)


def _check(data: NDArray[np.float64]) -> None:
    if data.ndim != 2 or data.shape[1] < 3:
        raise AnalysisError(
            "Eigenfunctions need channels by times, with three samples or more. Widen the window."
        )
    if not np.isfinite(data).all():
        raise AnalysisError("The data have missing values. Leave those channels or times out.")


def _signs(columns: NDArray[np.float64]) -> NDArray[np.float64]:
    # A symmetric field has two equal extremes. Taking the first keeps rounding from choosing.
    sizes = np.abs(columns)
    largest = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)
    return np.sign(columns[largest, np.arange(columns.shape[1])])
