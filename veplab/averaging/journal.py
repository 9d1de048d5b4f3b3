"""Reads what a run keeps beside its samples, so that its raw files alone give its result again."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from daq.clock.fit import Fit, Observation, fit_observations
from daq.errors import InputError
from daq.files.options import ReadOptions
from daq.files.recording import Recording
from daq.recorder import read_journal
from daq.refusals import validated
from daq.stream import StreamInfo
from veplab.averaging.impedance import Impedance
from veplab.averaging.timing import DisplayLag
from veplab.ledger import Stamp
from veplab.presets import load_settings
from veplab.settings import Cursor, Person, Settings

FORMAT_VERSION = 1
#: A late marker that is moved further back than this might find its samples gone.
_MOVED_S = 0.1


@dataclass(frozen=True)
class Ending:
    """`interrupted` is a run that never got to say how it ended."""

    status: Literal["completed", "stopped", "broke off", "interrupted"]
    message: str


@dataclass
class Journal:
    started: str
    settings: Settings
    info: StreamInfo
    display: DisplayLag
    #: Without conditions, which depend on the settings of whoever averages.
    stamps: list[Stamp] = field(default_factory=list)
    #: By number, why markers were set aside for reasons that the samples do not show.
    refused: dict[int, str] = field(default_factory=dict)
    #: By number, the sample at which markers came that were too late to be checked in their turn.
    late: dict[int, int] = field(default_factory=dict)
    notes: list[dict[str, Any]] = field(default_factory=list)
    #: When the operator paused and resumed, in seconds. The last may have lasted to the end.
    pauses: list[dict[str, float | None]] = field(default_factory=list)
    impedances: dict[str, Impedance] = field(default_factory=dict)
    #: In the order in which they were placed.
    cursors: list[Cursor] = field(default_factory=list)
    #: The input that the run chose to be timed by, once it has: a name, or none.
    timed_by: tuple[str, ...] | None = None
    ending: Ending = field(
        default=Ending("interrupted", "The recording was cut off before the run had ended.")
    )
    link: dict[str, Any] = field(default_factory=dict)
    stimulus: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    observations: list[Observation] = field(default_factory=list)
    #: To all the observations. Release 0.1.0 stored none.
    fit: Fit | None = None


def open_journal(
    recording: Recording, reading: ReadOptions | None = None, later: Iterable[dict[str, Any]] = ()
) -> Journal | None:
    """None for a recording that veplab did not make. `later` are entries that a review adds."""
    path = recording.path
    if path.suffix.lower() != ".vhdr" or not recording.comment.lstrip().startswith('{"veplab"'):
        return None
    try:
        journal = _from_header(json.loads(recording.comment), path)
        for entry in (*read_journal(path), *later):
            _take(journal, entry)
        _retime(journal)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OSError) as error:
        raise InputError(
            f"What veplab noted in {path} or its .vmrk file is damaged ({error}). Restore the "
            "files, or delete the header's [Comment] section to average by the plain markers."
        ) from error
    if len(journal.info.channels) != len(recording.info.channels):
        return None  # Another program has rewritten the files and kept the comment.
    journal.info = replace(journal.info, channels=recording.info.channels)
    if reading and reading.rate_hz:
        journal.info = replace(journal.info, rate_hz=recording.info.rate_hz)
    if reading and (reading.events or reading.event_column):
        _take_events(journal, recording)
    return journal


def is_own_stimulus(facts: Mapping[str, Any]) -> bool:
    """By what the stimulus has said of itself. Of someone else's, nothing is known."""
    return "pattern" in facts or "pacing" in facts


def _retime(journal: Journal) -> None:
    """Place the markers by the whole run. A board's replies had bounded each time already."""
    fit = journal.fit = fit_observations(journal.observations, journal.info.rate_hz)
    if fit and fit.budget.basis != "board":
        for place, stamp in enumerate(journal.stamps):
            if stamp.time is not None and stamp.sample is not None:
                sample = round(float(fit.edge.index_at(stamp.time)), 3)
                journal.stamps[place] = replace(stamp, sample=sample)
                if stamp.sample - sample > _MOVED_S * journal.info.rate_hz:
                    journal.late.pop(stamp.number, None)


def _take_events(journal: Journal, recording: Recording) -> None:
    """The user's events stand where the run's own markers would, so they count as corrected."""
    display = journal.display.as_set(journal.settings.timing)
    lag = (display.lag_s + journal.info.delay_s) * journal.info.rate_hz
    journal.stamps = [
        Stamp(number, event.code, event.sample - lag, ())
        for number, event in enumerate(recording.events, 1)
    ]
    journal.refused, journal.late, journal.cursors, journal.fit = {}, {}, [], None
    journal.settings = load_settings(None, {"average.events": ()}, journal.settings)


def _from_header(header: dict[str, Any], path: Path) -> Journal:
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format_version']}, and this veplab reads up to "
            f"{FORMAT_VERSION}. Upgrade veplab."
        )
    stream = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in header["stream"].items()
    }
    settings = validated(Settings, header["settings"], str(path))
    info = StreamInfo(**stream)  # type: ignore[arg-type]
    return Journal(header["started"], settings, info, DisplayLag(**header["display"]))


def _take(journal: Journal, entry: dict[str, Any]) -> None:
    match entry:
        case {"marker": marker}:
            journal.stamps.append(Stamp(conditions=(), time=entry.get("time"), **marker))
            if "late_at" in entry:
                journal.late[marker["number"]] = int(entry["late_at"])
        case {"clock": rows}:
            journal.observations += [Observation(*row) for row in rows]
        case {"refused": refused}:
            journal.refused.setdefault(refused["number"], refused["reason"])
        case {"note": note}:
            journal.notes.append(note)
        case {"paused": time_s}:
            journal.pauses.append({"from_s": time_s, "to_s": None})
        case {"resumed": time_s}:
            journal.pauses[-1]["to_s"] = time_s
        case {"corrected": {"subject": subject, "person": person}}:
            who = {"subject": subject, "person": Person(**person)}
            journal.settings = journal.settings.model_copy(update=who)
        case {"impedances": readings}:
            journal.impedances = {name: Impedance(**each) for name, each in readings.items()}
        case {"cursor": cursor}:
            journal.cursors.append(Cursor(**cursor))
        case {"timed_by": names}:
            journal.timed_by = tuple(names)
        case {"end": end}:
            journal.ending = Ending(end["status"], end["message"])
            journal.link, journal.stimulus = end["link"], end["stimulus"]
            journal.warnings = end["warnings"]
