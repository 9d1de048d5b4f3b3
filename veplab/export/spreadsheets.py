"""Averages and metrics as CSV."""

import glob
from collections.abc import Iterator, Sequence
from pathlib import Path

from veplab.averaging.traces import Traces
from veplab.export.runs import Exported, PlannedExport
from veplab.results.names import METRICS, PEAKS
from veplab.results.tables import METRIC_COLUMNS, PEAK_COLUMNS, metric_rows, peak_rows
from veplab.storage import claimed, refuse_results
from veplab.tables import write_rows, write_table

_TABLES = {PEAKS: (PEAK_COLUMNS, peak_rows), METRICS: (METRIC_COLUMNS, metric_rows)}


def plan_csv(runs: Sequence[Exported], folder: Path, is_resumed: bool = False) -> PlannedExport:
    averages, warnings = {}, []
    for each in runs:
        if any(traces.condition.accepted for traces in each.run.traces()):
            averages[f"{each.name}_averages.csv"] = each
        else:
            warnings.append(f"{each.run.folder} has no accepted sweep, so no average.")
    taken = [glob.escape(name) for name in (*_TABLES, *averages) if not is_resumed]
    refuse_results(folder, *taken, flag="--csv")

    def write() -> list[Path]:
        with claimed(folder, *taken, flag="--csv"):
            for name, each in averages.items():
                found = [traces for traces in each.run.traces() if traces.condition.accepted]
                header = ("condition", "time_ms", *(f"{name}_uv" for name in found[0].names))
                samples = (row for t in found for row in _rows(each.code(t.condition.name), t))
                write_table(folder / name, header, samples, ",")
            for name, (columns, rows_of) in _TABLES.items():
                rows = (row for each in runs for row in rows_of(each.name, each.result))
                write_rows(folder / name, columns, rows, ",")
        return [folder / name for name in (*averages, METRICS, PEAKS)]

    return PlannedExport(warnings, write)


def _rows(condition: str, traces: Traces) -> Iterator[tuple[object, ...]]:
    """A channel that has had no sweep is not given as 0."""
    microvolts = (traces.mean.astype(float) * 1e6).round(4).astype(object)
    microvolts[:, ~traces.mean.any(axis=0)] = None
    for time_ms, values in zip((traces.times * 1e3).round(4).tolist(), microvolts, strict=True):
        yield (condition, time_ms, *values)
