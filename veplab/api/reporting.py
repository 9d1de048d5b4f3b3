"""What is stored, in the forms that a paper needs."""

import glob
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.exam.opening import stored_exam
from veplab.exam.report import exam_page
from veplab.exam.result import exam_result
from veplab.options import File, StoredOptions, WidthOptions, job, option
from veplab.report.html import Keep
from veplab.report.printing import Printer, page_as_pdf
from veplab.report.run import run_page
from veplab.results.methods import methods
from veplab.results.names import METHODS, REPORT
from veplab.results.run import is_exam, is_run, open_run
from veplab.storage import claimed, unused_name, write_bytes, write_text
from veplab.terminal import working

#: Each page of veplab's ends so.
_OURS = "<footer>Made by veplab"


class ReportOptions(StoredOptions, WidthOptions):
    folder: File = option(..., "FOLDER")


@job
def export_report(options: ReportOptions) -> Answer:
    """Write a stored report as PDF.

    FOLDER is that of a run, an average, an exam, a group, visits or an analysis, or one of their
    pages. A run or an exam also gets each figure as SVG and PDF, and a methods paragraph.
    """
    if not (options.out or options.store):
        raise InputError("A report is stored as files. Give a folder for it as `out`.")
    given = options.folder
    folder = open_run(given.parent if given.name == REPORT else given).folder
    out = options.out or unused_name(Path(f"{folder.resolve().stem}-report"))
    with working("Writing the report", options.progress):
        if is_exam(folder) or is_run(folder):
            files = _from_results(folder, out, options)
        else:
            files = _from_pages(folder, out)
    values = {"folder": str(out), "files": list(map(str, files))}
    return Answer(values, "\n".join(f"Wrote {path}" for path in files))


def _from_results(folder: Path, out: Path, options: ReportOptions) -> list[Path]:
    page: Callable[[Keep], str]
    if is_exam(folder):
        exam = exam_result(stored_exam(folder), options.automatic)
        if not exam.runs:
            raise InputError(f"{folder} has no run to report. Record one, or undo its review.")
        results = list({run.take.folder: run.result for run in exam.runs}.values())
        page = partial(exam_page, exam)
    else:
        run = open_run(folder, options.automatic)
        results = [run.summary]
        page = partial(run_page, run, run.files)
    pdf, figures = (out / REPORT).with_suffix(".pdf"), list[Path]()
    simulated = any(result.simulated for result in results)

    def keep(figure: Figure, name: str) -> None:
        stem = re.sub(r"[^\w+-]+", "_", f"figure-{len(figures) // 2 + 1}-{name}")[:60]
        figures.extend(Printer(options.width_mm).write(figure, out / stem, simulated))

    with claimed(out, pdf.name, METHODS, "figure-[0-9]*"):
        html = page(keep)
        write_text(out / METHODS, methods(results) + "\n")
        write_bytes(pdf, page_as_pdf(html))
    return [pdf, out / METHODS, *figures]


def _from_pages(given: Path, out: Path) -> list[Path]:
    paths = sorted(given.glob("*.html")) if given.is_dir() else [given]
    try:
        pages = {
            path: path.read_text("utf-8", "replace") for path in paths if path.suffix == ".html"
        }
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename}: {error.strerror}. Check the path."
        ) from error
    if not (ours := {f"{path.stem}.pdf": html for path, html in pages.items() if _OURS in html}):
        raise InputError(
            f"{given} holds no report of veplab's. Give the folder of one run, average, exam, "
            "group, comparison of visits or analysis."
        )
    with claimed(out, *map(glob.escape, ours)):
        for name, html in ours.items():
            write_bytes(out / name, page_as_pdf(html))
    return [out / name for name in ours]
