"""All the conditions of a run, to which its rows and sweeps are dealt."""

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from dsp.average import NoiseCovariance
from veplab.averaging.crosstalk import Crosstalk
from veplab.averaging.overlap import Estimated, Overlap
from veplab.averaging.recipe import Recipe
from veplab.averaging.spacing import Crowding
from veplab.averaging.tally import Shared, Tally
from veplab.flags import Flag
from veplab.ledger import Failures, Row
from veplab.settings import Cursor


class Tallies(dict[str, Tally]):
    """All conditions by name, in the order in which they were named or first met."""

    def __init__(
        self, recipe: Recipe, names: Iterable[str], crosstalk: Crosstalk, kept: Collection[str] = ()
    ) -> None:
        """`crosstalk` is that of the pipeline whose sweeps are added. The `kept` keep theirs."""
        self._recipe = recipe
        self.failures = Failures(recipe.retinal_names)
        self._overlap = Overlap(recipe) if recipe.settings.average.overlap else None
        self._crowding = Crowding(recipe.info.rate_hz)
        self._shared = Shared(self.failures, crosstalk, self._crowding, self._overlap)
        super().__init__({name: Tally(name, recipe, self._shared, name in kept) for name in names})

    def __missing__(self, name: str) -> Tally:
        return self.setdefault(name, Tally(name, self._recipe, self._shared))

    @property
    def obstacle(self) -> Flag | None:
        """Why `--overlap` has no waveforms, if it has none."""
        return self._overlap.obstacle if self._overlap else None

    def note(self, row: Row, onset: float | None = None) -> None:
        """Every row is noted, before its sweep is added if it has one.

        `onset` is its likeliest time zero, where that is known better than the row has it.
        """
        if self._recipe.protocol.has_windows:
            (self._overlap or self._crowding).note(row, row.onset if onset is None else onset)
        self.failures.note(row)
        for name in row.stamp.conditions if row.reason else ():
            self[name].rejections.note(row)
            if row.counts_as_rejected:
                self[name].rejected[str(row.reason)] += 1

    def add(
        self, row: Row, sweep: NDArray[np.float64], covariance: NoiseCovariance | None = None
    ) -> None:
        if self._overlap:
            self._add_blocks(self._overlap.add(row, sweep), covariance)
        for number, name in enumerate(row.stamp.conditions):
            tally = self[name]  # It is on show even before its first block.
            if not self._overlap:
                tally.add(row, sweep, None if number else covariance)

    def finish(self, covariance: NoiseCovariance | None = None) -> None:
        """No further sweep will come."""
        if self._overlap:
            self._add_blocks(self._overlap.finish(), covariance)

    def _add_blocks(self, blocks: Iterable[Estimated], covariance: NoiseCovariance | None) -> None:
        for row, volts, markers in blocks:
            self[row.stamp.conditions[0]].add(row, volts, covariance, markers)

    def place(self, cursor: Cursor, is_new: bool = True) -> None:
        """A new one is refused at or beyond another that the operator has placed."""
        measure = self._recipe.check_cursor(cursor, self.failures.mostly, is_new)
        if cursor.condition is not None and cursor.condition not in self:
            raise InputError(f"No condition '{cursor.condition}'. Choose from: {', '.join(self)}.")
        chosen = self.values() if cursor.condition is None else [self[cursor.condition]]
        peaks = self._recipe.peak_names(self._recipe.measures(self.failures.mostly)[measure])
        for placed in (tally.cursors[measure] for tally in chosen if is_new):
            after = {**placed, cursor.peak: cursor.time_ms}
            names = [n for n in peaks if after.get(n) is not None]
            if (np.diff(np.array([after[name] for name in names], float)) <= 0).any():
                raise InputError(f"Put {', '.join(names)} in this order, each at its own time.")
        for tally in chosen:
            tally.cursors[measure].pop(cursor.peak, None)
            if cursor.time_ms is not None:
                tally.cursors[measure][cursor.peak] = cursor.time_ms
