"""The makers' formats that MNE reads."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import mne

from daq.errors import InputError
from daq.files.fif import explained, from_raw
from daq.files.options import ReadOptions
from daq.files.stored import Stored

#: By ending: the format's name, MNE's reader, and the packages that it needs.
_FORMATS = {
    ".cnt": ("Neuroscan", "cnt", ()),
    ".mff": ("EGI MFF", "egi", ("mffpy", "defusedxml")),
    ".raw": ("EGI simple binary", "egi", ()),
    ".gdf": ("GDF", "gdf", ()),
    ".eeg": ("Nihon Kohden", "nihon", ()),
    ".lay": ("Persyst", "persyst", ()),
    ".data": ("Nicolet", "nicolet", ()),
    ".nedf": ("Neuroelectrics", "nedf", ("defusedxml",)),
    ".nxe": ("eXimia", "eximia", ()),
    ".ns3": ("Blackrock", "nsx", ()),
    ".mefd": ("MEF", "mef", ()),
    ".ahdr": ("BrainVision", "brainvision", ()),
    ".dat": ("BCI2000", "bci2k", ()),
    ".ds": ("CTF", "ctf", ()),
    **dict.fromkeys((".sqd", ".con"), ("KIT", "kit", ())),
    **dict.fromkeys((".cdt", ".dap", ".dpa"), ("Curry", "curry", ("curryreader",))),
}


def read(path: Path, options: ReadOptions) -> Stored:
    ending = path.suffix.lower()
    name, reader, packages = _FORMATS[ending]
    if ending == ".cnt":
        with path.open("rb") as file:
            if file.read(4) in (b"RIFF", b"RF64"):
                name, reader, packages = "ANT", "ant", ("antio",)
    if not all(map(importlib.util.find_spec, packages)):
        raise InputError(
            f"{path.name} is in the format {name}, which needs {' and '.join(packages)}. Install "
            'the extra with pip install "veplab[formats]".'
        )
    more = {"ch_type": "eeg"} if reader == "nicolet" else {}
    with explained(path, f"a recording in the format {name}") as complaints:
        stored = from_raw(
            path, getattr(mne.io, f"read_raw_{reader}")(path, **more, verbose="warning")
        )
    # EGI's events come both as annotations and as a channel for each.
    stored = replace(stored, scan_triggers=not (reader == "egi" and stored.events))
    return replace(
        stored, warnings=tuple(dict.fromkeys(f"MNE says: {each}" for each in complaints))
    )
