"""What a recording holds."""

import os
import textwrap
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.files import open_recording
from daq.files.assembly import assemble
from daq.files.codes import count_codes
from daq.files.recording import Recording
from veplab.api.answer import Answer
from veplab.options import ReadingOptions, job, option
from veplab.terminal import say

_MOST_LISTED = 30
_KIND_TITLES = {"eeg": "EEG", "eog": "EOG", "misc": "Other"}


class RecordingOptions(ReadingOptions):
    #: A path, or an `mne.io.Raw`, which is left unchanged.
    recording: Any = option(..., "RECORDING")

    def open(self) -> Recording:
        if isinstance(self.recording, str | os.PathLike):
            return open_recording(Path(self.recording), self.reading)
        import mne

        from daq.files.fif import from_raw

        if not isinstance(self.recording, mne.io.BaseRaw):
            raise InputError(
                f"Give a path or an mne.io.Raw, not a {type(self.recording).__name__}."
            )
        return assemble(from_raw(Path("the Raw"), self.recording), self.reading)


@job
def info(options: RecordingOptions) -> Answer:
    """Say what a recording holds: its channels, rate, length, events and gaps."""
    recording = options.open()
    for warning in recording.warnings if options.progress else ():
        say(f"Warning: {warning}")
    values = {
        "channels": list(recording.info.channels),
        "kinds": list(recording.info.kinds),
        "bad_channels": list(recording.bad_channels),
        "rate_hz": recording.info.rate_hz,
        "samples": recording.samples,
        "samples_lost": sum(gap.count for gap in recording.gaps),
        "duration_s": recording.samples / recording.info.rate_hz,
        "events": count_codes(recording.events),
        "gaps": len(recording.gaps),
        "warnings": list(recording.warnings),
    }
    return Answer(values, _summary(recording))


def _summary(recording: Recording) -> str:
    info = recording.info
    lines = [
        f"{recording.path.name}: {_counted(len(info.channels), 'channel')} at {info.rate_hz:g} Hz, "
        f"{recording.samples:,} samples ({recording.samples / info.rate_hz:,.1f} s)"
    ]
    for kind in dict.fromkeys(info.kinds):
        names = ", ".join(info.channels[column] for column in info.columns(kind))
        title = _KIND_TITLES.get(kind, kind.capitalize())
        lines.append(textwrap.fill(f"{title}: {names}", 100, subsequent_indent="  "))
    if recording.bad_channels:
        lines.append(f"Marked bad: {', '.join(recording.bad_channels)}")
    events = [
        f"{count:6,} × {textwrap.shorten(code, 80) if len(code) > 80 else code}"
        for code, count in count_codes(recording.events).items()
    ]
    gaps = [
        f"  at {gap.start / info.rate_hz:.3f} s: "
        f"{_counted(gap.count, 'sample') if gap.count else 'a break'} ({gap.reason})"
        for gap in recording.gaps
    ]
    return "\n".join([*lines, *_section("Events", events), *_section("Gaps", gaps)])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _section(title: str, entries: list[str]) -> list[str]:
    if not entries:
        return [f"{title}: none"]
    more = [f"  and {len(entries) - _MOST_LISTED:,} more"] * (len(entries) > _MOST_LISTED)
    return [f"{title}:", *entries[:_MOST_LISTED], *more]
