"""The method for a response that is over before the next stimulus: detection, then its peaks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from analysis.sites import site_name
from daq.errors import InputError
from dsp.betting import Turns
from dsp.components import COMPONENTS
from dsp.detection import CORTEX, FEWEST_SWEEPS, RETINA, Detector, Origin
from dsp.peak_tracker import PeakTracker
from dsp.peaks import FoundPeak, Peaks
from dsp.rivals import LOOKS_INVERTED
from dsp.steady import oscillation
from veplab.measures.measure import Measure, Peak, Quantity, scaled
from veplab.settings import Settings

#: A sinusoid with this share of an average, so far above its noise, is a steady response.
_STEADY_SHARE, _STEADY_OVER_NOISE = 0.6, 3.0
#: A pattern ERG's peak is unclear if drift may account for more than this share of its amplitude.
_MOST_TILT = 0.5
_AN_AVERAGE = "This is an average without its sweeps, so it has no detection and no intervals."


class Transient:
    """A `Method`. With `is_average` it gets one trace, which is an average already."""

    def __init__(
        self, times: NDArray[np.float64], settings: Settings, components: str, is_average: bool
    ) -> None:
        self._set, self._origin = COMPONENTS[components], RETINA if components == "perg" else CORTEX
        # A run with both a VEP and a pattern ERG has one table of windows for the two.
        windows = {
            name: (lo / 1e3, hi / 1e3)
            for name, (lo, hi) in settings.peaks.windows_ms.items()
            if (name in COMPONENTS["perg"].names) == (components == "perg")
        }
        self._settings, self._is_average = settings, is_average
        self._count = 0
        self._times = times
        self._detector = Detector(times, settings.peaks.level, self._origin)
        try:
            self._peaks = PeakTracker(times, components, windows, is_average)
        except ValueError as error:
            raise InputError(str(error)) from error

    @property
    def log_evidence(self) -> float:
        return self._detector.log_evidence

    def add(
        self, traces: NDArray[np.float64], weights: NDArray[np.float64], turns: Turns | None = None
    ) -> None:
        self._count += len(traces)
        self._detector.add(traces, weights, turns)
        self._peaks.add(traces, weights)

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        detection = self._detector.result()
        has_peaks = detection.detected or self._is_average
        found = self._level(self._peaks.result()) if has_peaks else Peaks({}, "")
        cursors = {peak: time_ms / 1e3 for peak, time_ms in cursors_ms.items()}
        placed = self._level(self._peaks.result(cursors)) if cursors else found
        peaks = {
            label: _peak(peak, name, found.clear.get(label))
            for label, peak in placed.by_name.items()
            if peak.manual or (has_peaks and peak.is_clear)
        }
        measure = Measure(
            name=name,
            kind="transient",
            outcome="detected" if detection.detected else "not detected",
            sweeps=self._count,
            p_value=detection.p_value,
            noise_uv=scaled(detection.noise_volts, 1e6),
            snr=scaled(detection.snr, 1),
            detectable_uv=scaled(detection.detectable_volts, 1e6),
            main_peak=self._set.main,
            peaks=peaks,
            unclear=tuple(n for n, p in placed.by_name.items() if has_peaks and not p.is_clear),
            quantities=self._ratio(placed, peaks),
            hints=_for_site(placed.hints, name) if has_peaks else (),
        )
        if self._is_average and self._count:
            untested = {"outcome": "not measured", "reason": _AN_AVERAGE, "p_value": None}
            unclear = tuple(each for each in self._set.names if each not in peaks)
            return measure.model_copy(update={**untested, "from_average": True, "unclear": unclear})
        if detection.period > 1:
            return measure.discredited(out_of_step(detection.period))
        obstacle = obstacle_to_detection(
            self._times, self._detector.count, FEWEST_SWEEPS, self._origin
        )
        if not obstacle and detection.noise_volts is not None:
            hz, share, volts = oscillation(self._times, self._peaks.average)
            if share > _STEADY_SHARE and volts > _STEADY_OVER_NOISE * detection.noise_volts:
                return measure.repeating(hz, f"The average swings at about {hz:.0f} Hz throughout.")
        return measure.hindered_by(obstacle)

    def _ratio(self, found: Peaks, shown: Mapping[str, Peak]) -> dict[str, Quantity]:
        if not (found.ratio and (names := self._set.ratio) and set(names) <= set(shown)):
            return {}
        value, interval = (scaled(each, 1) for each in found.ratio)
        ratio = Quantity(label=":".join(names), value=value, interval=interval, unit="")
        return {"{}_{}_ratio".format(*names).lower(): ratio}

    def _level(self, found: Peaks) -> Peaks:
        """An eye's slow movement tilts a pattern ERG, and adds to each of its amplitudes."""
        if self._origin is not RETINA or not (main := found.clear.get(found.main)):
            return found
        times, volts = (np.array_split(each, 8) for each in (self._times, self._peaks.average))
        drift = volts[-1].mean() - volts[0].mean()
        if abs(drift) <= main.amplitude_volts / 2:
            return found
        slope = abs(drift) / (times[-1].mean() - times[0].mean())
        drifts = f"The trace drifts by {drift * 1e6:+.1f} µV"
        for (_, before), (name, peak) in pairwise(found.by_name.items()):
            tilt = slope * (peak.time_s - before.time_s)
            if tilt > _MOST_TILT * peak.amplitude_volts and peak.is_clear and not peak.manual:
                return found.without(
                    name, f"{drifts}, too much to measure {name}. Record it again."
                )
        doubt = f"{drifts}, which puts the amplitudes and their ratio in doubt."
        return replace(found, hints=(*found.hints, doubt))

    def is_stable(self) -> bool:
        stop = self._settings.stop
        is_found = self._count >= stop.min_sweeps and self._detector.result().detected
        return is_found and self._peaks.result().is_precise(stop.interval_ms / 1e3)


