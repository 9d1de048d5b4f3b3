"""How long what the operator enters lives, and where it is stored."""

import json
import re
from contextlib import closing, contextmanager

import pytest
from random_sessions import SCENARIO, as_a_command, in_process, random_session
from virtual_runs import QUIET, obey, virtual_run

import veplab
from veplab.exam.amending import amend
from veplab.live.rig import RigChoice, open_rig
from veplab.live.session import Session
from veplab.live.store_run import store_report, store_result
from veplab.presets import load_settings
from veplab.results.run import open_run
from veplab.results.visit import VisitFile


@contextmanager
def simulated(folder, **settings):
    (folder / "scenario.toml").write_text(SCENARIO)
    settings = load_settings(None, {"sweeps": 2, **settings})
    choice = RigChoice(f"sim:{folder / 'scenario.toml'}", "headless", virtual_clock=True)
    with open_rig(choice, settings) as rig, closing(Session(rig, settings)) as session:
        session.setup.file = VisitFile(folder / "run", settings.rig, simulated=True)
        yield session


def change(session, **changes):
    obey(session, "set", changes=changes)
    return session.status["next"]


def recorded(session, folder):
    assert session.record(lambda: folder).status == "completed"
    return stored(folder)


def stored(folder):
    store_result(folder)
    return open_run(folder).summary


@pytest.mark.parametrize("seed", range(16, 20))
def test_a_random_session_stores_each_value_under_its_own_person_and_protocol(tmp_path, seed):
    assert random_session(seed, tmp_path, in_process).people


@pytest.mark.usefixtures("undrawn")
def test_so_does_one_over_http_that_is_killed(tmp_path):
    assert random_session(103, tmp_path, as_a_command).at_kills


def test_what_was_entered_for_somebody_who_had_no_run_is_kept_apart(tmp_path):
    with simulated(tmp_path) as session:
        change(session, subject="A", age_years=30)
        obey(session, "note", text="Felt unwell")
        obey(session, "impedance", kohm={"Oz": 2})
        (path,) = tmp_path.glob("*/visit.json")
        assert [note["text"] for note in session.status["notes"]] == ["Felt unwell"]
        change(session, subject="B")
        result = recorded(session, tmp_path / "run")
    assert (result.settings.person.text, result.notes, result.impedances) == ("", [], {})
    visit = json.loads(path.read_text())
    assert (visit["subject"], visit["notes"], visit["ended"]) == ("A", ["Felt unwell"], True)
    assert (visit["person"]["age_years"], visit["impedances"]["Oz"]["kohm"]) == (30, 2)
    assert json.loads((tmp_path / "run/visit.json").read_text())["subject"] == "B"


def test_after_a_kill_a_visit_goes_on_by_its_label_and_not_by_one_that_was_corrected(tmp_path):
    with simulated(tmp_path, subject="P10") as session:
        obey(session, "note", text="Glasses")
        obey(session, "set", changes={"subject": "P01", "age_years": 30}, same_person=True)
    for label, age, notes in (("P10", None, 0), ("p01", 30, 1)):
        with simulated(tmp_path) as session:
            assert change(session, subject=label)["age_years"] == age
            assert len(session.status["notes"]) == notes


def test_a_corrected_label_reaches_every_output_and_the_wrong_one_none(tmp_path):
    with simulated(tmp_path, subject="Mistyped", **{"person.age_years": 3}) as session:
        recorded(session, tmp_path / "run")
        obey(session, "set", changes={"subject": "P07", "age_years": 30}, same_person=True)
    result = stored(tmp_path / "run")
    assert (result.settings.subject, result.settings.person.age_years) == ("P07", 30)
    files = veplab.export_runs(
        tmp_path / "run", **{n: tmp_path / n for n in ("bids", "csv", "edf")}
    )
    assert not [path for path in files if b"Mistyped" in path.read_bytes()]
    (header,) = (tmp_path / "bids").rglob("sub-P07*.vhdr")
    assert veplab.average(header).summary["settings"]["subject"] == "P07"


def test_a_visit_outlasts_a_first_run_that_was_thrown_away(tmp_path):
    with simulated(tmp_path, subject="A") as session:
        session.record(lambda: tmp_path / "bad")
        (tmp_path / "bad").rename(tmp_path / ".trash")
        change(session, age_years=30)
        assert recorded(session, tmp_path / "good").settings.person.age_years == 30
    assert json.loads((tmp_path / "good/visit.json").read_text())["runs"] == ["good"]


def test_a_protocols_settings_fall_back_on_those_of_the_command_line(tmp_path):
    with simulated(tmp_path, sweeps=30, **{"stimulus.check_deg": 0.5}) as session:
        change(session, sweeps=5, field="left", channel="O1", gain=20000)
        shown = change(session, preset="perg")
        assert (shown["sweeps"], shown["field"], shown["channel"]) == (30, "full", None)
        result = recorded(session, tmp_path / "perg")
        assert result.device["gain"] == 20000
        for measure in result.conditions[0].measures:
            assert measure.name.startswith("PERG_")
            assert measure.peaks["P50"].time_ms == pytest.approx(52, abs=4)
        change(session, preset="reversal", sweeps=2)
        result = recorded(session, tmp_path / "reversal")
    assert (result.settings.stimulus.check_deg, result.perg_channels) == (0.5, [])
    assert "P3" in result.channels


