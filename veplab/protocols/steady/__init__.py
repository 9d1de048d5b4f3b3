"""Steady state: a response that repeats at the stimulus's rate, with amplitudes and phases."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from dsp.steady import Periods
from stimulus.settings import StimulusSettings
from veplab.flags import Flag
from veplab.ledger import Row
from veplab.measures.measure import Estimator, Measure
from veplab.measures.plot import Plot
from veplab.protocols.markers import MarkerRule
from veplab.protocols.perg import PatternErg
from veplab.protocols.protocol import FirstPass, Protocol
from veplab.protocols.steady.estimator import SteadyEstimator, harmonic_keys
from veplab.protocols.steady.plots import spectrum_and_vector
from veplab.protocols.steady.tiling import Tiling, tile_blocks
from veplab.protocols.steady.trains import Trains, usual_sweep_s
from veplab.setting_types import LONGEST_SWEEP_MS
from veplab.settings import USUAL_WINDOW_MS, Settings


class SteadyState(Protocol):
    """With a `tiling`, its sweeps are those that suit a stored recording's blocks of flicker."""

    name, title = "steady", "steady state"
    preset = {"stimulus": {"pattern": "reversal"}, "steady": {"frequency_hz": 15.0}}
    switch = "steady.frequency_hz"
    has_windows = False

    def __init__(self, settings: Settings, tiling: Tiling | None = None) -> None:
        super().__init__(settings)
        self._tiling = tiling

    @property
    def rate_hz(self) -> float:
        return self._tiling.hz if self._tiling else self.settings.steady.frequency_hz or 0.0

    @property
    def interval_s(self) -> float:
        return self.window_ms[1] / 1e3

    def stimulus(self, **changes: Any) -> StimulusSettings:
        own = {
            "rate_hz": self.rate_hz,
            "per_marker": max(math.ceil(self.interval_s * self.rate_hz - 1e-6), 2),
            "block": max(self.settings.stimulus.block, 2),  # The first of each is its build-up.
        }
        return super().stimulus(**own | changes)

    def as_played(self, facts: Mapping[str, Any]) -> Settings:
        """veplab's own flicker is locked to its markers, at the rate that the screen gave it."""
        return self._with("phase", frequency_hz=round(facts.get("rate_hz", self.rate_hz), 3))

    def _with(self, known_basis: str, **changes: float) -> Settings:
        steady = self.settings.steady
        basis = known_basis if steady.basis == "auto" else steady.basis
        steady = steady.model_copy(update={"basis": basis, **changes})
        return self.settings.model_copy(update={"steady": steady})

    def task(self, pattern: str) -> str:
        return self.name + (PatternErg.name if self.is_retinal else pattern)

    @property
    def is_retinal(self) -> bool:
        return self.settings.peaks.components == PatternErg.name

    @property
    def window_ms(self) -> tuple[float, float]:
        """Neither the usual window nor a very long one suits one sweep."""
        start, stop = window = self.settings.average.window_ms
        if window == USUAL_WINDOW_MS or stop > LONGEST_SWEEP_MS:
            return max(start, 0), max(start, 0) + usual_sweep_s(self.rate_hz) * 1e3
        return window

    def samples(self, rate_hz: float) -> NDArray[np.int64]:
        if not (tiling := self._tiling):
            return super().samples(rate_hz)
        length = math.ceil(tiling.periods / tiling.hz * rate_hz - 1e-6)
        return math.floor(tiling.lead_s * rate_hz) + np.arange(length)

    def _periods(self, rate_hz: float) -> Periods:
        hz, band = self.rate_hz, self.settings.filter
        passed = min(self.settings.steady.harmonics, int((band.lowpass_hz or rate_hz) / hz))
        if not passed or hz < 2 * (band.cutoff_hz or 0):
            raise InputError(f"The filters would take away a response at {hz:g} Hz. Widen --band.")
        try:
            return Periods(self.samples(rate_hz) / rate_hz, hz, passed, band.mains_hz)
        except ValueError as error:
            raise InputError(str(error)) from error

    def marker_rule(self, rate_hz: float) -> MarkerRule:
        return Trains(self._periods(rate_hz), rate_hz, self.samples(rate_hz)[0] <= 0)

    def recut(self, first_pass: FirstPass) -> tuple[Protocol, list[Row], Sequence[Flag]]:
        window, periods = self.settings.average.window_ms, self._periods(first_pass.rate_hz)
        flicker_s = None if window == USUAL_WINDOW_MS else (window[0] / 1e3, window[1] / 1e3)
        if not (tiling := tile_blocks(first_pass, periods, flicker_s)):
            return super().recut(first_pass)
        tiled = SteadyState(self._with("power" if tiling.is_unlocked else "auto"), tiling)
        return tiled, tiling.rows(first_pass, tiled), tiling.flags

    def estimator(self, rate_hz: float, is_average: bool = False) -> Estimator:
        if is_average:
            raise InputError("This file is an average, and --steady-hz needs sweeps.")
        return SteadyEstimator(self.name, self._periods(rate_hz), self.settings)

    @property
    def metric_keys(self) -> list[str]:
        return harmonic_keys(self.settings.steady.harmonics)

    def lag_flags(self) -> Sequence[Flag]:
        if self.settings.steady.basis == "power":
            return ()
        text = (
            f"Any phase includes the display's lag: {3.6 * self.rate_hz:.0f}° less for each 10 ms."
        )
        return [Flag("lag-uncorrected", text)]

    @classmethod
    def plots(cls, measure: Measure) -> Sequence[Plot]:
        return spectrum_and_vector(measure)
