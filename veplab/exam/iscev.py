"""An exam beside the figures of the ISCEV standard for clinical VEPs.

The standard's full text was not at hand, so each figure says how it is known.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from analysis.sites import site_name, site_pair
from veplab.exam.comparisons import Recorded, Replicates

Basis = Literal["abstract", "second hand", "unconfirmed"]
Verdict = Literal["deviates", "unknown", "follows"]
#: What a run had, and whether that is the figure; None if it cannot be told.
Finding = tuple[str, bool | None]

# veplab's own allowance for whole pixels and frames, where the figure comes with none.
_NEAR = 0.05
_CHECKS_DEG = (1.0, 0.25)
_NOT_KNOWN: Finding = ("not known to veplab", None)


@dataclass(frozen=True)
class StandardCheck:
    figure: str
    basis: Basis
    found: str
    verdict: Verdict


def against_iscev(runs: Sequence[Recorded], groups: Sequence[Replicates]) -> list[StandardCheck]:
    """Deviations first."""
    stimulus = runs[0].result.settings.stimulus
    pattern = stimulus.pattern
    items = [
        _item(figure, basis, [look(run) for run in runs])
        for figure, basis, look in (*_stimulus_figures(pattern), *_recording_figures(pattern))
    ]
    if stimulus.has_checks:
        items.append(_item("Checks of 1° and 0.25°", "abstract", _check_sizes(runs)))
    counts = [(f"{group.runs} for an eye and size", group.runs >= 2) for group in groups]
    items.append(_item("Each average is recorded twice", "unconfirmed", counts))
    return sorted(items, key=lambda item: ("deviates", "unknown", "follows").index(item.verdict))


def cannot_know(runs: Sequence[Recorded]) -> Iterator[str]:
    results = [run.result for run in runs]
    if not all(_luminance(run) for run in runs):
        yield "the screen's luminance and true contrast, and whether its mean stays constant"
    yield "the room's light"
    if any({"width_mm", "distance_mm"} & set(each.settings.screen.assumed) for each in results):
        yield "the true viewing distance and screen width, on which every angle depends"
    yield "where the electrodes were" + ", and their impedance" * (
        not all(r.impedances for r in results)
    )
    yield "refraction, pupil size, fixation and attention, and which eye was really covered"


def _item(figure: str, basis: Basis, findings: Sequence[Finding]) -> StandardCheck:
    outcomes = {follows for _, follows in findings}
    verdict: Verdict = (
        "deviates" if False in outcomes else "unknown" if None in outcomes else "follows"
    )
    return StandardCheck(
        figure, basis, "; ".join(dict.fromkeys(text for text, _ in findings)), verdict
    )


_Figure = tuple[str, Basis, Callable[[Recorded], Finding]]


def _stimulus_figures(pattern: str) -> Iterator[_Figure]:
    yield "Pattern reversal, onset/offset or flash", "abstract", _protocol
    if pattern == "flash":
        yield "Flash field of 20° or more", "abstract", _shown("field_deg", "{:.3g}°", 19.9)
        yield "1 flash a second", "unconfirmed", _shown("rate_hz", "{:.3g} a second", *_about(1))
        return
    yield "Field of 15° or more", "unconfirmed", _shown("field_deg", "{:.3g}°", 14.95)
    yield "Contrast of 80% or more", "unconfirmed", _contrast
    if pattern == "reversal":
        rate = _shown("rate_hz", "{:.3g} a second", 1.8, 2.2)
        yield "2.0 ± 0.2 reversals a second", "second hand", rate
    if pattern == "onset":
        yield "Onset of 200 ms", "unconfirmed", _shown("duration_ms", "{:.0f} ms", *_about(200))
        yield "Blank of 400 ms", "second hand", _blank
    if pattern in ("reversal", "onset"):
        yield "No change in mean luminance", "abstract", _mean_luminance


def _recording_figures(pattern: str) -> Iterator[_Figure]:
    yield "A midline occipital channel", "abstract", _midline
    yield "Oz against Fz", "second hand", _derivation
    yield "Pass band of 1 to 100 Hz, or wider", "unconfirmed", _band
    yield "Impedance of 5 kΩ or less", "second hand", _impedance
    yield "No notch filter", "unconfirmed", _notch
    yield "Sampling at 1 kHz or more", "unconfirmed", _sampling
    yield "12 bits or more", "unconfirmed", _bits
    yield "Rejection at ±50 to 100 µV", "unconfirmed", _rejection
    yield "50 sweeps or more", "unconfirmed", _sweeps
    if pattern == "reversal":
        yield "P100's amplitude is measured from N75", "unconfirmed", _measured_from


def _about(value: float) -> tuple[float, float]:
    return value * (1 - _NEAR), value * (1 + _NEAR)


def _fact(run: Recorded, name: str) -> Any:
    """As shown or, with no window, as set. Of someone else's stimulus nothing is known."""
    if run.take.stimulus == "external":
        return None
    code, stimulus = run.traces.condition.name, run.result.settings.stimulus
    return run.result.shown(code, name) or getattr(stimulus.by_code.get(code, stimulus), name)


