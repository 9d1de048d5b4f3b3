from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.errors import InputError
from daq.stream import Block, Gap
from dsp.head_start import HeadStart
from hil_sim.arrays import regular, simulate
from hil_sim.scenario import Scenario
from veplab.averaging.make_recipe import make_recipe
from veplab.averaging.pipeline import Pipeline
from veplab.averaging.timing import DisplayLag
from veplab.ledger import Stamp
from veplab.settings import Settings


def simulated(count=14, **scenario):
    return simulate(Scenario(**scenario), regular(count, rate_hz=3, code="1"), ("Oz", "O1", "Fpz"))


def judge(run, config, cuts=(), delays=None, gap=None, display=None, ahead=False):
    """Feed pieces that end at `cuts`; each marker comes its delay, in samples, after its time."""
    pipeline = Pipeline(make_recipe(run.info, config), display or DisplayLag())
    stamps = [Stamp(n, e.code, e.sample, ("all",)) for n, e in enumerate(run.events)]
    due = list(zip(delays or [-(10**6)] * len(stamps), stamps, strict=True))
    ends = sorted(
        {*(c for c in cuts if not gap or not gap[0] < c < gap[1]), *(gap or ()), len(run.data)}
    )
    judged, start = [], 0
    for stop in ends:
        while due and due[0][0] + due[0][1].sample <= start:
            judged += pipeline.mark(due.pop(0)[1])
        lost = (start, stop) == gap
        judged += pipeline.feed(
            Gap(start, stop - start, "") if lost else Block(start, run.data[start:stop])
        )
        start = stop
        if ahead:
            pipeline.work_ahead()
    for _, stamp in due:
        judged += pipeline.mark(stamp)
    return sorted(judged + pipeline.finish(), key=lambda each: each.row.stamp.number), pipeline


RUN = simulated(noise={"blinks_per_minute": 40})
RUN.data[RUN.events[11].sample :][:200, -1] = 0
ANY = {"peak_to_peak_uv": "off", "blink_uv": "off"}
STRICT = Settings(filter={"lowpass_hz": 40})


@settings(max_examples=40)
@given(
    st.lists(st.integers(1, len(RUN.data) - 1), max_size=60),
    st.lists(st.integers(-2000, 2000), min_size=14, max_size=14),
)
def test_neither_chunking_nor_the_arrival_of_markers_changes_anything(cuts, delays):
    expected, _ = judge(RUN, STRICT, gap=(3000, 3040))
    assert {None, "gap", "no edge", "blink"} <= {each.row.reason for each in expected}
    judged, _ = judge(RUN, STRICT, cuts, delays, gap=(3000, 3040))
    assert [each.row for each in judged] == [each.row for each in expected]
    for ours, theirs in zip(judged, expected, strict=True):
        np.testing.assert_array_equal(ours.sweep, theirs.sweep)


@pytest.mark.parametrize("source", ["auto", "marker"])
@pytest.mark.parametrize("band", [{}, {"lowpass_hz": 40}, {"drift": "fft"}, {"mains_hz": []}])
def test_working_ahead_leaves_less_to_do_and_changes_only_the_rounding(monkeypatch, band, source):
    run = replace(RUN, data=RUN.data.copy())
    run.data[RUN.events[4].sample + 395 :][:40, 0] = np.nan
    run.data[:2500, 1] += 4e-5 * np.sin(2 * np.pi * 49.6 * np.arange(2500) / 1000)
    config = Settings(filter=band, timing={"source": source}, peaks={"further": ["O1-Oz"]})
    expected, _ = judge(run, config, gap=(3000, 3040))
    begun, finish = [], HeadStart.finish

    def noting(self, start, sweep):
        begun.append(self.has_begun(start))
        return finish(self, start, sweep)

    monkeypatch.setattr(HeadStart, "finish", noting)
    judged, _ = judge(run, config, range(7, len(run.data), 7), gap=(3000, 3040), ahead=True)
    assert all(begun) if source == "marker" else not all(begun)
    assert [each.row for each in judged] == [each.row for each in expected]
    pairs = [(a.sweep, b.sweep) for a, b in zip(judged, expected, strict=True) if not a.row.reason]
    np.testing.assert_allclose(*zip(*pairs, strict=True), rtol=0, atol=1e-15)


def test_samples_long_after_the_last_sweep_never_enter_the_search_for_a_leak():
    longer = replace(RUN, data=np.vstack([RUN.data, np.tile(RUN.data[::-1], (10, 1))]))
    swings = []
    for run in (RUN, longer):
        crosstalk = judge(run, Settings(), range(50, len(run.data), 50))[1].crosstalk
        crosstalk.catch_up()
        swings.append(crosstalk._sums["all"].swings())
    np.testing.assert_array_equal(*swings)


