"""The two eyes' maps of the visual field, sector against sector."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from dsp.sector_traces import combined, ratio_and_delay
from veplab.exam.comparisons import Recorded
from veplab.measures.estimate import Z95, scaled
from veplab.measures.field_map import Board, MappedSector, limit_uv
from veplab.measures.plot import Plot
from veplab.protocols.multifocal import mapped_sectors

#: A ratio or a delay is marked from so many standard errors on. Between them, noise gives that to
#: one sector in a hundred.
_MARKED = 2.81


class SectorDifference(BaseModel, frozen=True):
    """Left over right, and left less right. Intervals are of 95%, by the runs' own noise."""

    number: int
    #: It needs a response in one eye, and the delay needs one in each.
    amplitude_ratio: float | None = None
    amplitude_ratio_ci: tuple[float, float] | None = None
    delay_ms: float | None = None
    delay_ci_ms: tuple[float, float] | None = None
    #: At the level of 1%.
    differs: bool = False

    @property
    def text(self) -> str:
        ratio = "–" if self.amplitude_ratio is None else f"{self.amplitude_ratio:.1f}"
        return ratio + ("" if self.delay_ms is None else f", {self.delay_ms:+z.0f}")


class FieldComparison(BaseModel, frozen=True, arbitrary_types_allowed=True):
    sectors: list[SectorDifference]
    places: list[MappedSector] = Field(exclude=True)
    #: (right and left, sectors, times)
    traces_uv: NDArray[np.float64] = Field(exclude=True)

    @property
    def statement(self) -> str:
        ratios = [e.amplitude_ratio for e in self.sectors if e.amplitude_ratio is not None]
        delays = [each.delay_ms for each in self.sectors if each.delay_ms is not None]
        medians = [f"left over right {np.median(ratios):.2f}"] if ratios else []
        medians += [f"left less right {np.median(delays):+z.1f} ms"] if delays else []
        if not medians:
            return "No sector has a response in either eye, so the eyes are not compared."
        differ = f"{sum(each.differs for each in self.sectors)} of {len(self.sectors)} sectors"
        return f"{differ} differ between the eyes. Medians over the field: {', '.join(medians)}."

    @property
    def plot(self) -> Plot:
        board, limit = Board(self.places), limit_uv(self.traces_uv)
        right, left = (dict(enumerate(each, 1)) for each in self.traces_uv)
        series = [
            *(board.shaded(self.places[e.number - 1], 4) for e in self.sectors if e.differs),
            board.traces(right, limit, 0, "Right eye"),
            board.traces(left, limit, 1, "Left eye"),
            board.texts({each.number: each.text for each in self.sectors}),
        ]
        caption = (
            f"Traces of about ±{limit:g} µV, above the amplitude ratio (left over right) and the "
            "delay in ms (left less right). Shaded: they differ, at the 1% level."
        )
        return board.plot("Between the eyes", caption, series)


def compare_fields(runs: Sequence[Recorded]) -> FieldComparison | None:
    """None unless each eye has a map, with the same sectors and an electrode in common."""
    mapped = [run for run in runs if run.protocol.is_map and not run.measure.is_missing]
    eyes = [[run for run in mapped if run.step.eye == eye] for eye in ("right", "left")]
    if not all(eyes):
        return None
    maps = [[mapped_sectors(run.measure) for run in eye] for eye in eyes]
    common = sorted(set.intersection(*(set(run.measure.electrodes) for run in mapped)))
    if not common or len({(len(each), each[-1].outer_deg) for eye in maps for each in eye}) > 1:
        return None
    waves = [np.mean([_waves(run, common) for run in eye], axis=0) for eye in eyes]
    is_seen = [np.any([[s.outcome == "detected" for s in each] for each in eye], 0) for eye in maps]
    volts, noise, _ = combined(np.array(waves))
    return FieldComparison(
        sectors=list(_differences(volts, noise, np.sum(is_seen, axis=0))),
        places=maps[0][0],
        traces_uv=1e6 * (volts - volts.mean(axis=2, keepdims=True)),
    )


def _waves(run: Recorded, electrodes: list[str]) -> NDArray[np.float64]:
    waves = np.array(run.traces().sectors, float)
    return waves[..., [run.measure.electrodes.index(name) for name in electrodes]]


def _differences(
    volts: NDArray[np.float64], noise: NDArray[np.float64], eyes_seen: NDArray[np.int64]
) -> Iterator[SectorDifference]:
    reach = Z95 * np.array([-1, 1])
    for place, seen in enumerate(eyes_seen):
        if not seen:
            yield SectorDifference(number=place + 1)
            continue
        angle, delay_s = ratio_and_delay(volts[:, place], noise[:, place], has_delay := seen == 2)
        ends = (angle.value + reach * angle.error).clip(0, 0.99 * np.pi / 2)
        yield SectorDifference(
            number=place + 1,
            amplitude_ratio=scaled(np.tan(np.clip(angle.value, *ends)), 1),
            amplitude_ratio_ci=scaled(np.tan(ends), 1),
            delay_ms=scaled(delay_s.value, 1e3) if has_delay else None,
            delay_ci_ms=scaled(delay_s.value + reach * delay_s.error, 1e3) if has_delay else None,
            differs=abs(angle.value - np.pi / 4) > _MARKED * angle.error
            or bool(has_delay and abs(delay_s.value) > _MARKED * delay_s.error),
        )
