"""From a stream and the settings to a `Recipe`, or to the reason why they do not fit."""

from collections.abc import Sequence

from daq.errors import InputError
from daq.files.channels import find_channel
from daq.files.recording import Recording
from daq.stream import VOLTAGE_KINDS, StreamInfo
from veplab.averaging.conditions import Conditions
from veplab.averaging.recipe import Recipe, blink_regressors, visual_sites
from veplab.averaging.repairs import check_repairs
from veplab.averaging.timing import edge_inputs
from veplab.measures.derivation import Derivation, derive
from veplab.measures.retina import eye_channels, retinal_measures
from veplab.measures.windows import check_windows
from veplab.protocols import protocol_of
from veplab.settings import Settings

_FEWEST_SAMPLES, _MOST_MEASURES = 8, 32


def make_recipe(info: StreamInfo, settings: Settings, file: Recording | None = None) -> Recipe:
    """Raises InputError where the settings do not fit the stream, or the `file` that holds it."""
    known_bad, is_average = (file.bad_channels, file.is_average) if file else ((), False)
    is_clinical = bool(file and file.exam)
    _check_band(info.rate_hz, settings)
    Conditions(settings.events)
    protocol = protocol_of(settings)
    if len(protocol.samples(info.rate_hz)) < _FEWEST_SAMPLES:
        raise InputError(
            "The window from {:g} to {:g} ms ".format(*protocol.window_ms)
            + f"holds fewer than {_FEWEST_SAMPLES} samples at {info.rate_hz:g} Hz. "
            "Give it in milliseconds, such as -100 400."
        )
    not_eeg = {
        find_channel(info.channels, name)
        for name in (settings.timing.channel, settings.markers.channel)
        if name
    }
    columns = [column for column in info.columns(*VOLTAGE_KINDS) if column not in not_eeg]
    names = [info.channels[column] for column in columns]
    marked = {name: "marked in the file" for name in names if name in known_bad}
    marked |= {names[find_channel(names, n)]: "marked by you" for n in settings.reject.bad_channels}
    marked |= {names[find_channel(names, n)]: "marked by you" for n in settings.repair.interpolate}
    eyes_only = protocol.is_retinal
    at_eyes = (
        retinal_measures(names, settings, eyes_only, is_average or is_clinical) if names else ()
    )
    if eyes_only:
        used = {n for text in at_eyes for n in derive(text, names, info.reference, ()).weights}
        columns, names = [columns[n] for n in sorted(used)], [names[n] for n in sorted(used)]
    perg = [derive(text, names, info.reference, ()) for text in at_eyes]
    retinal = {
        n for each in perg for n in (each.weights if eyes_only else eye_channels(each, names))
    }
    off_the_scalp = {*retinal, *blink_regressors(names, settings)}
    eeg = [n for n, at in enumerate(columns) if info.kinds[at] == "eeg" and n not in off_the_scalp]
    if not (eeg or (eyes_only and perg)):
        remedy = "For a pattern ERG alone, give --preset perg" if perg else "Choose another source"
        raise InputError(f"There is no EEG channel among: {', '.join(info.channels)}. {remedy}.")
    good, peaks = [number for number in eeg if names[number] not in marked], settings.peaks
    sites = [number for number in visual_sites(names) if number not in retinal]
    preferred = [Derivation(names[number], {number: 1.0}) for number in (*sites, *eeg)] or perg[:1]
    if peaks.channel:
        preferred = [derive(peaks.channel, names, info.reference, good)]
    others = [derive(text, names, info.reference, good) for text in peaks.further if not eyes_only]
    if (is_clinical or (is_average and not sites)) and not (peaks.channel or others):
        others = preferred[:_MOST_MEASURES]
    further = {each.name: each for each in (*others, *perg) if each.name != preferred[0].name}
    recipe = Recipe(
        info,
        protocol,
        columns,
        watched=[find_channel(names, name) for name in settings.reject.channels if eeg] or eeg,
        preferred=[each for each in preferred if each.name not in further],
        further=list(further.values()),
        marked={name: why for name, why in marked.items() if name in names},
        positions=file.positions if file else {},
        retinal=tuple(sorted(retinal)),
        is_average=is_average,
        has_baseline=bool(file and file.has_baseline),
    )
    # Each of these has its own conditions, which are to be met before any sweep is due.
    edge_inputs(info, settings.timing)
    for measure in {recipe.protocol_on(each).name: each for each in recipe.measures()}.values():
        recipe.estimator(measure)
    known = [name for each in recipe.measures() for name in recipe.peak_names(each)]
    for name in set(peaks.windows_ms) - set(known) if known else ():
        raise InputError(f"No peak '{name}'. Choose from {', '.join(dict.fromkeys(known))}.")
    _check_windows(recipe, known)
    if protocol.is_map and further:
        raise InputError(
            "A map combines all electrodes by itself. Leave out --perg and further channels."
        )
    if settings.average.overlap:
        _check_overlap(recipe, file)
    check_repairs(recipe)
    return recipe


def _check_windows(recipe: Recipe, peaks: Sequence[str]) -> None:
    settings, times_ms = recipe.settings, recipe.times * 1e3
    is_asked = settings.metrics or settings.versus or settings.average.baseline_ms != "auto"
    if is_asked and not recipe.protocol.has_windows:
        raise InputError(
            f"The protocol '{recipe.protocol.title}' has no times after one stimulus. Leave out "
            "--metric, --baseline and --versus. 'veplab group --versus' compares its own metrics."
        )
    if recipe.baseline and not len(times_ms[recipe.baseline]):
        raise InputError(
            "The baseline from {:g} to {:g} ms ".format(*settings.average.baseline_ms)
            + f"holds no sample of the sweep, which runs from {times_ms[0]:z.0f} to "
            f"{times_ms[-1]:.0f} ms. Choose one within it, or widen --window."
        )
    check_windows(settings.metrics, times_ms)
    taken = {f"{peak} {what}" for peak in peaks for what in ("latency", "amplitude")}
    for name in settings.metrics.keys() & {*taken, *recipe.protocol.metric_keys}:
        raise InputError(f"The protocol has a metric '{name}' of its own. Choose another name.")


def _check_overlap(recipe: Recipe, file: Recording | None) -> None:
    if not recipe.protocol.has_windows:
        raise InputError(
            f"The protocol '{recipe.protocol.title}' has an estimator of its own. Leave out "
            "--overlap."
        )
    if file and (file.is_cut or file.is_average):
        raise InputError(
            f"--overlap needs the continuous signal and all its markers, and {file.path.name} is "
            "cut into sweeps. Give the raw recording."
        )


def _check_band(rate_hz: float, settings: Settings) -> None:
    band = settings.filter
    highpass_hz = None if band.drift == "none" else band.highpass_hz
    for name, edge_hz in (("high-pass", highpass_hz), ("low-pass", band.lowpass_hz)):
        if edge_hz and edge_hz >= 0.49 * rate_hz:
            raise InputError(
                f"A {name} at {edge_hz:g} Hz is too high for a rate of {rate_hz:g} Hz. "
                f"Choose one below {0.49 * rate_hz:g} Hz."
            )
