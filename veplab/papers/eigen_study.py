"""Simulated sources on which to follow the steps of Hjorth and Rodin."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from analysis import eigen
from analysis.electrodes import locate
from analysis.source_derivation import average_reference
from analysis.sphere import Sphere
from analysis.sphere_fit import unit

#: The paper's 21 sites.
SITES = (
    *("Fp1", "Fpz", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8"),
    *("P7", "P3", "Pz", "P4", "P8", "O1", "Oz", "O2"),
)
ELECTRODES = locate(SITES)
RADII = (0.5, 0.65, 0.8)
#: The paper's epoch: 256 samples in 2 s.
TIMES = np.arange(256) / 128

_NOISE = 0.2e-6

#: By name, each source's own (electrodes, times) volts against the average reference.
SourceFields = dict[str, NDArray[np.float64]]


def _bump(at_s: float, width_s: float) -> NDArray[np.float64]:
    return np.exp(-0.5 * ((TIMES - at_s) / width_s) ** 2)


def _field(site: str, radius: float) -> NDArray[np.float64]:
    """A radial dipole under a site in the three-shell sphere, scaled to a largest value of 1."""
    head, (outwards,) = Sphere(), locate([site]).directions
    lead = head.lead_field(ELECTRODES.directions, radius * head.radii[-1] * outwards[None])
    field = average_reference(lead[:, 0] @ outwards)
    return field / np.abs(field).max()


def analysed(sources: Iterable[NDArray[np.float64]]) -> eigen.EigenAnalysis:
    """The analysis of the sources' sum, with noise."""
    clean = np.sum(list(sources), axis=0)
    noise = np.random.default_rng(0).normal(0, _NOISE, clean.shape)
    return eigen.analyse(clean + noise, ELECTRODES.directions)


def three_sources() -> SourceFields:
    """A deep rhythm, a faster burst, and shallow spikes under F3."""
    rhythm = 40e-6 * np.sin(2 * np.pi * 3 * TIMES)
    burst = 30e-6 * np.sin(2 * np.pi * 10 * TIMES) * _bump(0.6, 0.25)
    spikes = -60e-6 * (_bump(1.3, 0.02) + _bump(1.7, 0.02))
    return {
        "rhythm under T8": np.outer(_field("T8", 0.5), rhythm),
        "burst under Pz": np.outer(_field("Pz", 0.65), burst),
        "spikes under F3": np.outer(_field("F3", 0.8), spikes),
    }


def blink_and_vep() -> SourceFields:
    """Four responses, and a blink fifteen times their size that overlaps one of them."""
    wave = sum(
        size * _bump(onset + latency, width)
        for onset in (0.1, 0.6, 1.1, 1.6)
        for size, latency, width in ((-4e-6, 0.075, 0.01), (1e-5, 0.1, 0.013), (-6e-6, 0.145, 0.02))
    )
    # The eyes lie outside the brain's sphere, so their field is drawn, not computed.
    eyes = unit(np.array([[-0.35, 0.94, 0.0], [0.35, 0.94, 0.0]]))
    blink = average_reference(np.exp(5 * (ELECTRODES.directions @ eyes.T - 1)).sum(axis=1))
    return {
        "blink": np.outer(blink / blink.max(), 150e-6 * _bump(0.75, 0.07)),
        "vep": np.outer(_field("Oz", 0.7), wave),
    }


def estimated_radii(site: str) -> list[float]:
    """The estimate for a lone dipole under `site`, at each of RADII."""
    wave = 20e-6 * np.sin(2 * np.pi * 5 * TIMES)
    analyses = [analysed([np.outer(_field(site, radius), wave)]) for radius in RADII]
    return [float(analysis.radii["potential"][0]) for analysis in analyses]
