"""Events from a file's trigger channel."""

import numpy as np
from numpy.typing import NDArray

from daq.files.gaps import samples_of
from daq.files.limits import check_events
from daq.files.stored import Stored
from daq.stream import Event
from daq.triggers import changes, decode

_PIECE_VALUES = 1 << 20
_HIGHEST_CODE = 255


def trigger_events(
    stored: Stored, column: int, mask: int | None = None
) -> tuple[list[Event], list[str]]:
    """The events, and warnings. With a `mask`, the codes are just what its bits show."""
    size, channel = max(1, _PIECE_VALUES // len(stored.channels)), stored.channels[column]
    rows, levels, last = [], [], np.nan
    for start in range(0, stored.rows, size):
        piece = stored.read(start, min(start + size, stored.rows))[:, column] * channel.gain
        at, values = changes(piece, last)
        rows.append(at + start)
        levels.append(values)
        last = values[-1] if len(values) else last
    codes = _in_counts(np.concatenate(levels), abs(channel.step * channel.gain))
    events, is_analogue, doubt = decode(np.concatenate(rows), codes, stored.rows, mask)
    if is_analogue and not events:
        doubt = "has no two distinct levels, as if nothing were plugged in, and gave no events."
    check_events(stored.path, len(events))
    samples = samples_of([event.sample for event in events], stored.skipped).tolist()
    warnings = [f"The trigger channel '{channel.name}' {doubt}"] if doubt else []
    return [Event(at, event.code) for at, event in zip(samples, events, strict=True)], warnings


def _in_counts(levels: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    """A port's codes on a line that is calibrated like the EEG are its converter's counts."""
    if not 0 < step < 1 or abs(levels.min()) > step:
        return levels
    counts = (levels - levels.min()) / step
    are_codes = levels.max() > 0.5 and np.allclose(levels, levels.round(), atol=step / 2)
    are_counts = counts.max() < _HIGHEST_CODE + 0.5 and np.allclose(
        counts, counts.round(), atol=0.01
    )
    return counts.round() if are_counts and not are_codes else levels
