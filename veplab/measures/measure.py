"""What was found on one derivation, as every output gives it, and the methods that find it."""

from collections.abc import Mapping
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, model_serializer

Outcome = Literal["detected", "not detected", "not measured"]

MORE_SWEEPS = "More sweeps, another channel or a narrower search window may help."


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


class Measure(BaseModel, frozen=True):
    name: str
    kind: Literal["transient"]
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
    main_peak: str
    #: Without a detected response, only those that the operator placed.
    peaks: dict[str, Peak] = {}
    #: The peaks whose time would mean nothing. Only the main one stays in `peaks` too, since
    #: programs count on it once a response is detected.
    unclear: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()

    @property
    def detected(self) -> bool:
        return self.outcome == "detected"

    @property
    def clear_peaks(self) -> dict[str, Peak]:
        """Those that are shown, exported and compared."""
        return {name: peak for name, peak in self.peaks.items() if name not in self.unclear}

    @property
    def main(self) -> Peak | None:
        return self.clear_peaks.get(self.main_peak)

    @property
    def p_text(self) -> str:
        return "not measured" if self.p_value is None else p_text(self.p_value)

    @property
    def statement(self) -> str:
        if self.outcome == "not measured":
            return f"Not measured on {self.name}. {self.reason}"
        verdict = "Response detected" if self.detected else "No response detected"
        noise = ""
        if self.noise_uv is not None and self.snr is not None:
            noise = f", residual noise {self.noise_uv:.2f} µV, SNR {self.snr:.1f}"
        size = detectable_text(self.main_peak, self.detectable_uv)
        return f"{verdict} on {self.name} ({self.p_text}{noise}){'.' * bool(size)}{size}"

    def hindered_by(self, obstacle: str | None) -> Self:
        """Where something stood in the test's way, finding nothing does not show absence,
        and more sweeps are no remedy.
        """
        if not obstacle:
            return self
        if self.detected:
            return self.model_copy(
                update={"hints": tuple(h for h in self.hints if h != MORE_SWEEPS)}
            )
        return self.withheld(obstacle)

    def withheld(self, reason: str) -> Self:
        placed = {name: peak for name, peak in self.peaks.items() if peak.placed_by == "operator"}
        changes = {"outcome": "not measured", "reason": reason, "peaks": placed, "unclear": ()}
        return self.model_copy(update={**changes, "p_value": None, "detectable_uv": None})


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

    def add(self, trace: NDArray[np.float64], weight: float) -> None: ...

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        """`cursors_ms` has the times at which the operator has put peaks."""

    def is_stable(self) -> bool:
        """Whether `--until-stable` may end the run."""
