"""An exam with corrections, a repeat and an undo, and its folder as a kill would leave it."""

import shutil
from contextlib import closing, contextmanager
from unittest import mock

from random_sessions import follow
from virtual_exams import opened
from virtual_runs import QUIET, virtual_run

from daq import system
from daq.recorder import Recorder
from veplab.exam.result import ExamResult
from veplab.exam.runner import ExamRunner
from veplab.results.run import open_run

COMMAND = {"subject": "P1", "person.age_years": 30, "person.sex": "male", "sweeps": 1}
PLAN = {"checks_deg": [1], "replicates": 1, "rest_s": 0}
RIGHT, LEFT = "right-60min-1", "left-60min-1"
#: A step's name stands for recording it, unless it is done.
ACTS = (
    {"command": "set", "changes": {"age_years": 31, "gain": 20000}},
    {"command": "note", "text": "Glasses"},
    {"command": "impedance", "kohm": {"Oz": 3}},
    RIGHT,
    {"command": "note", "text": "Drowsy"},
    {"command": "set", "changes": {"subject": "P01", "sex": "off"}, "same_person": True},
    {"command": "repeat", "step": RIGHT},
    {"command": "set", "changes": {"sweeps": 2}},
    RIGHT,
    {"command": "repeat", "step": RIGHT},
    {"command": "undo", "step": RIGHT},
    {"command": "set", "changes": {"sweeps": 3}},
    LEFT,
)
WHOLE = {
    "people": {("P01", "31 years")},
    "notes": {"Glasses", "Drowsy"},
    "completed": 3,
    "runs": {RIGHT: (2, 20000, 3), LEFT: (3, 20000, 3)},
}


class Operator:
    """Goes on from the first act that was not seen to be done."""

    def __init__(self, done=0):
        self.done = done

    def acts(self):
        for act in ACTS[self.done :]:
            status = yield lambda status: "set" in status["commands"] and status["plan"]
            name = act if isinstance(act, str) else act.get("step")
            is_done = any(step["name"] == name and step["take"] for step in status["plan"])
            if isinstance(act, str) and not is_done:
                assert (yield {"command": "start"})[0] is None
                yield lambda status, name=name: any(
                    step["name"] == name and step["take"] for step in status["plan"]
                )
            elif isinstance(act, dict) and (not name or is_done == (act["command"] == "repeat")):
                refusal, _ = yield act
                assert refusal is None
            self.done += 1
        yield lambda status: "next" in status["commands"]
        yield {"command": "next"}


def sit(folder, operator):
    """The same command each time."""
    exam = opened(folder, COMMAND, PLAN)
    scenario = {"board": {"usb_batch_ms": 50}, "noise": QUIET}
    with closing(
        virtual_run(None, scenario, **exam.record.settings.model_dump()).session
    ) as session:
        follow(operator.acts(), session)
        assert ExamRunner(session, exam, "headless", unattended=False).conduct() == ""
    return exam


@contextmanager
def copies_at_each_write(folder, operator):
    """Yields a list that gets each copy's folder, with the acts that were done by then."""
    copies = []

    def copying(write):
        def written(*arguments):
            write(*arguments)
            copy = shutil.copytree(folder, folder.with_name(f"killed-{len(copies)}"))
            copies.append((copy, operator.done))

        return written

    with (
        mock.patch.object(system, "replace", copying(system.replace)),
        mock.patch.object(Recorder, "journal", copying(Recorder.journal)),
    ):
        yield copies


def outcome(exam):
    """What a reader of the exam would find."""
    journals = {}
    for take in (take for take in exam.record.runs if take.status != "missing"):
        run = open_run(exam.folder / take.folder)
        journals[take.folder] = run.journal(run.raw())
    used = {take.step: journals[take.folder] for take in exam.record.runs if take.used}
    people = (exam.record.settings, *(journal.settings for journal in journals.values()))
    return {
        "people": {(each.subject, each.person.text) for each in people},
        "notes": {text for _, text in ExamResult(exam.folder, exam.record, [], [], []).notes},
        "completed": sum(take.status == "completed" for take in exam.record.runs),
        "runs": {
            step: (each.settings.sweeps, each.info.device["gain"], each.impedances["Oz"].kohm)
            for step, each in used.items()
        },
    }


def resume_after_each_write(folder, every=1):
    """Returns how many times the exam was resumed, and ended as the one that was not killed."""
    with copies_at_each_write(folder / "exam", operator := Operator()) as copies:
        assert outcome(sit(folder / "exam", operator)) == WHOLE
    for copy, done in copies[::every]:
        assert outcome(sit(copy, Operator(done))) == WHOLE, (copy, done)
    return len(copies[::every])
