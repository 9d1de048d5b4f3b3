"""A rig at work: previews, runs and the orders between them, on one thread."""

import queue
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from daq.errors import BrokeOff, InputError
from daq.stream import Block, Gap
from stimulus.settings import ESCAPED
from veplab.averaging.journal import Ending
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.traces import Traces
from veplab.ledger import WITHIN_A_SWEEP, Stamp
from veplab.live import status
from veplab.live.controller import RunController
from veplab.live.feed import Feed, StreamBegan
from veplab.live.orders import SETTABLE, Order, parse_order
from veplab.live.preparation import ScreenMeasurements, measured_impedances, typed_impedances
from veplab.live.result_writer import EndedRun, ResultWriter
from veplab.live.rig import Rig
from veplab.live.run import LiveRun
from veplab.live.setup import Setup
from veplab.live.states import COMMANDS, Command, State
from veplab.settings import Settings

_PUBLISH_S = 0.2
_REST_S = 0.02
# Nobody could follow a virtual clock's every sweep, and measuring each would halve its speed.
_VIRTUAL_MEASURE_S = 5.0
_MOST_WAITING_ORDERS = 64
_STOPPED = Ending("stopped", "Stopped by the operator.")


@dataclass(frozen=True)
class RunBegan:
    #: The stream's index of the run's sample 0, from which stamps and onsets count.
    origin: int


@dataclass(frozen=True)
class Earlier:
    """A run to show behind the present one."""

    label: str
    is_other_eye: bool
    averages: Sequence[Traces]


SessionEvent = StreamBegan | Block | Gap | RunBegan | Stamp | CheckedSweep


