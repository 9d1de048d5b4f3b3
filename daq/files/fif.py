"""FIF and MNE's own objects. MNE reads a raw file in pieces."""

import glob
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.channels import kind_of, unique_names
from daq.files.epochs import Epoch, joined
from daq.files.gaps import annotated_gap
from daq.files.library import explained, unreadable
from daq.files.options import ReadOptions
from daq.files.recording import Recording
from daq.files.stored import FileChannel, Read, Stored, from_array
from daq.filters import DeclaredFilter
from daq.stream import Event, exact_sample

_ELECTRODES = ("eeg", "eog", "seeg", "ecog", "dbs")


def read(path: Path, options: ReadOptions) -> Stored:
    with explained(path, "a FIF recording") as complaints, mne.utils.catch_logging():
        if re.search(r"(?i)[-_]ave\.fif", path.name):
            return from_mne(mne.read_evokeds(path, proj=False, verbose="error"), path)
        if re.search(r"(?i)[-_]epo\.fif", path.name):
            return _from_epochs(path, mne.read_epochs(path, proj=False, verbose="error"))
        raw = mne.io.read_raw_fif(path, on_split_missing="warn", verbose="warning")
        stored = _from_raw(path, raw)
    if any("Invalid tag" in text or "Split raw" in text for text in complaints):
        rows = _readable_rows(stored)
        cut_off = f"{path.name} is cut off or lacks a part. Its first {rows:,} samples were read."
        return replace(stored, rows=rows, warnings=(cut_off,))
    return stored


def continued_in(path: Path) -> list[Path]:
    """The further files of one that MNE has split."""
    if path.name.endswith("epo.fif"):
        return list(path.parent.glob(f"{glob.escape(path.stem)}-[0-9]*.fif"))
    with suppress(InputError), explained(path, "FIF"):
        return mne.io.read_raw_fif(path, on_split_missing="ignore", verbose="error").filenames[1:]
    return []


def read_events(path: Path, recording: Recording) -> tuple[Event, ...]:
    """MNE counts their samples from the start of the acquisition, which a cropped file lacks."""
    with explained(path, "MNE's list of events"):
        rows = mne.read_events(path, verbose="error")
    events = sorted((int(at) - recording.first_sample, str(code)) for at, _, code in rows)
    if not any(0 <= sample < recording.samples for sample, _ in events):
        raise InputError(
            f"No event of {path.name} lies in {recording.path.name}. Give its own events."
        )
    return tuple(Event(*each) for each in events)


def _from_raw(path: Path, raw: Any) -> Stored:
    def read_rows(start: int, stop: int) -> NDArray[np.float64]:
        if start == stop:
            return np.empty((0, len(raw.ch_names)))
        try:  # Not `explained`, which changes the state of all threads.
            return raw.get_data(start=start, stop=stop, verbose="error").T.copy("K")
        except Exception as error:
            raise unreadable(path, "a recording", error) from error

    rate_hz = raw.info["sfreq"]
    events, gaps = [], []
    for annotation in raw.annotations:
        sample = exact_sample(float(annotation["onset"] - raw.first_time) * rate_hz)
        text, count = str(annotation["description"]), round(annotation["duration"] * rate_hz)
        if gap := annotated_gap(text, round(sample), count):
            gaps.append(gap)
        else:
            events.append(Event(sample, text, count))
    stored = _described(path, raw.info, int(raw.n_times), read_rows)
    return replace(stored, events=tuple(events), gaps=tuple(gaps), first_sample=int(raw.first_samp))


def from_mne(data: Any, path: Path | None = None) -> Stored:
    """What one of MNE's objects, or a file's list of Evoked, holds. It is left unchanged."""
    if isinstance(data, mne.io.BaseRaw):
        return _from_raw(path or Path("the Raw"), data)
    if isinstance(data, mne.BaseEpochs):
        return _from_epochs(path or Path("the Epochs"), data.copy().drop_bad(verbose="error"))
    if isinstance(data, mne.Evoked) or path:
        return _from_evokeds(path or Path("the Evoked"), data if isinstance(data, list) else [data])
    raise InputError(
        f"Give a path or an mne.io.Raw, Epochs or Evoked, not a {type(data).__name__}."
    )


def _from_epochs(path: Path, epochs: Any) -> Stored:
    names = {number: name for name, number in epochs.event_id.items()}
    pairs = zip(epochs.get_data(verbose="error"), epochs.events[:, 2], strict=True)
    cut = [Epoch(data.T, epochs.tmin, names[number]) for data, number in pairs]
    stored = joined(_described(path, epochs.info, 0, from_array(np.empty(0))), cut, False)
    return replace(stored, has_baseline=epochs.baseline is not None)


def _from_evokeds(path: Path, evokeds: Sequence[Any]) -> Stored:
    averages = [each for each in evokeds if each.kind == "average"] or evokeds
    names = unique_names([each.comment or "average" for each in averages])
    cut = [Epoch(e.data.T, e.times[0], name) for e, name in zip(averages, names, strict=True)]
    stored = joined(_described(path, averages[0].info, 0, from_array(np.empty(0))), cut, True)
    return replace(stored, has_baseline=all(each.baseline is not None for each in averages))


def _described(path: Path, info: Any, rows: int, read_rows: Read) -> Stored:
    names, types = info["ch_names"], info.get_channel_types()
    places = {name: entry["loc"][:3] for name, entry in zip(names, info["chs"], strict=True)}
    # MEG systems record each trigger line, and their sum in one more channel.
    summed = next((name for name in ("STI101", "STI 014") if name in names), None)
    channels, filters = [], _filters(info)
    for name, kind in zip(names, types, strict=True):
        if kind in _ELECTRODES or (kind in ("misc", "bio") and kind_of(name) == "eog"):
            channels.append(FileChannel(name, "V", kind, filters=filters))
        elif kind == "stim" and summed not in (None, name) and name.startswith("STI"):
            channels.append(FileChannel(name, kind="misc"))
        else:
            channels.append(FileChannel(name, declared_type="stim" if kind == "stim" else "misc"))
    return Stored(
        path,
        tuple(channels),
        float(info["sfreq"]),
        rows,
        read_rows,
        positions={
            name: (float(x), float(y), float(z))
            for (name, (x, y, z)), kind in zip(places.items(), types, strict=True)
            if kind == "eeg" and np.linalg.norm((x, y, z)) > 0
        },
        bad_channels=tuple(info["bads"]),
        comment=info["description"] or "",
    )


def _filters(info: Any) -> tuple[DeclaredFilter, ...]:
    """MNE notes an amplifier's filters and its own alike."""
    # veplab's averages, known by this note, were filtered with zero phase.
    if '"positions": "' in (info["description"] or ""):
        return ()
    return tuple(DeclaredFilter(kind, info[kind]) for kind in ("highpass", "lowpass") if info[kind])


def _readable_rows(stored: Stored) -> int:
    """MNE counts a buffer that is cut off, and fails only on reading it."""
    good, bad = 0, stored.rows + 1
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            stored.read(middle - 1, middle)
        except InputError:
            bad = middle
        else:
            good = middle
    return good
