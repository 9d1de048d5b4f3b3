"""Hands ended runs to another process, whose load and failures cannot disturb acquisition."""

import contextlib
import json
import os
import queue
import subprocess
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from daq import system
from veplab.averaging.traces import Traces
from veplab.results.names import ANALYSES_INDEX
from veplab.results.run import open_run
from veplab.results.summary import Summary


@dataclass(frozen=True)
class EndedRun:
    folder: Path
    phase: Literal["storing", "analysing", "done", "failed"] = "storing"
    #: From the moment that its report has been written, or has failed.
    result: Summary | None = None
    traces: tuple[Traces, ...] = ()
    analysed: bool = False
    #: Why storing failed or, with a result, what else did.
    error: str | None = None


class ResultWriter:
    """Works through runs in order. Any thread may read `ended_runs`."""

    def __init__(self) -> None:
        #: It only grows, and only the worker replaces an item.
        self.ended_runs: list[EndedRun] = []
        self._jobs: queue.Queue[tuple[Path, bool] | None] = queue.Queue()
        self._process: system.Process | None = None
        self._hurry = False
        self._worker = threading.Thread(target=self._work, name="result writer", daemon=True)
        self._worker.start()

    def is_done_within(self, seconds: float) -> bool:
        jobs = self._jobs
        with jobs.all_tasks_done:
            return jobs.all_tasks_done.wait_for(lambda: not jobs.unfinished_tasks, seconds)

    def find(self, folder: Path) -> EndedRun | None:
        return next((each for each in self.ended_runs if each.folder == folder), None)

    def prepare(self, analyse: bool) -> system.Process:
        """Start the process, unless it runs. Ctrl-C in the terminal does not reach it."""
        if self._process is None or self._process.poll() is not None:
            self._end_process()
            # One thread leaves the other cores to the next run.
            threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
            self._process = system.start_python(
                *("-m", "veplab.live.store_run", *(["--analyse"] if analyse else [])),
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                env={**threads, **os.environ, "PYTHONUTF8": "1"},
            )
        return self._process

    def submit(self, folder: Path, analyse: bool) -> None:
        """Make a folder's result, or make it again."""
        if not self.find(folder):
            self.ended_runs.append(EndedRun(folder))
        self._jobs.put((folder, analyse))

    def skip_analyses(self) -> None:
        """Results are still stored. Safe to call from a signal handler."""
        self._hurry = True
        if self._process and any(ended_run.phase == "analysing" for ended_run in self.ended_runs):
            self._process.kill()

    def close(self) -> None:
        """Wait for what has been submitted."""
        self._jobs.put(None)
        self._worker.join()
        self._end_process()

    def _end_process(self) -> None:
        if self._process:
            with contextlib.suppress(OSError), self._process:
                self._process.kill()

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                self._finish(*job)
            except Exception as error:  # Whatever it is, a session is waiting to hear of it.
                self._end_process()
                self._update(job[0], phase="failed", error=_not_stored(job[0], repr(error)))
            self._jobs.task_done()
        self._jobs.task_done()

    def _finish(self, folder: Path, analyse: bool) -> None:
        self._update(folder, phase="storing", error=None)
        stage, last_line, status = "storing", "", 0
        process = self.prepare(analyse)
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError):  # If it has died, its output says why.
            job = [str(folder.resolve()), analyse and not self._hurry]
            print(json.dumps(job), file=process.stdin, flush=True)
        for line in process.stdout:
            if line == "done\n":
                break
            if line in ("reporting\n", "analysing\n"):
                stage = line.strip()
            else:
                last_line = line.strip().removeprefix("failed: ") or last_line
            if line == "analysing\n":
                self._update(folder, phase="analysing", **_read(folder))
                if self._hurry:
                    process.kill()
        else:
            status = process.wait() or 1
        if self._hurry and stage == "analysing":  # It may be dying, and must take no other job.
            self._end_process()
        cause = last_line or f"exit status {status}"
        if status and stage == "storing":
            self._update(folder, phase="failed", error=_not_stored(folder, cause))
            return
        error = None
        if status and stage == "reporting":
            error = f"The result is stored, but its report failed ({cause})."
        elif status:
            outcome = "were skipped" if self._hurry else f"failed ({cause})"
            error = f"The analyses {outcome}. See 'veplab analyze'."
        self._update(folder, phase="done", error=error, **_read(folder))

    def _update(self, folder: Path, **changes: Any) -> None:
        number = [each.folder for each in self.ended_runs].index(folder)
        self.ended_runs[number] = replace(self.ended_runs[number], **changes)


def _read(folder: Path) -> dict[str, Any]:
    run, analysed = open_run(folder, automatic=True), (folder / ANALYSES_INDEX).exists()
    return {"result": run.summary, "traces": run.traces(), "analysed": analysed}


def _not_stored(folder: Path, cause: str) -> str:
    return (
        f"The result was not stored ({cause}). The raw files are kept; try "
        f"'veplab average {folder}'."
    )
