"""Runs as a BIDS data set, new or added to."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from daq.errors import InputError
from daq.files.recording import Recording
from daq.files.table import read_table
from veplab import __version__
from veplab.export.bids_run import Cells, event_rows, write_run
from veplab.export.relabelling import OLDEST
from veplab.export.runs import Exported, PlannedExport
from veplab.protocols import protocol_of
from veplab.results.summary import Summary
from veplab.results.tables import METRIC_COLUMNS, PEAK_COLUMNS, metric_rows, peak_rows
from veplab.storage import claimed, prepare_folder, write_json, write_text
from veplab.tables import text_cell, write_rows

_DESCRIPTION = "dataset_description.json"
_NO_SUBJECT = "unknown"
_TABLES = {"measures": (PEAK_COLUMNS, peak_rows), "metrics": (METRIC_COLUMNS, metric_rows)}
_README = """Visual evoked potentials, recorded with veplab.

The EEG is as it came from the amplifier. Each events.tsv gives the onset of every stimulus,
corrected for the delays of display and amplifier where these were known, and says whether its
sweep went into the average. Rows of type BAD_gap mark lost samples, over which the data hold
their last value. The acq label gives the eye and the check size in minutes of arc. What was
measured is in derivatives/veplab.
"""
_PARTICIPANT_COLUMNS = {"label": {"Description": "The subject's label as it was typed in veplab."}}
_SCAN_COLUMNS = {
    "eye": {"Description": "The eye that was stimulated: left, right or both."},
    "check_size": {"Description": "The side of one check.", "Units": "degrees"},
    "simulated": {"Description": "Whether the data come from the simulator."},
}


@dataclass(frozen=True)
class _Scan:
    run: Exported
    raw: Recording
    events: list[Cells]
    subject: str
    task: str
    header: Path


def plan_bids(runs: Sequence[Exported], root: Path, session: str | None = None) -> PlannedExport:
    _scans(runs, root, session)
    nameless = (each.run.folder for each in runs if not each.result.settings.subject.strip())
    warnings = [f"{f} names no subject. It is sub-{_NO_SUBJECT}; see --subject." for f in nameless]

    def write() -> list[Path]:
        with claimed(root, flag="--bids"):
            # Another export may have taken the numbers of these runs since they were planned.
            scans = _scans(runs, root, session)
            if not (root / _DESCRIPTION).exists():
                _begin(root)
            return [_add(root, scan) for scan in scans]

    return PlannedExport(warnings, write)


def _add(root: Path, scan: _Scan) -> Path:
    prepare_folder(scan.header.parent, flag="--bids")
    write_run(scan.run, scan.raw, scan.events, scan.header, scan.task)
    _write_measures(root, scan)
    person: dict[str, object] = {
        "participant_id": f"sub-{_label(scan.subject)}",
        "label": scan.subject,
    }
    about = scan.run.result.settings.person
    if about.age_years is not None or about.sex:
        person |= {"age": about.age_years and min(about.age_years, OLDEST), "sex": about.sex}
    _add_row(root / "participants.tsv", person)
    visit = scan.header.name.partition("_task-")[0]
    _add_row(scan.header.parent.with_name(f"{visit}_scans.tsv"), _scan_row(scan))
    return scan.header


def _scans(runs: Sequence[Exported], root: Path, session: str | None) -> list[_Scan]:
    """Checks everything, and names the files."""
    if root.is_dir() and any(root.glob("[!.]*")) and not (root / _DESCRIPTION).is_file():
        raise InputError(
            f"{root} is neither empty nor a BIDS data set. Choose another folder with --bids."
        )
    people = {
        row.get("participant_id", ""): row.get("label", "n/a")
        for row in _rows(root / "participants.tsv")
    }
    scans: list[_Scan] = []
    for run in runs:
        raw, name = run.run.raw(), run.result.settings.subject.strip() or _NO_SUBJECT
        entities = [f"sub-{_label(name)}", *([f"ses-{_label(session)}"] if session else [])]
        _check_person(people, entities[0], name, is_chosen=bool(run.relabelling))
        _check_new(root, run, raw)
        task = _task(run.result)
        stem = "_".join([*entities, f"task-{task}", *_acquisition(run.result)])
        header = _free_header(root.joinpath(*entities, "eeg"), stem, [s.header for s in scans])
        scans.append(_Scan(run, raw, event_rows(run, raw), name, task, header))
    return scans


def _label(text: str) -> str:
    """BIDS allows only ASCII letters and digits. A digest stands in for other scripts."""
    text = unicodedata.normalize("NFKD", text.strip()).removeprefix("sub-").removeprefix("ses-")
    plain = re.sub(r"[^A-Za-z0-9]", "", text)
    if plain and len(plain) == sum(letter.isalnum() for letter in text) <= 40:
        return plain
    return plain[:32] + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _check_person(people: dict[str, str], identifier: str, name: str, is_chosen: bool) -> None:
    """Two labels must not become one person, also on a disk that ignores letter case."""
    for known, label in people.items():
        is_same = known == identifier and (is_chosen or label in ("n/a", text_cell(name)))
        if known.casefold() == identifier.casefold() and not is_same:
            raise InputError(
                f"The subjects '{label}' and '{name}' would both be {known}. Export the second "
                f"apart: with --subject {known[4:]} if they are one person, else with a new label."
            )
    people.setdefault(identifier, text_cell(name))


def _check_new(root: Path, run: Exported, raw: Recording) -> None:
    """The marker file holds the start to the microsecond, so it tells runs apart."""
    started = _first_marker(raw.path.with_suffix(".vmrk"))
    for other in root.glob("sub-*/**/*_eeg.vmrk"):
        if started and _first_marker(other) == started:
            raise InputError(
                f"{run.run.folder} is already in {root}, as {other.stem}. Leave it out, or choose "
                "another folder with --bids."
            )


def _first_marker(path: Path) -> str | None:
    try:
        with path.open(encoding="utf-8", errors="replace") as lines:
            return next((line for line in lines if line.startswith("Mk1=")), None)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Restore the file.") from error


def _task(result: Summary) -> str:
    pattern = _label(result.settings.stimulus.pattern) if result.own_stimulus else "vep"
    return protocol_of(result.settings).task(pattern)


def _check_size(result: Summary) -> float | None:
    """None if the run has several."""
    sizes = {
        each.check_deg for each in result.settings.stimulus.by_code.values() if each.has_checks
    }
    return sizes.pop() if result.own_stimulus and len(sizes) == 1 else None


def _acquisition(result: Summary) -> list[str]:
    size = _check_size(result)
    label = (result.settings.eye or "") + (f"{size * 60:.0f}min" if size else "")
    return [f"acq-{_label(label)}"] if label else []


def _free_header(folder: Path, stem: str, planned: list[Path]) -> Path:
    headers = (folder / f"{stem}_run-{number:02}_eeg.vhdr" for number in count(1))
    return next(
        header
        for header in headers
        if header not in planned and not any(folder.glob(header.name.replace("eeg.vhdr", "*")))
    )


def _begin(root: Path) -> None:
    write_json(root / _DESCRIPTION, _description("Visual evoked potentials", "raw"))
    write_text(root / "README", _README)
    write_json(root / "participants.json", _PARTICIPANT_COLUMNS)
    write_json(root / "scans.json", _SCAN_COLUMNS)


def _description(name: str, kind: str) -> dict[str, object]:
    made_by = [{"Name": "veplab", "Version": __version__}]
    return {"Name": name, "BIDSVersion": "1.10.0", "DatasetType": kind, "GeneratedBy": made_by}


def _write_measures(root: Path, scan: _Scan) -> None:
    """What was measured is no raw data, and so goes into a derived set."""
    derived = root / "derivatives" / "veplab"
    path = derived / scan.header.relative_to(root)
    prepare_folder(path.parent, flag="--bids")
    if not (derived / _DESCRIPTION).exists():
        write_json(
            derived / _DESCRIPTION, _description("Measures of evoked responses", "derivative")
        )
    for kind, (columns, rows_of) in _TABLES.items():
        table = path.with_name(path.name.replace("_eeg.vhdr", f"_{kind}.tsv"))
        write_rows(table, columns, rows_of(scan.run.name, scan.run.result), "\t")
        write_json(table.with_suffix(".json"), {n: {"Description": t} for n, t in columns.items()})


def _scan_row(scan: _Scan) -> dict[str, object]:
    result = scan.run.result
    started = datetime.fromisoformat(result.started).astimezone(UTC) if result.started else None
    return {
        "filename": f"eeg/{scan.header.name}",
        "acq_time": f"{started:%Y-%m-%dT%H:%M:%S.%f}Z" if started else None,
        "eye": result.settings.eye,
        "check_size": _check_size(result),
        "simulated": str(result.simulated).lower(),
    }


def _rows(path: Path) -> list[dict[str, str]]:
    rows = read_table(path, delimiter="\t").rows if path.exists() else ()
    return [dict(zip(rows[0].cells, row.cells, strict=False)) for row in rows[1:]]


def _add_row(path: Path, row: Mapping[str, object]) -> None:
    """Add a row unless its first cell is there, and keep the columns that people have added."""
    rows: list[Mapping[str, object]] = list(_rows(path))
    key = next(iter(row))
    if all(other.get(key) != row[key] for other in rows):
        rows.append(row)
        header = list(dict.fromkeys(name for other in rows for name in other))
        write_rows(path, header, rows, "\t")
