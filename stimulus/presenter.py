"""The stimulus loop: plays the schedule, sends its markers, and obeys the service."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from daq.markers import Phase, StimulusStatus
from stimulus.pacing import Display, Pacer
from stimulus.schedule import Choice, Picture, timing_facts, trials
from stimulus.settings import ESCAPED, StimulusSettings

Order = Literal["wait", "play", "pause", "stop", "escape"]
ENDING_ORDERS = ("stop", "escape")

#: From `play` to the first marker. Other listeners connect, and the subject finds the cross.
_LEAD_IN_S = 1.0

_NOT_LOCKED = (
    "Flips are not locked to the screen's refresh, so the clock paces the stimulus and light may "
    "follow a marker by up to a frame more. Turn on vertical sync, or use a photodiode."
)


class MarkerSender(Protocol):
    sent: int

    def send(self, code: str, time: float, *, late_frame: bool) -> None: ...


@dataclass(frozen=True)
class RunLink:
    """The presenter's ties to the run."""

    order: Callable[[], Order]
    report: Callable[[StimulusStatus], None]
    outlet: MarkerSender
    choice: Choice = field(default_factory=Choice)


@dataclass(frozen=True)
class Stage:
    """Where the stimulus is shown, and what is known about that."""

    display: Display
    pacer: Pacer
    is_window: bool
    facts: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()


class Presenter:
    def __init__(self, settings: StimulusSettings, stage: Stage, service: RunLink) -> None:
        self._settings = settings
        self._stage = stage
        self._pacer = stage.pacer
        self._service = service
        self._trials = trials(settings, stage.pacer.refresh_hz, service.choice)
        self._trial = next(self._trials)
        self._timing = timing_facts(settings, stage.pacer.refresh_hz)
        self._codes = list(settings.by_code)
        self._escaped = ""
        self._interlude: Picture | None = None

    def run(self) -> None:
        self._report("ready")
        while self._rest():
            self._report("playing")
            self._play()
            if self._order() != "stop":
                self._report("paused")
            if self._settings.fixation == "pictures":
                self._interlude = Picture("blank", is_interlude=True)
        self._report("ended", self._escaped or "The run is over.")

    def _order(self) -> Order:
        order = self._service.order()
        self._escaped = self._escaped or self._stage.display.escaped()
        if order == "escape" and not self._escaped:
            self._escaped = ESCAPED
        return "stop" if self._escaped else order

    def _rest(self) -> bool:
        """Wait for the order to play; False on the order to stop."""
        while (order := self._order()) != "stop":
            is_over = order == "play"  # A caption and an interlude must go before the lead-in.
            self._pacer.rest(redraw=is_over, instead=None if is_over else self._interlude)
            if order == "play":
                return True
        return False

    def _play(self) -> None:
        due_s = _LEAD_IN_S
        while self._pacer.wait(self._trial.picture, due_s, self._is_halted):
            if self._is_halted():
                return
            time, is_late = self._pacer.flip(self._trial.picture, due_s, is_marker=True)
            frame = self._trial.frame
            code = frame.code if frame else self._codes[self._trial.picture.condition]
            self._service.outlet.send(code, time, late_frame=is_late)
            if not frame or frame.is_first:
                self._report("playing")
            # A pause lets the stimulus finish, so that its sweep is like the others.
            for time_s, picture in self._trial.changes:
                if not self._pacer.wait(picture, time_s, lambda: self._order() == "stop"):
                    return
                self._pacer.flip(picture, time_s, is_marker=False)
            due_s, self._trial = self._trial.interval_s, next(self._trials)

    def _is_halted(self) -> bool:
        return self._order() != "play"

    def _report(self, phase: Phase, message: str = "") -> None:
        is_locked = self._pacer.refresh_hz is not None
        warnings = list(self._stage.warnings)
        if self._stage.is_window and not is_locked:
            warnings.append(_NOT_LOCKED)
        facts = {
            "pattern": self._settings.pattern,
            "window": self._stage.is_window,
            "frame_locked": is_locked,
            "refresh_hz": self._pacer.refresh_hz,
            "late_frames": self._pacer.late_frames,
            **self._timing,
            **self._stage.facts,
        }
        sent = self._service.outlet.sent
        self._service.report(StimulusStatus(phase, message, sent, tuple(warnings), facts))
