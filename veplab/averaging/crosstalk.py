"""A light sensor or a trigger may leak into the EEG. Its copy is no response."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from daq.files.recording import Recording
from dsp.crosstalk import Averages, Copies, Path, binned, drift_and_hum, without
from veplab.averaging.recipe import Recipe
from veplab.flags import Flag
from veplab.measures.derivation import Derivation
from veplab.measures.measure import Measure
from veplab.measures.scalp import Scalp

Array = NDArray[np.float64]

#: Sweeps are dealt to so many sums, whose differences show the noise.
_GROUPS = 4
#: The part of a sweep that is looked at.
_EARLIEST_S, _LONGEST_S, _FEWEST_SAMPLES = -0.15, 1.0, 24
#: An "electrode" whose average swings by more volts than this is a sensor.
_BEYOND_EEG = 1e-3
#: A counter's average is a line, and leaves less than this share of its swing.
_MORE_THAN_DRIFT = 0.01
#: The scalp's test sees through noise that the electrodes share, so this check must too.
_SHARED_NOISES = 3
#: A live run asks often. The answer stands until the sweeps have grown by this factor.
_STALE = 1.3
#: A path's filters forget what came longer ago.
_SETTLING_S = 1.0
_SPOILED = "What was detected is that copy, or is bent by it."
_SUSPECTED = "What was detected may be a copy of the signal of '{}'. More sweeps would tell."
_REMEDY = "Lead its cable away from the electrodes' leads, or make its signal smaller."


@dataclass
class _Sums:
    groups: list[Array]
    counts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(_GROUPS, np.int64))
    #: By what was checked: after how many sweeps, and the reason to withhold it.
    verdicts: dict[str | None, tuple[int, str | None]] = field(default_factory=dict)

    @np.errstate(invalid="ignore")
    def swings(self) -> Array:
        """Of each column's average. One that is not finite has none."""
        return np.nan_to_num(np.ptp(sum(self.groups), axis=0), posinf=0) / self.counts.sum()

    @np.errstate(invalid="ignore")
    def averages(self, view: Callable[[Array], Array]) -> Averages:
        """Of a smaller `view` of the sweeps, since at 128 channels the whole takes 10 MB."""
        used, total = self.counts > 0, self.counts.sum()
        sums = np.array([view(group) for group in compress(self.groups, used)])
        sums[..., ~np.isfinite(sums).all(axis=(0, 1))] = 0
        mean, counts = sums.sum(axis=0) / total, self.counts[used, None, None]
        return Averages(mean, (sums / counts - mean) * np.sqrt(counts / (total - counts)))

    def column(self, place: int) -> Averages:
        return self.averages(lambda group: group[:, [place]])


