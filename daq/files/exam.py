"""What a clinical system's export says beside its waveforms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from daq.markers import Eye


class Step(NamedTuple):
    number: int
    title: str
    #: The name of veplab's protocol for it, or "none".
    test: str
    channels: tuple[str, ...]
    rate_hz: float
    start_ms: float
    end_ms: float
    averages: int


class MakersCursor(NamedTuple):
    condition: str
    channel: str
    name: str
    time_ms: float
    #: As the system gives it, which may be from the cursor before.
    amplitude_uv: float


@dataclass(frozen=True)
class Exam:
    maker: str
    #: Of the whole file.
    steps: tuple[Step, ...]
    cursors: tuple[MakersCursor, ...]
    #: Of the steps that were read: their test, and the eye of each condition that is one eye's.
    test: str = "none"
    eyes: Mapping[str, Eye] = field(default_factory=dict)

    def like_steps(self) -> list[tuple[int, ...]]:
        """The sets of steps that can be measured together."""
        sets: dict[object, tuple[int, ...]] = {}
        for step in self.steps:
            shared = step._replace(number=0, title="", averages=0)
            sets[shared] = (*sets.get(shared, ()), step.number)
        return list(sets.values())
