import json
from dataclasses import replace

import numpy as np
from virtual_runs import QUIET, virtual_run

from daq.stream import Block, Gap
from veplab.serve.history import History
from veplab.serve.page import Choice
from veplab.serve.views import LiveViews


def watched(tmp_path, **options):
    run = virtual_run(tmp_path, **options)
    return run, History(run.session)


def views(run, history, channel=None):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    current = LiveViews(run.session, history).current(Choice(channel=channel))
    return {name: json.loads(text, parse_constant=refuse)["data"] for name, text in current}


def test_a_one_sample_spike_survives_and_a_gap_is_not_drawn_over(tmp_path):
    run, history = watched(tmp_path)
    assert views(run, history)["spectrum"] is None
    data = np.zeros((40_000, 13))
    data[38_503, 0], data[38_000, 1] = 150e-6, np.inf
    for item in (Block(0, data[:37_000]), Gap(37_000, 300, ""), Block(37_300, data[37_300:])):
        history.watch(item)
    trace = views(run, history)["raw"]["traces"][0]["ends_uv"]
    assert (len(trace), trace.count(150), trace.count(None)) == (1000, 1, 60)


def test_views_of_a_run_hold_its_markers_sweeps_and_falling_noise(tmp_path):
    run, history = watched(tmp_path, sweeps=120)
    seen = views(run.record(), history, "O1")
    assert (seen["average"]["channel"], len(seen["sweeps"])) == ("O1", 100)
    assert 8 <= len(seen["raw"]["markers"]) <= 10
    counts, noise = np.array(seen["average"]["conditions"][0]["noise_curve"])[8:].T
    assert -0.65 < np.polyfit(np.log(counts), np.log(noise), 1)[0] < -0.35
    assert seen["spectrum"]["filtered"][0] < seen["spectrum"]["raw"][0] / 2


def test_channels_without_sites_get_no_map(tmp_path):
    names = [f"<b>{number}" for number in range(12)]
    run, history = watched(
        tmp_path, scenario={"noise": QUIET}, sweeps=4, device={"channels": names}
    )
    history.samples.info = replace(history.samples.info, range_volts=None)
    seen = views(run.record(), history)
    assert seen["layout"] == {
        "channels": names,
        "places": [None] * 12,
        "map": None,
        "derivations": [],
    }
    assert seen["electrodes"]["suggested_gain"] is None
