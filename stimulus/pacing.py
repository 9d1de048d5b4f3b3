"""Getting a picture onto the screen at its time: by frames where flips wait for the refresh."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from stimulus.schedule import Picture

_POLL_S = 0.02
# With no refresh to go by, a flip is late once it has missed a frame of a common screen.
_LATE_S = 1 / 60
# Enough for one more flip before the one that is due.
_ROOM_S = 0.05
# The rate must be known well enough to count the frames of a second, on a fast screen too.
_FEWEST_FLIPS, _PROBE_S = 40, 0.66
_JITTER_S = 0.0007
_REFRESH_RANGE_HZ = (23.0, 510.0)
_EARLY_FLIPS_ALLOWED = 2


@dataclass(frozen=True)
class Clock:
    now: Callable[[], float]
    sleep: Callable[[float], None]


class Display(Protocol):
    def draw(self, picture: Picture) -> None:
        """Prepare the picture out of sight."""

    def flip(self) -> float:
        """Show what was drawn, and return the time of that."""

    def escaped(self) -> str:
        """What someone has done in the window to stop it, as a sentence; or nothing."""


def measure_refresh_hz(display: Display, picture: Picture, clock: Clock) -> float | None:
    """The refresh rate, or None if flips do not wait for the refresh.

    A steady rate proves nothing, as a software renderer has one too. But only flips that wait
    keep their rate when part of each frame is idled away.
    """

    def flips(idle_s: float) -> list[float]:
        times: list[float] = []
        while len(times) <= _FEWEST_FLIPS or (
            times[-1] - times[0] < _PROBE_S and len(times) < _PROBE_S * _REFRESH_RANGE_HZ[1]
        ):
            display.draw(picture)
            clock.sleep(idle_s)
            times.append(display.flip())
        return times

    busy = flips(0.0)
    period_s = statistics.median(_spans(busy, 1))
    if not 1 / _REFRESH_RANGE_HZ[1] < period_s < 1 / _REFRESH_RANGE_HZ[0]:
        return None
    probes, tolerance_s = (busy, flips(0.4 * period_s)), max(0.15 * period_s, _JITTER_S)
    for intervals in (_spans(probe, 1) for probe in probes):
        near = sum(abs(interval - period_s) < tolerance_s for interval in intervals)
        if near < 0.7 * len(intervals) or abs(statistics.median(intervals) / period_s - 1) > 0.15:
            return None
    # A longer span shows the period better, once a shorter has shown how many frames it holds.
    for flips_apart in (4, 16, len(busy) // 2):
        spans = [span for probe in probes for span in _spans(probe, flips_apart)]
        period_s = statistics.median(span / max(round(span / period_s), 1) for span in spans)
    return 1 / period_s


def _spans(times: list[float], apart: int) -> list[float]:
    return [later - earlier for earlier, later in zip(times, times[apart:], strict=False)]


class Pacer:
    """Shows pictures at times that count from the last marker.

    A late marker moves all that follows: catching up would flash faster than was asked for.
    `animate` may change the fixation target, and says whether it did. It is called only between
    stimuli, so that no change is locked to one.
    """

    def __init__(
        self,
        display: Display,
        picture: Picture,
        clock: Clock,
        refresh_hz: float | None,
        animate: Callable[[], bool] = bool,
    ) -> None:
        self._animate = animate
        self._display = display
        self._clock = clock
        self._showing = picture
        self._early_flips = 0
        self._flipped_at = self._origin = -math.inf
        #: None when pacing goes by the clock, also after the lock to the refresh was lost.
        self.refresh_hz = refresh_hz
        self.late_frames = 0

    def rest(self, *, redraw: bool = False, instead: Picture | None = None) -> None:
        """Keep the picture up for a moment, or another `instead`, and count times from now."""
        if not self.refresh_hz:
            self._clock.sleep(_POLL_S)
        # Without a flip now and then, a window that was covered would stay damaged.
        redraw |= self._animate()
        if redraw or self.refresh_hz or self._clock.now() - self._flipped_at > 0.5:
            self._repeat(instead)
        self._origin = self._flipped_at if self.refresh_hz else self._clock.now()

    def wait(self, picture: Picture, due_s: float, give_up: Callable[[], bool]) -> bool:
        """Draw `picture`, and return when it is time to flip; or return False on giving up."""
        if self.refresh_hz:
            # Frames are counted on the flips' stamps, so that a dropped one counts too.
            while self._frames_past(self._flipped_at, due_s) < -1:
                if give_up():
                    return False
                self._animate()
                self._repeat()
            self._display.draw(picture)
        else:
            self._display.draw(picture)
            while (left_s := self._origin + due_s - self._clock.now()) > 0:
                if give_up():
                    return False
                if left_s > _ROOM_S and self._animate():
                    self._repeat()
                    self._display.draw(picture)
                    continue
                self._clock.sleep(min(left_s, _POLL_S))
                if left_s <= _POLL_S:
                    break
        return True

    def flip(self, picture: Picture, due_s: float, *, is_marker: bool) -> tuple[float, bool]:
        """The time of the flip, and whether it was late."""
        time = self._flipped_at = self._display.flip()
        self._showing = picture
        if self.refresh_hz:
            frames = self._frames_past(time, due_s)
            is_late = frames > 0
            self._note_lock(is_early=frames < 0)
        else:
            is_late = time - (self._origin + due_s) > _LATE_S
        self.late_frames += is_late
        if is_marker:
            self._origin = time if is_late or self.refresh_hz else self._origin + due_s
        return time, is_late

    def _repeat(self, instead: Picture | None = None) -> None:
        self._display.draw(instead or self._showing)
        self._flipped_at = self._display.flip()

    def _frames_past(self, time: float, due_s: float) -> int:
        return round((time - self._origin - due_s) * (self.refresh_hz or 0))

    def _note_lock(self, *, is_early: bool) -> None:
        """A flip that waits for the refresh cannot be early."""
        self._early_flips += is_early
        if self._early_flips > _EARLY_FLIPS_ALLOWED:
            self.refresh_hz = None
