"""The report of one run or averaged recording, made from its result files."""

import platform
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from pydantic_core import to_jsonable_python

from analysis.electrodes import Electrodes
from veplab.averaging.differences import Difference
from veplab.averaging.traces import Traces
from veplab.averaging.tuning import tuning_plots
from veplab.presets import DECLARED
from veplab.protocols import protocol_for, protocol_of
from veplab.report import figures, waves
from veplab.report.facts import how
from veplab.report.findings import read_analyses
from veplab.report.html import Keep, embedded, images, rendered
from veplab.report.maps import for_a_map
from veplab.results.methods import methods
from veplab.results.names import ANALYSES, REPORT
from veplab.results.run import Run
from veplab.results.summary import Summary
from veplab.results.text import warnings_of
from veplab.settings import Settings
from veplab.storage import write_text

_LIBRARIES = ("numpy", "scipy", "mne", "pylsl", "pyserial", "psychopy-lib")


def write_report(run: Run, folder: Path) -> None:
    write_text(folder / REPORT, run_page(run, folder))


def run_page(run: Run, folder: Path, keep: Keep | None = None) -> str:
    """With the analyses that `folder` holds."""
    result, conditions = run.summary, run.traces()
    drawn = [traces for traces in conditions if traces.condition.accepted][: figures.MOST_DRAWN]
    return rendered(
        "report/run.html",
        result.simulated,
        result=result,
        drawn={traces.condition.name: traces for traces in drawn},
        electrodes=_electrodes(run) if drawn else None,
        figures=figures,
        image=images(result.simulated, keep),
        difference_figure=lambda each: _difference_figure(result, conditions, each),
        methods=methods([result]),
        analyses=_analyses(folder),
        how=how([result]),
        warnings=warnings_of(result),
        protocol=protocol_of(result.settings),
        plots_of=lambda measure: protocol_for(measure).plots(measure),
        tuning=list(tuning_plots(result.tuning)),
        impedances=[(name, each.text) for name, each in result.impedances.items()],
        settings=list(_unusual_settings(result.settings)),
        versions=", ".join(_versions()),
    )


def _difference_figure(
    result: Summary, conditions: Sequence[Traces], difference: Difference
) -> Figure | None:
    panels = list(waves.difference_panels(result, conditions, difference))[: waves.MOST_PANELS]
    return waves.waves_figure(panels) if panels else None


def _electrodes(run: Run) -> Electrodes | None:
    result, info = run.summary, next(iter(run.evokeds().values())).info
    good = {
        name: tuple(channel["loc"][:3])
        for name, channel, kind in zip(
            result.channels, info["chs"], info.get_channel_types(), strict=True
        )
        if kind == "eeg" and name not in result.bad_channels
    }
    return for_a_map(good)


def _analyses(folder: Path) -> list[dict[str, Any]]:
    sections = read_analyses(folder)
    said: set[str] = set()
    for section in sections:
        # Each result carries its own caveats; on one page once is enough.
        section["text"] = [sentence for sentence in section["text"] if sentence not in said]
        said.update(section["text"])
        for figure in section["figures"]:
            figure["image"] = embedded((folder / ANALYSES / figure["file"]).read_bytes())
    return sections


def _unusual_settings(settings: Settings) -> Iterator[tuple[str, str]]:
    """Without those that the first page gives."""
    for each in DECLARED:
        is_given = each.is_among(("subject", "person", "eye", "rig", "screen.luminance"))
        if not is_given and (value := settings.value(each.path)) != each.field.default:
            yield each.path, _written(to_jsonable_python(value, exclude_none=True)) or "off"


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name} {_written(each)}" for name, each in value.items())
    if isinstance(value, list):
        return ", ".join(map(_written, value))
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _versions() -> Iterator[str]:
    yield f"Python {platform.python_version()} on {platform.system()}"
    for name in _LIBRARIES:
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:
            continue
