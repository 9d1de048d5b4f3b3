"""What was found on one derivation, as every output gives it, and the methods that find it."""

from collections.abc import Mapping
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, model_serializer

from dsp.betting import Turns
from dsp.components import BY_MAIN_PEAK
from dsp.peaks import MORE_SWEEPS
from dsp.rivals import LOOKS_INVERTED

Outcome = Literal["detected", "not detected", "not measured"]
#: As the JSON's `detected`.
DETECTED: dict[Outcome, bool | None] = {
    "detected": True,
    "not detected": False,
    "not measured": None,
}


class Peak(BaseModel, frozen=True):
    channel: str
    time_ms: float
    #: The intervals are of 95%.
    time_ci_ms: tuple[float, float] | None = None
    amplitude_uv: float
    amplitude_ci_uv: tuple[float, float] | None = None
    amplitude_from: str
    value_uv: float
    double: bool = False
    at_edge: bool = False
    placed_by: Literal["search", "operator"] = "search"
    #: Where the search had put a peak that the operator moved.
    automatic_time_ms: float | None = None

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        values = dump(self)
        if self.placed_by == "search":
            del values["automatic_time_ms"]
        return values


class Quantity(BaseModel, frozen=True):
    """Any number beside the peaks. Whatever shows or exports a measure lists these as they come."""

    label: str
    value: float
    interval: tuple[float, float] | None = None
    unit: Literal["µV", "ms", "°", ""]
    #: Of a number with a test of its own, as a harmonic has. Others go by their measure's.
    outcome: Outcome | None = None
    p_value: float | None = None

    @property
    def text(self) -> str:
        form = {"°": ".0f", "ms": ".1f"}.get(self.unit, ".2f")
        unit = f" {self.unit}" if self.unit.isalpha() else self.unit
        text = f"{self.value:z{form}}{unit}"
        if self.interval:
            text += " (95%: {:z{f}} to {:z{f}})".format(*self.interval, f=form)
        return f"{text}, not detected" if self.outcome == "not detected" else text

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        return {**dump(self), "text": self.text}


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


class Steady(BaseModel, frozen=True):
    #: "phase and power" if neither test found anything.
    basis: Literal["phase", "power", "phase and power"]
    harmonics: tuple[Harmonic, ...]
    #: From 0 Hz on.
    spectrum_uv: tuple[float, ...]
    spectrum_step_hz: float
    #: Where the first harmonic's vector stood as the sweeps came.
    path_uv: tuple[tuple[float, float], ...]


