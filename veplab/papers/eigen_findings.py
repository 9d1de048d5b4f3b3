"""The figures of the eigenfunction study, step by step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis import eigen
from veplab.localising import eigen_figures
from veplab.localising.eigen_figures import EigenStudy
from veplab.papers import eigen_study as simulated
from veplab.papers.eigen_study import RADII, SITES, TIMES
from veplab.report.figures import COLOURS
from veplab.report.findings import CaptionedFigure, Findings
from veplab.report.maps import new_figure

_TIMES_MS = TIMES * 1e3


@dataclass(frozen=True)
class _Step:
    values: dict[str, Any]
    text: list[str]
    pictures: list[CaptionedFigure]


def reproduce(progress: Callable[[float], None]) -> Findings:
    """Follow the steps of Hjorth and Rodin on simulated sources."""
    sources = simulated.three_sources()
    study = EigenStudy(simulated.analysed(sources.values()), simulated.ELECTRODES, _TIMES_MS)
    steps = [_decomposition(study, list(sources)), _reconstitution(study), _depth(), _blink()]
    return Findings(
        name="eigen",
        title="Hjorth and Rodin: the steps of eigenfunction analysis",
        values={key: value for step in steps for key, value in step.values.items()},
        text=[sentence for step in steps for sentence in step.text],
        pictures=[picture for step in steps for picture in step.pictures],
        simulated=True,
    )


def _decomposition(study: EigenStudy, sources: list[str]) -> _Step:
    data, parts = study.analysis.data, study.analysis.parts
    values = {
        name: {"eigenvalues": part.eigenvalues.tolist(), "suggested": len(study.suggested[name])}
        for name, part in parts.items()
    }
    shown = study.suggested["superficial"]
    correlations = np.corrcoef(parts["superficial"].functions[:5])
    largest = float(np.abs(correlations - np.eye(5)).max())
    split = {name.capitalize(): getattr(data, name) for name in eigen.PARTS}
    text = [
        f"Three dipoles in a three-shell sphere ({', '.join(sources)}) are seen at the paper's "
        f"{len(SITES)} sites for 2 s, and split into superficial and deep data.",
        f"The superficial data give {len(shown)} suggested components and the deep data "
        f"{len(study.suggested['deep'])}. The first five superficial eigenfunctions correlate by "
        f"at most {largest:.0e}. Each is a mixture of the sources, as their fields overlap.",
    ]
    pictures = [
        CaptionedFigure(
            "split",
            "As the paper's figure 1: the potentials, their source derivation, and the remainder.",
            eigen_figures.traces(SITES, _TIMES_MS, split),
        ),
        CaptionedFigure("eigenvalues", "The eigenvalues.", eigen_figures.eigenvalues(study)),
        *(
            CaptionedFigure(
                name,
                f"As figures 3 and 4: the {name} eigenfunctions and their location data.",
                eigen_figures.components(study, name, study.suggested[name]),
            )
            for name in ("superficial", "deep")
        ),
        CaptionedFigure(
            "covariance",
            "The maps that the paper proposes: each superficial eigenfunction's covariance with "
            "each trace.",
            eigen_figures.covariances(study, "superficial", shown),
        ),
    ]
    return _Step({**values, "largest_correlation": largest}, text, pictures)


def _reconstitution(study: EigenStudy) -> _Step:
    part, data = study.analysis.parts["superficial"], study.analysis.data.superficial
    chosen = study.suggested["superficial"]
    rebuilt = part.reconstitute(chosen)
    error = float(np.abs(part.without([]) - data).max() / np.abs(data).max())
    kept = eigen.variance_kept(data, rebuilt)
    columns = {"Superficial": data, f"From {len(chosen)} components": rebuilt}
    figure = eigen_figures.traces(SITES, _TIMES_MS, {**columns, "Left out": data - rebuilt})
    return _Step(
        {"full_reconstitution_error": error, "variance_kept": kept},
        [
            f"All components give the data back to a relative error of {error:.0e}. The first "
            f"{len(chosen)} keep {kept:.1%} of the variance."
        ],
        [CaptionedFigure("reconstitution", "As figure 2: the data from a few components.", figure)],
    )


def _depth() -> _Step:
    estimates = {site: simulated.estimated_radii(site) for site in SITES}
    ordered = sum(bool(np.all(np.diff(radii) > 0)) for radii in estimates.values())
    figure = new_figure(7, 3.6)
    ax = figure.subplots()
    ax.set_prop_cycle(color=COLOURS)
    for radius, found in zip(RADII, np.transpose(list(estimates.values())), strict=True):
        ax.plot(SITES, found, "o", label=f"{radius:g}")
    ax.set(xlabel="Site above the dipole", ylabel="Estimated radius")
    ax.tick_params(axis="x", labelsize=8, labelrotation=90)
    figure.legend(title="True radius", frameon=False, loc="outside right upper")
    return _Step(
        {"depth": {"true_radii": list(RADII), "estimated": estimates, "ordered": ordered}},
        [
            f"Lone radial dipoles at {', '.join(map(str, RADII))} of the radius are put in the "
            f"right order under {ordered} of {len(SITES)} sites. The estimate itself varies with "
            "the site, so it is an ordering and not a measurement."
        ],
        [CaptionedFigure("depth", "The depth estimate under each site.", figure)],
    )


def _blink() -> _Step:
    sources = simulated.blink_and_vep()
    analysis = simulated.analysed(sources.values())
    cleaned, vep = analysis.parts["potential"].without([0]), sources["vep"]
    front, back = SITES.index("Fpz"), SITES.index("Oz")
    left = float(np.ptp((cleaned - vep)[front]) / np.ptp(sources["blink"][front]))
    size = float(np.polyfit(vep[back], cleaned[back], 1)[0])
    correlation = float(np.corrcoef(vep[back], cleaned[back])[0, 1])
    unscaled = eigen.decompose(analysis.data.potential, normalise=False).without([0])
    size_unscaled = float(np.polyfit(vep[back], unscaled[back], 1)[0])
    values = {
        "left_at_fpz": left,
        "vep_size_at_oz": size,
        "vep_correlation": correlation,
        "vep_size_at_oz_by_covariance": size_unscaled,
    }
    figure = new_figure(9, 4.2)
    axes = figure.subplots(2, 1, sharex=True)
    for ax, row in zip(axes, (front, back), strict=True):
        ax.plot(_TIMES_MS, analysis.data.potential[row] * 1e6, color="0.65", label="With the blink")
        ax.plot(_TIMES_MS, cleaned[row] * 1e6, color=COLOURS[1], label="Without component 1")
        ax.plot(_TIMES_MS, vep[row] * 1e6, "k:", label="True VEP")
        ax.set_ylabel(f"{SITES[row]} (µV)")
    axes[0].legend(frameon=False)
    axes[1].set_xlabel("Time (ms)")
    return _Step(
        {"blink": values},
        [
            f"Leaving out the first component of a VEP with a blink leaves an error of {left:.0%} "
            f"of the blink at Fpz. The VEP at Oz keeps {size:.0%} of its size and correlates "
            f"{correlation:.2f} with the truth: the part that resembles the blink is lost. "
            f"With the covariance matrix in place of the correlation it keeps {size_unscaled:.0%}."
        ],
        [CaptionedFigure("blink", "A blink removed by leaving its component out.", figure)],
    )
