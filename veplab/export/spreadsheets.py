"""Averages, peaks and measures as CSV."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from veplab.averaging.traces import Traces
from veplab.export.measures import COLUMNS, measure_rows
from veplab.export.runs import StoredRun
from veplab.results.summary import read_traces
from veplab.storage import prepare_folder, refuse_results
from veplab.tables import write_table

_PEAK_COLUMNS = (
    "run", "subject", "eye", "condition", "accepted", "rejected", "detected", "p_value", "peak",
    "channel", "time_ms", "time_low_ms", "time_high_ms", "amplitude_uv", "amplitude_low_uv",
    "amplitude_high_uv", "amplitude_from", "outcome", "reason", "sweeps", "timing_earlier_ms",
    "timing_later_ms", "unclear", "detectable_uv", "scalp_outcome", "scalp_p_value",
)  # fmt: skip


@dataclass(frozen=True)
class CsvExport:
    folder: Path
    runs: Sequence[StoredRun]
    averages: dict[Path, list[Traces]]
    warnings: tuple[str, ...]

    def write(self) -> list[Path]:
        prepare_folder(self.folder, flag="--csv")
        for path, conditions in self.averages.items():
            header = ("condition", "time_ms", *(f"{name}_uv" for name in conditions[0].names))
            write_table(path, header, (row for each in conditions for row in _rows(each)), ",")
        peaks = (row for run in self.runs for row in _peak_rows(run))
        write_table(self.folder / "peaks.csv", _PEAK_COLUMNS, peaks, ",")
        measures = (
            (run.name, run.result.settings.subject or None, run.result.settings.eye, *row)
            for run in self.runs
            for row in measure_rows(run.result)
        )
        write_table(self.folder / "measures.csv", (*_PEAK_COLUMNS[:3], *COLUMNS), measures, ",")
        return [*self.averages, self.folder / "peaks.csv", self.folder / "measures.csv"]


def plan_csv(runs: Sequence[StoredRun], folder: Path) -> CsvExport:
    averages, warnings = {}, []
    for run in runs:
        if found := [
            each for each in read_traces(run.folder, run.result) if each.condition.accepted
        ]:
            averages[folder / f"{run.name}_averages.csv"] = found
        else:
            warnings.append(f"{run.folder} has no accepted sweep, so no average.")
    refuse_results(
        folder, "peaks.csv", "measures.csv", *(glob.escape(p.name) for p in averages), flag="--csv"
    )
    return CsvExport(folder, runs, averages, tuple(warnings))


def _rows(traces: Traces) -> Iterator[tuple[object, ...]]:
    """A channel that has had no sweep is not given as 0."""
    microvolts = (traces.mean.astype(float) * 1e6).round(4).astype(object)
    microvolts[:, ~traces.mean.any(axis=0)] = None
    for time_ms, values in zip((traces.times * 1e3).round(4).tolist(), microvolts, strict=True):
        yield (traces.condition.name, time_ms, *values)


def _peak_rows(run: StoredRun) -> Iterator[tuple[object, ...]]:
    """A measure without peaks has a row too, so that no run drops out of a study unseen."""
    settings, no_interval = run.result.settings, (None, None)
    budget = run.result.timing.budget
    timing = (budget.earlier_ms, budget.later_ms) if budget and budget.range_text else no_interval
    for condition, measure in ((c, m) for c in run.result.conditions for m in c.measures):
        start = (
            *(run.name, settings.subject or None, settings.eye, condition.name),
            *(condition.accepted, sum(condition.rejected.values())),
            *(None if measure.outcome == "not measured" else measure.detected, measure.p_value),
        )
        scalp = condition.scalp
        end = (
            *(measure.outcome, measure.reason, measure.sweeps, *timing),
            *(" ".join(measure.unclear) or None, measure.detectable_uv, scalp and scalp.outcome),
            scalp.p_value if scalp and scalp.outcome != "not measured" else None,
        )
        for name, peak in measure.clear_peaks.items():
            yield (
                *(*start, name, measure.name, peak.time_ms, *(peak.time_ci_ms or no_interval)),
                *(peak.amplitude_uv, *(peak.amplitude_ci_uv or no_interval), peak.amplitude_from),
                *end,
            )
        if not measure.clear_peaks:
            yield (*start, None, measure.name, *[None] * 7, *end)
