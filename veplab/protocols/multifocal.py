"""The multifocal VEP: the sectors of a dartboard reverse at random, and each has its response."""

import bisect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.dartboard import PATTERN, Frame, bits, frame_of, sectors_of
from daq.errors import InputError
from dsp.betting import Turns
from dsp.multifocal import KNOTS_S, SectorSums
from dsp.sector_traces import combined, signal_to_noise
from stimulus.settings import StimulusSettings
from veplab.flags import Flag
from veplab.ledger import NOT_SELECTED, REPEATED, WITHIN_A_SWEEP, Stamp
from veplab.measures.estimate import Estimate
from veplab.measures.field_map import (
    FEWEST_IN_A_CLUSTER,
    MappedSector,
    clusters,
    field_plot,
    is_clear,
)
from veplab.measures.measure import Estimator, Measure, Sweep, too_few_sweeps
from veplab.measures.plot import Plot
from veplab.protocols.markers import MarkerRule
from veplab.protocols.protocol import Protocol
from veplab.settings import Settings

#: A second of frames, a few that are dropped, and the last one's response.
_SWEEP_S = 1.33
#: With fewer, the regression has hardly more frames than unknowns.
_FEWEST_SWEEPS = 30
#: More add little, and the time grows with the cube of their number.
_MOST_ELECTRODES = 16
_UNCLEAR = Flag(
    "noisy",
    "The responses hardly stand out of the noise, so a missing sector may only be weak, and no "
    "cluster is marked. Record more sweeps, or use more occipital electrodes.",
)
_ROWS = {
    "sectors_detected": ("With a response", "sectors"),
    "sectors_in_clusters": ("In missing clusters", "sectors"),
    "median_snr": ("Median SNR", ""),
}


class Multifocal(Protocol):
    """Every frame has a marker, and each second of them is one sweep."""

    name = title = "multifocal"
    heading = "Multifocal visual evoked potential"
    preset = {
        "sweeps": 180,
        "stimulus": {"pattern": PATTERN, "field_deg": 44.0},
        "screen": {"distance_mm": 330.0},
    }
    pattern = PATTERN
    is_map = True
    has_windows = False
    rate_hz = 60.0
    interval_s = edge_interval_s = 1.0
    window_ms = (0.0, 1e3 * _SWEEP_S)

    def stimulus(self, **changes: Any) -> StimulusSettings:
        return super().stimulus(rate_hz=self.rate_hz, **changes)

    @property
    def pattern_text(self) -> str:
        shown = self.settings.stimulus
        return f"{shown.sectors} sectors of 16 checks, {shown.contrast:.0%} contrast"

    def task(self, pattern: str) -> str:
        return self.name

    def condition_of(self, code: str) -> str:
        return self.name if frame_of(code) else code

    def marker_rule(self, rate_hz: float) -> MarkerRule:
        return _Frames(rate_hz)

    def estimator(self, rate_hz: float, is_average: bool = False) -> Estimator:
        if is_average:
            raise InputError("This file is an average, and a map needs the raw recording.")
        return MapEstimator(self.settings, self.samples(rate_hz) / rate_hz)

    def sector_waves(self, estimator: Estimator) -> NDArray[np.float64] | None:
        assert isinstance(estimator, MapEstimator)
        return estimator.waves

    @property
    def metric_keys(self) -> list[str]:
        return list(_ROWS)

    @property
    def methods(self) -> Sequence[str]:
        return [
            "In each frame, each sector reversed with a chance of one half. Its waveform was "
            "found by least squares on the frames that were shown, and tested with weights for "
            f"times and electrodes that came from the other sectors. {FEWEST_IN_A_CLUSTER} or "
            "more adjacent sectors with no response, alone or together, were marked as a cluster."
        ]

    @classmethod
    def plots(cls, measure: Measure) -> Sequence[Plot]:
        return [field_plot(sectors)] if (sectors := mapped_sectors(measure)) else []


def mapped_sectors(measure: Measure) -> list[MappedSector]:
    return [MappedSector.model_validate(each) for each in measure.details.get("sectors") or ()]


class _Frames(MarkerRule):
    """The first frame of each second has a sweep, whose row holds the frames around it."""

    #: A marker is placed a quarter of a second after its time.
    hindsight_s = 0.3

    def __init__(self, rate_hz: float) -> None:
        super().__init__()
        self._rate_hz = rate_hz
        self._shown: list[tuple[float, Frame]] = []

    def note(self, stamp: Stamp) -> str | None:
        if not (frame := frame_of(stamp.code)):
            return NOT_SELECTED
        if self._shown and frame.sectors != self._shown[0][1].sectors:
            raise InputError("These markers are of two dartboards. Cut the recording between them.")
        time_s = (stamp.sample or 0) / self._rate_hz
        place = bisect.bisect(self._shown, (time_s, frame))
        if any(other == frame for _, other in self._shown[max(place - 8, 0) : place + 8]):
            return REPEATED
        self._shown.insert(place, (time_s, frame))
        return None if frame.is_first else WITHIN_A_SWEEP

    def frames(self, stamp: Stamp) -> tuple[tuple[float, Frame], ...]:
        time_s = (stamp.sample or 0) / self._rate_hz
        del self._shown[: bisect.bisect(self._shown, (time_s - KNOTS_S[-1],))]
        near = self._shown[: bisect.bisect(self._shown, (time_s + _SWEEP_S,))]
        return tuple((at_s - time_s, frame) for at_s, frame in near)


