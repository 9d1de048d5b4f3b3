"""The eigenfunctions of an average or a recording, in words, numbers and figures."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import mne
import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, NonNegativeFloat

from analysis import eigen
from analysis.electrodes import listed
from analysis.sites import site_name
from daq.errors import InputError
from daq.files import open_recording
from daq.files.options import ReadOptions
from veplab.flags import Flag
from veplab.localising import eigen_figures
from veplab.localising.average import Average
from veplab.localising.average_files import AnalysisOptions
from veplab.localising.continuous import is_average, stretch_of
from veplab.localising.eigen_figures import EigenStudy
from veplab.options import COMMAS, ReadingOptions, option
from veplab.report.findings import CaptionedFigure, Findings, ReportTable
from veplab.results.names import fif_channel, fif_comment

# Waveforms and maps beyond these are noise in practice, and would swell the JSON.
_DETAILED = 10
_FEWEST_SHOWN, _MOST_SHOWN = 3, 6


def _components(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    numbers: list[int] = []
    for item in given.split(","):
        found = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", item)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise ValueError("Give components by number, such as 1,3 or 1-4")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


_Components = Annotated[tuple[int, ...], BeforeValidator(_components)]


class EigenOptions(ReadingOptions, AnalysisOptions):
    """Components are counted from 1 here, as people see them."""

    method: Literal["correlation", "covariance"] = option(
        "correlation", "--method NAME", "The matrix to decompose. The paper uses the correlation."
    )
    part: Literal["potential", "superficial", "deep"] = option(
        "potential", "--part NAME", "The data to reconstitute."
    )
    keep: _Components = option((), "--keep N,N-N", "Reconstitute from these [default: suggested].")
    without: _Components = option((), "--without N,N-N", "Reconstitute from all but these.")
    against: Annotated[tuple[str, ...], COMMAS] = option(
        (), "--against NAME,NAME", "Give location data against the mean of these electrodes."
    )
    min_uv: float = option(
        0.001, "--min-uv UV", "Channels that vary less than this stay out of the matrix.", ge=0
    )
    band_hz: tuple[NonNegativeFloat, NonNegativeFloat] | None = option(
        None, "--band LO HI", "Filter a recording first, in Hz."
    )

    def load(self, source: object) -> Average:
        """This analysis alone also takes a stretch of a continuous recording."""
        if not isinstance(source, str | os.PathLike) or is_average(Path(source)):
            if self.band_hz or self.reading != ReadOptions():
                raise InputError(
                    f"{source} is an average. Leave out --band, --rate and the other options that "
                    "are for recordings."
                )
            return super().load(source)
        if self.condition is not None:
            raise InputError(
                f"{source} is a continuous recording, which has no conditions. Leave out "
                "--condition, or run `veplab average` on it first."
            )
        recording = open_recording(Path(source), self.reading)
        return stretch_of(recording, self.window_ms, self.positions, self.reference, self.band_hz)


def find_eigenfunctions(average: Average, options: EigenOptions, brief: bool = False) -> Findings:
    """With `brief`, only the main figures are drawn."""
    span = average.span(options.window_ms)
    times_ms = average.times[span] * 1e3
    analysis = eigen.analyse(
        average.data[:, span],
        average.electrodes.directions,
        options.min_uv * 1e-6,
        options.method == "correlation",
    )
    if analysis.parts["potential"].guarded.all():
        raise InputError(
            f"No channel varies by {options.min_uv:g} µV in this window. Choose another --window, "
            "or lower --min-uv."
        )
    against = [_row_of(name, average) for name in options.against]
    noise = (options.noise_uv or 0) * 1e-6
    study = EigenStudy(analysis, average.electrodes, times_ms, noise, against)
    part = analysis.parts[options.part]
    chosen = _chosen(options, len(part.eigenvalues)) or study.suggested[options.part]
    original, rebuilt = getattr(analysis.data, options.part), part.reconstitute(chosen)
    instant = average.instant(options.time_ms, options.window_ms) - span.start
    ending = "reconstitution_raw.fif" if average.continuous else "reconstitution-ave.fif"
    values = {
        **{name: _part_values(study, name, instant) for name in eigen.PARTS},
        "method": options.method,
        "window_ms": [times_ms[0], times_ms[-1]],
        "time_ms": times_ms[instant],
        "locations_against": list(options.against) or "average",
        "reconstitution": {
            "part": options.part,
            "components": [component + 1 for component in chosen],
            "variance_kept": eigen.variance_kept(original, rebuilt),
            "file": f"eigen-{ending}",
        },
    }
    recipe = _recipe(options, chosen)
    first = values["potential"]["components"][study.suggested["potential"][0]]
    row = {
        "Suggested": str(len(study.suggested["potential"])),
        "First": f"{first['variance_share']:.0%}",
        "Strongest at": first["strongest_at"],
        "Radius": f"{first['radius']:.2f}",
    }
    return Findings(
        name="eigen",
        title="Eigenfunctions",
        values=values,
        text=_text(values, first, recipe),
        pictures=list(_pictures(study, options.part, rebuilt, recipe, brief)),
        tables=[_table(study, values)],
        row=row,
        files={ending: lambda path: _save(average, rebuilt, times_ms[0] / 1e3, recipe, path)},
        flags=_warnings(study, options, average.coverage.region),
    )


def _row_of(name: str, average: Average) -> int:
    names = average.electrodes.names
    if name in names:
        return names.index(name)
    for row, other in enumerate(names):
        if (site_name(other) or other.casefold()) == (site_name(name) or name.casefold()):
            return row
    raise InputError(f"No electrode '{name}' for --against. Choose from: {listed(names)}.")


def _chosen(options: EigenOptions, count: int) -> list[int]:
    if options.keep and options.without:
        raise InputError("--keep and --without contradict each other. Give one of them.")
    named = {number - 1 for number in options.keep or options.without}
    if wrong := sorted(named - set(range(count))):
        raise InputError(f"There is no component {wrong[0] + 1}. Choose from 1 to {count}.")
    if len(named) == count and options.without:
        raise InputError("--without names every component. Leave at least one in.")
    return sorted(set(range(count)) - named if options.without else named)


def _recipe(options: EigenOptions, chosen: list[int]) -> str:
    numbers = sorted(set(options.without)) or [component + 1 for component in chosen]
    word = "component" if len(numbers) == 1 else "components"
    how = "without" if options.without else "from"
    return f"{options.part} data {how} {word} {listed([str(number) for number in numbers])}"


def _part_values(study: EigenStudy, name: str, instant: int) -> dict[str, Any]:
    analysis, part = study.analysis, study.analysis.parts[name]
    locations, waveforms, shares = part.locations(study.against), part.waveforms, part.shares
    covariances = {other: part.covariances(getattr(analysis.data, other)) for other in eigen.PARTS}
    detailed = max([_DETAILED, *(at + 1 for at in _shown(study, name))])
    components = [
        {
            "number": at + 1,
            "variance_share": float(shares[at]),
            "radius": float(analysis.radii[name][at]),
            "strongest_at": study.electrodes.names[int(np.abs(locations[:, at]).argmax())],
            "low_amplitude_channel": bool(part.guarded[at]),
            "amplitude_uv": float(waveforms[at, instant] * 1e6),
            "location_percent": locations[:, at].round(3).tolist(),
            "covariance_uv2": {key: (c[:, at] * 1e12).tolist() for key, c in covariances.items()},
        }
        for at in range(min(len(shares), detailed))
    ]
    return {
        "eigenvalues": part.eigenvalues.tolist(),
        "suggested": len(study.suggested[name]),
        "components": components,
    }


def _shown(study: EigenStudy, name: str) -> list[int]:
    part = study.analysis.parts[name]
    real = np.flatnonzero(~part.guarded & (part.eigenvalues > 1e-9 * part.eigenvalues[0]))
    return real[: np.clip(len(study.suggested[name]), _FEWEST_SHOWN, _MOST_SHOWN)].tolist()


def _warnings(study: EigenStudy, options: EigenOptions, region: str) -> list[Flag]:
    found, shape = [], study.analysis.data.potential.shape
    for name, part in study.analysis.parts.items():
        rows = np.abs(part.transform[:, part.guarded]).argmax(axis=0)
        if quiet := [study.electrodes.names[row] for row in rows]:
            warning = (
                f"In the {name} data, these channels vary by less than --min-uv: {listed(quiet)}. "
                "Each is kept as a component of its own, with an eigenvalue of 1."
            )
            found.append(Flag("faint", warning))
    if shape[1] < 2 * shape[0]:
        warning = (
            f"{shape[1]} samples are few for {shape[0]} electrodes: unrelated sources may "
            "correlate by chance. A wider window would help."
        )
        found.append(Flag("window", warning))
    if region and not options.against:
        warning = (
            f"Most electrodes are at the {region}. Against their average, a source there looks "
            "inverted and strongest far away. Name a distant electrode with --against."
        )
        found.append(Flag("coverage", warning))
    if options.without:
        warning = (
            "Removing a component also removes other activity with a similar scalp field, which "
            "changes the amplitudes. Compare both choices of --method before measuring them."
        )
        found.append(Flag("projected", warning))
    return found


def _text(values: dict[str, Any], first: dict[str, Any], recipe: str) -> list[str]:
    start, stop = values["window_ms"]
    return [
        f"From {start:.0f} to {stop:.0f} ms, the suggested number of components is "
        f"{values['potential']['suggested']} for the potentials, "
        f"{values['superficial']['suggested']} for the superficial data and "
        f"{values['deep']['suggested']} for the deep data.",
        f"The first holds {first['variance_share']:.0%} of the potentials' variance and is "
        f"strongest at {first['strongest_at']}.",
        f"The reconstitution of the {recipe} keeps "
        f"{values['reconstitution']['variance_kept']:.1%} of the variance.",
        "The radius runs from 0.5 (all deep) to 0.8 (all superficial). It orders the sources of "
        "one montage by depth, and is not a measurement.",
    ]


def _table(study: EigenStudy, values: dict[str, Any]) -> ReportTable:
    rows = [
        [
            name,
            f"{at + 1}{'*' if at in study.suggested[name] else ''}",
            f"{values[name]['eigenvalues'][at]:.2f}",
            f"{component['variance_share']:.1%}",
            component["strongest_at"],
            f"{component['radius']:.2f}",
            f"{component['amplitude_uv']:+z.1f}",
        ]
        for name in eigen.PARTS
        for at, component in enumerate(values[name]["components"])
        if at in _shown(study, name)
    ]
    header = ["Data", "Component", "Eigenvalue", "Variance", "Strongest at", "Radius"]
    header.append(f"µV at {values['time_ms']:.0f} ms")
    return ReportTable("Components (* suggested)", header, rows)


def _pictures(
    study: EigenStudy, part: str, rebuilt: NDArray[np.float64], recipe: str, brief: bool
) -> Iterator[CaptionedFigure]:
    caption = "The eigenvalues. Filled marks are the suggested components."
    yield CaptionedFigure("eigenvalues", caption, eigen_figures.eigenvalues(study))
    for name in [part] if brief else eigen.PARTS:
        if shown := _shown(study, name):
            caption = f"Eigenfunctions of the {name} data, and each one's share at each electrode."
            yield CaptionedFigure(name, caption, eigen_figures.components(study, name, shown))
    if not brief and (shown := _shown(study, part)):
        caption = f"The covariance of each {part} eigenfunction with each trace."
        yield CaptionedFigure("covariance", caption, eigen_figures.covariances(study, part, shown))
    original = getattr(study.analysis.data, part)
    columns = {"Original": original, "Reconstitution": rebuilt, "Left out": original - rebuilt}
    figure = eigen_figures.traces(study.electrodes.names, study.times_ms, columns)
    yield CaptionedFigure("reconstitution", f"Reconstitution of the {recipe}.", figure)


def _save(
    average: Average, data: NDArray[np.float64], start_s: float, recipe: str, path: Path
) -> None:
    rate_hz = (len(average.times) - 1) / (average.times[-1] - average.times[0])
    names = [fif_channel(name) for name in average.electrodes.names]
    info = mne.create_info(names, rate_hz, "eeg", verbose="error")
    places = dict(zip(names, average.electrodes.positions, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    facts = {"reference": None, "simulated": average.simulated, "reconstitution": recipe}
    info["description"] = json.dumps(facts)
    if average.continuous:
        saved = mne.io.RawArray(data, info, round(start_s * rate_hz), verbose="error")
    else:
        saved = mne.EvokedArray(
            data, info, comment=fif_comment(average.condition), nave=average.nave
        )
        saved.shift_time(start_s, relative=False)
    saved.save(path, verbose="error")
