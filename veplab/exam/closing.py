"""An exam's report, at its end or on the way. It imports MNE, which acquisition is spared."""

import contextlib
from pathlib import Path

from daq.errors import InputError
from veplab.exam.opening import stored_exam
from veplab.exam.record import Exam
from veplab.exam.report import write_exam_report
from veplab.exam.result import ExamResult, exam_result
from veplab.live.store_run import store_report, store_result
from veplab.results.names import REPORT
from veplab.results.run import open_run


def close_exam(exam: Exam) -> ExamResult:
    """Store and report all that it recorded. A repeat that never began leaves it as it was."""
    if exam.record.finished:
        return exam_result(stored_exam(exam.folder), automatic=True)
    exam.claim()
    try:
        for take in (take for take in exam.record.runs if take.status != "missing"):
            folder = exam.folder / take.folder
            # A run that was cut off in its first moment may have nothing to average.
            with contextlib.nullcontext() if take.used else contextlib.suppress(InputError):
                if not open_run(folder).has_result:
                    store_result(folder)
                if not (folder / REPORT).exists():
                    store_report(folder)
        result = exam_result(exam, automatic=True)
        if result.runs:
            write_exam_report(exam.folder, result)
        else:
            (exam.folder / REPORT).unlink(missing_ok=True)
        exam.conclude(result.values())
        return result
    finally:
        exam.release()


def write_interim_report(folder: Path) -> None:
    if not (exam := stored_exam(folder)).record.finished:
        write_exam_report(folder, exam_result(exam, automatic=True))
