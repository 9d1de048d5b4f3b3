import numpy as np
import pytest

from daq.clock.watch import ClockWatch
from daq.sources.timeline import Timeline
from daq.stream import Block, Gap

START = 5000.0


def feed(rate_hz, true_indices, stamps, chunk, arrivals=None):
    """Each sample holds its true index, and arrives at its stamp unless told otherwise.

    Returns the clock, the gaps and the samples' indices.
    """
    timeline, items = Timeline(rate_hz, clock := ClockWatch(rate_hz)), []
    arrivals = stamps if arrivals is None else arrivals
    data = np.asarray(true_indices, float)[:, None]
    for at in range(0, len(stamps), chunk):
        items += timeline.feed(
            data[at : at + chunk], stamps[at : at + chunk], arrivals[: at + chunk][-1]
        )
    items += timeline.flush()
    assert [item.start for item in items] == [0] + [item.stop for item in items[:-1]]
    blocks = [item for item in items if isinstance(item, Block)]
    np.testing.assert_array_equal(np.concatenate([block.data for block in blocks]), data)
    indices = np.concatenate([np.arange(block.start, block.stop) for block in blocks])
    return clock, [(g.start, g.count) for g in items if isinstance(g, Gap)], indices


def without(count, *losses):
    return np.delete(np.arange(count), [i for at, n in losses for i in range(at, at + n)])


@pytest.fixture(params=["gratings", "trains"])
def muse_stamps(request, public_data):
    path = public_data / "recordings" / f"muse_{request.param}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=0, max_rows=30_000)


@pytest.mark.parametrize("chunk", [1, 7, 250, 4000])
def test_exact_stamps_show_even_one_lost_sample_whatever_the_chunks(chunk):
    losses = [(100, 3), (1500, 1), (1540, 20), (2500, 700), (3990, 2)]
    kept = without(4000, *losses)
    clock, gaps, indices = feed(500, kept, START + kept / 500, chunk)
    assert gaps == losses
    np.testing.assert_array_equal(indices, kept)
    for index in (-20, 50, 1550, 2800, 3995.5):
        assert clock.index_at(START + index / 500) == pytest.approx(index, abs=1e-3)
        assert clock.time_at(index) == pytest.approx(START + index / 500, abs=1e-6)


def test_real_muse_stamps_make_no_gap_and_are_fitted_at_their_lower_edge(muse_stamps):
    assert np.diff(muse_stamps).min() < -0.01
    count = np.arange(len(muse_stamps))
    clock, gaps, _ = feed(256, count, muse_stamps, 12)
    assert gaps == []
    late = (muse_stamps - clock.fit.edge.time_at(count))[-10_000:]
    assert 0 <= late.min() + 1e-9 < 0.001
    assert np.median(late) == pytest.approx(0.0075, abs=0.002), "half of Bluetooth's 15 ms"


def test_one_lost_packet_shows_in_real_muse_stamps(muse_stamps):
    losses = [(at, 12) for at in range(1200, 29_000, 1200)]
    kept = without(len(muse_stamps), *losses)
    _, gaps, indices = feed(256, kept, muse_stamps[kept], 12)
    assert len(gaps) == len(losses)
    for (start, count), (at, _) in zip(gaps, losses, strict=True):
        assert kept[np.searchsorted(indices, start)] == at + 12
        assert abs(count - 12) <= 2


@pytest.mark.parametrize("catch_up", [1000, 2])
def test_a_sender_that_stalls_and_catches_up_loses_nothing(catch_up):
    count = np.arange(5000)
    stamps = START + count / 250
    stamps[1000:] = np.maximum(stamps[1000:], stamps[1500] + count[:4000] / 250 / catch_up)
    clock, gaps, _ = feed(250, count, stamps, 10)
    assert gaps == []
    assert clock.time_at(4999) == pytest.approx(START + 4999 / 250, abs=0.001)


