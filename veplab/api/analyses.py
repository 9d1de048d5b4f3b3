"""The source analyses, of one average or of a batch, and the papers' experiments."""

import importlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeVar

import mne
from matplotlib.figure import Figure

from analysis.errors import AnalysisError
from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.flags import codes
from veplab.localising.average import Average, about
from veplab.localising.average_files import AnalysisOptions, run_at
from veplab.localising.cortical_image import ImageOptions, image_cortex
from veplab.localising.eigenfunctions import EigenOptions, find_eigenfunctions
from veplab.localising.inverse.comparison import comparison
from veplab.localising.inverse.current_density import DensityOptions, find_density
from veplab.localising.inverse.equivalent_dipoles import DipoleOptions, equivalent_dipoles
from veplab.localising.inverse.problem import pose
from veplab.localising.inverse.subspace_scan import MusicOptions, subspace_scan
from veplab.options import FigureOptions, OutOptions, job, option
from veplab.report.findings import (
    Findings,
    ReportTable,
    describe,
    printer_for,
    result_files,
    write_findings,
)
from veplab.report.notebook import findings_html
from veplab.report.printing import Printer
from veplab.storage import claimed, refuse_results, unused_name
from veplab.terminal import progress_bar, say

_Options = TypeVar("_Options", bound=AnalysisOptions)

# By how a file's name ends, best first.
_READERS: dict[str, Callable[[Path], Any]] = {
    "-ave.fif": lambda path: mne.read_evokeds(path, 0, verbose="error"),
    "dip": lambda path: mne.read_dipole(path, verbose="error"),
    ".stc": mne.read_source_estimate,
}


class Analysis:
    """What one analysis found."""

    def __init__(
        self, findings: Findings, folder: Path | None = None, printer: Printer | None = None
    ) -> None:
        self._findings = findings
        #: What the command's JSON holds.
        self.values: dict[str, Any] = dict(findings.values)
        #: The result and its caveats, in sentences.
        self.text: list[str] = list(findings.text)
        self.figures: dict[str, Figure] = {each.name: each.figure for each in findings.pictures}
        #: Where it was last saved.
        self.folder: Path | None = None
        if folder:
            self._save(folder, printer)

    def _repr_html_(self) -> str:
        return findings_html(self._findings)

    @property
    def answer(self) -> Answer:
        """What the command prints."""
        where = f"\n\nResults: {self.folder / self._findings.name}.html" if self.folder else ""
        failed = any("error" in each for each in self.values.get("results", ()))
        return Answer(self.values, describe(self._findings) + where, 2 if failed else 0)

    def save(self, folder: str | os.PathLike[str], *, figures: bool = False) -> None:
        """Write the files that the command writes. With `figures`, each is SVG and PDF too."""
        self._save(Path(folder), Printer() if figures else None)

    def _save(self, folder: Path, printer: Printer | None) -> None:
        with claimed(folder, *result_files(self._findings.name)) as self.folder:
            self.values = write_findings(self._findings, folder, printer)

    def to_mne(self) -> mne.Evoked | mne.Dipole | mne.SourceEstimate | mne.VolSourceEstimate:
        """The reconstitution, the dipoles or the current density."""
        for ending, read in _READERS.items():
            if names := [name for name in self._findings.files if name.endswith(ending)]:
                with tempfile.TemporaryDirectory() as folder:
                    for name in names[:2]:  # A cortex has a file for each hemisphere.
                        self._findings.files[name](Path(folder, name))
                    found = read(Path(folder, names[0]))
                if ending == ".stc":
                    found.subject = self.values["subject"]
                return found
        raise InputError("MNE has no object for this result. Use its values, or save it.")


@job
def eigenfunctions(options: EigenOptions) -> Analysis:
    """Split an average into eigenfunctions (Hjorth and Rodin).

    Each AVERAGE is a run folder, an -ave.fif, or a continuous recording, in which --window
    counts from the start.
    """
    return _analyse("eigen", find_eigenfunctions, options)


@job
def cortical_image(options: ImageOptions) -> Analysis:
    """Image the potential on the cortex (Kearfott et al.).

    Each AVERAGE is a run folder or an -ave.fif. With --window, every instant in it is imaged
    and saved as well.
    """
    return _analyse("cit", image_cortex, options)


@job
def current_density(options: DensityOptions) -> Analysis:
    """Reconstruct the current density at one instant, and export it for a window."""
    find = comparison if options.method == "all" else find_density
    return _analyse("inverse", lambda average, _: find(pose(average, options), options), options)


@job
def fit_dipoles(options: DipoleOptions) -> Analysis:
    """Fit equivalent dipoles to one instant, or to a window."""
    return _analyse(
        "dipole", lambda average, _: equivalent_dipoles(pose(average, options), options), options
    )


