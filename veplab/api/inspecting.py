"""What a recording holds."""

import os
import textwrap
from pathlib import Path
from typing import Any

from daq.dartboard import frame_of
from daq.files import open_recording
from daq.files.assembly import assemble
from daq.files.codes import count_codes
from daq.files.exam import Exam
from daq.files.options import Layout, ReadOptions
from daq.files.recording import Recording
from daq.stream import NEXT_EPOCH
from veplab.api.answer import Answer
from veplab.options import File, ReadingOptions, job, option
from veplab.terminal import say

_MOST_LISTED = 30
_KIND_TITLES = {"eeg": "EEG", "eog": "EOG", "misc": "Other"}


class InfoOptions(ReadingOptions):
    #: A path, or one of MNE's objects, which is left unchanged.
    recording: Any = option(..., "RECORDING")
    draw: File | None = option(
        None, "--draw FILE.png", "Draw the first seconds, with their events."
    )
    seconds: float = option(10.0, "--seconds S", "How many to draw.", gt=0, le=600)


def opened(source: object, reading: ReadOptions) -> Recording:
    if isinstance(source, str | os.PathLike):
        return open_recording(Path(source), reading)
    from daq.files.fif import from_mne

    return assemble(from_mne(source), reading)


@job
def info(options: InfoOptions) -> Answer:
    """Say what a recording holds, and what was assumed in reading it."""
    recording = opened(options.recording, options.reading)
    for warning in recording.warnings if options.progress else ():
        say(f"Warning: {warning}")
    if options.draw:
        from veplab.report.glance import save_glance

        save_glance(recording, options.seconds, options.draw)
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
        "layout": _layout(recording),
        "assumptions": [{"text": str(e), "option": e.option} for e in recording.assumptions],
        "warnings": list(recording.warnings),
    }
    if exam := recording.exam:
        values["exam"] = {
            "maker": exam.maker,
            "steps": [step._asdict() for step in exam.steps],
            "cursors": [cursor._asdict() for cursor in exam.cursors],
        }
    return Answer(values, _summary(recording))


def _layout(recording: Recording) -> Layout:
    return "average" if recording.is_average else "sweeps" if recording.is_cut else "continuous"


def _summary(recording: Recording) -> str:
    info = recording.info
    lines = [
        f"{recording.path.name}: {_counted(len(info.channels), 'channel')} at {info.rate_hz:g} Hz, "
        f"{recording.samples:,} samples ({recording.samples / info.rate_hz:,.1f} s)"
    ]
    if recording.is_cut:
        lines.append(
            f"Cut into {_counted(len(recording.segments()), _layout(recording).rstrip('s'))}"
        )
    for kind in dict.fromkeys(info.kinds):
        names = ", ".join(info.channels[column] for column in info.columns(kind))
        title = _KIND_TITLES.get(kind, kind.capitalize())
        lines.append(textwrap.fill(f"{title}: {names}", 100, subsequent_indent="  "))
    if recording.bad_channels:
        lines.append(f"Marked bad: {', '.join(recording.bad_channels)}")
    counts = count_codes(recording.events)
    if frames := sum(counts.pop(code) for code in list(counts) if frame_of(code)):
        counts["a dartboard's frame, for --preset multifocal"] = frames
    events = [
        f"{count:6,} × {textwrap.shorten(code, 80) if len(code) > 80 else code}"
        for code, count in counts.items()
    ]
    gaps = [
        f"  at {gap.start / info.rate_hz:.3f} s: "
        f"{_counted(gap.count, 'sample') if gap.count else 'a break'} ({gap.reason})"
        for gap in recording.gaps
        if gap.reason != NEXT_EPOCH
    ]
    assumed = [
        textwrap.fill(f"  {each.option:<17}{said}", 100, subsequent_indent=" " * 19)
        for each in recording.assumptions
        for said in [each.replace(f" (see {each.option})", "")]
    ]
    lines += [*_section("Events", events), *_section("Gaps", gaps)]
    lines += _exam(recording.exam) if recording.exam else []
    return "\n".join([*lines, *_section("Assumed, and what overrules it", assumed, len(assumed))])


def _exam(exam: Exam) -> list[str]:
    steps = [
        f"{step.number:6} {step.title}: {_counted(step.averages, 'average')}, {step.start_ms:g} to "
        f"{step.end_ms:g} ms at {step.rate_hz:g} Hz (peaks: {step.test})"
        for step in exam.steps
    ]
    cursors = [
        f"  {each.condition}, {each.channel}: {each.name} at {each.time_ms:.1f} ms, "
        f"{each.amplitude_uv:.2f} µV"
        for each in exam.cursors
    ]
    return [*_section("Steps", steps, len(steps)), *_section(f"{exam.maker}'s cursors", cursors)]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _section(title: str, entries: list[str], most: int = _MOST_LISTED) -> list[str]:
    if not entries:
        return [f"{title}: none"]
    more = [f"  and {len(entries) - most:,} more"] if len(entries) > most else []
    return [f"{title}:", *entries[:most], *more]
