"""The tables that lie beside a recording, as in a BIDS data set."""

import json
import re
from dataclasses import replace
from pathlib import Path

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.dialect import folded
from daq.files.options import ReadOptions
from daq.files.stored import Stored
from daq.files.table import read_table
from daq.files.text import read_text
from daq.filters import DeclaredFilter, filters_in


def sidecar(path: Path, name: str) -> Path | None:
    stem, is_bids, _ = path.name.rpartition("_eeg.")
    beside = path.with_name(f"{stem}_{name}.tsv")
    return beside if is_bids and beside.is_file() else None


def typed_by_sidecar(stored: Stored) -> Stored:
    """With the types and the bad channels of channels.tsv."""
    path = None if all(each.kind for each in stored.channels) else sidecar(stored.path, "channels")
    if not (path and (found := read_table(path, delimiter="\t").under_header("name", "type"))):
        return stored
    columns, rows = found
    by_name = {row.cell(columns["name"]): row for row in rows}
    listed = {each.name: by_name[each.name] for each in stored.channels if each.name in by_name}
    types = {name: row.cell(columns["type"]) for name, row in listed.items()}
    status = columns.get("status")
    bad = [name for name, row in listed.items() if status and row.cell(status).lower() == "bad"]
    said = Assumed(f"Types and bad channels come from {path.name}.", "--channel-kind", quiet=True)
    return replace(
        stored,
        channels=tuple(
            replace(each, declared_type=types.get(each.name) or each.declared_type)
            for each in stored.channels
        ),
        bad_channels=tuple(dict.fromkeys([*stored.bad_channels, *bad])),
        warnings=(*stored.warnings, said),
    )


def filters_beside(stored: Stored) -> tuple[DeclaredFilter, ...]:
    """Those of the recording's _eeg.json. The events that veplab exports allow for them."""
    path = stored.path.with_suffix(".json")
    if not (path.name.endswith("_eeg.json") and path.is_file()):
        return ()
    try:
        facts = dict(json.loads(read_text(path).content))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path.name} is no JSON object ({error}), so the filters of {stored.path.name} are "
            "unknown. Mend it, or move it away."
        ) from error
    if str(facts.get("SoftwareVersions")).startswith("veplab"):
        return ()
    filters: list[DeclaredFilter] = []
    for key in ("HardwareFilters", "SoftwareFilters"):
        listed = facts.get(key)
        for entry in listed.items() if isinstance(listed, dict) else [listed]:
            filters += filters_in(str(entry), is_causal=key == "HardwareFilters")
    return tuple(filters)


def with_column_beside(stored: Stored, options: ReadOptions) -> ReadOptions:
    """--event-column names a column of the table beside the file, if no channel has its name."""
    names = {folded(channel.name) for channel in stored.channels}
    wanted = options.event_column and not (options.events or stored.event_column_used)
    if not wanted or folded(options.event_column or "") in names:
        return options
    path = events_beside(stored)
    is_table = path and path.suffix not in (".fif", ".eve")
    return replace(options, events=path) if is_table else options


def events_beside(stored: Stored) -> Path | None:
    """By BIDS's name, by MNE's, or as NAME_events.csv. veplab's own runs have theirs within."""
    if all(each.kind for each in stored.channels) or stored.is_average:
        return None
    stem = re.sub(r"([-_](raw|eeg))?\.\w+(\.gz)?$", "", stored.path.name)
    tables = (
        f"{joint}events.{ending}" for ending in ("tsv", "csv", "txt", "xlsx") for joint in "_-"
    )
    endings = (*tables, "-eve.fif", "_eve.fif", "_raw-eve.fif", ".eve")
    beside = (stored.path.with_name(stem + ending) for ending in endings if stem)
    return next((path for path in beside if path.is_file()), None)
