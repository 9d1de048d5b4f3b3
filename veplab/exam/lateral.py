"""The two sides of the scalp for each eye, and whether the eyes' asymmetries are alike.

The intervals come from the noise that each run's half-averages show. It is drawn again with the
same spectrum, and the same relation between the channels, at random phases.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field
from scipy.special import stdtrit

from analysis.sites import site_name
from daq.errors import InputError
from daq.files.channels import find_channel
from veplab.averaging.traces import Traces
from veplab.exam.comparisons import Recorded, grouped
from veplab.exam.estimates import COMPARED_MS
from veplab.measures.estimate import Estimate
from veplab.results.summary import Summary
from veplab.settings import Eye

Array = NDArray[np.float64]

_PAIRS = (("O1", "O2"), ("PO7", "PO8"), ("PO3", "PO4"), ("P7", "P8"))
_DRAWS = 1000
#: Faster noise would only dilute the correlation.
_HIGHEST_HZ = 35.0
#: The noise in one waveform is worth about so many independent values.
_FREEDOM = 6


@dataclass(frozen=True)
class Sides:
    """One eye's mean of its replicates."""

    times: Array
    #: (times, channels), and the same for each draw of its noise.
    mean_uv: Array
    noise_uv: Array
    freedom: float


class Lateral(BaseModel, frozen=True, arbitrary_types_allowed=True):
    sides: dict[Eye, Sides] = Field(exclude=True)
    check_deg: float | None
    variant: str
    #: Left, midline and right.
    channels: tuple[str, str, str]
    #: Left over right, of the main peak's amplitude at the midline's peak times. None without
    #: that peak, or unless both sides have it.
    amplitude_ratio: dict[Eye, Estimate | None]
    #: Between the eyes, of left less right. None unless both have a response.
    correlation: Estimate | None


def _channels(result: Summary, midline: str) -> tuple[str, str, str] | None:
    """None unless a good pair was recorded."""
    good = [name for name in result.channels if name not in result.bad_channels]
    if chosen := result.settings.peaks.lateral:
        try:
            left, right = (good[find_channel(good, name)] for name in chosen)
        except InputError:
            return None
        return left, midline, right
    sites = {site_name(name): name for name in good}
    pairs = ((sites[a], midline, sites[b]) for a, b in _PAIRS if a in sites and b in sites)
    return next(pairs, None)


def laterals(runs: Sequence[Recorded]) -> Iterator[Lateral]:
    """For each stimulus that has peaks on the scalp."""
    usable = (r for r in runs if r.protocol.has_scalp_peaks and r.traces().halves is not None)
    for (check_deg, variant), every in grouped(usable, lambda run: run.stimulus).items():
        found = {_channels(run.result, run.measure.name) for run in every}
        are_alike = len({run.wave[0].tobytes() for run in every}) == 1
        if not (are_alike and len(found) == 1 and (channels := found.pop())):
            continue
        eyes, rng = grouped(every, lambda run: run.step.eye), np.random.default_rng(0)
        sides = {eye: _sides(each, channels, rng) for eye, each in eyes.items()}
        seeing = {r.step.eye for r in every if r.measure.detected or r.condition.is_on_scalp}
        both = {"left", "right"} <= seeing
        yield Lateral(
            sides=sides,
            check_deg=check_deg,
            variant=variant,
            channels=channels,
            amplitude_ratio={eye: _ratio(sides[eye], each) for eye, each in eyes.items()},
            correlation=_correlation(sides["left"], sides["right"]) if both else None,
        )


def _sides(runs: Sequence[Recorded], channels: Sequence[str], rng: np.random.Generator) -> Sides:
    def chosen(traces: Traces, volts: object) -> Array:
        return np.asarray(volts, float)[..., [traces.names.index(n) for n in channels]] * 1e6

    every = [run.traces() for run in runs]
    times, halves = every[0].times, np.concatenate([chosen(each, each.halves) for each in every])
    spectra = np.fft.rfft(halves - halves.mean(axis=0), axis=1)
    hz = np.fft.rfftfreq(len(times), times[1] - times[0])
    spectra = spectra[:, : np.searchsorted(hz, 2 * _HIGHEST_HZ)]
    turns = np.exp(2j * np.pi * rng.uniform(size=(_DRAWS, *spectra.shape[:2])))
    drawn = np.einsum("dhf,hfc->dfc", turns, spectra) / math.sqrt(len(halves) * (len(halves) - 1))
    mean = np.mean([chosen(each, each.mean) for each in every], axis=0)
    return Sides(times, mean, np.fft.irfft(drawn, len(times), axis=1), _FREEDOM * (len(halves) - 1))


def _ratio(sides: Sides, runs: Sequence[Recorded]) -> Estimate | None:
    """Fieller's interval, which has no ends if the right side might be flat."""
    peaks = [(run.measure.peaks, main) for run in runs if (main := run.measure.main)]
    if not peaks:
        return None
    weights = np.zeros(len(sides.times))
    for others, main in peaks:
        before = others.get(main.amplitude_from)
        for peak, sign in ((main, 1), (before, -1)):
            if peak:
                near = np.exp(-0.5 * ((sides.times * 1e3 - peak.time_ms) / 3) ** 2)
                weights += sign * near / near.sum()
    left, midline, right = weights @ sides.mean_uv
    if min(left * midline, right * midline) <= 0:
        return None
    noise = np.cov((weights @ sides.noise_uv)[:, [0, 2]].T) * stdtrit(sides.freedom, 0.975) ** 2
    a, b, c = right**2 - noise[1, 1], left * right - noise[0, 1], left**2 - noise[0, 0]
    if a <= 0:
        return Estimate(value=left / right)
    half = math.sqrt(max(b**2 - a * c, 0))
    return Estimate(value=left / right, interval=(max((b - half) / a, 0), (b + half) / a))


def _correlation(one: Sides, other: Sides) -> Estimate | None:
    """Of the waveforms as they are, noise and all. The interval is symmetric in Fisher's z."""
    first, second = _asymmetries(one), _asymmetries(other)
    sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    if first.shape[1] < 8 or not sizes.all():
        return None
    z = np.arctanh((np.sum(first * second, axis=1) / sizes).clip(-0.9999, 0.9999))
    half = stdtrit(min(one.freedom, other.freedom), 0.975) * np.std(z[1:])
    return Estimate(
        value=math.tanh(z[0]), interval=(math.tanh(z[0] - half), math.tanh(z[0] + half))
    )


def _asymmetries(sides: Sides) -> Array:
    """Left less right where waveforms are compared: first as found, then with each draw."""
    waves = np.vstack([sides.mean_uv[None], sides.mean_uv + sides.noise_uv]) @ [1, 0, -1]
    mirrored = np.fft.rfft(np.hstack([waves, waves[:, ::-1]]), axis=1)
    mirrored[:, math.ceil(2 * np.ptp(sides.times) * _HIGHEST_HZ) :] = 0
    is_compared = (sides.times * 1e3 >= COMPARED_MS[0]) & (sides.times * 1e3 <= COMPARED_MS[1])
    waves = np.fft.irfft(mirrored, axis=1)[:, np.flatnonzero(is_compared)]
    return waves - waves.mean(axis=1, keepdims=True)
