"""The method for a response that is over before the next stimulus: detection, then its peaks."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from dsp.detection import FEWEST_SWEEPS, SHORTEST_S, WINDOW_S, Detector
from dsp.peaks import FoundPeak, Peaks, PeakTracker
from veplab.measures.measure import MORE_SWEEPS, Measure, Peak
from veplab.settings import Settings

_WIDEST_USEFUL_MS = 20


class Transient:
    """A `Method`."""

    def __init__(self, times: NDArray[np.float64], settings: Settings) -> None:
        windows = {
            name: (lo / 1e3, hi / 1e3) for name, (lo, hi) in settings.peaks.windows_ms.items()
        }
        self._settings = settings
        self._count = 0
        self._times = times
        self._detector = Detector(times, settings.peaks.level)
        try:
            self._peaks = PeakTracker(times, settings.components, windows)
        except ValueError as error:
            raise InputError(str(error)) from error

    @property
    def log_evidence(self) -> float:
        return self._detector.log_evidence

    def add(self, trace: NDArray[np.float64], weight: float) -> None:
        self._count += 1
        self._detector.add(trace, weight)
        self._peaks.add(trace, weight)

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        detection = self._detector.result()
        found = self._peaks.result() if detection.detected else Peaks({}, "")
        cursors = {peak: time_ms / 1e3 for peak, time_ms in cursors_ms.items()}
        placed = self._peaks.result(cursors) if cursors else found
        return Measure(
            name=name,
            kind="transient",
            outcome="detected" if detection.detected else "not detected",
            sweeps=self._count,
            p_value=detection.p_value,
            noise_uv=_scaled(detection.noise_volts, 1e6),
            snr=_scaled(detection.snr, 1),
            detectable_uv=_scaled(detection.detectable_volts, 1e6),
            main_peak=self._settings.peak_set.main,
            peaks={
                label: _peak(peak, name, found.clear.get(label))
                for label, peak in placed.by_name.items()
                if peak.manual or (detection.detected and (peak.is_clear or label == placed.main))
            },
            unclear=tuple(
                n for n, p in placed.by_name.items() if detection.detected and not p.is_clear
            ),
            hints=(*found.hints(), *_imprecision(found)),
        ).hindered_by(obstacle_to_detection(self._times, self._count, FEWEST_SWEEPS))

    def is_stable(self) -> bool:
        stop = self._settings.stop
        is_found = self._count >= stop.min_sweeps and self._detector.result().detected
        return is_found and self._peaks.result().is_precise(stop.interval_ms / 1e3)


def obstacle_to_detection(times: NDArray[np.float64], count: int, fewest: int) -> str | None:
    if np.ptp(times[[0, -1]].clip(*WINDOW_S)) < SHORTEST_S:
        return (
            "The window is too short to detect a response reliably. Let it cover 0 to 200 ms "
            "or more, or place a peak with --cursor."
        )
    return f"The test needs {fewest} sweeps or more, and has {count}." if count < fewest else None


def _imprecision(peaks: Peaks) -> Iterator[str]:
    if not ((peak := peaks.main_peak) and peak.time_ci_s):
        return
    early_ms, late_ms = np.multiply(peak.time_ci_s, 1e3)
    if not peak.is_clear:
        yield (
            f"{peaks.main} is unclear: more than one wave between {max(early_ms, 0):.0f} and "
            f"{late_ms:.0f} ms could be it."
        )
    elif (width_ms := late_ms - early_ms) > _WIDEST_USEFUL_MS:
        yield f"{peaks.main}'s time cannot be relied on: its interval is {width_ms:.0f} ms wide."
    else:
        return
    yield MORE_SWEEPS


def _peak(peak: FoundPeak, channel: str, automatic: FoundPeak | None) -> Peak:
    return Peak(
        channel=channel,
        time_ms=_scaled(peak.time_s, 1e3),
        time_ci_ms=_scaled(peak.time_ci_s, 1e3),
        amplitude_uv=_scaled(peak.amplitude_volts, 1e6),
        amplitude_ci_uv=_scaled(peak.amplitude_ci_volts, 1e6),
        amplitude_from=peak.measured_from,
        value_uv=_scaled(peak.value_volts, 1e6),
        double=bool(peak.double),
        at_edge=bool(peak.at_edge),
        placed_by="operator" if peak.manual else "search",
        automatic_time_ms=_scaled(automatic.time_s, 1e3) if automatic and peak.manual else None,
    )


def _scaled(value: float | tuple[float, float] | None, factor: float) -> Any:
    if value is None or not np.isfinite(value).all():
        return None
    return np.round(np.multiply(value, factor), 4).tolist()
