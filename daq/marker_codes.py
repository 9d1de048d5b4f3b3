"""The many ways in which an LSL stream spells its markers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.code_spelling import code_of
from daq.lsl import Channel, Stream
from daq.markers import Marker
from daq.triggers import TriggerLine

_CODE_CHANNEL = re.compile(r"mark|trig|stim|event|code|status|^sti\b", re.IGNORECASE)
# So many samples, or so many reads that bring none, show whether a stream keeps its rate.
_ENOUGH_SAMPLES, _ENOUGH_SILENCE = 8, 5
_SLOWEST_LINE_HZ = 4.0


def code_column(channels: Sequence[Channel]) -> int:
    """The channel that is named like codes, or else the first."""
    named = (n for n, c in enumerate(channels) if _CODE_CHANNEL.search(f"{c.label} {c.type}"))
    return next(named, 0)


def is_one_hot(channels: Sequence[Channel], sample: NDArray[Any]) -> bool:
    """Whether each event has a channel of its own, by the first sample that is not all zeros."""
    named = sum(bool(_CODE_CHANNEL.search(channel.label)) for channel in channels)
    return len(channels) > 1 and named != 1 and sample[sample != 0].tolist() == [1]


class CodeReader:
    """Turns the samples of somebody else's stream into markers, however they are chunked.

    A stream that keeps a regular rate is a line, whose changes are the markers. One that only
    claims a rate, and sends a sample for each stimulus, is read as an irregular one.
    """

    def __init__(self, stream: Stream, channels: Sequence[Channel]) -> None:
        self._stream = stream
        self._labels = [channel.label or str(n + 1) for n, channel in enumerate(channels)]
        self._channels, self._column = channels, code_column(channels)
        self._is_one_hot: bool | None = False if stream.is_text else None
        self._is_line: bool | None = None if stream.rate_hz >= _SLOWEST_LINE_HZ else False
        self._line = TriggerLine(stream.rate_hz)
        self._held: list[Any] = []
        #: The times of the last samples, and the number of the first of them.
        self._times: list[float] = []
        self._first = self._silence = 0
        self._text: str | None = None

    def read(self, samples: NDArray[Any], times: NDArray[np.float64]) -> list[Marker]:
        """Call it with no samples now and then, for the markers that were held back."""
        if self._stream.type.lower() == "annotations" and not self._stream.is_text:
            # mne-lsl gives each code a channel, which holds the duration, or -1 for none.
            found = zip(*np.nonzero(samples), strict=True)
            return [Marker(self._labels[column], float(times[row])) for row, column in found]
        self._held += list(self._codes_in(samples)) if len(times) else []
        self._times += times.tolist()
        self._silence = self._silence + 1 if self._times and not len(times) else self._silence
        is_silent = self._silence >= _ENOUGH_SILENCE
        return self._release(is_silent) if is_silent or len(times) else []

    def finish(self) -> list[Marker]:
        return self._release(True) if self._times else []

    def _codes_in(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Where each event has a channel, the number of the one that is up."""
        if self._is_one_hot is None and samples.any():
            self._is_one_hot = is_one_hot(self._channels, samples[samples.any(axis=1)][0])
        if self._is_one_hot:
            return ((samples != 0).argmax(axis=1) + 1) * samples.any(axis=1)
        return samples[:, self._column]

    def _release(self, everything: bool) -> list[Marker]:
        rate_hz, times = self._stream.rate_hz, self._times
        if self._is_line is None:
            if len(times) < _ENOUGH_SAMPLES and not everything:
                return []
            self._is_line = len(times) > 1 and np.median(np.diff(times)) * rate_hz < 3
            if len(set(map(code_of, self._held[:2]))) > 1:
                self._text = ""
        values, self._held, self._silence = self._held, [], 0
        if self._is_line and not self._stream.is_text:
            events = self._line.feed(np.array(values)) + (self._line.flush() if everything else [])
            found = [(round(event.sample) - self._first, event.code) for event in events]
        else:
            found = list(enumerate(map(self._code, values), len(times) - len(values)))
        if self._is_one_hot:
            found = [(row, ("", *self._labels)[int(code or 0)]) for row, code in found]
        markers = [Marker(code, times[row]) for row, code in found if code]
        spent = max(len(times) - round(rate_hz) - 32, 0)
        self._times, self._first = times[spent:], self._first + spent
        return markers

    def _code(self, value: Any) -> str:
        """Of a line of text, a first level that is held began at an unknown time."""
        before, self._text = self._text, code_of(value)
        is_old = self._is_line and before in (None, self._text)
        return "" if is_old or (self._stream.rate_hz and self._text == "0") else self._text
