"""Whole exams through the real driver and session, on the virtual clock."""

from virtual_runs import QUIET, virtual_run

from daq.files import open_recording
from veplab.averaging.journal import open_journal
from veplab.averaging.stored import average_recording
from veplab.exam.closing import close_exam
from veplab.exam.opening import open_exam
from veplab.exam.runner import ExamRunner
from veplab.live.session import RunBegan
from veplab.presets import load_settings
from veplab.results.writer import write_result

SMALL = {"checks_deg": [1], "replicates": 1, "rest_s": 0}


def opened(folder, settings=None, plan=None, **more):
    return open_exam(folder, lambda base: load_settings(None, settings, base), plan or {}, **more)


def conduct(exam, script=None, scenario=None, unattended=False):
    """Without a script, unattended. A script lists (state, words in the prompt, order).

    Returns why the exam was left, the orders' futures, and the time at which each run began.
    """
    scenario = {"board": {"usb_batch_ms": 50}, "noise": QUIET, **(scenario or {})}
    run = virtual_run(None, scenario, **exam.record.settings.model_dump())
    session, waiting, futures, began = run.session, list(script or ()), [], []

    def operate(happening):
        most = 200_000 + 1000 * exam.record.settings.sweeps * len(exam.record.plan.steps)
        assert session.feed.head < most, f"Still waiting for {waiting[:1]}: {session.status}"
        if isinstance(happening, RunBegan):
            began.append(run.simulator.now())
        if waiting and all(future.done() for future in futures):
            state, words, order = waiting[0]
            if session.status["state"] == state and words in session.status["prompt"]:
                order = order if isinstance(order, dict) else {"command": order}
                futures.append(session.submit(order))
                del waiting[0]

    session.watchers.append(operate)
    problem = ExamRunner(
        session, exam, "headless", unattended=unattended or script is None
    ).conduct()
    assert waiting == []
    return problem, futures, began


def store(exam):
    """The finisher's work, but without the runs' own reports."""
    for take in exam.record.runs:
        if take.used and not (exam.folder / take.folder / "result.json").exists():
            recording = open_recording(exam.folder / take.folder)
            journal = open_journal(recording)
            write_result(
                average_recording(recording, journal.settings, journal), exam.folder / take.folder
            )


def close(exam):
    store(exam)
    return close_exam(exam)


def examined(folder, scenario=None, plan=None, **settings):
    """A stored exam with no report."""
    exam = opened(folder, {"sweeps": 14, **settings}, SMALL | (plan or {}))
    conduct(exam, scenario=scenario)
    store(exam)
    return folder
