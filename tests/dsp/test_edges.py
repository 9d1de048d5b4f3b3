from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from light_traces import Rig, pairings

from dsp.display_lag import LagSurvey, edges_agree
from dsp.edges import EdgeFinder

ANALOGUE = Rig(slow_s=0.002, noise=0.02)
HALF_RISE_MS = 2 * np.log(2)


def verdict(offsets, rate_hz=1000):
    """What `edges_agree` first decides, and after how many markers."""
    for count in range(1, len(offsets) + 1):
        if (agree := edges_agree(offsets[:count], rate_hz)) is not None:
            return agree, count
    return None


def step(finder, start, stop=10**6):
    samples = np.arange(*finder.span)
    return ((samples >= start) & (samples < stop)).astype(float)


@pytest.mark.parametrize("rate_hz", [128, 1000, 5000])
@pytest.mark.parametrize("lit_s", [0.1, None, 0.0167, 0.008])
@pytest.mark.parametrize("gain", [1, -1])
def test_a_digital_edge_is_unbiased_and_within_half_a_sample(rate_hz, lit_s, gain):
    found, true = pairings(Rig(rate_hz=rate_hz, lit_s=lit_s, gain=gain), 60)
    errors = (found - true) * rate_hz / 1e3
    assert np.abs(errors).max() <= 0.5
    assert abs(errors.mean()) < 0.12


@pytest.mark.parametrize(
    "changes",
    [{}, {"gain": -3e-4, "offset": 0.2}, {"gain": 900}, {"lit_s": None}, {"lit_s": 0.0167}],
)
def test_an_analogue_edge_is_at_half_height_whatever_its_scale(changes):
    found, true = pairings(replace(ANALOGUE, **changes), 60)
    assert found - true == pytest.approx(HALF_RISE_MS, abs=0.4)


def test_a_photodiode_on_an_eeg_amplifier_is_timed_by_its_onset():
    found, true = pairings(replace(ANALOGUE, coupled_hz=5), 60)
    assert found - true == pytest.approx(1, abs=1)


@pytest.mark.parametrize(("flicker_hz", "duty"), [(240, 0.5), (100, 0.2), (60, 0.12)])
@pytest.mark.parametrize("lit_s", [0.1, None])
def test_flicker_costs_no_more_than_its_dark_time(flicker_hz, duty, lit_s):
    found, true = pairings(Rig(flicker_hz=flicker_hz, duty=duty, lit_s=lit_s), 60)
    assert np.abs(found - true).max() <= 1e3 * (1 - duty) / flicker_hz + 1.5


@pytest.mark.parametrize(
    "rig",
    [Rig(), Rig(lit_s=None), Rig(lit_s=0.0167), replace(ANALOGUE, slow_s=0.0005)],
    ids=["patch", "toggle", "frame", "analogue"],
)
def test_glitches_neither_move_an_edge_nor_stand_in_for_a_missing_one(rig):
    found, true = pairings(replace(rig, missing=0.2, strays=0.5), 150)[:, 3:]
    assert np.array_equal(np.isnan(found), np.isnan(true))
    assert np.mean(np.abs(found - true)[~np.isnan(true)] < 1) > 0.97


def test_a_stray_pulse_longer_than_the_trigger_is_passed_over():
    finder = EdgeFinder(1000)
    for _ in range(10):
        finder.find(step(finder, 30, 35))
    assert finder.find(step(finder, 31, 36) + step(finder, 80, 98)) == 30.5
    # So near that the trigger has no quiet side, it may cost the sweep but never mistimes it.
    assert finder.find(step(finder, -10, 8) + step(finder, 31, 36)) in (None, 30.5)


def test_a_dropped_frame_is_followed_but_the_patch_going_dark_is_not():
    finder = EdgeFinder(1000)
    for _ in range(10):
        finder.find(step(finder, 30, 130))
    assert finder.find(step(finder, 47, 147)) == 46.5
    assert finder.find(step(finder, -70, 30)) is None


