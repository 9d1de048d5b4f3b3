"""Reads an average from a run's folder, or from anybody's -ave.fif."""

import contextlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from analysis.electrodes import listed
from daq.errors import InputError
from veplab.averaging.traces import Condition
from veplab.flags import Flag
from veplab.localising.average import Average, Window, from_evoked
from veplab.options import FigureOptions, File, StoredOptions, option
from veplab.protocols import protocol_for
from veplab.results.names import AVERAGES, REVIEWED, STANDARD_ERRORS, fif_comment
from veplab.results.run import Run, open_run

#: The flags that an analysis repeats in its text. Its JSON has them all.
_BEAR_ON_SOURCES = ("reviewed", "left-out", "sweeps-left-out", "by-hand")


class AnalysisOptions(StoredOptions, FigureOptions):
    """What every analysis takes."""

    #: An `mne.Evoked`, a run's folder or an -ave.fif; or a list of them, for a batch.
    average: Any = option(..., "AVERAGE...")
    condition: str | None = option(None, "--condition NAME", "[default: the first]")
    time_ms: float | None = option(
        None, "--time MS", "[default: the measured main peak, else the largest global field power]"
    )
    window_ms: Window | None = option(None, "--window MS MS", "Start and end.")
    noise_uv: float | None = option(
        None, "--noise-uv UV", "The noise left in the average, RMS on each channel.", gt=0, le=1e4
    )
    positions: File | None = option(
        None, "--positions FILE", "Electrodes: .elc, .sfp, .locs, .ced, .bvef or electrodes.tsv."
    )
    reference: str | None = option(None, "--reference NAME", "If the file does not say.")

    def load(self, source: object) -> Average:
        if isinstance(source, mne.Evoked):
            return from_evoked(source, self.positions, self.reference)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"Give a path or an mne.Evoked, not a {type(source).__name__}.")
        return load_average(
            Path(source), self.condition, self.positions, self.reference, self.automatic
        )


def run_at(path: Path, automatic: bool = False) -> Run | None:
    """None for anybody else's file. To name a run's own file is to ask for that very result."""
    if path.is_dir():
        return open_run(path, automatic)
    return open_run(path.parent, path.parent.name != REVIEWED) if path.name == AVERAGES else None


def condition_names(run: Run) -> list[str]:
    return [evoked.comment for evoked, _ in _read_conditions(run.folder, run)]


def load_average(
    path: Path,
    condition: str | None = None,
    positions: Path | None = None,
    reference: str | None = None,
    automatic: bool = False,
) -> Average:
    """One condition, by default the first, of a run folder or of anybody's -ave.fif."""
    run = run_at(path, automatic)
    conditions = _read_conditions(path, run)
    names = [evoked.comment for evoked, _ in conditions]
    evoked, error = conditions[0 if condition is None else _choose(condition, names, path)]
    average = from_evoked(evoked, positions, reference, error)
    notes = list(average.notes)
    if condition is None and len(names) > 1:
        warning = (
            f"This is '{names[0]}', the first of the conditions {listed(names)}. "
            "Choose another with --condition."
        )
        notes.append(Flag("first-condition", warning))
    if run and (stored := _measured(run).get(evoked.comment)):
        measure = stored.measures[0]
        # An analysis is made at the main peak's time.
        place = stored.name, measure.name, measure.main_metrics[0].label
        flags = tuple(flag for flag in run.summary.flags if flag.covers(*place))
        notes += [flag for flag in flags if flag.code in _BEAR_ON_SOURCES]
        absence = None if measure.from_average else _absence(stored)
        if measure.from_average:
            warning = "This average came without its sweeps, so no response was tested for."
            notes.append(Flag("from-average", warning))
        elif absence:
            notes.append(Flag("no-response", f"{absence}, so these results may show noise."))
        if peaks := protocol_for(measure).peaks:
            average = replace(average, peak_window_s=peaks.main_window_s)
        average = replace(
            average,
            peak_s=measure.main.time_ms / 1e3 if measure.main else None,
            flags=flags,
            has_response=not (absence or measure.from_average),
            no_source=None if measure.main else absence,
        )
    return replace(average, path=path, files=run.files if run else None, notes=tuple(notes))


def _absence(stored: Condition) -> str | None:
    """Why the average may hold no response."""
    found = [each for each in stored.measures if each.detected]
    if not (found or stored.is_on_scalp):
        was_tested = stored.measures[0].outcome == "not detected"
        verdict = "No response was detected" if was_tested else "Nothing was measured"
        return f"{verdict} in this average"
    if found and all(each.basis == "power" for each in found):
        return "The response is not locked to the markers"
    return None


def _read_conditions(path: Path, run: Run | None) -> list[tuple[mne.Evoked, mne.Evoked | None]]:
    """Each average in the file, with its standard error if that was stored."""
    file = run.files / AVERAGES if run else path
    remedy = "Give a run folder or an -ave.fif file; `veplab average` makes one from a recording."
    if not file.is_file():
        raise InputError(f"There is no {file}. {remedy}")
    try:
        stored = mne.read_evokeds(file, verbose="error")
    except Exception as error:  # MNE meets a damaged file with errors of many kinds.
        raise InputError(f"{file} is not a readable average. {remedy}") from error
    if file.name == AVERAGES:
        # The average is of use even if the errors beside it are absent or damaged.
        with contextlib.suppress(Exception):
            stored += mne.read_evokeds(file.with_name(STANDARD_ERRORS), verbose="error")
    # FIF cannot hold every name, but a run's result.json can.
    true_names = {fif_comment(name): name for name in _measured(run)}
    for evoked in stored:
        evoked.comment = true_names.get(evoked.comment, evoked.comment)
    errors = {evoked.comment: evoked for evoked in stored if evoked.kind == "standard_error"}
    conditions = [(e, errors.get(e.comment)) for e in stored if e.kind != "standard_error"]
    if not conditions:
        raise InputError(f"{file} holds no average. {remedy}")
    return conditions


def _choose(condition: str, names: list[str], path: Path) -> int:
    if condition in names:
        return names.index(condition)
    alike = [at for at, name in enumerate(names) if name.casefold() == condition.strip().casefold()]
    if len(alike) == 1:
        return alike[0]
    raise InputError(
        f"No condition '{condition}' in {path}. It has: {listed(names)}. "
        "Choose one with --condition."
    )


def _measured(run: Run | None) -> dict[str, Condition]:
    """A run's conditions. The automatic average can do without them."""
    try:
        return {each.name: each for each in run.summary.conditions} if run else {}
    except InputError:
        if run and run.changes:
            raise
        return {}
