"""A run's header and marker file as they go into a data set, with its review applied."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.files.recording import Recording
from daq.recorder import JOURNAL_PREFIX, comment_line, stimulus_fields
from veplab.export.relabelling import OLDEST
from veplab.export.runs import Exported
from veplab.ledger import IN_REVIEW
from veplab.results.changes import as_journal_entries
from veplab.tables import text_cell


def header_text(run: Exported, raw: Recording, stem: str) -> str:
    inverted, lines = run.inverted(raw), []
    with _lines_of(raw.path, stem) as stored:
        for line in stored:
            if found := re.fullmatch(r"Ch(\d+)=([^,]*)(,[^,]*,)(.*)", line):
                # Names must equal those in channels.tsv, where none may begin as a formula.
                sign = "-" if int(found[1]) - 1 in inverted else ""
                line = f"Ch{found[1]}={text_cell(found[2])}{found[3]}{sign}{found[4]}"
            elif line.startswith('{"veplab"'):
                line = comment_line(_comment(run, json.loads(line)))
            lines.append(f"{line}\n")
    return "".join(lines)


def marker_text(run: Exported, raw: Recording, stem: str) -> str:
    """The stimuli are those of sweeps.tsv. One that was left out in review is a comment."""
    head, markers, entries = [], [], []
    with _lines_of(raw.path.with_suffix(".vmrk"), stem) as stored:
        for line in stored:
            if line.startswith(JOURNAL_PREFIX):
                entries.append(json.loads(line.removeprefix(JOURNAL_PREFIX)))
            elif not (found := re.fullmatch(r"Mk\d+=(.*)", line)):
                head.append(line)
            elif not found[1].startswith("Stimulus,"):
                markers.append(found[1])
        for event in run.events():
            kind = "Comment" if event.reason == IN_REVIEW else "Stimulus"
            markers.append(stimulus_fields(event.sample, event.code, kind))
        markers.sort(key=lambda fields: int(fields.split(",")[2]))
        kept = (_entry(run, each) for each in (*entries, *as_journal_entries(run.run.changes)))
        journal = [JOURNAL_PREFIX + json.dumps(entry) for entry in kept if entry]
    numbered = (f"Mk{number}={fields}" for number, fields in enumerate(markers, 1))
    return "".join(f"{line}\n" for line in (*head, *numbered, *journal))


@contextmanager
def _lines_of(path: Path, stem: str) -> Iterator[list[str]]:
    """Naming the file's new companions, and without a last line that was cut off."""
    text = path.read_text(encoding="utf-8", errors="replace")
    try:
        yield re.sub(r"(?m)^((Data|Marker)File=).*\.", rf"\g<1>{stem}.", text).split("\n")[:-1]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"What veplab noted in {path} is damaged. Restore the file.") from error


def _comment(run: Exported, header: dict[str, Any]) -> dict[str, Any]:
    settings, stream = header["settings"], header["stream"]
    settings["subject"] = run.run.summary.settings.subject
    person = settings["person"] = run.result.settings.person.model_dump()
    person["age_years"] = person["age_years"] and min(person["age_years"], OLDEST)
    # The channels' resolutions carry the inversion now, and the converter's limits turn with them.
    settings["average"]["invert"] = False
    if run.result.settings.average.invert and stream["range_volts"]:
        stream["range_volts"] = sorted(-limit for limit in stream["range_volts"])
    if relabelling := run.relabelling:
        header["settings"] = relabelling.settings(settings, run.result.own_stimulus)
        stream["device"] = relabelling.within(stream["device"])
    return header


def _entry(run: Exported, entry: dict[str, Any]) -> dict[str, Any] | None:
    """Notes may say anything of a person, and a message may name the run's folder."""
    if "corrected" in entry:  # The header has the person as they stand.
        return None
    if not run.relabelling:
        return entry
    match entry:
        case {"note": _}:
            return None
        case {"marker": marker}:
            marker["code"] = run.code(marker["code"])
        case {"cursor": {"condition": str(condition)} as cursor}:
            cursor["condition"] = run.code(condition)
        case {"end": end}:
            end["message"] = ""
            end |= run.relabelling.within({name: end[name] for name in ("stimulus", "warnings")})
    return entry
