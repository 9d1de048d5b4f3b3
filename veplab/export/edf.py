"""Raw data as EDF+."""

import glob
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.channels import unique_names
from daq.files.recording import Recording
from daq.stream import VOLTAGE_KINDS
from veplab.export.runs import Exported, PlannedExport
from veplab.ledger import IN_REVIEW
from veplab.results.run import SweepEvent
from veplab.storage import atomically, claimed, refuse_results

_PIECE = 1 << 16
_LOWEST, _HIGHEST = -32768, 32767
#: What eight characters of the header can hold, in µV or raw values.
_WIDEST = 9_999_999
_COARSE_UV = 0.25
_LONGEST_LABEL = 16


@dataclass(frozen=True)
class _File:
    path: Path
    run: Exported
    raw: Recording
    events: list[SweepEvent]
    #: Whole numbers around each channel's values, shaped (2, channels).
    ranges: NDArray[np.float64]
    record_s: int


def plan_edf(runs: Sequence[Exported], folder: Path, is_resumed: bool = False) -> PlannedExport:
    paths = [folder / f"{run.name}.edf" for run in runs]
    taken = [glob.escape(path.name) for path in paths if not is_resumed]
    refuse_results(folder, *taken, flag="--edf")
    files, warnings = [], []
    for run, path in zip(runs, paths, strict=True):
        raw = run.run.raw()
        ranges, missing = _ranges(run, raw)
        files.append(_File(path, run, raw, run.events(), ranges, _record_seconds(raw)))
        steps = np.diff(ranges, axis=0)[0, raw.info.columns(*VOLTAGE_KINDS)] / (_HIGHEST - _LOWEST)
        if steps.max(initial=0) > _COARSE_UV:
            warnings.append(
                f"EDF has 16 bits, so {path.name} has steps of up to {steps.max():.2g} µV. "
                "--bids keeps every digit."
            )
        if missing:
            warnings.append(f"{missing:,} values in {path.name} were not finite and are now 0.")

    def write() -> list[Path]:
        with claimed(folder, *taken, flag="--edf"):
            for file in (file for file in files if not file.path.exists()):
                with atomically(file.path) as scratch:
                    # Written by edfio, a full disk would give an error without a cause.
                    scratch.write_bytes(_as_edf(file).to_bytes())
        return paths

    return PlannedExport(warnings, write)


def _record_seconds(raw: Recording) -> int:
    rate = Fraction(raw.info.rate_hz).limit_denominator(64)
    if not math.isclose(rate, raw.info.rate_hz, rel_tol=1e-9):
        raise InputError(
            f"EDF needs a whole number of samples in each record, which {raw.info.rate_hz!r} Hz "
            "does not give. Export this run with --bids."
        )
    return rate.denominator


def _pieces(run: Exported, raw: Recording) -> Iterator[tuple[int, NDArray[np.float64]]]:
    scales = np.array([1e6 if kind in VOLTAGE_KINDS else 1.0 for kind in raw.info.kinds])
    scales[run.inverted(raw)] *= -1
    for start in range(0, raw.samples, _PIECE):
        yield start, raw.read(start, start + _PIECE) * scales


def _finite(piece: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.nan_to_num(piece, posinf=0, neginf=0).clip(-_WIDEST, _WIDEST - 1)


def _ranges(run: Exported, raw: Recording) -> tuple[NDArray[np.float64], int]:
    """The range of each channel, and how many values are not finite."""
    extremes, missing = [], 0
    for _, piece in _pieces(run, raw):
        missing += int(np.count_nonzero(~np.isfinite(piece)))
        extremes += [_finite(piece).min(axis=0), _finite(piece).max(axis=0)]
    low, high = np.floor(np.min(extremes, axis=0)), np.ceil(np.max(extremes, axis=0))
    return np.array([low, np.maximum(high, low + 1)]), missing


def _as_edf(file: _File) -> edfio.Edf:
    raw, (low, high) = file.raw, file.ranges
    record = round(file.record_s * raw.info.rate_hz)
    padding = -raw.samples % record
    # Trigger codes must come back as whole numbers, so they get a whole number of steps each.
    is_voltage = np.array([kind in VOLTAGE_KINDS for kind in raw.info.kinds])
    steps = np.full(len(low), _HIGHEST - _LOWEST)
    steps = np.where(is_voltage | (high - low > steps), steps, steps - steps % (high - low))
    digital = np.empty((len(low), raw.samples + padding), dtype=np.int16)
    for start, piece in _pieces(file.run, raw):
        counts = np.rint((_finite(piece) - low) / (high - low) * steps) + _LOWEST
        digital[:, start : start + len(piece)] = counts.T
    digital[:, raw.samples :] = digital[:, [raw.samples - 1]]
    signals = [
        edfio.EdfSignal.from_digital(
            digital[at],
            raw.info.rate_hz,
            label=label,
            physical_dimension="uV" if is_voltage[at] else "",
            physical_range=(int(low[at]), int(high[at])),
            digital_range=(_LOWEST, _LOWEST + int(steps[at])),
        )
        for at, label in enumerate(_labels(raw))
    ]
    result = file.run.result
    started = datetime.fromisoformat(result.started) if result.started else None
    return edfio.Edf(
        signals,
        patient=edfio.Patient(code=_ascii(result.settings.subject, 60).replace(" ", "_") or "X"),
        recording=edfio.Recording(
            startdate=started.date() if started else None,
            equipment_code="veplab-simulator" if result.simulated else "veplab",
            additional=(
                result.timing.method,
                *(["inverted"] if result.settings.average.invert else []),
            ),
        ),
        starttime=started.time().replace(microsecond=0) if started else None,
        data_record_duration=file.record_s,
        annotations=list(_annotations(file, padding)),
    )


def _ascii(text: str, length: int) -> str:
    return re.sub(r"[^ -~]", "", unicodedata.normalize("NFKD", text)).strip()[:length]


def _labels(raw: Recording) -> tuple[str, ...]:
    labels = unique_names([_ascii(name, _LONGEST_LABEL) for name in raw.info.channels])
    if max(map(len, labels)) <= _LONGEST_LABEL:
        return labels
    return unique_names([_ascii(name, _LONGEST_LABEL - 5) for name in raw.info.channels])


def _annotations(file: _File, padding: int) -> Iterator[edfio.EdfAnnotation]:
    """MNE and veplab leave out spans whose text begins with BAD."""
    raw, rate_hz = file.raw, file.raw.info.rate_hz
    for event in file.events:
        text = f"Comment/{IN_REVIEW}" if event.reason == IN_REVIEW else event.code
        yield edfio.EdfAnnotation(event.sample / rate_hz, None, text)
    for gap in raw.gaps:
        yield edfio.EdfAnnotation(
            gap.start / rate_hz, gap.count / rate_hz, f"BAD_gap: {gap.reason}"
        )
    if padding:
        yield edfio.EdfAnnotation(raw.samples / rate_hz, padding / rate_hz, "BAD_ACQ_SKIP")
