"""What the people of a study say together."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import mne
from matplotlib.figure import Figure

from veplab.api.answer import Answer
from veplab.options import ONE_OR_MORE, File, StoredOptions, WidthOptions, job, option
from veplab.report.findings import Findings, describe, result_files, write_findings
from veplab.report.maps import for_a_map
from veplab.report.notebook import findings_html, pyplot_figure
from veplab.report.printing import Printer
from veplab.report.waves import waves_figure
from veplab.results.names import COMPARISONS, GRAND_AVERAGES, METHODS, METRICS, TAKEN
from veplab.results.tables import METRIC_COLUMNS, as_data_frame
from veplab.setting_types import Metrics, Pairs
from veplab.storage import atomically, claimed, refuse_results, unused_name, write_text
from veplab.study import tables
from veplab.study.comparisons import comparisons
from veplab.study.figures import figures, wave_panels
from veplab.study.findings import NAME, findings
from veplab.study.grand_averages import channels_of, grand_averages, to_evoked
from veplab.study.participants import read_participants
from veplab.study.study import Design, Study, open_study
from veplab.tables import write_rows
from veplab.terminal import progress_bar, working

if TYPE_CHECKING:
    import pandas

_RESULTS = (*result_files(NAME), METRICS, COMPARISONS, GRAND_AVERAGES, METHODS, *TAKEN)


class Group:
    """What `group` returns."""

    def __init__(self, study: Study) -> None:
        self._study, self._tests = study, list(comparisons(study))
        self._channels = channels_of(study)
        self._averages = list(grand_averages(study, list(self._channels)))
        self._findings = findings(study, self._tests, self._averages)
        self._columns = [*METRIC_COLUMNS, *tables.detail_columns(study).values()]
        #: The content of group.json.
        self.summary: dict[str, Any] = dict(self._findings.values)
        #: The grand averages: by condition, by difference, and as "condition / group".
        self.evokeds: dict[str, mne.Evoked] = {
            each.name: to_evoked(study, each, self._channels) for each in self._averages
        }
        #: A paragraph on what was done, with versions.
        self.methods: str = self._findings.methods
        #: Where it was last saved.
        self.folder: Path | None = None

    def to_data_frame(self) -> "pandas.DataFrame":
        """A row for every person and metric, as in metrics.csv."""
        return as_data_frame(tables.people_rows(self._study), self._columns)

    @property
    def comparisons(self) -> "pandas.DataFrame":
        """As in comparisons.csv."""
        return as_data_frame(map(tables.comparison_row, self._tests), tables.COMPARISON_COLUMNS)

    @property
    def figures(self) -> dict[str, Figure]:
        return {each.name: each.figure for each in self._pictured.pictures}

    @cached_property
    def _pictured(self) -> Findings:
        everybody = [each.waves for each in self._averages if not each.group]
        scalp = {
            name: channel.position
            for name, channel in self._channels.items()
            if channel.kind == "eeg" and all(name in waves for waves in everybody)
        }
        pictures = figures(self._study, self._tests, self._averages, for_a_map(scalp))
        return replace(self._findings, pictures=list(pictures))

    def plot(self, show: bool = True) -> Figure:
        """The grand averages with their 95% bands across people, and then what was compared."""
        panels = [p for *_, own in wave_panels(self._study, self._tests) for p in own]
        return pyplot_figure(lambda new: waves_figure(panels, new), self._findings.simulated, show)

    def save(self, folder: str | os.PathLike[str], *, width_mm: float | None = None) -> None:
        """Write the files that the command writes."""
        with claimed(Path(folder), *_RESULTS) as out:
            write_rows(out / METRICS, self._columns, tables.people_rows(self._study), ",")
            rows = map(tables.comparison_row, self._tests)
            write_rows(out / COMPARISONS, tables.COMPARISON_COLUMNS, rows, ",")
            for name, evokeds in self._files().items():
                with atomically(out / name) as scratch:
                    mne.write_evokeds(scratch, evokeds, overwrite=True, verbose="error")
            write_text(out / METHODS, f"{self.methods}\n")
            self.summary = write_findings(self._pictured, out, Printer(width_mm))
        self.folder = out

    def _files(self) -> dict[str, list[mne.Evoked]]:
        """One FIF file has one rate, and one list of bad channels."""
        alike: dict[tuple[object, ...], list[mne.Evoked]] = {}
        for evoked in self.evokeds.values():
            alike.setdefault((evoked.info["sfreq"], *evoked.info["bads"]), []).append(evoked)
        further = (f"grand-{number}-ave.fif" for number in range(2, len(alike) + 1))
        return dict(zip([GRAND_AVERAGES, *further], alike.values(), strict=False))

    def __repr__(self) -> str:
        return f"<Group | {self._findings.text[0]} {', '.join(self.evokeds)}>"

    def _repr_html_(self) -> str:
        return findings_html(self._pictured)

    @property
    def answer(self) -> Answer:
        """What the command prints."""
        where = f"\n\nResults: {self.folder / NAME}.html" if self.folder else ""
        return Answer(self.summary, describe(self._findings) + where)


class GroupOptions(StoredOptions, WidthOptions):
    folder: Annotated[tuple[File, ...], ONE_OR_MORE] = option(..., "FOLDER...", min_length=1)
    participants: File | None = option(
        None, "--participants FILE", "A table with a row for each person, or for each recording."
    )
    by: str | None = option(None, "--by COLUMN", "The one that names the groups [default: group].")
    groups: Pairs = option((), "--groups A B...", "Two to compare, if there are more than two.")
    versus: Pairs = option(
        (), "--versus A B...", "Two conditions, eyes or sessions to compare within people."
    )
    metrics: Metrics = option(
        {}, "--metric NAME KIND MS MS...", "As for 'average', but without a person's own interval."
    )


@job
def group(options: GroupOptions) -> Group:
    """Average the people of a study, and compare conditions or groups.

    Each FOLDER is a batch's output, or holds runs and exams. A person counts once, however many
    runs they have, and has a row for every metric, with a value or with the reason.
    """
    folders = options.folder
    usual = Path(f"{folders[0].resolve().name}-group")
    if out := options.out or (unused_name(usual) if options.store else None):
        refuse_results(out, *_RESULTS)
    table = read_participants(options.participants) if options.participants else None
    design = Design(table, options.by, options.groups, options.versus, options.metrics)
    with progress_bar("Reading", options.progress) as show:
        study = open_study(folders, options.automatic, design, show)
    with working("Comparing and drawing", options.progress):
        found = Group(study)
        if out:
            found.save(out, width_mm=options.width_mm)
    return found
