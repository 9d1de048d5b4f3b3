"""A real recording in the subject's place."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq import files
from daq.errors import InputError
from daq.files.recording import Recording
from daq.stream import VOLTAGE_KINDS, Kind
from hil_sim.chain import GAINS, HIGHPASS_HZ, ChainSettings
from hil_sim.filters import highpass
from hil_sim.sampling import SampleTimes

#: Playback begins this long after it may, so that the listener's clock fit has settled.
_LEAD_IN_S = 1.0
#: The marker stream outlasts the recording by this much, so that the last sweep completes.
_TAIL_S = 1.5
_SINC_LOBES = 12
_STRETCH = 256
_UNCLIPPED_SHARE = 0.995


class Replay:
    """A `Scalp` that rests on the recording's first value until `begin`, and on its last after."""

    def __init__(self, recording: Recording) -> None:
        info = recording.info
        self._recording = recording
        self._columns = info.columns(*VOLTAGE_KINDS)
        if not self._columns or not recording.segments():
            raise InputError(f"{recording.path} holds no EEG to replay. Choose another recording.")
        self.channels = tuple(info.channels[column] for column in self._columns)
        self.reference = info.reference
        self.warnings = recording.warnings
        self._input = next(iter(info.columns("photodiode", "trigger")), None)
        self.input_kind: Kind | None = None if self._input is None else info.kinds[self._input]
        self._offsets, self.gain, self._threshold = self._survey()
        self._events = [event for event in recording.events if event.sample >= 0]
        self._stretch = lru_cache(maxsize=1)(self._resample)
        self._grid = SampleTimes(1000.0)
        self.rewind()

    @property
    def begun(self) -> bool:
        return self._begins_s < math.inf

    @property
    def ends_s(self) -> float:
        return self._begins_s + self._recording.samples / self._recording.info.rate_hz + _TAIL_S

    def rewind(self) -> None:
        self._sent = 0
        self._begins_s = math.inf

    def begin(self, now_s: float) -> None:
        self._begins_s = now_s + _LEAD_IN_S
        self._stretch.cache_clear()

    def events_until(self, now_s: float) -> list[tuple[float, str]]:
        """The time and code of the events that have come since the last call."""
        due = []
        while self._sent < len(self._events):
            event = self._events[self._sent]
            time_s = self._begins_s + event.sample / self._recording.info.rate_hz
            if time_s > now_s:
                break
            due.append((time_s, event.code))
            self._sent += 1
        return due

    def connect(self, grid: SampleTimes) -> None:
        self._grid = grid
        self._stretch.cache_clear()

    def sample(self, start: int, stop: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        parts = [
            self._stretch(number)[max(start - number * _STRETCH, 0) : stop - number * _STRETCH]
            for number in range(start // _STRETCH, (stop - 1) // _STRETCH + 1)
        ]
        span = np.concatenate(parts)
        return span[:, :-1], span[:, -1] > 0

    def _resample(self, number: int) -> NDArray[np.float64]:
        """Lanczos interpolation, which moves no peak. The last column is the digital input."""
        info, last = self._recording.info, self._recording.samples - 1
        since_s = self._grid.times(number * _STRETCH, (number + 1) * _STRETCH) - self._begins_s
        # The recording's own amplifier delayed it. That is undone, as the board declares only ours.
        places = np.clip((since_s + info.delay_s) * info.rate_hz, 0, last)
        narrowing = min(1.0, self._grid.rate_hz / info.rate_hz)
        reach = math.ceil(_SINC_LOBES / narrowing)
        taps = np.floor(places).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
        distances = (taps - places[:, None]) * narrowing
        weights = np.sinc(distances) * np.sinc(distances / _SINC_LOBES)
        weights /= weights.sum(axis=1, keepdims=True)
        taps = np.clip(taps, 0, last)
        first = int(taps.min())
        volts = self._read_volts(first, int(taps.max()) + 1)[taps - first]
        return np.column_stack([np.einsum("st,stc->sc", weights, volts), self._lit(since_s)])

    def _lit(self, since_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        if self._input is None:
            return np.zeros(len(since_s), dtype=bool)
        places = since_s * self._recording.info.rate_hz
        nearest = np.rint(np.clip(places, 0, self._recording.samples - 1)).astype(int)
        levels = self._recording.read(int(nearest[0]), int(nearest[-1]) + 1)[:, self._input]
        return levels[nearest - nearest[0]] > self._threshold

    def _read_volts(self, start: int, stop: int) -> NDArray[np.float64]:
        """Less each channel's offset, and flat where the recording has nothing."""
        volts = self._recording.read(start, stop)[:, self._columns] - self._offsets
        for gap in self._recording.gaps:
            volts[max(gap.start - start, 0) : max(gap.stop - start, 0)] = 0
        return np.nan_to_num(volts, nan=0, posinf=0, neginf=0)

    def _survey(self) -> tuple[NDArray[np.float64], int, float]:
        """Each channel's offset, a gain that clips little, and the digital input's threshold."""
        rate_hz = self._recording.info.rate_hz
        size = math.ceil(20 * rate_hz)
        blocks = [
            (first, min(first + size, stop))
            for start, stop in self._recording.segments()
            for first in range(start, stop, size)
        ]
        section = highpass(HIGHPASS_HZ / max(rate_hz, 1))
        offsets, swings, levels = [], [], []
        for start, stop in blocks[:: math.ceil(len(blocks) / 20)]:
            data = np.nan_to_num(self._recording.read(start, stop), nan=0, posinf=0, neginf=0)
            offsets.append(np.median(data[:, self._columns], axis=0))
            past = np.zeros((2, 2, len(offsets[-1])))
            passed = section.respond(data[:, self._columns] - offsets[-1], past)
            swings.append(np.quantile(np.abs(passed), _UNCLIPPED_SHARE, axis=0))
            if self._input is not None:
                levels.append(data[:, self._input].copy())
        # One bad electrode or one bad minute must not cost the rest its resolution.
        swing = 3 * np.quantile(np.median(swings, axis=0), 0.9)
        fitting = [g for g in GAINS if ChainSettings(gain=g).volts_per_count(1) >= swing]
        threshold = _threshold(np.concatenate(levels), self.input_kind) if levels else 0.0
        return np.median(offsets, axis=0), max(fitting, default=min(GAINS)), threshold


def _threshold(levels: NDArray[np.float64], kind: Kind | None) -> float:
    """Above a trigger channel's clean rest, every code is a pulse, however small."""
    low = float(levels.min())
    has_codes = kind == "trigger" and np.mean(levels == low) > 0.5 and not np.any(levels % 1)
    return low if has_codes else (low + float(levels.max())) / 2


def open_replay(path: Path, reading: files.ReadOptions | None = None) -> Replay:
    return Replay(files.open_recording(path, reading or files.ReadOptions()))
