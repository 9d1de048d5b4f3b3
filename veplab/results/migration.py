"""From result.json, as this release or any earlier one wrote it, to a `Summary`."""

import copy
import re
from collections.abc import Callable, Mapping
from typing import Any

from dsp.detection import FEWEST_SWEEPS
from veplab.averaging.traces import FIRST_MEASURES_KEYS
from veplab.flags import Flag
from veplab.measures.measure import Measure
from veplab.protocols import PROTOCOLS
from veplab.results.summary import Summary

#: Earlier releases stored sentences without codes. The first that matches gives one.
_CODES = {
    "sweeps-left-out": "^Sweeps left out in review",
    "incomplete": "^The recording was cut off",
    "cursors-dropped": "cursors were left out",
    "other-protocol": "^This run was recorded for|named for the eyes",
    "impedance": "^The impedance",
    "gaps": "^Gaps in the data",
    "events": "^Markers that were sent|^No marker has matched|^The markers' codes",
    "lag-uncorrected": "^Any phase includes",
    "sweeps-missed": r"average goes without|rests on \d+\.$",
    "bad-channel": r"left out of maps|was (taken for )?bad \(",
    "blinks-unseen": "^Blinks could not be seen",
    "other-channel": "^Measured on|has an occipital name",
    "from-average": "^This is an average without",
    "too-few-sweeps": r"^The test needs|^Only \d+ sweeps",
    "window": "^The window is too short|window was cut|flicker was taken to last|was measured from",
    "frequency": "^The response repeats at",
    "out-of-step": "^Only one marker in",
    "periodic": "That is a steady response",
    "crosstalk": "leaks into",
    "reference": "same on all electrodes",
    "eyes": "beside the eyes|^Blinks, eye movements",
    "muscle": "muscle",
    "positions-unknown": "places are not known",
    "mains": "told from mains hum",
    "alpha": "alpha",
    "phase-wanders": "^The phase wanders",
    "drift": "^The trace drifts",
    "inverted": "^The response looks inverted",
    "noisy": "^More sweeps",
    "imprecise": "cannot be relied on",
    "response-changed": "during the run",
    "double": "peaks of like size|also a large peak",
    "at-edge": "edge of its search window",
    "faint": "trace's (ripple|noise)",
    "ambiguous": "is unclear",
    "timing": "timing|true rate|light comes before|display's lag|edge|stamps|--filter-delay",
}
_OWN_KEYS = {*Measure.model_fields, "detected", "headline"}


def summary_of(stored: Mapping[str, Any]) -> Summary:
    values = copy.deepcopy(dict(stored))
    known = {flag["text"]: flag["code"] for flag in values.get("flags", ())}

    def coded(text: str) -> Flag:
        guesses = (code for code, pattern in _CODES.items() if re.search(pattern, text))
        return Flag(known.get(text) or next(guesses, "rig" if values["started"] else "file"), text)

    # The measures themselves say where nothing was measured.
    own = (text for text in values["warnings"] if not text.startswith("Nothing was measured on"))
    values["warnings"] = list(map(coded, own))
    for condition in values["conditions"]:
        if "measures" not in condition:
            condition["measures"] = [_only_measure(condition, values["bad_channels"])]
        condition["measures"] = [_measure(each, coded) for each in condition["measures"]]
        if scalp := condition.get("scalp"):
            scalp["hints"] = list(map(coded, scalp["hints"]))
            if scalp["outcome"] == "not measured":  # It had a p-value of 1.
                scalp["p_value"] = None
    return Summary.model_validate(values)


def _measure(values: dict[str, Any], coded: Callable[[str], Flag]) -> dict[str, Any]:
    if "protocol" not in values:
        _name_protocol(values)
    for name in values.get("unclear", ()):  # An unclear main peak had kept its time.
        values["peaks"].pop(name, None)
    of_peaks = {
        f"{name} {row}" for name in values["polarities"] for row in ("latency", "amplitude")
    }
    rows = {key: row for key, row in values.pop("metrics", {}).items() if key not in of_peaks}
    return values | {
        "reason": values.get("reason") and coded(values["reason"]),
        "hints": list(map(coded, values.get("hints", ()))),
        "quantities": rows | values.get("quantities", {}),
        "details": {key: value for key, value in values.items() if key not in _OWN_KEYS},
    }


def _name_protocol(values: dict[str, Any]) -> None:
    """Earlier releases had these five, and told them apart by their main peaks."""
    names = {"P100": "reversal", "C2": "onset", "P2": "flash", "P50": "perg", "": "steady"}
    protocol = PROTOCOLS[names[values["main_peak"]]]
    values["protocol"] = protocol.name
    values["polarities"] = protocol.peaks.polarities if protocol.peaks else {}
    values["basis"] = (values.get("steady") or {}).get("basis")
    if not (protocol.peaks or values["quantities"]):  # What was not measured had no row.
        row = {"label": f"Amplitude at {values['frequency_hz']:.3g} Hz", "unit": "µV"}
        values["quantities"] = {"amplitude_1_uv": row}


def _only_measure(condition: Mapping[str, Any], bad: Mapping[str, str]) -> dict[str, Any]:
    """Release 0.1.0 stored one measure, and gave it as "no response" when it had not looked."""
    name, sweeps = condition["channel"], condition["accepted"]
    measure = {key: condition[key] for key in FIRST_MEASURES_KEYS}
    measure |= {"name": name, "kind": "transient", "sweeps": sweeps, "outcome": "not detected"}
    unmeasured = {**measure, "outcome": "not measured", "p_value": None}
    if condition["detected"]:
        return {**measure, "outcome": "detected"}
    if name in bad:
        reason = f"{name} was taken for bad ({bad[name]}). If only for a time, average it again."
        return {**unmeasured, "sweeps": 0, "reason": reason}
    if sweeps < FEWEST_SWEEPS:
        return {**unmeasured, "reason": f"Only {sweeps} sweeps were accepted."}
    return measure