class Session:
    """Other threads may read `status` and `averages`, which are replaced and never changed, and
    `ended_runs`, and may call `submit`. Watchers run on the session's thread and must not wait.
    """

    def __init__(
        self, rig: Rig, settings: Settings, result_writer: ResultWriter | None = None
    ) -> None:
        self.watchers: list[Callable[[SessionEvent], None]] = []
        self.status: dict[str, Any] = {}
        self.averages: tuple[Traces, ...] = ()
        #: The commands that are ever taken, where the state allows them. None once it is closed.
        self.offered: set[Command] = set(get_args(Command)) - {"repeat", "undo"}
        if rig.kind != "psychopy":
            self.offered.remove("screen")
        #: The orders to start, go on, repeat or quit that have yet to be acted on.
        self.wishes: set[Command] = set()
        #: Escape was pressed, and nothing is to flash until the operator orders a start.
        self.escaped = False
        #: What the operator is to do.
        self.prompt = ""
        #: The names in `SETTABLE` that the operator may not set.
        self.locked: tuple[str, ...] = ()
        #: Who takes the commands that only an exam has.
        self.exam_orders: dict[Command, Callable[[Order], None]] = {}
        #: The folder of an exam, whenever it has something to report and is between runs.
        self.exam_folder: Path | None = None
        #: An exam's steps as JSON values, and its earlier runs that bear on this one.
        self.plan: Sequence[Mapping[str, Any]] = ()
        self.earlier: tuple[Earlier, ...] = ()
        self.result_writer = result_writer
        settings = rig.adapt(settings)
        self._rig = rig
        self._orders: queue.Queue[tuple[Order, Future[None]]] = queue.Queue(_MOST_WAITING_ORDERS)
        self._controller: RunController | None = None
        self._message = ""
        #: Of each run that has begun.
        self._folders: list[Path] = []
        self._published_at = self._measured_at = -float("inf")
        self._averages_are_stale = self._measures_lag = self._awaits_next = False
        self._screen = ScreenMeasurements(settings)
        self.feed = Feed(rig, settings, self._tell)
        self.setup = Setup(rig, self.feed, settings, self.store)
        self.setup.check(self.setup.entries)
        self.publish()

    @property
    def settings(self) -> Settings:
        """Those of the next run."""
        return self.setup.entries.settings

    @property
    def run(self) -> LiveRun | None:
        """The one that is under way or on show."""
        return self._controller.run if self._controller else None

    @property
    def state(self) -> State:
        return controller.state if (controller := self._controller) else "preview"

    @property
    def ended_runs(self) -> Sequence[EndedRun]:
        """This session's own, in order."""
        ended = self.result_writer.ended_runs if self.result_writer else {}
        return [ended[folder] for folder in self._folders if folder in ended]

    def submit(self, message: Mapping[str, Any]) -> Future[None]:
        """The future fails with an InputError if the order is malformed or refused."""
        future: Future[None] = Future()
        try:
            if not self.offered:
                raise InputError("The session has ended.")
            order = parse_order(message)
            if order.command == "escape":
                self.escape()
                future.set_result(None)
            else:
                if order.command == "start" and "start" in self._allowed():
                    self.escaped = False
                self._orders.put_nowait((order, future))
        except InputError as error:
            future.set_exception(error)
        except queue.Full:
            future.set_exception(InputError("Too many commands are waiting. Try again shortly."))
        return future

    def record(
        self, folder: Callable[[], Path], *, wait: bool = False, prompt: str = ""
    ) -> Ending | None:
        """Record one run into the folder that `folder` names when the run begins.

        With `wait`, preview until the order to start, and again after a start that fails. Returns
        None if the session was ended, or a repeat was ordered, before anything was recorded.
        """
        self.prompt, self._message = prompt, ""
        while True:
            self._controller, self.averages = None, ()
            self.idle(lambda: not wait or bool(self.wishes - {"next"}), is_for_operator=True)
            self.wishes.difference_update(("start", "next"))
            if self.wishes:
                return None
            try:
                ending = self._record_once(folder)
            except InputError as error:
                if not wait:
                    raise
                self._message = str(error)
                continue
            if self.run:
                self.store(self.run.folder)
                self.publish()
                return ending
            if ending.status == "broke off":
                raise BrokeOff(ending.message)
            if not wait:
                return None

    def await_next(self, timeout_s: float = float("inf"), or_escape: bool = False) -> bool:
        """Show the last run until the operator asks for another, or quits."""
        until = self._rig.now() + timeout_s
        self._awaits_next = True
        self.idle(
            lambda: bool(self.wishes) or self._rig.now() >= until or (or_escape and self.escaped),
            is_for_operator=timeout_s == float("inf"),
        )
        self._awaits_next = False
        return "quit" not in self.wishes

    def idle(self, until: Callable[[], bool], is_for_operator: bool = False) -> None:
        """Keep streaming and obeying."""
        while not until():
            run = self.run
            items = self.feed.read(run.origin + run.pipeline.due) if run else self.feed.read()
            if self._controller and not self._controller.closed:
                if self.escaped:
                    self._controller.abort(Ending("stopped", ESCAPED))
                elif "quit" in self.wishes:
                    self._controller.end(_STOPPED)
                self._controller.advance(items)
            for item in items:
                self.feed.share(item)
                self._tell(item)
            self._serve_orders()
            now = self._rig.now()
            is_too_soon = self._rig.is_virtual and now < self._measured_at + _VIRTUAL_MEASURE_S
            is_due = self._averages_are_stale and not is_too_soon
            if is_due or now - self._published_at >= _PUBLISH_S:
                self.publish(measure=is_due, may_lag=self.state == "recording")
                if run and self.state == "recording" and not is_due:
                    run.follow()
            if is_for_operator and self._rig.is_virtual and self.result_writer:
                time.sleep(_REST_S)  # Or it would take a core for as long as they think.
        self.publish()

    def store(self, folder: Path, has_moved_peak: bool = False) -> None:
        """Have a run's result made, or made again."""
        if self.result_writer:
            self.result_writer.submit(folder, self.settings.analyze, has_moved_peak)

    def escape(self) -> None:
        """Close the window and end the run. Safe from any thread, even while ours is held up."""
        self.escaped = True
        self._screen.halt()
        if controller := self._controller:
            controller.halt_stimulus()

    def quit(self) -> None:
        """End the run and the session soon. Safe from any thread, and in a signal handler."""
        self.wishes.add("quit")
        if self.result_writer:
            self.result_writer.skip_analyses()

    def wind_up(self) -> None:
        """Keep serving until every run is stored and analysed, and offer no further run."""
        self.offered &= {"note", "cursor", "quit"}
        # The wait is real, or a virtual clock would take a core from the result writer.
        result_writer = self.result_writer
        self.idle(
            lambda: (
                "quit" in self.wishes or not result_writer or result_writer.is_done_within(_REST_S)
            )
        )

    def close(self) -> None:
        self.offered = set()
        self._screen.halt()
        self.feed.close()
        self._serve_orders()

    def publish(self, measure: bool = True, may_lag: bool = False) -> None:
        """Bring `status` up to date and, with `measure`, `averages`, whose measures `may_lag`."""
        controller, run, writer = self._controller, self.run, self.result_writer
        ended_run = writer.ended_runs.get(run.folder) if run and writer else None
        stored = ended_run.result if ended_run else None
        self._screen.look()
        if controller and controller.closed and controller.ending and self.state == "finishing":
            if ended_run and ended_run.phase == "failed":
                controller.state = "failed"
            elif stored or not (run and writer):
                has_failed = controller.ending.status == "broke off"
                controller.state = "failed" if has_failed else "finished"
        fit = self._rig.source.clock.fit
        budget = fit.budget if fit else None
        if run and self.state in ("recording", "paused"):
            run.pipeline.onsets.clock = budget
        if ended_run and stored:
            self.averages = ended_run.traces
        elif run and measure and (self._averages_are_stale or self._measures_lag):
            self._measured_at, self._measures_lag = self._rig.now(), may_lag
            obstacle = run.pipeline.onsets.obstacle()
            self.averages = tuple(each.traces(obstacle, may_lag) for each in run.tallies.values())
        message = controller.message if controller else self._message
        info, health = self.feed.info, self._rig.source.health()
        found = [each.condition for each in self.averages]
        if stored:
            findings = status.stored_findings(stored)
        else:
            findings = status.live_findings(self._rig, info, controller, found, budget)
        self.status = {
            "state": self.state,
            "ended": not self.offered,
            "commands": self._allowed(),
            "message": ended_run.error if ended_run and ended_run.error else message,
            "alarm": self.feed.alarm() if self.offered else None,
            "prompt": self.prompt,
            "run": len(self._folders) if run else len(self._folders) + 1,
            "stored": bool(stored),
            "analysis": status.last_analysis(self.ended_runs, self.setup.entries.visit),
            "plan": self.plan,
            "locked": self.locked,
            "is_storing": bool(ended_run and ended_run.phase == "storing"),
            "exam_folder": self.exam_folder and str(self.exam_folder),
            "screen": self._screen.status(self.settings) if self._rig.kind == "psychopy" else None,
            **findings,
            **status.rig_status(self._rig, info, self.settings),
            **status.setup_status(self.setup, self._rig, info),
            **status.run_status(controller, self.setup.entries, health, self.feed.head, found),
        }
        self._averages_are_stale &= not measure
        self._published_at = self._rig.now()

    def _record_once(self, folder: Callable[[], Path]) -> Ending:
        rig, settings = self._rig, self.settings
        self.setup.check(self.setup.entries)
        self._screen.halt()
        if settings.device.measure_impedance:
            self.setup.note_impedances(measured_impedances(rig, self.feed))
        self._message = ""
        self._controller = controller = RunController(
            rig, self.feed, settings, self._screen.measured, folder, self._began, self._tell
        )
        try:
            self.idle(lambda: controller.closed)
        finally:
            controller.close(
                Ending("broke off", "The service met an error that it did not expect.")
            )
        assert controller.ending
        return controller.ending

    def _began(self, run: LiveRun) -> None:
        self._folders.append(run.folder)
        self._tell(RunBegan(run.origin))
        self.setup.hand_over(run)
        if self.result_writer:
            self.result_writer.prepare(self.settings.analyze)

    def _serve_orders(self) -> None:
        """Those behind a wish wait for the state that it brings."""
        wishes = set(self.wishes)
        while not self._orders.empty() and (self.wishes == wishes or not self.offered):
            order, future = self._orders.get()
            if future.set_running_or_notify_cancel():
                try:
                    self._obey(order)
                except (InputError, BrokeOff) as error:
                    future.set_exception(InputError(str(error)))
                else:
                    self._averages_are_stale = True
                    self.publish()
                    future.set_result(None)

    def _obey(self, order: Order) -> None:
        controller, run, setup = self._controller, self.run, self.setup
        if not self.offered:
            raise InputError("The session has ended.")
        if order.command not in self._allowed():
            raise InputError(
                f"Cannot {order.command} in the state '{self.state}'. "
                f"Possible now: {', '.join(self._allowed())}."
            )
        match order.command:
            case "start" if setup.problem:
                raise InputError(setup.problem)
            case "start" | "next":
                self.wishes.add(order.command)
            case "repeat" | "undo":
                self.exam_orders[order.command](order)
                self.wishes.add("repeat")
            case "quit":
                self.quit()
            case "set":
                self._change(order)
            case "rejoin":
                setup.rejoin()
            case "impedance" if order.kohm:
                setup.note_impedances(typed_impedances(self.feed.info, order.kohm))
            case "impedance":
                setup.note_impedances(measured_impedances(self._rig, self.feed))
            case "screen":
                self._screen.measure(order.what)
            case "pause" if controller:
                controller.pause()
            case "resume" if controller:
                controller.resume()
            case "stop" if controller:
                controller.end(_STOPPED)
            case "note" if not order.text.strip():
                raise InputError("The note is empty. Give it a text.")
            case "note" if not run:
                setup.note(order.text)
            case "note" if run:
                run.note(order.text)
            case "cursor" if run:
                run.place(order.cursor)
        if order.command in ("note", "cursor") and run and controller and controller.closed:
            self.store(run.folder, has_moved_peak=order.command == "cursor")

    def _allowed(self) -> tuple[Command, ...]:
        offered = self.offered - {"start", "screen"} if self._screen.is_busy else self.offered
        if self.state == "preview" and not self._awaits_next:
            offered = offered - {"next"}
        if not self.setup.last_visit:
            offered = offered - {"rejoin"}
        return tuple(name for name in COMMANDS[self.state] if name in offered)

    def _change(self, order: Order) -> None:
        for name in set(order.changes).intersection(self.locked):
            label = SETTABLE[name].label
            raise InputError(f"The exam sets '{label}'. Begin another exam to change it.")
        changes = {SETTABLE[name].path: value for name, value in order.changes.items()}
        if self.setup.change(changes, order.same_person, order.takes_details):
            # With the last person's run on show, it would not be plain whom a note is about.
            self._controller, self.averages, self._message = None, (), ""

    def _tell(self, event: SessionEvent) -> None:
        self._averages_are_stale |= (
            isinstance(event, CheckedSweep) and event.row.reason != WITHIN_A_SWEEP
        )
        for watcher in self.watchers:
            watcher(event)
