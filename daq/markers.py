"""Markers, and what a run needs from whatever shows the stimulus."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

#: A part of the visual field, as the subject sees it.
Region = Literal["full", "left", "right", "upper", "lower", "centre", "ring"]
Texture = Literal["checks", "sine", "square"]
Eye = Literal["left", "right", "both"]


@dataclass(frozen=True)
class Sight:
    """What a marker of veplab's own stands for. The names are those of the stimulus's settings."""

    pattern: str = "reversal"
    field: Region = "full"
    check_deg: float = 1.0
    contrast: float = 1.0
    rate_hz: float = 2.0
    per_marker: int = 1
    eye: Eye = "both"
    texture: Texture = "checks"
    cycles_per_degree: float | None = None
    field_deg: float = 16.0
    sectors: int = 60

    @property
    def cpd(self) -> float:
        """The fundamental's. That of checks lies on their diagonal, and a bar is a check wide."""
        side = math.sqrt(2) if self.texture == "checks" else 2
        return self.cycles_per_degree or 1 / (side * self.check_deg)


@dataclass(frozen=True)
class Marker:
    """One stimulus, stamped with this machine's LSL time."""

    code: str
    time: float
    #: Counts from 0 without a break, pauses included. Other people's markers have none.
    sequence: int | None = None
    #: The flip missed the frame that it was meant for. The stamp is still that of the flip.
    late_frame: bool = False
    #: For someone else's marker, its stamp less the time of its arrival.
    lead_s: float | None = field(default=None, compare=False)
    #: The program that sends the samples stamped it, so the two agree whatever its clock.
    shares_clock: bool = False
    sight: Sight | None = field(default=None, compare=False)


Phase = Literal["starting", "ready", "playing", "paused", "ended", "failed"]


@dataclass(frozen=True)
class StimulusStatus:
    """`ended` is a clean end (Escape, or a replay that is over); `failed` is any other."""

    phase: Phase
    #: Cause and remedy after `failed`; the reason after `ended`; what is awaited in `starting`.
    message: str = ""
    #: How many markers were sent, where known, so that a lost last one shows too.
    sent: int | None = None
    warnings: tuple[str, ...] = ()
    #: Facts for the result file, as JSON values: pacing, refresh rate, late frames, sizes.
    facts: Mapping[str, Any] = field(default_factory=dict)
    #: Other marker streams that have opened since this one was chosen.
    others: tuple[str, ...] = ()


class Stimulus(Protocol):
    """The stimulus of one run. Only `close` may block, because acquisition calls the rest."""

    def status(self) -> StimulusStatus: ...

    def play(self) -> None:
        """Begin once `ready`, or go on after a pause."""

    def pause(self) -> None: ...

    def choose(self, code: str) -> None:
        """Show this one of its conditions from the next marker on, if it is veplab's own."""

    def markers(self) -> list[Marker]:
        """The markers that have arrived since the last call, in the order of their arrival."""

    def close(self) -> None: ...
