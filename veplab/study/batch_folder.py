"""The folder that a batch writes: which result lies where, and which recordings failed."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from daq.files.channels import unique_names
from daq.files.table import read_table
from veplab.results.names import MEASURES
from veplab.tables import cell_text


class Listed(NamedTuple):
    name: str
    folder: Path
    #: Why it has no result, if it has none.
    error: str | None


def folder_names(names: Iterable[str]) -> Sequence[str]:
    """For the results of these recordings, in their order."""
    return unique_names([re.sub(r"[^\w+-]+", "_", name)[-120:].casefold() for name in names])


def bids_subject(name: str) -> str | None:
    return found[1] if (found := re.search(r"(?:^|/)sub-([A-Za-z0-9]+)", name)) else None


def listed_in(folder: Path) -> list[Listed]:
    """Nothing, if it is no batch's folder."""
    path = folder / MEASURES
    if not (path.is_file() and (found := read_table(path).under_header("run", "error"))):
        return []
    columns, rows = found
    errors = {cell_text(row.cell(columns["run"])): row.cell(columns["error"]) for row in rows}
    return [
        Listed(name, folder / own, None if error in ("", "n/a") else cell_text(error))
        for (name, error), own in zip(errors.items(), folder_names(errors), strict=True)
    ]