@pytest.mark.parametrize("burst", [4, 30, 120])
def test_samples_stamped_in_bursts_on_arrival_make_no_gap(burst):
    count = np.arange(7500)
    stamps = START + (count // burst + 1) * burst / 250 + count % burst * 1e-5
    assert feed(250, count, stamps, burst)[1] == []


def test_a_sender_paced_by_sleeping_is_slow_but_whole():
    count = np.arange(20_000)
    oversleep = np.random.default_rng(1).uniform(0.0005, 0.001, 1000).cumsum()
    clock, gaps, _ = feed(1000, count, START + count / 1000 + oversleep[count // 20], 20)
    assert gaps == []
    assert clock.error_ppm == pytest.approx((20 / 20.75 - 1) * 1e6, rel=0.03)


def test_the_line_follows_a_crystal_through_jitter():
    count = np.arange(60_000)
    true = START + count / (1000 * (1 + 200e-6))
    jitter = np.random.default_rng(2).exponential(0.002, 3000)[count // 20]
    clock, gaps, _ = feed(1000, count, true + jitter, 20)
    assert gaps == []
    assert clock.index_at(true[-1]) == pytest.approx(count[-1], abs=0.5)
    assert clock.error_ppm == pytest.approx(200, abs=30)


@pytest.mark.parametrize("jump_s", [-0.03, 0.03, -3.0, -4000.0, 4000.0])
def test_stamps_that_step_while_samples_keep_coming_lose_nothing(jump_s):
    count = np.arange(3000)
    true = START + count / 250
    clock, gaps, _ = feed(250, count, true + jump_s * (count >= 1000), 10, true)
    assert gaps == []
    assert clock.index_at(true[2900]) == pytest.approx(2900)
    assert f"step by {jump_s * 1e3:+.0f} ms" in clock.fit.budget.doubts[0]


def test_a_step_of_the_stamps_is_not_forgotten():
    count = np.arange(15_000)
    true = START + count / 100
    clock, _, _ = feed(100, count, true - 0.04 * (count >= 500), 20, true)
    assert clock.time_at(14_900) == pytest.approx(true[14_900], abs=1e-4)
    assert "have stepped" in clock.fit.budget.doubts[0]


@pytest.mark.parametrize(("packet", "delay_s"), [(12, 0.003), (12, 0.01), (2, 0.0001)])
def test_frequent_losses_among_late_stamps_are_each_found(packet, delay_s):
    rng, count = np.random.default_rng(3), np.arange(6000)
    late = rng.exponential(delay_s, len(count))[count // packet]
    losses = [(at, packet) for at in range(120, 5500, 312)]
    kept = without(len(count), *losses)
    _, gaps, _ = feed(256, kept, (START + count / 256 + late)[kept], packet)
    assert [lost for _, lost in gaps] == [packet] * len(losses)


def test_stamps_that_err_both_ways_are_fitted_through_their_middle():
    count = np.arange(10_000)
    true = START + count / 250
    noise = np.random.default_rng(4).normal(0, 0.0015, 2000)[count // 5]
    clock, gaps, _ = feed(250, count, true + noise, 5, true + 0.008)
    assert (gaps, clock.fit.budget.doubts) == ([], ())
    assert clock.time_at(5000) == pytest.approx(true[5000], abs=0.001)


def test_a_time_inside_a_break_lands_on_the_break():
    count = np.arange(2000)
    clock, _, _ = feed(250, count, START + count / 250 + 100 * (count >= 1000), 10)
    assert clock.index_at(START + 6) == 1000


@pytest.mark.parametrize("row", [100, 700])
@pytest.mark.parametrize("wild", [0.0, np.nan, 1e9])
def test_one_wild_stamp_changes_nothing(wild, row):
    count = np.arange(1500)
    stamps = START + count / 250
    stamps[row] = wild
    clock, gaps, _ = feed(250, count, stamps, 10, START + count / 250)
    assert gaps == []
    assert clock.index_at(START + 4) == pytest.approx(1000)


def test_a_time_far_past_the_samples_has_no_index_yet():
    count = np.arange(500)
    assert ClockWatch(250).index_at(START) is None
    assert feed(250, count, START + count / 250, 10)[0].index_at(START + 10) is None
