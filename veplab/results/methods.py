"""A paragraph for a paper's methods, from what the results say was done."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from dsp import bootstrap, difference
from veplab.measures.windows import describe_metric
from veplab.protocols import protocol_of
from veplab.results.summary import Summary

_TIMED = {
    "photodiode": "Each stimulus was timed by a photodiode.",
    "calibrated": "Markers were corrected for a display lag of {:.1f} ms.",
    "uncorrected": "Times are from the marker, and were not corrected for the display's lag.",
}


def methods(results: Sequence[Summary], further: Iterable[str] = ()) -> str:
    """What holds for only some of several recordings is said to. The versions come last."""
    before = (_stimulus, _viewing, _recording, _timing, _filters, _sweeps, _rejection, _repairs)
    after = (_peaks, _metrics, _differences, _review)
    sentences = [*_said(before, results), *_counts(results), *_said(after, results), *further]
    return " ".join([*sentences, *_said([_versions], results)])


def in_words(items: Iterable[str]) -> str:
    *others, last = dict.fromkeys(items)
    return f"{', '.join(others)} and {last}" if others else last


def _said(
    steps: Iterable[Callable[[Summary], Iterator[str]]], results: Sequence[Summary]
) -> Iterator[str]:
    for step in steps:
        counts = Counter(sentence for result in results for sentence in dict.fromkeys(step(result)))
        for sentence, count in counts.items():
            share = f" ({count} of {len(results)} recordings)." if count < len(results) else "."
            yield sentence.removesuffix(".") + share


def _stimulus(result: Summary) -> Iterator[str]:
    if result.simulated:
        yield "The data were simulated, and no person was recorded."
    if not result.own_stimulus:
        return
    protocol, stimulus = protocol_of(result.settings), result.settings.stimulus
    rate_hz = result.stimulus.get("rate_hz") or protocol.rate_hz
    field_deg = result.stimulus.get("field_deg") or stimulus.field_deg
    kind = f"pattern {stimulus.pattern}" if stimulus.has_pattern else f"a {stimulus.pattern}"
    yield f"The stimulus was {kind} at {rate_hz:.3g} per second, in a field of {field_deg:.3g}°."
    if protocol.pattern_text:
        yield f"The pattern was: {protocol.pattern_text}."
    for code, shown in (each for each in stimulus.by_code.items() if each[1].has_checks):
        size = result.shown(code, "check_deg") or shown.check_deg
        contrast = result.shown(code, "contrast") or shown.contrast
        part = "" if shown.field == "full" else f", in the field's {shown.field} part"
        yield f"Checks were {size:.3g}° wide, with a contrast of {contrast:.0%}{part}."


def _viewing(result: Summary) -> Iterator[str]:
    if eye := result.settings.eye:
        yield "Both eyes were open." if eye == "both" else f"The {eye} eye was stimulated."
    if result.own_stimulus and not result.stimulus.get("window"):
        yield "Only the stimulus's markers were sent, and nothing was shown."


def _recording(result: Summary) -> Iterator[str]:
    against = (
        f" against {result.reference}" if result.reference else ", with the reference as recorded"
    )
    device = f", by {name}" if (name := result.device.get("name")) else ""
    if result.is_average:
        yield f"Finished averages, sampled at {result.rate_hz:.4g} Hz, were measured as they came."
    else:
        sampled = f"{len(result.channels)} channels were sampled at {result.rate_hz:.4g} Hz"
        yield f"{sampled}{against}{device}."
    for name, title in (("lowpass_hz", "low-pass"), ("notch_hz", "notch")):
        if hz := result.device.get(name):
            yield f"The amplifier had a {title} at {hz:g} Hz."
    if result.settings.average.invert:
        yield "The polarity was inverted."


def _timing(result: Summary) -> Iterator[str]:
    if not result.is_average:
        yield _TIMED[result.timing.method].format(result.timing.display_lag_ms or 0)


def _filters(result: Summary) -> Iterator[str]:
    band = result.settings.filter
    edges = [f"a high-pass at {band.cutoff_hz:g} Hz"] if band.cutoff_hz else []
    edges += [f"a low-pass at {band.lowpass_hz:g} Hz"] if band.lowpass_hz else []
    if edges:
        yield f"A zero-phase Hamming-windowed FIR filter gave {in_words(edges)}."
    elif not result.is_average:
        yield "No high-pass or low-pass was applied."
    if band.drift == "fft":
        yield f"Each sweep's Fourier components below {band.highpass_hz:g} Hz were removed."
    passed = min(1.25 * (band.lowpass_hz or result.rate_hz), result.rate_hz / 2)
    if mains := [f"{hz:g}" for hz in band.mains_hz if hz < passed]:
        yield f"Hum at {in_words(mains)} Hz, with harmonics, was fitted to each sweep and removed."


def _sweeps(result: Summary) -> Iterator[str]:
    protocol = protocol_of(result.settings)
    if not result.is_average and protocol.has_windows:
        yield "Sweeps ran from {:z.0f} to {:.0f} ms.".format(*protocol.window_ms)
    if result.settings.average.overlap:
        yield (
            "Overlapping responses were separated by least squares on the continuous signal, "
            "without the time that only rejected sweeps covered. Tests and intervals took blocks "
            "of time in place of sweeps."
        )
    if baseline := result.baseline_ms:
        asked = result.settings.average.baseline_ms
        if isinstance(asked, tuple) and np.allclose(asked, baseline, atol=1e3 / result.rate_hz):
            baseline = asked
        yield "The mean from {:z.0f} to {:z.0f} ms was subtracted as a baseline.".format(*baseline)
    elif result.versions:  # An earlier release did not say.
        yield "No further baseline was subtracted."


def _rejection(result: Summary) -> Iterator[str]:
    reject = result.settings.reject
    faults = []
    if reject.peak_to_peak_uv and len(result.perg_channels) < len(result.channels):
        where = in_words(reject.channels) if reject.channels else "an EEG channel"
        faults.append(f"exceeded {reject.peak_to_peak_uv:g} µV peak to peak on {where}")
    codes = {flag.code for flag in result.warnings}
    if reject.blink_uv and result.eye_channels and "blinks-corrected" not in codes:
        faults.append(f"exceeded {reject.blink_uv:g} µV on {', '.join(result.eye_channels)}")
    if result.perg_channels and (limit := result.settings.perg.reject_uv):
        faults.append(f"exceeded {limit:g} µV at the eye")
    faults += ["were flat"] if reject.flat_uv else []
    if faults:
        yield f"Sweeps were rejected if they {', or '.join(faults)}."
    if result.settings.average.weighted:
        yield "Sweeps were weighted by the inverse of their recent noise power."


def _repairs(result: Summary) -> Iterator[str]:
    if any(flag.code == "blinks-corrected" for flag in result.warnings):
        yield (
            f"Blinks were corrected by regression on {in_words(result.eye_channels)} "
            "(MNE-Python's EOGRegression, fitted to the sweeps with a blink less the average)."
        )
    if names := result.settings.repair.interpolate:
        yield f"Spherical splines were used to interpolate {in_words(names)}."
    if result.bad_channels:
        yield "Electrodes that had failed or were marked bad were left out."


def _counts(results: Sequence[Summary]) -> Iterator[str]:
    conditions = [each for result in results if not result.is_average for each in result.conditions]
    if not (kept := [each.accepted for each in conditions]):
        return
    total = sum(kept) + sum(sum(each.rejected.values()) for each in conditions)
    spread = f", {min(kept)} to {max(kept)} to an average" if min(kept) < max(kept) else ""
    yield f"Of {total} sweeps, {sum(kept)} were averaged{spread}."


def _peaks(result: Summary) -> Iterator[str]:
    measures = [each for condition in result.conditions for each in condition.measures]
    if not (measures := [each for each in measures if each.sweeps]):
        return
    if not result.is_average:
        test = "a test" if protocol_of(result.settings).is_map else "a sequential test"
        yield (
            f"A response was sought on {in_words(each.where for each in measures)} by {test} at "
            f"the level {result.settings.peaks.level:g}."
        )
    for measure in (each for each in measures if each.frequency_hz and each.basis):
        yield f"It was tested by {measure.basis}, at {measure.frequency_hz:.4g} Hz and harmonics."
    yield from protocol_of(result.settings).methods
    for measure in (each for each in measures if each.polarities):
        intervals = f", with 95% intervals from {bootstrap.REPLICATES} wild-bootstrap replicates"
        yield (
            f"{in_words(measure.polarities)} were measured where they were clear, each amplitude "
            f"from the peak before{'' if result.is_average else intervals}."
        )


def _metrics(result: Summary) -> Iterator[str]:
    for name, metric in result.settings.metrics.items():
        yield f"{name} was {describe_metric(metric)}, with or without a detected response."


def _differences(result: Summary) -> Iterator[str]:
    test = "Welch's t over all times after the stimulus, in {} permutations of the sweeps."
    if result.settings.average.overlap:
        test = "t over all times after the stimulus, in {} changes of the blocks' signs."
    for each in result.differences:
        if any(contrast.p_value is not None for contrast in each.measures):
            yield (
                "Within a recording, '{}' was compared with '{}' ".format(*each.conditions)
                + f"by the largest {test.format(difference.PERMUTATIONS)}"
            )
    if any(each.delay and each.delay.time_ms.value is not None for each in result.differences):
        yield (
            "Delays were found by aligning the whole waveforms from 40 to 370 ms, after a "
            "cross-validated spatial and spectral matched filter."
        )


def _review(result: Summary) -> Iterator[str]:
    codes = {flag.code for flag in result.flags}
    if "by-hand" in codes:
        yield "Some peaks were placed by the operator."
    if "sweeps-left-out" in codes:
        yield "Some sweeps were left out by hand."


def _versions(result: Summary) -> Iterator[str]:
    libraries = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    yield f"The analysis used veplab {result.veplab}{f' ({libraries})' if libraries else ''}."
