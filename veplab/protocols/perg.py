"""The pattern ERG: the retina's response to reversing checks, alone or beside a VEP."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dsp.components import Component, ComponentSet
from dsp.detection import RETINA
from dsp.peaks import Peaks
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, scaled
from veplab.measures.measure import Measure
from veplab.measures.metric import Response
from veplab.measures.transient import Transient
from veplab.protocols.protocol import Protocol
from veplab.protocols.reversal import Reversal

#: A peak is unclear if drift may account for more than this share of its amplitude.
_MOST_TILT = 0.5


class _Retinal(Transient):
    def _find(self, cursors_s: Mapping[str, float]) -> Peaks:
        """An eye's slow movement tilts the trace, and adds to each of its amplitudes."""
        found = super()._find(cursors_s)
        if not (main := found.clear.get(found.main)):
            return found
        times, volts = (np.array_split(each, 8) for each in (self._times, self._tracker.average))
        drift = volts[-1].mean() - volts[0].mean()
        if abs(drift) <= main.amplitude_volts / 2:
            return found
        slope = abs(drift) / (times[-1].mean() - times[0].mean())
        drifts = f"The trace drifts by {drift * 1e6:+.1f} µV"
        for (_, before), (name, peak) in pairwise(found.by_name.items()):
            tilt = slope * (peak.time_s - before.time_s)
            if tilt > _MOST_TILT * peak.amplitude_volts and peak.is_clear and not peak.manual:
                too_much = f"{drifts}, too much to measure {name}. Record it again."
                return found.without(name, {"drift": too_much})
        hint = f"{drifts}, so the amplitudes and their ratio may be off."
        return replace(found, hints={**found.hints, "drift": hint})


def _lacks_a_peak(measure: Measure, label: str) -> tuple[Flag, ...]:
    """Without a response, the measure's own flags give the reason."""
    has_peaks = measure.detected or measure.from_average
    return (Flag("unclear", f"{label} needs both its peaks."),) if has_peaks else ()


def amplitude_ratio(response: Response) -> Estimate:
    measure, estimator, label = response.measure, response.estimator, "N95:P50"
    assert isinstance(estimator, Transient)
    if not (estimator.peaks.ratio and {"N95", "P50"} <= set(measure.peaks)):
        return Estimate(label=label, flags=_lacks_a_peak(measure, label))
    value, interval = (scaled(each, 1) for each in estimator.peaks.ratio)
    flags = measure.cursor_flags("N35", "P50", "N95")
    return Estimate(label=label, value=value, interval=interval, flags=flags)


def time_to_cortex(response: Response) -> Estimate | None:
    """From P50 to the first VEP's P100. No lag enters that."""
    vep = next((m for m in response.measures if m.main_peak == Reversal.peaks.main), None)
    if not vep:
        return None
    label, cortex, retina = f"P50 to P100 on {vep.name}", vep.main, response.measure.main
    if not (cortex and retina):
        return Estimate(label=label, unit="ms", flags=_lacks_a_peak(response.measure, label))
    time_ms, interval = cortex.time_ms - retina.time_ms, None
    if cortex.time_ci_ms and retina.time_ci_ms:
        errors = np.subtract(cortex.time_ci_ms, cortex.time_ms)
        opposed = np.subtract(retina.time_ci_ms, retina.time_ms)[::-1]
        interval = scaled(time_ms + np.hypot(errors, opposed) * [-1, 1], 1)
    flags = response.measure.cursor_flags("P50") + vep.cursor_flags("P100")
    return Estimate(
        label=label, value=scaled(time_ms, 1), interval=interval, unit="ms", flags=flags
    )


class PatternErg(Protocol):
    name, title = "perg", "pattern ERG"
    preset = {
        "stimulus": {"pattern": "reversal", "rate_hz": 4.0, "check_deg": 0.8, "field_deg": 15.0},
        "average": {"window_ms": (-30.0, 220.0)},
        "peaks": {"components": "perg"},
    }
    peaks = ComponentSet(
        (Component("N35", -1, 0.03), Component("P50", 1, 0.052), Component("N95", -1, 0.098)),
        main="P50",
        main_window_s=(0.035, 0.08),
        usual_s=(0.042, 0.062),
        ratio=("N95", "P50"),
        # The baseline is only the trace's start, and P50 may barely rise above it.
        deepest=None,
        has_fixed_polarity=True,
    )
    metrics = {"n95_p50_ratio": amplitude_ratio, "p50_to_p100_ms": time_to_cortex}
    origin = RETINA
    is_retinal = True
    _transient = _Retinal

    def task(self, pattern: str) -> str:
        return self.name
