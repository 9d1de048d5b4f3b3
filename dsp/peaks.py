"""The times and sizes of a response's peaks, with bootstrap intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from dsp.components import ComponentSet
from dsp.extrema import Extrema, twin_of
from dsp.rivals import LOOKS_INVERTED, explain, rival_of
from dsp.smoothing import Curves

Interval = tuple[float, float]
#: Sentences by their codes.
Hints = Mapping[str, str]

_NOISY = {"noisy": "More sweeps, another channel or a narrower search window may help."}
#: The main peak is unclear if more than this share of the replicates take another wave for it.
_ANOTHER_WAVE_S, _MOST_OUTLIERS = 0.02, 0.15
_WIDEST_USEFUL_S = 0.02
#: Any other is if its interval reaches further from it: before the main peak, and after, where
#: waves are broader.
_FURTHEST_OFF_S = (0.011, 0.025)


@dataclass(frozen=True)
class FoundPeak:
    time_s: float
    #: The 95% interval. None with too few sweeps, and under a cursor.
    time_ci_s: Interval | None
    #: From the baseline, with its sign.
    value_volts: float
    #: From `measured_from`, in the peak's own direction: a trough's depth is positive too.
    amplitude_volts: float
    amplitude_ci_volts: Interval | None
    #: The preceding peak's name, "trough" or "crest" if it is unclear, or "baseline".
    measured_from: str
    #: A second, separate peak in the window is nearly as large.
    double: bool = False
    #: The curve is higher still at an end of the search window.
    at_edge: bool = False
    #: The operator placed it.
    manual: bool = False
    #: False if its time would mean nothing.
    is_clear: bool = True


@dataclass(frozen=True)
class Peaks:
    #: In order of time. A peak whose window lies outside the sweep is left out.
    by_name: Mapping[str, FoundPeak]
    main: str
    #: That of `ComponentSet.ratio` and its interval, if both peaks are clear.
    ratio: tuple[float, Interval | None] | None = None
    #: Why peaks are unclear, and what the operator should know of the others.
    hints: Hints = field(default_factory=dict)

    @property
    def clear(self) -> dict[str, FoundPeak]:
        return {name: peak for name, peak in self.by_name.items() if peak.is_clear}

    @property
    def main_peak(self) -> FoundPeak | None:
        return self.by_name.get(self.main)

    def is_precise(self, width_s: float) -> bool:
        peak = self.clear.get(self.main)
        return bool(
            peak and peak.time_ci_s and not peak.at_edge and np.ptp(peak.time_ci_s) <= width_s
        )

    def without(self, name: str, hints: Hints) -> Self:
        """Makes a peak unclear, unless it was placed by hand.

        The others are named by the main peak, and so go with it, as do the hints about them.
        """
        is_main = name == self.main
        by_name = {
            label: replace(peak, is_clear=peak.manual) if is_main or label == name else peak
            for label, peak in self.by_name.items()
        }
        kept = {} if is_main else self.hints
        return replace(self, by_name=by_name, ratio=None, hints={**kept, **hints})


def describe_peaks(
    curves: Curves,
    kind: ComponentSet,
    found: Mapping[str, Extrema],
    degrees_of_freedom: float | None,
    window_s: Interval | None,
) -> Peaks:
    """Without degrees of freedom there are no intervals. The window is the main peak's, if set."""
    widening = None
    if degrees_of_freedom is not None:
        widening = stdtrit(max(degrees_of_freedom, 1), 0.975) / ndtri(0.975)
    by_name: dict[str, FoundPeak] = {}
    for name in (name for name in kind.names if name in found):
        peak = _describe(kind, found, name, widening, by_name)
        is_clear = peak.manual or name == kind.main or _is_clear(peak, found[name], kind, name)
        by_name[name] = replace(peak, is_clear=is_clear)
    peaks = Peaks(by_name, kind.main, _ratio(kind, found, by_name, widening))
    if not (main := peaks.main_peak) or main.manual:
        return peaks
    twin_s = twin_of(curves, kind.main_component.sign, found[kind.main])
    peaks = replace(peaks, by_name=by_name | {kind.main: replace(main, double=twin_s is not None)})
    if why := _why_unclear(curves, kind, found[kind.main], main.time_ci_s, window_s, twin_s):
        return peaks.without(kind.main, why)
    return replace(peaks, hints=_remarks(kind.main, main, twin_s))


