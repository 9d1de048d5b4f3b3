"""The accepted sweeps of a recording, read again and filtered with zero phase."""

import bisect
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from daq.files.recording import Recording
from dsp.hum import HumRemover
from dsp.mains import OffNominalHum
from dsp.zero_phase import ZeroPhaseSweeps, band_kernel
from veplab.averaging.recipe import Recipe
from veplab.ledger import Row

# A step of this many rejection limits between two samples is a pop, not EEG.
_POP = 5


def zero_phase_sweeps(
    recording: Recording, recipe: Recipe, rows: list[Row], tidy: bool = True
) -> Iterator[tuple[Row, NDArray[np.float64]]]:
    """In order of time. Another thread filters the next batch while this one is used."""
    accepted = sorted((row for row in rows if not row.reason), key=lambda row: row.onset or 0)
    batches = _batches(recording, recipe, accepted, tidy)
    with ThreadPoolExecutor(1, "filter") as worker:
        coming = worker.submit(lambda: next(batches, None))
        while batch := coming.result():
            coming = worker.submit(lambda: next(batches, None))
            own, side_by_side = batch
            for row, sweep in zip(own, np.hsplit(side_by_side, len(own)), strict=True):
                # A copy, or one that waits to be measured would keep its whole batch in memory.
                yield row, recipe.with_derivations(sweep.copy("K"))


def _batches(
    recording: Recording, recipe: Recipe, accepted: list[Row], tidy: bool
) -> Iterator[tuple[list[Row], NDArray[np.float64]]]:
    band, rate_hz = recipe.settings.filter, recipe.info.rate_hz
    limit = recipe.limits.peak_to_peak
    cutter = ZeroPhaseSweeps(
        band_kernel(rate_hz, band.cutoff_hz, band.lowpass_hz),
        len(recipe.times),
        limit and _POP * limit,
        recipe.info.skew_s * rate_hz,
    )
    # Where the low-pass has taken the hum, fitting it again could only bend the response.
    passed = tuple(hz for hz in band.mains_hz if not band.lowpass_hz or hz < 1.25 * band.lowpass_hz)
    hum, off_nominal = HumRemover(recipe.times, passed), OffNominalHum(recipe.times, passed)

    def read(start: int, stop: int) -> NDArray[np.float64]:
        return recording.read(start, stop).T[recipe.columns].T

    onsets = [row.onset or 0 for row in accepted]
    starts = [round(onset) + recipe.first for onset in onsets]
    for segment in recording.segments():
        own = range(*(bisect.bisect_left(starts, end) for end in segment))
        fractions = [onsets[number] - round(onsets[number]) for number in own]
        rows = iter(accepted[own.start : own.stop])
        for batch in cutter.cut(read, segment, starts[own.start : own.stop], fractions):
            side_by_side = batch.reshape(-1, len(recipe.times)).T
            if tidy and off_nominal.is_in(side_by_side):
                for sweep in filter(off_nominal.is_in, np.hsplit(side_by_side, len(batch))):
                    sweep[:] = off_nominal.remove(sweep)
            sweeps = recipe.tidy(side_by_side, hum) if tidy else side_by_side
            yield [next(rows) for _ in batch], sweeps
