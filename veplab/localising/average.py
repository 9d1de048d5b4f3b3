"""An average, ready for analysis: good channels with positions, and the reference among them."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from analysis.coverage import Coverage, measure_coverage
from analysis.electrodes import Electrodes, listed, locate, names_confirm_axes
from analysis.sites import Point, bare_label, shared_reference, site_name
from daq.errors import InputError
from daq.files.positions import PositionFile, read_positions
from veplab.flags import SIMULATED, Flag
from veplab.report.findings import Findings
from veplab.results.names import fif_channel

Window = tuple[float, float]

FEWEST_ELECTRODES = 4
_MOST_ELECTRODES = 1024
# No EEG swings this far on most channels, and any in microvolts taken for volts does.
_WIDEST_SWING = 0.1


@dataclass(frozen=True)
class Average:
    electrodes: Electrodes
    #: (electrodes, times), in volts, referenced as recorded. The reference's own row is zero.
    data: NDArray[np.float64]
    #: In seconds.
    times: NDArray[np.float64]
    #: The run folder or file that it came from.
    path: Path | None = None
    #: The folder that holds the run's result, if it is a run's.
    files: Path | None = None
    condition: str = ""
    nave: int = 1
    #: (electrodes,) noise left in the average, in volts RMS, where the sweeps have told it.
    standard_error: NDArray[np.float64] | None = None
    #: (electrodes, patterns) fields that MNE's projections have taken out of the data, if any.
    removed: NDArray[np.float64] | None = None
    reference: str | None = None
    #: The time of the main peak, where it was measured.
    peak_s: float | None = None
    #: Where the main peak is sought in its protocol, in seconds.
    peak_window_s: Window = (0, np.inf)
    #: Its sweeps showed a response.
    has_response: bool = False
    #: Why it has no source to find, if its sweeps showed none and nobody has placed a peak.
    no_source: str | None = None
    simulated: bool = False
    #: True for a stretch of a recording, whose times count from the recording's start.
    continuous: bool = False
    #: An analysis of it prints these.
    notes: tuple[Flag, ...] = ()
    #: Those of its run, which go into an analysis's JSON.
    flags: tuple[Flag, ...] = ()

    @functools.cached_property
    def coverage(self) -> Coverage:
        return measure_coverage(self.electrodes.directions)

    def span(self, window_ms: Window | None) -> slice:
        """The samples within a window; all of them for None."""
        if window_ms is None:
            return slice(0, len(self.times))
        start, stop = window_ms
        inside = np.flatnonzero(
            (self.times * 1e3 >= start - 1e-3) & (self.times * 1e3 <= stop + 1e-3)
        )
        if not (start <= stop and inside.size):
            raise InputError(
                f"The window from {start:g} to {stop:g} ms holds no samples. {self._extent()} "
                "Give --window a start and a later end within that."
            )
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def instant(
        self,
        time_ms: float | None = None,
        window_ms: Window | None = None,
        whitened: NDArray[np.float64] | None = None,
    ) -> int:
        """The sample at `time_ms`, else at the main peak, else of greatest global field power.

        That is sought where the main peak may lie, and in the `whitened` data if they are given.
        """
        span = self.span(window_ms)
        times = self.times[span]
        slack = (self.times[1] - self.times[0]) / 2 if len(self.times) > 1 else 5e-4
        wanted = self.peak_s if time_ms is None else time_ms / 1e3
        if wanted is not None and times[0] - slack <= wanted <= times[-1] + slack:
            return span.start + int(np.abs(times - wanted).argmin())
        if time_ms is not None:
            raise InputError(
                f"{time_ms:g} ms lies outside the samples analysed, {times[0] * 1e3:g} to "
                f"{times[-1] * 1e3:g} ms. Choose a --time within them."
            )
        power = (self.data if whitened is None else whitened)[:, span].std(axis=0)
        is_expected = (times >= self.peak_window_s[0]) & (times <= self.peak_window_s[1])
        if window_ms is None and times[-1] > 0 and is_expected.any():
            power[~is_expected] = -1
        return span.start + int(power.argmax())

    def _extent(self) -> str:
        return f"The data run from {self.times[0] * 1e3:g} to {self.times[-1] * 1e3:g} ms."


def about(average: Average, findings: Findings) -> Findings:
    """Add what every result says of its data: origin, electrodes, coverage and warnings."""
    electrodes, coverage = average.electrodes, average.coverage
    notes = list(dict.fromkeys([*findings.flags, *average.notes]))
    flags = list(dict.fromkeys([*average.flags, *notes]))
    facts: dict[str, Any] = {
        "source": None if average.path is None else str(average.path),
        "condition": average.condition,
        "channels": list(electrodes.names),
        "reference": average.reference,
        "placed_by_name": list(electrodes.by_name),
        "unplaced": list(electrodes.unplaced),
        "sphere": {
            "centre_mm": (electrodes.sphere.centre * 1e3).round(2).tolist(),
            "radius_mm": round(electrodes.sphere.radius * 1e3, 2),
        },
        "coverage": {**asdict(coverage), "statement": coverage.statement},
        "warnings": [flag.text for flag in notes],
        "flags": [asdict(flag) for flag in flags],
    }
    text = [*findings.text, coverage.statement, *facts["warnings"]]
    return replace(
        findings,
        values={**facts, **findings.values},
        text=list(dict.fromkeys(text)),
        simulated=findings.simulated or average.simulated,
        condition=average.condition,
        flags=flags,
    )


def from_evoked(
    evoked: mne.Evoked,
    positions: Path | None = None,
    reference: str | None = None,
    standard_error: mne.Evoked | None = None,
) -> Average:
    """The EEG channels of an Evoked. `reference` names the electrode they were measured against."""
    facts = _json_object(evoked.info["description"] or "")
    names, data, left_out = _usable_channels(evoked)
    notes = [Flag("bad-channel", text) for text in left_out]
    given: Mapping[str, Point] = {c["ch_name"]: tuple(c["loc"][:3]) for c in evoked.info["chs"]}
    given = {} if facts.get("positions") == "names" else {name: given[name] for name in names}
    if positions is not None:
        file = read_positions(positions)
        given = {_as_in(name, names): at for name, at in file.positions.items()}
        notes += [Flag("positions", text) for text in file.warnings]
    stated = facts.get("reference")
    named = reference or (stated if isinstance(stated, str) else None) or shared_reference(names)
    rows = dict(zip(names, data, strict=True))
    if len(data) > 1 and not np.ptp(data, axis=0).any():
        raise InputError("All channels are flat or alike. Give an average that holds a signal.")
    if named and _lacks_reference(named, evoked.ch_names, data):
        rows[named] = np.zeros(len(evoked.times))
    if dead := _dead(rows, named):
        notes.append(Flag("bad-channel", f"Left out for being zero throughout: {listed(dead)}."))
        rows = {name: row for name, row in rows.items() if name not in dead}
    electrodes = locate(list(rows), given)
    if reference and reference in electrodes.unplaced:
        raise InputError(
            f"The reference '{reference}' has no position of its own. Give --reference a "
            "standard name, such as Fz, or one from the file of --positions."
        )
    if positions is not None:
        if electrodes.by_name == electrodes.names:
            raise InputError(
                f"{positions} names none of the channels. It has {listed(list(given), 6)}; the "
                f"data have {listed(names, 6)}. Give --positions the file of this montage."
            )
        check_axes(file, positions)
    _check_count(electrodes)
    values = np.array([rows[name] for name in electrodes.names])
    if np.median(np.abs(values - np.median(values, axis=0)).max(axis=1)) > _WIDEST_SWING:
        raise InputError(
            "The voltages are far too large for EEG: microvolts were probably stored as volts. "
            "Multiply the data by 1e-6, and save them again."
        )
    return Average(
        electrodes=electrodes,
        data=values,
        times=np.array(evoked.times),
        condition=evoked.comment or "",
        nave=int(evoked.nave),
        standard_error=_noise(standard_error, electrodes.names),
        removed=_removed(evoked, electrodes.names),
        reference=named,
        simulated=facts.get("simulated") is True,
        notes=(*notes, *(Flag("positions", text) for text in electrodes.notes)),
        flags=(SIMULATED,) if facts.get("simulated") is True else (),
    )


def check_axes(file: PositionFile, path: Path) -> None:
    """Refuse positions that could be turned or mirrored without anything showing it."""
    if not (file.is_oriented or names_confirm_axes(file.positions)):
        raise InputError(
            f"No landmarks or standard names confirm the axes of {path}, so every place could be "
            "turned or mirrored. Add rows for Nasion, LPA and RPA. Or state the axes in a file "
            f'{path.stem}_coordsystem.json beside it: {{"EEGCoordinateSystem": "CapTrak"}} if x '
            'runs to the right and y to the nose, or "CTF" if x runs to the nose and y to the left.'
        )


def _dead(rows: Mapping[str, NDArray[np.float64]], reference: str | None) -> list[str]:
    """Only one channel can be zero for being the reference."""
    zero = [name for name, row in rows.items() if not row.any()]
    return [name for name in zero if _site(name) != _site(reference or "")] if zero[1:] else []


def _site(name: str) -> str:
    return site_name(name) or bare_label(name)


def _as_in(name: str, channels: Sequence[str]) -> str:
    """A run's FIF file has its channel names escaped to ASCII."""
    escaped = fif_channel(name)
    return escaped if escaped in channels else name


