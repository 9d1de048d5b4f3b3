"""Averaging every recording in a folder, for one table of measures."""

import contextlib
import glob
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from daq.errors import BrokeOff, InputError
from daq.files.formats import exam_in
from veplab.api.answer import Answer
from veplab.api.averages import average
from veplab.api.batch_files import FolderSearch
from veplab.api.choices import AveragingOptions
from veplab.flags import to_list
from veplab.options import File, OutOptions, ReadingOptions, StoredOptions, job, option
from veplab.results.migration import summary_of
from veplab.results.names import MEASURES, METRICS, RAW, REPORT, SUMMARY, TAKEN
from veplab.results.run import open_run
from veplab.results.summary import Summary
from veplab.results.tables import METRIC_COLUMNS, PEAK_COLUMNS, Cells, metric_rows, peak_rows
from veplab.storage import claimed, is_disk_full, new_folder, unfinished_mark, until_finished
from veplab.study.batch_folder import bids_subject, folder_names
from veplab.study.workers import on_a_cluster, on_this_machine
from veplab.tables import write_rows
from veplab.terminal import progress_bar, say

_MOST_NAMED = 8
#: These change no result, so a batch that was cut off may be finished with others.
_HOW_IT_RUNS = {"folder", "out", "store", "progress", "jobs", "scheduler"}
_OF_THE_BATCH = {*_HOW_IT_RUNS, "pattern", "pool"}


class _Group(NamedTuple):
    """What is averaged together."""

    paths: Sequence[Path]
    steps: tuple[int, ...] = ()


class BatchOptions(ReadingOptions, StoredOptions, OutOptions, AveragingOptions):
    folder: File = option(..., "FOLDER")
    pattern: str = option("*", "--only PATTERN", "The files' names, as in '*_vep.edf'.")
    pool: bool = option(
        False, "--pool", "Average each folder's files, or a BIDS task's runs, together."
    )
    report: bool = option(False, "--reports", "Write each one's report.html too.")
    jobs: int | None = option(
        None, "--jobs N", "How many to average side by side [default: one for each core].", ge=1
    )
    scheduler: str | None = option(
        None, "--scheduler ADDRESS", "Use this Dask cluster, whose workers see the same folders."
    )


@job
def batch(options: BatchOptions) -> Answer:
    """Average each recording in a folder or a BIDS data set, and write one table of measures.

    One that cannot be read gets a row with the cause, and the exit status is then 1. Whatever
    else is in the folder is listed as passed over. After Ctrl-C or a full disk, the same command
    finishes the work.
    """
    groups, passed_over = _groups(options)
    if not (options.out or options.store):
        return _measure(groups, passed_over, options, None)
    asked = options.model_dump(exclude=_HOW_IT_RUNS, warnings=False)
    mark = unfinished_mark((options.folder.resolve(), asked, options.chosen().model_dump()))
    usual = Path(f"{options.folder.resolve().name}-measures")
    begun = (each.parent for each in Path().glob(f"{glob.escape(usual.name)}*/{mark}"))
    out = options.out or next(begun, None) or new_folder(usual)
    taken = (
        ()
        if os.path.exists(out / mark)
        else (MEASURES, METRICS, *(f"{name}/[!.]*" for name in folder_names(groups)))
    )
    with claimed(out, *taken), until_finished([out / mark]):
        return _measure(groups, passed_over, options, out)


class _Done(NamedTuple):
    """One recording's part of the two tables."""

    name: str
    rows: list[Cells]
    metrics: list[Cells]
    error: str | None = None


def _measure(
    groups: Mapping[str, _Group],
    passed_over: Mapping[str, str],
    options: BatchOptions,
    out: Path | None,
) -> Answer:
    found: dict[str, _Done] = {}
    with progress_bar("Averaging", options.progress) as show:
        for done in _work(groups, options, out):
            found[done.name] = done
            if done.error and options.progress:
                say(f"Warning: {done.name}: {done.error}")
            show(len(found) / len(groups))
    in_order = [found[name] for name in groups]
    rows = [row for done in in_order for row in done.rows]
    metrics = [row for done in in_order for row in done.metrics]
    failed = {done.name: done.error for done in in_order if done.error}
    header = (*PEAK_COLUMNS, "warnings", "error")
    rows = [{name: row.get(name) for name in header} for row in rows]
    lines = [f"{len(groups) - len(failed)} of {len(groups)} were averaged."]
    lines += [f"Failed: {name}" for name in failed]
    lines += _describe(passed_over)
    if out:
        write_rows(out / METRICS, METRIC_COLUMNS, metrics, ",")
        write_rows(out / MEASURES, header, rows, ",")
        lines.append(f"The table, with each one's warnings, is {out / MEASURES}")
    table = out and str(out / MEASURES)
    values = {"rows": rows, "failed": failed, "passed_over": passed_over, "table": table}
    return Answer(values, "\n".join(lines), status=int(bool(failed)))