@job
def music(options: MusicOptions) -> Analysis:
    """Find sources with different time courses by a MUSIC scan and a recursive fit.

    Without --window it takes 25 ms each side of --time or, without that, all after the stimulus.
    If no pattern stands above the noise there, it takes 25 ms each side of the main peak.
    """
    return _analyse("music", subspace_scan, options)


class PaperOptions(FigureOptions):
    paper: Literal["drift", "eigen", "cit", "inverse"] = option(..., "PAPER")
    subjects: int = option(20, "--subjects N", "For drift: how many to simulate.", ge=1, le=10_000)
    seed: int = option(0, "--seed N", "For drift: the first subject's seed.", ge=0)
    small: bool = option(False, "--small", "For inverse: a coarse version, in seconds.")


@job
def reproduce(options: PaperOptions) -> Analysis:
    """Repeat the experiments of a paper on simulated data, and say which of its findings hold.

    drift is Bae et al. (control, drift removal and sweep count); eigen is Hjorth and Rodin (the
    steps of eigenfunction analysis); cit is Kearfott et al. (cortical imaging of dipole pairs);
    inverse is Fuchs et al. (four current density methods compared), and takes minutes.
    """
    paper = importlib.import_module(f"veplab.papers.{options.paper}_findings")
    given = options.model_dump(include={"subjects", "seed", "small"}, exclude_defaults=True)
    if unused := set(given) - set(own := getattr(paper, "OPTIONS", ())):
        raise InputError(f"--{unused.pop()} is not for {options.paper}. Leave it out.")
    folder = _destination(options, options.paper, Path(f"reproduce-{options.paper}"))
    with progress_bar("Simulating", options.progress) as show:
        findings = paper.reproduce(show, **options.model_dump(include=set(own)))
    return Analysis(findings, folder, printer_for(options))


def _destination(options: OutOptions, name: str, default: Path) -> Path | None:
    """A folder that is taken is refused before the work, and none is made until after it."""
    if options.out:
        refuse_results(options.out, *result_files(name))
    return options.out or (unused_name(default) if options.store else None)


def _analyse(
    name: str, find: Callable[[Average, _Options], Findings], options: _Options
) -> Analysis:
    def study(source: Any) -> Findings:
        average = options.load(source)
        return about(average, find(average, options))

    sources = options.average if isinstance(options.average, list | tuple) else [options.average]
    if len(sources) == 1:
        (source,) = sources
        is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
        default = Path(source) / name if is_folder else Path(f"{_label(source)}-{name}")
        folder = _destination(options, name, default)
        return Analysis(study(source), folder, printer_for(options))
    if not (folder := _destination(options, name, Path(f"{name}-results"))):
        raise InputError("A batch is stored as it goes. Give a folder for it as `out`.")
    results, rows = [], []
    with progress_bar(f"Analysing ({name})", options.progress) as show:
        for done, source in enumerate(sources):
            show(done / len(sources))
            try:
                findings = study(source)
            except (InputError, AnalysisError) as error:
                say(f"Error in {source}: {error}")
                results.append({"source": str(source), "error": str(error)})
                rows.append({"Average": str(source), "Remark": "failed"})
                continue
            own = unused_name(folder / _label(source))
            results.append(Analysis(findings, own, printer_for(options)).values)
            rows.append(_row(source, findings, own))
    return Analysis(_summary(name, results, rows), folder)


def _row(source: object, findings: Findings, folder: Path) -> dict[str, str]:
    return {
        "Average": str(source),
        "Condition": findings.condition,
        **findings.row,
        "Coverage": findings.values["coverage"]["grade"],
        "Folder": folder.name,
        "Remark": codes(findings.flags),
    }


def _summary(name: str, results: list[dict[str, Any]], rows: list[dict[str, str]]) -> Findings:
    header = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    table = ReportTable("Summary", header, [[row.get(key, "") for key in header] for row in rows])
    done = [result for result in results if "error" not in result]
    text = list(dict.fromkeys(result["coverage"]["statement"] for result in done))
    for result in results:
        remarks = [result["error"]] if "error" in result else result["warnings"]
        text += [f"{result['source']}: {remark}" for remark in remarks]
    return Findings(
        name,
        f"veplab analyze {name}: {len(done)} of {len(results)} averages analysed",
        {"results": results},
        text,
        tables=[table],
        simulated=bool(done) and all(result["simulated"] for result in done),
    )


def _label(source: Any) -> str:
    """A short name for an average, fit for a folder."""
    path = Path(source).resolve() if isinstance(source, str | os.PathLike) else Path("average")
    if run := run_at(path):
        name = run.folder.name
    else:
        name = re.sub(r"([-_]ave)?\.\w+(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    return re.sub(r"[^\w-]+", "_", name)[:60].strip("_-") or "average"
