"""How runs were made, so that only like is compared with like."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from veplab.exam.comparisons import Recorded

# Sections of the settings that shape a waveform, or its timing.
_SHAPING = ("stimulus", "screen", "filter", "average", "reject", "repair", "timing")
_NOT_SHAPING = ("check_deg", "conditions", "seed", "assumed", "luminance", "luminance_measured")

_Describe = Callable[[Recorded], Mapping[str, Any]]


def circumstances(run: Recorded) -> dict[str, Any]:
    """All that could make a difference between two runs."""
    result, timing = run.result, run.result.timing
    lag = f" by {timing.display_lag_ms:.1f} ms" if timing.method == "calibrated" else ""
    settings = {
        f"{section}.{name}": value
        for section in _SHAPING
        for name, value in getattr(result.settings, section).model_dump().items()
        if name not in _NOT_SHAPING
    }
    curve = result.settings.screen.luminance
    return {
        "their timing": timing.method + lag,
        "the measured channel": None if run.protocol.is_retinal else run.measure.name,
        "the condition": None if result.settings.quotas else run.condition.name,
        "the rig": result.settings.rig,
        "the reference": result.reference,
        "the sampling rate": result.rate_hz,
        "the amplifier's low-pass": result.device.get("lowpass_hz"),
        "the amplifier's notch": result.device.get("notch_hz"),
        "the screen's white": f"{curve[-1][1]:.3g} cd/m²" if curve else "not measured",
        **settings,
    }


def kind_of_timing(run: Recorded) -> str:
    """Uncorrected times hold the lag of one rig's display."""
    method = run.result.timing.method
    rig = run.result.settings.rig.replace("&", "and")  # That parts the protocol in a limits' file.
    return f"{method} on the rig {rig}" if method == "uncorrected" else method


def basis_of_limits(run: Recorded) -> dict[str, Any]:
    """What a set of limits holds for, besides its check size."""
    result, settings = run.result, run.result.settings
    stimulus, band = settings.stimulus, settings.filter
    shown = {"pattern", "rate_hz", "field", "field_deg", "contrast", "duration_ms"}
    return {
        "data": "simulated" if result.simulated else "real",
        "timing": kind_of_timing(run),
        "stimulus": "external" if run.take.stimulus == "external" else "veplab",
        **stimulus.model_dump(include=shown),
        **({"shown": text} if (text := run.protocol.pattern_text) else {}),
        "peak": run.measure.main_peak,
        "channel": "at the eye" if run.protocol.is_retinal else run.measure.name,
        "reference": result.reference,
        "highpass_hz": band.highpass_hz if band.drift == "highpass" else band.drift,
        "lowpass_hz": band.lowpass_hz,
        "amplifier_lowpass_hz": result.device.get("lowpass_hz"),
        "amplifier_notch_hz": result.device.get("notch_hz"),
    }


def stated(runs: Iterable[Recorded], describe: _Describe) -> dict[str, str]:
    """Each name's value among these runs, or its several values."""
    return {name: " or ".join(values) for name, values in _values(runs, describe).items()}


def varying(runs: Iterable[Recorded], describe: _Describe) -> dict[str, list[str]]:
    """The values of each name in which these runs differ."""
    return {name: values for name, values in _values(runs, describe).items() if len(values) > 1}


def _values(runs: Iterable[Recorded], describe: _Describe) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {}
    for name, value in (item for run in runs for item in describe(run).items()):
        text = f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)
        found.setdefault(name, {})[text] = None
    return {name: list(values) for name, values in found.items()}


def differences(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    return [
        f"{name} ({value}, {other[name]})"
        for name, value in one.items()
        if other.get(name, value) != value
    ]