class Crosstalk:
    """Averages the raw EEG beside the stream's other `inputs`, whether they time it or not."""

    def __init__(self, recipe: Recipe, inputs: Sequence[int]) -> None:
        self._recipe = recipe
        self._columns = [*recipe.columns, *inputs]
        first = int(np.searchsorted(recipe.times, min(_EARLIEST_S, recipe.times[-1] - _LONGEST_S)))
        self._part = slice(first, first + round(_LONGEST_S * recipe.info.rate_hz))
        self._times = recipe.times[self._part]
        self._binned = partial(binned, rate_hz=recipe.info.rate_hz)
        # A sensor that is taken for an electrode rejects every sweep, unless it is excused.
        is_excused = recipe.marked or recipe.settings.reject.channels
        self._may_have_sensor = bool(inputs or is_excused or not recipe.limits.peak_to_peak)
        self._sums: dict[str, _Sums] = {}
        self._last: tuple[Sequence[str], Array, Array] | None = None
        #: By the sensor's place among the columns: its path, and its size in each channel.
        self._subtracted: dict[int, tuple[Path, Array]] = {}
        self.flags: list[Flag] = []

    def add(self, conditions: Sequence[str], eeg: Array, inputs: Array) -> None:
        """An accepted sweep as it was recorded, which must stay as it is until `catch_up`."""
        self.catch_up()
        self._last = conditions, eeg, inputs

    def catch_up(self) -> None:
        """Add the last sweep to the sums. A live average does not wait for that."""
        if not self._last:
            return
        (conditions, eeg, inputs), self._last = self._last, None
        shape, count = (len(self._times), len(self._columns)), eeg.shape[1]
        for name in conditions if self._may_have_sensor else ():
            if name not in self._sums:
                self._sums[name] = _Sums([np.zeros(shape, order="F") for _ in range(_GROUPS)])
            sums = self._sums[name]
            # In pairs, since a patch that toggles cancels in each.
            group = sums.counts.sum() // 2 % _GROUPS
            with np.errstate(invalid="ignore"):
                sums.groups[group][:, :count] += eeg[self._part]
                sums.groups[group][:, count:] += inputs[self._part]
            sums.counts[group] += 1

    def subtracted_from(self, recording: Recording) -> Recording:
        """The recording without the copy that all its sweeps have shown, if one is certain."""
        self.catch_up()
        sums = max(self._sums.values(), key=lambda sums: sums.counts.sum(), default=None)
        if not (sums and self._can_check(sums)):
            return recording
        channels, rate_hz = self._recipe.columns, self._recipe.info.rate_hz
        mixing = np.eye(len(self._columns), len(channels))
        # An electrode that is itself a sensor would be the plainest copy of all.
        mixing[:, sums.swings()[: len(channels)] > _BEYOND_EEG] = 0
        eeg = sums.averages(self._binned).mixed(mixing)
        found = self._copies(sums, eeg, bool(self._recipe.retinal))
        real = (each for each in found if each[1].is_certain and not each[1].is_slight)
        place, copies = next(real, (0, None))
        if copies is None:
            return recording
        path, sizes = self._subtracted[place] = copies.likeliest()
        leak = self._leaks(place, None, copies.volts())
        self.flags = [Flag("crosstalk", f"{leak} It was subtracted. {_REMEDY}")]
        level = sums.column(place).mean[0, 0]

        def read(start: int, stop: int) -> Array:
            early = min(max(start, 0), round(_SETTLING_S * rate_hz))
            data = recording.read(start - early, stop).copy()
            sensor = np.nan_to_num(data[:, self._columns[place]] - level, posinf=0, neginf=0)
            data[:, channels] -= np.outer(path.apply(sensor, rate_hz), sizes)
            return data[early:]

        return replace(recording, read=read)

    def checked(self, condition: str, derivation: Derivation, measure: Measure) -> Measure:
        """The measure, unless what it detected is a copy, or is bent by one."""
        if not measure.detected:
            return measure
        reason = self._verdict(condition, derivation.name, derivation.weights, ())
        return measure.withheld(Flag("crosstalk", reason)) if reason else measure

    def checked_scalp(self, condition: str, scalp: Scalp) -> Scalp:
        """The scalp's result, unless it may rest on a copy in any of its electrodes."""
        if not (scalp.detected and scalp.strongest):
            return scalp
        number = self._recipe.channels.index
        others = [number(name) for name in scalp.channels]
        reason = self._verdict(condition, None, {number(scalp.strongest): 1.0}, others)
        if not reason:
            return scalp
        return Scalp(outcome="not measured", reason=reason, channels=scalp.channels)

    def _can_check(self, sums: _Sums) -> bool:
        return bool(sums.counts[1]) and len(self._times) >= _FEWEST_SAMPLES

    def _verdict(
        self, condition: str, name: str | None, weights: Mapping[int, float], others: Sequence[int]
    ) -> str | None:
        self.catch_up()
        sums = self._sums.get(condition)
        if not (sums and self._can_check(sums)):
            return None
        count = int(sums.counts.sum())
        if count >= _STALE * sums.verdicts.get(name, (0, None))[0]:
            mixing = self._mixing(averages := sums.averages(self._binned), weights, others)
            reason, is_retinal = None, not set(weights).isdisjoint(self._recipe.retinal)
            for place, copies in self._copies(sums, averages.mixed(mixing), is_retinal):
                leak, subtracted = self._subtracted.get(place), None
                if leak:
                    subtracted = leak[0], float(leak[1] @ mixing[: len(leak[1]), 0])
                if reason or not copies.spoil(subtracted):
                    continue
                if copies.is_certain or subtracted:
                    reason = f"{self._leaks(place, name, copies.volts())} {_SPOILED} {_REMEDY}"
                else:
                    reason = _SUSPECTED.format(self._sensor(place))
            sums.verdicts[name] = count, reason
        return sums.verdicts[name][1]

    def _mixing(
        self, averages: Averages, weights: Mapping[int, float], others: Sequence[int]
    ) -> Array:
        """The derivation first, and then the others, with and without the noise that they share."""
        each = np.eye(len(self._columns))
        own = each[:, list(weights)] @ np.array([*weights.values()])[:, None]
        if not others:
            return own
        noise = without(drift_and_hum(self._binned(self._times)), averages.noise[..., others])
        noise = noise.reshape(-1, len(others))
        kept = max(len(others) - _SHARED_NOISES, 1)
        quiet = np.linalg.eigh(noise.T @ noise).eigenvectors[:, :kept]
        return np.hstack([own, each[:, others], each[:, others] @ quiet @ quiet.T])

    def _sensor(self, place: int) -> str:
        return self._recipe.info.channels[self._columns[place]]

    def _leaks(self, place: int, into: str | None, volts: float) -> str:
        sensor = self._sensor(place)
        return f"The signal of '{sensor}' leaks into {into or 'the EEG'}, by {volts * 1e6:.1f} µV."

    def _copies(self, sums: _Sums, eeg: Averages, is_retinal: bool) -> Iterator[tuple[int, Copies]]:
        """For each column that shows the stimulus in single sweeps, as no EEG does."""
        # A response without peaks has no quiet time before it, either.
        info, is_periodic = self._recipe.info, not self._recipe.protocol.peaks
        swings, drift, count = sums.swings(), drift_and_hum(self._times), sums.counts.sum()
        for place, column in enumerate(self._columns):
            is_electrode = place < len(self._recipe.columns)
            if swings[place] <= (_BEYOND_EEG if is_electrode else 0):
                continue
            sensor = sums.column(place)
            mean, noise = (without(drift, each) for each in sensor)
            is_declared = not is_electrode and info.kinds[column] != "misc"
            times_noise = min(count, 4) if is_declared else count / 4
            if np.mean(mean**2) <= times_noise * np.mean(noise**2):
                continue
            if np.ptp(mean) < _MORE_THAN_DRIFT * swings[place]:
                continue
            trace = sensor.mean[:, 0]
            light_s = None if is_periodic or is_retinal else _light_s(self._times, trace)
            yield place, Copies(self._times, eeg, trace, light_s, is_periodic)


def _light_s(times: Array, sensor: Array) -> float:
    """Time zero, unless a sensor that did not time the sweeps first switches later."""
    heights = np.abs(sensor - sensor[0]) / np.abs(sensor - sensor[0]).max()
    has_two_levels = np.mean((heights > 0.25) & (heights < 0.75)) < 0.08 < np.mean(heights > 0.75)
    if times[0] > -0.02 or not has_two_levels:
        return 0.0
    return max(float(times[np.argmax(heights > 0.25)]), 0.0)
