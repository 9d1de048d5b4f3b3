"""Finding each sweep's time zero: from an edge where there is one, else from the marker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

from pydantic import BaseModel, computed_field

from daq.clock.budget import Budget
from daq.errors import InputError
from daq.files.channels import find_channel
from daq.stream import VOLTAGE_KINDS, StreamInfo
from dsp.display_lag import LagSurvey
from dsp.edges import MOST_JITTER_S, USUAL_SEARCH_S
from dsp.sweeps import Cut
from veplab.averaging.edge_input import EdgeInput, sample_of
from veplab.flags import Flag
from veplab.ledger import Row, Stamp
from veplab.protocols import protocol_of
from veplab.settings import Settings, TimingSettings

Timed = tuple[Cut[Stamp], float | None]
TimingMethod = Literal["photodiode", "calibrated", "uncorrected"]
_LagFrom = Literal["setting", "calibration", "photodiode", "recording"]

MOST_JITTER_MS = MOST_JITTER_S * 1e3
_SLOWEST_SCREEN_MS = 8.0
#: A filter that may move a peak by the first is in the budget. By the second, it is warned of.
_LEAST_MS, _NOTABLE_MS = 0.1, 2.0
#: Of channels of no known kind. A MEG system has hundreds, and its triggers come last.
_MOST_OTHERS = 16
_SMEARED = "The timing is uncertain, and may have smeared a response away. See the warnings."


@dataclass(frozen=True)
class DisplayLag:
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
    display_lag_from: _LagFrom | None = None
    unused_inputs: tuple[str, ...] = ()
    edges: int | None = None
    edges_missing: int | None = None
    patch_to_centre_ms: float | None = None
    #: Release 0.1.0 stored none.
    budget: Budget | None = None

    @property
    def flags(self) -> list[Flag]:
        return [Flag("lag-uncorrected", self.statement)] if self.method == "uncorrected" else []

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


class Onsets:
    """Times cuts whose last columns are the stream's `columns`.

    An input may have nothing plugged into it, and a display may have any lag. So the first few
    cuts are held back until it is clear which input works, if any, and which edge is the stimulus.
    The choice then stands, so that one average never mixes two kinds of timing.
    """

    def __init__(self, info: StreamInfo, everything: Settings, display: DisplayLag) -> None:
        settings, markers = everything.timing, everything.markers.channel
        if settings.filter_delay_ms is not None:
            info = replace(info, delay_s=settings.filter_delay_ms / 1e3, delay_error_s=(0.0, 0.0))
        self._info = info
        self._display = display = display.as_set(settings)
        self._period_s = protocol_of(everything).edge_interval_s
        #: The inputs that may time the sweeps, and the others that may leak into the EEG.
        self.columns = list(dict.fromkeys(_others(info, everything)))
        inputs = _inputs(info, settings, display, self._period_s, self.columns)
        # The channel that the markers come from cannot improve on them.
        own = info.channels[find_channel(info.channels, markers)] if markers else None
        self._inputs = [each for each in inputs if each.name != own]
        #: It is known how the sweeps are timed.
        self.settled = not self._inputs or settings.source != "auto" or bool(settings.channel)
        self._candidates = self._inputs[:1] if self.settled else list(self._inputs)
        self._held: list[Cut[Stamp]] = []
        #: What is known of the samples' clock, which only the caller sees.
        self.clock: Budget | None = None
        self._has_marker_channel = bool(markers)
        self._has_fractions = False
        self._shift = (display.lag_s + info.delay_s) * info.rate_hz

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """The samples needed around the nominal onset, for a sweep from `start` to `stop`.

        It shrinks once the lag is known.
        """
        starts, stops = [0, start], [1, stop]
        for each in self._candidates:
            first = each.span[0] - round(self._shift) - 1
            last = each.span[1] - round(self._shift) + 1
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

    def for_others(self, row: Row) -> float | None:
        """A row's time zero, for programs that would average a marker without an edge too."""
        sample = row.stamp.sample
        is_nominal = row.reason and sample is not None and row.onset == self.nominal(sample)
        return self.expected(sample or 0) if is_nominal else row.onset

    def settle_on(self, names: Sequence[str]) -> None:
        """Insist on the input that a run has used, or on none."""
        self._candidates = [each for each in self._inputs if each.name in names]
        self.settled = True

    @property
    def _is_on_trial(self) -> bool:
        return bool(self._candidates) and self._candidates[0].lag is None

    @property
    def _used(self) -> EdgeInput | None:
        return self._candidates[0] if self._candidates and self.settled else None

    def time(self, cut: Cut[Stamp]) -> list[Timed]:
        """The cuts that can now be timed, with their onsets; None where the edge is missing."""
        self._has_fractions |= sample_of(cut) % 1 != 0
        if self._candidates and self._candidates[0].cannot_see(cut):
            return [(cut, None)]  # It says nothing about whether the input works.
        if not self._is_on_trial:
            return [(cut, self._onset(cut))]
        self._held.append(cut.keep())
        for each in self._candidates:
            each.survey.add(sample_of(cut), each.trace(cut, each.survey.span))
        while self._candidates and (works := self._candidates[0].survey.works()) is not True:
            if works is None:
                return []
            if self.settled:  # The settings insist on it, and it may yet begin to work.
                self._candidates[0].survey.forget_oldest()
                self._candidates[0].missing += 1
                return [(self._held.pop(0), None)]
            del self._candidates[0]
        return self._end_trial()

    def release(self) -> list[Timed]:
        """Stop waiting. With too few markers to be sure, an input counts if all have an edge."""
        if not self._held:
            return []
        if not self.settled:
            self._candidates = [c for c in self._candidates if c.survey.share_with_edge() == 1]
        elif (used := self._candidates[0]).missing or not used.survey.share_with_edge():
            held, self._held = self._held, []
            used.missing += len(held)
            return [(cut, None) for cut in held]
        return self._end_trial()

    def _end_trial(self) -> list[Timed]:
        del self._candidates[1:]
        self.settled = True
        if self._used:
            self._used.lag = self._used.survey.lag()
        held, self._held = self._held, []
        return [(cut, self._onset(cut)) for cut in held]

    def _onset(self, cut: Cut[Stamp]) -> float | None:
        return self._used.onset(cut) if self._used else self.nominal(sample_of(cut))

    def summary(self) -> Timing:
        used, display, budget = self._used, self._display, self._budget()
        by_light = used if used and used.sees_light else None
        method: TimingMethod = (
            "photodiode" if by_light else "calibrated" if display.known_from else "uncorrected"
        )
        if budget and method == "uncorrected":
            budget = replace(budget, unknown=(*budget.unknown, "the display's lag"))
        lag_ms = jitter_ms = None
        lag_from: _LagFrom | None = None
        if by_light and by_light.found:
            mean_ms, jitter_ms = by_light.offsets_ms()
            to_centre_ms = (by_light.shift / self._info.rate_hz - self._info.delay_s) * 1e3
            lag_ms, lag_from = mean_ms + to_centre_ms, "photodiode"
        elif method == "calibrated":
            lag_ms, lag_from = display.lag_s * 1e3, display.known_from
            jitter_ms = display.jitter_s and display.jitter_s * 1e3
        return Timing(
            method=method,
            input=used.name if used else None,
            chain_delay_ms=self._info.delay_s * 1e3,
            display_lag_ms=lag_ms,
            display_jitter_ms=jitter_ms,
            display_lag_from=lag_from,
            unused_inputs=tuple(each.name for each in self._inputs if each is not used),
            edges=used.found.total() if used else None,
            edges_missing=used.missing if used else None,
            patch_to_centre_ms=display.patch_to_centre_s * 1e3 if by_light else None,
            budget=budget,
        )

    def flags(self) -> list[Flag]:
        of_edges = self._used.warnings(self._period_s) if self._used else ()
        return [*(Flag("timing", text) for text in of_edges), *clock_flags(self._budget())]

    def obstacle(self) -> Flag | None:
        """Why the timing may have smeared a response away, if it may."""
        budget = self._budget()
        smeared = budget and budget.may_smear
        text = (self._used and self._used.fault) or (_SMEARED if smeared else None)
        return Flag("timing", text) if text else None

    def _budget(self) -> Budget | None:
        budget, used = self.clock, self._used
        has_edges = bool(used and used.found)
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
        if budget and used and used.lag and used.lag.rise_s:
            # A screen may take this long itself, and its time zero is half way up.
            own_ms = min(used.lag.rise_s * 1e3, _SLOWEST_SCREEN_MS)
            budget = budget.widened(f"the slow rise of '{used.name}'", own_ms, 0)
        if budget and not (used and used.is_filtered):
            budget = self._with_filters(budget)
        return budget

    def _with_filters(self, budget: Budget) -> Budget:
        less_ms, more_ms = (seconds * 1e3 for seconds in self._info.delay_error_s)
        if max(-less_ms, more_ms) < _LEAST_MS:
            return budget
        budget = budget.widened(self._info.filters, more_ms, -less_ms)
        if max(-less_ms, more_ms) < _NOTABLE_MS:
            return budget
        warning = (
            f"The source declares {self._info.filters}, but not enough to work out its delay. So "
            f"peaks may truly lie {-more_ms:+z.1f} to {-less_ms:+z.1f} ms from the times given. "
            "Give the delay with --filter-delay MS. It is 0 for zero-phase filters, such as MNE's, "
            "and about 105 × order ÷ cut-off in Hz for a causal Butterworth low-pass."
        )
        return replace(budget, doubts=(*budget.doubts, warning))


