"""Which reader a file needs."""

import importlib
from dataclasses import replace
from pathlib import Path

from daq.errors import InputError
from daq.files.binary import companion
from daq.files.options import ReadOptions
from daq.files.stored import Stored
from daq.files.text import file_size

_BY_ENDING = {
    ".vhdr": "brainvision",
    ".edf": "edf",
    ".bdf": "edf",
    ".fif": "fif",
    ".fif.gz": "fif",
    ".set": "eeglab",
    ".mat": "matlab",
    ".xdf": "xdf",
    ".xdfz": "xdf",
    ".xdf.gz": "xdf",
    ".csv": "delimited",
    ".tsv": "delimited",
    ".txt": "delimited",
    ".wav": "wav",
}
_FOLDERS = (".mff", ".mefd", ".ds")
_THROUGH_MNE = (
    *(".cnt", ".raw", ".gdf", ".lay", ".data", ".nedf", ".nxe", ".ns3", ".ahdr"),
    *(".sqd", ".con", ".cdt", ".dap", ".dpa", *_FOLDERS),
)
_BY_FIRST_BYTES = {
    b"0       ": "edf",
    b"\xffBIOSEMI": "edf",
    b"XDF:": "xdf",
    b"Brain Vision Data Exchange Header": "brainvision",
    b"%OpenBCI": "delimited",
}
#: How the files of Nihon Kohden and BCI2000 begin, whose endings others use too.
_SIGNED = {".eeg": (b"EEG-", b"QI-", b"DAE-"), ".dat": (b"BCI2000V", b"HeaderLen")}
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".dat": (".vhdr", ".lay", ".dap"),
    ".fdt": (".set",),
    ".head": (".data",),
}


def read_stored(path: Path, options: ReadOptions) -> Stored:
    path = _main_file(path)
    if path.is_dir() and path.suffix.lower() not in _FOLDERS:
        raise InputError(
            f"{path} is a folder that holds no run. Give one of its files, or average them all "
            "with 'veplab batch'."
        )
    if not path.is_dir() and file_size(path) == 0:
        raise InputError(f"{path.name} is empty. Check that it was saved or copied whole.")
    try:
        reader = _reader(path)
        stored: Stored = importlib.import_module(f"daq.files.{reader}").read(path, options)
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check the file."
        ) from error
    for_tables = (options.layout, options.start_ms, options.transpose)
    if reader in ("delimited", "matlab") or for_tables == (None, None, None):
        return stored
    unused = f"{path.name} is no table, so --layout, --start and --transpose were not used."
    return replace(stored, warnings=(*stored.warnings, unused))


def _main_file(path: Path) -> Path:
    try:
        if (path / "raw.vhdr").is_file():
            return path / "raw.vhdr"
        for ending in _HEADERS.get(path.suffix.lower(), ()) if path.is_file() else ():
            if header := companion(path, "", ending):
                return header
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return path


def is_recording(path: Path) -> bool:
    """Whether this is the name to give for one. The files that go with it are not."""
    if path.is_dir():
        return path.suffix.lower() in _FOLDERS or (path / "raw.vhdr").is_file()
    name = path.name.lower()
    if name.endswith(tuple(_SIGNED)):
        return path.is_file() and _main_file(path) == path
    return name.endswith((*_BY_ENDING, *_THROUGH_MNE)) and not name.endswith(".dpa")


def _reader(path: Path) -> str:
    for ending, reader in (*_BY_ENDING.items(), *((each, "through_mne") for each in _FOLDERS)):
        if path.name.lower().endswith(ending):
            return reader
    with path.open("rb") as file:
        head, ending = file.read(64), path.suffix.lower()
    for start, reader in _BY_FIRST_BYTES.items():
        if head.startswith(start):
            return reader
    if ending in _THROUGH_MNE or head.startswith(_SIGNED.get(ending, ())):
        return "through_mne"
    if headers := _HEADERS.get(ending):
        maker = {".eeg": "Nihon Kohden's", ".dat": "BCI2000's"}.get(ending)
        unlike = f"does not begin as {maker} files do, and " if maker else ""
        raise InputError(
            f"{path.name} {unlike}has no {' or '.join(headers)} file beside it. Keep a "
            "recording's files together."
        )
    raise InputError(
        f"{path.name} is in no format that veplab reads. Save it as one of: {' '.join(_BY_ENDING)}"
    )
