"""Keeps one run's stimulus in step with its data, from the wait before it to the last marker."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from daq.errors import BrokeOff, InputError
from daq.stream import Block, Gap
from stimulus.launch import StimulusProcess
from veplab.averaging.journal import Ending
from veplab.averaging.make_recipe import make_recipe
from veplab.averaging.pipeline import CheckedSweep
from veplab.ledger import Stamp, list_reasons
from veplab.live.calibration import known_display, load_calibration
from veplab.live.feed import Feed
from veplab.live.rig import Rig
from veplab.live.run import LiveRun
from veplab.live.screen import Measured
from veplab.live.states import State
from veplab.protocols import protocol_of
from veplab.results.names import TAKEN_FOR_A_RUN
from veplab.settings import Settings
from veplab.storage import prepare_folder

_FIRST_DATA_S = 10.0
_LONG_WAIT_S = 10.0
# The zero-phase filter needs some data after the last sweep.
_TAIL_S = 0.5


class RunController:
    """Once the stimulus and the data are there, it makes the run and hands it to `began`."""

    def __init__(
        self,
        rig: Rig,
        feed: Feed,
        settings: Settings,
        screen: Measured,
        folder: Callable[[], Path],
        began: Callable[[LiveRun], None],
        tell: Callable[[Stamp | CheckedSweep], None],
    ) -> None:
        if rig.kind == "psychopy":
            settings = screen.fitted(settings)
        self._rig = rig
        self._feed = feed
        self._settings = settings
        self._screen = screen
        self._folder = folder
        self._began = began
        self._tell = tell
        self._interval_s = protocol_of(settings).interval_s
        self._calibration = load_calibration(settings, feed.info.simulated)
        self._asked_at_sample = feed.head
        self._stimulus = stimulus = rig.stimulus(settings)
        self._own = stimulus if isinstance(stimulus, StimulusProcess) else None
        self._asked_at = self._ticked_at = rig.now()
        self._ended_at = 0.0
        #: How many markers have come, and `played_s` at the last of them.
        self._heard = (0, 0.0)
        self._playing = False
        self._warnings: list[str] = []
        self.status = self._stimulus.status()
        self.run: LiveRun | None = None
        self.played_s = 0.0
        self.ending: Ending | None = None
        self.closed = False
        self.state: State = "starting"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that the stored samples would not give again."""
        of_the_run = [doubt] if self.run and (doubt := self.run.intake.warning) else []
        return (*self._rig.warnings(), *self.status.warnings, *self._warnings, *of_the_run)

    @property
    def message(self) -> str:
        """Why the run has ended, or what it waits for."""
        if self.ending:
            return self.ending.message
        if not self.run and self.status.phase != "starting":
            return "Waiting for the source's first samples."
        count, at_s = self._heard
        if self.played_s < at_s + _LONG_WAIT_S + 2 * self._interval_s:
            return self.status.message
        return f"Waiting for markers. {self._unheard(count)}"

    def _unheard(self, count: int) -> str:
        line, stream = self._settings.markers.channel, self.status.facts.get("stream")
        origin = f"the channel '{line}'" if line else f"'{stream}'" if stream else "the stimulus"
        others = "; ".join(self.status.others[:4])
        none = f"After {count}, no" if count else "No"
        remedy = f"Also visible: {others}. Choose one with --markers." if others else "Check it."
        return f"{none} marker has come from {origin}. {remedy}"

    def advance(self, items: list[Block | Gap]) -> None:
        """Take the samples just read. Raises InputError if the run cannot begin."""
        self.status = self._stimulus.status()
        now = self._rig.now()
        try:
            if self.run:
                self._record(self.run, items, now)
            elif not self.ending:
                self._try_to_begin(now)
        except BrokeOff as error:
            self.close(Ending("broke off", str(error)))
        if self._playing:
            self.played_s += now - self._ticked_at
        self._ticked_at = now
        if self.ending and self._has_drained(now):
            self.close(self.ending)

    def pause(self) -> None:
        assert self.run
        self.state = "paused"
        self.run.pause(self._rig.now())

    def resume(self) -> None:
        assert self.run
        self.state = "recording"
        self.run.resume(self._rig.now())

    def end(self, ending: Ending) -> None:
        """Stop the stimulus, and let the sweeps that are under way finish."""
        if not self.ending:
            self.ending, self._ended_at = ending, self._rig.now()
            self.state = "finishing"
            self._play(False)

    def halt_stimulus(self) -> None:
        """Unlike all else here, this may be called from any thread."""
        if self._own:
            self._own.halt()

    def abort(self, ending: Ending) -> None:
        """End with the picture gone at once, which spoils the sweeps that are under way."""
        self.halt_stimulus()
        if self.run and self._own and not self.ending:
            self.run.is_cut_short = True
        self.end(ending)

    def close(self, ending: Ending) -> None:
        if self.closed:
            return
        self.state = "finishing"
        self.ending, self.closed, self._playing = ending, True, False
        alarm = self._feed.alarm()  # No data are read while the stimulus closes.
        self._stimulus.close()
        self.status = self._stimulus.status()
        if self.run:
            if alarm and ending.status != "broke off":
                self._warnings.append(f"At the run's end: {alarm}")
            if not self._heard[0] and self.played_s > _LONG_WAIT_S:
                self._warnings.append(self._unheard(0))
            try:
                try:
                    self.run.receive(self._stimulus.markers(), self._rig.now(), None)
                finally:
                    self.run.close(ending, replace(self.status, warnings=self.warnings))
            except BrokeOff as error:
                self.ending = Ending("broke off", str(error))

    def _try_to_begin(self, now: float) -> None:
        waited_s, patience_s = now - self._asked_at, self._settings.markers.wait_s
        if self.status.phase == "failed":
            raise InputError(self.status.message)
        if self.status.phase == "starting":
            if patience_s and waited_s > patience_s:
                raise InputError(
                    f"The stimulus was not ready after {patience_s:g} s (markers.wait_s). "
                    + self.status.message
                )
        elif self._feed.is_ready():
            run = self._new_run()
            self.run, self.state = run, "recording"
            self._began(run)
            self._record(run, list(self._feed.recent), now)
        elif min(waited_s, self._feed.silent_s()) > _FIRST_DATA_S:
            raise InputError(f"The source sends no samples. {self._feed.alarm()}")

    def _new_run(self) -> LiveRun:
        settings, facts, external = self._settings, self.status.facts, self._rig.kind == "external"
        display, warning = known_display(settings, self._calibration, facts, external)
        played = settings if external else protocol_of(settings).as_played(facts)
        recipe = make_recipe(self._feed.info, played)
        lead_in = range(self._feed.recent[0].start, self._asked_at_sample)
        folder = prepare_folder(self._folder(), *TAKEN_FOR_A_RUN)
        run = LiveRun(folder, recipe, display, self._rig.source, lead_in, self._tell)
        self._warnings = [warning] if warning else []
        if self._rig.kind == "psychopy":
            self._warnings += self._screen.warnings(settings.screen, facts)
        return run

    def _record(self, run: LiveRun, items: list[Block | Gap], now: float) -> None:
        run.receive(self._stimulus.markers(), now, self.status.sent)
        for item in items:
            run.feed(item)
        if code := run.next_code():
            self._stimulus.choose(code)
        if not self.ending:
            self._feed.recent.clear()  # They are on disk, and no other run can begin with them.
        if (count := run.intake.count + run.intake.waiting) > self._heard[0]:
            self._heard = count, self.played_s
        alarm = self._feed.alarm()
        if run.goal.ending:
            self.end(run.goal.ending)
        elif alarm and self.status.phase in ("ended", "failed") and self._rig.kind == "external":
            self.end(Ending("broke off", f"{alarm} {self.status.message}"))
        elif self.status.phase == "ended":
            self.abort(Ending("stopped", self.status.message))
        elif self.status.phase == "failed":
            self.end(Ending("broke off", self.status.message))
        elif alarm and self._feed.silent_s() > self._settings.device.give_up_s:
            self.end(Ending("broke off", alarm))
        if self._own:
            self._attend_window(self._own, run, alarm)
        # Nobody should be flashed at while nothing is recorded.
        self._play(self.state == "recording" and not alarm)

    def _attend_window(self, window: StimulusProcess, run: LiveRun, alarm: str | None) -> None:
        """A window that covers the only screen stands in for the page, whenever it rests."""
        if window.was_space_pressed() and not self.ending:
            (self.resume if self.state == "paused" else self.pause)()
        if self.status.phase == "paused" and not self.ending and (alarm or not run.waiting):
            is_paused, rejected = self.state == "paused", list_reasons(run.goal.rejected)
            window.caption(
                f"{alarm or 'Paused.'} {run.goal.accepted} of {self._settings.target} sweeps.",
                *([f"Rejected: {rejected}."] if rejected else []),
                *(f"{name} is bad: {fault}." for name, fault in run.tallies.failures.bad.items()),
                *(flag.text for flag in run.flags),
                f"Space {'resumes' if is_paused else 'pauses'}. Escape or a click ends the run.",
            )

    def _play(self, wanted: bool) -> None:
        if wanted != self._playing:
            self._playing = wanted
            (self._stimulus.play if wanted else self._stimulus.pause)()

    def _has_drained(self, now: float) -> bool:
        if not self.run:
            return True
        waited_s = now - self._ended_at
        if waited_s > max(self.run.recipe.times[-1], 0) + 2.0:
            return True
        open_sweeps = self.run.waiting and not self.run.goal.ending
        return waited_s > _TAIL_S and not open_sweeps
