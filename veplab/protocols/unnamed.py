"""A response whose peaks veplab has no names for, as a flash or multifocal ERG in a file."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.betting import Turns
from dsp.detection import FEWEST_SWEEPS, RETINA, Detector
from veplab.measures.estimate import Estimate, scaled
from veplab.measures.measure import Estimator, Measure, Sweep
from veplab.measures.metric import Response
from veplab.measures.transient import AN_AVERAGE, obstacle_to_detection
from veplab.protocols.reversal import Reversal


class _Detection:
    """An `Estimator` that only tests for a response."""

    def __init__(self, times: NDArray[np.float64], level: float, is_average: bool) -> None:
        self._detector = Detector(times, level, RETINA)
        self._times, self._is_average, self._count = times, is_average, 0

    @property
    def log_evidence(self) -> float:
        return self._detector.log_evidence

    def add(
        self,
        traces: NDArray[np.float64],
        weights: NDArray[np.float64],
        turns: Turns | None = None,
        sweeps: Sequence[Sweep] = (),
    ) -> None:
        self._count += len(traces)
        self._detector.add(traces, weights, turns)

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        found = self._detector.result()
        measure = Measure(
            name=name,
            protocol=Unnamed.name,
            kind="transient",
            outcome="detected" if found.detected else "not detected",
            sweeps=self._count,
            p_value=found.p_value,
        )
        if self._is_average and self._count:
            return measure.withheld(AN_AVERAGE).model_copy(update={"from_average": True})
        count = self._detector.count
        return measure.blocked_by(obstacle_to_detection(self._times, count, FEWEST_SWEEPS, RETINA))

    def is_stable(self) -> bool:
        return False


def peak_to_peak(response: Response) -> Estimate:
    """From the stimulus to the end of the sweep. Noise adds to it."""
    after = response.mean_uv[response.times_ms >= min(0, response.times_ms[-1])]
    has_size = response.measure.detected or response.measure.from_average
    value = scaled(np.ptp(after), 1) if has_size else None
    return Estimate(label="Peak to peak", value=value, unit="µV")


class Unnamed(Reversal):
    """It is no preset, since it has no stimulus of its own. `peaks.components` chooses it."""

    name, title = "none", "unnamed peaks"
    heading = "Evoked response"
    peaks = None  # type: ignore[assignment]
    standard = ()  # type: ignore[assignment]
    metrics = {"peak_to_peak_uv": peak_to_peak}

    def estimator(self, rate_hz: float, is_average: bool = False) -> Estimator:
        return _Detection(self.samples(rate_hz) / rate_hz, self.settings.peaks.level, is_average)
