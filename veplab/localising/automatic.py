"""The analyses that a completed run gets by itself. They only read the run's own files."""

import json
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.electrodes import listed
from analysis.errors import AnalysisError
from daq.errors import BrokeOff, InputError
from veplab.localising.average import Average, about
from veplab.localising.average_files import condition_names, load_average
from veplab.localising.cortical_image import ImageOptions, image_cortex
from veplab.localising.eigenfunctions import EigenOptions, find_eigenfunctions
from veplab.localising.slider import slider_data
from veplab.protocols import protocol_of
from veplab.report.findings import Findings, write_findings
from veplab.results.names import ANALYSES, ANALYSES_INDEX
from veplab.results.run import open_run
from veplab.storage import prepare_folder, write_text

if TYPE_CHECKING:
    from veplab.localising.inverse.problem import Problem

# Each condition costs seconds. `veplab analyze` is there for the rest.
_MOST_CONDITIONS = 3
_NO_PEAK = "Sources are sought automatically only for a transient response of the scalp."
_TITLES = {
    "average": "Source analysis",
    "eigen": "Eigenfunctions",
    "cit": "Cortical image",
    "dipole": "Dipole fit",
    "inverse": "Current density",
    "slider": "Maps through time",
}
_ON_THE_TEMPLATE = "That is in a template head. ± is a 95% radius, the template's error included."
_LIMITS = {
    "cit": ["It sharpens the scalp map; its voltages are not those of a real cortex."],
    "eigen": [],
    "dipole": [_ON_THE_TEMPLATE],
    "inverse": [_ON_THE_TEMPLATE],
}
_SUPPORTS = {
    "sparse": "which can show a source's side, but not its depth.",
    "moderate": "which can place a strong source in a lobe.",
    "dense": "which support source estimates.",
}
_ON_OWN_PAGE = ("eigenvalues", "reconstitution")


def analyse_run(folder: Path) -> None:
    """Write `folder`/analysis, and its summary.json last. A failure becomes a section's error."""
    out = prepare_folder(folder / ANALYSES)
    summary: dict[str, Any] = {"simulated": False, "sections": [], "slider": None}
    for number, average in enumerate(_averages(folder, summary["sections"]), start=1):
        summary["simulated"] |= average.simulated
        posed = cache(partial(_posed, average))
        for name in ("cit", "eigen", "dipole", "inverse"):
            if average.no_source and name in ("dipole", "inverse"):
                said = [f"{average.no_source}, so no source was sought."]
                remark = Findings(name, _TITLES[name], {}, said, condition=average.condition)
                summary["sections"].append(_section(name, remark))
                continue
            with _guard(name, average.condition, summary["sections"]):
                stem = name if number == 1 else f"{name}{number}"
                findings = replace(about(average, _analyse(name, average, posed)), name=stem)
                write_findings(findings, out)
                summary["sections"].append(_section(name, _shortened(name, findings)))
        if summary["slider"] is None:
            with _guard("slider", average.condition, summary["sections"]):
                summary["slider"] = slider_data(average)
    write_text(folder / ANALYSES_INDEX, json.dumps(summary, separators=(",", ":"), allow_nan=False))


def _analyse(name: str, average: Average, posed: Callable[[], "Problem"]) -> Findings:
    if name == "cit":
        return image_cortex(average, ImageOptions(average=average), brief=True)
    if name == "eigen":
        return find_eigenfunctions(average, EigenOptions(average=average), brief=True)
    # Imported here, so that not even a broken solver library stops the rest.
    from veplab.localising.inverse.current_density import DensityOptions, find_density
    from veplab.localising.inverse.equivalent_dipoles import DipoleOptions, equivalent_dipoles

    if name == "dipole":
        return equivalent_dipoles(posed(), DipoleOptions(average=average), brief=True)
    return find_density(posed(), DensityOptions(average=average), brief=True)


def _posed(average: Average) -> "Problem":
    from veplab.localising.inverse.problem import SourceOptions, pose

    return pose(average, SourceOptions(average=average))


def _averages(folder: Path, sections: list[dict[str, Any]]) -> list[Average]:
    run = open_run(folder, automatic=True)
    with suppress(InputError):  # The averages can do without the summary.
        if not protocol_of(run.summary.settings).has_scalp_peaks:
            remark = Findings("average", _TITLES["average"], {}, [_NO_PEAK])
            sections.append(_section("average", remark))
            return []
    names: list[str] = []
    averages = []
    with _guard("average", "", sections):
        names = condition_names(run)
    for name in names[:_MOST_CONDITIONS]:
        with _guard("average", name, sections):
            averages.append(load_average(folder, name, automatic=True))
    if rest := names[_MOST_CONDITIONS:]:
        text = (
            f"Only the first {_MOST_CONDITIONS} conditions are analysed automatically. "
            f"Use `veplab analyze` with --condition for: {listed(rest)}."
        )
        sections.append(_section("average", Findings("average", _TITLES["average"], {}, [text])))
    return averages


def _shortened(name: str, findings: Findings) -> Findings:
    """The result, its limits and every warning. The rest stays on the analysis's own page."""
    coverage = findings.values["coverage"]
    covered = f"Coverage: {coverage['electrodes']} electrodes, {_SUPPORTS[coverage['grade']]}"
    text = [findings.text[0], *_LIMITS[name], covered, *findings.values["warnings"]]
    pictures = [each for each in findings.pictures if each.name not in _ON_OWN_PAGE]
    head = findings.head if name == "inverse" else None
    return replace(findings, text=text, pictures=pictures, head=head)


def _section(name: str, findings: Findings) -> dict[str, Any]:
    return {
        "name": name,
        "title": findings.title,
        "condition": findings.condition,
        "text": list(findings.text),
        "figures": [
            {"file": findings.picture_file(picture), "caption": picture.caption}
            for picture in findings.pictures
        ],
        "page": f"{findings.name}.html" if findings.values else None,
        "head": findings.head,
        "error": None,
    }


@contextmanager
def _guard(name: str, condition: str, sections: list[dict[str, Any]]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Whatever one analysis meets, the others must go on.
        message = str(error)
        if not isinstance(error, InputError | AnalysisError | BrokeOff):
            traceback.print_exc()
            message = f"The analysis failed ({error!r}). The recording and its average are safe."
        empty = Findings(name, _TITLES.get(name, name), {}, [], condition=condition)
        sections.append(_section(name, empty) | {"error": message})
