from dataclasses import replace

import numpy as np
import pytest
from dipole_fields import (
    COURSES,
    MOMENTS,
    NOISE,
    fields,
    small_problem,
    truth,
    whitened,
    worst_miss_mm,
)

from analysis.errors import AnalysisError
from analysis.inverse import descent
from analysis.inverse.dipoles import fit_fixed, fit_moving, fit_rotating
from analysis.inverse.music import music
from analysis.inverse.posterior import Cloud

WINDOW = slice(85, 135)


@pytest.fixture
def search():
    return small_problem()[1]


def test_a_moving_dipole_follows_mnes_sources(search):
    fits = fit_moving(search, search.whitener.data(fields()))
    for fit, place, moment in zip(fits, truth(), MOMENTS, strict=True):
        assert worst_miss_mm(fit.positions, [place]) < 0.2
        np.testing.assert_allclose(fit.moments[0, :, 0], moment, atol=2e-10)


@pytest.mark.parametrize("fit", [fit_rotating, fit_fixed, lambda *given: music(*given).fit])
def test_two_sources_are_separated_with_their_time_courses(search, fit):
    found = fit(search, whitened()[:, WINDOW], 2)
    assert found.converged
    assert worst_miss_mm(found.positions, truth()) < 2
    moments = found.moments[np.argsort(-found.positions[:, 0])]
    np.testing.assert_allclose(moments, MOMENTS[..., None] * COURSES[:, None, WINDOW], atol=1.5e-9)


def test_only_a_rotating_dipole_can_turn(search):
    turning = np.array([[1, 0, -1, 0], [0, 1, 0, -1], [0, 0, 0, 0]]) * 2e-8
    data = search.gain[600].T @ turning
    np.testing.assert_allclose(fit_rotating(search, data).moments[0], turning, atol=1e-11)
    assert np.linalg.norm(fit_fixed(search, data).residual) > 0.5 * np.linalg.norm(data)


def test_two_sources_that_act_together_are_found_by_a_fit_and_doubted_by_music(search):
    data = whitened(COURSES[[0, 0]], NOISE / 10)
    assert worst_miss_mm(fit_moving(search, data[:, [100]], 2)[0].positions, truth()) < 2
    assert music(search, data, 2).correlations.min() < 0.9


def test_the_music_scan_is_the_subspace_correlation(search):
    data = whitened()[:, WINDOW]
    signal = np.linalg.svd(data)[0][:, :2]
    expected = [np.linalg.norm(np.linalg.qr(gain.T)[0].T @ signal, 2) for gain in search.gain[::50]]
    np.testing.assert_allclose(music(search, data, 2).scan[::50], expected, atol=1e-6)


@pytest.mark.parametrize("noise", [15, 30])
def test_the_uncertainty_holds_the_truth_and_is_not_much_too_wide(search, noise):
    weak = search.whitener.data(fields()[:, :1]) / noise
    fits = fit_moving(
        search, weak + search.whitener.data(np.random.default_rng(0).normal(0, NOISE, (32, 200)))
    )
    errors = np.linalg.norm([fit.positions[0] - truth()[0] for fit in fits], axis=1)
    radii = np.array([fit.clouds[0].radius(fit.positions[0]) for fit in fits])
    assert np.mean(errors < radii) >= 0.95
    assert np.median(radii) < 2 * np.quantile(errors, 0.95)


def test_without_a_head_dipoles_stay_on_the_sources(search):
    places = [100, 700]
    data = np.einsum("sce,sc,st->et", search.gain[places], MOMENTS, COURSES[:, WINDOW])
    for fit in (fit_fixed, lambda *given: music(*given).fit):
        found = fit(replace(search, head=None), data, 2)
        assert worst_miss_mm(found.positions, search.positions[places]) == 0
        assert min(map(Cloud.radius, found.clouds, found.positions)) > 0.007


def test_a_bad_electrode_cannot_pull_a_dipole_out_of_the_brain(search):
    (fit,) = fit_moving(search, search.whitener.data(1e-5 * np.eye(32, 1)))
    shells = search.head.sphere
    assert np.linalg.norm(fit.positions[0] - shells.centre) == pytest.approx(shells.radii[0])


def test_a_fit_that_has_not_converged_says_so(search, monkeypatch):
    monkeypatch.setattr(descent, "_MOST_STEPS", 1)
    assert not fit_moving(search, whitened()[:, [100]])[0].converged


def test_more_dipoles_than_the_data_determine_are_refused(search):
    with pytest.raises(AnalysisError, match="at most 5 dipoles"):
        fit_moving(search, whitened(), 6)
    with pytest.raises(AnalysisError, match="longer window"):
        music(search, whitened()[:, :2], 3)
