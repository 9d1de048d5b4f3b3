"""Averages as MNE's objects and files."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from analysis.sites import Point, standard_positions
from daq.errors import InputError
from veplab.averaging.second_pass import zero_phase_sweeps
from veplab.averaging.stored import Averaged
from veplab.results.names import AVERAGES, COVARIANCE, STANDARD_ERRORS, fif_channel, fif_comment
from veplab.settings import FilterSettings
from veplab.storage import atomically


def to_evokeds(averaged: Averaged) -> dict[str, mne.Evoked]:
    """One for each condition that has a sweep."""
    names = [name for name, tally in averaged.tallies.items() if tally.average.count]
    return dict(zip(names, _averages(averaged, _maker(averaged)), strict=True))


def to_epochs(averaged: Averaged) -> mne.BaseEpochs:
    """The accepted sweeps. One of several conditions has their names joined as MNE's tags are."""
    import pandas

    recipe, info = averaged.recipe, _info(averaged)
    accepted = sorted((row for row in averaged.rows if not row.reason), key=lambda r: r.onset or 0)
    if not accepted:
        raise InputError("No sweep was accepted, so there are no epochs.")
    data = np.empty((len(accepted), len(recipe.channels), len(recipe.times)))
    for number, (_, sweep) in enumerate(zero_phase_sweeps(averaged.cleaned, recipe, accepted)):
        data[number] = sweep.T[: len(recipe.channels)]
    names = ["/".join(row.stamp.conditions) for row in accepted]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names), 1)}
    samples = np.array([round(row.onset or 0) for row in accepted])
    # MNE takes one epoch to a sample.
    steps = np.arange(len(samples))
    samples = np.maximum.accumulate(samples - steps) + steps + averaged.recording.first_sample
    events = np.column_stack([samples, 0 * samples, [numbers[name] for name in names]])
    missed = {fif_channel(name) for row in accepted for name, _ in row.left_out}
    info["bads"] = [name for name in info.ch_names if name in {*info["bads"], *missed}]
    about = {
        "marker": [row.stamp.number for row in accepted],
        "code": [row.stamp.code for row in accepted],
        "left_out": [", ".join(name for name, _ in row.left_out) for row in accepted],
    }
    return mne.EpochsArray(
        data,
        info,
        events,
        recipe.times[0],
        numbers,
        metadata=pandas.DataFrame(about),
        verbose="error",
    )


def write_evokeds(averaged: Averaged, folder: Path) -> None:
    make = _maker(averaged)
    errors = [
        make(error, tally.name, tally.accepted, "standard_error")
        for tally in averaged.tallies.values()
        if (error := tally.average.standard_error()) is not None
    ]
    files = {AVERAGES: list(_averages(averaged, make)), STANDARD_ERRORS: errors}
    for name, evokeds in files.items():
        if evokeds:
            with atomically(folder / name) as scratch:
                mne.write_evokeds(scratch, evokeds, overwrite=True, verbose="error")
    if (matrix := averaged.covariance.matrix()) is not None:
        names = [fif_channel(name) for name in averaged.recipe.channels]
        bads = [fif_channel(name) for name in averaged.bad]
        covariance = mne.Covariance(matrix, names, bads, [], averaged.covariance.degrees_of_freedom)
        with atomically(folder / COVARIANCE) as scratch:
            covariance.save(scratch, overwrite=True, verbose="error")


_Maker = Callable[[NDArray[np.float64], str, int, str], mne.Evoked]


def _averages(averaged: Averaged, make: _Maker) -> Iterator[mne.Evoked]:
    for tally in averaged.tallies.values():
        if tally.average.count:
            evoked = make(tally.average.mean, tally.name, tally.accepted, "average")
            if baseline := averaged.recipe.baseline:
                # The data are corrected already; this notes the interval in the file.
                evoked.apply_baseline(tuple(evoked.times[baseline][[0, -1]]), verbose="error")
            yield evoked


def _info(averaged: Averaged) -> mne.Info:
    recipe = averaged.recipe
    kinds = dict(zip(recipe.channels, recipe.kinds, strict=True))
    about = {"reference": recipe.info.reference, "simulated": recipe.info.simulated}
    positions, band = averaged.recording.positions, recipe.settings.filter
    return make_info(kinds, recipe.info.rate_hz, averaged.bad, positions, band, about)


def make_info(
    kinds: Mapping[str, str],
    rate_hz: float,
    bad: Collection[str],
    positions: Mapping[str, Point],
    band: FilterSettings,
    about: Mapping[str, object],
) -> mne.Info:
    """Without `positions` the EEG is placed by its names, and the description says which it was."""
    names = [fif_channel(name) for name in kinds]
    info = mne.create_info(names, rate_hz, list(kinds.values()), verbose="error")
    info["bads"] = [fif_channel(name) for name in kinds if name in bad]
    eeg = [fif_channel(name) for name, kind in kinds.items() if kind == "eeg"]
    given = {fif_channel(name): at for name, at in positions.items()}
    own = {name: at for name, at in given.items() if name in eeg}
    if placed := own or standard_positions(eeg):
        montage = mne.channels.make_dig_montage(placed, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    info["description"] = json.dumps({**about, "positions": "file" if own else "names"})
    with info._unlock():  # MNE has no public way to say that data came filtered.
        info["highpass"] = band.cutoff_hz or 0.0
        info["lowpass"] = band.lowpass_hz or info["lowpass"]
    return info


def _maker(averaged: Averaged) -> _Maker:
    recipe, info = averaged.recipe, _info(averaged)

    def make(data: NDArray[np.float64], comment: str, count: int, kind: str) -> mne.Evoked:
        rows = data.T[: len(recipe.channels)].copy()  # A derivation is no electrode.
        return mne.EvokedArray(
            rows, info, recipe.times[0], fif_comment(comment), count, kind, verbose="error"
        )

    return make