class Measure(BaseModel, frozen=True):
    name: str
    kind: Literal["transient", "steady"]
    outcome: Outcome
    #: Why it was not measured, in sentences.
    reason: str | None = None
    #: Fewer than were accepted, if one of its electrodes failed for a time.
    sweeps: int
    p_value: float | None = None
    noise_uv: float | None = None
    snr: float | None = None
    #: Without a detection: the main peak of a typical response that is found nine times in ten.
    detectable_uv: float | None = None
    #: Empty for a steady response.
    main_peak: str
    #: It was read off an average that came without its sweeps, so there are peaks but no test.
    from_average: bool = False
    #: Otherwise, without a detected response, only those that the operator placed.
    peaks: dict[str, Peak] = {}
    #: The peaks whose time would mean nothing. They are not in `peaks`.
    unclear: tuple[str, ...] = ()
    quantities: dict[str, Quantity] = {}
    hints: tuple[str, ...] = ()
    #: Of a steady response, whose first harmonic's values are repeated beside it in the JSON.
    frequency_hz: float | None = None
    steady: Steady | None = None

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        values = {**dump(self), "detected": DETECTED[self.outcome]}
        if self.kind != "steady":
            del values["frequency_hz"], values["steady"]
            return values
        first = values["steady"]["harmonics"][0] if self.steady else {}
        return values | {key: first.get(key) for key in ("amplitude_uv", "phase_deg")}

    @property
    def peak_names(self) -> tuple[str, ...]:
        return BY_MAIN_PEAK[self.main_peak].names if self.main_peak else ()

    @property
    def amplitude(self) -> Quantity | None:
        """The one that stands for the response's size."""
        if not (peak := self.main):
            by_power = self.quantities.get("power_amplitude_1_uv")
            return self.quantities.get("amplitude_1_uv", by_power)
        label, interval = f"{self.main_peak} amplitude", peak.amplitude_ci_uv
        return Quantity(label=label, value=peak.amplitude_uv, interval=interval, unit="µV")

    @property
    def detected(self) -> bool:
        return self.outcome == "detected"

    @property
    def is_missing(self) -> bool:
        return self.outcome == "not measured" and not self.from_average

    @property
    def main(self) -> Peak | None:
        return self.peaks.get(self.main_peak)

    @property
    def p_text(self) -> str:
        return "not measured" if self.p_value is None else p_text(self.p_value)

    @property
    def statement(self) -> str:
        if self.outcome == "not measured":
            return (
                f"Not {'tested' if self.from_average else 'measured'} on {self.name}. {self.reason}"
            )
        how = f" at {self.frequency_hz:.4g} Hz, by {self.steady.basis}" if self.steady else ""
        verdict = "Response detected" if self.detected else "No response detected"
        noise = ""
        if self.noise_uv is not None and self.snr is not None:
            noise = f", residual noise {self.noise_uv:.2f} µV, SNR {self.snr:.1f}"
        size = detectable_text(self.main_peak, self.detectable_uv)
        return f"{verdict} on {self.name}{how} ({self.p_text}{noise}){size and f'.{size}'}"

    def hindered_by(self, obstacle: str | None) -> Self:
        """Where something stood in the test's way, finding nothing does not show absence,
        and more sweeps are no remedy.
        """
        if not obstacle or self.from_average:
            return self
        if self.detected:
            hints = tuple(h for h in self.hints if h not in (MORE_SWEEPS, LOOKS_INVERTED))
            return self.model_copy(update={"hints": hints})
        return self.withheld(obstacle)

    def withheld(self, reason: str) -> Self:
        changes = {"outcome": "not measured", "reason": reason, "peaks": self._placed}
        untested = dict.fromkeys(("p_value", "detectable_uv", "steady"))
        return self.model_copy(update={**changes, **untested, "unclear": (), "quantities": {}})

    def discredited(self, reason: str) -> Self:
        """What was detected is no response, so the hints about its peaks go too."""
        return self.model_copy(update={"hints": ()}).withheld(reason)

    def repeating(self, hz: float, sign: str) -> Self:
        """Where one wave follows another without end, none can be given a peak's name."""
        reason = f"{sign} That is a steady response, which has no peaks: give --steady-hz {hz:.3g}."
        if not self.detected:
            return self.hindered_by(reason)
        unclear = tuple(name for name in self.peak_names if name not in self._placed)
        return self.model_copy(
            update={"peaks": self._placed, "unclear": unclear, "quantities": {}, "hints": (reason,)}
        )

    @property
    def _placed(self) -> dict[str, Peak]:
        return {name: peak for name, peak in self.peaks.items() if peak.placed_by == "operator"}


def scaled(value: ArrayLike | None, factor: float) -> Any:
    """A number or several, in the units and to the precision in which results are stored."""
    if value is None or not np.isfinite(value).all():
        return None
    return np.round(np.multiply(value, factor), 4).tolist()


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def detectable_text(peak: str, size_uv: float | None, where: str = "") -> str:
    if size_uv is None:
        return ""
    return f" A typical {peak} of {size_uv:.1f} µV{where} would be found nine times in ten."


class Method(Protocol):
    """Follows one derivation's sweeps, in their order and in constant memory."""

    @property
    def log_evidence(self) -> float:
        """For a response, as it stands now. Below 0 the sweeps speak against one."""

    def add(
        self, traces: NDArray[np.float64], weights: NDArray[np.float64], turns: Turns | None = None
    ) -> None:
        """Shaped (sweeps, samples) and (sweeps,). How sweeps are batched must change nothing.

        A sweep whose turn is 0 shares samples with one before, and is no new evidence.
        """

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        """`cursors_ms` has the times at which the operator has put peaks."""

    def is_stable(self) -> bool:
        """Whether `--until-stable` may end the run."""
