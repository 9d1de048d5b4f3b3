import tracemalloc

import numpy as np
from scipy import stats

from dsp.average import NoiseCovariance, RunningAverage

SWEEPS = np.random.default_rng(0).normal(0.2, 1e-5, (41, 30, 3))


def averaged(sweeps, weights=None):
    average, covariance = RunningAverage(sweeps[0].shape), NoiseCovariance(sweeps.shape[2])
    for sweep, weight in zip(
        sweeps, np.ones(len(sweeps)) if weights is None else weights, strict=True
    ):
        covariance.add(sweep, weight, average)
        average.add(sweep, weight)
    return average, covariance


def test_mean_error_and_covariance_are_exact_on_a_large_offset():
    average, covariance = averaged(SWEEPS)
    np.testing.assert_allclose(average.mean, SWEEPS.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(average.standard_error(), stats.sem(SWEEPS), rtol=1e-9)
    each_instant = [np.cov(SWEEPS[:, time].T) for time in range(30)]
    np.testing.assert_allclose(covariance.matrix(), np.mean(each_instant, axis=0), rtol=1e-7)


def test_one_sweep_has_no_error():
    average, covariance = averaged(SWEEPS[:1])
    assert average.standard_error() is None
    assert covariance.matrix() is None


def test_halves_take_pairs_so_each_sees_both_phases_of_the_checkerboard():
    average, _ = averaged(SWEEPS[:8])
    np.testing.assert_allclose(average.halves()[0], SWEEPS[[0, 1, 4, 5]].mean(axis=0))
    np.testing.assert_allclose(average.halves()[1], SWEEPS[[2, 3, 6, 7]].mean(axis=0))


def test_the_weighted_error_is_the_scatter_of_the_weighted_mean():
    scales = np.linspace(1, 5, 40)
    noise = np.random.default_rng(1).normal(size=(40, 4000, 1)) * scales[:, None, None]
    average, covariance = averaged(noise, 7 / scales**2)
    np.testing.assert_allclose(
        average.mean, np.average(noise, axis=0, weights=scales**-2), atol=1e-12
    )
    variance = 1 / np.sum(scales**-2)
    np.testing.assert_allclose(np.mean(average.standard_error() ** 2), variance, rtol=0.02)
    np.testing.assert_allclose(covariance.matrix() / 40, variance, rtol=0.02)


def test_memory_does_not_grow_with_sweeps():
    average = RunningAverage(SWEEPS[0].shape)
    tracemalloc.start()
    for number in range(2000):
        average.add(SWEEPS[number % 41].copy())
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 20 * SWEEPS[0].nbytes


def test_a_channel_that_goes_without_sweeps_has_the_statistics_of_the_rest():
    sweeps = np.random.default_rng(5).normal(3, 1, (40, 30, 2))
    kept = np.arange(40) % 3 > 0
    average, covariance = RunningAverage((30, 2)), NoiseCovariance(2)
    for sweep, is_kept in zip(sweeps, kept, strict=True):
        weights = np.array([1.0, is_kept])
        covariance.add(sweep * [1, 1 if is_kept else 1e6], weights, average)
        average.add(sweep * [1, 1 if is_kept else 1e6], weights)
    for channel, own in enumerate((sweeps[:, :, 0], sweeps[kept, :, 1])):
        variance = own.var(axis=0, ddof=1) / len(own)
        np.testing.assert_allclose(average.mean[:, channel], own.mean(axis=0))
        np.testing.assert_allclose(average.standard_error()[:, channel] ** 2, variance)
        np.testing.assert_allclose(covariance.matrix()[channel, channel] / 40, variance.mean())


def test_one_weight_for_all_channels_may_give_way_to_one_for_each():
    kept = np.ones((len(SWEEPS), 3))
    kept[10:20, 1] = 0
    (average, covariance), (each, of_each) = (
        averaged(SWEEPS, weights) for weights in ([1.0 if row.all() else row for row in kept], kept)
    )
    np.testing.assert_allclose(average.mean[:, 1], SWEEPS[kept[:, 1] > 0, :, 1].mean(axis=0))
    np.testing.assert_allclose(average.standard_error(), each.standard_error())
    np.testing.assert_allclose(average.halves(), each.halves())
    np.testing.assert_allclose(covariance.matrix(), of_each.matrix())
