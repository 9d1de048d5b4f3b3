"""One recording: raw data to disk first, then sweeps into the running averages."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from daq.files.channels import find_channel
from daq.markers import Marker, StimulusStatus
from daq.stream import Block, Gap, LinkHealth, LiveSource
from dsp.sweeps import OUTSIDE, TOO_LATE
from veplab.averaging.conditions import Conditions
from veplab.averaging.impedance import Impedance
from veplab.averaging.journal import Ending
from veplab.averaging.pipeline import CheckedSweep, Pipeline
from veplab.averaging.recipe import Recipe
from veplab.averaging.tallies import Tallies
from veplab.averaging.timing import DisplayLag
from veplab.flags import Flag
from veplab.ledger import RUN_ENDED, Stamp
from veplab.live.goal import Goal
from veplab.live.intake import Arrival, MarkerIntake, Trigger
from veplab.live.logbook import Logbook
from veplab.settings import Cursor

_FOLLOW_EVERY = 8
_LINK_COUNTERS = ("samples_recovered", "bad_frames", "reconnections")


class LiveRun:
    """`tell` hears of stamps and verdicts. `lead_in` holds the source's indices from the run's
    first sample to the order to start.
    """

    def __init__(
        self,
        folder: Path,
        recipe: Recipe,
        display: DisplayLag,
        source: LiveSource,
        lead_in: range,
        tell: Callable[[Stamp | CheckedSweep], None],
    ) -> None:
        conditions = Conditions(recipe.settings.events, recipe.protocol.condition_of)
        line = recipe.settings.markers.channel
        trigger = Trigger(find_channel(recipe.info.channels, line), len(lead_in)) if line else None
        self.folder = folder
        self.recipe = recipe
        self.origin = lead_in.start
        self.intake = MarkerIntake(source, self.origin, conditions, trigger)
        self.pipeline = Pipeline(recipe, display, recipe.settings.quotas)
        self.tallies = Tallies(recipe, conditions.names, self.pipeline.crosstalk)
        self.goal = Goal(recipe, self.tallies)
        self.logbook = Logbook(folder, recipe, display)
        self.notes: list[dict[str, Any]] = []
        #: The picture has gone, so no further sweep is like the others.
        self.is_cut_short = False
        self._conditions = conditions
        self._source = source
        self._link_before = source.health()
        self._tell = tell
        self._observed: int | None = None
        self._fed = self._chosen_after = 0

    def feed(self, item: Block | Gap) -> None:
        item = self.logbook.store(replace(item, start=item.start - self.origin))
        self._log_clock()
        self._settle(self._mark(self.intake.arrivals(item)))
        self._settle(self.pipeline.feed(item))
        self.pipeline.work_ahead()
        self._fed = item.stop

    def follow(self) -> None:
        """Look for lapses. It is for the time between two sweeps, whose display it would delay."""
        for tally in self.tallies.values():
            tally.follow(_FOLLOW_EVERY)

    def next_code(self) -> str | None:
        """What to show next, once after each new sweep, if the protocol chooses that."""
        if not self.recipe.protocol.adapts or self._chosen_after == self.goal.accepted:
            return None
        self._chosen_after = self.goal.accepted
        return next(filter(None, (tally.next_code() for tally in self.tallies.values())), None)

    def _log_clock(self) -> None:
        clock = self._source.clock
        if self._observed != clock.count:
            self.logbook.clock(clock.since(self._observed), self.origin)
            self._observed = clock.count

    def _mark(self, arrivals: Iterable[Arrival]) -> Iterator[CheckedSweep]:
        for stamp, refusal in arrivals:
            latest = self._fed - self.recipe.first - len(self.recipe.times)
            is_late = stamp.sample is not None and stamp.sample < latest
            self.logbook.marker(stamp, refusal, self._fed if is_late else None)
            self._tell(stamp)
            yield from self.pipeline.mark(stamp, refusal)

    def _settle(self, verdicts: Iterable[CheckedSweep], at_end: bool = False) -> None:
        for checked in verdicts:
            row, sweep = checked = self._overruled(checked, at_end)
            self.tallies.note(row, self.pipeline.onsets.for_others(row))
            if sweep is not None:
                self.tallies.add(row, sweep)
            self.goal.note(row)
            self._tell(checked)
            self.logbook.stimulus(row, self.pipeline.onsets)

    def _overruled(self, checked: CheckedSweep, at_end: bool) -> CheckedSweep:
        """What hangs on when a marker came, or on when the run ended, goes into the journal."""
        stamp, reason = checked.row.stamp, checked.row.reason
        was_cut = stamp.conditions and stamp.number not in self.logbook.refused
        if was_cut and (
            self.goal.is_reached or self.is_cut_short or (at_end and reason == OUTSIDE)
        ):
            reason = RUN_ENDED
        elif reason != TOO_LATE:
            return checked
        self.logbook.refusal(stamp, reason)
        return self.pipeline.mark(stamp, reason)[0]

    @property
    def waiting(self) -> int:
        """Markers whose samples have not all come yet."""
        return self.intake.waiting + self.pipeline.waiting

    @property
    def flags(self) -> list[Flag]:
        """Those that the stored result comes to by itself."""
        return [*self.pipeline.onsets.flags(), *self._conditions.flags()]

    def receive(self, markers: list[Marker], now: float, sent: int | None) -> None:
        self.intake.receive(markers, now)
        self.goal.note_unheard((sent or 0) - self.intake.heard)

    @property
    def _time_s(self) -> float:
        return round(self.logbook.samples / self.recipe.info.rate_hz, 3)

    def pause(self, now: float) -> None:
        self.intake.pause(now)
        self.logbook.enter(paused=self._time_s)

    def resume(self, now: float) -> None:
        self.intake.resume(now)
        self.logbook.enter(resumed=self._time_s)

    def note(self, text: str) -> None:
        note = {"time_s": self._time_s, "text": text}
        self.logbook.enter(note=note)
        self.notes = [*self.notes, note]

    def note_impedances(self, impedances: Mapping[str, Impedance]) -> None:
        if impedances:
            self.logbook.enter(impedances={name: vars(each) for name, each in impedances.items()})

    def place(self, cursor: Cursor) -> None:
        self.tallies.place(cursor)
        # The first measure goes without its name, which a bad electrode may yet change.
        is_first = not self.recipe.check_cursor(cursor, self.tallies.failures.mostly)
        self.logbook.enter(cursor=cursor.model_dump(exclude={"measure"} if is_first else None))

    def link(self, health: LinkHealth) -> dict[str, Any]:
        """The source's health, counted from the start of this run."""
        since = {
            name: getattr(health, name) - getattr(self._link_before, name)
            for name in _LINK_COUNTERS
        }
        return {**since, "clock_error_ppm": health.clock_error_ppm}

    def close(self, ending: Ending, stimulus: StimulusStatus) -> None:
        """Account for every marker that is still open, and say how the run ended."""
        try:
            self._log_clock()
            self.logbook.clock(self._source.clock.pending(), self.origin)
            self._settle(self.pipeline.finish(), at_end=True)
            pattern = self.recipe.settings.stimulus.pattern
            self._settle(self._mark(self.intake.finish(stimulus.sent, pattern)))
            self.tallies.finish()
            facts = {"stimulus": dict(stimulus.facts), "warnings": list(stimulus.warnings)}
            link = self.link(self._source.health())
            self.logbook.enter(end={**asdict(ending), "link": link, **facts})
        finally:
            self.logbook.close()
