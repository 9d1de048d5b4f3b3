"""The settings as they apply to one stream: names become columns, and times become samples."""

import contextlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.sites import Point, site_name
from daq.errors import InputError
from daq.files.channels import find_channel
from daq.sources.muse import MUSE_AUX
from daq.stream import Kind, StreamInfo
from dsp.drift import remove_low_bins
from dsp.hum import HumRemover
from dsp.rejection import Limits
from dsp.scalp import Montage
from dsp.sweeps import subtract_baseline, usual_baseline
from veplab.measures.derivation import Derivation
from veplab.measures.measure import Estimator
from veplab.measures.montage import montage_of
from veplab.protocols import at_the_eye
from veplab.protocols.protocol import Protocol
from veplab.settings import Cursor, Settings

# Where a VEP is largest, best first. The Muse's extra electrode is worn there in VEP studies.
_MEASURING_SITES = ("Oz", "O1", "O2", "POz", "Iz", "PO7", "PO8", "PO3", "PO4", "Pz", MUSE_AUX)
_SPARE = _MEASURING_SITES[-1]
_EYE_SITES = ("Fpz", "Fp1", "Fp2")
_FEWEST_TO_SHARE = 5


class Mix(NamedTuple):
    """Channels that are made anew from some channels."""

    targets: list[int]
    sources: list[int]
    #: (sources, targets)
    weights: NDArray[np.float64]

    def apply(self, sweep: NDArray[np.float64]) -> NDArray[np.float64]:
        """What is no number stays in its own channel, where the checks will find it."""
        sources, mixed = sweep[:, self.sources], sweep.copy("K")
        mixed[:, self.targets] = np.nan_to_num(sources, posinf=0, neginf=0) @ self.weights
        mixed[:, self.sources] = np.where(np.isfinite(sources), mixed[:, self.sources], sources)
        return mixed


