"""What an analysis found, and the files that hold it: JSON, PNG figures and one HTML page."""

import json
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from veplab.flags import Flag
from veplab.options import FigureOptions
from veplab.report.html import embedded, png, rendered
from veplab.report.printing import Printer
from veplab.results.names import ANALYSES, ANALYSES_INDEX
from veplab.storage import atomically, write_bytes, write_json, write_text


@dataclass(frozen=True)
class CaptionedFigure:
    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class ReportTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Findings:
    #: Begins the name of every file.
    name: str
    title: str
    #: The JSON result.
    values: Mapping[str, Any]
    text: Sequence[str]
    pictures: Sequence[CaptionedFigure] = ()
    tables: Sequence[ReportTable] = ()
    #: Its line in the summary of a batch, by column.
    row: Mapping[str, str] = field(default_factory=dict)
    #: Further files: how each name ends, and a function that writes it to a path.
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    simulated: bool = False
    condition: str = ""
    #: What report/head.html draws, if there is a head to turn.
    head: Mapping[str, Any] | None = None
    flags: Sequence[Flag] = ()
    methods: str = ""
    pictures_first: bool = False

    def picture_file(self, picture: CaptionedFigure) -> str:
        return f"{self.name}-{picture.name}.png"


def result_files(name: str) -> tuple[str, ...]:
    return f"{name}.json", f"{name}.html", f"{name}-*.*"


def printer_for(options: FigureOptions) -> Printer | None:
    return Printer(options.width_mm) if options.figures or options.width_mm else None


def write_findings(
    findings: Findings, folder: Path, printer: Printer | None = None
) -> dict[str, Any]:
    """Write all files, the JSON last, and return what the JSON holds."""
    images = [png(picture.figure, findings.simulated, dpi=100) for picture in findings.pictures]
    names = [findings.picture_file(picture) for picture in findings.pictures]
    for name, image in zip(names, images, strict=True):
        write_bytes(folder / name, image)
    for picture in findings.pictures:
        stem = folder / findings.picture_file(picture).removesuffix(".png")
        printed = printer.write(picture.figure, stem, findings.simulated) if printer else []
        names += [path.name for path in printed]
    for ending, write in findings.files.items():
        names.append(f"{findings.name}-{ending}")
        with atomically(folder / names[-1]) as scratch:
            write(scratch)
    names.append(f"{findings.name}.html")
    values = {"findings": findings, "images": list(map(embedded, images))}
    write_text(folder / names[-1], rendered("report/findings.html", findings.simulated, **values))
    result = {
        "format_version": 1,
        "analysis": findings.name,
        **findings.values,
        "simulated": findings.simulated,
        "text": list(findings.text),
        "folder": str(folder),
        "files": names,
    }
    write_json(folder / f"{findings.name}.json", result)
    return result


def describe(findings: Findings) -> str:
    """The findings as text for a terminal."""
    title = findings.title + (f": {findings.condition}" if findings.condition else "")
    parts = [title + (" (simulated data)" if findings.simulated else "")]
    parts += [_aligned(table) for table in findings.tables]
    parts.append(
        "\n".join(
            textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
            for line in findings.text
        )
    )
    return "\n\n".join(filter(None, parts))


def _aligned(table: ReportTable) -> str:
    rows = [[str(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([table.title, *lines])


def read_analyses(folder: Path) -> list[dict[str, Any]]:
    """The sections of a run's automatic analyses, if it has any."""
    index = folder / ANALYSES_INDEX
    return json.loads(index.read_text(encoding="utf-8"))["sections"] if index.exists() else []


def discard_analyses(folder: Path) -> None:
    """Those that a run got by itself. Whatever else lies beside them stays."""
    names = [Path(section["page"]).stem for section in read_analyses(folder) if section["page"]]
    (folder / ANALYSES_INDEX).unlink(missing_ok=True)
    for pattern in (pattern for name in names for pattern in result_files(name)):
        for path in (folder / ANALYSES).glob(pattern):
            path.unlink()
