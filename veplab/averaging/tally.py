"""The average of one condition, and what is measured on it."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.average import NoiseCovariance, RunningAverage
from dsp.blocks import Blocks
from dsp.detection import FEWEST_SWEEPS
from dsp.weighting import NoiseWeights
from veplab.averaging.artefacts import without_artefacts
from veplab.averaging.crosstalk import Crosstalk
from veplab.averaging.delays import obstacle_to_delay
from veplab.averaging.meter import KeptSweeps, Meter
from veplab.averaging.overlap import BLOCK_SWEEPS, Overlap
from veplab.averaging.recipe import Recipe
from veplab.averaging.spacing import Crowding, Independence
from veplab.averaging.traces import Condition, Traces
from veplab.averaging.whole import WholeResponse
from veplab.flags import Flag
from veplab.ledger import Failures, Rejections, Row
from veplab.measures.derivation import Derivation
from veplab.measures.measure import Measure, Sweep
from veplab.measures.metric import Response
from veplab.measures.scalp import Scalp, ScalpTest
from veplab.measures.windows import window_rows

# The responses to stimuli that come regularly, closer together than this, run into one another.
_MERGING_S = 0.15
# Sweeps that nobody asks about, as in a file, are measured together once they hold so many values.
_BATCH_VALUES = 2**18
# A live view is measured again after this share of new sweeps, or after so many.
_NEW, _MOST_NEW = 0.12, 4


class Shared(NamedTuple):
    """What is known of a run as a whole, and bears on each of its conditions."""

    failures: Failures
    crosstalk: Crosstalk
    crowding: Crowding
    overlap: Overlap | None


class Tally:
    """One condition. Its memory is constant, unless it `keeps` its measures' sweeps."""

    def __init__(self, name: str, recipe: Recipe, shared: Shared, keeps: bool = False) -> None:
        self.name = name
        #: The sweeps in its average.
        self.accepted = 0
        self._keeps = keeps
        self.average = RunningAverage((len(recipe.times), len(recipe.names)))
        self.rejected: Counter[str] = Counter()
        self.rejections = Rejections()
        #: Where the operator has put peaks, in ms, for each measure in turn.
        self.cursors: list[dict[str, float]] = [{} for _ in recipe.measures()]
        self._recipe = recipe
        self._failures, self._crosstalk, self._crowding, self._overlap = shared
        measures = recipe.measures(self._failures.mostly)
        self._meters = [Meter(each, recipe, keeps) for each in measures]
        level = recipe.settings.peaks.level
        self._scalp = None
        #: None where the protocol has no delay and no lapses.
        self.whole: WholeResponse | None = None
        if "eeg" in recipe.kinds and recipe.protocol.has_scalp_peaks and not recipe.is_average:
            self._scalp = ScalpTest(recipe.times, recipe.channels, recipe.montage, level)
        if recipe.protocol.has_scalp_peaks and not recipe.is_average:
            self.whole = WholeResponse(recipe)
        self._independence = Independence(recipe.times, recipe.protocol.origin)
        self._onsets_s: deque[float] = deque(maxlen=17)
        self._noise = NoiseWeights()
        self._shown: Condition | None = None
        self._weight, self._followed = 1.0, 0
        #: These all go without the same channels.
        self._unmeasured: list[Sweep] = []
        self._left_out: tuple[tuple[str, str], ...] = ()

    def add(
        self,
        row: Row,
        sweep: NDArray[np.float64],
        covariance: NoiseCovariance | None = None,
        worth: int = 1,
    ) -> None:
        """Only the average is brought up to date at once; measuring waits until it is wanted.

        A block of `--overlap` is `worth` as many sweeps as it has.
        """
        recipe = self._recipe
        if row.left_out != self._left_out or len(self._unmeasured) * sweep.size >= _BATCH_VALUES:
            self._measure()
            self._left_out = row.left_out
        if (first := recipe.measures(self._failures.mostly)[0]) != self._meters[0].derivation:
            self._measure()
            self._meters[0], self._noise = Meter(first, recipe, self._keeps), NoiseWeights()
        valid, column = recipe.valid(row.left_out), self._meters[0].column
        if recipe.settings.average.weighted and valid[column]:
            self._weight = self._noise.weigh(sweep[:, column])
        weight = self._weight * worth
        weights = weight * valid if row.left_out else weight
        if covariance:
            covariance.add(sweep, weights, self.average, worth)
        self.average.add(sweep, weights)
        self.accepted += worth
        onset_s = ((row.onset or 0) - row.stamp.copied) / recipe.info.rate_hz
        mapped = recipe.near_cortex if recipe.protocol.is_map else ()
        good = {recipe.channels[each]: each for each in mapped if valid[each]}
        self._unmeasured.append(Sweep(sweep, weight, onset_s, self.accepted, row, worth, good))
        self._onsets_s.append(onset_s)

    def is_stable(self) -> bool:
        self._measure()
        return all(meter.estimator.is_stable() for meter in self._meters)

    def next_code(self) -> str | None:
        """What its protocol wants to be shown next."""
        self._measure()
        return self._meters[0].protocol.next_code(self._meters[0].estimator)

    def speaks_against(self, fewest: int) -> bool:
        """Whether all was measured on so many sweeps, and no test leans towards a response."""
        self._measure()
        own = max(meter.estimator.log_evidence for meter in self._meters)
        if max(own, self._scalp.detector.bets.log_evidence if self._scalp else 0) > 0:
            return False
        condition = self.condition()
        return not condition.is_on_scalp and all(
            each.outcome == "not detected" and each.sweeps >= fewest for each in condition.measures
        )

    def traces(self, obstacle: Flag | None = None, may_lag: bool = False) -> Traces:
        """If its measures `may_lag`, they stand until enough sweeps are new to change them."""
        last, counts = self._shown, {"accepted": self.accepted, "rejected": dict(self.rejected)}
        due = last.accepted + min(last.accepted * _NEW, _MOST_NEW) if last else 0
        if may_lag and last and self.accepted < due:
            self._measure()  # Or the next sweep would wait for it.
            condition = last.model_copy(update=counts)
        else:
            condition = self._shown = self.condition(obstacle)
        average = self.average
        error = average.standard_error()
        return Traces(
            self._recipe.names,
            self._recipe.times,
            average.mean.astype(np.float32),
            None if error is None else error.astype(np.float32),
            [half.astype(np.float32) for half in average.halves() or ()] or None,
            condition,
            self._recipe.protocol.sector_waves(self._meters[0].estimator),
        )

    def condition(self, obstacle: Flag | None = None) -> Condition:
        """`obstacle` says why the sweeps' timing may have smeared a response away, if it may."""
        self._measure()
        scalp = self._scalp.result(self.average) if self._scalp else None
        scalp = scalp and scalp.blocked_by(obstacle.text if obstacle else None)
        measures = list(map(self._result, self._meters, self.cursors))
        if self._overlap and (p_values := self._overlap.beyond_the_code(self.name)) is not None:
            level = self._recipe.settings.peaks.level
            own = (float(p_values[meter.column]) for meter in self._meters)
            measures = [m.at_least(p, level) for m, p in zip(measures, own, strict=True)]
            scalp = scalp and scalp.at_least(min(p_values.min() * len(p_values), 1), level)
        measures = [
            self._checked(measure, meter.derivation, scalp)
            for measure, meter in zip(measures, self._meters, strict=True)
        ]
        if self._recipe.protocol.peaks and (hz := self._fast_rate_hz()):
            sign = (
                f"The markers come {hz:.3g} times a second (if they are jittered, give --overlap)."
            )
            measures = [measure.repeating(hz, sign) for measure in measures]
        else:
            measures = list(map(self._undistorted, measures, self._meters))
        measures = [measure.blocked_by(obstacle) for measure in measures]
        condition = Condition(
            name=self.name,
            accepted=self.accepted,
            rejected=dict(self.rejected),
            measures=tuple(self._with_metrics(measures)),
            scalp=scalp and self._crosstalk.checked_scalp(self.name, scalp),
        )
        if not self.whole or not condition.has_response or obstacle_to_delay(condition):
            return condition
        return condition.model_copy(update={"course": self.whole.course})

    def follow(self, fewest_new: int = 1) -> None:
        """Bring `whole` up to date, if so many sweeps are new. That is too slow for each sweep."""
        if self.whole and self.average.count >= self._followed + fewest_new:
            self._followed = self.average.count
            self._measure()
            self.whole.update()

    def blocks(self) -> Blocks | None:
        self._measure()
        return self.whole.blocks() if self.whole else None

    def kept(self, obstacle: Flag | None) -> dict[str, tuple[Measure, KeptSweeps]]:
        """By the measures' names."""
        measures = zip(self.condition(obstacle).measures, self._meters, strict=True)
        return {measure.name: (measure, meter.kept()) for measure, meter in measures}

    def _checked(self, measure: Measure, derivation: Derivation, scalp: Scalp | None) -> Measure:
        """The measure, unless an artefact or a leak may be all that it has detected."""
        if self._recipe.protocol.is_map:
            return measure  # Nothing else follows a sector's own sequence.
        if scalp and self._scalp:
            seen = self._recipe, self.average, scalp, self._scalp.detector.artefacts
            measure = without_artefacts(measure, derivation, *seen)
        return self._crosstalk.checked(self.name, derivation, measure)

    def _undistorted(self, measure: Measure, meter: Meter) -> Measure:
        """The measure, without whatever its neighbours' responses have spoiled."""
        if self._overlap and self._overlap.obstacle:
            return measure.withheld(self._overlap.obstacle)
        peaks = meter.protocol.peaks
        if peaks and (reason := self._crowding.distortion(self.name, peaks)):
            return measure.without_peaks(reason)
        return measure

    def _with_metrics(self, measures: list[Measure]) -> Iterator[Measure]:
        for meter, measure in zip(self._meters, measures, strict=True):
            times_ms, rows = self._recipe.times * 1e3, dict(measure.quantities)
            found = Response(
                measure, measures, meter.estimator, times_ms, self.average, meter.column
            )
            for key, metric in meter.protocol.metrics.items():
                if row := metric(found):
                    rows[key] = row.without_value() if measure.is_missing else row
            average = None if measure.spoiled_by else meter.average()
            rows |= window_rows(self._recipe.settings.metrics, average)
            yield measure.model_copy(update={"quantities": rows})

    def _fast_rate_hz(self) -> float | None:
        """The markers' rate, if it leaves no room for the peaks that are sought."""
        intervals = np.diff(self._onsets_s)
        if len(intervals) < 4:
            return None
        usual = float(np.median(intervals))
        regular = intervals[np.abs(intervals - usual) <= 0.15 * usual]
        is_fast = 0 < usual < _MERGING_S and 3 * len(regular) > 2 * len(intervals)
        return 1 / float(regular.mean()) if is_fast else None

    def _measure(self) -> None:
        if not self._unmeasured:
            return
        batch, self._unmeasured = self._unmeasured, []
        bad = (*self._recipe.marked.items(), *self._left_out)
        turns = np.array([self._independence.turn(sweep.onset_s) for sweep in batch])
        tested = [sweep for sweep, turn in zip(batch, turns, strict=True) if turn]
        valid = self._recipe.valid(self._left_out)[: len(self._recipe.channels)] > 0
        if self._scalp and tested:
            self._scalp.add(tested, valid, turns[turns > 0])
        if self.whole:
            for sweep in tested:
                self.whole.add(sweep.volts, valid, sweep.weight, sweep.number)
        for meter in self._meters:
            if fault := next((each for each in bad if each[0] in meter.channels), None):
                meter.missed[fault] += sum(sweep.worth for sweep in batch)
            else:
                meter.add(batch)

    def _by_blocks(self, measure: Measure, sweeps: int) -> Measure:
        """The estimator has counted blocks of time as sweeps."""
        measure = measure.model_copy(update={"sweeps": sweeps})
        if not (measure.reason and measure.reason.code == "too-few-sweeps"):
            return measure
        needed_s = (FEWEST_SWEEPS + 1) * BLOCK_SWEEPS * np.ptp(self._recipe.times)
        text = f"With --overlap, the test needs {needed_s:.0f} s of accepted sweeps or more."
        return measure.withheld(Flag("too-few-sweeps", text))

    def _result(self, meter: Meter, cursors: dict[str, float]) -> Measure:
        measure, count = meter.estimator.result(meter.derivation.name, cursors), self.accepted
        if self._overlap:
            measure = self._by_blocks(measure, meter.count)
        if self.rejections.reasons and (reason := measure.reason):
            explained = replace(reason, text=f"{reason.text} {self.rejections.explain()}")
            measure = measure.blocked_by(explained)
        if not meter.missed:
            return measure
        channel, fault = meter.missed.most_common(1)[0][0]
        cause = f"{channel} was bad ({fault}) in {meter.missed.total()} of {count} sweeps."
        if 2 * measure.sweeps < count and not measure.detected:
            remedy = "Mend it, or measure another channel."
            return measure.blocked_by(Flag("bad-channel", f"{cause} {remedy}"))
        if channel in self._recipe.retinal_names:
            cause = f"{meter.missed.total()} of {count} sweeps were rejected here ({fault})."
        rests = f"{measure.name} rests on {measure.sweeps}."
        return measure.with_hint(Flag("sweeps-missed", f"{cause} {rests}"))
