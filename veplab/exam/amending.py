"""Changing a stored run or exam in review. Nothing is written but its list of changes, and the
folder `reviewed`, which that list and the raw data can always give again.
"""

import contextlib
import shutil
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.refusals import validated
from veplab.averaging.journal import open_journal
from veplab.averaging.last_average import average_run
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.stored import Averaged
from veplab.exam.opening import stored_exam
from veplab.exam.record import discard_reviewed_report
from veplab.exam.report import write_exam_report
from veplab.exam.result import exam_result
from veplab.report.run import write_report
from veplab.results import names
from veplab.results.changes import (
    Change,
    as_journal_entries,
    in_force,
    read_changes,
    standing,
    with_person,
    write_changes,
)
from veplab.results.names import EXAM, REPORT, REVIEWED, SUMMARY
from veplab.results.run import Run, find_runs, is_exam, open_run
from veplab.results.writer import write_result
from veplab.storage import atomically, locked, prepare_folder, write_json

_OF_AN_EXAM, _OF_BOTH = ("norms",), ("comment", "undo", "person")
_NEED_A_TEXT = ("leave out sweeps", "leave out run", "comment")
_ARRAYS = (names.SWEEPS, names.TRACES, names.AVERAGES, names.STANDARD_ERRORS, names.COVARIANCE)


def amend(folder: Path, **wanted: Any) -> None:
    """`wanted` has the fields of a `Change`. One that is refused leaves everything as it was."""
    with _in_turn(folder):
        changes, is_of_exam = read_changes(folder), is_exam(folder)
        changes.append(change := _next_change(wanted, changes, is_of_exam))
        if change.person and not is_of_exam and open_run(folder).exam:
            raise InputError(
                "'person' is for this run's exam, since all its runs have one subject."
            )
        averaged = None if is_of_exam else _averaged(folder, in_force(changes), change)
        write_changes(prepare_folder(folder), changes)
        for exam in filter(is_exam, (folder, folder.resolve().parent)):
            discard_reviewed_report(exam)
        if not is_of_exam:
            _store(folder, in_force(changes), averaged)
        elif change.action in ("person", "undo"):  # Each run's report names the person too.
            for run in find_runs([folder]):
                (run.folder / REVIEWED / REPORT).unlink(missing_ok=True)


def _in_turn(folder: Path) -> contextlib.AbstractContextManager[None]:
    """An exam and its runs share one lock, since its report holds the changes of them all."""
    parent = folder.resolve().parent
    return locked(parent if is_exam(parent) else folder, "review")


def _next_change(wanted: Mapping[str, Any], changes: Sequence[Change], is_of_exam: bool) -> Change:
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    number = max((each.number for each in changes), default=0) + 1
    change = validated(Change, {**wanted, "number": number, "time": now}, "the change")
    if change.action not in _OF_BOTH and is_of_exam != (change.action in _OF_AN_EXAM):
        raise InputError(f"'{change.action}' is for {'a run' if is_of_exam else 'an exam'}.")
    if change.action in _NEED_A_TEXT and not change.text.strip():
        what = "The comment is empty. Give it a text." if change.action == "comment" else ""
        raise InputError(what or "Give the reason for leaving that out.")
    if change.action == "undo" and change.undoes not in [c.number for c in in_force(changes)]:
        raise InputError(f"There is no change {change.undoes} in force to undo.")
    needed = {"cursor": change.cursor, "leave out sweeps": change.sweeps, "person": change.person}
    if not needed.get(change.action, True):
        raise InputError(f"Say what '{change.action}' is to apply to.")
    return change


def repair(folder: Path) -> Run:
    """Make a run's reviewed result again if it does not hold the listed changes."""
    try:
        _ = (run := open_run(folder)).summary
        return run
    except InputError:
        if not standing(folder):
            raise
    with _in_turn(folder):
        changes = standing(folder)
        _store(folder, changes, _averaged(folder, changes))
    return open_run(folder)


def write_reviewed_report(folder: Path) -> Path:
    with _in_turn(folder):
        out = prepare_folder(folder / REVIEWED)
        if is_exam(folder):
            result = exam_result(stored_exam(folder))
            if not result.runs:
                raise InputError("Every run is left out, so there is nothing to report. Undo one.")
            write_exam_report(out, result)
            record = result.record.model_copy(update={"comparisons": result.values()})
            write_json(out / EXAM, record.model_dump(mode="json"))
        else:
            write_report(open_run(folder), out)
    return out / REPORT


def average_again(
    folder: Path,
    changes: Sequence[Change] = (),
    watch: Callable[[CheckedSweep], None] | None = None,
) -> Averaged:
    """Without the sweeps that `changes` leave out."""
    run = open_run(folder, automatic=True)
    entries = as_journal_entries([each for each in changes if each.sweeps])
    if not (run.has_raw and (journal := open_journal(raw := run.raw(), later=entries))):
        raise InputError(
            f"{folder.name} is the average of a recording that lies elsewhere, so its sweeps and "
            "peaks cannot be changed here. Use 'veplab average' on that, with --cursor."
        )
    left_out = {number for each in changes for number in each.sweeps}
    for number in left_out.difference(stamp.number for stamp in journal.stamps):
        raise InputError(f"There is no sweep {number}. This run has {len(journal.stamps)}.")
    return average_run(raw, with_person(run.summary.settings, changes), journal, watch)


def _averaged(
    folder: Path, changes: Sequence[Change], new: Change | None = None
) -> Averaged | None:
    """None if no change touches the numbers."""
    if not any(each.cursor or each.sweeps for each in changes):
        return None
    averaged = average_again(folder, changes)
    if not any(tally.average.count for tally in averaged.tallies.values()):
        raise InputError("No sweep would be left. Leave out the whole run instead.")
    for each in changes:
        if each.cursor:
            averaged.tallies.place(each.cursor, is_new=each is new)
    return averaged


def _store(folder: Path, changes: Sequence[Change], averaged: Averaged | None) -> None:
    out = folder / REVIEWED
    for name in (SUMMARY, REPORT, *_ARRAYS):
        (out / name).unlink(missing_ok=True)
    if averaged:
        write_result(averaged, prepare_folder(out), changes)
    elif changes:
        result = open_run(folder, automatic=True).summary
        prepare_folder(out)
        for name in (name for name in _ARRAYS if (folder / name).exists()):
            with atomically(out / name) as scratch:
                shutil.copyfile(folder / name, scratch)
        reviewed = {"review": list(changes), "settings": with_person(result.settings, changes)}
        write_json(out / SUMMARY, result.model_copy(update=reviewed).as_json())
    else:
        with contextlib.suppress(OSError):  # Whatever else has been put there stays.
            out.rmdir()
