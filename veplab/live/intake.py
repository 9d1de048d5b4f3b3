"""Markers on their way from the stimulus to the sample axis."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from daq.markers import Marker
from daq.stream import Block, Gap, LiveSource
from daq.triggers import TriggerLine
from veplab.averaging.conditions import Conditions
from veplab.ledger import LOST, PAUSED, REPEATED, RUN_ENDED, UNPLACED, Stamp

# The clock knows a moment best once some data from after it have come.
_HINDSIGHT_S = 0.25
# A stamp this far from now was taken on some other clock.
_PLAUSIBLE_S = (-3600.0, 30.0)
_REMEMBERED = 256


class Trigger(NamedTuple):
    """A column of the samples that holds the markers, from the run's sample `start` on."""

    column: int
    start: int


class Arrival(NamedTuple):
    stamp: Stamp
    #: Why it is not to be cut, if it is not.
    refusal: str | None = None


class MarkerIntake:
    """Turns every marker, lost ones too, into exactly one `Arrival`.

    `origin` is the source's index of the run's first sample.
    """

    def __init__(
        self, source: LiveSource, origin: int, conditions: Conditions, trigger: Trigger | None
    ) -> None:
        self._source = source
        self._origin = origin
        self._conditions = conditions
        #: How many stamps have been made.
        self.count = 0
        self._unplaced: list[Marker] = []
        self._refused: list[tuple[Marker, str]] = []
        self._pauses: deque[list[float]] = deque(maxlen=_REMEMBERED)
        self._missing: set[int] = set()
        #: One more than the highest sequence number that has come.
        self.heard = 0
        self._last_code = ""
        self._trigger = trigger
        self._begin_line(0)

    @property
    def waiting(self) -> int:
        return len(self._unplaced)

    @property
    def missing(self) -> int:
        """How many markers later ones have overtaken."""
        return len(self._missing)

    @property
    def warning(self) -> str | None:
        return self._line.doubt and f"The trigger channel {self._line.doubt}"

    def pause(self, now: float) -> None:
        self._pauses.append([now, float("inf")])

    def resume(self, now: float) -> None:
        self._pauses[-1][1] = now

    def receive(self, markers: list[Marker], now: float) -> None:
        for marker in markers:
            self._last_code = marker.code
            if not self._is_new(marker.sequence):
                self._refused.append((marker, REPEATED))
            elif not _PLAUSIBLE_S[0] < marker.time - now < _PLAUSIBLE_S[1]:
                self._refused.append((marker, UNPLACED))
            else:
                self._unplaced.append(marker)
                if marker.lead_s is not None:
                    self._source.clock.note_marker(marker.time, marker.lead_s, marker.shares_clock)

    def arrivals(self, item: Block | Gap) -> Iterator[Arrival]:
        """The markers that the run's samples, up to these, have left far enough behind."""
        yield from self._refusals()
        yield from self._pulses(item)
        until = item.stop - _HINDSIGHT_S * self._source.info.rate_hz
        unplaced, self._unplaced = self._unplaced, []
        for marker in unplaced:
            sample = self._sample(marker)
            if sample is None or sample > until:
                self._unplaced.append(marker)
            else:
                yield self._placed(marker, sample)

    def finish(self, sent: int | None, code: str) -> Iterator[Arrival]:
        """What is left at the end. `code` is that of lost markers, if no other was seen."""
        yield from self._refusals()
        yield from (Arrival(each.stamp, RUN_ENDED) for each in self._pulses(Gap(0, 0, "")))
        for marker in self._unplaced:
            yield Arrival(self._stamp(marker, self._sample(marker)), RUN_ENDED)
        for sequence in [*sorted(self._missing), *range(self.heard, sent or 0)]:
            yield Arrival(self._stamp(Marker(self._last_code or code, 0.0, sequence), None), LOST)
        self._unplaced, self._missing = [], set()
        self.heard = max(self.heard, sent or 0)

    def _refusals(self) -> list[Arrival]:
        refused, self._refused = self._refused, []
        return [Arrival(self._stamp(marker, None), reason) for marker, reason in refused]

    def _pulses(self, item: Block | Gap) -> Iterator[Arrival]:
        if not self._trigger:
            return
        line, (column, start) = self._line, self._trigger
        for event in line.flush() if isinstance(item, Gap) else line.feed(item.data[:, column]):
            sample = self._line_start + event.sample - 0.5 * self._source.info.wired_triggers
            if sample >= start:
                time = self._source.time_at(self._origin + sample)
                yield self._placed(Marker(event.code, time or 0.0), sample)
        if isinstance(item, Gap):
            self._begin_line(item.stop)

    def _begin_line(self, sample: int) -> None:
        """A level that is found after a gap began at an unknown time."""
        self._line, self._line_start = TriggerLine(self._source.info.rate_hz), sample

    def _placed(self, marker: Marker, sample: float) -> Arrival:
        paused = any(start < marker.time <= stop for start, stop in self._pauses)
        return Arrival(self._stamp(marker, sample), PAUSED if paused else None)

    def _is_new(self, sequence: int | None) -> bool:
        if sequence is None:
            return True
        if sequence >= self.heard:
            self._missing.update(range(self.heard, sequence))
            self.heard = sequence + 1
            return True
        overdue = sequence in self._missing
        self._missing.discard(sequence)
        return overdue

    def _sample(self, marker: Marker) -> float | None:
        index = self._source.index_at(marker.time)
        return None if index is None else round(float(index) - self._origin, 3)

    def _stamp(self, marker: Marker, sample: float | None) -> Stamp:
        conditions = self._conditions.of(marker.code)
        self.count += 1
        time = None if self._trigger or sample is None else round(marker.time, 6)
        return Stamp(
            self.count, marker.code, sample, conditions, marker.sequence, marker.late_frame, time
        )
