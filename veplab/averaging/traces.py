"""A condition's measures and waveforms, for whatever shows them: page, broker or report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, model_serializer

from daq.markers import Eye
from veplab.flags import Flag
from veplab.measures.measure import Measure
from veplab.measures.scalp import Scalp
from veplab.measures.size_course import SizeCourse

#: The JSON repeats these from the first measure.
FIRST_MEASURES_KEYS = ("detected", "p_value", "noise_uv", "snr", "main_peak", "peaks", "hints")


class Condition(BaseModel, frozen=True):
    name: str
    accepted: int
    #: Counts by reason.
    rejected: dict[str, int]
    measures: tuple[Measure, ...] = Field(min_length=1)
    #: None where the protocol has no such test, or no sweeps of the scalp were tested.
    scalp: Scalp | None = None
    #: The one that was stimulated, where a file says so of each condition.
    eye: Eye | None = None
    #: The response's size through the run, once one is detected.
    course: SizeCourse | None = None

    @property
    def scalp_statement(self) -> str | None:
        return self.scalp.statement(self.measures[0]) if self.scalp else None

    @property
    def flags(self) -> list[Flag]:
        """Its own, and those of its measures and their metrics."""
        own = [
            *(self.scalp.hints if self.scalp else ()),
            *(self.course.flags if self.course else ()),
        ]
        inner = (flag for each in self.measures for flag in each.flags(self.name))
        return [*inner, *(replace(flag, condition=self.name) for flag in own)]

    @property
    def has_response(self) -> bool:
        """On the first measure or on the scalp."""
        return self.measures[0].detected or self.is_on_scalp

    @property
    def is_on_scalp(self) -> bool:
        return bool(self.scalp and self.scalp.detected)

    def is_sure(self, level: float) -> bool:
        """Whether there is a response at this level, which is not known to be an artefact's."""
        if self.scalp and self.scalp.p_value is not None and self.scalp.p_value <= level:
            return True
        if self.scalp and self.scalp.hints:
            return False
        return self.measures[0].detected and (self.measures[0].p_value or 0) <= level

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        values, first = dump(self), self.measures[0]
        measures, scalp = values.pop("measures"), values.pop("scalp")
        scalp = scalp and {**scalp, "statement": self.scalp_statement}
        values |= {"channel": first.name}
        values |= {name: measures[0][name] for name in FIRST_MEASURES_KEYS}
        return {**values, "measures": measures, "scalp": scalp}


@dataclass(frozen=True)
class Traces:
    """Arrays are (samples, names), in volts, and are never changed."""

    #: The channels, and then the derivations.
    names: list[str]
    times: NDArray[np.float64]
    mean: NDArray[np.floating]
    standard_error: NDArray[np.floating] | None
    #: None until each half has a sweep.
    halves: Sequence[NDArray[np.floating]] | None
    condition: Condition
    #: Of a map, as `dsp.multifocal.SectorSums.waves` gives them, on its measure's electrodes.
    sectors: NDArray[np.floating] | None = None

    def mean_uv(self, name: str) -> NDArray[np.float64]:
        return self.mean[:, self.names.index(name)].astype(float) * 1e6
