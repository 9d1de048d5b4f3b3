"""The makers' formats that MNE reads, with what its readers leave out or cannot find."""

import importlib.util
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np

from daq.errors import InputError
from daq.files.fif import from_mne
from daq.files.library import explained
from daq.files.limits import check_loaded_size
from daq.files.options import ReadOptions
from daq.files.stored import Stored
from daq.files.text import decoded, file_size, read_text
from daq.files.units import volts_per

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
    ".mefd": ("MEF", "mef", ()),
    ".ahdr": ("BrainVision", "brainvision", ()),
    ".dat": ("BCI2000", "bci2k", ()),
    ".ds": ("CTF", "ctf", ()),
    **dict.fromkeys((".ns2", ".ns3", ".ns4", ".ns5", ".ns6"), ("Blackrock", "nsx", ())),
    **dict.fromkeys((".avr", ".mul"), ("BESA", "besa", ())),
    **dict.fromkeys((".sqd", ".con"), ("KIT", "kit", ())),
    **dict.fromkeys((".cdt", ".dap"), ("Curry", "curry", ("curryreader",))),
}


def read(path: Path, options: ReadOptions) -> Stored:
    name, reader, packages = _FORMATS[path.suffix.lower()]
    if reader == "cnt" and np.fromfile(path, "S4", 1).tobytes() in (b"RIFF", b"RF64"):
        name, reader, packages = "ANT", "ant", ("antio",)
    if not all(map(importlib.util.find_spec, packages)):
        raise InputError(
            f"{path.name} is in the format {name}, which needs {' and '.join(packages)}. Install "
            'the extra with pip install "veplab[formats]".'
        )
    what = f"a recording in the format {name}"
    with explained(path, what) as complaints, mne.use_log_level("warning"):
        stored = from_mne(_opened(path, reader), path)
    return replace(
        stored,
        # EGI and Curry give each event both as an annotation and on a channel.
        scan_triggers=stored.scan_triggers and not (reader in ("egi", "curry") and stored.events),
        # Neuroscan's are places on a screen, and MNE leaves Curry's with the nose at the back.
        positions={} if reader in ("cnt", "curry") else stored.positions,
        warnings=tuple(dict.fromkeys(f"MNE says: {each}" for each in complaints)),
    )


def _opened(path: Path, reader: str) -> Any:
    match reader:
        case "besa":
            return mne.read_evoked_besa(path)
        case "egi" if any(b"#seg" in each.read_bytes() for each in path.glob("categories.xml")):
            return mne.read_evokeds_mff(path)
        case "nicolet":
            return mne.io.read_raw_nicolet(path, ch_type="eeg")
        case "nedf":  # MNE can read it in pieces only from every fifth sample.
            check_loaded_size(path, 3 * file_size(path))
            return mne.io.read_raw_nedf(path, preload=True)
        case "cnt":
            return _neuroscan(path)
        case "curry":
            return _curry(path)
        case "bci2k":
            return _bci2000(path)
    return getattr(mne.io, f"read_raw_{reader}")(path)


def _neuroscan(path: Path) -> Any:
    """The header need not tell whether samples have 16 bits or 32."""
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        channels = int(np.fromfile(path, "<u2", 1, offset=370)[0])
    # The upper half of a 32-bit sample hardly changes, whereas a second channel would.
    halves = np.fromfile(path, "<i2", 1000 * channels, offset=900 + 75 * channels)
    lower, upper = np.abs(np.diff(halves.reshape(-1, channels, 2) * 1.0, axis=0)).mean(axis=(0, 1))
    width = "int32" if upper < lower / 20 else "int16"
    return mne.io.read_raw_cnt(path, data_format=width, recompute_n_samples=True)


def _curry(path: Path) -> Any:
    """MNE begins every epoch at its stimulus, and keeps those that were rejected."""
    opened = mne.io.read_raw_curry(path)
    if isinstance(opened, mne.io.BaseRaw):
        return opened
    headers = (path.with_suffix(ending) for ending in (".cdt.dpa", ".cdt.dpo", ".dap"))
    header = read_text(next(filter(Path.exists, headers))).content
    offset = re.search(r"(?i)Trigger_?Offset_?Usec\s*=\s*(\S+)", header)
    epochs = opened.load_data().shift_time(float(offset[1]) / 1e6 if offset else 0, relative=False)
    is_accepted = epochs.metadata["accept"].to_numpy() != 0
    return epochs[is_accepted] if is_accepted.any() else epochs


def _bci2000(path: Path) -> Any:
    """MNE gives the converter's counts as volts, and does not name the channels."""
    check_loaded_size(path, 4 * file_size(path))
    raw = mne.io.read_raw_bci2k(path, preload=True)
    with path.open("rb") as file:
        length = int(re.findall(rb"HeaderLen=\s*(\d+)", file.readline())[0])
        header = decoded(file.read(length - file.tell())).content
    eeg = raw.ch_names[: len(mne.pick_types(raw.info, eeg=True))]

    def listed(name: str) -> list[str]:
        found = re.search(rf"\s{name}=\s*(?:(\d+)|\{{(.*?)\}})(.*)", header)
        count = int(found[1] or len(found[2].split())) if found else 0
        return found[3].split()[: min(count, len(eeg))] if found else []

    gains = [re.split(r"(?<=\d)(?=[mnu]*V)", each) for each in listed("SourceChGain")]
    if len(gains) != len(eeg):
        raise ValueError("it has no SourceChGain for each channel")
    units = (unit[0].replace("mu", "u") if unit else "uV" for _, *unit in gains)
    volts = [float(gain[0]) * (volts_per(u) or 0) for gain, u in zip(gains, units, strict=True)]
    offsets = np.array(listed("SourceChOffset") or ["0"], float)
    raw.apply_function(lambda counts: ((counts.T - offsets) * volts).T, eeg, channel_wise=False)
    names = dict(zip(eeg, map(unquote, listed("ChannelNames")), strict=False))
    return raw.rename_channels(names, allow_duplicates=True)
