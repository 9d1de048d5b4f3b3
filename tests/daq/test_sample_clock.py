import numpy as np
import pytest

from daq.sample_clock import SampleClock

START = 5000.0


def feed(clock, taken_at, indices, seed=0):
    """Samples arrive in 16 ms batches of a clock of their own, with a little jitter."""
    rng = np.random.default_rng(seed)
    batch = 0.016013
    for index in indices:
        clock.arrived(index, np.ceil(taken_at(index) / batch) * batch + rng.exponential(1e-4))


def crystal(ppm):
    return lambda index: START + index / (1000 * (1 + ppm * 1e-6))


def test_nothing_is_said_before_there_is_a_fit():
    clock = SampleClock(1000)
    feed(clock, crystal(0), range(0, 300, 7))
    assert (clock.index_at(START), clock.time_at(0), clock.error_ppm) == (None, None, None)


@pytest.mark.parametrize("ppm", [200, -5000, -600_000], ids=["crystal", "resonator", "emulator"])
def test_the_rate_is_found_and_old_samples_keep_their_times(ppm):
    clock, taken_at = SampleClock(1000), crystal(ppm)
    feed(clock, taken_at, range(0, 100_000, 7))
    assert clock.error_ppm == pytest.approx(ppm, abs=20)
    for index in (-50, 0, 20_000, 69_000, 71_000, 100_100):
        assert clock.time_at(index) == pytest.approx(taken_at(index), abs=1e-3)
        assert clock.index_at(clock.time_at(index)) == pytest.approx(index, abs=1e-6)


def test_an_hour_of_a_crystal_that_warms_up():
    def taken_at(index):  # From 200 ppm fast to 200 ppm slow, which no single line can follow.
        seconds = index / 1000
        return START + seconds - 200e-6 * seconds * (1 - seconds / 3600)

    clock, errors = SampleClock(1000), []
    for start in range(0, 3_600_000, 3100):
        feed(clock, taken_at, range(start, start + 3100, 31), seed=start)
        errors.append(clock.index_at(taken_at(start + 3100)) - start - 3100)
    assert np.mean(np.abs(errors) < 1) >= 0.99
    assert clock.index_at(taken_at(600_000)) == pytest.approx(600_000, abs=1)


def test_a_backlog_after_a_long_stall_moves_nothing():
    clock, taken_at = SampleClock(1000), crystal(200)
    feed(clock, taken_at, range(0, 20_000, 7))
    for index in range(20_000, 80_000, 7):
        clock.arrived(index, taken_at(80_000) + (index - 20_000) * 1e-5)
    assert clock.index_at(taken_at(79_000)) == pytest.approx(79_000, abs=1)


def test_lower_bounds_take_out_a_delay_that_arrivals_cannot_show():
    clock, taken_at = SampleClock(1000), crystal(0)
    for index in range(0, 5000, 7):
        clock.awaited(index, taken_at(index) - 0.0015)
        clock.arrived(index, taken_at(index) + 0.0015)
    assert clock.time_at(4000) == pytest.approx(taken_at(4000), abs=1e-6)


def test_after_a_restart_each_side_has_its_own_line():
    clock = SampleClock(1000)
    feed(clock, crystal(0), range(0, 5000, 7))
    clock.restart(5000)
    assert clock.index_at(START + 3) == pytest.approx(3000, abs=1)
    assert clock.index_at(START + 7) is None
    feed(clock, lambda index: crystal(0)(index) + 0.02, range(6000, 9000, 7))
    found = [clock.index_at(START + seconds) for seconds in (3, 8)]
    assert found == pytest.approx([3000, 7980], abs=1)


def test_a_host_that_slept_is_noticed():
    clock = SampleClock(1000)
    feed(clock, crystal(0), range(0, 20_000, 7))
    feed(clock, lambda index: crystal(0)(index) - 60, range(80_000, 83_000, 7))
    found = [clock.index_at(START + seconds) for seconds in (10, 22)]
    assert found == pytest.approx([10_000, 82_000], abs=1)


def test_an_arrival_that_is_too_early_to_be_true_tilts_nothing():
    clock, taken_at = SampleClock(1000), crystal(200)
    for index in range(0, 10_000, 7):
        clock.awaited(index, taken_at(index) - 0.0002)
        clock.arrived(index, taken_at(index) + (-0.004 if index == 4200 else 0.0002))
        if index > 2000:
            assert clock.index_at(taken_at(index)) == pytest.approx(index, abs=0.2)


def test_a_low_rate_in_step_with_the_usb_batches():
    clock = SampleClock(250)
    for index in range(1000):
        clock.awaited(index, START + index / 250 - 0.0003)
        clock.arrived(index, START + (index // 4 * 4 + 3) / 250 + 0.0035)
    assert clock.time_at(900) == pytest.approx(START + 3.6, abs=0.0005)
