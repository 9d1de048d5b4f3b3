"""Tests for a steady response, and measures the amplitudes and phases of its harmonics."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from dsp.betting import Turns
from dsp.detection import FEWEST_SWEEPS
from dsp.steady import Periods, SteadyTracker, Vector
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, scaled
from veplab.measures.measure import Measure, Sweep, too_few_sweeps
from veplab.settings import Settings

#: Where it is not known whether markers are locked, the tests' evidence is averaged so. The
#: phase's grows much the faster, and can afford the smaller share.
_PHASE_SHARE = 0.1
#: Power is taken to be blind where it must be so many times its neighbours' to count at all.
_BLIND = 3.0
#: A stable amplitude's interval is no wider than this share of it.
_STABLE_SHARE = 0.5
#: What each estimate of the amplitude is called, in a key and in a label.
_BY_PHASE, _BY_POWER = ("amplitude", "Amplitude"), ("power_amplitude", "Amplitude by power")
_IN_ALPHA = (
    "Power at {:.4g} Hz is hard to tell from alpha, so a response that is not locked to the "
    "markers is missed unless it is very large."
)
_WANDERS = Flag(
    "phase-wanders",
    "The phase wanders from sweep to sweep, so the amplitude is too small. Check the frequency, "
    "and that the markers are locked to the flicker.",
)


class Harmonic(BaseModel, frozen=True):
    """amplitude × cos(2π × frequency × t + phase), with t counted from the light."""

    frequency_hz: float
    p_value: float
    amplitude_uv: float
    amplitude_ci_uv: tuple[float, float] | None
    noise_uv: float | None
    phase_deg: float | None
    phase_ci_deg: tuple[float, float] | None
    #: The cosine and sine parts, and the 95% ellipse about them: half-axes, and the first's angle.
    vector_uv: tuple[float, float] | None
    region_uv_deg: tuple[float, float, float] | None


class Spectrum(BaseModel, frozen=True):
    #: "phase and power" if neither test found anything.
    basis: Literal["phase", "power", "phase and power"]
    harmonics: tuple[Harmonic, ...]
    #: From 0 Hz on.
    spectrum_uv: tuple[float, ...]
    spectrum_step_hz: float
    #: Where the first harmonic's vector stood as the sweeps came.
    path_uv: tuple[tuple[float, float], ...]


def harmonic_keys(harmonics: int) -> list[str]:
    forms = (f"{_BY_PHASE[0]}_{{}}_uv", f"{_BY_POWER[0]}_{{}}_uv", "phase_{}_deg")
    return [form.format(order + 1) for form in forms for order in range(harmonics)]


def in_hum(hz: float) -> Flag:
    return Flag(
        "mains",
        f"{hz:.4g} Hz cannot be told from mains hum. Choose another rate or, if your mains have "
        "another frequency, give that as filter.mains_hz.",
    )


class SteadyEstimator:
    """An `Estimator`. Every sweep counts alike, whatever its weight."""

    def __init__(self, protocol: str, periods: Periods, settings: Settings) -> None:
        self._protocol, self._periods, self._settings = protocol, periods, settings
        self._tracker = SteadyTracker(periods)
        self._needed = -math.log(settings.peaks.level)
        #: Of the evidence: for each harmonic and, last, for the response as a whole.
        self._highest = np.zeros(len(periods.orders) + 1)

    @property
    def log_evidence(self) -> float:
        return float(self._evidence()[-1])

    def _evidence(self) -> NDArray[np.float64]:
        phase, power = self._tracker.by_phase.now, self._tracker.by_power.now
        either = np.logaddexp(phase + math.log(_PHASE_SHARE), power + math.log(1 - _PHASE_SHARE))
        return {"phase": phase, "power": power, "auto": either}[self._settings.steady.basis]

    def add(
        self,
        traces: NDArray[np.float64],
        weights: NDArray[np.float64],
        turns: Turns | None = None,
        sweeps: Sequence[Sweep] = (),
    ) -> None:
        for trace in traces:
            self._tracker.add(trace)
            self._highest = np.maximum(self._highest, self._evidence())

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        tracker, by_phase, level = self._tracker, self._by_phase(), self._settings.peaks.level
        *own, p_value = np.exp(-self._highest.clip(max=700)).tolist()
        detected = p_value <= level
        # A harmonic counts only within a response, or each would be one more chance for noise.
        vectors = zip(self._vectors(by_phase), np.maximum(own, p_value).tolist(), strict=False)
        harmonics = [_harmonic(vector, p, p <= level) for vector, p in vectors]
        first, steady = next(iter(harmonics), None), None
        if first:
            is_open = self._settings.steady.basis == "auto" and not detected
            steady = Spectrum(
                basis="phase and power" if is_open else "phase" if by_phase else "power",
                harmonics=tuple(harmonics),
                spectrum_uv=scaled(tracker.spectrum_volts(by_phase), 1e6),
                spectrum_step_hz=self._periods.step_hz,
                path_uv=scaled([(z.real, z.imag) for z in tracker.path_volts if by_phase], 1e6),
            )
        measure = Measure(
            name=name,
            protocol=self._protocol,
            kind="steady",
            outcome="detected" if detected else "not detected",
            sweeps=tracker.count,
            p_value=p_value,
            noise_uv=first and first.noise_uv,
            snr=scaled(first.amplitude_uv / first.noise_uv, 1)
            if first and first.noise_uv
            else None,
            quantities=dict(self._quantities(harmonics, by_phase)),
            hints=tuple(self._hints(detected, by_phase)),
            frequency_hz=self._periods.frequencies_hz[0],
            basis=steady.basis if steady else None,
            details={
                "steady": steady and steady.model_dump(mode="json"),
                "amplitude_uv": first and first.amplitude_uv,
                "phase_deg": first and first.phase_deg,
            },
        )
        if self._periods.is_hum:
            return measure.withheld(in_hum(self._periods.frequencies_hz[0]), measure.hints)
        return measure.blocked_by(self._obstacle())

    def is_stable(self) -> bool:
        size = self.result("", {}).amplitude
        is_found = self._tracker.count >= self._settings.stop.min_sweeps
        is_found &= bool(self._highest[-1] >= self._needed)
        return bool(
            is_found
            and size
            and size.value is not None
            and size.interval
            and np.ptp(size.interval) <= _STABLE_SHARE * size.value
        )

    def _vectors(self, by_phase: bool) -> Iterator[Vector]:
        """Where the frequency was fitted too, the phase at the start has twice the error."""
        is_fitted = self._periods.frequencies_hz[0] != self._settings.steady.frequency_hz
        for vector in self._tracker.vectors(by_phase):
            if is_fitted and vector.phase_ci_rad and vector.phase_rad is not None:
                low, high = (2 * end - vector.phase_rad for end in vector.phase_ci_rad)
                yield replace(vector, phase_ci_rad=(low, high))
            else:
                yield vector

    def _quantities(
        self, harmonics: Sequence[Harmonic], by_phase: bool
    ) -> Iterator[tuple[str, Estimate]]:
        """The mean vector's length and the power's root go by different names, so that no table
        or mean of runs mixes them. Labels have the frequency that was asked for, as all runs do.
        """
        key, name = _BY_PHASE if by_phase else _BY_POWER
        hz, level = self._settings.steady.frequency_hz or 0, self._settings.peaks.level
        for order, each in zip_longest(self._periods.orders, harmonics):
            at = f"at {order * hz:.3g} Hz"
            size: dict[str, Any] = {"label": f"{name} {at}", "unit": "µV"}
            phase: dict[str, Any] = {"label": f"Phase {at}", "unit": "°"}
            if each:
                test = {"outcome": "detected", "p_value": each.p_value}
                if each.p_value > level:
                    absent = Flag("not-detected", f"No response was detected {at}.")
                    test |= {"outcome": "not detected", "flags": (absent,)}
                size |= {"value": each.amplitude_uv, "interval": each.amplitude_ci_uv, **test}
                phase |= {"value": each.phase_deg, "interval": each.phase_ci_deg, **test}
            yield f"{key}_{order}_uv", Estimate(**size)
            if by_phase:
                yield f"phase_{order}_deg", Estimate(**phase)

    def _by_phase(self) -> bool:
        if (basis := self._settings.steady.basis) != "auto":
            return basis == "phase"
        phase, power = self._tracker.by_phase, self._tracker.by_power
        if power.highest[-1] < self._needed and self._is_blind:
            return True
        leans = power.highest[-1] < self._needed and phase.now[-1] > max(power.now[-1], 0)
        holds = phase.highest[-1] >= self._needed
        return bool((holds or leans) and not self._tracker.phase_wanders())

    @property
    def _is_blind(self) -> bool:
        return bool(self._periods.peaked(self._tracker.count)[0] > _BLIND)

    def _obstacle(self) -> Flag | None:
        basis, count = self._settings.steady.basis, self._tracker.count
        if basis == "power" and self._is_blind:
            blind = _IN_ALPHA.format(self._periods.frequencies_hz[0])
            return Flag("alpha", f"{blind} Choose a rate above 14 Hz.")
        return too_few_sweeps(count, FEWEST_SWEEPS if basis == "phase" or self._is_blind else 1)

    def _hints(self, detected: bool, by_phase: bool) -> Iterator[Flag]:
        if by_phase and self._tracker.phase_wanders():
            yield _WANDERS
        if self._is_blind and self._settings.steady.basis == "auto" and not detected:
            yield Flag("alpha", _IN_ALPHA.format(self._periods.frequencies_hz[0]))
        if self._is_blind and detected and not by_phase:
            yield Flag("alpha", "The amplitude comes from power, and may hold some alpha.")


def _harmonic(vector: Vector, p_value: float, detected: bool) -> Harmonic:
    mean, degrees = vector.mean_volts, math.degrees(1)
    return Harmonic(
        frequency_hz=round(vector.frequency_hz, 4),
        p_value=p_value,
        amplitude_uv=scaled(vector.amplitude_volts, 1e6),
        amplitude_ci_uv=scaled(vector.amplitude_ci_volts, 1e6),
        noise_uv=scaled(vector.noise_volts, 1e6),
        phase_deg=scaled(vector.phase_rad, degrees) if detected else None,
        phase_ci_deg=scaled(vector.phase_ci_rad, degrees) if detected else None,
        vector_uv=None if mean is None else scaled((mean.real, mean.imag), 1e6),
        region_uv_deg=vector.region and scaled(np.multiply(vector.region, (1e6, 1e6, degrees)), 1),
    )
