"""Runs for other programs."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.export.bids import plan_bids
from veplab.export.edf import plan_edf
from veplab.export.runs import PlannedExport, relabelled, to_export
from veplab.export.spreadsheets import plan_csv
from veplab.options import ONE_OR_MORE, File, StoredOptions, job, option
from veplab.storage import prepare_folder, unfinished_mark, until_finished
from veplab.terminal import say, working


class ExportOptions(StoredOptions):
    folders: Annotated[tuple[File, ...], ONE_OR_MORE] = option(..., "RUN...")
    bids: File | None = option(None, "--bids DIR", "Make a BIDS data set, or add to one.")
    csv: File | None = option(None, "--csv DIR", "Write the averages and metrics as CSV.")
    edf: File | None = option(None, "--edf DIR", "Write the raw data as EDF+.")
    subject: str | None = option(
        None, "--subject LABEL", "In place of the runs' own label, notes and exact age."
    )
    session: str | None = option(None, "--session LABEL", "For BIDS, if the data set has sessions.")


@job
def export(options: ExportOptions) -> Answer:
    """Write runs for other programs. Each RUN is the folder of a run or of an exam.

    After Ctrl-C or a full disk, the same command finishes the work.
    """
    if not (options.bids or options.csv or options.edf):
        raise InputError("Say what to write: --bids DIR, --csv DIR or --edf DIR.")
    if options.session and not options.bids:
        raise InputError("--session is a label for --bids. Give that too.")
    # Every export is checked before any is written, so that bad input leaves nothing half done.
    runs = to_export(options.folders, options.automatic)
    said = []
    if options.subject is not None:
        if len(labels := {run.result.settings.subject for run in runs} - {""}) > 1:
            said.append(f"--subject makes one person of: {', '.join(sorted(labels))}.")
        runs = relabelled(runs, options.subject)
    targets = {"--bids": options.bids, "--csv": options.csv, "--edf": options.edf}
    folders = {flag: folder for flag, folder in targets.items() if folder}
    exported = [(run.name, run.result.as_json()) for run in runs]
    mark = unfinished_mark((exported, options.session, list(folders)))
    plans: dict[str, Callable[..., PlannedExport]]
    plans = {
        "--bids": partial(plan_bids, session=options.session),
        "--csv": plan_csv,
        "--edf": plan_edf,
    }
    exports = [
        plans[flag](runs, folder, is_resumed=os.path.exists(folder / mark))
        for flag, folder in folders.items()
    ]
    said += [warning for each in exports for warning in each.warnings]
    said += [
        f"{run.run.folder} is exported as it was reviewed: {' '.join(map(str, run.result.review))}"
        for run in runs
        if run.result.review
    ]
    for warning in said:
        say(f"Warning: {warning}") if options.progress else warnings.warn(warning, stacklevel=5)
    marks = [prepare_folder(folder, flag=flag) / mark for flag, folder in folders.items()]
    with working("Writing", options.progress), until_finished(marks):
        files = [str(path) for each in exports for path in each.write()]
    values = {"runs": [str(each.run.folder) for each in runs], "files": files, "warnings": said}
    return Answer(values, "\n".join(f"Wrote {path}" for path in files))


@job
def export_runs(options: ExportOptions) -> list[Path]:
    """As `veplab export`. Returns the files written; its warnings are Python warnings."""
    return [Path(name) for name in export(**vars(options))["files"]]
