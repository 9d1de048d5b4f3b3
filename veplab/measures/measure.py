"""What was found on one channel or derivation, whatever the protocol."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, model_serializer

from dsp.betting import Turns
from veplab.flags import MAKERS_CURSOR, Flag, Sentence
from veplab.ledger import Row
from veplab.measures.estimate import Estimate, Outcome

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

    @property
    def is_by_hand(self) -> bool:
        return self.placed_by == "operator"


class Measure(BaseModel, frozen=True):
    name: str
    #: All that it rests on, if that is more than the channel which it is named for.
    electrodes: tuple[str, ...] = ()
    protocol: str
    kind: str
    outcome: Outcome
    #: Why it was not measured.
    reason: Sentence | None = None
    #: Fewer than were accepted, if one of its electrodes failed for a time.
    sweeps: int
    p_value: float | None = None
    #: The frequency at which the response was tested for, if at one, and by what.
    frequency_hz: float | None = None
    basis: str | None = None
    noise_uv: float | None = None
    snr: float | None = None
    #: Without a detection: the main peak of a typical response that is found nine times in ten.
    detectable_uv: float | None = None
    #: It was read off an average that came without its sweeps, so there are peaks but no test.
    from_average: bool = False
    #: The protocol's peaks in order of time, each +1 or −1, and the one that stands for them.
    polarities: dict[str, int] = {}
    main_peak: str = ""
    #: Without a detected response, only those that the operator placed.
    peaks: dict[str, Peak] = {}
    #: What `peaks` would be without the operator's cursors, if there are any.
    automatic_peaks: dict[str, Peak] | None = None
    #: The peaks whose time would mean nothing. They are not in `peaks`.
    unclear: tuple[str, ...] = ()
    #: The metrics other than those of the peaks.
    quantities: dict[str, Estimate] = {}
    hints: tuple[Sentence, ...] = ()
    #: Further keys of its JSON, which only its protocol reads.
    details: dict[str, Any] = {}

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        values = dump(self)
        found = values["quantities"].items()
        values["quantities"] = {key: row for key, row in found if row["value"] is not None}
        values["metrics"] = {key: row.model_dump(mode="json") for key, row in self.metrics.items()}
        first = self.main_metrics[0]
        values["headline"] = f"{first.label} {first.value_text or first.text}"
        return {**values.pop("details"), **values, "detected": DETECTED[self.outcome]}

    @property
    def metrics(self) -> dict[str, Estimate]:
        """Every row, with a value or without."""
        rows = (row for name in self.polarities for row in self.of_peak(name))
        return {row.label: row for row in rows} | self.quantities

    @property
    def shown_metrics(self) -> list[Estimate]:
        """Without the rows of which the outcome says all."""
        return [
            row
            for row in self.metrics.values()
            if row.value is not None or self.detected or self.from_average
        ]

    @property
    def main_metrics(self) -> list[Estimate]:
        """The two that stand for the response."""
        own = (row for row in self.quantities.values() if MAKERS_CURSOR not in row.flags)
        return [*self.of_peak(self.main_peak)] if self.main_peak else [*own][:2]

    @property
    def makers_metrics(self) -> list[Estimate]:
        """A clinical system's own for the main peak or, if it has none of that name, for all."""
        rows = [row for row in self.quantities.values() if MAKERS_CURSOR in row.flags]
        return [row for row in rows if self.main_peak in row.label.split()] or rows

    @property
    def amplitude(self) -> Estimate | None:
        """The one that stands for the response's size, if it has a value."""
        sizes = (row for row in self.main_metrics if row.unit == "µV" and row.value is not None)
        return next(sizes, None)

    def of_peak(self, name: str) -> tuple[Estimate, Estimate]:
        """Its latency and its amplitude."""
        flags = tuple(self._peak_flags(name))
        time: dict[str, Any] = {"label": f"{name} latency", "unit": "ms", "flags": flags}
        size: dict[str, Any] = {"label": f"{name} amplitude", "unit": "µV", "flags": flags}
        if peak := self.peaks.get(name):
            time |= {"value": peak.time_ms, "interval": peak.time_ci_ms}
            size |= {"value": peak.amplitude_uv, "interval": peak.amplitude_ci_uv}
            size["measured_from"] = peak.amplitude_from
            size["flags"] += self.cursor_flags(peak.amplitude_from)
        return Estimate(**time), Estimate(**size)

    def _peak_flags(self, name: str) -> Iterator[Flag]:
        if not (peak := self.peaks.get(name)):
            if name in self.unclear:
                yield Flag("unclear", f"{name} is unclear, so it is not given.")
            elif self.detected:
                yield Flag("window", f"{name} would lie outside the sweep. Widen --window.")
        elif peak.is_by_hand:
            before = peak.automatic_time_ms
            search = f" The search had put it at {before:.1f} ms." if before else ""
            yield Flag("by-hand", f"{name} was placed by the operator.{search}")
        elif peak.at_edge:
            yield Flag("at-edge", f"The curve is higher than {name} at its search window's edge.")

    def cursor_flags(self, *names: str) -> tuple[Flag, ...]:
        """For a number that is worked out from these peaks."""
        return tuple(
            Flag("rests-on-cursor", f"It rests on {name}, which the operator placed.")
            for name in names
            if name in self.peaks and self.peaks[name].is_by_hand
        )

    def flags(self, condition: str) -> Iterator[Flag]:
        """Its own and those of its metrics, each with what it qualifies."""
        own = [self.reason, *self.hints]
        if self.outcome == "not detected":
            own.append(Flag("not-detected", f"No response was detected on {self.where}."))
        if self.is_missing:
            text = f"Nothing was measured on {self.name} for '{condition}'"
            own.append(
                Flag("not-measured", f"{text}, which does not mean that there is no response.")
            )
        yield from (Flag(flag.code, flag.text, condition, self.name) for flag in own if flag)
        for row in self.metrics.values():
            for flag in row.flags:
                yield Flag(flag.code, flag.text, condition, self.name, row.label)

    @property
    def detected(self) -> bool:
        return self.outcome == "detected"

    @property
    def is_missing(self) -> bool:
        return self.outcome == "not measured" and not self.from_average

    @property
    def spoiled_by(self) -> Flag | None:
        """The reason, where the waveform itself is wrong and so is any number read off it."""
        codes = ("crosstalk", "timing", "inseparable")
        return self.reason if self.reason and self.reason.code in codes else None

    @property
    def main(self) -> Peak | None:
        return self.peaks.get(self.main_peak)

    @property
    def where(self) -> str:
        return f"{len(self.electrodes)} electrodes" if self.electrodes[1:] else self.name

    @property
    def p_text(self) -> str:
        return "not measured" if self.p_value is None else p_text(self.p_value)

    @property
    def statement(self) -> str:
        if self.outcome == "not measured":
            verb = "tested" if self.from_average else "measured"
            return f"Not {verb} on {self.where}. {self.reason.text if self.reason else ''}"
        how = f" at {self.frequency_hz:.4g} Hz, by {self.basis}" if self.basis else ""
        verdict = "Response detected" if self.detected else "No response detected"
        noise = ""
        if self.noise_uv is not None and self.snr is not None:
            noise = f", residual noise {self.noise_uv:.2f} µV, SNR {self.snr:.1f}"
        size = detectable_text(self.main_peak, self.detectable_uv)
        return f"{verdict} on {self.where}{how} ({self.p_text}{noise}){size and f'.{size}'}"

    def with_hint(self, hint: Flag) -> Self:
        return self.model_copy(update={"hints": (*self.hints, hint)})

    def blocked_by(self, obstacle: Flag | None) -> Self:
        """Where something stood in the test's way, finding nothing does not show absence.

        Nor are more sweeps, or other leads, a remedy for what was found.
        """
        if not obstacle or self.from_average:
            return self
        if self.detected:
            hints = tuple(hint for hint in self.hints if hint.code not in ("noisy", "inverted"))
            return self.model_copy(update={"hints": hints})
        return self.withheld(obstacle, self.hints)

    def withheld(self, reason: Flag, hints: tuple[Flag, ...] = ()) -> Self:
        """As not measured. Only the peaks that the operator placed stay."""
        changes = {
            "outcome": "not measured",
            "reason": reason,
            "hints": hints,
            "peaks": self._placed,
            "automatic_peaks": {} if self._placed else None,
            "unclear": (),
            "quantities": {key: row.without_value() for key, row in self.quantities.items()},
            "details": dict.fromkeys(self.details),
        }
        return self.model_copy(
            update=changes | dict.fromkeys(("p_value", "detectable_uv", "basis"))
        )

    def at_least(self, p_value: float, level: float) -> Self:
        """With a second test, which must find the response too."""
        if self.p_value is None or p_value <= self.p_value:
            return self
        if p_value <= level or not self.detected:
            return self.model_copy(update={"p_value": p_value})
        nothing = {"outcome": "not detected", "reason": None, "p_value": p_value}
        return self.withheld(Flag("not-detected", "")).model_copy(update=nothing)

    def repeating(self, hz: float, sign: str) -> Self:
        """Where one wave follows another without end, none can be given a peak's name."""
        text = f"{sign} That is a steady response, which has no peaks: give --steady-hz {hz:.3g}."
        return self.without_peaks(Flag("periodic", text))

    def without_peaks(self, reason: Flag) -> Self:
        """There may be a response, but its peaks are not where the waveform has them."""
        if not self.detected:
            return self.blocked_by(reason)
        unclear = tuple(name for name in self.polarities if name not in self._placed)
        changes: dict[str, Any] = {"peaks": self._placed, "unclear": unclear, "hints": (reason,)}
        changes["automatic_peaks"] = {} if self._placed else None
        return self.model_copy(update=changes)

    @property
    def _placed(self) -> dict[str, Peak]:
        return {name: peak for name, peak in self.peaks.items() if peak.is_by_hand}


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def detectable_text(peak: str, size_uv: float | None, where: str = "") -> str:
    if size_uv is None:
        return ""
    return f" A typical {peak} of {size_uv:.1f} µV{where} would be found nine times in ten."


