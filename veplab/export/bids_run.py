"""The files of one run in a BIDS data set."""

import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daq.files.recording import Recording
from daq.stream import VOLTAGE_KINDS, Kind
from veplab.export.brainvision import header_text, marker_text
from veplab.export.runs import Exported
from veplab.protocols import protocol_of
from veplab.results.summary import Summary
from veplab.storage import atomically, write_json, write_text
from veplab.tables import write_table

Cells = tuple[Any, ...]

_TYPES = {"eeg": "EEG", "eog": "EOG", "trigger": "TRIG", "photodiode": "MISC", "misc": "MISC"}
_SAMPLE_BYTES = 4
_INVERTED = "The leads were inverted. The header's negative resolutions put that right."
# BIDS has its own in electrodes.tsv, which needs measured positions and holds for a whole session.
_IMPEDANCE_COLUMN = {
    "impedance": {"Description": "Before the run; n/a if open or not taken.", "Units": "kOhm"}
}
_EVENT_COLUMNS = {
    "sample": {"Description": "The sample nearest to the onset, counted from 0."},
    "trial_type": {"Description": "The marker's code, or BAD_gap where samples were lost."},
    "status": {
        "Description": "Whether the sweep is in veplab's average.",
        "Levels": {"accepted": "It is.", "rejected": "It is not; see the reason."},
    },
    "reason": {"Description": "Why the sweep was rejected."},
}


def event_rows(run: Exported, raw: Recording) -> list[Cells]:
    """Each stimulus that has an onset within the data, and each gap, in order of time."""
    rate_hz = raw.info.rate_hz
    rows: list[Cells] = [(onset_s, 0, *others) for onset_s, *others in run.events()]
    rows += [
        (gap.start / rate_hz, gap.count / rate_hz, gap.start, f"BAD_gap: {gap.reason}", None, None)
        for gap in raw.gaps
    ]
    return sorted(rows, key=lambda row: row[0])


def write_run(run: Exported, raw: Recording, events: list[Cells], header: Path, task: str) -> None:
    """Write the run's files beside `header`, which comes last."""

    def beside(ending: str) -> Path:
        return header.with_name(header.name.removesuffix("eeg.vhdr") + ending)

    write_json(beside("eeg.json"), _sidecar(run.result, raw, task))
    columns: tuple[str, ...] = ("name", "type", "units", "status", "status_description")
    rows = list(_channel_rows(run.result, raw))
    if impedances := run.result.impedances:
        columns += tuple(_IMPEDANCE_COLUMN)
        rows = [(*row, impedances[row[0]].kohm if row[0] in impedances else None) for row in rows]
        write_json(beside("channels.json"), _IMPEDANCE_COLUMN)
    write_table(beside("channels.tsv"), columns, rows)
    if events:
        write_table(beside("events.tsv"), ("onset", "duration", *_EVENT_COLUMNS), events)
        write_json(beside("events.json"), _events_sidecar(run.result))
    with atomically(beside("eeg.eeg")) as scratch:
        shutil.copyfile(raw.path.with_suffix(".eeg"), scratch)
        with scratch.open("r+b") as file:  # A recorder that was killed leaves part of a sample.
            file.truncate(raw.samples * len(raw.info.channels) * _SAMPLE_BYTES)
    write_text(beside("eeg.vmrk"), marker_text(run, raw, header.stem))
    write_text(header, header_text(run, raw, header.stem))


def _kinds(result: Summary, raw: Recording) -> dict[str, Kind]:
    """BIDS has no type for a pattern ERG's channel."""
    kinds = dict(zip(raw.info.channels, raw.info.kinds, strict=True))
    return kinds | dict.fromkeys(result.perg_channels, "eog")


def _channel_rows(result: Summary, raw: Recording) -> Iterator[Cells]:
    for name, kind in _kinds(result, raw).items():
        why_bad = result.bad_channels.get(name)
        unit = "µV" if kind in VOLTAGE_KINDS else None
        yield name, _TYPES[kind], unit, "bad" if why_bad else "good", why_bad


def _sidecar(result: Summary, raw: Recording, task: str) -> dict[str, Any]:
    device, mains_hz = result.device, result.settings.filter.mains_hz
    counts = Counter(_TYPES[kind] for kind in _kinds(result, raw).values())
    filters = {
        name: {"cutoff (Hz)": device[key]}
        for name, key in (("Low-pass", "lowpass_hz"), ("Notch", "notch_hz"))
        if device.get(key)
    }
    has_breaks = any(gap.count == 0 for gap in raw.gaps)
    simulated = "Simulated data, from no person. " if result.simulated else ""
    optional = {
        "ManufacturersModelName": device.get("name"),
        "DeviceSerialNumber": device.get("serial"),
        "Polarity": result.settings.average.invert and _INVERTED,
    }
    return {
        "TaskName": task,
        "TaskDescription": f"{simulated}Visual evoked potentials.",
        "SamplingFrequency": raw.info.rate_hz,
        "EEGReference": result.reference or "n/a",
        "PowerLineFrequency": mains_hz[0]
        if len(mains_hz) == 1
        else device.get("notch_hz") or "n/a",
        "SoftwareFilters": "n/a",
        "HardwareFilters": filters or "n/a",
        "RecordingDuration": (raw.samples - 1) / raw.info.rate_hz,
        "RecordingType": "discontinuous" if has_breaks else "continuous",
        "EEGChannelCount": counts["EEG"],
        "EOGChannelCount": counts["EOG"],
        "ECGChannelCount": 0,
        "EMGChannelCount": 0,
        "MISCChannelCount": counts["MISC"],
        "TriggerChannelCount": counts["TRIG"],
        **({"Impedances": result.as_json()["impedances"]} if result.impedances else {}),
        "SoftwareVersions": f"veplab {result.veplab}",
        **{name: str(value) for name, value in optional.items() if value},
    }


def _events_sidecar(result: Summary) -> dict[str, Any]:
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
