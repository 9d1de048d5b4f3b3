"""What several exams say together: the lab's limits, and one person's visits."""

import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic_core import to_jsonable_python

from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.exam.controls import make_limits
from veplab.exam.norms import write_norms
from veplab.exam.opening import stored_exam
from veplab.exam.plan import describe_size
from veplab.exam.result import ExamResult, exam_result
from veplab.exam.visits import LEAST_CHANGE_MS, follow
from veplab.exam.wording import describe_basis, describe_limits, describe_quantity
from veplab.flags import banner, to_list, warning_lines
from veplab.options import ONE_OR_MORE, FigureOptions, File, StoredOptions, job, option
from veplab.results.names import EXAM, REPORT, TAKEN, VISITS
from veplab.results.run import find_runs
from veplab.storage import claimed, new_folder, write_json, write_text
from veplab.terminal import progress_bar, working

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ExamsOptions(StoredOptions):
    exams: Annotated[tuple[File, ...], ONE_OR_MORE] = option(..., "EXAM...")

    def results(self) -> dict[Path, ExamResult]:
        """Each exam once, however often it is named."""
        found: dict[Path, Path] = {}
        for top in self.exams:
            inside = [run.exam for run in find_runs([top]) if run.exam and run.folder != top]
            if not inside:
                raise InputError(f"{top} holds no {EXAM}. Give the folder that 'veplab exam' made.")
            for folder in inside:
                found.setdefault(folder.resolve(), folder)
        results = {}
        with progress_bar("Reading exams", self.progress) as show:
            for folder in found.values():
                results[folder] = exam_result(stored_exam(folder), self.automatic)
                show(len(results) / len(found))
        return results


class NormsOptions(ExamsOptions):
    out: File | None = option(None, "--out FILE.csv", "The limits' file [default: norms.csv].")
    #: Without `out`, write it all the same, as the command does.
    store: bool = False


class CompareOptions(ExamsOptions, FigureOptions):
    least_change_ms: float = option(
        LEAST_CHANGE_MS, "--least-change MS", "By how much a healthy peak time may differ.", gt=0
    )
    same_person: bool = option(False, "--same-person", "Although the subjects' labels differ.")


@job
def make_norms(options: NormsOptions) -> Answer:
    """Make the lab's limits from the exams of healthy controls, for `veplab exam --norms`.

    Each EXAM is an exam's folder, or a folder of them. Changes made in review count.
    """
    path = options.out or (Path("norms.csv") if options.store else None)
    if path and path.exists():
        raise InputError(f"{path} exists, and is never overwritten. Name another file with --out.")
    exams = options.results()
    with working("Working out the limits", options.progress):
        limits = make_limits(exams)
    lines = banner(limits.protocol["data"] == "simulated")
    lines += [f"Limits from {limits.controls} controls, each with its own 90% interval:"]
    lines += [
        f"  {describe_size(norm.check_deg)}, {describe_quantity(norm)}: {describe_limits(norm)}, "
        f"for {describe_basis(norm)}"
        for norm in limits.norms
    ]
    lines += [f"Warning: {warning}" for warning in limits.warnings]
    lines += warning_lines(limits.flags)
    if path:
        with claimed(path.parent, glob.escape(path.name)):
            write_norms(path, limits.norms, limits.protocol)
        lines.append(f"Stored in {path}")
    return Answer({**to_jsonable_python(limits), "file": path and str(path)}, "\n".join(lines))


@job
def compare_visits(options: CompareOptions) -> Answer:
    """Show one person's exams over time, and which differences pass the variation between visits.

    Each EXAM is an exam's folder, or a folder of them. Changes made in review count.
    """
    visits = follow(options.results(), options.least_change_ms, options.same_person)
    simulated = any(exam.record.simulated for exam in visits.exams.values())
    values = {
        "format_version": 1,
        "simulated": simulated,
        "visits": [
            {"folder": str(f), "started": r.record.started} for f, r in visits.exams.items()
        ],
        "least_change_ms": visits.least_change_ms,
        "headline": visits.headline,
        "courses": to_jsonable_python(visits.courses),
        "warnings": [flag.text for flag in to_list(visits.flags)],
        "flags": to_jsonable_python(visits.flags),
    }
    lines = [*banner(simulated), *visits.headline]
    for number, (folder, exam) in enumerate(visits.exams.items(), 1):
        lines.append(f"Visit {number}: {exam.started:%Y-%m-%d %H:%M}, {folder}")
    for course in visits.courses:
        lines += [f"{course.title}:"]
        lines += [f"  visit {s.earlier} to {s.later}: {s.statement}" for s in course.steps]
    lines += warning_lines(visits.flags)
    if out := options.out or (new_folder(Path("visits")) if options.store else None):
        from veplab.exam.report import visits_page
        from veplab.report.findings import printer_for

        def keep(figure: "Figure", name: str) -> None:
            if printer := printer_for(options):
                printer.write(figure, out / name, simulated)

        with claimed(out, VISITS, *TAKEN), working("Writing the report", options.progress):
            write_text(out / REPORT, visits_page(visits, simulated, keep))
            write_json(out / VISITS, values)
        lines.append(f"Report: {out / REPORT}")
    return Answer({**values, "folder": out and str(out)}, "\n".join(lines))
