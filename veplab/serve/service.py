"""What surrounds a session: its rig, its outputs, its signals and its result writer."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from daq import system
from veplab.averaging.journal import Ending
from veplab.live.result_writer import ResultWriter
from veplab.live.rig import RigChoice, open_rig
from veplab.live.session import Session
from veplab.results.names import TAKEN_FOR_A_RUN
from veplab.results.visit import VisitFile
from veplab.serve.history import History
from veplab.serve.keys import obeying_keys
from veplab.serve.outputs import in_background
from veplab.serve.page import Address, Page
from veplab.serve.progress import show_progress
from veplab.serve.views import LiveViews
from veplab.settings import Settings
from veplab.storage import new_folder, prepare_folder
from veplab.terminal import say, working

if TYPE_CHECKING:
    from veplab.serve.mqtt import Broker


@dataclass(frozen=True)
class Outputs:
    """Where a session shows itself."""

    progress: bool = False
    #: None serves no page.
    page: Address | None = None
    browser: bool = False
    broker: "Broker | None" = None
    #: Lines from the terminal start, pause and stop runs.
    typed_orders: bool = False


@dataclass(frozen=True)
class Service:
    session: Session
    #: A person at a terminal has been shown the page, and will want to keep looking at it.
    attended: bool
    #: The page's address, with its token.
    url: str | None


@contextmanager
def open_service(
    rig: RigChoice, setup: Outputs, settings: Settings, beside: Path | None = None
) -> Iterator[Service]:
    """On leaving, every run that was recorded has been stored, or the session says why not.

    Visits are stored if there is a folder for them to lie `beside`.
    """
    # The rig is let go first, then results are awaited, and the outputs stay to deliver them.
    with ExitStack() as outputs, closing(ResultWriter()) as result_writer, ExitStack() as hardware:
        # BLAS's threads spin after each small product, at several times the cost of all the rest.
        outputs.enter_context(threadpool_limits(1))
        page = outputs.enter_context(closing(Page(setup.page))) if setup.page else None
        with working(f"Connecting to {rig.source}", setup.progress):
            session = Session(
                hardware.enter_context(open_rig(rig, settings)), settings, result_writer
            )
        hardware.callback(session.close)
        if beside:
            session.setup.file = VisitFile(beside, settings.rig, session.feed.info.simulated)
        result_writer.prepare(analyse=False)
        outputs.enter_context(on_stop_signals(session.quit))
        served = [page.serving(LiveViews(session, History(session)))] if page else []
        if setup.broker:
            from veplab.serve.mqtt import Publisher

            served.append(Publisher(setup.broker, session).publishing())
        if served:
            outputs.enter_context(in_background(served))
        outputs.callback(session.publish)
        attended = bool(page and page.announce("live", setup.browser) and sys.stderr.isatty())
        if setup.progress or setup.typed_orders or rig.stimulus == "psychopy":
            hardware.enter_context(obeying_keys(session, setup.typed_orders))
        if setup.progress:
            hardware.enter_context(show_progress(session))
        yield Service(session, attended, page.url if page else None)
        for path in session.setup.file.without_a_run if session.setup.file else ():
            say(f"What was entered for a subject who had no run is in {path}.")


class RunFolders:
    """Names each run's folder: `out`, then `out-2` and so on; without it, by date and time."""

    def __init__(self, out: Path | None) -> None:
        self._out = out and prepare_folder(out, *TAKEN_FOR_A_RUN)
        self._first = True

    @property
    def usual(self) -> Path:
        return self._out or Path("runs") / f"{datetime.now():%Y-%m-%d_%H%M%S}"

    def __call__(self) -> Path:
        first, self._first = self._first, False
        if self._out and first:
            return self._out
        return new_folder(self.usual)


def record_runs(session: Session, folders: RunFolders, wait: bool, stay: bool) -> Ending | None:
    """One run or, with `stay`, as many as the operator asks for. Returns how the last ended."""
    for line in session.setup.take_up():
        say(line)
    session.publish()
    if stay:
        say("The page stays open for further runs. Ctrl-C ends the session.")
    ending = session.record(folders, wait=wait)
    while stay and session.await_next():
        ending = session.record(folders, wait=True) or ending
    session.setup.end_visit()
    session.wind_up()
    return ending


@contextmanager
def on_stop_signals(end: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, a plain kill and a closed terminal call `end`, so that nothing is lost."""
    numbers = system.stop_signals() if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, lambda *_: end()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