@pytest.mark.parametrize(("first", "then"), [("reversal", "perg"), ("perg", "onset")])
def test_no_channel_or_window_of_the_command_line_passes_between_scalp_and_eye(first, then):
    peaks = {"channel": "Oz", "further": ["O1"], "windows_ms": {"P100": [90, 130]}}
    base = load_settings(None, {"preset": first, "peaks": peaks})
    found = load_settings(None, {"preset": then}, base).peaks
    assert (found.channel, found.further, found.windows_ms) == (None, (), {})
    assert load_settings(None, {"preset": then, "peaks.channel": "Pz"}, base).peaks.channel == "Pz"


def test_on_a_real_board_a_pattern_erg_waits_until_its_electrodes_are_named(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=2)
    change(run.session, preset="perg")
    assert "At the eyes" in run.session.status["problem"]
    with pytest.raises(veplab.InputError, match="At the eyes"):
        obey(run.session, "start")
    change(run.session, perg=["P3", "P4"])
    assert run.record().result()["perg_channels"] == ["P3", "P4"]


@pytest.mark.parametrize("fast", [{"stimulus.rate_hz": 8}, {"preset": "steady"}])
def test_fast_flicker_is_allowed_for_one_person_at_a_time(tmp_path, fast):
    with simulated(
        tmp_path, subject="A", **fast, **{"stimulus.allow_fast_flicker": True}
    ) as session:
        assert change(session, subject="B")["allow_fast_flicker"] is False
        with pytest.raises(veplab.InputError, match="photosensitivity"):
            obey(session, "start")
        with pytest.raises(veplab.InputError, match="photosensitivity"):
            session.record(lambda: tmp_path / "run")
        assert change(session, subject=7, allow_fast_flicker="no")["allow_fast_flicker"] is False
        change(session, subject="B", allow_fast_flicker=True)
        assert recorded(session, tmp_path / "run").settings.subject == "B"


def test_no_command_lifts_the_limit_and_steady_state_is_chosen_within_it(tmp_path):
    with simulated(tmp_path, sweeps=10) as session:
        assert change(session, preset="steady")["steady_hz"] == 6
        for changes in ({"steady_hz": 15}, {"steady_hz": 15, "allow_fast_flicker": True}):
            with pytest.raises(veplab.InputError, match="--allow-fast-flicker"):
                change(session, **changes)
        (measure,) = recorded(session, tmp_path / "run").conditions[0].measures
    assert (measure.frequency_hz, measure.outcome) == (6, "detected")


def test_an_order_behind_start_cannot_change_whose_run_it_is(tmp_path):
    with simulated(tmp_path, subject="A") as session:
        session.submit({"command": "start"})
        late = session.submit({"command": "set", "changes": {"subject": "B"}})
        session.record(lambda: tmp_path / "run", wait=True)
    assert "Cannot set" in str(late.exception())
    assert stored(tmp_path / "run").settings.subject == "A"


@pytest.mark.usefixtures("undrawn")
def test_pauses_are_in_the_result_and_the_report(tmp_path):
    run = virtual_run(tmp_path, {"noise": QUIET}, sweeps=100)
    for seconds, command in ((2, "pause"), (7, "resume"), (9, "pause"), (12, "stop")):
        run.at(seconds, command=command)
    first, last = stored(run.record().folder).pauses
    assert (first["to_s"] - first["from_s"], last["to_s"]) == (pytest.approx(5, abs=0.2), None)
    store_report(tmp_path)
    assert re.search("2, for [89] s in all", (tmp_path / "report.html").read_text("utf-8"))


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({"sweeps": "0"}, "Sweeps cannot be '0'. It takes a whole number of 1 or more."),
        ({"age_years": "3o"}, "Age (years) cannot be '3o'. It takes a number from 0 to 120."),
        ({"sex": "f"}, "Sex cannot be 'f'. It takes one of: female, male, other."),
        ({"steady_hz": 900}, "Steady state (Hz) cannot be 900. It takes a number from 1 to 500."),
    ],
)
def test_a_refusal_names_the_field_and_what_it_takes(changes, refusal):
    session = virtual_run(None).session
    assert str(session.submit({"command": "set", "changes": changes}).exception()) == refusal


@pytest.mark.parametrize("change", [{"text": "Seen"}, {"cursor": {"time_ms": 105}}])
def test_a_correction_reaches_a_run_that_has_been_reviewed(tmp_path, change):
    with simulated(tmp_path, subject="P10") as session:
        recorded(session, run := tmp_path / "run")
        amend(run, action="cursor" if "cursor" in change else "comment", **change)
        (report := run / "reviewed" / "report.html").touch()
        obey(session, "set", changes={"subject": "P01", "age_years": 30}, same_person=True)
    result = stored(run)
    assert (result.settings.subject, result.settings.person.age_years) == ("P01", 30)
    assert result.review and not report.exists()