class MapEstimator:
    """An `Estimator`. It keeps to the electrodes that were good in its first sweep."""

    log_evidence = 0.0

    def __init__(self, settings: Settings, times: NDArray[np.float64]) -> None:
        self._level, self._times = settings.peaks.level, times
        self._field_deg = settings.stimulus.field_deg
        self._sectors = sectors_of(settings.stimulus.sectors, self._field_deg)
        self._electrodes: list[str] = []
        self._sums: SectorSums | None = None
        self._mapped: list[MappedSector] = []
        #: As of the last result, which had so many sweeps.
        self.waves: NDArray[np.float64] | None = None
        self._is_clear = False
        self._mapped_after = _FEWEST_SWEEPS - 1

    def add(
        self,
        traces: NDArray[np.float64],
        weights: NDArray[np.float64],
        turns: Turns | None = None,
        sweeps: Sequence[Sweep] = (),
    ) -> None:
        for sweep in sweeps:
            if not self._sums:
                self._sectors = sectors_of(sweep.row.frames[0][1].sectors, self._field_deg)
                self._electrodes = list(sweep.electrodes)[:_MOST_ELECTRODES]
                self._sums = SectorSums(len(self._sectors), len(self._electrodes))
            volts = np.zeros((len(self._times), len(self._electrodes)))
            for column, name in enumerate(self._electrodes):
                if name in sweep.electrodes:
                    volts[:, column] = sweep.volts[:, sweep.electrodes[name]]
            after_s = np.array([at_s for at_s, _ in sweep.row.frames])
            masks = [frame.reversed for _, frame in sweep.row.frames]
            firsts = [at_s for at_s, frame in sweep.row.frames if frame.is_first and at_s > 0]
            own = slice(*after_s.searchsorted([0, min(firsts, default=np.inf)]))
            signs = 2.0 * bits(masks, len(self._sectors)) - 1
            self._sums.add(sweep.onset_s + self._times, volts, sweep.onset_s + after_s, signs, own)

    def is_stable(self) -> bool:
        """Once every sector has a response, by a margin that allows for looking again and again."""
        self._map()
        return max((each.p_value or 0 for each in self._mapped), default=1) < 1e-4

    def result(self, name: str, cursors_ms: Mapping[str, float]) -> Measure:
        self._map()
        count = self._sums.count if self._sums else 0
        blank = (MappedSector(**vars(each), outcome="not measured") for each in self._sectors)
        mapped = self._mapped or list(blank)
        measure = Measure(
            name=name,
            electrodes=tuple(self._electrodes),
            protocol=Multifocal.name,
            kind="map",
            outcome="not measured",
            reason=too_few_sweeps(count, _FEWEST_SWEEPS),
            sweeps=count,
            quantities={key: Estimate(label=n, unit=unit) for key, (n, unit) in _ROWS.items()},
            details={"sectors": [each.model_dump(mode="json") for each in mapped]},
        )
        if measure.reason:
            return measure
        # Simes's test of all the sectors together.
        ordered = np.sort([each.p_value or 0 for each in mapped])
        p_value = float(np.min(ordered * len(mapped) / np.arange(1, len(mapped) + 1)))
        values = (
            sum(each.outcome == "detected" for each in mapped),
            sum(bool(each.cluster) for each in mapped) if self._is_clear else None,
            round(float(np.median([each.snr or 0 for each in mapped])), 2),
        )
        rows = zip(measure.quantities.items(), values, strict=True)
        return measure.model_copy(
            update={
                "outcome": "detected" if p_value <= self._level else "not detected",
                "p_value": p_value,
                "hints": () if self._is_clear or p_value > self._level else (_UNCLEAR,),
                "quantities": {k: row.model_copy(update={"value": v}) for (k, row), v in rows},
            }
        )

    def _map(self) -> None:
        if not (sums := self._sums) or sums.count <= self._mapped_after:
            return
        self._mapped_after, self.waves, p_values = sums.count, sums.waves(), sums.p_values()
        (volts,), (noise,), best = combined(self.waves[None])
        in_cluster = clusters(self._sectors, p_values, self._level)
        self._is_clear = is_clear(p_values, self._level)
        self._mapped = [
            MappedSector(
                **vars(sector),
                outcome="detected" if p_values[n] <= self._level else "not detected",
                p_value=p_values[n],
                snr=round(signal_to_noise(volts[n], noise[n]), 2),
                electrode=self._electrodes[best[n]],
                cluster=in_cluster[n] if in_cluster[n] and self._is_clear else None,
                trace_uv=np.round((volts[n] - volts[n].mean()) * 1e6, 3).tolist(),
            )
            for n, sector in enumerate(self._sectors)
        ]
