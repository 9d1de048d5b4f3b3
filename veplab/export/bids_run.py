"""The files of one run in a BIDS data set."""

import csv
import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.files.recording import Recording
from daq.stream import VOLTAGE_KINDS, Kind
from veplab.export.brainvision import exported_text
from veplab.export.runs import StoredRun
from veplab.results.names import SWEEPS
from veplab.results.summary import Summary
from veplab.storage import atomically, write_json, write_text
from veplab.tables import write_table

Cells = tuple[Any, ...]

_TYPES = {"eeg": "EEG", "eog": "EOG", "trigger": "TRIG", "photodiode": "MISC", "misc": "MISC"}
_SAMPLE_BYTES = 4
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


def event_rows(run: StoredRun, raw: Recording) -> list[Cells]:
    """Each stimulus that has an onset within the data, and each gap, in order of time."""
    rate_hz, path = raw.info.rate_hz, run.files / SWEEPS
    try:
        with path.open(encoding="utf-8", newline="") as file:
            rows: list[Cells] = [
                (
                    float(row["onset_s"]),
                    0,
                    int(row["sample"]),
                    run.code(row["code"]),
                    row["status"],
                    row["reason"],
                )
                for row in csv.DictReader(file, delimiter="\t")
                if "n/a" not in (row["marker"], row["sample"])
                and 0 <= int(row["sample"]) < raw.samples
            ]
    except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
        raise InputError(
            f"{path} is missing or was changed. Restore it, or average the run again."
        ) from error
    rows += [
        (gap.start / rate_hz, gap.count / rate_hz, gap.start, f"BAD_gap: {gap.reason}", None, None)
        for gap in raw.gaps
    ]
    return sorted(rows, key=lambda row: row[0])


def write_run(run: StoredRun, raw: Recording, events: list[Cells], header: Path, task: str) -> None:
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
    write_text(beside("eeg.vmrk"), exported_text(run, raw.path.with_suffix(".vmrk"), header.stem))
    write_text(header, exported_text(run, raw.path, header.stem))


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
    simulated = "Simulated data, from no person. " * result.simulated
    optional = {
        "ManufacturersModelName": device.get("name"),
        "DeviceSerialNumber": device.get("serial"),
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
        flicker = {"rate_hz": hz} if (hz := result.settings.steady.frequency_hz) else {}
        sidecar["StimulusPresentation"] = {
            "SoftwareName": "veplab",
            "SoftwareVersion": result.veplab,
            "Stimulus": result.settings.stimulus.model_dump() | flicker,
            "Screen": result.settings.screen.model_dump(mode="json"),
        }
    return sidecar
