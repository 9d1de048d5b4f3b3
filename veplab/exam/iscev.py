"""An exam beside the figures of the ISCEV standard for clinical VEPs.

The standard's full text was not at hand, so each figure says how it is known.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from analysis.sites import site_name, site_pair
from veplab.exam.comparisons import Recorded, Replicates
from veplab.protocols.protocol import Basis, Requirement

Verdict = Literal["deviates", "unknown", "follows"]
#: What a run had, and whether that is the figure; None if it cannot be told.
Finding = tuple[str, bool | None]

# veplab's own allowance for whole pixels and frames, where the figure comes with none.
_NEAR = 0.05
_CHECKS_DEG = (1.0, 0.25)
_STANDARD_PATTERNS = ("reversal", "onset", "flash")
_NOT_KNOWN = ("not known to veplab", None)


@dataclass(frozen=True)
class StandardCheck:
    figure: str
    basis: Basis
    found: str
    verdict: Verdict


def against_iscev(runs: Sequence[Recorded], groups: Sequence[Replicates]) -> list[StandardCheck]:
    """Deviations first."""
    items = [
        _item(each.figure, each.basis, [_meets(each, run) for run in runs])
        for each in runs[0].protocol.standard
    ]
    items += [
        _item("Pattern reversal, onset/offset or flash", "abstract", map(_pattern, runs)),
        _item("A midline occipital channel", "abstract", map(_midline, runs)),
        _item("Oz against Fz", "second hand", map(_derivation, runs)),
        _item("Pass band of 1 to 100 Hz, or wider", "unconfirmed", map(_band, runs)),
        _item("Impedance of 5 kΩ or less", "second hand", map(_impedance, runs)),
        _item("No notch filter", "unconfirmed", map(_notch, runs)),
        _item("Sampling at 1 kHz or more", "unconfirmed", map(_sampling, runs)),
        _item("12 bits or more", "unconfirmed", map(_bits, runs)),
        _item("Rejection at ±50 to 100 µV", "unconfirmed", map(_rejection, runs)),
        _item("50 sweeps or more", "unconfirmed", map(_sweeps, runs)),
    ]
    if runs[0].result.settings.stimulus.has_checks:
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
    has_impedances = all(each.impedances for each in results)
    yield "where the electrodes were" + ("" if has_impedances else ", and their impedance")
    yield "refraction, pupil size, fixation and attention, and which eye was really covered"


def _item(figure: str, basis: Basis, findings: Iterable[Finding]) -> StandardCheck:
    texts, outcomes = zip(*findings, strict=True)
    verdict: Verdict = (
        "deviates" if False in outcomes else "unknown" if None in outcomes else "follows"
    )
    return StandardCheck(figure, basis, "; ".join(dict.fromkeys(texts)), verdict)


def _fact(run: Recorded, name: str) -> Any:
    """As shown or, with no window, as set. Of someone else's stimulus nothing is known."""
    if run.take.stimulus == "external":
        return None
    code, stimulus = run.condition.name, run.result.settings.stimulus
    return run.result.shown(code, name) or getattr(stimulus.by_code.get(code, stimulus), name)


def _meets(requirement: Requirement, run: Recorded) -> Finding:
    text, value = _described(run, requirement.fact)
    return text, None if value is None else requirement.low <= value <= requirement.high


def _described(run: Recorded, fact: str) -> tuple[str, float | None]:
    """A fact that a protocol's requirement may name, in words and as a number."""
    seen, main, duration_ms = _luminance(run), run.measure.main, _fact(run, "duration_ms")
    match fact:
        case "luminance" if seen:
            mean, blank = (seen["light"] + seen["dark"]) / 2, seen["blank"]
            return f"checks {mean:.3g}, grey {blank:.3g} cd/m²", blank / mean
        case "mean_cd_m2" if seen:
            mean = (seen["light"] + seen["dark"]) / 2
            return f"{mean:.3g} cd/m²", mean
        case "flash_cd_s_m2" if seen and duration_ms:
            strength = (seen["light"] - seen["blank"]) * duration_ms / 1e3
            return f"{strength:.2g} cd·s/m², if the screen stays lit between frames", strength
        case "luminance" | "mean_cd_m2" | "flash_cd_s_m2":
            return "needs a photometer", None
        case "from_last_peak" if main:
            return f"from {main.amplitude_from}", main.amplitude_from in run.measure.polarities
        case "from_last_peak":
            return f"a run has no {run.measure.main_peak}", None
        case "blank_ms":
            value = duration_ms and 1e3 / _fact(run, "rate_hz") - duration_ms
        case _:
            value = _fact(run, fact)
    if value is None:
        return _NOT_KNOWN
    forms = {"field_deg": "{:.3g}°", "rate_hz": "{:.3g} a second"}
    forms["contrast"] = "{:.0%}" if seen else "{:.0%} nominal"
    return forms.get(fact, "{:.0f} ms").format(value), value


def _luminance(run: Recorded) -> dict[str, float] | None:
    return run.result.shown(run.condition.name, "luminance_cd_m2")


def _impedance(run: Recorded) -> Finding:
    if not (readings := run.result.impedances):
        return _NOT_KNOWN
    worst = max(readings.values(), key=lambda each: math.inf if each.kohm is None else each.kohm)
    if worst.exceeds(5):
        return f"up to {worst.text}", False
    is_known = run.measure.name in readings or run.measure.name not in run.result.channels
    return (f"up to {worst.text}", True) if is_known else (f"not taken at {run.measure.name}", None)


def _pattern(run: Recorded) -> Finding:
    pattern = _fact(run, "pattern")
    return (pattern, pattern in _STANDARD_PATTERNS) if pattern else _NOT_KNOWN


def _check_sizes(runs: Sequence[Recorded]) -> list[Finding]:
    sizes = [_fact(run, "check_deg") for run in runs]
    if None in sizes:
        return [_NOT_KNOWN]
    shown = [(run.step.eye, size) for run, size in zip(runs, sizes, strict=True)]
    both = all(
        any(own == eye and math.isclose(size, wanted, rel_tol=_NEAR) for own, size in shown)
        for eye, _ in shown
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
    low = band.cutoff_hz
    high = min(filter(None, (band.lowpass_hz, analogue)), default=None)
    start = f"{low:g} Hz" if low else "no high-pass"
    # Zeroing a sweep's lowest bins takes out what lies below the same edge.
    is_low = band.drift == "none" or band.highpass_hz <= 1
    if high:
        return f"{start} to {high:g} Hz", is_low and high >= 100
    if analogue is None:
        return f"{start} to the amplifier's own limit", None if is_low else False
    return f"{start} to no low-pass", is_low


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
