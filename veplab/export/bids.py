"""Runs as a BIDS data set, new or added to."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import mne
from mne_bids import BIDSPath, get_entities_from_fname, make_dataset_description

from daq.errors import InputError
from daq.files.recording import Recording
from veplab import __version__
from veplab.export.bids_run import write_run
from veplab.export.brainvision import marker_text
from veplab.export.relabelling import OLDEST
from veplab.export.runs import Exported, PlannedExport
from veplab.protocols import protocol_of
from veplab.results.summary import Summary
from veplab.results.tables import METRIC_COLUMNS, PEAK_COLUMNS, metric_rows, peak_rows
from veplab.storage import claimed, prepare_folder, staged, write_json, write_text
from veplab.tables import add_row, read_rows, text_cell, write_rows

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


class _Scan(NamedTuple):
    run: Exported
    raw: Recording
    subject: str
    #: The header's.
    path: BIDSPath


def plan_bids(
    runs: Sequence[Exported], root: Path, session: str | None = None, is_resumed: bool = False
) -> PlannedExport:
    _scans(runs, root, session, is_resumed)
    nameless = (each.run.folder for each in runs if not each.result.settings.subject.strip())
    warnings = [f"{f} names no subject. It is sub-{_NO_SUBJECT}; see --subject." for f in nameless]

    def write() -> list[Path]:
        with claimed(root, flag="--bids"):
            # Another export may have taken the numbers of these runs since they were planned.
            return [_add(root, scan) for scan in _scans(runs, root, session, is_resumed)]

    return PlannedExport(warnings, write)


def _add(root: Path, scan: _Scan) -> Path:
    header, result = Path(scan.path.fpath), scan.run.result
    _describe(root, "Visual evoked potentials", "raw")
    if not header.exists():
        # The markers come first, since they tell whose files these are, and the header last.
        with staged(header.parent, root, first=".vmrk", last=".vhdr") as scratch:
            write_run(scan.run, scan.raw, scan.path.copy().update(root=scratch))
    derived = root / "derivatives" / "veplab"
    _describe(derived, "Measures of evoked responses", "derivative")
    folder = prepare_folder(derived / header.parent.relative_to(root), flag="--bids")
    for kind, (columns, rows_of) in _TABLES.items():
        table = folder / header.name.replace("_eeg.vhdr", f"_{kind}.tsv")
        write_rows(table, columns, rows_of(scan.run.name, result), "\t")
        write_json(table.with_suffix(".json"), {n: {"Description": t} for n, t in columns.items()})
    person: dict[str, object] = {"participant_id": f"sub-{scan.path.subject}"}
    person["label"], about = scan.subject, result.settings.person
    if about.age_years is not None or about.sex:
        person |= {"age": about.age_years and min(about.age_years, OLDEST), "sex": about.sex}
    add_row(root / "participants.tsv", person)
    started = result.started and datetime.fromisoformat(result.started).astimezone(UTC)
    listed = {
        "filename": f"eeg/{header.name}",
        "acq_time": started and f"{started:%Y-%m-%dT%H:%M:%S.%f}Z",
        "eye": result.settings.eye,
        "check_size": _check_size(result),
        "simulated": str(result.simulated).lower(),
    }
    add_row(header.parent.with_name(f"{header.name.partition('_task-')[0]}_scans.tsv"), listed)
    return header


def _describe(root: Path, name: str, kind: str) -> None:
    if (root / _DESCRIPTION).exists():
        return
    with (
        staged(root, root, first="README", last=_DESCRIPTION) as scratch,
        mne.use_log_level("error"),
    ):
        made_by = [{"Name": "veplab", "Version": __version__}]
        make_dataset_description(path=scratch, name=name, dataset_type=kind, generated_by=made_by)
        if kind == "raw":
            write_text(scratch / "README", _README)
            write_json(scratch / "participants.json", _PARTICIPANT_COLUMNS)
            write_json(scratch / "scans.json", _SCAN_COLUMNS)


def _scans(
    runs: Sequence[Exported], root: Path, session: str | None, is_resumed: bool
) -> list[_Scan]:
    """Checks everything, and names the files."""
    if any(root.glob("[!.]*")) and not (is_resumed or (root / _DESCRIPTION).is_file()):
        raise InputError(
            f"{root} is neither empty nor a BIDS data set. Choose another folder with --bids."
        )
    rows = read_rows(root / "participants.tsv")
    people = {row.get("participant_id", ""): row.get("label", "n/a") for row in rows}
    # A marker file holds the start to the microsecond, so it tells runs apart.
    present = {_first_marker(path): path for path in root.glob("sub-*/**/*_eeg.vmrk")}
    scans: list[_Scan] = []
    for run in runs:
        raw, name = run.run.raw(), run.result.settings.subject.strip() or _NO_SUBJECT
        _check_person(people, f"sub-{_label(name)}", name, is_chosen=bool(run.relabelling))
        marker_text(run, raw, "")  # Raises if the run's files are damaged.
        started = _first_marker(raw.path.with_suffix(".vmrk"))
        path = _named(run.result, root, name, session)
        if started and (twin := present.get(started)):
            if not is_resumed:
                raise InputError(
                    f"{run.run.folder} is already in {root}, as {twin.stem}. Leave it out, or "
                    "choose another folder with --bids."
                )
            path.update(run=get_entities_from_fname(twin)["run"])
        else:
            while path in [scan.path for scan in scans] or _is_taken(path):
                path.update(run=f"{int(path.run) + 1:02}")
        scans.append(_Scan(run, raw, name, path))
    return scans


def _named(result: Summary, root: Path, subject: str, session: str | None) -> BIDSPath:
    pattern = _label(result.settings.stimulus.pattern) if result.own_stimulus else "vep"
    size = _check_size(result)
    shown = (result.settings.eye or "") + (f"{size * 60:.0f}min" if size else "")
    path = BIDSPath(root=root, datatype="eeg", suffix="eeg", extension=".vhdr", run="01")
    path.update(subject=_label(subject), session=_label(session) if session else None)
    return path.update(task=protocol_of(result.settings).task(pattern), acquisition=shown or None)


def _is_taken(path: BIDSPath) -> bool:
    return any(path.directory.glob(path.basename.replace("eeg.vhdr", "*")))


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


def _first_marker(path: Path) -> str | None:
    try:
        with path.open(encoding="utf-8", errors="replace") as lines:
            return next((line for line in lines if line.startswith("Mk1=")), None)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Restore the file.") from error


def _check_size(result: Summary) -> float | None:
    """None if the run has several."""
    sizes = {
        each.check_deg for each in result.settings.stimulus.by_code.values() if each.has_checks
    }
    return sizes.pop() if result.own_stimulus and len(sizes) == 1 else None
