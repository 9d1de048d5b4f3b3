"""Turns a run's raw files into its result and report, in a process of its own.

Each line of its input is a job: a function's name, and a folder for it. It answers "done", or ends
with "failed: " and the cause.
"""

import contextlib
import gc
import importlib
import json
import os
import pkgutil
import queue
import sys
from dataclasses import replace
from pathlib import Path

from daq.files.recording import Recording
from veplab.averaging.journal import Journal

if __name__ == "__main__":
    gc.disable()  # Until the libraries have loaded.

from daq import system
from daq.errors import BrokeOff, InputError
from veplab.averaging.stored import Averaged, average_recording
from veplab.report.findings import discard_analyses
from veplab.report.run import write_report
from veplab.results.run import open_run
from veplab.results.writer import write_result

_ANALYSES = (
    "veplab.localising.automatic",
    "veplab.localising.inverse.equivalent_dipoles",
    "veplab.localising.inverse.current_density",
)


_last: list[Averaged] = []


def store_result(folder: Path) -> None:
    """Called again after a note or a cursor, it keeps the analyses only if their peaks stayed."""
    earlier = open_run(folder, automatic=True)
    journal = earlier.journal(recording := earlier.raw())
    if journal is None:
        raise InputError(f"{recording.path} has lost its settings. Use 'veplab average' on it.")
    averaged = _amended(recording, journal) or average_recording(
        recording, journal.settings, journal
    )
    _last[:] = [averaged]
    with contextlib.suppress(InputError):
        before = [condition.measures[0].main for condition in earlier.summary.conditions]
        now = [tally.condition().measures[0].main for tally in averaged.tallies.values()]
        if [peak and peak.time_ms for peak in before] != [peak and peak.time_ms for peak in now]:
            discard_analyses(folder)
    write_result(averaged, folder)


def _amended(recording: Recording, journal: Journal) -> Averaged | None:
    """The last average, if notes and cursors are all that its run has gained since."""
    if not (_last and (known := _last[0].journal) and _last[0].recording.path == recording.path):
        return None
    if replace(known, notes=journal.notes, cursors=journal.cursors, fit=None) != replace(
        journal, fit=None
    ):
        return None
    for cursor in journal.cursors[len(known.cursors) :]:
        _last[0].tallies.place(cursor, is_new=False)
    return replace(_last[0], journal=journal)


def store_report(folder: Path) -> None:
    write_report(open_run(folder, automatic=True), folder)


def _serve(will_analyse: bool) -> None:
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()
    system.follow_parent(lambda: os._exit(1), jobs.put)
    for name in _ANALYSES if will_analyse else ():
        with contextlib.suppress(Exception):  # The analysis that needs it will say so.
            if jobs.empty():
                importlib.import_module(name)
    with contextlib.suppress(Exception):
        if will_analyse and jobs.empty():
            pkgutil.resolve_name("veplab.localising.inverse.model:load_template")()
    system.keep_what_is_loaded()
    while True:
        function, folder = json.loads(jobs.get())
        try:
            pkgutil.resolve_name(function)(Path(folder))
        except (InputError, BrokeOff) as error:
            sys.exit("failed: " + " ".join(str(error).splitlines()))
        print("done", flush=True)


if __name__ == "__main__":
    _serve("--analyse" in sys.argv[1:])
