"""The paper's findings, each with a test that the simulations can fail."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from veplab.localising.inverse.reconstruction import TITLES
from veplab.papers.inverse_study import (
    BEST_POWERS,
    BRAIN_MM,
    LOW_SNR,
    MISFIT_DEPTH_MM,
    Outcomes,
)

_LINEAR, _L1 = ("mnls", "loreta"), ("l1-irls", "l1-sparse")


@dataclass(frozen=True)
class Claim:
    """`evidence` gives the test and the figures. Errors are percent of the brain's radius."""

    finding: str
    held: bool
    evidence: str


def claims(outcomes: Outcomes) -> list[Claim]:
    groups = (_normalisation, _linear, _nonlinear, _noise, _regularisation)
    return [claim for group in groups for claim in group(outcomes)]


def _normalisation(outcomes: Outcomes) -> Iterator[Claim]:
    ranges = {}
    for method in _LINEAR:
        errors = {power: outcomes.mean("error", method, power=power) for power in (0, 0.5, 1)}
        ranges[method] = max(errors.values()) - min(errors.values())
        yield Claim(
            f"{TITLES[method]} is most accurate at a normalisation power of 0.5",
            errors[0.5] == min(errors.values()),
            "Mean error at 0, 0.5 and 1: " + ", ".join(f"{e:.1f}%" for e in errors.values()),
        )
    yield Claim(
        "LORETA depends less on the normalisation than minimum norm",
        ranges["loreta"] < ranges["mnls"],
        f"Range of those errors: {_each(ranges)}",
    )
    none, full = (
        outcomes.mean("rise", "mnls", power=p, z_mm=_depths(outcomes, 0, 75)) for p in (0, 1)
    )
    yield Claim(
        "Minimum norm is too shallow without normalisation, and too deep with all of it",
        none > 0 > full,
        f"Height of the centre above sources at 0 to 75%: {none:+.1f}% and {full:+.1f}%",
    )


def _linear(outcomes: Outcomes) -> Iterator[Claim]:
    rise = outcomes.mean("rise", "loreta", z_mm=_depths(outcomes, 70, 100))
    yield Claim(
        "LORETA puts shallow sources too deep",
        rise < 0,
        f"Height of the centre above sources beyond 70%: {rise:+.1f}%",
    )
    for quality, measure in (("more accurate", "error"), ("sharper", "volume")):
        means = {method: outcomes.mean(measure, method) for method in _LINEAR}
        yield Claim(
            f"LORETA is {quality} than minimum norm",
            means["loreta"] < means["mnls"],
            f"Mean {measure}: {_each(means)}",
        )


def _nonlinear(outcomes: Outcomes) -> Iterator[Claim]:
    upper = _depths(outcomes, 0, 100)
    worst = {method: max(outcomes.mean("error", method, z_mm=z) for z in upper) for method in _L1}
    yield Claim(
        "At high SNR, L1 errors stay near 10% in the upper half",
        max(worst.values()) <= 15,
        f"Mean error at the worst depth, to be 15% or less: {_each(worst)}",
    )
    errors = {method: outcomes.mean("error", method) for method in BEST_POWERS}
    yield Claim(
        "At high SNR, both L1 methods are more accurate than both linear ones",
        max(errors[method] for method in _L1) < min(errors[method] for method in _LINEAR),
        f"Mean error: {_each(errors)}",
    )
    yield Claim(
        "Sparse L1 is the most accurate",
        errors["l1-sparse"] == min(errors.values()),
        f"Mean error: {_each(errors)}",
    )
    ratio = outcomes.mean("volume", "loreta", z_mm=upper) / outcomes.mean(
        "volume", "l1-irls", z_mm=upper
    )
    yield Claim(
        "Reweighted L1 resolves about three times better than LORETA",
        2 <= ratio <= 4.5,
        f"LORETA's volume over its own in the upper half, to be 2 to 4.5: {ratio:.0f}",
    )


def _noise(outcomes: Outcomes) -> Iterator[Claim]:
    growth = {
        method: outcomes.mean("error", method, noise_nv=LOW_SNR) - outcomes.mean("error", method)
        for method in BEST_POWERS
    }
    yield Claim(
        "Every method loses accuracy at low SNR",
        min(growth.values()) > 0,
        f"Growth of the mean error: {_each(growth)}",
    )
    deep, shallow = (
        {method: outcomes.mean("error", method, noise_nv=LOW_SNR, z_mm=z) for method in _L1}
        for z in (_depths(outcomes, -100, 20), _depths(outcomes, 20, 100))
    )
    yield Claim(
        "At low SNR, L1 methods fail for deep sources",
        all(deep[method] > 2 * shallow[method] for method in _L1),
        f"Mean error below 20%, to be twice that above: {_each(deep)}. Above: {_each(shallow)}",
    )


def _regularisation(outcomes: Outcomes) -> Iterator[Claim]:
    misfits = outcomes.design.misfits

    def mean(measure: str, method: str, **wanted: object) -> float:
        return outcomes.mean(measure, method, z_mm=MISFIT_DEPTH_MM, **wanted)

    growth = {
        method: max(mean("error", method, misfit=m) for m in misfits) - mean("error", method)
        for method in BEST_POWERS
    }
    yield Claim(
        "At high SNR, the regularisation is not critical",
        max(growth.values()) <= 10,
        f"Growth of the error at the worst misfit, to be 10% or less: {_each(growth)}",
    )
    overfitted, right = (
        {method: mean("ghosts", method, noise_nv=LOW_SNR, misfit=m) for method in BEST_POWERS}
        for m in ([m for m in misfits if m < 1], 1)
    )
    yield Claim(
        "At low SNR, overfitting makes ghost sources in every method",
        all(overfitted[method] > right[method] for method in BEST_POWERS),
        f"Mean ghosts when overfitted: {_each(overfitted, '')}. When not: {_each(right, '')}",
    )
    loose = [m for m in misfits if m > 1]
    rise, volume = (
        {method: mean(measure, method, misfit=loose) - mean(measure, method) for method in _LINEAR}
        for measure in ("rise", "volume")
    )
    yield Claim(
        "Underfitting blurs the linear solutions and moves them deeper",
        max(rise.values()) < 0 < min(volume.values()),
        f"Change in height: {_each(rise)}. In volume: {_each(volume)}",
    )


def _depths(outcomes: Outcomes, above: float, up_to: float) -> list[int]:
    """The test depths within a range of eccentricities, in percent."""
    return [z for z in outcomes.design.depths_mm if above < 100 * z / BRAIN_MM <= up_to]


def _each(values: Mapping[str, float], unit: str = "%") -> str:
    return ", ".join(f"{method} {value:.1f}{unit}" for method, value in values.items())
