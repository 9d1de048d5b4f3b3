"""A run's header and marker file, as they go into a data set."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.recorder import JOURNAL_PREFIX, comment_line
from veplab.export.relabelling import OLDEST
from veplab.export.runs import StoredRun
from veplab.tables import text_cell


def exported_text(run: StoredRun, path: Path, stem: str) -> str:
    """The file at `path`, naming its new companions, and without a last line that was cut off."""
    *lines, _ = path.read_text(encoding="utf-8", errors="replace").split("\n")
    try:
        return "".join(f"{new}\n" for line in lines for new in _exported(run, line, stem))
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"What veplab noted in {path} is damaged. Restore the file.") from error


def _exported(run: StoredRun, line: str, stem: str) -> Iterator[str]:
    if found := re.fullmatch(r"(DataFile|MarkerFile)=.*(\.\w+)", line):
        yield f"{found[1]}={stem}{found[2]}"
    elif found := re.fullmatch(r"(Ch\d+=)([^,]*)(.*)", line):
        # Names must equal those in channels.tsv, where none may begin as a formula.
        yield found[1] + text_cell(found[2]) + found[3]
    elif found := re.fullmatch(r"(Mk\d+=Stimulus,)(?!S *\d+,)([^,]*)(.*)", line):
        yield found[1] + run.code(found[2]) + found[3]
    elif line.startswith('{"veplab"'):
        yield comment_line(_header(run, json.loads(line)))
    elif line.startswith(JOURNAL_PREFIX) and run.relabelling:
        if entry := _entry(run, json.loads(line.removeprefix(JOURNAL_PREFIX))):
            yield JOURNAL_PREFIX + json.dumps(entry)
    else:
        yield line


def _header(run: StoredRun, header: dict[str, Any]) -> dict[str, Any]:
    if relabelling := run.relabelling:
        header["settings"] = relabelling.settings(header["settings"], run.result.own_stimulus)
        header["stream"]["device"] = relabelling.within(header["stream"]["device"])
    elif age := header["settings"].get("person", {}).get("age_years"):
        header["settings"]["person"]["age_years"] = min(age, OLDEST)
    return header


def _entry(run: StoredRun, entry: dict[str, Any]) -> dict[str, Any] | None:
    """Notes may say anything of a person, and a message may name the run's folder."""
    assert run.relabelling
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
