"""Stored runs and exams behind the page, with no rig."""

import contextlib
import functools
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Base64Bytes, Field

from daq.errors import BrokeOff, InputError
from daq.refusals import validated
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.traces import Traces
from veplab.exam.amending import amend, average_again, repair, write_reviewed_report
from veplab.exam.opening import norms_for, stored_exam
from veplab.exam.result import ExamResult, exam_result
from veplab.exam.wording import describe_findings
from veplab.flags import to_list
from veplab.ledger import Stamp
from veplab.live.session import Earlier
from veplab.live.status import stored_findings
from veplab.results.changes import Action, in_force, read_changes
from veplab.results.names import ANALYSES_INDEX, CHANGES, REPORT, REVIEWED
from veplab.results.run import open_run
from veplab.results.summary import Summary
from veplab.serve.average_views import average_view, layout_view, whole_microvolts
from veplab.serve.history import thinned
from veplab.serve.page import Choice, encode_view
from veplab.serve.run_index import IndexEntry, index_runs, require_inside
from veplab.settings import Cursor, Person

_LOOK_S = 1.0
_NO_FINDINGS_YET = encode_view("findings", None)
_LISTED = ("title", "is_exam", "stimulus", "remark", "about")
_Sweeps = list[tuple[Stamp, NDArray[np.float32]]]


class _Order(Cursor):
    command: Literal[Action, "quit", "escape"]
    #: The item's number.
    run: int = 0
    text: str = ""
    sweeps: tuple[int, ...] = Field((), max_length=100_000)
    undoes: int | None = None
    person: Person | None = None
    #: A file of limits comes whole, so that none is ever opened by its path.
    file_name: str = Field("", max_length=200)
    content: Base64Bytes | None = None


