"""Taking blinks out of a stored recording's sweeps, and interpolating bad electrodes.

MNE fits both. Each is then a mix of channels that is applied to every sweep.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from analysis.electrodes import Electrodes, locate
from analysis.errors import AnalysisError
from daq.errors import InputError
from dsp.average import RunningAverage
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.recipe import Mix, Recipe
from veplab.flags import Flag
from veplab.ledger import Row

#: A blink, or a look aside, swings by so many volts or more beside the eyes.
_BLINK_VOLTS = 100e-6
_FEWEST_BLINKS, _MOST_BLINKS = 3, 200
#: A spline through fewer, or one that reaches further than this in metres, is a guess.
_FEWEST_NEIGHBOURS, _FURTHEST = 4, 0.07


def check_repairs(recipe: Recipe) -> None:
    """Before any sweep is due, so that no run is recorded for a repair that cannot be made."""
    if recipe.to_interpolate:
        _placed(recipe, recipe.marked)
    if recipe.settings.repair.blinks != "correct":
        return
    if recipe.is_average or "eeg" not in recipe.kinds:
        raise InputError("Blinks can be corrected only in sweeps of the scalp. Leave out --blinks.")
    if not (eyes := [eye for eye in recipe.eyes if recipe.channels[eye] not in recipe.marked]):
        raise InputError(
            "Correcting blinks needs a good electrode beside the eyes: Fp1, Fpz, Fp2 or an EOG. "
            "Name one with --channel-kind NAME eog, or leave out --blinks."
        )
    for measure in (each for each in recipe.measures() if each.weights.keys() & eyes):
        raise InputError(
            f"{measure.name} would keep its blinks, since it has an electrode by which they are "
            "corrected. Measure another channel, or leave out --blinks."
        )


def keeping_blinks(recipe: Recipe) -> Recipe:
    """For a look at the sweeps before any is rejected for its size."""
    off = {"peak_to_peak_uv": None, "blink_uv": None, "bad_after": None}
    reject = recipe.settings.reject.model_copy(update=off)
    settings = recipe.settings.model_copy(update={"reject": reject})
    return replace(recipe, protocol=type(recipe.protocol)(settings))


def with_blinks_corrected(recipe: Recipe, sweeps: Iterable[CheckedSweep]) -> tuple[Recipe, Flag]:
    """By regression on the channels beside the eyes, in the sweeps that have a blink.

    The average is taken out of these first, or blinks that follow the stimulus would take the
    response with them.
    """
    import mne

    eyes, blinks = _blinks(recipe, sweeps)
    if len(blinks) < _FEWEST_BLINKS:
        text = f"A correction needs {_FEWEST_BLINKS} sweeps with a blink, and has {len(blinks)}."
        return recipe, Flag("blinks-rejected", f"{text} Blinks were rejected as usual.")
    heeded = (n for n, name in enumerate(recipe.channels) if name not in recipe.marked)
    scalp = [number for number in heeded if recipe.kinds[number] == "eeg"]
    kinds = ["eeg"] * len(scalp) + ["eog"] * len(eyes)
    with mne.use_log_level("error"):
        info = mne.create_info(len(kinds), recipe.info.rate_hz, kinds)
        epochs = mne.EpochsArray(blinks.mT[:, [*scalp, *eyes]], info).set_eeg_reference([])
        shares = mne.preprocessing.EOGRegression().fit(epochs).coef_
    mix = Mix(scalp, [*scalp, *eyes], np.vstack([np.eye(len(scalp)), -shares.T]))
    names = ", ".join(recipe.channels[eye] for eye in eyes)
    text = f"Blinks were subtracted by regression on {names}, fitted to {len(blinks)} sweeps"
    caveat = "A part of any response there goes with them, and closed eyes see no stimulus."
    corrected = replace(recipe, blink_correction=mix)
    marked = recipe.marked | dict.fromkeys(_noisy_throughout(corrected, blinks), "amplitude")
    return replace(corrected, marked=marked), Flag("blinks-corrected", f"{text}. {caveat}")


def _noisy_throughout(recipe: Recipe, sweeps: NDArray[np.float64]) -> list[str]:
    """Electrodes that would only fail after they had cost the first sweeps."""
    limits, measured = recipe.limits, {n for each in recipe.measures() for n in each.weights}
    if not (recipe.blink_correction and limits.peak_to_peak and limits.bad_after):
        return []
    left = (recipe.beyond_blinks(recipe.blink_correction.apply(each), measured) for each in sweeps)
    shares = np.mean([np.ptp(each, axis=0) > limits.peak_to_peak for each in left], axis=0)
    noisy = [n for n in recipe.blink_correction.targets if shares[n] > 0.9 and n not in measured]
    is_telling = len(sweeps) >= limits.bad_after and 4 * len(noisy) <= len(recipe.channels)
    return [recipe.channels[number] for number in noisy] if is_telling else []


def _blinks(
    recipe: Recipe, sweeps: Iterable[CheckedSweep]
) -> tuple[list[int], NDArray[np.float64]]:
    """The eyes' channels that have not failed, and the sweeps with a blink less the average."""
    count, failed, found = len(recipe.channels), set(recipe.marked), list[NDArray[np.float64]]()
    average = RunningAverage((len(recipe.times), count))
    for row, sweep in sweeps:
        if sweep is None:
            continue
        failed |= {name for name, _ in row.left_out}
        average.add(sweep := sweep[:, :count])
        swings = np.ptp(sweep, axis=0)
        # A movement is as large elsewhere.
        least = max(_BLINK_VOLTS, 1.5 * np.median(np.delete(swings, recipe.eyes)))
        if swings[list(recipe.eyes)].max() > least and len(found) < _MOST_BLINKS:
            found.append(sweep)
    blinks, eyes = np.array([sweep - average.mean for sweep in found]), list[int]()
    for eye in (eye for eye in recipe.eyes if found and recipe.channels[eye] not in failed):
        # One that is a copy of others, as a bridged one is, would leave the fit no solution.
        if np.linalg.matrix_rank(blinks.reshape(-1, count)[:, [*eyes, eye]], rtol=1e-4) > len(eyes):
            eyes.append(eye)
    return eyes, blinks if eyes else blinks[:0]


