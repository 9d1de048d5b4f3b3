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
from pathlib import Path

if __name__ == "__main__":
    gc.disable()  # Until the libraries have loaded.

from daq import system
from daq.errors import BrokeOff, InputError
from veplab.averaging.last_average import average_run
from veplab.report.findings import discard_analyses
from veplab.report.run import write_report
from veplab.results.run import open_run
from veplab.results.writer import write_result

_ANALYSES = (
    "veplab.localising.automatic",
    "veplab.localising.inverse.equivalent_dipoles",
    "veplab.localising.inverse.current_density",
)


def store_result(folder: Path) -> None:
    """Called again after a note or a cursor, it keeps the analyses only if their peaks stayed."""
    earlier = open_run(folder, automatic=True)
    journal = earlier.journal(recording := earlier.raw())
    if journal is None:
        raise InputError(f"{recording.path} has lost its settings. Use 'veplab average' on it.")
    averaged = average_run(recording, journal.settings, journal)
    with contextlib.suppress(InputError):
        before = [condition.measures[0].main for condition in earlier.summary.conditions]
        now = [tally.condition().measures[0].main for tally in averaged.tallies.values()]
        if [peak and peak.time_ms for peak in before] != [peak and peak.time_ms for peak in now]:
            discard_analyses(folder)
    write_result(averaged, folder)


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
