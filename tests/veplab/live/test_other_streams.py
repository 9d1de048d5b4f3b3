"""Whole runs on LSL and BrainFlow sources, whose links and clocks are made up."""

import json
from dataclasses import replace

import numpy as np
import pytest
from flag_codes import codes
from studies import load_study

import veplab
from daq.markers import StimulusStatus
from veplab.exam.amending import amend
from veplab.live.session import Session
from veplab.live.store_run import store_report, store_result
from veplab.presets import load_settings

campaign, streams = load_study("clock_campaign"), load_study("virtual_streams")
HEALTHY = streams.Link("LSL", 250, 5, crystal_ppm=30, least_delay_s=0.0003, extra_delay_s=0.001)


def record(folder, link=HEALTHY, tamper=lambda stimulus: None, **settings):
    """The ending, and each status that the page was given."""
    seen = []
    with streams.virtual_stream(link, np.random.default_rng(1)) as rig:
        session = Session(rig, settings := load_settings(None, {"sweeps": 40, **settings}))
        tamper(rig.stimulus(settings))
        session.watchers.append(lambda _: seen.append(session.status))
        return session.record(lambda: folder), seen


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"stamping": "on arrival", "chunk": 12, "extra_delay_s": 0.02}, "made on arrival"),
        ({"stamping": "on arrival", "chunk": 12, "extra_delay_s": 0.01, "losses": 0.02}, "scatter"),
        ({"stamping": "shared", "chunk": 124}, "made on arrival"),
        ({"stamping": "counted", "crystal_ppm": -10_000}, "made by counting"),
        ({"step_s": 0.03, "step_at_s": 6}, "step by +30 ms"),
        ({"step_s": -2.0, "step_at_s": 9}, "step by -2000 ms"),
        ({"offset_s": 0.025}, "clock is ahead"),
        ({"least_delay_s": 1.5}, "ms after their stamps"),
    ],
)
def test_a_faulty_clock_is_told_live_and_the_stored_peak_is_right(tmp_path, fault, words):
    ending, seen = record(tmp_path, link := replace(HEALTHY, **fault), sweeps=30)
    assert ending.status == "completed"
    early = [status for status in seen if status["accepted"] < 30]
    assert any(words in warning for status in early for warning in status["warnings"])
    store_result(tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["conditions"][0]["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=3)
    assert any(words in warning for warning in result["warnings"])
    assert bool(result["link"]["gaps"]) == bool(link.losses)


def test_a_healthy_stream_has_a_narrow_budget_in_every_output_and_no_warning(tmp_path):
    _, seen = record(tmp_path)
    assert not any(status["warnings"] or status["alarm"] for status in seen)
    assert seen[-1]["timing"]["budget"]["rate_ppm"] == pytest.approx(30, abs=10)
    store_result(tmp_path)
    store_report(tmp_path)
    timing = json.loads((tmp_path / "result.json").read_text())["timing"]
    assert timing["budget"]["earlier_ms"] + timing["budget"]["later_ms"] < 1.5
    assert f"may add {timing['budget_range']} ms to each" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("offset_s", [-0.05, -0.4])
def test_timing_that_hides_the_peak_gives_no_verdict_of_absence_nor_asks_for_sweeps(offset_s):
    result = campaign.record(replace(HEALTHY, offset_s=offset_s), np.random.default_rng(1))
    measure = result.conditions[0].measures[0]
    assert measure.outcome != "not detected"
    assert not {"noisy", "inverted"} & {hint.code for hint in measure.hints}
    assert result.timing.budget.later_ms >= -offset_s * 1e3
    assert "timing" in codes(result.flags)


def test_a_peak_placed_by_hand_keeps_the_flag_of_the_clock_that_hid_it(tmp_path):
    record(tmp_path, replace(HEALTHY, offset_s=-0.05))
    store_result(tmp_path)
    amend(tmp_path, action="cursor", cursor={"peak": "P100", "time_ms": 150})
    stored, again = (read(tmp_path).summary["flags"] for read in (veplab.load, veplab.average))
    assert {"by-hand", "timing"} <= {flag["code"] for flag in again}
    assert again == stored


def test_codes_that_all_differ_end_the_run_and_a_pattern_pools_them(tmp_path):
    def tamper(stimulus):
        own = stimulus.markers
        stimulus.markers = lambda: [
            replace(each, code=json.dumps({"t": each.time, "is": "flash"})) for each in own()
        ]

    ending, seen = record(tmp_path, tamper=tamper)
    assert (ending.status, "--event" in ending.message) == ("broke off", True)
    told = next(status for status in seen if status["warnings"])
    assert told["accepted"] <= 10
    assert "--event 'is=flash'" in told["warnings"][0]
    veplab.average(tmp_path, events="is=flash", out=tmp_path / "again")
    result = json.loads((tmp_path / "again" / "result.json").read_text())
    assert (result["conditions"][0]["accepted"] >= 40, result["warnings"]) == (True, [])


def test_a_run_without_markers_says_what_it_waits_for_and_what_else_is_there(tmp_path):
    def tamper(stimulus):
        stimulus.markers = list
        stimulus.status = lambda: StimulusStatus(
            "ended" if stimulus.now() > 1020 else "ready", facts={"stream": "Old"}, others=("New",)
        )

    _, seen = record(tmp_path, tamper=tamper)
    said = "No marker has come from 'Old'. Also visible: New. Choose one with --markers."
    assert f"Waiting for markers. {said}" in {status["message"] for status in seen}
    assert said in (tmp_path / "raw.vmrk").read_text()


def test_an_amplifier_that_dies_with_its_markers_breaks_the_run_off(tmp_path):
    def tamper(world):
        world.arrivals[2500:] += 1000
        world.status = lambda: StimulusStatus("ended" if world.now() > 1011.9 else "ready", "Gone.")

    ending, _ = record(tmp_path, tamper=tamper)
    assert (ending.status, ending.message[:7], ending.message[-5:]) == (
        "broke off",
        "No data",
        "Gone.",
    )


def test_a_short_campaign():
    """Of the kinds that the tests above leave out. The benchmark has them all."""
    kinds = ("behind", "mixture", "BrainFlow healthy", "Daisy losses", "BrainFlow mixture")
    counts = campaign.campaign(map(campaign.KINDS.index, kinds))
    assert not counts["BrainFlow healthy"]["warned"]
    for kind, count in counts.items():
        assert count["unwarned outside"] == 0, kind
        # Stamps that are behind look like a slow link, so only the budget can allow for them.
        if kind not in ("behind", "mixture"):
            assert count["right"] == count["runs"], kind


@pytest.mark.parametrize("losses", [0, 0.01])
def test_muse_lsls_stamps_move_no_peak_and_its_losses_are_counted_right(losses):
    link = streams.Link("LSL", 256, 12, 30, 0.0005, 0.005, losses=losses, stamping="muse-lsl")
    result = campaign.record(link, np.random.default_rng(3))
    assert result.conditions[0].measures[0].main.time_ms == pytest.approx(100, abs=3)
    assert result.link["samples_lost"] == 12 * result.link["gaps"]
    assert bool(result.link["gaps"]) == bool(losses)