def _groups(options: BatchOptions) -> tuple[dict[str, _Group], dict[str, str]]:
    """What is averaged together, by its name in the table, and why each other file is not."""
    top = open_run(options.folder).folder
    if not top.is_dir():
        raise InputError(f"{top} is not a folder. For one recording, use 'veplab average'.")
    search = FolderSearch(top, options.pattern, options.reading, options.automatic)
    groups, passed_over = dict[str, list[Path]](), dict[str, str]()
    for path, reason in search.files():
        name = path.relative_to(top).as_posix()
        if reason:
            passed_over[name] = reason
            continue
        if search.is_bids:
            name = path.name.rpartition("_eeg.")[0]
            name = re.sub(r"_run-\d+", "", name) if options.pool else name
        elif options.pool:
            name = name.rpartition("/")[0] or top.resolve().name
        groups.setdefault(name, []).append(path)
    if not groups:
        problem = f"{top} holds no recording that veplab reads. Check it, and --only."
        raise InputError("\n".join([problem, *_describe(passed_over)]))
    return dict(_by_steps(groups, options)), passed_over


def _by_steps(
    files: Mapping[str, list[Path]], options: BatchOptions
) -> Iterator[tuple[str, _Group]]:
    """Steps of a clinical export that cannot be measured together are measured set by set."""
    for name, paths in files.items():
        sets: Sequence[tuple[int, ...]] = ()
        with contextlib.suppress(InputError, OSError):  # Averaging it will say what is wrong.
            if not options.reading.steps and (exam := exam_in(paths[0], options.reading)):
                sets = exam.like_steps()
        if len(sets) < 2:
            yield name, _Group(paths)
        for steps in sets if len(sets) > 1 else ():
            yield f"{name} step {'+'.join(map(str, steps))}", _Group(paths, steps)


def _describe(passed_over: Mapping[str, str]) -> Iterator[str]:
    for reason in dict.fromkeys(passed_over.values()):
        names = [name for name, why in passed_over.items() if why == reason]
        listed = ", ".join(names[:_MOST_NAMED])
        if len(names) > _MOST_NAMED:
            listed += f" and {len(names) - _MOST_NAMED} more, which --json lists"
        yield f"Passed over, as {reason}: {listed}"


def _work(groups: Mapping[str, _Group], options: BatchOptions, out: Path | None) -> Iterator[_Done]:
    """A worker may have another working folder, so it is given whole paths."""
    given = {
        name: value.absolute() if isinstance(value, Path) else value
        for name, value in options.given.items()
        if name not in _OF_THE_BATCH
    }
    tasks = []
    for (name, group), folder in zip(groups.items(), folder_names(groups), strict=True):
        own: dict[str, Any] = {
            "out": out and out.absolute() / folder,
            "report": options.report,
            "events_beside": True,
        }
        own |= {"steps": group.steps} if group.steps else {}
        tasks.append(partial(_one, name, [path.absolute() for path in group.paths], given | own))
    if not options.scheduler:
        return on_this_machine(tasks, options.jobs)
    shared = [path.absolute() for path in (options.folder, out) if path]
    return on_a_cluster(tasks, options.scheduler, shared)


def _one(name: str, paths: Sequence[Path], given: Mapping[str, Any]) -> _Done:
    """Whatever one file meets, the others must go on."""
    try:
        # A worker's libraries would print into --json.
        with contextlib.redirect_stdout(sys.stderr):
            result = _average(name, paths, given)
        return _Done(name, list(_rows(name, result)), list(metric_rows(name, result)))
    except Exception as error:
        if is_disk_full(error):  # Its cause would not come along from a worker.
            raise BrokeOff(str(error)) from error
        is_expected = isinstance(error, InputError | BrokeOff)
        cause = str(error) if is_expected else f"It failed with {error!r}."
        return _Done(name, [{"run": name, "outcome": "not measured", "error": cause}], [], cause)


def _average(name: str, paths: Sequence[Path], given: Mapping[str, Any]) -> Summary:
    """Without a subject of its own, it takes the one that BIDS has in its name."""
    if given["out"] and _is_done(given["out"], paths, given["report"]):
        result = open_run(given["out"], automatic=True).summary
    else:
        result = summary_of(average(paths, **given).summary)
    if result.settings.subject or not (subject := bids_subject(name)):
        return result
    settings = result.settings.model_copy(update={"subject": subject})
    return result.model_copy(update={"settings": settings})


def _is_done(out: Path, paths: Sequence[Path], with_report: bool) -> bool:
    """By this batch, before it was cut off. What it left half done or outdated is removed."""
    if not out.exists() or (out / RAW).exists():
        return False
    last = out / (REPORT if with_report else SUMMARY)
    folders = {path if path.is_dir() else path.parent for path in paths}
    sources = (each for folder in folders for each in folder.iterdir() if each.is_file())
    if last.exists() and all(each.stat().st_mtime <= last.stat().st_mtime for each in sources):
        return True
    for name in (*TAKEN, REPORT):
        # A worker that is killed leaves its scratch files too.
        for path in (out / name, *out.glob(f".*-*.{name}")):
            path.unlink(missing_ok=True)
    return False


def _rows(name: str, result: Summary) -> Iterator[Cells]:
    flags = to_list(result.flags)
    for row in peak_rows(name, result):
        own = (f.text for f in flags if f.covers(str(row["condition"]), str(row["channel"]), None))
        yield row | {"warnings": " ".join(own) or None}
