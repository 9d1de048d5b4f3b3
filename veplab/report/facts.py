"""Who was recorded and how, in a few words each, for the top of a report."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from veplab.averaging.impedance import minutes_before
from veplab.protocols import protocol_of
from veplab.results.summary import Summary

_MOST_VALUES = 3


def how(results: Sequence[Summary]) -> list[tuple[str, str]]:
    """Where runs differ, each value is given."""
    found: dict[str, dict[str, None]] = {}
    for name, value in (fact for result in results for fact in _facts(result)):
        found.setdefault(name, {})[value] = None
    facts = [(name, _first_few(list(values))) for name, values in found.items()]
    return [
        *facts,
        *_pauses(results),
        *_impedance([result for result in results if result.started]),
    ]


def _first_few(values: list[str]) -> str:
    return " / ".join([*values[:_MOST_VALUES], "…"] if len(values) > _MOST_VALUES else values)


def _facts(result: Summary) -> Iterator[tuple[str, str]]:
    settings, timing = result.settings, result.timing
    if result.own_stimulus:
        yield from _stimulus(result)
    reference = f"against {result.reference}" if result.reference else "reference as recorded"
    bits = result.device.get("bits")
    yield (
        "Signal",
        _listed(
            [
                result.device.get("name"),
                f"{result.rate_hz:g} Hz",
                bits and f"{bits} bits",
                reference,
            ]
        ),
    )
    if not result.is_average:
        band, analogue = settings.filter, result.device.get("lowpass_hz")
        top = min(filter(None, (band.lowpass_hz, analogue)), default=None)
        edges = [
            band.drift != "none" and f"from {band.highpass_hz:g} Hz",
            top and f"up to {top:g} Hz",
        ]
        mains = " and ".join(f"{hz:g}" for hz in band.mains_hz)
        yield "Filter", _listed([*edges, mains and f"hum at {mains} Hz subtracted"]) or "none"
        adds = timing.budget_range and f"may add {timing.budget_range} ms"
        yield "Timing", _listed([timing.method, adds])
    if settings.average.invert:
        yield "Polarity", "inverted by setting"
    if settings.average.overlap:
        yield "Overlap", "separated by regression"
    if settings.average.weighted:
        yield "Averaging", "noise-weighted"


def _stimulus(result: Summary) -> Iterator[tuple[str, str]]:
    stimulus, screen, facts = result.settings.stimulus, result.settings.screen, result.stimulus
    rate_hz = facts.get("rate_hz") or protocol_of(result.settings).rate_hz
    yield (
        "Stimulus",
        _listed(
            [
                stimulus.pattern,
                f"{rate_hz:.3g} a second",
                f"{facts.get('field_deg') or stimulus.field_deg:.3g}° field",
                stimulus.field != "full" and f"its {stimulus.field} part",
                stimulus.fixation == "pictures"
                and f"pictures of {stimulus.picture_deg:g}° to fixate",
            ]
        ),
    )
    if stimulus.has_checks and not stimulus.conditions:
        contrast = facts.get("contrast") or stimulus.contrast
        size = facts.get("check_deg") or stimulus.check_deg
        yield "Checks", f"{size:.3g}°, {contrast:.0%} contrast"
    if text := protocol_of(result.settings).pattern_text:
        yield "Pattern", text
    if not facts.get("window"):
        yield "Screen", "none: markers only"
        return
    yield "Screen", screen.size_text
    text = screen.luminance_text(datetime.fromisoformat(result.started or result.created).date())
    if seen := result.shown(next(iter(facts.get("conditions", [""]))), "luminance_cd_m2"):
        has_mean = stimulus.has_pattern or stimulus.is_dartboard
        level = (seen["light"] + seen["dark"]) / 2 if has_mean else seen["light"]
        text = f"{'mean' if has_mean else 'lit'} {level:.3g} cd/m²; screen {text}"
    yield "Luminance", text


def _pauses(results: Sequence[Summary]) -> Iterator[tuple[str, str]]:
    lengths_s = [
        (pause["to_s"] or result.link["samples"] / result.rate_hz) - (pause["from_s"] or 0)
        for result in {id(result): result for result in results}.values()
        for pause in result.pauses
    ]
    if lengths_s:
        yield "Pauses", f"{len(lengths_s)}, for {sum(lengths_s):.0f} s in all"


def _impedance(results: Sequence[Summary]) -> Iterator[tuple[str, str]]:
    taken = [result for result in results if result.impedances]
    if not taken:
        yield from [("Impedance", "not taken")] if results else []
        return
    readings = [each for result in taken for each in result.impedances.values()]
    low, *_, high = sorted(readings * 2, key=lambda each: (each.kohm is None, each.kohm))
    takers = {each.by for each in readings}
    minutes = max(minutes_before(each.impedances, str(each.started)) for each in taken)
    said = [
        low.text if low.text == high.text else f"{low.text} to {high.text}",
        {1: "operator" in takers and "typed in", 2: "partly typed in"}[len(takers)],
        minutes and f"up to {minutes} min before",
        len(taken) < len(results) and "not for every run",
    ]
    yield "Impedance", _listed(said)


def _listed(parts: Iterable[object]) -> str:
    return ", ".join(str(part) for part in parts if part)