@pytest.mark.parametrize("at", [0, 5, 30, 250, 500])
def test_without_rails_a_value_that_is_no_number_is_found_anywhere_in_a_sweep(at):
    """The filtered sweep begins later than the raw one, by the low-pass's delay."""
    run = simulated(1)
    run = replace(run, info=replace(run.info, range_volts=None, delay_s=0.0))
    run.data[run.events[0].sample - 100 + at, 0] = np.nan
    config = Settings(filter={"lowpass_hz": 10}, timing={"source": "marker"}, reject=ANY)
    assert judge(run, config)[0][0].row.reason == "non-finite"


def onset_errors(run, judged):
    onsets = np.array([each.row.onset for each in judged])
    return onsets - run.info.delay_s * 1000 - np.array(run.light_samples)


def test_the_photodiode_finds_a_hidden_lag():
    run = simulated(40, display={"lag_ms": 30, "jitter_ms": 4})
    judged, pipeline = judge(run, Settings())
    assert np.abs(onset_errors(run, judged)).max() < 0.6
    timing = pipeline.onsets.summary()
    assert timing.method == "photodiode"
    assert timing.display_lag_ms == pytest.approx(30, abs=2)
    assert timing.display_jitter_ms == pytest.approx(4, abs=1.2)


@pytest.mark.parametrize(
    "display, method, error_ms",
    [(DisplayLag(), "uncorrected", -30), (DisplayLag(0.03, known_from="setting"), "calibrated", 0)],
)
def test_an_unplugged_photodiode_costs_no_sweep_and_is_not_claimed(display, method, error_ms):
    run = simulated(display={"lag_ms": 30, "jitter_ms": 0})
    run.data[:, -1] = 0
    judged, pipeline = judge(run, Settings(reject=ANY), display=display)
    assert not any(each.row.reason for each in judged)
    np.testing.assert_allclose(onset_errors(run, judged), error_ms, atol=0.6)
    assert pipeline.onsets.summary().method == method


def test_a_gap_among_few_markers_does_not_discredit_the_photodiode():
    run = simulated(3)
    gap = (run.events[0].sample + 50, run.events[0].sample + 60)
    judged, pipeline = judge(run, Settings(reject=ANY), gap=gap)
    assert [each.row.reason for each in judged] == ["gap", None, None]
    assert pipeline.onsets.summary().method == "photodiode"


def test_a_trigger_edge_is_not_light_so_the_display_lag_is_added():
    run = simulated(display={"lag_ms": 5, "jitter_ms": 1})
    run = replace(run, info=replace(run.info, kinds=("eeg",) * 3 + ("trigger",)))
    judged, pipeline = judge(run, Settings(), display=DisplayLag(0.02, known_from="calibration"))
    np.testing.assert_allclose(onset_errors(run, judged), 20, atol=0.6)
    assert pipeline.onsets.summary().method == "calibrated"


def test_an_analogue_photodiode_is_not_averaged_and_shares_the_chains_delay():
    run = simulated(display={"lag_ms": 30, "jitter_ms": 4})
    run.data[:, -1] = np.roll(run.data[:, -1], 2) * -3e-3 + 0.01
    info = replace(
        run.info, channels=("Oz", "O1", "Fpz", "Erg1"), kinds=("eeg",) * 4, delay_s=0.002
    )
    run = replace(run, info=info)
    judged, _ = judge(run, Settings(timing={"channel": "erg1"}, reject=ANY))
    assert np.abs(onset_errors(run, judged)).max() < 0.6
    assert judged[0].sweep.shape == (501, 3)


def test_the_live_low_pass_leaves_the_peak_near_its_place():
    run = simulated(30, noise={"background_uv": 2, "blinks_per_minute": 0})
    judged, _ = judge(run, Settings(filter={"lowpass_hz": 30}))
    mean = np.mean([each.sweep[:, 0] for each in judged], axis=0)
    assert abs(mean.argmax() - 200) <= 3


@pytest.mark.parametrize(
    "config, words",
    [
        ({"peaks": {"channel": "Cz"}}, "Cz.*Oz"),
        ({"filter": {"lowpass_hz": 600}}, "too high for a rate of 1000"),
        ({"average": {"window_ms": (-0.1, 0.4)}}, "milliseconds"),
        ({"timing": {"source": "trigger"}}, "no trigger input"),
    ],
)
def test_settings_that_do_not_fit_the_stream_are_refused(config, words):
    with pytest.raises(InputError, match=words):
        judge(RUN, Settings(**config))
