from dataclasses import replace

import numpy as np
import pytest

from dsp.rejection import Limits, Screen, Verdict

LIMITS = Limits(peak_to_peak=100e-6, flat=0.2e-6, rails=(-256e-6, 254e-6), bad_after=5)
BY_THE_EYES = Limits(200e-6, 0.2e-6, LIMITS.rails, bad_after=10, blink=100e-6, eyes=(3,))
TIMES = np.arange(250) / 500


def sweep(**faults):
    """Four quiet channels, a to d; a fault is a value for one sample, "dead", or a wave to add."""
    data = np.random.default_rng(0).normal(0, 5e-6, (250, 4))
    for name, fault in faults.items():
        column = data[:, "abcd".index(name)]
        if isinstance(fault, np.ndarray):
            column[:] = np.clip(column + fault, *LIMITS.rails)
        else:
            column[slice(None) if fault == "dead" else 20] = 0 if fault == "dead" else fault
    return data


def blinks(count, volts, at_s=(0.2, 0.3)):
    """Lids that close at a random time between these."""
    middles = np.random.default_rng(1).uniform(*at_s, count)
    return [volts * np.exp(-0.5 * ((TIMES - middle) / 0.05) ** 2) for middle in middles]


def check(screen, *sweeps):
    return [screen.check(data, data, measured=[0]).reason for data in sweeps]


def fresh(watched=range(4), limits=LIMITS):
    return Screen(4, 500, limits, list(watched))


@pytest.mark.parametrize(
    "fault, reason",
    [(150e-6, "amplitude"), (254e-6, "clipping"), (np.float32(-256e-6), "clipping"),
     (np.nan, "non-finite"), (np.inf, "non-finite"), ("dead", "flat")],
)  # fmt: skip
def test_each_fault_has_its_reason_and_its_channel(fault, reason):
    screen = fresh()
    check(screen, sweep())
    assert screen.check(sweep(c=fault), sweep(c=fault), [0]) == Verdict(reason, (2,))
    assert check(screen, sweep()) == [None]
    assert not screen.failed


def test_unwatched_channels_reject_only_what_would_poison_the_average():
    assert check(fresh([0, 1]), sweep(c=254e-6), sweep(c=np.nan)) == [None, "non-finite"]


@pytest.mark.parametrize("level, why", [(0, "flat"), (254e-6, "clipping"), (np.nan, "non-finite")])
def test_an_electrode_that_is_dead_from_the_start_costs_no_sweep(level, why):
    screen, data = fresh(), sweep()
    data[:, 3] = level
    assert [screen.check(data, data, [0]) for _ in range(2)] == [Verdict(left_out=((3, why),))] * 2


@pytest.mark.parametrize("name", "ab")
def test_an_electrode_that_dies_later_costs_a_few_sweeps_and_may_recover(name):
    screen = fresh()
    assert check(screen, sweep(), *[sweep(**{name: "dead"})] * 6) == [
        None,
        *["flat"] * 4,
        None,
        None,
    ]
    assert [screen.check(sweep(), sweep(), [0]) for _ in range(3)] == [Verdict()] * 3
    assert not screen.failed
    assert check(screen, sweep(**{name: 150e-6})) == ["amplitude"]


def test_an_electrode_that_comes_and_goes_is_not_waited_for_each_time():
    screen = fresh()
    check(screen, sweep(), *[sweep(b="dead")] * 5)
    assert set(check(screen, *[sweep(), sweep(b="dead")] * 5)) == {None}


def test_a_floating_electrode_is_left_out_unless_it_is_the_measured_one():
    assert check(fresh(), *[sweep(d=230e-6)] * 6) == ["amplitude"] * 4 + [None] * 2
    assert check(fresh(), *[sweep(a=230e-6)] * 20) == ["amplitude"] * 20


def test_a_stricter_limit_does_not_accept_more_by_having_an_electrode_left_out():
    sweeps = [sweep(d=150e-6), sweep(d=90e-6)] * 10
    screens = [fresh(limits=replace(LIMITS, peak_to_peak=volts)) for volts in (120e-6, 70e-6)]
    assert [check(screen, *sweeps).count(None) for screen in screens] == [10, 0]


def test_a_floating_electrode_beside_the_eyes_is_known_by_its_hum():
    humming = sweep(d=400e-6 * np.sin(2 * np.pi * 50 * TIMES))
    assert check(fresh(limits=BY_THE_EYES), *[humming] * 12) == ["clipping"] * 9 + [None] * 3


@pytest.mark.parametrize("volts", [150e-6, 230e-6, 900e-6])
@pytest.mark.parametrize("at_s", [(0.2, 0.3), (0, 0.5)])
def test_blinks_are_rejected_however_long_they_go_on(volts, at_s):
    sweeps = [sweep(d=blink) for blink in blinks(100, volts, at_s)]
    assert all(check(fresh(limits=BY_THE_EYES), *sweeps))


def test_so_is_a_wave_that_follows_the_stimulus_at_an_electrode_of_any_name():
    assert all(check(fresh(), *[sweep(c=blink) for blink in blinks(100, 180e-6)]))


def test_an_electrode_that_had_failed_watches_for_blinks_as_soon_as_it_can():
    screen = fresh(limits=BY_THE_EYES)
    check(screen, *[sweep(d="dead")] * 20)
    assert set(check(screen, *[sweep(d=blink) for blink in blinks(20, 150e-6)])) == {"blink"}


@pytest.mark.parametrize("fault, reason", [("dead", "flat"), (150e-6, "amplitude")])
def test_a_fault_on_all_electrodes_makes_none_bad(fault, reason):
    screen = fresh()
    assert set(check(screen, *[sweep(**dict.fromkeys("abcd", fault))] * 20)) == {reason}
    assert not screen.failed


def test_tests_can_be_switched_off():
    assert (
        check(fresh(limits=Limits(None, None, None)), sweep(), sweep(a=1.0, b="dead")) == [None] * 2
    )


def test_the_blink_limit_holds_beside_the_eyes_alone():
    screen = fresh([0, 1, 2], Limits(200e-6, None, None, blink=100e-6, eyes=(3,)))
    assert check(screen, sweep(c=150e-6), sweep(d=150e-6), sweep(d=50e-6)) == [None, "blink", None]
