"""A quick share of the campaign, and proof that its checks can fail."""

import runpy
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig
from veplab.live.rig import virtual_rig
from veplab.live.session import Session
from veplab.settings import Settings

# The last two have late markers while an electrode fails.
SEEDS = [0, 2, 3, 4, 6, 8, 9, 10, 12, 14, 18, 511, 972]
campaign = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "fault_campaign.py"))
)


@pytest.mark.parametrize("seed", SEEDS)
def test_faults_lose_nothing_silently(seed, tmp_path):
    outcome = campaign.trial(seed, tmp_path / "run")
    assert outcome.problems == []
    scenario, settings = campaign.draw(seed)
    accepted = outcome.counts["sweeps accepted"]
    assert accepted == campaign.SWEEPS or (accepted > 0 and scenario.faults_of("stimulus-dies"))
    assert outcome.counts["samples compared"] >= accepted * 0.5 * settings.device.rate_hz
    assert outcome.worst_onset_ms < 1.2
    assert outcome.worst_gap_ms < 10


def test_the_share_holds_every_kind_of_fault():
    kinds = {fault.kind for seed in SEEDS for fault in campaign.draw(seed)[0].faults}
    assert kinds == set(campaign.KINDS)


def unplugged_for_a_second(folder, buffer_samples):
    unplug = {"kind": "unplug", "at_s": 2, "duration_s": 1}
    rig = VirtualRig(Scenario(board={"buffer_samples": buffer_samples}, faults=[unplug]))
    settings = Settings(sweeps=6)
    session = Session(virtual_rig(rig, settings), settings)
    session.record(lambda: folder)
    session.close()
    assert campaign.judge(rig.truth, folder, session.run.origin).problems == []
    return rig.truth, folder, session.run.origin


@pytest.fixture(scope="module")
def run_with_a_gap(tmp_path_factory):
    return unplugged_for_a_second(tmp_path_factory.mktemp("campaign") / "run", 400)


def problems(*run):
    return " ".join(campaign.judge(*run).problems)


def test_an_outage_is_counted_as_fetched_again_or_as_lost(run_with_a_gap, tmp_path):
    roomy = campaign.judge(*unplugged_for_a_second(tmp_path / "run", 5000)).counts
    assert roomy["samples fetched again"] == pytest.approx(1000, abs=50)
    cramped = campaign.judge(*run_with_a_gap).counts
    assert cramped["samples in marked gaps"] == pytest.approx(1000, abs=50)


def test_one_wrong_count_is_caught(run_with_a_gap, tmp_path):
    truth, folder, origin = run_with_a_gap
    copy = shutil.copytree(folder, tmp_path / "run")
    microvolts = np.fromfile(copy / "raw.eeg", "<f4")
    microvolts[-2] += 2
    microvolts.tofile(copy / "raw.eeg")
    assert "not those sent" in problems(truth, copy, origin)


def test_a_shift_by_one_sample_is_caught(run_with_a_gap):
    truth, folder, origin = run_with_a_gap
    assert "not those sent" in problems(truth, folder, origin + 1)


def test_a_needless_gap_is_caught(run_with_a_gap):
    truth, *rest = run_with_a_gap
    roomy = Scenario(faults=truth.scenario.faults)
    assert "could have been fetched" in problems(replace(truth, scenario=roomy), *rest)


def test_a_marker_with_no_row_is_caught(run_with_a_gap):
    truth, *rest = run_with_a_gap
    last = truth.stimuli[-1]
    extra = replace(last, marker=replace(last.marker, sequence=99))
    assert "no row: [99]" in problems(replace(truth, stimuli=[*truth.stimuli, extra]), *rest)


def test_a_mistimed_sweep_is_caught(run_with_a_gap):
    truth, *rest = run_with_a_gap
    later = [replace(shown, light_s=shown.light_s + 0.005) for shown in truth.stimuli]
    assert "ms off" in problems(replace(truth, stimuli=later), *rest)
