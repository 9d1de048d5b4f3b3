import numpy as np
import pytest

from daq.files.timing import counter_steps, fit_clock, fit_stamps, samples_at

ROWS = np.arange(12_000)
STAMPS = {
    "exact": (500, lambda rng: ROWS / 500),
    "rounded to ms": (256, lambda rng: (ROWS / 256).round(3)),
    "jitter of a sample": (250, lambda rng: ROWS / 250.04 + rng.normal(0, 0.004, len(ROWS))),
    "ms at just under 1 kHz": (1000, lambda rng: (ROWS / 999.2).round(3)),
    "stray stamps": (250, lambda rng: ROWS / 250 - 0.05 * (rng.random(len(ROWS)) < 0.001)),
    "batches of four": (1000, lambda rng: ROWS // 4 * 4 / 1000),
}


@pytest.mark.parametrize("kind", STAMPS)
@pytest.mark.parametrize("seed", range(3))
def test_losses_are_found_and_jitter_is_not(kind, seed):
    rate, make = STAMPS[kind]
    stamps = 1.7e9 + make(np.random.default_rng(seed))
    whole = fit_clock(stamps)
    assert (whole.rate_hz, whole.steps.gaps()) == (rate, ())
    lossy = fit_clock(np.delete(stamps, np.r_[3000:3012, 3400:3500]))
    assert [(gap.start, gap.count) for gap in lossy.steps.gaps()] == [(3000, 12), (3400, 100)]
    assert lossy.rate_hz == rate


def test_steady_stamps_show_single_and_frequent_losses():
    lost = ROWS[100:-100:97]
    clock = fit_clock(np.delete(ROWS / 256, lost).round(4))
    assert [(gap.start, gap.count) for gap in clock.steps.gaps()] == [(at, 1) for at in lost]
    assert clock.rate_hz == 256


def test_a_lost_packet_among_real_wireless_stamps(public_data):
    path = public_data / "recordings/muse_trains.csv"
    stamps = np.loadtxt(path, skiprows=1, delimiter=",", usecols=0)
    (gap,) = fit_clock(np.delete(stamps, np.r_[12_000:12_012])).steps.gaps()
    assert (gap.start, gap.count) == (12_000, 12)


def test_an_unusual_rate_is_kept():
    assert fit_clock(ROWS / 1017.25).rate_hz == pytest.approx(1017.25)


def test_events_follow_a_crystal_that_drifts():
    rows = np.arange(900_000)
    stamps = rows / 500 + 0.01 * (rows / len(rows)) ** 2
    np.testing.assert_allclose(
        samples_at(stamps[::999], fit_stamps(stamps, fit_clock(stamps))), rows[::999], atol=0.25
    )


@pytest.mark.parametrize(
    ("counter", "lost"),
    [
        (np.delete(ROWS % 256, np.r_[510:515]), {510: 5}),
        (np.delete(ROWS * 2 % 256, [700]), {700: 1}),
        (np.r_[0, ROWS % 200 + 1], {}),
        (np.insert(ROWS, 50, 49), {50: 0}),
        (np.r_[ROWS, 1e300], {len(ROWS): 0}),
    ],
    ids=["over the wrap", "in twos", "0 only once", "a row twice", "an absurd jump"],
)
def test_counters(counter, lost):
    assert counter_steps(counter.astype(float)).lost == lost
