"""Which reader a file needs."""

import importlib
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from daq.errors import InputError
from daq.files.binary import companion
from daq.files.exam import Exam
from daq.files.options import ReadOptions
from daq.files.stored import Stored
from daq.files.text import file_size

_FOLDERS = (".mff", ".mefd", ".ds")
#: By the module that reads them.
_ENDINGS = {
    "brainvision": (".vhdr",),
    "edf": (".edf", ".bdf"),
    "fif": (".fif", ".fif.gz"),
    "eeglab": (".set",),
    "matlab": (".mat",),
    "xdf": (".xdf", ".xdfz", ".xdf.gz"),
    "delimited": (".csv", ".tsv", ".txt", ".xlsx", ".esp6"),
    "elvisml": (".elvisml",),
    "wav": (".wav",),
}
_THROUGH_MNE = (
    *(".cnt", ".raw", ".gdf", ".lay", ".data", ".nedf", ".nxe", ".ahdr", ".avr", ".mul"),
    *(".ns2", ".ns3", ".ns4", ".ns5", ".ns6", ".sqd", ".con", ".cdt", ".dap", *_FOLDERS),
)
#: How files begin whose ending says nothing.
_FIRST_BYTES = {
    "edf": rb"0 {7}|\xffBIOSEMI",
    "xdf": rb"XDF:",
    "brainvision": rb"Brain Vision Data Exchange Header",
    "delimited": rb"%OpenBCI|\W*Contents Table",
    "elvisml": rb"(?s).*<(\w+:)?ElVis\b",
}
#: Makers whose endings others use too, and how their files begin.
_SIGNED = {
    ".eeg": ("Nihon Kohden", (b"EEG-", b"QI-", b"DAE-")),
    ".dat": ("BCI2000", (b"BCI2000V", b"HeaderLen")),
}
#: The endings of a recording's further files, and of the one to open in their place.
PARTS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".lay", ".dap"),
    ".fdt": (".set",),
    ".head": (".data",),
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo", ".rs3"), (".cdt", ".dap")),
}


def read_stored(path: Path, options: ReadOptions) -> Stored:
    try:
        path = _main_file(path)
        reader = _reader(path)
        stored: Stored = importlib.import_module(f"daq.files.{reader}").read(path, options)
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check the path."
        ) from error
    if options.steps and not stored.exam:
        raise InputError(f"{path.name} is no clinical export, and has no steps. Leave out --step.")
    for_tables = (options.layout, options.start_ms, options.transpose)
    if reader in ("delimited", "matlab", "elvisml") or for_tables == (None, None, None):
        return stored
    unused = f"{path.name} is no table, so --layout, --start and --transpose were not used."
    return replace(stored, warnings=(*stored.warnings, unused))


def exam_in(path: Path, options: ReadOptions) -> Exam | None:
    """If the file is a clinical export. Any other is told at a glance."""
    reader = _reader(_main_file(path))
    if reader == "delimited":
        from daq.files.delimited import is_clinical

        reader = "clinical" if is_clinical(path, options) else reader
    return read_stored(path, options).exam if reader in ("clinical", "elvisml") else None


def is_recording(path: Path) -> bool:
    """Whether this is the name to give for one. The files that go with it are not."""
    name = path.name.lower()
    if path.is_dir():
        return name.endswith(_FOLDERS) or (path / "raw.vhdr").is_file()
    if name.endswith(tuple(_SIGNED)):
        return path.is_file() and _main_file(path) == path
    return any(map(name.endswith, (*_ENDINGS.values(), _THROUGH_MNE)))


def later_parts(paths: Iterable[Path]) -> set[Path]:
    """The files that those among `paths` which are split FIF files go on in."""
    fifs = [path for path in paths if path.name.lower().endswith(_ENDINGS["fif"])]
    if not any(re.search(r"-\d+(_[a-z]+)?\.fif", path.name) for path in fifs):
        return set()
    from daq.files.fif import continued_in

    return {part.resolve() for path in fifs for part in continued_in(path)}


def _main_file(path: Path) -> Path:
    if (path / "raw.vhdr").is_file():
        return path / "raw.vhdr"
    for ending in PARTS.get(path.suffix.lower(), ()) if path.is_file() else ():
        if header := companion(path, path.stem if path.stem.endswith(ending) else "", ending):
            return header
    return path


def _reader(path: Path) -> str:
    name, ending = path.name.lower(), path.suffix.lower()
    if path.is_dir() and ending in _FOLDERS:
        return "through_mne"
    if path.is_dir():
        raise InputError(
            f"{path} is a folder that holds no run. Give one of its files, or average them all "
            "with 'veplab batch'."
        )
    if file_size(path) == 0:
        raise InputError(f"{path.name} is empty. Check that it was saved or copied whole.")
    with path.open("rb") as file:
        head = file.read(256)
    by_name = (reader for reader, endings in _ENDINGS.items() if name.endswith(endings))
    by_content = (reader for reader, start in _FIRST_BYTES.items() if re.match(start, head))
    if reader := next(by_name, None) or next(by_content, None):
        return reader
    maker, starts = _SIGNED.get(ending, ("", ()))
    if ending in _THROUGH_MNE or head.startswith(starts):
        return "through_mne"
    if headers := PARTS.get(ending):
        unlike = f"does not begin as {maker}'s files do, and " if maker else ""
        raise InputError(
            f"{path.name} {unlike}has no {' or '.join(headers)} file beside it. Keep a "
            "recording's files together."
        )
    known = " ".join(ending for endings in _ENDINGS.values() for ending in endings)
    raise InputError(f"{path.name} is in no format that veplab reads. Save it as one of: {known}")
