"""The paper's findings, each with a test that the simulations can fail."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from veplab.localising.inverse.reconstruction import TITLES
from veplab.papers import inverse_study as study
from veplab.papers.inverse_study import BEST_POWERS, L1, LINEAR, LOW_SNR, StudyScores


@dataclass(frozen=True)
class Claim:
    """`evidence` gives the test and the figures. Errors are percent of the brain's radius."""

    finding: str
    held: bool
    evidence: str


def claims(scores: StudyScores) -> list[Claim]:
    groups = (_normalisation, _linear, _nonlinear, _noise, _regularisation)
    return [claim for group in groups for claim in group(scores)]


def _normalisation(scores: StudyScores) -> Iterator[Claim]:
    ranges = {}
    for method in LINEAR:
        errors = {power: scores.mean("error", method, power=power) for power in (0, 0.5, 1)}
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
    middle = _depths(scores, 0, 75)
    none, full = (scores.mean("rise", "mnls", power=power, z_mm=middle) for power in (0, 1))
    yield Claim(
        "Minimum norm is too shallow without normalisation, and too deep with all of it",
        none > 0 > full,
        f"Height of the centre above sources at 0 to 75%: {none:+.1f}% and {full:+.1f}%",
    )


def _linear(scores: StudyScores) -> Iterator[Claim]:
    rise = scores.mean("rise", "loreta", z_mm=_depths(scores, 70, 100))
    yield Claim(
        "LORETA puts shallow sources too deep",
        rise < 0,
        f"Height of the centre above sources beyond 70%: {rise:+.1f}%",
    )
    for quality, measure in (("more accurate", "error"), ("sharper", "volume")):
        means = scores.means(measure, LINEAR)
        yield Claim(
            f"LORETA is {quality} than minimum norm",
            means["loreta"] < means["mnls"],
            f"Mean {measure}: {_each(means)}",
        )


def _nonlinear(scores: StudyScores) -> Iterator[Claim]:
    upper = _depths(scores, 0, 100)
    worst = {method: max(scores.mean("error", method, z_mm=z) for z in upper) for method in L1}
    yield Claim(
        "At high SNR, L1 errors stay near 10% in the upper half",
        max(worst.values()) <= 15,
        f"Mean error at the worst depth, to be 15% or less: {_each(worst)}",
    )
    errors = scores.means("error", BEST_POWERS)
    yield Claim(
        "At high SNR, both L1 methods are more accurate than both linear ones",
        max(errors[method] for method in L1) < min(errors[method] for method in LINEAR),
        f"Mean error: {_each(errors)}",
    )
    yield Claim(
        "Sparse L1 is the most accurate",
        errors["l1-sparse"] == min(errors.values()),
        f"Mean error: {_each(errors)}",
    )
    volumes = scores.means("volume", ("loreta", "l1-irls"), z_mm=upper)
    ratio = volumes["loreta"] / volumes["l1-irls"]
    yield Claim(
        "Reweighted L1 resolves about three times better than LORETA",
        2 <= ratio <= 4.5,
        f"LORETA's volume over its own in the upper half, to be 2 to 4.5: {ratio:.0f}",
    )


def _noise(scores: StudyScores) -> Iterator[Claim]:
    growth = {
        method: scores.mean("error", method, noise_nv=LOW_SNR) - scores.mean("error", method)
        for method in BEST_POWERS
    }
    yield Claim(
        "Every method loses accuracy at low SNR",
        min(growth.values()) > 0,
        f"Growth of the mean error: {_each(growth)}",
    )
    deep = scores.means("error", L1, noise_nv=LOW_SNR, z_mm=_depths(scores, -100, 20))
    shallow = scores.means("error", L1, noise_nv=LOW_SNR, z_mm=_depths(scores, 20, 100))
    yield Claim(
        "At low SNR, L1 methods fail for deep sources",
        all(deep[method] > 2 * shallow[method] for method in L1),
        f"Mean error below 20%, to be twice that above: {_each(deep)}. Above: {_each(shallow)}",
    )


def _regularisation(scores: StudyScores) -> Iterator[Claim]:
    misfits = scores.design.misfits
    mean = partial(scores.mean, z_mm=study.MISFIT_DEPTH_MM)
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
        {method: mean(measure, method, misfit=loose) - mean(measure, method) for method in LINEAR}
        for measure in ("rise", "volume")
    )
    yield Claim(
        "Underfitting blurs the linear solutions and moves them deeper",
        max(rise.values()) < 0 < min(volume.values()),
        f"Change in height: {_each(rise)}. In volume: {_each(volume)}",
    )


def _depths(scores: StudyScores, above: float, up_to: float) -> list[int]:
    """The test depths within a range of eccentricities, in percent."""
    return [z for z in scores.design.depths_mm if above < 100 * z / study.BRAIN_MM <= up_to]


def _each(values: Mapping[str, float], unit: str = "%") -> str:
    return ", ".join(f"{method} {value:.1f}{unit}" for method, value in values.items())
