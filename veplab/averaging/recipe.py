"""The settings as they apply to one stream: names become columns, and times become samples."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analysis.sites import Point, site_name
from daq.errors import InputError
from daq.files.channels import find_channel
from daq.stream import VOLTAGE_KINDS, StreamInfo
from dsp.drift import remove_low_bins
from dsp.hum import HumRemover
from dsp.rejection import Limits
from dsp.scalp import Montage
from dsp.sweeps import subtract_baseline
from veplab.averaging.conditions import Conditions
from veplab.averaging.timing import edge_inputs
from veplab.measures.derivation import Derivation, derive
from veplab.measures.measure import Method
from veplab.measures.montage import montage_of
from veplab.measures.transient import Transient
from veplab.settings import Cursor, Settings

# Where a VEP is largest, best first. The Muse's extra electrode is worn there in VEP studies.
_MEASURING_SITES = ("Oz", "O1", "O2", "POz", "Iz", "PO7", "PO8", "PO3", "PO4", "Pz", "Right AUX")
_EYE_SITES = ("Fpz", "Fp1", "Fp2")
_FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Recipe:
    """Channel numbers count the averaged channels, not the stream's columns."""

    info: StreamInfo
    settings: Settings
    #: The stream's columns that are averaged.
    columns: list[int]
    #: A sweep's first sample, counted from the stimulus, and the time of each sample.
    first: int
    times: NDArray[np.float64]
    watched: list[int]
    #: What may serve as the first measure, best first, and the further measures.
    preferred: list[Derivation]
    further: list[Derivation]
    #: Why each channel that is bad from the start is so.
    marked: dict[str, str]
    #: Those that a file gives.
    positions: Mapping[str, Point]

    @cached_property
    def channels(self) -> list[str]:
        return [self.info.channels[column] for column in self.columns]

    @cached_property
    def names(self) -> list[str]:
        """Of a sweep's columns: the channels, and then the measures that are none of them."""
        return [*self.channels, *(each.name for each in self._derived)]

    @cached_property
    def eyes(self) -> tuple[int, ...]:
        return tuple(
            channel
            for channel, column in enumerate(self.columns)
            if site_name(self.channels[channel]) in _EYE_SITES or self.info.kinds[column] == "eog"
        )

    @cached_property
    def montage(self) -> Montage:
        kinds = [self.info.kinds[column] for column in self.columns]
        good = [number for number, name in enumerate(self.channels) if name not in self.marked]
        eeg = [number for number in good if kinds[number] == "eeg"]
        return montage_of(self.channels, eeg, set(good) & set(self.eyes), self.positions)

    @property
    def highpass_hz(self) -> float | None:
        band = self.settings.filter
        return band.highpass_hz if band.drift == "highpass" else None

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

    def new_method(self) -> Method:
        return Transient(self.times, self.settings)

    def sound(self, left_out: Iterable[tuple[str, str]]) -> NDArray[np.float64]:
        """For each of `names`, 1 unless it draws on a channel that is left out."""
        sound = np.ones(len(self.names))
        if bad := [self.channels.index(name) for name, _ in left_out]:
            sound[bad] = 0
            sound[len(self.columns) :] = [set(bad).isdisjoint(e.weights) for e in self._derived]
        return sound

    def tidy(self, sweep: NDArray[np.float64], hum: HumRemover) -> NDArray[np.float64]:
        """All that is done to a sweep after the continuous filters. It gains the derivations."""
        band = self.settings.filter
        sweep = hum.apply(sweep)
        if band.drift == "fft":
            sweep = remove_low_bins(sweep, self.info.rate_hz, band.highpass_hz)
        sweep = subtract_baseline(sweep, self.times)
        if derived := [sweep[:, list(e.weights)] @ list(e.weights.values()) for e in self._derived]:
            sweep = np.vstack([sweep.T, *derived]).T
        return -sweep if self.settings.average.invert else sweep

    def check_cursor(self, cursor: Cursor, failed: Collection[str] = ()) -> int:
        """The place of the cursor's measure among all."""
        peaks, (first, last) = self.settings.peak_set.names, self.times[[0, -1]] * 1e3
        if cursor.peak not in peaks:
            raise InputError(
                f"No peak '{cursor.peak}' in this protocol. Choose from: {', '.join(peaks)}."
            )
        if cursor.time_ms is not None and not first <= cursor.time_ms <= last:
            raise InputError(
                f"Put the cursor between {first:g} and {last:g} ms, not at {cursor.time_ms:g}."
            )
        names = [each.name for each in self.measures(failed)]
        if cursor.measure not in (None, *names):
            raise InputError(f"No measure '{cursor.measure}'. Choose from: {', '.join(names)}.")
        return names.index(cursor.measure) if cursor.measure else 0

    @cached_property
    def _derived(self) -> list[Derivation]:
        return [each for each in self.measures() if each.name not in self.channels]