def _why_unclear(
    curves: Curves,
    kind: ComponentSet,
    main: Extrema,
    interval_s: Interval | None,
    window_s: Interval | None,
    twin_s: float | None,
) -> Hints:
    """All that the main peak must pass. Empty if it does."""
    unclear, time_s = f"{kind.main} is unclear:", main.times[0]
    if rival := rival_of(curves, kind, main, window_s):
        both = {"ambiguous": explain(rival, kind, main)}
        return {"inverted": LOOKS_INVERTED, **both} if rival.looks_inverted else both
    if not main.is_maximum or (window_s and main.at_edge):
        return {"at-edge": f"{unclear} the curve is highest at its search window's edge. Widen it."}
    # From the next trough on, a second peak is a later wave of the response.
    if twin_s is not None and abs(twin_s - time_s) < kind.spacings_s[1]:
        first, second = sorted((time_s * 1e3, twin_s * 1e3))
        return {
            "double": f"{unclear} it has two peaks of like size, at {first:.0f} and {second:.0f} "
            "ms. Choose one with the cursor."
        }
    if interval_s and np.mean(np.abs(main.times - time_s) > _ANOTHER_WAVE_S) > _MOST_OUTLIERS:
        early, late = max(interval_s[0], 0) * 1e3, interval_s[1] * 1e3
        several = f"{unclear} more than one wave between {early:.0f} and {late:.0f} ms could be it."
        return {"ambiguous": several, **_NOISY}
    return {}


def _remarks(name: str, main: FoundPeak, twin_s: float | None) -> Hints:
    hints = {}
    if twin_s is not None:
        hints["double"] = (
            f"There is also a large peak at {twin_s * 1e3:.0f} ms. By its time and shape, the one "
            f"at {main.time_s * 1e3:.0f} ms is {name}."
        )
    if main.time_ci_s and (width_s := np.ptp(main.time_ci_s)) > _WIDEST_USEFUL_S:
        wide = f"{name}'s time cannot be relied on: its interval is {width_s * 1e3:.0f} ms wide."
        hints |= {"imprecise": wide, **_NOISY}
    return hints


def _describe(
    kind: ComponentSet,
    found: Mapping[str, Extrema],
    name: str,
    widening: float | None,
    earlier: Mapping[str, FoundPeak],
) -> FoundPeak:
    place = kind.names.index(name)
    peak, sign = found[name], kind.components[place].sign
    before = kind.names[place - 1] if place and kind.names[place - 1] in found else None
    amplitudes = _amplitudes(kind, found, name)
    manual = peak.window_s is None
    # A flat trough has no time to speak of, but it has a depth.
    if before and not earlier[before].is_clear:
        before = "trough" if sign > 0 else "crest"
    return FoundPeak(
        time_s=float(peak.times[0]),
        time_ci_s=None if manual else _interval(peak.times, widening),
        value_volts=float(peak.volts[0]),
        amplitude_volts=float(amplitudes[0]),
        amplitude_ci_volts=_interval(amplitudes, widening),
        measured_from=before or "baseline",
        at_edge=peak.at_edge,
        manual=manual,
    )


def _amplitudes(kind: ComponentSet, found: Mapping[str, Extrema], name: str) -> NDArray[np.float64]:
    place = kind.names.index(name)
    before = found.get(kind.names[place - 1]) if place else None
    return kind.components[place].sign * (found[name].volts - (before.volts if before else 0.0))


def _ratio(
    kind: ComponentSet,
    found: Mapping[str, Extrema],
    peaks: Mapping[str, FoundPeak],
    widening: float | None,
) -> tuple[float, Interval | None] | None:
    if not (kind.ratio and all(name in peaks and peaks[name].is_clear for name in kind.ratio)):
        return None
    above, below = (_amplitudes(kind, found, name) for name in kind.ratio)
    if below[0] <= 0:
        return None
    ratios = above / below.clip(1e-3 * below[0])
    return float(ratios[0]), _interval(ratios, widening)


def _is_clear(peak: FoundPeak, extrema: Extrema, kind: ComponentSet, name: str) -> bool:
    """Of a peak beside the main one."""
    reach_s = np.abs(np.subtract(peak.time_ci_s or peak.time_s, peak.time_s)).max()
    is_early = kind.names.index(name) < kind.names.index(kind.main)
    return extrema.is_maximum and bool(reach_s <= _FURTHEST_OFF_S[not is_early])


def _interval(values: NDArray[np.float64], widening: float | None) -> Interval | None:
    """Percentiles of the replicates, widened as Student's t widens a normal interval."""
    if widening is None or np.isnan(values).any():
        return None
    below, above = widening * (
        np.quantile(values[1:], [0.025, 0.975], method="weibull") - values[0]
    )
    return float(values[0] + min(below, 0)), float(values[0] + max(above, 0))
