"""What is known of the error in the samples' times."""

from dataclasses import dataclass, replace
from typing import Literal, Self

Basis = Literal["board", "stamps", "arrivals", "edges", "events"]

#: An error of the rate moves a peak in proportion to its time, which is taken to be this.
LATEST_PEAK_S = 0.2
#: A smaller error of the rate moves no peak, and a short run cannot tell it.
_ANY_CRYSTAL_PPM = 300
_WIDE_MS = 20.0

_BASES: dict[Basis, str] = {
    "board": "Samples were timed between their arrivals and the board's replies",
    "stamps": "Samples were timed by their stamps",
    "arrivals": "Samples were timed by their earliest arrivals",
    "edges": "The stimuli show among the samples, so no clock was needed",
    "events": "Events were taken at the times that the file gives",
}


@dataclass(frozen=True)
class Budget:
    """Of the timing alone. The noise of the EEG is in each peak's own interval."""

    basis: Basis
    #: How much earlier, and how much later, a peak may truly be for what was seen.
    earlier_ms: float = 0.0
    later_ms: float = 0.0
    #: How far the stamps, or else the arrivals, scatter within a quarter of a second.
    scatter_ms: float | None = None
    #: How fast the source runs, and how fast its stamps and its arrivals part.
    rate_ppm: float | None = None
    drift_ppm: float | None = None
    #: From a stamp to the arrival of its sample, at the least.
    delay_ms: float | None = None
    #: Each step's time in the run, in seconds, and its size in ms.
    steps: tuple[tuple[float, float], ...] = ()
    #: What the range allows for, beside the clock.
    includes: tuple[str, ...] = ()
    #: What no figure here includes.
    unknown: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    #: A doubt remains that may have smeared the average, or moved it out of its window.
    may_smear: bool = False

    @property
    def range_text(self) -> str | None:
        """None where nothing was seen that could give one."""
        if self.basis == "events" and not (self.earlier_ms or self.later_ms):
            return None
        return f"-{max(self.earlier_ms, 0.1):.1f} to +{max(self.later_ms, 0.1):.1f}"

    @property
    def statement(self) -> str:
        seen = [
            self.scatter_ms is not None and f"scatter {self.scatter_ms:.1f} ms",
            abs(self.rate_ppm or 0) > _ANY_CRYSTAL_PPM and f"rate {self.rate_ppm:+.0f} ppm",
            self.drift_ppm and f"drift {self.drift_ppm:+.0f} ppm",
            self.delay_ms is not None and f"delay {self.delay_ms:z.1f} ms",
            self.scatter_ms is not None and f"steps {len(self.steps)}",
        ]
        facts = ", ".join(text for text in seen if isinstance(text, str))
        sentences = [
            _BASES[self.basis] + (facts and f" ({facts})"),
            self.range_text and f"Timing may add {self.range_text} ms to a peak's interval",
            self.includes and f"That allows for {'; '.join(self.includes)}",
            self.unknown and f"Not known: {'; '.join(self.unknown)}",
        ]
        return " ".join(f"{sentence}." for sentence in sentences if sentence)

    @property
    def is_wide(self) -> bool:
        """It could take a peak out of the window where it is sought."""
        return self.earlier_ms + self.later_ms > _WIDE_MS

    def blamed(self) -> Self:
        """For a wide budget whose average has no clear peak."""
        doubt = (
            f"The samples' timing may be off by {self.range_text} ms, and may have moved a peak "
            "out of its search window. Check the stream's clock, or use a photodiode."
        )
        return replace(self, doubts=(*self.doubts, doubt), may_smear=True)

    def widened(self, cause: str, earlier_ms: float, later_ms: float) -> Self:
        """With a further error, which `cause` names."""
        return replace(
            self,
            earlier_ms=round(self.earlier_ms + earlier_ms, 2),
            later_ms=round(self.later_ms + later_ms, 2),
            includes=(*self.includes, cause),
        )

    def with_edges(self) -> Self:
        """For sweeps that edges have timed. Only the rate's error remains."""
        rate_ms = round(abs(self.rate_ppm or 0) * 1e-3 * LATEST_PEAK_S, 2)
        return replace(
            self,
            basis="edges",
            earlier_ms=rate_ms,
            later_ms=rate_ms,
            unknown=(),
            doubts=(),
            may_smear=False,
        )


AS_STORED = Budget("events", unknown=("how well the recorder placed the events",))
