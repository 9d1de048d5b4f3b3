"""Averages and measures as CSV."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from veplab.averaging.traces import Traces
from veplab.export.measures import COLUMNS, measure_rows
from veplab.export.runs import StoredRun
from veplab.results.summary import read_traces
from veplab.storage import claimed, refuse_results
from veplab.tables import write_table


@dataclass(frozen=True)
class CsvExport:
    folder: Path
    runs: Sequence[StoredRun]
    averages: dict[Path, list[Traces]]
    warnings: tuple[str, ...]

    def write(self) -> list[Path]:
        paths = [*self.averages, self.folder / "peaks.csv"]
        with claimed(self.folder, *(glob.escape(path.name) for path in paths), flag="--csv"):
            for path, conditions in self.averages.items():
                header = ("condition", "time_ms", *(f"{name}_uv" for name in conditions[0].names))
                write_table(path, header, (row for each in conditions for row in _rows(each)), ",")
            peaks = (row for run in self.runs for row in measure_rows(run))
            write_table(paths[-1], tuple(COLUMNS), peaks, ",")
        return paths


def plan_csv(runs: Sequence[StoredRun], folder: Path) -> CsvExport:
    averages, warnings = {}, []
    for run in runs:
        if found := [
            each for each in read_traces(run.files, run.result) if each.condition.accepted
        ]:
            averages[folder / f"{run.name}_averages.csv"] = found
        else:
            warnings.append(f"{run.folder} has no accepted sweep, so no average.")
    refuse_results(folder, "peaks.csv", *(glob.escape(p.name) for p in averages), flag="--csv")
    return CsvExport(folder, runs, averages, tuple(warnings))


def _rows(traces: Traces) -> Iterator[tuple[object, ...]]:
    """A channel that has had no sweep is not given as 0."""
    microvolts = (traces.mean.astype(float) * 1e6).round(4).astype(object)
    microvolts[:, ~traces.mean.any(axis=0)] = None
    for time_ms, values in zip((traces.times * 1e3).round(4).tolist(), microvolts, strict=True):
        yield (traces.condition.name, time_ms, *values)
