"""Finding each sweep's time zero: from an edge where there is one, else from the marker."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, computed_field

from daq.clock.budget import Budget
from daq.errors import InputError
from daq.files.channels import find_channel
from daq.stream import VOLTAGE_KINDS, StreamInfo
from dsp.edges import EdgeFinder, edges_agree
from dsp.sweeps import Cut
from veplab.averaging.ledger import Stamp
from veplab.settings import Settings, TimingSettings

Timed = tuple[Cut[Stamp], float | None]
TimingMethod = Literal["photodiode", "calibrated", "uncorrected"]

#: No display scatters more. Edges at random times in the default search window would by 40 ms.
MOST_JITTER_MS = 15.0
_ENOUGH_TO_DOUBT = 5
#: Of channels of no known kind. A MEG system has hundreds, and its triggers come last.
_MOST_OTHERS = 16
_SMEARED = "The timing is in doubt, and may have smeared a response away. See the warnings."


@dataclass(frozen=True)
class Display:
    """What is known of the time that light takes to follow a marker."""

    #: From a marker to the light at the fixation point.
    lag_s: float = 0.0
    jitter_s: float | None = None
    known_from: Literal["setting", "calibration"] | None = None
    #: From the light at the photodiode's patch to the light at the fixation point.
    patch_to_centre_s: float = 0.0

    def as_set(self, settings: TimingSettings) -> Self:
        """A lag that the user gives goes before what else is known."""
        if (lag_ms := settings.display_lag_ms) is None:
            return self
        return replace(self, lag_s=lag_ms / 1e3, jitter_s=None, known_from="setting")


class Timing(BaseModel, frozen=True):
    """How the sweeps were timed, for the result."""

    method: TimingMethod
    input: str | None = None
    chain_delay_ms: float
    display_lag_ms: float | None = None
    display_jitter_ms: float | None = None
    display_lag_from: Literal["setting", "calibration", "photodiode", "recording"] | None = None
    unused_inputs: tuple[str, ...] = ()
    edges: int | None = None
    edges_missing: int | None = None
    patch_to_centre_ms: float | None = None
    #: Release 0.1.0 stored none.
    budget: Budget | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def budget_statement(self) -> str:
        return self.budget.statement if self.budget else "The samples' timing was not recorded."

    @computed_field  # type: ignore[prop-decorator]
    @property
    def budget_range(self) -> str | None:
        return self.budget.range_text if self.budget else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def statement(self) -> str:
        lag, jitter = self.display_lag_ms, self.display_jitter_ms
        start = f"the edge on '{self.input}'" if self.input else "the marker"
        if self.display_lag_from == "recording":
            return f"Timed from the marker, which veplab corrected as it recorded ({self.method})."
        if self.method == "photodiode":
            measured = "" if lag is None else f" (display lag {lag:.1f} ± {jitter:.1f} ms)"
            return f"Timed by photodiode{measured}."
        if self.method == "calibrated":
            origin = "your setting" if self.display_lag_from == "setting" else "the calibration"
            return f"Timed from {start}, calibrated: {lag:.1f} ms of display lag, from {origin}."
        return (
            f"Timed from {start}, uncorrected: peak times include the display's lag, often 5 to 45 "
            "ms. Use a photodiode or 'veplab calibrate'."
        )


@dataclass
class _Input:
    """A channel that may show the stimulus as an edge."""

    column: int
    sees_light: bool
    #: Samples from an edge to time zero.
    shift: float
    finder: EdgeFinder
    #: Edges are counted by their offset from the marker, in steps of 10 µs.
    found: Counter[int] = field(default_factory=Counter)
    offset_sum: float = 0.0
    missing: int = 0

    def offsets_ms(self) -> tuple[float, float]:
        """Their mean and standard deviation."""
        offsets, counts = np.array(list(self.found.items())).T / [[100], [1]]
        mean = np.average(offsets, weights=counts)
        return mean, np.average((offsets - mean) ** 2, weights=counts) ** 0.5


class Onsets:
    """Times cuts whose last columns are the stream's `columns`.

    An input that the device offers may have nothing plugged into it. Unless the settings insist
    on one, the first few cuts are held back until it is clear which input works, if any. The
    choice then stands, so that one average never mixes two kinds of timing.
    """

    def __init__(self, info: StreamInfo, everything: Settings, display: Display) -> None:
        settings, markers = everything.timing, everything.markers.channel
        self._info = info
        self._display = display = display.as_set(settings)
        self._search_ms = settings.search_ms[1] - settings.search_ms[0]
        self._period_s = 1 / (everything.steady.frequency_hz or everything.stimulus.rate_hz)
        # The channel that the markers come from cannot improve on them.
        own = find_channel(info.channels, markers) if markers else None
        self._inputs = [
            each for each in _inputs(info, settings, display, self._period_s) if each.column != own
        ]
        self._candidates = list(self._inputs)
        #: It is known how the sweeps are timed.
        self.settled = not self._inputs or settings.source != "auto" or bool(settings.channel)
        self._held: list[tuple[Cut[Stamp], dict[int, float | None]]] = []
        #: The inputs that may time the sweeps, and the others that may leak into the EEG.
        self.columns = list(
            dict.fromkeys([*(e.column for e in self._inputs), *_others(info, everything)])
        )
        #: What is known of the samples' clock, which only the caller sees.
        self.clock: Budget | None = None
        self._has_marker_channel = bool(markers)
        self._has_fractions = False
        self._shift = (display.lag_s + info.delay_s) * info.rate_hz

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """The samples needed around the nominal onset, for a sweep from `start` to `stop`."""
        starts, stops = [0, start], [1, stop]
        for each in self._inputs:
            first = each.finder.span[0] - round(self._shift) - 1
            last = each.finder.span[1] - round(self._shift) + 1
            starts += [first, first + round(each.shift) + start - 1]
            stops += [last, last + round(each.shift) + stop + 1]
        return min(starts), max(stops)

    def nominal(self, sample: float) -> float:
        """Time zero, for a marker at `sample`, by the known lags alone."""
        return sample + self._shift

    def expected(self, sample: float) -> float:
        """Time zero for a marker with no edge of its own, by the edges so far if there are any."""
        if not (self._used and self._used.found):
            return self.nominal(sample)
        return sample + self._used.offset_sum / self._used.found.total() + self._used.shift

    def settle_on(self, names: Sequence[str]) -> None:
        """Skip the trial, whose outcome is known."""
        self._candidates = [c for c in self._inputs if self._info.channels[c.column] in names]
        self.settled = True

    @property
    def _used(self) -> _Input | None:
        return self._candidates[0] if self._candidates and self.settled else None

    def time(self, cut: Cut[Stamp]) -> list[Timed]:
        """The cuts that can now be timed, with their onsets; None where the edge is missing."""
        self._has_fractions |= _sample(cut) % 1 != 0
        if self._candidates and cut.lacks(*_search(self._candidates[0], cut)):
            return [(cut, None)]  # It says nothing about whether the input works.
        cut = cut if self.settled else cut.keep()
        self._held.append((cut, {each.column: self._edge(each, cut) for each in self._candidates}))
        while not self.settled:
            first = self._candidates[0]
            period_s = self._period_s if first.finder.repeats else math.inf
            agree = edges_agree(self._offsets(first), self._info.rate_hz, period_s)
            if agree is None:
                return []
            if not agree:
                del self._candidates[0]
            self.settled = agree or not self._candidates
        return self.release()

    def release(self) -> list[Timed]:
        """Stop waiting. With too few markers to be sure, an input counts if all have an edge."""
        if self._held and not self.settled:
            self._candidates = [c for c in self._candidates if None not in self._offsets(c)]
            self.settled = True
        del self._candidates[1 if self.settled else len(self._candidates) :]
        held, self._held = self._held, []
        return [(cut, self._onset(cut, edges)) for cut, edges in held]

    def summary(self) -> Timing:
        used, display = self._used, self._display
        values: dict[str, Any] = {
            "method": "calibrated" if display.known_from else "uncorrected",
            "chain_delay_ms": self._info.delay_s * 1e3,
            "unused_inputs": [self._info.channels[c.column] for c in self._inputs if c is not used],
        }
        if used:
            name = self._info.channels[used.column]
            values |= {"input": name, "edges": used.found.total(), "edges_missing": used.missing}
        if used and used.sees_light:
            values |= {
                "method": "photodiode",
                "patch_to_centre_ms": display.patch_to_centre_s * 1e3,
            }
            if used.found:
                mean_ms, values["display_jitter_ms"] = used.offsets_ms()
                to_centre_ms = (used.shift / self._info.rate_hz - self._info.delay_s) * 1e3
                values |= {
                    "display_lag_ms": mean_ms + to_centre_ms,
                    "display_lag_from": "photodiode",
                }
        elif display.known_from:
            values |= {
                "display_lag_ms": display.lag_s * 1e3,
                "display_lag_from": display.known_from,
            }
            values["display_jitter_ms"] = display.jitter_s and display.jitter_s * 1e3
        budget = self._budget()
        if budget and values["method"] == "uncorrected":
            budget = replace(budget, unknown=(*budget.unknown, "the display's lag"))
        return Timing(**values, budget=budget)

    def doubts(self) -> tuple[str, ...]:
        budget = self._budget()
        return (
            *filter(None, [self._edge_doubt(), self._repeating()]),
            *(budget.doubts if budget else ()),
        )

    def _repeating(self) -> str | None:
        if not (self._used and self._used.finder.repeats):
            return None
        return (
            f"'{self._info.channels[self._used.column]}' shows a stimulus every "
            f"{self._period_s * 1e3:.0f} ms, so the display's lag is known only up to whole "
            "periods. A phase is not affected, unless the input falls with light."
        )

    def obstacle(self) -> str | None:
        """Why the timing may have smeared a response away, if it may."""
        budget = self._budget()
        smeared = budget and budget.may_smear
        return self._edge_doubt() or (_SMEARED if smeared else None)

    def _budget(self) -> Budget | None:
        budget, has_edges = self.clock, bool(self._used and self._used.found)
        if self._has_marker_channel or has_edges:
            budget = (budget or Budget("edges")).with_edges()
        if (
            budget
            and budget.basis in ("events", "edges")
            and not (has_edges or self._has_fractions)
        ):
            # An event is put on the nearest sample, or on the first that shows its pulse.
            sample_ms = 1e3 / self._info.rate_hz
            budget = budget.widened("events on whole samples", sample_ms / 2, sample_ms)
        return budget

    def _edge_doubt(self) -> str | None:
        """Why the edges that time the sweeps may not be the stimulus's, if they may not."""
        used = self._used
        if not (used and used.found and used.found.total() + used.missing >= _ENOUGH_TO_DOUBT):
            return None
        jitter_ms, markers = used.offsets_ms()[1], used.found.total() + used.missing
        if jitter_ms > min(MOST_JITTER_MS, self._search_ms / 5):
            fault = f"its edges scatter by {jitter_ms:.0f} ms about the markers"
        elif 2 * used.missing > markers:
            fault = f"it has an edge for only {used.found.total()} of {markers} markers"
        else:
            return None
        return (
            f"'{self._info.channels[used.column]}' may not show the stimulus: {fault}. If it does "
            "not, peak times are wrong and a response is smeared away. Check the input, or set "
            'timing.source = "marker".'
        )

    def _edge(self, source: _Input, cut: Cut[Stamp]) -> float | None:
        window = cut.window(*_search(source, cut))
        offset = source.finder.find(
            window[:, self.columns.index(source.column) - len(self.columns)]
        )
        return None if offset is None else round(_sample(cut)) + offset - _sample(cut)

    def _offsets(self, source: _Input) -> list[float | None]:
        return [edges[source.column] for _, edges in self._held]

    def _onset(self, cut: Cut[Stamp], edges: dict[int, float | None]) -> float | None:
        if not self._candidates:
            return self.nominal(_sample(cut))
        used = self._candidates[0]
        if (offset := edges[used.column]) is None:
            used.missing += 1
            return None
        used.found[round(offset / self._info.rate_hz * 1e5)] += 1
        used.offset_sum += offset
        return _sample(cut) + offset + used.shift


