"""The parts of a result.json, with only what a test cares about given."""

from veplab.protocols import PROTOCOLS


def peak_with(time_ms, amplitude_uv=10):
    """Its standard errors are 1 ms and 1 µV."""
    return {
        "channel": "Oz",
        "time_ms": time_ms,
        "time_ci_ms": (time_ms - 1.96, time_ms + 1.96),
        "amplitude_uv": amplitude_uv,
        "amplitude_ci_uv": (amplitude_uv - 1.96, amplitude_uv + 1.96),
        "amplitude_from": "N75",
        "value_uv": amplitude_uv,
    }


def measure_with(outcome, main_peak="P100", protocol="reversal", **peaks):
    p_value = {"detected": 0.001, "not detected": 0.5}.get(outcome)
    known = {"name": "Oz", "kind": "transient", "sweeps": 50, "protocol": protocol}
    known["polarities"] = PROTOCOLS[protocol].peaks.polarities
    return {**known, "outcome": outcome, "p_value": p_value, "main_peak": main_peak, "peaks": peaks}


def condition_with(measure, name="reversal"):
    return {"name": name, "accepted": 50, "rejected": {}, "measures": [measure]}


def summary_with(**values):
    return {
        **dict.fromkeys(("veplab", "created", "recording"), ""),
        **dict.fromkeys(("started", "ending")),
        **{name: {} for name in ("bad_channels", "link", "device", "stimulus", "settings")},
        **{name: [] for name in ("conditions", "warnings", "notes")},
        "format_version": 1,
        "simulated": False,
        "channels": ["Oz"],
        "reference": "Fz",
        "rate_hz": 1000,
        "timing": {"method": "uncorrected", "chain_delay_ms": 0},
        **values,
    }