def _shown(
    name: str, form: str, low: float, high: float = math.inf
) -> Callable[[Recorded], Finding]:
    def look(run: Recorded) -> Finding:
        value = _fact(run, name)
        return _NOT_KNOWN if value is None else (form.format(value), low <= value <= high)

    return look


def _luminance(run: Recorded) -> dict[str, float] | None:
    return run.result.shown(run.traces.condition.name, "luminance_cd_m2")


def _contrast(run: Recorded) -> Finding:
    return _shown("contrast", "{:.0%}" + " nominal" * (not _luminance(run)), 0.795)(run)


def _mean_luminance(run: Recorded) -> Finding:
    if not (seen := _luminance(run)):
        return "needs a photometer", None
    mean, blank = (seen["light"] + seen["dark"]) / 2, seen["blank"]
    return f"checks {mean:.3g}, grey {blank:.3g} cd/m²", math.isclose(mean, blank, rel_tol=_NEAR)


def _impedance(run: Recorded) -> Finding:
    if not (readings := run.result.impedances):
        return _NOT_KNOWN
    worst = max(readings.values(), key=lambda each: math.inf if each.kohm is None else each.kohm)
    if worst.exceeds(5):
        return f"up to {worst.text}", False
    is_known = run.measure.name in readings or run.measure.name not in run.result.channels
    return (f"up to {worst.text}", True) if is_known else (f"not taken at {run.measure.name}", None)


def _protocol(run: Recorded) -> Finding:
    pattern = _fact(run, "pattern")
    return (pattern, pattern in ("reversal", "onset", "flash")) if pattern else _NOT_KNOWN


def _blank(run: Recorded) -> Finding:
    if not (duration_ms := _fact(run, "duration_ms")):
        return _NOT_KNOWN
    blank_ms = 1e3 / _fact(run, "rate_hz") - duration_ms
    return f"{blank_ms:.0f} ms", math.isclose(blank_ms, 400, rel_tol=_NEAR)


def _check_sizes(runs: Sequence[Recorded]) -> list[Finding]:
    sizes = [_fact(run, "check_deg") for run in runs]
    if None in sizes:
        return [_NOT_KNOWN]
    both = all(
        any(
            math.isclose(size, wanted, rel_tol=_NEAR)
            for run, size in zip(runs, sizes, strict=True)
            if run.step.eye == eye
        )
        for eye in {run.step.eye for run in runs}
        for wanted in _CHECKS_DEG
    )
    return [(f"{size:.3g}°", both) for size in sizes]


def _midline(run: Recorded) -> Finding:
    return run.measure.name, site_name(run.measure.name) == "Oz"


def _derivation(run: Recorded) -> Finding:
    (channel, at_oz), reference = _midline(run), run.result.reference
    if (against := site_pair(channel)[1]) or channel not in run.result.channels:
        return channel, at_oz and against == "Fz"
    if not reference:
        return f"{channel} against an unnamed reference", None if at_oz else False
    return f"{channel} against {reference}", at_oz and site_name(reference) == "Fz"


def _band(run: Recorded) -> Finding:
    band, analogue = run.result.settings.filter, run.result.device.get("lowpass_hz")
    low = band.highpass_hz if band.drift == "highpass" else None
    high = min(filter(None, (band.lowpass_hz, analogue)), default=None)
    start = f"{low:g} Hz" if low else "no high-pass"
    # Zeroing a sweep's lowest bins takes out what lies below the same edge.
    is_low = band.drift == "none" or band.highpass_hz <= 1
    if high is None and analogue is None:
        return f"{start} to the amplifier's own limit", None if is_low else False
    return f"{start} to {f'{high:g} Hz' if high else 'no low-pass'}", is_low and (
        high or math.inf
    ) >= 100


def _notch(run: Recorded) -> Finding:
    notch_hz, mains = run.result.device.get("notch_hz"), run.result.settings.filter
    used = [f"a notch at {notch_hz:g} Hz"] if notch_hz else []
    if hum := " and ".join(f"{hz:g}" for hz in mains.mains_hz):
        used.append(f"hum at {hum} Hz is fitted and subtracted")
    if used:
        return ", ".join(used), False
    return _NOT_KNOWN if notch_hz is None else ("none", True)


def _sampling(run: Recorded) -> Finding:
    return f"{run.result.rate_hz:g} Hz", run.result.rate_hz >= 1000


def _bits(run: Recorded) -> Finding:
    bits = run.result.device.get("bits")
    return (f"{bits} bits", bits >= 12) if bits else _NOT_KNOWN


def _rejection(run: Recorded) -> Finding:
    limit = run.result.settings.reject.peak_to_peak_uv
    if limit is None:
        return "off", False
    return f"{limit:g} µV peak to peak, about ±{limit / 2:g}", 100 <= limit <= 200


def _sweeps(run: Recorded) -> Finding:
    return str(run.measure.sweeps), run.measure.sweeps >= 50


def _measured_from(run: Recorded) -> Finding:
    if not (peak := run.measure.peaks.get("P100")):
        return "a run has no P100", None
    return f"from {peak.amplitude_from}", peak.amplitude_from == "N75"
