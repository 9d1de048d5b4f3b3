import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from made_up_results import condition_with, measure_with, peak_with, summary_with
from scipy import stats
from studies import load_study

from veplab.averaging.traces import Condition, Traces
from veplab.exam import estimates
from veplab.exam.against_norms import against_norms
from veplab.exam.comparisons import Recorded, compare
from veplab.exam.estimates import means
from veplab.exam.iscev import against_iscev
from veplab.exam.norms import Norm
from veplab.exam.plan import Step
from veplab.exam.record import Take
from veplab.measures.estimate import Estimate
from veplab.presets import load_settings
from veplab.protocols import protocol_of
from veplab.results.summary import Summary

TIMES = np.arange(-100, 401) / 1000


def known_to(value, error):
    return Estimate(value=value, interval=(value - 1.96 * error, value + 1.96 * error))


def run(eye="left", time_ms=100, amplitude_uv=10, *, phase=0, check_deg=1, settings=None, **result):
    """Its peak has standard errors of 1 ms and 1 µV. Without a time it has no response."""
    peaks = {"P100": peak_with(time_ms, amplitude_uv)} if time_ms else {}
    outcome = result.pop("outcome", "detected" if time_ms else "not detected")
    protocol = protocol_of(load_settings(None, settings)).name
    condition = Condition(**condition_with(measure_with(outcome, protocol=protocol, **peaks)))
    wave = np.sin(2 * np.pi * 10 * TIMES + phase)[:, None]
    take = Take(step="", folder="x", stimulus=result.pop("kind", "psychopy"))
    result = {
        "settings": load_settings(None, settings),
        "stimulus": {"check_deg": check_deg, **result.pop("shown", {})},
        "device": {"bits": 24, "lowpass_hz": 100, "notch_hz": 0},
        **result,
    }
    traces = Traces(["Oz"], TIMES, wave, None, None, condition)
    summary = Summary(**summary_with(**result))
    stored = SimpleNamespace(summary=summary, traces=lambda: [traces])
    return Recorded(
        Step(eye, check_deg, 1), take, stored, condition, condition.measures[0], check_deg
    )


def compared(*runs):
    return compare(runs)


def pooled(*runs):
    return compared(*runs).replicates


def test_a_mean_is_no_surer_than_its_replicates_or_their_scatter_allow():
    def mean(*runs):
        return estimates.means([runs], lambda _: 3)[0].estimate

    assert mean(known_to(100, 3), known_to(100.1, 4)).error == pytest.approx(2.5, rel=1e-4)
    by_student = stats.ttest_1samp([100, 120], 0).confidence_interval()
    assert mean(known_to(100, 1), known_to(120, 1)).interval == pytest.approx(by_student)
    assert mean(known_to(100, 1), Estimate(value=102)) == Estimate(value=101)


def test_scattered_replicates_give_students_interval_between_the_eyes():
    left, right = (110, 116), (100, 104)
    runs = [*(run("left", ms) for ms in left), *(run("right", ms) for ms in right)]
    (between,) = compared(*runs).eyes
    assert between.time_ms.interval == pytest.approx(
        stats.ttest_ind(left, right).confidence_interval()
    )


@pytest.mark.parametrize(("variation_ms", "small_checks_ms"), [(2, 3), (3, 1.3)])
def test_identical_eyes_are_seldom_called_different(variation_ms, small_checks_ms):
    """The study, with runs whose noise is drawn and not averaged out of a recording."""
    study, plain = load_study("eye_difference"), run()

    def drawn(step, shift_ms, seed):
        error = 1.3 if step.check_deg == 1 else small_checks_ms
        time = known_to(np.random.default_rng([seed, 1]).normal(100 + shift_ms, error), error)
        peak = plain.measure.main.model_copy(
            update={"time_ms": time.value, "time_ci_ms": time.interval}
        )
        measure = plain.measure.model_copy(update={"peaks": {"P100": peak}})
        return replace(plain, step=step, measure=measure, check_deg=step.check_deg)

    def shares(count, delay_ms):
        exams = [study.exams(seed, variation_ms, delay_ms, drawn) for seed in range(count)]
        return study.called_later(exams).values()

    assert max(shares(600, 0)) <= 0.06
    assert min(shares(100, 20)) >= 0.85


@pytest.mark.parametrize(("side", "ms"), [("N75", 70), ("N145", 140)])
def test_the_study_calls_no_eye_later_by_a_side_peak(side, ms):
    study, plain = load_study("eye_difference"), run()

    def drawn(step, shift_ms, seed):
        time = known_to(ms + shift_ms, 1)
        peak = plain.measure.main.model_copy(
            update={"time_ms": time.value, "time_ci_ms": time.interval}
        )
        measure = plain.measure.model_copy(update={"peaks": {**plain.measure.peaks, side: peak}})
        return replace(plain, step=step, measure=measure, check_deg=step.check_deg)

    exam = study.exams(0, 0, 15, drawn)
    later = {(each.peak, each.later_eye) for each in exam["default"].eyes if each.later_eye}
    assert later == {(side, "left")}
    assert not any(study.called_later([exam]).values())


def test_an_eye_that_was_not_measured_is_not_an_eye_without_a_response():
    dead, silent = run(time_ms=None, outcome="not measured"), run(time_ms=None)
    outcomes = [pooled(*runs)[0].outcome for runs in ([dead, dead], [dead, silent], [dead, run()])]
    assert outcomes == ["not measured", "not detected", "detected"]
    assert pooled(dead, run())[0].correlation is None


