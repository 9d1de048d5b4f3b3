"""What the samples of epochs show of how they were cut. Most formats do not say."""

import bisect
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from daq.files.recording import Recording
from daq.stream import VOLTAGE_KINDS

#: With fewer traces, their sums could vanish together by chance.
_ENOUGH_TRACES = 8
_SHORTEST_BASELINE_S = 0.01
#: Rounding leaves the sum of a baseline below this share of one sample's size.
_ROUNDED_SUM = 0.1
#: So many samples of an epoch are sought in the one before. EEG never repeats within these volts.
_SOUGHT, _SAME_VOLTS = 64, 0.05e-6


def has_baseline(recording: Recording) -> bool:
    """Whether all traces have a mean of 0 over one interval, from their start or to time zero."""
    segments = recording.segments()[:_ENOUGH_TRACES]
    length = min(stop - start for start, stop in segments)
    columns = recording.info.columns("eeg")
    traces = np.hstack([recording.read(at, at + length)[:, columns] for at, _ in segments])
    traces = traces[:, np.ptp(traces, axis=0) > 0]
    if traces.shape[1] < _ENOUGH_TRACES:
        return False
    sums = np.pad(traces / traces.std(axis=0), ((1, 0), (0, 0))).cumsum(axis=0)
    zeros = [round(event.sample) for event in recording.events[:1] if 0 <= event.sample < length]
    for end in (0, *zeros, *(zero + 1 for zero in zeros)):
        is_far = np.abs(np.arange(len(sums)) - end) > _SHORTEST_BASELINE_S * recording.info.rate_hz
        if (np.mean((sums[is_far] - sums[end]) ** 2, axis=1) < _ROUNDED_SUM**2).any():
            return True
    return False


def copied_samples(recording: Recording) -> list[int]:
    """For each event, how many samples up to its epoch's end are copies from the epoch before.

    Without them, the events of epochs that overlap are as far apart as they were when recorded.
    """
    segments, columns = recording.segments(), recording.info.columns(*VOLTAGE_KINDS)
    if not (recording.is_cut and columns) or recording.is_average:
        return [0] * len(recording.events)
    swings = np.ptp(recording.read(*segments[0])[:, columns], axis=0)
    column = columns[np.nan_to_num(swings).argmax()]
    traces = (recording.read(*segment)[:, column] for segment in segments)
    copied = np.cumsum([0, *(_shared(before, after) for before, after in pairwise(traces))])
    starts = [start for start, _ in segments[1:]]
    return [int(copied[bisect.bisect(starts, event.sample)]) for event in recording.events]


def _shared(before: NDArray[np.float64], after: NDArray[np.float64]) -> int:
    """How many samples end the one and begin the other, whatever their baselines."""
    head = after[: min(_SOUGHT, len(before) // 4 + 1)]
    # A flat line, or a made-up wave with no noise, repeats without being the same samples.
    if not np.ptp(head[: len(head) // 4 + 1]) > _SAME_VOLTS:
        return 0
    misfits = (sliding_window_view(before, len(head)) - head).std(axis=1)
    start = int(misfits.argmin())
    return len(before) - start if misfits[start] < min(_SAME_VOLTS, 0.01 * head.std()) else 0