class Archive:
    """The page's thread only reads. Changes are made on another, one at a time."""

    most_order_bytes = 2**19

    def __init__(self, folder: Path) -> None:
        self.items = index_runs(folder)
        self.ended = threading.Event()
        self._root = open_run(folder).folder.resolve()
        self._numbers: dict[Path | None, int] = {
            item.folder: n for n, item in enumerate(self.items, 1)
        }
        self._worker = ThreadPoolExecutor(1, "review")
        self._changing = threading.Lock()
        self._touched: set[Path] = set()
        self._sizes: list[int] = []
        self._look_at = 0.0
        self._opened = functools.lru_cache(32)(self._open)
        self._texts = functools.lru_cache(32)(self._views)
        self._exam = functools.lru_cache(8)(self._open_exam)
        self._findings = functools.lru_cache(8)(
            lambda n: self._worker.submit(_findings_view, self._exam(n))
        )
        self._singles = functools.lru_cache(4)(lambda n: self._worker.submit(self._read_sweeps, n))
        self._listed = encode_view("folder", self._folder_view())

    @property
    def status(self) -> dict[str, Any]:
        return {"state": "review", "ended": self.ended.is_set(), "items": self._folder_view()}

    def average(self) -> dict[str, Any]:
        return {"conditions": []}

    def file(self, run: int | None, name: str) -> Future[Path]:
        return self._worker.submit(self._written, run or 0, name)

    def submit(self, message: Mapping[str, Any]) -> Future[None]:
        return self._worker.submit(self._obey, message)

    def close(self) -> list[Path]:
        """Write each report that a change has outdated, and return them all."""
        self._worker.shutdown()
        paths = []
        for folder in sorted(self._touched):
            with contextlib.suppress(InputError):  # No run of the exam is left.
                path = folder / REVIEWED / REPORT
                paths.append(path if path.exists() else write_reviewed_report(folder))
        return paths

    def current(self, choice: Choice) -> Iterator[tuple[str, str]]:
        yield "beat", _beat(int(time.monotonic()), self.ended.is_set())
        yield "folder", self._listed
        if self._changing.acquire(blocking=False):
            try:
                self._notice_other_reviews()
                runs = [n for n, item in enumerate(self.items, 1) if not item.is_exam]
                run = choice.run if choice.run in runs else runs[0]
                others = tuple(n for n in choice.overlaid if n in runs and n != run)
                is_read = self._singles(run).done()
                texts = self._texts(run, choice.channel, others, is_read)
                exam = self._numbers.get(self.items[run - 1].exam)
                findings = self._findings(exam) if exam else None
            finally:
                self._changing.release()
            yield from texts.items()
            if findings:  # They take half a second, for which the run's own views do not wait.
                yield "findings", findings.result() if findings.done() else _NO_FINDINGS_YET

    def _folder(self, number: int) -> Path:
        """Refuses one from which a link leads out of the review."""
        if not 1 <= number <= len(self.items):
            raise InputError(f"There is no run or exam {number}.")
        require_inside(self._root, folder := self.items[number - 1].folder)
        return folder

    def _obey(self, message: Mapping[str, Any]) -> None:
        order = validated(_Order, message, None)
        if order.command == "quit":
            self.ended.set()
        if order.command in ("quit", "escape"):
            return
        with self._in_turn(order.run) as folder:
            amend(folder, **_change(order, folder))
            self._touched |= {folder, self.items[order.run - 1].exam or folder}

    def _written(self, number: int, name: str) -> Path:
        """The report with the changes in force is written when it is first asked for."""
        if not (path := self._folder(number) / name).exists() and name == f"{REVIEWED}/{REPORT}":
            with self._in_turn(number) as folder:
                write_reviewed_report(folder)
        return path

    @contextlib.contextmanager
    def _in_turn(self, number: int) -> Iterator[Path]:
        folder = self._folder(number)
        if exam := self.items[number - 1].exam:
            require_inside(self._root, exam)
        with self._changing:
            try:
                yield folder
            except (BrokeOff, OSError) as error:
                raise InputError(str(error)) from error
            finally:
                self._forget()

    def _forget(self) -> None:
        for cache in (self._opened, self._texts, self._exam, self._findings):
            cache.cache_clear()

    def _notice_other_reviews(self) -> None:
        """Or a form that shows what was there before their change would undo it."""
        if time.monotonic() >= self._look_at:
            sizes = [_size(item.folder / CHANGES) for item in self.items]  # The lists only grow.
            if sizes != self._sizes:
                self._forget()
            self._sizes, self._look_at = sizes, time.monotonic() + _LOOK_S

    def _open(self, number: int) -> tuple[Summary, tuple[Traces, ...]]:
        folder = self._folder(number)
        if folder != self._root:
            require_inside(self._root, folder.parent / CHANGES)
        run = repair(folder)
        return run.summary, run.traces()

    def _read_sweeps(self, number: int) -> _Sweeps:
        """Those that the automatic result accepted."""
        found: _Sweeps = []

        def keep(checked: CheckedSweep) -> None:
            if checked.sweep is not None:
                found.append((checked.row.stamp, thinned(checked.sweep)))

        with contextlib.suppress(InputError):
            average_again(self._folder(number), watch=keep)
        return found

    def _folder_view(self) -> list[dict[str, Any]]:
        return [
            {"number": number, "exam": self._numbers.get(item.exam)}
            | {name: getattr(item, name) for name in _LISTED}
            for number, item in enumerate(self.items, 1)
        ]

    def _views(
        self, run: int, wanted: str | None, others: tuple[int, ...], is_read: bool
    ) -> dict[str, str]:
        item = self.items[run - 1]
        try:
            result, averages = self._opened(run)
            status = _status(result, run) | {"changes": _changes(item.folder)}
        except (InputError, BrokeOff) as error:
            result, averages, status = None, (), {"run": run, "message": str(error), "changes": []}
        is_analysed = (item.folder / ANALYSES_INDEX).exists()
        status = _NO_RUN | status | {
            "has_sweeps": open_run(item.folder).has_raw,
            **_reports(item.folder, bool(result and result.review)),
            "analysis": {"run": run, "ready": True} if is_analysed else None,
            "exam": self._exam_view(n) if (n := self._numbers.get(item.exam)) else None,
        }  # fmt: skip
        views: dict[str, Any] = {"layout": None, "average": None, "sweeps": []}
        if result and averages:
            names = averages[0].names
            name = wanted if wanted in names else averages[0].condition.measures[0].name
            bad, channel = (*result.bad_channels, *result.perg_channels), names.index(name)
            out = {number for change in result.review for number in change.sweeps}
            views["layout"] = layout_view(names, result.channels, bad)
            earlier = self._earlier(others, item, result)
            views["average"] = average_view(averages, name, result.channels, True, {}, earlier)
            views["sweeps"] = [
                {"conditions": stamp.conditions, "uv": whole_microvolts(sweep[:, channel])}
                | {"number": stamp.number, "left_out": stamp.number in out}
                for stamp, sweep in (self._singles(run).result() if is_read else ())
            ]
        # The status goes last, so that a run's name never stands over another's sweeps.
        return {name: encode_view(name, data) for name, data in {**views, "status": status}.items()}

    def _earlier(self, others: Iterable[int], shown: IndexEntry, own: Summary) -> Iterator[Earlier]:
        """Only the runs of the exam that is on show go by their short names."""
        for number in others:
            item = self.items[number - 1]
            label = item.title if item.exam and item.exam == shown.exam else item.label
            try:
                result, averages = self._opened(number)
            except (InputError, BrokeOff):
                yield Earlier(label, False, ())
            else:
                yield Earlier(label, result.settings.eye != own.settings.eye, averages)

    def _open_exam(self, number: int) -> ExamResult | str:
        """The exam, or why it cannot be read."""
        folder = self.items[number - 1].folder
        try:
            require_inside(self._root, folder)
            for item in (item for item in self.items if item.exam == folder and item.stimulus):
                repair(item.folder)
            return exam_result(stored_exam(folder))
        except (InputError, BrokeOff) as error:
            return str(error)

    def _exam_view(self, number: int) -> dict[str, Any]:
        folder, found = self.items[number - 1].folder, self._exam(number)
        if isinstance(found, str):
            return {"run": number, **_reports(folder, False), "person": {}, "changes": []}
        return {
            "run": number,
            **_reports(folder, bool(found.changes)),
            "person": found.record.settings.person.model_dump(),
            "norms": found.record.norms and found.record.norms.file,
            "changes": _changes(folder),
        }