def clock_flags(budget: Budget | None) -> list[Flag]:
    return [Flag("timing", text) for text in budget.doubts] if budget else []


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
    info: StreamInfo,
    settings: TimingSettings,
    display: DisplayLag,
    period_s: float,
    places: list[int],
) -> Iterator[EdgeInput]:
    """`places` has the stream's columns with which a cut ends."""
    search_s = settings.search_ms[0] / 1e3, settings.search_ms[1] / 1e3
    # A trigger has no long lag, and a button's pulse must not pass for one. Flicker has no one lag.
    is_open = search_s == USUAL_SEARCH_S and period_s >= search_s[1] - search_s[0]
    for column, sees_light in edge_inputs(info, settings).items():
        # An edge on a voltage channel has been through the same analogue chain as the EEG.
        is_filtered = info.kinds[column] in VOLTAGE_KINDS
        delay_s = 0.0 if is_filtered else info.delay_s
        delay_s += display.patch_to_centre_s if sees_light else display.lag_s
        expected_s = display.lag_s + info.delay_s - delay_s if display.known_from else None
        where_s = None if sees_light and is_open else search_s
        survey = LagSurvey(info.rate_hz, where_s, period_s, expected_s)
        place = places.index(column) - len(places)
        yield EdgeInput(
            info.channels[column], place, info.rate_hz, sees_light, is_filtered, delay_s, survey
        )