def too_few_sweeps(count: int, fewest: int) -> Flag | None:
    if count >= fewest:
        return None
    return Flag("too-few-sweeps", f"The test needs {fewest} sweeps or more, and has {count}.")


class Sweep(NamedTuple):
    #: (samples, the channels and then the derivations)
    volts: NDArray[np.float64]
    weight: float
    onset_s: float
    #: Among the accepted, from 1.
    number: int
    row: Row
    #: How many sweeps it stands for.
    worth: int = 1
    #: For a map, the columns of the good electrodes by name, from the visual cortex outwards.
    electrodes: Mapping[str, int] = {}


class Estimator(Protocol):
    """Follows one derivation's sweeps, in their order and in constant memory."""

    @property
    def log_evidence(self) -> float:
        """For a response, as it stands now. Below 0 the sweeps speak against one."""

    def add(
        self,
        traces: NDArray[np.float64],
        weights: NDArray[np.float64],
        turns: Turns | None = None,
        sweeps: Sequence[Sweep] = (),
    ) -> None:
        """Shaped (sweeps, samples) and (sweeps,). How sweeps are batched must change nothing.

        A sweep whose turn is 0 shares samples with one before, and is no new evidence. `sweeps` are
        those that the traces are from.
        """

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        """`cursors_ms` has the times at which the operator has put peaks."""

    def is_stable(self) -> bool:
        """Whether `--until-stable` may end the run."""