@dataclass(frozen=True)
class Recipe:
    """Channel numbers count the averaged channels, not the stream's columns."""

    info: StreamInfo
    protocol: Protocol
    #: The stream's columns that are averaged.
    columns: list[int]
    watched: list[int]
    #: What may serve as the first measure, best first, and the further measures.
    preferred: list[Derivation]
    further: list[Derivation]
    #: Why each channel that is bad from the start is so.
    marked: dict[str, str]
    #: Those that a file gives.
    positions: Mapping[str, Point]
    #: The channels of a pattern ERG.
    retinal: tuple[int, ...] = ()
    #: The one sweep is somebody's finished average.
    is_average: bool = False
    #: Its maker has subtracted a baseline from each sweep.
    has_baseline: bool = False
    #: Only a stored result has these. Until then, what is to be interpolated counts as bad.
    blink_correction: Mix | None = None
    interpolation: Mix | None = None

    @property
    def settings(self) -> Settings:
        return self.protocol.settings

    @cached_property
    def times(self) -> NDArray[np.float64]:
        """Of each sample of a sweep."""
        return self.protocol.samples(self.info.rate_hz) / self.info.rate_hz

    @cached_property
    def first(self) -> int:
        """A sweep's first sample, counted from the stimulus."""
        return round(self.times[0] * self.info.rate_hz)

    @cached_property
    def channels(self) -> list[str]:
        return [self.info.channels[column] for column in self.columns]

    @cached_property
    def names(self) -> list[str]:
        """Of a sweep's columns: the channels, and then the measures that are none of them."""
        return [*self.channels, *(each.name for each in self._derived)]

    @cached_property
    def kinds(self) -> list[Kind]:
        """No other program knows a pattern ERG's, and all leave EOG out of the scalp."""
        off_the_scalp = (*self.retinal, *blink_regressors(self.channels, self.settings))
        kinds = enumerate(self.info.kinds[column] for column in self.columns)
        return ["eog" if channel in off_the_scalp else kind for channel, kind in kinds]

    @property
    def to_interpolate(self) -> list[str]:
        numbers = (find_channel(self.channels, name) for name in self.settings.repair.interpolate)
        return [self.channels[number] for number in dict.fromkeys(numbers)]

    @property
    def retinal_names(self) -> list[str]:
        return [self.channels[channel] for channel in self.retinal]

    @cached_property
    def eyes(self) -> tuple[int, ...]:
        """The channels that watch for blinks."""
        return tuple(
            channel
            for channel, (name, kind) in enumerate(zip(self.channels, self.kinds, strict=True))
            if (site_name(name) in _EYE_SITES or kind == "eog") and channel not in self.retinal
        )

    @cached_property
    def spare(self) -> set[int]:
        """An input that is measured by default, and may have nothing plugged into it."""
        has_choice = len({each.name for each in self.preferred}) > 1
        return set(visual_sites(self.channels, [_SPARE]) if has_choice else ())

    @cached_property
    def montage(self) -> Montage:
        good = [number for number, name in enumerate(self.channels) if name not in self.marked]
        made_up = self.interpolation.targets if self.interpolation else ()
        eeg = [number for number in good if self.kinds[number] == "eeg" and number not in made_up]
        return montage_of(self.channels, eeg, set(good) & set(self.eyes), self.positions)

    @cached_property
    def near_cortex(self) -> list[int]:
        """The first measure's channels, and then the scalp's from the visual cortex outwards.

        Where the user had to name a channel among unknown ones, the others may be no electrodes.
        """
        montage, measured = self.montage, list(self.measures()[0].weights)
        others = np.flatnonzero(montage.cortical)
        if montage.typical is not None:
            others = others[np.argsort(-montage.typical[others], kind="stable")]
        elif self.settings.peaks.channel:
            return measured
        return list(dict.fromkeys([*measured, *others.tolist()]))

    @cached_property
    def baseline(self) -> slice | None:
        """The samples whose mean is subtracted, if any. A high-pass would move a file's own."""
        chosen = self.settings.average.baseline_ms
        if isinstance(chosen, tuple):
            first, last = np.add(chosen, (-1e-6, 1e-6)) / 1e3
            return slice(*map(int, self.times.searchsorted([first, last])))
        is_kept = self.has_baseline and self.settings.filter.drift == "none"
        if chosen == "off" or is_kept or (self.is_average and self.times[0] >= 0):
            return None
        return usual_baseline(self.times)

    @property
    def limits(self) -> Limits:
        reject = self.settings.reject
        return Limits(
            None if reject.peak_to_peak_uv is None else reject.peak_to_peak_uv * 1e-6,
            None if reject.flat_uv is None else reject.flat_uv * 1e-6,
            self.info.range_volts if reject.clipping else None,
            reject.bad_after,
            None if reject.blink_uv is None else reject.blink_uv * 1e-6,
            tuple(eye for eye in self.eyes if eye in self.watched or not reject.channels),
        )

    def measures(self, failed: Collection[str] = ()) -> list[Derivation]:
        """Unless the user chose the first, it is the best channel that is not bad."""
        usable = (e for e in self.preferred if e.name not in failed and e.name not in self.marked)
        return [next(usable, self.preferred[0]), *self.further]

    def protocol_on(self, measure: Derivation) -> Protocol:
        is_retinal = not set(self.retinal).isdisjoint(measure.weights)
        return at_the_eye(self.protocol) if is_retinal else self.protocol

    def peak_names(self, measure: Derivation) -> tuple[str, ...]:
        peaks = self.protocol_on(measure).peaks
        return peaks.names if peaks else ()

    def estimator(self, measure: Derivation) -> Estimator:
        return self.protocol_on(measure).estimator(self.info.rate_hz, self.is_average)

    def valid(self, left_out: Iterable[tuple[str, str]]) -> NDArray[np.float64]:
        """For each of `names`, 1 unless it draws on a channel that is left out."""
        valid = np.ones(len(self.names))
        if bad := [self.channels.index(name) for name, _ in left_out]:
            valid[bad] = 0
            valid[len(self.columns) :] = [set(bad).isdisjoint(e.weights) for e in self._derived]
        return valid

    def tidy(self, sweep: NDArray[np.float64], hum: HumRemover) -> NDArray[np.float64]:
        """What follows the continuous filters. Several sweeps may lie side by side."""
        band = self.settings.filter
        sweep = hum.apply(sweep)
        if band.drift == "fft":
            sweep = remove_low_bins(sweep, self.info.rate_hz, band.highpass_hz)
        if self.baseline:
            sweep = subtract_baseline(sweep, self.times, self.baseline)
        return -sweep if self.settings.average.invert else sweep

    def with_derivations(self, sweep: NDArray[np.float64]) -> NDArray[np.float64]:
        """From `channels`, as recorded, to `names`."""
        for mix in filter(None, (self.blink_correction, self.interpolation)):
            sweep = mix.apply(sweep)
        derived = [sweep[:, list(e.weights)] @ list(e.weights.values()) for e in self._derived]
        return np.vstack([sweep.T, *derived]).T if derived else sweep

    def rereferenced(self, sweep: NDArray[np.float64]) -> NDArray[np.float64]:
        """The channels against the measures' own references, if they have any.

        What all channels share is in no such measure, and so is no reason to reject a sweep.
        """
        checked = sweep.copy("K") if self._references else sweep
        for channels, reference in self._references:
            common = np.nan_to_num(sweep[:, list(reference)], posinf=0, neginf=0)
            checked[:, channels] -= (common @ list(reference.values()))[:, None]
        for eye in (eye for eye in self.eyes if self._references and self.kinds[eye] == "eog"):
            # It may be bipolar, and then shares nothing with the others.
            checked[:, eye] = min(checked[:, eye], sweep[:, eye], key=np.ptp)
        return checked

    def beyond_blinks(
        self, sweep: NDArray[np.float64], measured: Collection[int]
    ) -> NDArray[np.float64]:
        """What is left to check once blinks are corrected. A swing beside the eyes is no fault.

        The correction leaves each channel another share of the reference's noise. So that noise
        is checked where it counts, on the `measured` channels, and not again on all the others.
        """
        if not self.blink_correction:
            return sweep
        scalp, checked = self.blink_correction.targets, sweep.copy("K")
        checked[:, self.eyes] = 0
        others = [channel for channel in scalp if channel not in measured]
        if len(scalp) >= _FEWEST_TO_SHARE:
            with np.errstate(invalid="ignore"):
                own = sweep[:, others] - np.median(np.nan_to_num(sweep[:, scalp]), 1, keepdims=True)
                is_less = np.ptp(own, axis=0) < np.ptp(sweep[:, others], axis=0)
            checked[:, others] = np.where(is_less, own, sweep[:, others])
        return checked

    def check_cursor(
        self, cursor: Cursor, failed: Collection[str] = (), is_new: bool = True
    ) -> int:
        """The place of the cursor's measure among all. A stored cursor may lie anywhere."""
        measures, (first, last) = self.measures(failed), self.times[[0, -1]] * 1e3
        names = [each.name for each in measures]
        if cursor.measure not in (None, *names):
            raise InputError(f"No measure '{cursor.measure}'. Choose from: {', '.join(names)}.")
        place = names.index(cursor.measure) if cursor.measure else 0
        if not (peaks := self.peak_names(measures[place])):
            raise InputError("This protocol has no peaks to place. Leave out the cursor.")
        if cursor.peak not in peaks:
            raise InputError(
                f"No peak '{cursor.peak}' in this protocol. Choose from: {', '.join(peaks)}."
            )
        if is_new:
            first = max(first, self._earliest_ms(cursor.peak, measures[place]))
        if cursor.time_ms is not None and not first <= cursor.time_ms <= last:
            raise InputError(
                f"Put {cursor.peak} between {first:g} and {last:g} ms, not at {cursor.time_ms:g}."
            )
        return place

    def _earliest_ms(self, peak: str, measure: Derivation) -> float:
        """No response comes in half its usual time, unless the user's search window says so."""
        peaks = self.protocol_on(measure).peaks
        usual = next(each for each in (peaks.components if peaks else ()) if each.name == peak)
        return min((round(usual.at_s * 1e3 / 2), *self.settings.peaks.windows_ms.get(peak, ())))

    @cached_property
    def _references(self) -> list[tuple[list[int], dict[int, float]]]:
        """Channels, and the weights of the reference against which they are checked."""
        scalp = [e for e in self.measures() if set(self.retinal).isdisjoint(e.weights)]
        found = []
        if scalp and all(each.reference for each in scalp):
            channels = [n for n in range(len(self.columns)) if n not in self.retinal]
            found.append((channels, scalp[0].reference))
        at_eyes = {n: e.reference for e in self.measures() for n in e.weights if n in self.retinal}
        return [*found, *(([n], reference) for n, reference in at_eyes.items() if reference)]

    @cached_property
    def _derived(self) -> list[Derivation]:
        return [each for each in self.measures() if each.name not in self.channels]


def blink_regressors(names: Sequence[str], settings: Settings) -> list[int]:
    """The electrodes beside the eyes, where blinks are to be corrected by them."""
    is_asked = settings.repair.blinks == "correct"
    return [
        number for number, name in enumerate(names) if is_asked and site_name(name) in _EYE_SITES
    ]


def visual_sites(names: Sequence[str], sites: Sequence[str] = _MEASURING_SITES) -> list[int]:
    """The channels that lie over the visual cortex, best first."""
    found = []
    for site in sites:
        with contextlib.suppress(InputError):
            found.append(find_channel(names, site))
    return found