def with_interpolation(recipe: Recipe, rows: Sequence[Row]) -> tuple[Recipe, Flag]:
    """By spherical splines, from the electrodes that were good in every accepted sweep."""
    import mne

    failed = {*recipe.marked, *(name for row in rows for name, _ in row.left_out)}
    electrodes, wanted = _placed(recipe, failed), recipe.to_interpolate
    places = dict(zip(electrodes.names, electrodes.positions, strict=True))
    good = [name for name in places if name not in wanted]
    with mne.use_log_level("error"):
        info = mne.create_info(names := [*wanted, *good], recipe.info.rate_hz, "eeg")
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        info["bads"] = wanted
        # What it makes of a pulse on each good electrode is that one's weight.
        pulses = mne.EvokedArray(np.eye(len(names))[:, len(wanted) :], info)
        weights = pulses.interpolate_bads(origin=electrodes.sphere.centre).data[: len(wanted)].T
    number = recipe.channels.index
    mix = Mix(list(map(number, wanted)), list(map(number, good)), weights)
    marked = {name: why for name, why in recipe.marked.items() if name not in wanted}
    text = f"Interpolated from {len(good)} other electrodes, and not recorded: {', '.join(wanted)}."
    return replace(recipe, interpolation=mix, marked=marked), Flag("interpolated", text)


def _placed(recipe: Recipe, failed: Collection[str]) -> Electrodes:
    """Those to interpolate and the good ones. Raises InputError if these cannot bear it."""
    kinds = zip(recipe.channels, recipe.kinds, strict=True)
    good = [name for name, kind in kinds if kind == "eeg" and name not in failed]
    wanted = recipe.to_interpolate
    try:
        electrodes = locate([*wanted, *good], recipe.positions)
    except AnalysisError as error:
        raise InputError(f"Cannot interpolate {', '.join(wanted)}. {error}") from error
    places = dict(zip(electrodes.names, electrodes.positions, strict=True))
    good = [name for name in good if name in places]
    for name in wanted:
        if name not in places:
            raise InputError(
                f"Cannot interpolate {name}, whose position is not known. Give the channels their "
                "10-20 names with --channel-names."
            )
        nearest = min((np.linalg.norm(places[name] - places[each]) for each in good), default=1)
        if len(good) < _FEWEST_NEIGHBOURS or nearest > _FURTHEST:
            raise InputError(
                f"Cannot interpolate {name}: that needs {_FEWEST_NEIGHBOURS} good electrodes, and "
                f"one within {_FURTHEST * 100:.0f} cm of it. Name it in reject.bad_channels."
            )
    return electrodes
