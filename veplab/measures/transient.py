"""The estimator of a response that is over before the next stimulus: detection, then its peaks."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from analysis.sites import site_name
from daq.errors import InputError
from dsp.betting import Turns
from dsp.components import ComponentSet
from dsp.detection import CORTEX, FEWEST_SWEEPS, Detector, Origin
from dsp.peak_tracker import PeakTracker
from dsp.peaks import FoundPeak, Peaks
from dsp.steady import oscillation
from veplab.flags import Flag
from veplab.measures.estimate import scaled
from veplab.measures.measure import Measure, Peak, Sweep, too_few_sweeps
from veplab.settings import Settings

#: A sinusoid with this share of an average, so far above its noise, has no peaks to name.
_PERIODIC_SHARE, _PERIODIC_OVER_NOISE = 0.6, 3.0
AN_AVERAGE = Flag(
    "from-average",
    "This is an average without its sweeps, so it has no detection and no intervals.",
)


class Transient:
    """An `Estimator`. With `is_average` it gets one trace, which is an average already."""

    def __init__(
        self,
        protocol: str,
        components: ComponentSet,
        origin: Origin,
        settings: Settings,
        times: NDArray[np.float64],
        is_average: bool,
    ) -> None:
        # One table of windows serves all the protocols of a run.
        windows = {
            name: (first / 1e3, last / 1e3)
            for name, (first, last) in settings.peaks.windows_ms.items()
            if name in components.names
        }
        self._protocol, self._set, self._origin = protocol, components, origin
        self._settings, self._is_average = settings, is_average
        self._count = 0
        self._times = times
        self._detector = Detector(times, settings.peaks.level, origin)
        #: As the last result has them.
        self.peaks = Peaks({}, components.main)
        try:
            self._tracker = PeakTracker(times, components, windows, is_average)
        except ValueError as error:
            raise InputError(str(error)) from error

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
        self._tracker.add(traces, weights, [sweep.worth for sweep in sweeps])

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        detection = self._detector.result()
        has_peaks = detection.detected or self._is_average
        found = self._find({}) if has_peaks else Peaks({}, "")
        cursors = {peak: time_ms / 1e3 for peak, time_ms in cursors_ms.items()}
        placed = self.peaks = self._find(cursors) if cursors else found
        peaks = {
            label: _peak(peak, name, found.clear.get(label))
            for label, peak in placed.by_name.items()
            if peak.manual or (has_peaks and peak.is_clear)
        }
        automatic = {label: _peak(peak, name, None) for label, peak in found.clear.items()}
        measure = Measure(
            name=name,
            protocol=self._protocol,
            kind="transient",
            outcome="detected" if detection.detected else "not detected",
            sweeps=self._count,
            p_value=detection.p_value,
            noise_uv=scaled(detection.noise_volts, 1e6),
            snr=scaled(detection.snr, 1),
            detectable_uv=scaled(detection.detectable_volts, 1e6),
            polarities=self._set.polarities,
            main_peak=self._set.main,
            peaks=peaks,
            automatic_peaks=automatic if cursors else None,
            unclear=tuple(n for n, p in placed.by_name.items() if has_peaks and not p.is_clear),
            hints=_for_site(placed.hints, name) if has_peaks else (),
        )
        if self._is_average and self._count:
            untested = {"outcome": "not measured", "reason": AN_AVERAGE, "p_value": None}
            unclear = tuple(each for each in self._set.names if each not in peaks)
            return measure.model_copy(update={**untested, "from_average": True, "unclear": unclear})
        if detection.period > 1:
            return measure.withheld(out_of_step(detection.period))
        obstacle = obstacle_to_detection(
            self._times, self._detector.count, FEWEST_SWEEPS, self._origin
        )
        if not obstacle and detection.noise_volts is not None:
            hz, share, volts = oscillation(self._times, self._tracker.average)
            if share > _PERIODIC_SHARE and volts > _PERIODIC_OVER_NOISE * detection.noise_volts:
                return measure.repeating(hz, f"The average swings at about {hz:.0f} Hz throughout.")
        return measure.blocked_by(obstacle)

    def _find(self, cursors_s: Mapping[str, float]) -> Peaks:
        return self._tracker.result(cursors_s)

    def is_stable(self) -> bool:
        stop = self._settings.stop
        is_found = self._count >= stop.min_sweeps and self._detector.result().detected
        return is_found and self._tracker.result().is_precise(stop.interval_ms / 1e3)


def obstacle_to_detection(
    times: NDArray[np.float64], count: int, fewest: int, origin: Origin = CORTEX
) -> Flag | None:
    if np.ptp(times[[0, -1]].clip(*origin.window_s)) < origin.shortest_s:
        return Flag(
            "window",
            "The window is too short to detect a response reliably. Let it cover 0 to 200 ms "
            "or more, or place a peak with --cursor.",
        )
    return too_few_sweeps(count, fewest)


def out_of_step(period: int) -> Flag:
    return Flag(
        "out-of-step",
        f"A wave follows only one marker in {period}, so something other than the stimulus may "
        "cause it. Check what the markers mark, and give each kind its own code. If they are all "
        "alike, record more sweeps.",
    )


def _for_site(hints: Mapping[str, str], measure: str) -> tuple[Flag, ...]:
    """In front of the occipital electrodes, a normal response may have the other sign."""
    site = site_name(measure.partition("-")[0])
    is_elsewhere = site and not site.upper().startswith(("O", "PO", "I"))
    flags = (Flag(*hint) for hint in hints.items())
    return tuple(flag for flag in flags if not (is_elsewhere and flag.code == "inverted"))


def _peak(peak: FoundPeak, channel: str, automatic: FoundPeak | None) -> Peak:
    return Peak(
        channel=channel,
        time_ms=scaled(peak.time_s, 1e3),
        time_ci_ms=scaled(peak.time_ci_s, 1e3),
        amplitude_uv=scaled(peak.amplitude_volts, 1e6),
        amplitude_ci_uv=scaled(peak.amplitude_ci_volts, 1e6),
        amplitude_from=peak.measured_from,
        value_uv=scaled(peak.value_volts, 1e6),
        double=bool(peak.double),
        at_edge=bool(peak.at_edge),
        placed_by="operator" if peak.manual else "search",
        automatic_time_ms=scaled(automatic.time_s, 1e3) if automatic and peak.manual else None,
    )