def _sample(cut: Cut[Stamp]) -> float:
    assert cut.tag.sample is not None, "only placed markers are cut"
    return cut.tag.sample


def _search(source: _Input, cut: Cut[Stamp]) -> tuple[int, int]:
    start, stop = source.finder.span
    return round(_sample(cut)) + start, round(_sample(cut)) + stop


def _others(info: StreamInfo, settings: Settings) -> list[int]:
    named = filter(None, (settings.timing.channel, settings.markers.channel))
    return [
        *(find_channel(info.channels, name) for name in named),
        *info.columns("photodiode", "trigger"),
        *info.columns("misc")[-_MOST_OTHERS:],
    ]


def edge_inputs(info: StreamInfo, settings: TimingSettings) -> dict[int, bool]:
    """The columns that the settings allow, best first, and whether each sees light."""
    if settings.source == "marker":
        return {}
    if settings.channel:
        return {find_channel(info.channels, settings.channel): settings.source != "trigger"}
    columns = {
        column: kind == "photodiode"
        for kind in ("photodiode", "trigger")
        if settings.source in ("auto", kind)
        for column in info.columns(kind)
    }
    if not columns and settings.source != "auto":
        raise InputError(
            f"There is no {settings.source} input among: {', '.join(info.channels)}. Name its "
            'channel with timing.channel, or set timing.source = "marker".'
        )
    return columns


def _inputs(
    info: StreamInfo, settings: TimingSettings, display: Display, period_s: float
) -> Iterator[_Input]:
    search_s = settings.search_ms[0] / 1e3, settings.search_ms[1] / 1e3
    for column, sees_light in edge_inputs(info, settings).items():
        # An edge on a voltage channel has been through the same analogue chain as the EEG.
        delay_s = 0.0 if info.kinds[column] in VOLTAGE_KINDS else info.delay_s
        delay_s += display.patch_to_centre_s if sees_light else display.lag_s
        expected_s = display.lag_s + info.delay_s - delay_s if display.known_from else None
        finder = EdgeFinder(info.rate_hz, search_s, period_s, expected_s)
        yield _Input(column, sees_light, delay_s * info.rate_hz, finder)
