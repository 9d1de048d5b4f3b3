"""A result in Python, as MNE's users expect one."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.averaging.stored import Averaged, average_recording
from veplab.averaging.traces import Traces
from veplab.flags import banner, warning_lines
from veplab.protocols import protocol_for
from veplab.results.evoked import to_epochs, to_evokeds
from veplab.results.methods import methods
from veplab.results.migration import summary_of
from veplab.results.run import Run, open_run
from veplab.results.summary import Summary
from veplab.results.tables import METRIC_COLUMNS, as_data_frame, metric_rows, metrics_of
from veplab.results.text import describe_result, warnings_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Result:
    """What `average`, `record` and `load` return."""

    #: The content of result.json.
    summary: dict[str, Any]
    #: By condition. One without an accepted sweep has none.
    evokeds: dict[str, mne.Evoked]
    #: None if the result was not stored.
    folder: Path | None = None
    #: In tables: that of its folder, or else of its recording.
    name: str = ""
    _traces: Callable[[], Sequence[Traces]] = field(default=tuple, compare=False)
    #: Averages its recording again, since no sweep is kept.
    _again: Callable[[], Averaged] | None = field(default=None, compare=False)

    @cached_property
    def _summary(self) -> Summary:
        return summary_of(self.summary)

    @property
    def differences(self) -> dict[str, mne.Evoked]:
        """The difference waves of `versus`, by names such as "a - b"."""
        found = {}
        for each in self._summary.differences:
            if all(name in self.evokeds for name in each.conditions):
                sides = [self.evokeds[name] for name in each.conditions]
                found[each.name] = mne.combine_evoked(sides, [1, -1])
        return found

    @property
    def methods(self) -> str:
        """A paragraph on what was done, with versions."""
        return methods([self._summary])

    def to_data_frame(self) -> "pandas.DataFrame":
        """Every metric as a row, with the columns of metrics.csv. One without a value has NaN."""
        return as_data_frame(metric_rows(self.name, self._summary), METRIC_COLUMNS)

    def to_epochs(self) -> mne.BaseEpochs:
        """The accepted sweeps, filtered and corrected as they went into the averages.

        They are read from the recording again. A channel that went without some is marked bad.
        """
        if not self._again:
            raise InputError(
                "This result has no raw data beside it. Call to_epochs() on what veplab.average "
                "returns for its recording."
            )
        now = to_evokeds(averaged := self._again())
        if now.keys() != self.evokeds.keys() or not all(
            _are_alike(now[name], evoked) for name, evoked in self.evokeds.items()
        ):
            raise InputError(
                "The recording no longer gives these averages: it, or veplab, has changed. "
                "Average it again, and call to_epochs() on that result."
            )
        return to_epochs(averaged)

    def plot(self, show: bool = True) -> "Figure":
        """Each measure's averages with their 95% bands, and any difference waves; or the map."""
        from veplab.report.notebook import pyplot_figure

        return pyplot_figure(self._draw, self._summary.simulated, show)

    def _draw(self, new: Callable[[float, float], "Figure"]) -> "Figure":
        from veplab.report import figures, waves

        result, traces = self._summary, self._traces()
        for measure in (each.measures[0] for each in result.conditions):
            for plot in (each for each in protocol_for(measure).plots(measure) if each.is_map):
                return figures.map_figure(plot, new)
        panels = list(waves.condition_panels(result, traces))[: waves.MOST_PANELS]
        for difference in result.differences:
            own = waves.difference_panels(result, traces, difference)
            panels += [panel for panel in own if panel.is_difference][: waves.MOST_PANELS]
        if not panels:
            raise InputError("No sweep was accepted, so there is no average to draw.")
        return waves.waves_figure(panels, new)

    def __repr__(self) -> str:
        counts = ", ".join(f"{c.name!r}: {c.accepted} sweeps" for c in self._summary.conditions)
        return f"<Result | {self.name}, {counts}>"

    def _repr_html_(self) -> str:
        from veplab.report.findings import CaptionedFigure, Findings, ReportTable
        from veplab.report.maps import new_figure
        from veplab.report.notebook import findings_html

        result = self._summary
        text = [f"{each.name}: {m.statement}" for each in result.waveforms for m in each.measures]
        text += [line for each in result.differences for line in each.delay_lines]
        rows = [
            (*at, row.label, row.text) for *at, row in metrics_of(result) if row.value is not None
        ]
        table = ReportTable("Metrics", ("Condition", "On", "Metric", "Value"), rows)
        pictures = []
        if any(m.sweeps for each in result.conditions for m in each.measures):
            pictures = [CaptionedFigure("averages", "With 95% bands.", self._draw(new_figure))]
        text = [*banner(result.simulated), *text, *warning_lines(warnings_of(result))]
        found = Findings("", self.name, {}, text, pictures, [table], simulated=result.simulated)
        return findings_html(found)

    @cached_property
    def text(self) -> str:
        """Its measures and warnings, in a few lines."""
        return describe_result(self._summary)

    @property
    def answer(self) -> Answer:
        """What the command prints."""
        if self.folder is None:
            return Answer(self.summary, self.text)
        values = {**self.summary, "folder": str(self.folder)}
        return Answer(values, f"{self.text}\nStored in {self.folder}")


def _are_alike(now: mne.Evoked, then: mne.Evoked) -> bool:
    """FIF holds single precision."""
    if (now.nave, now.data.shape) != (then.nave, then.data.shape):
        return False
    return bool(np.allclose(now.data, then.data, rtol=1e-4, atol=1e-9, equal_nan=True))


def load(folder: str | os.PathLike[str], *, automatic: bool = False) -> Result:
    """A stored result, with the changes made in review unless it is to be the `automatic` one."""
    run = open_run(Path(folder), automatic)
    again = partial(_average_again, run) if run.has_raw else None
    name = run.folder.resolve().name
    return Result(run.summary.as_json(), run.evokeds(), Path(folder), name, run.traces, again)


def _average_again(run: Run) -> Averaged:
    raw = run.raw()
    return average_recording(raw, run.summary.settings, run.journal(raw))
