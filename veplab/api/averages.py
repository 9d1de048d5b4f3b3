"""Averaging a recording, and loading a stored result."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import mne
from pydantic import BeforeValidator

from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.api.choices import AveragingOptions
from veplab.api.inspecting import opened
from veplab.averaging.journal import open_journal
from veplab.averaging.pooling import pooled
from veplab.averaging.stored import average_recording
from veplab.ledger import Rejections
from veplab.options import OutOptions, ReadingOptions, job, option
from veplab.results.evoked import read_evokeds, to_evokeds
from veplab.results.names import EXAM, SUMMARY, TAKEN
from veplab.results.summary import Summary, read_summary
from veplab.results.text import describe_result
from veplab.results.writer import summarise, write_result
from veplab.settings import Cursor
from veplab.storage import claimed, refuse_results, unused_name
from veplab.terminal import progress_bar


@dataclass(frozen=True)
class Result:
    #: The content of result.json.
    summary: dict[str, Any]
    #: By condition. One without an accepted sweep has none.
    evokeds: dict[str, mne.Evoked]
    #: None if the result was not stored.
    folder: Path | None = None

    @property
    def answer(self) -> Answer:
        """What the command prints."""
        text = describe_result(Summary.model_validate(self.summary))
        if self.folder is None:
            return Answer(self.summary, text)
        return Answer(
            {**self.summary, "folder": str(self.folder)}, f"{text}\nStored in {self.folder}"
        )


class AverageOptions(ReadingOptions, OutOptions, AveragingOptions):
    #: A path or one of MNE's objects, which is left unchanged; or a list of them.
    recording: Any = option(..., "RECORDING...")
    cursors: Annotated[dict[str, float] | None, BeforeValidator(lambda v: v and dict(v))] = option(
        None, "--cursor PEAK MS...", "Put a peak of the first measure at a time of your choosing."
    )
    analyses: bool = option(False, "--analyze", "Add the source analyses that follow a run.")
    report: bool = option(True, "--no-report", "Skip report.html, as in a large batch.")


@job
def average(options: AverageOptions) -> Result:
    """Average a recording, measure its peaks and write a report.

    Several recordings of one person are averaged together. A run of veplab's own is averaged
    with the settings that it was recorded with, unless options say otherwise.
    """
    given = (
        options.recording if isinstance(options.recording, list | tuple) else [options.recording]
    )
    if not given:
        raise InputError("Give a recording to average.")
    recordings = (opened(each, options.reading) for each in given)
    parts = [(each, open_journal(each, options.reading)) for each in recordings]
    (recording, journal), folder = parts[0], options.out
    home, settings = recording.path.parent, options.chosen(journal.settings if journal else None)
    if len(parts) > 1:
        (recording, settings), journal = pooled(parts, settings), None
    if options.store and not folder:
        name = home.resolve().name if journal else recording.path.stem
        is_cut_off = journal and not (home / SUMMARY).exists()
        folder = home if is_cut_off else unused_name(Path(f"{name}-average"))
    if options.analyses and not folder:
        raise InputError("The analyses work on stored files. Give a folder for them as `out`.")
    taken = [name for name in TAKEN if folder and folder / name != recording.path]
    if folder and journal and folder.resolve() == home.resolve():
        taken = [SUMMARY, EXAM]  # A run that was cut off while storing has the rest made again.
    refuse_results(folder or home, *taken)
    cursors = [Cursor(peak=peak, time_ms=ms) for peak, ms in (options.cursors or {}).items()]
    with progress_bar("Averaging", options.progress) as show:
        averaged = average_recording(recording, settings, journal, cursors=cursors, progress=show)
    if not any(tally.average.count for tally in averaged.tallies.values()):
        raise InputError(
            f"No sweep of {recording.path.name} was accepted. {Rejections(averaged.rows).explain()}"
        )
    if not folder:
        return Result(summarise(averaged)[0].as_json(), to_evokeds(averaged))
    with claimed(folder, *taken):
        write_result(averaged, folder)
    if options.analyses:
        from veplab.localising.automatic import analyse_run

        analyse_run(folder)
    if options.report:
        from veplab.report.run import write_report

        write_report(folder)
    return load(folder)


def load(folder: str | os.PathLike[str]) -> Result:
    """A stored result."""
    summary = read_summary(path := Path(folder))
    return Result(summary.as_json(), read_evokeds(path, summary), path)
