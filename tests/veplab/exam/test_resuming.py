"""What is on disk is the truth about an exam."""

import json

import pytest
from killed_exams import LEFT, RIGHT, resume_after_each_write
from virtual_exams import SMALL, close, conduct, opened

from daq.errors import InputError
from veplab.exam.closing import close_exam
from veplab.results.run import open_run


def test_killed_at_a_write_it_ends_as_if_it_had_not_been(tmp_path):
    """benchmarks/visits.py takes every write."""
    assert resume_after_each_write(tmp_path, every=7) > 4


@pytest.mark.usefixtures("undrawn", "no_run_reports")
def test_repeat_on_the_command_line_counts_once_until_the_exam_is_finished(tmp_path):
    def pending(**more):
        return [step.name for step in opened(tmp_path, **more).pending]

    conduct(exam := opened(tmp_path, {"sweeps": 2}, SMALL))
    close(exam)
    before = (tmp_path / "exam.json").read_bytes()
    conduct(exam := opened(tmp_path, repeat=[RIGHT, LEFT]), [("preview", "Run 1", "quit")])
    close(exam)
    assert (tmp_path / "exam.json").read_bytes() == before

    script = [("preview", "Run 1", "start"), ("finished", "Run 2", "quit")]
    conduct(opened(tmp_path, repeat=[RIGHT, LEFT]), script)
    assert pending() == pending(repeat=[RIGHT, LEFT]) == [LEFT]
    conduct(exam := opened(tmp_path, repeat=[RIGHT, LEFT]))
    close(exam)
    assert len(exam.record.runs) == 4
    assert pending(repeat=[RIGHT]) == [RIGHT]


@pytest.mark.usefixtures("undrawn", "no_run_reports")
def test_a_repeat_that_was_recorded_can_be_undone_and_that_too(tmp_path):
    exam = opened(tmp_path, {"sweeps": 2}, SMALL | {"eyes": ["left"]})
    script = [
        ("preview", "Run 1", "start"),
        ("finished", "the last", "undo"),
        ("finished", "the last", "repeat"),
        ("preview", "Repeating", "start"),
        ("finished", "the last", "undo"),
        ("finished", f"{LEFT} is used", {"command": "undo", "step": LEFT}),
        ("finished", f"{LEFT}-take2 is used", {"command": "undo", "step": LEFT}),
        ("finished", f"{LEFT} is used", "next"),
    ]
    problem, futures, _ = conduct(exam, script)
    assert (problem, [n for n, future in enumerate(futures) if future.exception()]) == ("", [1])
    assert [run.take.folder for run in close(exam).runs] == [LEFT]
    assert open_run(tmp_path / f"{LEFT}-take2").why_unused
    assert not open_run(tmp_path / LEFT).why_unused


@pytest.mark.usefixtures("undrawn", "no_run_reports")
def test_the_command_line_fills_in_what_is_missing_and_overrules_nothing(tmp_path, capsys):
    script = [("preview", "Run 1", "start"), ("finished", "Run 2", "quit")]
    conduct(opened(tmp_path, {"sweeps": 2, "person.age_years": 30}, SMALL), script)
    given = {"subject": "P01", "person.age_years": 40, "person.sex": "female"}
    conduct(exam := opened(tmp_path, given))
    assert "stay as stored (30 years, female)" in capsys.readouterr().err
    for run in close(exam).runs:
        assert (run.result.settings.subject, run.result.settings.person.text) == (
            "P01",
            "30 years, female",
        )


def test_an_exam_with_a_run_takes_no_other_person(tmp_path):
    script = [
        ("preview", "Run 1", "start"),
        ("finished", "Run 2", {"command": "set", "changes": {"subject": "P02"}}),
        ("finished", "Run 2", {"command": "set", "same_person": False}),
        ("finished", "Run 2", "quit"),
    ]
    _, futures, _ = conduct(opened(tmp_path, {"sweeps": 2, "subject": "P01"}, SMALL), script)
    assert ["exam is of 'P01'" in str(each.exception()) for each in futures[1:3]] == [True, True]
    with pytest.raises(InputError, match="subject 'P01', not 'P02'"):
        opened(tmp_path, {"subject": "P02"})


@pytest.mark.usefixtures("undrawn", "no_run_reports")
def test_what_is_set_for_a_step_of_a_plan_ends_with_it(tmp_path):
    steps = [{"name": "checks", "replicates": 2}, {"name": "flash", "preset": "flash", "sweeps": 3}]
    exam = opened(
        tmp_path, {"sweeps": 1}, {**SMALL, "checks_deg": [], "eyes": ["left"], "steps": steps}
    )
    script = [
        ("preview", "Run 1", {"command": "set", "changes": {"sweeps": 2, "channel": "O1"}}),
        ("preview", "Run 1", "start"),
        ("finished", "Run 2", "start"),
        ("finished", "Run 3", {"command": "set", "changes": {"weighted": True}}),
        ("finished", "Run 3", "start"),
        ("finished", "the last", "next"),
    ]
    conduct(exam, script)
    found = [run.result.settings for run in close(exam).runs]
    assert [(each.sweeps, each.peaks.channel, each.average.weighted) for each in found] == [
        (2, "O1", False),
        (2, "O1", False),
        (3, None, True),
    ]


@pytest.mark.usefixtures("undrawn")
def test_the_report_has_the_notes_of_every_take_and_every_run_has_its_report(tmp_path):
    exam = opened(tmp_path, {"sweeps": 8}, SMALL | {"eyes": ["left"]})
    script = [
        ("preview", "Run 1", "start"),
        ("recording", "Run 1", {"command": "note", "text": "The cable came off"}),
        ("recording", "Run 1", "stop"),
        ("finished", "offered again", "start"),
        ("finished", "the last", "repeat"),
        ("preview", "Repeating", {"command": "note", "text": "Too tired for more"}),
        ("preview", "Repeating", "undo"),
        ("preview", "the last", "next"),
    ]
    conduct(exam, script)
    (tmp_path / LEFT / "raw.eeg").write_bytes(b"")  # Cut off before a sample reached the disk.
    close(exam)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "The cable came off" in report and "Too tired for more" in report

    record = json.loads((tmp_path / "exam.json").read_text("utf-8"))
    (tmp_path / "exam.json").write_text(json.dumps(record | {"finished": False}))
    (lost := tmp_path / f"{LEFT}-take2" / "report.html").unlink()
    close_exam(opened(tmp_path))
    assert lost.exists()


def test_whoever_leaves_before_the_first_run_leaves_nothing_to_the_next(tmp_path):
    exam = opened(tmp_path, {"sweeps": 1, "subject": "A", "person.age_years": 30}, SMALL)
    script = [
        ("preview", "Run 1", {"command": "note", "text": "Unwell"}),
        ("preview", "Run 1", {"command": "set", "changes": {"subject": "B"}}),
        ("preview", "Run 1", "quit"),
    ]
    conduct(exam, script)
    visit = opened(tmp_path, {"person.age_years": 30}).visit
    assert (visit.subject, visit.person.text, visit.notes) == ("B", "", ())
