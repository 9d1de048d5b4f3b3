"""result.json and the waveforms beside it, as every other part reads them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from pydantic import BaseModel, ValidationError

from daq.errors import InputError
from dsp.detection import FEWEST_SWEEPS
from veplab.averaging.impedance import Impedance
from veplab.averaging.journal import FORMAT_VERSION, Ending
from veplab.averaging.timing import Timing
from veplab.averaging.traces import FIRST_MEASURES_KEYS, Condition, Traces
from veplab.averaging.tuning import TuningCurve
from veplab.results.changes import Change, standing
from veplab.results.names import REVIEWED, SUMMARY, TRACES
from veplab.settings import Settings


class Summary(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    veplab: str
    created: str
    recording: str
    #: None, like the ending, for a file from elsewhere.
    started: str | None
    ending: Ending | None
    simulated: bool
    channels: list[str]
    reference: str | None
    bad_channels: dict[str, str]
    impedances: dict[str, Impedance] = {}
    rate_hz: float
    conditions: list[Condition]
    #: The channels of a pattern ERG.
    perg_channels: list[str] = []
    tuning: list[TuningCurve] = []
    timing: Timing
    link: dict[str, Any]
    warnings: list[str]
    notes: list[dict[str, Any]]
    #: The changes that were made in review. The automatic result has none.
    review: list[Change] = []
    device: dict[str, Any]
    stimulus: dict[str, Any]
    settings: Settings

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @property
    def is_average(self) -> bool:
        """Whether it was read off somebody's average, whose timing is theirs to know."""
        return any(measure.from_average for each in self.conditions for measure in each.measures)

    def shown(self, code: str, name: str) -> Any:
        """What the screen really made of a setting for that condition, if that is known."""
        return self.stimulus.get("conditions", {}).get(code, {}).get(name) or self.stimulus.get(
            name
        )

    @property
    def left_out(self) -> str | None:
        """Why a reviewer has left the whole run out."""
        return next((each.text for each in self.review if each.action == "leave out run"), None)

    @property
    def own_stimulus(self) -> bool:
        """Whether the stimulus settings apply, which they do not to someone else's experiment."""
        return "pattern" in self.stimulus or "pacing" in self.stimulus


def read_summary(folder: Path) -> Summary:
    path = folder / SUMMARY
    try:
        values = json.loads(path.read_text(encoding="utf-8-sig"))
        if (version := int(values["format_version"])) <= FORMAT_VERSION:
            for condition in values["conditions"]:
                _upgrade(condition, values["bad_channels"])
            return Summary.model_validate(values)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged at '{where}'. {remedy_for(folder)}") from error
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is missing or damaged. {remedy_for(folder)}") from error
    raise InputError(f"{path} has format version {version}, which is too new. Upgrade veplab.")


def read_reviewed(folder: Path) -> tuple[Path, Summary]:
    """A run's result with the changes made in review, if there are any, and where its files are."""
    if not (changes := standing(folder)):
        return folder, read_summary(folder)
    if (folder / REVIEWED / SUMMARY).exists():
        result = read_summary(folder / REVIEWED)
        if result.review == changes:
            return folder / REVIEWED, result
    raise InputError(
        f"The changes made to {folder} in review are not all in its reviewed result. "
        "'veplab review' makes that again when it opens the folder."
    )


def read_traces(folder: Path, summary: Summary) -> tuple[Traces, ...]:
    try:
        with np.load(folder / TRACES) as arrays:
            return tuple(
                Traces(
                    list(dict.fromkeys([*summary.channels, *(m.name for m in condition.measures)])),
                    arrays["times"],
                    arrays[f"mean_{number}"],
                    arrays.get(f"standard_error_{number}"),
                    arrays.get(f"halves_{number}"),
                    condition,
                )
                for number, condition in enumerate(summary.conditions)
            )
    except (OSError, LookupError, ValueError, EOFError, BadZipFile) as error:
        raise InputError(
            f"{folder / TRACES} is missing or damaged. {remedy_for(folder)}"
        ) from error


def remedy_for(folder: Path) -> str:
    return (
        f"If the folder holds raw files, remove any {SUMMARY} from it; then 'veplab average "
        f"{folder}' makes the result again."
    )


def _upgrade(condition: dict[str, Any], bad: Mapping[str, str]) -> None:
    """Earlier releases kept an unclear main peak's time, and a p-value of 1 for no test."""
    if "measures" not in condition:
        condition["measures"] = [_only_measure(condition, bad)]
    for measure in condition["measures"]:
        for name in measure.get("unclear", ()):
            measure["peaks"].pop(name, None)
    if (scalp := condition.get("scalp")) and scalp["outcome"] == "not measured":
        scalp["p_value"] = None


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