def test_a_lasting_change_becomes_the_usual():
    finder = EdgeFinder(1000)
    for _ in range(20):
        finder.find(step(finder, 10))
    assert [finder.find(-0.01 * step(finder, 90)) for _ in range(20)][-1] == 89.5


def test_edges_outside_the_search_and_broken_traces_give_none():
    finder = EdgeFinder(1000, (0.0, 0.05))
    assert finder.find(step(finder, 60)) is None
    assert finder.find(step(finder, 20)[:-1]) is None
    assert finder.find(step(finder, 20) * np.nan) is None
    with pytest.raises(ValueError, match="earlier time first"):
        EdgeFinder(1000, (0.1, 0.0))


@given(st.lists(st.lists(st.integers(-3, 3), min_size=1, max_size=44), min_size=1, max_size=10))
def test_any_trace_gives_an_offset_within_the_span_or_none(patterns):
    finder = EdgeFinder(128)
    size = finder.span[1] - finder.span[0]
    for pattern in patterns:
        offset = finder.find(np.array(pattern, float)[np.arange(size) * len(pattern) // size])
        assert offset is None or finder.span[0] <= offset < finder.span[1]


def test_a_steady_photodiode_is_accepted_at_the_third_marker_and_silence_refused_at_the_fifth():
    assert verdict([10.5] * 8) == (True, 3)
    assert verdict([None] * 8) == (False, 5)


def test_a_jittery_photodiode_that_misses_edges_is_accepted():
    for seed in range(30):
        found = pairings(Rig(missing=0.1), 8, seed)[0]
        assert verdict([None if np.isnan(offset) else offset for offset in found])[0]


@pytest.mark.parametrize(
    "floating",
    [
        lambda rng, n: rng.standard_normal(n),
        lambda rng, n: rng.standard_normal(n).cumsum(),
        lambda rng, n: rng.uniform(size=n) < 0.5,
        lambda rng, n: rng.uniform(size=n) < 0.01,
        lambda rng, n: (rng.uniform(size=n) < 0.02).cumsum() % 2,
        lambda rng, n: np.sin(np.arange(n) * 2 * np.pi / 20 + 1),
        lambda rng, n: np.sin(np.arange(n) * 2 * np.pi * 0.06 + 1) > 0.8,
    ],
    ids=["white", "drift", "bits", "glitches", "wandering", "hum", "digital hum"],
)
@pytest.mark.parametrize("search_s", [None, (-0.02, 0.12)])
def test_a_floating_input_is_refused_within_eight_markers(floating, search_s):
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(40 if search_s else 8):
        survey, works = LagSurvey(1000, search_s), None
        for marker in range(0, 4000, 500):
            if works is None:
                survey.add(marker, 1.0 * floating(rng, survey.span[1] - survey.span[0]))
                works = survey.works()
        accepted += works
    assert accepted <= (1 if search_s else 0)


@pytest.mark.parametrize("hz", [7.5, 10, 15, 30])
@pytest.mark.parametrize("lag_s", [0.002, 0.012, 0.03, 0.055])
@pytest.mark.parametrize("light", ["half", "short", "short and inverted", "toggling", "once"])
def test_light_that_repeats_within_the_search_gives_one_edge_of_each_period(hz, lag_s, light):
    rng, finder, offsets = np.random.default_rng(0), EdgeFinder(1000, period_s=1 / hz), []
    for marker in range(12):
        periods = (np.arange(*finder.span) / 1000 - lag_s - rng.normal(0, 3e-4)) * hz
        trace = {
            "half": periods % 1 < 0.5,
            "short": periods % 1 < 0.25,
            "short and inverted": periods % 1 >= 0.25,
            "toggling": (periods + marker) % 2 < 1,
            "once": (periods >= 0) & (periods < 0.1 * hz),
        }[light]
        offsets.append(finder.find(trace + rng.normal(0, 0.01, len(trace))))
    errors = np.array(offsets, float) / 1000 - lag_s
    whole = 0 if light == "once" or lag_s < 0.85 / hz else np.round(errors[0] * hz) / hz
    np.testing.assert_allclose(errors, whole, atol=0.0016)
    assert edges_agree(offsets[:8], 1000, 1 / hz)
