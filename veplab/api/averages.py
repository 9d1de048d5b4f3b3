"""Averaging a recording."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from daq.errors import InputError
from daq.files.formats import later_parts
from daq.files.recording import Recording
from daq.refusals import validated
from veplab.api.choices import AveragingOptions
from veplab.api.inspecting import opened
from veplab.api.results import Result, load
from veplab.averaging.journal import Journal, open_journal
from veplab.averaging.pooling import pooled
from veplab.averaging.stored import Averaged, average_recording
from veplab.ledger import Rejections
from veplab.options import OutOptions, ReadingOptions, StoredOptions, job, option
from veplab.results.evoked import to_evokeds
from veplab.results.names import EXAM, RAW, SUMMARY, TAKEN
from veplab.results.run import Run, open_run
from veplab.results.writer import CURSORS_DROPPED, summarise, write_result
from veplab.settings import Cursor, Settings
from veplab.storage import claimed, refuse_results, unused_name
from veplab.terminal import progress_bar, working


class AverageOptions(ReadingOptions, StoredOptions, OutOptions, AveragingOptions):
    #: A path or one of MNE's objects, which is left unchanged; or a list of them.
    recording: Any = option(..., "RECORDING...")
    cursors: Annotated[dict[str, float] | None, BeforeValidator(lambda v: v and dict(v))] = option(
        None, "--cursor PEAK MS...", "Put a peak of the first measure at a time of your choosing."
    )
    analyses: bool = option(False, "--analyze", "Add the source analyses that follow a run.")
    report: bool = option(True, "--no-report", "Skip report.html, as in a large batch.")
    #: Is given the result in words once that is stored, before the analyses and the report.
    measured: Callable[[str], None] | None = None


@job
def average(options: AverageOptions) -> Result:
    """Average a recording, measure its peaks and write a report.

    Several recordings of one person are averaged together. A run of veplab's own is averaged
    with the settings that it was recorded with and the changes made in review, unless options
    say otherwise.
    """
    parts, recording, journal, settings = _together(options)
    run, home, folder = parts[0].run, parts[0].recording.path.parent, options.out
    review = [change for part in parts if part.run for change in part.run.changes]
    name = home.resolve().name if journal else recording.path.stem
    if options.store and not folder:
        is_cut_off = journal and run and not run.has_result
        folder = home if is_cut_off else unused_name(Path(f"{name}-average"))
    if options.analyses and not folder:
        raise InputError("The analyses work on stored files. Give a folder for them as `out`.")
    taken = [each for each in TAKEN if folder and folder / each != recording.path]
    if folder and journal and folder.resolve() == home.resolve():
        taken = [SUMMARY, EXAM]  # A run that was cut off while storing has the rest made again.
    refuse_results(folder or home, *taken)
    cursors = [Cursor(peak=peak, time_ms=ms) for peak, ms in (options.cursors or {}).items()]
    with progress_bar("Averaging", options.progress) as show:
        averaged = average_recording(recording, settings, journal, cursors=cursors, progress=show)
    if not any(tally.average.count for tally in averaged.tallies.values()):
        causes = " ".join([Rejections(averaged.rows).explain(), *recording.warnings])
        raise InputError(f"No sweep of {recording.path.name} was accepted. {causes}")
    if len(parts) > 1 and any(part.journal and part.journal.cursors for part in parts):
        averaged = replace(averaged, flags=(*averaged.flags, CURSORS_DROPPED))
    again = partial(_average_again, options.given)
    if not folder:
        summary, traces = summarise(averaged, review)
        return Result(
            summary.as_json(), to_evokeds(averaged), None, name, partial(tuple, traces), again
        )
    with claimed(folder, *taken):
        write_result(averaged, folder, review)
    result = replace(load(folder, automatic=True), _again=again)
    if options.measured:
        options.measured(result.text)
    if options.analyses:
        from veplab.localising.automatic import analyse_run

        with working("Looking for sources", options.progress):
            analyse_run(folder)
    if options.report:
        with working("Writing the report", options.progress):
            from veplab.report.run import write_report

            write_report(open_run(folder, automatic=True), folder)
    return result


def _average_again(given: Mapping[str, Any]) -> Averaged:
    options = validated(vars(average)["options"], given, "the options")
    _, recording, journal, settings = _together(options)
    return average_recording(recording, settings, journal)


class _Part(NamedTuple):
    recording: Recording
    journal: Journal | None
    #: If the recording is a stored run's.
    run: Run | None


def _together(options: AverageOptions) -> tuple[list[_Part], Recording, Journal | None, Settings]:
    """Each recording that is given, all of them as one, and the settings for that."""
    given = (
        options.recording if isinstance(options.recording, list | tuple) else [options.recording]
    )
    if not given:
        raise InputError("Give a recording to average.")
    paths = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
    if len(given) == len(paths) > 1 and (continued := later_parts(paths)):
        given = [path for path in paths if path.resolve() not in continued]
    parts = [_open(each, options) for each in given]
    recording, journal, _ = parts[0]
    settings = options.chosen(journal.settings if journal else None)
    if len(parts) == 1:
        return parts, recording, journal, settings
    for out in (part.run for part in parts if part.run and part.run.is_left_out):
        raise InputError(f"{out.folder} was left out in review. Drop it, or give --automatic.")
    recording, settings = pooled([part[:2] for part in parts], settings)
    return parts, recording, None, settings


def _open(source: Any, options: AverageOptions) -> _Part:
    if isinstance(source, str | os.PathLike):
        source = open_run(Path(source)).folder
    recording, reading = opened(source, options.reading), options.reading
    if recording.path.name != RAW or not isinstance(source, Path):
        return _Part(recording, open_journal(recording, reading), None)
    run, out = open_run(recording.path.parent), options.out
    # A review is of the run's own markers, and what is stored in the run's folder has none.
    is_in_place = out.resolve() == run.folder.resolve() if out else not run.has_result
    if options.automatic or is_in_place or reading.events or reading.event_column:
        run = open_run(run.folder, automatic=True)
    return _Part(recording, run.journal(recording, reading), run)