def _usable_channels(evoked: mne.Evoked) -> tuple[list[str], NDArray[np.float64], list[str]]:
    kinds = dict(zip(evoked.ch_names, evoked.get_channel_types(), strict=True))
    rows = dict(zip(evoked.ch_names, evoked.data, strict=True))
    eeg = [name for name, kind in kinds.items() if kind == "eeg"]
    if not 0 < len(eeg) <= _MOST_ELECTRODES:
        raise InputError(
            f"The data have {len(eeg)} EEG channels. Give an average with "
            f"{FEWEST_ELECTRODES} to {_MOST_ELECTRODES} of them."
        )
    reasons = {
        "as marked bad": [name for name in eeg if name in evoked.info["bads"]],
        "for missing values": [name for name in eeg if not np.isfinite(rows[name]).all()],
        "as eye channels": [name for name, kind in kinds.items() if kind == "eog"],
    }
    names = [name for name in eeg if not any(name in some for some in reasons.values())]
    notes = [f"Left out {why}: {listed(some)}." for why, some in reasons.items() if some]
    if not names:
        raise InputError(f"No EEG channel can be used. {' '.join(notes)} Give another average.")
    return names, np.array([rows[name] for name in names], dtype=float), notes


def _lacks_reference(reference: str, channels: Sequence[str], data: NDArray[np.float64]) -> bool:
    # Data that sum to zero have been re-referenced: the old reference is no longer zero there.
    averaged = np.abs(data.mean(axis=0)).max() <= 1e-5 * np.abs(data).max()
    return not averaged and _site(reference) not in {"average", *map(_site, channels)}