def obstacle_to_detection(
    times: NDArray[np.float64], count: int, fewest: int, origin: Origin = CORTEX
) -> str | None:
    if np.ptp(times[[0, -1]].clip(*origin.window_s)) < origin.shortest_s:
        return (
            "The window is too short to detect a response reliably. Let it cover 0 to 200 ms "
            "or more, or place a peak with --cursor."
        )
    return f"The test needs {fewest} sweeps or more, and has {count}." if count < fewest else None


def out_of_step(period: int) -> str:
    return (
        f"Only one marker in {period} seems to be followed by a wave, which may answer something "
        f"that comes at 1/{period} of their rate. Check what the markers mark, and give each kind "
        "its own code. If they are all alike, record more sweeps."
    )


def _for_site(hints: Sequence[str], measure: str) -> tuple[str, ...]:
    """In front of the occipital electrodes, a normal response may have the other sign."""
    site = site_name(measure.partition("-")[0])
    is_elsewhere = site and not site.upper().startswith(("O", "PO", "I"))
    return tuple(hint for hint in hints if not (is_elsewhere and hint == LOOKS_INVERTED))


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


def with_conduction(measures: Sequence[Measure]) -> Iterator[Measure]:
    """Each pattern ERG gains the time from its P50 to the first VEP's P100. No lag enters that."""
    cortex = next((each.main for each in measures if each.main_peak == "P100"), None)
    for measure in measures:
        if not (cortex and measure.main_peak == "P50" and (retina := measure.main)):
            yield measure
            continue
        time_ms, interval = cortex.time_ms - retina.time_ms, None
        if cortex.time_ci_ms and retina.time_ci_ms:
            errors = np.subtract(cortex.time_ci_ms, cortex.time_ms)
            opposed = np.subtract(retina.time_ci_ms, retina.time_ms)[::-1]
            interval = scaled(time_ms + np.hypot(errors, opposed) * [-1, 1], 1)
        label = f"P50 to P100 on {cortex.channel}"
        time = Quantity(label=label, value=scaled(time_ms, 1), interval=interval, unit="ms")
        yield measure.model_copy(
            update={"quantities": measure.quantities | {"p50_to_p100_ms": time}}
        )
