"""The findings of a MUSIC scan."""

import numpy as np

from analysis.inverse.components import principal_components
from analysis.inverse.dipoles import most_dipoles
from analysis.inverse.music import music
from veplab.flags import Flag
from veplab.localising.average import Average, Window
from veplab.localising.inverse import equivalent_dipoles as report
from veplab.localising.inverse.exports import map_files
from veplab.localising.inverse.place import MEANING
from veplab.localising.inverse.problem import SourceOptions, pose, significant
from veplab.localising.inverse.scalp_view import scalp_picture
from veplab.localising.inverse.turning_head import turning_head
from veplab.localising.inverse.views import Overlay, source_figure
from veplab.options import option
from veplab.report.findings import CaptionedFigure, Findings

_AROUND_MS = 25.0
_MOST_COUNTED = 6
_GOOD_CORRELATION = 0.95


class MusicOptions(SourceOptions):
    count: int | None = option(
        None, "--dipoles N", "How many [default: the patterns above the noise].", ge=1, le=12
    )


def subspace_scan(average: Average, options: MusicOptions) -> Findings:
    problem = pose(average, options.model_copy(update={"window_ms": _window(average, options)}))
    components = principal_components(problem.data)
    is_whole = options.window_ms is None and options.time_ms is None
    if is_whole and average.peak_s and not components.count:
        # A brief peak drowns in the noise of the whole sweep.
        return subspace_scan(average, options.model_copy(update={"time_ms": average.peak_s * 1e3}))
    most = min(_MOST_COUNTED, most_dipoles(*problem.data.shape))
    count = options.count or max(1, min(components.count, most))
    result = music(problem.search, problem.data, count)
    dipoles, marks = report.entries(problem, result.fit), report.marks(problem, result.fit)
    for dipole, correlation in zip(dipoles, result.correlations, strict=True):
        dipole["correlation"] = significant(correlation)
    warnings = report.fit_warnings(problem, result.fit)
    if len(dipoles) != components.count:
        warning = (
            f"{len(dipoles)} dipole(s) were sought, but {components.count} pattern(s) stand above "
            "the noise. Set the number with --dipoles, or choose another --window."
        )
        warnings.append(Flag("poor-fit", warning))
    if result.correlations.min() < _GOOD_CORRELATION:
        warning = (
            f"A dipole correlates only {result.correlations.min():.2f} with the signal. MUSIC "
            "cannot separate sources that act together: try `veplab analyze dipole`."
        )
        warnings.append(Flag("poor-fit", warning))
    quality = report.quality(problem.data, result.fit)
    values = {"dipoles": dipoles, **quality, **report.component_values(components)}
    peaks = 1 / np.sqrt(np.maximum(1 - result.scan**2, 1e-6))
    overlay = Overlay("1 / √(1 − correlation²)", peaks, marks)
    figure = source_figure(problem.scene, [overlay])
    scan_files = map_files("scan", problem.decimated(1), result.scan[:, None])
    findings = Findings(
        "music",
        f"MUSIC {problem.period}",
        values,
        [report.summary(result.fit, marks, quality["explained_deviation"]), MEANING],
        [
            CaptionedFigure("scan", f"The scan, with the recursive fit. {report.CAPTION}", figure),
            report.course_picture(problem, [result.fit], components),
            scalp_picture(problem),
        ],
        [report.table(marks)],
        report.batch_row(marks),
        scan_files | report.files(problem, [result.fit]),
        head=turning_head(problem, dict.fromkeys(problem.samples, overlay)),
        flags=warnings,
    )
    return problem.described(findings)


def _window(average: Average, options: MusicOptions) -> Window:
    """The one given, else 25 ms each side of a given time, else all after 0 ms."""
    if options.window_ms is not None:
        return options.window_ms
    if options.time_ms is not None:
        average.instant(options.time_ms)  # An error should name --time, and not --window.
        return options.time_ms - _AROUND_MS, options.time_ms + _AROUND_MS
    first, last = average.times[[0, -1]] * 1e3
    return 0 if last > 0 else first, last + 1