def test_two_replicates_agree_as_by_a_z_test():
    chance = estimates.chance_of_scatter([known_to(100, 3), known_to(110, 4)])
    assert chance == pytest.approx(2 * stats.norm.sf(2))
    (close,), (far,) = pooled(run(), run(time_ms=102, phase=1)), pooled(run(), run(time_ms=103))
    assert (close.times_agree, far.times_agree) == (True, False)
    assert close.correlation == pytest.approx(math.cos(1), abs=0.01)


def test_the_eyes_differ_only_beyond_the_interval_and_only_with_a_response_in_each():
    (slight,) = compared(*[run("right"), run("left", 101, 5)] * 2).eyes
    assert slight.later_eye is None
    assert slight.time_ms.error == pytest.approx(1, rel=1e-4)
    assert slight.amplitude_ratio.value == 0.5
    assert compared(*[run("right", 103), run("left")] * 2).eyes[0].later_eye == "right"
    assert compared(run("right", 103), run("left")).eyes[0].later_eye is None
    assert compared(run("right"), run("left", None)).eyes == []


def test_limits_are_held_against_each_eye_and_against_the_difference_either_way():
    def judged(runs, measure, low, high, check_deg=None):
        norm = Norm(check_deg=check_deg, peak="P100", measure=measure, low=low, high=high)
        return [(a.eye, a.verdict, a.uncertain) for a in against_norms(compared(*runs), [norm])]

    eyes = [run("right", 116, 5), run("left", 100, 20)] * 2
    assert judged(eyes, "time_ms", 90, 115) == [
        ("right", "outside", True),
        ("left", "within", False),
    ]
    assert judged(eyes, "eye_difference_ms", None, 6) == [(None, "outside", False)]
    assert judged(eyes, "eye_difference_ms", None, 17) == [(None, "within", True)]
    assert judged(eyes, "amplitude_ratio", None, 2) == [(None, "outside", False)]
    assert judged(eyes, "time_ms", 90, 115, check_deg=0.25) == []
    assert judged([run(time_ms=None)], "amplitude_uv", 4, None) == [("left", "outside", True)]


def verdicts(sizes=(1, 1, 0.25, 0.25), settings=None, **changes):
    settings = {"filter.highpass_hz": 1, "filter.mains_hz": "off", **(settings or {})}
    runs = [run(check_deg=size, settings=settings, **changes) for size in sizes]
    items = against_iscev(runs, pooled(*runs))
    return {
        kind: [i.figure for i in items if i.verdict == kind] for kind in ("deviates", "unknown")
    }


BAND = "Pass band of 1 to 100 Hz, or wider"
DIM = {"light": 30, "dark": 0, "blank": 15}


@pytest.mark.parametrize(
    ("changes", "deviations"),
    [
        ({}, []),
        ({"shown": {"field_deg": 12}}, ["Field of 15° or more"]),
        ({"shown": {"rate_hz": 2.3}}, ["2.0 ± 0.2 reversals a second"]),
        ({"settings": {"stimulus.contrast": 0.5}}, ["Contrast of 80% or more"]),
        ({"settings": {"filter.lowpass_hz": 30}}, [BAND]),
        ({"settings": {"filter.highpass_hz": 3}}, [BAND]),
        ({"settings": {"filter.highpass_hz": 0.5}}, []),
        ({"settings": {"filter.drift": "none"}, "device": {"lowpass_hz": 150}}, []),
        ({"settings": {"reject.peak_to_peak_uv": "off"}}, ["Rejection at ±50 to 100 µV"]),
        ({"device": {"bits": 8, "notch_hz": 50}}, ["No notch filter", "12 bits or more"]),
        ({"reference": "Cz", "rate_hz": 500}, ["Oz against Fz", "Sampling at 1 kHz or more"]),
        ({"sizes": (1,)}, ["Checks of 1° and 0.25°", "Each average is recorded twice"]),
        ({"shown": {"luminance_cd_m2": {"light": 99, "dark": 1, "blank": 50}}}, []),
        ({"shown": {"luminance_cd_m2": DIM}}, ["Mean luminance of 40 to 60 cd/m²"]),
        (
            {"settings": {"preset": "flash"}, "shown": {"duration_ms": 17, "luminance_cd_m2": DIM}},
            ["Flash of 2.7 to 3.3 cd·s/m²"],
        ),
        ({"settings": {"preset": "onset"}, "shown": {"duration_ms": 200}}, []),
        ({"settings": {"preset": "flash"}, "shown": {"rate_hz": 2}}, ["1 flash a second"]),
    ],
)
def test_each_deviation_from_iscev_is_listed(changes, deviations):
    assert verdicts(**changes)["deviates"] == deviations


def test_what_veplab_did_not_show_or_was_not_told_is_unknown():
    unknown = verdicts(kind="external", device={}, reference=None)["unknown"]
    assert {"Checks of 1° and 0.25°", "12 bits or more", "Oz against Fz"} <= set(unknown)


def test_a_cursor_that_mends_a_wrong_peak_takes_its_scatter_out_of_the_pool():
    def times(*values):
        return [Estimate(value=ms, interval=(ms - 1, ms + 1)) for ms in values]

    def right_eyes_interval(left, searched):
        right = times(100, 102)
        return means([right, left], lambda _: 3.0, [right, searched])[0].estimate.interval

    agreeing, wrong = times(100, 101), times(100, 150)
    mended = right_eyes_interval(agreeing, wrong)
    assert mended == right_eyes_interval(agreeing, agreeing)
    assert np.ptp(right_eyes_interval(wrong, wrong)) > 10 * np.ptp(mended)