def _findings_view(found: ExamResult | str) -> str:
    if isinstance(found, str):
        return encode_view("findings", {"lines": [], "warnings": [found]})
    try:
        lines, warnings = list(describe_findings(found)), [f.text for f in to_list(found.flags)]
    except InputError as error:
        return _findings_view(str(error))
    return encode_view("findings", {"lines": lines, "warnings": warnings})


_NO_RUN: dict[str, Any] = {
    "state": "review",
    "commands": ("cursor", "note", "quit"),
    **dict.fromkeys(("conditions", "warnings", "flags", "notes", "tuning_plots", "plan"), ()),
    **{name: {} for name in ("quotas", "rejected", "bad_channels")},
    **dict.fromkeys(("accepted", "target"), 0),
    "stored": True,
}


def _status(result: Summary, run: int) -> dict[str, Any]:
    """In the keys of a live session's."""
    rejected = sum((Counter(each.rejected) for each in result.conditions), Counter[str]())
    facts = ("simulated", "notes", "bad_channels", "link", "started")
    accepted = sum(each.accepted for each in result.conditions)
    return {
        **stored_findings(result),
        **{name: getattr(result, name) for name in facts},
        **result.settings.model_dump(include={"rig", "subject", "eye", "person"}),
        "run": run,
        "accepted": accepted,
        "target": accepted + sum(rejected.values()),
        "rejected": rejected,
        "message": f"Left out: {result.left_out}" if result.left_out else "",
    }


def _change(order: _Order, folder: Path) -> dict[str, Any]:
    own = {"leave out sweeps": "sweeps", "undo": "undoes", "person": "person"}
    change = order.model_dump(include={"text", own.get(order.command, "text")})
    if order.command == "cursor":
        change["cursor"] = order.model_dump(include=set(Cursor.model_fields))
    if order.command == "norms" and order.content is not None:
        with tempfile.TemporaryDirectory() as scratch:
            name = "".join(c if c.isalnum() or c in " .-" else "_" for c in order.file_name)
            path = Path(scratch, name.strip(" .")[-60:] or "norms")
            path.write_bytes(order.content)
            change["norms"] = norms_for(stored_exam(folder).record, path).model_dump(mode="json")
    return {**change, "action": order.command}


def _reports(folder: Path, is_changed: bool) -> dict[str, bool]:
    return {"has_report": (folder / REPORT).exists(), "is_changed": is_changed}


def _changes(folder: Path) -> list[dict[str, Any]]:
    changes = read_changes(folder)
    kept = in_force(changes)
    return [
        {"number": each.number, "time": each.time, "text": str(each), "in_force": each in kept}
        for each in changes
        if each.action != "undo"
    ]


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


@functools.lru_cache(1)
def _beat(second: int, ended: bool) -> str:
    """Shows the page that nothing is wrong while nothing else changes."""
    return encode_view("beat", {"ended": ended})
