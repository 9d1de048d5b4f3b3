"""Averaging every recording in a folder, for one table of measures."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from daq.errors import BrokeOff, InputError
from daq.files.channels import unique_names
from daq.files.formats import is_recording
from veplab.api.answer import Answer
from veplab.api.averages import AverageOptions, average
from veplab.api.choices import AveragingOptions
from veplab.export.measures import COLUMNS, measure_rows
from veplab.export.runs import StoredRun
from veplab.options import File, OutOptions, ReadingOptions, job, option
from veplab.results.names import MEASURES, SUMMARY, SUPERSEDED
from veplab.results.summary import Summary
from veplab.storage import prepare_folder, unused_name
from veplab.tables import write_table
from veplab.terminal import progress_bar, say

_DEEPEST = 6
_BIDS = "dataset_description.json"
#: These go with a recording, or describe the set.
_COMPANION = re.compile(
    r"(.*[-_.])?(events?|eve|markers?|channels|electrodes|scans|participants|readme|license|groups)\.\w+",
    re.IGNORECASE,
)


class BatchOptions(ReadingOptions, OutOptions, AveragingOptions):
    folder: File = option(..., "FOLDER")
    pattern: str = option("*", "--only PATTERN", "The files' names, as in '*_vep.edf'.")
    pool: bool = option(
        False, "--pool", "Average each folder's files, or a BIDS task's runs, together."
    )
    report: bool = option(False, "--reports", "Write each one's report.html too.")


@job
def batch(options: BatchOptions) -> Answer:
    """Average each recording in a folder or a BIDS data set, and write one table of measures.

    One that cannot be read gets a row with the cause, and the exit status is then 1.
    """
    top, groups = options.folder, _groups(options)
    out = options.out or (
        unused_name(Path(f"{top.resolve().name}-measures")) if options.store else None
    )
    if out:
        prepare_folder(out, MEASURES)
    folders = unique_names([re.sub(r"[^\w+-]+", "_", name)[-120:].casefold() for name in groups])
    rows: list[dict[str, object]] = []
    failed: dict[str, str] = {}
    with progress_bar("Averaging", options.progress) as show:
        for done, ((name, paths), folder) in enumerate(
            zip(groups.items(), folders, strict=True), 1
        ):
            try:
                rows += _rows(name, _average(paths, options, out and out / folder))
            except Exception as error:  # Whatever one file meets, the others must go on.
                is_expected = isinstance(error, InputError | BrokeOff)
                failed[name] = str(error) if is_expected else f"It failed with {error!r}."
                rows.append({"run": name, "outcome": "not measured", "error": failed[name]})
                if options.progress:
                    say(f"Warning: {name}: {failed[name]}")
            show(done / len(groups))
    header = (*COLUMNS, "warnings", "error")
    rows = [{name: row.get(name) for name in header} for row in rows]
    lines = [f"{len(groups) - len(failed)} of {len(groups)} were averaged."]
    lines += [f"Failed: {name}" for name in failed]
    if out:
        write_table(out / MEASURES, header, (list(row.values()) for row in rows), ",")
        lines.append(f"The table, with each one's warnings, is {out / MEASURES}")
    values = {"rows": rows, "failed": failed, "table": out and str(out / MEASURES)}
    return Answer(values, "\n".join(lines), status=int(bool(failed)))


def _groups(options: BatchOptions) -> dict[str, list[Path]]:
    """What is averaged together, by its name in the table."""
    top = options.folder
    if not top.is_dir():
        raise InputError(f"{top} is not a folder. For one recording, use 'veplab average'.")
    is_bids, groups = (top / _BIDS).is_file(), dict[str, list[Path]]()
    for path in _recordings(top, _DEEPEST):
        name = path.relative_to(top).as_posix()
        if not path.match(options.pattern) or (is_bids and not re.match(r"sub-.*_eeg\.", name)):
            continue
        if is_bids:
            name = path.name.rpartition("_eeg.")[0]
            name = re.sub(r"_run-\d+", "", name) if options.pool else name
        elif options.pool:
            name = name.rpartition("/")[0] or top.resolve().name
        groups.setdefault(name, []).append(path)
    if not groups:
        raise InputError(f"{top} holds no recording that veplab reads. Check it, and --only.")
    return groups


def _recordings(folder: Path, depth: int) -> Iterator[Path]:
    """Without what veplab has made of others, and the runs that an exam does not use."""
    for path in sorted(folder.glob("[!.]*")):
        if path.is_dir() and (path / SUPERSEDED).exists():
            continue
        if is_recording(path):
            yield from () if _COMPANION.fullmatch(path.name) else [path]
        elif path.is_dir() and depth and not any((path / n).exists() for n in (SUMMARY, MEASURES)):
            yield from _recordings(path, depth - 1)


def _average(paths: Sequence[Path], options: BatchOptions, out: Path | None) -> Summary:
    shared = options.model_fields_set & set(AverageOptions.model_fields) - {"progress", "store"}
    given: dict[str, Any] = {name: getattr(options, name) for name in shared}
    given |= {"out": out, "report": options.report, "events_beside": True}
    return Summary.model_validate(average(paths, **given).summary)


def _rows(name: str, result: Summary) -> Iterator[dict[str, object]]:
    hints = {
        (condition.name, measure.name): measure.hints
        for condition in result.conditions
        for measure in condition.measures
    }
    person = re.match(r"sub-([A-Za-z0-9]+)", name)
    for cells in measure_rows(StoredRun(Path(), name, result, Path())):
        row = dict(zip(COLUMNS, cells, strict=True))
        doubts = (*hints[str(row["condition"]), str(row["channel"])], *result.warnings)
        yield row | {
            "subject": row["subject"] or (person and person[1]),
            "warnings": " ".join(doubts) or None,
        }
