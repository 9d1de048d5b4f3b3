"""A run's raw files as they are written: its samples, its markers and its journal."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from daq.clock.fit import Observation
from daq.recorder import Recorder, amend_journal
from daq.stream import Block, Gap
from veplab import __version__
from veplab.averaging.journal import FORMAT_VERSION
from veplab.averaging.recipe import Recipe
from veplab.averaging.timing import DisplayLag, Onsets
from veplab.ledger import Row, Stamp
from veplab.results.names import RAW


class Logbook:
    """`averaging.journal` reads the entries back."""

    def __init__(self, folder: Path, recipe: Recipe, display: DisplayLag) -> None:
        header = {
            "veplab": __version__,
            "format_version": FORMAT_VERSION,
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "settings": recipe.settings.model_dump(mode="json"),
            "stream": asdict(recipe.info),
            "display": asdict(display),
        }
        self.samples = self.samples_lost = 0
        #: The numbers of the markers whose verdict is in the journal.
        self.refused: set[int] = set()
        self._folder = folder
        self._recorder = Recorder(folder, recipe.info, header)
        self._closed = self._timing_is_noted = False

    def store(self, item: Block | Gap) -> Block | Gap:
        """Returns the item as it will be read back."""
        if isinstance(item, Gap):
            self._recorder.skip(item)
            self.samples_lost += item.count
        else:
            item = self._recorder.append(item)
        self.samples = item.stop
        return item

    def enter(self, **entry: Any) -> None:
        if self._closed:
            amend_journal(self._folder / RAW, entry)
        else:
            self._recorder.journal(entry)

    def marker(self, stamp: Stamp, refusal: str | None, late_at: int | None) -> None:
        """`late_at` is how many samples had been checked, if its sweep was over by then."""
        marker = asdict(stamp)
        del marker["conditions"]
        late = {} if late_at is None else {"late_at": late_at}
        self.enter(time=marker.pop("time"), **late, marker=marker)
        if refusal:
            self.refusal(stamp, refusal)

    def clock(self, observations: Sequence[Observation], origin: int) -> None:
        rows = [
            (kind, round(sample - origin, 3), *(round(each, 6) for each in times))
            for kind, sample, *times in observations
        ]
        if rows:
            self.enter(clock=rows)

    def refusal(self, stamp: Stamp, reason: str) -> None:
        """A verdict that a later reader of the samples could not reach by itself."""
        self.refused.add(stamp.number)
        self.enter(refused={"number": stamp.number, "reason": reason})

    def stimulus(self, row: Row, onsets: Onsets) -> None:
        if onsets.settled and not self._timing_is_noted:
            self._timing_is_noted = True
            self.enter(timed_by=[name] if (name := onsets.summary().input) else [])
        if (onset := onsets.for_others(row)) is not None and 0 <= round(onset) < self.samples:
            self._recorder.stimulus(round(onset), row.stamp.code)

    def close(self) -> None:
        self._closed = True
        self._recorder.close()
