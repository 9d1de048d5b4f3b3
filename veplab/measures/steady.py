"""The method for a response that repeats at the stimulus's rate: amplitude and phase."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.detection import FEWEST_SWEEPS
from dsp.steady import Periods, SteadyTracker, Vector
from veplab.measures.measure import Harmonic, Measure, Quantity, Steady, scaled
from veplab.settings import Settings

#: Where it is not known whether markers are locked, the tests' evidence is averaged so. The
#: phase's grows much the faster, and can afford the smaller share.
_PHASE_SHARE = 0.1
#: Power is taken to be blind where it must be so many times its neighbours' to count at all.
_BLIND = 3.0
#: Within a detected response, a harmonic has a phase if it is there at this level.
_OWN_LEVEL = 0.1
#: A stable amplitude's interval is no wider than this share of it.
_STABLE_SHARE = 0.5
_IN_ALPHA = (
    "Power at {:.4g} Hz is hard to tell from alpha, so a response that is not locked to the "
    "markers is missed unless it is very large."
)
_WANDERS = (
    "The phase wanders from sweep to sweep, so the amplitude is too small. Check the frequency, "
    "and that the markers are locked to the flicker."
)


class SteadyState:
    """A `Method`. Every sweep counts alike, whatever its weight."""

    def __init__(self, periods: Periods, settings: Settings) -> None:
        self._periods, self._settings = periods, settings
        self._tracker = SteadyTracker(periods)
        self._needed = -math.log(settings.peaks.level)
        self._highest = 0.0

    @property
    def log_evidence(self) -> float:
        phase, power = self._tracker.by_phase.now[-1], self._tracker.by_power.now[-1]
        either = np.logaddexp(phase + math.log(_PHASE_SHARE), power + math.log(1 - _PHASE_SHARE))
        return float({"phase": phase, "power": power, "auto": either}[self._settings.steady.basis])

    def add(
        self,
        traces: NDArray[np.float64],
        weights: NDArray[np.float64],
        independent: NDArray[np.bool_] | None = None,
    ) -> None:
        for trace in traces:
            self._tracker.add(trace)
            self._highest = max(self._highest, self.log_evidence)

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        tracker, detected, by_phase = self._tracker, self._highest >= self._needed, self._by_phase()
        harmonics = [_harmonic(vector, detected) for vector in tracker.vectors(by_phase)]
        first, steady = next(iter(harmonics), None), None
        if first:
            is_open = self._settings.steady.basis == "auto" and not detected
            steady = Steady(
                basis="phase and power" if is_open else "phase" if by_phase else "power",
                harmonics=tuple(harmonics),
                spectrum_uv=scaled(tracker.spectrum_volts(by_phase), 1e6),
                spectrum_step_hz=self._periods.step_hz,
                path_uv=scaled([(z.real, z.imag) for z in tracker.path_volts if by_phase], 1e6),
            )
        measure = Measure(
            name=name,
            kind="steady",
            outcome="detected" if detected else "not detected",
            sweeps=tracker.count,
            p_value=math.exp(-min(self._highest, 700)),
            noise_uv=first and first.noise_uv,
            snr=scaled(first.amplitude_uv / first.noise_uv, 1)
            if first and first.noise_uv
            else None,
            main_peak="",
            quantities=dict(_quantities(self._periods.orders, harmonics)),
            hints=tuple(self._hints(detected, by_phase)),
            frequency_hz=self._periods.frequencies_hz[0],
            steady=steady,
        )
        if self._periods.is_hum:
            return measure.withheld(
                f"{measure.frequency_hz:.4g} Hz cannot be told from mains hum. Choose another rate "
                "or, if your mains have another frequency, give that as filter.mains_hz."
            )
        return measure.hindered_by(self._obstacle())

    def is_stable(self) -> bool:
        size = self.result("", {}).amplitude
        is_found = self._tracker.count >= self._settings.stop.min_sweeps
        is_found &= self._highest >= self._needed
        return bool(
            is_found
            and size
            and size.interval
            and np.ptp(size.interval) <= _STABLE_SHARE * size.value
        )

    def _by_phase(self) -> bool:
        if (basis := self._settings.steady.basis) != "auto":
            return basis == "phase"
        phase, power = self._tracker.by_phase, self._tracker.by_power
        if power.highest[-1] < self._needed:
            leans = phase.now[-1] > max(power.now[-1], 0)
            return bool(phase.highest[-1] >= self._needed or leans or self._is_blind)
        return bool(phase.highest[-1] >= self._needed and not self._tracker.phase_wanders())

    @property
    def _is_blind(self) -> bool:
        return bool(self._periods.peaked(self._tracker.count)[0] > _BLIND)

    def _obstacle(self) -> str | None:
        basis, count = self._settings.steady.basis, self._tracker.count
        if basis == "power" and self._is_blind:
            return f"{_IN_ALPHA.format(self._periods.frequencies_hz[0])} Choose a rate above 14 Hz."
        fewest = FEWEST_SWEEPS if basis == "phase" or self._is_blind else 1
        return (
            f"The test needs {fewest} sweeps or more, and has {count}." if count < fewest else None
        )

    def _hints(self, detected: bool, by_phase: bool) -> Iterator[str]:
        if by_phase and self._tracker.phase_wanders():
            yield _WANDERS
        if self._is_blind and self._settings.steady.basis == "auto" and not detected:
            yield _IN_ALPHA.format(self._periods.frequencies_hz[0])
        if self._is_blind and detected and not by_phase:
            yield "The amplitude comes from power in the alpha band, and may hold some alpha."


def _harmonic(vector: Vector, detected: bool) -> Harmonic:
    mean, degrees = vector.mean_volts, math.degrees(1)
    detected &= vector.p_value <= _OWN_LEVEL
    return Harmonic(
        frequency_hz=round(vector.frequency_hz, 4),
        p_value=vector.p_value,
        amplitude_uv=scaled(vector.amplitude_volts, 1e6),
        amplitude_ci_uv=scaled(vector.amplitude_ci_volts, 1e6),
        noise_uv=scaled(vector.noise_volts, 1e6),
        phase_deg=scaled(vector.phase_rad, degrees) if detected else None,
        phase_ci_deg=scaled(vector.phase_ci_rad, degrees) if detected else None,
        vector_uv=None if mean is None else scaled((mean.real, mean.imag), 1e6),
        region_uv_deg=vector.region and scaled(np.multiply(vector.region, (1e6, 1e6, degrees)), 1),
    )


def _quantities(
    orders: Sequence[int], harmonics: Sequence[Harmonic]
) -> Iterator[tuple[str, Quantity]]:
    for order, each in zip(orders, harmonics, strict=False):
        at, size, phase = f"at {each.frequency_hz:.3g} Hz", each.amplitude_uv, each.phase_deg
        label, interval = f"Amplitude {at}", each.amplitude_ci_uv
        yield (
            f"amplitude_{order}_uv",
            Quantity(label=label, value=size, interval=interval, unit="µV"),
        )
        if phase is not None:
            label, interval = f"Phase {at}", each.phase_ci_deg
            yield (
                f"phase_{order}_deg",
                Quantity(label=label, value=phase, interval=interval, unit="°"),
            )
