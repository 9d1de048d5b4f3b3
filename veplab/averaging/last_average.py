"""The last stored run that was averaged, so that a note or a cursor need not wait for it again."""

from collections.abc import Callable
from dataclasses import replace

from daq.files.recording import Recording
from veplab.averaging.journal import Journal
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.stored import Averaged, average_recording, place_noted_cursors
from veplab.settings import Settings

_last: list[tuple[object, Averaged]] = []


def average_run(
    recording: Recording,
    settings: Settings,
    journal: Journal,
    watch: Callable[[CheckedSweep], None] | None = None,
) -> Averaged:
    """As `average_recording` does. The next call may move the cursors of what it returns."""
    unamended = replace(journal, notes=[], cursors=[], fit=None)
    basis = recording.path, recording.samples, settings, unamended
    for known, averaged in _last:
        if known == basis and not watch:
            place_noted_cursors(averaged.tallies, journal, settings)
            return replace(averaged, journal=journal)
    averaged = average_recording(recording, settings, journal, watch=watch or (lambda _: None))
    _last[:] = [(basis, averaged)]
    return averaged