def _check_count(electrodes: Electrodes) -> None:
    if len(electrodes.names) < FEWEST_ELECTRODES:
        lost = (
            f" No position for: {listed(electrodes.unplaced, 12)}." if electrodes.unplaced else ""
        )
        raise InputError(
            f"Source analysis needs {FEWEST_ELECTRODES} or more electrodes with positions, and "
            f"these data have {len(electrodes.names)}.{lost} Use standard names such as Oz, give "
            "a position file with --positions, or record more channels."
        )


def _noise(error: mne.Evoked | None, names: Sequence[str]) -> NDArray[np.float64] | None:
    if error is None:
        return None
    rms = dict(zip(error.ch_names, np.sqrt(np.mean(error.data**2, axis=1)), strict=True))
    noise = np.array([rms.get(name, 0.0) for name in names])
    return noise if np.isfinite(noise).all() and noise.any() else None


def _removed(evoked: mne.Evoked, names: Sequence[str]) -> NDArray[np.float64] | None:
    """The fields of the applied projections, other than that of the average reference."""
    fields = [
        dict(zip(projection["data"]["col_names"], vector, strict=True))
        for projection in evoked.info["projs"]
        if projection["active"] and projection["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        for vector in projection["data"]["data"]
    ]
    patterns = np.array([[field.get(name, 0) for field in fields] for name in names], dtype=float)
    # An average reference may come under another kind. It is flat, as is a projection of MEG.
    patterns = patterns[:, np.ptp(patterns, axis=0) > 1e-6]
    return patterns if patterns.size else None


def _json_object(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
