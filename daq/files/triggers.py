"""Events from a file's trigger channel."""

import numpy as np

from daq.files.gaps import samples_of
from daq.files.limits import check_events
from daq.files.stored import Stored
from daq.stream import Event
from daq.triggers import changes, decode

_PIECE_VALUES = 1 << 20


def trigger_events(stored: Stored, column: int) -> tuple[list[Event], list[str]]:
    """The events, and warnings."""
    size, channel = max(1, _PIECE_VALUES // len(stored.channels)), stored.channels[column]
    rows, levels, last = [], [], np.nan
    for start in range(0, stored.rows, size):
        piece = stored.read(start, min(start + size, stored.rows))[:, column] * channel.gain
        at, values = changes(piece, last)
        rows.append(at + start)
        levels.append(values)
        last = values[-1] if len(values) else last
    events, is_analogue, doubt = decode(np.concatenate(rows), np.concatenate(levels), stored.rows)
    if is_analogue and not events:
        doubt = "has no two distinct levels, as if nothing were plugged in, and gave no events."
    check_events(stored.path, len(events))
    samples = samples_of([event.sample for event in events], stored.skipped).tolist()
    warnings = [f"The trigger channel '{channel.name}' {doubt}"] if doubt else []
    return [Event(at, event.code) for at, event in zip(samples, events, strict=True)], warnings
