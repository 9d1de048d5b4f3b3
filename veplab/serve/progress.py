"""A session's progress in the terminal."""

import re
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from veplab.ledger import list_reasons
from veplab.live.session import Session
from veplab.terminal import printable, say

_LOOK_S = 0.25


@contextmanager
def show_progress(session: Session) -> Iterator[None]:
    """From a thread of its own, since a terminal that is scrolled back can block a write."""
    done = threading.Event()
    show = _redraw if sys.stderr.isatty() else _log
    thread = threading.Thread(target=show, args=(session, done), name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(5)


def status_line(status: Mapping[str, Any]) -> str:
    state = status["state"].capitalize()
    if status["state"] in ("preview", "starting"):
        return " ".join(filter(None, [f"{state}.", status["prompt"], status["message"]]))
    parts = [f"{state}: {status['accepted']} of {status['target']} sweeps"]
    if status["rejected"]:
        parts.append(f"rejected: {list_reasons(status['rejected'])}")
    if status["link"]["samples_lost"]:
        parts.append(f"{status['link']['samples_lost']} samples lost")
    parts += filter(None, map(_finding, status["conditions"][:1]))
    if status["state"] == "recording":
        parts.append("{:.0f}:{:02.0f} left".format(*divmod(round(status["time_left_s"]), 60)))
        parts += filter(None, [status["precision"], status["message"]])
    if status["analysis"] and not status["analysis"]["ready"]:
        parts.append("analysing")
    if status["state"] in ("finished", "failed") and status["prompt"]:
        parts.append(status["prompt"])
    return " | ".join(parts)


def _finding(condition: Mapping[str, Any]) -> str | None:
    measure = condition["measures"][0]
    if measure["sweeps"] < condition["accepted"] / 2:
        return f"{measure['name']} is bad and not measured"
    if measure["detected"]:
        return measure["headline"]
    if (condition["scalp"] or {}).get("detected"):
        return f"a response on the scalp, not yet at {measure['name']}"
    return None


def _redraw(session: Session, done: threading.Event) -> None:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:
        while not done.wait(_LOOK_S):
            status = session.status
            grid = Table.grid(padding=(0, 1))
            bar = ProgressBar(status["target"], status["accepted"], width=20)
            grid.add_row(bar, Text(printable(status_line(status))))
            if status["alarm"]:
                grid.add_row("", Text(printable(status["alarm"]), "bold reverse red"))
            if status["lapse"]:
                grid.add_row("", Text(status["lapse"], "bold reverse yellow"))
            for warning in _live_warnings(status):
                grid.add_row("", Text(printable(warning), "yellow"))
            live.update(grid, refresh=True)


def _log(session: Session, done: threading.Event) -> None:
    """A line for each tenth of the run, and for each change of state."""
    last, said = None, set()
    while not done.wait(_LOOK_S):
        status = session.status
        tenths = status["accepted"] * 10 // status["target"], sum(status["rejected"].values()) // 10
        alarms = status["alarm"], status["lapse"]
        news = (status["state"], status["message"], status["prompt"], *map(bool, alarms), tenths)
        if news != last:
            say(" ".join(filter(None, [status_line(status), *alarms])))
        last = news
        for warning in _live_warnings(status):
            if (kind := re.sub(r"[-+\d.]+", "", warning)) not in said:  # Its figures may change.
                said.add(kind)
                say(f"Warning: {warning}")


def _live_warnings(status: Mapping[str, Any]) -> Sequence[str]:
    """Those of the stored result are printed with it."""
    return () if status["stored"] else status["warnings"]
