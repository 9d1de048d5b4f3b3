"""Follows one measure of one condition through the sweeps that are good for it."""

from collections import Counter
from itertools import compress
from typing import NamedTuple

import numpy as np

from dsp.difference import Sweeps
from veplab.averaging.recipe import Recipe
from veplab.averaging.spacing import Independence
from veplab.measures.derivation import Derivation
from veplab.measures.measure import Sweep
from veplab.measures.windows import NoisyAverage, WindowTracker

# Electrodes that are bridged leave no more than this of their difference, in volts.
_ROUNDING = 1e-9


class KeptSweeps(NamedTuple):
    """What a comparison with another condition needs of one measure."""

    #: Those that share no samples.
    independent: Sweeps
    onsets_s: set[float]
    #: None without metrics of the user's.
    average: NoisyAverage | None


class Meter:
    """One measure of one condition. It takes the sweeps in which all its channels were good."""

    def __init__(self, derivation: Derivation, recipe: Recipe, keeps: bool) -> None:
        self.derivation = derivation
        self.column = recipe.names.index(derivation.name)
        self.channels = {recipe.channels[channel] for channel in derivation.weights}
        self.protocol = recipe.protocol_on(derivation)
        self.estimator = recipe.estimator(derivation)
        #: Why sweeps were missed, as (channel, fault).
        self.missed: Counter[tuple[str, str]] = Counter()
        #: The sweeps that the measure rests on.
        self.count = 0
        self._independence = Independence(recipe.times, self.protocol.origin)
        metrics = recipe.settings.metrics
        self._windows = WindowTracker(metrics, recipe.times * 1e3) if metrics else None
        self._keeps, self._onsets_s = keeps, set[float]()
        self._kept = [Sweeps(np.empty((0, len(recipe.times))), np.empty(0))]

    def add(self, sweeps: list[Sweep]) -> None:
        traces = np.array([sweep.volts[:, self.column] for sweep in sweeps])
        weights = np.array([sweep.weight for sweep in sweeps])
        turns = np.array([self._independence.turn(sweep.onset_s) for sweep in sweeps])
        used = sweeps
        if len(self.channels) > 1 and (flat := np.ptp(traces, axis=1) <= _ROUNDING).any():
            self.missed[self.derivation.name, "flat"] += sum(
                sweep.worth for sweep in compress(sweeps, flat)
            )
            traces, weights, turns = traces[~flat], weights[~flat], turns[~flat]
            used = list(compress(sweeps, ~flat))
        self.count += sum(sweep.worth for sweep in used)
        if len(traces):
            self.estimator.add(traces, weights, turns, used)
        if len(traces) and self._windows:
            self._windows.add(traces, weights)
        if self._keeps:
            self._onsets_s.update(sweep.onset_s for sweep in used)
            self._kept.append(Sweeps(traces[turns > 0], weights[turns > 0]))

    def average(self) -> NoisyAverage | None:
        return self._windows.average() if self._windows else None

    def kept(self) -> KeptSweeps:
        joined = Sweeps(*map(np.concatenate, zip(*self._kept, strict=True)))
        return KeptSweeps(joined, self._onsets_s, self.average())
