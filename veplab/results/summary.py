"""The content of result.json."""

import platform
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from typing import Any

from pydantic import BaseModel, model_serializer
from pydantic_core import to_jsonable_python

from veplab.averaging.differences import Difference
from veplab.averaging.impedance import Impedance
from veplab.averaging.journal import FORMAT_VERSION, Ending, is_own_stimulus
from veplab.averaging.timing import Timing
from veplab.averaging.traces import Condition
from veplab.averaging.tuning import TuningCurve
from veplab.flags import REVIEWED, SIMULATED, Flag
from veplab.results.changes import Change
from veplab.settings import Settings


class Summary(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    veplab: str
    #: Of the libraries that worked it out.
    versions: dict[str, str] = {}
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
    #: The first and last sample whose mean was subtracted, if any was.
    baseline_ms: tuple[float, float] | None = None
    conditions: list[Condition]
    differences: list[Difference] = []
    #: The channels of a pattern ERG.
    perg_channels: list[str] = []
    #: Those beside the eyes, by which blinks are rejected or corrected.
    eye_channels: list[str] = []
    tuning: list[TuningCurve] = []
    timing: Timing
    link: dict[str, Any]
    #: The flags of the whole run that do not follow from what else is here.
    warnings: list[Flag]
    notes: list[dict[str, Any]]
    pauses: list[dict[str, float | None]] = []
    #: The changes that were made in review. The automatic result has none.
    review: list[Change] = []
    device: dict[str, Any]
    stimulus: dict[str, Any]
    settings: Settings

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        warnings = [flag.text for flag in self.all_warnings]
        values = {**dump(self), "warnings": warnings, "flags": to_jsonable_python(self.flags)}
        maps = (each.measures[0].details.get("sectors") for each in self.conditions)
        if sectors := next(filter(None, maps), None):
            values["sectors"] = sectors
        return values

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @property
    def waveforms(self) -> list[Condition | Difference]:
        """The conditions, and then their differences."""
        return [*self.conditions, *self.differences]

    @property
    def flags(self) -> list[Flag]:
        """All of them: the run's, and those of its conditions, measures and metrics."""
        inner = (flag for each in self.waveforms for flag in each.flags)
        return list(dict.fromkeys([*self._provenance(), *inner, *self.warnings]))

    @property
    def all_warnings(self) -> list[Flag]:
        """As the JSON has them, with one for each measure on which nothing was measured."""
        return [*self.warnings, *(flag for flag in self.flags if flag.code == "not-measured")]

    def _provenance(self) -> Iterator[Flag]:
        if self.simulated:
            yield SIMULATED
        if self.review:
            yield REVIEWED
        if self.left_out:
            yield Flag("left-out", f"The run was left out in review: {self.left_out}")
        if self.ending and self.ending.status != "completed":
            yield Flag("incomplete", self.ending.message)
        if not self.is_average:
            yield from self.timing.flags

    @property
    def is_average(self) -> bool:
        """Whether it was read off somebody's average, whose timing is theirs to know."""
        return any(measure.from_average for each in self.conditions for measure in each.measures)

    def shown(self, code: str, name: str) -> Any:
        """What the screen really made of a setting for that condition, if that is known."""
        own = self.stimulus.get("conditions", {}).get(code, {})
        return own.get(name) or self.stimulus.get(name)

    @property
    def left_out(self) -> str | None:
        """Why a reviewer has left the whole run out."""
        return next((each.text for each in self.review if each.action == "leave out run"), None)

    @property
    def own_stimulus(self) -> bool:
        """Whether the stimulus settings apply, which they do not to someone else's experiment."""
        return is_own_stimulus(self.stimulus)


@cache
def library_versions() -> dict[str, str]:
    libraries = {"NumPy": "numpy", "SciPy": "scipy", "MNE-Python": "mne"}
    found = {title: metadata.version(name) for title, name in libraries.items()}
    return {"Python": platform.python_version(), **found}
