"""Thresholds: a steady response to steps of spatial frequency or contrast, until it is gone."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from dsp.betting import Turns
from dsp.threshold import Limb, Steps, StepSums
from stimulus.settings import ConditionSettings, StimulusSettings
from veplab.flags import Flag
from veplab.ledger import Row
from veplab.measures.estimate import scaled
from veplab.measures.measure import Estimator, Measure, Sweep, too_few_sweeps
from veplab.measures.plot import Plot
from veplab.measures.threshold import (
    CONTRAST,
    FREQUENCY,
    Curve,
    Scale,
    curve_of,
    curve_plot,
    fit_curve,
    threshold_rows,
)
from veplab.protocols.markers import MarkerRule
from veplab.protocols.protocol import FirstPass, Protocol
from veplab.protocols.steady import SteadyState
from veplab.protocols.steady.estimator import in_hum
from veplab.protocols.steady.trains import usual_sweep_s

#: The response to the step before is over after this, and the new one steady.
_CHANGE_S = 0.2
#: With fewer, the noise is too poorly known to test by, and to stop by.
_FEWEST_TO_TEST, _FEWEST_TO_STOP = 8, 20
_GRATING = {"pattern": "reversal", "texture": "sine", "cycles_per_degree": 2.0, "field_deg": 8.0}


class Threshold(SteadyState):
    """Each marker begins a step, and all steps together are one condition."""

    name, title = "threshold", "spatial frequency limit"
    preset = {
        "stimulus": {**_GRATING, "contrast": 0.8},
        "steady": {"frequency_hz": 15.0},
        "screen": {"distance_mm": 2000.0},
        "stop": {"until_stable": True},
    }
    scale: ClassVar[Scale] = FREQUENCY
    key_metric = scale.key
    usual_steps: ClassVar[Sequence[float]] = [0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.7, 8, 11, 16, 23, 32]

    @property
    def steps(self) -> dict[str, float]:
        """By their codes, from the easiest on."""
        values = sorted({*(self.settings.threshold.steps or self.usual_steps)}, key=self._place)
        return {self._condition(value).name: value for value in values}

    def _place(self, value: float) -> float:
        return float(self.scale.place(value))

    def _condition(self, value: float) -> ConditionSettings:
        return ConditionSettings(cycles_per_degree=value)

    def stimulus(self, **changes: Any) -> StimulusSettings:
        if self.settings.stimulus.conditions:
            raise InputError(
                "A threshold steps through stimuli of its own. Give one value to --fields and "
                "--contrasts, none to --checks, and choose with --threshold-steps."
            )
        steps = [vars(self._condition(value)) for value in self.steps.values()]
        return super().stimulus(conditions=steps, block=1, settling_s=0, **changes)

    @property
    def pattern_text(self) -> str:
        shown, (first, *_, last) = self.settings.stimulus, self.steps.values()
        return (
            f"{shown.texture_text}, in {len(self.steps)} steps from {first:g} to {last:g} cpd, "
            f"{shown.contrast:.0%} contrast"
        )

    def task(self, pattern: str) -> str:
        return "threshold"

    def condition_of(self, code: str) -> str:
        return self.name if code in self.steps else code

    @property
    def adapts(self) -> bool:
        return self.settings.threshold.adaptive

    def next_code(self, estimator: Estimator) -> str | None:
        assert isinstance(estimator, ThresholdEstimator)
        return estimator.best_code()

    @property
    def window_ms(self) -> tuple[float, float]:
        start_s = math.ceil(0.99 * _CHANGE_S * self.rate_hz) / self.rate_hz
        return 1e3 * start_s, 1e3 * (start_s + usual_sweep_s(self.rate_hz))

    def marker_rule(self, rate_hz: float) -> MarkerRule:
        return MarkerRule()

    def recut(self, first_pass: FirstPass) -> tuple[Protocol, list[Row], Sequence[Flag]]:
        return self, first_pass.rows, ()

    def estimator(self, rate_hz: float, is_average: bool = False) -> Estimator:
        if is_average:
            raise InputError("This file is an average. Give its amplitudes to `veplab threshold`.")
        return ThresholdEstimator(self, StepSums(self._periods(rate_hz), len(self.steps)))

    @property
    def metric_keys(self) -> list[str]:
        return [self.scale.key, "logmar"]

    def lag_flags(self) -> Sequence[Flag]:
        return ()

    @property
    def methods(self) -> Sequence[str]:
        order = "adaptively" if self.adapts else "in random order"
        return [
            f"Steps were shown {order}. The {self.scale.label.lower()} was where a straight line "
            f"through the falling amplitudes at {self.rate_hz:.3g} Hz, on a logarithmic axis, "
            "reached zero, fitted with the noise's distribution and allowing for a notch."
        ]

    @classmethod
    def plots(cls, measure: Measure) -> Sequence[Plot]:
        stored = measure.details.get("curve")
        return [curve_plot(cls.scale, Curve.model_validate(stored))] if stored else []


class ContrastThreshold(Threshold):
    name, title = "contrast-threshold", "contrast threshold"
    preset = {
        "stimulus": _GRATING,
        "steady": {"frequency_hz": 15.0},
        "stop": {"until_stable": True},
    }
    scale = CONTRAST
    key_metric = scale.key
    usual_steps = [64, 40, 25, 16, 10, 6.4, 4, 2.5, 1.6, 1, 0.64, 0.4, 0.25]

    def _condition(self, value: float) -> ConditionSettings:
        if value > 100:
            raise InputError(f"No contrast is {value:g}%. Give --threshold-steps in percent.")
        return ConditionSettings(contrast=value / 100)

    @property
    def pattern_text(self) -> str:
        shown, (first, *_, last) = self.settings.stimulus, self.steps.values()
        return (
            f"{shown.texture_text} of {shown.cpd:.3g} cpd, in {len(self.steps)} steps from "
            f"{first:g} to {last:g}% contrast"
        )


class ThresholdEstimator:
    """An `Estimator`. Every sweep counts alike, whatever its weight."""

    def __init__(self, protocol: Threshold, sums: StepSums) -> None:
        self._protocol, self._settings, self._sums = protocol, protocol.settings, sums
        self._codes = list(protocol.steps)
        self._places = protocol.scale.place(list(protocol.steps.values()))
        self._fitted: tuple[Steps, Limb] | None = None

    def add(
        self,
        traces: NDArray[np.float64],
        weights: NDArray[np.float64],
        turns: Turns | None = None,
        sweeps: Sequence[Sweep] = (),
    ) -> None:
        for trace, sweep in zip(traces, sweeps, strict=True):
            if (code := sweep.row.stamp.code) in self._codes:
                self._sums.add(self._codes.index(code), trace * 1e6)
                self._fitted = None

    def _fit(self) -> tuple[Steps, Limb]:
        if not self._fitted:
            steps = self._sums.steps(self._places)
            self._fitted = steps, fit_curve(self._protocol.scale, steps)
        return self._fitted

    @property
    def log_evidence(self) -> float:
        return self._fit()[1].log_evidence if self._sums.count >= _FEWEST_TO_TEST else 0.0

    @property
    def _has_response(self) -> bool:
        return self.log_evidence >= -math.log(self._settings.peaks.level)

    def best_code(self) -> str | None:
        return self._codes[self._fit()[1].best_step] if self._sums.count else None

    def is_stable(self) -> bool:
        if self._sums.count < _FEWEST_TO_STOP or not self._has_response:
            return False
        limb = self._fit()[1]
        is_beyond = limb.is_open and limb.interval[0] > self._places[-1]
        return is_beyond or limb.precision <= self._settings.threshold.precision

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        scale, count, hz = self._protocol.scale, self._sums.count, self._protocol.rate_hz
        curve = curve_of(scale, *self._fit(), self._has_response) if count else None
        threshold = curve.threshold if curve else scale.unknown
        measure = Measure(
            name=name,
            protocol=self._protocol.name,
            kind="threshold",
            outcome="detected" if self._has_response else "not detected",
            sweeps=count,
            p_value=math.exp(-min(max(self.log_evidence, 0), 700)),
            noise_uv=scaled(self._sums.noise / math.sqrt(count), 1) if count else None,
            quantities=threshold_rows(scale, threshold, self._settings.threshold.conversion),
            details={"curve": curve and curve.model_dump(mode="json")},
        )
        if self._sums.periods.is_hum:
            return measure.withheld(in_hum(hz))
        return measure.blocked_by(too_few_sweeps(count, _FEWEST_TO_TEST))
