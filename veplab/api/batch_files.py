"""Which files of a folder a batch averages, and why it passes over each of the others."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from daq.errors import InputError
from daq.files import open_recording
from daq.files.formats import PARTS, is_recording, later_parts
from daq.files.options import ReadOptions
from veplab.results.names import (
    ANALYSES,
    MEASURES,
    METRICS,
    PEAKS,
    RAW,
    REVIEWED,
    SUMMARY,
    SWEEPS,
    TAKEN,
)
from veplab.results.run import open_run
from veplab.results.tables import METRIC_COLUMNS, PEAK_COLUMNS

_DEEPEST = 6
_FEWEST_SAMPLES, _SLOWEST_HZ = 100, 50
#: Tables and MNE's event files with these names usually go with a recording, or describe the set.
_COMPANION = re.compile(
    r"(.*[-_.])?(events?|eve|markers?|channels|electrodes|scans|participants|readme|license|groups)"
    r"\.(csv|tsv|txt|xlsx|mat|fif)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class FolderSearch:
    top: Path
    pattern: str
    reading: ReadOptions
    automatic: bool

    @property
    def is_bids(self) -> bool:
        return (self.top / "dataset_description.json").is_file()

    def files(self) -> Iterator[tuple[Path, str | None]]:
        """Each recording with None, and all else with the reason for passing over it."""
        return self._within(self.top, _DEEPEST)

    def _within(self, folder: Path, depth: int) -> Iterator[tuple[Path, str | None]]:
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            yield folder, f"it cannot be opened ({error.strerror})"
            return
        recordings = set(filter(is_recording, paths))
        stems = {name for path in recordings for name in (path.stem, path.name)}
        continued = later_parts(recordings)
        # Someone may have had a result stored beside its recording.
        has_result = (folder / SUMMARY).exists() and (folder / SWEEPS).exists()
        ours = (*TAKEN, ANALYSES, REVIEWED) if has_result else ()
        for path in paths:
            if path.name.startswith("."):
                yield path, "it is hidden"
            elif (path.name in ours and path.name != RAW) or _is_ours(path):
                yield path, "veplab made it"
            elif why := self._why_unused(path):
                yield path, why
            elif continued and path.resolve() in continued:
                continue
            elif path in recordings:
                yield path, self._why_not(path)
            elif path.is_dir() and depth:
                yield from self._within(path, depth - 1)
            elif path.is_dir():
                yield path, f"it is more than {_DEEPEST} folders deep"
            elif not (path.suffix.lower() in PARTS and path.stem in stems):
                yield path, "its name does not end as a recording's does"

    def _why_unused(self, path: Path) -> str | None:
        with contextlib.suppress(InputError):  # Averaging it will say what is wrong.
            return open_run(path, self.automatic).why_unused if path.is_dir() else None
        return None

    def _why_not(self, path: Path) -> str | None:
        if not path.match(self.pattern):
            return "it does not match --only"
        name = path.relative_to(self.top).as_posix()
        if self.is_bids and not re.match(r"sub-.*_eeg\.", name):
            return "BIDS has its recordings as sub-*/.../*_eeg.*"
        if _COMPANION.fullmatch(path.name) and not self._holds_sweeps(path):
            return "it does not open as a recording with events, and its name is a companion's"
        return None

    def _holds_sweeps(self, path: Path) -> bool:
        if path == self.reading.events:
            return False
        try:
            recording = open_recording(path, replace(self.reading, events_beside=True))
        except InputError:
            return False
        # A table of events may pass for one of samples, but for few and slow ones.
        is_signal = recording.samples >= _FEWEST_SAMPLES and recording.info.rate_hz >= _SLOWEST_HZ
        return is_signal and bool(recording.events)


def _is_ours(path: Path) -> bool:
    """Whether it is an analysis's folder, or the table of a batch or an export."""
    if path.is_dir():
        findings = (page.with_suffix(".json") for page in path.glob("*.html"))
        return any(b'"analysis":' in _first_bytes(each) for each in findings)
    headers = tuple(",".join(list(each)[:3]).encode() for each in (PEAK_COLUMNS, METRIC_COLUMNS))
    return path.name in (MEASURES, METRICS, PEAKS) and _first_bytes(path).startswith(headers)


def _first_bytes(path: Path) -> bytes:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(100)
    return b""
