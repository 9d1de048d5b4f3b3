"""Hands ended runs to other processes, whose load and failures cannot disturb acquisition.

One writes results and reports. The analyses take far longer and so have their own, which lets a
peak that is placed after a run show at once.
"""

import contextlib
import json
import os
import subprocess
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from daq import system
from daq.errors import BrokeOff, InputError
from veplab.averaging.traces import Traces
from veplab.results.names import ANALYSES_INDEX
from veplab.results.run import open_run
from veplab.results.summary import Summary

_RESULT, _REPORT = "veplab.live.store_run:store_result", "veplab.live.store_run:store_report"
_ANALYSES = "veplab.localising.automatic:analyse_run"


@dataclass(frozen=True)
class EndedRun:
    folder: Path
    phase: Literal["storing", "analysing", "done", "failed"] = "storing"
    #: From the moment that its first report has been written, or has failed.
    result: Summary | None = None
    traces: tuple[Traces, ...] = ()
    analysed: bool = False
    #: Why storing failed or, with a result, what else did.
    error: str | None = None


class _Worker:
    """A process of `veplab.live.store_run`, and the thread that gives it one job at a time."""

    def __init__(self, *arguments: str) -> None:
        self.thread = ThreadPoolExecutor(1, "result writer")
        self._arguments = arguments
        self._process: system.Process | None = None

    def start(self) -> system.Process:
        """Unless it runs. Ctrl-C in the terminal does not reach it."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            # One thread leaves the other cores to the next run.
            threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
            self._process = system.start_python(
                *("-m", "veplab.live.store_run", *self._arguments),
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                env={**threads, **os.environ, "PYTHONUTF8": "1"},
            )
        return self._process

    def close(self) -> None:
        if self._process:
            with contextlib.suppress(OSError), self._process:
                self._process.kill()


def _call(process: system.Process, function: str, folder: Path) -> str | None:
    """Returns why it failed, if it did."""
    assert process.stdin and process.stdout
    with contextlib.suppress(OSError):  # If it has died, its output says why.
        print(json.dumps([function, str(folder.resolve())]), file=process.stdin, flush=True)
    last_line = ""
    for line in process.stdout:
        if line == "done\n":
            return None
        last_line = line.strip().removeprefix("failed: ") or last_line
    status = process.wait()
    return last_line or f"exit status {status}"


class ResultWriter:
    """Works through runs in order. Any thread may read `ended_runs`."""

    def __init__(self) -> None:
        #: Replaced, and never changed.
        self.ended_runs: dict[Path, EndedRun] = {}
        self._writer, self._analyser = _Worker(), _Worker("--analyse")
        self._lock = threading.Condition()
        #: A job queues what follows it before it ends itself, so at 0 all is done.
        self._open_jobs = 0
        #: How often each run was submitted, and how often its peaks were moved.
        self._submitted: Counter[Path] = Counter()
        self._moved: Counter[Path] = Counter()
        self._in_analysis: tuple[Path, system.Process] | None = None
        self._hurry = False

    def prepare(self, analyse: bool) -> None:
        """Start the processes early, since their imports take longer than their work."""
        for worker in (self._writer, self._analyser) if analyse else (self._writer,):
            worker.thread.submit(worker.start)

    def submit(self, folder: Path, analyse: bool, has_moved_peak: bool = False) -> None:
        """Make a folder's result, or make it again."""
        with self._lock:
            self._submitted[folder] += 1
            self._moved[folder] += has_moved_peak
            if has_moved_peak and self._in_analysis and self._in_analysis[0] == folder:
                self._in_analysis[1].kill()
                self._in_analysis[1].wait()
            self._update(folder, phase="storing", error=None)
            self._queue(self._writer, self._store, folder, analyse, self._submitted[folder])

    def when_written(self, path: Path, function: str | None = None) -> Future[Path]:
        """`path`, once all that was submitted is in it.

        A `function`, named as in "module:name", is first given the path's folder to write it.
        """

        def written() -> Path:
            if function and (cause := _call(self._writer.start(), function, path.parent)):
                raise InputError(cause)
            return path

        try:
            return self._writer.thread.submit(written)
        except RuntimeError:
            raise InputError(f"The session has ended. Open {path}.") from None

    def skip_analyses(self) -> None:
        """Results are still stored. Safe to call from a signal handler."""
        self._hurry = True
        if analysing := self._in_analysis:
            analysing[1].kill()

    def is_done_within(self, seconds: float | None) -> bool:
        with self._lock:
            return self._lock.wait_for(lambda: not self._open_jobs, seconds)

    def close(self) -> None:
        """Wait for what has been submitted."""
        self.is_done_within(None)
        for worker in (self._writer, self._analyser):
            worker.thread.shutdown()
            worker.close()

    def _queue(self, worker: _Worker, job: Callable[..., None], folder: Path, *more: Any) -> None:
        def guarded() -> None:
            try:
                job(folder, *more)
            except Exception as error:  # Whatever it is, a session is waiting to hear of it.
                cause = str(error) if isinstance(error, BrokeOff) else repr(error)
                self._update(folder, phase="failed", error=_not_stored(folder, cause))
            with self._lock:
                self._open_jobs -= 1
                self._lock.notify_all()

        with self._lock:
            self._open_jobs += 1
            worker.thread.submit(guarded)

    def _store(self, folder: Path, analyse: bool, turn: int) -> None:
        """Whatever a later turn would only do again is left to that."""
        if turn != self._submitted[folder]:
            return
        if cause := _call(self._writer.start(), _RESULT, folder):
            raise BrokeOff(cause)
        found = _read(folder)
        if self.ended_runs[folder].result:
            self._update(folder, **found)
        if turn != self._submitted[folder]:
            return
        error = self._report(folder)
        has_sweeps = any(each.accepted for each in found["result"].conditions)
        is_due = analyse and has_sweeps and not (error or found["analysed"] or self._hurry)
        with self._lock:
            self._update(folder, **found)
            if turn == self._submitted[folder]:
                self._update(folder, phase="analysing" if is_due else "done", error=error)
                if is_due:
                    self._queue(self._analyser, self._analyse, folder, self._moved[folder])

    def _report(self, folder: Path) -> str | None:
        cause = _call(self._writer.start(), _REPORT, folder)
        return cause and f"The result is stored, but its report failed ({cause})."

    def _analyse(self, folder: Path, moves: int) -> None:
        with self._lock:
            if moves != self._moved[folder]:
                return
            self._in_analysis = folder, (process := self._analyser.start())
        is_wanted = not (self._hurry or (folder / ANALYSES_INDEX).exists())
        cause = _call(process, _ANALYSES, folder) if is_wanted else None
        with self._lock:
            self._in_analysis = None
            if moves == self._moved[folder]:
                self._queue(self._writer, self._conclude, folder, cause)

    def _conclude(self, folder: Path, cause: str | None) -> None:
        if analysed := (folder / ANALYSES_INDEX).exists():
            error = self._report(folder)
        else:
            outcome = "were skipped" if self._hurry else f"failed ({cause})"
            error = f"The analyses {outcome}. See 'veplab analyze'."
        with self._lock:
            if self.ended_runs[folder].phase != "storing":
                self._update(folder, phase="done", analysed=analysed, error=error)

    def _update(self, folder: Path, **changes: Any) -> None:
        with self._lock:
            ended_run = replace(self.ended_runs.get(folder, EndedRun(folder)), **changes)
            self.ended_runs = {**self.ended_runs, folder: ended_run}


def _read(folder: Path) -> dict[str, Any]:
    run, analysed = open_run(folder, automatic=True), (folder / ANALYSES_INDEX).exists()
    return {"result": run.summary, "traces": run.traces(), "analysed": analysed}


def _not_stored(folder: Path, cause: str) -> str:
    return (
        f"The result was not stored ({cause}). The raw files are kept; try "
        f"'veplab average {folder}'."
    )
