"""One run's files for a BIDS data set: mne-bids writes them, and veplab adds what it knows."""

import os
import warnings
from pathlib import Path
from typing import Any

import mne
from mne_bids import BIDSPath, update_sidecar_json, write_raw_bids

from daq.files.recording import Recording
from veplab.export.brainvision import header_text, marker_text
from veplab.export.runs import Exported
from veplab.protocols import protocol_of
from veplab.results.summary import Summary
from veplab.storage import write_json, write_text
from veplab.tables import read_rows, write_rows, write_table

_MNE_TYPES = {"eeg": "eeg", "eog": "eog", "trigger": "stim", "photodiode": "misc", "misc": "misc"}
_SAMPLE_BYTES = 4
_INVERTED = "The leads were inverted. The header's negative resolutions put that right."
# BIDS has its own in electrodes.tsv, which needs measured positions and holds for a whole session.
_IMPEDANCE = {"Description": "Before the run; n/a if open or not taken.", "Units": "kOhm"}
_EVENT_COLUMNS = {
    "sample": {"Description": "The sample nearest to the onset, counted from 0."},
    "trial_type": {"Description": "The marker's code, or BAD_gap where samples were lost."},
    "status": {"Description": "accepted if the sweep is in veplab's average, or else rejected."},
    "reason": {"Description": "Why the sweep was rejected."},
}


def write_run(run: Exported, raw: Recording, path: BIDSPath) -> None:
    """Into a root of its own. `path` is the header's."""

    def beside(ending: str) -> Path:
        return Path(str(path.fpath).removesuffix("eeg.vhdr") + ending)

    result = run.result
    # BIDS has no type for a pattern ERG's channel.
    kinds = dict(zip(raw.info.channels, raw.info.kinds, strict=True))
    kinds |= dict.fromkeys(result.perg_channels, "eog")
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        as_read = {"marker_fname": False, "ch_names": list(kinds)}
        source = mne.io.read_raw_brainvision(raw.path, overrides=as_read)
        source.set_channel_types({name: _MNE_TYPES[kind] for name, kind in kinds.items()})
        source.info["bads"] = list(result.bad_channels)
        write_raw_bids(source, path, readme=False)
        update_sidecar_json(path.copy().update(extension=".json"), _about(result, raw))
    # A recorder that was killed leaves part of a sample.
    os.truncate(beside("eeg.eeg"), raw.samples * len(kinds) * _SAMPLE_BYTES)
    write_text(beside("eeg.vmrk"), marker_text(run, raw, path.fpath.stem))
    write_text(path.fpath, header_text(run, raw, path.fpath.stem))
    channels: list[dict[str, Any]] = read_rows(beside("channels.tsv"))
    for row, name in zip(channels, kinds, strict=True):
        row |= {"name": name, "status_description": result.bad_channels.get(name)}
        row["high_cutoff"] = result.device.get("lowpass_hz") or None
        if impedances := result.impedances:
            row["impedance"] = impedances[name].kohm if name in impedances else None
    write_rows(beside("channels.tsv"), channels[0], channels, "\t")
    if result.impedances:
        write_json(beside("channels.json"), {"impedance": _IMPEDANCE})
    if events := _events(run, raw):
        write_table(beside("events.tsv"), ("onset", "duration", *_EVENT_COLUMNS), events)
        write_json(beside("events.json"), _about_events(result))


def _about(result: Summary, raw: Recording) -> dict[str, Any]:
    device, mains_hz = result.device, result.settings.filter.mains_hz
    edges = {"Low-pass": device.get("lowpass_hz"), "Notch": device.get("notch_hz")}
    simulated = "Simulated data, from no person. " if result.simulated else ""
    known = {
        "TaskDescription": f"{simulated}Visual evoked potentials.",
        "Manufacturer": "n/a",  # mne-bids goes by the file's ending.
        "ManufacturersModelName": device.get("name"),
        "DeviceSerialNumber": device.get("serial") and str(device["serial"]),
        "SoftwareVersions": f"veplab {result.veplab}",
        "EEGReference": result.reference,
        "PowerLineFrequency": mains_hz[0] if len(mains_hz) == 1 else edges["Notch"],
        "HardwareFilters": {name: {"cutoff (Hz)": hz} for name, hz in edges.items() if hz} or "n/a",
        "RecordingType": any(gap.count == 0 for gap in raw.gaps) and "discontinuous",
        "Impedances": result.as_json()["impedances"],
        "Polarity": result.settings.average.invert and _INVERTED,
    }
    return {name: value for name, value in known.items() if value}


def _events(run: Exported, raw: Recording) -> list[tuple[Any, ...]]:
    """The stimuli and the gaps. mne-bids would round their onsets to whole samples."""
    hz = raw.info.rate_hz
    stimuli = [(onset_s, 0, *others) for onset_s, *others in run.events()]
    gaps = [
        (gap.start / hz, gap.count / hz, gap.start, f"BAD_gap: {gap.reason}", None, None)
        for gap in raw.gaps
    ]
    return sorted([*stimuli, *gaps], key=lambda row: row[0])


def _about_events(result: Summary) -> dict[str, Any]:
    onset = f"When the stimulus shows in the data. {result.timing.statement}"
    sidecar: dict[str, Any] = {"onset": {"Description": onset, "Units": "s"}, **_EVENT_COLUMNS}
    if result.own_stimulus:
        rate = {"rate_hz": protocol_of(result.settings).rate_hz}
        sidecar["StimulusPresentation"] = {
            "SoftwareName": "veplab",
            "SoftwareVersion": result.veplab,
            "Stimulus": result.settings.stimulus.model_dump() | rate,
            "Screen": result.settings.screen.model_dump(mode="json"),
        }
    return sidecar
