"""Thresholds from another system's amplitudes, and a lab's own conversion to logMAR."""

import glob
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.measures.acuity import chart_logmar, fit_conversion
from veplab.measures.curve_table import TableCurve, read_curves
from veplab.measures.threshold import (
    FREQUENCY,
    Curve,
    curve_of,
    curve_plot,
    fit_curve,
    threshold_rows,
)
from veplab.options import ONE_OR_MORE, FigureOptions, File, StoredOptions, job, option
from veplab.results.run import find_runs
from veplab.setting_types import Conversion, NamedConversion
from veplab.storage import claimed, write_text

#: A table is looked at once, and noise alone passes this in about 2% of them.
_LEAST_EVIDENCE = math.log(10)
_MOST_DRAWN = 24


class ThresholdOptions(FigureOptions):
    table: File = option(..., "TABLE")
    conversion: NamedConversion = option(
        None, "--conversion NAME|FILE", "Give logMAR too: bach-2008, or from `veplab conversion`."
    )


class ConversionOptions(StoredOptions):
    controls: Annotated[tuple[File, ...], ONE_OR_MORE] = option(..., "CONTROLS...")
    out: File = option(Path("conversion.toml"), "--out FILE.toml", "[default: conversion.toml]")


@job
def threshold(options: ThresholdOptions) -> Answer:
    """Find a spatial frequency limit or a contrast threshold in a table of amplitudes.

    TABLE has the columns amplitude and cycles_per_degree, check_deg or contrast_percent. It may
    have noise, and curve to tell several apart. With --out, each is drawn.
    """
    curves = [(each, _fitted(each)) for each in read_curves(options.table)]
    entries = [_entry(each, curve, options.conversion) for each, curve in curves]
    # A single curve's keys are also at the top.
    values = {"source": str(options.table), **(entries[0] if len(entries) == 1 else {})}
    values["curves"] = entries
    lines, remarks = [], []
    for each, curve in curves:
        rows = threshold_rows(each.scale, curve.threshold, options.conversion).values()
        said = curve.reason or "; ".join(f"{row.label} {row.text}" for row in rows)
        lines.append(f"Curve {each.name}: {said}" if each.name else said)
        remarks += [flag.text for row in rows for flag in row.flags if flag.code == "converted"]
    lines += dict.fromkeys(remarks)
    if options.out:
        values = _stored(options.out, options, curves, values, lines)
        lines.append(f"Results: {options.out / 'threshold.html'}")
    return Answer(values, "\n".join(lines))


@job
def make_conversion(options: ConversionOptions) -> Answer:
    """Fit the lab's own conversion from spatial frequency limits to logMAR, for --conversion.

    CONTROLS are runs or exams with the eye's acuity, folders of them, or tables for `veplab
    threshold` with the column decimal_acuity or logmar.
    """
    if options.out.exists():
        raise InputError(f"{options.out} exists, and is never overwritten. Give another --out.")
    eyes: dict[object, tuple[float, float]] = {}
    for path in options.controls:
        for eye, limit, chart in _of_table(path) if path.is_file() else _of_runs(path, options):
            eyes.setdefault(eye, (limit, chart))  # A patient has one run too, and not their mean.
    found = fit_conversion(options.out.stem, list(eyes.values()))
    lines = [
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in vars(found).items()
    ]
    with claimed(options.out.parent, glob.escape(options.out.name)):
        write_text(options.out, "\n".join([f"# From {len(eyes)} eyes.", *lines, ""]))
    text = (
        f"From {len(eyes)} eyes, logMAR 0 is a limit of {found.cpd_at_logmar_0:g} cpd, and one "
        f"more eye agrees with the chart within ±{found.agreement:g}. That holds for this "
        f"stimulus, and for acuities like theirs.\nStored in {options.out}"
    )
    return Answer({**vars(found), "eyes": len(eyes), "file": str(options.out)}, text)


def _fitted(each: TableCurve) -> Curve:
    limb = fit_curve(each.scale, each.steps)
    return curve_of(each.scale, each.steps, limb, limb.log_evidence >= _LEAST_EVIDENCE)


def _entry(each: TableCurve, curve: Curve, conversion: Conversion | None) -> dict[str, Any]:
    rows = threshold_rows(each.scale, curve.threshold, conversion)
    return {
        "curve": each.name,
        **{key: row.value for key, row in rows.items()},
        "interval": curve.threshold.interval,
        "reason": curve.reason,
        **curve.model_dump(mode="json", include={"bounded", "bound", "steps"}),
        "metrics": {key: row.model_dump(mode="json") for key, row in rows.items()},
    }


def _stored(
    folder: Path,
    options: ThresholdOptions,
    curves: list[tuple[TableCurve, Curve]],
    values: dict[str, Any],
    lines: list[str],
) -> dict[str, Any]:
    # Matplotlib takes longer to import than the rest takes to answer.
    from veplab.report import findings
    from veplab.report.figures import plots_figure

    pictures = [
        findings.CaptionedFigure(
            f"curve-{number}",
            f"Curve {each.name or number}. A ring does not stand out of its noise, and the band is "
            "the 95% interval.",
            plots_figure([curve_plot(each.scale, curve, "Amplitude")]),
        )
        for number, (each, curve) in enumerate(curves[:_MOST_DRAWN], 1)
    ]
    page = findings.Findings(
        "threshold", f"Thresholds in {options.table.name}", values, lines, pictures
    )
    with claimed(folder, *findings.result_files("threshold")):
        return findings.write_findings(page, folder, findings.printer_for(options))


def _of_table(path: Path) -> Iterator[tuple[object, float, float]]:
    for each in read_curves(path):
        limit = _fitted(each).threshold.value if each.scale is FREQUENCY else None
        if limit and each.logmar is not None:
            yield (path.resolve(), each.name), limit, each.logmar


def _of_runs(folder: Path, options: StoredOptions) -> Iterator[tuple[object, float, float]]:
    for run in find_runs([folder], options.automatic):
        if not run.has_result or run.why_unused:
            continue
        settings = run.summary.settings
        acuities = {"left": settings.person.acuity_left, "right": settings.person.acuity_right}
        chart = chart_logmar(acuities.get(settings.eye or ""))
        rows = (each.measures[0].quantities.get(FREQUENCY.key) for each in run.summary.conditions)
        for row in rows:
            if row and row.value and chart is not None:
                yield (settings.subject or run.exam or run.folder, settings.eye), row.value, chart
