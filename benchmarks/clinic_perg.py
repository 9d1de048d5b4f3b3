"""A clinic's pattern ERG averages: what is measured, and how well a visit's repeats agree.

Settings are those of --preset perg. VEPLAB_TEST_DATA names the folder of the recordings.
"""

import argparse
import csv
import itertools
import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import veplab
from veplab.measures.measure import Measure
from veplab.report.figures import COLOURS, frame
from veplab.report.maps import new_figure
from veplab.results.migration import summary_of

GROUPS = ("Normal", "Retinitis pigmentosa")


@dataclass(frozen=True)
class Trace:
    visit: str
    group: str
    measure: Measure
    times_ms: np.ndarray
    uv: np.ndarray


def read(path: Path, group: str) -> Iterator[Trace]:
    result = veplab.average(path, preset="perg")
    evoked = result.evokeds["average"]
    for measure in summary_of(result.summary).conditions[0].measures:
        uv = evoked.data[evoked.ch_names.index(measure.name)] * 1e6
        yield Trace(path.stem, group, measure, evoked.times * 1e3, uv)


def visits(folder: Path) -> list[Trace]:
    home = folder / "people" / "perg"
    with (home / "groups.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [each for row in rows for each in read(home / f"{row['record']}.csv", row["group"])]


def repeats(traces: Sequence[Trace]) -> list[tuple[Trace, Trace]]:
    def eye(trace: Trace) -> tuple[str, str]:
        return trace.visit, trace.measure.name[:2]

    return [pair for pair in itertools.combinations(traces, 2) if eye(pair[0]) == eye(pair[1])]


def numbers(measure: Measure) -> dict[str, float]:
    peaks = measure.peaks
    return {
        **{f"{name} time": peak.time_ms for name, peak in peaks.items()},
        **{f"{name} amplitude": peak.amplitude_uv for name, peak in peaks.items()},
        **{
            each.label: each.value for each in measure.quantities.values() if each.value is not None
        },
    }


def noise_alone(pairs: Sequence[tuple[Trace, Trace]]) -> list[Trace]:
    """The difference of two repeats has no response, and over √2 the noise of one."""
    columns = [(one.uv - other.uv) / np.sqrt(2) for one, other in pairs]
    with tempfile.TemporaryDirectory() as folder:
        path, found = Path(folder) / "noise.csv", []
        for column in columns:
            table = np.column_stack([pairs[0][0].times_ms, column, -column])
            np.savetxt(path, table, delimiter=",", header="time_ms,RE_uV,LE_uV", comments="")
            found += read(path, "")
    return found


def verdicts(traces: Sequence[Trace]) -> Counter[str]:
    return Counter(
        "unclear" if not each.measure.main else "warned" if each.measure.hints else "measured"
        for each in traces
    )


def draw(traces: Sequence[Trace], path: Path) -> None:
    figure = new_figure(7.2, 2.8)
    for ax, group, colour in zip(figure.subplots(1, 2, sharey=True), GROUPS, COLOURS, strict=False):
        own = [each for each in traces if each.group == group]
        ax.plot(own[0].times_ms, np.transpose([each.uv for each in own]), c="0.75", lw=0.4)
        ax.plot(own[0].times_ms, np.median([each.uv for each in own], axis=0), c=colour, lw=2)
        for peak in filter(None, (each.measure.main for each in own)):
            ax.plot(peak.time_ms, peak.value_uv, "k.", markersize=3)
        frame(ax, own[0].times_ms, "µV")
        ax.set(ylim=(-8, 10), title=f"{group}: {len(own)} averages")
        ax.label_outer()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path)
    picture, traces = parser.parse_args().picture, visits(Path(os.environ["VEPLAB_TEST_DATA"]))
    pairs = repeats(traces)
    print("All:", verdicts(traces), "Noise alone:", verdicts(noise_alone(pairs)))
    for group in GROUPS:
        own = [each for each in traces if each.group == group]
        found = [numbers(each.measure) for each in own]
        names = dict.fromkeys(name for each in found for name in each)
        print(group, verdicts(own), {n: np.median([f[n] for f in found if n in f]) for n in names})
    both = [(numbers(one.measure), numbers(other.measure)) for one, other in pairs]
    for name in sorted({name for one, _ in both for name in one}):
        apart = [abs(a[name] - b[name]) for a, b in both if name in a and name in b]
        print(
            f"{name}: {len(apart)} of {len(pairs)} pairs", np.percentile(apart, [50, 95]).round(2)
        )
    if picture:
        draw(traces, picture)


if __name__ == "__main__":
    main()