def make_recipe(
    info: StreamInfo,
    settings: Settings,
    known_bad: Sequence[str] = (),
    positions: Mapping[str, Point] | None = None,
) -> Recipe:
    """Raises InputError where the settings do not fit the stream."""
    _check_band(info.rate_hz, settings)
    Conditions(settings.average.events)
    first, last = (round(ms * info.rate_hz / 1e3) for ms in settings.average.window_ms)
    if last - first + 1 < _FEWEST_SAMPLES:
        raise InputError(
            "The window from {:g} to {:g} ms ".format(*settings.average.window_ms)
            + f"holds fewer than {_FEWEST_SAMPLES} samples at {info.rate_hz:g} Hz. "
            "Give it in milliseconds, such as -100 400."
        )
    not_eeg = {
        find_channel(info.channels, name)
        for name in (settings.timing.channel, settings.markers.channel)
        if name
    }
    columns = [column for column in info.columns(*VOLTAGE_KINDS) if column not in not_eeg]
    eeg = [number for number, column in enumerate(columns) if info.kinds[column] == "eeg"]
    if not eeg:
        raise InputError(
            f"There is no EEG channel among: {', '.join(info.channels)}. Choose another source."
        )
    names = [info.channels[column] for column in columns]
    marked = {name: "marked in the file" for name in names if name in known_bad}
    marked |= {names[find_channel(names, n)]: "marked by you" for n in settings.reject.bad_channels}
    good, peaks = [number for number in eeg if names[number] not in marked], settings.peaks
    preferred = [
        Derivation(names[number], {number: 1.0}) for number in (*visual_sites(names), *eeg)
    ]
    if peaks.channel:
        preferred = [derive(peaks.channel, names, info.reference, good)]
    further = {(e := derive(text, names, info.reference, good)).name: e for text in peaks.further}
    further.pop(preferred[0].name, None)
    recipe = Recipe(
        info,
        settings,
        columns,
        first,
        np.arange(first, last + 1) / info.rate_hz,
        watched=[find_channel(names, name) for name in settings.reject.channels] or eeg,
        preferred=[each for each in preferred if each.name not in further],
        further=list(further.values()),
        marked=marked,
        positions=positions or {},
    )
    # Each of these has its own conditions, which are to be met before any sweep is due.
    edge_inputs(info, settings.timing)
    recipe.new_method()
    return recipe


def visual_sites(names: Sequence[str]) -> list[int]:
    """The channels that lie over the visual cortex, best first."""
    found = []
    for site in _MEASURING_SITES:
        try:
            found.append(find_channel(names, site))
        except InputError:
            continue
    return found


def _check_band(rate_hz: float, settings: Settings) -> None:
    band = settings.filter
    highpass_hz = None if band.drift == "none" else band.highpass_hz
    for name, edge_hz in (("high-pass", highpass_hz), ("low-pass", band.lowpass_hz)):
        if edge_hz and edge_hz >= 0.49 * rate_hz:
            raise InputError(
                f"A {name} at {edge_hz:g} Hz is too high for a rate of {rate_hz:g} Hz. "
                f"Choose one below {0.49 * rate_hz:g} Hz."
            )
