"""Data that come already cut, laid end to end with an event at each time zero."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.limits import check_loaded_size, check_samples
from daq.files.stored import Stored, from_array
from daq.stream import NEXT_EPOCH, Event, Gap

#: A stretch that is longer is a recording, and no epoch.
LONGEST_EPOCH_S = 10.5
#: Written times are rounded, so a zero this near to a sample lies on it.
_ON_A_SAMPLE = 0.15


class Epoch(NamedTuple):
    #: (samples, channels)
    data: NDArray[np.float64]
    #: Of its first sample, from the stimulus.
    start_s: float
    code: str


def joined(described: Stored, epochs: Sequence[Epoch], is_average: bool) -> Stored:
    """`described` gives the channels and the rate.

    An epoch that begins after its stimulus holds its first value back to that.
    """
    path, rate_hz = described.path, described.rate_hz
    assert rate_hz
    check_samples(path, sum(len(epoch.data) for epoch in epochs))
    pieces, events, starts = [], [], [0]
    for data, start_s, code in epochs:
        zero = -start_s * rate_hz
        if not -2 * len(data) <= zero < len(data):
            raise InputError(
                f"A sweep of {path.name} runs from {start_s * 1e3:g} ms for "
                f"{len(data) / rate_hz * 1e3:.0f} ms, far from its stimulus. Check --start."
            )
        # Rounding half a sample must not hang on whether the epoch begins at an odd one.
        zero = round(zero) if abs(zero - round(zero)) < _ON_A_SAMPLE else zero + 1e-3
        lead = max(-round(zero), 0)
        pieces.append(np.pad(data, ((lead, 0), (0, 0)), "edge") if lead else data)
        events.append(Event(cast(int, starts[-1] + lead + zero), code))
        starts.append(starts[-1] + len(pieces[-1]))
    check_loaded_size(path, 8 * starts[-1] * len(described.channels))
    return replace(
        described,
        rows=starts[-1],
        read=from_array(np.concatenate(pieces)),
        events=tuple(events),
        gaps=tuple(Gap(start, 0, NEXT_EPOCH) for start in starts[1:-1]),
        scan_triggers=False,
        is_average=is_average,
    )
