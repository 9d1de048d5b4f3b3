"""A photodiode or trigger input, and the edges that it has shown."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsp.display_lag import Lag, LagSurvey
from dsp.sweeps import Cut
from veplab.ledger import Stamp

_ENOUGH_TO_WARN = 5


@dataclass
class EdgeInput:
    name: str
    #: Its column in a cut.
    place: int
    rate_hz: float
    sees_light: bool
    #: It has passed the same filters as the EEG.
    is_filtered: bool
    #: From the light or the pulse to time zero.
    delay_s: float
    survey: LagSurvey
    #: None until the survey has found it.
    lag: Lag | None = None
    #: Edges are counted by their offset from the marker, in steps of 10 µs.
    found: Counter[int] = field(default_factory=Counter)
    offset_sum: float = 0.0
    missing: int = 0

    @property
    def shift(self) -> float:
        """Samples from an edge to time zero."""
        return (self.delay_s - (self.lag.rise_s if self.lag else 0)) * self.rate_hz

    @property
    def span(self) -> tuple[int, int]:
        """The samples that it needs around a marker."""
        return self.lag.finder.span if self.lag else self.survey.span

    def cannot_see(self, cut: Cut[Stamp]) -> bool:
        start, stop = self.span if self.lag else self.survey.usual.span
        return bool(cut.lacks(round(sample_of(cut)) + start, round(sample_of(cut)) + stop))

    def trace(self, cut: Cut[Stamp], span: tuple[int, int]) -> NDArray[np.float64]:
        """Its samples around the marker, with NaN for those that the cut lacks."""
        rows = np.arange(*span) + round(sample_of(cut)) - cut.start
        values = cut.data[:, self.place].take(rows, mode="clip")
        return np.where((rows >= 0) & (rows < len(cut.data)), values, np.nan)

    def onset(self, cut: Cut[Stamp]) -> float | None:
        """Time zero by this marker's edge, if it has one. Call it for each marker in turn."""
        assert self.lag, "the survey comes first"
        edge = self.lag.finder.find(self.trace(cut, self.span))
        if edge is None:
            self.missing += 1
            return None
        offset = round(sample_of(cut)) + edge - sample_of(cut)
        self.found[round(offset / self.rate_hz * 1e5)] += 1
        self.offset_sum += offset
        return sample_of(cut) + offset + self.shift

    def offsets_ms(self) -> tuple[float, float]:
        """Their mean and standard deviation."""
        offsets, counts = np.array(list(self.found.items())).T / [[100], [1]]
        mean = np.average(offsets, weights=counts)
        return mean, np.average((offsets - mean) ** 2, weights=counts) ** 0.5

    @property
    def fault(self) -> str | None:
        """Why it may not show the stimulus, if it may not."""
        markers = self.found.total() + self.missing
        if markers < _ENOUGH_TO_WARN or 2 * self.missing <= markers:
            return None
        first_ms, last_ms = (seconds * 1e3 for seconds in self.survey.search_s)
        return (
            f"'{self.name}' may not show the stimulus: it has a steady edge for only "
            f"{self.found.total()} of {markers} markers, between {first_ms:g} and {last_ms:g} ms "
            "after them. Check the input, give a longer lag in timing.search_ms, or set "
            'timing.source = "marker".'
        )

    def warnings(self, period_s: float) -> Iterator[str]:
        if self.fault:
            yield self.fault
        if self.lag and self.lag.finder.repeats:
            yield (
                f"'{self.name}' shows a stimulus every {period_s * 1e3:.0f} ms, so the display's "
                "lag is known only up to whole periods. A phase is not affected, unless the input "
                "falls with light."
            )
        if self.lag and self.found and self.lag.rival_s is not None:
            yield (
                f"The edge of '{self.name}' at {self.offsets_ms()[0]:.0f} ms was taken for each "
                f"marker's stimulus. If it is the one at {self.lag.rival_s * 1e3:.0f} ms, give a "
                "timing.search_ms around that."
            )


def sample_of(cut: Cut[Stamp]) -> float:
    assert cut.tag.sample is not None, "only placed markers are cut"
    return cut.tag.sample
